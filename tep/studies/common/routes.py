"""The geometry of a map: buses that do not overlap, and circuits that pass through no bus but their own two.

The unit of length is the radius of a bus's marker, so what is clear here is clear at any size.
"""

from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from tep.arrays import Floats, Ints
from tep.network.case import Case
from tep.network.projects import in_service
from tep.studies.common.layout import bus_positions, spread

SQUARE = 0.9  # half the side of a generator's marker, whose corners reach 1.27
_CLEAR = 1.65  # from a bus's centre to another's circuit: past those corners, with room for the stroke
_ROOMY = 2.2  # kept where a slight bend allows it
_APART = 3.8  # between buses: more than twice _CLEAR, so there is a way between any two
_GAP, _WIDEST = 0.42, 1.8  # between parallel circuits, and across all of them
# A bent route is a cubic whose two control points lie these shares of its length off the straight line.
_BENDS = np.array(list(product(np.array([0, 1, -1, 2, -2, 3, -3, 4, -4, 6, -6, 8, -8, 11, -11]) / 25, repeat=2)))
_ALONG = np.arange(21) / 20


class Circuit(NamedTuple):
    corridor: int
    stage: int  # in which it is built, from 1; 0 if it exists
    path: Floats
    replaced: bool = False  # an existing circuit that the plan takes away


class Map:
    """A case's buses, fitted into a picture that is about `width` by `height` radii, and the routes between them."""

    def __init__(self, case: Case, width: float, height: float, gap: float = _GAP) -> None:
        from scipy.spatial import KDTree

        points = bus_positions(case)
        points = points - points.min(axis=0)
        points = (points / (points.max(axis=0) / (width, height)).max() if points.any() else points).round(3)
        # Markers first shrink by up to a quarter. Only buses that still crowd each other are moved.
        nearest = KDTree(points).query(points, [2])[0].min().round(3)
        self.case, self.gap = case, max(gap, _GAP)
        self.points = spread((points * np.clip(1.01 * _APART / max(nearest, 1), 1, 4 / 3)).round(3), _APART)
        self._bundles: dict[tuple[int, int, int], list[Floats]] = {}

    def bundles(self, new: Ints) -> list[list[Circuit]]:
        """The circuits between each pair of buses, side by side. `new` is by stage and corridor."""
        corridors = self.case.corridors
        counts = np.vstack([corridors.existing, new]) * (corridors.mvar == 0)
        standing = counts[1:].sum(axis=0)
        kept = in_service(corridors, standing) - standing  # of the existing circuits
        pairs: dict[tuple[int, int], list[tuple[int, int, bool]]] = {}
        for stage, row in np.argwhere(counts).tolist():
            start, end = sorted(int(ends[row]) for ends in self.case.ends)
            for number in range(counts[stage, row]):
                is_replaced = stage == 0 and number >= int(kept[row])
                pairs.setdefault((start, end), []).append((row, stage, is_replaced))
        return [
            [
                Circuit(row, stage, path, is_replaced)
                for (row, stage, is_replaced), path in zip(circuits, self.paths(*pair, len(circuits)), strict=True)
            ]
            for pair, circuits in pairs.items()
        ]

    def paths(self, start: int, end: int, count: int) -> list[Floats]:
        """So many parallel paths between two rows of the bus table."""
        if (start, end, count) not in self._bundles:
            origin, chord = self.points[start], self.points[end] - self.points[start]
            length = max(float(_norm(chord)), 1e-9)
            along = chord / length
            across = np.array([-along[1], along[0]])
            others = np.delete(self.points, [start, end], axis=0) - origin
            others = np.c_[_dot(others, along), _dot(others, across)]
            offsets = (np.arange(count) - (count - 1) / 2) * min(self.gap, _WIDEST / max(count - 1, 1))
            self._bundles[start, end, count] = [
                (origin + path[:, :1] * along + path[:, 1:] * across).round(3)
                for path in _route(length, others, offsets)
            ]
        return self._bundles[start, end, count]

    def middle(self, path: Floats) -> tuple[Floats, Floats]:
        """A place near the middle of a path and away from every bus, and the path's direction there."""
        places, directions = along_path(path, np.array([0.5, 0.42, 0.58, 0.34, 0.66]))
        best = _norm(places[:, None] - self.points).min(axis=1).clip(max=2.6).round(2).argmax()
        return places[best], directions[best]


def along_path(path: Floats, shares: Floats) -> tuple[Floats, Floats]:
    """The points at these shares of a path's length, and its direction at each."""
    steps = np.diff(path, axis=0)
    lengths = np.maximum(_norm(steps), 1e-9)
    ends = np.cumsum(lengths)
    step = np.searchsorted(ends[:-1], shares * ends[-1])
    directions = steps[step] / lengths[step, None]
    return path[step + 1] - directions * (ends[step] - shares * ends[-1])[:, None], directions


def dots_along(paths: Sequence[Floats]) -> Floats:
    """Points on the paths, about one radius apart."""
    counts = [int(np.ptp(path, axis=0).max()) + 2 for path in paths]
    dots = [along_path(path, np.arange(n) / n)[0] for path, n in zip(paths, counts, strict=True)]
    return np.vstack([np.empty((0, 2)), *dots])


def _route(length: float, buses: Floats, offsets: Floats) -> list[Floats]:
    """Paths from (0, 0) to (length, 0): straight, else the gentlest curve that is clear, else round each bus."""
    half = offsets[-1]
    straight = np.array([[0, 0], [length, 0]])
    buses = buses[(abs(buses - (length / 2, 0)) < np.array([length / 2, length / 3]) + _ROOMY + half).all(axis=1)]
    if _clearance(straight, buses) >= _ROOMY + half:
        return [straight + np.array([0, offset]) for offset in offsets]
    t, first, second = _ALONG, _BENDS[:, :1], _BENDS[:, 1:]
    curves = length * np.stack(np.broadcast_arrays(t, 3 * t * (1 - t) * ((1 - t) * first + t * second)), axis=-1)
    room = np.array([_clearance(some, buses) for some in np.split(curves, 15)]).ravel() - half
    ugliness = (abs(first) + abs(second) + abs(first - second)).ravel() + 0.6 * (_ROOMY - room).clip(0)
    if (room < _CLEAR).all():
        return [_dodge(length, buses, offset) for offset in offsets]
    curve = curves[np.where(room < _CLEAR, np.inf, ugliness).round(6).argmin()]
    tangents = np.gradient(curve, axis=0)
    normals = tangents[:, ::-1] * (-1, 1) / _norm(tangents)[:, None]
    return [curve + offset * normals for offset in offsets]


def _dodge(length: float, buses: Floats, offset: float) -> Floats:
    """A straight line that follows the rim of each bus's clear circle. These never meet, so it always succeeds."""
    buses = buses[(abs(buses[:, 1] - offset) < _CLEAR) & (buses[:, 0] > 0) & (buses[:, 0] < length)]
    path = [np.array([[0, offset]])]
    for u, v in buses[np.argsort(buses[:, 0], kind="stable")]:
        reach = np.sqrt(_CLEAR * _CLEAR - (v - offset) * (v - offset))
        steps = reach * np.array([-1, -0.95, -0.8, -0.55, -0.3, 0, 0.3, 0.55, 0.8, 0.95, 1])
        rim = np.sqrt((_CLEAR * _CLEAR - steps * steps).clip(0))
        path.append(np.c_[u + steps, v + (rim if offset >= v else -rim)])
    return np.vstack([*path, [length, offset]])


def _clearance(paths: Floats, buses: Floats) -> Floats:
    """The distance from each path to its nearest bus."""
    starts, steps = paths[..., :-1, None, :], np.diff(paths, axis=-2)[..., None, :]
    share = (_dot(buses - starts, steps) / np.maximum(_dot(steps, steps), 1e-18)).clip(0, 1)
    return _norm(buses - starts - share[..., None] * steps).min(axis=(-2, -1), initial=np.inf)


def _dot(a: Floats, b: Floats) -> Floats:
    """Written out, since a linear algebra library rounds differently on each processor."""
    return a[..., 0] * b[..., 0] + a[..., 1] * b[..., 1]


def _norm(a: Floats) -> Floats:
    return np.sqrt(_dot(a, a))
