"""Exact DC planning: a disjunctive mixed-integer program, whose outage states enter as Benders cuts.

docs/bounds.md has the formulation and the argument for each big-M.
"""

import math
import time
from collections.abc import Collection, Iterator, Sequence

import numpy as np

from tep.arrays import Floats, Ints
from tep.engine.bounds.certificate import Certificate, certify, covered_plans
from tep.engine.bounds.choices import Budget, MasterProblem, checked_limit, checked_plan
from tep.engine.bounds.decomposition import Decomposition
from tep.engine.bounds.state import ALLOWANCE_MW, NO_CUT, Shortfall, State
from tep.engine.bounds.transport import beside_transport
from tep.engine.physics.dc import dc_opf, flow_limits, susceptances
from tep.engine.physics.highs import OPTIMAL, Program
from tep.engine.physics.point import TOLERANCE_MW
from tep.engine.physics.topology import islands
from tep.errors import InputError, SolverError
from tep.models.contingencies import BASE_CASE
from tep.models.planning import Planning
from tep.network.case import Case

# With more circuits than this in new corridors, HiGHS spends minutes before it can be stopped on a count. The voltage
# law then enters through cuts alone.
_MOST_FRESH = 400
_TRANSPORT = 4.0  # times the work of the disjunctive program, which is far weaker where many corridors are new


def solve_dc(
    planning: Planning,
    *,
    start: Ints | None = None,
    node_limit: int | None = None,
    time_limit: float | None = None,
    budget: Budget | None = None,
    suspects: Collection[int] = (),
    transport: bool = True,
    floor: float = 0.0,
) -> Certificate:
    """The cheapest plan under the DC model, or the best plan and bound found within the limits.

    `start` is a plan to improve on, and is ignored unless it is feasible. `node_limit` counts
    branch-and-bound nodes over all rounds; `time_limit` is in seconds. `suspects` are the outages that a search has
    found to matter, and `transport` says whether that model's bound is sought too. `floor` is a bound already proved.
    """
    if planning.model != "dc":
        raise InputError("model: the exact method needs the DC model; the AC model only has a lower bound.")
    deadline = time.monotonic() + checked_limit("time_limit", time_limit)
    budget = budget or Budget(nodes=checked_limit("node_limit", node_limit), deadline=deadline)
    start = checked_plan(planning, "start", start)
    lines = planning.case.corridors
    vast = budget.work < math.inf and lines.max_new[lines.existing == 0].sum() > _MOST_FRESH
    method = Decomposition(
        planning, MasterProblem if vast else _disjunctive_program, [_cuts, _verdicts], budget, suspects
    )
    method.bound = floor
    method.find_plan(start)
    bound, best = beside_transport(method, _TRANSPORT) if transport else method.prove(), method.best
    covered = covered_plans(planning)
    if any(_finite_flow_limits(planning.case_at(stage))[2] for stage in range(planning.stages)):
        covered += " with at most 180° across each circuit that has no limit"
    return certify(
        planning, best, None if best is None else planning.investment(best), bound, covered, "branch and bound"
    )


def _cuts(states: Sequence[State]) -> Iterator[tuple[State, Shortfall]]:
    for state in states:
        if found := _shortfall(state, voltage_law=False) or _shortfall(state, voltage_law=True):
            yield state, found


def _disjunctive_program(planning: Planning) -> MasterProblem:
    program = MasterProblem(planning)
    program.cuts_only = False
    for stage in range(planning.stages):
        for condition in planning.rows(stage)[:2].tolist():  # any others enter through their cuts
            _add_intact_network(program, stage, planning.case_in(stage, BASE_CASE, condition))
    return program


def _add_intact_network(program: MasterProblem, stage: int, case: Case) -> None:
    """Kirchhoff's laws and every limit, as the convex hull of each corridor's levels."""
    buses, units, base, (start, end) = case.buses, case.generators, case.base_mva, case.ends
    b, shift, fewest = susceptances(case), np.radians(case.corridors.shift_deg), program.fewest
    low, high, _ = _finite_flow_limits(case)
    count = fewest[program.corridor] + program.added
    k, n = program.corridor[count > 0], count[count > 0]
    this, above = program.at_least[stage, count > 0], program.more_than[stage, count > 0]
    closed = np.where(fewest > 0, program.one, program.more_than[stage, program.first])

    # `live` is 1 throughout an island with load. Elsewhere it may be 0, which switches everything off.
    group = np.unique(islands(case, fewest), return_inverse=True)[1]
    loaded = np.bincount(group, np.maximum(buses.pd_mw, 0)) > TOLERANCE_MW
    live, joins = program.variables(len(loaded), loaded, 1)[group], group[start] != group[end]
    for one, other in ((start[joins], end[joins]), (end[joins], start[joins])):
        program.rows(len(one), -np.inf, 1, (1, live[one]), (-1, live[other]), (1, closed[joins]))

    # The flow of one circuit at each level, zero unless the corridor stands at that level.
    flow = program.variables(len(k))
    for sign, limit in ((1, high[k]), (-1, -low[k])):
        forced = np.maximum(-limit, 0)  # angle limits may force a flow, though not in a dead island
        terms = (sign, flow), (-limit, this), (limit, above), (forced, live[start[k]])
        program.rows(len(k), -np.inf, forced, *terms)

    angle = program.variables(len(buses))
    program.highs.changeColBounds(int(angle[0]), 0, 0)
    big_m, offset = np.abs(b) * _open_angles(case, fewest), np.abs(b * shift)
    for sign in (1, -1):
        law = (sign * b, angle[start]), (-sign * b, angle[end]), (-sign, flow, k)
        switches = (big_m - sign * b * shift, closed), (offset, live[start])
        program.rows(len(b), -np.inf, big_m + offset, *law, *switches)

    p = program.variables(len(units))
    for sign, limit in ((1, units.pmax_mw / base), (-1, -units.pmin_mw / base)):
        finite = np.isfinite(limit)
        on = live[case.generator_rows[finite]]
        program.rows(len(on), -np.inf, 0, (sign, p[finite]), (-limit[finite], on))
    network = (-n, flow, start[k]), (n, flow, end[k]), (1, p, case.generator_rows)
    allowance = ALLOWANCE_MW / base
    program.rows(len(buses), -allowance, allowance, *network, (-(buses.pd_mw + buses.shunt_mw) / base, live))


def _shortfall(state: State, voltage_law: bool) -> Shortfall | None:
    """The least imbalance in a state, and what its prices say other networks could gain.

    Without the voltage law this is the transport model, whose cuts are the capacities of cut-sets.
    """
    case, n = state.case, state.circuits
    buses, units, base, (start, end) = case.buses, case.generators, case.base_mva, case.ends
    b, shift, size = susceptances(case), np.radians(case.corridors.shift_deg), len(buses)
    low, high, _ = _finite_flow_limits(case)
    program = Program()
    program.options(presolve="off")
    flow, angle = program.variables(len(n), *np.where(n > 0, [low, high], 0)), program.variables(size)
    p = program.variables(len(units), units.pmin_mw / base, units.pmax_mw / base)
    missing, surplus = program.variables(size, 0), program.variables(size, 0)
    k = np.flatnonzero((n > 0) & voltage_law)
    offset = -(b * shift)[k]
    law = program.rows(len(k), offset, offset, (1, flow[k]), (-b[k], angle[start[k]]), (b[k], angle[end[k]]))
    demand = (buses.pd_mw + buses.shunt_mw) / base
    network = (-n, flow, start), (n, flow, end), (1, p, case.generator_rows)
    balance = program.rows(size, demand, demand, *network, (1, missing), (-1, surplus))
    # A cheap surplus keeps prices near zero where there is power to spare, which keeps the cut sparse.
    program.minimise(np.r_[state.live, 0.01 * state.live], np.r_[missing, surplus])
    if program.solve() != OPTIMAL or (amount := program.highs.getObjectiveValue()) <= state.tolerance:
        return None
    duals, toll = np.array(program.highs.getSolution().row_dual), np.zeros(len(n))
    price, toll[k] = duals[balance], duals[law]
    apart = np.abs(toll * b) * _open_angles(case, state.fixed) if voltage_law else toll

    def worth(row: Ints, count: Ints) -> Floats:
        slope = count * (price[end] - price[start])[row] + toll[row]
        closed = np.maximum(slope * low[row], slope * high[row]) + (toll * b * shift)[row]
        return np.where(count > 0, closed, apart[row])

    now = worth(np.arange(len(n)), n)
    made = np.bincount(case.generator_rows, program.values()[p], size)
    return Shortfall(amount, lambda row, count: worth(row, count) - now[row], price * (demand - made))


def _verdicts(states: Sequence[State]) -> Iterator[tuple[State, Shortfall]]:
    """The last word is the OPF's, so that `optimal` means what `dc_opf` would confirm."""
    for state in states:
        point = dc_opf(state.case, state.in_service, "none")
        if point.status == "failed":
            raise SolverError("HiGHS failed on a DC optimal power flow.")
        if not point.feasible:
            yield state, NO_CUT
            return


def _finite_flow_limits(case: Case) -> tuple[Floats, Floats, bool]:
    """Limits on the flow of one circuit under any plan, and whether any had to be assumed.

    Flow through positive reactances runs downhill in angle, so it cannot exceed all that is injected, where
    phase shifts and circuits of negative reactance count as injections.
    """
    corridors, units, b = case.corridors, case.generators, susceptances(case)
    low, high = flow_limits(case)
    demand, most = case.buses.pd_mw + case.buses.shunt_mw, corridors.existing + corridors.max_new
    supply = np.maximum(np.r_[units.pmax_mw, -demand], 0).sum()
    uptake = np.maximum(np.r_[-units.pmin_mw, demand], 0).sum()
    pushed = np.where(b > 0, np.abs(b * np.radians(corridors.shift_deg)), np.maximum(-low, high))
    total = min(supply, uptake) / case.base_mva + (most[most > 0] * pushed[most > 0]).sum()
    limit = np.where(b > 0, total + pushed, np.inf)
    limits = np.array([np.maximum(low, -limit), np.minimum(high, limit)])
    unknown = np.isinf(limits)
    low, high = np.where(unknown, np.sign(limits) * np.pi * np.abs(b), limits)
    return low, high, bool(unknown[:, most > 0].any())


def _open_angles(case: Case, fixed: Ints) -> Floats:
    """How far apart the angles at the ends of a corridor without circuits ever need to be.

    `fixed` are the circuits that every plan has; where there is one, the answer is 0.
    """
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import dijkstra

    (start, end), size = case.ends, len(case.buses)
    limits = np.array(_finite_flow_limits(case)[:2])
    span = np.abs(limits / susceptances(case) + np.radians(case.corridors.shift_deg)).max(axis=0)
    closed, opened = np.flatnonzero(fixed > 0), fixed == 0
    closed = closed[np.argsort(span[closed], kind="stable")]
    closed = closed[np.unique(start[closed] * size + end[closed], return_index=True)[1]]  # tightest of a pair
    graph = coo_array((span[closed], (start[closed], end[closed])), shape=(size, size)).tocsr()
    sources, source = np.unique(start[opened], return_inverse=True)
    angles = np.zeros(len(span))
    angles[opened] = dijkstra(graph, directed=False, indices=sources)[source, end[opened]]
    # No path has more than size − 1 corridors, and islands can be turned to start from the same angle.
    return np.minimum(angles, np.sort(span)[::-1][: size - 1].sum())
