"""The table `mpc.tep_banks`, which says what part of a bus's Bs is an adjustable bank, and which banks may be built."""

from typing import Any

import numpy as np

from tep.arrays import Floats
from tep.network.case import Corridors
from tep.planner.formats.assemble import Rows, bank_rows

BANKS = "bus mvar existing max_new cost setting_mvar"


def bank_columns(banks: Corridors, setting_mvar: Floats, offset: int) -> list[Any]:
    return [banks.from_bus + offset, banks.mvar, banks.existing, banks.max_new, banks.cost, setting_mvar]


def take_banks(table: Rows, described: dict[str, Any], bus: Rows) -> Rows:
    """The banks as corridors. Their settings are taken out of the Bs of `bus`, so that they count only once."""
    table.refuse(~np.isin(table["bus"], bus["bus_i"]), "bus {bus} is unknown")
    table.refuse(table["mvar"] == 0, "mvar is 0; a capacitor has a positive size and a reactor a negative one")
    table.refuse(~np.isfinite(table["setting_mvar"]), "setting_mvar cannot be {setting_mvar}")
    row_of = {number: row for row, number in enumerate(bus["bus_i"].tolist())}
    rows = np.array([row_of[number] for number in table["bus"].tolist()], int)
    bus.columns["bs"] = bus["bs"] - np.bincount(rows, table["setting_mvar"], len(bus.places))
    columns = {name: table[name] for name in ("mvar", "existing", "max_new", "cost")}
    columns |= {name: described[name] for name in ("name", *Corridors.RULES)}
    return bank_rows(table.places, table["bus"], columns).kept(bus["bus_type"][rows] != 4)
