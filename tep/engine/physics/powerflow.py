"""The power flow of contingency analysis: the network at fixed set-points, before any redispatch.

All load stays connected. The generators of each island share its imbalance in proportion to their remaining
range, and hold their voltages until they reach a reactive limit.
"""

from dataclasses import replace
from itertools import count

import numpy as np

from tep.arrays import Bools, Complexes, Floats, Ints
from tep.engine.physics.limits import bank_settings, by_bus
from tep.engine.physics.point import OperatingPoint, admittances
from tep.engine.physics.topology import energised, islands
from tep.network.case import Case

_TOLERANCE_MVA, _ITERATIONS, _SWITCHES = 1e-5, 40, 12


def power_flow(case: Case, circuits: Ints, base: OperatingPoint, model: str = "ac") -> OperatingPoint:
    """The state of these circuits at the set-points of `base`. It is `failed` if Newton's method finds none.

    An island needs a generator that can produce. Only the generators' reactive limits are enforced.
    """
    buses, units, rows = case.buses, case.generators, case.generator_rows
    label = islands(case, circuits)
    live = energised(case, circuits) & base.energised & np.isin(label, label[rows[units.pmax_mw > 0]])
    p_mw, zero = base.p_mw.clip(units.pmin_mw, units.pmax_mw) * live[rows], np.zeros(len(buses))
    # The imbalance of each island, if the losses stayed as they were.
    losses = max(base.p_mw.sum() + (base.shed_mw + base.slack_mw - buses.pd_mw - buses.shunt_mw).sum(), 0)
    surplus = np.bincount(label, (by_bus(case, p_mw) - buses.pd_mw - buses.shunt_mw) * live, len(buses))
    shares = _shares(case, p_mw, label[rows], live[rows], surplus[label[rows]] > losses + 0.01)
    point = replace(base, status="optimal", circuits=circuits, energised=live, shed_mw=buses.pd_mw.clip(min=0) * ~live)
    point = replace(point, slack_mw=zero, slack_mvar=zero)
    if model == "dc":
        from tep.engine.physics.dc import dc_angles

        p_mw = p_mw - shares * surplus[label[rows]]
        return replace(
            point, vm_pu=live.astype(float), va_deg=np.degrees(dc_angles(case, circuits, p_mw)) * live, p_mw=p_mw
        )

    low, high = by_bus(case, units.qmin_mvar), by_bus(case, units.qmax_mvar)
    order = np.lexsort((-by_bus(case, units.pmax_mw), low - high))  # the widest reactive range first
    order = order[np.isin(order, rows)]

    def with_a_holder(chosen: Bools, among: Bools) -> Bools:
        """One bus of each island has to set the voltage, whatever reactive power that takes."""
        spare, chosen = order[(among & ~np.isin(label, label[chosen]))[order]], chosen.copy()
        chosen[spare[np.unique(label[spare], return_index=True)[1]]] = True
        return chosen

    newton, before = _Newton(case, circuits, label, live, by_bus(case, shares), base), by_bus(case, base.q_mvar)
    made, holding = by_bus(case, p_mw) + 1j * before, with_a_holder(live & (high > low), live)
    for switches in count():
        if (supply := newton.solve(made, holding)) is None:
            return OperatingPoint.blank(case, circuits, live, "failed")
        within, above = supply.imag.clip(low, high), newton.vm - base.vm_pu
        # A bus at a limit holds its voltage again if that has recovered. Later rounds skip this, so the loop ends.
        back = (above > 1e-6) & (within > low + 1e-3) | (above < -1e-6) & (within < high - 1e-3)
        back &= live & ~holding & (switches < _SWITCHES)
        remaining = with_a_holder(holding & (abs(supply.imag - within) <= 1e-3) | back, holding)
        if (remaining == holding).all():
            break
        made, holding, newton.vm = made.real + 1j * within, remaining, np.where(back, base.vm_pu, newton.vm)
    assert supply is not None
    extra = (supply.imag - before)[rows] / np.bincount(rows)[rows]  # generators at a bus share it equally
    p_mw, q_mvar = p_mw + shares * newton.pickup[label[rows]], (base.q_mvar + extra) * live[rows]
    return replace(point, vm_pu=newton.vm * live, va_deg=np.degrees(newton.va) * live, p_mw=p_mw, q_mvar=q_mvar)


def _shares(case: Case, p_mw: Floats, island: Ints, running: Bools, falling: Bools) -> Floats:
    """Each generator's share of its island's imbalance. Generators without a limit take all of it."""
    units = case.generators
    room = np.where(falling, p_mw - units.pmin_mw, units.pmax_mw - p_mw).clip(0, 1e12)
    # If all generators are at their limits, they exceed them in proportion to their size.
    room = (room.round(2) + 1e-6 * units.pmax_mw.clip(0, 1e12)) * running
    return room / np.bincount(island, room)[island].clip(min=1e-300)


class _Newton:
    """The unknowns are every angle and voltage. In each island, its imbalance takes the place of the first angle."""

    def __init__(self, case: Case, circuits: Ints, label: Ints, live: Bools, shares: Floats, base: OperatingPoint):
        (start, end), own, buses = case.ends, np.arange(len(label)), case.buses
        self._i, self._j = np.r_[start, start, end, end, own], np.r_[start, end, start, end, own]
        branches = case.base_mva * np.concatenate(admittances(case.corridors)) * np.tile(circuits, 4)
        self._y = np.r_[branches, buses.shunt_mw + 1j * (buses.shunt_mvar + bank_settings(case, base))]
        self._load, self._label, self._live, self._shares = buses.pd_mw + 1j * buses.qd_mvar, label, live, shares
        self.vm, self.va, self.pickup = np.where(live, base.vm_pu, 1.0), np.radians(base.va_deg), np.zeros(len(own))

    def solve(self, made: Complexes, holding: Bools) -> Complexes | None:
        """What the generators at each bus supply, or None if there is no solution nearby."""
        from scipy.sparse import csc_array
        from scipy.sparse.linalg import splu

        i, j, label, size = self._i, self._j, self._label, len(self._label)
        own, free = np.arange(size), np.r_[self._live, self._live & ~holding]
        first, factors, previous = label == own, None, np.inf
        for _ in range(_ITERATIONS):
            voltage = self.vm * np.exp(1j * self.va)
            terms = voltage[i] * np.conj(self._y * voltage[j])
            leaving = np.bincount(i, terms.real) + 1j * np.bincount(i, terms.imag)
            wrong = leaving + self._load - made - self._shares * self.pickup[label]
            residual = np.r_[wrong.real, wrong.imag] * free
            if (worst := np.abs(residual).max()) < _TOLERANCE_MVA:
                return leaving + self._load
            if factors is None or worst > previous / 4:  # an old Jacobian serves while it converges quickly
                row, column = np.r_[i, own], np.r_[j, own]
                by_angle = 1j * np.r_[-terms, leaving] * ~first[column]
                by_voltage = np.r_[terms, leaving] / self.vm[column]
                rows = np.r_[row, row + size, row, row + size, own]
                columns = np.r_[column, column, column + size, column + size, label]
                values = np.r_[by_angle.real, by_angle.imag, by_voltage.real, by_voltage.imag, -self._shares]
                kept, held = free[rows] & free[columns] & (values != 0), np.flatnonzero(~free)
                cells = np.r_[rows[kept], held], np.r_[columns[kept], held]
                try:
                    factors = splu(csc_array((np.r_[values[kept], np.ones(len(held))], cells), shape=(2 * size,) * 2))
                except RuntimeError:
                    return None
            step, previous = factors.solve(-residual), worst
            turn, lift = step[:size] * ~first, step[size:]
            length = 1 / max(1, np.abs(turn).max() / 0.8, np.abs(lift).max() / 0.2)
            self.va, self.vm = self.va + length * turn, self.vm + length * lift
            self.pickup = self.pickup + length * step[:size] * first
            if not self.vm.min() > 0.2:
                return None
        return None
