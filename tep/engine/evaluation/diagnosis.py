"""What a planner asks of a checked plan: what happens before redispatch, what it rests on, and why there is none."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np

from tep.arrays import Floats, Ints
from tep.engine.evaluation.analysis import ContingencyAnalysis, analyse
from tep.engine.evaluation.evaluator import Evaluator
from tep.engine.evaluation.examination import examine
from tep.engine.evaluation.survey import in_order
from tep.engine.evaluation.violations import Violation, worst_first
from tep.engine.physics.dispatch import dispatch
from tep.engine.physics.naming import bus_text, named, standing_name, standing_remark, standing_text
from tep.engine.physics.overloads import self_overloads
from tep.engine.physics.point import TOLERANCE_MW, OperatingPoint, loading
from tep.engine.physics.powerflow import power_flow
from tep.engine.physics.stand_ins import resting_on, without_stand_ins
from tep.engine.physics.topology import energised
from tep.engine.tasks.checkpoints import resumably
from tep.errors import SolverError
from tep.models.contingencies import BASE_CASE
from tep.models.planning import Planning
from tep.models.states import State, contingencies_of, listed
from tep.network.case import Case
from tep.network.projects import fewest_in_service
from tep.planner.formats.shedding import shedding_generators

_BLOCK = 300_000  # states times buses, between two checkpoints
_SECURED_CONDITIONS = 20  # failing ones, at most, whose flows are shown under limited redispatch
_VOLTAGE_LEEWAY_PU = 5e-4  # a voltage that rounds to its limit is within it


class Obstacle(NamedTuple):
    """Why there is no feasible plan. Its kind is `no_path`, `capacity`, `overload`, or `unknown`."""

    kind: str
    text: str

    @property
    def is_input_fault(self) -> bool:
        """Whether some load has no route or no generation, whatever is built."""
        return self.kind in ("no_path", "capacity")


class ContingencyName(NamedTuple):
    """In the network of one stage of a plan. All are empty for the base case."""

    label: str
    name: str
    remark: str  # the name, and whether the circuit is an existing or a new one if its label leaves a doubt

    @property
    def text(self) -> str:
        return named(self.label, self.remark)


def contingency_name(analysis: ContingencyAnalysis, state: State) -> ContingencyName:
    planning, lost = analysis.planning, state.contingency
    label, name = planning.contingency_table.texts(lost)
    if not 0 <= lost < len(planning.case.corridors):
        return ContingencyName(label, name, name)
    corridor = planning.case, lost, analysis.circuits[state.stage, lost]
    return ContingencyName(label, standing_name(*corridor), standing_remark(*corridor))


def named_violations(analysis: ContingencyAnalysis) -> dict[State, list[Violation]]:
    """For people to read: each names its contingency as `contingency_name` does."""
    return {
        state: [one._replace(outage_name=contingency_name(analysis, state).remark) for one in violations]
        for state, violations in analysis.violations_by_state.items()
    }


def with_examined(analysis: ContingencyAnalysis, states: Iterable[State]) -> ContingencyAnalysis:
    """An analysis that has the violations and causes of these failing states, which a sample may lack."""
    if not analysis.sampled or analysis.findings.failing.issuperset(states := set(states)):
        return analysis
    evaluator = Evaluator(analysis.planning, analysis.workers)
    findings = examine(evaluator, analysis.circuits, states, False, in_order)
    # The lack of a secure dispatch does not show in any state alone.
    findings.broken |= {state: broken for state, broken in analysis.findings.broken.items() if state in states}
    return replace(analysis, findings=findings)


def before_redispatch(analysis: ContingencyAnalysis, rows: Sequence[dict[str, Any]]) -> str:
    """How many of the `outage_rows` are outside the limits until the generators are redispatched. Empty if none."""
    overloads = [row["loading_percent"] for row in rows if row["_overloaded"]]
    counts = {
        "the voltage collapses": sum(row["_collapses"] for row in rows),
        f"a circuit is overloaded (up to {max(overloads, default=0):.1f} % of its rating)": len(overloads),
        "a voltage is outside its limits": sum(row["_voltage_violated"] for row in rows),
        "no power flow was found": sum(row["power_flow"] == "none" and not row["_collapses"] for row in rows),
    }
    phrases = [f"{trouble} in {count:,}" for trouble, count in counts.items() if count]
    if phrases:
        phrases[0] += f" of {len(rows):,} states"
    if phrases and analysis.sampled:
        phrases[0] += f", which are a sample of all {analysis.state_count:,}"
    return "; ".join(phrases)


def most_severe_first(rows: Iterable[dict[str, Any]]) -> list[dict[str, Any]]:
    """`outage_rows`: the voltage collapses first, and then by shed load and by loading."""

    def severity(row: dict[str, Any]) -> tuple[bool, float, float]:
        return row["_collapses"], round(np.nan_to_num(row["shed_mw"]), 1), np.nan_to_num(row["loading_percent"])

    return sorted(rows, key=severity, reverse=True)


def outage_rows(analysis: ContingencyAnalysis) -> list[dict[str, Any]]:
    """One row per state: the least shedding after redispatch, and the extremes of the power flow before it.

    Keys that begin with an underscore are for the printed forms, and are no columns of the result.
    """
    planning = analysis.planning
    states = np.array(sorted(analysis.findings.shed_mw))
    if planning.limits_redispatch and analysis.sampled:  # each condition takes a search for its cheapest dispatch
        failing = list(dict.fromkeys(state[::2] for state in sorted(analysis.findings.failing)))[:_SECURED_CONDITIONS]
        kept = {*failing, *((stage, row) for stage, rows in enumerate(analysis.binding) for row in rows)}
        states = states[[(stage, condition) in kept for stage, _, condition in states.tolist()]]
    size = max(_BLOCK // len(planning.case.buses), 1)
    blocks = [states[first : first + size] for first in range(0, len(states), size)]

    base_point = cache(partial(running_point, analysis))

    def rows_of(block: Ints) -> list[dict[str, Any]]:
        return [_outage_row(analysis, state, base_point(state.stage, state.condition)) for state in listed(block)]

    found = resumably("the flows before redispatch", (planning, analysis.new), blocks, rows_of)
    return [row for rows in found for row in rows]


def _outage_row(analysis: ContingencyAnalysis, state: State, base: OperatingPoint) -> dict[str, Any]:
    planning = analysis.planning
    case = planning.case_in(*state)
    circuits = analysis.networks([state]).circuits[0]
    if (point := _unmoved(analysis, state)) is None:
        kind, model, point = _first_flow(case, circuits, base, planning.model)
    else:
        kind = model = planning.model
    in_service = (circuits > 0) & point.energised[case.ends[0]] & (case.corridors.mvar == 0)
    has_voltage = point.energised & (model == "ac")
    line, percent = _highest(100 * loading(case, point, model), in_service, 2)
    low, minus_vmin = _highest(-point.vm_pu, has_voltage, 4)
    high, vmax = _highest(point.vm_pu, has_voltage, 4)
    lost = contingency_name(analysis, state)
    standing = analysis.circuits[state.stage]
    outside = np.maximum(case.buses.vmin_pu - point.vm_pu, point.vm_pu - case.buses.vmax_pu) > _VOLTAGE_LEEWAY_PU
    collapses = planning.model == "ac" and kind != "ac" and np.isfinite(base.p_mw).all()
    return {
        "stage": state.stage + 1,
        "outage": lost.label,
        "shed_mw": analysis.findings.shed_mw[state],
        "loading_percent": percent,
        "loading_on": "" if line is None else case.corridors.labels[line],
        "vmin_pu": -minus_vmin,
        "vmin_bus": None if low is None else int(case.buses.bus[low]),
        "vmax_pu": vmax,
        "vmax_bus": None if high is None else int(case.buses.bus[high]),
        "power_flow": kind,
        "outage_name": lost.name,
        "condition": planning.conditions.names[state.condition],
        "loading_name": "" if line is None else standing_name(case, line, standing[line]),
        "vmin_name": "" if low is None else case.buses.name[low],
        "vmax_name": "" if high is None else case.buses.name[high],
        "_contingency": lost.text,
        "_most_loaded": "" if line is None else standing_text(case, line, standing[line]),
        "_collapses": bool(collapses),
        "_overloaded": round(percent, 1) > 100,
        "_voltage_violated": kind == "ac" and bool((outside & has_voltage).any()),
    }


def running_point(analysis: ContingencyAnalysis, stage: int, condition: int) -> OperatingPoint:
    """The base case that the contingencies start from: under limited redispatch the secure one, else the cheapest."""
    planning = analysis.planning
    found = analysis.secure_dispatch(stage, condition) if planning.limits_redispatch else None
    if found is not None and found.iterate.flows.converged[0]:
        return found.points[0]
    return base_dispatch(planning.case_in(stage, BASE_CASE, condition), analysis.circuits[stage], planning.model)


def _unmoved(analysis: ContingencyAnalysis, state: State) -> OperatingPoint | None:
    """Under limited redispatch, the power flow at the set-points of the secure dispatch, if there is one."""
    planning = analysis.planning
    if not planning.limits_redispatch or (found := analysis.secure_dispatch(state.stage, state.condition)) is None:
        return None
    order = contingencies_of(planning, analysis.circuits[state.stage])
    return found.before_redispatch[int(np.searchsorted(order, state.contingency))]


def _first_flow(case: Case, circuits: Ints, base: OperatingPoint, model: str) -> tuple[str, str, OperatingPoint]:
    """The most exact power flow that has a solution: its name, its model and its state.

    Where the voltage collapses, a simpler one still shows which circuit is overloaded, and by about how much.
    """
    if not np.isfinite(base.p_mw).all():
        return "none", model, base
    if (point := power_flow(case, circuits, base, model)).status != "failed":
        return model, model, point
    units = case.generators
    room = np.where(units.qmax_mvar > units.qmin_mvar, np.inf, 0)
    unlimited = case.with_generators(qmin_mvar=units.qmin_mvar - room, qmax_mvar=units.qmax_mvar + room)
    if (point := power_flow(unlimited, circuits, base)).status != "failed":
        return "ac without reactive limits", "ac", point
    if case.corridors.x_pu.all():
        return "dc", "dc", power_flow(case, circuits, base, "dc")
    return "none", model, point


def base_dispatch(case: Case, circuits: Ints, model: str) -> OperatingPoint:
    """The set-points of the base case: those of `tep.opf`, wherever that has one answer."""
    units = case.generators
    if model == "dc" and not units.has_costs:
        # No dispatch is cheaper or loses less than another, so the generators run at equal shares of their capacity.
        case = case.with_generators(cost_c2=1 / units.pmax_mw.clip(1e-3, 1e5))
    point = dispatch(case, circuits, model)
    if np.isfinite(point.p_mw).all():
        return point
    # No dispatch meets the circuits' limits, or none is cheapest. The power flow shows by how much.
    unlimited = case.with_corridors(rating_mva=np.inf, angle_min_deg=-np.inf, angle_max_deg=np.inf)
    return dispatch(unlimited, circuits, model, "losses" if point.status == "failed" else "cost")


def _highest(values: Floats, among: Any, digits: int) -> tuple[int | None, float]:
    """Rounded first, so that ties fall alike on every processor."""
    rows = np.flatnonzero(among & np.isfinite(values))
    if not len(rows):
        return None, np.nan
    row = int(rows[values[rows].round(digits).argmax()])
    return row, round(float(values[row]), digits)


def stand_in_notes(found: ContingencyAnalysis) -> list[str]:
    """A note if the plan does worse without the generators that look like stand-ins for load shedding."""
    planning = found.planning
    if not (which := shedding_generators(planning.case)).any():
        return []
    try:
        other = analyse(replace(planning, case=without_stand_ins(planning.case)), found.new, verify=False)
    except SolverError:
        return [resting_on(planning.case, which, "without it, no solver converges")]
    if other.shed_mw > found.shed_mw * 1.001 + 10 * TOLERANCE_MW:
        return [resting_on(planning.case, which, f"without it, {other.shed_mw:.4g} MW are shed at worst")]
    if found.feasible and not other.feasible:
        return [resting_on(planning.case, which, f"without it, the plan has {other.worst}")]
    return []


def plain_obstacle(planning: Planning) -> Obstacle | None:
    """What rules out every plan, if that can be seen without an OPF."""
    case = planning.case_at(0) if planning.conditions.given else planning.case
    allowed = 0 if len(planning.contingency_table.possible) else planning.tolerated_mw
    cut_off = (case.buses.pd_mw > allowed) & ~energised(case, case.corridors.existing + case.corridors.max_new)
    for row in np.flatnonzero(cut_off).tolist():
        text = (
            f"{case.name}: no plan can serve the {case.buses.pd_mw[row]:g} MW at {bus_text(case, row)} (row "
            f"{row + 1} of the buses), because no circuit or candidate connects it to a generator."
        )
        return Obstacle("no_path", text)
    for stage in range(planning.stages):
        if text := _lack_of_capacity(planning, stage, allowed):
            return Obstacle("capacity", text)
    fewest = fewest_in_service(case.corridors)
    standing = (fewest > 0) & energised(case, fewest)[case.ends[0]]
    for row, reason in self_overloads(case, planning.model == "ac").items():
        if standing[row]:
            return Obstacle("overload", f"{case.name}: no plan is feasible, because {reason}.")
    return None


def obstacle(closest: ContingencyAnalysis, lower_bound: float) -> Obstacle:
    """Why there is no feasible plan. It claims no more than is proved."""
    if found := plain_obstacle(closest.planning):
        return found
    case = closest.planning.case
    states = {one: state for state, violations in named_violations(closest).items() for one in violations}
    verdict = "no plan is feasible" if lower_bound == np.inf else "no feasible plan was found, though one may exist"
    if not states:
        return Obstacle("unknown", f"{case.name}: {verdict}; the closest still has {closest.worst}.")
    worst = worst_first(states)[0]
    is_full = (closest.new.sum(axis=0) == case.corridors.max_new) & (case.corridors.max_new > 0)
    ratings = [cause.element for cause in closest.causes.get(states[worst], []) if cause.kind == "rating"]
    capped = sorted(row for row in ratings if is_full[row])
    advice = f" More circuits of {case.corridors.labels[capped[0]]} may do; max_new allows them." if capped else ""
    return Obstacle("unknown", f"{case.name}: {verdict}; the closest still has {worst}.{advice}")


def _lack_of_capacity(planning: Planning, stage: int, allowed_mw: float) -> str:
    spread = planning.spread(stage)
    row = planning.conditions.rows(stage)[(spread.load_mw - spread.capacity_mw).argmax()]
    case = planning.case_in(stage, BASE_CASE, row)
    load = case.buses.pd_mw
    capacity = case.generators.pmax_mw.clip(min=0).sum()
    if load.sum() <= capacity + allowed_mw:
        return ""
    name = planning.conditions.names[row]
    when = f"stage {stage + 1}, condition {name}" if name else f"stage {stage + 1}"
    return (
        f"{case.name}: no plan can serve the load of {load.sum():g} MW in {when} (most at "
        f"{bus_text(case, int(load.argmax()))}, row {load.argmax() + 1} of the buses), because of too little "
        f"capacity: the generators give at most {capacity:g} MW."
    )
