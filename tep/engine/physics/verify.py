"""The independent check: pandapower's power flow equations at our set-points, tested against every limit.

The set-points are each bus's served load, and the real power and voltage of the generator buses. Our voltages are the
starting guess. Where they leave a mismatch under pandapower's admittances, its power flow corrects them. The flows and
the power that each bus needs then follow from those admittances.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from tep.arrays import Bools, Complexes, Floats
from tep.context import quiet
from tep.engine.physics.limits import Flow, bank_settings, by_bus, findings
from tep.engine.physics.pandapower_model import PandapowerModel
from tep.engine.physics.point import OperatingPoint
from tep.errors import InputError
from tep.network.case import Buses, Case, Corridors, Generators
from tep.network.conditions import Loads
from tep.planner.formats.export import islands, to_pandapower

_BATCH_BUSES = 80_000  # points times buses at once: enough to spread the overhead of a call to pandapower
# The mismatch at any bus at which a power flow counts as solved is below both of these.
_MISMATCH_MVA = 1e-3  # a tenth of what `findings` lets pass
_MISMATCH_PU = {"ac": 1e-5, "dc": 1e-8}  # the DC power flow has no iterations to stop, so only rounding is allowed
_MOST_ITERATIONS = 20


def verify(case: Case, point: OperatingPoint, model: str = "ac") -> list[str]:
    """Where pandapower finds a limit broken or another state than ours. An empty list confirms the point.

    Shed load is taken as the point states it, so a confirmed point may still not be `feasible`.
    """
    return verify_all(case, [point], model)[0]


def verify_all(
    case: Case, points: Sequence[OperatingPoint], model: str = "ac", loads: Loads | None = None
) -> list[list[str]]:
    """`verify` for many points of one case, at a small part of the cost. `loads` has a row for each."""
    if model not in ("ac", "dc"):
        raise InputError(f"model: expected ac or dc, not {model!r}.")
    ac = model == "ac"
    found = [_unusable(case, point, ac) for point in points]
    usable = [number for number, reasons in enumerate(found) if not reasons]
    size = max(1, _BATCH_BUSES // len(case.buses))
    for first in range(0, len(usable), size):
        batch = usable[first : first + size]
        stacked = _stacked(case, [points[number] for number in batch])
        theirs = loads.rows(batch) if loads else Loads.of(case, len(batch))
        flow, converged = power_flows(case, stacked, ac, theirs)
        faults = findings(_under(case, theirs), stacked, flow, ac)
        for row, number in enumerate(batch):
            if (status := points[number].status) != "optimal":
                found[number].append(f"the point is {status}: it balances only with power that no equipment provides")
            if converged[row]:
                found[number] += faults[row]
            else:
                found[number].append("pandapower's power flow does not converge at these set-points")
    return found


def power_flows(case: Case, points: OperatingPoint, ac: bool, loads: Loads) -> tuple[Flow, Bools]:
    """pandapower's state at the set-points, and whether it has converged. Every array has a row per point."""
    model, live = PandapowerModel.of(case, ac), points.energised
    circuits = points.circuits * live[:, case.ends[0]]
    served = _served(points, loads)
    vm_pu = points.vm_pu * live if ac else np.ones(live.shape)
    va_deg = points.va_deg.copy()

    def supply_and_flows() -> tuple[Complexes, Floats]:
        sent, flows = model.powers(circuits, vm_pu, va_deg)
        return sent + served - 1j * bank_settings(case, points) * vm_pu**2, flows

    supply, flows = supply_and_flows()
    converged = _mismatch_mva(case, points, supply, ac) < _tolerance_mva(case, ac)
    if not converged.all():
        rows = np.flatnonzero(~converged)
        vm_pu[rows], va_deg[rows], converged[rows] = _solve(case, _rows(points, rows), ac, loads.rows(rows))
        supply, flows = supply_and_flows()
    return Flow(vm_pu, va_deg, supply.real, supply.imag, *flows), converged


def _unusable(case: Case, point: OperatingPoint, ac: bool) -> list[str]:
    values = [point.va_deg, point.p_mw, point.shed_mw, *([point.vm_pu, point.q_mvar] if ac else [])]
    if point.status == "failed" or not np.isfinite(np.concatenate(values)).all():
        return ["the solver gave no operating point to check"]
    start, end = (point.energised[rows] for rows in case.ends)
    joints = np.flatnonzero((point.circuits > 0) & (start != end))
    return [
        f"corridor {case.corridors.labels[row]} joins an energised bus to one that is said not to be" for row in joints
    ]


def _stacked(case: Case, points: list[OperatingPoint]) -> OperatingPoint:
    """The points as one, whose arrays have a row for each and whose status says nothing."""
    names = [name for name, values in vars(points[0]).items() if isinstance(values, np.ndarray) and name != "bank_mvar"]
    arrays: dict[str, Any] = {name: np.array([getattr(point, name) for point in points]) for name in names}
    return OperatingPoint("optimal", **arrays, bank_mvar=bank_settings(case, points))


def _rows(points: OperatingPoint, which: Any) -> OperatingPoint:
    arrays: dict[str, Any] = {name: values[which] for name, values in vars(points).items() if np.ndim(values)}
    return replace(points, **arrays)


def _under(case: Case, loads: Loads) -> Case:
    """The case as `findings` takes it, with a row per point in each column that `loads` gives."""
    limits = loads._asdict()
    buses = replace(case.buses, pd_mw=limits.pop("pd_mw"), qd_mvar=limits.pop("qd_mvar"))
    return replace(case, buses=buses, generators=replace(case.generators, **limits))


def _served(points: OperatingPoint, loads: Loads) -> Complexes:
    """By point and bus, in MVA. Shed load keeps its power factor."""
    shed = np.divide(points.shed_mw, loads.pd_mw, out=np.zeros(loads.pd_mw.shape), where=loads.pd_mw != 0)
    return (1 - shed) * (loads.pd_mw + 1j * loads.qd_mvar)


def _mismatch_mva(case: Case, points: OperatingPoint, supply: Complexes, ac: bool) -> Floats:
    """By point, the largest at any energised bus. A generator bus gives whatever reactive power it needs."""
    mismatch = abs(supply.real - by_bus(case, points.p_mw))
    if ac:
        reactive = abs(supply.imag)
        reactive[:, case.generator_rows] = 0
        mismatch = np.maximum(mismatch, reactive)
    return mismatch.max(axis=1, where=points.energised, initial=0)


def _tolerance_mva(case: Case, ac: bool) -> float:
    return min(_MISMATCH_MVA, case.base_mva * _MISMATCH_PU["ac" if ac else "dc"])


def _solve(case: Case, points: OperatingPoint, ac: bool, loads: Loads) -> tuple[Floats, Floats, Bools]:
    """By point, the voltages and angles that pandapower's power flow finds, and whether it has converged."""
    import pandapower as pp

    stack = _side_by_side(case, points, ac, loads)
    net, live = to_pandapower(stack), points.energised
    net.bus["in_service"] = live.ravel()
    # Our angles are the starting guess, turned so that each island's slack bus is at zero.
    island, slack = islands(stack, stack.corridors.existing), net.gen.bus[net.gen.slack].to_numpy()
    angle, origin = points.va_deg.ravel(), np.zeros(live.size)
    origin[island[slack]] = angle[slack]
    try:
        with quiet():  # a singular Jacobian is reported below, as no convergence
            if ac:
                pp.runpp(
                    net,
                    numba=False,
                    lightsim2grid=False,
                    tolerance_mva=_tolerance_mva(case, ac) / case.base_mva,  # in spite of its name, this is per unit
                    max_iteration=_MOST_ITERATIONS,
                    init_vm_pu=np.where(live, points.vm_pu, 1.0).ravel(),
                    init_va_degree=angle - origin[island],
                )
            else:
                pp.rundcpp(net, numba=False)
    except pp.LoadflowNotConverged:
        if len(live) == 1:
            return points.vm_pu, points.va_deg, np.zeros(1, bool)
        halves = np.array_split(np.arange(len(live)), 2)
        solved = [_solve(case, _rows(points, half), ac, loads.rows(half)) for half in halves]
        vm_pu, va_deg, converged = (np.concatenate(parts) for parts in zip(*solved, strict=True))
        return vm_pu, va_deg, converged
    vm_pu = np.where(live, net.res_bus.vm_pu.to_numpy().reshape(live.shape), 0.0) if ac else np.ones(live.shape)
    va_deg = np.where(live, net.res_bus.va_degree.to_numpy().reshape(live.shape), 0.0)
    return vm_pu, va_deg, np.ones(len(live), bool)


def _side_by_side(case: Case, points: OperatingPoint, ac: bool, loads: Loads) -> Case:
    """A copy of the network per point, with its circuits, served load and one generator per controlled bus."""
    copies, size = points.energised.shape

    def tiled(table: Any, **columns: Any) -> dict[str, Any]:
        return {name: np.tile(values, copies) for name, values in table.columns().items()} | columns

    live, served = points.energised.ravel(), _served(points, loads).ravel()
    shunt_mvar = (case.buses.shunt_mvar + bank_settings(case, points)).ravel()
    numbers = np.arange(copies * size)
    buses = Buses.of(**tiled(case.buses, bus=numbers, pd_mw=served.real, qd_mvar=served.imag, shunt_mvar=shunt_mvar))
    start, end = ((rows + size * np.arange(copies)[:, None]).ravel() for rows in case.ends)
    circuits = points.circuits.ravel() * live[start] * (start != end)
    corridors = Corridors.of(**tiled(case.corridors, from_bus=start, to_bus=end, existing=circuits, max_new=0))
    stack = replace(case, buses=buses, corridors=corridors if ac else corridors.changed(g_pu=0, b_pu=0))
    controlled = np.tile(np.isin(case.buses.bus, case.generators.bus), copies)
    # An island without a generator also gets a slack bus. Any power that it supplies is reported.
    island = islands(stack, circuits)
    first = np.unique(island, return_index=True)[1]
    controlled[first[np.bincount(island, controlled) == 0]] = True
    units = Generators.of(
        bus=numbers,
        p_mw=by_bus(case, points.p_mw).ravel(),
        vm_pu=points.vm_pu.ravel() if ac else 1.0,
        pmax_mw=by_bus(case, loads.pmax_mw).ravel(),
        qmin_mvar=-np.inf,
        qmax_mvar=np.inf,
    )
    return replace(stack, generators=units.rows(controlled & live))
