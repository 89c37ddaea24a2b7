"""Successive linear programs on the controls, for a given list of states.

    repeat
        watch the limits that are passed or near, each in the states in which it is worst
        take the step of the linear program, and solve the power flows again
        keep it if it does better; otherwise watch what it has broken, or failing that take shorter steps

In the DC model the programs are exact, so this ends at the optimum. In AC it is a local method.
"""

import numpy as np

from tep.arrays import Bools, Floats
from tep.engine.physics.secure.quantities import Iterate, Quantities
from tep.engine.physics.secure.step import Cost, Linearisation, Space, Step
from tep.engine.physics.secure.watch_list import WatchList

# A control's reach is the farthest that it may move in one step, here as a share of its size.
_FIRST_REACH = 0.5
_FIRST_REACH_AT_A_COST = 0.2
_REACH_IN_DC = 1e3  # which is no limit
_SHORTEST_REACH = 1e-5
_POOR, _GOOD = 0.25, 0.75  # shares of its expected gain, after which a step is made shorter or longer
_MOST_STEPS = 200
_MOST_STEPS_TO_RESTORE_IN_AC = 40

# In AC the search for a secure dispatch ends at a step that is expected to remove less than this share of the
# violation. It also ends if a step would leave more than so much (per unit) and such a share.
_LEAST_GAIN = 0.01
_HOPELESS = 0.5, 0.8
_HOPELESS_IN_HASTE = 0.02, 0.3
_NARROW_MISS = 0.01  # after one by less, so many further steps are all taken, each a little shorter than the last
_BOLD_STEPS, _BOLD_DECAY = 25, 0.85

_LEAST_SAVING_IN_AC, _LEAST_SAVING_IN_DC = 2e-6, 1e-9  # shares of the cost, below which its descent ends
_RESTARTS = 3  # of that descent in AC, with longer steps again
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
        self._limits = WatchList(quantities)

    def restore(self, thorough: bool = True) -> bool:
        """Move as little as possible until no limit is passed. Returns whether that succeeded."""
        reach = self.reach(_FIRST_REACH)
        for _ in range(_MOST_STEPS_TO_RESTORE_IN_AC if self._is_ac else _MOST_STEPS):
            here = self.here
            if not here.failing.any() or not here.flows.converged[0] or (step := self._step(reach)) is None:
                break
            gain = here.violation - step.violation
            if gain <= _LEAST_GAIN * self._is_ac * here.violation + 0.1 * self.quantities.tolerance:
                break
            least_left, share_left = _HOPELESS if thorough else _HOPELESS_IN_HASTE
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
        is_narrow_miss = self.here.failing.any() and self.here.violation < _NARROW_MISS
        if is_narrow_miss and thorough and self._is_ac and self.quantities.states.share:
            self._take_every_step()
        return not self.here.failing.any()

    def cheapen(self, cost: Cost) -> None:
        """Lower the generators' cost, from and to an iterate that passes no limit."""

        def total(iterate: Iterate) -> float:
            return float(cost(iterate.controls.p[0, self.space.generators]).sum())

        best = self.here
        reach = first_reach = self.reach(_FIRST_REACH_AT_A_COST)
        least_share = _LEAST_SAVING_IN_AC if self._is_ac else _LEAST_SAVING_IN_DC
        restarts, at_restart = 0, np.inf
        previous = np.zeros(reach.shape)
        for _ in range(_MOST_STEPS):
            here = self.here
            if (step := self._step(reach, cost)) is None:
                break
            price = _SAFETY * max(abs(step.prices).max(initial=0), 1)
            expected = price * (here.violation - step.violation) - step.cost
            is_stuck = (reach < _SHORTEST_REACH * self.space.size)[0].all()
            least_saving = least_share * max(abs(total(here)), 1)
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
        return np.tile(self.space.size * (share if self._is_ac else _REACH_IN_DC), (len(self.here.values), 1))

    def _take_every_step(self) -> None:
        """With redispatch so many controls move that their curvature can spoil a good step, which the next mends."""
        closest = self.here
        for number in range(_BOLD_STEPS):
            if (step := self._step(self.reach(_FIRST_REACH * _BOLD_DECAY**number))) is None:
                break
            self.here, _ = self._try(step)
            if not self.here.failing.any():
                return
            if not self.here.flows.converged.all():
                break
        self.here = closest

    def _shorter(self, reach: Floats, step: Step | None) -> Floats:
        """Well short of the step's longest move."""
        size = self.space.size.clip(min=1e-12)
        longest = np.inf if step is None else (abs(step.change) / size).max(initial=0)
        return np.minimum(0.5 * reach, 0.4 * min(longest, 1) * size)

    def _step(self, reach: Floats, cost: Cost | None = None) -> Step | None:
        here = self.here
        self._give_controls(here.failing)
        own = self.here.controls.own
        self._limits.add_near(here, own)
        model = Linearisation(self.quantities, self.space, self.here, self._limits.watched(own))
        if (step := model.step(reach, cost)) is not None:
            self.last = model, step
            counted = step.prices[: len(model.state)] != 0
            self._limits.note_step(model.state[counted], model.quantity[counted])
        return step

    def _try(self, step: Step) -> tuple[Iterate, bool]:
        """The iterate after the step, and whether it passes limits that were not watched."""
        here = self.here
        trial = self.quantities.at(self.space.moved(here.controls, step.change), here.flows.theta[0])
        before = np.count_nonzero(self._limits.watched(here.controls.own))
        self._give_controls(trial.failing)
        own = self.here.controls.own
        self._limits.add_passed(trial, own)
        return trial, bool(np.count_nonzero(self._limits.watched(own)) > before)

    def _give_controls(self, failing: Bools) -> None:
        """To these contingencies, if there is any redispatch.

        They start where they are: a bus that has given up its voltage takes the one that it has as its set-point.
        """
        here = self.here
        controls = here.controls
        if self.quantities.states.share and (states := failing & ~controls.own).any():
            solved = (states & here.flows.converged)[:, None]
            controls = controls._replace(v=np.where(solved, here.flows.v, controls.v), own=controls.own | states)
            self.here = self.quantities.at(controls, here.flows.theta[0])
