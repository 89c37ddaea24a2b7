"""Where the compiled solver keeps things.

Everything with two bounds is one vector x: bus voltages, then injections, then a stand-in s for each limited
quantity h (an arc's squared loading, a corridor's angle difference), tied to it by h = s.
"""

from typing import Any, NamedTuple

import numpy as np

from tep.arrays import Floats, Ints
from tep.engine.physics.solver.formulation import Formulation
from tep.engine.physics.solver.lanes import allocate
from tep.engine.physics.solver.ldl import LAMBDA_P, LAMBDA_Q, THETA, VOLTAGE, Pattern, analyse


class Layout(NamedTuple):
    low: Floats  # the bounds of x
    high: Floats
    loading: Ints  # per arc, the place of its stand-in in x, or -1 without a rating
    angle: Ints  # per corridor, likewise
    slots: Ints  # per arc, the matrix entries it adds to: 10 of the Hessian, 4 of ∇P and 4 of ∇Q
    coupling: Ints  # per bus, the block below its first diagonal one


class Work(NamedTuple):
    """The state of four solves. Every field is Rows."""

    circuits: Any  # per corridor
    live: Any  # per bus: 1 if energised
    anchor: Any  # per bus: 1 if it holds the angle of its island at zero
    demand: Any  # per bus: P, Q
    low: Any  # per injection: its lower bound
    reactive: Any  # per injection: the q of its direction
    theta: Any  # per bus
    price: Any  # per bus: λP, λQ
    below: Any  # x − low; kept apart from `above` so that both stay precise near a bound
    above: Any  # high − x
    z_below: Any  # the multipliers of the bounds
    z_above: Any
    inverse_below: Any
    inverse_above: Any
    weight: Any  # of x in the condensed system: Σ for a stand-in, 1/(Σ + 2·c2) for an injection
    residual: Any  # h − s for a stand-in, the reduced cost for an injection
    aim_below: Any  # the complementarity that the step aims for, over `below`
    aim_above: Any
    dx: Any
    phasor: Any  # per corridor: the cosine and sine of the angle across it
    gradient: Any  # per arc: of its squared loading, by angle, own and other voltage
    benefit: Any  # per corridor: the fall of the objective per added circuit, to first order
    matrix: Any
    rhs: Any  # of the predictor
    step: Any  # per unknown of the matrix
    dual: Any  # per bus: the gradient of the Lagrangian by θ and V
    lane: Any  # per-lane scalars, at the indices below


SHIFT, MOVING, ITERATION, JOB = range(4)


def lay_out(form: Formulation) -> tuple[Pattern, Layout]:
    buses = len(form.load)
    pattern = analyse(buses, tuple((a, b) for a, b in form.bus.reshape(-1, 2).tolist() if a != b))
    rated = np.repeat(np.isfinite(form.rating), 2)
    limited = np.isfinite(form.angle).any(axis=1)
    # A squared loading has no lower limit; -1 is never met.
    parts = [
        form.voltage,
        form.bounds,
        np.tile([-1.0, 1.0], (rated.sum(), 1)),
        form.angle[limited].clip(-7, 7),
    ]
    low, high = np.ascontiguousarray(np.concatenate(parts).T)
    chosen = np.r_[rated, limited]
    places = np.where(chosen, buses + len(form.at) + np.cumsum(chosen) - 1, -1)

    own = 4 * pattern.rank[form.bus]
    other = own.reshape(-1, 2)[:, ::-1].ravel()
    variables = [own + THETA, other + THETA, own + VOLTAGE, other + VOLTAGE]
    pairs = [(a, b) for i, a in enumerate(variables) for b in variables[: i + 1]]
    pairs += [(own + balance, b) for balance in (LAMBDA_P, LAMBDA_Q) for b in variables]
    slots = np.column_stack([pattern.address(a, b) for a, b in pairs])
    coupling = pattern.address(4 * pattern.rank + VOLTAGE, 4 * pattern.rank + THETA)
    return pattern, Layout(low, high, places[: len(rated)], places[len(rated) :], slots, coupling)


def workspace(pattern: Pattern, layout: Layout) -> Work:
    buses, corridors = len(pattern.rank), len(layout.angle)
    sizes = dict.fromkeys(Work._fields, len(layout.low))
    sizes.update(circuits=corridors, benefit=corridors, gradient=6 * corridors, matrix=4 * len(pattern.row))
    sizes.update(live=buses, anchor=buses, theta=buses, price=2 * buses, dual=2 * buses)
    sizes.update(demand=2 * buses, phasor=2 * corridors)
    sizes.update(rhs=4 * buses, step=4 * buses, lane=4)
    return Work(**{name: allocate(rows) for name, rows in sizes.items()})
