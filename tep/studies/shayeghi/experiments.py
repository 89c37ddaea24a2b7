"""The runs of the study: the GA and the exact optimum at each budget, under each reading."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any, Literal, NamedTuple

import numpy as np

from tep.errors import InputError
from tep.network.plan import format_plan, parse_plan
from tep.running.parallel import run_tasks
from tep.search import dcga
from tep.studies.common import Parameters, parameter
from tep.studies.shayeghi import exact
from tep.studies.shayeghi.confirm import confirm
from tep.studies.shayeghi.model import READINGS, Reading, network, printed_plans

BUDGETS = (50.0, 60.0, 70.0, 80.0, 90.0, 100.0)
# Per budget: enough for the paper's budgets, except the higher ones at double-circuit prices.
NODES = 25_000_000


@dataclass(frozen=True)
class Settings(Parameters):
    seed: int = parameter(1, low=0)
    budgets: tuple[float, ...] = parameter(BUDGETS, quick=BUDGETS[:3], low=1, high=1000)
    dispatch: Literal["proportional", "garver"] = parameter("proportional")
    n_minus_1: bool = parameter(True)
    load_year: Literal["horizon", "today"] = parameter("horizon")
    cost_rule: Literal["single", "double", "fitted"] = parameter("single")
    stopping: Literal["stall", "generations"] = parameter("stall")
    stall: int = parameter(1500, low=1, high=10**6)
    generations: int = parameter(15_000, quick=3000, low=1, high=10**6)
    trials: int = parameter(10, quick=2, low=1, high=10_000)
    variant_trials: int = parameter(3, quick=1, low=1, high=10_000)
    reading_trials: int = parameter(2, quick=0, low=0, high=10_000)
    nodes: int = parameter(NODES, quick=2_000_000, low=1, high=10**15)

    def __post_init__(self) -> None:
        super().__post_init__()
        if list(self.budgets) != sorted(set(self.budgets)):
            raise InputError(f"budgets: expected rising values, not {list(self.budgets)}.")

    @property
    def reading(self) -> Reading:
        return Reading(self.dispatch, self.n_minus_1, self.load_year, self.cost_rule)

    @property
    def rules(self) -> dcga.Rules:
        return dcga.Rules(stall=self.stall if self.stopping == "stall" else None, generations=self.generations)


class Outcome(NamedTuple):
    plan: str
    cost: float  # M$
    years: int  # to the first year with an overload

    @property
    def years_per_musd(self) -> float:
        """The paper's adequacy index."""
        return self.years / self.cost if self.cost else 0.0

    def numbers(self) -> dict[str, Any]:
        return {"cost": self.cost, "years": self.years}


class Best(NamedTuple):
    """No plan within the budget lasts more than `years`."""

    budget: float
    years: int
    outcome: Outcome | None  # a plan that lasts so long; None if the search stopped before it could tell
    cheapest: bool  # whether no such plan costs less


class Trial(NamedTuple):
    outcome: Outcome
    generation: int  # that found it


@dataclass(frozen=True)
class Study:
    settings: Settings
    printed: list[Outcome]  # Tables IV to IX under the chosen reading
    optima: dict[Reading, list[Best]]  # by budget
    trials: dict[Reading, list[list[Trial]]]  # by budget and seed
    variants: dict[str, list[list[Trial]]]  # of the GA's rules, under the chosen reading
    frontier: list[Outcome]

    @property
    def found(self) -> list[Outcome]:
        """The GA's best plan at each budget under the chosen reading."""
        return [best_of(trials) for trials in self.trials[self.settings.reading]]


def best_of(trials: list[Trial]) -> Outcome:
    return min((trial.outcome for trial in trials), key=lambda one: (-one.years, one.cost, one.plan))


def outcome(reading: Reading, plan: Any) -> Outcome:
    """`plan` holds new circuits per corridor."""
    problem, new = reading.problem(), np.array(plan)
    return Outcome(format_plan(problem.case, new), float(problem.cost(new)), int(problem.years(new)[0]))


def optima(reading: Reading | None = None, budgets: tuple[float, ...] = BUDGETS, nodes: int = NODES) -> list[Best]:
    """The exact optimum of each budget in M$, by default under the default reading."""
    reading = reading or Reading()
    found = []
    # The load year takes the same number of years off every plan, so one search serves both readings.
    searched = _optima(replace(reading, load_year="horizon"), tuple(sorted(budgets)), nodes)
    for budget in budgets:
        years, plan, complete = searched[budget]
        years = max(years - reading.problem().lead_years, 0)
        if not years:
            plan, complete = (0,) * len(network().corridors), True
        found.append(Best(budget, years, None if plan is None else outcome(reading, plan), complete))
    return found


def run(settings: Settings) -> Study:
    reading, rules, budgets = settings.reading, settings.rules, settings.budgets
    others = [other for other in READINGS if other != reading and settings.reading_trials]
    readings = [one for one in READINGS if one == reading or one in others]
    bests = run_tasks(partial(optima, budgets=budgets, nodes=settings.nodes), readings, label="optima")

    other_stop = replace(rules, stall=None if rules.stall else settings.stall)
    variants = {_name(one): one for one in (other_stop, replace(rules, elitism=False))}
    series = [(reading, rules, settings.trials)]
    series += [(reading, one, settings.variant_trials) for one in variants.values()]
    series += [(other, rules, settings.reading_trials) for other in others]
    jobs = [(*one, budget) for one in series for budget in budgets]
    done = iter(run_tasks(partial(_trials, settings.seed), jobs, label="GA runs"))
    main, *rest = ([next(done) for _ in budgets] for _ in series)

    trials = {reading: main, **dict(zip(others, rest[len(variants) :], strict=True))}
    settled = {one: list(map(_settled, best, trials[one])) for one, best in zip(readings, bests, strict=True)}
    proven = [best.outcome.cost for best in settled[reading] if best.outcome and best.cheapest]
    steps = exact.frontier(reading.problem(max(proven, default=budgets[0])), settings.nodes)
    study = Study(
        settings,
        [outcome(reading, plan) for plan in printed_plans()],
        settled,
        trials,
        {_name(rules): main, **dict(zip(variants, rest, strict=False))},
        [outcome(reading, plan) for plan in steps],
    )
    confirm([(under, one.plan, one.years) for under, _, one in reported(study)])
    return study


def reported(study: Study) -> Iterator[tuple[Reading, str, Outcome]]:
    """Every plan whose years a table or figure shows, with its reading and a label."""
    for reading in READINGS:
        for number, plan in enumerate(printed_plans(), 1):
            yield reading, f"printed plan {number}", outcome(reading, plan)
    for reading, bests in study.optima.items():
        for best, trials in zip(bests, study.trials[reading], strict=True):
            yield reading, f"GA at {best.budget:g} M$", best_of(trials)
            if best.outcome:
                yield reading, f"optimum at {best.budget:g} M$", best.outcome
    for step in study.frontier:
        yield study.settings.reading, f"cheapest for {step.years} years", step


def reevaluate(settings: Settings, problem: str, plan: str) -> dict[str, Any]:
    """`problem` is a reading as text."""
    reading = {str(reading): reading for reading in READINGS}[problem]
    return outcome(reading, parse_plan(network(), plan)).numbers()


@cache
def _optima(reading: Reading, budgets: tuple[float, ...], nodes: int) -> dict[float, exact.Optimum]:
    found, lower = {}, None
    for budget in budgets:
        found[budget] = lower = exact.optimum(reading.problem(budget), nodes, lower)
    return found


def _settled(best: Best, trials: list[Trial]) -> Best:
    """A plan of the GA that reaches an upper bound proves it to be the optimum."""
    found = best_of(trials)
    return best._replace(outcome=found) if best.outcome is None and found.years == best.years else best


def _trials(seed: int, job: tuple[Reading, dcga.Rules, int, float]) -> list[Trial]:
    """A plan's slice of the wheel is its years, as in equation 1."""
    reading, rules, count, budget = job
    problem = reading.problem(budget)
    runs = [
        dcga.evolve(problem, seed + i, lambda score: math.ceil(-score), rules, problem.repair) for i in range(count)
    ]
    return [Trial(outcome(reading, run[-1].plan), run[-1].generation) for run in runs]


def _name(rules: dcga.Rules) -> str:
    stop = f"{rules.stall:,} generations without a gain" if rules.stall else f"{rules.generations:,} generations"
    return stop + ("" if rules.elitism else ", no elitism")
