"""Liu's objective against hand calculation, Ipopt and PGLib, the shortcuts of the enumeration, and the verdicts."""

from dataclasses import replace

import numpy as np
import pytest

import tep
from tep.engine.physics.point import ac_flows
from tep.engine.physics.solver.opf import Solver
from tep.network.case import Buses, Case, Corridors, Generators
from tep.studies import liu
from tep.studies.common import paper_table
from tep.studies.liu import exact, experiments
from tep.studies.liu.model import Scenario, network, planning, printed_plans
from tep.studies.liu.settings import SCENARIOS

STRESS = liu.Settings().stress
HOURS = 8760 * (1 - 1.1**-5) / 0.1  # the annuity of five years at ten per cent


def stated(number, load=STRESS, **changes):
    return Scenario(number, load, liu.Settings(**changes))


PLANS, INVESTMENT = exact.all_plans(stated(2).problem())
# The optima and totals of version 1.0.0, whose objective was written apart from `Problem`.
RELEASED = [
    (stated(1, 1.0), "", 27.38),
    (stated(2, 1.0), "", 26.6697),
    (stated(3, 1.0), "", 26.6697),
    (stated(1, 1.8), "30-5 9-2 11-14", 118.2624),
    (stated(2, 1.8), "30-5", 79.5614),
    (stated(3, 1.8), "30-5", 79.5614),
]


@pytest.mark.parametrize(("years", "rate", "annuity"), [(5, 0.1, 3.79079), (20, 0.05, 12.46221), (3, 0, 3)])
def test_operation_counts_for_the_annuity_of_the_life(years, rate, annuity):
    problem = stated(2, project_years=years, discount_rate=rate).problem()
    assert problem.planning.hours / 8760 == pytest.approx(annuity, abs=1e-5)


@pytest.mark.parametrize(
    ("price", "terms"), [(5, [7, 0, 500]), (20, [7, 600, 800]), (60, [7, 2600, 0]), (None, [7, 2600, 0])]
)
def test_load_is_curtailed_only_where_that_is_cheaper(price, terms):
    """100 MW over a lossless line, from 60 MW at 10 $/MWh and more at 50 $/MWh."""
    units = Generators.of(bus=[1, 1], pmax_mw=[60, 80], cost_c1=[10, 50], qmin_mvar=-50, qmax_mvar=50)
    line = Corridors.of(from_bus=[1], to_bus=[2], x_pu=0.05, cost=7, existing=0, max_new=1)
    case = Case("pair", Buses.of(bus=[1, 2], pd_mw=[0, 100]), units, line, cost_unit="M$")
    found = tep.Problem(case, objective="total", hours=1e6, shed_price=price).evaluate([[1], [0]])
    assert found.loc[0, ["investment", "generation", "curtailment"]].tolist() == pytest.approx(terms, abs=0.1)
    assert (found.total[1] == 100 * price) if price else (found.shortfall[1] == 100)


@pytest.mark.parametrize(("scenario", "plan", "total"), RELEASED)
def test_the_released_optima_come_out_of_the_public_problem(scenario, plan, total):
    problem = scenario.problem()
    assert type(problem) is tep.Problem
    # No plan is operated for less than the dispatch of all load at one bus, which is over 25 M$ times the load factor.
    found = problem.evaluate(PLANS[total - 25 * scenario.load_factor >= INVESTMENT])
    assert problem.decode(problem.best) == plan and found.score.min() == pytest.approx(total, abs=5e-5)


def test_the_released_parameters_give_the_released_totals_of_the_printed_plans():
    settings = liu.Settings.of(stress=1.8, other_stresses=[1.2, 1.4, 1.6, 1.7, 2.0], other_prices=[10, 30, 1000])
    totals = [
        liu.reevaluate(settings, f"{reading}-{number}", plan).get("total")
        for reading in ("literal", "stressed")
        for number, plan in printed_plans().items()
    ]
    assert totals == [121.3073, 101.6552, 96.6572, None, None, 170.1542]


@pytest.mark.parametrize("scenario", [*map(stated, SCENARIOS)], ids=SCENARIOS)
def test_solve_finds_the_enumerated_optimum_and_bounds_it(scenario):
    enumerated, result = exact.until_proven(scenario), tep.solve(scenario.problem(), verify=False)
    assert result.plan == scenario.problem().decode(PLANS[enumerated[:, exact.SCORE].argmin()])
    assert result.total == pytest.approx(exact.best_total(enumerated), abs=1e-4)
    assert 25 * scenario.load_factor < result.lower_bound <= result.total


def test_the_unexpanded_network_costs_what_pglib_publishes():
    assert stated(2, 1.0).problem().evaluate("").generation[0] * 1e6 / HOURS == pytest.approx(803.13, abs=0.01)


@pytest.mark.parametrize("number", [1, 2])
def test_costs_and_verdicts_agree_with_ipopt(number):
    problem = stated(number, 1.8).problem()
    plans, case = np.array([problem.encode(plan) for plan in ("", "30-5", "30-5 9-2 11-14")]), problem.planning.case
    oracle = Solver(case).solve_with_ipopt(case.corridors.existing + problem.new_circuits(plans)[:, 0])
    found = problem.evaluate(plans).query("feasible")
    assert found.index.tolist() == np.flatnonzero(oracle.feasible).tolist() == [1, 2][number == 1 :]
    assert found.generation.tolist() == pytest.approx(oracle.cost_per_hour[found.index] * HOURS / 1e6, abs=1e-3)


@pytest.mark.parametrize(("number", "plan"), [(1, ""), (2, ""), *printed_plans().items()])
def test_ipopt_agrees_on_the_load_that_a_plan_carries(number, plan):
    scenario = stated(min(number, 2))
    load = exact.carried(scenario, plan).load_factor
    for factor, holds in ((load, True), (load + 0.001, False)):
        rules = replace(scenario, load_factor=factor).problem().planning
        oracle = Solver(rules.case).solve_with_ipopt(rules.case.corridors.existing + rules.parse(plan))
        assert oracle.feasible[0] == holds
    assert (load >= STRESS) == (bool(plan) and number < 3), "the default stress no longer tells the plans apart"


def test_no_plan_carries_more_than_the_frontier():
    steps = exact.frontier(stated(1), most=30)
    assert (steps[0].plan, steps[-1].plan) == ("", "30-5 11-14")
    for step in steps[2:]:  # the second ties with the third in investment
        beyond = stated(1, step.load_factor + 0.001).problem().evaluate(PLANS[step.investment >= INVESTMENT])
        assert not beyond.feasible.any()


def test_at_the_default_price_scenario_3_curtails_at_bus_30_instead_of_building():
    found = [tep.Problem(planning(number)).evaluate(["", "30-5"]) for number in (2, 3)]
    assert [table.score.argmin() for table in found] == [1, 0]
    shed = tep.Problem(planning(3)).dispatch(PLANS[:1]).point(0).shed_mw
    assert network().buses.bus[shed > 1e-3].tolist() == [30]


def test_equation_3_charges_for_new_lines_and_their_flow_alone():
    problem = stated(1, operation="equation-3", flow_price=20, line_price=300).problem()
    batch = stated(1).problem().dispatch(problem.encode(printed_plans()[1])[None])
    flow = abs(ac_flows(batch.case, batch.point(0))[0].real[41:]).sum()
    found = problem.evaluate([printed_plans()[1], ""])
    assert found.score[0] == pytest.approx(94 + 5 * 8760 * (20 * flow + 4 * 300) / 1e6, abs=0.01)
    assert not found.feasible[1]
    expensive = stated(1, operation="equation-3", flow_price=10_000).problem().score([printed_plans()[1], ""])
    assert 10_000 < expensive[0] < expensive[1]


def test_equation_3_keeps_the_curtailment_of_the_cheapest_dispatch():
    (by_generation,) = experiments.outcomes(stated(3), "", verify=False)
    (found,) = experiments.outcomes(stated(3, operation="equation-3"), "", verify=False)
    assert found.operation == 0 < found.total == pytest.approx(by_generation.curtailment, abs=1e-3)


def test_solve_minimises_equation_3():
    scenario = stated(2, operation="equation-3")
    result = tep.solve(scenario.problem(), verify=False, workers=1, effort=0.2)
    assert result.objective == pytest.approx(exact.best_total(exact.until_proven(scenario)))


def test_the_default_price_of_flow_is_fitted_to_scenario_1():
    fitted = experiments.outcomes(stated(1, operation="equation-3"), printed_plans()[1], verify=False)[0]
    assert fitted.operation == pytest.approx(paper_table("liu", "plans").operation_musd[0], rel=1e-3)


def test_scenario_1_fixes_every_unit_but_the_slack():
    dispatch = stated(1, 1.0).problem().dispatch(PLANS[[0, 50]]).p_mw
    assert dispatch[:, 1:] == pytest.approx(np.tile([80, 50, 35, 30, 40], (2, 1)) * 283.4 / 435)


def test_both_readings_of_table_1():
    def impedances(columns, line):
        corridors = network(columns).corridors
        return [getattr(corridors, name)[40 + line] for name in ("r_pu", "x_pu", "b_pu")]

    assert impedances("r-x", 2) == [0.04, 0.11, 0] and impedances("as-labelled", 2) == [0, 0.04, 0.11]
    assert impedances("r-x", 1) == impedances("as-labelled", 1) == [0, 0.13, 0]


def test_all_plans_are_distinct_and_in_the_order_of_investment():
    assert len(np.unique(PLANS @ 2 ** np.arange(17))) == len(PLANS) == 131_072
    assert (PLANS @ paper_table("liu", "table1").cost_musd == INVESTMENT).all() and (np.diff(INVESTMENT) >= 0).all()


def test_shared_solves_equal_separate_ones_and_scenarios_nest():
    scenarios, rows = [stated(number, 1.8) for number in SCENARIOS], np.arange(0, len(PLANS), 500)
    shared = np.array(exact.in_full(scenarios, rows))
    separate = [scenario.problem().evaluate(PLANS[rows]) for scenario in scenarios]
    assert 0 < (separate[2].shed_mw > 0).mean() < 1
    assert shared[..., exact.SCORE] == pytest.approx(np.array([table.score for table in separate]), abs=1e-3)
    assert (np.diff([table.total.where(table.feasible, 1e6) for table in separate], axis=0) <= 1e-3).all()


def test_stopping_early_loses_no_better_plan():
    found = exact.until_proven(stated(2))
    further = stated(2).problem().score(PLANS[: 2 * len(found)])
    assert len(found) < 5000 and further.argmin() == found[:, exact.SCORE].argmin()
    assert INVESTMENT[len(found)] > exact.best_total(found)


@pytest.mark.parametrize("number", SCENARIOS)
def test_no_plan_operates_for_less_than_the_bound_that_ends_the_enumeration(number):
    scenario = stated(number, 1.7)
    problem = scenario.problem()
    found = problem.evaluate(PLANS[::1000]).query("feasible")
    assert 0.8 < exact.least_operation(problem) / (found.total - found.investment).min() <= 1
    short, long = (exact.until_proven(scenario, count_operation=counted) for counted in (True, False))
    assert len(short) < len(long) and short[:, exact.SCORE].argmin() == long[:, exact.SCORE].argmin()


def test_a_point_that_pandapower_rejects_stops_the_study(monkeypatch):
    monkeypatch.setattr(experiments, "verify_all", lambda case, points: [["too high"] for _ in points])
    with pytest.raises(tep.SolverError, match="too high"):
        experiments.outcomes(stated(2, 1.0), "2-6")


def test_a_price_enters_only_the_scenarios_that_it_changes():
    before = liu.run(liu.Settings()).scenarios("stressed")
    after = liu.run(liu.Settings(curtailment_price=50, flow_price=1, trials=2, inertia=0.5)).scenarios("stressed")
    assert [one == other for one, other in zip(before, after, strict=True)] == [True, True, False]


def test_a_network_that_carries_no_load_still_has_a_frontier():
    steps = exact.frontier(stated(2, rating_factor=0.1), most=10)
    assert len(steps) == 1 and np.isnan(steps[0].load_factor)


@pytest.mark.parametrize(
    "bad",
    [
        {"inertia": (0.9, 0.6, 0.4)},
        {"discount_rate": 10},
        {"voltage_band": (1.05, 0.95)},
        {"line_costs_musd": {"1-2": 5}},
    ],
)
def test_a_bad_parameter_is_named(bad):
    with pytest.raises(tep.InputError, match=f"^{next(iter(bad))}: "):
        liu.Settings(**bad)
