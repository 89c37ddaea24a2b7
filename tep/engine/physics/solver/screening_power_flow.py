"""A power flow across the lanes, from an operating point of a similar network. It is how harmless outages are cleared.

Each unit gives more real power as the angle at its bus falls, and more reactive power as the voltage does, up to its
limits. So no slack bus is needed, and the units near an outage make up for it while distant flows stay as they were.
Where a limit is passed, the units that bear on it are moved. A solution counts only if it is within every limit.
"""

from typing import Any, NamedTuple

from tep.arrays import Floats, Ints
from tep.engine.physics.solver import lu
from tep.engine.physics.solver.assemble import arc_power
from tep.engine.physics.solver.formulation import BANK, REAL, Formulation
from tep.engine.physics.solver.kernel import Answers
from tep.engine.physics.solver.lanes import (
    WIDTH,
    Lanes,
    allocate,
    as_rows,
    compiled,
    cos_sin,
    entry_point,
    larger,
    smaller,
    where,
)
from tep.engine.physics.solver.variants import Variants

_GAIN = 10.0  # times its range, that a unit adds per radian or per unit of voltage
_ITERATIONS = 16
_NEAR = 3.0  # an excess is believed once the mismatches add up to less than so many times it
_MARGIN = 0.01  # of a rating, by which a relief overshoots
_JOB, _ITERATION, _MOVING, _RELIEF = range(4)
_DAMPING = 1e-9  # for a balance that nothing moves, such as that of reactive power in the DC model


class Work(NamedTuple):
    """The state of a power flow in each lane. Every field is Rows."""

    circuits: Any  # per corridor
    live: Any  # per bus
    demand: Any  # per bus: P, Q
    state: Any  # per bus: θ, V
    phasor: Any  # per bus: cos θ, sin θ
    rest: Any  # per injection: its value where the angle or voltage that it follows is zero
    gain: Any
    low: Any
    high: Any
    output: Any
    loading: Any  # per arc, squared
    matrix: Any
    step: Any
    lane: Any  # per-lane scalars, at the indices above


def workspace(form: Formulation, blocks: lu.Blocks) -> Work:
    buses = len(form.load)
    sizes = dict.fromkeys(Work._fields, len(form.at)) | dict.fromkeys(("demand", "state", "phasor", "step"), 2 * buses)
    sizes.update(circuits=len(form.rating), loading=len(form.bus), live=buses, lane=4)
    sizes.update(matrix=4 * buses + 8 * len(blocks.row))
    return Work(**{name: allocate(rows) for name, rows in sizes.items()})


@entry_point
def flow_all(
    form: Formulation,
    blocks: lu.Blocks,
    storage: Work,
    enough: float,
    circuits: Ints,
    variants: Variants,
    which: Ints,
    starts: Floats,
    start: Ints,
    jobs: Ints,
    answers: Answers,
) -> None:
    """As `kernel.solve_all`, for a formulation without shedding or slack.

    Each job has its row `start` of the `starts`, which hold for each bus θ, V, the P and Q of its unit, 1 if live,
    and the share in use of its banks. It is solved once its mismatches add up to less than `enough`.
    """
    w: Work = as_rows(storage)  # type: ignore[call-arg]
    buses, taken = len(form.load), min(len(jobs), WIDTH)
    busy = taken
    for lane in range(WIDTH):
        _start(form, w, circuits, variants, which, starts, start, jobs[lane % taken], lane)
        w.lane[_JOB, lane] = float(jobs[lane]) if lane < taken else -1.0
    while True:
        mismatch, excess = _assemble(form, blocks, w)
        for lane in range(WIDTH):
            job = int(w.lane[_JOB, lane])
            w.lane[_ITERATION, lane] += 1.0
            w.lane[_MOVING, lane] = w.lane[_RELIEF, lane] = 0.0
            solved = mismatch[lane] < enough and excess[lane] <= 0
            if job < 0:
                continue
            if not solved and w.lane[_ITERATION, lane] < _ITERATIONS:
                if mismatch[lane] < _NEAR * excess[lane] or mismatch[lane] < enough:
                    _aim(form, blocks, w, lane)
                else:
                    w.lane[_MOVING, lane] = 1.0
                if w.lane[_MOVING, lane] + w.lane[_RELIEF, lane] > 0:
                    continue
            answers.iterations[job] += int(w.lane[_ITERATION, lane])
            if solved:
                _finish(form, w, answers, job, lane)
            if taken < len(jobs):
                _start(form, w, circuits, variants, which, starts, start, jobs[taken], lane)
                taken += 1
            else:
                w.lane[_JOB, lane] = -1.0
                busy -= 1
        if busy == 0:
            return
        lu.solve(blocks, w.matrix, w.step)
        moving = w.lane[_MOVING] > 0.0
        for i in range(buses):
            for axis in range(2):  # the bounds on a step also turn NaN into a number
                change = larger(smaller(w.step[2 * blocks.rank[i] + axis], 0.5 - 0.4 * axis), 0.4 * axis - 0.5)
                w.state[2 * i + axis] += where(moving, change, 0.0)
        for lane in range(WIDTH):
            if w.lane[_RELIEF, lane] > 0:
                _relieve(form, blocks, w, lane)


@compiled
def _aim(form: Formulation, blocks: lu.Blocks, w: Work, lane: int) -> None:
    """Replace the mismatches by the gradient of the rating or voltage limit that is passed by most.

    The Jacobian is nearly symmetric, so the solution then says how much each bus's power adds to the excess.
    """
    rhs, rank = w.step, blocks.rank
    highest, arc, bus = 1.0, -1, -1
    for j in range(len(form.bus)):
        if w.loading[j, lane] > highest:
            highest, arc = w.loading[j, lane], j
    worst = 0.5 * (highest - 1.0)
    for i in range(len(rank)):
        rhs[2 * rank[i], lane] = rhs[2 * rank[i] + 1, lane] = 0.0
        v = w.state[2 * i + 1, lane]
        excess = w.live[i, lane] * max(form.voltage[i, 0] - v, v - form.voltage[i, 1])
        if excess > worst:
            worst, bus = excess, i
    if bus >= 0:
        rhs[2 * rank[bus] + 1, lane] = 1.0 if w.state[2 * bus + 1, lane] > form.voltage[bus, 1] else -1.0
        w.lane[_RELIEF, lane] = worst + min(0.1 * _MARGIN, 0.5 * (form.voltage[bus, 1] - form.voltage[bus, 0]))
    elif arc >= 0:
        own, other = form.bus[arc], form.bus[arc ^ 1]
        angle = w.state[2 * own] - w.state[2 * other]
        cos, sin = cos_sin(angle)
        p, p_t, p_v, p_u, q, q_t, q_v, q_u, _, _ = arc_power(
            form, arc, w.state[2 * own + 1], w.state[2 * other + 1], angle, cos, sin
        )
        scale = 1.0 / (form.rating[arc // 2] ** 2 * (1.0 + worst))
        p, q = p * scale, q * scale
        rhs[2 * rank[own], lane], rhs[2 * rank[own] + 1, lane] = (p * p_t + q * q_t)[lane], (p * p_v + q * q_v)[lane]
        rhs[2 * rank[other], lane], rhs[2 * rank[other] + 1, lane] = (
            -(p * p_t + q * q_t)[lane],
            (p * p_u + q * q_u)[lane],
        )
        w.lane[_RELIEF, lane] = worst / (1.0 + 0.5 * worst) + _MARGIN


@compiled
def _relieve(form: Formulation, blocks: lu.Blocks, w: Work, lane: int) -> None:
    """Move each unit in proportion to its effect and its room, by as much as removes the excess to first order."""
    total = most = 0.0
    for u in range(len(form.at)):
        effect = w.step[2 * blocks.rank[form.at[u]] + min(form.kind[u], 1), lane]
        room = w.output[u, lane] - w.low[u, lane] if effect > 0 else w.high[u, lane] - w.output[u, lane]
        w.output[u, lane] = room * effect * w.live[form.at[u], lane]
        total += w.output[u, lane] * effect
        most += abs(w.output[u, lane])
    if not _GAIN * most > w.lane[_RELIEF, lane]:  # no unit is near enough
        w.lane[_ITERATION, lane] = float(_ITERATIONS)
        return
    for u in range(len(form.at)):
        w.rest[u, lane] -= w.output[u, lane] * w.lane[_RELIEF, lane] / total


@compiled
def _assemble(form: Formulation, blocks: lu.Blocks, w: Work) -> tuple[Lanes, Lanes]:
    """Fill the Jacobian and the mismatches. Returns the sum of these, and the most by which a limit is passed."""
    k, rhs, rank, buses = w.matrix, w.step, blocks.rank, len(blocks.rank)
    for i in range(4 * buses, 4 * buses + 8 * len(blocks.row)):
        k[i] = 0.0
    mismatch = excess = 0.0 * w.live[0]
    for i in range(0 if form.linear else buses):
        w.phasor[2 * i], w.phasor[2 * i + 1] = cos_sin(w.state[2 * i])
    for i in range(buses):
        at, live, v = rank[i], w.live[i], w.state[2 * i + 1]
        square, slope = (2.0 * v - 1.0, 2.0 * live) if form.linear else (v * v, 2.0 * v * live)
        rhs[2 * at] = -live * (w.demand[2 * i] + form.shunt[i, 0] * square)
        rhs[2 * at + 1] = -live * (w.demand[2 * i + 1] + form.shunt[i, 1] * square)
        k[4 * at], k[4 * at + 1] = _DAMPING, form.shunt[i, 0] * slope
        k[4 * at + 2], k[4 * at + 3] = 0.0, _DAMPING + form.shunt[i, 1] * slope
        excess = larger(excess, live * larger(form.voltage[i, 0] - v, v - form.voltage[i, 1]))

    for u in range(len(form.at)):
        i, axis = form.at[u], int(form.kind[u] != REAL)
        wanted = w.rest[u] - w.gain[u] * w.state[2 * i + axis]
        w.output[u] = given = larger(smaller(wanted, w.high[u]), w.low[u])
        if form.kind[u] == BANK:  # its output is its susceptance
            v = w.state[2 * i + 1]
            k[4 * rank[i] + 3] -= w.live[i] * given * (2.0 + 0.0 * v if form.linear else 2.0 * v)
            given = given * (2.0 * v - 1.0 if form.linear else v * v)
        rhs[2 * rank[i] + axis] += w.live[i] * given
        k[4 * rank[i] + 3 * axis] += where(abs(wanted - w.output[u]) > 0.0, 1e-3, 1.0) * w.gain[u]

    for e in range(len(form.rating)):
        n, a, b, z = w.circuits[e], 2 * form.bus[2 * e], 2 * form.bus[2 * e + 1], w.phasor
        if a == b:  # a bank, through which nothing flows
            continue
        angle, built, scale = w.state[a] - w.state[b], smaller(n, 1.0), 1.0 / form.rating[e] ** 2
        cos, sin = z[a] * z[b] + z[a + 1] * z[b + 1], z[a + 1] * z[b] - z[a] * z[b + 1]
        excess = larger(excess, built * larger(max(form.angle[e, 0], -1e9) - angle, angle - min(form.angle[e, 1], 1e9)))
        for arc in range(2 * e, 2 * e + 2):
            own, other = form.bus[arc], form.bus[arc ^ 1]
            v, u = w.state[2 * own + 1], w.state[2 * other + 1]
            p, p_t, p_v, p_u, q, q_t, q_v, q_u, _, _ = arc_power(form, arc, v, u, angle, cos, sin)
            w.loading[arc] = built * (p * p + q * q) * scale
            if form.current[e]:
                w.loading[arc] = w.loading[arc] / (v * v)
            excess = larger(excess, 0.5 * (w.loading[arc] - 1.0))
            at, far = rank[own], 4 * blocks.across[arc]
            rhs[2 * at] -= n * p
            rhs[2 * at + 1] -= n * q
            k[4 * at] += n * p_t
            k[4 * at + 1] += n * p_v
            k[4 * at + 2] += n * q_t
            k[4 * at + 3] += n * q_v
            k[far] -= n * p_t
            k[far + 1] += n * p_u
            k[far + 2] -= n * q_t
            k[far + 3] += n * q_u
            angle, sin = -angle, -sin
    for i in range(buses):
        mismatch += abs(rhs[2 * i]) + abs(rhs[2 * i + 1])
    return mismatch, excess


@compiled
def _start(
    form: Formulation,
    w: Work,
    circuits: Ints,
    variants: Variants,
    which: Ints,
    starts: Floats,
    start: Ints,
    job: int,
    lane: int,
) -> None:
    buses, row, first = len(form.load), which[job], start[job]
    for i in range(buses):
        w.live[i, lane] = 1.0 if starts[first, 4, i] > 0 else 0.0
        w.state[2 * i, lane], w.state[2 * i + 1, lane] = starts[first, 0, i], starts[first, 1, i]
        w.demand[2 * i, lane], w.demand[2 * i + 1, lane] = variants.demand[row, i, 0], variants.demand[row, i, 1]
    for e in range(len(form.rating)):
        w.circuits[e, lane] = circuits[job, e] * w.live[form.bus[2 * e], lane]
    for u in range(len(form.at)):
        low, high, axis = variants.bounds[row, u, 0], variants.bounds[row, u, 1], int(form.kind[u] != REAL)
        output = starts[first, 2 + axis, form.at[u]]
        if form.kind[u] == BANK:
            built = w.circuits[form.owner[u], lane] * form.direction[u, 1]
            low, high, output = min(built, 0.0), max(built, 0.0), built * starts[first, 5, form.at[u]]
        gain = _GAIN * (high - low)
        w.low[u, lane], w.high[u, lane], w.gain[u, lane] = low, high, gain
        w.rest[u, lane] = output + gain * w.state[2 * form.at[u] + axis, lane]
    w.lane[_JOB, lane], w.lane[_ITERATION, lane] = float(job), 0.0


@compiled
def _finish(form: Formulation, w: Work, answers: Answers, job: int, lane: int) -> None:
    buses, answers.converged[job] = answers.live.shape[1], True
    for i in range(buses):
        answers.live[job, i] = w.live[i, lane] > 0
        answers.theta[job, i], answers.x[job, i] = w.state[2 * i, lane], w.state[2 * i + 1, lane]
    for u in range(answers.x.shape[1] - buses):
        answers.x[job, buses + u] = w.output[u, lane]
    for u in form.banks:
        built = w.low[u, lane] + w.high[u, lane]
        answers.x[job, buses + u] = w.output[u, lane] / built if built else 0.0
    for arc in range(answers.squared_loading.shape[1]):
        answers.squared_loading[job, arc] = w.loading[arc, lane]
