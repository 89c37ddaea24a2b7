"""A pandapower net as a case.

pandapower itself works out the per-unit network, so tap changers, iron losses, switches and shunt steps mean what
they mean in its power flow. Units, limits and costs are read from the element tables.
"""

import warnings
from copy import deepcopy
from typing import Any

import numpy as np

from tep.arrays import Floats, Ints
from tep.errors import InputError
from tep.network.assemble import Rows, assemble, check_bus_count, curve_text
from tep.network.case import Case, Corridors
from tep.network.export import LIMIT_COLUMNS, UNLIMITED, UNRATED, check_version, empty_net
from tep.network.files import refusing, shown

_NOT_MODELLED = {
    "svc": "a static var compensator",
    "ssc": "a static synchronous compensator",
    "tcsc": "a thyristor-controlled series capacitor",
    **dict.fromkeys(("vsc", "vsc_stacked", "vsc_bipolar", "b2b_vsc", "bi_vsc"), "an HVDC converter"),
    **dict.fromkeys(("line_dc", "load_dc", "source_dc"), "part of an HVDC grid"),
}
_UNITS = ("ext_grid", "gen", "sgen")
_AT_ONE_BUS = (*_UNITS, "load", "shunt", "ward", "xward", "storage", "motor", "switch")
_ENDS = dict.fromkeys(_AT_ONE_BUS, ("bus",)) | dict.fromkeys(("line", "impedance", "dcline"), ("from_bus", "to_bus"))
_ENDS |= {"trafo": ("hv_bus", "lv_bus"), "trafo3w": ("hv_bus", "mv_bus", "lv_bus")}
_BAND = {"min_vm_pu": 0.9, "max_vm_pu": 1.1}  # where the net gives none


def read_pandapower(source: Any, where: str, name: str, own_candidates: bool = True) -> Case:
    """Bus numbers are the net's bus index. The net is left as it is."""
    with refusing(where, "pandapower cannot build a network from this net"), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # pandapower's and pandas' own deprecations
        check_version(where, source.get("tep_format_version", 1))
        check_bus_count(where, len(source.bus))
        net, notes = deepcopy(source), _review(source, where)
        charging = _take_charging(net)
        ppc, lookups = _per_unit(net)
        buses, number = _buses(net, ppc, lookups, where, notes)
        circuits = [_circuits(net, ppc, lookups, number, buses, charging, where, notes)]
        live = net.bus.index[net.bus.in_service.to_numpy(bool)]
        home = dict(zip(live, number[lookups["bus"][live]], strict=True))
        units = [_units(net, kind, home, where, notes) for kind in _UNITS]
        units += _equivalents(net, home, number[lookups["bus"][lookups["aux"].get("xward", [])]], where)
        slack = np.r_[units[0]["bus"], [home.get(bus, -1) for bus in net.gen.bus[_column(net.gen, "slack", 0) > 0]]]
        buses.columns["reference"] = np.isin(buses["bus"], slack)
        if own_candidates and (table := net.get("tep_candidates")) is not None:
            circuits.append(_candidates(table, where))
        title, unit = shown(net.name or name, 100), shown(net.get("tep_cost_unit") or "")
        return assemble(where, title, float(net.sn_mva), buses.kept(number >= 0), units, circuits, notes, unit)


def _column(table: Any, name: str, default: Any = np.nan) -> Floats:
    """A column that may be absent or have gaps."""
    values = table[name].astype("Float64").to_numpy(float, na_value=np.nan) if name in table else np.nan
    return np.where(np.isnan(np.broadcast_to(values, len(table))), default, values)


def _places(where: str, kind: str, table: Any) -> list[str]:
    return [f"{where}, {kind} {index}" for index in table.index]


def _review(net: Any, where: str) -> list[str]:
    """Refuse what cannot be modelled, and note what is simplified."""

    def any_set(kind: str, *columns: str) -> Any:
        table = net.get(kind, net.bus[:0])
        flags = [_column(table, column, 0) != 0 for column in columns]
        return table.index[(_column(table, "in_service", 1) > 0) & (np.any(flags, axis=0) if flags else True)]

    for kind, what in _NOT_MODELLED.items():
        for index in any_set(kind)[:1]:
            raise InputError(f"{where}, {kind} {index}: {what} cannot be modelled.")
    if not net.bus.in_service.any() or net.bus.index.has_duplicates or not 0 <= net.bus.index.min():
        raise InputError(f"{where}: the net needs a bus in service, and a bus index without repeats or negatives.")
    if net.bus.index.max() > 10**8:  # pandapower allocates an array this long
        raise InputError(f"{where}, bus {net.bus.index.max()}: the index is above the limit of 100,000,000.")
    for kind, ends in _ENDS.items():
        for end in ends:
            for index, bus in net[kind][end][~net[kind][end].isin(net.bus.index)].head(1).items():
                raise InputError(f"{where}, {kind} {index}: bus {bus} is unknown.")
    for index in net.bus.index[~(_column(net.bus, "vn_kv") > 0)][:1]:
        raise InputError(f"{where}, bus {index}: vn_kv must be above zero to put ohms into per unit.")
    for kind in ("trafo", "trafo3w"):
        for index in any_set(kind, "tap_dependent_impedance")[:1]:
            raise InputError(f"{where}, {kind} {index}: spline characteristics of impedance cannot be read.")
    dependent = [column for column in net.load if column.startswith("const_")]
    reactive_costs = _column(net.poly_cost, "cq1_eur_per_mvar", 0), _column(net.poly_cost, "cq2_eur_per_mvar2", 0)
    simplified = {
        "Current ratings of lines are read as MVA at nominal voltage, and set-points of voltage are not held: "
        "each bus may move within its limits.": "tep_format_version" not in net,
        "Loads that depend on voltage are read as constant power.": dependent and len(any_set("load", *dependent)),
        "Controllable loads are held at their scheduled power.": len(any_set("load", "controllable")),
        "Storage is held at its scheduled power, as part of its bus's load.": len(any_set("storage")),
        "Unbalanced loads and generators are read as their balanced totals.": len(any_set("asymmetric_load"))
        + len(any_set("asymmetric_sgen")),
        "Each three-winding transformer is three circuits to a new star bus, and each has its own outage.": len(
            any_set("trafo3w")
        ),
        "Each extended ward has a new bus for its voltage source.": len(any_set("xward")),
        "Each DC line is held at its scheduled transfer, as two fixed units with their reactive ranges; it has no "
        "cost and no outage.": len(any_set("dcline")),
        "Controllers are not run: taps and set-points stay as they are.": len(net.controller)
        or net.get("tep_controllers"),
        "Reactive capability curves are left out; each unit keeps its plain limits.": sum(
            len(any_set(kind, "reactive_capability_curve")) for kind in _UNITS
        ),
        "The costs of reactive power are left out.": np.any(reactive_costs) or (net.pwl_cost.power_type == "q").any(),
        "The net has no costs, so generation costs nothing.": not len(net.poly_cost) + len(net.pwl_cost),
    }
    return [note for note, applies in simplified.items() if applies]


def _take_charging(net: Any) -> Any:
    """Per transformer, the charging in MVA that `to_pandapower` wrote as a pair of shunts, which are removed."""
    charging = np.zeros(len(net.trafo), complex)
    owners = _column(net.shunt, "charging_of_trafo", -1)
    rows = net.trafo.index.get_indexer(owners.astype(int))
    ours = (rows >= 0) & net.shunt.in_service.to_numpy(bool)
    for row, shunt in zip(rows[ours], net.shunt[ours].itertuples(), strict=True):
        if shunt.bus == net.trafo.lv_bus.iloc[row]:
            charging[row] = 2 * (shunt.p_mw - 1j * shunt.q_mvar) * shunt.step
    net.shunt = net.shunt[~ours]
    return charging


def _per_unit(net: Any) -> tuple[Any, Any]:
    """pandapower's bus and branch matrices of the net without its units, and its maps from elements to rows."""
    import pandapower as pp
    from pandapower.auxiliary import _add_ppc_options
    from pandapower.pd2ppc import _pd2ppc  # the public to_ppc drops isolated buses and iron losses

    passive, empty = deepcopy(net), empty_net()
    for kind in (*_UNITS, "dcline", "poly_cost", "pwl_cost"):
        passive[kind] = empty[kind]
    pp.create_ext_grid(passive, net.bus.index[net.bus.in_service.to_numpy(bool)][0])  # it insists on one
    model = "pi" if net.user_pf_options.get("trafo_model") == "pi" else "t"
    passive["_options"] = {}
    _add_ppc_options(
        passive,
        mode="pf",
        trafo_model=model,
        calculate_voltage_angles=True,
        check_connectivity=False,
        switch_rx_ratio=2,
        init_vm_pu="flat",
        init_va_degree="flat",
        enforce_p_lims=False,
        enforce_q_lims=False,
        recycle=None,
    )
    with np.errstate(all="ignore"):
        return _pd2ppc(passive)[0], passive._pd2ppc_lookups


def _buses(net: Any, ppc: Any, lookups: Any, where: str, notes: list[str]) -> tuple[Rows, Ints]:
    """Every row of pandapower's bus matrix, and its bus number: -1 if out of service or the open end of a branch."""
    from pandapower.pypower import idx_bus as at

    live = net.bus[net.bus.in_service.to_numpy(bool)].sort_index()
    rows, matrix = lookups["bus"][live.index], ppc["bus"].real
    number = np.full(len(matrix), -1)
    used, first = np.unique(rows, return_index=True)
    number[used] = live.index[first]
    if fused := len(live) - len(used):
        notes.append(f"{fused} buses are joined to others by closed switches; each group has its lowest index.")
    for kind in ("trafo3w", "xward"):
        inner = lookups["bus"][lookups["aux"].get(kind, [])][net[kind].in_service.to_numpy(bool)]
        number[inner] = max(net.bus.index.max(), number.max()) + 1 + np.arange(len(inner))
    band = {name: np.full(len(matrix), np.nan) for name in _BAND}
    gens = net.gen[net.gen.in_service.to_numpy(bool)]
    for name, tighter in zip(_BAND, (np.fmax, np.fmin), strict=True):
        tighter.at(band[name], rows, _column(live, name))
        tighter.at(band[name], lookups["bus"][gens.bus.to_numpy(int)], _column(gens, name))
    if missing := np.isnan([values[used] for values in band.values()]).any(axis=0).sum():
        notes.append(f"{missing} buses lack a voltage limit and are given 0.9 to 1.1 pu.")
    inner = ~np.isin(np.arange(len(matrix)), used)  # no equipment stands there, so their band is wide
    columns = {"base_kv": at.BASE_KV, "pd_mw": at.PD, "qd_mvar": at.QD, "shunt_mw": at.GS, "shunt_mvar": at.BS}
    limits = {
        "vmin_pu": np.where(inner, 0.5, np.nan_to_num(band["min_vm_pu"], nan=_BAND["min_vm_pu"])),
        "vmax_pu": np.where(inner, 1.5, np.nan_to_num(band["max_vm_pu"], nan=_BAND["max_vm_pu"])),
    }
    values = {name: matrix[:, column].copy() for name, column in columns.items()}
    return Rows([f"{where}, bus {bus}" for bus in number], {"bus": number, **values, **limits}), number


def _ratings(net: Any, kind: str) -> Floats:
    """Of one circuit, in MVA, in the order of pandapower's branch matrix."""
    table = net[kind]
    scale = _column(table, "df", 1) * _column(table, "max_loading_percent", 100) / 100
    if kind == "line":
        size, scale = _column(table, "max_i_ka"), scale * np.sqrt(3) * net.bus.vn_kv.loc[table.from_bus].to_numpy()
    elif kind == "trafo3w":
        size, scale = np.concatenate([_column(table, f"sn_{side}_mva") for side in ("hv", "mv", "lv")]), np.tile(scale, 3)
    else:
        size = _column(table, "sn_mva")
    return np.where(size < UNRATED, size * scale, np.inf)


def _circuits(
    net: Any, ppc: Any, lookups: Any, number: Ints, buses: Rows, charging: Any, where: str, notes: list[str]
) -> Rows:
    """The circuits in service. What a corridor cannot hold is added to the shunts of `buses`."""
    from pandapower.pypower import idx_brch as at

    matrix = ppc["branch"].real
    places, parallel, rating = [""] * len(matrix), np.ones(len(matrix)), np.full(len(matrix), np.inf)
    ours = {"angle_min_deg": -np.inf, "angle_max_deg": np.inf, "corridor": np.inf}
    added = {name: np.full(len(matrix), default) for name, default in ours.items()}
    shunt = matrix[:, at.BR_G] + 1j * matrix[:, at.BR_B]
    for kind, (first, last) in lookups["branch"].items():
        table = net[kind]
        if kind == "switch":
            table = table[(table.et == "b") & table.closed & (table.z_ohm > 0)]
        places[first:last] = (_places(where, kind, table) * 3)[: last - first]
        if kind not in ("switch", "xward"):
            rating[first:last] = _ratings(net, kind)
        if kind in ("line", "trafo"):
            parallel[first:last] = _column(table, "parallel", 1)
            shunt[first:last] += charging / net.sn_mva if kind == "trafo" else 0
            for name, default in ours.items():
                added[name][first:last] = _column(table, name, default)
    start, end = matrix[:, [at.F_BUS, at.T_BUS]].astype(int).T
    electrical = {"r_pu": matrix[:, at.BR_R] * parallel, "x_pu": matrix[:, at.BR_X] * parallel}
    electrical |= {"g_pu": shunt.real / parallel, "b_pu": shunt.imag / parallel, "rating_mva": rating}
    electrical |= {"tap": matrix[:, at.TAP], "shift_deg": matrix[:, at.SHIFT]}
    # Twelve digits drop the noise of converting to ohms and back.
    electrical = {name: np.array([float(f"{value:.12g}") for value in values]) for name, values in electrical.items()}
    order = np.argsort(added.pop("corridor"), kind="stable")
    rows = Rows(places, {"from_bus": number[start], "to_bus": number[end], "existing": parallel, **electrical, **added})
    closed = matrix[:, at.BR_STATUS] > 0
    rows.refuse(closed & matrix[:, [at.BR_R_ASYM, at.BR_X_ASYM]].any(axis=1), "the impedance differs by direction")
    whole = closed & (number[start] >= 0) & (number[end] >= 0)
    # pandapower keeps a line energised up to an open switch or a dead bus, but drops a transformer at a dead bus.
    dead = np.isin(np.arange(len(number)), lookups["bus"][net.bus.index]) & (number < 0)
    stub = closed & ((number[start] >= 0) != (number[end] >= 0)) & ~dead[start] & ~dead[end]
    loop = whole & (start == end)
    with np.errstate(all="ignore"):
        series = 1 / (matrix[:, at.BR_R] + 1j * matrix[:, at.BR_X])
        ratio = matrix[:, at.TAP] * np.exp(1j * np.radians(matrix[:, at.SHIFT]))
        uneven = (matrix[:, at.BR_G_ASYM] + 1j * matrix[:, at.BR_B_ASYM]).round(12) / 2
        y_ff, y_tt = (series + shunt / 2) / abs(ratio) ** 2, series + shunt / 2 + uneven
        y_ft, y_tf = -series / ratio.conj(), -series / ratio
        parts = [
            (stub & (number[start] >= 0), start, y_ff - y_ft * y_tf / y_tt),
            (stub & (number[end] >= 0), end, y_tt - y_ft * y_tf / y_ff),
            (loop, start, y_ff + y_ft + y_tf + y_tt),
            (whole & ~loop, end, uneven),
        ]
    for which, bus, y in parts:
        np.add.at(buses.columns["shunt_mw"], bus[which], y[which].real * net.sn_mva)
        np.add.at(buses.columns["shunt_mvar"], bus[which], y[which].imag * net.sn_mva)
    if count := np.count_nonzero(stub | loop):
        notes.append(f"{count} branches that are open at one end or bypassed are kept only as shunts at their bus.")
    if (uneven[whole] != 0).any():
        notes.append("Where a branch's shunt admittance differs by end, the difference is a shunt at the bus.")
    rows = Rows([places[row] for row in order], {name: rows[name][order] for name in rows.columns})
    return rows.kept((whole & ~loop)[order])


def _units(net: Any, kind: str, home: dict[int, int], where: str, notes: list[str]) -> Rows:
    table = net[kind][net[kind].in_service.to_numpy(bool) & net[kind].bus.isin(home)]
    p, q = (_column(table, name, 0) * _column(table, "scaling", 1) for name in ("p_mw", "q_mvar"))
    slack = _column(table, "slack", kind == "ext_grid") > 0
    free = slack | (_column(table, "controllable", kind == "gen") > 0)
    given = {ours: _column(table, theirs) for ours, theirs in LIMIT_COLUMNS.items()}
    if count := np.count_nonzero(free & np.isnan(list(given.values())).any(axis=0)):
        rule = "has no limit there" if kind == "ext_grid" else "runs from 0 to its scheduled power (a slack has no limit)"
        notes.append(f"{count} of net.{kind} lack limits: a unit without P limits {rule}, and missing Q limits are none.")
    low = np.where(slack, -np.inf, np.fmin(np.minimum(p, 0), given["pmax_mw"]))
    high = np.where(slack, np.inf, np.fmax(np.maximum(p, 0), given["pmin_mw"]))
    limits = {}
    for (name, values), default, fixed in zip(given.items(), (low, high, -np.inf, np.inf), (p, p, q, q), strict=True):
        values = np.where(abs(values) >= UNLIMITED, values * np.inf, np.where(np.isnan(values), default, values))
        limits[name] = np.where(free | (kind == "gen" and name[0] == "q"), values, fixed)
    columns = {"bus": table.bus.map(home).to_numpy(int), "p_mw": p, "vm_pu": _column(table, "vm_pu", 1), **limits}
    columns |= {"co2_t_per_mwh": _column(table, "co2_t_per_mwh", 0), **_costs(net, kind, table.index, where)}
    return Rows(_places(where, kind, table), columns)


def _costs(net: Any, kind: str, index: Any, where: str) -> dict[str, Any]:
    terms = {"cost_c2": "cp2_eur_per_mw2", "cost_c1": "cp1_eur_per_mw", "cost_c0": "cp0_eur"}
    polynomial, pwl = (table[(table.et == kind) & table.element.isin(index)] for table in (net.poly_cost, net.pwl_cost))
    pwl = pwl[pwl.power_type != "q"]
    for table in (polynomial, pwl):
        for element in table.element[table.element.duplicated()][:1]:
            raise InputError(f"{where}, {kind} {element}: the unit has two costs.")
    costs: dict[str, Any] = {name: np.zeros(len(index)) for name in terms} | {"cost_curve": np.full(len(index), None)}
    for ours, theirs in terms.items():
        costs[ours][index.get_indexer(polynomial.element.astype(int))] = _column(polynomial, theirs, 0)
    for element, points, offset in zip(pwl.element, pwl.points, _column(pwl, "cp0_eur", 0), strict=True):
        low, high, slope = np.array(points, dtype=float).T
        if (low[1:] != high[:-1]).any():
            raise InputError(f"{where}, {kind} {element}: the pieces of the piecewise-linear cost do not meet.")
        cost = offset + np.cumsum(np.r_[low[0] * slope[0], (high - low) * slope])
        costs["cost_curve"][index.get_loc(element)] = curve_text(np.r_[low[0], high], cost)
    return costs


def _equivalents(net: Any, home: dict[int, int], ward_buses: Ints, where: str) -> list[Rows]:
    """Fixed units for the voltage sources of extended wards and the ends of DC lines."""
    source = {"bus": ward_buses, "vm_pu": _column(net.xward, "vm_pu"), "qmin_mvar": -np.inf, "qmax_mvar": np.inf}
    units = [Rows(_places(where, "xward", net.xward), source).kept(ward_buses >= 0)]
    line = net.dcline[net.dcline.in_service.to_numpy(bool) & net.dcline.from_bus.isin(home) & net.dcline.to_bus.isin(home)]
    sent = _column(line, "p_mw")
    received = abs(sent) * (1 - _column(line, "loss_percent", 0) / 100) - _column(line, "loss_mw", 0)
    for end, sends in (("from", sent > 0), ("to", sent <= 0)):
        mw = np.where(sends, -abs(sent), received)
        columns = {"bus": line[f"{end}_bus"].map(home).to_numpy(int), "vm_pu": _column(line, f"vm_{end}_pu", 1)}
        columns |= {"qmin_mvar": _column(line, f"min_q_{end}_mvar", -np.inf), "pmin_mw": mw, "p_mw": mw}
        columns |= {"qmax_mvar": _column(line, f"max_q_{end}_mvar", np.inf), "pmax_mw": mw}
        units.append(Rows(_places(where, "dcline", line), columns))
    return units


def _candidates(table: Any, where: str) -> Rows:
    defaults = {"from_bus": np.nan, "to_bus": np.nan, "x_pu": np.nan, **Corridors.DEFAULTS, "cost": np.nan}
    columns = {name: _column(table, name, default) for name, default in defaults.items()}
    return Rows(_places(where, "tep_candidates", table), columns | {"existing": 0})
