"""A user's own constraints and objective, against enumeration and against `tep.opf`."""

import numpy as np
import pandas as pd
import pytest
from project_cases import enumerated, small_problem, with_candidates

import tep
from tep.planner.commands.methods import SEARCHES

pytestmark = pytest.mark.filterwarnings("ignore::tep.InputWarning")
PLAN = "2-6x2 3-5x2 4-6x2"
QUICK = {"verify": False, "time_limit": 1e-3}


def one_crossing(plans):
    return np.minimum(plans.built("2-6"), plans.built("4-6"))


def lightly_loaded(plans):
    return plans.loading_percent.max(axis=1) - 80


def with_losses(plans):
    return plans.investment + 20 * plans.losses_mw


def small(seed, model, stages):
    """A problem without rules, and its feasible plans with their costs."""
    case, rows, rules = small_problem(seed, "max_spend", model, stages)
    del rules["max_spend"]
    costs = enumerated(case, rows, rules)
    return tep.Problem(with_candidates(case, rows), **rules), costs


def figures_of(case, plan, names, **rules):
    seen = {}

    def look(plans):
        seen.update({name: getattr(plans, name)[0] for name in names})
        return np.zeros(len(plans))

    tep.check(case, plan, constraints=[look], verify=False, **rules)
    return seen


@pytest.mark.parametrize(("seed", "model", "stages"), [(0, "dc", 2), (3, "dc", 1), (2, "ac", 1), (3, "ac", 2)])
def test_a_constraint_on_the_plan_gives_the_enumerated_optimum(seed, model, stages):
    problem, costs = small(seed, model, stages)
    gene = np.argmax(min(costs, key=costs.get)) % 6
    label = problem.planning.case.corridors.labels[5 + gene]

    def three_others(plans):
        return plans.built(label) + np.maximum(3 - plans.built().sum(axis=1), 0)

    best = min(cost for plan, cost in costs.items() if sum(plan) >= 3 and not any(plan[gene::6]))
    found = tep.solve(problem, constraints=[three_others], effort=0.2, verify=False)
    assert found.investment == pytest.approx(best) and best > min(costs.values())
    assert found.lower_bound <= best and (model == "ac" or found.gap == 0)


@pytest.mark.parametrize(("seed", "model"), [(4, "dc"), (2, "ac"), (4, "ac")])
def test_figures_of_operation_give_the_enumerated_optimum(seed, model):
    problem, costs = small(seed, model, 1)
    case = problem.planning.case_at(0)
    flows = {plan: tep.opf(case, problem.decode(plan), model=model).branches for plan in costs}
    best = min(cost for plan, cost in costs.items() if flows[plan]["loading_percent"].max() <= 80)
    assert tep.solve(problem, constraints=[lightly_loaded], effort=0.2, verify=False).investment == pytest.approx(best)
    assert best > min(costs.values())

    losses = {plan: (table.circuits * (table.p_from_mw + table.p_to_mw)).sum() for plan, table in flows.items()}
    found = tep.solve(problem, objective=with_losses, effort=0.2, verify=False)
    assert found.objective == pytest.approx(min(cost + 20 * losses[plan] for plan, cost in costs.items()), abs=0.01)
    assert (found.lower_bound, found.gap) == (-np.inf, None) and found.statement.startswith("There is no bound")


@pytest.mark.parametrize("method", SEARCHES)
@pytest.mark.parametrize(("offset", "factor"), [(-1000, 1), (0, 1), (0, 1e60)])
def test_every_method_obeys_and_ranks_an_objective_of_any_size(method, offset, factor):
    problem, costs = small(1, "dc", 1)

    def odd(plans):
        return offset + factor * (2 - plans.built().sum(axis=1))

    def at_most_four(plans):
        return plans.built().sum(axis=1) - 4

    found = tep.solve(problem, method=method, constraints=[at_most_four], objective=odd, budget=200, **QUICK)
    assert tuple(problem.encode(found.plan).tolist()) in costs
    assert found.objective == offset - 2 * factor


def test_the_dc_program_proves_garvers_optimum_under_a_constraint():
    def no_south(plans):
        return plans.built("6-4")

    case = tep.load_case("garver6-dc")
    without = case.with_corridors(max_new=case.corridors.max_new * (np.array(case.corridors.labels) != "4-6"))
    found = tep.solve(case, model="dc", constraints=[no_south], verify=False)
    assert found.investment == tep.solve(without, model="dc", verify=False).investment > 110
    assert (found.method, found.gap) == ("milp", 0)
    with pytest.raises(tep.InputError, match="milp is exact for investment"):
        tep.solve(case, model="dc", method="milp", objective=with_losses)


def test_the_figures_are_those_of_opf_over_stages_and_conditions():
    case = tep.load_case("garver6").with_generators(cost_c1=[30, 20, 10], co2_t_per_mwh=[0, 0.4, 1])
    conditions = pd.DataFrame({"name": ["night", "day"], "load": [0.5, 1], "hours": [6570, 2190]})
    names = "losses_mw", "emissions", "cost_per_hour", "loading_percent", "vm_pu", "highest_vm_pu", "generation"
    rules = {"growth": (0.8, 1), "hours": (100, 300), "conditions": conditions, "scale_generation": False}
    seen = figures_of(case, PLAN, names, **rules)

    results = [tep.opf(case.scaled(growth * load), PLAN) for growth in (0.8, 1) for load in (0.5, 1)]
    weights = np.outer([0.25, 0.75], [0.75, 0.25]).ravel()
    outputs = np.array([result.generators["p_mw"] for result in results])
    assert seen["losses_mw"] == pytest.approx(
        weights @ (outputs.sum(axis=1) - 760 * np.array([0.4, 0.8, 0.5, 1])), abs=1e-3
    )
    assert seen["emissions"] == pytest.approx(weights @ outputs @ [0, 0.4, 1], abs=0.01)
    assert seen["cost_per_hour"] == pytest.approx(weights @ [result.cost_per_hour for result in results], abs=0.01)
    assert seen["generation"] == pytest.approx(400 * seen["cost_per_hour"] / 1000)
    loadings = np.max([result.branches["loading_percent"] for result in results], axis=0)
    assert seen["loading_percent"][seen["loading_percent"] > 0] == pytest.approx(loadings, abs=0.01)
    voltages = np.array([result.buses["vm_pu"] for result in results])
    assert seen["vm_pu"] == pytest.approx(voltages.min(axis=0), abs=1e-4)
    assert seen["highest_vm_pu"] == pytest.approx(voltages.max(axis=0), abs=1e-4)
    assert figures_of("garver6", PLAN, ["l_index"])["l_index"] == tep.check("garver6", PLAN).l_index[0]


def test_only_a_figure_of_operation_costs_opfs():
    counts = []
    for constraints in ([], [one_crossing], [lightly_loaded]):
        problem = tep.Problem("garver6", constraints=constraints)
        problem.evaluate([PLAN, "4-6x5 3-5x2", PLAN])
        counts.append(problem.opfs)
    assert counts == [2, 2, 4]


def test_check_names_the_broken_constraint():
    found = tep.check("garver6", PLAN, constraints=one_crossing)
    assert not found.feasible and not found.verified
    assert found.violations[["kind", "where", "amount"]].to_numpy().tolist() == [["constraint", "one_crossing", 2]]
    impossible = tep.solve("garver6", constraints=[lambda plans: np.ones(len(plans))], budget=200, **QUICK)
    assert not impossible.feasible


@pytest.mark.slow
def test_a_race_with_checkpoints_and_workers_follows_a_changed_constraint(tmp_path, monkeypatch):
    monkeypatch.setenv("TEP_CHECKPOINTS", str(tmp_path))
    for label in ("4-6", "2-6", "4-6"):
        problem = tep.Problem("garver6-dc", model="dc", constraints=[lambda plans, label=label: plans.built(label)])
        runs = tep.race(problem, ["recommended", "dcga"], seeds=2, budget=300, workers=2).runs
        assert len(runs) == 4 and not runs["plan"].str.contains(label).any()
    assert any(tmp_path.iterdir())


def test_a_front_obeys_a_constraint_and_takes_an_objective_as_its_cost():
    case = tep.load_case("garver6-dc").with_generators(co2_t_per_mwh=[1.0, 0.5, 0.0])

    def per_corridor(plans):
        return plans.investment + 100 * (plans.built() > 0).sum(axis=1)

    front = tep.pareto(case, model="dc", constraints=[one_crossing], objective=per_corridor, budget=1500)
    assert len(front) > 1 and not any("2-6" in plan and "4-6" in plan for plan in front["plan"])
    assert front["objective"].tolist() == [row.investment + 100 * len(row.plan.split()) for row in front.itertuples()]
    assert front["objective"].is_monotonic_increasing and front["emissions"].is_monotonic_decreasing


@pytest.mark.parametrize("role", ["constraint", "objective"])
@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda plans: 1 / 0, r"it raised ZeroDivisionError.*\(line \d+, in <lambda>\)"),
        (lambda plans: 0.0, "it gave float for a batch of 1; return an array with one number per plan"),
        (lambda plans: None, "it gave NoneType"),
        (lambda plans: plans.built(), r"an array of shape \(1, 15\)"),
        (lambda plans: plans.investment > 0, "True and False"),
        (lambda plans: plans.investment * np.nan, f"it gave nan for the plan '{PLAN}'"),
        (lambda plans: plans.built("2-9"), "'2-9' is no corridor"),
        (lambda plans: plans.built("2-6", 2), "expected a stage from 1 to 1, not 2"),
    ],
)
def test_a_function_that_goes_wrong_is_named(role, function, message):
    rules = {"objective": function} if role == "objective" else {"constraints": [function]}
    with pytest.raises(tep.InputError, match=f"{role} <lambda>: .*{message}"):
        tep.check("garver6", PLAN, verify=False, **rules)


def test_a_constraint_must_be_a_function():
    with pytest.raises(tep.InputError, match="constraints: expected a list of functions"):
        tep.Problem("garver6", constraints=["losses < 5"])
