"""A network as a workbook or a folder of tables, and a table of candidates, under their owners' titles and units."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from tep.arrays import Floats
from tep.errors import InputError
from tep.network.builtin import NAMES
from tep.network.case import Buses, Case, Corridors, Generators, Table
from tep.planner.formats.assemble import Rows, assemble, with_candidates
from tep.planner.formats.export import PROJECTS_VERSION
from tep.planner.formats.files import shown
from tep.planner.formats.tables.banks import banks_lacking, read_banks, split_banks
from tep.planner.formats.tables.bus_names import BusNames
from tep.planner.formats.tables.circuits import Circuits, cost_unit_of, lacking
from tep.planner.formats.tables.columns import FIELDS, SKIPPED
from tep.planner.formats.tables.doubts import (
    doubt_base,
    doubt_circuits,
    doubt_levels,
    doubt_lone_value,
    existing_circuits,
    fitted_shifts,
)
from tep.planner.formats.tables.numerals import is_empty, possible_values
from tep.planner.formats.tables.projects import settle_rules
from tep.planner.formats.tables.quantities import Measure, Quantities
from tep.planner.formats.tables.roles import CIRCUIT_ROLES, candidates_sheet, case_sheets, read_settings
from tep.planner.formats.tables.sheets import Sheet, text_of
from tep.planner.formats.tables.unitless import median
from tep.planner.formats.tables.units import Unit, money_label, read_unit, same_currency, squeezed

TABLES: dict[str, type[Table]] = {"buses": Buses, "generators": Generators, "corridors": Corridors}
_EXPECTED = ("qd_mvar", "vmin_pu", "vmax_pu", "qmin_mvar", "qmax_mvar")  # may be left out, but seldom on purpose
_NEEDS = {"bus": "'Bus'", "pd_mw": "'Load (MW)'", "pmax_mw": "'Pmax (MW)'"}


@np.errstate(all="ignore")  # a value that overflows is refused by its row
def read_tables(path: Path) -> Case:
    """A workbook or a folder with tables of buses, generators and circuits."""
    notes: list[str] = []
    sheets = case_sheets(path, notes)
    settings = read_settings(sheets.get("case"))
    base, f_hz = settings.get("base_mva", 100.0), settings.get("f_hz", np.nan)
    if not 0 < base < np.inf:
        raise InputError(f"{path}: the base power must be a positive number of MVA, not {base:g}.")
    exported = settings.get("format_version", 1) >= PROJECTS_VERSION
    nodes, units, loads, parts = _tables(sheets, notes, exported)
    buses, aliases = _buses(nodes, base, loads is not None)
    aliases += _aliases(sheets["aliases"], buses) if "aliases" in sheets else ()
    names = BusNames(buses["bus"], buses["name"], nodes.value("base_kv"), aliases)
    if loads:
        _add_loads(buses, loads, names, base)
    if "layout" in sheets and np.isnan(buses["x"]).all():
        _add_layout(buses, Quantities(sheets["layout"], "layout", []))
    doubt_lone_value(buses, "pd_mw", notes)
    generators = _generators(units, names, base)
    banks = [(part.banks, _banks(part.banks, names, alone=not part.circuits)) for part in parts if part.banks]
    circuits = [Circuits(part.circuits, names, base, f_hz) for part in parts if part.circuits]
    if "base_kv" not in nodes:
        stated = {
            bus: kv
            for part in circuits
            for end in part.ends
            for bus, kv in zip(end, part.stated_kv, strict=True)
            if kv > 0
        }
        buses.columns["base_kv"] = np.array([stated.get(bus, Buses.DEFAULTS["base_kv"]) for bus in buses["bus"]])
    priced = [*(part.table for part in circuits), *(table for table, _ in banks)]
    money = next((unit for unit in map(cost_unit_of, priced) if unit.kind), Unit())
    cost_unit = money_label(money)[0] or settings.get("cost_unit", "")
    rows = [_in_money(part.table, _network_circuits(part), money, units) for part in circuits]
    for part in rows:
        doubt_circuits(part, base, notes)
    rows += [_in_money(table, part, money, units) for table, part in banks]
    name = shown(settings.get("name") or (path.resolve().name if path.is_dir() else path.stem), 100)
    case = assemble(path, name, base, buses, [generators], rows, notes, cost_unit)
    return replace(case, aliases=aliases, f_hz=f_hz, notes=(*case.notes, *doubt_levels(case)))


@np.errstate(all="ignore")
def with_candidates_table(case: Case, source: Any) -> Case:
    """The case with the candidates of a CSV file, a workbook or a DataFrame in place of its own."""
    notes: list[str] = []
    table = Quantities(candidates_sheet(source, notes), "candidates", notes)
    parts = _parts(table)
    if missing := parts.lacking():
        raise InputError(f"{missing}.")
    names = BusNames(case.buses.bus, case.buses.name, case.buses.base_kv, case.aliases)
    banks = [_banks(parts.banks, names, alone=not parts.circuits)] if parts.banks else []
    circuits = [_candidate_circuits(parts.circuits, names, case)] if parts.circuits else []
    money = cost_unit_of(table)
    # The unit of a built-in case is that of its own candidates, and says nothing of anyone else's.
    own = "" if case.name in NAMES else case.cost_unit
    theirs = read_unit(own, money=True) or Unit()
    unit = money_label(replace(money, currency=money.currency or theirs.currency))[0]
    if own and not unit and case.corridors.max_new.any():
        notes.append(
            f"The candidates' costs are taken to be in {own}, like the case's; if not, put their unit in the title."
        )
    if not same_currency(money.currency, theirs.currency):
        notes.append(f"The candidates' costs are in {unit} and the case's in {own}; nothing is converted.")
    return with_candidates(case, [*circuits, *banks], notes, unit or own)


class _Parts(NamedTuple):
    """The two kinds of row in one table."""

    circuits: Quantities | None
    banks: Quantities | None

    def lacking(self) -> str:
        of_circuits = lacking(self.circuits) if self.circuits else ""
        return of_circuits or (banks_lacking(self.banks) if self.banks else "")


def _parts(table: Quantities, exported: bool = False) -> _Parts:
    settle_rules(table, explain=not exported)
    return _Parts(*split_banks(table))


def _candidate_circuits(table: Quantities, names: BusNames, case: Case) -> Rows:
    circuits, notes = Circuits(table, names, case.base_mva, case.f_hz), table.notes
    rows = Rows(table.places, circuits.rows.columns | {"shift_deg": fitted_shifts(circuits.rows, case, notes)})
    rows.columns.update(_criteria(table, Corridors))
    doubt_base(rows, circuits.on_case_base, case, notes)
    doubt_circuits(rows, case.base_mva, notes, existing_circuits(case))
    return rows


def _network_circuits(part: Circuits) -> Rows:
    shift = {"shift_deg": np.nan_to_num(part.rows["shift_deg"])}
    return Rows(part.rows.places, part.rows.columns | _criteria(part.table, Corridors) | shift)


def _banks(table: Quantities, names: BusNames, alone: bool) -> Rows:
    """Unless the banks are `alone` in their table, its circuits are read next and report on the whole."""
    rows = read_banks(table, names)
    rows.columns.update({name: cells for name, cells in _criteria(table, Corridors).items() if name in Corridors.RULES})
    if alone:
        table.report()
    return rows


def _tables(
    sheets: dict[str, Sheet], notes: list[str], exported: bool
) -> tuple[Quantities, Quantities, Quantities | None, list[_Parts]]:
    """The buses, generators, loads and circuits, or one refusal that names every column that any of them lacks."""
    shared = sheets["buses"] is sheets["generators"]
    nodes = Quantities(sheets["buses"], "buses", notes, shared="generators" * shared)
    units = Quantities(sheets["generators"], "generators", notes, shared="buses" * shared)
    if shared:
        units.keep(units.value("pmax_mw") > 0)
        units.unread = []
        units.texts.setdefault("bus", units.texts.get("name", []))
    loads = Quantities(sheets["loads"], "loads", notes) if "loads" in sheets else None
    branches = [Quantities(sheets[role], "corridors", notes, role) for role in CIRCUIT_ROLES if role in sheets]
    parts = [_parts(table, exported) for table in branches]
    needs = [(nodes, ["bus"] * ("name" not in nodes) + ["pd_mw"] * (not loads)), (units, ["bus", "pmax_mw"])]
    needs += [(loads, ["bus", "pd_mw"])] if loads else []
    clauses = [table.lacks({field: _NEEDS[field] for field in fields}) for table, fields in needs]
    if missing := list(filter(None, [*clauses, *(part.lacking() for part in parts)])):
        raise InputError(f"{'; '.join(missing)}.")
    return nodes, units, loads, parts


def _numbers(table: Quantities, defaults: Mapping[str, Any], base: float, kv: Floats) -> dict[str, Any]:
    """The numeric fields of buses, loads or generators, in the records' units. A default of None is required."""

    def convert(field: str, measure: Measure) -> Floats:
        unit = measure.unit
        if field.endswith("_pu") and unit.kind == "voltage":
            table.refuse(~np.isnan(measure.values) & ~(kv > 0), f"'{measure.title}' needs the bus's base_kv")
            return measure.amount / kv
        if field.endswith(("_mw", "_mvar")) and unit.kind == "pu":
            table.refuse(~np.isnan(measure.values) & (unit.scale != 1), f"'{measure.title}' cannot be a percentage")
            table.conditions[f"per-unit values on {max(unit.base_mva, 0) or base:g} MVA"] = None
            return measure.amount * (max(unit.base_mva, 0) or base)
        return measure.amount

    fields = [field for field in defaults if field in FIELDS[table.kind] and field != "cost_curve"]
    values = {field: table.value(field, partial(convert, field)) for field in fields}
    if "power_factor" in table:
        factor = table.value("power_factor")
        table.refuse((factor <= 0) | (factor > 1), "the power factor must be above 0 and at most 1")
        derived = np.nan_to_num(values["pd_mw"]) * np.tan(np.arccos(factor))
        values["qd_mvar"] = np.where(np.isnan(values["qd_mvar"]), derived, values["qd_mvar"])
        table.measures.setdefault("qd_mvar", [])
    filled = {field: table.filled(field, cells, defaults[field], field in _EXPECTED) for field, cells in values.items()}
    table.report()
    return filled | {"name": np.array(table.text("name"), object)}


def _buses(table: Quantities, base: float, loads_apart: bool) -> tuple[Rows, tuple[tuple[int, str, int], ...]]:
    """Buses that have only names are numbered in their order. A code beside a name still finds its bus."""
    table.drop_idle()
    cells = table.texts.get("bus") or table.texts.get("name", [])
    table.refuse(np.array([is_empty(cell) for cell in cells], bool), "bus is empty")
    readings = [
        [value for value in possible_values(cell) if value % 1 == 0] or list(possible_values(cell)) for cell in cells
    ]
    numbered = np.array([len(values) == 1 for values in readings], bool)
    aliases: tuple[tuple[int, str, int], ...] = ()
    if numbered.all() or ("bus" in table and numbered.mean() > 0.5):
        for row in np.flatnonzero(~numbered)[:1]:
            raise InputError(f"{table.places[row]}: bus is '{shown(cells[row])}', but the other buses are numbers.")
        numbers = np.array([values[0] for values in readings])
    else:
        numbers, codes = np.arange(1.0, len(cells) + 1), [text_of(cell) for cell in cells]
        table.texts["name"] = [name or code for name, code in zip(table.text("name"), codes, strict=True)]
        aliases = tuple((bus, code, bus) for bus, code in enumerate(codes, 1) if code != table.texts["name"][bus - 1])
        table.conditions["the buses numbered from 1 in their order"] = None
    if any(
        not it.unit.kind and squeezed(it.title) == "voltage" and median(it.values) < 2
        for it in table.measures.get("base_kv", [])
    ):
        table.set_aside("base_kv", "per unit, by its size")
    if loads_apart:
        table.measures.setdefault("qd_mvar", [Measure("qd_mvar", np.zeros(len(numbers)), Unit(), Unit())])
    # A planner leaves the load of a junction empty, but the package's own tables do not.
    load = None if table.titles.get("pd_mw") == "pd_mw" and not loads_apart else 0
    columns = _numbers(table, {**Buses.DEFAULTS, "pd_mw": load}, base, table.value("base_kv"))
    slack = [squeezed(text) in ("3", "ref", "reference", "slack", "swing") for text in table.text("bus_type")]
    columns["reference"] = np.where(slack, 1, columns["reference"])
    columns["area"] = np.array(table.text("area"), object)
    return Rows(table.places, columns | {"bus": numbers, **_coordinates(table), **_criteria(table, Buses)}), aliases


def _criteria(table: Quantities, kind: type[Table]) -> dict[str, Any]:
    """The columns that say what grows and what holds in a contingency. An empty cell is the default."""
    columns: dict[str, Any] = {}
    for field, default in kind.CRITERIA.items():
        if field in table and isinstance(default, str):
            columns[field] = np.array(table.text(field), object)
        elif field in table:
            columns[field] = np.where(np.isnan(table.value(field)), default, table.value(field))
    return columns


def _coordinates(table: Quantities) -> dict[str, Floats]:
    return {axis: table.value(axis, lambda measure: measure.values) for axis in "xy"}


def _aliases(sheet: Sheet, buses: Rows) -> tuple[tuple[int, str, int], ...]:
    table = Quantities(sheet, "aliases", [])
    if "fused_into" not in table:
        return ()
    number, home = table.value("bus"), table.value("fused_into")
    table.refuse(~np.isfinite(number) | ~np.isin(home, buses["bus"]), "expected a bus, and the bus it is fused into")
    return tuple(zip(map(int, number), table.text("name"), map(int, home), strict=True))


def _add_loads(buses: Rows, table: Quantities, names: BusNames, base: float) -> None:
    table.drop_idle()
    (at,) = names.find(table, ["bus"])
    loads, row_of = (
        _numbers(table, {"pd_mw": None, "qd_mvar": 0}, base, names.levels(at)),
        {bus: row for row, bus in enumerate(buses["bus"])},
    )
    for field in ("pd_mw", "qd_mvar"):
        np.add.at(buses.columns[field], np.array([row_of[bus] for bus in at], int), loads[field])


def _add_layout(buses: Rows, table: Quantities) -> None:
    for axis, values in _coordinates(table).items():
        known = dict(zip(table.text("bus"), values, strict=True))
        buses.columns[axis] = np.array(
            [
                known.get(f"{bus:.0f}", known.get(name, np.nan))
                for bus, name in zip(buses["bus"], buses["name"], strict=True)
            ]
        )


def _generators(table: Quantities, names: BusNames, base: float) -> Rows:
    table.drop_idle()
    (at,) = names.find(table, ["bus"])
    _scale_by_nominal_power(table)
    if set(map(squeezed, table.unread)) - SKIPPED and not any(field.startswith("cost_") for field in table.titles):
        table.absent["cost_c1"] = "0"  # the price may be in one of the unread columns
    curves = np.array([curve or None for curve in table.text("cost_curve")], object)
    columns = _numbers(table, {**Generators.DEFAULTS, "pmax_mw": None}, base, names.levels(at))
    return Rows(table.places, columns | {"bus": at, "cost_curve": curves, **_criteria(table, Generators)})


def _scale_by_nominal_power(table: Quantities) -> None:
    """PyPSA's `p_min_pu` and `p_max_pu` are per unit of `p_nom`."""
    for nominal in [it for it in table.measures["pmax_mw"] if squeezed(it.title) == "pnom"]:
        for field, default in (("pmin_mw", 0), ("pmax_mw", 1)):
            for share in [it for it in table.measures.get(field, []) if it.unit.kind == "pu"]:
                values = np.nan_to_num(share.amount, nan=default) * nominal.amount
                table.measures[field] = [replace(share, values=values, unit=Unit("power"))]
                table.conditions["shares of p_nom"] = None


def _in_money(table: Quantities, rows: Rows, money: Unit, units: Quantities) -> Rows:
    """The rows of one table of a network, with their costs in the unit of the whole."""
    stated = cost_unit_of(table)
    (label, size), (own, own_size) = money_label(money), money_label(stated)
    if not same_currency(stated.currency, money.currency) or (own and "/" in own) != (own and "/" in label):
        raise InputError(f"{table.where}: the costs are in {own}, and those of another table in {label}.")
    for measure in units.measures.get("cost_c1", []):
        if not same_currency(measure.unit.currency, stated.currency):
            units.notes.append(
                f"Generation is priced in {measure.unit.currency} and circuits in {own}; nothing is converted."
            )
    return Rows(rows.places, rows.columns | {"cost": rows["cost"] * (own_size / size if own else 1)})
