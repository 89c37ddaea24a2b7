"""The recommended search: two kinds of ruin and recreate improve one best plan, and progress decides whose turn it is.

    find a first feasible plan, and go on looking for one as long as there is effort left
    over several stages, also plan the last stage alone, and then build each of its circuits as late as possible
    repeat until both have run out of patience or of effort:
        give the turn to the one that has worked least since its last gain

`Exchange` makes many small, sure improvements at once, which suits a large network whose needs lie apart. `Walk` also
passes through worse plans, and so finds the changes that pay only together. Where operation counts too, the cheapest
plan is only the start of a `descent`. Where redispatch is limited, the plan for free redispatch is `secured`, and the
walk goes on from there alone.
"""

import random
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from tep.arrays import Ints
from tep.engine.evaluation.subproblem import Subproblem
from tep.engine.physics.solver.opf import opfs_in
from tep.engine.search.descent import descend
from tep.engine.search.exchange import Exchange
from tep.engine.search.securing import secured
from tep.engine.search.walk import Walk
from tep.models.planning import Planning
from tep.models.problem import Problem

PATIENCE = 1000  # rounds of the walk without gain, for a plan of the usual size
_ROUNDS_PER_EXCHANGE = 30  # of the patience, that stand for one exchange of each circuit
_USUAL_CIRCUITS = 10  # of a plan. The patience goes with their number, up to twice this
_TRIAL_SHARE = 0.1  # of the effort, in which the walk has to show a first gain
_LEAST_TRIAL_SECONDS = 0.4  # as a count of OPFs, so that a small effort is not left unused
_EARNED = 5  # after a gain it may also do so many times the work that led there
_LAST_STAGE_SHARE = 0.3  # of the effort
_FREE_SHARE = 0.2  # of a budget, at most, for a first plan with free redispatch where it is limited
_SECURE_EFFORT = 5  # times the effort, for that and the walk that follows
_RESTARTS_PER_ROUND = 10  # of the patience, so that a brief search without a plan ends too
_IDLE_RESTARTS = 30  # that meet no new network, after which every plan within reach has been tried


def search(
    problem: Problem, seed: int, patience: int = PATIENCE, effort: float = np.inf, start: Ints | None = None
) -> Ints:
    """The cheapest feasible plan found, or failing that the one that came closest.

    `effort`, less the optimal power flows that the problem has solved already, is the work that each of the two may do.
    Only the problem's budget limits their sum.
    """
    run = _Search(problem, seed, opfs_in(_LEAST_TRIAL_SECONDS, problem.planning.case))
    cheapest = run.cheapest_secure if problem.planning.limits_redispatch else run.cheapest
    if not problem.planning.minimises_investment:
        plan = cheapest(patience // 10, effort / 4, start)
        plan = descend(run.walk, plan, patience // 25, effort)
        problem.effort_spent = problem.opfs >= effort
        return plan
    return cheapest(patience, effort, start)


class _Search:
    def __init__(self, problem: Problem, seed: int, least_trial: float = 0) -> None:
        self.problem = problem
        self.least_trial = least_trial
        self.seed = seed
        self.exchange = Exchange(problem, random.Random(seed))
        self.walk = Walk(problem, random.Random(f"walk {seed}"))

    def cheapest(self, patience: int, effort: float, start: Ints | None) -> Ints:
        problem = self.problem
        allowed = min(effort, problem.budget or np.inf) - problem.opfs
        plan = self._first_plan(start, allowed)
        if plan is None:
            plan = self._persist(patience, effort)
        if plan is None:
            problem.effort_spent = problem.opfs >= effort
            return problem.closest
        if problem.stages > 1 and plan.any() and (backward := self._from_last_stage(patience, allowed)) is not None:
            plan = min(plan, backward, key=self._cost)
        plan = self._improved(plan, patience, allowed)
        problem.critical |= self.exchange.contingencies(plan)
        return plan

    def cheapest_secure(self, patience: int, effort: float, start: Ints | None) -> Ints:
        """Free redispatch is a relaxation, and far quicker. Only a plan that passes it is given the full test."""
        problem, walk = self.problem, self.walk
        allowed = min(effort, problem.budget or np.inf) - problem.opfs
        end = problem.opfs + _SECURE_EFFORT * allowed
        free = self._beside(replace(problem.planning, redispatch=None))
        budget_left = (problem.budget or np.inf) - problem.opfs
        relaxed = free.cheapest(patience, min(allowed, _FREE_SHARE * budget_left), start)
        problem.critical |= free.problem.critical
        if free.problem.best is None or walk.is_feasible(relaxed):
            return relaxed
        place = {tuple(state): number for number, state in enumerate(problem.states.tolist())}
        critical = free.problem.states[[*free.walk.watched, *free.exchange.critical_states(relaxed)]]
        walk.watch(place[tuple(state)] for state in critical.tolist())
        first = secured(problem, relaxed if start is None else start)
        walk.is_feasible(first)  # the problem keeps it, in case there is no time to prune
        plan = walk.feasible_plan(first)
        if plan is None and (plan := self._persist(patience, end)) is None:
            problem.effort_spent = problem.opfs >= end
            return problem.closest
        walk.current = plan
        idle_rounds = 0
        while problem.opfs < end and idle_rounds < patience // 2 and self._cost(plan) > self._cost(relaxed):
            better = walk.step(plan, idle_rounds)
            idle_rounds = idle_rounds + 1 if better is plan else 0
            plan = better
        problem.effort_spent = problem.opfs >= end
        return plan

    def _first_plan(self, start: Ints | None, allowed: float) -> Ints | None:
        exchange = self.exchange
        plans = [] if start is None else [exchange.repaired(start)]
        if not plans or plans[0] is not start:  # a start that needs no repair has no rival
            plans.append(exchange.repaired(np.zeros_like(self.problem.upper)))
        plans = [
            plan if plan is None or self.walk.is_allowed(plan) else self.walk.feasible_plan(plan) for plan in plans
        ]
        found = [plan for plan in plans if plan is not None]
        if len(found) > 1:
            found = [exchange.improved(plan, 1, allowed / 4) for plan in found]
        return min(found, key=self._cost, default=None)

    def _persist(self, patience: int, effort: float) -> Ints | None:
        """Repair from ever new starts: nothing, everything, and then random plans or changes of the closest."""
        problem, walk = self.problem, self.walk
        nothing = np.zeros_like(problem.upper)
        everything = np.r_[problem.limits, nothing[walk.width :]]
        starts = [nothing, everything]
        if problem.planning.is_constrained:  # a tight limit on spending may leave only plans near the cheapest of all
            relaxed = replace(problem.planning.relaxed(), redispatch=None)
            has_fewer_rules = len(relaxed.linear_rules.rules) < len(problem.planning.linear_rules.rules)
            if has_fewer_rules or problem.planning.constraints:
                starts.insert(0, self._beside(relaxed).cheapest(patience // 2, (effort - problem.opfs) / 2, None))
        idle = restarts = 0
        while starts or (problem.opfs < effort and idle < _IDLE_RESTARTS and restarts < _RESTARTS_PER_ROUND * patience):
            before = problem.opfs
            start = starts.pop(0) if starts else self._random_start()
            if walk.is_feasible(start):
                return start
            if (plan := walk.feasible_plan(start, thorough=True)) is not None:
                return plan
            idle = idle + 1 if problem.opfs == before else 0
            restarts += 1
        return None

    def _random_start(self) -> Ints:
        problem, draw = self.problem, self.walk.random
        plan = problem.closest.copy() if draw.random() < 0.5 else np.zeros_like(problem.upper)
        for gene in draw.choices(range(len(plan)), k=1 + int(len(problem.options) * draw.random() ** 4)):
            plan[gene] = draw.randint(0, problem.upper[gene]) if plan[gene] else 1
        return problem.genes(problem.new_circuits(plan))

    def _from_last_stage(self, patience: int, allowed: float) -> Ints | None:
        """A search that starts from the first stage builds what is cheapest now, and may regret it later."""
        problem = self.problem
        last = self._beside(problem.planning.stage(problem.stages - 1))
        last.cheapest(patience // 2, _LAST_STAGE_SHARE * allowed, None)
        if (best := last.problem.best) is None:
            return None
        return self.walk.feasible_plan(np.r_[best, np.zeros_like(problem.upper)[len(best) :]])

    def _beside(self, planning: Planning) -> "_Search":
        """On an easier problem, whose OPFs count as this one's."""
        return _Search(Subproblem(planning, whole=self.problem, workers=self.problem.workers), self.seed)

    def _improved(self, plan: Ints, patience: int, allowed: float) -> Ints:
        """Each of the two may do the `allowed` work, but the walk has to earn most of it by its gains."""
        problem, exchange, walk = self.problem, self.exchange, self.walk
        exchanges: Iterator[Ints] | None = exchange.improvements(plan, patience / _ROUNDS_PER_EXCHANGE, allowed)
        walk.current = plan
        walk_work = 0
        trial = max(_TRIAL_SHARE * allowed, self.least_trial)
        walk_allowed = min(trial, allowed)
        idle_rounds = 0
        exchange_idle = walk_idle = 0.0  # the work since each one's last gain
        while plan.any():
            size = min(plan.sum() / _USUAL_CIRCUITS, 2)
            can_walk = walk_work < walk_allowed and idle_rounds < size * patience
            if exchanges is not None and (exchange_idle <= walk_idle or not can_walk):
                before = exchange.work
                better = next(exchanges, None)
                exchange_idle += exchange.work - before
                if better is None:
                    exchanges = None
                elif self._cost(better) < self._cost(plan):
                    plan = walk.current = better
                    exchange_idle = idle_rounds = 0
            elif can_walk:
                before = problem.opfs
                walk.watch(state for state in exchange.critical_states(plan) if state not in walk.watched)
                better = walk.step(plan, idle_rounds)
                walk_work += problem.opfs - before
                walk_idle += problem.opfs - before
                idle_rounds += 1
                if better is not plan:
                    plan = better
                    walk_allowed = min(trial + _EARNED * walk_work, allowed)
                    walk_idle = idle_rounds = 0
                    exchanges = exchange.improvements(plan, patience / _ROUNDS_PER_EXCHANGE, allowed)
            else:
                break
        problem.effort_spent = max(exchange.work, walk_work) >= allowed
        return plan

    def _cost(self, plan: Ints) -> float:
        return float(self.problem.cost(plan))
