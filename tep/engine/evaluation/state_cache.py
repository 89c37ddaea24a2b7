"""The cache in front of the evaluator: each network that a search asks about is counted, solved once, and kept."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from tep.arrays import Bools, Floats, Ints
from tep.engine.evaluation.cache import Cache
from tep.engine.evaluation.evaluator import Accuracy, Evaluator, Networks
from tep.engine.evaluation.shared_cache import shared_caches
from tep.engine.physics.point import TOLERANCE_MW
from tep.engine.physics.solver.lanes import entry_point
from tep.models.contingencies import ALL_TOGETHER, BASE_CASE
from tep.models.states import CONDITION, CONTINGENCY, STAGE
from tep.network.case import Case

# An answer is a row: these four numbers, then each option's sensitivity, then each option's loading.
SHORTFALL, SHED, COST, CO2, DETAILS = range(5)
_LEAST_OPFS_PER_SECURE_DISPATCH = 200
_CELLS_AT_ONCE = 500_000  # networks times corridors
_MEGABYTES = 100  # for each kind of answer, over all stages
_LISTS_KEPT = 128  # a search asks for the same few lists of states again and again
_LONGEST_LIST_KEPT = 2000


def opfs_per_secure_dispatch(case: Case) -> int:
    """What the search for one counts as. It takes about as long as so many."""
    return max(_LEAST_OPFS_PER_SECURE_DISPATCH, 2 * len(case.buses))


class _Group(NamedTuple):
    """The states of a request that share a stage, and are all base cases or all contingencies."""

    stage: int
    after_contingency: bool
    places: Ints  # in the request
    states: Ints
    mostly_harmless: bool
    together: bool = False  # then they are neither


class StateCache:
    """`charge` is told how many networks are about to be solved, and may refuse.

    In each request, `circuits` are those in service in the base case, by plan, stage and corridor. The first `width`
    numbers of each answer are returned, and they are zero for a state that the plan is not subject to. A state
    `ALL_TOGETHER` is solved last, and only for a plan that has failed no other state of the request.
    """

    def __init__(self, evaluator: Evaluator, options: Ints, charge: Callable[[int], None]) -> None:
        planning = evaluator.planning
        self.evaluator = evaluator
        self._planning = planning
        self._contingencies = planning.contingency_table
        self._options = options.copy()
        self._charge = charge
        self._ends = np.array([rows[options] for rows in planning.case.ends])
        self._width = DETAILS + 2 * len(options)
        self._at_once = max(_CELLS_AT_ONCE // max(len(planning.case.corridors), 50), 8)
        # By stage, whether after a contingency, and whether rough.
        self._caches: dict[tuple[int, bool, bool], Cache] = defaultdict(partial(Cache, _MEGABYTES / planning.stages))
        self._secure: dict[tuple[int, int, bool], Cache] = defaultdict(partial(Cache, _MEGABYTES / 10))
        self._shared = shared_caches(evaluator)
        self._groups: dict[bytes, list[_Group]] = {}

    def table(self, circuits: Ints, states: Ints, width: int, accuracy: Accuracy) -> Floats:
        """The answer of every plan (rows) in every state (columns)."""
        found = np.zeros((len(circuits), len(states), width))
        for group in self._grouped(states):
            base_cases = circuits[:, group.stage]
            if group.together:
                others = states[:, CONTINGENCY] != ALL_TOGETHER
                plans = np.flatnonzero(~found[:, others, SHORTFALL].any(axis=1))
                for place, state in zip(group.places, group.states, strict=True):
                    found[plans, place] = self._secured(base_cases[plans], state, width, accuracy)
                continue
            if group.after_contingency:
                subject = self._contingencies.examined(base_cases).take(group.states[:, CONTINGENCY], axis=1)
            elif len(group.places) > 1 or len(circuits) > self._at_once:
                subject = np.ones((len(circuits), len(group.places)), dtype=bool)
            else:  # the commonest request, which needs no indices
                repeated = group.states.repeat(len(circuits), axis=0)
                found[:, group.places[0]] = self._get(base_cases, repeated, width, accuracy, screen=False)
                continue
            for plans, columns in self._in_parts(*subject.nonzero()):
                pairs = base_cases.take(plans, axis=0), group.states.take(columns, axis=0)
                found[plans, group.places[columns]] = self._get(*pairs, width, accuracy, screen=group.mostly_harmless)
        return found

    def pairs(self, circuits: Ints, states: Ints, width: int, accuracy: Accuracy) -> Floats:
        """The answer of each plan in the state of its own row."""
        found = np.zeros((len(circuits), width))
        for group in self._grouped(states):
            base_cases, places = circuits[:, group.stage], group.places
            if group.together:
                for place in places:
                    found[place] = self._secured(base_cases[place, None], states[place], width, accuracy)[0]
                continue
            if group.after_contingency:
                subject = self._contingencies.examined(base_cases[places])
                places = places[subject[np.arange(len(places)), group.states[:, CONTINGENCY]]]
            for (rows,) in self._in_parts(places):
                found[rows] = self._get(base_cases[rows], states[rows], width, accuracy, screen=False)
        return found

    def _in_parts(self, *indices: Ints) -> Iterator[list[Ints]]:
        for first in range(0, len(indices[0]), self._at_once):
            yield [index[first : first + self._at_once] for index in indices]

    def _grouped(self, states: Ints) -> list[_Group]:
        key = states.tobytes()
        if key in self._groups:
            return self._groups[key]
        kinds = 2 * states[:, STAGE] + (states[:, CONTINGENCY] != BASE_CASE)
        kinds[states[:, CONTINGENCY] == ALL_TOGETHER] = -1
        groups = []
        for kind in sorted(set(kinds.tolist()) - {-1}):
            places = (kinds == kind).nonzero()[0]
            own = states.take(places, axis=0)
            after_contingency = bool(kind % 2)
            harmless = after_contingency and self.evaluator.mostly_harmless(len(set(own[:, CONTINGENCY].tolist())))
            groups.append(_Group(kind // 2, after_contingency, places, own, harmless))
        for stage in sorted(set(states[kinds < 0, STAGE].tolist())):
            places = np.flatnonzero((kinds < 0) & (states[:, STAGE] == stage))
            groups.append(_Group(stage, False, places, states[places], False, together=True))
        if len(self._groups) >= _LISTS_KEPT:
            self._groups.clear()
        if len(states) <= _LONGEST_LIST_KEPT:
            self._groups[key] = groups
        return groups

    def _get(self, base_cases: Ints, states: Ints, width: int, accuracy: Accuracy, screen: bool) -> Floats:
        """The answers of pairs of a base case and a state. Those that leave the same network share an answer."""
        networks = Networks.of(self._planning, base_cases, states)
        keys = networks.circuits
        if self._planning.varies:
            further = self._contingencies.further(states[:, CONTINGENCY])
            keys = np.column_stack([keys, *Cache.wide(states[:, CONDITION]), further])

        def solve(fresh: Ints) -> Floats:
            self._charge(len(fresh))
            return self._shared_or_solved(networks.rows(fresh), accuracy, screen)

        cache = self._caches[networks.stage, networks.after_contingency, accuracy is Accuracy.ROUGH]
        return cache.get(keys, solve, width)

    def _secured(self, base_cases: Ints, state: Ints, width: int, accuracy: Accuracy) -> Floats:
        """The answers of the search for a secure dispatch. Each follows from its base case's circuits alone."""
        stage, _, condition = state.tolist()
        thorough = accuracy >= Accuracy.TESTED
        case = self._planning.case_at(stage)

        def answer(circuits: Ints) -> Floats:
            self._charge(opfs_per_secure_dispatch(case))
            found = self.evaluator.secure_dispatch(circuits, stage, condition, thorough=thorough)
            row = np.zeros(self._width)
            if found is None:
                row[SHORTFALL] = np.inf
            elif not found.is_secure:
                row[SHORTFALL] = max(round(found.violation * case.base_mva, 2), 0.01)
                row[DETAILS : DETAILS + len(self._options)] = found.sensitivity(self._options).round(4)
            elif self._planning.objective != "investment":
                point = found.points[0]
                running = point.energised[case.generator_rows]
                row[COST] = (case.generators.cost_per_hour(point.p_mw) * running).sum().round(3)
                row[CO2] = (point.p_mw * case.generators.co2_t_per_mwh).sum().round(2)
            return row

        if not len(base_cases):
            return np.zeros((0, width))
        cache = self._secure[stage, condition, thorough]
        return cache.get(base_cases, lambda fresh: np.array([answer(base_cases[row]) for row in fresh]), width)

    def _shared_or_solved(self, networks: Networks, accuracy: Accuracy, screen: bool) -> Floats:
        if self._shared is None or accuracy is not Accuracy.EXACT:
            return self._solved(networks, accuracy, screen)
        # Screening starts from the base case, so its answer belongs to that and to the contingency.
        keys = np.column_stack([networks.before, networks.states[:, CONTINGENCY]]) if screen else networks.circuits
        cache = self._shared(networks.stage, networks.after_contingency, screen)
        return cache.get(keys, lambda fresh: self._solved(networks.rows(fresh), accuracy, screen), self._width)

    def _solved(self, networks: Networks, accuracy: Accuracy, screen: bool) -> Floats:
        solution = self.evaluator.solve(networks, accuracy, screen=screen)
        batch, shortfall = solution.batch, solution.shortfall
        found = np.zeros((len(solution.rest), self._width))
        if batch is not None:
            answers = batch.answers
            if self.evaluator.may_split and not networks.after_contingency:
                side = self.evaluator.island_labels(batch.circuits)
            else:
                side = answers.live.astype(np.int64)
            detailed = answers.converged & (shortfall != 0) if networks.after_contingency else answers.converged
            slopes = answers.benefit, batch.form.penalty
            _write_answers(
                shortfall, detailed, *slopes, answers.squared_loading, side, self._options, self._ends, found
            )
        if self._planning.objective != "investment" and not networks.after_contingency:
            # Rounded above the solver's noise, so that plans which are equally good tie.
            found[:, SHED] = np.where(batch.shed_mw <= TOLERANCE_MW, 0, batch.shed_mw.round(5))
            found[:, COST] = batch.cost_per_hour.round(3)
            found[:, CO2] = batch.emissions_t_per_hour.round(2)
        if not len(solution.harmless):
            return found
        with_harmless = np.zeros((len(networks.states), self._width))
        with_harmless[solution.rest] = found
        return with_harmless


@entry_point
def _write_answers(
    shortfall: Floats,
    detailed: Bools,
    benefit: Floats,
    penalty: float,
    squared_loading: Floats,
    side: Ints,
    options: Ints,
    ends: Ints,
    found: Floats,
) -> None:
    """Write each network's shortfall and, if it is `detailed`, each option's sensitivity and loading."""
    for row in range(len(found)):
        found[row, SHORTFALL] = np.rint(shortfall[row] * 1e4) / 1e4
        for option in range(len(options) if detailed[row] else 0):
            corridor = options[option]
            sensitivity = benefit[row, corridor] / penalty
            # No price speaks for a circuit to a dead bus or another island, so a large sensitivity ranks it first.
            if shortfall[row] > 0 and side[row, ends[0, option]] != side[row, ends[1, option]]:
                sensitivity = 1e6
            squared = max(squared_loading[row, 2 * corridor], squared_loading[row, 2 * corridor + 1], 0.0)
            found[row, DETAILS + option] = np.rint(sensitivity * 1e4) / 1e4
            found[row, DETAILS + len(options) + option] = np.rint(np.sqrt(squared) * 1e4) / 1e4
