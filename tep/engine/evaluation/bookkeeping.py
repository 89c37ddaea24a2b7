"""What a `Problem` keeps for the searches that use it: its answers by state, its count of OPFs, and its best plan."""

from collections.abc import Callable
from typing import Any

import numpy as np

from tep.arrays import Bools, Floats, Ints
from tep.engine.evaluation.constraints import breaches
from tep.engine.evaluation.evaluator import Accuracy, Evaluator, Networks
from tep.engine.evaluation.operation import OperationCache
from tep.engine.evaluation.plans import Plans, values_of
from tep.engine.evaluation.state_cache import DETAILS, SHORTFALL, StateCache
from tep.engine.physics.solver.batch import Batch
from tep.errors import BudgetSpent
from tep.models.contingencies import ALL_TOGETHER, BASE_CASE
from tep.models.genes import Genes
from tep.models.planning import Planning
from tep.models.states import CONTINGENCY, STAGE, State, all_states

# Cached answers are free, but a method that asks for nothing new has to end too: after so many requests in a row, or
# after so many states per OPF of its budget.
_IDLE_REQUESTS = 10_000
_STATES_PER_OPF = 50


class Bookkeeping:
    """Plans are rows of genes, and states are rows of `states`."""

    def __init__(self, planning: Planning, workers: int | None, budget: int | None) -> None:
        self.planning = planning
        self.workers = workers
        self._budget = budget
        self._genes = Genes(planning)
        self.stages = planning.stages
        self.options = self._genes.options
        self.limits = self._genes.limits
        self.unit_cost = self._genes.unit_cost
        self.cost = self._genes.cost
        self.new_circuits = self._genes.new_circuits
        self.genes = self._genes.of
        self._start_caches()
        self.watch(planning)
        self._opfs = 0
        self._states_asked = 0
        self._idle_requests = 0
        self.evaluations = 0  # plans assessed, repeats included
        self.spent = False  # whether the budget has stopped a request
        self.critical: set[int] = set()  # the contingencies that a search has found to shape the plan
        self.effort_spent = False  # whether a search has stopped at its limit on effort

    def __getstate__(self) -> dict[str, Any]:
        """A copy has the counts and the best plan, and solves its networks anew."""
        return {
            name: value for name, value in vars(self).items() if name not in ("_cache", "_operation", "on_progress")
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._start_caches()

    def watch(self, planning: Planning) -> None:
        """Take the same problem over other conditions. Its cache and its count stay, and its best plan goes."""
        self.planning = planning
        self.states = all_states(planning)
        kinds = self.states[:, CONTINGENCY]
        self._base_cases = self.states[kinds == BASE_CASE]
        self._contingencies = self.states[kinds > BASE_CASE]
        self._together = self.states[kinds == ALL_TOGETHER]
        self._shares = np.concatenate([planning.shares(stage) for stage in range(self.stages)])
        self._best: Ints | None = None
        self._history: list[tuple[int, float]] = []
        self.closest = np.zeros_like(self._genes.upper)  # of the plans tried in full, the one with the least shortfall
        self._least_shortfall = np.inf

    def allow(self, opfs: int | None) -> None:
        """Set the budget to so many more optimal power flows."""
        self._budget = None if opfs is None else self._opfs + opfs
        self._states_asked = 0
        self._idle_requests = 0
        self.spent = False

    def charge(self, opfs: int) -> None:
        """Count optimal power flows that are about to be solved, here or on this problem's behalf."""
        self._stop_if_over(self._opfs + opfs, self._budget or 0)
        self._opfs += max(opfs, 0)
        self._idle_requests = 0
        self.on_progress()

    def probe(self, plans: Ints, states: Ints, rough: bool = False) -> Floats:
        """The shortfall of each plan (rows) in each of the states (columns); zero in one it is not subject to."""
        return self._answers(plans, states, 1, Accuracy.ROUGH if rough else Accuracy.EXACT)[..., SHORTFALL]

    def sensitivity(self, plan: Ints, states: Ints) -> Floats:
        """Per option, how much one more circuit would lower the shortfall in these states, to first order."""
        return self._answers(plan[None], states, DETAILS + len(self.options))[0, :, DETAILS:].sum(axis=0)

    def pairs(self, plans: Ints, states: Ints, rough: bool = True) -> tuple[Floats, Floats]:
        """The shortfall and the `sensitivity` of each plan in the state of its own row."""
        self._count_states(len(plans))
        accuracy = Accuracy.ROUGH if rough else Accuracy.EXACT
        found = self._cache.pairs(self._genes.circuits(plans), states, DETAILS + len(self.options), accuracy)
        return found[:, SHORTFALL], found[:, DETAILS:]

    def congestion(self, plans: Ints) -> Floats:
        """Per plan and gene, the highest loading of the gene's corridor in the base cases of its stage."""
        first = DETAILS + len(self.options)
        loading = self._answers(plans, self._base_cases, first + len(self.options))[..., first:]
        starts = np.searchsorted(self._base_cases[:, STAGE], np.arange(self.stages))
        return np.maximum.reduceat(loading, starts, axis=1).reshape(len(plans), len(self._genes.upper))

    def breaches(self, plans: Ints, solve: bool = True) -> Floats:
        """By plan and rule, how far the rule is broken. Unless it may `solve`, those that need an OPF count as met."""
        if not self.planning.is_constrained:
            return np.zeros((len(plans), 0))
        return breaches(self.planning, self._genes.standing(plans), self._operation if solve else None)

    def allowed(self, plans: Ints, solve: bool = True) -> Bools:
        """Per plan, whether it breaks no rule."""
        return np.asarray(self.breaches(plans, solve).sum(axis=1) == 0)

    def values_of(self, objective: Callable[..., Any], plans: Ints) -> Floats:
        """Those that a user's objective gives."""
        if not len(plans):
            return np.zeros(0)
        return values_of(objective, "objective", Plans(self.planning, self._genes.standing(plans), self._operation))

    def dispatch(self, plans: Ints, stage: int = 0) -> Batch:
        """The operating points of a stage's base cases in its first condition, neither counted nor cached."""
        circuits = self._genes.circuits(np.atleast_2d(plans))[:, stage]
        states = np.tile(State(stage, BASE_CASE, self.planning.rows(stage)[0]), (len(circuits), 1))
        return self._cache.evaluator.solve(Networks.of(self.planning, circuits, states)).batch

    def _start_caches(self) -> None:
        evaluator = Evaluator(self.planning, self.workers)
        self._cache = StateCache(evaluator, self.options, lambda opfs: self.charge(opfs))
        self._operation = OperationCache(evaluator, lambda opfs: self.charge(opfs))
        self.on_progress: Callable[[], None] = lambda: None

    def _count_request(self) -> None:
        self._idle_requests += 1
        self._stop_if_over(self._idle_requests, _IDLE_REQUESTS)

    def _keep_if_closest(self, plan: Ints, shortfall: float) -> None:
        if shortfall < self._least_shortfall:
            self.closest = plan.copy()
            self._least_shortfall = shortfall

    def _keep_if_best(self, plan: Ints, objective: float) -> None:
        if not self._history or objective < self._history[-1][1]:
            self._best = self.genes(self.new_circuits(plan))
            self._history.append((self._opfs, float(objective)))
            self.on_progress()

    def _answers(self, plans: Ints, states: Ints, width: int, accuracy: Accuracy = Accuracy.EXACT) -> Floats:
        """By plan and state, the first `width` numbers of the cache's answer."""
        if not len(plans) or not len(states):
            return np.zeros((len(plans), len(states), width))
        self._count_states(len(plans) * len(states))
        return self._cache.table(self._genes.circuits(np.asarray(plans)), states, width, accuracy)

    def _count_states(self, count: int) -> None:
        self._states_asked += count
        self._stop_if_over(self._states_asked, _STATES_PER_OPF * max(self._budget or 0, len(self.states)))

    def _stop_if_over(self, count: int, most: int) -> None:
        if self._budget is not None and count > most:
            self.spent = True
            self.on_progress()
            raise BudgetSpent
