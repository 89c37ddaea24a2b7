"""The rows of a table of circuits that are shunt banks: a bus and a size in place of two ends and an impedance."""

import re
from functools import partial
from typing import Any

import numpy as np

from tep.arrays import Bools, Floats
from tep.network.case import Corridors
from tep.planner.formats.assemble import Rows, bank_rows
from tep.planner.formats.tables.bus_names import BusNames
from tep.planner.formats.tables.circuits import cost_unit_of
from tep.planner.formats.tables.doubts import note_rows
from tep.planner.formats.tables.numerals import is_empty
from tep.planner.formats.tables.quantities import Measure, Quantities
from tep.planner.formats.tables.units import money_label

_OF_CIRCUITS = ("r_pu", "x_pu", "z_pu", "b_pu", "g_pu", "rating_mva", "shift_deg")
_REACTOR = re.compile(r"reactor|inducti", re.I)
_LARGEST_MVAR = 1000  # of one step; a larger size is more likely in kvar


def split_banks(table: Quantities) -> tuple[Quantities | None, Quantities | None]:
    """The table's circuits and its banks. A table without rows counts as one of circuits, if it has their ends."""
    if "mvar" not in table:
        return table, None
    table.drop_idle()
    sized = np.nan_to_num(table.value("mvar")) != 0
    start, end, bus = (_cells(table, field) for field in ("from_bus", "to_bus", "bus"))
    two_ends = (start != "") & (end != "") & (start != end)
    table.refuse(sized & two_ends, "the row has mvar and two ends; a shunt bank has a bus only, and a circuit no mvar")
    is_bank = sized | ((bus != "") & (start == "") & (end == ""))
    if not is_bank.any() and "from_bus" in table:
        return table, None
    at = np.where(bus != "", bus, np.where(start == end, start, ""))
    astray = ((start != "") & (start != at)) | ((end != "") & (end != at))
    table.refuse(is_bank & astray, "a shunt bank has its place in a column bus; leave its two ends empty")
    if "from_bus" in table:
        own = table.texts.get("bus", bus)
        table.texts["bus"] = [
            first if is_empty(cell) else cell for cell, first in zip(own, table.texts["from_bus"], strict=True)
        ]
    cost_unit_of(table)
    return None if is_bank.all() else table.part(~is_bank), table.part(is_bank)


def banks_lacking(table: Quantities) -> str:
    """The clause that names every column that this table of banks still needs."""
    cost = {"cost": "'Cost (kEUR)' or 'Cost (kEUR/Mvar)'"} if table.kind == "candidates" else {}
    return table.lacks({"bus": "'Bus'", **cost})


def read_banks(table: Quantities, buses: BusNames) -> Rows:
    """With their costs in the unit of `cost_unit_of`."""
    mvar = table.value("mvar")
    table.refuse(np.isnan(mvar), "the row has a bus and no ends, so it is a shunt bank, but mvar is empty")
    table.refuse(mvar == 0, "mvar is 0; a capacitor has a positive size and a reactor a negative one")
    _refuse_circuit_data(table)
    table.refuse(_says_reactor(table, "std_type") & (mvar > 0), "the type is a reactor, so mvar must be negative")
    (at,) = buses.find(table, ["bus"], [table.value("kv")])
    columns = {"mvar": mvar, "name": np.array(table.text("name"), object), **_counts_and_cost(table, mvar)}
    rows = bank_rows(table.places, at, columns)
    doubt = "mvar is {mvar}, which is a capacitor, but the name speaks of a reactor; a reactor has a negative size"
    note_rows(rows, _says_reactor(table, "name") & (mvar > 0), doubt, table.notes)
    doubt = "mvar is {mvar} for one step; if it is in kvar, put that in the header, as in 'Size (kvar)'"
    note_rows(rows, abs(mvar) > _LARGEST_MVAR, doubt, table.notes)
    return rows


def _cells(table: Quantities, field: str) -> Any:
    return np.array(["" if is_empty(text) else text for text in table.text(field)], object)


def _says_reactor(table: Quantities, field: str) -> Bools:
    return np.array([bool(_REACTOR.search(text)) for text in table.text(field)], bool)


def _refuse_circuit_data(table: Quantities) -> None:
    """A row that is copied from a case's own corridors has two equal ends, and the placeholder of 1 for x_pu."""
    copied = _cells(table, "from_bus") != ""
    for field in _OF_CIRCUITS:
        for measure in table.measures.get(field, []):
            placeholder = copied & (measure.values == 1) & (field == "x_pu")
            stated = np.isfinite(measure.values) & (measure.values != 0) & ~placeholder
            table.refuse(stated, f"a shunt bank has no '{measure.title}'; its size is mvar, so leave that cell empty")


def _counts_and_cost(table: Quantities, mvar: Floats) -> dict[str, Floats]:
    cost = table.value("cost", partial(_cost, table, mvar))
    max_new = table.value("max_new")
    if table.kind == "candidates":
        max_new = table.filled("max_new", max_new, None if "max_new" in table else 1, announce=True)
        return {"max_new": max_new, "cost": table.filled("cost", cost, None)}
    max_new = table.filled("max_new", max_new, Corridors.DEFAULTS["max_new"])
    table.refuse(np.isnan(cost) & (max_new > 0), "new steps are allowed, but the bank has no cost")
    existing = table.filled("existing", table.value("existing"), Corridors.DEFAULTS["existing"], "max_new" in table)
    return {"existing": existing, "max_new": max_new, "cost": np.where(np.isnan(cost), 0, cost)}


def _cost(table: Quantities, mvar: Floats, measure: Measure) -> Floats:
    """Of one step."""
    unit, size = measure.unit, money_label(cost_unit_of(table))[1]
    if unit.per & {"km", "MW"}:
        cause = f"'{measure.title}' is per km or per MW, but the cost of a shunt bank is per step or per Mvar"
        table.refuse(~np.isnan(measure.values), cause)
    cost = measure.amount / (size if unit.kind else 1)
    return cost * abs(mvar) if "Mvar" in unit.per else cost
