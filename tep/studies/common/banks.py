"""The geometry of the shunt banks on a map: a symbol beside the bus, on the side that has most room."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tep.arrays import Floats, Ints
from tep.studies.common.routes import Map, dots_along

_TURN = np.pi * np.array([0, 4, -4, 8, 2, -2, 6, -6, 1, -1, 3, -3, 5, -5, 7, -7]) / 8
_DIRECTIONS = np.c_[np.sin(_TURN), -np.cos(_TURN)].round(3)  # downwards first, as a shunt is usually drawn
_LEAD = 1.4  # from the centre of a bus to the start of the symbol, in radii of the bus


class Bank(NamedTuple):
    """All the capacitors at one bus, or all the reactors."""

    bus: int  # its row
    is_capacitor: bool
    mvar: Floats  # what exists, and then what each stage adds; never negative
    place: Floats  # the middle of the symbol
    strokes: list[Floats]  # the first is the lead from the bus

    @property
    def kind(self) -> str:
        return "capacitor bank" if self.is_capacitor else "shunt reactor"


def banks_on(chart: Map, new: Ints, paths: Sequence[Floats], size: float) -> list[Bank]:
    """`new` is by stage and corridor, `paths` are the circuits to keep clear of, and `size` is half a symbol."""
    corridors, bus_rows = chart.case.corridors, chart.case.ends[0]
    mvar = np.vstack([corridors.existing, new]) * corridors.mvar
    sites = sorted({(int(bus_rows[row]), bool(corridors.mvar[row] > 0)) for row in np.flatnonzero(mvar.any(axis=0))})
    if not sites:
        return []
    obstacles = np.vstack([chart.points, dots_along(paths)])
    banks = []
    for bus, is_capacitor in sites:
        centre = chart.points[bus]
        places = centre + (_LEAD + size) * _DIRECTIONS
        room = np.hypot(*(places[:, None] - obstacles).T).min(axis=0)
        best = room.clip(max=1.2 + size).round(2).argmax()
        place, along = places[best].round(3), _DIRECTIONS[best]
        across = np.array([-along[1], along[0]])
        strokes = [place + size * (one[:, :1] * along + one[:, 1:] * across) for one in symbol(is_capacitor)]
        lead = np.array([centre, place - size * along])
        rows = (bus_rows == bus) & ((corridors.mvar > 0) == is_capacitor)
        amounts = abs(mvar[:, rows].sum(axis=1))
        banks.append(Bank(bus, is_capacitor, amounts, place, [stroke.round(3) for stroke in (lead, *strokes)]))
        obstacles = np.vstack([obstacles, place])
    return banks


def symbol(is_capacitor: bool) -> list[Floats]:
    """Strokes from the terminal at (-1, 0) to the earth at (1, 0): two plates, or a coil of three turns."""
    earth = [[(0.6, -0.45), (0.6, 0.45)], [(0.8, -0.28), (0.8, 0.28)], [(1, -0.1), (1, 0.1)]]
    if is_capacitor:
        leads = [[(-1, 0), (-0.55, 0)], [(-0.15, 0), (0.6, 0)]]
        plates = [[(-0.55, -0.7), (-0.55, 0.7)], [(-0.15, -0.7), (-0.15, 0.7)]]
        return [np.array(stroke) for stroke in (*leads, *plates, *earth)]
    angles = np.arange(7) * np.pi / 6
    turn = np.c_[-0.22 * np.cos(angles), 0.45 * np.sin(angles)].round(3)
    coil = np.vstack([(-1, 0), *(turn + np.array([middle, 0]) for middle in (-0.78, -0.34, 0.1)), (0.6, 0)])
    return [coil, *map(np.array, earth)]
