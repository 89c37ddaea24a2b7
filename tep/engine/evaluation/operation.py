"""How the base cases of plans operate at the dispatch of `tep.opf`, for a user's constraints and objective."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from tep.arrays import Floats, Ints
from tep.engine.evaluation.cache import Cache
from tep.engine.evaluation.evaluator import Evaluator, Networks
from tep.engine.physics.dispatch import dispatches
from tep.engine.physics.lindex import l_index
from tep.engine.physics.point import TOLERANCE_MW, OperatingPoint, ac_flows, dc_flows, loading
from tep.errors import SolverError
from tep.models.contingencies import BASE_CASE
from tep.models.states import grid
from tep.network.case import Case
from tep.network.conditions import YEAR
from tep.network.projects import in_service

_CELLS_AT_ONCE = 500_000  # networks times corridors


class Figures(NamedTuple):
    """By plan and stage. The first five are means over the stage's conditions, and the others their extremes."""

    losses_mw: Floats
    co2_t_per_hour: Floats
    cost_per_hour: Floats
    shed_mw: Floats
    flow_mw: Floats  # and by corridor
    loading_percent: Floats  # likewise
    lowest_pu: Floats  # and by bus; NaN if it is never energised
    highest_pu: Floats


class OperationCache:
    """It takes all conditions, also where a search watches only some. `charge` is told of the OPFs, and may refuse."""

    def __init__(self, evaluator: Evaluator, charge: Callable[[int], None] = lambda opfs: None) -> None:
        planning = evaluator.planning
        self._evaluator = evaluator
        self._planning = planning
        self._charge = charge
        self._hours = [planning.conditions.hours[planning.conditions.rows(stage)] for stage in range(planning.stages)]
        self.years = np.array([hours.sum() / YEAR for hours in self._hours])  # that a stage's conditions add up to
        self._caches: dict[tuple[int, str], Cache] = {}

    def figures(self, standing: Ints) -> Figures:
        """`standing` holds the new circuits by plan, stage and corridor."""
        case = self._planning.case
        table = self._table(standing, self._figures_of)
        by_element = np.split(table[..., 4:], np.cumsum([len(case.corridors)] * 2 + [len(case.buses)]), axis=-1)
        return Figures(*np.moveaxis(table[..., :4], -1, 0), *by_element)

    def l_index(self, standing: Ints) -> Floats:
        """By plan and stage."""
        return self._table(standing, self._l_index_of)[..., 0]

    def _table(self, standing: Ints, measure: Callable[[int, OperatingPoint], Floats]) -> Floats:
        circuits = in_service(self._planning.case.corridors, standing)

        def of_stage(stage: int) -> Floats:
            def solve(fresh: Ints) -> Floats:
                self._charge(len(fresh) * len(self._hours[stage]))
                return np.concatenate(
                    [measure(stage, points) for points in self._points(stage, circuits[fresh, stage])]
                )

            cache = self._caches.setdefault((stage, measure.__name__), Cache(50 / self._planning.stages))
            return cache.get(circuits[:, stage], solve)

        return np.stack([of_stage(stage) for stage in range(self._planning.stages)], axis=1)

    def _points(self, stage: int, circuits: Ints) -> Iterator[OperatingPoint]:
        """A few networks at a time, each in all the stage's conditions. The arrays have a row for each of these."""
        planning = self._planning
        states = grid(stage, np.array([BASE_CASE]), planning.conditions.rows(stage))
        size = max(_CELLS_AT_ONCE // (len(states) * max(len(planning.case.corridors), 1)), 1)
        for some in np.split(circuits, range(size, len(circuits), size)):
            networks = Networks.of(planning, some.repeat(len(states), axis=0), np.tile(states, (len(some), 1)))
            if planning.model == "dc" and planning.shed_price is None:  # HiGHS, which breaks ties as in `tep.opf`
                loads = self._evaluator.loads(networks)
                points = dispatches(planning.case_at(stage), networks.circuits, "dc", "cost", loads=loads)
                failed = [point.status == "failed" for point in points]
                names = [name for name, values in vars(points[0]).items() if isinstance(values, np.ndarray)]
                arrays: Any = {name: np.array([getattr(point, name) for point in points]) for name in names}
                found = OperatingPoint("optimal", **arrays)
            else:
                batch = self._evaluator.solve(networks, objective="cost").batch
                failed = [batch.point(row).status == "failed" for row in np.flatnonzero(batch.failed)]
                found = batch.points
            if any(failed):
                raise SolverError(f"{planning.case.name}: no solver found the cheapest dispatch of a plan's base case.")
            yield found

    def _figures_of(self, stage: int, points: OperatingPoint) -> Floats:
        """Rounded above the solver's noise. A network that has no operating point has zeros, and is infeasible."""
        planning, hours = self._planning, self._hours[stage]
        case = planning.case_at(stage)
        count = len(points.circuits) // len(hours)
        load = np.tile(planning.loads(stage, planning.conditions.rows(stage)).pd_mw, (count, 1))
        served = (np.where(points.energised, load - points.shed_mw, 0) - points.slack_mw).sum(axis=1)
        running = points.energised[:, case.generator_rows]
        shed = points.shed_mw.sum(axis=1)
        means = [
            (points.p_mw.sum(axis=1) - served).round(4),
            (points.p_mw * case.generators.co2_t_per_mwh).sum(axis=1).round(2),
            (case.generators.cost_per_hour(points.p_mw) * running).sum(axis=1).round(3),
            np.where(shed <= TOLERANCE_MW, 0, shed.round(5)),
            abs(_sent_mw(case, points, planning.model)).round(3),
        ]

        def by_network(values: Floats) -> Floats:
            return values.reshape(count, len(hours), -1)

        shares = hours / hours.sum() if hours.any() else np.full(len(hours), 1 / len(hours))
        mean = (by_network(np.nan_to_num(np.column_stack(means))) * shares[:, None]).sum(axis=1)
        percent = by_network(np.nan_to_num(100 * loading(case, points, planning.model)).round(3)).max(axis=1)
        voltage = by_network(np.where(points.energised, points.vm_pu.round(5), np.nan))
        return np.column_stack([mean, percent, np.fmin.reduce(voltage, axis=1), np.fmax.reduce(voltage, axis=1)])

    def _l_index_of(self, stage: int, points: OperatingPoint) -> Floats:
        solved = np.isfinite(points.vm_pu).all(axis=1)
        index = np.ones(len(points.vm_pu))  # without an operating point, the voltage has collapsed
        case = self._planning.case_at(stage)
        index[solved] = l_index(case, points.circuits[solved], points.vm_pu[solved], points.va_deg[solved])
        return index.reshape(-1, len(self._hours[stage])).max(axis=1, keepdims=True)


def _sent_mw(case: Case, points: OperatingPoint, model: str) -> Floats:
    return ac_flows(case, points)[0].real if model == "ac" else dc_flows(case, points)
