"""From a plan that is feasible with free redispatch to one that has a secure dispatch.

The linear program of the failed search says, to first order, which circuits would remove its violation most cheaply.
That takes one search for several circuits, where trying them one by one would take several for each.
"""

import numpy as np

from tep.arrays import Ints
from tep.engine.evaluation.evaluator import Evaluator
from tep.engine.evaluation.state_cache import opfs_per_secure_dispatch
from tep.engine.search.moves import added
from tep.models.contingencies import BASE_CASE
from tep.models.problem import Problem
from tep.models.states import CONTINGENCY

_ROUNDS = 30  # at most, for one stage and condition
_WORTH_BUILDING = 0.2  # of the largest fraction of a circuit that the program asks for


def secured(problem: Problem, plan: Ints) -> Ints:
    """With circuits added for each stage and condition in turn, as long as the program names any."""
    planning, width = problem.planning, len(problem.options)
    evaluator = Evaluator(planning, problem.workers)
    prices = np.maximum(problem.unit_cost[:width], 1e-9 * planning.cost_scale)
    for stage, _, condition in problem.states[problem.states[:, CONTINGENCY] == BASE_CASE].tolist():
        for _ in range(_ROUNDS):
            problem.charge(opfs_per_secure_dispatch(planning.case))
            new = problem.new_circuits(plan)
            found = evaluator.secure_dispatch(planning.circuits(new)[stage], stage, condition, thorough=False)
            if found is None or found.is_secure:
                break
            has_room = new[: stage + 1].sum(axis=0)[problem.options] < problem.limits
            fractions = found.cures(problem.options, prices, has_room.astype(np.int64)).round(6)
            if not fractions.any():
                break
            for option in np.flatnonzero(fractions >= _WORTH_BUILDING * fractions.max()).tolist():
                plan = added(plan, stage, option, width)
    return plan
