"""Test that the points of the contingencies start from that of the base case. The search shares none of this."""

from collections.abc import Iterator

import numpy as np

from tep.arrays import Bools, Floats, Ints
from tep.engine.physics.limits import bank_settings, by_bus
from tep.engine.physics.naming import bus_text, unit_text
from tep.engine.physics.point import OperatingPoint
from tep.network.case import Case

_POWER, _VOLTAGE = 0.01, 1e-5  # MW or MVAr, and per unit, as in `limits`
_LARGEST_MW = 1e9


def moved_outputs(case: Case, moved_mw: Floats, on: Bools, shares: Floats, island: Ints, share: float) -> Iterator[str]:
    """Those that have moved too far. The generators that are `on` balance their `island` in these `shares`."""
    units = case.generators
    band = share * np.where(units.pmax_mw > 0, units.pmax_mw, -units.pmin_mw).clip(0, _LARGEST_MW) + _POWER
    for row in np.flatnonzero(on & (shares == 0) & (abs(moved_mw) > band)).tolist():
        yield f"{unit_text(case, row)} has moved {moved_mw[row]:.6g} MW"
    # Each generator that takes part allows a range of imbalances, and the ranges of one island must overlap.
    for label in np.unique(island[on & (shares > 0)]):
        rows = np.flatnonzero(on & (shares > 0) & (island == label))
        least = (moved_mw - band)[rows] / shares[rows]
        most = (moved_mw + band)[rows] / shares[rows]
        if least.max() > most.min():
            yield f"{unit_text(case, rows[least.argmax()])} has moved more than its part in balancing"


def moved_set_points(case: Case, base: OperatingPoint, point: OperatingPoint, on: Bools) -> Iterator[str]:
    """The voltages and banks that have changed, which none may do without redispatch."""
    units, banks = case.generators, case.corridors.banks
    low, high = (by_bus(case, np.where(on, limit, 0)) for limit in (units.qmin_mvar, units.qmax_mvar))
    made = by_bus(case, point.q_mvar)
    regulating = (made > low + _POWER) & (made < high - _POWER)
    for row in np.flatnonzero(regulating & (abs(point.vm_pu - base.vm_pu) > _VOLTAGE)).tolist():
        yield f"the voltage set-point at {bus_text(case, row)} has changed"
    if np.array_equal(base.circuits[banks], point.circuits[banks]):  # a contingency may take out steps of a bank
        changed = abs(bank_settings(case, point) - bank_settings(case, base)) > _POWER
        for row in np.flatnonzero(changed & point.energised).tolist():
            yield f"the banks at {bus_text(case, row)} have changed"
