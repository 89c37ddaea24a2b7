"""From a plan that breaks a rule to one nearby that breaks none. It knows of the rules only how far each is broken.

So one move brings the others that go with it: the rest of a project, a row that is required, or the removal of a rival.
"""

import random
from collections.abc import Iterable

import numpy as np

from tep.arrays import Ints
from tep.engine.search.moves import added
from tep.models.problem import Problem


def obeying(
    problem: Problem, plan: Ints, draw: random.Random, kept: Iterable[int] = (), solve: bool = False
) -> Ints | None:
    """None if single changes lead to no such plan. The `kept` options stay as they are.

    Each change has to help with some broken rule. If it breaks others as badly, its option is kept from then on, so
    the changes cannot go round in a circle. Constraints that need an OPF count only if it may `solve`.
    """
    frozen = set(kept)
    plan = problem.genes(problem.new_circuits(plan))  # without additions past a corridor's limit
    breaches = problem.breaches(plan[None], solve)[0]
    while breaches.any():
        options, trials = _single_changes(problem, plan, frozen)
        after = problem.breaches(trials, solve)
        helping = np.flatnonzero((after < breaches).any(axis=1))
        if not len(helping):
            return None
        noise = np.array([0.5 + draw.random() for _ in helping])
        price = (problem.cost(trials[helping]) - problem.cost(plan)) * noise
        # Of those that mend most, the one that changes the cost least; at random if they all go some of the way.
        left = np.minimum(after[helping], np.finfo(np.float32).max).sum(axis=1).round(9)
        if left.min() > 0:
            left *= noise
        best = helping[np.lexsort((abs(price), left))[0]]
        if not after[best].sum() < breaches.sum():
            frozen.add(int(options[best]))
        plan, breaches = trials[best], after[best]
    return plan


def all_obeying(problem: Problem, plans: list[Ints], options: list[int], draw: random.Random) -> list[Ints | None]:
    """Of plans that have each just changed one option, which is kept."""
    if not plans or not problem.planning.is_constrained:
        return list(plans)
    allowed = problem.allowed(np.array(plans), solve=False).tolist()
    return [
        plan if is_allowed else obeying(problem, plan, draw, [option])
        for plan, option, is_allowed in zip(plans, options, allowed, strict=True)
    ]


def _single_changes(problem: Problem, plan: Ints, frozen: set[int]) -> tuple[Ints, Ints]:
    """The option that each changes, and the plans with one circuit more or sooner, fewer, or later."""
    stages, width = problem.stages, len(problem.options)
    standing = plan.reshape(stages, width).cumsum(axis=0)
    is_free = np.ones(width, dtype=bool)
    is_free[list(frozen)] = False
    more = np.flatnonzero((standing < problem.limits) & is_free)
    fewer = np.flatnonzero(plan.reshape(stages, width) * is_free)
    later = fewer[fewer < len(plan) - width]
    genes = np.concatenate([more, fewer, later])
    trials = np.tile(plan, (len(genes), 1))
    trials[np.arange(len(genes)), genes] += np.where(np.arange(len(genes)) < len(more), 1, -1)
    trials[len(genes) - len(later) + np.arange(len(later)), later + width] += 1
    for row in np.flatnonzero(standing[-1, more % width] > standing.ravel()[more]).tolist():
        stage, option = divmod(int(more[row]), width)
        trials[row] = added(plan, stage, option, width)  # it is brought forward
    return genes % width, trials
