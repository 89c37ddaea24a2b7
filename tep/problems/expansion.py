"""A planning problem as the searches see it: a vector of genes, a cost and a shortfall."""

from functools import partial

import numpy as np

from tep.arrays import Floats, Ints
from tep.problems.memory import Memory
from tep.problems.planning import Planning
from tep.problems.states import States

INTACT = -1


class BudgetSpent(Exception):
    """Raised inside a search that asks for more optimal power flows than it was given."""


class Expansion:
    """A plan has one gene per stage and option (a corridor that takes new circuits): how many to add then.

    A state is a pair (stage, corridor that loses a circuit, or INTACT). The problem counts the optimal power flows
    it solves and keeps the cheapest plan that it has found acceptable in every state.
    """

    def __init__(self, planning: Planning, workers: int | None = None, budget: int | None = None) -> None:
        corridors = planning.case.corridors
        self.planning, self.budget, self.stages = planning, budget, planning.stages
        self.options = np.flatnonzero(corridors.max_new > 0)
        self.limits = corridors.max_new[self.options]  # over all stages together
        self.upper = np.tile(self.limits, self.stages)
        self.unit_cost = np.outer(planning.discount, corridors.cost[self.options]).ravel()
        lost = np.flatnonzero((corridors.existing + corridors.max_new > 0) & planning.n_minus_1)
        self.states = np.array([(stage, out) for stage in range(self.stages) for out in (INTACT, *lost)])
        self.best: Ints | None = None
        self.history: list[tuple[int, float]] = []  # (OPFs so far, cost) at each improvement
        self._physics = States(planning, workers)
        self._memories = {
            (stage, after): Memory(partial(self._solve, stage, after), megabytes=100 / self.stages)
            for stage in range(self.stages)
            for after in (False, True)
        }
        self.opfs = self._asked = 0

    def new_circuits(self, plans: Ints) -> Ints:
        """Genes as new circuits by stage and corridor. Additions past a corridor's limit are dropped."""
        plans = np.asarray(plans)
        new = np.zeros((*plans.shape[:-1], self.stages, len(self.planning.case.corridors)), dtype=np.int64)
        new[..., self.options] = np.diff(self._built(plans), axis=-2, prepend=0)
        return new

    def genes(self, new: Ints) -> Ints:
        return np.atleast_2d(new)[:, self.options].ravel()

    def cost(self, plans: Ints) -> Floats:
        added = np.diff(self._built(np.asarray(plans)), axis=-2, prepend=0).reshape(np.shape(plans))
        return (added * self.unit_cost).sum(axis=-1).round(9)

    def probe(self, plans: Ints, states: Ints) -> Floats:
        """The shortfall of each plan (rows) in each of the states (columns); zero in one it is not subject to."""
        return self._look_up(plans, states)[..., 0]

    def promise(self, plan: Ints, states: Ints) -> Floats:
        """Per option, how much one more circuit would lower the shortfall in these states, to first order."""
        return self._look_up(plan[None], states, details=True)[0, :, 1 : 1 + len(self.options)].sum(axis=0)

    def congestion(self, plans: Ints) -> Floats:
        """Per plan and gene, the loading of the gene's corridor in its stage's intact network."""
        intact = self.states[self.states[:, 1] == INTACT]
        return self._look_up(plans, intact, details=True)[..., 1 + len(self.options) :].reshape(len(plans), -1)

    def shortfall(self, plans: Ints) -> Floats:
        """Summed over all states. A plan that fails intact is charged that much per outage without solving them."""
        plans = np.asarray(plans)
        intact = self.states[:, 1] == INTACT
        total = self.probe(plans, self.states[intact]).sum(axis=1) * (len(self.states) / self.stages)
        for row in np.flatnonzero(total == 0):
            total[row] = self.probe(plans[row, None], self.states[~intact]).sum()
            if total[row] == 0:
                self._record(plans[row])
        return total.round(3)

    def score(self, plans: Ints) -> Floats:
        """Cost, plus a penalty on shortfall: a tenth of the dearest circuit per MW, and ten of them for any."""
        shortfall, dearest = self.shortfall(plans), self.unit_cost.max(initial=0) or 1.0
        return self.cost(plans) + dearest * (10 * (shortfall > 0) + np.minimum(shortfall, 1e9) / 10)

    def failures(self, plan: Ints) -> Floats:
        """The shortfall of one plan in every state."""
        shortfall = self.probe(plan[None], self.states)[0]
        if not shortfall.any():
            self._record(plan)
        return shortfall

    def _record(self, plan: Ints) -> None:
        cost = float(self.cost(plan))
        if not self.history or cost < self.history[-1][1]:
            self.best = self.genes(self.new_circuits(plan))
            self.history.append((self.opfs, cost))

    def _built(self, plans: Ints) -> Ints:
        added = plans.reshape(*plans.shape[:-1], self.stages, len(self.options))
        return np.minimum(added.cumsum(axis=-2), self.limits)

    def _look_up(self, plans: Ints, states: Ints, details: bool = False) -> Floats:
        """By plan and state: the shortfall, then with `details` the promise and the loading of each option."""
        found = np.zeros((len(plans), len(states), 1 + 2 * len(self.options) * details))
        if not found.size:
            return found
        self._asked += len(plans) * len(states)
        # Remembered answers are free, but a search that asks for nothing new has to end too.
        if self.budget is not None and self._asked > 50 * self.budget:
            raise BudgetSpent
        built, existing = self._built(np.asarray(plans)), self.planning.case.corridors.existing
        for stage in sorted(set(states[:, 0].tolist())):
            circuits = existing[None].repeat(len(plans), axis=0)
            circuits[:, self.options] += built[:, stage]
            here = states[:, 0] == stage
            for column in np.flatnonzero(here & (states[:, 1] == INTACT)):
                found[:, column] = self._memories[stage, False](circuits)[:, : found.shape[2]]
            columns = np.flatnonzero(here & (states[:, 1] != INTACT))
            if len(columns):
                rows, which = np.nonzero(self._physics.examined(circuits)[:, states[columns, 1]])
                columns, networks = columns[which], circuits[rows]
                networks[np.arange(len(rows)), states[columns, 1]] -= 1
                if len(rows):
                    found[rows, columns] = self._memories[stage, True](networks)[:, : found.shape[2]]
        return found

    def _solve(self, stage: int, after_outage: bool, circuits: Ints) -> Floats:
        if self.budget is not None and self.opfs + len(circuits) > self.budget:
            raise BudgetSpent
        self.opfs += len(circuits)
        batch, shortfall = self._physics.solve(stage, after_outage, circuits)
        promise = batch.answers.benefit[:, self.options] / batch.form.penalty
        if not batch.answers.live.all():
            # A dead bus has no price, so a circuit that reaches one is promised a gain that puts it first.
            start, end = (batch.answers.live[:, rows[self.options]] for rows in batch.case.ends)
            promise[(start != end) & (shortfall > 0)[:, None]] = 1e6
        found = np.concatenate([shortfall[:, None], promise, batch.loading[:, self.options]], axis=1).round(4)
        found[batch.failed, 1:] = 0
        return found
