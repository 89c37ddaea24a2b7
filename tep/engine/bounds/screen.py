"""The states of a plan that are worth a relaxation. No relaxation can rule out one that the OPF serves."""

from collections.abc import Collection, Iterator
from dataclasses import replace
from functools import lru_cache
from itertools import product

import numpy as np

from tep.arrays import Ints
from tep.engine.bounds.choices import Budget
from tep.engine.bounds.circuits import HIGHEST_VOLTAGE_PU
from tep.engine.bounds.state import Hint, State
from tep.engine.evaluation.evaluator import Accuracy, Evaluator, Networks
from tep.engine.physics.solver.batch import Batch
from tep.models.contingencies import BASE_CASE
from tep.models.planning import Planning
from tep.models.states import contingencies_of, grid
from tep.network.case import Case, Generators
from tep.network.projects import fewest_in_service

_AT_ONCE = 200_000  # states times buses, between two looks at the budget
_WORK_OF_OPF, _WORK_OF_FLOW = 6e-6, 4e-7  # per bus


class Screen:
    def __init__(self, planning: Planning, budget: Budget, suspects: Collection[int]) -> None:
        self._planning = planning
        self._budget = budget
        self._evaluator = Evaluator(planning, budget.workers)
        self._case_in = lru_cache(256)(lambda *state: _with_banks_as_sources(planning.case_in(*state)))
        self.suspects = set(suspects)  # the critical contingencies, which are always looked at
        count = sum(len(planning.rows(stage)) for stage in range(planning.stages)) * len(
            planning.contingency_table.possible
        )
        self.sweep_work = _WORK_OF_OPF * len(planning.case.buses) * count  # at most, of looking at the others

    def failing(self, new: Ints, suspects: bool) -> list[State]:
        """Among the base cases and the critical contingencies, or among the others. The worst come first."""
        planning = self._planning
        corridors = planning.case.corridors
        size = _AT_ONCE // (len(corridors) + 1) + 8
        found: list[State] = []
        for stage, circuits in enumerate(planning.circuits(new)):
            standing = circuits - fewest_in_service(corridors)
            circuits[corridors.banks] = (corridors.existing + corridors.max_new)[corridors.banks]
            contingencies = contingencies_of(planning, circuits)[1:]
            contingencies = contingencies[np.isin(contingencies, list(self.suspects)) == suspects]
            groups = [np.array([BASE_CASE])] if suspects else []
            groups += [contingencies[first : first + size] for first in range(0, len(contingencies), size)]
            for condition, some in product(planning.rows(stage)[:, None], groups):
                if not self._budget.late:
                    found += self._failing(Networks.of(planning, circuits, grid(stage, some, condition)), standing)
        return sorted(found, key=lambda state: -state.hint.amount)

    def _failing(self, networks: Networks, standing: Ints) -> Iterator[State]:
        case, count = self._planning.case, len(networks.states)
        screen = networks.after_contingency and self._evaluator.mostly_harmless(count)
        solution = self._evaluator.solve(networks, Accuracy.ROUGH, screen=screen, objective="none")
        if screen:
            self._budget.spend(5e-4 + _WORK_OF_FLOW * len(case.buses) * (count + 30))
        if len(solution.rest):
            self._budget.spend(3e-4 + _WORK_OF_OPF * len(case.buses) * (len(solution.rest) + 4))
        most = case.corridors.existing + case.corridors.max_new
        for row in np.flatnonzero(solution.shortfall > 0).tolist():
            stage, contingency, condition = networks.states[solution.rest[row]].tolist()
            lost = most - self._planning.contingency_table.networks(most, np.array([contingency]))[0]
            lost[case.corridors.banks] = most[case.corridors.banks]  # sources stand in for them
            hint = _hint(solution.batch, row, solution.shortfall[row])
            yield State(self._case_in(stage, contingency, condition), standing, lost, contingency, stage, hint)


def _with_banks_as_sources(case: Case) -> Case:
    """A relaxation has every bank, free of charge, with all the reactive power that it gives at the highest voltage."""
    corridors = case.corridors
    if not len(rows := corridors.banks):
        return case
    highest_pu = np.minimum(case.buses.vmax_pu[case.ends[0][rows]], HIGHEST_VOLTAGE_PU)
    mvar = (corridors.mvar * (corridors.existing + corridors.max_new))[rows] * highest_pu**2
    sources = Generators.of(bus=corridors.from_bus[rows], qmin_mvar=np.minimum(mvar, 0), qmax_mvar=np.maximum(mvar, 0))
    return replace(case, generators=case.generators.joined(sources))


def _hint(batch: Batch, row: int, shortfall: float) -> Hint:
    lacking = batch.lacking_mva[row]
    price = np.nan_to_num(batch.answers.price[row]).reshape(-1, 2)
    # No price is known at a dead bus, or where the solver failed.
    price[batch.failed[row] | (~batch.answers.live[row] & (lacking > 0))] = 1, 0
    return Hint(shortfall, abs(price).max(axis=1).round(4), lacking.round(3) / batch.case.base_mva)
