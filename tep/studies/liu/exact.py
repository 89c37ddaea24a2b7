"""The true optimum of a scenario, by evaluating plans in the order of their investment."""

from functools import cache, partial

import numpy as np

from tep.arrays import Floats, Ints
from tep.problems.operation import CURTAILMENT, SHORTFALL, Operation, total
from tep.running.parallel import run_tasks
from tep.studies.liu.model import Reading

CHUNK = 4096  # plans per task: about a second's work


@cache
def all_plans() -> Ints:
    """Every choice of lines, cheapest first."""
    problem = Reading().problem(2)
    lines = len(problem.options)
    plans = np.arange(2**lines)[:, None] >> np.arange(lines) & 1
    return plans[np.argsort(problem.investment(plans), kind="stable")]


def scores_of_all(reading: Reading, label: str) -> Floats:
    """By scenario and row of `all_plans`."""
    starts = range(0, len(all_plans()), CHUNK)
    return np.hstack(run_tasks(partial(_chunk, reading), starts, label=label))


def scores_until_proven(problem: Operation) -> Floats:
    """Of the first rows of `all_plans`, until investment alone exceeds the best total."""
    plans, scores = all_plans(), np.empty(0)
    investment = problem.investment(plans)
    while len(scores) < len(plans) and investment[len(scores)] <= scores.min(initial=np.inf):
        batch = plans[len(scores) : len(scores) + max(64, len(scores) // 8)]
        scores = np.r_[scores, total(problem.terms(batch))]
    return scores


def scores_by_scenario(reading: Reading, plans: Ints) -> Floats:
    """An optimum of scenario 3 that curtails nothing is one of scenario 2, and is not solved again."""
    fixed, curtailing = reading.problem(1).terms(plans), reading.problem(3).terms(plans)
    free, other = curtailing.copy(), curtailing[:, [CURTAILMENT, SHORTFALL]].any(axis=1)
    if other.any():
        free[other] = reading.problem(2).terms(plans[other])
    return total(np.array([fixed, free, curtailing]))


def _chunk(reading: Reading, start: int) -> Floats:
    return scores_by_scenario(reading, all_plans()[start : start + CHUNK])
