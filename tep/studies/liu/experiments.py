"""The runs of the study: the published plans, the true optima and the swarm, each checked in pandapower."""

import math
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from tep.arrays import Floats
from tep.engine.physics.verify import verify_all
from tep.engine.tasks.parallel import run_tasks
from tep.errors import InputError, SolverError
from tep.models.problem import Problem
from tep.operators.liu import PsoResult
from tep.studies.common import same
from tep.studies.liu import exact
from tep.studies.liu.costs import costs
from tep.studies.liu.model import Model, Recipe, Scenario, Search, default_model, default_recipe, printed_plans
from tep.studies.liu.settings import READINGS, SCENARIOS, Settings, candidate_labels

TIE = 1e-3  # M$: totals this close are equal, at ten times their rounding
MOST_PRINTED = 100.0  # M$: the largest investment of Table 3
_MOST_CANDIDATES = 20  # a million plans to enumerate
_SIZES = ("seed", "trials", "exhaustive", "other_stresses", "other_prices", "other_readings")
_SWARM = ("particles", "stall", "iterations", "inertia", "cognitive", "social")


class Outcome(NamedTuple):
    """One plan in one scenario, in M$. What follows from operating a plan that is not feasible is NaN."""

    plan: str
    investment: float
    operation: float
    curtailment: float
    total: float
    new_line_mw: float
    shortfall_mw: float

    @property
    def acceptable(self) -> bool:
        return self.shortfall_mw == 0

    def numbers(self) -> dict[str, Any]:
        costs = {"total": self.total} if self.acceptable else {}
        return {"investment": self.investment, "acceptable": self.acceptable, **costs}


class Capacity(NamedTuple):
    """What the network carries without curtailment, with no new line and with one scenario's published plan."""

    empty: exact.Carried
    printed: exact.Carried
    rival: exact.Carried  # the cheapest plan that carries as much as the published one


class Result(NamedTuple):
    """One scenario at one load."""

    runs: list[PsoResult]
    optimum: Outcome
    printed: Outcome
    swarm: Outcome  # the best of all runs
    trimmed: Outcome  # the best choice among the published plan's own lines

    @property
    def hits(self) -> int:
        """The runs that end on the optimum."""
        return sum(run.scores[-1] <= self.optimum.total + TIE for run in self.runs)

    @property
    def median_iterations(self) -> float:
        return float(np.median([len(run.scores) - 1 for run in self.runs]))


class Study:
    """The experiments on one model and one recipe. Each is run when it is first asked for, and then kept.

    A `reading` is `literal`, at the published load, or `stressed`, at `stress` times that.
    """

    def __init__(self, settings: Settings, model: Model = default_model, recipe: Recipe = default_recipe) -> None:
        self.settings = settings
        self.model = model
        self.recipe = recipe
        self._results: dict[str, list[Result]] = {}
        self._enumerations: dict[str, list[Floats]] = {}

    @cached_property
    def edited(self) -> list[str]:
        """The parts that are not the default ones. With any, the run is a what-if."""
        same_recipe = same(self.recipe(self.settings), default_recipe(self.settings))
        unchanged = {"the model": self._has_default_model, "the algorithm": same_recipe}
        return [part for part in unchanged if not unchanged[part]]

    def scenario(self, reading: str, number: int, **changes: Any) -> Scenario:
        """It holds only the parameters that decide its problem, so that its checkpoints outlive a change of others."""
        settings = replace(self.settings, **changes)
        unused = [*_SIZES, *_SWARM]
        if self._has_default_model:
            unused += ["stress"]
            unused += [] if number == 3 else ["curtailment_price"]
            unused += [] if settings.operation == "equation-3" else ["flow_price", "line_price"]
        inputs = Settings(**{name: value for name, value in settings.as_data().items() if name not in unused})
        return Scenario(number, {"literal": 1.0, "stressed": settings.stress}[reading], inputs, self.model)

    def scenarios(self, reading: str, **changes: Any) -> list[Scenario]:
        return [self.scenario(reading, number, **changes) for number in SCENARIOS]

    @cached_property
    def published(self) -> list[Outcome]:
        """The plans of Table 2, each in its own scenario at the stressed load."""
        return [outcomes(one, printed_plans()[one.number], verify=False)[0] for one in self.scenarios("stressed")]

    def result(self, reading: str, number: int) -> Result:
        if reading not in self._results:
            self._results[reading] = self._solve(reading)
        return self._results[reading][SCENARIOS.index(number)]

    @property
    def results(self) -> dict[tuple[str, int], Result]:
        return {(reading, number): self.result(reading, number) for reading in READINGS for number in SCENARIOS}

    def enumerated(self, reading: str, number: int) -> Floats:
        """All plans if the run is `exhaustive`, and otherwise those whose investment is within the best total."""
        if reading not in self._enumerations:
            scenarios = self.scenarios(reading)
            if self.settings.exhaustive:
                rows = np.arange(2 ** len(scenarios[0].problem().upper))
                self._enumerations[reading] = exact.in_full(scenarios, rows, nested=self._has_default_model)
            else:
                self._enumerations[reading] = run_tasks(exact.until_proven, scenarios, label=f"plans, {reading}")
        return self._enumerations[reading][SCENARIOS.index(number)]

    @cached_property
    def by_equation_3(self) -> list[list[Outcome]]:
        """Per scenario at the stressed load, the optimum and the published plan with operation as in equation 3."""
        return run_tasks(_variant, self.scenarios("stressed", operation="equation-3"), label="equation 3")

    @cached_property
    def variants(self) -> dict[Scenario, list[Outcome]]:
        """The optimum and the published plan at other loads and prices, and with the other use of Table 1's columns."""
        others = [one for stress in self.settings.other_stresses for one in self.scenarios("stressed", stress=stress)]
        others += self.scenarios("stressed", columns=self._other_columns)
        others += [self.scenario("stressed", 3, curtailment_price=price) for price in self.settings.other_prices]
        return dict(zip(others, run_tasks(_variant, others, label="other assumptions"), strict=True))

    @cached_property
    def capacities(self) -> list[tuple[Scenario, Capacity]]:
        """For the published plan of each scenario."""
        return _capacities(self.scenarios("literal", operation="generation"))

    @cached_property
    def other_capacities(self) -> list[tuple[Scenario, Capacity]]:
        """The same with the other use of Table 1's columns, and under N-1."""
        if not self.settings.other_readings:
            return []
        relabelled = self.scenarios("literal", operation="generation", columns=self._other_columns)
        secure = [replace(one, n_minus_1=True) for one in self.scenarios("literal", operation="generation")]
        return _capacities(relabelled + secure)

    def capacity(self, number: int) -> Capacity:
        return self.capacities[SCENARIOS.index(number)][1]

    @cached_property
    def frontiers(self) -> list[list[exact.Carried]]:
        """The most load for each investment, with the dispatch fixed and with it free."""
        fixed_and_free = self.scenarios("literal", operation="generation")[:2]
        return run_tasks(partial(exact.frontier, most=MOST_PRINTED), fixed_and_free, label="load against investment")

    @property
    def _other_columns(self) -> str:
        return "as-labelled" if self.settings.columns == "r-x" else "r-x"

    @cached_property
    def _has_default_model(self) -> bool:
        """Raises InputError for a model that the study cannot use."""
        stress = self.settings.stress
        appendix = replace(self.settings, operation="equation-3")
        unchanged = True
        for number in SCENARIOS:
            for settings, load in ((self.settings, 1.0), (self.settings, stress), (appendix, stress)):
                problem = _checked(self.model(settings, number, load))
                unchanged &= self.model is default_model or same(problem, default_model(settings, number, load))
        return unchanged

    def _solve(self, reading: str) -> list[Result]:
        scenarios = self.scenarios(reading)
        if self.settings.exhaustive:
            enumerations = [self.enumerated(reading, number) for number in SCENARIOS]
        else:
            prove = partial(exact.until_proven, count_operation=True)
            enumerations = run_tasks(prove, scenarios, label=f"optima, {reading}")
        seeds = range(self.settings.seed, self.settings.seed + self.settings.trials)
        swarms = run_tasks(partial(_runs, self.recipe(self.settings), seeds), scenarios, label=f"swarms, {reading}")
        results = []
        for scenario, enumerated, runs in zip(scenarios, enumerations, swarms, strict=True):
            problem = scenario.problem()
            published = printed_plans()[scenario.number]
            best_run = min(runs, key=lambda run: (run.scores[-1], run.plan))
            plans = (
                _optimum(problem, enumerated),
                published,
                problem.decode(best_run.plan),
                _trimmed(problem, published),
            )
            results.append(Result(runs, *outcomes(scenario, *plans)))
        return results


def run(settings: Settings) -> Study:
    """The study of the default model and recipe."""
    return Study(settings)


def outcomes(scenario: Scenario, *plans: str, verify: bool = True) -> list[Outcome]:
    """Raises SolverError unless pandapower confirms the operating point of each feasible plan."""
    problem = scenario.problem()
    found = costs(problem, plans)
    if verify:
        at_least_cost = Problem(problem, objective="total")  # the dispatch that an objective function is given too
        batch = at_least_cost.dispatch(np.array([problem.encode(plan) for plan in plans]))
        points = {plans[row]: batch.point(row) for row in np.flatnonzero(found.shortfall_mw == 0).tolist()}
        for plan, findings in zip(points, verify_all(batch.case, list(points.values())), strict=True):
            if findings:
                raise SolverError(f"scenario {scenario.number}, plan '{plan}': {findings[0]}.")
    return [Outcome(plan, *row) for plan, row in zip(plans, np.column_stack(found).tolist(), strict=True)]


def reevaluate(settings: Settings, problem: str, plan: str) -> dict[str, Any]:
    """`problem` is a reading and a scenario, such as `stressed-2`."""
    reading, number = problem.split("-")
    return outcomes(Study(settings).scenario(reading, int(number)), plan, verify=False)[0].numbers()


def _checked(problem: Problem) -> Problem:
    if not isinstance(problem, Problem) or problem.planning.stages != 1:
        raise InputError("model: expected a tep.Problem of one stage.")
    if problem.planning.objective != "total" and problem.planning.own_objective is None:
        raise InputError("model: expected the objective total, or a function that adds costs to the investment.")
    if (problem.upper > 1).any() or len(problem.upper) > _MOST_CANDIDATES:
        raise InputError(f"model: to try every plan, expected up to {_MOST_CANDIDATES} candidates with max_new 1.")
    labels = {problem.planning.case.corridors.labels[row] for row in problem.options}
    for label in candidate_labels():
        if label not in labels:
            raise InputError(
                f"model: line {label} of Table 1 must stay a candidate; a high cost keeps it out of plans."
            )
    return problem


def _runs(search: Search, seeds: range, scenario: Scenario) -> list[PsoResult]:
    """A recipe that keeps no `scores` by iteration, such as `dcga`, has its final score alone."""
    problem = scenario.problem()
    runs = []
    for seed in seeds:
        found = search(problem, seed)
        scores = getattr(found, "scores", None) or problem.score([found.plan])
        runs.append(PsoResult(tuple(map(int, found.plan)), tuple(map(float, scores))))
    return runs


def _optimum(problem: Problem, enumerated: Floats) -> str:
    plans, _ = exact.all_plans(problem)
    return problem.decode(plans[enumerated[:, exact.SCORE].argmin()])


def _variant(scenario: Scenario) -> list[Outcome]:
    optimum = _optimum(scenario.problem(), exact.until_proven(scenario, count_operation=True))
    return outcomes(scenario, optimum, printed_plans()[scenario.number])


def _trimmed(problem: Problem, plan: str) -> str:
    plans, _ = exact.all_plans(problem)
    subsets = plans[(plans <= problem.encode(plan)).all(axis=1)]
    return problem.decode(subsets[problem.score(subsets).argmin()])


def _capacities(scenarios: list[Scenario]) -> list[tuple[Scenario, Capacity]]:
    return list(zip(scenarios, run_tasks(_capacity, scenarios, label="load carried"), strict=True))


def _capacity(scenario: Scenario) -> Capacity:
    """Scenario 3's plan is taken in scenario 2. So is scenario 1's under N-1, as a contingency needs redispatch."""
    plan = printed_plans()[scenario.number]
    if scenario.n_minus_1 or scenario.number == 3:
        scenario = replace(scenario, number=2)
    published = exact.carried(scenario, plan)
    rival = None
    if not math.isnan(published.load_factor):
        rival = exact.cheapest(replace(scenario, load_factor=published.load_factor), most=published.investment)
    return Capacity(exact.carried(scenario, ""), published, rival or published)
