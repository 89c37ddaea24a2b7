"""A descent on the whole objective, for problems in which a circuit may pay for itself in operation."""

import numpy as np

from tep.arrays import Ints
from tep.engine.search.obeying import all_obeying
from tep.engine.search.walk import Walk

_SWAPS = 400  # tried at most in one step
_JOLTED_GENES = 3


def descend(walk: Walk, plan: Ints, patience: int, effort: float) -> Ints:
    """Take the best single change until none helps. Then jolt the best plan, until `patience` jolts bring nothing."""
    problem = walk.problem
    best = problem.best
    if best is None:
        return plan
    plan, idle = best, 0
    while idle <= patience and problem.opfs < effort:
        record = problem.history[-1][1]
        score = problem.score(plan)[0]
        while problem.opfs < effort and (better := _better_neighbour(walk, plan, score)):
            plan, score = better
        idle = 0 if problem.history[-1][1] < record else idle + 1
        plan = problem.best  # type: ignore[assignment]
        for gene in walk.random.choices(range(len(plan)), k=_JOLTED_GENES):
            plan[gene] = walk.random.randint(0, problem.upper[gene])
        if (repaired := walk.repair(plan)) is not None:
            plan = repaired
    return problem.best  # type: ignore[return-value]


def _better_neighbour(walk: Walk, plan: Ints, score: float) -> tuple[Ints, float] | None:
    """One circuit more or fewer; failing that, one moved to another corridor or stage."""
    steps = np.eye(len(plan), dtype=np.int64)
    fewer, more = steps[plan > 0], steps[plan < walk.problem.upper]
    genes = np.r_[np.flatnonzero(plan > 0), np.flatnonzero(plan < walk.problem.upper)]
    singles = all_obeying(walk.problem, [*(plan - fewer), *(plan + more)], (genes % walk.width).tolist(), walk.random)
    allowed = np.reshape([single for single in singles if single is not None], (-1, len(plan))).astype(np.int64)
    if better := _best_of(walk, allowed, score):
        return better
    swaps = (plan - fewer[:, None] + more).reshape(-1, len(plan))
    return _best_of(walk, swaps[walk.random.sample(range(len(swaps)), min(len(swaps), _SWAPS))], score)


def _best_of(walk: Walk, plans: Ints, score: float) -> tuple[Ints, float] | None:
    """The best feasible plan below a score. Contingencies are examined only for a plan whose base cases would win."""
    plans = plans[walk.problem.allowed(plans, solve=False)]
    values = walk.problem.base_case_score(plans)
    for row in np.argsort(values, kind="stable").tolist():
        if values[row] >= score:
            break
        if not walk.problem.probe(plans[row, None], walk.problem.states[walk.watched]).any() and walk.is_feasible(
            plans[row]
        ):
            return plans[row], values[row]
    return None
