"""MATPOWER cases as .m or .mat, with PowerModels' `ne_branch` table of candidates."""

from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from tep.errors import InputError
from tep.network.case import Buses, Case, Corridors, Generators, Table, curve_text
from tep.planner.formats import caveats
from tep.planner.formats.assemble import Rows, assemble, check_bus_count, check_costs
from tep.planner.formats.export import NAME_WIDTH, check_version, with_emergency_ratings
from tep.planner.formats.files import read_text, shown
from tep.planner.formats.matpower.banks import BANKS, take_banks
from tep.planner.formats.matpower.binary import read_mat
from tep.planner.formats.matpower.script import COLUMNS, Matrix, read_assignments

NE_BRANCH = "f_bus t_bus br_r br_x br_b rate_a rate_b rate_c tap shift br_status angmin angmax construction_cost"
_GEN = " ".join([*COLUMNS["gen"].split()[:12], "qc1min qc1max qc2min qc2max ramp_agc ramp_10 ramp_30"])
_DCLINE = "f_bus t_bus status pf pt qf qt vf vt pmin pmax qminf qmaxf qmint qmaxt loss0 loss1"
_STORAGE = "storage_bus ps qs energy energy_rating charge_rating discharge_rating charge_efficiency "
_STORAGE += "discharge_efficiency thermal_rating qmin qmax r x p_loss q_loss status"
_READ = {"baseMVA", "bus", "gen", "branch", "gencost", "ne_branch", "dcline", "dclinecost"}
_READ |= {"gen_co2_t_per_mwh", "branch_g_pu", "tep_format_version", "tep_bus_offset", "tep_unsupplied"}
_READ |= {"f_hz", "bus_x", "bus_y", "branch_length_km", "ne_branch_length_km", "ne_branch_max_new", "tep_banks"}
_TABLES: dict[str, type[Table]] = {"bus": Buses, "gen": Generators, "branch": Corridors, "ne_branch": Corridors}
_TABLES |= {"tep_banks": Corridors}
_READ |= {f"{name}_{column}" for name, table in _TABLES.items() for column in table.CRITERIA}
_DESCRIPTIVE = {"version", "areas", "gentype", "genfuel", "success", "et", "f", "iterations", "dcpol"}
_NOT_MODELLED = {
    "convdc": "HVDC converters",
    "dcconv": "HVDC converters",
    "branchdc": "HVDC lines",
    "dcbranch": "HVDC lines",
    "storage": "storage",
    "ndgen": "non-dispatchable generators",
    "switch": "switches",
    "A": "constraints of the user's own",
    "N": "costs of the user's own",
}
_NOT_PLANNED = {
    "convdc_ne": "HVDC candidates",
    "branchdc_ne": "HVDC candidates",
    "ne_storage": "storage candidates",
}


def read_matpower(path: Path, own_candidates: bool = True) -> Case:
    fields = read_mat(path) if path.suffix.lower() == ".mat" else read_assignments(read_text(path), str(path))
    for name in ("baseMVA", "bus", "gen", "branch"):
        if name not in fields:
            raise InputError(f"{path}: there is no mpc.{name}, so this is not a whole MATPOWER case.")
    if "tep_format_version" in fields:
        check_version(path, _scalar(path, fields, "tep_format_version"))
    notes = _other_fields(fields, own_candidates)
    bus = _table(path, fields, "bus", COLUMNS["bus"], 13)
    check_bus_count(path, len(bus.places))
    bus.refuse(~np.isin(bus["bus_type"], [1, 2, 3, 4]), "the bus type is {bus_type}, not 1, 2, 3 or 4")
    bus.columns.update(_described(path, fields, "bus", len(bus.places), "x", "y"))
    if (waiting := fields.get("tep_unsupplied")) is not None:  # of type 4 only so that MATPOWER can solve the rest
        numbers = waiting.values if isinstance(waiting, Matrix) else waiting
        bus.columns["bus_type"] = np.where(np.isin(bus["bus_i"], numbers), 1, bus["bus_type"])
    isolated = bus["bus_i"][bus["bus_type"] == 4]
    if len(isolated):
        lost = bus["pd"][bus["bus_type"] == 4].sum()
        notes.append(f"{len(isolated)} buses of type 4 are left out, with their equipment and {lost:g} MW of load.")

    def in_service(rows: Rows, status: str, *ends: str) -> Any:
        rows.refuse(np.isnan(rows[status]), "the status is not a number")
        return (rows[status] > 0) & ~np.isin([rows[end] for end in ends], isolated).any(axis=0)

    gen = _table(path, fields, "gen", _GEN, 10)
    branch = _table(path, fields, "branch", COLUMNS["branch"], 11)
    if _is_version_1(fields):  # its further columns hold the results of a run
        gen.columns.update(pc1=0.0, pc2=0.0, ramp_10=0.0, ramp_30=0.0)
        branch.columns.update(angmin=0.0, angmax=0.0)
    gen.columns.update(_described(path, fields, "gen", len(gen.places)))
    gen.columns["co2"] = _extra_column(path, fields, "gen_co2_t_per_mwh", len(gen.places))
    running = in_service(gen, "gen_status", "gen_bus")
    units = [_units(path, fields, gen, running, notes)]
    dcline = _table(path, fields, "dcline", _DCLINE, 17)
    units += _dc_terminals(dcline.kept(in_service(dcline, "status", "f_bus", "t_bus")), notes)
    branch.columns.update(_described_circuits(path, fields, "branch", branch))
    branch.columns["g_pu"] = _extra_column(path, fields, "branch_g_pu", len(branch.places))
    branch = branch.kept(in_service(branch, "br_status", "f_bus", "t_bus"))
    circuits = [_circuits(branch), *([_candidates(path, fields, notes)] if own_candidates else [])]
    if "tep_banks" in fields:
        circuits.append(_banks(path, fields, bus, own_candidates))
    numbered = np.array([f"{area:.15g}" for area in bus["bus_area"]], object)
    bus.columns["area"] = _names(fields, "bus_area_name", len(bus.places), numbered)
    bus = bus.kept(bus["bus_type"] != 4)
    names = {"bus": "bus_i", "base_kv": "base_kv", "pd_mw": "pd", "qd_mvar": "qd", "shunt_mw": "gs"}
    names |= {"shunt_mvar": "bs", "vmin_pu": "vmin", "vmax_pu": "vmax", "name": "name", "x": "x", "y": "y"}
    names |= {name: name for name in Buses.CRITERIA}
    buses = _renamed(bus, names, reference=bus["bus_type"] == 3)
    unit = shown(fields["cost_unit"]) if isinstance(fields.get("cost_unit"), str) else ""
    case = assemble(path, path.stem, _scalar(path, fields, "baseMVA"), buses, units, circuits, notes, unit)
    case = case.with_buses(shunt_mw=case.buses.shunt_mw - conductance_at_buses(case), area=bus["area"])
    origins = [f"gen {row + 1}" for row in np.flatnonzero(running)]
    case = with_emergency_ratings(case).with_generators(origin=origins + [""] * (len(case.generators) - len(origins)))
    if "tep_bus_offset" in fields and _scalar(path, fields, "tep_bus_offset") == 1 <= case.buses.bus.min():
        case = case.with_buses(bus=case.buses.bus - 1).with_generators(bus=case.generators.bus - 1)
        case = case.with_corridors(from_bus=case.corridors.from_bus - 1, to_bus=case.corridors.to_bus - 1)
    counted = [] if "tep_format_version" in fields else caveats.one_each(case)
    f_hz = _scalar(path, fields, "f_hz") if "f_hz" in fields else np.nan
    return replace(case, f_hz=f_hz, notes=(*case.notes, *caveats.freed_references(case), *counted))


def conductance_at_buses(case: Case) -> Any:
    """MATPOWER's branches have no shunt conductance, so the files we write count it in the buses' Gs."""
    corridors, (start, end) = case.corridors, case.ends
    half = corridors.g_pu * corridors.existing * case.base_mva / 2
    return np.bincount(np.r_[start, end], np.r_[half / corridors.tap**2, half], len(case.buses))


def _is_version_1(fields: dict[str, Any]) -> bool:
    """Where the file does not say, MATPOWER goes by the columns of `gen`. But no version 1 has 13 of `branch`."""
    if "version" in fields:
        return isinstance(fields["version"], str | float) and fields["version"] in ("1", 1.0)
    return fields["gen"].values.shape[1] < 21 and fields["branch"].values.shape[1] != 13


def _described(path: Path, fields: dict[str, Any], table: str, rows: int, *numbers: str) -> dict[str, Any]:
    """The names, criteria and these numbers, that fields such as `bus_name` and `bus_x` give a table's rows."""
    columns = {name: _extra_column(path, fields, f"{table}_{name}", rows, np.nan) for name in numbers}
    for name, default in _TABLES[table].CRITERIA.items():
        field = f"{table}_{name}"
        if not isinstance(default, str):
            columns[name] = _extra_column(path, fields, field, rows, default)
        elif (texts := _names(fields, field, rows, None)) is not None or field not in fields:
            columns[name] = default if texts is None else texts
        else:
            raise InputError(f"{path}: mpc.{field} needs one text for each of the {rows} rows of its table.")
    return columns | {"name": _names(fields, f"{table}_name", rows, "")}


def _names(fields: dict[str, Any], field: str, rows: int, default: Any) -> Any:
    """Scripts add rows and forget the names, which could then be those of other rows. So the count must fit."""
    given = fields.get(field)
    names = given.texts if isinstance(given, Matrix) else [given] if isinstance(given, str) else []
    return np.array([shown(name, NAME_WIDTH) for name in names], object) if len(names) == rows else default


def _described_circuits(path: Path, fields: dict[str, Any], table: str, rows: Rows) -> dict[str, Any]:
    """A tap of 0 marks a line and any other a transformer, but some programs write 1 for every line."""
    told_apart = "tep_format_version" in fields or (rows["tap"] == 0).any()
    return _described(path, fields, table, len(rows.places), "length_km") | {
        "transformer": (rows["tap"] != 0) & told_apart
    }


def _other_fields(fields: dict[str, Any], own_candidates: bool) -> list[str]:
    """Refuse equipment that the models lack, and note any other table that is not read."""
    unread = []
    for name, value in fields.items():
        has_numbers = isinstance(value, float) or (isinstance(value, Matrix) and value.values.size)
        if not has_numbers or name in _READ | _DESCRIPTIVE:
            continue
        if name in _NOT_MODELLED and isinstance(value, Matrix):
            titles = value.names or (_STORAGE.split() if name == "storage" else [])
            status = dict(zip(titles, value.values.T, strict=False)).get("status", np.ones(1))
            for row in np.flatnonzero(status)[:1]:
                what = _NOT_MODELLED[name]
                raise InputError(f"{value.places[row]}: mpc.{name} holds {what}, which cannot be modelled.")
        elif name not in _NOT_PLANNED and not name.endswith(("_name", "_names")):
            unread.append(f"mpc.{name}")
    for name, what in _NOT_PLANNED.items():
        if own_candidates and isinstance(value := fields.get(name), Matrix) and value.values.size:
            raise InputError(
                f"{value.places[0]}: mpc.{name} holds {what}, which cannot be planned; remove the table, or "
                "give a candidates table in place of the file's own candidates."
            )
    return [f"These tables are not read: {shown(', '.join(unread), 200)}."] if unread else []


def _table(path: Path, fields: dict[str, Any], name: str, titles: str, needed: int) -> Rows:
    """The columns under lower-case titles; those after the needed ones are zero if absent."""
    matrix, names = _matrix(path, fields, name), titles.lower().split()
    if len(set(matrix.widths)) > 1:
        usual = Counter(matrix.widths).most_common(1)[0][0]
        row = next(row for row, width in enumerate(matrix.widths) if width != usual)
        raise InputError(f"{matrix.places[row]}: this row has {matrix.widths[row]} values and others have {usual}.")
    if matrix.places and (width := matrix.values.shape[1]) < needed:
        raise InputError(f"{matrix.places[0]}: mpc.{name} needs {needed} columns and has {width}.")
    return Rows(matrix.places, dict.fromkeys(names, 0.0) | dict(zip(names, matrix.values.T, strict=False)))


def _matrix(path: Path, fields: dict[str, Any], name: str) -> Matrix:
    matrix = fields.get(name, Matrix(np.zeros((0, 0)), []))
    if not isinstance(matrix, Matrix):
        raise InputError(f"{path}: mpc.{name} is not a matrix.")
    return matrix


def _scalar(path: Path, fields: dict[str, Any], name: str) -> float:
    value = fields[name].values if isinstance(fields[name], Matrix) else fields[name]
    if isinstance(value, str) or np.size(value) != 1:
        raise InputError(f"{path}: mpc.{name} is not a single number.")
    return float(np.ravel(value)[0])


def _extra_column(path: Path, fields: dict[str, Any], name: str, rows: int, default: float = 0.0) -> Any:
    values = np.ravel(fields[name]) if isinstance(fields.get(name), float) else _matrix(path, fields, name).values
    if values.size not in (0, rows):
        raise InputError(f"{path}: mpc.{name} has {values.size} values for {rows} rows of its table.")
    return values.ravel() if values.size else default


def _renamed(rows: Rows, names: dict[str, str], **more: Any) -> Rows:
    return Rows(rows.places, {ours: rows[theirs] for ours, theirs in names.items()} | more)


def _units(path: Path, fields: dict[str, Any], gen: Rows, running: Any, notes: list[str]) -> Rows:
    count, costs = len(gen.places), _matrix(path, fields, "gencost")
    polynomial, curves = np.zeros((count, 3)), np.full(count, None)
    if not costs.places:
        notes.append("There is no mpc.gencost, so generation costs nothing.")
    elif len(costs.places) not in (count, 2 * count):
        raise InputError(f"{costs.places[0]}: mpc.gencost has {len(costs.places)} rows for {count} generators.")
    elif np.nan_to_num(costs.values[count:, 4:]).any():
        notes.append("The costs of reactive power, in the second half of mpc.gencost, are left out.")
    for unit in np.flatnonzero(running) if costs.places else ():
        polynomial[unit], curves[unit] = _cost(costs.values[unit], costs.places[unit])
    if (running & (gen["pc1"] != gen["pc2"])).any():
        notes.append("Sloped capability curves (Pc1, Pc2) are left out; each unit keeps its plain P and Q limits.")
    if (running & (gen["pmin"] < 0) & (gen["pmax"] == 0) & (gen["qmin"] != gen["qmax"])).any():
        notes.append("Dispatchable loads are read as units, and not held to a constant power factor.")
    ramps = np.array([gen["ramp_10"], gen["ramp_30"]])
    if (running & (ramps > 0) & (ramps < gen["pmax"] - gen["pmin"])).any():
        notes.append("Ramp rates (RAMP_10, RAMP_30) are left out; after a contingency, redispatch has no such limit.")
    names = {"bus": "gen_bus", "pmin_mw": "pmin", "pmax_mw": "pmax", "qmin_mvar": "qmin", "qmax_mvar": "qmax"}
    names |= {"p_mw": "pg", "vm_pu": "vg", "co2_t_per_mwh": "co2", "name": "name", "grows": "grows"}
    c2, c1, c0 = polynomial.T
    if costs.places:
        check_costs(Rows(costs.places[:count], {"cost_c2": c2, "cost_curve": curves}))
    return _renamed(gen, names, cost_c2=c2, cost_c1=c1, cost_c0=c0, cost_curve=curves).kept(running)


def _cost(row: Any, place: str) -> tuple[Any, str | None]:
    """c2, c1, c0 and the curve, from a row that may be padded on the right."""
    if len(row) < 4 or row[0] not in (1, 2) or not 0 <= row[3] <= len(row) or row[3] % 1:
        raise InputError(f"{place}: a cost row is model 1 or 2, startup, shutdown, a count n, and n terms or points.")
    size = int(row[3]) * (2 if row[0] == 1 else 1)
    terms = row[4 : 4 + size]
    if len(terms) < size or not np.isfinite(terms).all():
        raise InputError(f"{place}: n is {row[3]:g}, but the row does not go on with {size} numbers.")
    if row[0] == 1:
        return 0, curve_text(terms[::2], terms[1::2])
    if terms[:-3].any():
        raise InputError(f"{place}: the cost is a polynomial of degree above 2, which cannot be modelled.")
    return np.r_[0, 0, 0, terms][-3:], None


def _dc_terminals(line: Rows, notes: list[str]) -> list[Rows]:
    notes += caveats.dc_lines(line["f_bus"], line["t_bus"], line["pf"])
    delivered = line["pf"] * (1 - line["loss1"]) - line["loss0"]
    terminals = []
    for end, mw in (("f", -line["pf"]), ("t", delivered)):
        names = {
            "bus": f"{end}_bus",
            "qmin_mvar": f"qmin{end}",
            "qmax_mvar": f"qmax{end}",
            "vm_pu": f"v{end}",
        }
        terminals.append(_renamed(line, names, pmin_mw=mw, pmax_mw=mw, p_mw=mw, grows="no"))
    return terminals


def _circuits(rows: Rows, **more: Any) -> Rows:
    names = {
        "from_bus": "f_bus",
        "to_bus": "t_bus",
        "r_pu": "br_r",
        "x_pu": "br_x",
        "b_pu": "br_b",
        "g_pu": "g_pu",
    }
    names |= {"tap": "tap", "shift_deg": "shift", "rating_mva": "rate_a"}
    names |= {name: name for name in ("name", "length_km", "transformer", *Corridors.CRITERIA)}
    more |= {f"rating_{kind}_mva": np.nan_to_num(rows[f"rate_{kind}"], posinf=0) for kind in "bc"}
    return _renamed(rows, names | {"angle_min_deg": "angmin", "angle_max_deg": "angmax"}, **more)


def _banks(path: Path, fields: dict[str, Any], bus: Rows, own_candidates: bool) -> Rows:
    table = _table(path, fields, "tep_banks", BANKS, len(BANKS.split()))
    banks = take_banks(table, _described(path, fields, "tep_banks", len(table.places)), bus)
    return banks if own_candidates else Rows(banks.places, banks.columns | {"max_new": 0, **Corridors.RULES})


def _candidates(path: Path, fields: dict[str, Any], notes: list[str]) -> Rows:
    matrix, standard = _matrix(path, fields, "ne_branch"), NE_BRANCH.split()
    titles = matrix.names if matrix.places and matrix.names else standard
    rows = _table(path, fields, "ne_branch", " ".join(titles), len(titles))
    for name in ("f_bus", "t_bus", "br_r", "br_x", "br_b", "rate_a", "construction_cost"):
        if titles.count(name) != 1:
            raise InputError(f"{matrix.places[0]}: the %column_names% line above must name {name}, and only once.")
    unread = [name for name in titles if name not in (*standard, "g_pu")]
    unread += [str(column + 1) for column in range(len(titles), matrix.values.shape[1])]
    if unread:
        notes.append(f"These columns of mpc.ne_branch are not read: {shown(', '.join(unread), 200)}.")
    rows = Rows(rows.places, dict.fromkeys([*standard, "g_pu", "replace"], 0.0) | {"br_status": 1} | rows.columns)
    rows.columns.update(_described_circuits(path, fields, "ne_branch", rows))
    rows.refuse(
        rows["replace"] != 0, "the candidate replaces an existing circuit, which only a candidates table can say"
    )
    available = rows["br_status"] != 0
    if rows.places and not available.any():
        notes.append("Every row of mpc.ne_branch has status 0, which is read as 'not yet built', not 'unavailable'.")
        available = ~available
    elif not available.all():
        notes.append(f"{np.count_nonzero(~available)} rows of mpc.ne_branch have status 0 and are left out.")
    max_new = _extra_column(path, fields, "ne_branch_max_new", len(rows.places), 1)
    return _circuits(rows, cost=rows["construction_cost"], existing=0, max_new=max_new).kept(available)
