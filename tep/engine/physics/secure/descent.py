"""Successive linear programs on the controls, for a given list of states.

    repeat
        watch the limits that are passed or near, each in the states in which it is worst
        take the step of the linear program, and solve the power flows again
        keep it if it does better; otherwise watch what it has broken, or failing that take shorter steps

In the DC model the programs are exact, so this ends at the optimum. In AC it is a local method.
"""

from collections.abc import Callable

import numpy as np

from tep.arrays import Bools, Floats
from tep.engine.physics.secure.quantities import OUTPUT, Iterate, Quantities
from tep.engine.physics.secure.step import Linearisation, Space, Step
from tep.engine.physics.solver.set_point_flow import BALANCE, REACTIVE

_FIRST_REACH = 0.5  # of a control's size, in AC
_FIRST_REACH_AT_A_COST = 0.2
_UNLIMITED_REACH = 1e3  # in DC
_SHORTEST_REACH = 1e-5
_POOR, _GOOD = 0.25, 0.75  # shares of its expected gain, after which a step is made shorter or longer
_NEAR = 0.03  # a limit is watched from this distance, on the scale of power
_NEAR_OUTPUT = 0.3  # and that of a generator from this, in a contingency with redispatch
_WORST_STATES = 3  # in which a limit is watched anew in one step, if it is passed
_KEPT_STEPS = 4  # in AC, a limit is no longer watched after so many steps in which it did not count
_MOST_STEPS = {True: 40, False: 200}  # in AC and in DC
_MOST_STEPS_AT_A_COST = 200
_LEAST_GAIN = 0.01  # of the violation: a step that is expected to remove less ends the search in AC
# So does one that is expected to leave more than this much and this share, where the search is thorough and where not.
_HOPELESS = {True: (0.5, 0.8), False: (0.02, 0.3)}
_RESTARTS = 3  # of the search for a lower cost, with longer steps again
_LEAST_SAVING = {True: 2e-6, False: 1e-9}  # of the cost, likewise
_SAFETY = 1.5  # a violation is weighed against cost at so many times its highest price


class Descent:
    """`here` is the best iterate so far. `last` is the last linearisation and its step, if there was one."""

    def __init__(self, quantities: Quantities, here: Iterate) -> None:
        self.quantities = quantities
        self.space = Space(quantities)
        self.here = here
        self.last: tuple[Linearisation, Step] | None = None
        self.expected = np.inf  # the violation that a step would have left, if the search gave up before it
        self._is_ac = quantities.states.is_ac
        self._idle = np.full(here.values.shape, np.inf)  # by state and quantity, the steps since it counted

    def restore(self, thorough: bool = True) -> bool:
        """Move as little as possible until no limit is passed. Returns whether that succeeded."""
        reach = self.reach(_FIRST_REACH)
        for _ in range(_MOST_STEPS[self._is_ac]):
            here = self.here
            if not here.failing.any() or not here.flows.converged[0] or (step := self._step(reach)) is None:
                break
            gain = here.violation - step.violation
            if gain <= _LEAST_GAIN * self._is_ac * here.violation + 0.1 * self.quantities.tolerance:
                break
            least_left, share_left = _HOPELESS[thorough]
            if self._is_ac and step.violation > max(least_left, share_left * here.violation):
                self.expected = step.violation
                break
            trial, found_more = self._try(step)
            achieved = (here.violation - trial.violation) / gain
            if achieved > 0 or not self._is_ac:
                self.here = trial
            if achieved < _POOR and not found_more:
                reach = self._shorter(reach, step)
            elif achieved > _GOOD:
                reach = np.minimum(2 * reach, self.reach())
        return not self.here.failing.any()

    def cheapen(self, cost: Callable[[Floats], Floats]) -> None:
        """Lower the generators' cost, from and to an iterate that passes no limit."""

        def total(iterate: Iterate) -> float:
            return float(cost(iterate.controls.p[0, self.space.generators]).sum())

        best = self.here
        reach = first_reach = self.reach(_FIRST_REACH_AT_A_COST)
        restarts, at_restart = 0, np.inf
        previous = np.zeros(reach.shape)
        for _ in range(_MOST_STEPS_AT_A_COST):
            here = self.here
            if (step := self._step(reach, cost)) is None:
                break
            price = _SAFETY * max(abs(step.prices).max(initial=0), 1)
            expected = price * (here.violation - step.violation) - step.cost
            is_stuck = (reach < _SHORTEST_REACH * self.space.size)[0].all()
            least_saving = _LEAST_SAVING[self._is_ac] * max(abs(total(here)), 1)
            if is_stuck or expected <= least_saving:
                if self._is_ac and restarts < _RESTARTS and total(here) < at_restart - 10 * least_saving:
                    restarts, at_restart = restarts + 1, total(here)
                    reach = first_reach / 4
                elif not self._is_ac and not is_stuck and self.quantities.states.base.generators.has_curved_costs:
                    reach = self._shorter(reach, None)  # so that the pieces of the costs are finer
                else:
                    break
                continue
            trial, found_more = self._try(step)
            achieved = (price * (here.violation - trial.violation) + total(here) - total(trial)) / expected
            if achieved > 0:
                self.here = trial
                best = trial if not trial.failing.any() and total(trial) < total(best) else best
                if self._is_ac:  # a control that swings to and fro is near its optimum, and one that runs on is not
                    swings = step.change * previous < 0
                    runs = abs(step.change) > 0.99 * reach
                    reach = np.minimum(reach * np.where(swings, 0.5, np.where(runs, 1.3, 1)), first_reach)
                    previous = step.change
            elif not found_more:
                reach = self._shorter(reach, step)
        if not self.restore() or total(self.here) > total(best):
            self.here = best

    def reach(self, share: float = _FIRST_REACH) -> Floats:
        return np.tile(self.space.size * (share if self._is_ac else _UNLIMITED_REACH), (len(self.here.values), 1))

    def _shorter(self, reach: Floats, step: Step | None) -> Floats:
        """Well short of the step's longest move."""
        size = self.space.size.clip(min=1e-12)
        longest = np.inf if step is None else (abs(step.change) / size).max(initial=0)
        return np.minimum(0.5 * reach, 0.4 * min(longest, 1) * size)

    def _step(self, reach: Floats, cost: Callable[[Floats], Floats] | None = None) -> Step | None:
        self._watch(self.here, _NEAR)
        watched = self._watched()
        model = Linearisation(self.quantities, self.space, self.here, watched)
        if (step := model.step(reach, cost)) is not None:
            self.last = model, step
            self._idle += self._is_ac
            counted = step.prices[: len(model.state)] != 0
            self._idle[model.state[counted], model.quantity[counted]] = 0
        return step

    def _try(self, step: Step) -> tuple[Iterate, bool]:
        """The iterate after the step, and whether it passes limits that were not watched."""
        here = self.here
        trial = self.quantities.at(self.space.moved(here.controls, step.change), here.flows.theta[0])
        before = np.count_nonzero(self._watched())
        self._watch(trial, -self.quantities.tolerance)
        return trial, bool(np.count_nonzero(self._watched()) > before)

    def _watch(self, iterate: Iterate, near: float) -> None:
        """A contingency that fails gets controls of its own, if there is any redispatch."""
        quantities = self.quantities
        has_redispatch = quantities.states.share > 0
        if has_redispatch and (failing := iterate.failing & ~self.here.controls.own).any():
            self._give_controls(failing)
        columns = np.arange(len(quantities.kind))
        for excess in (iterate.over, iterate.under):
            if has_redispatch:
                distance = np.where((quantities.kind == OUTPUT) & (near > 0), _NEAR_OUTPUT, near)
                self._idle[(excess > -distance) & self.here.controls.own[:, None]] = 0
                continue
            self._idle[0, excess[0] > -near] = 0
            # A bus at its reactive limit no longer holds its voltage, and that limit cannot then be passed.
            excess = np.where((quantities.kind == REACTIVE) & ~iterate.flows.held[:, quantities.bus], -np.inf, excess)
            may_switch = (quantities.kind == REACTIVE) & ~quantities.states.is_anchor[:, quantities.bus]
            excess[may_switch & (excess < quantities.tolerance)] = -np.inf
            distance = np.where((quantities.kind == OUTPUT) & (near > 0), np.inf, near)
            for _ in range(_WORST_STATES):
                worst = excess.argmax(axis=0)
                chosen = excess[worst, columns] > -distance
                self._idle[worst[chosen], columns[chosen]] = 0
                excess[worst, columns] = -np.inf
                distance[:] = -quantities.tolerance

    def _watched(self) -> Bools:
        quantities, own = self.quantities, self.here.controls.own[:, None]
        always = own & (quantities.kind == BALANCE)
        watched = ((self._idle <= _KEPT_STEPS) | always) & (np.isfinite(quantities.low) | np.isfinite(quantities.high))
        watched[0, quantities.kind == OUTPUT] = False  # these are controls, which keep within their limits
        return watched

    def _give_controls(self, states: Bools) -> None:
        """They start where they are: a bus that has given up its voltage takes the one that it has as its set-point."""
        here = self.here
        controls = here.controls
        solved = (states & here.flows.converged)[:, None]
        controls = controls._replace(v=np.where(solved, here.flows.v, controls.v), own=controls.own | states)
        self.here = self.quantities.at(controls, here.flows.theta[0])
