"""The study of Das, Verma and Bijwe: its problems against the published values, its parameters and its notebook."""

import json
import re
from dataclasses import fields, replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from deap import tools

import tep
from tep import operators
from tep.engine.bounds.bound import bound_ac
from tep.errors import InputError
from tep.operators.das.stages import Guide, Step, Trial
from tep.studies import das
from tep.studies.common import Claims, same
from tep.studies.das import no_redispatch, side_studies, sizing, summary, tables
from tep.studies.das.banks import as_candidate_banks, with_fewest_steps
from tep.studies.das.effort import to_reach
from tep.studies.das.interpretations import fit
from tep.studies.das.plans import check, disagreement, l_indices
from tep.studies.das.problems import GARVER, dynamic_plan, planning, printed_plans, published
from tep.studies.das.variants import WORKED_STAGES, Variant, banks

ROOT = Path(__file__).parent.parent
SETTINGS = das.Settings()
PLANS = {name: dynamic_plan(name).plan for name in das.NAMES}
TINY = {"trials": 1, "iterations": 2, "colony_size": 8, "dc_iterations": 4, "patience": 0}


def tiny(**changes):
    return das.Settings.of("quick", **TINY | changes)


def cells(kind):
    notebook = json.loads((ROOT / "notebooks/das.ipynb").read_text(encoding="utf-8"))
    return ["".join(cell["source"]) for cell in notebook["cells"] if cell["cell_type"] == kind]


@pytest.mark.parametrize("row", printed_plans(), ids=lambda row: row.id)
def test_yearly_costs_and_present_values_follow_from_the_published_plans(row):
    problem, claims = planning(row.problem), Claims("das")
    new = problem.parse(row.plan)
    printed = [claims.printed(f"{row.id}-cost{year}") for year in (1, 2, 3, "")]
    assert [*problem.stage_costs(new), problem.investment(new)] == pytest.approx(printed, abs=5e-5)


@pytest.mark.parametrize(
    ("name", "mw", "mvar"),
    [("garver", 760, 152), ("ieee24-n1", 8550, 1740), ("ieee118-n1", 3733.07, 1442.98)],
)
def test_the_first_year_has_the_published_demand(name, mw, mvar):
    buses = planning(name).case_at(0).buses
    assert (buses.pd_mw.sum(), buses.qd_mvar.sum()) == pytest.approx((mw, mvar), abs=0.02)


def test_the_default_parameters_give_the_problems_of_the_benchmarks():
    assert all(same(SETTINGS.model(name), planning(name)) for name in das.NAMES)


def test_the_load_factors_give_the_l_indices_of_table_2_and_those_of_table_8():
    garver, large = (l_indices(planning(name), PLANS[name], "least reactive support") for name in das.NAMES[::3])
    assert garver == pytest.approx([0.2713, 0.3217, 0.3608], abs=3e-4)
    assert large == pytest.approx([0.0676, 0.0827, 0.0947], rel=0.02)


def test_the_l_indices_of_table_8_say_nothing_of_its_plans():
    unbuilt = das.reevaluate(SETTINGS, "ieee118-n1, intact", "")
    indices = l_indices(planning("ieee118-n1"), "", "least reactive support")
    assert unbuilt["investment"] == 0 and indices == pytest.approx([0.0676, 0.0827, 0.0947], rel=0.03)


def test_a_rate_of_growth_compounds():
    assert das.Settings(growth=0.2).problem("garver").growth == (1, 1.2, 1.44)


@pytest.mark.parametrize("row", printed_plans(), ids=lambda row: row.id)
def test_every_published_plan_is_feasible(row):
    assert check(planning(row.problem), row.problem, row.plan, verify=False).feasible


def test_the_plan_of_table_2_is_proved_optimal_but_only_without_islands():
    problem = planning("garver")
    assert bound_ac(problem, incumbent=problem.parse(PLANS["garver"]), effort=8).lower_bound == pytest.approx(223.9)
    keys, cheaper = ("garver", "garver, the network may be in pieces"), "2-6x3 3-5x3 4-6x2"
    assert [das.reevaluate(SETTINGS, key, cheaper)["feasible"] for key in keys] == [False, True]


@pytest.mark.slow
def test_both_methods_find_the_optimum_of_table_2_when_given_its_corridors():
    """Among all 15 corridors, few trials do. Among these five most do, so no seed is special."""
    problem = planning("garver")
    used = problem.parse(PLANS["garver"]).any(axis=0)
    narrowed = tep.Problem(replace(problem, case=problem.case.with_corridors(max_new=5 * used)))
    runs = das.run(das.Settings(trials=4), {"garver": narrowed})
    for trials in (runs.dynamic("garver"), runs.rigorous("garver")):
        assert min(trial.last.cost for trial in trials if not trial.last.given) == 223.9


def test_the_generator_limits_decide_what_the_garver_plans_need():
    def under(name, generation):
        return str(fit(das.Settings(generation=generation).model(name), PLANS[name]))

    assert (under("garver", "fitted"), under("garver", "load")) == ("needs 7 of 7", "needs 5 of 7")
    assert (under("garver-n1", "fitted"), under("garver-n1", "held")) == ("needs 6 of 8", "fails in year 3")


def test_the_additions_that_a_plan_needs_are_those_that_check_finds():
    problem = replace(planning("garver-n1"), l_index_limit=None).stage(0)
    first_year = PLANS["garver-n1"].split(";")[0]
    one_fewer = [
        "2-6x3 3-4 3-5x4 4-6x2",
        "1-2 2-6x2 3-4 3-5x4 4-6x2",
        "1-2 2-6x3 3-5x4 4-6x2",
        "1-2 2-6x3 3-4 3-5x3 4-6x2",
        "1-2 2-6x3 3-4 3-5x4 4-6",
    ]
    needed = sum(not tep.check(problem, plan, verify=False).feasible for plan in one_fewer)
    assert fit(problem, first_year) == ((), needed, 5)


def test_the_minimum_outputs_of_ieee_118_call_for_a_circuit_that_the_paper_builds():
    first = SETTINGS.problem("ieee118-n1, year 1")
    assert [check(first, "", plan, verify=False).feasible for plan in ("77-78", "77-78 8-5")] == [False, True]


def test_the_effort_to_reach_a_cost_counts_the_failed_trials_too():
    def trial(*history):
        return Trial(Guide(opfs=10), Step(None, 0, 0, False, history, opfs=100, distinct_opfs=0, variance=0))

    trials = [trial((20, 9.0), (30, 5.0), (90, 4.0)), trial((50, 6.0))]
    assert to_reach(trials, 5, overhead=1) == (1, 11 + 30 + 11 + 100)
    assert to_reach(trials, 3) == (0, float("inf"))


def test_the_islanding_rule_decides_the_published_plan_of_ieee_118():
    plan = PLANS["ieee118-n1"].split(";")[0]
    assert check(SETTINGS.problem("ieee118-n1, year 1"), "", plan, verify=False).feasible
    strict = check(das.Settings(islanding="serve").problem("ieee118-n1, year 1"), "", plan, verify=False)
    buses = planning("ieee118-n1").case.buses
    assert strict.shed_mw == pytest.approx(buses.pd_mw[buses.bus == 117][0], abs=0.01)


def test_reevaluate_reads_the_changes_in_a_key():
    plan = PLANS["garver-n1"]
    assert das.reevaluate(SETTINGS, "garver-n1", plan) == {"investment": 413.73, "feasible": True}
    assert not das.reevaluate(SETTINGS, "garver-n1, growth 25 %", plan)["feasible"]
    assert not das.reevaluate(das.Settings(l_index_limit=0.1), "garver-n1", plan)["feasible"]
    assert das.reevaluate(das.Settings(l_index_limit=0.1), "garver-n1, no L-index limit", plan)["feasible"]


def test_a_variant_and_its_key_give_each_other():
    changed = [Variant("garver", (change,)) for change in SETTINGS.other_assumptions("garver")]
    for variant in (*changed, *WORKED_STAGES.values(), no_redispatch.YEAR_1, Variant("garver", (banks(20.0, 0.025),))):
        assert Variant.parse(str(variant), "fitted") == variant
    assert str(WORKED_STAGES[1]) == "ieee24-n1, year 1, DC, intact"


@pytest.mark.parametrize(("key", "named"), [("garver, year 2", "year 2"), ("garver, dc", "dc"), ("ieee30", "ieee30")])
def test_an_unknown_key_is_refused(key, named):
    with pytest.raises(InputError, match=named):
        das.reevaluate(SETTINGS, key, "")


def test_the_two_outage_models_mostly_agree_but_not_always():
    found = disagreement(planning("ieee24-n1"), PLANS["ieee24-n1"], 100, 1)
    assert 0 < found["pass only linearised"] + found["pass only in AC"] < 0.05 * found["contingencies"]


@pytest.mark.parametrize(
    "bad",
    [
        {"strategies": ("C5",)},
        {"load_factors": (1, 1.2)},
        {"corridor_band": (1.3, 0.9)},
        {"growth": 0.1, "load_factors": (1, 1, 1)},
        {"max_new": {"garver": 2}},
    ],
)
def test_a_bad_parameter_is_named(bad):
    with pytest.raises(InputError, match=next(iter(bad))):
        das.Settings(**bad)


def test_a_model_or_a_recipe_that_cannot_make_the_tables_is_refused():
    with pytest.raises(InputError, match="3 years in garver"):
        das.run(SETTINGS, {"garver": tep.Problem(das.case("garver"))})
    with pytest.raises(InputError, match="four_stage"):
        das.run(SETTINGS, recipe=operators.mabc)


def searches(runs):
    trials = [*runs.dynamic("garver-n1"), *runs.sequential("garver-n1").years[0]]
    return [(trial.opfs, trial.last.cost, trial.last.variance) for trial in trials]


def garver_plans(runs):
    return tables.evaluated({name: tep.Problem(runs.models[name]) for name in GARVER}, GARVER).to_csv()


def ieee118_plan(runs):
    return runs.published("t8d")


def assumptions_tried(runs):
    return tables.sensitivity(runs).to_csv()


def sized_sources(runs):
    return sizing.sized(runs, "garver")


def held_plan(runs):
    """Only the third year of Table III tells the two ways of balancing apart."""
    return fit(replace(runs.models["garver-n1"], redispatch=0), PLANS["garver-n1"])


CHANGES = {
    "redispatch": (0, searches),
    "balancing": ("reference", held_plan),
    "source_price": (1, sized_sources),
    "source_step_mvar": ({"garver6": 50}, sized_sources),
    "secure_trials": (2, lambda runs: len(no_redispatch.four_stages(runs).years[0])),
    "all_side_studies": (True, no_redispatch.interpretations),
    "load_factors": ((1, 1.1, 1.2), garver_plans),
    "growth": (0.1, garver_plans),
    "discount_factors": ((1, 0.9, 0.8), garver_plans),
    "price_factor": (2, garver_plans),
    "rating_factor": (0.8, garver_plans),
    "max_new": ({"garver6": 3}, garver_plans),
    "voltage_band": (0.02, garver_plans),
    "l_index_limit": (0.3, garver_plans),
    "generation": ("held", garver_plans),
    "source_mvar": (10, garver_plans),
    "ieee118_rating": (0.4, ieee118_plan),
    "islanding": ("serve", ieee118_plan),
    "outage_band": (0.05, searches),
    "colony_size": (12, searches),
    "iterations": (3, searches),
    "dc_colony_size": (8, searches),
    "dc_iterations": (8, searches),
    "neighbours": (4, searches),
    "scout_limit": (1, searches),
    "attraction": (0.2, searches),
    "corridor_band": ((1.5, 2), searches),
    "cost_limit": (0.5, searches),
    "strategies": (("start", "C2"), searches),
    "outage_model": ("linear", searches),
    "seed": (2, searches),
    "trials": (2, searches),
    "side_trials": (2, lambda runs: len(runs.longer())),
    "patience": (60, assumptions_tried),
    "ieee118": (True, side_studies.searched_plans),
    "varied": (("garver-n1",), assumptions_tried),
    "other_growth": ((0.05,), assumptions_tried),
    "other_source_mvar": ((50,), assumptions_tried),
}


@pytest.mark.slow
def test_each_parameter_changes_an_output():
    assert set(CHANGES) == {field.name for field in fields(das.Settings)}
    runs = das.run(tiny())
    before = {output: output(runs) for output in {output for _, output in CHANGES.values()}}
    unchanged = [
        name for name, (value, output) in CHANGES.items() if output(das.run(tiny(**{name: value}))) == before[output]
    ]
    assert unchanged == []


@pytest.mark.parametrize("changed", [(), set(CHANGES) - {"growth"}, ("growth",)])
def test_the_notebooks_cells_state_the_model_and_the_recipe_of_the_parameters(changed):
    settings = das.Settings.of("quick", **{name: CHANGES[name][0] for name in changed})
    names = {"settings": settings, "das": das, "tep": tep, "operators": operators, "partial": partial}
    for cell in cells("code"):
        if cell.startswith(("def model", "recipe =")):
            exec(re.sub(r"^report\..*", "", cell, flags=re.M), names)
    assert names["runs"].edited == []


def test_an_edited_model_or_recipe_makes_the_tables_and_is_a_what_if():
    case = das.case("garver-n1")
    model = tep.Problem(replace(planning("garver-n1"), case=case.with_corridors(cost=2 * case.corridors.cost)))
    expensive = das.run(tiny(), {"garver-n1": model})
    assert expensive.edited == ["the model"] and expensive.dynamic("garver-n1")[0].last.cost > 2 * 299

    recipe = partial(tiny().recipe(), select=tools.selTournament, mutate=lambda plan: (plan,), strategies=("C2", "C3"))
    own = das.run(tiny(), recipe=recipe)
    alone = recipe(tep.Problem(planning("garver-n1")), 1)
    (trial,) = own.dynamic("garver-n1")
    assert own.edited == ["the algorithm"] and (trial.opfs, trial.last[1:]) == (alone.opfs, alone.last[1:])


@pytest.mark.slow
def test_a_what_if_earns_no_verdict_and_its_sentences_are_true():
    runs = das.run(tiny(l_index_limit=0.3, max_new={"ieee24": 2}))
    claims = das.judge(runs)
    assert set(claims.table()["verdict"]) == {"undetermined"} and set(claims.exhibits()["reproduced"]) == {"no verdict"}
    table_7 = tables.results(runs).set_index("table")["the published plan"]["Table VII, dynamic"]
    assert table_7 == "infeasible: L-index too high; more circuits than max_new"
    assert "With this run's inputs, 3 of" in summary.headline(runs) and "infer" not in summary.headline(runs)
    assert "at most 0.3." in summary.criteria(tep.Problem(runs.models["garver"]))


@pytest.mark.slow
def test_table_8_and_a_plan_of_about_the_published_cost_earn_no_verdict(monkeypatch):
    runs = das.run(das.Settings.of("quick", trials=1, patience=0))
    nearly = runs.published("t7d")._replace(plan="another", cost=770.0)
    monkeypatch.setitem(runs.ours("ieee24-n1"), "dynamic", nearly)
    monkeypatch.setitem(runs.ours("garver-n1"), "dynamic", runs.published("t3"))
    claims = das.judge(runs)
    verdicts = claims.table().set_index("id")["verdict"]
    assert list(verdicts[["t3-search", "t7d-search", "t8d-index"]]) == ["reproduced", "differs", "undetermined"]
    assert claims.exhibits().set_index("where")["reproduced"]["Table VIII"] == "not"


def test_banks_take_the_place_of_the_sources_and_the_fewest_steps_are_all_needed():
    problem = as_candidate_banks(planning("garver").stage(0), 20, 0.025)
    circuits = PLANS["garver"].split(";")[0]
    new = with_fewest_steps(problem, planning("garver").stage(0).parse(circuits))
    steps = new[0, problem.case.corridors.banks]
    assert len(problem.case.generators) == 3 and problem.investment(new) == 200 + 0.5 * steps.sum() > 200
    assert check(problem, "", new).confirmed and check(problem, "", new, verify=False).feasible
    for bank in problem.case.corridors.banks[steps > 0]:
        assert not check(problem, "", new - (np.arange(new.size) == bank), verify=False).feasible
    assert with_fewest_steps(problem, planning("garver").stage(0).parse("2-6")) is None


@pytest.mark.slow
def test_the_sized_plans_come_back_from_their_keys_and_a_run_without_sources_says_so():
    runs = das.run(tiny(source_price=0.1))
    priced = sizing.sized(runs, "garver")[sizing.AFTERWARDS]
    assert priced.circuits == sizing.sized(runs, "garver")[sizing.FREE].circuits
    assert 0.478 * 0.1 * priced.mvar <= priced.source_cost <= 0.1 * priced.mvar
    again = das.reevaluate(SETTINGS, priced.plan.problem, priced.plan.plan)
    assert again == {"investment": priced.plan.cost, "feasible": True}
    assert "no added reactive sources" in sizing.findings(das.run(tiny(source_mvar=0)))


def test_the_needs_by_year_add_up_to_those_of_the_whole_plan():
    problem = planning("garver-n1")
    assert str(no_redispatch.needs_of(problem, PLANS["garver-n1"])) == str(fit(problem, PLANS["garver-n1"]))


def test_a_failed_search_for_a_dispatch_is_not_called_infeasible():
    plan = "1-5 2-3 2-5 2-6x2 3-5x2 4-6x3"
    free, held = (SETTINGS.problem(f"garver-n1, year 1{change}") for change in ("", ", no redispatch"))
    statuses = [check(problem, "", plan, verify=False).status for problem in (free, held)]
    assert statuses == ["feasible", "no secure dispatch found"]
    assert "proves nothing" in summary.criteria(tep.Problem(held))
    assert "proves nothing" not in summary.criteria(tep.Problem(free))


def test_a_control_is_padded_to_the_cost_and_no_further():
    problem = SETTINGS.problem(str(no_redispatch.YEAR_1))
    prices = problem.case.corridors.cost
    plan = problem.parse("6-10 7-8")[0]
    padded = no_redispatch.padded_to(problem, plan, 446, np.random.default_rng(1))
    assert (padded >= plan).all() and 446 <= padded @ prices < 446 + prices.max()


@pytest.mark.slow
def test_what_the_notebook_says_of_the_plans_without_redispatch():
    runs = das.run(SETTINGS)

    def needs(plan_id, changes=no_redispatch.HELD):
        row = published(plan_id)
        return no_redispatch.needs(runs, row.problem, row.plan, changes)

    def total(found):
        return sum(year.needed for year in found.years)

    held, free = needs("t7s"), needs("t7s", no_redispatch.FREE)
    additions = sum(year.additions for year in held.years)
    first = held.years[0]
    said = f"needs {total(held)} of its {additions} additions in place of {total(free)}, and {first.needed} of the"
    assert held.secure and any(f"{said} {first.additions} in its first year" in cell for cell in cells("markdown"))
    assert [year.secure for year in needs("t7d").years] == [True, True, False]
    for plan_id in ("t3", "t8d", "t8s"):
        assert needs(plan_id).secure and total(needs(plan_id)) == total(needs(plan_id, no_redispatch.FREE))
    stored = json.loads((ROOT / "results/das/plans.json").read_text(encoding="utf-8"))["plans"]
    ours = [entry["plan"] for entry in stored if entry["label"] in ("ours t7d", "ours t7s")]
    years = [year for plan in ours for year in no_redispatch.needs(runs, "ieee24-n1", plan).years]
    assert [year.secure for year in years] == [False] * 6


def test_the_controls_of_the_full_size_run_have_no_secure_dispatch():
    controls = pd.read_csv(ROOT / "results/das/tables/no_redispatch_controls.csv")
    assert controls["plans"].min() > 0 and controls["secure dispatch found"].sum() == 0


def test_the_numbers_of_the_notebooks_opening_are_those_of_the_full_size_run():
    folder = ROOT / "results/das/tables"
    results = pd.read_csv(folder / "results.csv").query("method == 'four-stage'")
    theirs, ours = (dict(zip(results["table"], results.iloc[:, column], strict=True)) for column in (3, 4))
    last_stage, _, all_stages = pd.read_csv(folder / "burden.csv").query("problem == 'Garver, N-1'")["saving (%)"]
    opening, *others = (cell.replace("\\", "") for cell in cells("markdown"))
    for phrase in (
        f"optimum at {ours['Table II']} k$",
        f"{ours['Table III']} k$ against {theirs['Table III']} k$",
        f"{ours['Table VII, dynamic']} M$ against {theirs['Table VII, dynamic']} M$",
        f"still, at {ours['Table VII, sequential']} M$",
        f"{ours['Table VIII, dynamic']} M$ against {theirs['Table VIII, dynamic']} M$",
        f"save {last_stage:.0f} % ",
        f"{all_stages:.0f} % with all stages",
    ):
        assert phrase in opening
    discussed = f"{ours['Table VII, dynamic']} M$, and our sequential plan {ours['Table VII, sequential']} M$"
    assert any(discussed in cell for cell in others)
