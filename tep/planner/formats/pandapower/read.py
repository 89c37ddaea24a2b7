"""A pandapower net as a case.

pandapower itself works out the per-unit network, so tap changers, iron losses, switches and shunt steps mean
what they mean in its power flow. Units, limits and costs are read from the element tables.
"""

from contextlib import suppress
from copy import deepcopy
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from tep.arrays import Ints
from tep.context import quiet
from tep.errors import few
from tep.network.case import Case
from tep.planner.formats import caveats
from tep.planner.formats.assemble import Rows, assemble, check_bus_count
from tep.planner.formats.export import EMERGENCY_VOLTAGES, check_version, empty_net, with_emergency_ratings
from tep.planner.formats.files import refusing, shown
from tep.planner.formats.pandapower.banks import read_banks, take_banks
from tep.planner.formats.pandapower.circuits import (
    add_candidate_lines,
    keep_rated_switches,
    read_circuits,
    stored_candidates,
)
from tep.planner.formats.pandapower.elements import (
    UNIT_KINDS,
    column,
    coordinates,
    element_at,
    equivalent_units,
    names_of,
    read_units,
    refuse_faults,
    simplifications,
)
from tep.planner.formats.pandapower.stored import OWNERS_NET, VERSIONS, read_net

_BAND = 0.9, 1.1  # where the net gives none
_FILLERS = 0.0, 2.0  # what pandapower writes for the buses without limits, once any bus has them
# The saved options of a power flow that change the network, with their defaults.
_OPTIONS = {
    "trafo_model": "t",
    "trafo3w_losses": "hv",
    "switch_rx_ratio": 2,
    "consider_line_temperature": False,
    "neglect_open_switch_branches": False,
}


class Reading(NamedTuple):
    """A case, with the elements of the net that it came from."""

    case: Case
    circuits: Rows  # one row per element, before identical ones are merged


def read_pandapower(source: Any, where: str, name: str, own_candidates: bool = True) -> Case:
    """A net, or the text of its JSON. Bus numbers are the net's bus index. The net is left as it is."""
    text = source if isinstance(source, str) else ""
    case = read_elements(read_net(text, where) if text else source, where, name, own_candidates).case
    if not text:
        with quiet(), suppress(TypeError, ValueError):  # a net may hold objects that have no JSON
            from pandapower import to_json

            text = str(to_json(source))
    return replace(case, source=text)


@quiet()
def read_elements(source: Any, where: str, name: str, own_candidates: bool = True) -> Reading:
    with refusing(where, "pandapower cannot build a network from this net"):
        for key in VERSIONS:
            check_version(where, source.get(key, 1))
        check_bus_count(where, len(source.bus))
        refuse_faults(source, where)
        net = deepcopy(source)
        if net.get(OWNERS_NET):
            net.pop("tep_format_version", None)
        notes = simplifications(net)
        stored = net.get("tep_candidates") if own_candidates else None
        if stored is not None and len(net.get("ne_line", ())):
            notes.append("The candidates are those of net.tep_candidates; delete that table to use net.ne_line.")
        offered = add_candidate_lines(net, where, notes) if own_candidates and stored is None else 0
        keep_rated_switches(net, notes)
        charging, banks = _take_charging(net), take_banks(net)
        ppc, lookups = _per_unit(net)
        buses, number = _buses(net, ppc, lookups, where, notes)
        elements = read_circuits(net, ppc, lookups, number, buses, charging, where, notes)
        live = net.bus[net.bus.in_service.to_numpy(bool)]
        home = dict(zip(live.index.tolist(), number[lookups["bus"][live.index]].tolist(), strict=True))
        circuits = [elements, *([read_banks(banks, home, where)] if len(banks) else [])]
        circuits += [] if stored is None else [stored_candidates(stored, where)]
        units = [read_units(net, kind, home, where, notes) for kind in UNIT_KINDS]
        units += equivalent_units(net, home, number[lookups["bus"][lookups["aux"].get("xward", [])]], where, notes)
        slack = net.gen.bus[column(net.gen, "slack", 0) * column(net.gen, "in_service", 1) > 0]
        buses.columns["reference"] = np.isin(buses["bus"], [*units[0]["bus"], *(home.get(bus, -1) for bus in slack)])
        title, unit = shown(net.name or name, 100), shown(net.get("tep_cost_unit") or "")
        case = assemble(where, title, float(net.sn_mva), buses.kept(number >= 0), units, circuits, notes, unit)
    zones = dict(zip(home, names_of(live, "zone"), strict=True))
    origins = ["{} {}".format(*element_at(place)) for rows in units for place in rows.places]
    case = case.with_buses(area=[zones.get(bus, "") for bus in case.buses.bus.tolist()])
    case = with_emergency_ratings(case).with_generators(origin=origins)
    named = zip(home, names_of(live), home.values(), strict=True)
    aliases = tuple((bus, name, into) for bus, name, into in named if bus != into)
    more = [*caveats.freed_references(case), *(caveats.one_each(case) if offered else [])]
    f_hz = float(net.f_hz) if net.get("tep_f_hz_known", "tep_format_version" not in net) else np.nan
    case = replace(case, aliases=aliases, f_hz=f_hz, notes=(*case.notes, *more))
    return Reading(case, elements)


def source_elements(case: Case, kind: str) -> Any:
    """A table of the net that the case was read from, such as `load` or `sgen`, with a further column `row`.

    That is the element's row among the case's units, or else among its buses; -1 if it is not in the case.
    """
    table = read_net(case.source, case.name)[kind]
    if kind in UNIT_KINDS:
        units = {origin: row for row, origin in enumerate(case.generators.origin)}
        return table.assign(row=[units.get(f"{kind} {index}", -1) for index in table.index])
    buses = {bus: row for row, bus in enumerate(case.buses.bus.tolist())}
    buses |= {bus: buses[home] for bus, _, home in case.aliases}
    return table.assign(row=np.where(table.in_service, [buses.get(bus, -1) for bus in table.bus], -1).astype(int))


def _take_charging(net: Any) -> Any:
    """Remove the shunts that `to_pandapower` wrote for transformers' charging, and return it in MVA."""
    charging = np.zeros(len(net.trafo), complex)
    owners = column(net.shunt, "charging_of_trafo", -1)
    rows = net.trafo.index.get_indexer(owners.astype(int))
    ours = (rows >= 0) & net.shunt.in_service.to_numpy(bool)
    for row, shunt in zip(rows[ours], net.shunt[ours].itertuples(), strict=True):
        if shunt.bus == net.trafo.lv_bus.iloc[row]:
            charging[row] = 2 * (shunt.p_mw - 1j * shunt.q_mvar) * shunt.step
    net.shunt = net.shunt[~ours]
    return charging


def _per_unit(net: Any) -> tuple[Any, Any]:
    """pandapower's bus and branch matrices of the passive net, and its maps from elements to rows."""
    import pandapower as pp
    from pandapower.auxiliary import _add_ppc_options
    from pandapower.pd2ppc import _pd2ppc  # the public to_ppc drops isolated buses and iron losses

    passive, empty = deepcopy(net), empty_net()
    for kind in (*UNIT_KINDS, "dcline", "poly_cost", "pwl_cost"):
        passive[kind] = empty[kind]
    pp.create_ext_grid(passive, net.bus.index[net.bus.in_service.to_numpy(bool)][0])  # it insists on one
    saved = {name: net.user_pf_options.get(name, default) for name, default in _OPTIONS.items()}
    passive["_options"] = {}
    _add_ppc_options(
        passive,
        mode="pf",
        calculate_voltage_angles=True,
        check_connectivity=False,
        init_vm_pu="flat",
        init_va_degree="flat",
        enforce_p_lims=False,
        enforce_q_lims=False,
        recycle=None,
        **saved,
    )
    return _pd2ppc(passive)[0], passive._pd2ppc_lookups


def _buses(net: Any, ppc: Any, lookups: Any, where: str, notes: list[str]) -> tuple[Rows, Ints]:
    """Each row of pandapower's bus matrix, and its number: -1 if out of service or a branch's open end."""
    from pandapower.pypower import idx_bus as at

    live = net.bus[net.bus.in_service.to_numpy(bool)].sort_index()
    rows, matrix = lookups["bus"][live.index], ppc["bus"].real
    number, names = np.full(len(matrix), -1), np.full(len(matrix), "", object)
    used, first = np.unique(rows, return_index=True)
    number[used], names[used] = live.index[first], names_of(live)[first]
    if fused := len(live) - len(used):
        notes.append(f"{fused} buses are joined to others by closed switches; each group has its lowest index.")
    x, y = np.full((2, len(matrix)), np.nan)
    x[used], y[used] = coordinates(net, live.index[first])
    for kind, ends in (("trafo3w", ["hv_bus", "mv_bus", "lv_bus"]), ("xward", ["bus"])):
        table = net[kind][closed := net[kind].in_service.to_numpy(bool)]
        inner = lookups["bus"][lookups["aux"].get(kind, [])][closed]
        number[inner] = max(net.bus.index.max(), number.max()) + 1 + np.arange(len(inner))
        around = lookups["bus"][table[ends].to_numpy(int)]
        names[inner], x[inner], y[inner] = names_of(table), x[around].mean(axis=1), y[around].mean(axis=1)
    columns = {"base_kv": at.BASE_KV, "pd_mw": at.PD, "qd_mvar": at.QD, "shunt_mw": at.GS, "shunt_mvar": at.BS}
    values = {name: matrix[:, place].copy() for name, place in columns.items()}
    values |= {"name": names, "x": x, "y": y, **_voltage_limits(net, lookups, number, used, notes)}
    values |= _fixed_loads(net, lookups["bus"], len(matrix))
    for (ours, theirs), tightest in zip(EMERGENCY_VOLTAGES.items(), (np.fmax, np.fmin), strict=True):
        values[ours] = np.full(len(matrix), np.nan)
        tightest.at(values[ours], rows, column(live, theirs))
    return Rows([f"{where}, bus {bus}" for bus in number], {"bus": number, **values}), number


def _fixed_loads(net: Any, row_of: Ints, size: int) -> dict[str, Any]:
    """pandapower counts storage and unbalanced generation in a bus's load, but they do not grow with it."""
    fixed = {}
    for ours, power in (("fixed_mw", "p_{}mw"), ("fixed_mvar", "q_{}mvar")):
        fixed[ours] = np.bincount(row_of[net.bus.index], column(net.bus, ours, 0), size)
        for kind, sign, phases in (("storage", 1, [""]), ("asymmetric_sgen", -1, ["a_", "b_", "c_"])):
            table = net[kind][net[kind].in_service.to_numpy(bool)]
            drawn = sign * sum(column(table, power.format(phase), 0) for phase in phases) * column(table, "scaling", 1)
            np.add.at(fixed[ours], row_of[table.bus.to_numpy(int)], drawn)
    return fixed


def _voltage_limits(net: Any, lookups: Any, number: Ints, used: Ints, notes: list[str]) -> dict[str, Any]:
    """As in pandapower's optimal power flow, a unit that is not controllable holds its voltage, whatever the band."""
    row_of = lookups["bus"]
    live = net.bus[net.bus.in_service.to_numpy(bool)]
    grids, gens = (t[t.in_service.to_numpy(bool) & t.bus.isin(live.index)] for t in (net.ext_grid, net.gen))
    low, high, held_low, held_high = np.full((4, len(number)), np.nan)
    for table, rows in ((live, row_of[live.index]), (gens, row_of[gens.bus.to_numpy(int)])):
        given = np.array([column(table, "min_vm_pu"), column(table, "max_vm_pu")])
        filler = given.T == _FILLERS
        if "tep_format_version" in net:  # we write a case's own limits, and one of them may be as wide
            filler &= filler.all(axis=1, keepdims=True)
        given[filler.T] = np.nan
        np.fmax.at(low, rows, given[0])
        np.fmin.at(high, rows, given[1])
    for table, controllable in ((grids, False), (gens, True)):
        fixed = table[column(table, "controllable", controllable) == 0]
        np.fmin.at(held_low, row_of[fixed.bus.to_numpy(int)], column(fixed, "vm_pu"))
        np.fmax.at(held_high, row_of[fixed.bus.to_numpy(int)], column(fixed, "vm_pu"))
    held = ~np.isnan(held_low)
    if missing := np.count_nonzero((np.isnan(low + high) & ~held)[used]):
        notes.append(f"{missing} buses lack a voltage limit, or have pandapower's 0 to 2, and are given 0.9 to 1.1 pu.")
    if held.any():
        buses = [f"bus {bus} at {vm:g} pu" for bus, vm in zip(number[held], held_low[held], strict=True)]
        notes.append(
            f"An ext_grid or gen that is not controllable holds its voltage ({few(buses)}); set "
            "controllable=True to let it move within its bus's limits, as those of other units do."
        )
    sources = row_of[lookups["aux"].get("xward", [])]  # the voltage source of an extended ward is held too
    held_low[sources] = held_high[sources] = column(net.xward, "vm_pu")
    held = ~np.isnan(held_low)
    inner = ~np.isin(np.arange(len(number)), used) & ~held  # no equipment stands there, so their band is wide
    return {
        "vmin_pu": np.select([inner, held], [0.5, held_low], np.nan_to_num(low, nan=_BAND[0])),
        "vmax_pu": np.select([inner, held], [1.5, held_high], np.nan_to_num(high, nan=_BAND[1])),
    }
