"""Shunt banks, replacements and rules between candidates, against enumeration, Ipopt and pandapower."""

from dataclasses import replace

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from project_cases import KINDS, enumerated, small_problem, table, with_candidates

import tep
from tep.engine.physics.limits import breaches
from tep.engine.physics.solver.opf import Solver
from tep.network.plan import random_plans
from tep.planner.commands.methods import SEARCHES

pytestmark = pytest.mark.filterwarnings("ignore::tep.InputWarning")
BANKS = [{"from_bus": bus, "to_bus": bus, "x_pu": 1, "mvar": 10, "cost": 0.1, "max_new": 15} for bus in (2, 4, 5)]
SMALL = [
    pytest.param(seed, kind, model, stages, marks=[pytest.mark.slow] * ((seed, model, stages) != (2, "dc", 2)))
    for seed in (2, 3)
    for kind in KINDS
    for model in ("dc", "ac")
    for stages in (1, 2)
    if (kind, model) != ("banks", "dc")
]


def garver_with_banks():
    return with_candidates(tep.load_case("garver6"), BANKS)


def with_rules(**columns):
    case, rows, _ = small_problem(0, "max_spend", "dc", 1)
    return replace(case, corridors=case.corridors.joined(table(rows).changed(**columns)))


@pytest.mark.parametrize(("seed", "kind", "model", "stages"), SMALL)
def test_every_verdict_and_the_best_plan_equal_enumeration(seed, kind, model, stages):
    case, rows, rules = small_problem(seed, kind, model, stages)
    costs = enumerated(case, rows, rules)
    problem = tep.Problem(with_candidates(case, rows), **rules)
    plans = np.unique([problem.genes(problem.new_circuits(plan)) for plan in np.ndindex(*problem.upper + 1)], axis=0)
    assert set(map(tuple, plans[problem.evaluate(plans)["feasible"]].tolist())) == set(costs)

    found = tep.solve(problem, effort=0.1, verify=False, method="recommended")
    assert found.feasible == bool(costs)
    best = min(costs.values(), default=np.inf)
    assert found.lower_bound <= best + 1e-9
    assert not costs or found.investment == pytest.approx(best)
    if model == "dc":
        exact = tep.solve(problem, verify=False, effort=0.1)
        assert exact.lower_bound == pytest.approx(best) and exact.feasible == bool(costs)


@pytest.mark.slow
@pytest.mark.parametrize("method", SEARCHES)
def test_every_method_obeys_the_rules(method):
    case, rows, rules = small_problem(1, "all", "ac", 2)
    costs = enumerated(case, rows, rules)
    problem = tep.Problem(with_candidates(case, rows), **rules)
    found = tep.solve(problem, method=method, budget=400, time_limit=1e-3, verify=False)
    assert tuple(problem.encode(found.plan).tolist()) in costs
    unruled = [{name: value for name, value in row.items() if name not in ("project", "latest")} for row in rows]
    assert min(enumerated(case, unruled, rules).values()) < min(costs.values())


def test_banks_take_the_place_of_two_of_garvers_lines():
    found = tep.solve(garver_with_banks(), effort=0.2)
    assert (found.investment, found.verified) == (110.5, True) and found.plan.startswith("2-6 3-5 4-6x2 shunt:")
    assert found.lower_bound <= 110.5


def test_the_kernel_sets_the_banks_as_ipopt_does():
    reactor = {"from_bus": 6, "to_bus": 6, "x_pu": 1, "mvar": -20, "cost": 1, "max_new": 2}
    case = with_candidates(tep.load_case("garver6"), [*BANKS, reactor])
    solver, circuits = Solver(case), case.corridors.existing + random_plans(case, 40, seed=0)
    ours, theirs = solver.solve(circuits), solver.solve_with_ipopt(circuits)
    assert ours.fallbacks == 0 and 5 < ours.feasible.sum() < 35
    assert ours.shortfall == pytest.approx(theirs.shortfall, abs=0.011)
    assert ours.p_mw.sum(axis=1) == pytest.approx(theirs.p_mw.sum(axis=1), abs=0.01)
    assert not any(breaches(case, ours.points, True))


def test_a_banks_output_goes_with_the_square_of_its_voltage(tmp_path):
    result = tep.opf(garver_with_banks(), "2-6 3-5 4-6x2 shunt:5x5")
    bus = result.buses.set_index("bus").loc[5]
    assert bus["bank_mvar"] == pytest.approx(50 * bus["vm_pu"] ** 2, abs=1e-3) and abs(bus["vm_pu"] - 1) > 0.01
    assert "shunt:5" not in set(result.branches["corridor"])
    tep.save_case(result, tmp_path / "banks.json")
    pp.runpp(net := pp.from_json(str(tmp_path / "banks.json")), numba=False)
    assert net.res_bus.vm_pu.tolist() == pytest.approx(result.buses["vm_pu"].tolist(), abs=1e-6)


def test_a_bank_that_is_set_beyond_what_is_built_fails_the_test_of_its_point():
    case = garver_with_banks()
    point = tep.opf(case, "2-6 3-5 4-6x2 shunt:5x5")._point
    smaller = replace(point, circuits=point.circuits - (np.array(case.corridors.labels) == "shunt:5"))
    assert "shunt banks is 50 MVAr, beyond its limit of 40" in breaches(case, [smaller], True)[0][0]


def test_screening_agrees_with_the_opf_where_banks_are_needed():
    case = tep.load_case("ieee24")
    case = case.with_generators(qmax_mvar=0.62 * case.generators.qmax_mvar)
    rows = [
        {"from_bus": bus, "to_bus": bus, "x_pu": 1, "mvar": 100, "cost": 1, "max_new": 4}
        for bus in (3, 4, 8, 9, 10, 20)
    ]
    problem = tep.Problem(with_candidates(case, rows), n_minus_1=True)
    lines = "1-5 3-9 4-9 6-10x2 7-8x2 9-12 14-23 14-16 20-23"
    banks = (" ".join(f"shunt:{row['to_bus']}x{steps}" for row in rows) for steps in (0, 1, 4))
    plans = np.array([problem.encode(f"{lines} {text}") for text in banks])
    screened = problem.probe(plans, problem.states)
    alone = tep.Problem(problem)
    one_by_one = np.hstack([alone.probe(plans, state[None]) for state in problem.states])
    assert (screened == 0).tolist() == (one_by_one == 0).tolist()
    failing = np.count_nonzero(screened, axis=1)
    assert failing[0] > failing[2]
    labels = problem.planning.case.corridors.labels
    harmless = [labels[lost] for lost in problem.states[screened[2] == 0, 1] if lost >= 0]
    assert tep.check(problem, problem.decode(plans[2]), n_minus_1=False, outages=harmless).verified


def test_a_replaced_circuit_is_gone_from_flows_and_contingencies():
    case = with_rules(replaces=["", "", "L0", "", "", ""])
    assert case.corridors.labels[0] == "1-2/2"
    for plan, old in (("", True), ("1-2", False)):
        assert ("1-2/2" in set(tep.opf(case, plan).branches["corridor"])) == old
        assert ("1-2/2" in set(tep.check(case, plan, n_minus_1=True).outages["outage"])) == old


def test_years_are_matched_to_stages():
    case = with_rules(earliest=[2032, 0, 0, 0, 0, 0], latest=[0, 2034, 0, 0, 0, 2050])
    problem = tep.Problem(case, model="dc", growth=(0.1, 0.1), years=(2030, 2035))
    assert problem.evaluate(["1-4; 1-3", "1-4 1-3", "; 1-4", "1-4"])["feasible"].tolist() == [True, False, False, True]
    broken = tep.check(problem, "1-3").violations
    assert broken["where"].tolist() == ["1-3 (C0) is not built before 2032", "1-4 (C1) is built by 2034"]


def test_one_limit_on_spending_is_for_all_stages_together():
    rules = {"model": "dc", "growth": (0.6, 1), "discount": (1, 0.5)}
    plan = "4-6x2; 3-5 4-6"
    verdicts = [
        tep.check("garver6-dc", plan, max_spend=most, **rules).feasible for most in (110, 109.9, (60, 50), (70, 49))
    ]
    assert verdicts == [True, False, True, False]
    assert tep.solve("garver6-dc", max_spend=109, budget=200, **rules).lower_bound == np.inf


@pytest.mark.parametrize(
    ("columns", "rules", "message"),
    [
        (
            {"replaces": ["7-8"] + [""] * 5},
            {},
            r"candidate 1-3 \(C0\): it replaces '7-8', which is the name or label of no",
        ),
        ({"requires": ["", "C9"] + [""] * 4}, {}, r"1-4 \(C1\): it requires 'C9', which is the name of no row"),
        ({"requires": ["C1"] + [""] * 5, "group": ["G"] * 2 + [""] * 4}, {}, "can never be built.*one of group G"),
        ({"project": ["P"] * 2 + [""] * 4, "replaces": ["L0"] * 2 + [""] * 4}, {}, "can be replaced only once"),
        (
            {"latest": [1, 1, 0, 0, 0, 0], "group": ["G"] * 6},
            {},
            r"1-4 \(C1\): it must be built by stage 1, and so must",
        ),
        ({"latest": [1, 0, 0, 0, 0, 0], "earliest": [0, 2, 0, 0, 0, 0], "project": ["P"] * 6}, {}, "which it needs"),
        ({"latest": [2030, 0, 0, 0, 0, 0]}, {}, "is a year, so give the year of each stage as years"),
        ({"latest": [2029, 0, 0, 0, 0, 0]}, {"years": 2030}, "can be built in no stage until then"),
        ({"latest": [1, 0, 0, 0, 0, 0]}, {"max_spend": 1}, r"max_spend: it allows 1 by stage 1, but 1-3 \(C0\) must"),
        ({}, {"max_spend": (1, 2)}, "max_spend: 2 values for 1 stages"),
        ({}, {"max_spend": -1}, "max_spend: expected an amount from 0"),
    ],
)
def test_rules_that_contradict_each_other_are_refused_by_row(columns, rules, message):
    with pytest.raises(tep.InputError, match=message):
        tep.solve(with_rules(**columns), **rules)


def test_the_overload_models_apply_a_replacement_and_refuse_a_rule():
    row = {"from_bus": 3, "to_bus": 5, "x_pu": 0.2, "rating_mva": 100, "cost": 1, "replaces": "3-5"}
    links = [{"from_bus": bus, "to_bus": 6, "x_pu": 0.3, "rating_mva": 100, "cost": 30, "max_new": 4} for bus in (2, 4)]
    candidates = pd.DataFrame([row | {"max_new": 1}, *links])
    years = [
        tep.years_to_overload("garver6-dc", plan, candidates=candidates) for plan in ("2-6x4 4-6x4", "2-6x4 4-6x4 3-5")
    ]
    assert years[0].table["growth"].tolist() == pytest.approx(years[1].table["growth"].tolist())
    with pytest.raises(tep.InputError, match="Adequacy takes no shunt banks and no rules"):
        tep.Adequacy(with_rules(group="G"), max_cost=50)
