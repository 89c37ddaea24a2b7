"""The explorer's controls, without a browser. benchmarks/explorer.py drives them in one."""

import json
import shlex
from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from bs4 import BeautifulSoup

import tep
from tep.cli import main
from tep.engine.physics.point import loading
from tep.network.builtin import builtin_case
from tep.operators.pareto import Front
from tep.planner.explorer import Model, Panel, Settings, still

pytestmark = pytest.mark.slow

# At a light load, nothing can absorb the charging of its lines.
OVERCHARGED = "2-8 3-24 4-9x2 5-10x2 6-10x3 7-8x3 10-12x2 12-13x2 12-23 14-16x2 15-21x2 15-24 16-17x2 17-18 21-22"


@pytest.fixture(scope="module")
def model():
    return Model(Settings(front_opfs=4000))


def test_the_slider_walks_along_feasible_plans_that_cost_more_and_emit_less(model):
    panel, seen = Panel(model), []
    for place in range(1, panel.front.max + 1, 4):
        panel.front.value = place
        assert tep.check("ieee24", panel.plan.value, verify=False).feasible
        assert "all load is served" in panel.picture.value
        seen.append((panel.view.investment, panel.view.objective))
        assert seen[-1] == pytest.approx(model.front_points[place - 1], abs=0.02)
    assert len(seen) > 3 and (np.diff(seen, axis=0) * (1, -1) > 0).all()


def test_buttons_keep_within_the_corridors_limits_and_a_removed_circuit_cannot_stay_out(model):
    panel, row = Panel(model), model.case.corridors.labels.index("1-8")  # has no circuit yet
    start, cost = panel.plan.value, panel.view.investment
    panel.corridor.value = row
    assert panel.remove.disabled and "1-8" not in dict(panel.outage.options)
    for _ in range(4):
        panel.add.click()
    assert "1-8x3" in panel.plan.value and panel.add.disabled
    assert panel.view.investment == cost + 3 * model.case.corridors.cost[row]
    panel.outage.value = row
    assert panel.view.point.circuits[row] == 2
    for _ in range(4):
        panel.remove.click()
    assert (panel.plan.value, panel.outage.label, panel.view.outage) == (start, "none", None)


@pytest.mark.parametrize(
    ("plan", "load", "verdict"),
    [
        ("1-5 3-9 4-9 6-10x2 7-8x2 9-12 14-23", 100, "Feasible and N-1 secure"),
        ("6-10x2 7-8x2 11-13 14-16 16-17", 100, "Not N-1 secure"),
        ("", 100, "Not feasible: the base case sheds"),
        (OVERCHARGED, 40, "Not feasible: the base case has no operating"),
    ],
)
def test_there_is_one_verdict_and_its_command_gives_it(model, capsys, plan, load, verdict):
    panel = Panel(model)
    panel.plan.value, panel.load.value = plan, load
    page = BeautifulSoup(panel.picture.value, "html.parser")
    (shown,) = page.select(".tep-verdict")
    assert shown.text.startswith(verdict) and ("N-1" in page.text) == ("N-1" in verdict)
    status = main([*shlex.split(page.select_one(".tep-command").text)[1:], "--json", "--no-verify"])
    checked = json.loads(capsys.readouterr().out)
    assert status == (0 if verdict.startswith("Feasible") else 1)
    if verdict.endswith("sheds"):
        assert f"{checked['shed_mw']:,.1f} MW" in shown.text
    if verdict == "Not N-1 secure":
        worst = max(checked["outages"], key=lambda row: row["shed_mw"])
        assert f"It fails on the loss of {worst['outage']}" in page.text
        panel.outage.label = worst["outage"]
        assert panel.view.point.shed_mw.sum() == pytest.approx(worst["shed_mw"], abs=0.1)


def test_the_still_picture_is_an_output_apart_from_the_widgets(monkeypatch):
    """A saved output that has both shows an error in place of the picture, as the widgets are not saved."""
    outputs = []
    monkeypatch.setattr(still, "display", lambda forms, **_: outputs.append(set(forms)))
    still.show(Panel(Model(Settings("garver6", front_opfs=0))))
    assert {"image/png", "text/plain"} in outputs and {"application/vnd.jupyter.widget-view+json"} in outputs


def test_a_mistyped_plan_is_named_as_text_and_changes_nothing(model):
    panel = Panel(model)
    before = panel.picture.value
    panel.plan.value = "<img>"
    assert "cannot read" in panel.message.value and "<img" not in panel.message.value
    assert panel.picture.value == before
    panel.plan.value = ""
    assert not panel.message.value and "MW is shed" in panel.picture.value


def test_an_own_case_without_emission_rates_has_the_front_of_losses_that_enumeration_gives(tmp_path):
    garver = builtin_case("garver6")
    offered = np.isin(garver.corridors.labels, ["2-3", "2-6", "3-5", "4-6"])
    case = replace(garver.with_corridors(max_new=3 * offered), cost_unit="<b>€")
    tep.save_case(case, tmp_path / "mine.m")
    model = Model(Settings(str(tmp_path / "mine.m")))
    plans = np.array(list(product(range(4), repeat=4)))
    exact = Front.among(tep.Problem(case.with_generators(co2_t_per_mwh=1), objective="emissions", hours=1), plans)
    np.testing.assert_allclose(model.front_points, exact.points - (0, 760), atol=0.011)
    panel = Panel(model)
    assert panel.view.objective == pytest.approx(model.front_points[0, 1], abs=0.011)
    assert "&lt;b&gt;€" in panel.picture.value and "<b>€" not in panel.picture.value


def test_the_other_controls_work_without_a_front():
    panel = Panel(Model(Settings("garver6", plan="2-6x2 3-5x2 4-6x2", front_opfs=0)))
    assert panel.front.disabled and "all load is served" in panel.picture.value
    panel.load.value = 200
    assert panel.view.point.shed_mw.sum() >= 2 * 760 - 1140


def test_the_planners_names_are_shown_as_text(tmp_path):
    names = [f"<img src={bus}>" for bus in range(6)]
    tep.save_case(builtin_case("garver6").with_buses(name=names), tmp_path / "named.xlsx")
    picture = Panel(Model(Settings(str(tmp_path / "named.xlsx"), front_opfs=0))).picture.value
    assert "<img" not in picture and ">&lt;img src=5&gt;</text>" in picture


def verdict_and_status(panel, capsys):
    """The verdict that is shown, and the exit status and the output of its command."""
    page = BeautifulSoup(panel.picture.value, "html.parser")
    status = main([*shlex.split(page.select_one(".tep-command").text)[1:], "--json", "--no-verify"])
    return page.select_one(".tep-verdict").text, status, json.loads(capsys.readouterr().out)


def test_without_redispatch_the_verdict_and_the_flows_are_those_of_check(capsys):
    panel = Panel(Model(Settings("garver6", plan="2-6x2 3-5x3 4-6x3", front_opfs=0, redispatch=0)))
    verdict, status, checked = verdict_and_status(panel, capsys)
    assert (verdict, status) == ("Feasible and N-1 secure", 0)
    assert panel.view.point.p_mw == pytest.approx([row["p_mw"] for row in checked["dispatch"]], abs=0.01)
    for row in checked["outages"]:
        panel.outage.label = row["outage"] or "none"
        assert 100 * loading(panel.view.case, panel.view.point).max() == pytest.approx(row["loading_percent"], abs=0.1)
    panel.plan.value = "2-6x3 3-5x2 4-6x2"
    verdict, status, _ = verdict_and_status(panel, capsys)
    assert verdict.startswith("No secure dispatch was found") and status == 1
    assert "at the dispatch that came closest" in panel.picture.value


@pytest.mark.filterwarnings("ignore::tep.InputWarning")
def test_banks_replacements_and_their_rules(tmp_path, capsys):
    table = pd.read_csv(Path(__file__).parent / "inputs" / "garver_banks.csv").to_dict("records")
    line = {"from_bus": 3, "to_bus": 5, "r_pu": 0.01, "x_pu": 0.1, "b_pu": 0, "rating_mva": 300, "cost": 9}
    table.append(line | {"max_new": 1, "name": "<b>up", "replaces": "3-5", "earliest": 2035})
    pd.DataFrame(table).to_csv(tmp_path / "new.csv", index=False)
    plan = "3-5/2 2-6x2 4-6x2 shunt:5x3"
    settings = Settings("garver6", str(tmp_path / "new.csv"), plan=plan, front_opfs=300)
    panel = Panel(Model(settings))
    page = BeautifulSoup(panel.picture.value, "html.parser")
    assert [bank.text for bank in page.select(".tep-bank")] == ["capacitor bank at bus 5: 30 Mvar"]
    assert len(page.select(".tep-replaced")) == 1 and "<b>up" not in panel.picture.value
    assert "new circuits: 5; new banks: 30 Mvar" in page.text and "all load is served" in page.text
    assert not {"3-5", "shunt:5"} & set(dict(panel.outage.options))
    assert panel.view.point.circuits[panel.model.case.corridors.labels.index("3-5")] == 0
    verdict, _, checked = verdict_and_status(panel, capsys)
    assert verdict.startswith("Not N-1 secure") and "rule" not in {row["kind"] for row in checked["violations"]}

    early = Panel(Model(replace(settings, year=2030, front_opfs=0)))
    verdict, status, checked = verdict_and_status(early, capsys)
    assert (verdict, status) == ("Not feasible: the plan breaks a rule", 1)
    assert [row["kind"] for row in checked["violations"]] == ["rule"]
