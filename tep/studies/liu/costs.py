"""The three terms of a plan's total, whether the objective is `total` or a function such as equation 3."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from tep.arrays import Floats
from tep.engine.evaluation.plans import Plans
from tep.models.problem import Problem


class Costs(NamedTuple):
    """One value per plan, in M$. What follows from operating a plan that is not feasible is NaN."""

    investment: Floats
    operation: Floats
    curtailment: Floats
    total: Floats
    new_line_mw: Floats
    shortfall_mw: Floats


def costs(problem: Problem, plans: Sequence[str]) -> Costs:
    """Under an objective function, operation is what its value adds to the investment and the curtailment."""
    genes = np.array([problem.encode(plan) for plan in plans])
    found = problem.assess(genes)

    def of_feasible(figure: Callable[[Plans], Floats]) -> Floats:
        values = np.full(len(genes), np.nan)
        values[found.feasible] = problem.values_of(figure, genes[found.feasible])
        return values

    total = np.where(found.feasible, found.score, np.nan)
    if problem.planning.own_objective:
        curtailment = of_feasible(lambda plans: plans.curtailment)
        operation = total - (found.investment + curtailment)
    else:
        curtailment = np.where(found.feasible, found.curtailment, np.nan)
        operation = np.where(found.feasible, found.generation, np.nan)
    new_line_mw = of_feasible(lambda plans: (plans.flow_mw * plans.built()).sum(axis=1))
    return Costs(
        found.investment,
        operation.round(4),
        curtailment.round(4),
        total.round(4),
        new_line_mw.round(2),
        found.shortfall,
    )
