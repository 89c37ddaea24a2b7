"""The owner's net, with the circuits, loads and set-points of a case that was read from it.

The net is read again to see what the case has changed. Only those cells are written, and the result is read back.
"""

from collections import defaultdict
from dataclasses import replace
from typing import Any

import numpy as np

from tep.arrays import Floats, Ints
from tep.context import quiet
from tep.errors import InputError
from tep.network.case import Case, Corridors, Generators, Table, curve_points
from tep.planner.formats.assemble import checked_corridors
from tep.planner.formats.banks import bank_settings
from tep.planner.formats.export import (
    EMERGENCY_LOADING,
    LIMIT_COLUMNS,
    PROJECTS_VERSION,
    UNLIMITED,
    Dispatch,
    add_circuits,
    candidates_table,
    empty_net,
    format_version,
    has_projects,
    islands,
)
from tep.planner.formats.files import shown
from tep.planner.formats.pandapower.balancing import set_weights
from tep.planner.formats.pandapower.banks import set_banks
from tep.planner.formats.pandapower.circuits import NEUTRAL_LINE
from tep.planner.formats.pandapower.elements import element_at
from tep.planner.formats.pandapower.read import Reading, read_elements
from tep.planner.formats.pandapower.stored import OWNERS_NET, VERSIONS, Misfit, StoredNet, read_net
from tep.planner.formats.project_rules import names_in
from tep.planner.formats.remaining import replaces_among

_WHERE = "the pandapower net"


@quiet()
def extended_net(case: Case, dispatch: Dispatch | None = None, weights: Floats | None = None) -> str:
    """The JSON of the net. The circuits of `case` are those that stand once its plan is built."""
    try:
        return _extended(case, dispatch, weights)
    except (InputError, ValueError) as error:
        raise Misfit(f"the changed net cannot be read ({shown(error, 200)})") from error


def _extended(case: Case, dispatch: Dispatch | None, weights: Floats | None) -> str:
    net = read_net(case.source, _WHERE)
    net.pop("tep_candidates", None)
    try:
        before, usable = read_elements(net, _WHERE, case.name), True
    except InputError:  # a faulty ne_line, which a table of candidates replaced
        before, usable = read_elements(net, _WHERE, case.name, own_candidates=False), False
    old = before.case
    same_buses = np.array_equal(old.buses.bus, case.buses.bus) and old.base_mva == case.base_mva
    if not same_buses or not np.array_equal(old.generators.bus, case.generators.bus):
        raise Misfit("the case has other buses or units than its net")
    stored = StoredNet(case.source)
    _set_buses(stored, old, case)
    _set_units(stored, old.generators, case, dispatch)
    _set_costs(stored, old.generators, case.generators)
    _add_built(stored, before, case, float(net.f_hz))
    if not np.isin(case.corridors.from_bus[case.corridors.mvar * case.corridors.existing != 0], net.bus.index).all():
        raise Misfit("a bank stands inside a three-winding transformer or a ward")
    set_banks(stored, case, bank_settings(case, dispatch.bank_mvar if dispatch else None))
    if weights is not None:
        set_weights(stored, old.generators, case, weights)
    if dispatch is not None:
        _set_grid_angles(stored, case, dispatch)
    stored.clear_results()
    stored.entries.pop("tep_candidates", None)
    stored.entries |= {"tep_additions_version": net.get("tep_additions_version", 1), "tep_cost_unit": case.cost_unit}
    back = read_elements(read_net(stored.text(), _WHERE), _WHERE, case.name, usable).case
    _check(back, case)
    projects = has_projects(case.corridors)
    if projects:
        stored.entries.setdefault(OWNERS_NET, "tep_format_version" not in net)
        stored.entries |= dict.fromkeys(VERSIONS, PROJECTS_VERSION)
    if projects or not usable or not _same(_candidates(back), _candidates(case)):  # else ne_line says it all
        replaces = replaces_among(case.corridors, back.corridors, _twins(case.corridors, back.corridors))
        table = candidates_table(case.corridors.changed(replaces=replaces))
        stored.replace("tep_candidates", list(table), table.to_dict("records"))
        if Corridors.CRITERIA.keys() & set(table):
            stored.entries["tep_additions_version"] = format_version(case)
    return stored.text()


def _close(a: Any, b: Any) -> Any:
    """JSON and the conversion to ohms leave noise, and a solver meets a fixed value only to its tolerance."""
    return np.isclose(a, b, rtol=1e-7, atol=1e-9, equal_nan=True)


def _varying_loads(case: Case) -> Any:
    return np.array([case.buses.pd_mw - case.buses.fixed_mw, case.buses.qd_mvar - case.buses.fixed_mvar])


def _set_buses(stored: StoredNet, old: Case, case: Case) -> None:
    """Each bus's loads change in proportion. What is left, such as the growth of a ward, is a further load."""
    fused = {bus: home for bus, _, home in case.aliases}
    row_of = {bus: row for row, bus in enumerate(case.buses.bus.tolist())}
    was, now = (_varying_loads(one) for one in (old, case))
    left = np.where(_close(was, now), 0, now - was)
    growth = np.divide(left, was, out=np.zeros_like(left), where=was != 0)
    for load in stored.rows("load").values():
        if load["in_service"] and (row := row_of.get(fused.get(load["bus"], load["bus"]))) is not None:
            for part, name in enumerate(("p_mw", "q_mvar")):
                left[part, row] -= load[name] * growth[part, row] * load["scaling"]
                load[name] *= 1 + growth[part, row]
    for row in np.flatnonzero((abs(left) > 1e-9).any(axis=0)).tolist():
        load = {name: 0.0 for name in stored.columns("load") if name.startswith("const_")}
        load |= {"bus": case.buses.bus[row], "p_mw": left[0, row], "q_mvar": left[1, row]}
        stored.append("load", load | {"name": "Growth", "scaling": 1.0, "in_service": True, "type": "wye"})
    for ours, theirs in (("vmin_pu", "min_vm_pu"), ("vmax_pu", "max_vm_pu")):
        limits = getattr(case.buses, ours)
        changed = ~_close(limits, getattr(old.buses, ours))
        for index, bus in stored.rows("bus").items():
            if (row := row_of.get(fused.get(index, index))) is not None and changed[row]:
                bus[theirs] = limits[row]


def _set_units(stored: StoredNet, old: Generators, case: Case, dispatch: Dispatch | None) -> None:
    new = case.generators
    changed = np.any([~_close(getattr(old, n), getattr(new, n)) for n in ("p_mw", "vm_pu", *LIMIT_COLUMNS)], axis=0)
    ends: dict[int, list[int]] = defaultdict(list)
    for unit, (kind, index) in enumerate(map(element_at, old.origin)):
        if kind == "dcline":
            ends[index].append(unit)
            continue
        if not changed[unit] and dispatch is None:
            continue
        row = stored.rows(kind)[index]
        scaling = row.get("scaling") or 1.0
        free = (
            row.get("slack")
            or kind == "ext_grid"
            or (kind == "gen" if row.get("controllable") is None else row["controllable"])
        )
        if kind != "sgen" and not _close(row["vm_pu"], new.vm_pu[unit]):
            row["vm_pu"] = new.vm_pu[unit]
        if kind in ("gen", "sgen") and not _close(old.p_mw[unit], p_mw := (new.p_mw if free else new.pmax_mw)[unit]):
            row["p_mw"], row["scaling"] = p_mw / scaling, scaling
        if kind == "sgen" and (dispatch is not None or not free):
            row["q_mvar"] = (dispatch.q_mvar if free and dispatch is not None else new.qmax_mvar)[unit] / scaling
        for ours, theirs in LIMIT_COLUMNS.items():
            was, now = getattr(old, ours)[unit], getattr(new, ours)[unit]
            implied = row.get(theirs) is None and np.isfinite(now)  # by the schedule, which has just moved
            if (free or (kind == "gen" and "q" in ours)) and (implied or not _close(was, now)):
                row[theirs] = np.clip(now, -UNLIMITED, UNLIMITED)
    for index, units in ends.items():
        if changed[units].any():
            _set_dc_line(stored.rows("dcline")[index], new.rows(units))


def _set_costs(stored: StoredNet, old: Generators, new: Generators) -> None:
    """The cost of a generator that has grown is stretched with it."""
    row_of = {element_at(origin): row for row, origin in enumerate(old.origin)}
    terms = {"cost_c2": "cp2_eur_per_mw2", "cost_c1": "cp1_eur_per_mw", "cost_c0": "cp0_eur"}
    for cost in stored.rows("poly_cost").values():
        if (row := row_of.get((cost["et"], cost["element"]))) is not None:
            for ours, theirs in terms.items():
                if not _close(getattr(old, ours)[row], getattr(new, ours)[row]):
                    cost[theirs] = getattr(new, ours)[row]
    for cost in stored.rows("pwl_cost").values():
        row = row_of.get((cost["et"], cost["element"]))
        if row is not None and cost["power_type"] != "q" and new.cost_curve[row] not in (None, old.cost_curve[row]):
            mw = curve_points(new.cost_curve[row])[0].tolist()
            slopes, intercepts = new.curve(row)
            cost["points"] = [list(piece) for piece in zip(mw, mw[1:], slopes.tolist(), strict=False)]
            if cost.get("cp0_eur") or not _close(intercepts[0], 0):
                cost["cp0_eur"] = intercepts[0]


def _set_dc_line(row: dict[str, Any], ends: Any) -> None:
    sent, received = ends.pmax_mw if row["p_mw"] > 0 else ends.pmax_mw[::-1]
    row["p_mw"] = np.copysign(sent, row["p_mw"])
    row["loss_mw"] = abs(sent) * (1 - row["loss_percent"] / 100) - received
    for unit, end in enumerate(("from", "to")):
        row[f"vm_{end}_pu"] = ends.vm_pu[unit]
        row[f"min_q_{end}_mvar"], row[f"max_q_{end}_mvar"] = ends.qmin_mvar[unit], ends.qmax_mvar[unit]


def _set_grid_angles(stored: StoredNet, case: Case, dispatch: Dispatch) -> None:
    """Where several external grids feed one island, their angles are what sets their output."""
    fused = {bus: home for bus, _, home in case.aliases}
    island, offsets = islands(case, case.corridors.existing), {}
    slacks = [gen for gen in stored.rows("gen").values() if gen.get("slack")]
    for unit in (*slacks, *stored.rows("ext_grid").values()):
        if unit["in_service"] and (bus := fused.get(unit["bus"], unit["bus"])) in case.buses.bus:
            row = int(case.positions(bus))
            if island[row] not in offsets:
                offsets[island[row]] = unit.get("va_degree", 0) - dispatch.va_deg[row]
            elif "va_degree" in unit:
                unit["va_degree"] = dispatch.va_deg[row] + offsets[island[row]]


def _signatures(c: Corridors) -> tuple[list[tuple[int, int, str]], Any]:
    """The ends and the data of each row, seen from the lower bus if it has no tap."""
    turn = (c.from_bus > c.to_bus) & (c.tap == 1)
    start, end = np.where(turn, [c.to_bus, c.from_bus], [c.from_bus, c.to_bus]).tolist()
    angles = np.array([c.shift_deg, c.angle_min_deg, c.angle_max_deg])
    angles = np.where(turn, -angles[[0, 2, 1]], angles)
    data = [c.r_pu, c.x_pu, c.b_pu, c.g_pu, c.tap, c.rating_mva, c.outage_rating_mva, c.rating_is_current]
    data += [c.mvar, *angles]
    return list(zip(start, end, c.outage_group, strict=True)), np.array(data).T


def _twins(some: Corridors, others: Corridors) -> list[list[int]]:
    """For each of some circuits, the rows of the others that are electrically the same."""
    (ends, data), (other_ends, other_data) = _signatures(some), _signatures(others)
    between = defaultdict(list)
    for row, pair in enumerate(other_ends):
        between[pair].append(row)
    return [[k for k in between[pair] if _close(data[row], other_data[k]).all()] for row, pair in enumerate(ends)]


def _surplus(twins: list[list[int]], counts: Ints, other_counts: Ints) -> tuple[Ints, Ints]:
    """The circuits on each side that are left once twins have cancelled."""
    counts, other_counts = counts.copy(), other_counts.copy()
    for row, others in enumerate(twins):
        for other in others:
            both = min(counts[row], other_counts[other])
            counts[row] -= both
            other_counts[other] -= both
    return counts, other_counts


def _add_built(stored: StoredNet, before: Reading, case: Case, f_hz: float) -> None:
    """Each new circuit is the owner's candidate line, a copy of its twin, or else made from its parameters."""
    corridors, elements = case.corridors, checked_corridors(before.circuits, before.case.buses)
    twins, origins = _twins(corridors, elements), [element_at(place) for place in before.circuits.places]
    for row, some in enumerate(twins):  # of equal circuits, those whose names the corridor has kept are those that stay
        some.sort(key=lambda twin: not names_in(elements.name[twin]) <= names_in(corridors.name[row]))
    built, removed = _surplus(twins, corridors.existing * (corridors.mvar == 0), elements.existing)
    if set(np.flatnonzero(removed).tolist()) - {twin for some in twins for twin in some}:
        raise Misfit("circuits of the net were changed or removed")
    charged = {shunt.get("charging_of_trafo") for shunt in stored.rows("shunt").values()}
    for row in np.repeat(np.arange(len(built)), built).tolist():
        like = [
            origins[twin]
            for twin in sorted(sorted(twins[row]), key=lambda k: abs(elements.cost[k] - corridors.cost[row]))
        ]
        offers = [index for kind, index in like if kind == "ne_line" and index in stored.rows("ne_line")]
        copies = [(kind, index) for kind, index in like if kind == "line" or (kind == "trafo" and index not in charged)]
        standing = {name for twin in twins[row] if elements.existing[twin] for name in elements.name[twin].split("; ")}
        names = corridors.name[row].split("; ")
        name = "; ".join(name for name in names if name not in standing) or f"{names[0] or corridors.labels[row]} (new)"
        if offers:
            kind, index = "line", _build_offer(stored, offers[0])
        elif copies:
            kind, twin = copies[0]
            index = stored.append(
                kind, stored.rows(kind)[twin] | {"parallel": 1, "name": name}, stored.rows(f"ne_{kind}")
            )
        else:
            kind, index = _build_new(stored, case, row, name, f_hz)
        entry = {"et": kind, "element": index, "corridor": corridors.labels[row], "cost": corridors.cost[row]}
        stored.append("tep_built", entry)
    for twin in np.flatnonzero(removed).tolist():
        _take_out(stored, *origins[twin], int(removed[twin]))


def _take_out(stored: StoredNet, kind: str, index: int, count: int) -> None:
    """A replaced circuit stays in its table, out of service."""
    if kind not in ("line", "trafo", "impedance"):
        raise Misfit(f"one circuit of {kind} {index} cannot be put out of service")
    element = stored.rows(kind)[index]
    if (element.get("parallel") or 1) > count:
        element["parallel"] -= count
        return
    element["in_service"] = False
    for shunt in stored.rows("shunt").values() if kind == "trafo" else ():
        if shunt.get("charging_of_trafo") == index:
            shunt["in_service"] = False


def _build_offer(stored: StoredNet, index: int) -> int:
    """A row of `ne_line` is the copy of a line that waits out of service, if there is one."""
    lines, offers = stored.rows("line"), stored.rows("ne_line")
    offer, columns = offers[index], stored.columns("line")
    line = {name: value for name, value in (NEUTRAL_LINE | offer).items() if name in columns}
    line |= {"parallel": 1, "in_service": True}
    if (count := offer.get("parallel") or 1) > 1:
        offer |= {"parallel": count - 1, "construction_cost": offer["construction_cost"] * (count - 1) / count}
    else:
        del offers[index]
        stored.rows("res_ne_line").pop(index, None)
        switches = stored.rows("switch").values()
        opened = any(s["et"] == "l" and s["element"] == index and not s["closed"] for s in switches)
        waiting = lines.get(index, {"in_service": True})
        if (
            not opened
            and not waiting["in_service"]
            and all(waiting[end] == line[end] for end in ("from_bus", "to_bus"))
        ):
            waiting |= line
            return index
    return stored.append("line", line, offers)


def _build_new(stored: StoredNet, case: Case, row: int, name: str, f_hz: float) -> tuple[str, int]:
    import pandapower as pp

    one = case.corridors.rows([row]).changed(name=name)
    ends = [int(one.from_bus[0]), int(one.to_bus[0])]
    if not all(bus in stored.rows("bus") for bus in ends):
        raise Misfit(f"circuit {case.corridors.labels[row]} ends inside a three-winding transformer or a ward")
    kv = case.buses.base_kv[case.positions(ends)]
    if kv[0] < kv[1] and one.tap[0] == 1:  # a transformer is entered from its high side
        angles = {"shift_deg": -one.shift_deg, "angle_min_deg": -one.angle_max_deg, "angle_max_deg": -one.angle_min_deg}
        one = one.changed(from_bus=one.to_bus, to_bus=one.from_bus, **angles)
    made = empty_net()
    made.f_hz = f_hz
    pp.create_buses(made, 2, kv, index=ends)
    add_circuits(made, replace(case, corridors=one), np.zeros(1, int), case.buses.base_kv)
    kind = "line" if len(made.line) else "trafo"
    index = stored.append(kind, _fitted(stored, kind, made[kind].iloc[0]), stored.rows(f"ne_{kind}"))
    for _, shunt in made.shunt.iterrows():
        stored.append("shunt", _fitted(stored, "shunt", shunt) | {"charging_of_trafo": index})
    return kind, index


def _fitted(stored: StoredNet, kind: str, made: Any) -> dict[str, Any]:
    """A row in the columns of the owner's table, with one of ours only where it has something to say."""
    row = (NEUTRAL_LINE if kind == "line" else {}) | made.dropna().to_dict()
    needed = [
        name for name in ("angle_min_deg", "angle_max_deg", *Corridors.OPTIONAL) if np.isfinite(row.get(name, np.inf))
    ]
    needed += [EMERGENCY_LOADING] * bool(np.isfinite(row.get(EMERGENCY_LOADING, np.nan)))
    needed += ["length_known"] * (not row.get("length_known", True))
    row.pop("corridor", None)
    return {name: row[name] for name in (*stored.columns(kind), *needed) if name in row}


def _candidates(case: Case) -> Corridors:
    offered = case.corridors.rows(case.corridors.max_new > 0)
    return offered.changed(existing=offered.max_new)


def _same(some: Corridors, others: Corridors, priced: bool = True) -> bool:
    twins = _twins(some, others)
    twins = [
        [k for k in rows if not priced or _close(some.cost[row], others.cost[k])] for row, rows in enumerate(twins)
    ]
    return not np.concatenate(_surplus(twins, some.existing, others.existing)).any()


def _check(back: Case, case: Case) -> None:
    """Refuse a net that does not read back as the case. An external grid has no schedule to compare."""

    def compare(what: str, ours: Table, theirs: Table, *unchecked: str) -> None:
        for name, values in ours.columns().items():
            other = getattr(theirs, name)
            equal = values == other if values.dtype == object else np.isclose(values, other, 1e-6, 1e-6, equal_nan=True)
            if name not in unchecked and not equal.all():
                raise Misfit(f"the net cannot take the case's {name} of {what}")

    compare("buses", case.buses, back.buses)
    compare("units", case.generators, back.generators, "p_mw", "vm_pu", "cost_curve")
    mw = np.outer(np.linspace(0, 1, 5), np.clip(case.generators.pmax_mw, -1e4, 1e4))
    if not np.allclose(case.generators.cost_per_hour(mw), back.generators.cost_per_hour(mw)):
        raise Misfit("the net cannot take the case's cost_curve of units")
    if not _same(case.corridors, back.corridors, priced=False):
        raise Misfit("the net cannot take the case's circuits")
