"""Where to draw each bus."""

import csv
from functools import lru_cache

import numpy as np

from tep.arrays import Floats
from tep.network.builtin import builtin_case
from tep.network.case import Case
from tep.resources import DATA


def bus_positions(case: Case) -> Floats:
    """x and y of each bus: fixed for a built-in system, however changed, and computed for any other."""
    for path in sorted((DATA / "cases").glob("*/layout.csv")):
        with path.open(encoding="utf-8", newline="") as file:
            fixed = {int(row["bus"]): (float(row["x"]), float(row["y"])) for row in csv.DictReader(file)}
        if set(fixed) == set(case.buses.bus.tolist()):
            own, known = _pairs(case), _pairs(builtin_case(path.parent.name))
            if len(own & known) >= 0.8 * len(own | known):
                return np.array([fixed[bus] for bus in case.buses.bus.tolist()])
    start, end = case.ends
    built = case.corridors.existing > 0
    # Candidates shape the picture only where they reach a bus that no circuit does.
    lonely = ~np.isin(np.arange(len(case.buses)), np.r_[start[built], end[built]])
    used = built | lonely[start] | lonely[end]
    return _stress_layout(len(case.buses), tuple(start[used].tolist()), tuple(end[used].tolist())).copy()


def _pairs(case: Case) -> set[frozenset[int]]:
    return set(map(frozenset, zip(case.corridors.from_bus.tolist(), case.corridors.to_bus.tolist(), strict=True)))


@lru_cache(maxsize=8)
def _stress_layout(buses: int, start: tuple[int, ...], end: tuple[int, ...]) -> Floats:
    """Make distances on the page follow distances in circuits, by stress majorisation.

    It starts from the distances to four far-apart buses, so no random draw or eigenvector's sign enters.
    """
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import shortest_path
    from scipy.spatial.distance import cdist

    ends = np.array([start, end], dtype=np.int32)
    graph = coo_array((np.ones(len(start)), (ends[0], ends[1])), shape=(buses, buses)).tocsr()
    hops = shortest_path(graph, directed=False, unweighted=True)
    hops[np.isinf(hops)] = 0.6 * hops[np.isfinite(hops)].max() + 2  # islands lie beside each other
    west = hops[0].argmax()
    east = hops[west].argmax()
    south = np.minimum(hops[west], hops[east]).argmax()
    north = (hops[south] + np.minimum(hops[west], hops[east]) / 2).argmax()
    turn = np.arange(buses) * 2.399963  # the golden angle, which parts buses that would start in one place
    place = (hops[west] - hops[east] + 1j * (hops[south] - hops[north])) / 2 + 0.3 * np.exp(1j * turn)
    inverse = np.divide(1, hops, out=np.zeros_like(hops), where=hops > 0)
    total = np.maximum((inverse**2).sum(axis=1), 1e-9)
    points = np.c_[place.real, place.imag]
    for _ in range(int(np.clip(3e8 / buses**2, 30, 300))):
        pull = inverse / np.maximum(cdist(points, points), 1e-9)
        moved = ((inverse**2 - pull) @ points + pull.sum(axis=1)[:, None] * points) / total[:, None]
        points += 0.9 * (moved - points)  # a full step would make two buses swap places for ever
    return points.round(2)
