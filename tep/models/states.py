"""The states that a plan has to survive. The search, the check and the bounds all name them in this way.

A state is a stage, a contingency and a condition. Many states are an array with a row each and these three columns.
"""

from typing import NamedTuple

import numpy as np

from tep.arrays import Ints
from tep.models.contingencies import ALL_TOGETHER, BASE_CASE
from tep.models.planning import Planning

STAGE, CONTINGENCY, CONDITION = range(3)


class State(NamedTuple):
    stage: int  # from 0
    contingency: int = BASE_CASE  # its number in the problem's table of contingencies
    condition: int = 0  # a row of the problem's conditions


def grid(stage: int, contingencies: Ints, conditions: Ints) -> Ints:
    """Each of these contingencies in each of these conditions, condition by condition."""
    states = np.full((len(conditions), len(contingencies), 3), stage)
    states[:, :, CONTINGENCY] = contingencies
    states[:, :, CONDITION] = conditions[:, None]
    return states.reshape(-1, 3)


def all_states(planning: Planning) -> Ints:
    """The states that some plan is subject to, stage by stage. The base case of a condition comes first."""
    contingencies = np.r_[BASE_CASE, planning.contingency_table.possible]
    if planning.limits_redispatch:
        contingencies = np.r_[contingencies, ALL_TOGETHER]
    return np.concatenate([grid(stage, contingencies, planning.rows(stage)) for stage in range(planning.stages)])


def count_states(planning: Planning) -> int:
    """Of all conditions, active or not."""
    base_cases = sum(len(planning.conditions.rows(stage)) for stage in range(planning.stages))
    return base_cases * (1 + len(planning.contingency_table.possible))


def contingencies_of(planning: Planning, circuits: Ints) -> Ints:
    """The base case, and the contingencies that the network with these circuits in service is subject to."""
    return np.r_[BASE_CASE, np.flatnonzero(planning.contingency_table.examined(circuits))]


def listed(states: Ints) -> list[State]:
    return list(map(State._make, states.tolist()))


def labels(planning: Planning, state: State) -> tuple[int, str, str]:
    """As results name a state: its stage from 1, its contingency (empty in the base case), and its condition."""
    contingency, _ = planning.contingency_table.texts(state.contingency)
    return state.stage + 1, contingency, planning.conditions.names[state.condition]
