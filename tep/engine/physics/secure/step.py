"""One linear program: the change of the controls that does best, to first order, against the limits being watched.

minimise     cost of the change + M Σ_quantities (its worst excess in any state)
subject to   each watched limit, as  value + gradient · change ≤ limit + excess
             each island's balance, which fixes the change of its imbalance Δ
             the band of redispatch, in each contingency that has controls of its own
             each control's own limits, and the farthest that it may move in one step
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from tep.arrays import Bools, Floats, Ints
from tep.engine.physics.highs import OPTIMAL, Program
from tep.engine.physics.secure.quantities import OUTPUT, Iterate, Quantities
from tep.engine.physics.secure.states import Controls
from tep.engine.physics.solver.set_point_flow import BALANCE, REACTIVE, STIFF, gradients

PENALTY = 1e3  # M, with the most expensive generator's marginal cost as 1
_RELUCTANCE = 1e-4  # the cost of moving a control by 1 pu where only the limits count, against an M of 1
_RELUCTANCE_AT_A_COST = 1e-5  # and where the generators' costs count
_VOLTAGE_WORTH = 10.0  # in per unit of power, as a measure of a step
_LARGEST_RANGE = 10.0  # per unit, of a control, as a measure of a step
_PIECES = np.array([0.0, 0.1, 0.4, 1.0])  # of a step, within which a generator's cost is taken as linear
_NEGLIGIBLE = {True: 1e-5, False: 1e-9}  # coefficients, in AC and in DC

Cost = Callable[[Floats], Floats]  # by generator that can move, from its output per unit


class Space:
    """The controls that can move, as the columns of one table with a row per state: outputs, voltages, banks."""

    def __init__(self, quantities: Quantities) -> None:
        states = quantities.states
        case, mva = states.base, states.base.base_mva
        low, high = states.reactive_limits
        self.generators = np.flatnonzero(states.running[0] & (states.capacity > 0))
        self.regulated = np.flatnonzero(((high > low) | states.is_anchor)[0] & states.is_ac)
        self.banks = np.flatnonzero(states.bank_limits[1][0] > states.bank_limits[0][0])
        self.low, self.high = np.zeros((2, len(states), len(self.generators) + len(self.regulated) + len(self.banks)))
        outputs, voltages, banks = self._parts(np.arange(self.low.shape[1]))
        self.outputs = outputs
        # In a contingency, the limits of a generator apply after balancing, and not to its set-point.
        self.low[:, outputs], self.high[:, outputs] = -np.inf, np.inf
        self.low[0, outputs] = case.generators.pmin_mw[self.generators] / mva
        self.high[0, outputs] = case.generators.pmax_mw[self.generators] / mva
        for state, one in ((slice(None), states.after), (0, case)):
            self.low[state, voltages] = one.buses.vmin_pu[self.regulated]
            self.high[state, voltages] = one.buses.vmax_pu[self.regulated]
        self.low[:, banks], self.high[:, banks] = (limit[:, self.banks] for limit in states.bank_limits)
        self.worth = np.ones(self.low.shape[1])
        self.worth[voltages] = _VOLTAGE_WORTH
        self.size = np.minimum(self.high[0] - self.low[0], _LARGEST_RANGE)
        self.size[voltages] = 1 / _VOLTAGE_WORTH

    def table(self, controls: Controls) -> Floats:
        return np.c_[controls.p[:, self.generators], controls.v[:, self.regulated], controls.banks[:, self.banks]]

    def moved(self, controls: Controls, change: Floats) -> Controls:
        p, v, banks = controls.p.copy(), controls.v.copy(), controls.banks.copy()
        outputs, voltages, susceptances = self._parts(change)
        p[:, self.generators] += outputs
        v[:, self.regulated] += voltages
        banks[:, self.banks] += susceptances
        return Controls(p, v, banks, controls.own)

    def _parts(self, table: Any) -> list[Any]:
        return np.split(table, np.cumsum([len(self.generators), len(self.regulated)]), axis=-1)


class Step(NamedTuple):
    change: Floats  # of the table of controls
    violation: float  # that it is expected to leave
    cost: float  # the expected change
    prices: Floats  # per row of the linearisation, the rise of the objective with its value


class Linearisation:
    """The `watched` limits, by state and quantity, at one iterate. Its rows are those, then the islands' balances."""

    def __init__(self, quantities: Quantities, space: Space, here: Iterate, watched: Bools) -> None:
        self.quantities, self.space, self.here = quantities, space, here
        states = quantities.states
        self.state, self.quantity = np.nonzero(watched & here.flows.converged[:, None])
        buses = len(states.base.buses)
        anchors = states.anchor[self.state, quantities.bus[self.quantity]]
        islands, own_island = np.unique(self.state * buses + anchors, return_inverse=True)
        self.states = np.r_[self.state, islands // buses]
        self._kinds = np.r_[quantities.kind[self.quantity], np.full(len(islands), BALANCE)]
        self._elements = np.r_[quantities.element[self.quantity], islands % buses]
        self.islands = np.r_[own_island, np.arange(len(islands))]
        self._scales = np.r_[quantities.scale[self.quantity], np.ones(len(islands))]
        self._count = len(self.state)

    def step(self, reach: Floats, cost: Cost | None = None) -> Step | None:
        """`reach` is by state and control. `cost` is by generator, if that counts. None if HiGHS finds no answer."""
        program = _StepProgram(self, reach, cost)
        if not program.solved(PENALTY if cost else 1.0):
            return None
        change = program.change()
        saved = 0.0
        if cost is not None:
            before = self.here.controls.p[0, self.space.generators]
            saved = float((cost(before + change[0, self.space.outputs]) - cost(before)).sum())
        prices = -np.array(program.highs.getSolution().row_dual)[program.linearised]
        return Step(change, float(program.values()[program.excess].sum()) + self.here.incurable, saved, prices)

    def cures(self, reach: Floats, corridors: Ints, prices: Floats, room: Ints) -> Floats:
        """The fractions of circuits that remove the violation most cheaply, together with a step."""
        program = _StepProgram(self, reach, None, (self.by_circuits(corridors), prices / prices.max(), room))
        return program.values()[program.circuits] if program.solved(PENALTY) else np.zeros(len(corridors))

    def by_circuits(self, corridors: Ints) -> Floats:
        """By row and corridor, the change with one more circuit, or with one more step of a bank."""
        states, flows, (by_p, by_q) = self.quantities.states, self.here.flows, self._by_injections
        found = np.zeros((len(self.states), len(corridors)))
        for arcs in (2 * corridors, 2 * corridors + 1):
            cells, at = np.ix_(self.states, arcs), states.grid.bus[arcs]
            found -= by_p[:, at] * flows.sent_p[cells] + by_q[:, at] * flows.sent_q[cells]
        mvar = states.base.corridors.mvar[corridors] * states.is_ac / states.base.base_mva
        found += mvar * by_q[:, at] * flows.v[np.ix_(self.states, at)] ** 2
        return self._cleaned(found)

    @cached_property
    def _by_injections(self) -> Floats:
        """By P and Q, row and bus. The outputs and the imbalances do not depend on the network."""
        states, here = self.quantities.states, self.here
        is_direct = (self._kinds >= BALANCE) & (np.arange(len(self._kinds)) < self._count)
        rows = np.flatnonzero(~is_direct)
        rows = rows[np.argsort(self.states[rows], kind="stable")]
        asked = np.c_[self.states, self._kinds, self._elements]
        found = np.zeros((2, len(asked), len(states.base.buses)))

        def work(part: Ints, scratch: Any) -> None:
            own = np.empty((2, len(part), found.shape[2]))
            gradients(states.grid, states.blocks, scratch, here.given, here.flows, asked[part], own)
            found[:, part] = own

        states.in_threads(work, rows)
        return found

    @cached_property
    def by_controls(self) -> Floats:
        space, flows, (by_p, by_q) = self.space, self.here.flows, self._by_injections
        states, kinds, elements = self.quantities.states, self._kinds[:, None], self._elements[:, None]
        running = states.running[np.ix_(self.states, space.generators)]
        outputs = by_p[:, states.base.generator_rows[space.generators]] * running
        outputs += (kinds == OUTPUT) & (elements == space.generators)
        held = flows.held[np.ix_(self.states, space.regulated)]
        voltages = STIFF * held * (by_q[:, space.regulated] + ((kinds == REACTIVE) & (elements == space.regulated)))
        banks = by_q[:, space.banks] * flows.v[np.ix_(self.states, space.banks)] ** 2
        return self._cleaned(np.c_[outputs, voltages, banks])

    @cached_property
    def by_imbalance(self) -> Floats:
        states = self.quantities.states
        found = (self._by_injections[0] * states.weight[self.states]).sum(axis=1)
        outputs = self._kinds == OUTPUT
        found[outputs] = states.participation[self.states[outputs], self._elements[outputs]]
        found[: self._count][self._kinds[: self._count] == BALANCE] = 1
        return found * self._scales

    def _cleaned(self, table: Floats) -> Floats:
        table = table * self._scales[:, None]
        return np.where(abs(table) < _NEGLIGIBLE[self.quantities.states.is_ac], 0, table)


class _StepProgram(Program):
    """A contingency's own outputs move with those of the base case, and then by their own change within the band."""

    def __init__(self, model: Linearisation, reach: Floats, cost: Cost | None, building: Any = None) -> None:
        super().__init__()
        self.options(presolve="off", primal_feasibility_tolerance=1e-9, simplex_scale_strategy=0)
        self._model = model
        self._prices: list[tuple[Any, Ints]] = []
        space, here, states = model.space, model.here, model.quantities.states
        self._reluctance = states.is_ac * space.worth * (_RELUCTANCE_AT_A_COST if cost else _RELUCTANCE)
        self._owners = np.flatnonzero(here.controls.own)[1:]
        now = space.table(here.controls)
        self._base = self._add_base_case(
            now[0], *_within(space.low[0] - now[0], space.high[0] - now[0], reach[0]), cost
        )
        self._up, self._down = self._add_contingencies(now, reach[self._owners])

        rows = np.arange(len(model.states))
        own = np.flatnonzero(np.isin(model.states, self._owners))
        by_base = model.by_controls.copy()
        by_base[own, len(space.outputs) :] = 0
        owner = np.searchsorted(self._owners, model.states[own])
        imbalance = self.variables(len(rows) - len(model.state))
        limited, place = np.unique(model.quantity, return_inverse=True)
        self.excess = self.variables(2 * len(limited), 0).reshape(2, -1)
        terms = [
            _sparse(by_base, self._base, rows),
            _sparse(model.by_controls[own], self._up[owner], own),
            _sparse(-model.by_controls[own], self._down[owner], own),
            (model.by_imbalance, imbalance[model.islands], rows),
            ([[-1], [1]], self.excess[:, place], rows[: len(place)]),
        ]
        if building is not None:
            gradient, prices, room = building
            self.circuits = self._priced(prices, room)
            terms.append(_sparse(gradient, self.circuits, rows))
        cells, balanced = (model.state, model.quantity), np.zeros(len(imbalance))
        low, high = np.concatenate([here.under[cells], balanced]), np.concatenate([-here.over[cells], balanced])
        self.linearised = self.rows(len(rows), low, high, *terms)

    def solved(self, penalty: float) -> bool:
        parts = [*self._prices, (penalty, self.excess)]
        prices = np.concatenate([np.broadcast_to(price, some.shape).ravel() for price, some in parts])
        self.minimise(prices, np.concatenate([some.ravel() for _, some in parts]))
        return bool(self.solve() == OPTIMAL)

    def change(self) -> Floats:
        """By state and control."""
        x, outputs = self.values(), self._model.space.outputs
        table = np.zeros(self._model.space.low.shape)
        table[0] = x[self._base]
        table[self._owners] = x[self._up] - x[self._down]
        table[np.ix_(self._owners, outputs)] += table[0, outputs]
        return table

    def _add_base_case(self, now: Floats, low: Floats, high: Floats, cost: Cost | None) -> Ints:
        """Each change is made of pieces up and pieces down, which have prices."""
        change = self.variables(len(now), low, high)
        rows = np.arange(len(now))
        outputs, others = np.split(rows, [len(self._model.space.outputs) if cost else 0])
        terms: list[Any] = [(-1, change, rows)]
        for sign, farthest in ((1, high.clip(min=0)), (-1, -low.clip(max=0))):
            terms.append((sign, self._priced(self._reluctance[others], farthest[others]), others))
            if cost is not None:
                ends = _PIECES[:, None] * farthest[outputs]
                widths = np.diff(ends, axis=0)
                slopes = np.diff(cost(now[outputs] + sign * ends), axis=0) / widths.clip(min=1e-12)
                terms.append((sign, self._priced(slopes, widths), outputs))
        self.rows(len(rows), 0, 0, *terms)
        return change

    def _add_contingencies(self, now: Floats, reach: Floats) -> tuple[Ints, Ints]:
        """Their moves up and down. In DC there are no losses to make up for, so the moves in an island cancel."""
        space, states, owners = self._model.space, self._model.quantities.states, self._owners
        if not len(owners):
            return (np.zeros(reach.shape, dtype=np.int64),) * 2
        low, high = space.low[owners] - now[owners], space.high[owners] - now[owners]
        moved = (now[owners] - now[0])[:, space.outputs]
        band = states.share * states.capacity[space.generators]
        low[:, space.outputs], high[:, space.outputs] = -band - moved, band - moved
        low, high = _within(low, high, reach)
        up = self._priced(self._reluctance, high.clip(min=0), low.clip(min=0))
        down = self._priced(self._reluctance, -low.clip(max=0), -high.clip(max=0))
        if not states.is_ac:
            running = states.running[np.ix_(owners, space.generators)]
            labels = states.island[np.ix_(owners, states.base.generator_rows[space.generators])]
            islands, row = np.unique(labels[running], return_inverse=True)
            left = -np.bincount(row, moved[running], len(islands))
            self.rows(len(islands), left, left, (1, up[running], row), (-1, down[running], row))
        return up, down

    def _priced(self, price: Any, most: Any, least: Any = 0) -> Ints:
        made = self.variables(most.size, np.ravel(least), most.ravel()).reshape(most.shape)
        self._prices.append((price, made))
        return made


def _within(low: Floats, high: Floats, reach: Floats) -> tuple[Floats, Floats]:
    """The limits on a change, narrowed to its reach. A control that is beyond its limits goes back however far."""
    return np.minimum(np.maximum(low, -reach), high), np.maximum(np.minimum(high, reach), low)


def _sparse(table: Floats, variables: Ints, rows: Ints) -> tuple[Floats, Ints, Ints]:
    """A term of `Program.rows`, without the zeros of a table whose rows are these."""
    row, column = table.nonzero()
    return table[row, column], np.broadcast_to(variables, table.shape)[row, column], rows[row]
