"""The limits that a linear program takes into account: those that are passed or near, and have counted of late."""

import numpy as np

from tep.arrays import Bools, Floats, Ints
from tep.engine.physics.secure.quantities import OUTPUT, Iterate, Quantities
from tep.engine.physics.solver.set_point_flow import BALANCE, REACTIVE

_NEAR = 0.03  # a limit is watched from this distance, on the scale of power
_NEAR_OUTPUT = 0.3  # and that of a generator from this, in a contingency with redispatch
_WORST_STATES = 3  # without redispatch, in which one limit is added at a time
_KEPT_STEPS = 4  # in AC, a limit is no longer watched after so many steps in which it did not count


class WatchList:
    """Its tables are by state and quantity. `own` are the states that have controls of their own."""

    def __init__(self, quantities: Quantities) -> None:
        self._quantities = quantities
        self._idle = np.full(quantities.low.shape, np.inf)  # the steps since it counted
        self._is_output = quantities.kind == OUTPUT
        self._has_limit = np.isfinite(quantities.low) | np.isfinite(quantities.high)
        self._has_limit[0, self._is_output] = (
            False  # the base case's outputs are controls, and keep within their limits
        )

    def watched(self, own: Bools) -> Bools:
        always = own[:, None] & (self._quantities.kind == BALANCE)
        return ((self._idle <= _KEPT_STEPS) | always) & self._has_limit

    def add_near(self, iterate: Iterate, own: Bools) -> None:
        near_output = _NEAR_OUTPUT if self._quantities.states.share else np.inf
        self._add(iterate, own, _NEAR, np.where(self._is_output, near_output, _NEAR))

    def add_passed(self, iterate: Iterate, own: Bools) -> None:
        passed = -self._quantities.tolerance
        self._add(iterate, own, passed, np.full(len(self._is_output), passed))

    def note_step(self, states: Ints, quantities: Ints) -> None:
        """These limits have counted in it."""
        self._idle += self._quantities.states.is_ac
        self._idle[states, quantities] = 0

    def _add(self, iterate: Iterate, own: Bools, near: float, distance: Floats) -> None:
        """Those within `near` in the base case, and within each quantity's `distance` in the contingencies."""
        for excess in (iterate.over, iterate.under):
            if self._quantities.states.share:
                self._idle[(excess > -distance) & own[:, None]] = 0
            else:
                self._idle[0, excess[0] > -near] = 0
                self._add_worst(self._without_switching(iterate, excess), distance)

    def _add_worst(self, excess: Floats, distance: Floats) -> None:
        """Each limit in the state in which it is nearest, and in the next few if it is passed there too."""
        columns = np.arange(excess.shape[1])
        for place in range(_WORST_STATES):
            worst = excess.argmax(axis=0)
            chosen = excess[worst, columns] > (self._quantities.tolerance if place else -distance)
            self._idle[worst[chosen], columns[chosen]] = 0
            excess[worst, columns] = -np.inf

    def _without_switching(self, iterate: Iterate, excess: Floats) -> Floats:
        """A reactive limit is no constraint on a bus that may give up its voltage, unless that has failed."""
        quantities = self._quantities
        is_reactive = quantities.kind == REACTIVE
        has_switched = ~iterate.flows.held[:, quantities.bus]
        may_switch = ~quantities.states.is_anchor[:, quantities.bus] & (excess < quantities.tolerance)
        return np.where(is_reactive & (has_switched | may_switch), -np.inf, excess)
