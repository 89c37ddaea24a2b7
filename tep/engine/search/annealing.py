"""A start for a network that needs new paths: simulated annealing on the DC power flow of its base case.

It keeps the angle that a transfer along each corridor causes across every other, so the flows after a move follow from
a few rows of that table, in about a microsecond. A move takes out a chain of circuits and builds another from where
that ended, or shifts power between two units. Overloads are allowed, at a toll that rises as the heat falls.

Only correctly rounded operations are used, so a seed gives the same plan on any processor.
"""

import math
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import NamedTuple

import numpy as np

from tep.arrays import Floats, Ints
from tep.engine.physics.limits import by_bus
from tep.engine.physics.solver.lanes import compiled, entry_point, inlined
from tep.engine.physics.solver.opf import available_workers
from tep.models.contingencies import BASE_CASE
from tep.models.problem import Problem
from tep.network.case import Case
from tep.network.projects import replacements

_RUNS, _LEVELS = 8, 100
_MOVES, _MOST_WORK = 20_000, 8e8  # per corridor; and times the corridors, as each move goes through them all
_HEAT, _COOLING = 0.6, 0.979  # in typical circuits, and from one level to the next
_TOLL, _RISE = 10.0, 1.021  # likewise, for an overload of a typical rating
_FAINT = 1e-6  # of a circuit, in every corridor, so that the network is always in one piece
_LONGEST = 6  # changes in one move


class _Network(NamedTuple):
    """After the corridors, `ends` has a transfer from each bus with units to the first bus."""

    ends: Ints
    first: Ints  # per bus, where its corridors start in `around`
    around: Ints
    b: Floats
    limit: Floats  # on the angle across a circuit
    existing: Ints
    most: Ints
    cost: Floats
    units: Floats  # the least and the greatest output of each bus with units


def annealed(problem: Problem, seed: int, effort: float = 1.0, deadline: float = math.inf) -> Ints | None:
    """Genes that serve the last stage's first condition. None if the case is not of the kind, or no run succeeds."""
    planning, lines, stage = problem.planning, problem.planning.case.corridors, problem.stages - 1
    fresh, rated = (lines.existing == 0)[problem.options], np.isfinite(lines.rating_mva)
    if len(fresh) < 50 or len(lines) > 700 or fresh.mean() < 0.1 or not (lines.x_pu.all() and rated.any()):
        return None
    if len(lines.banks) or replacements(lines):
        return None
    case = planning.case_in(stage, BASE_CASE, planning.rows(stage)[0])
    net = _network(case, 1.0 if planning.model == "dc" else 0.9)  # AC needs room for reactive power and losses
    stopped: list[bool] = []

    def must_stop() -> bool:
        return bool(stopped) or time.monotonic() > deadline

    with ThreadPoolExecutor(problem.workers or available_workers()) as pool:
        try:
            seeds = [(seed, run) for run in range(max(round(_RUNS * effort), 1))]
            cost, circuits = min(pool.map(partial(_run, case, net, must_stop), seeds), key=lambda run: run[0])
        finally:
            stopped.append(True)
    if cost == np.inf:
        return None
    return problem.genes(np.outer(np.arange(problem.stages) == stage, circuits - lines.existing))


def _network(case: Case, share: float) -> _Network:
    lines, ends, at = case.corridors, np.array(case.ends), np.unique(case.generator_rows)
    order, b = np.argsort(ends.ravel(), kind="stable"), 1 / abs(lines.x_pu * lines.tap)
    angle = np.radians(np.minimum(abs(lines.angle_min_deg), abs(lines.angle_max_deg)))
    load, prices = abs(case.buses.pd_mw).sum(), lines.cost[(lines.max_new > 0) & (lines.cost > 0)]
    limits = (by_bus(case, limit)[at] for limit in (case.generators.pmin_mw, case.generators.pmax_mw))
    return _Network(
        np.c_[ends, [at, 0 * at]],
        np.searchsorted(ends.ravel()[order], np.arange(len(case.buses) + 1)),
        order % len(b),
        b,
        np.minimum(share * lines.rating_mva / case.base_mva / b, angle).clip(max=50),
        lines.existing.copy(),
        lines.existing + lines.max_new,
        lines.cost / (np.median(prices) if len(prices) else 1),
        np.array(list(limits)).clip(-load, load) / case.base_mva,
    )


def _run(case: Case, net: _Network, stopped: Callable[[], bool], seed: tuple[int, int]) -> tuple[float, Ints]:
    """The cost and the circuits of the cheapest network without overload."""
    (start, end), size, (low, high) = net.ends, len(net.b), net.units
    load = (case.buses.pd_mw + case.buses.shunt_mw) / case.base_mva
    output = low + (high - low) * np.clip((load.sum() - low.sum()) / ((high - low).sum() or 1), 0, 1)
    circuits, best, record = net.existing.copy(), net.existing.copy(), np.array([np.inf])
    state = np.random.default_rng(seed).integers(1, 2**63, 1, dtype=np.uint64)
    moves, heat = int(min(_MOVES * size, _MOST_WORK / size) / _LEVELS), _HEAT
    toll = _TOLL * case.base_mva / np.median(case.corridors.rating_mva[np.isfinite(case.corridors.rating_mva)])
    scratch = np.zeros((_LONGEST + 1, len(start))), np.zeros((2, _LONGEST), dtype=np.int64)
    for _ in range(_LEVELS):
        if stopped():
            break
        # Afresh at each level, as rounding adds up.
        inverse = np.zeros((len(load), len(load)))
        _invert(net, circuits, inverse)
        across = inverse[start] - inverse[end]
        table = np.ascontiguousarray(across[:, start] - across[:, end])
        angle = (across * (np.bincount(start[size:], output, len(load)) - load)).sum(axis=1)
        _walk(net, table, angle, circuits, output, best, record, state, moves, heat, toll, *scratch)
        heat, toll = heat * _COOLING, toll * _RISE
    return round(float(record[0]), 9), best


@entry_point
def _invert(net: _Network, circuits: Ints, x: Floats) -> None:
    """The inverse of the network's matrix, with every bus faintly tied to the ground and the first firmly."""
    for i in range(len(x)):
        x[i, i] = 1e-3 * _FAINT if i else 1.0
    for k in range(len(circuits)):
        i, j, b = net.ends[0, k], net.ends[1, k], net.b[k] * (circuits[k] + _FAINT)
        x[i, i], x[j, j], x[i, j], x[j, i] = x[i, i] + b, x[j, j] + b, x[i, j] - b, x[j, i] - b
    for p in range(len(x)):
        pivot, x[p, p] = 1 / x[p, p], 1.0
        for j in range(len(x)):
            x[p, j] *= pivot
        for i in range(len(x)):
            if i != p and x[i, p] != 0:
                factor, x[i, p] = x[i, p], 0.0
                _subtract(x[i], factor, x[p])


@entry_point
def _walk(
    net: _Network,
    table: Floats,
    angle: Floats,
    n: Ints,
    output: Floats,
    best: Ints,
    record: Floats,
    state: Ints,
    moves: int,
    heat: float,
    toll: float,
    rows: Floats,
    move: Ints,
) -> None:
    size, trial, over, cost, spare = len(n), rows[_LONGEST], _overload(net, n, angle, np.inf), 0.0, 0.0
    for k in range(size):
        cost += (n[k] - net.existing[k]) * net.cost[k]
    for g in range(len(output)):
        spare += net.units[1, g] - output[g]
    for _ in range(moves):
        count, change, shift, up, down = 0, 0.0, 0.0, int(_draw(state) * len(output)), int(_draw(state) * len(output))
        if spare > 1e-6 and _draw(state) < 0.3:
            shift = min(net.units[1, up] - output[up], output[down] - net.units[0, down]) * (up != down)
            shift *= min(1.2 * _draw(state) * _draw(state), 1.0)
        else:
            count = _propose(net, n, state, move)
        for i in range(count):
            change += move[1, i] * net.cost[move[0, i]]
        # Sixteen times the sixteenth root, less one, stands in for the logarithm.
        chance = 16 / np.sqrt(np.sqrt(np.sqrt(np.sqrt(_draw(state) + 1e-300)))) - 16
        allowed = over + (heat * chance - change) / toll
        if (count or shift > 0) and allowed >= 0:
            _copy(trial, angle)
            if shift > 0:
                _subtract(trial, -shift, table[size + up])
                _subtract(trial, shift, table[size + down])
            for i in range(count):  # each change in the network that those before it leave
                _copy(rows[i], table[move[0, i]])
                for j in range(i):
                    _subtract(rows[i], rows[j, move[0, i]] * _weight(net, rows, move, j), rows[j])
                _subtract(trial, trial[move[0, i]] * _weight(net, rows, move, i), rows[i])
            after = _overload(net, n, trial, allowed)
            if after <= allowed:
                for i in range(count):
                    weight = _weight(net, rows, move, i)
                    for k in range(len(table)):
                        _subtract(table[k], rows[i, k] * weight, rows[i])
                _copy(angle, trial)
                if shift > 0:
                    output[up], output[down] = output[up] + shift, output[down] - shift
                over, cost, count = after, cost + change, 0
                if over < 1e-4 and cost < record[0] - 1e-9:
                    record[0] = cost
                    _copy(best, n)
        for i in range(count):
            n[move[0, i]] -= move[1, i]


@compiled
def _propose(net: _Network, n: Ints, state: Ints, move: Ints) -> int:
    """Change the circuits along a random walk, and list the corridors and their changes in `move`."""
    first, second, k, count = _draw(state), _draw(state), int(_draw(state) * len(n)), 0
    going = 0 if first < 0.15 else 1 if first < 0.7 else 2 if first < 0.92 else 3
    coming = 0 if second < 0.25 and going else 1 if second < 0.65 else 2 if second < 0.9 else 3
    for _ in range(30 if going else 0):
        if n[k] > net.existing[k]:
            break
        k = int(_draw(state) * len(n))
    origin = bus = net.ends[int(2 * _draw(state)), k]
    for step in range(going + coming):
        way = -1 if step < going else 1
        if step == going > 0 and _draw(state) < 0.3:  # the new chain starts next door
            bus = _other(net, _any_at(net, bus, state), bus)
        for _ in range(4 if step else 0):
            k = _any_at(net, bus, state)
            if not count or ((way > 0 or n[k] > net.existing[k]) and k != move[0, count - 1]):
                break
        if count and way > 0 and going and step == going + coming - 1:  # it often ends where the old one began
            for j in net.around[net.first[bus] : net.first[bus + 1]]:
                if _other(net, j, bus) == origin and j != move[0, 0] and _draw(state) < 0.6:
                    k = j
        if net.existing[k] <= n[k] + way <= net.most[k]:
            n[k] += way
            move[0, count], move[1, count], count, bus = k, way, count + 1, _other(net, k, bus)
    return count


@compiled
def _overload(net: _Network, n: Ints, angle: Floats, enough: float) -> float:
    """In per unit. The angle across an empty corridor is large only where power is forced through its faint circuit."""
    total = 0.0
    for k in range(len(n)):
        if abs(angle[k]) > net.limit[k]:
            excess = (abs(angle[k]) - net.limit[k]) * n[k] if n[k] else max(abs(angle[k]) - 100.0, 0.0) * _FAINT
            total += excess * net.b[k]
            if total > enough:
                break
    return total


@inlined
def _weight(net: _Network, rows: Floats, move: Ints, i: int) -> float:
    b = move[1, i] * net.b[move[0, i]]
    return b / (1 + b * rows[i, move[0, i]])


@inlined
def _any_at(net: _Network, bus: int, state: Ints) -> int:
    return net.around[net.first[bus] + int(_draw(state) * (net.first[bus + 1] - net.first[bus]))]


@inlined
def _other(net: _Network, k: int, bus: int) -> int:
    return net.ends[0, k] + net.ends[1, k] - bus


@inlined
def _subtract(row: Floats, factor: float, other: Floats) -> None:
    for i in range(len(row)):
        row[i] -= factor * other[i]


@inlined
def _copy(row: np.ndarray, other: np.ndarray) -> None:
    for i in range(len(row)):
        row[i] = other[i]


@inlined
def _draw(state: Ints) -> float:
    """From 0 to below 1, by Marsaglia's xorshift."""
    x = state[0]
    x ^= x << np.uint64(13)
    x ^= x >> np.uint64(7)
    state[0] = x = x ^ (x << np.uint64(17))
    return (x >> np.uint64(11)) * 2.0**-53
