"""Four ways to plan one network, each then judged in every hour of the year in AC."""

from dataclasses import dataclass, replace
from functools import cache
from typing import Any, NamedTuple

import pandas as pd

from tep.engine.evaluation.violations import worst_first
from tep.engine.tasks.parallel import run_tasks
from tep.errors import collected_notes
from tep.models.planning import Planning
from tep.planner.arguments import make_planning
from tep.planner.commands.checking import check
from tep.planner.commands.solving import solve
from tep.studies.common import Parameters, parameter
from tep.studies.weather.system import HOURS, with_candidates, year

AIMS = {
    "nothing": "nothing built",
    "peak": "for the peak hour",
    "dc": "for the year, in DC",
    "year": "for the year",
    "total": "for the year, at least total cost",
}


class Scenario(NamedTuple):
    growth: float
    renewables: float
    n_minus_1: bool
    every: int
    price_per_km: float
    copies: int


@dataclass(frozen=True)
class Settings(Parameters):
    seed: int = parameter(1, low=0)
    growth: float = parameter(1.5, low=0.5, high=3)
    renewables: float = parameter(1.5, low=0, high=10)
    n_minus_1: bool = parameter(False)
    every: int = parameter(1, quick=97, low=1, high=1000)
    price_per_km: float = parameter(1.0, low=0, high=100)
    copies: int = parameter(2, quick=1, low=1, high=10)
    annuity: float = parameter(12.46, low=0.1, high=100)
    budget: int = parameter(100_000, quick=3000, low=1000, high=10**8)

    @property
    def scenario(self) -> Scenario:
        return Scenario(*(getattr(self, name) for name in Scenario._fields))


class Outcome(NamedTuple):
    """A plan, and how it fares over the year in AC. The tables are columns by name."""

    plan: str
    investment: float
    lower_bound: float  # on what it was made to minimise, for the states that it was made for
    meets_its_aim: bool  # whether it is feasible in those states
    feasible: bool
    verified: bool
    notes: tuple[str, ...]
    binding: list[int]
    worst: str  # its worst violation, with the causes
    tables: dict[str, Any]

    def table(self, name: str) -> pd.DataFrame:
        return pd.DataFrame(self.tables[name])


@dataclass(frozen=True)
class Study:
    settings: Settings
    outcomes: dict[str, Outcome]


@cache
def problem(scenario: Scenario) -> Planning:
    """Under N-1 the long-term emergency ratings hold, and the loss of a radial line is accepted."""
    table = year(scenario.renewables)[:: scenario.every]
    rules: Any = {"n_minus_1": True, "islanding": "skip", "emergency_rating": "b"} if scenario.n_minus_1 else {}
    with collected_notes():
        case = with_candidates(scenario.price_per_km, scenario.copies)
        return make_planning(case, conditions=table.assign(hours=HOURS / len(table)), growth=scenario.growth, **rules)


def run(settings: Settings) -> Study:
    def task(aim: str) -> tuple[Any, ...]:
        return aim, settings.scenario, settings.seed, settings.budget, settings.annuity if aim == "total" else 1.0

    found = run_tasks(_plan, map(task, reversed(AIMS)), label="plans")  # the slowest first
    return Study(settings, dict(zip(AIMS, reversed(found), strict=True)))


def reevaluate(settings: Settings, _: str, plan: str) -> dict[str, Any]:
    whole = problem(settings.scenario)
    found = check(whole, whole.parse(plan), verify=False)
    return {"investment": found.investment, "feasible": found.feasible, "shed_mw": round(found.shed_mw, 1)}


def _plan(task: tuple[str, Scenario, int, int, float]) -> Outcome:
    aim, scenario, seed, budget, annuity = task
    whole = problem(scenario)
    made_for = {
        "peak": _at_peak(scenario),
        "dc": replace(whole, model="dc"),
        "year": whole,
        "total": replace(whole, objective="total", hours=annuity * 8760),
    }
    for_every_hour = aim in ("year", "total")
    solved = None
    if aim in made_for:
        limit = budget // 10 if aim == "peak" else budget
        solved = solve(made_for[aim], seed=seed, budget=limit, time_limit=None, verify=for_every_hour)
    plan = "" if solved is None else solved.plan
    checked = solved if solved is not None and for_every_hour else check(whole, whole.parse(plan), verify=False)
    names = ["conditions", "yearly", "projects"] if for_every_hour else ["conditions", "yearly"]
    return Outcome(
        plan=plan,
        investment=checked.investment,
        lower_bound=0.0 if solved is None else solved.lower_bound,
        meets_its_aim=solved is None or solved.feasible,
        feasible=checked.feasible,
        verified=checked.verified,
        notes=tuple(checked._analysis.notes),
        binding=list(checked._analysis.binding[0]),
        worst="".join(map(str, worst_first(checked._violations)[:1])),
        tables={name: checked._table(name) for name in names},
    )


def _at_peak(scenario: Scenario) -> Planning:
    whole, table = problem(scenario), year(scenario.renewables)[:: scenario.every]
    with collected_notes():
        return make_planning(whole, conditions=table.iloc[[whole.spread(0).load_mw.argmax()]].assign(hours=HOURS))
