"""One state of one plan, as the relaxations see it, and a proof of its shortfall."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from tep.arrays import Bools, Floats, Ints
from tep.engine.physics.point import TOLERANCE_MW
from tep.engine.physics.topology import islands
from tep.models.contingencies import BASE_CASE
from tep.network.case import Case
from tep.network.projects import fewest_in_service

# The imbalance that a feasible state may have at a bus: 1 kW of shed load, and 1 kW of the solver's slack.
ALLOWANCE_MW = 2 * TOLERANCE_MW


class Hint(NamedTuple):
    """What the local solver found in a state that it fails."""

    amount: float  # its shortfall
    price: Floats  # per bus, the larger in size of the real and the reactive one, as a share of that of shedding
    lacking: Floats  # per bus, in per unit


@dataclass(frozen=True, eq=False)
class State:
    """The loads and limits of a stage, with a plan's new circuits, in the base case or a contingency."""

    case: Case
    standing: Ints  # per corridor, its circuits beyond the fewest that any plan leaves it
    lost: Ints  # the circuits that the outage takes, per corridor
    outage: int = BASE_CASE
    stage: int = 0
    hint: Any = None  # a `Hint`, which no proof relies on

    def count(self, corridor: Ints, added: Ints | int) -> Ints:
        """The circuits in service in these corridors, had they this many `standing`."""
        return np.maximum(self._fewest[corridor] + added - self.lost[corridor], 0)

    def touching(self, buses: Bools) -> Bools:
        """The corridors with an end among these."""
        return buses[self.case.ends[0]] | buses[self.case.ends[1]]

    def loaded(self, circuits: Ints) -> Bools:
        """The buses of islands with load: a feasible plan has to energise these."""
        label = islands(self.case, circuits)
        return np.isin(label, label[self.case.buses.pd_mw > TOLERANCE_MW])

    @cached_property
    def _fewest(self) -> Ints:
        return fewest_in_service(self.case.corridors)

    @cached_property
    def in_service(self) -> Ints:
        return self.count(np.arange(len(self.standing)), self.standing)

    @cached_property
    def fixed(self) -> Ints:
        """The circuits in service under every plan."""
        return self.count(np.arange(len(self.standing)), 0)

    @cached_property
    def live(self) -> Bools:
        return self.loaded(self.in_service)

    @cached_property
    def sure(self) -> Bools:
        """The buses that are live under every plan."""
        return self.loaded(self.fixed)

    @cached_property
    def circuits(self) -> Ints:
        """The circuits that a test has to model. It leaves the other islands out, which only relaxes it."""
        return self.in_service * self.live[self.case.ends[0]]

    @property
    def tolerance(self) -> float:
        """A per-unit imbalance that proves nothing: several times what a feasible plan may leave."""
        return 5 * TOLERANCE_MW / self.case.base_mva


@dataclass(frozen=True, eq=False)
class Shortfall:
    """A proof that a state cannot be balanced, and a limit on how much any change could help."""

    amount: float
    gain: Callable[[Ints, Ints], Floats]  # of having, in these corridors, these numbers of circuits instead
    dead_gain: Floats  # of de-energising each bus
    pinned: Any = False  # per corridor: whether the proof lapses if its circuits change


NO_CUT = Shortfall(0.0, lambda corridor, _: np.zeros(len(corridor)), np.zeros(1))  # rules out one network only
