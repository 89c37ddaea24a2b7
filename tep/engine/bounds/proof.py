"""The bound that suits a problem: on its investment, and under the objective `total` on its operation too."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from tep.arrays import Bools, Ints
from tep.engine.bounds.bound import bound_ac
from tep.engine.bounds.certificate import Certificate, certify, covered_plans, money
from tep.engine.bounds.choices import Budget
from tep.engine.bounds.disjunctive import solve_dc
from tep.engine.evaluation.active_set import clusters
from tep.engine.physics.dc import dc_opf
from tep.engine.physics.point import TOLERANCE_MW, UNBOUNDED
from tep.engine.physics.topology import energised
from tep.errors import SolverError
from tep.models.planning import Planning
from tep.network.case import Buses, Case, Corridors, Generators
from tep.network.conditions import YEAR, Loads
from tep.network.projects import fewest_in_service

# A dispatch's cost is known to about this share, so a bound on it gives that much away.
_MARGIN = 1e-5


def prove(planning: Planning, new: Ints | None, value: float | None, budget: Budget, **options: Any) -> Certificate:
    """`new` is the best plan known, if any, and `value` its objective. In the DC model a better one may come back."""
    if planning.own_objective:
        statement = "There is no bound: nothing is known of the objective but its values at the plans that were tried."
        return Certificate("limit", new, value, -math.inf, statement)
    if planning.objective == "investment" and not planning.tolerated_mw:
        return _investment(planning, new, budget, **options)
    plans, floor, proofs = covered_plans(planning), 0.0, []
    if planning.tolerated_mw:  # the relaxations serve all load, so they say nothing here
        plans, proofs = "is feasible", ["taking the circuits as free"]
    else:
        found = _investment(planning, new, budget, **options)
        if found.status == "infeasible":
            return found
        floor, proofs = found.lower_bound, [f"a bound of {money(planning, found.lower_bound)} on its investment"]
    if planning.objective == "total":
        hourly = [least_hourly_cost(planning, stage) for stage in range(planning.stages)]
        floor += float((planning.operating_weights * hourly).sum())
        proofs.append("the cheapest dispatch without a network")
    return certify(planning, new, value, floor, plans, " and ".join(proofs))


def least_hourly_cost(planning: Planning, stage: int) -> float:
    """Over all the stage's conditions. The least cost is convex in loads and limits, so that of a mean is a bound."""
    rows, case, total = planning.conditions.rows(stage), planning.case_at(stage), 0.0
    # A unit that some plan and condition leave without load or source is then off, and free.
    least, most = planning.spread(stage)[:2]
    sure = case.with_buses(pd_mw=least.pd_mw[0].clip(min=0), qd_mvar=0)
    fewest = fewest_in_service(case.corridors)
    idle = ~energised(sure.with_generators(pmin_mw=most.pmin_mw[0], pmax_mw=least.pmax_mw[0]), fewest)
    for group in clusters(planning, stage, 32):
        group = rows[group][planning.conditions.hours[rows[group]] > 0]
        if len(group):
            hours = planning.conditions.hours[group]
            mean = Loads(*(np.average(values, 0, hours, keepdims=True) for values in planning.loads(stage, group)))
            total += hours.sum() / YEAR * _least_cost(planning, mean.case(case), idle[case.generator_rows])
    return total


def _least_cost(planning: Planning, case: Case, idle: Bools) -> float:
    """An hourly cost that no plan undercuts: all units and loads stand at one bus, and surplus power is free."""
    lossy = planning.model == "ac"
    buses, units, corridors = case.buses, case.generators, case.corridors
    # Shunts that give power count in full. Circuits of negative resistance could give any amount.
    given = -np.minimum(buses.shunt_mw, 0) * (buses.vmax_pu**2 if lossy else 1)
    demand = buses.pd_mw.sum() - given.sum() - TOLERANCE_MW
    if lossy and (np.r_[corridors.r_pu, corridors.g_pu] < 0).any():
        demand = -1e9
    low = np.where(idle, np.minimum(units.pmin_mw, 0), units.pmin_mw)
    rebate = np.maximum(units.cost_per_hour(0 * units.p_mw), 0) * idle
    units = units.changed(
        bus=0 * units.bus, pmin_mw=low, pmax_mw=np.maximum(units.pmax_mw, 0), cost_c0=units.cost_c0 - rebate
    )
    shed = min(planning.tolerated_mw + 0.01, abs(buses.pd_mw).sum()) * (planning.tolerated_mw > 0)
    others = Generators.of(bus=[0, 0], pmin_mw=[-np.inf, 0], pmax_mw=[0, shed], cost_c1=[0, planning.shed_price or 0])
    # One megawatt more at the bus, and from a free unit, keeps the bus energised whatever the demand.
    units = units.joined(others).joined(Generators.of(bus=[0], pmin_mw=1, pmax_mw=1))
    no_circuits = Corridors.of(from_bus=[], to_bus=[], x_pu=1)
    plate = Case(case.name, Buses.of(bus=[0], pd_mw=max(demand, 0) + 1), units, no_circuits, case.base_mva)
    if demand < 0:
        plate = replace(plate, generators=units.joined(Generators.of(bus=[0], pmax_mw=-demand)))
    point = dc_opf(plate, no_circuits.existing)
    if point.reason == UNBOUNDED:  # only the network keeps two unlimited units from trading without end
        return -math.inf
    if point.status == "failed":
        raise SolverError(f"{case.name}: HiGHS failed on the dispatch without a network.")
    if not point.feasible:
        return math.inf
    cost = float(plate.generators.cost_per_hour(point.p_mw).sum())
    return cost - _MARGIN * abs(cost) - 1e-3


def _investment(planning: Planning, new: Ints | None, budget: Budget, **options: Any) -> Certificate:
    if planning.model == "ac":
        return bound_ac(planning, incumbent=new, budget=budget, **options)
    return solve_dc(planning, start=new, budget=budget, **options)
