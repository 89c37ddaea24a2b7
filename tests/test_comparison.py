"""The committed comparison agrees with what the code gives now, and its commands work as shown."""

import json
import shlex
from pathlib import Path
from types import SimpleNamespace

import pandas as pd
import pytest

import tep
from tep.cli import main
from tep.studies import benchmarks
from tep.studies.common import Report
from tep.studies.comparison import figures, redispatch, tables
from tep.studies.comparison.study import RACE_BUDGETS, VARIANT_BUDGETS, Best, Settings, numbers, reevaluate
from tep.studies.comparison.tables import METHODS

pytestmark = pytest.mark.slow

RESULTS = Path(__file__).parent.parent / "results"
FREE_PLAN = "2-6x2 3-5x3 4-6x2"  # Garver's optimum under N-1, which needs some redispatch
RIGID_PLAN = "2-6x2 3-5x3 4-6x3"  # which needs none


def table(name):
    return pd.read_csv(RESULTS / "comparison" / "tables" / f"{name}.csv")


def test_every_best_known_plan_passes_its_own_command(capsys):
    plans = table("best_known_plans")
    assert len(plans) > 10
    for command, cost, bound in zip(plans["command"], plans["cost"], plans["lower bound"], strict=True):
        assert main([*shlex.split(command)[1:], "--json", "--no-verify"]) == 0, command
        found = json.loads(capsys.readouterr().out)
        assert bound <= cost == pytest.approx(found["total"] or found["investment"], abs=0.005)


def test_the_benchmarks_know_what_the_comparison_found():
    assert benchmarks.RECORDS.read_text() == (RESULTS / "comparison/benchmarks.json").read_text()
    assert set(table("best_known_plans")["name"]) == set(benchmarks.CATALOGUE)


@pytest.mark.parametrize("method", ["recommended", "dcga"])
def test_a_stored_row_of_the_race_comes_out_again(method):
    settings = Settings.of("full")
    again = tep.race("garver", method, seeds=settings.seeds, budget=settings.budget(RACE_BUDGETS["garver"]), workers=1)
    stored = table("race").set_index(["problem", "method"]).loc[benchmarks.title("garver"), METHODS[method]]
    columns = {"best": "best", "median": "median", "worst": "worst", "at_best": "runs at the best known"}
    assert again.table.iloc[0][list(columns)].tolist() == stored[list(columns.values())].tolist()


def test_the_search_finds_the_cost_that_das_published_and_the_bound_proves_it():
    result = tep.solve("das-garver", workers=1, verify=False)
    assert result.investment == result.lower_bound == table("against_das")["our best"][0] == 223.9


@pytest.mark.parametrize("scenario", [1, 2, 3])
def test_the_search_finds_the_optimum_that_the_liu_notebook_enumerated(scenario):
    plans = json.loads((RESULTS / "liu/plans.json").read_text())["plans"]
    totals = [plan["numbers"].get("total", 1e9) for plan in plans if plan["problem"] == f"stressed-{scenario}"]
    result = tep.solve(f"liu-{scenario}", workers=1, verify=False)
    assert result.total == pytest.approx(min(totals), abs=1e-3)
    assert result.total == pytest.approx(tep.benchmark(f"liu-{scenario}").best_cost)


def test_the_best_upgrades_are_mixed_with_new_circuits_and_beat_them():
    problem = tep.benchmark("ieee24-upgrades")
    (new,) = problem.planning.parse(problem.best_plan)
    replaces = problem.planning.case.corridors.replaces[new > 0]
    assert {bool(circuit) for circuit in replaces} == {True, False}
    assert problem.best_cost < tep.benchmark("ieee24").lower_bound


@pytest.mark.parametrize(("name", "system"), [("garver-banks", "garver6"), ("ieee24-upgrades", "ieee24")])
def test_a_variant_keeps_the_candidates_of_its_system(name, system):
    plain, variant = tep.load_case(system).corridors, benchmarks.planning(name).case.corridors
    kept = variant.rows([variant.labels.index(label) for label in plain.labels])
    for column in ("r_pu", "x_pu", "b_pu", "rating_mva", "cost", "existing", "max_new"):
        assert getattr(kept, column) == pytest.approx(getattr(plain, column)), column


@pytest.mark.parametrize("name", VARIANT_BUDGETS)
def test_every_method_can_race_on_a_variant(name):
    runs = tep.race(name, seeds=1, budget=1500, workers=1).runs
    assert set(runs.method) == set(METHODS) and (runs.opfs > 0).all()
    assert tep.benchmark(name).best_cost <= runs.cost.min()


def test_the_commands_of_the_variants_check_their_exported_cases(tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("TEP_REPORT", str(tmp_path / "comparison"))
    monkeypatch.chdir(tmp_path)
    known = {name: tep.benchmark(name) for name in VARIANT_BUDGETS}
    best = {name: Best(one.best_plan, None, one.lower_bound, one.best_cost) for name, one in known.items()}
    study = SimpleNamespace(settings=Settings(), best=best)
    shown = tables.variants(study, Report("comparison", study.settings))
    for row in shown.itertuples():
        assert main([*shlex.split(row.command)[1:], "--json", "--no-verify"]) == 0, row.command
        assert json.loads(capsys.readouterr().out)["investment"] == pytest.approx(row.cost)
    too_cheap = shown.command.iloc[-1].replace(RIGID_PLAN, FREE_PLAN)
    assert main([*shlex.split(too_cheap)[1:], "--no-verify"]) == 1


def test_a_curve_rises_in_share_and_its_plans_evaluate_again_by_name():
    (curve,) = redispatch.curves({"garver-n1": 500}, (0.05, 0.0, 0.05), 1, {}).values()
    assert [(point.share, point.plan) for point in curve] == [(0, RIGID_PLAN), (0.05, FREE_PLAN), (None, FREE_PLAN)]
    for point in curve:
        assert reevaluate(Settings(), point.problem, point.plan) == numbers(point.audit)
    assert not reevaluate(Settings(), curve[0].problem, FREE_PLAN)["feasible"]


@pytest.mark.parametrize(
    ("first", "second", "kept", "carried_over"),
    [
        (RIGID_PLAN, "2-6x3 3-5x3 4-6x3", RIGID_PLAN, True),
        (RIGID_PLAN, "2-6", RIGID_PLAN, True),
        (RIGID_PLAN, FREE_PLAN, FREE_PLAN, False),
        (FREE_PLAN, RIGID_PLAN, RIGID_PLAN, False),
    ],
)
def test_only_a_secure_plan_is_carried_over_a_worse_one(first, second, kept, carried_over):
    found = [redispatch.checked("garver-n1", 0.0, first), redispatch.checked("garver-n1", 0.05, second)]
    _, point = redispatch.carry_over(found)
    assert (point.share, point.plan, point.carried_over) == (0.05, kept, carried_over)


def test_a_plan_that_is_not_secure_has_no_bar_and_no_price():
    curve = [redispatch.checked("garver-n1", share, FREE_PLAN) for share in (0.0, None)]
    study = SimpleNamespace(redispatch={"garver-n1": curve})
    (ax,) = figures.redispatch(study).axes
    assert [bar.get_height() > 0 for bar in ax.patches] == [False, True]
    assert tables.redispatch(study).secure.tolist() == [False, True]
    assert "180" not in tables.price_of_no_redispatch(study)
