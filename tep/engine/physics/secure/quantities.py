"""The quantities that have limits in every state, as the columns of one table."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from tep.arrays import Bools, Floats, Ints
from tep.engine.physics.dc import flow_limits, susceptances
from tep.engine.physics.point import TOLERANCE_MW
from tep.engine.physics.secure.states import Controls, States
from tep.engine.physics.solver.set_point_flow import ANGLE, BALANCE, LOADING, REACTIVE, VOLTAGE, Flows, SetPoints
from tep.network.case import Case

OUTPUT = BALANCE + 1  # the real power of a generator
# These put an excess on the scale of power: 0.01 pu of voltage or 0.01 rad counts as 0.1 pu.
_PER_VOLTAGE = 10.0
_PER_ANGLE = 10.0
_COLLAPSE = 10.0  # what a state without a power flow counts as


class Quantities:
    """Each column has a `kind`, an `element` and a `bus` in its island. Its `scale` turns an excess into a power.

    In the DC model a rating is a limit on the angle, so that every quantity is linear in the controls.
    """

    def __init__(self, states: States) -> None:
        self.states = states
        case, grid = states.base, states.grid
        buses = np.arange(len(case.buses))
        closed = (states.circuits > 0) & states.live[:, case.ends[0]] & (case.corridors.mvar == 0)
        limits: dict[int, Any] = {
            LOADING: (-np.inf, self._by_state(lambda one: one.corridors.rating_mva.repeat(2) / one.base_mva)),
            ANGLE: self._by_state(self._angle_limits).transpose(1, 0, 2),
            VOLTAGE: (self._by_state(lambda one: one.buses.vmin_pu), self._by_state(lambda one: one.buses.vmax_pu)),
            REACTIVE: states.reactive_limits,
            BALANCE: (0.0, 0.0),
            OUTPUT: (case.generators.pmin_mw / case.base_mva, case.generators.pmax_mw / case.base_mva),
        }
        counts = {
            LOADING: closed.repeat(2, axis=1) & states.is_ac,
            ANGLE: closed,
            VOLTAGE: states.live & states.is_ac,
            REACTIVE: ((limits[REACTIVE][1] > limits[REACTIVE][0]) | states.is_anchor) & states.is_ac,
            BALANCE: states.unbalanced | (states.is_anchor & (np.arange(len(states)) == 0)[:, None]),
            OUTPUT: states.running & (states.capacity > 0),
        }
        at = {LOADING: grid.bus, ANGLE: case.ends[0], OUTPUT: case.generator_rows}
        scales = {ANGLE: _PER_ANGLE if states.is_ac else abs(susceptances(case)), VOLTAGE: _PER_VOLTAGE}

        self._elements: dict[int, Ints] = {}
        columns = []
        for kind, (low, high) in limits.items():
            low, high = np.where(counts[kind], low, -np.inf), np.where(counts[kind], high, np.inf)
            self._elements[kind] = some = np.flatnonzero((np.isfinite(low) | np.isfinite(high)).any(axis=0))
            scale = np.broadcast_to(scales.get(kind, 1.0), low.shape[1])
            columns.append((low[:, some], high[:, some], 0 * some + kind, some, at.get(kind, buses)[some], scale[some]))
        self.low, self.high, self.kind, self.element, self.bus, self.scale = (
            np.concatenate(parts, axis=-1) for parts in zip(*columns, strict=True)
        )
        self.tolerance = TOLERANCE_MW / case.base_mva
        self.lost_load = (case.buses.pd_mw.clip(min=0) * ~states.live).sum(axis=1) / case.base_mva  # by state

    def at(self, controls: Controls, theta: Floats) -> "Iterate":
        """Solve the power flows, from these angles of the base case."""
        states = self.states
        controls, given, flows = states.solve(controls, theta)
        arcs, corridors = self._elements[LOADING], self._elements[ANGLE]
        loading = np.sqrt(flows.sent_p[:, arcs] ** 2 + flows.sent_q[:, arcs] ** 2)
        if states.grid.current.any():
            loading /= np.where(states.grid.current[arcs // 2], flows.v[:, states.grid.bus[arcs]], 1)
        start, end = (rows[corridors] for rows in states.base.ends)
        by_bus = (values[:, self._elements[kind]] for kind, values in _by_kind(flows))
        outputs = states.outputs(controls, flows)[:, self._elements[OUTPUT]]
        values = np.concatenate([loading, flows.theta[:, start] - flows.theta[:, end], *by_bus, outputs], axis=1)
        values[~flows.converged] = 0
        over, under = (values - self.high) * self.scale, (self.low - values) * self.scale
        over[~flows.converged] = under[~flows.converged] = -np.inf
        worst = np.maximum([over.max(axis=0), under.max(axis=0)], 0)
        fixed = self.lost_load + _COLLAPSE * ~flows.converged
        failing = np.maximum(np.maximum(over, under).max(axis=1, initial=0), fixed) > self.tolerance
        return Iterate(
            controls, given, flows, values, over, under, float(worst.sum() + fixed.sum()), float(fixed.sum()), failing
        )

    def _by_state(self, limits: Callable[[Case], Floats]) -> Floats:
        return np.array([limits(self.states.base), limits(self.states.after)])[np.sign(np.arange(len(self.states)))]

    def _angle_limits(self, case: Case) -> Floats:
        corridors = case.corridors
        if self.states.is_ac:
            return np.radians([corridors.angle_min_deg, corridors.angle_max_deg])
        low, high = np.array(flow_limits(case)) / susceptances(case)
        return np.where(susceptances(case) > 0, [low, high], [high, low]) + np.radians(corridors.shift_deg)


class Iterate(NamedTuple):
    """The states under one choice of the controls."""

    controls: Controls
    given: SetPoints
    flows: Flows
    values: Floats  # by state and quantity
    over: Floats  # likewise, the scaled excess over the upper limit; negative within it
    under: Floats
    violation: float  # the sum over the quantities of their worst excess in any state, and the next
    incurable: float  # for the load that is cut off, and the states that have no power flow
    failing: Bools  # by state


def _by_kind(flows: Flows) -> tuple[tuple[int, Floats], ...]:
    return (VOLTAGE, flows.v), (REACTIVE, flows.q), (BALANCE, flows.imbalance)
