"""The independent check: a pandapower power flow at our set-points, tested against every limit.

pandapower is given each bus's served load, and the real power and voltage of the generator buses. It finds
the rest: the other voltages, the reactive power, the power of one slack bus per island, and the flows.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from tep.arrays import Floats
from tep.context import quiet
from tep.engine.physics.limits import Flow, bank_settings, by_bus, findings
from tep.engine.physics.point import OperatingPoint
from tep.errors import InputError
from tep.network.case import Buses, Case, Corridors, Generators
from tep.network.conditions import Loads
from tep.planner.formats.export import islands, to_pandapower

# A pandapower run costs mostly overhead, so points are solved side by side as islands of one net this large.
_BATCH_BUSES = 80_000
_MISMATCH = 1e-5  # per unit at any bus, at which its Newton method stops: a tenth of what `findings` lets pass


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
    found = [list(_unusable(case, point, ac)) for point in points]
    usable = [number for number, findings in enumerate(found) if not findings]
    size = max(1, _BATCH_BUSES // len(case.buses))
    for batch in (usable[first : first + size] for first in range(0, len(usable), size)):
        theirs = loads.rows(batch) if loads else Loads.of(case, len(batch))
        for number, flow in zip(batch, _solve(case, [points[number] for number in batch], ac, theirs), strict=True):
            point = points[number]
            if point.status != "optimal":
                found[number].append(
                    f"the point is {point.status}: it balances only with power that no equipment provides"
                )
            if flow is None:
                found[number].append("pandapower's power flow does not converge at these set-points")
            else:
                found[number] += findings(loads.case(case, number) if loads else case, [point], flow, ac)[0]
    return found


def _unusable(case: Case, point: OperatingPoint, ac: bool) -> Iterator[str]:
    values = [point.va_deg, point.p_mw, point.shed_mw, *([point.vm_pu, point.q_mvar] if ac else [])]
    if point.status == "failed" or not np.isfinite(np.concatenate(values)).all():
        yield "the solver gave no operating point to check"
        return
    start, end = (point.energised[rows] for rows in case.ends)
    for row in np.flatnonzero((point.circuits > 0) & (start != end)):
        yield f"corridor {case.corridors.labels[row]} joins an energised bus to one that is said not to be"


def _solve(case: Case, points: list[OperatingPoint], ac: bool, loads: Loads) -> list[Flow | None]:
    """A power flow per point, or None where it does not converge."""
    import pandapower as pp

    stack = _side_by_side(case, points, ac, loads)
    net = to_pandapower(stack)
    live = np.concatenate([point.energised for point in points])
    if not live.any():
        return [Flow(*np.zeros((4, 1, len(case.buses))), *np.zeros((2, 1, len(case.corridors))))] * len(points)
    net.bus["in_service"] = live
    # Our angles are the starting guess, turned so that each island's slack bus is at zero.
    island, slack = islands(stack, stack.corridors.existing), net.gen.bus[net.gen.slack].to_numpy()
    angle, origin = np.concatenate([point.va_deg for point in points]), np.zeros(len(live))
    origin[island[slack]] = angle[slack]
    try:
        with quiet():  # a singular Jacobian is reported below, as no convergence
            if ac:
                vm = np.where(live, np.concatenate([point.vm_pu for point in points]), 1.0)
                start = {"init_vm_pu": vm, "init_va_degree": angle - origin[island]}
                pp.runpp(net, numba=False, lightsim2grid=False, tolerance_mva=_MISMATCH, max_iteration=20, **start)
            else:
                pp.rundcpp(net, numba=False)
    except pp.LoadflowNotConverged:
        half = len(points) // 2
        halves = slice(half), slice(half, None)
        return (
            [flow for part in halves for flow in _solve(case, points[part], ac, loads.rows(part))] if half else [None]
        )
    columns = (column.reshape(len(points), 1, len(column) // len(points)) for column in _results(net, stack, ac))
    return [Flow(*parts) for parts in zip(*columns, strict=True)]


def _side_by_side(case: Case, points: list[OperatingPoint], ac: bool, loads: Loads) -> Case:
    """A copy of the network per point, with its circuits, served load and one generator per controlled bus."""
    copies, size = len(points), len(case.buses)

    def tiled(table: Any, **columns: Any) -> dict[str, Any]:
        return {name: np.tile(values, copies) for name, values in table.columns().items()} | columns

    live = np.concatenate([point.energised for point in points])
    shed = np.concatenate([point.shed_mw for point in points])
    buses = Buses.of(
        **tiled(case.buses, bus=np.arange(copies * size), pd_mw=loads.pd_mw.ravel(), qd_mvar=loads.qd_mvar.ravel())
    )
    served = 1 - np.divide(shed, buses.pd_mw, out=np.zeros_like(shed), where=buses.pd_mw != 0)
    start, end = ((rows + size * np.arange(copies)[:, None]).ravel() for rows in case.ends)
    circuits = np.concatenate([point.circuits for point in points]) * live[start] * (start != end)
    buses = buses.changed(shunt_mvar=buses.shunt_mvar + bank_settings(case, points).ravel())
    corridors = Corridors.of(**tiled(case.corridors, from_bus=start, to_bus=end, existing=circuits, max_new=0))
    stack = replace(
        case,
        buses=buses.changed(pd_mw=buses.pd_mw * served, qd_mvar=buses.qd_mvar * served),
        corridors=corridors if ac else corridors.changed(g_pu=0, b_pu=0),
    )
    controlled = np.tile(np.isin(case.buses.bus, case.generators.bus), copies)
    # An island without a generator also gets a slack bus. Any power that it supplies is reported.
    island = islands(stack, circuits)
    first = np.unique(island, return_index=True)[1]
    controlled[first[np.bincount(island, controlled) == 0]] = True
    units = Generators.of(
        bus=buses.bus,
        p_mw=np.concatenate([by_bus(case, point.p_mw) for point in points]),
        vm_pu=np.concatenate([point.vm_pu for point in points]) if ac else 1.0,
        pmax_mw=by_bus(case, loads.pmax_mw).ravel(),
        qmin_mvar=-np.inf,
        qmax_mvar=np.inf,
    )
    return replace(stack, generators=units.rows(controlled & live))


def _results(net: Any, stack: Case, ac: bool) -> list[Floats]:
    def power(table: Any, end: str = "") -> Any:
        reactive = table[f"q{end}_mvar"].to_numpy(float) if ac else 0
        return table[f"p{end}_mw"].to_numpy(float) + 1j * reactive

    supply = np.zeros(len(stack.buses), complex)
    supply[net.gen.bus.to_numpy()] = power(net.res_gen)
    flows = np.zeros((2, len(stack.corridors)))
    for kind, ends in (("line", ("from", "to")), ("trafo", ("hv", "lv"))):
        for side, end in enumerate(ends if len(net[kind]) else ()):
            flow = power(net[f"res_{kind}"], f"_{end}")
            if kind == "trafo" and len(net.shunt):
                owner = net.shunt.charging_of_trafo.to_numpy(int)
                here = (owner >= 0) & (net.shunt.bus.to_numpy() == net.trafo[f"{end}_bus"].to_numpy()[owner])
                flow[owner[here]] += power(net.res_shunt)[here]
            flows[side, net[kind].corridor.to_numpy(int)] = abs(flow)
    return [net.res_bus.vm_pu.to_numpy(), net.res_bus.va_degree.to_numpy(), supply.real, supply.imag, *flows]
