"""The weights of a distributed slack in the owner's net."""

import numpy as np

from tep.arrays import Floats
from tep.network.case import Case, Generators
from tep.planner.formats.export import BALANCING_OPTIONS, slack_units
from tep.planner.formats.pandapower.elements import element_at
from tep.planner.formats.pandapower.stored import Misfit, StoredNet


def set_weights(stored: StoredNet, units: Generators, case: Case, weights: Floats) -> None:
    """`units` are the generators as they were read. A net that would balance in another way is a misfit."""
    elements = [element_at(origin) for origin in units.origin]
    slacks = [
        unit
        for unit, (kind, index) in enumerate(elements)
        if kind == "ext_grid" or (kind == "gen" and stored.rows(kind)[index].get("slack"))
    ]
    if slacks != sorted(slack_units(case, case.corridors.existing).tolist()):
        raise Misfit("the net has other slacks than the one per island that the dispatch needs")
    weighted = np.flatnonzero(weights).tolist()
    if any(elements[unit][0] not in ("gen", "ext_grid") for unit in weighted):
        raise Misfit("a generator that takes part in balancing is not a gen of the net")
    if any(kind == "ext_grid" and weighted != [unit] for unit, (kind, _) in enumerate(elements)):
        raise Misfit("an ext_grid has no scheduled power, and so cannot share the balancing")
    for load in stored.rows("load").values():
        if load["in_service"] and any(value for name, value in load.items() if name.startswith("const_")):
            raise Misfit("the net's loads depend on voltage, and those of the dispatch do not")
    stored.entries["user_pf_options"] = (stored.entries.get("user_pf_options") or {}) | BALANCING_OPTIONS
    weight_of = dict(zip(elements, weights.tolist(), strict=True))
    for kind in ("gen", "ext_grid", "xward"):
        for index, element in stored.rows(kind).items():
            element["slack_weight"] = weight_of.get((kind, index), 0.0)
