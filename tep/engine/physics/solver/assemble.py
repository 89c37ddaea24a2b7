"""The Newton system of the optimal power flow at the current point.

With the balances c(θ, V) − Σ a·u = 0 and the barrier curvature Σ = z/(x − low) + z/(high − x), the injections u
and the stand-ins s condense out and leave four unknowns per bus:

    [ H + Σ_V + ∇h Σ_s ∇hᵀ    Jᵀ            ] [ d(θ, V) ]   [ −Jᵀλ − ∇h Σ_s (h − s)    ]
    [ J                       −Σ a aᵀ / Σ_u ] [ dλ      ] = [ −c − Σ a r_u / Σ_u       ]

H is the Hessian of the Lagrangian, J the Jacobian of the balances and r_u an injection's reduced cost.
"""

from tep.engine.physics.solver.formulation import Formulation
from tep.engine.physics.solver.lanes import Lanes, compiled, cos_sin, inlined, larger, smaller
from tep.engine.physics.solver.layout import SHIFT, Layout, Work
from tep.engine.physics.solver.ldl import LAMBDA_P, LAMBDA_Q, THETA, VOLTAGE, Pattern

# Proximal terms, which damp the step but do not move the solution. They keep the pivots within the range that
# doubles can resolve when a variable is free of its bounds at no cost, or a balance has no free injection.
PRIMAL_DAMPING = 1e-8
DUAL_DAMPING = 1e-11
# Any positive weight on an island's reference angle gives the same solution; this one is of the size of H.
ANCHOR = 1e2


@compiled
def assemble(form: Formulation, pattern: Pattern, layout: Layout, w: Work) -> tuple[Lanes, ...]:
    """Fill the matrix and the predictor's right-hand side.

    Returns the largest primal and dual residuals, the duality gap and the objective.
    """
    k, rhs, rank, buses = w.matrix, w.rhs, pattern.rank, len(pattern.rank)
    shift = w.lane[SHIFT] + PRIMAL_DAMPING
    for i in range(4 * len(pattern.row)):
        k[i] = 0.0
    primal = dual = gap = objective = k[0]

    for j in range(len(layout.low)):
        inverse = 1.0 / (w.below[j] * w.above[j])
        w.inverse_below[j], w.inverse_above[j] = inverse * w.above[j], inverse * w.below[j]
        w.weight[j] = w.z_below[j] * w.inverse_below[j] + w.z_above[j] * w.inverse_above[j]
        gap += w.z_below[j] * w.below[j] + w.z_above[j] * w.above[j]

    for i in range(buses):
        at, block, live = 4 * rank[i], 8 * rank[i], w.live[i]
        v = layout.low[i] + w.below[i]
        g, b = form.shunt[i, 0] * live, form.shunt[i, 1] * live
        price = g * w.price[2 * i] + b * w.price[2 * i + 1]
        square, slope, curvature = (2.0 * v - 1.0, 2.0 + 0.0 * v, 0.0) if form.linear else (v * v, 2.0 * v, 2.0)
        rhs[at + LAMBDA_P] = -w.demand[2 * i] * live - g * square
        rhs[at + LAMBDA_Q] = -w.demand[2 * i + 1] * live - b * square
        rhs[at + THETA] = -ANCHOR * form.penalty * w.anchor[i] * w.theta[i]
        rhs[at + VOLTAGE] = -price * slope
        w.dual[2 * i] = 0.0
        w.dual[2 * i + 1] = w.z_above[i] - w.z_below[i]
        k[block] = shift + ANCHOR * form.penalty * w.anchor[i]
        k[block + 4] = shift + w.weight[i] + curvature * price
        k[block + 3] = k[block + 7] = live - 1.0 - DUAL_DAMPING / form.penalty
        k[layout.coupling[i] + 1] = g * slope
        k[block + 6] = b * slope

    for e in range(0 if form.linear else len(layout.angle)):  # apart, so that the processor overlaps the long series
        start, end = form.bus[2 * e], form.bus[2 * e + 1]
        if start != end:
            w.phasor[2 * e], w.phasor[2 * e + 1] = cos_sin(w.theta[start] - w.theta[end])
    for e in range(len(layout.angle)):
        start, end = form.bus[2 * e], form.bus[2 * e + 1]
        if start == end:  # a bank, through which nothing flows
            continue
        angle, cos, sin = w.theta[start] - w.theta[end], w.phasor[2 * e], w.phasor[2 * e + 1]
        w.benefit[e] = 0.0
        for arc in range(2 * e, 2 * e + 2):
            primal = larger(primal, _add_arc(form, pattern, layout, w, arc, angle, cos, sin))
            angle, sin = -angle, -sin
        j = layout.angle[e]
        if j >= 0:
            built = smaller(w.circuits[e], 1.0)
            middle = 0.5 * (layout.low[j] + layout.high[j])
            w.residual[j] = built * (angle - middle) + middle - layout.low[j] - w.below[j]
            primal = larger(primal, abs(w.residual[j]))
            weight = built * w.weight[j]
            k[layout.slots[2 * e, 0]] += weight
            k[layout.slots[2 * e, 1]] -= weight
            k[layout.slots[2 * e, 2]] += weight
            pull = weight * w.residual[j]
            rhs[4 * rank[start]] -= pull
            rhs[4 * rank[end]] += pull
            w.dual[2 * start] += built * (w.z_above[j] - w.z_below[j]) - pull
            w.dual[2 * end] -= built * (w.z_above[j] - w.z_below[j]) - pull

    for u in form.banks:
        _add_bank(form, pattern, layout, w, u)
    for u in range(len(form.at)):
        i, j = form.at[u], buses + u
        x = w.live[i] * (w.low[u] + w.below[j])
        rhs[4 * rank[i] + LAMBDA_P] += form.direction[u, 0] * x
        rhs[4 * rank[i] + LAMBDA_Q] += w.reactive[u] * x
        objective += (form.cost[u, 0] * x + form.cost[u, 1]) * x
    for i in range(buses):
        at = 4 * rank[i]
        primal = larger(primal, larger(abs(rhs[at + LAMBDA_P]), abs(rhs[at + LAMBDA_Q])))
        dual = larger(dual, abs(w.dual[2 * i] - rhs[at + THETA]))
        dual = larger(dual, abs(w.dual[2 * i + 1] - rhs[at + VOLTAGE]))

    for u in range(len(form.at)):
        i, j = form.at[u], buses + u
        at, block = 4 * rank[i], 8 * rank[i]
        p, q = form.direction[u, 0] * w.live[i], w.reactive[u] * w.live[i]
        marginal = 2.0 * form.cost[u, 0] * (w.low[u] + w.below[j]) + form.cost[u, 1]
        reduced = marginal - p * w.price[2 * i] - q * w.price[2 * i + 1]
        dual = larger(dual, abs(reduced + w.z_above[j] - w.z_below[j]))
        weight = 1.0 / (w.weight[j] + 2.0 * abs(form.cost[u, 0]) + shift)
        w.weight[j], w.residual[j] = weight, reduced
        k[block + 3] -= p * p * weight
        k[block + 7] -= q * q * weight
        k[layout.coupling[i] + 3] -= p * q * weight
        rhs[at + LAMBDA_P] -= p * reduced * weight
        rhs[at + LAMBDA_Q] -= q * reduced * weight
    return primal, dual, gap, objective


@inlined
def _add_bank(form: Formulation, pattern: Pattern, layout: Layout, w: Work, u: int) -> None:
    """Set its direction q = n B V², and add the derivatives of u q by V.

    The Hessian's entry for u and V is left out. It vanishes at a solution, where either λQ is 0 or u is at a bound.
    """
    i, row = form.at[u], form.owner[u]
    v, price = layout.low[i] + w.below[i], w.price[2 * i + 1]
    square, slope, curvature = (2.0 * v - 1.0, 2.0 + 0.0 * v, 0.0) if form.linear else (v * v, 2.0 * v, 2.0)
    built = w.circuits[row] * form.direction[u, 1]
    in_use = built * (w.low[u] + w.below[len(pattern.rank) + u])
    w.reactive[u] = built * square
    w.rhs[4 * pattern.rank[i] + VOLTAGE] += price * in_use * slope
    w.matrix[8 * pattern.rank[i] + 4] -= price * in_use * curvature
    w.matrix[8 * pattern.rank[i] + 6] -= in_use * slope
    w.benefit[row] = larger(price * form.direction[u, 1] * square, 0.0)


@inlined
def arc_power(
    form: Formulation, arc: int, v: Lanes, u: Lanes, angle: Lanes, cos: Lanes, sin: Lanes
) -> tuple[Lanes, ...]:
    """What enters one circuit at one end, with its derivatives, and then the two brackets below.

    With v the voltage at this end, u that at the other, and t the angle of this end less the other's:

        P = G₀v² + vu(G cos t + B sin t)        Q = −B₀v² + vu(G sin t − B cos t)

    A suffix is a derivative: `p_t` is ∂P/∂t.
    """
    c, zero = form.flow, 0.0 * v
    if form.linear:
        p_t, p_v, p_u = zero + c[arc, 1], zero + c[arc, 2], zero + c[arc, 3]
        q_t, q_v, q_u = zero + c[arc, 5], zero + c[arc, 6], zero + c[arc, 7]
        p, q = c[arc, 0] + p_t * angle + p_v * v + p_u * u, c[arc, 4] + q_t * angle + q_v * v + q_u * u
        real, imaginary = zero, zero
    else:
        g0, b0 = c[arc, 0], c[arc, 1]
        real, imaginary = c[arc, 2] * cos + c[arc, 3] * sin, c[arc, 2] * sin - c[arc, 3] * cos
        p_u, q_u = v * real, v * imaginary
        p_t, q_t = -u * q_u, u * p_u
        p, q = g0 * v * v + q_t, -b0 * v * v - p_t
        p_v, q_v = 2.0 * g0 * v + u * real, -2.0 * b0 * v + u * imaginary
    return p, p_t, p_v, p_u, q, q_t, q_v, q_u, real, imaginary


@inlined
def _add_arc(
    form: Formulation,
    pattern: Pattern,
    layout: Layout,
    w: Work,
    arc: int,
    angle: Lanes,
    cos: Lanes,
    sin: Lanes,
) -> Lanes:
    """Add the power that enters one end of a corridor, and its limit. Returns |h − s|.

    The names are those of `arc_power`, and `h_tv` is the Hessian entry for t and v.
    """
    k, rhs, slots = w.matrix, w.rhs, layout.slots
    own, other, n = form.bus[arc], form.bus[arc ^ 1], w.circuits[arc // 2]
    v, u = layout.low[own] + w.below[own], layout.low[other] + w.below[other]
    p, p_t, p_v, p_u, q, q_t, q_v, q_u, real, imaginary = arc_power(form, arc, v, u, angle, cos, sin)
    zero, (g0, b0) = 0.0 * v, (0.0, 0.0) if form.linear else (form.flow[arc, 0], form.flow[arc, 1])

    w.benefit[arc // 2] -= w.price[2 * own] * p + w.price[2 * own + 1] * q
    on_p, on_q = n * w.price[2 * own], n * w.price[2 * own + 1]
    r_t, r_v, r_u = on_p * p_t + on_q * q_t, on_p * p_v + on_q * q_v, on_p * p_u + on_q * q_u
    h_tt = h_tv = h_tu = h_vv = h_vu = h_uu = mismatch = zero
    j = layout.loading[arc]
    if j >= 0:
        scale = smaller(n, 1.0) * (2.0 / form.rating[arc // 2] ** 2)
        current = form.current[arc // 2]  # then the squared loading is divided by v²
        if current:
            scale = scale / (v * v)
        by_p, by_q = scale * p, scale * q
        l_t, l_v, l_u = by_p * p_t + by_q * q_t, by_p * p_v + by_q * q_v, by_p * p_u + by_q * q_u
        through_divisor = zero
        if current:
            through_divisor = (by_p * p + by_q * q) / v
            l_v = l_v - through_divisor
        w.gradient[3 * arc], w.gradient[3 * arc + 1], w.gradient[3 * arc + 2] = l_t, l_v, l_u
        w.residual[j] = mismatch = 0.5 * (by_p * p + by_q * q) - layout.low[j] - w.below[j]
        y, weight = w.z_above[j] - w.z_below[j], w.weight[j]
        pull = weight * mismatch
        r_t, r_v, r_u = r_t + pull * l_t, r_v + pull * l_v, r_u + pull * l_u
        w.dual[2 * own] += (y - pull) * l_t
        w.dual[2 * other] -= (y - pull) * l_t
        w.dual[2 * own + 1] += (y - pull) * l_v
        w.dual[2 * other + 1] += (y - pull) * l_u
        multiplier = larger(y, 0.0)
        on_p, on_q, y = on_p + multiplier * by_p, on_q + multiplier * by_q, multiplier * scale
        h_tt = y * (p_t * p_t + q_t * q_t) + weight * l_t * l_t
        h_tv = y * (p_t * p_v + q_t * q_v) + weight * l_t * l_v
        h_tu = y * (p_t * p_u + q_t * q_u) + weight * l_t * l_u
        h_vv = y * (p_v * p_v + q_v * q_v) + weight * l_v * l_v
        h_vu = y * (p_v * p_u + q_v * q_u) + weight * l_v * l_u
        h_uu = y * (p_u * p_u + q_u * q_u) + weight * l_u * l_u
        if current:
            bend = 2.0 * multiplier / v
            h_tv = h_tv - bend * l_t
            h_vu = h_vu - bend * l_u
            h_vv = h_vv - bend * (2.0 * l_v + 0.5 * through_divisor)
    along, across = on_p * real + on_q * imaginary, on_q * real - on_p * imaginary
    h_tt, h_tv, h_tu = h_tt - v * u * along, h_tv + u * across, h_tu + v * across
    h_vv, h_vu = h_vv + 2.0 * (on_p * g0 - on_q * b0), h_vu + along

    k[slots[arc, 0]] += h_tt
    k[slots[arc, 1]] -= h_tt
    k[slots[arc, 2]] += h_tt
    k[slots[arc, 3]] += h_tv
    k[slots[arc, 4]] -= h_tv
    k[slots[arc, 5]] += h_vv
    k[slots[arc, 6]] += h_tu
    k[slots[arc, 7]] -= h_tu
    k[slots[arc, 8]] += h_vu
    k[slots[arc, 9]] += h_uu
    k[slots[arc, 10]] += n * p_t
    k[slots[arc, 11]] -= n * p_t
    k[slots[arc, 12]] += n * p_v
    k[slots[arc, 13]] += n * p_u
    k[slots[arc, 14]] += n * q_t
    k[slots[arc, 15]] -= n * q_t
    k[slots[arc, 16]] += n * q_v
    k[slots[arc, 17]] += n * q_u
    here, there = 4 * pattern.rank[own], 4 * pattern.rank[other]
    rhs[here + THETA] -= r_t
    rhs[there + THETA] += r_t
    rhs[here + VOLTAGE] -= r_v
    rhs[there + VOLTAGE] -= r_u
    rhs[here + LAMBDA_P] -= n * p
    rhs[here + LAMBDA_Q] -= n * q
    return abs(mismatch)
