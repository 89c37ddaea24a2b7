"""From a plan that breaks a rule to one nearby that breaks none. It knows of the rules only how far each is broken.

So one move brings the others that go with it: the rest of a project, a row that is required, or the removal of a rival.
"""

import random
from collections.abc import Iterable

import numpy as np

from tep.arrays import Ints
from tep.engine.search.moves import added, put_off, removed
from tep.models.problem import Problem


def obeying(
    problem: Problem, plan: Ints, draw: random.Random, kept: Iterable[int] = (), solve: bool = False
) -> Ints | None:
    """None if single changes lead to no such plan. The `kept` options stay as they are.

    Each change has to help with some broken rule. If it breaks others as badly, its option is kept from then on, so
    the changes cannot go round in a circle. Constraints that need an OPF count only if it may `solve`.
    """
    frozen = set(kept)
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
            frozen.add(options[best])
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


def _single_changes(problem: Problem, plan: Ints, frozen: set[int]) -> tuple[list[int], Ints]:
    """One circuit more, sooner, later or fewer; and the option that each changes."""
    width = len(problem.options)
    has_room = (plan.reshape(problem.stages, width).cumsum(axis=0) < problem.limits).ravel().tolist()
    changes = []
    for gene, count in enumerate(plan.tolist()):
        stage, option = divmod(gene, width)
        if option in frozen:
            continue
        if has_room[gene]:
            changes.append((option, added(plan, stage, option, width)))
        if count:
            changes.append((option, removed(plan, gene)))
        if count and stage + 1 < problem.stages:
            changes.append((option, put_off(plan, gene, width)))
    trials = np.array([trial for _, trial in changes], dtype=np.int64).reshape(len(changes), len(plan))
    return [option for option, _ in changes], trials
