"""The public functions. Wherever they take a case, they also take whatever `load_case` does."""

import os
import time
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import wraps
from typing import TYPE_CHECKING, Any, Literal

from tep.errors import InputError, brief_interrupt, refuse_unknown, warn, whole_number
from tep.models.adequacy import Adequacy
from tep.models.planning import Planning
from tep.models.problem import Problem, planning_of
from tep.network.builtin import NAMES
from tep.network.plan import parse_plan
from tep.network.projects import once_built
from tep.planner.arguments import make_planning
from tep.planner.commands import checking, dispatching
from tep.planner.commands import pareto as fronts
from tep.planner.commands.results import CheckResult, OpfResult, SolveResult
from tep.planner.formats.load import load_case
from tep.studies import benchmarks

if TYPE_CHECKING:
    from pandas import DataFrame

    from tep.planner.commands.race import Race

__all__ = ["benchmark", "check", "load_case", "opf", "pareto", "race", "save_case", "solve"]


@brief_interrupt()
def opf(
    case: Any,
    plan: str = "",
    *,
    model: Literal["ac", "dc"] = "ac",
    candidates: Any = None,
    max_new: int | None = None,
    encoding: str | None = None,
    **rules: Any,
) -> OpfResult:
    """The cheapest dispatch once the plan is built. Load is shed only where it cannot be served.

    `model` is `ac` or `dc`. `case`, `candidates`, `max_new` and `encoding` are as in `load_case`. A `plan` lists the
    new circuits by corridor: `2-6x2 3-5` is two between buses 2 and 6, and one between buses 3 and 5.

    `rules` are those of `Problem` on contingencies: `n_minus_1`, `unit_outages`, `outages`, `islanding`, `outage_band`,
    `emergency_rating`, `redispatch` and `balancing`. With them the dispatch is the cheapest secure one, and the status
    is `infeasible` if none is found.

    >>> result = tep.opf("garver6-dc", "3-5 4-6x3", model="dc")
    >>> result.status, round(result.shed_mw)
    ('optimal', 0)
    """
    refuse_unknown(rules, dispatching.CONTINGENCY_RULES, "argument")
    planning = _timeless(case, plan, model=model, candidates=candidates, max_new=max_new, encoding=encoding, **rules)
    case = planning.case
    has_contingencies = bool(rules) and len(planning.contingency_table.possible) > 0
    result = dispatching.cheapest_dispatch(planning, parse_plan(case, plan), has_contingencies)
    for note in result.notes[len(case.notes) :]:
        warn(note)
    return result


@brief_interrupt()
def check(case: Any, plan: str = "", *, verify: bool = True, workers: int | None = None, **rules: Any) -> CheckResult:
    """Whether the plan serves all load within all limits, in every stage and, under N-1, in every contingency.

    `case` may also be a `Problem` or the name of a benchmark, and `rules` are those of `Problem`. With `verify`, a
    feasible plan is confirmed by a pandapower power flow in every state.

    `plan` is text such as `2-6x2 3-5`, with `;` between stages. `workers` is the number of cores to use.

    >>> tep.check("garver6-dc", "3-5 4-6x3", model="dc", verify=False).feasible
    True
    >>> tep.check("garver6-dc", "3-5 4-6x3", model="dc", n_minus_1=True).feasible
    False
    """
    planning, workers = (
        _stated(case, _builds(plan), rules),
        None if workers is None else whole_number("workers", workers, 1),
    )
    return checking.check(planning, planning.parse(plan), verify, workers)


@brief_interrupt()
def solve(
    case: Any,
    *,
    method: Any = None,
    seed: int = 1,
    budget: int | None = None,
    workers: int | None = None,
    effort: float = 1.0,
    time_limit: float | Literal["auto"] | None = "auto",
    stall_limit: float = 60.0,
    verify: bool = True,
    max_time: float | None = None,
    **rules: Any,
) -> SolveResult:
    """The best plan found that `check` accepts under the same arguments, and a lower bound on the cost of any plan.

    Ctrl-C ends the run early, with the best plan so far as its result.

    ===========  ===========================================================================================
    method       a name, by default `recommended` for AC and `milp` for DC, or a function of (problem, seed)
    seed         the same seed gives the same plan, whatever the number of `workers`
    budget       optimal power flows for the search; by default it depends on the size of the network
    effort       a factor on the default length of the search and of the bound; the result is still repeatable
    max_time     seconds for the whole run, after which it returns the best checked plan and the bound so far
    time_limit   seconds to give the MILP or the bound, which by default stop on counts; None runs the MILP to its end
    stall_limit  seconds that a function may go without evaluating a plan
    ===========  ===========================================================================================

    `case` and `verify` are as in `check`. `rules` are the planning criteria, such as `n_minus_1`, `growth` and
    `objective`. They are all listed under `tep.Problem`.

    >>> best = tep.solve("garver6-dc", model="dc", verify=False)
    >>> print(best.plan, best.investment)
    3-5 4-6x3 110.0
    """
    start = time.monotonic()
    from tep.planner.commands import solving

    if isinstance(case, Problem):
        budget, workers = case.budget if budget is None else budget, case.workers if workers is None else workers
    limits: dict[str, Any] = {"budget": budget, "effort": effort, "time_limit": time_limit, "stall_limit": stall_limit}
    planning = _stated(case, True, rules)
    return solving.solve(
        planning, method=method, seed=seed, workers=workers, verify=verify, max_time=max_time, start=start, **limits
    )


def save_case(case: Any, path: str | os.PathLike[str], plan: str = "") -> None:
    """Write the network with the plan built: pandapower .json, MATPOWER .m, .xlsx, or a folder of CSV tables.

    `case` is as in `load_case`, and the suffix of `path` chooses the format. Without a `plan` nothing is built.

    `case` may also be a result of `opf`, `check` or `solve`. The file then has its plan, the load of its last stage's
    deciding condition, and its dispatch: under limited redispatch, the secure one.

    >>> tep.save_case("garver6", "expanded.m", "3-5 4-6x3")
    >>> len(tep.load_case("expanded.m").buses)
    6
    """
    if isinstance(case, OpfResult | CheckResult):
        if plan:
            raise InputError("plan: a result brings its own plan, so give none with it.")
        return dispatching.save_result(case, path)
    from tep.planner.formats import save

    case = _timeless(case, plan).case
    save.save_case(replace(case, corridors=once_built(case.corridors, parse_plan(case, plan))), path)


@wraps(fronts.pareto)
def pareto(problem: Any, **options: Any) -> "DataFrame":
    return fronts.pareto(_named(problem), **options)


def benchmark(name: str, *, workers: int | None = None, budget: int | None = None) -> benchmarks.Benchmark:
    """A problem of the scorecard, such as `ieee24-n1`: a `Problem` with `best_plan`, `best_cost` and `lower_bound`.

    A wrong `name` gives an error that lists the right ones. `workers` and `budget` are as in `Problem`.

    >>> problem = tep.benchmark("garver-dc")
    >>> problem.evaluate(problem.best_plan)["feasible"].item()
    True
    """
    return benchmarks.Benchmark(name, workers=workers, budget=budget)


@brief_interrupt()
def race(
    problems: Any,
    methods: Any = None,
    *,
    seeds: int | Iterable[int] = 20,
    budget: int = 20_000,
    workers: int | None = None,
    scheduler: str | None = None,
    stall_limit: float = 60.0,
    reference: tuple[float, float] | None = None,
) -> "Race":
    """Run every method on every problem from every seed, on all cores, and return the `table`, `figure` and `runs`.

    A method that ends early starts again from a new seed until its budget is spent. Finished runs are checkpointed.
    Runs are ranked by cost, on `Adequacy` by years, and under the objective `emissions` by the hypervolume of their
    front. `compare(first, second)` on the result tests any two methods against each other.

    ===========  ===========================================================================================
    problems     `Problem`s, `Adequacy`s or the names of benchmarks, as a list or by label
    methods      names or functions of (problem, seed), as a list or by label; by default all built-in ones
    seeds        how many, from 1, or the seeds themselves
    budget       optimal power flows per run
    scheduler    the address of a Dask scheduler to run on
    reference    the investment and emissions up to which a hypervolume is taken; by default beyond all fronts
    stall_limit  seconds that a function may go without evaluating a plan
    ===========  ===========================================================================================

    `workers` is the number of cores to use, and never changes a result.

    >>> problem = tep.Problem("garver6-dc", model="dc")
    >>> result = tep.race({"Garver": problem}, ["dcga", "pso"], seeds=2, budget=100, workers=1)
    >>> len(result.runs)
    4
    """
    from tep.planner.commands import race as racing

    budget = whole_number("budget", budget, 1)
    given = list(problems.values()) if isinstance(problems, Mapping) else problems
    given = given if isinstance(given, list | tuple) else [given]
    if not given:
        raise InputError("problems: there are none to race on.")
    given = [benchmark(one) if isinstance(one, str) and one in benchmarks.CATALOGUE else one for one in given]
    given = [one if isinstance(one, Problem | Adequacy) else Problem(one) for one in given]
    titles = [one.name if isinstance(one, Problem) else one.case.name for one in given]
    names = map(str, problems) if isinstance(problems, Mapping) else racing.distinct(titles)
    entered = {}
    for name, one in zip(names, given, strict=True):
        entered[name] = racing.RaceProblem(planning_of(one), budget, reference=racing.checked_reference(reference))
        if isinstance(one, benchmarks.Benchmark):
            entered[name] = entered[name]._replace(best_known=one.best_cost, lower_bound=one.lower_bound)
    return racing.race(entered, methods, seeds, workers, scheduler, stall_limit)


def _builds(plan: Any) -> bool:
    if not isinstance(plan, str):
        raise InputError(
            f"plan: expected text such as '2-6x2 3-5', not {type(plan).__name__}; Problem.decode gives it."
        )
    return bool(plan)


def _timeless(case: Any, plan: str, **rules: Any) -> Planning:
    """For a function that knows no stages, and so no schedule."""
    return make_planning(case, _builds(plan), False, **rules)


def _stated(case: Any, building: bool, rules: dict[str, Any]) -> Planning:
    if isinstance(case, Problem):  # one that `solve` handed to a method may have only the binding conditions
        return make_planning(replace(planning_of(case), watched=None), building, **rules)
    return make_planning(_named(case), building, **rules)


def _named(case: Any) -> Any:
    """A built-in case or a file comes before a benchmark of its name."""
    if isinstance(case, str) and case in benchmarks.CATALOGUE and case not in NAMES and not os.path.exists(case):
        return benchmarks.planning(case)
    return case
