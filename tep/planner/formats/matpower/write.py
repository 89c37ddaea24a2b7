"""A case as a MATPOWER file that `runpf` and `runopf` can solve."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from tep.arrays import Floats, Ints
from tep.errors import InputError
from tep.network.case import Case, Corridors, Generators, Table
from tep.planner.formats.banks import bank_settings
from tep.planner.formats.export import (
    NAME_WIDTH,
    Dispatch,
    format_version,
    islands,
    slack_units,
    stated_criteria,
    voltage_set_points,
)
from tep.planner.formats.files import shown
from tep.planner.formats.matpower.banks import BANKS, bank_columns
from tep.planner.formats.matpower.read import NE_BRANCH, conductance_at_buses
from tep.planner.formats.matpower.script import COLUMNS
from tep.planner.formats.project_rules import kept_apart
from tep.planner.formats.remaining import for_elements

_KEYWORDS = "break|case|catch|continue|else|elseif|end|for|function|global|if|otherwise|return|switch|try|while"
_SHIFTED = "% With phase shifts this large, runopf must start from the angles below: mpoption('opf.start', 2)."
_NOT_A_LOAD_MW = 1e-9  # MATPOWER takes a unit with Pmin < 0 and Pmax = 0 for a load of constant power factor


def write_matpower(case: Case, path: Path, dispatch: Dispatch | None = None) -> str:
    buses, units, corridors = case.buses, case.generators, for_elements(case.corridors)
    old, new = _branches(corridors)
    setting_mvar = bank_settings(case, dispatch.bank_mvar if dispatch else None)
    offset = int(buses.bus.min() == 0)  # MATPOWER numbers buses from 1 and pandapower from 0
    slack = case.generator_rows[slack_units(case, corridors.existing)]
    island = islands(case, corridors.existing)
    kind = np.where(np.isin(buses.bus, units.bus[units.qmin_mvar < units.qmax_mvar]), 2, 1)
    kind[slack], kind[~np.isin(island, island[slack])] = 3, 4
    vm_pu, va_deg = _start(case, kind)
    if dispatch is not None:
        origin = np.zeros(len(buses))
        origin[island[slack]] = dispatch.va_deg[slack]
        vm_pu, va_deg = np.where(
            dispatch.energised, [dispatch.vm_pu, dispatch.va_deg - origin[island]], [vm_pu, va_deg]
        )
    numbered = all(re.fullmatch(r"[1-9][0-9]{0,8}", area) for area in buses.area)
    areas = buses.area.astype(int) if numbered else np.unique(buses.area, return_inverse=True)[1] + 1
    bus = [buses.bus + offset, kind, buses.pd_mw, buses.qd_mvar, buses.shunt_mw + conductance_at_buses(case)]
    bus += [buses.shunt_mvar + np.bincount(case.ends[0], setting_mvar, len(buses))]
    bus += [areas, vm_pu, va_deg, buses.base_kv, 1, buses.vmax_pu, buses.vmin_pu]
    function = re.sub(r"\W", "_", path.stem, flags=re.ASCII)
    lines = [
        f"function mpc = {function if re.match(f'(?!({_KEYWORDS})$)[A-Za-z]', function) else 'case_' + function}",
        f"% Case {shown(case.name, 100)}, written by tep.",
        *(f"% Note: {shown(note, 1000)}" for note in case.notes),
        *[_SHIFTED] * bool((abs(old.shift_deg) >= 30).any()),
        "mpc.version = '2';",
        f"mpc.tep_format_version = {format_version(case)};",
        *["% Bus numbers are one above the case's own, as MATPOWER has no bus 0.", "mpc.tep_bus_offset = 1;"] * offset,
        f"mpc.baseMVA = {_number(case.base_mva)};",
        *[f"mpc.f_hz = {_number(case.f_hz)};"] * bool(case.f_hz > 0),
        f"mpc.cost_unit = {_text(case.cost_unit)};",
        _matrix("bus", f"% {COLUMNS['bus']}", bus),
        _matrix("gen", f"% {COLUMNS['gen']} ...", _gen(case, offset, dispatch)),
        _matrix("gencost", f"% {COLUMNS['gencost']} ...", _gencost(units, path)),
        _matrix("branch", f"% {COLUMNS['branch']}", _branch(old, offset)),
    ]
    if len(new):
        titles, columns = f"%column_names% {NE_BRANCH}", [*_branch(new, offset), new.cost]
        if new.g_pu.any():
            titles, columns = f"{titles} g_pu", [*columns, new.g_pu]
        lines.append(_matrix("ne_branch", titles, columns))
    if (new.max_new > 1).any():
        lines.append(_matrix("ne_branch_max_new", "%column_names% max_new", [new.max_new]))
    if len(banks := corridors.rows(corridors.banks)):
        heading = f"% Adjustable shunt banks. Their settings are already counted in the buses' BS.\n% {BANKS}"
        lines.append(_matrix("tep_banks", heading, bank_columns(banks, setting_mvar[corridors.banks], offset)))
        lines += _descriptions("tep_banks", banks, ("name", *Corridors.RULES))
    if (kind == 4).any():
        heading = "% No circuit joins these buses to a unit yet. They are of type 4, so MATPOWER leaves their load out."
        lines.append(_matrix("tep_unsupplied", heading, [buses.bus[kind == 4] + offset]))
    if units.co2_t_per_mwh.any():
        lines.append(_matrix("gen_co2_t_per_mwh", "%column_names% co2_t_per_mwh", [units.co2_t_per_mwh]))
    if old.g_pu.any():
        lines.append(_matrix("branch_g_pu", "% Already counted in the buses' GS.\n%column_names% g_pu", [old.g_pu]))
    if any(buses.area) and not numbered:
        lines.append(_texts("bus_area_name", "%column_names% area_name", buses.area))
    for name, table in (("bus", buses), ("gen", units), ("branch", old), ("ne_branch", new)):
        lines += _descriptions(name, table)
    return "\n".join(lines) + "\n"


def _branches(corridors: Corridors) -> tuple[Corridors, Corridors]:
    """A row for each existing and each candidate circuit. A candidate that a rule concerns is one row with a count."""
    rows, is_circuit, whole = np.arange(len(corridors)), corridors.mvar == 0, kept_apart(corridors)
    old = corridors.rows(np.repeat(rows, corridors.existing * is_circuit)).changed(**Corridors.RULES)
    copies = np.where(whole, corridors.max_new > 0, corridors.max_new) * is_circuit
    new = corridors.changed(max_new=np.where(whole, corridors.max_new, 1)).rows(np.repeat(rows, copies))
    return old, new


def _start(case: Case, kind: Ints) -> tuple[Floats, Floats]:
    """Voltages that a power flow can start from: the set-points, carried along the taps and the phase shifts.

    From a flat start across a shift of 150 degrees, Newton's method finds the solution near zero volts.
    """
    from scipy.sparse import coo_array, diags_array
    from scipy.sparse.linalg import spsolve

    c, size, count = case.corridors, len(case.buses), len(case.corridors)
    signs = np.repeat([1.0, -1.0], count)
    incidence = coo_array((signs, (np.tile(np.arange(count), 2), np.concatenate(case.ends))), shape=(count, size))
    weighted = incidence.T @ diags_array(c.existing / np.hypot(c.r_pu, c.x_pu))
    laplacian = (weighted @ incidence).tocsr()

    def spread(values: Floats, free: Ints, across: Floats) -> Floats:
        """Fill in the free buses so that each circuit's difference is as near as may be to `across`."""
        if len(free):
            values[free] += spsolve(laplacian[free][:, free], (weighted @ across - laplacian @ values)[free])
        return values

    log_vm = np.zeros(size)
    log_vm[case.generator_rows] = np.log(np.maximum(voltage_set_points(case.generators), 0.1))
    vm_pu = np.exp(spread(log_vm, np.flatnonzero(kind == 1), np.log(c.tap)))
    return vm_pu.round(6), spread(np.zeros(size), np.flatnonzero(kind < 3), c.shift_deg).round(4)


def _gen(case: Case, offset: int, dispatch: Dispatch | None) -> list[Any]:
    g = case.generators
    q_mvar = np.clip(0 if dispatch is None else dispatch.q_mvar, g.qmin_mvar, g.qmax_mvar)
    absorbs = (g.pmin_mw < 0) & (g.pmax_mw == 0)
    # runopf wants such a load to have one reactive limit of zero, and to be scheduled at its power factor.
    limit = np.where(g.qmin_mvar == 0, g.qmax_mvar, g.qmin_mvar)
    load = absorbs & ((g.qmin_mvar == 0) | (g.qmax_mvar == 0)) & np.isfinite(limit) & np.isfinite(g.pmin_mw)
    q_mvar[load] = g.p_mw[load] * limit[load] / g.pmin_mw[load]
    pmax_mw = np.where(absorbs & ~load, _NOT_A_LOAD_MW, g.pmax_mw)
    limits = [g.qmax_mvar, g.qmin_mvar, voltage_set_points(g), case.base_mva, 1, pmax_mw, g.pmin_mw]
    return [g.bus + offset, g.p_mw, q_mvar, *limits, *[0] * 11]


def _descriptions(name: str, table: Table, only: tuple[str, ...] = ()) -> list[str]:
    """Names, coordinates, lengths and criteria, each as a field that PowerModels joins to the table of that name."""
    lines = []
    criteria = stated_criteria(table)
    for title, values in table.columns().items():
        if only and title not in only:
            continue
        heading = f"%column_names% {title}"
        if (title == "name" or title in criteria) and values.dtype == object and any(values):
            lines.append(_texts(f"{name}_{title}", heading, values))
        elif title in criteria or (title in ("x", "y", "length_km") and not np.isnan(values).all()):
            lines.append(_matrix(f"{name}_{title}", heading, [values]))
    return lines


def _texts(name: str, heading: str, texts: Any) -> str:
    body = "".join(f"\t{_text(text)};\n" for text in texts)
    return f"\n{heading}\nmpc.{name} = {{\n{body}}};"


def _text(text: str) -> str:
    return "'" + shown(text, NAME_WIDTH).replace("'", "''") + "'"


def _branch(c: Corridors, offset: int) -> list[Any]:
    ratings = np.nan_to_num([c.rating_mva, c.rating_b_mva, c.rating_c_mva], posinf=0)
    tap = np.where((c.tap == 1) & (c.shift_deg == 0) & ~c.transformer, 0, c.tap)
    angles = np.clip([c.angle_min_deg, c.angle_max_deg], -360, 360)
    ends = c.from_bus + offset, c.to_bus + offset
    return [*ends, c.r_pu, c.x_pu, c.b_pu, *ratings, tap, c.shift_deg, 1, *angles]


def _gencost(units: Generators, path: Path) -> list[Any]:
    rows = []
    for unit, curve in enumerate(units.cost_curve):
        c2, c1, c0 = units.cost_c2[unit], units.cost_c1[unit], units.cost_c0[unit]
        if not curve:
            rows.append([2, 0, 0, 3, c2, c1, c0])
            continue
        if c2:
            raise InputError(
                f"{path}: the unit at bus {units.bus[unit]} has both a quadratic and a piecewise-linear "
                "cost, which a MATPOWER file cannot hold."
            )
        points = np.array([point.split(":") for point in curve.split()], dtype=float)
        points[:, 1] += c1 * points[:, 0] + c0
        rows.append([1, 0, 0, len(points), *points.ravel()])
    width = max(map(len, rows))
    return list(np.array([row + [0] * (width - len(row)) for row in rows]).T)


def _matrix(name: str, heading: str, columns: list[Any]) -> str:
    rows = zip(*np.broadcast_arrays(*columns), strict=True)
    body = "".join("\t" + "\t".join(map(_number, row)) + ";\n" for row in rows)
    return f"\n{heading}\nmpc.{name} = [\n{body}];"


def _number(value: float) -> str:
    return repr(float(value) + 0.0).removesuffix(".0").replace("inf", "Inf").replace("nan", "NaN")
