"""What `tep.opf`, `tep.check` and `tep.solve` return. Tables are made when first read, as pandas is slow to import."""

from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from tep.arrays import Ints
from tep.engine.evaluation import year
from tep.engine.evaluation.analysis import ContingencyAnalysis
from tep.engine.evaluation.diagnosis import Obstacle, contingency_name, outage_rows, running_point, with_examined
from tep.engine.evaluation.survey import Operation
from tep.engine.evaluation.violations import Violation
from tep.engine.physics.causes import Cause, Tracer, largest_first
from tep.engine.physics.naming import corridor_name
from tep.engine.physics.point import TOLERANCE_MW, OperatingPoint, ac_flows, dc_flows, loading
from tep.engine.physics.stand_ins import resting_on
from tep.models.states import labels
from tep.network.case import Case
from tep.planner.formats.shedding import shedding_generators

if TYPE_CHECKING:
    from pandas import DataFrame


Columns = dict[str, Any]


def _frame(columns: Columns) -> "DataFrame":
    from pandas import DataFrame

    # An empty table has columns of objects, so that text methods work on them.
    return DataFrame(columns) if any(map(len, columns.values())) else DataFrame(columns=list(columns))


def _without_empty_names(columns: Columns) -> Columns:
    return {key: values for key, values in columns.items() if not key.endswith(("name", "condition")) or any(values)}


def _from_rows(rows: list[Columns]) -> Columns:
    """Keys that begin with an underscore are no columns."""
    keys = [key for key in rows[0] if not key.startswith("_")] if rows else ["corridor"]
    return _without_empty_names({key: [row[key] for row in rows] for key in keys})


def _transposed(keys: Any, rows: Any) -> Columns:
    return _without_empty_names({key: [row[place] for row in rows] for place, key in enumerate(keys)})


@dataclass(frozen=True, eq=False)
class OpfResult:
    """`status` is optimal, infeasible or failed. The two numbers are None unless it is optimal."""

    status: str
    cost_per_hour: float | None
    shed_mw: float | None
    _case: Case = field(repr=False)
    _new: Ints = field(repr=False)  # by corridor
    _point: OperatingPoint = field(repr=False)
    _model: str = field(repr=False)
    notes: tuple[str, ...] = field(default=(), repr=False)  # the assumptions that the answer rests on
    _analysis: ContingencyAnalysis | None = field(default=None, repr=False)  # if there are contingencies

    @cached_property
    def cause(self) -> str:
        """Why load is shed or there is no answer, the largest cause first. Empty if all load is served."""
        if self.status == "failed":
            return self._point.reason or "no solver converged"
        if self._analysis is not None and not self._analysis.feasible:
            return str(self._analysis.worst)
        return ", ".join(cause.limit for cause in self._causes)

    @cached_property
    def _causes(self) -> list[Cause]:
        causes = [] if self._point.feasible else Tracer(self._model).causes(self._case, [self._point])[0]
        return largest_first(causes)

    @cached_property
    def buses(self) -> "DataFrame":
        return _frame(self._columns()["buses"])

    @cached_property
    def generators(self) -> "DataFrame":
        return _frame(self._columns()["generators"])

    @cached_property
    def branches(self) -> "DataFrame":
        """One row per corridor in service. Flows are those of one circuit."""
        return _frame(self._columns()["branches"])

    def _columns(self) -> dict[str, Columns]:
        case, point, corridors = self._case, self._point, self._case.corridors
        if self._model == "ac":
            sent, received = ac_flows(case, point)
        else:
            sent = dc_flows(case, point).astype(complex)
            received = -sent
        branches = {
            "corridor": np.array(corridors.labels),
            "from_bus": corridors.from_bus,
            "to_bus": corridors.to_bus,
            "circuits": point.circuits,
            "p_from_mw": sent.real,
            "q_from_mvar": sent.imag,
            "p_to_mw": received.real,
            "q_to_mvar": received.imag,
            "loading_percent": 100 * loading(case, point, self._model),
            "name": np.array([corridor_name(case, row) for row in range(len(corridors))], dtype=object),
        }
        at_buses = {name: getattr(point, name) for name in ("vm_pu", "va_deg", "shed_mw", "slack_mw", "slack_mvar")}
        if point.bank_mvar is not None:
            at_buses["bank_mvar"] = point.bank_mvar * point.vm_pu**2
        in_service = (point.circuits > 0) & (corridors.mvar == 0)
        units = case.generators
        tables: dict[str, Columns] = {
            "buses": {"bus": case.buses.bus, **at_buses, "name": case.buses.name},
            "generators": {"bus": units.bus, "p_mw": point.p_mw, "q_mvar": point.q_mvar, "name": units.name},
            "branches": {name: values[in_service] for name, values in branches.items()},
        }
        return {table: _without_empty_names(columns) for table, columns in tables.items()}


def opf_result(case: Case, new: Ints, point: OperatingPoint, model: str) -> OpfResult:
    if point.status != "optimal":
        return OpfResult(point.status, None, None, case, new, point, model, case.notes)
    cost = case.generators.cost_per_hour(point.p_mw)[point.energised[case.generator_rows]].sum()
    shed, notes = float(point.shed_mw.sum()), case.notes
    if (which := shedding_generators(case)).any():
        relief = np.where(
            which & point.energised[case.generator_rows], point.p_mw - case.generators.pmin_mw.clip(max=0), 0
        )
        if (used := relief > 10 * TOLERANCE_MW).any():
            notes += (resting_on(case, used, f"it makes up {relief[used].sum():.4g} MW"),)
    return OpfResult(point.status, float(cost), shed if shed > TOLERANCE_MW else 0.0, case, new, point, model, notes)


@dataclass(frozen=True, eq=False)
class CheckResult:
    plan: str
    feasible: bool
    investment: float  # present value, in the unit of the candidates' costs
    shed_mw: float  # in the worst state
    verified: bool  # a pandapower power flow at our set-points met every limit in every state, or as `notes` say
    l_index: tuple[float, ...] = field(init=False)  # per stage; empty in the DC model
    _analysis: ContingencyAnalysis = field(repr=False)
    _: KW_ONLY
    total: float | None = None  # investment and operation, under an objective that chooses a dispatch
    emissions: float | None = None  # tonnes of CO2, likewise
    objective: float | None = None  # of a feasible plan, the value of the user's own function
    notes: tuple[str, ...] = field(default=(), repr=False)  # the assumptions that the answer rests on

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            """The L-index takes an optimal power flow that the verdict may not need, so it too waits to be read."""
            return self._analysis.l_index if name == "l_index" else object.__getattribute__(self, name)

    @cached_property
    def violations(self) -> "DataFrame":
        return _frame(self._table("violations"))

    @cached_property
    def causes(self) -> "DataFrame":
        """For each failing state, the limits that account for its shortfall and the MW of each."""
        return _frame(self._table("causes"))

    @cached_property
    def outages(self) -> "DataFrame":
        """For each stage and state, the load shed after redispatch, and the worst loading and voltages before it."""
        return _frame(self._table("outages")).astype({"vmin_bus": "Int64", "vmax_bus": "Int64"})

    @cached_property
    def conditions(self) -> "DataFrame":
        """For each stage and condition, its verdict and worst contingency, and the base case at least cost."""
        return _frame(self._table("conditions"))

    @cached_property
    def yearly(self) -> "DataFrame":
        """For each stage, the hours that fail, and a year's unserved and curtailed energy, losses, cost and CO2."""
        return _frame(self._table("yearly"))

    @cached_property
    def projects(self) -> "DataFrame":
        """For each project and stage, what fails and what a year costs more if that project alone is left out."""
        return _frame(self._table("projects"))

    @cached_property
    def dispatch(self) -> "DataFrame":
        """For each stage, the base case's set-points in its deciding condition: the secure ones, if there are any."""
        return _frame(self._table("dispatch"))

    def _deciding(self, stage: int) -> list[int]:
        """The conditions in which a stage fails worst without a project, or else fails as it is. The worst is first."""
        if not self._analysis.planning.conditions.given:
            return []
        if self.feasible:
            needed = [row for row in self._projects if row["needed"] and row["stage"] == stage + 1]
            states = [row["_worst"] for row in sorted(needed, key=lambda row: -row["shed_mw"])]
        else:
            states = [failure.worst for failure in self._failing if failure.worst.stage == stage]
        return list(dict.fromkeys(state.condition for state in states))

    def _main_condition(self, stage: int) -> int:
        """The deciding one, or failing that the one with the highest net load."""
        return [*self._deciding(stage), *self._analysis.binding[stage]][0]

    @cached_property
    def _dispatch(self) -> list[Columns]:
        found = self._analysis
        case, rows = found.planning.case, []
        for stage in range(found.planning.stages):
            condition = self._main_condition(stage)
            point = running_point(found, stage, condition)
            when = {"stage": stage + 1, "condition": found.planning.conditions.names[condition]}
            sources = [
                (f"unit:{row + 1}", case.generators.name[row], at, point.p_mw[row], point.q_mvar[row])
                for row, at in enumerate(case.generator_rows.tolist())
            ]
            if point.bank_mvar is not None:
                for at in np.flatnonzero(point.bank_mvar.round(3)).tolist():
                    given = point.bank_mvar[at] * point.vm_pu[at] ** 2
                    sources.append((f"shunt:{case.buses.bus[at]}", "", at, 0.0, given))
            for source, name, at, p_mw, q_mvar in sources:
                place = {"source": source, "name": name, "bus": int(case.buses.bus[at])}
                rows.append(when | place | {"p_mw": p_mw, "q_mvar": q_mvar, "vm_pu": point.vm_pu[at]})
        return rows

    @cached_property
    def _operations(self) -> list[Operation]:
        return year.operations(self._analysis)

    @cached_property
    def _projects(self) -> list[Columns]:
        return year.by_project(self._analysis, self._operations)

    @cached_property
    def _violations(self) -> tuple[Violation, ...]:
        found = self._analysis
        return found.broken_rules + tuple(
            violation._replace(outage_name=contingency_name(found, state).name)
            for state, violations in found.violations_by_state.items()
            for violation in violations
        )

    @cached_property
    def _failing(self) -> list[year.FailingContingency]:
        return year.failing_contingencies(self._analysis)

    @cached_property
    def _explained(self) -> ContingencyAnalysis:
        """It has the violations and causes of each failing contingency in its worst condition."""
        return with_examined(self._analysis, [failure.worst for failure in self._failing])

    @cached_property
    def _outages(self) -> list[dict[str, Any]]:
        return outage_rows(self._analysis)

    def _table(self, name: str) -> Columns:
        if name == "violations":
            return _transposed(Violation._fields, self._violations)
        found = self._analysis
        if name == "conditions":
            return year.by_condition(found, self._operations)
        if name == "causes":
            rows = []
            for state, causes in found.causes.items():
                stage, outage, condition = labels(found.planning, state)
                outage_name = contingency_name(found, state).name
                rows += [(stage, outage, cause.limit, cause.mw, outage_name, condition) for cause in causes]
            return _transposed(("stage", "outage", "limit", "mw", "outage_name", "condition"), rows)
        return _from_rows(year.by_year(found, self._operations) if name == "yearly" else getattr(self, f"_{name}"))


@dataclass(frozen=True, eq=False)
class SolveResult(CheckResult):
    """If no feasible plan was found, `feasible` is False and `plan` is the one that came closest."""

    lower_bound: float  # no feasible plan costs less; infinite if none exists, and minus infinity if there is no bound
    gap: float | None  # (investment − lower_bound) / investment, for a feasible plan that has a bound
    method: str
    statement: str  # what is proved, or why there is no plan
    opfs: int  # that the search solved
    history: tuple[tuple[int, float], ...] = field(repr=False)  # OPFs so far and objective, at each improvement
    stopped_by: str  # method, budget, time_limit or interrupt
    _obstacle: Obstacle | None = field(default=None, repr=False)  # if no plan is feasible
