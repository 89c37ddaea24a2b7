"""The added reactive sources as capacitor banks: either given, or as candidates at a price.

The banks are the last rows of the case's corridors, so the paper's corridors keep their numbers.
"""

from dataclasses import replace
from itertools import combinations_with_replacement
from typing import Any

import numpy as np

from tep.arrays import Floats, Ints
from tep.engine.evaluation.subproblem import Subproblem
from tep.models.planning import Planning
from tep.network.case import Corridors
from tep.operators.das.strategies import reactive_sources


def as_given_banks(problem: Planning) -> Planning:
    """Each source is a bank of its size in year 1. Without redispatch a bank is held, whereas a generator regulates."""
    return _with_banks(problem, mvar=_sizes(problem), existing=1)


def as_candidate_banks(problem: Planning, step_mvar: float, price: float) -> Planning:
    """Each source has to be built in steps, up to its size in year 1. The `price` is per Mvar."""
    steps = _sizes(problem) // step_mvar
    return _with_banks(problem, mvar=step_mvar, existing=0, max_new=steps, cost=price * step_mvar)


def without_new_banks(problem: Planning, circuits: Ints) -> Ints:
    """A plan in the paper's corridors, as a plan of a problem that also has banks."""
    return np.pad(circuits, ((0, 0), (0, len(problem.case.corridors) - circuits.shape[1])))


def with_fewest_steps(problem: Planning, circuits: Ints) -> Ints | None:
    """These new circuits, and in each year in turn the fewest further steps that make them feasible, if any do."""
    new = without_new_banks(problem, circuits)
    for stage in range(problem.stages):
        steps = _fewest_steps(Subproblem(problem.stage(stage)), new[: stage + 1].sum(axis=0))
        if steps is None:
            return None
        new[stage] += steps
    return new


def _fewest_steps(year: Subproblem, standing: Ints) -> Ints | None:
    """By enumeration, from no further step upwards."""
    corridors = year.planning.case.corridors
    room = np.where(corridors.mvar != 0, corridors.max_new - standing, 0)

    def is_feasible(steps: Ints) -> bool:
        return bool(year.assess(year.genes((standing + steps)[None])[None]).feasible[0])

    if not is_feasible(room):
        return None
    for count in range(room.sum()):
        for banks in combinations_with_replacement(corridors.banks.tolist(), count):
            steps = np.bincount(np.array(banks, dtype=np.int64), minlength=len(corridors))
            if (steps <= room).all() and is_feasible(steps):
                return steps
    return room


def _sizes(problem: Planning) -> Floats:
    return problem.case.generators.qmax_mvar[reactive_sources(problem.case)]


def _with_banks(problem: Planning, **columns: Any) -> Planning:
    case = problem.case
    is_source = reactive_sources(case)
    if not is_source.any():
        return problem
    buses = case.generators.bus[is_source]
    banks = Corridors.of(from_bus=buses, to_bus=buses, x_pu=1, **columns)
    case = replace(case, generators=case.generators.rows(~is_source), corridors=case.corridors.joined(banks))
    return replace(problem, case=case)
