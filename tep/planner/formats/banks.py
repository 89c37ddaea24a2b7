"""Shunt banks in an export. Other programs know a shunt at one setting, and not its range."""

import numpy as np

from tep.arrays import Floats
from tep.network.case import Case


def bank_settings(case: Case, bank_mvar: Floats | None = None) -> Floats:
    """Per row of the corridors, the Mvar at 1 pu that its bank is set to give.

    A bus's net setting is shared by size among its capacitors, or among its reactors. Without one, all steps are on.
    """
    size = case.corridors.mvar * case.corridors.existing
    if bank_mvar is None:
        return size
    rows = case.ends[0]
    wanted = np.nan_to_num(bank_mvar)[rows]
    on = np.where(size * wanted > 0, size, 0)
    total = np.bincount(rows, on, len(case.buses))[rows]
    return wanted * np.divide(on, total, out=np.zeros(len(on)), where=on != 0)
