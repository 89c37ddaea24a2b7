"""Where to draw each bus. No step depends on the processor: sums are exact, and the rest is rounded."""

import csv
from collections import defaultdict
from functools import cache, lru_cache
from itertools import product

import numpy as np

from tep.arrays import Floats
from tep.network.builtin import builtin_case
from tep.network.case import Case
from tep.resources import DATA


def bus_positions(case: Case) -> Floats:
    """x and y of each bus on one scale: its coordinates, else a built-in system's fixed layout, else computed."""
    sites = _sites(case)
    if np.isfinite(sites).all():
        return sites
    if np.isnan(sites).all() and (fixed := _fixed_layout(case)) is not None:
        return fixed
    start, end = case.ends
    built = (case.corridors.existing > 0) & (case.corridors.mvar == 0)
    # Candidates shape the picture only where they reach a bus that no circuit does.
    lonely = ~np.isin(np.arange(len(case.buses)), np.r_[start[built], end[built]])
    used = built | lonely[start] | lonely[end]
    return _stress_layout(tuple(start[used].tolist()), tuple(end[used].tolist()), sites.tobytes()).copy()


def spread(points: Floats, apart: float) -> Floats:
    """Keep every point that is this far from the earlier ones, and move each other one to the nearest free place."""
    cells: defaultdict[tuple[float, float], list[tuple[float, float]]] = defaultdict(list)

    def take(x: float, y: float) -> bool:
        column, row = x // apart, y // apart
        near = (point for cell in product((-1, 0, 1), repeat=2) for point in cells[column + cell[0], row + cell[1]])
        if free := all((x - a) * (x - a) + (y - b) * (y - b) >= apart * apart for a, b in near):
            cells[column, row].append((x, y))
        return free

    moved = points.copy()
    for bus in [bus for bus, point in enumerate(points.tolist()) if not take(*point)]:
        x, y = points[bus].tolist()
        # A step of 0.3 leaves buses of one site 1.2 times `apart`, which is room for a transformer between them.
        places = ((x + 0.3 * apart * i, y + 0.3 * apart * j) for ring in range(1, 10**6) for i, j in _ring(ring))
        moved[bus] = next(place for place in places if take(*place))
    return moved


@cache
def _ring(radius: int) -> list[tuple[int, int]]:
    steps = product(range(-radius, radius + 1), repeat=2)
    ring = [(i, j) for i, j in steps if (radius - 1) ** 2 < i * i + j * j <= radius**2]
    return sorted(ring, key=lambda step: (abs(step[0]), step[1]))  # below first, as a lower voltage is drawn


def _sites(case: Case) -> Floats:
    """The case's coordinates, with NaN where a bus has none. One site alone says nothing of the shape."""
    sites = np.c_[case.buses.x, case.buses.y]
    known = np.isfinite(sites).all(axis=1)
    sites[~known] = np.nan
    if not known.any() or not np.ptp(sites[known], axis=0).any():
        return np.full_like(sites, np.nan)
    if _in_degrees(case, sites):
        latitude = (np.nanmin(sites[:, 1]) + np.nanmax(sites[:, 1])) / 2
        if np.ptp(sites[known, 0]) > 300:  # across the date line
            sites[:, 0] %= 360
        sites[:, 0] *= round(float(np.cos(np.radians(latitude))), 3)
    return sites


def _in_degrees(case: Case, sites: Floats) -> bool:
    """Longitude and latitude, unless the numbers are out of range, a sketch on a grid, or the lines' kilometres."""
    known = sites[np.isfinite(sites[:, 0])]
    if (abs(known) > (180, 85)).any() or np.ptp(known[:, 1]) > 45 or not (2 * known % 1).any():
        return False
    spans = np.hypot(*(sites[case.ends[0]] - sites[case.ends[1]]).T)
    measured = (spans > 0) & (case.corridors.length_km > 0) & (case.corridors.length_km != 1)  # 1 km is a filler
    # A degree is 111 km, or half that eastwards at 60°.
    return not measured.any() or bool(np.median(case.corridors.length_km[measured] / spans[measured]) > 10)


def _fixed_layout(case: Case) -> Floats | None:
    """That of a built-in system, however changed, if it has the same buses and most of the same corridors."""
    for path in sorted((DATA / "cases").glob("*/layout.csv")):
        with path.open(encoding="utf-8", newline="") as file:
            fixed = {int(row["bus"]): (float(row["x"]), float(row["y"])) for row in csv.DictReader(file)}
        if set(fixed) == set(case.buses.bus.tolist()):
            own, known = _pairs(case), _pairs(builtin_case(path.parent.name))
            if len(own & known) >= 0.8 * len(known):
                return np.array([fixed[bus] for bus in case.buses.bus.tolist()])
    return None


def _pairs(case: Case) -> set[frozenset[int]]:
    return set(map(frozenset, zip(case.corridors.from_bus.tolist(), case.corridors.to_bus.tolist(), strict=True)))


@lru_cache(maxsize=8)
def _stress_layout(start: tuple[int, ...], end: tuple[int, ...], coordinates: bytes) -> Floats:
    """Make distances on the page follow distances in circuits, by stress majorisation. Known sites stay put.

    Places and weights are kept to so few binary digits that their products and sums are exact, in any order.
    """
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import shortest_path
    from scipy.spatial.distance import cdist

    sites = np.frombuffer(coordinates).reshape(-1, 2)
    buses, known = len(sites), np.isfinite(sites[:, 0])
    ends = np.array([start, end], dtype=np.int32)
    graph = coo_array((np.ones(len(start)), (ends[0], ends[1])), shape=(buses, buses)).tocsr()
    hops = shortest_path(graph, directed=False, unweighted=True)
    hops[np.isinf(hops)] = round(0.6 * hops[np.isfinite(hops)].max()) + 2  # islands lie beside each other
    turn = np.arange(buses) * 2.399963  # the golden angle, which parts buses that would start in one place
    points = 0.3 * np.c_[np.cos(turn), np.sin(turn)]
    if known.any():
        pins = sites[known] - sites[known].min(axis=0)
        pins = _bits(pins / pins.max(), 16)
        pins = _bits(pins * (hops[known][:, known].sum() / _bits(cdist(pins, pins), 16).sum()), 10)
        points = _bits(points, 10) + pins[hops[:, known].argmin(axis=1)]
        points[known] = pins
    else:  # from the distances to four far-apart buses, so that no random draw or eigenvector's sign enters
        west = hops[0].argmax()
        east = hops[west].argmax()
        south = np.minimum(hops[west], hops[east]).argmax()
        north = (hops[south] + np.minimum(hops[west], hops[east]) / 2).argmax()
        points = _bits(points, 10) + np.c_[hops[west] - hops[east], hops[south] - hops[north]] / 2
    inverse = np.divide(1, hops, out=np.zeros_like(hops), where=hops > 0)
    weight = _bits(inverse * inverse, 20)
    total = np.maximum(weight.sum(axis=1), 1e-9)
    for _ in range(int(np.clip(3e8 / buses**2, 30, 300))):
        pull = _bits(inverse / np.maximum(cdist(points, points), 2**-5), 20)
        moved = ((weight - pull) @ points + pull.sum(axis=1)[:, None] * points) / total[:, None]
        # A full step would make two buses swap places for ever.
        points[~known] = _bits(points + 0.9 * (moved - points), 10)[~known]
    return points


def _bits(values: Floats, places: int) -> Floats:
    """Rounded to this many binary places."""
    return np.rint(values * 2**places) / 2**places
