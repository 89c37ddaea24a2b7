"""One run of `tep.solve`: its searches, its checks and its proof, in their order and within their limits."""

import math
import sys
import time
from collections.abc import Callable
from itertools import count
from typing import Any, NamedTuple

from tep.arrays import Ints
from tep.engine.bounds.certificate import Certificate
from tep.engine.bounds.choices import Budget
from tep.engine.bounds.proof import prove
from tep.engine.evaluation.active_set import ActiveSet
from tep.engine.evaluation.diagnosis import plain_obstacle
from tep.engine.physics.solver.opf import opfs_in
from tep.engine.search import recommended
from tep.engine.search.annealing import annealed
from tep.engine.tasks.checkpoints import resumably
from tep.errors import BudgetSpent
from tep.models.planning import Planning
from tep.models.problem import Problem
from tep.models.states import count_states
from tep.planner.commands.checking import check
from tep.planner.commands.methods import spend
from tep.planner.commands.results import CheckResult

_SEARCH_SECONDS = 15  # roughly, on up to 100 buses
_LEAST_OPFS = 8500  # of a search on a large network. A smaller network affords more
_LARGE_NETWORK = 1350  # buses
_SHORT_PROOF_WORK = 10.0  # of the DC program, before a full search is called for
_FEW_CANDIDATES = 100  # up to so many, the short proof is tried
_SECOND_PROOF_FACTOR = 2  # on the work of the DC program there, as a small one mostly closes in the end
# The papers' methods restart when they stop. On a small network they would do so for hours within that effort.
_MOST_OPFS_FOR_PUBLISHED = 100_000
_RESTARTS = 10
_BRIEF_PATIENCE = 30  # rounds without gain that end a brief search
_FULL_SEARCHES = 3  # at most, where their plans keep failing further conditions
# Of `max_time`: a search that has a plan ends at the first share, and the MILP at the second.
_SEARCH_SHARE, _MILP_SHARE = 0.6, 0.8
_NO_TIME = "There is no bound: max_time left no time for one."
_CHECK_SECONDS = 5e-7  # per state and bus, roughly


class Limits(NamedTuple):
    budget: int | None  # OPFs of the search
    effort: float  # a factor on the defaults
    proof_work: float
    proof_seconds: float
    stall_seconds: float
    start: float  # of the run, on the clock of `time.monotonic`
    seconds: float  # for all of it

    def moment(self, share: float) -> float:
        return self.start + share * self.seconds


class Run:
    """Search over the active conditions, and add those that the plan fails, until it fails none."""

    def __init__(self, planning: Planning, method: Any, seed: int, workers: int | None, limits: Limits) -> None:
        self.planning = planning
        self.method = method
        self.is_own_method = method in ("recommended", "milp")
        self.seed = seed
        self.limits = limits
        self.active = ActiveSet(planning, workers, resumably)
        self.problem = Problem(self.active.planning(), workers=workers, budget=limits.budget)
        self.problem.on_progress = self._on_progress
        self.allowance = Budget(workers=self.problem.workers)
        self.seconds_left = limits.proof_seconds
        least = _LEAST_OPFS * math.sqrt(max(_LARGE_NETWORK / len(planning.case.buses), 1))
        self.search_opfs = round(limits.effort * max(opfs_in(_SEARCH_SECONDS, planning.case), least))

        self.new: Ints | None = None  # the latest plan that is feasible in the active conditions
        self.closest = self.problem.closest  # genes, in case there is none
        self.start: Ints | None = None  # the genes that the next search starts from
        self.screened: Ints | None = None  # the genes of a plan that has passed the screening of all conditions
        self.proof: Certificate | None = None
        self.phase = ""
        self.is_checked = False
        self.was_late = False  # whether `max_time` has cut a search short
        check_seconds = _CHECK_SECONDS * count_states(planning) * len(planning.case.buses)
        self.last_moment = limits.moment(0.9) - min(check_seconds, limits.seconds / 2)  # to begin the final check
        self.stopped_by = "method"
        self.show: Callable[..., None] = lambda *_: None

    @property
    def interrupted(self) -> bool:
        return self.allowance.stopped

    def best_checked_plan(self, verify: bool) -> CheckResult:
        for attempt in count(1):
            if self.is_own_method and self.active.partial and (attempt == 1 or self.method != "milp"):
                self._find_binding_conditions()
            if not self.interrupted and not (self.was_late and self._is_late()):
                self._optimise(in_full=attempt <= _FULL_SEARCHES)
            if not self._fails_screening():
                found = self._check(verify)
                is_final = found.feasible or self.new is None or self._must_stop()
                if is_final or not self.active.add(found._analysis.surveys):
                    break
                self.screened = None
            self._restart_with_more_conditions()
        self.is_checked = True
        return found

    def prove(self, new: Ints | None, value: float | None, work: float | None = None, **options: Any) -> Certificate:
        self._enter("bounding")
        allowance = self.allowance
        allowance.work = self.limits.proof_work if work is None else work
        begun = time.monotonic()
        end = self.limits.moment(0.97) if self.is_checked else min(self.limits.moment(_MILP_SHARE), self.last_moment)
        allowance.deadline = min(begun + self.seconds_left, end)
        if begun >= end and not self.planning.own_objective:
            allowance.timed_out = True
            return Certificate("limit", new, value, 0.0 if value is None else min(value, 0.0), _NO_TIME)
        planning = self.active.planning(priced=False)
        value = None if new is None else value
        proof = prove(planning, new, value, allowance, suspects=self.problem.critical, **options)
        self.seconds_left = max(self.seconds_left - (time.monotonic() - begun), 0)
        return proof

    def interrupt(self) -> None:
        problem = self.problem
        best = "none" if problem.best is None else f"'{problem.decode(problem.best)}' at {problem.history[-1][1]:.10g}"
        print(f"\ntep: interrupted; the best plan so far is {best}. Checking it; Ctrl-C again leaves.", file=sys.stderr)
        self.allowance.stop()
        if self.phase == "searching":
            raise KeyboardInterrupt

    def _find_binding_conditions(self) -> None:
        """Brief searches, until their plan passes the screening of all conditions."""
        self._search(in_full=False)
        while self._fails_screening():
            self._restart_with_more_conditions()
            self._search(in_full=False)
        if not self._must_stop():
            self.start = self.screened = self.problem.best

    def _optimise(self, in_full: bool) -> None:
        """The method's best plan for the active conditions."""
        if self.method != "milp":
            self._search(in_full)
            return
        # A small DC problem is mostly proved from a brief search.
        tries_short_proof = in_full and len(self.problem.options) <= _FEW_CANDIDATES
        self._search(in_full and not tries_short_proof)
        self.proof = self._prove_short_first() if tries_short_proof else self.prove(self.new, None)
        if self.proof.new is not None:
            self.new = self.proof.new

    def _prove_short_first(self) -> Certificate:
        """If a short proof does not close, the full search comes after all, so that its plan is never the cheaper."""
        first = self.prove(self.new, None, min(self.limits.proof_work, _SHORT_PROOF_WORK), transport=False)
        if first.status != "limit" or self.interrupted or self._is_late():
            return first
        self._search(in_full=True)
        plans = [plan for plan in (first.new, self.new) if plan is not None]
        best = min(plans, key=self.planning.investment, default=None)
        return self.prove(best, None, _SECOND_PROOF_FACTOR * self.limits.proof_work, floor=first.lower_bound)

    def _fails_screening(self) -> bool:
        """Whether the plan fails in further conditions, which are then made active."""
        self._enter("checking")
        if self.new is None or self._must_stop():
            return False
        return not self.active.screen(self.new) and not self._must_stop()

    def _restart_with_more_conditions(self) -> None:
        self.start = None if self.new is None else self.problem.genes(self.new)
        self.problem.watch(self.active.planning())
        self.problem.allow(None)
        if self.screened is not None:  # it may be cheaper than what the repair gives
            self.problem.failures(self.screened)

    def _check(self, verify: bool) -> CheckResult:
        def checked(new: Ints) -> CheckResult:
            deadline = self.limits.moment(0.95)
            return check(self.planning, new, verify, self.problem.workers, self.active.binding, deadline)

        found = checked(self.problem.new_circuits(self.closest) if self.new is None else self.new)
        if self._must_stop() and not found.feasible and self.screened is not None:
            return checked(self.problem.new_circuits(self.screened))
        return found

    def _search(self, in_full: bool) -> None:
        """One search, which sets `new` and `closest`."""
        problem = self.problem
        problem.allow(self._opfs_allowed())
        self._enter("searching")
        closest = None
        try:
            closest = self._run_method(in_full)
        except BudgetSpent:
            self.stopped_by = "budget"
        except KeyboardInterrupt:
            self.allowance.stop()
        finally:
            self.phase = "checking"
        if closest is None:
            closest = problem.closest if self.start is None or problem.closest.any() else self.start
        self.closest = closest
        self.new = None if problem.best is None else problem.new_circuits(problem.best)

    def _opfs_allowed(self) -> int | None:
        if self.limits.budget is not None:
            left = max(self.limits.budget - self.problem.opfs, 0)
            return left // 2 if self.active.partial else left  # further conditions may call for another search
        if self.is_own_method:
            return None
        return min(self.search_opfs, round(self.limits.effort * _MOST_OPFS_FOR_PUBLISHED))

    def _run_method(self, in_full: bool) -> Ints | None:
        """It returns the closest plan, if the method names one."""
        problem, limits = self.problem, self.limits
        if not len(problem.upper):
            problem.allow(None)
            problem.failures(problem.closest)
            return None
        if not self.is_own_method or (self.method != "milp" and limits.budget is not None and not self.active.partial):
            runs = 1 if callable(self.method) else _RESTARTS if limits.budget is None else 100_000
            self.stopped_by = spend(self.method, problem, self.seed, runs, limits.stall_seconds)
            return None
        # Where no plan can be feasible, the search only has to name the closest.
        end = problem.opfs + (0 if plain_obstacle(self.planning) else self.search_opfs)
        start = self.start
        if in_full and start is None and limits.budget is None:
            start = annealed(problem, self.seed, limits.effort, limits.moment(_SEARCH_SHARE / 2))
        patience = round(limits.effort * recommended.PATIENCE) if in_full else _BRIEF_PATIENCE
        closest = recommended.search(problem, self.seed, patience, end, start)
        self.stopped_by = "budget" if problem.effort_spent else "method"
        return closest

    def _on_progress(self) -> None:
        self.show(self._status())
        if self.phase == "searching" and self._is_late():
            self.was_late = True
            self.problem.allow(0)
            self.problem.spent = True
            raise BudgetSpent

    def _is_late(self) -> bool:
        """For a search. One that has no plan yet goes on for as long as it can."""
        has_plan = self.problem.best is not None or self.screened is not None
        end = min(self.limits.moment(_SEARCH_SHARE), self.last_moment) if has_plan else self.last_moment
        return time.monotonic() > end

    def _must_stop(self) -> bool:
        if self.active.partial and time.monotonic() > self.last_moment:
            self.was_late = True
            return True
        return self.interrupted

    def _enter(self, phase: str) -> None:
        self.phase = phase
        self.show(self._status(), True)

    def _status(self) -> str:
        problem, unit = self.problem, self.planning.case.cost_unit
        best = f"best {problem.history[-1][1]:.6g} {unit}".strip() if problem.history else "no plan yet"
        status = f"{self.phase}: {best} after {problem.opfs:,} OPFs"
        if self.active.partial:
            status += f", with {sum(map(len, self.active.binding))} active conditions"
        return status
