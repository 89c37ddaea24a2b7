"""The one route from a plan's states to the solver: screen the contingencies, and solve an OPF for the rest."""

from collections.abc import Callable
from enum import IntEnum
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import numpy as np

from tep.arrays import Bools, Floats, Ints
from tep.engine.evaluation.cache import Cache
from tep.engine.physics.dispatch import dispatches, solved, solver_for
from tep.engine.physics.limits import breaches
from tep.engine.physics.lindex import l_index
from tep.engine.physics.point import TOLERANCE_MW, OperatingPoint
from tep.engine.physics.screening import Screening
from tep.engine.physics.solver.batch import Batch
from tep.engine.physics.solver.formulation import Objective
from tep.engine.physics.solver.opf import Solver, available_workers
from tep.engine.physics.topology import islands
from tep.models import staging
from tep.models.contingencies import BASE_CASE
from tep.models.planning import Planning
from tep.models.states import CONDITION, CONTINGENCY, STAGE, contingencies_of
from tep.network.case import Case
from tep.network.conditions import Conditions, Loads
from tep.network.projects import fewest_in_service

if TYPE_CHECKING:
    from tep.engine.physics.secure.search import SecureDispatch

# These put the other criteria on the scale of shed load: an L-index 0.01 too high, or a second island, counts as 10 MW.
MW_PER_L_INDEX = 1000.0
MW_PER_ISLAND = 10.0

_FEWEST_BUSES = 20  # for screening. On a smaller network an OPF takes less time than the steps around it
_FEWEST_CONTINGENCIES = 8  # likewise
_LONG_LIST = 48  # of contingencies. A shorter one usually holds those that have failed before
_STARTS_OF_SECURE_DISPATCH: tuple[Objective, ...] = ("losses", "none", "reactive")
_NO_ROWS = np.zeros(0, dtype=np.int64)


class Accuracy(IntEnum):
    ROUGH = 0  # to guide a search: a shortfall is known to a few per cent, and one of zero is as sure as any
    EXACT = 1
    TESTED = 2  # each point is tested against its case, and one that fails has an infinite shortfall
    REPORTED = 3  # each point is tested, and one that fails goes to a second solver


class Networks(NamedTuple):
    """States of one stage, all base cases or all contingencies, each with the circuits in service in it."""

    stage: int
    after_contingency: bool
    states: Ints
    before: Ints  # by state and corridor, the circuits in its base case
    circuits: Ints  # and in the state itself

    @classmethod
    def of(cls, planning: Planning, base_case: Ints, states: Ints) -> "Networks":
        """`base_case` holds the circuits in service: one row for all states, or a row for each."""
        before = base_case if base_case.ndim == 2 else np.broadcast_to(base_case, (len(states), len(base_case)))
        stage = states.item(0, STAGE)
        if states.item(0, CONTINGENCY) == BASE_CASE:
            return cls(stage, False, states, before, before)
        return cls(stage, True, states, before, planning.contingency_table.networks(before, states[:, CONTINGENCY]))

    def rows(self, rows: Ints) -> "Networks":
        """Some of them, in order."""
        if len(rows) == len(self.states):
            return self
        return Networks(self.stage, self.after_contingency, self.states[rows], self.before[rows], self.circuits[rows])


class Solution(NamedTuple):
    """Screening finds some of the networks harmless, and the rest get an OPF. A batch without rows is None."""

    harmless: Ints  # rows of the networks
    screened: Any  # their `Batch`
    rest: Ints
    batch: Any = None
    shortfall: Any = None  # how far each of the rest is from meeting every criterion, in MW
    points: Any = None  # for the accuracy REPORTED, a list of operating points in place of these two


class Evaluator:
    """Solves the states of one problem in batches. It keeps no answer: see `StateCache`."""

    def __init__(
        self, planning: Planning, workers: int | None = None, outage_model: Literal["ac", "linear"] = "ac"
    ) -> None:
        self.planning = planning
        self.outage_model = outage_model
        self._workers = workers
        self._solvers: dict[tuple[int, bool, Objective], Solver] = {}
        self._screening_starts = [Cache(megabytes=5) for _ in range(planning.stages)]
        remembered = lru_cache(500_000 // len(planning.case.buses))
        self._islands = remembered(lambda built: islands(planning.case, np.frombuffer(built, dtype=bool)))

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy sets its solvers up anew."""
        return Evaluator, (self.planning, self._workers, self.outage_model)

    def solve(
        self,
        networks: Networks,
        accuracy: Accuracy = Accuracy.EXACT,
        *,
        screen: bool = False,
        objective: Objective | None = None,
    ) -> Solution:
        """With an `objective` the dispatch minimises that, and the shortfall is the OPF's alone."""
        harmless, screened = _NO_ROWS, None
        rest = np.arange(len(networks.states))
        if screen:
            harmless, screened = self._screen(networks, proving=accuracy >= Accuracy.TESTED)
            rest = np.delete(rest, harmless)
            networks = networks.rows(rest)
        if not len(rest):
            return Solution(harmless, screened, rest, shortfall=np.zeros(0), points=[])
        if accuracy is Accuracy.REPORTED:
            return Solution(harmless, screened, rest, points=self._reported_points(networks, objective))

        solver = self.solver(networks.stage, networks.after_contingency, objective)
        loads = self._distinct_loads(networks.stage, networks.states)
        # A tolerated amount of shedding has to be known exactly.
        is_rough = accuracy is Accuracy.ROUGH and (networks.after_contingency or not self.planning.tolerated_mw)
        batch = solver.roughly(networks.circuits, *loads) if is_rough else solver.solve(networks.circuits, *loads)
        shortfall = batch.shortfall
        if accuracy is Accuracy.TESTED:
            shortfall = np.where(_fails_test(solver, batch), np.inf, shortfall)
        if not networks.after_contingency and objective is None:
            shortfall = self._with_base_case_criteria(networks, batch, shortfall)
        return Solution(harmless, screened, rest, batch, shortfall)

    def secure_dispatch(
        self, circuits: Ints, stage: int, condition: int, objective: Objective | None = None, thorough: bool = True
    ) -> "SecureDispatch | None":
        """Of the network with these circuits, under limited redispatch. None if its base case has no operating point.

        By default it minimises what the base case's dispatch does, and under `investment` any secure one will do.
        """
        from tep.engine.physics.secure.search import secure_dispatch
        from tep.engine.physics.secure.states import States

        planning, table = self.planning, self.planning.contingency_table
        base = planning.case_in(stage, BASE_CASE, condition)
        after = staging.after_contingency(base, planning.outage_band, planning.emergency_rating)
        contingencies = contingencies_of(planning, circuits)
        states = States(
            base,
            after,
            circuits=table.networks(circuits, contingencies),
            off=table.units(table.further(contingencies)),
            is_ac=planning.model == "ac",
            share=planning.redispatch or 0.0,
            balancing=planning.balancing,
            workers=self._workers or available_workers(),
        )
        base_case = Networks.of(planning, circuits, np.array([[stage, BASE_CASE, condition]]))
        starts = (self.solve(base_case, objective=aim).batch.point(0) for aim in _STARTS_OF_SECURE_DISPATCH)
        if objective is None and planning.objective != "investment":
            objective = self._base_case_objective
        return secure_dispatch(states, starts, _hourly(base, planning.conditions, objective), thorough)

    def solver(self, stage: int, after_contingency: bool, objective: Objective | None = None) -> Solver:
        """After a contingency any dispatch that serves the load will do."""
        planning = self.planning
        objective = "none" if after_contingency else objective or self._base_case_objective
        key = stage, after_contingency, objective
        if key not in self._solvers:
            case = planning.case_at(stage, after_contingency)
            if objective == "cost" and not planning.has_costs:
                case = _with_nominal_prices(case, planning.conditions)
            price = planning.shed_price if objective == "cost" else None
            physics = self._contingency_physics if after_contingency else planning.model
            self._solvers[key] = solver_for(case, objective, physics, self._workers, shed_price=price)
        return self._solvers[key]

    def loads(self, networks: Networks) -> Loads | None:
        """With a row per network, or None if all have those of their stage."""
        if not self.planning.varies:
            return None
        further = self.planning.contingency_table.further(networks.states[:, CONTINGENCY])
        return self.planning.loads(networks.stage, networks.states[:, CONDITION], further)

    @cached_property
    def worth_screening(self) -> bool:
        contingencies = len(self.planning.contingency_table.possible)
        return len(self.planning.case.buses) >= _FEWEST_BUSES and contingencies >= _FEWEST_CONTINGENCIES

    @property
    def can_screen_base_cases(self) -> bool:
        """Whether any point that serves all load settles a base case, as it does a contingency."""
        planning = self.planning
        no_further_criteria = planning.l_index_limit is None and planning.shed_price is None and not self.may_split
        return no_further_criteria and len(planning.case.buses) >= _FEWEST_BUSES

    def mostly_harmless(self, contingencies: int) -> bool:
        """Whether a list of so many contingencies is worth screening."""
        a_quarter = len(self.planning.contingency_table.possible) / 4
        return self.worth_screening and contingencies >= min(a_quarter, _LONG_LIST)

    @cached_property
    def may_split(self) -> bool:
        """Whether some plan breaks the rule `connected`."""
        case = self.planning.case
        return bool(self.planning.connected and islands(case, fewest_in_service(case.corridors)).any())

    def island_labels(self, circuits: Ints) -> Ints:
        """Per network and bus, a label that the buses of one island share."""
        return np.array([self._islands(built.tobytes()) for built in circuits > 0])

    @cached_property
    def _base_case_objective(self) -> Objective:
        planning = self.planning
        if planning.objective == "investment":
            return "none" if planning.l_index_limit is None else planning.l_index_dispatch
        return "cost" if planning.objective == "total" else "emissions"

    @property
    def _contingency_physics(self) -> Literal["ac", "linear", "dc"]:
        return self.outage_model if self.planning.model == "ac" else "dc"

    def _screen(self, networks: Networks, proving: bool) -> tuple[Ints, Batch]:
        """A power flow for each network, from a dispatch of its base case that keeps away from every limit."""
        stage, states = networks.stage, networks.states
        workers = self._workers or available_workers()

        def screening(after_contingency: bool) -> Screening:
            return Screening(self.planning.case_at(stage, after_contingency), self._contingency_physics, workers)

        is_new = np.ones(len(states), dtype=bool)  # whether its base case differs from that of the row before
        is_new[1:] = states[1:, CONDITION] != states[:-1, CONDITION]
        if networks.before.strides[0]:  # and is not one row for all
            is_new[1:] |= (networks.before[1:] != networks.before[:-1]).any(axis=1)
        base_states = states[is_new]
        base_states[:, CONTINGENCY] = BASE_CASE
        base_circuits = networks.before[is_new]

        def find_starts(rows: Ints) -> Floats:
            return screening(False).starts(base_circuits[rows], *self._distinct_loads(stage, base_states[rows]))

        # Finding a start costs as much as the short OPF that follows when proving, so it must serve several networks.
        starts = None
        if not proving or len(base_states) == 1 or 3 * len(base_states) <= len(states):
            keys = np.column_stack([base_circuits, *Cache.wide(base_states[:, CONDITION])])
            starts = self._screening_starts[stage].get(keys, find_starts)
        return screening(networks.after_contingency).harmless(
            starts, is_new.cumsum() - 1, networks.circuits, *self._distinct_loads(stage, states), proving=proving
        )

    def _reported_points(self, networks: Networks, objective: Objective | None) -> list[OperatingPoint]:
        planning, loads = self.planning, self.loads(networks)
        if planning.model == "dc" and (networks.after_contingency or objective):  # HiGHS gives an exact verdict
            case = planning.case_at(networks.stage, networks.after_contingency)
            return dispatches(case, networks.circuits, "dc", "none", loads=loads)
        return solved(self.solver(networks.stage, networks.after_contingency, objective), networks.circuits, loads)

    def _with_base_case_criteria(self, networks: Networks, batch: Batch, shortfall: Floats) -> Floats:
        """The OPF's shortfall, less the shedding that is tolerated, plus the L-index's excess and the islands."""
        planning = self.planning
        shortfall = shortfall.copy()
        if planning.tolerated_mw:
            # The allowance is for load alone: a network that needs any slack has no operating point at all.
            balanced = batch.slack_mva <= TOLERANCE_MW
            shortfall[balanced & np.isfinite(shortfall) & (shortfall <= planning.tolerated_mw)] = 0
            shortfall[~balanced] += planning.allowed_shed_mw
        if planning.l_index_limit is not None:
            if planning.objective != "investment":
                batch = self.solve(networks, objective=planning.l_index_dispatch).batch
            served = shortfall == 0
            if np.count_nonzero(served):
                index = l_index(batch.case, batch.circuits[served], batch.vm_pu[served], batch.va_deg[served])
                excess = (MW_PER_L_INDEX * np.maximum(index - planning.l_index_limit, 0)).round(3)
                shortfall[served] = np.where(np.isnan(excess), np.inf, excess)
            # Shedding lowers the index, so a network that sheds is charged as if it stood at voltage collapse.
            shortfall[~served] += MW_PER_L_INDEX * max(1 - planning.l_index_limit, 0)
        if self.may_split:
            labels = self.island_labels(networks.circuits).tolist()
            shortfall += [MW_PER_ISLAND * (len(set(label)) - 1) for label in labels]
        return shortfall

    def _distinct_loads(self, stage: int, states: Ints) -> tuple[Any, ...]:
        """The different loads among those of the states, and each state's row of them. Nothing if they do not vary."""
        planning = self.planning
        if not planning.varies:
            return ()
        count = len(planning.conditions)
        further = planning.contingency_table.further(states[:, CONTINGENCY])
        kinds, which = np.unique(states[:, CONDITION] + count * further, return_inverse=True)
        return planning.loads(stage, kinds % count, kinds // count), which


@lru_cache(16)
def _with_nominal_prices(case: Case, conditions: Conditions) -> Case:
    """Prices for a case without any: wind and sun come first, and after that the least losses."""
    is_variable = np.isin(np.arange(len(case.generators)), conditions.variable)
    return case.with_generators(cost_c1=np.where(is_variable, 0.1, 1))


def _hourly(case: Case, conditions: Conditions, objective: Objective | None) -> Callable[[Floats], Floats] | None:
    """What each generator adds to an objective, from its output."""
    if objective == "emissions":
        return lambda p_mw: p_mw * case.generators.co2_t_per_mwh
    if objective == "cost":
        return (case if case.generators.has_costs else _with_nominal_prices(case, conditions)).generators.cost_per_hour
    return None


def _fails_test(solver: Solver, batch: Batch) -> Bools:
    """The points that break their case's limits or balances. A large shortfall is only known to four digits."""
    leeway = 1 + np.minimum(batch.shortfall, 1e3) / 10 if solver.objective == "none" else 1.0
    found = breaches(batch.case, batch.points, solver.physics != "dc", leeway, batch.conditions and batch.loads())
    return np.array([bool(findings) for findings in found])
