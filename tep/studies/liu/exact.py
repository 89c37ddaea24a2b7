"""What follows from evaluating plans in the order of their investment: true optima, and the load that money buys."""

import math
from bisect import bisect_left
from dataclasses import replace
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from tep.arrays import Floats, Ints
from tep.engine.bounds.proof import least_hourly_cost
from tep.engine.tasks.parallel import run_tasks
from tep.models.problem import Problem
from tep.studies.liu.model import Scenario

SCORE, SHORTFALL, SHED = range(3)  # the columns of an enumeration, whose rows are the first of `all_plans`
CHUNK = 4096  # plans per task: about a second's work
_BATCH = 64  # plans evaluated at once, where an early one may settle the question
_STEPS_PER_UNIT = 1000  # a load factor is found to a thousandth
_LOADS = range(500, 2500)  # the load factors that a plan is tried at, in those steps


class Carried(NamedTuple):
    plan: str
    investment: float
    load_factor: float


def all_plans(problem: Problem) -> tuple[Ints, Floats]:
    """Every choice of lines and its investment, cheapest first."""
    return _by_investment(tuple(problem.unit_cost.tolist()), problem.planning.cost_decimals)


def least_operation(problem: Problem) -> float:
    """M$ that no plan operates for less than: the cheapest dispatch without a network.

    Of an objective function, such as equation 3, we assume only that it is never below the investment.
    """
    if problem.planning.own_objective:
        return 0.0
    bound = float(problem.planning.operating_weights[0] * least_hourly_cost(problem.planning, 0))
    return bound if math.isfinite(bound) else 0.0


def until_proven(scenario: Scenario, *, count_operation: bool = False) -> Floats:
    """The enumeration as far as the investment alone exceeds the best total, or does so with the `least_operation`."""
    problem = scenario.problem()
    plans, investment = all_plans(problem)
    least_total = investment + (least_operation(problem) if count_operation else 0)
    found = _evaluated(problem, plans[:_BATCH])
    while len(found) < (needed := int((least_total <= best_total(found)).sum())):
        end = min(needed, len(found) + CHUNK, 2 * len(found))
        found = np.r_[found, _evaluated(problem, plans[len(found) : end])]
    return found


def in_full(scenarios: list[Scenario], rows: Ints, nested: bool = True) -> list[Floats]:
    """These rows of `all_plans` in scenarios 1 to 3.

    If they are `nested`, an optimum of 3 that curtails nothing is one of 2, and is not solved again.
    """

    def solve(scenario: Scenario, rows: Ints) -> Floats:
        chunks = np.split(rows, range(CHUNK, len(rows), CHUNK))
        label = f"all plans, scenario {scenario.number}, load × {scenario.load_factor:g}"
        return np.concatenate(run_tasks(partial(_evaluated_rows, scenario), chunks, label=label))

    fixed = solve(scenarios[0], rows)
    curtailing = solve(scenarios[2], rows)
    free = curtailing.copy()
    differs = curtailing[:, [SHORTFALL, SHED]].any(axis=1) | (not nested)
    if differs.any():
        free[differs] = solve(scenarios[1], rows[differs])
    return [fixed, free, curtailing]


def best_total(found: Floats) -> float:
    return float(found[found[:, SHORTFALL] == 0, SCORE].min(initial=np.inf))


def carried(scenario: Scenario, plan: str) -> Carried:
    """The largest load factor at which the plan is feasible, by bisection; NaN if there is none."""

    def fails(load: int) -> bool:
        return not replace(scenario, load_factor=load / _STEPS_PER_UNIT).problem().assess(plan).feasible[0]

    problem = scenario.problem()
    feasible_loads = bisect_left(_LOADS, True, key=fails)
    load_factor = _LOADS[feasible_loads - 1] / _STEPS_PER_UNIT if feasible_loads else np.nan
    return Carried(plan, float(problem.cost(problem.encode(plan))), load_factor)


def cheapest(scenario: Scenario, least: float = 0, most: float = np.inf) -> Carried | None:
    """The cheapest feasible plan within these limits on investment, if there is one."""
    problem = scenario.problem()
    plans, investment = all_plans(problem)
    plans = plans[(least <= investment) & (investment <= most)]
    for first in range(0, len(plans), _BATCH):
        feasible = problem.assess(plans[first : first + _BATCH]).feasible
        if feasible.any():
            return carried(scenario, problem.decode(plans[first + feasible.argmax()]))
    return None


def frontier(scenario: Scenario, most: float) -> list[Carried]:
    """The plans up to this investment that carry more load than every plan before them."""
    steps = [carried(scenario, "")]
    while True:
        last = steps[-1]
        next_step = _LOADS[0] if math.isnan(last.load_factor) else round(last.load_factor * _STEPS_PER_UNIT) + 1
        load = next_step / _STEPS_PER_UNIT
        step = cheapest(replace(scenario, load_factor=load), last.investment, most)
        if step is None or not step.load_factor >= load:
            return steps
        steps.append(step)


@lru_cache(2)
def _by_investment(costs: tuple[float, ...], decimals: int) -> tuple[Ints, Floats]:
    plans = np.arange(2 ** len(costs))[:, None] >> np.arange(len(costs)) & 1
    investment = (plans * costs).sum(axis=1).round(decimals)
    order = np.argsort(investment, kind="stable")
    return plans[order], investment[order]


def _evaluated(problem: Problem, plans: Ints) -> Floats:
    found = problem.assess(plans)
    shed_mw = np.zeros(len(plans)) if found.shed_mw is None else found.shed_mw
    return np.c_[found.score, found.shortfall, shed_mw]


def _evaluated_rows(scenario: Scenario, rows: Ints) -> Floats:
    problem = scenario.problem()
    return _evaluated(problem, all_plans(problem)[0][rows])
