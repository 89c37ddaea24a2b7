"""The search for a secure dispatch: optimise over the contingencies that have failed, and add more until none does.

The search starts afresh from an OPF of the base case, so its answer depends on the network and the rules alone.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from tep.arrays import Bools, Floats, Ints
from tep.engine.physics.point import OperatingPoint
from tep.engine.physics.secure.descent import Descent
from tep.engine.physics.secure.quantities import Iterate, Quantities
from tep.engine.physics.secure.states import Controls, States

_ALL_AT_ONCE = 2500  # states times buses, up to which every step solves every state
_WORST_STATES = 2  # of each limit that is passed, which join the optimisation in one round
_WORTH_ANOTHER_START = 0.3  # per unit of violation: after a miss by less, the other starts are tried too
_WORTH_A_SMALLER_SHARE = 0.03  # and after one by less than this, the next of these
_USUAL_SHARES = (0.5, 0.25, 0.2, 0.1, 0.05, 0.03, 0.02, 0.01, 0.005, 0.002, 0.001, 0.0)

Hourly = Callable[[Floats], Floats]  # from the MW of all generators, along the last axis


@dataclass(frozen=True, eq=False)
class SecureDispatch:
    """If none was found, the dispatch that came closest."""

    quantities: Quantities  # of all states
    iterate: Iterate
    included: Bools  # by state, whether it was optimised over
    descent: Descent | None  # the last, which has only those states

    @property
    def is_secure(self) -> bool:
        return not self.iterate.failing.any()

    @property
    def violation(self) -> float:
        """Per unit, in the states that were optimised over. The others have not had their chance."""
        if self.is_secure:
            return 0.0
        if self.descent is None or not self.descent.here.failing.any():
            return self.iterate.violation
        return min(self.descent.here.violation, self.descent.expected)

    @cached_property
    def points(self) -> list[OperatingPoint]:
        """One for each state."""
        return self.quantities.states.points(self.iterate.controls, self.iterate.flows)

    @cached_property
    def before_redispatch(self) -> list[OperatingPoint | None]:
        """One for each state, at the set-points of the base case. None if only passing reactive limits gives one."""
        quantities, controls = self.quantities, self.iterate.controls
        frozen = quantities.at(controls._replace(own=np.arange(len(controls.own)) == 0), self.iterate.flows.theta[0])
        states, (low, high) = quantities.states, quantities.states.reactive_limits
        beyond = abs(frozen.flows.q - frozen.flows.q.clip(low, high)) > quantities.tolerance
        collapses = ~frozen.flows.converged | (beyond & states.live & ~states.is_anchor & states.is_ac).any(axis=1)
        points = states.points(frozen.controls, frozen.flows)
        return [None if fails else point for point, fails in zip(points, collapses, strict=True)]

    def sensitivity(self, corridors: Ints) -> Floats:
        """How much one more circuit in each would lower the violation, to first order."""
        if self.is_secure or self.descent is None or self.descent.last is None:
            return np.zeros(len(corridors))
        model, step = self.descent.last
        return -(model.by_circuits(corridors) * step.prices[:, None]).sum(axis=0)

    def cures(self, corridors: Ints, prices: Floats, room: Ints) -> Floats:
        """The fractions of circuits that would remove the violation most cheaply, to first order."""
        if self.descent is None or self.descent.last is None:
            return np.zeros(len(corridors))
        return self.descent.last[0].cures(self.descent.reach(), corridors, prices, room)


def secure_dispatch(
    states: States, starts: Iterable[OperatingPoint], hourly: Hourly | None = None, thorough: bool = True
) -> SecureDispatch | None:
    """`starts` are dispatches of the base case, which are read only as needed. None if none has an operating point.

    With `hourly` costs, the secure dispatch is then made as cheap as it can be. A search that is not `thorough` takes
    the first steps of one that is, and gives up sooner.
    """
    closest = None
    for found in _attempts(Quantities(states), starts, thorough):
        if closest is None or found.violation < closest.violation:
            closest = found
        is_hopeless = closest.violation > _WORTH_ANOTHER_START * thorough and closest.iterate.flows.converged.all()
        if closest.is_secure or is_hopeless or not states.is_ac:
            break
    if closest is not None and closest.is_secure and hourly is not None:
        cheaper = _optimised(Quantities(states), closest.iterate, True, hourly)
        return cheaper if cheaper.is_secure else closest
    return closest


def _attempts(quantities: Quantities, starts: Iterable[OperatingPoint], thorough: bool) -> Iterator[SecureDispatch]:
    """What is secure at one share is so at a larger one, so a miss is followed by the attempts at smaller ones."""
    states = quantities.states
    for start in starts:
        if not np.isfinite(start.p_mw).all():
            continue
        controls, theta = states.controls_at(start), np.radians(start.va_deg)
        found = _optimised(quantities, quantities.at(controls, theta), thorough)
        yield found
        for share in (share for share in _USUAL_SHARES if share < states.share):
            if not share or (thorough and found.violation < _WORTH_A_SMALLER_SHARE):
                smaller = Quantities(replace(states, share=share))
                found = _optimised(smaller, smaller.at(controls, theta), thorough)
                yield found


def _optimised(
    quantities: Quantities, everywhere: Iterate, thorough: bool, hourly: Hourly | None = None
) -> SecureDispatch:
    states = quantities.states
    is_small = len(states) * len(states.base.buses) <= _ALL_AT_ONCE
    included = everywhere.controls.own | is_small
    descent = None
    while everywhere.flows.converged[0] and (everywhere.failing.any() or (hourly and descent is None)):
        before = included.copy()
        included |= _worst_states(quantities, everywhere)
        if descent is not None and (included == before).all():
            break
        rows = np.flatnonzero(included)
        if len(rows) == len(states):
            descent = Descent(quantities, everywhere)
        else:
            part = Quantities(states.some(rows))
            controls = Controls._make(values[rows] for values in everywhere.controls)
            descent = Descent(part, part.at(controls, everywhere.flows.theta[0]))
        is_restored = descent.restore(thorough)
        if is_restored and hourly is not None:
            descent.cheapen(_scaled(hourly, states, descent.space.generators))
        everywhere = descent.here if len(rows) == len(states) else _spread(quantities, descent.here, rows)
        if not is_restored:
            break
    return SecureDispatch(quantities, everywhere, included, descent)


def _worst_states(quantities: Quantities, iterate: Iterate) -> Bools:
    """Per state, whether it is among the worst for some limit that is passed, or fails in another way."""
    if quantities.states.share:
        return iterate.failing
    chosen = ~iterate.flows.converged | (quantities.lost_load > quantities.tolerance)
    excess = np.maximum(iterate.over, iterate.under)
    excess = excess[:, excess.max(axis=0) > quantities.tolerance]
    worst = np.argsort(-excess, axis=0, kind="stable")[:_WORST_STATES]
    chosen[worst[np.take_along_axis(excess, worst, axis=0) > quantities.tolerance]] = True
    return chosen


def _spread(quantities: Quantities, part: Iterate, rows: Ints) -> Iterate:
    """All states, under the controls that were found for these."""
    source = np.zeros(len(quantities.states), dtype=np.int64)
    source[rows] = np.arange(len(rows))
    controls = Controls._make(values[source] for values in part.controls)
    controls.own[1:] &= source[1:] > 0
    return quantities.at(controls, part.flows.theta[0])


def _scaled(hourly: Hourly, states: States, generators: Ints) -> Callable[[Floats], Floats]:
    """The costs of these generators from their outputs per unit, with the highest marginal cost as about 1."""
    case = states.base

    def costs(outputs: Floats) -> Floats:
        mw = np.zeros((*outputs.shape[:-1], len(case.generators)))
        mw[..., generators] = outputs * case.base_mva
        return hourly(mw)[..., generators]

    highest = np.minimum(case.generators.pmax_mw[generators], abs(case.buses.pd_mw).sum()) / case.base_mva
    scale = abs(costs(highest) - costs(highest - 1e-3)).max(initial=0) / 1e-3 or 1.0
    return lambda outputs: costs(outputs) / scale
