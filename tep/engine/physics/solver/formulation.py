"""The optimal power flow as arrays, in per unit, for the compiled solver and for Ipopt.

Generators, shedding and slack are all injections: a bounded scalar u that puts (p·u, q·u) into one bus at a
cost c2·u² + c1·u. Slack makes every network solvable, so that a plan's shortfall is a number and not a
failure. A shunt bank is one too: u is the share in use of the susceptance that is built, and q goes with V².
Each corridor is two arcs, one per end: arc 2e leaves the from bus of corridor e, arc 2e+1 its to bus.
"""

from typing import Literal, NamedTuple

import numpy as np

from tep.arrays import Bools, Floats, Ints
from tep.engine.physics.point import admittances
from tep.engine.physics.solver.start import quiet_start
from tep.engine.physics.topology import sources_and_sinks
from tep.network.case import Case

Objective = Literal["cost", "emissions", "losses", "reactive", "none"]
Physics = Literal["ac", "linear", "dc"]

REAL, REACTIVE, BANK, SHED, SLACK = range(5)  # the kinds of injection, in their order. Equipment comes before SHED

# With the dearest unit's marginal cost scaled to 1. The highest nodal price in PGLib's congested cases is some
# hundreds of that; a larger penalty costs iterations.
SHED_PENALTY = 1e3
# Slack is the last resort, for what shedding cannot cure, such as cables that overcharge the network.
SLACK_OVER_SHED = 10.0


class Formulation(NamedTuple):
    linear: bool  # whether flows are linear in angles and voltages
    penalty: float  # the cost of shedding one per unit
    # per bus
    demand: Floats  # (P, Q) less fixed injections
    shunt: Floats  # (P, Q) drawn at 1 pu
    load: Floats  # what counts as shed if the bus is de-energised
    voltage: Floats  # (min, max)
    start: Floats  # (θ, V)
    source: Bools
    sink: Bools
    reference: Bools
    # per arc
    bus: Ints
    flow: Floats  # AC: own and mutual (G, B). Linear: P, then Q, as 1, angle, own and other voltage
    # per corridor
    rating: Floats
    current: Bools  # whether the rating limits |S| / V, and not |S|
    angle: Floats  # (min, max)
    # per injection
    kind: Ints
    owner: Ints  # the generator, a bank's row of the corridors, or for shedding and slack the bus
    at: Ints
    direction: Floats  # (p, q); of a bank, those of one step at 1 pu
    limits: Floats  # (min, max), infinite where there is none
    bounds: Floats  # the same, but never beyond an ample power: see `Solver._widened`
    cost: Floats  # (c2, c1)
    origin: Floats  # the unit's output at which this injection is zero
    banks: Ints  # the injections of that kind
    # per generator
    fixed: Floats  # the (P, Q) that its injections add to


def formulate(
    case: Case,
    objective: Objective,
    physics: Physics = "ac",
    penalty: float = SHED_PENALTY,
    slack_over_shed: float = SLACK_OVER_SHED,
    shed_price: float | None = None,
) -> Formulation:
    """`reactive` minimises the output of sources that only supply reactive power; `none` only sheds least.

    `linear` is the model of Das, Verma and Bijwe's section IV: sin θ = θ, cos θ = 1, and first order in ΔV.
    A `shed_price`, per MWh, replaces the penalty on shedding under the objective `cost`; slack keeps its own.
    """
    buses, corridors, base = case.buses, case.corridors, case.base_mva
    keep = np.array([1.0, physics != "dc"])
    load = np.c_[buses.pd_mw, buses.qd_mvar] * keep / base
    shunt = np.c_[buses.shunt_mw, -buses.shunt_mvar] * keep / base
    rows, fixed, origin, dearest = _generator_injections(case, objective, physics)
    demand = load.copy()
    np.subtract.at(demand, case.generator_rows, fixed)
    if physics == "dc":
        demand, shunt = demand + shunt, 0 * shunt

    penalty = 1.0 if objective == "none" else penalty
    if shed_price is not None and objective == "cost":
        priced = shed_price / dearest
        penalty, slack_over_shed = priced, slack_over_shed * max(penalty / priced, 1)
    ample = _ample(case)
    for row in corridors.banks.tolist() if physics != "dc" else ():
        rows.append((BANK, row, case.ends[0][row], 0, corridors.mvar[row] / base, 0, 1, 0, 0))
    for i, (p, q) in enumerate(load.tolist()):
        if p > 0:
            rows.append((SHED, i, i, 1, q / p, 0, p, 0, penalty))
        for way in ((1, 0), (-1, 0), (0, 1), (0, -1))[: 2 if physics == "dc" else 4]:
            rows.append((SLACK, i, i, *way, 0, np.inf, 0, slack_over_shed * penalty))
    table = np.array(rows, dtype=float)
    kind, owner, at = np.ascontiguousarray(table[:, :3].T, dtype=np.int64)
    direction, limits, cost = (table[:, i : i + 2].copy() for i in (3, 5, 7))

    # An interior point method needs room between two limits, and a finite pair of them.
    voltage = np.c_[buses.vmin_pu, np.clip(buses.vmax_pu, buses.vmin_pu + 1e-7, 2)]
    source, sink = sources_and_sinks(case)
    return Formulation(
        linear=physics != "ac",
        penalty=float(penalty),
        demand=demand,
        shunt=shunt,
        load=np.maximum(load[:, 0], 0),
        voltage=voltage,
        start=quiet_start(case, voltage),
        source=source,
        sink=sink,
        reference=buses.reference.copy(),
        bus=np.column_stack(case.ends).ravel(),
        flow=arc_coefficients(case, physics),
        rating=corridors.rating_mva / base,
        current=corridors.rating_is_current & (physics != "dc"),
        angle=np.radians(np.c_[corridors.angle_min_deg, corridors.angle_max_deg]),
        kind=kind,
        owner=owner,
        at=at,
        direction=direction,
        limits=limits,
        bounds=limits.clip(-ample, ample),
        cost=cost,
        origin=np.r_[origin, np.zeros(len(rows) - len(origin))],
        banks=np.flatnonzero(kind == BANK),
        fixed=fixed,
    )


def _ample(case: Case) -> float:
    """A power that stands for no limit: several times all load, shunts and charging."""
    buses, corridors = case.buses, case.corridors
    drawn = np.abs([buses.pd_mw, buses.qd_mvar, buses.shunt_mw, buses.shunt_mvar]).sum()
    forced = np.maximum(case.generators.pmin_mw, 0).sum()
    charging = np.abs(corridors.b_pu * (corridors.existing + corridors.max_new)).sum()
    units = case.generators
    others = np.maximum([-units.pmax_mw, units.qmin_mvar, -units.qmax_mvar], 0).sum()  # forced too, but seldom large
    return float(5 * (max(drawn + forced, others) / case.base_mva + charging) + 1)


def _generator_injections(
    case: Case, objective: Objective, physics: Physics
) -> tuple[list[tuple[float, ...]], Floats, Floats, float]:
    """The rows, with costs in units of the dearest marginal cost; the fixed outputs; the origins; and that cost."""
    units, base, ample = case.generators, case.base_mva, _ample(case)
    limits = np.c_[units.pmin_mw, units.pmax_mw, units.qmin_mvar, units.qmax_mvar] / base
    rows: list[tuple[float, ...]] = []
    fixed, origin = np.zeros((len(units), 2)), {}
    for g, (bus, (pmin, pmax, qmin, qmax)) in enumerate(zip(case.generator_rows, limits.tolist(), strict=True)):
        c2, c1 = 0.0, {"emissions": units.co2_t_per_mwh[g], "losses": 1.0}.get(objective, 0.0)
        if objective == "cost":
            c2, c1 = units.cost_c2[g] * base, units.cost_c1[g]
        if pmax - pmin < 1e-9:
            fixed[g, 0] = pmin
        elif objective == "cost" and units.cost_curve[g]:
            # One injection per segment. They fill outwards from the least output, because the curve is convex.
            fixed[g, 0] = least = min(max(pmin, 0), pmax)
            slopes = units.curve(g)[0]
            mw = np.array([float(point.split(":")[0]) for point in units.cost_curve[g].split()])
            turns = np.flatnonzero(np.diff(slopes)) + 1
            knots = np.r_[pmin, mw[turns] / base, pmax].clip(pmin, pmax)
            for slope, low, high in zip(slopes[np.r_[0, turns]], knots, knots[1:], strict=False):
                near = min(max(low, least), high)
                if high - low > 1e-9:
                    origin[len(rows)] = near
                    rows.append((REAL, g, bus, 1, 0, low - near, high - near, c2, c1 + 2 * c2 * near + slope))
        else:
            rows.append((REAL, g, bus, 1, 0, pmin, pmax, c2, c1))
        if physics == "dc":
            continue
        if qmax - qmin < 1e-9:
            fixed[g, 1] = qmin
        else:
            rows.append((REACTIVE, g, bus, 0, 1, qmin, qmax, 0, objective == "reactive" and pmax == qmin == 0))
    dearest = max(
        (abs(c1) + 2 * abs(c2) * min(max(high, -low), ample / 5) for *_, low, high, c2, c1 in rows), default=0
    )
    if dearest == 0 and objective in ("cost", "emissions"):  # every dispatch ties: take the least losses
        return _generator_injections(case, "losses", physics)
    scaled = [(*row, c2 / (dearest or 1), c1 / (dearest or 1)) for *row, c2, c1 in rows]
    return scaled, fixed, np.array([origin.get(row, 0.0) for row in range(len(rows))]), dearest or 1


def arc_coefficients(case: Case, physics: Physics) -> Floats:
    """See `Formulation.flow`."""
    corridors = case.corridors
    flow = np.zeros((2 * len(corridors), 8))
    if physics == "dc":
        flow[:, 1] = np.repeat(1 / (corridors.x_pu * corridors.tap), 2)
        flow[:, 0] = flow[:, 1] * np.outer(np.radians(corridors.shift_deg), [-1, 1]).ravel()
        return flow
    y_ff, y_ft, y_tf, y_tt = admittances(corridors)
    own, mutual = np.c_[y_ff, y_tt].ravel(), np.c_[y_ft, y_tf].ravel()
    g0, b0, g, b = own.real, own.imag, mutual.real, mutual.imag
    if physics == "linear":
        return np.column_stack([-g0 - g, b, 2 * g0 + g, g, b0 + b, g, -2 * b0 - b, -b])
    flow[:, :4] = np.c_[g0, b0, g, b]
    return flow
