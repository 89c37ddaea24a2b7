"""A pandapower net's lines, transformers and candidates, from the per-unit matrices that pandapower makes."""

from typing import Any

import numpy as np

from tep.arrays import Floats, Ints
from tep.network.case import NEVER_FAILS, Corridors
from tep.planner.formats.assemble import Rows
from tep.planner.formats.export import EMERGENCY_LOADING, UNRATED
from tep.planner.formats.pandapower.elements import column, names_of, places_of

# For the columns that a net's lines have and a new line lacks.
NEUTRAL_LINE = {"g_us_per_km": 0.0, "df": 1.0, "parallel": 1, "temperature_degree_celsius": 20.0, "alpha": 0.004}
# The impedance of a closed switch whose flow must be known, in per unit on 100 MVA or on its rating if that is less.
_SWITCH_PU = 1e-4


def keep_rated_switches(net: Any, notes: list[str]) -> None:
    """Give an impedance to each closed switch between buses that has a rating, so that its buses stay apart."""
    switch = net.switch
    rating = _switch_ratings(net, switch)
    rated = (switch.et == "b") & switch.closed & ~(switch.z_ohm > 0) & np.isfinite(rating)
    if rated.any():
        kv = net.bus.vn_kv.loc[switch.bus].to_numpy()
        switch["z_ohm"] = np.where(rated, _SWITCH_PU * kv**2 / np.minimum(rating, 100), switch.z_ohm)
        notes.append(f"{rated.sum()} closed switches have a rating (in_ka), and are circuits of very low impedance.")


def _switch_ratings(net: Any, table: Any) -> Floats:
    """In MVA at nominal voltage."""
    ka = column(table, "in_ka", 0)
    return np.where((ka > 0) & (ka < UNRATED), ka * np.sqrt(3) * net.bus.vn_kv.loc[table.bus].to_numpy(), np.inf)


def add_candidate_lines(net: Any, where: str, notes: list[str]) -> int:
    """Put the rows of `ne_line` among the lines, to be converted like them, and return how many there are."""
    import pandas as pd

    table = net.get("ne_line", net.line.iloc[:0])
    ends = Rows(places_of(where, "ne_line", table), {end: column(table, end) for end in ("from_bus", "to_bus")})
    for end in ends.columns:
        ends.refuse(~np.isin(ends[end], net.bus.index), f"bus {{{end}}} is unknown")
    live = net.bus.index[net.bus.in_service.to_numpy(bool)]
    usable = table[(column(table, "in_service", 1) > 0) & table.from_bus.isin(live) & table.to_bus.isin(live)]
    cost, twice = column(usable, "construction_cost"), net.line.index[net.line.in_service.to_numpy(bool)]
    for count, what in (
        (len(table) - len(usable), "are out of service, or at a bus that is, and are left out"),
        (usable.index.isin(twice).sum(), "are in service in net.line too, so each stands and may be built again"),
        ((column(usable, "parallel", 1) > 1).sum(), "have parallel circuits, which may be built singly at their share"),
        ((cost == 0).sum(), "have a construction_cost of 0, so they are free to build"),
    ):
        notes += [f"{count} rows of net.ne_line {what}."] * bool(count)
    if len(usable):
        added = usable.assign(in_service=True, tep_ne_line=usable.index, tep_cost=cost)
        added.index = max([0, *net.line.index]) + 1 + np.arange(len(added))
        net.line = pd.concat([net.line, added]).astype({"in_service": bool})
        for name, value in NEUTRAL_LINE.items():
            if name in net.line and name not in usable:
                net.line.loc[added.index, name] = value
    return len(usable)


def stored_candidates(table: Any, where: str) -> Rows:
    """The table that an export holds."""
    defaults = {"from_bus": np.nan, "to_bus": np.nan, "x_pu": np.nan, **Corridors.DEFAULTS, "cost": np.nan}
    defaults |= {"length_km": np.nan, "transformer": 0} | dict.fromkeys(Corridors.OPTIONAL, 0.0)
    defaults |= {"outage_rating_mva": 0.0, "rating_is_current": 0}
    defaults |= dict.fromkeys(("mvar", "earliest", "latest"), 0)
    columns = {name: column(table, name, default) for name, default in defaults.items()}
    columns |= {name: names_of(table, name) for name in ("outage_group", "replaces", "project", "group", "requires")}
    return Rows(places_of(where, "tep_candidates", table), columns | {"existing": 0, "name": names_of(table)})


def _ratings(net: Any, kind: str, percent: Floats) -> Floats:
    """Of one circuit at this loading, in MVA, in the order of pandapower's branch matrix."""
    table = net[kind]
    scale = column(table, "df", 1) * percent / 100
    if kind == "line":
        size, scale = (
            column(table, "max_i_ka"),
            scale * np.sqrt(3) * net.bus.vn_kv.loc[table.from_bus].to_numpy(),
        )
    elif kind == "trafo3w":
        size, scale = (
            np.concatenate([column(table, f"sn_{side}_mva") for side in ("hv", "mv", "lv")]),
            np.tile(scale, 3),
        )
    else:
        size = column(table, "sn_mva")
    rating = np.where(size < UNRATED, size * scale, np.inf)
    return np.where(np.isnan(scale), np.nan, np.minimum(rating, _series_switches(net, kind, len(rating))))


def _series_switches(net: Any, kind: str, count: int) -> Floats:
    """Per row of the branch matrix, the lowest rating of the closed switches at its ends, for one circuit."""
    table, lowest = net[kind], np.full(count, np.inf)
    switches = net.switch[(net.switch.et == {"line": "l", "trafo": "t", "trafo3w": "t3"}.get(kind)) & net.switch.closed]
    switches = switches[np.isfinite(_switch_ratings(net, switches)) & switches.element.isin(table.index)]
    rows = table.index.get_indexer(switches.element)
    rating = _switch_ratings(net, switches) / column(table, "parallel", 1)[rows]
    if kind == "trafo3w":
        at_winding = table[["hv_bus", "mv_bus", "lv_bus"]].to_numpy()[rows] == switches.bus.to_numpy()[:, None]
        rows = rows + len(table) * at_winding.argmax(axis=1)
    np.minimum.at(lowest, rows, rating)
    return lowest


def _outage_groups(kind: str, table: Any) -> Any:
    if kind == "trafo3w":
        names = list(names_of(table))
        unique = [name if name and names.count(name) == 1 else "" for name in names]
        return np.tile(
            np.array([name or f"trafo3w {i}" for name, i in zip(unique, table.index, strict=True)], object), 3
        )
    return NEVER_FAILS if kind in ("switch", "xward") else names_of(table, "outage_group")


def read_circuits(
    net: Any, ppc: Any, lookups: Any, number: Ints, buses: Rows, charging: Any, where: str, notes: list[str]
) -> Rows:
    """The circuits in service and the candidate lines. What a corridor cannot hold becomes a shunt of `buses`."""
    from pandapower.pypower import idx_brch as at

    matrix = ppc["branch"].real
    places, parallel, rating = [""] * len(matrix), np.ones(len(matrix)), np.full(len(matrix), np.inf)
    ours = {"angle_min_deg": -np.inf, "angle_max_deg": np.inf, "corridor": np.inf}
    ours |= dict.fromkeys((*Corridors.OPTIONAL, "rating_is_current"), 0.0)
    outage_rating, group = np.full(len(matrix), np.nan), np.full(len(matrix), "", object)
    added = {name: np.full(len(matrix), default) for name, default in ours.items()}
    names, transformer = np.full(len(matrix), "", object), np.zeros(len(matrix), bool)
    length, cost, offered = np.full(len(matrix), np.nan), np.zeros(len(matrix)), np.zeros(len(matrix), bool)
    shunt = matrix[:, at.BR_G] + 1j * matrix[:, at.BR_B]
    for kind, (first, last) in lookups["branch"].items():
        table = net[kind]
        if kind == "switch":
            table = table[(table.et == "b") & table.closed & (table.z_ohm > 0)]
        places[first:last] = (places_of(where, kind, table) * 3)[: last - first]
        names[first:last], transformer[first:last] = np.tile(names_of(table), 3)[: last - first], "trafo" in kind
        if kind == "line":
            km, origin = column(table, "length_km"), column(table, "tep_ne_line")
            # The first exports had no lengths, and made every line 1 km long.
            known = column(table, "length_known", (km != 1) | ("tep_format_version" not in net)) > 0
            length[first:last], offered[first:last] = np.where(known, km, np.nan), ~np.isnan(origin)
            cost[first:last] = np.where(offered[first:last], column(table, "tep_cost"), 0)
            for row in np.flatnonzero(offered[first:last]):
                places[first + row] = f"{where}, ne_line {origin[row]:.0f}"
        group[first:last] = _outage_groups(kind, table)
        if kind == "switch":
            rating[first:last] = _switch_ratings(net, table)
        elif kind != "xward":
            rating[first:last] = _ratings(net, kind, column(table, "max_loading_percent", 100))
            percent = column(table, EMERGENCY_LOADING, column(table, "max_loading_nminus1_percent"))  # it has both
            outage_rating[first:last] = _ratings(net, kind, percent)
        if kind in ("line", "trafo"):
            parallel[first:last] = column(table, "parallel", 1)
            shunt[first:last] += charging / net.sn_mva if kind == "trafo" else 0
            for name, default in ours.items():
                added[name][first:last] = column(table, name, default)
    start, end = matrix[:, [at.F_BUS, at.T_BUS]].astype(int).T
    electrical = {"r_pu": matrix[:, at.BR_R] * parallel, "x_pu": matrix[:, at.BR_X] * parallel}
    electrical |= {"g_pu": shunt.real / parallel, "b_pu": shunt.imag / parallel, "rating_mva": rating}
    electrical |= {"tap": matrix[:, at.TAP], "shift_deg": matrix[:, at.SHIFT], "outage_rating_mva": outage_rating}
    # Twelve digits drop the noise of converting to ohms and back.
    electrical = {name: np.array([float(f"{value:.12g}") for value in values]) for name, values in electrical.items()}
    order = np.argsort(added.pop("corridor"), kind="stable")
    added |= {"existing": parallel * ~offered, "max_new": parallel * offered, "cost": cost / parallel}
    added |= {"name": names, "length_km": length, "transformer": transformer, "outage_group": group}
    rows = Rows(places, {"from_bus": number[start], "to_bus": number[end], **electrical, **added})
    closed = matrix[:, at.BR_STATUS] > 0
    rows.refuse(closed & matrix[:, [at.BR_R_ASYM, at.BR_X_ASYM]].any(axis=1), "the impedance differs by direction")
    whole = closed & (number[start] >= 0) & (number[end] >= 0)
    # pandapower energises a line up to an open switch or a dead bus, but no transformer at a dead bus.
    dead = np.isin(np.arange(len(number)), lookups["bus"][net.bus.index]) & (number < 0)
    stub = closed & ((number[start] >= 0) != (number[end] >= 0)) & ~dead[start] & ~dead[end]
    loop = whole & (start == end) & ~offered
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
    return rows.kept((whole & (start != end))[order])
