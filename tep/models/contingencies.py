"""The contingencies of a problem, numbered.

First comes one circuit of each corridor, then each generator, then the user's list, and last each group of circuits
that trip together.
"""

from functools import lru_cache
from typing import Any

import numpy as np

from tep.arrays import Bools, Ints
from tep.engine.physics.naming import corridor_name
from tep.engine.physics.topology import bridges, islands
from tep.network.case import NEVER_FAILS, Case
from tep.planner.formats.contingency_text import Contingency, parse_contingency

BASE_CASE = -1
ALL_TOGETHER = -2  # the base case and all its contingencies, from one dispatch: see `Planning.limits_redispatch`


class Contingencies:
    """A contingency takes circuits out of corridors, and generators out of service."""

    def __init__(
        self, case: Case, n_minus_1: bool, skip_islanding: bool, units: tuple[int, ...], listed: tuple[str, ...]
    ) -> None:
        corridors = case.corridors
        self._case = case
        self._skip_islanding = n_minus_1 and skip_islanding
        self._fails_alone = (corridors.outage_group == "") & (corridors.mvar == 0) & n_minus_1
        self.single = len(corridors)  # the contingencies numbered below this take out one circuit

        further = [_loss_of_generator(case, row) for row in units]
        further += [parse_contingency(case, text, place) for place, text in enumerate(listed, 1)]
        groups = _losses_of_groups(case) if n_minus_1 else []
        self.groups = range(self.single + len(further), self.single + len(further) + len(groups))
        self._further = further + groups
        rows = [
            Contingency.of_nothing(case),
            *self._further,
        ]  # row 0 stands for the base case and for the single circuits
        self._circuits = np.array([row.circuits for row in rows])
        self._units = np.array([row.generators for row in rows])

        can_fail = self._fails_alone & (corridors.existing + corridors.max_new > 0)
        self.possible = np.flatnonzero(np.r_[can_fail, np.ones(len(self._further), bool)])  # under some plan
        self.failing_units = self._units.any(axis=0)
        self._bridges = lru_cache(256)(lambda built: bridges(case, np.frombuffer(built, dtype=bool)))

    def examined(self, circuits: Ints) -> Bools:
        """Per network and contingency, whether the network has to survive it."""
        singles = (circuits > 0) & self._fails_alone
        further = np.ones((*circuits.shape[:-1], len(self._further)), dtype=bool)
        if self._skip_islanding:
            cuts = np.array([self._bridges(built.tobytes()) for built in np.atleast_2d(circuits > 0)])
            singles &= ~(cuts.reshape(circuits.shape) & (circuits == 1))
            for group in self.groups:
                splits = [self._splits(network, group) for network in np.atleast_2d(circuits)]
                further[..., group - self.single] = ~np.reshape(splits, circuits.shape[:-1])
        return np.concatenate([singles, further], axis=-1) if self._further else singles

    def networks(self, circuits: Ints, outages: Ints) -> Ints:
        """The circuits that each contingency leaves. `circuits` is one network, or one per contingency."""
        left = circuits - (outages[:, None] == np.arange(self.single))
        return np.maximum(left - self._circuits[self.further(outages)], 0) if self._further else left

    def lost(self, outages: Ints) -> Bools:
        """Per contingency and corridor, whether it takes a circuit out."""
        return self.networks(np.ones(self.single, dtype=np.int64), outages) == 0

    def further(self, outages: Any) -> Any:
        """From 1 for the contingencies after those of single circuits, and 0 for the others."""
        return np.maximum(outages - self.single + 1, 0)

    def units(self, further: Any) -> Bools:
        """The generators that are off, by the numbers that `further` gives."""
        return self._units[further]

    def texts(self, outage: int) -> tuple[str, str]:
        """Its label, and its name if it has one."""
        if outage >= self.single:
            return self._further[outage - self.single][:2]
        return ("", "") if outage < 0 else (self._case.corridors.labels[outage], corridor_name(self._case, outage))

    def _splits(self, circuits: Ints, outage: int) -> bool:
        """Whether it separates buses that have load or generators. A transformer's star point has neither."""
        case = self._case
        used = (case.buses.pd_mw != 0) | (case.buses.qd_mvar != 0) | np.isin(case.buses.bus, case.generators.bus)
        left = self.networks(circuits, np.array([outage]))[0]
        return len(set(islands(case, left)[used])) > len(set(islands(case, circuits)[used]))


def _loss_of_generator(case: Case, row: int) -> Contingency:
    lost = Contingency.of_nothing(case, f"unit:{row + 1}", case.generators.name[row])
    lost.generators[row] = True
    return lost


def _losses_of_groups(case: Case) -> list[Contingency]:
    """Each takes one circuit out of each corridor of its group."""
    corridors = case.corridors
    found = []
    for group in dict.fromkeys(corridors.outage_group):
        if group not in ("", NEVER_FAILS):
            rows = np.flatnonzero(corridors.outage_group == group)
            found.append(Contingency.of_nothing(case, " + ".join(corridors.labels[row] for row in rows), group))
            found[-1].circuits[rows] = 1
    return found
