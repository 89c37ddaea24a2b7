"""Test operating points against the limits and bus balances of their case.

The solvers share none of this: flows follow from the case's impedances by Ohm's law, not from their admittances.
`verify` applies the same limits to what pandapower finds. Every array has one row per point.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from tep.arrays import Complexes, Floats
from tep.engine.physics.naming import bus_text, corridor_text
from tep.engine.physics.point import OperatingPoint
from tep.engine.physics.solver.lanes import entry_point, inlined
from tep.network.case import Case
from tep.network.conditions import Loads

# Each is far above the solvers' residuals and far below the last digit of any limit in a case file.
_POWER, _VOLTAGE, _ANGLE = 0.01, 1e-5, 1e-3  # MW, MVAr or MVA; per unit; degrees
_LIMIT, _REPORTED = "beyond its limit of", "not the reported"
# The tests, by the numbers that `_faults` gives them: the place, the quantity, its unit and what it is compared with.
_TESTS = (
    ("joint", "", "", ""),
    ("bus", "shed load", "MW", _LIMIT),
    ("dead", "lost load", "MW", _REPORTED),
    ("bus", "voltage", "pu", _LIMIT),
    ("bus", "voltage", "pu", _REPORTED),
    ("unit", "real power", "MW", _LIMIT),
    ("bus", "real power supplied", "MW", _LIMIT),
    ("bus", "real power supplied", "MW", _REPORTED),
    ("unit", "reactive power", "MVAr", _LIMIT),
    ("bus", "reactive power supplied", "MVAr", _LIMIT),
    ("bus", "reactive power supplied", "MVAr", _REPORTED),
    ("corridor", "flow at the from end", "MVA", _LIMIT),
    ("corridor", "flow at the to end", "MVA", _LIMIT),
    ("corridor", "angle", "degrees", _LIMIT),
    ("corridor", "angle", "degrees", _REPORTED),
    ("bus", "the setting of the shunt banks", "MVAr", _LIMIT),
)


class Flow(NamedTuple):
    """A state of the network: by bus, with what its generators must supply, then for one circuit of each corridor."""

    vm_pu: Floats
    va_deg: Floats
    p_mw: Floats
    q_mvar: Floats
    from_mva: Floats
    to_mva: Floats


Points = Sequence[OperatingPoint] | OperatingPoint  # several, or one whose arrays have a row for each


def breaches(case: Case, points: Points, ac: bool, leeway: Any = 1.0, loads: Loads | None = None) -> list[list[str]]:
    """For each point, the limits that it breaks and the buses that it does not balance, given its stated slack.

    `leeway` multiplies the tolerances, for all points or for each. `loads` replace the case's, with a row per point.
    """
    if loads:
        columns = loads._asdict()
        buses = replace(case.buses, pd_mw=columns.pop("pd_mw"), qd_mvar=columns.pop("qd_mvar"))
        case = replace(case, buses=buses, generators=replace(case.generators, **columns))
    return findings(case, points, _implied(case, points, ac), ac, leeway) if points else []


def findings(case: Case, points: Points, flow: Flow, ac: bool, leeway: Any = 1.0) -> list[list[str]]:
    """Where `flow` breaks a limit, or is not the state that its point reports."""
    buses, units, lines = case.buses, case.generators, case.corridors
    if ac and lines.rating_is_current.any():
        start, end = (_voltage_if_current(case, flow.vm_pu, rows) for rows in case.ends)
        flow = flow._replace(from_mva=flow.from_mva / start, to_mva=flow.to_mva / end)
    live, circuits, *reported = _stacked(points, "energised", "circuits", *Flow._fields[:4], "shed_mw")
    tables = (np.atleast_2d(values) for values in (units.pmin_mw, units.pmax_mw, units.qmin_mvar, units.qmax_mvar))
    arguments = (
        (np.array(case.ends), np.array(case.generator_rows), _plain(live, bool), _plain(circuits, np.int64)),
        (
            np.array([buses.vmin_pu, buses.vmax_pu]),
            np.array([lines.rating_mva, lines.angle_min_deg, lines.angle_max_deg]),
        ),
        tuple(map(_plain, (*tables, np.atleast_2d(buses.pd_mw)))),
        tuple(map(_plain, reported)),
        tuple(map(_plain, flow)),
        np.ones(len(live)) * leeway,
        np.empty((3, len(buses))),
    )
    faults = np.empty((0, 5))
    while (count := _faults(bool(ac), *arguments, faults)) > len(faults):
        faults = np.empty((count, 5))
    if ac and len(lines.banks):
        faults = np.r_[faults, _bank_faults(case, points, circuits)]
    found: list[list[str]] = [[] for _ in live]
    for number, test, row, value, nearest in faults[np.argsort(faults[:, 1], kind="stable")].tolist():
        found[int(number)].append(_worded(case, int(test), int(row), value, nearest, ac))
    return found


def bank_settings(case: Case, points: Points) -> Floats:
    """By point and bus, in MVAr at 1 pu."""
    if isinstance(points, OperatingPoint):
        return np.zeros_like(points.vm_pu) if points.bank_mvar is None else points.bank_mvar
    return np.array([bank_settings(case, point) for point in points])


def _bank_faults(case: Case, points: Points, circuits: Any) -> Floats:
    """As `_faults` lists them. The banks at a bus reach from all its reactors to all its capacitors."""
    rows, settings = case.corridors.banks, bank_settings(case, points)
    built = circuits[:, rows] * case.corridors.mvar[rows]
    low, high = np.zeros((2, *settings.shape))
    np.add.at(low.T, case.ends[0][rows], np.minimum(built, 0).T)
    np.add.at(high.T, case.ends[0][rows], np.maximum(built, 0).T)
    nearest = settings.clip(low, high)
    beyond = ~(abs(settings - nearest) <= _POWER)
    number, bus = beyond.nonzero()
    return np.column_stack([number, np.full(len(bus), len(_TESTS) - 1), bus, settings[beyond], nearest[beyond]])


def _voltage_if_current(case: Case, vm_pu: Floats, rows: Any) -> Floats:
    """What turns the MVA at one end of each corridor into the unit of its rating."""
    return np.where(case.corridors.rating_is_current & (vm_pu[:, rows] > 0), vm_pu[:, rows], 1.0)


def _worded(case: Case, test: int, row: int, value: float, nearest: float, ac: bool) -> str:
    place, what, unit, against = _TESTS[test]
    if place == "joint":
        return f"corridor {corridor_text(case, row)} joins an energised bus to one that is said not to be"
    if place == "corridor":
        where, unit = f"corridor {corridor_text(case, row)}", unit if ac else unit.replace("MVA", "MW")
    elif place == "unit":
        where = f"a generator at {bus_text(case, case.generator_rows[row])}"
    else:
        where = "de-energised " * (place == "dead") + bus_text(case, row)
    return f"{where}: {what} is {value:.6g} {unit}, {against} {nearest:.6g}"


@entry_point
def _faults(
    ac: bool,
    network: Any,
    limits: Any,
    varying: Any,
    reported: Any,
    flow: Any,
    leeway: Floats,
    sums: Floats,
    out: Floats,
) -> int:
    """Count them, and list as many as fit: the point, the test, the row, the value, and the nearest valid value."""
    (ends, at, live, circuits), (voltages, lines), count = network, limits, 0
    for n in range(len(live)):
        own, power, angle = min(n, len(varying[4]) - 1), _POWER * leeway[n], _ANGLE * leeway[n]
        for i in range(live.shape[1]):
            demand, shed, vm, near = (
                max(varying[4][own, i], 0.0),
                reported[4][n, i],
                flow[0][n, i],
                _VOLTAGE * leeway[n],
            )
            if not live[n, i]:
                count += _hold(out, count, n, 2, i, demand, max(shed, 0.0), max(shed, 0.0), power)
                continue
            count += _hold(out, count, n, 1, i, shed, 0.0, demand, power)
            if ac:
                count += _hold(out, count, n, 3, i, vm, voltages[0, i], voltages[1, i], near)
                count += _hold(out, count, n, 4, i, vm, reported[0][n, i], reported[0][n, i], near)
        for axis in range(1 + ac):
            low, high, ours, needed = varying[2 * axis], varying[2 * axis + 1], reported[2 + axis], flow[2 + axis]
            sums[:] = 0.0
            for g in range(len(at)):
                least, most = (low[own, g], high[own, g]) if live[n, at[g]] else (0.0, 0.0)
                count += _hold(out, count, n, 5 + 3 * axis, g, ours[n, g], least, most, power)
                sums[0, at[g]] += least
                sums[1, at[g]] += most
                sums[2, at[g]] += ours[n, g]
            for i in range(live.shape[1]):
                if live[n, i]:
                    count += _hold(out, count, n, 6 + 3 * axis, i, needed[n, i], sums[0, i], sums[1, i], power)
                    count += _hold(out, count, n, 7 + 3 * axis, i, needed[n, i], sums[2, i], sums[2, i], power)
        for k in range(ends.shape[1]):
            start, end = ends[0, k], ends[1, k]
            if circuits[n, k] > 0 and live[n, start] != live[n, end]:
                count += _hold(out, count, n, 0, k, 1.0, 0.0, 0.0, 0.0)
            if circuits[n, k] > 0 and live[n, start]:
                count += _hold(out, count, n, 11, k, flow[4][n, k], 0.0, lines[0, k], power)
                if ac:
                    count += _hold(out, count, n, 12, k, flow[5][n, k], 0.0, lines[0, k], power)
                across, said = flow[1][n, start] - flow[1][n, end], reported[1][n, start] - reported[1][n, end]
                if ac and abs(across - said) > 180:  # a whole turn makes no difference
                    across -= 360 * np.rint((across - said) / 360)
                count += _hold(out, count, n, 13, k, across, lines[1, k], lines[2, k], angle)
                count += _hold(out, count, n, 14, k, across, said, said, angle)
    return count


@inlined
def _hold(
    out: Floats, count: int, point: int, test: int, row: int, value: float, low: float, high: float, tolerance: float
) -> bool:
    """Whether a value is outside its limits, or not a number."""
    if low - tolerance <= value <= high + tolerance:
        return False
    if count < len(out):
        out[count, 0], out[count, 1], out[count, 2] = point, test, row
        out[count, 3], out[count, 4] = value, low if value < low else high
    return True


def _plain(values: Any, kind: type = float) -> Any:
    """One type of array, so that the code is compiled once."""
    values = np.ascontiguousarray(values, kind)
    return values if values.flags.writeable else values.copy()


def by_bus(case: Case, per_unit: Floats) -> Floats:
    """The sum over the generators at each bus; the generators run along the last axis."""
    count, size = len(np.atleast_2d(per_unit)), len(case.buses)
    cells = (case.generator_rows + size * np.arange(count)[:, None]).ravel()
    sums = np.bincount(cells, per_unit.ravel(), count * size).astype(float, copy=False)
    return sums.reshape(*per_unit.shape[:-1], size)


def _implied(case: Case, points: Points, ac: bool) -> Flow:
    """The flows that the points' voltages drive, and the supply that balances each bus."""
    buses, lines = case.buses, case.corridors
    circuits, *state = _stacked(points, "circuits", "vm_pu", "va_deg", "shed_mw", "slack_mw", "slack_mvar")
    drawn = (np.atleast_2d(values) for values in (buses.pd_mw, buses.qd_mvar, buses.shunt_mw, buses.shunt_mvar))
    shift, supply, mva = np.radians(lines.shift_deg), np.empty((2, *state[0].shape)), np.empty((2, *circuits.shape))
    with np.errstate(all="ignore"):
        if ac:
            terms = (
                np.exp(-1j * shift) / lines.tap,
                1 / (lines.r_pu + 1j * lines.x_pu),
                (lines.g_pu + 1j * lines.b_pu) / 2,
            )
        else:
            terms = shift, 1 / (lines.x_pu * lines.tap), 0 * shift
    network = np.array(case.ends), np.array(terms, complex), _plain(circuits, np.int64), tuple(map(_plain, drawn))
    _ohms_law(
        bool(ac), float(case.base_mva), network, tuple(map(_plain, state)), np.empty(len(buses), complex), supply, mva
    )
    if ac and len(lines.banks):
        supply[1] -= bank_settings(case, points) * state[0] ** 2
    return Flow(state[0], state[1], *supply, *mva)


@entry_point
def _ohms_law(ac: bool, base: float, network: Any, state: Any, voltage: Complexes, supply: Floats, mva: Floats) -> None:
    """Fill in the P and Q that each bus needs, and the size of the flow at each end of a circuit."""
    (ends, terms, circuits, (pd, qd, shunt_mw, shunt_mvar)), (vm, va, shed, slack_mw, slack_mvar) = network, state
    p, q = supply[0], supply[1]
    for row in range(len(vm)):
        own = min(row, len(pd) - 1)
        for bus in range(len(voltage)):
            angle, square = math.radians(va[row, bus]), vm[row, bus] ** 2 if ac else 1.0
            voltage[bus] = vm[row, bus] * complex(math.cos(angle), math.sin(angle)) if ac else angle
            served = 1 - shed[row, bus] / pd[own, bus] if pd[own, bus] > 0 else 1.0
            p[row, bus] = served * pd[own, bus] + square * shunt_mw[0, bus] - slack_mw[row, bus]
            q[row, bus] = served * qd[own, bus] - square * shunt_mvar[0, bus] - slack_mvar[row, bus]
        for k in range(ends.shape[1]):
            start, end, turn, series, half = ends[0, k], ends[1, k], terms[0, k], terms[1, k], terms[2, k]
            if ac:
                inner, far = voltage[start] * turn, voltage[end]  # past the transformer
                current = (inner - far) * series
                sent, received = inner * (current + half * inner).conjugate(), far * (half * far - current).conjugate()
            else:
                sent = (voltage[start] - voltage[end] - turn) * series
                received = -sent
            for side, bus, power in ((0, start, base * sent), (1, end, base * received)):
                mva[side, row, k] = math.sqrt(power.real**2 + power.imag**2)
                p[row, bus] += circuits[row, k] * power.real
                q[row, bus] += circuits[row, k] * power.imag


def _stacked(points: Points, *names: str) -> list[Any]:
    if isinstance(points, OperatingPoint):
        return [getattr(points, name) for name in names]
    return [np.array([getattr(point, name) for point in points]) for name in names]
