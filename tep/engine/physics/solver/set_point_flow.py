"""Power flows at given set-points, as a planner's own tool runs them, and their derivatives.

Each island's imbalance Δ is shared among its buses by their weights. One bus of each island, its anchor, holds its
angle, and its voltage whatever reactive power that takes. The other regulated buses hold their voltage too. Where
they may switch, all that pass a reactive limit are fixed at it and the flow is solved again, as in pandapower.

A held angle or voltage has a huge entry on the Jacobian's diagonal, so one sparsity pattern serves every state.
"""

from typing import NamedTuple

import numpy as np

from tep.arrays import Bools, Floats, Ints
from tep.engine.physics.solver import lu
from tep.engine.physics.solver.assemble import arc_power
from tep.engine.physics.solver.lanes import compiled, cos_sin, entry_point

STIFF = 1e8  # per unit of power, per radian or per unit of voltage
LOADING, ANGLE, VOLTAGE, REACTIVE, BALANCE = range(5)  # what a gradient can be taken of
_MISMATCH = 1e-8  # per unit, at any bus
_ROUGH_MISMATCH = 1e-5  # as long as buses are still switching
_ITERATIONS = 20
_LONGEST_TURN, _LONGEST_LIFT = 0.8, 0.2  # of one step, in radians and per unit
_COLLAPSED_PU = 0.3


class Grid(NamedTuple):
    """The first three are as in `Formulation`."""

    linear: bool
    bus: Ints
    flow: Floats
    current: Bools  # per corridor, whether its rating limits |S| / V
    conductance: Floats  # per bus


class SetPoints(NamedTuple):
    """By state, and then by bus but for the first two. Powers are per unit."""

    circuits: Ints  # by corridor
    may_switch: Bools
    anchor: Ints  # of its island, or -1 if that is dead
    weight: Floats
    p: Floats  # generation before balancing, less load
    q_load: Floats
    q_low: Floats  # of its generators
    q_high: Floats
    v: Floats
    susceptance: Floats


class Flows(NamedTuple):
    """By state, and then by bus or by arc. They start as the first guess."""

    converged: Bools
    theta: Floats
    v: Floats
    imbalance: Floats  # of its island
    held: Bools  # whether it holds its voltage
    q: Floats  # of its generators
    sent_p: Floats  # into one circuit, also of a corridor that has none
    sent_q: Floats


class Scratch(NamedTuple):
    matrix: Floats
    step: Floats
    other: Floats  # a second right-hand side
    saved: Floats  # four rows by bus

    @classmethod
    def of(cls, blocks: lu.Blocks) -> "Scratch":
        buses = len(blocks.rank)
        matrix = np.zeros(4 * buses + 8 * len(blocks.row))
        return cls(matrix, np.zeros(2 * buses), np.zeros(2 * buses), np.zeros((4, buses)))


@entry_point
def label_islands(bus: Ints, circuits: Ints, labels: Ints) -> None:
    """By state and bus, the first bus of its island."""
    for state in range(len(circuits)):
        parent = labels[state]
        for i in range(len(parent)):
            parent[i] = i
        for e in range(circuits.shape[1]):
            if circuits[state, e] > 0:
                a, b = bus[2 * e], bus[2 * e + 1]
                while parent[a] != a:
                    parent[a] = parent[parent[a]]
                    a = parent[a]
                while parent[b] != b:
                    parent[b] = parent[parent[b]]
                    b = parent[b]
                parent[max(a, b)] = min(a, b)
        for i in range(len(parent)):
            parent[i] = parent[parent[i]]


@entry_point
def solve_flows(grid: Grid, blocks: lu.Blocks, w: Scratch, given: SetPoints, states: Ints, out: Flows) -> None:
    """If switching leads to no solution, the one before any switching stands, with its reactive limits passed."""
    for s in states:
        _hold_regulated(grid, given, out, s)
        out.converged[s] = _newton(
            grid, blocks, w, given, out, s, _ROUGH_MISMATCH if given.may_switch[s] else _MISMATCH
        )
        if not out.converged[s] or not given.may_switch[s]:
            continue
        for i in range(len(blocks.rank)):
            w.saved[0, i], w.saved[1, i], w.saved[2, i] = out.theta[s, i], out.v[s, i], out.imbalance[s, i]
        is_exact = False
        while out.converged[s]:
            has_switched = _switch(given, out, s)
            if is_exact and not has_switched:
                break
            is_exact = not has_switched
            out.converged[s] = _newton(grid, blocks, w, given, out, s, _MISMATCH if is_exact else _ROUGH_MISMATCH)
        if not out.converged[s]:
            for i in range(len(blocks.rank)):
                out.theta[s, i], out.v[s, i], out.imbalance[s, i] = w.saved[0, i], w.saved[1, i], w.saved[2, i]
            _hold_regulated(grid, given, out, s)
            out.converged[s] = _newton(grid, blocks, w, given, out, s, _MISMATCH)


@entry_point
def gradients(
    grid: Grid, blocks: lu.Blocks, w: Scratch, given: SetPoints, flows: Flows, asked: Ints, out: Floats
) -> None:
    """For each row (state, kind, element) of `asked`, its derivatives by the P and by the Q injected at each bus.

    The anchor takes up the difference, and that power is the kind `BALANCE`. Rows of one state should be together.
    """
    rank, x = blocks.rank, w.step
    for row in range(len(asked)):
        s, kind, element = asked[row, 0], asked[row, 1], asked[row, 2]
        if row == 0 or s != asked[row - 1, 0]:
            _assemble(grid, blocks, w, given, flows, s)
            lu.solve(blocks, w.matrix, x)
        x[:] = 0.0
        if kind == LOADING:
            _loading_gradient(grid, rank, flows, s, element, x)
        elif kind == ANGLE:
            x[2 * rank[grid.bus[2 * element]]] += 1.0
            x[2 * rank[grid.bus[2 * element + 1]]] -= 1.0
        elif kind == BALANCE:
            x[2 * rank[element]] = STIFF
        elif kind == VOLTAGE:
            x[2 * rank[element] + 1] = 1.0
        elif flows.held[s, element]:
            x[2 * rank[element] + 1] = -STIFF
        lu.solve_again(blocks, w.matrix, x, True)
        for i in range(len(rank)):
            out[0, row, i], out[1, row, i] = x[2 * rank[i]], x[2 * rank[i] + 1]


@compiled
def _loading_gradient(grid: Grid, rank: Ints, flows: Flows, s: int, arc: int, x: Floats) -> None:
    """Of |S| or |S| / V in one circuit, by the angles and voltages."""
    own, other = grid.bus[arc], grid.bus[arc ^ 1]
    v, angle = flows.v[s, own], flows.theta[s, own] - flows.theta[s, other]
    cos, sin = cos_sin(angle)
    p, p_t, p_v, p_u, q, q_t, q_v, q_u, _, _ = arc_power(grid, arc, v, flows.v[s, other], angle, cos, sin)
    size = np.sqrt(p * p + q * q) + 1e-12
    scale = 1.0 / (size * v) if grid.current[arc // 2] else 1.0 / size
    x[2 * rank[own]] = scale * (p * p_t + q * q_t)
    x[2 * rank[other]] = -scale * (p * p_t + q * q_t)
    x[2 * rank[own] + 1] = scale * (p * p_v + q * q_v) - grid.current[arc // 2] * size / (v * v)
    x[2 * rank[other] + 1] = scale * (p * p_u + q * q_u)


@compiled
def _hold_regulated(grid: Grid, given: SetPoints, out: Flows, s: int) -> None:
    for i in range(out.v.shape[1]):
        regulated = given.q_high[s, i] > given.q_low[s, i] or given.anchor[s, i] == i
        out.held[s, i] = regulated or grid.linear or given.anchor[s, i] < 0
        out.q[s, i] = 0.0 if out.held[s, i] else given.q_low[s, i]
        if out.held[s, i]:
            out.v[s, i] = given.v[s, i]


@compiled
def _switch(given: SetPoints, out: Flows, s: int) -> bool:
    """Returns whether any bus did."""
    switched = False
    for i in range(out.v.shape[1]):
        within = min(max(out.q[s, i], given.q_low[s, i]), given.q_high[s, i])
        if out.held[s, i] and within != out.q[s, i] and given.anchor[s, i] != i and given.anchor[s, i] >= 0:
            out.held[s, i], out.q[s, i], switched = False, within, True
    return switched


@compiled
def _newton(grid: Grid, blocks: lu.Blocks, w: Scratch, given: SetPoints, out: Flows, s: int, enough: float) -> bool:
    rank, anchor, step, response, pickup = blocks.rank, given.anchor[s], w.step, w.other, w.saved[3]
    for _ in range(_ITERATIONS):
        if _assemble(grid, blocks, w, given, out, s) < enough:
            return True
        lu.solve(blocks, w.matrix, step)
        for i in range(len(rank)):
            response[2 * rank[i]], response[2 * rank[i] + 1] = given.weight[s, i], 0.0
        lu.solve_again(blocks, w.matrix, response, False)
        # Each island's imbalance changes by as much as leaves its anchor's angle where it is.
        for i in range(len(rank)):
            pickup[i] = -step[2 * rank[anchor[i]]] / response[2 * rank[anchor[i]]] if anchor[i] >= 0 else 0.0
        longest = 1.0
        for i in range(len(rank)):
            step[2 * rank[i]] += pickup[i] * response[2 * rank[i]]
            step[2 * rank[i] + 1] += pickup[i] * response[2 * rank[i] + 1]
            if not grid.linear:
                longest = max(
                    longest, abs(step[2 * rank[i]]) / _LONGEST_TURN, abs(step[2 * rank[i] + 1]) / _LONGEST_LIFT
                )
        for i in range(len(rank)):
            out.theta[s, i] += step[2 * rank[i]] / longest
            out.imbalance[s, i] += pickup[i] / longest
            if not out.held[s, i]:
                out.v[s, i] += step[2 * rank[i] + 1] / longest
            if not (out.v[s, i] > _COLLAPSED_PU and abs(out.theta[s, i]) < 1e6):  # also if they are NaN
                return False
    return False


@compiled
def _assemble(grid: Grid, blocks: lu.Blocks, w: Scratch, given: SetPoints, out: Flows, s: int) -> float:
    """Fill the Jacobian, the mismatches, the flows and the Q of the held buses. Returns the largest mismatch."""
    k, rhs, rank = w.matrix, w.step, blocks.rank
    k[:] = 0.0
    for i in range(len(rank)):
        at, v = rank[i], out.v[s, i]
        rhs[2 * at] = given.p[s, i] + given.weight[s, i] * out.imbalance[s, i] - grid.conductance[i] * v * v
        rhs[2 * at + 1] = given.susceptance[s, i] * v * v - given.q_load[s, i]
        k[4 * at + 1] = 2.0 * v * grid.conductance[i]
        k[4 * at + 3] = -2.0 * v * given.susceptance[s, i]
    for e in range(len(grid.current)):
        angle = out.theta[s, grid.bus[2 * e]] - out.theta[s, grid.bus[2 * e + 1]]
        cos, sin = (1.0, 0.0) if grid.linear else cos_sin(angle)
        for arc in range(2 * e, 2 * e + 2):
            own, other = grid.bus[arc], grid.bus[arc ^ 1]
            p, p_t, p_v, p_u, q, q_t, q_v, q_u, _, _ = arc_power(
                grid, arc, out.v[s, own], out.v[s, other], angle, cos, sin
            )
            out.sent_p[s, arc], out.sent_q[s, arc] = p, q
            n, at, far = given.circuits[s, e] * (given.anchor[s, own] >= 0), rank[own], 4 * blocks.across[arc]
            rhs[2 * at] -= n * p
            rhs[2 * at + 1] -= n * q
            k[4 * at] += n * p_t
            k[4 * at + 1] += n * p_v
            k[4 * at + 2] += n * q_t
            k[4 * at + 3] += n * q_v
            k[far] -= n * p_t
            k[far + 1] += n * p_u
            k[far + 2] -= n * q_t
            k[far + 3] += n * q_u
            angle, sin = -angle, -sin
    worst = 0.0
    for i in range(len(rank)):
        at, is_dead = rank[i], given.anchor[s, i] < 0
        if is_dead or given.anchor[s, i] == i:
            k[4 * at] += STIFF
        if is_dead:
            rhs[2 * at] = rhs[2 * at + 1] = 0.0
        if out.held[s, i]:
            k[4 * at + 3] += STIFF
            out.q[s, i] = -rhs[2 * at + 1]
        rhs[2 * at + 1] += out.q[s, i]
        worst = max(worst, abs(rhs[2 * at]), abs(rhs[2 * at + 1]))
    return worst
