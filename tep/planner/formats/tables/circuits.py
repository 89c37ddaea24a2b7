"""A table of lines, transformers or candidates, in its owner's units, as circuits in per unit."""

import re
from dataclasses import replace
from difflib import get_close_matches
from typing import Any

import numpy as np

from tep.arrays import Floats
from tep.errors import InputError
from tep.network.case import Corridors
from tep.planner.formats.assemble import Rows
from tep.planner.formats.files import shown
from tep.planner.formats.tables.bus_names import SAME_LEVEL, BusNames
from tep.planner.formats.tables.columns import meaning
from tep.planner.formats.tables.quantities import Measure, Quantities
from tep.planner.formats.tables.sheets import listed
from tep.planner.formats.tables.unitless import settle_units
from tep.planner.formats.tables.units import OWN_RATING, Unit, money_label, read_unit, same_currency, squeezed

_ENDS = ("from_bus", "to_bus")
_IMPEDANCES = ("r_pu", "x_pu", "z_pu", "b_pu", "g_pu")
_ROUTE = re.compile(r"\s+(?:[-–—>]+|to)\s+|\s*[–—→]\s*")
_BASE_ABOVE = r"# ?MVA base|\bon (?:a )?# ?MVA|base\D{0,12}# ?MVA|base.?\(?MVA\W*#".replace("#", r"(\d+(?:\.\d+)?)")
# What is read of pandapower's standard types. A transformer's iron losses are not.
_OF_A_TYPE = (
    "r_ohm_per_km", "x_ohm_per_km", "c_nf_per_km", "max_i_ka", "sn_mva", "vk_percent", "vkr_percent",
    "vn_hv_kv", "vn_lv_kv", "shift_degree",
)  # fmt: skip
_USUAL_HZ = 50.0


def lacking(table: Quantities) -> str:
    """The clause that names every column that this table of circuits still needs."""
    _ends_from_names(table)
    wanted = {"from_bus": "'From'", "to_bus": "'To'"}
    types = set(table.text("std_type")) if not ("x_pu" in table and "rating_mva" in table) else set()
    if not any(re.search(r"\d", name) for name in types):  # as every standard type has
        wanted |= {} if "z_pu" in table else {"x_pu": "'X (pu)', 'X (ohm)' or 'X (ohm/km)'"}
        wanted |= {"rating_mva": "'Rating (MVA)' or 'Imax (A)'"}
    if any("km" in measure.unit.per for measures in table.measures.values() for measure in measures):
        wanted |= {"length_km": "'Length (km)'"}
    if "from_bus" not in table and "to_bus" not in table and "bus" in map(squeezed, table.table.titles):
        return table.lacks({"from_bus": "'From'", "to_bus": "'To'", "mvar": "'Size (Mvar)', for a shunt bank"})
    return table.lacks(wanted | ({"cost": "'Cost (kEUR)' or 'Cost (M$/km)'"} if table.kind == "candidates" else {}))


def _ends_from_names(table: Quantities) -> None:
    """Papers print one column of routes, such as `2-6`."""
    routes = [_ROUTE.split(name) if _ROUTE.search(name) else name.split("-") for name in table.text("name")]
    if routes and all(len(route) == 2 for route in routes) and not any(end in table for end in _ENDS):
        table.texts |= {end: [route[side].strip() for route in routes] for side, end in enumerate(_ENDS)}
        table.understood[table.titles["name"]] = "from_bus-to_bus"


def cost_unit_of(table: Quantities) -> Unit:
    """The unit of the costs: that of their first column, or of a line such as `Costs in kEUR` above them."""
    costs = table.measures.get("cost", [])
    above = read_unit(table.stated_above(r"costs? (?:are )?in ([^,;.()\n]+)"), money=True)
    if above and above.kind and not any(it.unit.kind or it.unit.per for it in costs):
        costs[:] = [replace(it, unit=above) for it in costs]
        table.conditions[f"costs in {money_label(above)[0]}{' per km' * ('km' in above.per)}"] = None
    units = [it.unit for it in costs if it.unit.kind]
    for unit in units:
        if not same_currency(unit.currency, units[0].currency) or ("yr" in unit.per) != ("yr" in units[0].per):
            raise InputError(
                f"{table.where}: the costs are in {listed([money_label(it)[0] for it in units])}; keep one."
            )
    return units[0] if units else Unit()


class Circuits:
    """The conversion of one table. `rows` has no shift where none is stated, but NaN."""

    def __init__(self, table: Quantities, buses: BusNames, base_mva: float, f_hz: float) -> None:
        self.table, self.base_mva, self.f_hz = table, base_mva, f_hz
        table.drop_idle()
        self._add_standard_types()
        self.stated_kv = table.value("kv")
        levels = [np.where(np.isnan(side), self.stated_kv, side) for side in map(table.value, ("hv_kv", "lv_kv"))]
        self.ends = buses.find(table, _ENDS, levels)
        self.end_kv = np.array([buses.levels(end) for end in self.ends])
        self.two_levels = abs(self.end_kv[0] / self.end_kv[1] - 1) > SAME_LEVEL
        called = np.array([bool(re.search("transf|trafo|xfmr", text, re.I)) for text in table.text("std_type")], bool)
        self.transformer = called | (table.value("transformer") == 1) | (table.name == "transformers")
        self.transformer |= ~np.isnan(table.value("hv_kv"))
        self.own_base = table.value("base_mva")
        if above := table.stated_above(_BASE_ABOVE):
            self.own_base[np.isnan(self.own_base)] = float(above)
        table.refuse(self.own_base <= 0, "base_mva must be positive")
        self.on_case_base = np.zeros(len(table.places), bool)  # per-unit values for which no base is stated
        self._settle_length()
        self.length = table.value("length_km")
        self.money = cost_unit_of(table)
        settle_units(table, self._level(), self.typed_length, self._base(), self.transformer | self.two_levels)
        self.rating = table.filled("rating_mva", table.value("rating_mva", self._mva), None)
        self.rows = Rows(table.places, self._columns())
        table.report()

    def _columns(self) -> dict[str, Any]:
        table, candidates = self.table, self.table.kind == "candidates"
        r, x, z, b, g = (table.value(field, self._per_unit) for field in _IMPEDANCES)
        by_z, transformer = np.isnan(x) & ~np.isnan(z), self.transformer | self.two_levels
        table.refuse(by_z & ~transformer, "only a transformer may have a short-circuit voltage in place of x_pu")
        table.refuse(by_z & (r > z), "the resistance is above the short-circuit impedance")
        x[by_z] = np.sqrt(z[by_z] ** 2 - np.nan_to_num(r[by_z]) ** 2)
        ratio, referred = self._windings()
        bundled = np.where(self.typed, np.nan_to_num(table.value("bundled"), nan=1), 1)
        table.refuse(bundled <= 0, "num_parallel must be positive")
        values = {"r_pu": r * referred / bundled, "x_pu": x * referred / bundled, "b_pu": b * bundled, "g_pu": g}
        values |= {"cost": table.value("cost", self._cost)}
        values |= {
            field: table.value(field) for field in ("tap", "existing", "max_new", "angle_min_deg", "angle_max_deg")
        }
        defaults: dict[str, Any] = {**Corridors.DEFAULTS, "x_pu": None}
        if candidates:
            defaults |= {"cost": None, "max_new": None if "max_new" in table else 1}
            del values["existing"]
            for field in {"r_pu", "b_pu"} & table.titles.keys():
                table.refuse(np.isnan(values[field]) & ~transformer, f"{field} is empty")
        else:
            unpriced = np.isnan(values["cost"]) & (values["max_new"] > 0)
            table.refuse(
                unpriced,
                "cost is empty" if "cost" in table else "new circuits are allowed, but there is no column cost",
            )
            values["cost"] = np.where(np.isnan(values["cost"]), 0, values["cost"])
        expected = ["r_pu", *["b_pu"] * (table.name != "transformers"), *["max_new"] * (candidates or "cost" in table)]
        expected += ["existing"] * ("max_new" in table)
        columns = {
            field: table.filled(field, cells, defaults[field], field in expected) for field, cells in values.items()
        }
        if not {"angle_min_deg", "angle_max_deg"} & table.measures.keys():
            del columns["angle_min_deg"], columns["angle_max_deg"]
        if unrated := np.count_nonzero(self.rating == 0):
            table.notes.append(f"{unrated} ratings of 0 in the {table.name} table are taken as no limit.")
        columns |= {"tap": np.where(columns["tap"] == 0, 1, columns["tap"]) * ratio, "shift_deg": self._shift()}
        for field in Corridors.OPTIONAL:
            emergency = table.value(field, self._mva)
            columns[field] = np.where(emergency > 0, emergency, np.nan)
        columns |= {"name": np.array(table.text("name"), object), "length_km": self.length}
        return (
            columns
            | dict(zip(_ENDS, self.ends, strict=True))
            | {"rating_mva": self.rating, "transformer": self.transformer}
        )

    def _add_standard_types(self) -> None:
        """A row that lacks its reactance or its rating takes what it lacks from pandapower's type of that name."""
        table = self.table

        def empty(*fields: str) -> Any:
            cells = [measure.values for field in fields for measure in table.measures.get(field, [])]
            return np.isnan([np.full(len(table.places), np.nan), *cells]).all(axis=0)

        names, self.typed = table.text("std_type"), empty("x_pu", "z_pu")
        wanted = (self.typed | empty("rating_mva")) & np.array([bool(re.search(r"\d", name)) for name in names], bool)
        self.typed &= wanted
        if not wanted.any():
            return
        from pandapower.std_types import basic_line_std_types, basic_trafo_std_types

        known = basic_line_std_types() | basic_trafo_std_types()
        by_key = {squeezed(name): data for name, data in known.items()}
        for row in np.flatnonzero(wanted):
            if squeezed(names[row]) not in by_key:
                close = listed([f"'{name}'" for name in get_close_matches(names[row], known)], "or")
                raise InputError(
                    f"{table.places[row]}: '{shown(names[row])}' is no standard type of pandapower"
                    f"{f', as {close} would be' * bool(close)}; name one, or give the reactance and the rating."
                )
        types: list[dict[str, Any]] = [
            by_key[squeezed(name)] if needed else {} for name, needed in zip(names, wanted, strict=True)
        ]
        for title in _OF_A_TYPE:
            it = meaning(title, "corridors")
            assert it and it.unit
            values = np.where(empty(it.field), [data.get(title, np.nan) for data in types], np.nan)
            if not np.isnan(values).all():
                table.measures.setdefault(it.field, []).append(Measure(f"the type's {title}", values, it.unit, it.unit))
        table.conditions["pandapower's standard types"] = None

    def _settle_length(self) -> None:
        """A length without a unit is in the one that other columns are divided by. Failing that it is not needed."""
        table = self.table
        divisors = {it.unit.divisor for measures in table.measures.values() for it in measures if "km" in it.unit.per}
        lengths = table.measures.get("length_km", [])
        self.typed_length = table.value("length_km")
        if all(measure.unit.kind for measure in lengths):
            return
        if len(divisors) == 1 and (scale := divisors.pop()) >= 1:
            lengths[:] = [it if it.unit.kind else replace(it, unit=Unit("length", scale)) for it in lengths]
            table.conditions[f"lengths in {'km' if scale == 1 else 'miles'}"] = None
        elif any(measure.unit.kind for measure in lengths):
            lengths[:] = [measure for measure in lengths if measure.unit.kind]
        else:
            table.set_aside("length_km", "add km or mi")

    def _level(self) -> Floats:
        """The kV on which ohms and amperes are converted, NaN if it is unknown or in doubt."""
        kv = np.where(np.isnan(self.end_kv[0]), self.end_kv[1], self.end_kv[0])
        at_end = abs(self.end_kv / self.stated_kv - 1) <= SAME_LEVEL
        side = np.where(at_end[0], self.end_kv[0], np.where(at_end[1], self.end_kv[1], np.nan))
        return np.where(np.isnan(kv), self.stated_kv, np.where(self.two_levels | (self.stated_kv > 0), side, kv))

    def _kv(self, measure: Measure) -> Floats:
        kv, title = self._level(), f"'{measure.title}'"
        for row in np.flatnonzero(~np.isnan(measure.values) & (measure.values != 0) & ~(kv > 0))[:1]:
            ends = listed([f"{level:g}" for level in dict.fromkeys(self.end_kv[:, row]) if level > 0])
            if not ends:
                cause = f"{title} needs a voltage, and the buses have none; add a column kV"
            elif self.stated_kv[row] > 0:
                cause = f"the circuit is of {self.stated_kv[row]:g} kV and its buses of {ends} kV; correct one of them"
            else:
                cause = f"the buses are of {ends} kV; add a column kV with the side that {title} refers to"
            raise InputError(f"{self.table.places[row]}: {cause}.")
        if levels := [f"{level:g}" for level in np.unique(kv[kv > 0])]:
            self.table.conditions[f"ohms and amperes at {listed(levels, most=6)} kV"] = None
        return np.where(kv > 0, kv, 1)

    def _whole(self, measure: Measure) -> Floats:
        """The amount for the whole circuit, from one per km."""
        if "km" not in measure.unit.per:
            return measure.amount
        given, title = ~np.isnan(measure.values), f"'{measure.title}'"
        self.table.refuse(given & ~(self.length > 0), f"{title} is per km, but the length is not a positive number")
        return measure.amount * self.length

    def _base(self) -> Floats:
        return np.where(np.isnan(self.own_base), self.base_mva, self.own_base)

    def _mva(self, measure: Measure) -> Floats:
        if measure.unit.kind == "current":
            return measure.amount * np.sqrt(3) * self._kv(measure)
        if measure.unit.kind == "pu":
            self.table.refuse(np.full(len(self.length), measure.unit.scale != 1), "a rating cannot be a percentage")
            return measure.amount * (measure.unit.base_mva if measure.unit.base_mva > 0 else self._base())
        return measure.amount

    def _per_unit(self, measure: Measure) -> Floats:
        table, unit, amount = self.table, measure.unit, self._whole(measure)
        given = ~np.isnan(measure.values)
        series = not any(measure is other for field in ("b_pu", "g_pu") for other in table.measures.get(field, []))
        if "km" in unit.per:
            table.refuse(given & self.two_levels, "a line cannot join two voltage levels; check its buses")
        if unit.kind in ("henry", "farad"):
            amount = amount * 2 * np.pi * self._frequency()
        if unit.kind != "pu":
            ohms = self._kv(measure) ** 2 / self.base_mva
            return amount / ohms if series else amount * ohms
        base = np.full(len(given), unit.base_mva) if unit.base_mva else self._base()
        if unit.base_mva == OWN_RATING:
            base = self.rating
            table.refuse(
                given & ~((base > 0) & (base < np.inf)), f"'{measure.title}' needs a finite rating as its base"
            )
        elif not unit.base_mva:
            unstated = given & np.isnan(self.own_base)
            self.on_case_base |= unstated
            if unit.scale != 1 and series and (self.transformer | self.two_levels)[given].all():
                table.refuse(
                    unstated & (self.rating != self.base_mva),
                    f"'{measure.title}' of a transformer may be on its own rating or on the case's base; write "
                    f"'% on rating' or '% on {self.base_mva:g} MVA' as its unit",
                )
            elif table.name == "transformers" and (unstated & (self.rating != self.base_mva)).any():
                table.conditions["per unit not on each rating (for that, write 'pu on rating')"] = None
            if measure.title not in _IMPEDANCES and len(bases := np.unique(base[given])):
                table.conditions[f"per-unit values on {listed([f'{mva:g}' for mva in bases], most=3)} MVA"] = None
        if (base[given] == self.base_mva).all():
            return amount
        if not unit.base_mva and measure.title in _IMPEDANCES:
            table.conditions[f"per-unit values on {listed([f'{mva:g}' for mva in np.unique(base)], most=3)} MVA"] = None
        return amount * self.base_mva / base if series else amount * base / self.base_mva

    def _frequency(self) -> Floats:
        hertz = self.table.value("f_hz")
        usual = float(self.table.stated_above(r"\b(50|60) ?Hz") or self.f_hz)
        if np.isnan(hertz).any():
            said = f"{usual:g} Hz" if usual > 0 else f"an assumed {_USUAL_HZ:g} Hz (a column f_hz gives another)"
            self.table.conditions[said] = None
        return np.where(np.isnan(hertz), usual if usual > 0 else _USUAL_HZ, hertz)

    def _windings(self) -> tuple[Floats, Floats]:
        """The tap and the factor on the impedance of a transformer whose rated voltages are not its buses'."""
        rated = np.array([self.table.value("hv_kv"), self.table.value("lv_kv")])
        off = np.where(self.end_kv[0] < self.end_kv[1], rated[::-1], rated) / self.end_kv
        self.table.refuse((abs(off - 1) > 2 * SAME_LEVEL).any(axis=0), "the rated voltages are not those of the buses")
        # A tap that is given, and an impedance on the case's base, already allow for this.
        off = np.where(np.isnan(off).any(axis=0) | ~np.isnan(self.table.value("x_pu")), 1, off)
        return off[0] / off[1], off[1] ** 2

    def _shift(self) -> Floats:
        """A vector group and a standard type give the lag of the low side."""
        table = self.table
        sign = np.where(self.end_kv[0] < self.end_kv[1], -1, 1)
        shift = table.value("shift_deg", lambda it: it.amount * (sign if it.title.startswith("the type's") else 1))
        for row, group in enumerate(table.text("vector_group")):
            if np.isnan(shift[row]) and (clock := re.fullmatch(r"[A-Za-z ]+(1[01]|0?\d)", group)):
                shift[row] = 30 * int(clock[1]) * sign[row]
            elif np.isnan(shift[row]) and squeezed(group):
                raise InputError(f"{table.places[row]}: '{shown(group)}' is no vector group, such as YNd5.")
        return shift

    def _cost(self, measure: Measure) -> Floats:
        if "Mvar" in measure.unit.per:
            self.table.refuse(~np.isnan(measure.values), f"'{measure.title}' is per Mvar, which suits only a bank")
        if measure.unit.kind and not measure.unit.per - {"yr"} and measure.unit.scale == money_label(self.money)[1]:
            return measure.values
        cost = self._whole(measure) / (money_label(self.money)[1] if measure.unit.kind else 1)
        return cost * self.rating if "MW" in measure.unit.per else cost
