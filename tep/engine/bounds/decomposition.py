"""Benders decomposition, for the DC model and the AC relaxation alike.

repeat
    find the cheapest plan that meets every cut; its cost is a lower bound
    test it in every stage and outage, by ever stricter tests
    turn each shortfall into a cut, which every feasible plan meets and this one does not
until a plan that passes every test costs no more than the bound
"""

import math
from collections.abc import Callable, Collection, Iterable, Sequence

import numpy as np

from tep.arrays import Ints
from tep.engine.bounds.certificate import meets
from tep.engine.bounds.choices import Budget, MasterProblem
from tep.engine.bounds.cuts import cut
from tep.engine.bounds.parts import cheapest, split
from tep.engine.bounds.screen import Screen
from tep.engine.bounds.state import Shortfall, State
from tep.engine.bounds.tree import Tree
from tep.engine.evaluation.constraints import breaches
from tep.engine.evaluation.evaluator import Evaluator
from tep.engine.evaluation.operation import OperationCache
from tep.engine.physics.topology import islands
from tep.models.planning import Planning
from tep.network.projects import in_service

_SWEEP = 8  # looking at the outages that are not suspect takes one part in so many of the work
_TURN = 30  # and so does the MILP, while there is a quicker way
_PATIENCE = 3  # times the MILP's work, in which the tree has to come upon a plan
_WORK_OF_SECURE_DISPATCH = 1e-3  # per bus
_ALIKE = 0.15  # see `split`
_STEP, _LEAST = 0.3, 0.03  # the tree's ceiling rises by this share of the gap, and at least this of the cost

# It is given the states of one plan that the local solver fails, the worst first.
Test = Callable[[Sequence[State]], Iterable[tuple[State, Shortfall]]]


class Decomposition:
    """`best` is the cheapest plan known to pass every test, and `bound` the best lower bound so far."""

    def __init__(
        self,
        planning: Planning,
        build: Callable[[Planning], MasterProblem],
        tests: Sequence[Test],
        budget: Budget,
        suspects: Collection[int] = (),
    ) -> None:
        """`suspects` are the outages that are known to matter."""
        self.planning, self.build, self.tests, self.budget = planning, build, tests, budget
        self.screen = Screen(planning, budget, suspects)
        self.evaluator = Evaluator(planning, budget.workers)
        self.operation = OperationCache(self.evaluator)
        self.master = build(planning)
        self.best: Ints | None = None
        self.bound, self.next_sweep = 0.0, budget.used + (_SWEEP if suspects else 1) * self.screen.sweep_work
        self.tree: Tree | None = None
        self.alike = _ALIKE
        self.passed: set[bytes] = set()
        self.joins(0 * planning.case.corridors.existing)

    @property
    def ceiling(self) -> float:
        return math.inf if self.best is None else self.planning.investment(self.best)

    @property
    def closed(self) -> bool:
        return meets(self.bound, self.ceiling, self.planning.cost_scale)

    @property
    def finished(self) -> bool:
        return self.bound == math.inf or self.closed or self.budget.spent

    @property
    def progress(self) -> tuple[float, ...]:
        return len(self.master.cuts), self.master.excluded, self.ceiling, self.bound

    def find_plan(self, start: Ints | None) -> None:
        """Only ever add circuits, which is quick, so that there is a plan to show if a limit is reached."""
        if start is not None and self.examine(start):
            return
        with self.budget.share(0.9):
            plans, y = self.search(), self.master.binaries.ravel()
        while plans and not self.examine(plans[0]) and not self.budget.spent:
            self.master.highs.changeColsBounds(len(y), y, self.master.encode(plans[0]).ravel(), np.ones(len(y)))
            plans = self.master.search(None, self.budget)[1]
        self.master.highs.changeColsBounds(len(y), y, np.zeros(len(y)), np.ones(len(y)))

    def prove(self) -> float:
        """Raise the bound until it meets the best plan or the budget is spent."""
        if self.planning.stages > 1 and not self.finished:
            self.bound_stages_alone()
        self.close_gap()
        return self.bound

    def close_gap(self) -> None:
        """The MILP takes turns with quicker ways to find plans that meet the cuts, where there are any."""
        quicker = self.master.cuts_only and self.planning.stages == 1
        while not self.finished:
            start, before = self.budget.used, self.progress
            with self.budget.share(0.2 if quicker else 0.9):
                plans = self.search()
            work = self.budget.used - start
            # Leave enough for another search, or this round's cuts would count for nothing.
            with self.budget.share(0.95 if quicker else 0.9):
                if plans and not self.closed:
                    self.examine(plans[0])
                if quicker and self.master.cuts:
                    self.hurry(work)
            if before == self.progress:
                break

    def hurry(self, work: float) -> None:
        """Go on without the MILP, whose last search took so much work, for as long as that pays."""
        start, last = self.budget.used, np.zeros(0, dtype=np.int64)
        while not self.finished and self.budget.used - start < _TURN * work:
            cuts, patience = np.array([shares for _, shares in self.master.cuts]), _PATIENCE * work
            if len(parts := split(self.master, cuts, self.alike)) == 1:
                return self.climb(patience)
            if not (found := cheapest(self.master, parts, self.budget, patience)):
                return
            self.bound = max(self.bound, found[0])
            if not self.finished and (np.array_equal(found[1], last) or self.examine(last := found[1])):
                self.alike *= 0.8  # the parts disagree about what to build, so they are less apart than they seemed
                if self.alike < 0.1 * _ALIKE:
                    return

    def climb(self, work: float) -> None:
        """Rule out all plans below ever higher ceilings, until the tree takes so much work to come upon one."""
        planning, corridors = self.planning, self.planning.case.corridors
        while not self.finished:
            if self.tree is None or self.tree.ceiling <= self.bound:
                top = min(self.ceiling, 1.5 * self.bound + 10 * planning.cost_scale)
                ceiling = min(self.bound + max(_STEP * (top - self.bound), _LEAST * top), top)
                self.tree = Tree(self.master, np.arange(len(corridors)), corridors.cost * planning.discount[0], ceiling)
            tree = self.tree
            tree.ceiling = min(tree.ceiling, self.ceiling)
            if fresh := [shares for _, shares in self.master.cuts[tree.cuts :]]:
                tree.add(np.array(fresh))
            if (plan := tree.next(self.budget, work)) is not None:
                self.examine(plan)
            elif tree.ended:
                self.bound = max(self.bound, tree.ceiling)
                if self.best is None:  # the MILP can tell if there is no plan at all
                    return
            else:
                return

    def search(self) -> list[Ints]:
        bound, plans = self.master.search(self.best, self.budget)
        self.bound = max(self.bound, bound)
        return plans

    def bound_stages_alone(self) -> None:
        """What stands in a stage must solve that stage by itself, and one stage is far easier than all."""
        planning, weights, floors = self.planning, self.master.weights, np.zeros(self.planning.stages)
        for stage in range(planning.stages):
            method = Decomposition(planning.stage(stage), self.build, self.tests, self.budget, self.screen.suspects)
            if self.best is not None:
                method.best = self.best[: stage + 1].sum(axis=0, keepdims=True)
            with self.budget.share(1 / (planning.stages - stage + 0.3)):
                floors[stage] = method.prove()
            self.screen.suspects |= method.screen.suspects
            if floors[stage] == math.inf:
                self.bound = math.inf
                return
            for _, shares in method.master.cuts:
                self.master.cover(stage, shares)
            spending = self.master.prices, self.master.binaries[stage], 0
            self.master.rows(1, floors[stage] / planning.cost_scale * (1 - 1e-9), np.inf, spending)
        if (weights >= 0).all():
            self.bound = max(self.bound, float((weights * np.maximum.accumulate(floors)).sum()))

    def examine(self, new: Ints) -> bool:
        """Whether a plan passes every test. The first test that it fails gives the cuts."""
        if not self.joins(new[0]):
            return False
        if new.tobytes() in self.passed:
            return True
        known, budget = len(self.master.cuts), self.budget
        states, whole = self.screen.failing(new, True), budget.used >= self.next_sweep
        if not whole:
            self.apply(self.tests[0], states)
        if len(self.master.cuts) == known:
            start, others = budget.used, self.screen.failing(new, False)
            self.next_sweep = start + _SWEEP * (budget.used - start)
            self.apply(self.tests[0], states * whole + others)
            states += others
        for test in self.tests[1:]:
            if len(self.master.cuts) == known:
                self.apply(test, states)
        if len(self.master.cuts) > known or budget.late:
            return False
        is_exact = self.planning.model == "dc"  # in AC no plan comes from here
        if is_exact and not (self.meets_constraints(new) and self.has_secure_dispatches(new)):
            return False
        self.passed.add(new.tobytes())
        if self.planning.investment(new) < self.ceiling:
            self.best = new
        return True

    def meets_constraints(self, new: Ints) -> bool:
        """No cut can be derived from a user's function, so a plan that breaks one is ruled out alone."""
        if self.planning.is_constrained and breaches(self.planning, new.cumsum(axis=0)[None], self.operation).any():
            self.master.exclude(new)
            return False
        return True

    def has_secure_dispatches(self, new: Ints) -> bool:
        """Under limited redispatch. The test is exact, and rules out the one network that fails it."""
        planning, master = self.planning, self.master
        for stage, circuits in enumerate(planning.circuits(new) if planning.limits_redispatch else ()):
            for condition in planning.rows(stage).tolist():
                self.budget.spend(_WORK_OF_SECURE_DISPATCH * len(planning.case.buses))
                found = self.evaluator.secure_dispatch(circuits, stage, condition)
                if found is None or not found.is_secure:
                    others = np.ones(len(master.added))
                    others[master.levels(new)[stage]] = 0
                    master.cover(stage, others)
                    return False
        return True

    def apply(self, test: Test, states: Sequence[State]) -> None:
        known = len(self.master.cuts)
        for state, shortfall in test(states):
            shares, fresh = cut(self.master, state, shortfall), self.master.cuts[known:]
            if not any(stage == state.stage and (other <= shares).all() for stage, other in fresh):
                self.master.cover(state.stage, shares)
                self.screen.suspects.add(state.outage)
            if self.budget.late:
                break

    def joins(self, first: Ints) -> bool:
        """Whether the first stage's circuits meet the rule `connected`. If not, each island gives a cut."""
        case, master = self.planning.case, self.master
        if not self.planning.connected or not (label := islands(case, in_service(case.corridors, first))).any():
            return True
        start, end = (label[rows[master.corridor]] for rows in case.ends)
        for island in np.unique(label):
            master.cover(0, (((start == island) != (end == island)) & (master.added > 0)).astype(float))
        return False
