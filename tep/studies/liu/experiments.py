"""The runs of the study: the printed plans, the true optima and the swarm, each checked in pandapower."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal, NamedTuple

import numpy as np

from tep.arrays import Floats
from tep.errors import SolverError
from tep.physics.verify import verify_all
from tep.problems.operation import SHORTFALL, UNACCEPTABLE, total
from tep.running.parallel import run_tasks
from tep.search import pso
from tep.studies.common import Parameters, parameter
from tep.studies.liu import exact
from tep.studies.liu.model import SCENARIOS, Reading, genes, printed_plans, text

TIE = 1e-3  # M$: totals this close are equal, at ten times their rounding


@dataclass(frozen=True)
class Settings(Parameters):
    seed: int = parameter(1, low=0)
    trials: int = parameter(30, quick=4, low=1, high=10_000)
    stress: float = parameter(1.8, low=1, high=3)
    curtailment_price: float = parameter(100.0, low=1, high=10_000)
    columns: Literal["r-x", "as-labelled"] = parameter("r-x")
    exhaustive: bool = parameter(True, quick=False)
    other_stresses: tuple[float, ...] = parameter((1.2, 1.4, 1.6, 1.7, 2.0), quick=(1.4,), low=1, high=3)
    other_prices: tuple[float, ...] = parameter((10.0, 30.0, 1000.0), quick=(10.0,), low=1, high=10_000)
    particles: int = parameter(40, low=1, high=10_000)
    stall: int = parameter(15, low=1, high=10_000)
    iterations: int = parameter(200, low=1, high=10_000)

    @property
    def readings(self) -> dict[str, Reading]:
        literal = Reading(1.0, self.curtailment_price, self.columns)
        return {"literal": literal, "stressed": replace(literal, load_factor=self.stress)}


class Outcome(NamedTuple):
    """One plan in one scenario, in M$. The operating costs of a plan that is not acceptable are NaN."""

    plan: str
    investment: float
    generation: float
    curtailment: float
    total: float
    shortfall_mw: float

    @property
    def acceptable(self) -> bool:
        return self.shortfall_mw == 0

    def numbers(self) -> dict[str, Any]:
        costs = {"total": self.total} if self.acceptable else {}
        return {"investment": self.investment, "acceptable": self.acceptable, **costs}


@dataclass(frozen=True)
class Result:
    """One scenario under one reading."""

    scores: Floats  # of the plans that were enumerated, cheapest investment first
    optimum: Outcome
    printed: Outcome
    swarm: Outcome  # the best of all trials
    flights: list[pso.Flight]

    @property
    def hits(self) -> int:
        """The trials that end on the optimum."""
        return sum(flight.scores[-1] <= min(self.scores.min() + TIE, UNACCEPTABLE) for flight in self.flights)


@dataclass(frozen=True)
class Study:
    settings: Settings
    results: dict[tuple[str, int], Result]  # by the reading's name and the scenario
    variants: dict[tuple[Reading, int], Outcome]  # optima under other assumptions


def run(settings: Settings) -> Study:
    results = {}
    for name, reading in settings.readings.items():
        if settings.exhaustive:
            scores = list(exact.scores_of_all(reading, f"all plans, {name}"))
        else:
            scores = run_tasks(partial(_scores, reading), SCENARIOS, label=f"optima, {name}")
        swarms = run_tasks(partial(_flights, settings, reading), SCENARIOS, label=f"swarms, {name}")
        for scenario, found, flights in zip(SCENARIOS, scores, swarms, strict=True):
            best = min(flights, key=lambda flight: (flight.scores[-1], flight.plan))
            plans = _best(found), printed_plans()[scenario], text(np.array(best.plan))
            optimum, printed, swarm = outcomes(reading, scenario, *plans)
            results[name, scenario] = Result(found, optimum, printed, swarm, flights)

    stressed = settings.readings["stressed"]
    relabelled = replace(stressed, columns="as-labelled" if settings.columns == "r-x" else "r-x")
    others = [*(replace(stressed, load_factor=factor) for factor in settings.other_stresses), relabelled]
    cases = [(reading, scenario) for reading in others for scenario in SCENARIOS]
    cases += [(replace(stressed, curtailment_price=price), 3) for price in settings.other_prices]
    optima = zip(cases, run_tasks(_optimum, cases, label="other assumptions"), strict=True)
    return Study(settings, results, {case: outcomes(*case, plan)[0] for case, plan in optima})


def outcomes(reading: Reading, scenario: int, *plans: str, verify: bool = True) -> list[Outcome]:
    """Raises SolverError unless pandapower confirms the operating point of each acceptable plan."""
    problem, rows = reading.problem(scenario), np.array([genes(plan) for plan in plans])
    terms = problem.terms(rows)
    acceptable = terms[:, SHORTFALL] == 0
    if verify:
        batch, checked = problem.dispatch(rows), np.flatnonzero(acceptable).tolist()
        points = [batch.point(row) for row in checked]
        for row, findings in zip(checked, verify_all(problem.case, points), strict=True):
            if findings:
                raise SolverError(f"scenario {scenario}, plan '{plans[row]}': {findings[0]}.")
    costs = np.where(acceptable[:, None], np.c_[terms[:, 1:SHORTFALL], total(terms)], np.nan)
    table = np.c_[terms[:, 0], costs, terms[:, SHORTFALL]].tolist()
    return [Outcome(plan, *row) for plan, row in zip(plans, table, strict=True)]


def reevaluate(settings: Settings, problem: str, plan: str) -> dict[str, Any]:
    """`problem` is a reading and a scenario, such as `stressed-2`."""
    name, scenario = problem.split("-")
    return outcomes(settings.readings[name], int(scenario), plan, verify=False)[0].numbers()


def _flights(settings: Settings, reading: Reading, scenario: int) -> list[pso.Flight]:
    problem = reading.problem(scenario)
    rules = pso.Rules(settings.particles, stall=settings.stall, iterations=settings.iterations)
    return [pso.fly(problem, settings.seed + trial, rules) for trial in range(settings.trials)]


def _scores(reading: Reading, scenario: int) -> Floats:
    return exact.scores_until_proven(reading.problem(scenario))


def _optimum(case: tuple[Reading, int]) -> str:
    return _best(_scores(*case))


def _best(scores: Floats) -> str:
    return text(exact.all_plans()[scores.argmin()])
