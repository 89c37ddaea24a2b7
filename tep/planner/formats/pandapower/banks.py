"""Shunt banks in a pandapower net: a shunt at the bank's setting, with two further columns that give its range."""

from collections import defaultdict
from typing import Any

import numpy as np

from tep.arrays import Floats
from tep.network.case import Case
from tep.planner.formats.assemble import Rows, bank_rows
from tep.planner.formats.export import BANK_STEP, BANK_STEPS
from tep.planner.formats.pandapower.elements import column, names_of, places_of
from tep.planner.formats.pandapower.stored import StoredNet


def take_banks(net: Any) -> Any:
    """Remove the shunts that stand for banks, so that they do not count as fixed too, and return those in service."""
    ours = column(net.shunt, BANK_STEP, 0) != 0
    banks = net.shunt[ours & net.shunt.in_service.to_numpy(bool)]
    net.shunt = net.shunt[~ours]
    return banks


def read_banks(shunts: Any, home: dict[int, int], where: str) -> Rows:
    shunts = shunts[shunts.bus.isin(home)]
    columns = {"mvar": column(shunts, BANK_STEP), "existing": column(shunts, BANK_STEPS), "name": names_of(shunts)}
    return bank_rows(places_of(where, "shunt", shunts), shunts.bus.map(home).to_numpy(int), columns)


def set_banks(stored: StoredNet, case: Case, setting_mvar: Floats) -> None:
    """Give the owner's net one shunt for each bank of the case. Those of an earlier export keep their rows."""
    corridors, shunts = case.corridors, stored.rows("shunt")
    earlier = defaultdict(list)
    for index, shunt in shunts.items():
        if shunt["in_service"] and shunt.get(BANK_STEP):
            earlier[shunt["bus"], f"{shunt[BANK_STEP]:.9g}"].append(index)
    for row in np.flatnonzero(corridors.mvar * corridors.existing).tolist():
        bus, mvar, steps = int(corridors.from_bus[row]), float(corridors.mvar[row]), int(corridors.existing[row])
        same = earlier[bus, f"{mvar:.9g}"]
        index = same.pop(0) if same else stored.append("shunt", {"name": corridors.name[row] or None, BANK_STEPS: 0})
        for _ in range(steps - int(shunts[index][BANK_STEPS])):
            entry = {"et": "shunt", "element": index, "corridor": corridors.labels[row], "cost": corridors.cost[row]}
            stored.append("tep_built", entry)
        shunts[index] |= {"bus": bus, "vn_kv": stored.rows("bus")[bus]["vn_kv"], "in_service": True}
        shunts[index] |= {"p_mw": 0.0, "q_mvar": -setting_mvar[row], "step": 1, "max_step": 1}
        shunts[index] |= {BANK_STEP: mvar, BANK_STEPS: steps}
        if "step_dependency_table" in stored.columns("shunt"):
            shunts[index]["step_dependency_table"] = False
    for index in (index for unused in earlier.values() for index in unused):
        del shunts[index]
