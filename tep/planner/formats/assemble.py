"""From columns as read to a checked case. Every reader ends here, so every format meets the same rules."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from numbers import Real
from typing import Any

import numpy as np

from tep.arrays import Bools
from tep.errors import InputError
from tep.network.case import GROWS, Buses, Case, Corridors, Generators, Table, curve_points
from tep.planner.formats.files import shown
from tep.planner.formats.project_rules import kept_apart, refuse_wrong_rules, without_idle_rules

MAX_BUSES = 100_000
MAX_ROWS = 500_000  # of any one table
MAX_PARALLEL = 100  # existing or new circuits in one row
_MAX_BUS_NUMBER = 10**15  # whole numbers up to here survive as floats
_MAX_VALUE = 1e15  # keeps squares and products finite
_LAST_YEAR = 9999
_NAME_JOINT = "; "
_TEXT = ("name", "cost_curve", "area", "origin", "grows", "outage_group", "replaces", "project", "group", "requires")
EMERGENCY_RATINGS = (*Corridors.OPTIONAL, "outage_rating_mva")
_UNKNOWN = ("x", "y", "length_km", "emergency_vmin_pu", "emergency_vmax_pu", *EMERGENCY_RATINGS)  # may be NaN
_LOWER = ("pmin_mw", "qmin_mvar", "angle_min_deg", "vmin_pu")
_UPPER = ("pmax_mw", "qmax_mvar", "angle_max_deg", "vmax_pu", "rating_mva", *EMERGENCY_RATINGS)


@dataclass(frozen=True)
class Rows:
    """Columns under the names of a `Table`, and where in the input each row stands."""

    places: Sequence[str]
    columns: dict[str, Any]

    def __getitem__(self, name: str) -> Any:
        return np.broadcast_to(self.columns[name], len(self.places))

    def kept(self, which: Bools) -> "Rows":
        places = [place for place, keep in zip(self.places, which, strict=True) if keep]
        return Rows(places, {name: self[name][which] for name in self.columns})

    def said(self, row: int, text: str) -> str:
        """A sentence about one row, which may name its values, as in `{bus}`."""
        cells = {name: self[name][row] for name in self.columns}
        values = {name: f"{cell:.15g}" if isinstance(cell, Real) else shown(cell) for name, cell in cells.items()}
        return f"{self.places[row]}: {text.format(**values)}."

    def refuse(self, wrong: Bools, cause: str) -> None:
        """Stop at the first wrong row."""
        for row in np.flatnonzero(wrong)[:1]:
            raise InputError(self.said(row, cause))


def assemble(
    where: object,
    name: str,
    base_mva: float,
    buses: Rows,
    units: Sequence[Rows],
    circuits: Sequence[Rows],
    notes: list[str],
    cost_unit: str = "",
) -> Case:
    if not 0 < base_mva < _MAX_VALUE:
        raise InputError(f"{where}: the base power must be a positive number of MVA, not {base_mva:g}.")
    if not len(buses.places):
        raise InputError(f"{where}: there is no bus in service.")
    check_bus_count(where, len(buses.places))
    nodes = _buses(buses)
    generators = _joined([_generators(rows, nodes) for rows in units])
    places = [place for rows in circuits for place in rows.places]
    separate = without_idle_rules(_joined([checked_corridors(rows, nodes) for rows in circuits]), places)
    corridors = merged(separate)
    refuse_wrong_rules(corridors, separate, places)
    if not len(generators):
        raise InputError(f"{where}: there is no generator in service.")
    if count := np.count_nonzero(corridors.x_pu == 0):
        notes = [*notes, f"{count} corridors have resistance but no reactance, so only the AC model applies."]
    case = Case(name, nodes, generators, corridors, float(base_mva), cost_unit, tuple(notes))
    return replace(case, candidate_names=_candidate_names(separate)).with_transformers_marked()


def _candidate_names(separate: Corridors, known: tuple[str, ...] = ()) -> tuple[str, ...]:
    """From circuits that are not merged yet. The `known` names are those of candidates that were merged before."""

    def names(which: Bools) -> set[str]:
        return {part for name in separate.name[which] for part in name.split(_NAME_JOINT) if part}

    return tuple(sorted((names(separate.existing == 0) - names(separate.existing > 0)) | set(known)))


def check_bus_count(where: object, count: int) -> None:
    if count > MAX_BUSES:
        raise InputError(f"{where}: {count:,} buses are more than the limit of {MAX_BUSES:,}.")


def bank_rows(places: Sequence[str], bus: Any, columns: dict[str, Any]) -> Rows:
    """Shunt banks as rows of the corridors. The reactance is a placeholder, since no power flows from end to end."""
    return Rows(places, {"from_bus": bus, "to_bus": bus, "x_pu": 1.0, **columns})


def checked_corridors(rows: Rows, buses: Buses) -> Corridors:
    """As in MATPOWER, a tap of 0 is 1, and a rating of 0 or angle limits of ±360 or 0 and 0 are none."""
    rows = _numbers(replace(rows, columns={**Corridors.PROJECTS, **rows.columns}), Corridors)
    for end in ("from_bus", "to_bus"):
        rows.refuse(~np.isin(rows[end], buses.bus), f"bus {{{end}}} is unknown or out of service")
    looped, bank = rows["from_bus"] == rows["to_bus"], rows["mvar"] != 0
    rows.refuse(looped & ~bank, "the circuit joins bus {from_bus} to itself")
    rows.refuse(bank & ~looped, "circuit {from_bus}-{to_bus} has mvar, which only a shunt bank at one bus can have")
    zero = np.hypot(rows["r_pu"], rows["x_pu"]) < 1e-12
    rows.refuse(zero, "circuit {from_bus}-{to_bus} has zero impedance")
    rows.refuse((rows["x_pu"] == 0) & (rows["max_new"] > 0), "candidate {from_bus}-{to_bus} has zero reactance")
    for name in ("cost", "rating_mva", "tap", "length_km"):
        rows.refuse(rows[name] < 0, f"{name} is negative ({{{name}}})")
    for name in ("existing", "max_new"):
        _whole(rows, name, MAX_PARALLEL)
    for name in ("earliest", "latest"):
        _whole(rows, name, _LAST_YEAR)
    _ordered(rows, "angle_min_deg", "angle_max_deg")
    low, high = rows["angle_min_deg"], rows["angle_max_deg"]
    free = (low == 0) & (high == 0)
    return Corridors.of(**rows.columns).changed(
        tap=np.where(rows["tap"] == 0, 1, rows["tap"]),
        rating_mva=np.where(rows["rating_mva"] == 0, np.inf, rows["rating_mva"]),
        angle_min_deg=np.where(free | (low <= -360), -np.inf, low),
        angle_max_deg=np.where(free | (high >= 360), np.inf, high),
    )


def merged(corridors: Corridors) -> Corridors:
    """Identical parallel circuits as one corridor, where the first stood. Candidates must cost the same.

    The corridor has the names of all its circuits, the first length that is known, and the least emergency ratings.
    Its ratings are currents if those of any circuit are. A row that a rule of projects concerns stays alone.
    """
    changed = {
        name: getattr(corridors, name).copy()
        for name in ("existing", "max_new", "cost", *Corridors.DESCRIPTIVE, *Corridors.OPTIONAL, *Corridors.CRITERIA)
    }
    existing, max_new, cost, length = (changed[name] for name in ("existing", "max_new", "cost", "length_km"))
    names: dict[int, dict[str, None]] = {}
    first_of_kind: dict[tuple, int] = {}
    first_at_price: dict[tuple, int] = {}
    keep = np.ones(len(corridors), bool)
    for row, kind in enumerate(zip(kinds(corridors), _identities(corridors), strict=True)):
        home = first_of_kind.setdefault(kind, row)
        if max_new[row]:
            home = first_at_price.setdefault((kind, cost[row]), row if max_new[home] else home)
            cost[home] = cost[row]
        if home != row:
            keep[row] = False
            existing[home] += existing[row]
            max_new[home] += max_new[row]
            length[home] = length[row] if np.isnan(length[home]) else length[home]
            changed["transformer"][home] |= corridors.transformer[row]
            changed["rating_is_current"][home] |= corridors.rating_is_current[row]
            changed["origin"][home] = _NAME_JOINT.join(filter(None, [changed["origin"][home], corridors.origin[row]]))
            for name in EMERGENCY_RATINGS:
                changed[name][home] = np.minimum(changed[name][home], changed[name][row])
        names.setdefault(home, {}).update(dict.fromkeys(filter(None, corridors.name[row].split(_NAME_JOINT))))
    changed["name"][keep] = [_NAME_JOINT.join(names[home]) for home in np.flatnonzero(keep).tolist()]
    return corridors.changed(**changed).rows(keep)


def _identities(corridors: Corridors) -> list[int | str | None]:
    """What sets a row apart from its twins. A file may list one existing corridor in several rows of one name."""
    identities: list[int | str | None] = [None] * len(corridors)
    for row in np.flatnonzero(kept_apart(corridors)).tolist():
        identities[row] = row if corridors.max_new[row] else corridors.name[row]
    return identities


def kinds(corridors: Corridors) -> list[tuple]:
    """A key shared by circuits of the same electrical data and limits. The angle limits come last."""
    c = corridors
    turn = (c.from_bus > c.to_bus) & (c.tap == 1) & (c.shift_deg == 0)
    ends = np.where(turn, [c.to_bus, c.from_bus], [c.from_bus, c.to_bus])
    angles = np.where(turn, [-c.angle_max_deg, -c.angle_min_deg], [c.angle_min_deg, c.angle_max_deg])
    # Nine digits, so that a value converted from ohms still equals the same one typed in per unit.
    mantissa, exponent = np.frexp([c.r_pu, c.x_pu, c.b_pu, c.g_pu, c.tap, c.shift_deg, c.rating_mva, c.mvar, *angles])
    return list(zip(*ends.tolist(), c.outage_group, *np.ldexp(mantissa.round(9), exponent).tolist(), strict=True))


def without_candidates(corridors: Corridors) -> Corridors:
    """The existing circuits and banks."""
    return corridors.rows(corridors.existing > 0).changed(max_new=0, cost=0, **Corridors.RULES)


def with_candidates(case: Case, parts: Sequence[Rows], notes: list[str], cost_unit: str = "") -> Case:
    """The case with these candidates in place of its own."""
    old = without_candidates(case.corridors)
    new = _joined([_checked_candidates(case, rows) for rows in parts])
    # A twin of an existing circuit shares the limits that it does not state, and so joins its corridor.
    twins = {kind[:-2]: row for row, kind in enumerate(kinds(old))}
    like = old.joined(new).rows([twins.get(kind[:-2], len(old) + row) for row, kind in enumerate(kinds(new))])
    own = {name: getattr(new, name) for name in ("existing", "max_new", "cost", *new.DESCRIPTIVE, *new.PROJECTS)}
    emergency = {
        name: np.where(getattr(new, name) > 0, getattr(new, name), getattr(like, name)) for name in EMERGENCY_RATINGS
    }
    if not all(np.allclose(values, getattr(like, name), equal_nan=True) for name, values in emergency.items()):
        notes = [
            *notes,
            "A candidate that joins an existing twin shares the lower of their emergency ratings, or none.",
        ]
    stated = {"angle_min_deg", "angle_max_deg"} & {name for rows in parts for name in rows.columns}
    new = (new if stated else like).changed(**own, **emergency)
    places = [case.name] * len(old) + [place for rows in parts for place in rows.places]
    separate = without_idle_rules(old.joined(new), places)
    case = replace(case, corridors=merged(separate), cost_unit=cost_unit, notes=(*case.notes, *notes))
    refuse_wrong_rules(case.corridors, separate, places)
    case = replace(case, candidate_names=_candidate_names(separate, case.candidate_names))
    return case.with_transformers_marked()


def _checked_candidates(case: Case, rows: Rows) -> Corridors:
    fused = {number: home for number, _, home in case.aliases}
    ends = {end: np.array([fused.get(bus, bus) for bus in rows[end]]) for end in ("from_bus", "to_bus")}
    return checked_corridors(replace(rows, columns=rows.columns | ends | {"existing": 0}), case.buses)


def _buses(rows: Rows) -> Buses:
    rows = _numbers(rows, Buses)
    _whole(rows, "bus", _MAX_BUS_NUMBER)
    _whole(rows, "reference", 1)
    first = np.unique(rows["bus"], return_index=True)[1]
    rows.refuse(~np.isin(np.arange(len(rows.places)), first), "bus {bus} is listed twice")
    _ordered(rows, "vmin_pu", "vmax_pu")
    rows.refuse((rows["vmax_pu"] <= 0) | (rows["vmin_pu"] > 2), "{vmin_pu} to {vmax_pu} is no voltage band in pu")
    rows.refuse(rows["base_kv"] < 0, "base_kv is negative ({base_kv})")
    for name in {"emergency_vmin_pu", "emergency_vmax_pu"} & set(rows.columns):
        rows.refuse((rows[name] < 0) | (rows[name] > 2), f"{name} ({{{name}}}) is no voltage in pu")
    return Buses.of(**rows.columns)


def _generators(rows: Rows, buses: Buses) -> Generators:
    rows = _numbers(rows, Generators)
    rows.refuse(~np.isin(rows["bus"], buses.bus), "bus {bus} is unknown or out of service")
    _ordered(rows, "pmin_mw", "pmax_mw")
    _ordered(rows, "qmin_mvar", "qmax_mvar")
    check_costs(rows)
    if "grows" in rows.columns:
        rows.refuse(~np.isin(rows["grows"], GROWS), "grows is '{grows}'; expected yes, limits, no or an empty cell")
    return Generators.of(**rows.columns)


def check_costs(rows: Rows) -> None:
    """The columns `cost_c2` and `cost_curve` must be convex."""
    rows.refuse(rows["cost_c2"] < 0, "the quadratic cost is negative ({cost_c2}), so the cost is not convex")
    for row in np.flatnonzero(rows["cost_curve"]).tolist():
        if fault := _curve_fault(rows["cost_curve"][row]):
            raise InputError(f"{rows.places[row]}: the piecewise-linear cost {fault}.")


def _curve_fault(text: str) -> str:
    try:
        mw, cost = curve_points(text)
    except ValueError:
        return "is not written like '0:0 50:900 80:1600'"
    if not 2 <= len(mw) <= 1000 or not (abs(np.r_[mw, cost]) < _MAX_VALUE).all() or (np.diff(mw) <= 0).any():
        return "needs from 2 to 1,000 finite points in rising order of MW"
    highest = (cost[:-1] + np.diff(cost) / np.diff(mw) * (mw[:, None] - mw[:-1])).max(axis=1)
    # Rounding the points of a straight stretch bends it a little.
    return "is not convex" if (highest - cost).max() > 1e-5 * abs(cost).max() else ""


def _numbers(rows: Rows, table: type[Table]) -> Rows:
    """With defaults filled in, and finite but for limits."""
    rows = replace(rows, columns={**table.DEFAULTS, **table.DESCRIPTIVE, **rows.columns})
    for name in rows.columns:
        if name not in _TEXT:
            values = rows[name].astype(float)
            open_ended = (values < 0) if name in _LOWER else (values > 0) if name in _UPPER else False
            unknown = np.isnan(values) & (name in _UNKNOWN)
            rows.refuse(~((abs(values) <= _MAX_VALUE) | open_ended | unknown), f"{name} cannot be {{{name}}}")
    return rows


def _whole(rows: Rows, name: str, most: int) -> None:
    values = rows[name].astype(float)
    wrong = (values % 1 != 0) | (values < 0) | (values > most)
    rows.refuse(wrong, f"{name} must be a whole number from 0 to {most:,}, not {{{name}}}")


def _ordered(rows: Rows, low: str, high: str) -> None:
    rows.refuse(rows[low] > rows[high], f"{low} ({{{low}}}) is above {high} ({{{high}}})")


def _joined(tables: list[Any]) -> Any:
    return reduce(Table.joined, tables)
