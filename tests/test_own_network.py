"""The planning report, on networks small enough to work by hand and through the command."""

import io
import json
import shlex
import shutil
import time
from dataclasses import replace

import mistune
import numpy as np
import openpyxl
import pandapower as pp
import pandas as pd
import pytest
from bs4 import BeautifulSoup

import tep
from tep.cli import main
from tep.errors import warn
from tep.network.case import Buses, Case, Corridors, Generators
from tep.planner.commands.solving import solve
from tep.planner.report import Settings, documents, run, sections
from tep.planner.report.study import Study
from tep.resources import NOTEBOOKS
from tep.studies.common import Report
from tep.studies.common import report as report_module
from tep.studies.runner import notebooks, records

pytestmark = pytest.mark.slow

SECTIONS = ("summary", "problem", "plan", "before", "needs", "outages", "operation", "adequacy", "export")
FILES = ("report.html", "projects.xlsx", "expanded.json", "expanded.m")
HEADER = "from_bus,to_bus,r_pu,x_pu,b_pu,rating_mva,cost,max_new\n"


@pytest.fixture
def feeder(tmp_path, monkeypatch):
    """80 MW over one 100 MVA circuit, which has no candidates; a copy costs 150 × 0.1 = 15 M$."""
    monkeypatch.chdir(tmp_path)
    buses = Buses.of(bus=[10, 20], pd_mw=[0, 80], reference=[True, False])
    units = Generators.of(bus=[10], pmax_mw=500, qmin_mvar=-200, qmax_mvar=200, cost_c1=10)
    line = Corridors.of(from_bus=[10], to_bus=[20], r_pu=0.01, x_pu=0.1, rating_mva=100)
    tep.save_case(Case("feeder", buses, units, line), "feeder.m")
    return "feeder.m"


@pytest.fixture
def read(monkeypatch):
    """The text of a whole report, in one of the forms that it is displayed in."""

    def read(study, form="text/plain"):
        shown = []
        monkeypatch.setattr(report_module, "display", lambda forms, **_: shown.append(forms))
        monkeypatch.setattr(Report, "figure", lambda self, name, *_: shown.append({"text/plain": f"<{name}>"}))
        for name in SECTIONS:
            getattr(sections, name)(study, Report("own_network", study.settings))
        return "\n".join(forms.get(form, "") for forms in shown)

    return read


def test_a_circuit_is_built_in_the_year_that_load_passes_the_rating(feeder, read):
    study = run(Settings(feeder, years=(2030, 2032, 2034), growth_rate=0.1, discount_rate=0.1, model="dc"))
    # The loads are 80, 96.8 and 117.128 MW.
    assert study.new.tolist() == [[0], [0], [1]]
    assert study.result.investment == pytest.approx(15 / 1.1**4)
    text = read(study)
    assert "2030 | yes | 0.0\n2032 | yes | 0.0\n2034 | no | 17.1" in text
    assert "present cost of 10.25 M$" in text and "The plan is optimal" in text
    assert "10-20 | 2034 | 2034 | base case | 17.1 | 17.13 MW shed at bus 20 | rating of 10-20" in text
    assert "nothing built | 3 | 10-20" in text and "with the plan | 10 | 10-20" in text  # 80 × 1.1ⁿ passes 100, 200
    assert "150 M$ per unit of reactance" in text and "<voltage>" not in text


def test_under_n_minus_1_the_outage_is_the_reason(feeder, read):
    text = read(run(Settings(feeder, n_minus_1=True)))
    assert "10-20 | 1 | loss of 10-20 | 80.0 | 80 MW shed at bus 20 | no path to a generator" in text
    assert "Nothing needs building" in read(run(Settings(feeder, n_minus_1=True, islanding="skip")))


@pytest.mark.parametrize(("plan", "finding"), [("; 10-20x2", "could be left out"), ("10-20", "built later")])
def test_a_spare_or_early_circuit_is_pointed_out(feeder, read, plan, finding):
    best = run(Settings(feeder, years=2, growth_rate=0.5, model="dc"))
    checked = tep.check(best.planning, plan, verify=False)
    result = replace(best.result, plan=plan, _analysis=checked._analysis)
    assert f"{finding} {'of' if 'left' in finding else 'in'} any one of 10-20" in read(
        Study(best.settings, best.planning, result)
    )


def test_without_a_plan_the_report_says_what_fails_and_writes_no_network(feeder, read, tmp_path):
    (tmp_path / "none.csv").write_text(HEADER)
    text = read(run(Settings(feeder, "none.csv", years=2, growth_rate=0.5, model="dc", save_to="out")))
    assert "No feasible plan exists" in text
    assert "fails in year 2 in the base case: 20 MW shed at bus 20" in text
    assert {path.name for path in (tmp_path / "out").iterdir()} == {"report.html", "projects.xlsx"}
    assert openpyxl.load_workbook("out/projects.xlsx").sheetnames[0] == "Closest plan, not feasible"


def test_a_failing_outage_without_a_candidate_beside_it_is_pointed_out(feeder, read, tmp_path):
    (tmp_path / "none.csv").write_text(HEADER)
    text = read(run(Settings(feeder, "none.csv", n_minus_1=True, model="dc")))
    assert "the loss of 10-20, and no candidate runs beside it" in text and 'islanding = "skip"' in text


def test_a_project_keeps_its_own_name_beside_a_like_circuit(feeder, read, tmp_path):
    tep.save_case(tep.load_case(feeder).with_corridors(name="Old line"), "named.xlsx")
    (tmp_path / "new.csv").write_text(f"name,{HEADER}P7,10,20,0.01,0.1,0,100,5,1\n")
    study = run(Settings("named.xlsx", "new.csv", n_minus_1=True, model="dc"))
    assert len(study.planning.case.corridors) == 1 and "1 | P7 | 10-20 | " in read(study)


def test_a_warning_from_the_export_is_shown(feeder, read, monkeypatch):
    def save(result, path):
        warn(f"{path}: this is an equivalent net.")

    monkeypatch.setattr(sections, "save_result", save)
    monkeypatch.setattr(documents, "page", lambda study: "")
    assert "- expanded.json: this is an equivalent net." in read(run(Settings(feeder, model="dc", save_to="out")))


def test_the_report_names_the_condition_that_decides_the_plan(feeder, read, tmp_path):
    (tmp_path / "year.csv").write_text("condition,hours,load\nmild,8000,1\n=<b>frost,760,1.5\n")
    study = run(Settings(feeder, model="dc", conditions="year.csv", save_to="out"))
    text, generation = read(study), 10 * (8000 * 80 + 760 * 120)
    assert f"0.0 | 0 | 0 | 0 | {generation}" in text
    assert "=<b>frost | 760.0 | 120.0 | 10-20" in text
    assert f"10-20 | 15.00 | 760.0 | 20.0 | base case, in =<b>frost | {760 * 20}" in text
    assert tep.load_case("out/expanded.m").buses.pd_mw.sum() == 120 and 'written under the condition "=&lt;b' in text
    for page in (documents.readme(study), (tmp_path / "out/report.html").read_text(encoding="utf-8")):
        assert "&lt;b&gt;frost" in page and "<b>" not in page and "15,200" in page and f"{generation:,}" in page


def test_emergency_ratings_listed_outages_and_units(feeder, read):
    tep.save_case(tep.load_case(feeder).with_corridors(existing=2, rating_mva=70), "two.m")
    assert run(Settings("two.m", model="dc", outages=["10-20"])).result.plan == "10-20"
    text = read(run(Settings("two.m", model="dc", outages="10-20", emergency_rating=1.2)))
    assert (
        "Nothing needs building" in text and "1 listed contingency (10-20), with free redispatch and emergency" in text
    )
    assert "at worst after the loss of unit:1" in read(run(Settings("two.m", model="dc", unit_outages=True)))


def test_saved_networks_overwrite_nothing_and_run_in_pandapower_at_our_dispatch(feeder, read, tmp_path):
    mine = shutil.copy(feeder, tmp_path / "expanded.m")
    before = mine.read_bytes()
    study = run(Settings("expanded.m", years=2, growth_rate=0.5, save_to="."))
    assert "report&#95;2.html, projects&#95;2.xlsx" in read(study)
    as_json, as_matpower = "expanded_2.json", "expanded_2.m"
    assert mine.read_bytes() == before
    net = pp.from_json(as_json)
    pp.runpp(net, numba=False)
    assert net.res_load.p_mw.sum() == pytest.approx(120)
    np.testing.assert_allclose(net.res_bus.vm_pu, study.points[1].vm_pu, atol=1e-6)
    assert tep.load_case(as_matpower).corridors.existing.tolist() == [2]


@pytest.mark.parametrize(
    ("rules", "plan", "total", "words"),
    [
        ({"hours": 1000}, "", 1000 * (100 * 10 + 50 * 90) / 1e6, "Nothing needs building"),
        ({}, "1-2", 15 + 8760 * 150 * 10 / 1e6, "without it the total is 20.04 M$ higher"),
        ({"hours": 1000, "shed_price": 50}, "", 1000 * (100 * 10 + 50 * 50) / 1e6, "by shedding up to 50.0 MW"),
    ],
)
def test_under_total_a_circuit_is_built_if_it_pays_for_itself(tmp_path, read, rules, plan, total, words):
    """150 MW of load, with power at 10 behind a 100 MW circuit and at 90 beside it."""
    units = Generators.of(bus=[1, 2], pmax_mw=200, cost_c1=[10, 90])
    line = Corridors.of(from_bus=[1], to_bus=[2], x_pu=0.1, rating_mva=100, cost=15, max_new=1)
    case = Case("dear", Buses.of(bus=[1, 2], pd_mw=[0, 150], reference=[True, False]), units, line, cost_unit="M$")
    tep.save_case(case, tmp_path / "dear.m")
    study = run(Settings(tmp_path / "dear.m", model="dc", objective="total", **rules))
    assert (study.result.plan, study.result.total) == (plan, pytest.approx(total))
    text = read(study)
    assert words in text and ("serves all load" in text) == ("shed_price" not in rules)


def test_a_bus_without_load_is_joined_only_under_connected(feeder, read):
    case = tep.load_case(feeder)
    spur = Corridors.of(from_bus=[20], to_bus=[30], x_pu=0.1, existing=0, max_new=1, cost=4)
    tep.save_case(
        replace(case, buses=case.buses.joined(Buses.of(bus=[30])), corridors=case.corridors.joined(spur)), "a.m"
    )
    assert run(Settings("a.m", model="dc")).result.plan == ""
    assert "20-30 | base case | 0.0 | no connection to bus 30" in read(run(Settings("a.m", model="dc", connected=True)))


def write_candidates(*rows):
    """Circuits beside the feeder, each with its own reactance and further columns."""
    line = {"from_bus": 10, "to_bus": 20, "r_pu": 0, "b_pu": 0, "rating_mva": 100, "cost (M$)": 5, "max_new": 1}
    lines = [line | {"x_pu": 0.11 + 0.01 * place} | row for place, row in enumerate(rows)]
    pd.DataFrame(lines).to_csv("new.csv", index=False)


@pytest.mark.parametrize("conditions", [None, "year.csv"])
def test_what_only_a_rule_asks_for_is_not_called_needless(feeder, read, tmp_path, conditions):
    (tmp_path / "year.csv").write_text("condition,load\nall,1\n")
    write_candidates({"name": "A", "latest": 2030})
    study = run(Settings(feeder, "new.csv", years=(2030, 2035), model="dc", conditions=conditions))
    text = read(study)
    assert "No state fails without 10-20 (A), but the rule that 10-20 (A) is built by 2030 would be broken" in text
    assert "could be left out" not in text and "No criterion needs" not in text
    assert "Nothing fails in the existing network. But building nothing breaks the rule" in text
    assert "due by 2030" in text and main(shlex.split(study.command)[1:]) == 0


def test_a_limit_on_spending_is_the_reason_for_building_early(feeder, read):
    write_candidates({"name": "A"})
    study = run(Settings(feeder, "new.csv", years=2, growth_rate=0.5, model="dc", max_spend=(5, 4)))
    text = read(study)
    assert "before year 2, but a delay breaks the rule that stage 2 spends at most 4" in text
    assert "at most 5 M$ in year 1 and 4 M$ in year 2" in text and "--max-spend 5,4" in study.command


def test_a_closest_plan_may_break_a_rule_and_fail_in_no_state(feeder, read):
    write_candidates({"name": "A", "project": "P"}, {"name": "B", "project": "P"})
    best = run(Settings(feeder, "new.csv", model="dc"))
    checked = tep.check(best.planning, "10-20", verify=False)
    result = replace(best.result, plan="10-20", feasible=False, _analysis=checked._analysis)
    text = read(Study(best.settings, best.planning, result))
    assert "breaks the rule that the rows of project P are built together. None of its states fails." in text


def test_a_plan_without_a_secure_dispatch_is_not_called_impossible(read):
    settings = Settings(n_minus_1=True, redispatch=0)
    planning, plan = settings.planning(), "2-6x3 3-5x2 4-6x2"
    solved = solve(planning.without_contingencies(), budget=25, verify=False)
    checked = tep.check(planning, plan, verify=False)
    result = replace(solved, plan=plan, feasible=False, _analysis=checked._analysis)
    text = read(Study(settings, planning, result))
    assert "no secure dispatch was found. This is no proof" in text and "a higher redispatch" in text
    assert "no secure dispatch was found, so it is shown at the one that came closest" in text
    assert "The secure dispatch." not in text


def test_the_report_says_what_ended_the_run(read):
    study = run(Settings("garver6", budget=25, time_limit=5))
    assert study.result.opfs <= 25
    assert f"spent its budget, after {study.result.opfs} optimal power flows" in documents.page(study)


HOSTILE = [
    '</td><script>alert(1)</script><img src=x onerror="alert(1)">',
    r"=HYPERLINK(1) $\bad{$ *a* `b` | [c](d) ![e](f) https://example.org www.example.org",
    "+1 _g_ &amp; \x07\u202e",
]


@pytest.fixture(scope="module")
def hostile():
    """Three years of a 110 kV feeder whose every name, note and unit is an attack."""
    buses = Buses.of(bus=[10, 20], pd_mw=[0, 80], reference=[True, False], base_kv=110, name=HOSTILE[:2])
    units = Generators.of(bus=[10], pmax_mw=500, qmin_mvar=-200, qmax_mvar=200, cost_c1=10)
    line = Corridors.of(
        from_bus=[10], to_bus=[20], x_pu=0.1, rating_mva=100, cost=2.5e6, max_new=2, name=HOSTILE[1], length_km=31
    )
    case = Case(HOSTILE[0], buses, units, line, cost_unit="<b>$=$", notes=tuple(HOSTILE))
    settings = Settings(years=(2030, 2032, 2034), growth_rate=0.1, n_minus_1=True)
    planning = replace(settings.planning(), case=case)
    return Study(settings, planning, solve(planning, verify=False))


@pytest.mark.filterwarnings("error")
def test_the_page_fetches_nothing_and_shows_names_as_text(hostile):
    page = BeautifulSoup(documents.page(hostile).encode(), "html.parser")
    assert not page.select("script, a, b, link, [onerror]") and "url(" not in page.style.text
    assert [image["src"][:15] for image in page.select("[src]")] == ["data:image/png;"] * 3
    assert page.h1.text == page.title.text == f"Expansion plan for {HOSTILE[0]}"
    assert [item.text for item in page.select("li")][:3] == [*HOSTILE[:2], "+1 _g_ &amp; \ufffd\ufffd"]
    assert {HOSTILE[1], "2,500,000", "2034"} <= {cell.text for cell in page.table.select("td")}


def test_markdown_shows_names_as_text(hostile, read):
    render = mistune.create_markdown(escape=False, plugins=["table", "url", "math", "strikethrough"])
    readme = BeautifulSoup(render(documents.readme(hostile)), "html.parser")
    assert {link["href"] for link in readme.select("a")} == {*FILES, "own_network.ipynb"}
    assert [image["src"] for image in readme.select("img")] == ["figures/network.png"]
    assert HOSTILE[1] in [cell.text for cell in readme.table.select("td")]
    notebook = BeautifulSoup(render(read(hostile, "text/markdown")) + read(hostile, "text/html"), "html.parser")
    assert not notebook.select("a, img")
    for page in (readme, notebook):
        assert not page.select("script, b, code, li em, li li, .math") and HOSTILE[0] in page.text


def test_the_workbook_has_numbers_in_the_planners_units_and_no_formula(hostile):
    book = openpyxl.load_workbook(io.BytesIO(documents.workbook(hostile)))
    assert {cell.data_type for sheet in book for row in sheet for cell in row} == {"s", "n"}
    header, *rows = book["Projects"].values
    first, second = (dict(zip(header, row, strict=True)) for row in rows)
    assert (first["year"], second["year"], first["project"], first["from"]) == (2030, 2034, HOSTILE[1], HOSTILE[0])
    assert (first["kind"], first["length (km)"], first["X of each (Ω)"]) == ("110 kV line", 31, 12.1)
    assert first["rating of each (A)"] == pytest.approx(524.86, abs=0.01)
    assert second["present value (<b>$=$)"] == pytest.approx(2.5e6 / 1.05**4)
    assert ("note", HOSTILE[1]) in book["Summary"].values


def test_the_workbook_has_the_same_bytes_at_another_time(hostile, monkeypatch):
    first = documents.workbook(hostile)
    monkeypatch.setattr(time, "time", lambda: 2e9)
    assert documents.workbook(hostile) == first
    assert openpyxl.load_workbook(io.BytesIO(first)).properties.modified.year == 1980


def test_the_columns_and_the_encoding_of_a_table_are_parameters(feeder, tmp_path):
    (tmp_path / "year.csv").write_text("condition,hours,Нагрузка\nзима,8760,120\n", encoding="cp1251")
    settings = Settings(feeder, model="dc", conditions="year.csv", columns={"Нагрузка": "load (MW)"}, encoding="cp1251")
    study = run(settings)
    assert study.result.plan == "10-20" and study.result.projects.condition.tolist() == ["зима"]
    assert main(shlex.split(study.command)[1:]) == 0


def test_a_table_that_does_not_fit_the_years_is_refused_in_their_terms(feeder, tmp_path):
    (tmp_path / "stages.csv").write_text("condition,stage,load\na,1,1\nb,2,1.1\n")
    with pytest.raises(tep.InputError, match="row 2: its stage is 2, but years gives 1"):
        Settings(feeder, conditions="stages.csv").planning()
    (tmp_path / "years.csv").write_text("condition,stage,load\na,2030,1\nb,2040,1.1\n")
    with pytest.raises(tep.InputError, match=r"years: the conditions are for the years \[2030, 2040\]"):
        Settings(feeder, conditions="years.csv", years=(2030, 2035)).planning()
    assert Settings(feeder, conditions="years.csv", years=(2030, 2040)).planning().stages == 2


def test_the_examples_costs_have_their_unit():
    assert Settings("ieee30", "data/examples/ieee30_candidates.csv").planning().case.cost_unit == "M$"


def test_without_a_plan_the_command_writes_the_report_and_exits_with_1(feeder, tmp_path):
    (tmp_path / "none.csv").write_text(HEADER)
    parameters = {"case": feeder, "candidates": "none.csv", "n_minus_1": "true", "model": "dc"}
    assert main(["reproduce", "own_network", *(word for pair in parameters.items() for word in ("-p", *pair))]) == 1
    assert "No feasible plan exists" in (tmp_path / "results-custom/own_network/report.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"years": 0}, "years: expected from 1 to 50"),
        ({"years": "2035,2030"}, "years: expected rising"),
        ({"growth_rate": 3}, "growth_rate: expected at most"),
        ({"method": "milp"}, "method: milp is exact for investment in the DC model only"),
        ({"hours": 100}, "hours: .* only under the objective total"),
        ({"hours": (1, 2), "objective": "total"}, "hours: expected one number"),
        ({"max_spend": (1, 2, 3), "years": 2}, "max_spend: expected one number, or one for each of 2 years"),
        ({"redispatch": 10}, "redispatch: expected at most 1"),
        ({"shed_price": 100}, "shed_price: .* only under the objective total"),
        ({"case": "absent.m"}, "'absent.m' is neither a file"),
        ({"save_to": "feeder.m/out"}, "save_to: .*feeder.m is not a folder"),
        ({"years": 6, "growth_rate": 0.5, "scale_generation": False, "model": "dc"}, "at most 500 MW"),
    ],
)
def test_bad_input_is_named(feeder, given, message):
    with pytest.raises(tep.InputError, match=message):
        run(Settings(**{"case": feeder, **given}))


def test_the_profile_changes_nothing():
    assert Settings.of("quick") == Settings.of("full")
    assert Settings.of("quick", years="12").stage_years == tuple(range(1, 13))
    assert Settings(years=2030).stage_years == (2030,)


def test_paths_are_found_from_the_notebooks_folder_and_examples_from_anywhere(tmp_path, monkeypatch):
    monkeypatch.chdir(NOTEBOOKS)
    assert len(Settings("data/cases/ieee30").planning().case.buses) == 30
    monkeypatch.chdir(tmp_path)
    with pytest.raises(tep.InputError, match="neither a file"):
        Settings("data/cases/ieee30").planning()
    assert Settings("ieee30", "data/examples/ieee30_candidates.csv").planning().case.corridors.max_new.sum() == 13


def test_the_command_writes_a_report_and_will_not_replace_its_own_input(feeder, tmp_path, capfd):
    command = ["reproduce", "own_network", "-p", "n_minus_1", "true", "-p", "case"]
    assert main([*command, feeder]) == 0
    folder = tmp_path / "results-custom" / "own_network"
    assert json.loads((folder / "plans.json").read_text())["plans"][0]["plan"] == "10-20"
    assert {path.stem for path in (folder / "figures").iterdir()} == {"network", "loading", "voltage"}
    assert len(pp.from_json(folder / "expanded.json").line) == 2
    assert list(records.outdated(folder)) == []
    readme = (folder / "README.md").read_text(encoding="utf-8")
    assert "Build 1 circuit" in readme and all(f"]({name})" in readme and (folder / name).exists() for name in FILES)

    before = (folder / "expanded.m").read_bytes()
    capfd.readouterr()
    assert main([*command, "results-custom/own_network/expanded.m"]) == 2
    printed = capfd.readouterr().err
    assert "the folder that this run replaces" in printed and "Traceback" not in printed
    assert (folder / "expanded.m").read_bytes() == before


def test_the_index_links_every_notebook():
    index = "\n".join(cell.source for cell in notebooks.read(NOTEBOOKS / "index.ipynb").cells)
    assert all(f"]({path.name})" in index for path in NOTEBOOKS.glob("*.ipynb") if path.stem != "index")
