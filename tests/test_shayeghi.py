"""Years to overload against a sparse DC power flow, and the exact optima against enumeration and a MILP."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from tep.errors import InputError, SolverError
from tep.exact.disjunctive import solve_dc
from tep.network.case import Buses, Case, Corridors, Generators
from tep.network.plan import parse_plan
from tep.physics.dc import dc_power_flow
from tep.physics.topology import islands, outages, without
from tep.problems.adequacy import Adequacy
from tep.problems.planning import Planning
from tep.search.base import seeded
from tep.studies import shayeghi
from tep.studies.common import paper_table
from tep.studies.shayeghi import Reading, Settings, exact
from tep.studies.shayeghi.confirm import confirm
from tep.studies.shayeghi.model import network, prices, printed_plans


def slow_loading(problem, plan):
    case = problem.case
    circuits = case.corridors.existing + plan
    states = [circuits, *(without(circuits, outages(case, circuits)) if problem.n_minus_1 else ())]
    if any(islands(case, state).any() for state in states):  # no part of this network is in balance
        return np.inf
    return max(np.abs(dc_power_flow(case, state)).max() / 400 for state in states)


@pytest.mark.parametrize("reading", [Reading(), Reading("garver", n_minus_1=False)], ids=str)
def test_loading_agrees_with_the_sparse_power_flow(reading):
    problem, rng = reading.problem(), np.random.default_rng(1)
    plans = rng.integers(0, problem.upper + 1, (40, 15)) * (rng.random((40, 15)) < 0.3)
    expected = np.array([slow_loading(problem, plan) for plan in plans])
    assert 0 < np.isinf(expected).sum() < 30
    assert problem.loading(plans) == pytest.approx(expected, rel=1e-10)


def test_years_worked_by_hand_beside_a_balanced_island():
    """100 MW doubles yearly on circuits of 200 MW. Bus 3 stands alone and serves itself."""
    buses = Buses.of(bus=[1, 2, 3], pd_mw=[0, 100, 30])
    corridors = Corridors.of(from_bus=[2], to_bus=[1], x_pu=0.1, rating_mva=200, existing=0, max_new=3)
    case = Case("pair", buses, Generators.of(bus=[1, 3], p_mw=[100, 30]), corridors)
    problem, plans = Adequacy(case, np.array([[0.0, 1, 2, 3]]), 2, growth=2), np.arange(4)[:, None]
    assert problem.years(plans).tolist() == [0, 0, 2, 3]  # a flow at its rating is no overload
    assert replace(problem, n_minus_1=False).years(plans).tolist() == [0, 2, 3, 3]
    assert replace(problem, lead_years=2).years(plans).tolist() == [0, 0, 0, 1]
    assert problem.score(plans).argsort().tolist() == [2, 0, 1, 3]
    assert exact.optimum(problem) == (2, (2,), True)
    assert exact.optimum(replace(problem, budget=1)) == (0, (0,), True)
    with pytest.raises(InputError, match="phase shifter"):
        replace(problem, case=case.with_corridors(shift_deg=5))


def test_table_i_is_in_the_order_of_the_case_and_prices_follow_table_ii():
    table, corridors = paper_table("shayeghi", "table1"), network().corridors
    assert [f"{row.from_bus}-{row.to_bus}" for row in table.itertuples()] == list(corridors.labels)
    one, two = 0.5465 + 100 * 0.0459, 0.5465 + 100 * 0.0634  # 1-2 is 100 km long
    assert prices("single")[0] == pytest.approx(one * np.arange(5))
    assert prices("double")[0] == pytest.approx([0, one, two, one + two, 2 * two])
    assert Reading(cost_rule="fitted").problem().cost(printed_plans())[0] == pytest.approx(47.432, abs=1e-3)


def test_repair_only_removes_circuits_and_meets_the_budget():
    problem = Reading(cost_rule="double").problem(40)
    plans = np.random.default_rng(1).integers(0, problem.upper + 1, (50, 15))
    repaired = plans.tolist()
    with seeded(1):
        for plan in repaired:
            problem.repair(plan)
    cost = problem.cost(np.array(repaired))
    assert (repaired <= plans).all() and (cost <= 40).all() and (cost > 40 - problem.prices[:, 1].max()).all()


@pytest.mark.parametrize("seed", range(6))
def test_the_frontier_is_that_of_plain_enumeration(seed):
    rng = np.random.default_rng(seed)
    reading = Reading(
        ("proportional", "garver")[seed % 2], seed < 4, cost_rule=("single", "double", "fitted")[seed % 3]
    )
    problem = reading.problem(80.0)
    open_ = np.isin(np.arange(15), [8, 13, *rng.choice([*range(8), 9, 10, 11, 12, 14], 5, replace=False)])
    case = problem.case.with_corridors(max_new=problem.upper * open_, rating_mva=rng.choice([300, 400, 500], 15))
    problem = replace(problem, case=case)
    plans = np.array(list(product(*(range(most + 1) for most in problem.upper))))
    years, cost = problem.years(plans), problem.cost(plans)
    expected = []
    for row in np.lexsort((-years, cost)):
        if cost[row] <= 80 and years[row] > (expected[-1][0] if expected else 0):
            expected.append((years[row], cost[row]))
    found = np.array(exact.frontier(problem))
    assert len(expected) > 3
    assert list(zip(problem.years(found), problem.cost(found), strict=True)) == expected


def test_an_optimum_over_all_corridors_agrees_with_the_milp():
    reading = Reading("garver", n_minus_1=False)
    (best,) = shayeghi.optima(reading, (25.0,))
    case = network("garver").with_corridors(cost=prices("single")[:, 1])
    lasting, longer = (solve_dc(Planning(case, "dc", growth=(1.07**year,))) for year in (best.years - 1, best.years))
    assert lasting.investment == pytest.approx(best.outcome.cost) and longer.lower_bound > 25


def test_the_load_year_is_handled_like_a_search_of_its_own():
    reading = Reading(load_year="today")
    for best in shayeghi.optima(reading, (15.0, 40.0)):
        years, plan, _ = exact.optimum(reading.problem(best.budget))
        assert (best.years, tuple(parse_plan(network(), best.outcome.plan))) == (years, plan)


def test_a_lower_budget_changes_no_optimum():
    budgets = (38.0, 40.0, 43.0)
    together = shayeghi.optima(budgets=budgets)
    assert together == [shayeghi.optima(budgets=(budget,))[0] for budget in budgets]
    assert together[0].outcome == together[1].outcome != together[2].outcome


def test_a_search_cut_short_leaves_an_upper_bound():
    (short,), (whole,) = (shayeghi.optima(budgets=(50.0,), nodes=nodes) for nodes in (100, 10**7))
    assert short.outcome is None and not short.cheapest and whole.cheapest and short.years >= whole.years
    assert exact.frontier(Reading().problem(50.0), nodes=10) == []


def test_pandapower_refuses_a_wrong_year_or_an_island():
    plan = "2-6x3 3-5x2 4-6x2"
    years = shayeghi.reevaluate(Settings(), str(Reading()), plan)["years"]
    confirm([(Reading(), plan, years)])
    for wrong in ((plan, years - 1), (plan, years + 1), ("2-6", 1)):
        with pytest.raises(SolverError, match="pandapower"):
            confirm([(Reading(), *wrong)])


def test_a_run_in_which_no_plan_lasts_still_has_every_verdict():
    settings = Settings.of("quick", budgets=(2.0,), stall=20, generations=30)
    study = shayeghi.run(settings)
    assert study.found[0].years == 0 and not study.frontier
    verdicts = shayeghi.judge(study).table().set_index("id").verdict
    assert set(verdicts.filter(like="cost-")) == {"inconsistent"}
    assert set(verdicts.filter(like="search")) == {"undetermined"}


def test_budgets_must_rise():
    with pytest.raises(InputError, match="budgets"):
        Settings(budgets=(60.0, 50.0))
