"""The experiments: a race of methods, the recommended search on Das's problems, and what can be proved."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from tep.engine.bounds.bound import bound_ac
from tep.engine.bounds.disjunctive import solve_dc
from tep.engine.evaluation.shared_cache import pooled
from tep.engine.search import recommended
from tep.engine.tasks.parallel import run_tasks
from tep.errors import SolverError
from tep.models.problem import Problem
from tep.network.plan import format_plan
from tep.planner.commands.race import Race, RaceProblem, Run, race
from tep.planner.commands.solving import solve
from tep.studies.benchmarks import CATALOGUE, planning
from tep.studies.common import Parameters, parameter
from tep.studies.comparison.audit import Audit, audit
from tep.studies.comparison.redispatch import Point, curves, named
from tep.studies.das.problems import printed_plans

# Optimal power flows per run.
RACE_BUDGETS = {"garver": 2_000, "ieee24-dc": 3_000, "ieee24": 3_000, "ieee24-n1": 20_000, "das-garver-n1": 10_000}
DAS_BUDGETS = {"das-garver": 3_000, "das-garver-n1": 10_000, "das-ieee24-n1": 60_000, "das-ieee118-n1": 8_000}
VARIANT_BUDGETS = {"garver-banks": 10_000, "ieee24-upgrades": 10_000, "garver-n1-no-redispatch": 2_000}
REDISPATCH_BUDGETS = {"garver-n1": 2_000, "ieee24-n1": 8_000}  # under a limit, the search may do five times as many
CLASSIC_DC = tuple(name for name in CATALOGUE if "-dc" in name)
STATIC_AC = ("garver", "garver-sources", "garver-n1", "ieee24", "ieee24-n1")
TOTAL_COST = ("liu-1", "liu-2", "liu-3")


@dataclass(frozen=True)
class Settings(Parameters):
    seed: int = parameter(1, low=0)
    seeds: int = parameter(20, quick=2, low=1, high=10_000)
    budget_scale: float = parameter(1.0, quick=0.25, low=0.05, high=1000)
    race: tuple[str, ...] = parameter(tuple(RACE_BUDGETS), quick=("garver", "ieee24"), choices=tuple(RACE_BUDGETS))
    das: tuple[str, ...] = parameter(tuple(DAS_BUDGETS), quick=("das-garver",), choices=tuple(DAS_BUDGETS))
    dc: tuple[str, ...] = parameter(CLASSIC_DC, quick=CLASSIC_DC[:2], choices=CLASSIC_DC)
    ac: tuple[str, ...] = parameter(STATIC_AC, quick=("garver", "ieee24"), choices=STATIC_AC)
    total: tuple[str, ...] = parameter(TOTAL_COST, quick=TOTAL_COST[2:], choices=TOTAL_COST)
    variants: tuple[str, ...] = parameter(
        tuple(VARIANT_BUDGETS), quick=("garver-banks", "garver-n1-no-redispatch"), choices=tuple(VARIANT_BUDGETS)
    )
    redispatch: tuple[str, ...] = parameter(
        tuple(REDISPATCH_BUDGETS), quick=("garver-n1",), choices=tuple(REDISPATCH_BUDGETS)
    )
    shares: tuple[float, ...] = parameter((0.0, 0.01, 0.02, 0.05, 0.1, 0.2), quick=(0.0, 0.01, 0.05), low=0, high=1)
    bound_effort: float = parameter(80.0, quick=1.0, low=0.1, high=100_000)
    front_pairs: int = parameter(96, quick=4, low=0, high=10_000)

    def budget(self, opfs: int) -> int:
        return round(opfs * self.budget_scale)


class Best(NamedTuple):
    """The best plan that any run found for a problem, and a cost that no plan can beat."""

    plan: str
    audit: Audit
    lower_bound: float
    cost: float  # its investment, or its total where that is the objective

    @property
    def gap(self) -> float:
        return max(1 - self.lower_bound / self.cost, 0)


class Checked(NamedTuple):
    problem: str
    label: str
    plan: str
    audit: Audit


@dataclass(frozen=True)
class Study:
    settings: Settings
    race: Race
    das: list[Run]
    best: dict[str, Best]
    printed: list[Checked]  # Das's plans under the assumptions of our search
    dc_in_ac: list[Checked]
    redispatch: dict[str, list[Point]]


def run(settings: Settings) -> Study:
    seeds = range(settings.seed, settings.seed + settings.seeds)
    problems = {name: RaceProblem(planning(name), settings.budget(RACE_BUDGETS[name])) for name in settings.race}
    raced = race(problems, seeds=seeds)._runs
    on_das = [(name, seed, settings.budget(DAS_BUDGETS[name])) for name in settings.das for seed in seeds]
    das = run_tasks(_recommended, on_das, label="Das's problems")
    on_variants = [(name, settings.seed, settings.budget(VARIANT_BUDGETS[name])) for name in settings.variants]
    variants = run_tasks(_recommended, on_variants, label="banks, upgrades and no redispatch")

    chosen = {*settings.race, *settings.das, *settings.dc, *settings.ac, *settings.variants}
    names = [name for name in CATALOGUE if name in chosen]
    runs = sorted((*raced, *das, *variants), key=lambda run: run.cost)
    found = {name: next((run.plan for run in runs if run.problem == name), None) for name in names}
    # The slowest come first. An exact optimum depends on no run.
    jobs = [
        (name, None, 0.0) if planning(name).model == "dc" else (name, found[name], settings.bound_effort)
        for name in reversed(names)
    ]
    best = dict(zip(names, reversed(run_tasks(_prove, jobs, label="bounds")), strict=True))
    best |= zip(settings.total, run_tasks(_least_total, settings.total, label="total costs"), strict=True)
    problems = {
        name: problem._replace(best_known=best[name].cost, lower_bound=best[name].lower_bound)
        for name, problem in problems.items()
    }
    plans = [(f"das-{row.problem}", row.planning, row.plan) for row in printed_plans()]
    printed = run_tasks(_check, [plan for plan in plans if plan[0] in settings.das], label="published plans")
    dc_in_ac = run_tasks(_dc_in_ac, settings.ac, label="DC plans")
    efforts = {name: settings.budget(REDISPATCH_BUDGETS[name]) for name in settings.redispatch}
    redispatch = curves(efforts, settings.shares, settings.seed, {name: best[name].plan for name in best})
    return Study(settings, Race(problems, raced), das, best, printed, dc_in_ac, redispatch)


def reevaluate(settings: Settings, problem: str, plan: str) -> dict[str, Any]:
    stated = named(problem)
    return numbers(audit(stated, stated.parse(plan), verify=False))


def numbers(found: Audit) -> dict[str, Any]:
    return {"investment": found.investment, "feasible": found.feasible, "shed_mw": round(found.shed_mw, 1)}


def _recommended(entry: tuple[str, int, int]) -> Run:
    name, seed, effort = entry
    with pooled():
        problem = Problem(planning(name))
        recommended.search(problem, seed, effort=effort)
    plan = None if problem.best is None else problem.decode(problem.best)
    return Run(name, "recommended", seed, problem.opfs, problem.history, plan, "budget")


def _prove(entry: tuple[str, str | None, float]) -> Best:
    name, plan, effort = entry
    problem = planning(name)
    if problem.model == "dc":
        proof = solve_dc(problem)
        new = proof.new
    else:
        search = Problem(problem)
        new = search.new_circuits(recommended.search(search, 1)) if plan is None else problem.parse(plan)
        proof = bound_ac(problem, incumbent=new, effort=effort)
    if new is None:
        raise SolverError(f"{name}: {proof.statement}")
    return Best(format_plan(problem.case, new), audit(problem, new), proof.lower_bound, problem.investment(new))


def _least_total(name: str) -> Best:
    found = solve(planning(name), time_limit=None)
    if found.total is None:
        raise SolverError(f"{name}: {found.statement}")
    return Best(found.plan, Audit.of(found._analysis), found.lower_bound, found.total)


def _check(entry: tuple[str, str, str]) -> Checked:
    name, _, plan = entry
    return Checked(*entry, audit(planning(name), planning(name).parse(plan)))


def _dc_in_ac(name: str) -> Checked:
    proof = solve_dc(replace(planning(name), model="dc", l_index_limit=None))
    if proof.new is None:
        raise SolverError(f"{name}: {proof.statement}")
    return _check((name, "DC optimum", format_plan(planning(name).case, proof.new)))
