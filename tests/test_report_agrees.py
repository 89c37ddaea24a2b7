"""The planning report against `tep check`: its tables are read from the page, and its command is run."""

import json
import shlex
import subprocess
from dataclasses import replace

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from bs4 import BeautifulSoup

import tep
from tep.cli import main
from tep.engine.evaluation import analysis, year
from tep.network.case import Buses, Case, Corridors, Generators
from tep.planner.commands.flags import check_command
from tep.planner.commands.printing import lines
from tep.planner.report import Settings, documents, run, sections, write_html
from tep.studies.common import Report

pytestmark = pytest.mark.filterwarnings("ignore::tep.InputWarning")
YEARS = (2030, 2035)
FILE = "my grid's $HOME.xlsx"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(write_html, "png", lambda *_: b"")  # no test here looks at a picture


def ring(seed):
    """Five buses, with cheap power at the first and too little beside the loads."""
    random = np.random.default_rng(seed)
    load = np.r_[0, random.uniform(30, 70, 4)].round()
    buses = Buses.of(bus=range(1, 6), pd_mw=load, qd_mvar=0.2 * load, reference=[True, *[False] * 4])
    generators = Generators.of(bus=[1, 3], pmax_mw=[600, 40], qmin_mvar=-150, qmax_mvar=150, cost_c1=[10, 40])
    corridors = Corridors.of(
        from_bus=[1, 2, 3, 4, 1],
        to_bus=[2, 3, 4, 5, 5],
        r_pu=0.005,
        x_pu=random.uniform(0.04, 0.1, 5).round(3),
        rating_mva=random.uniform(70, 100, 5).round(),
        cost=random.uniform(5, 20, 5).round(),
        max_new=3,
    )
    return Case("ring", buses, generators, corridors, cost_unit="MEUR")


def write_projects(seed):
    """The ring with more reactive load than its generators can give, and with banks and a replacement on offer."""
    case = ring(seed)
    lines = case.corridors
    case = case.with_buses(qd_mvar=0.6 * case.buses.pd_mw).with_generators(qmax_mvar=[90, 10])
    tep.save_case(case, FILE)
    columns = ("from_bus", "to_bus", "r_pu", "x_pu", "b_pu", "rating_mva", "cost", "max_new")
    rows = pd.DataFrame({name: getattr(lines, name) for name in columns}).to_dict("records")
    rows.append(rows[0] | {"rating_mva": 300, "cost": 2, "max_new": 1, "replaces": "1-2", "name": "Uprate"})
    rows.append({"bus": 4, "mvar": 40, "cost": 0.5, "max_new": 4})
    for row in rows[-2:]:  # the bank cannot be done without, and so the replacement is built too
        row["project"] = "P"
    pd.DataFrame(rows).rename(columns={"cost": "cost (MEUR)"}).to_csv("projects.csv", index=False)


def write_hours(seed, count):
    loads = np.random.default_rng(seed).uniform(0.4, 1.1, count).round(3)
    pd.DataFrame({"condition": [f"h{row}" for row in range(count)], "load": loads}).to_csv("hours.csv", index=False)


def read(study):
    """The page, and its tables as lists of rows."""
    page = BeautifulSoup(documents.page(study), "html.parser")
    tables = {}
    for table in page.select("table"):
        titles, *rows = ([cell.text for cell in row.select("th, td")] for row in table.select("tr"))
        tables[table["id"]] = [dict(zip(titles, row, strict=True)) for row in rows]
    return page, tables


def shown(number):
    """A cell that has one decimal."""
    return pytest.approx(number, abs=0.051)


def number(cell):
    return float(cell.replace(",", ""))


def stage_of(row):
    return YEARS.index(int(row["year"])) + 1


def outage_of(state):
    return "" if state == "base case" else label_of(state.removeprefix("loss of "))


def label_of(circuit):
    return circuit.partition(" (")[0]


def less(plan, stage, corridor, whole):
    stages = [part.split() for part in plan.split(";")]
    (item,) = (item for item in stages[stage] if item.partition("x")[0] == corridor)
    stages[stage].remove(item)
    if not whole:
        stages[stage] += [corridor] * (int(item.partition("x")[2] or 1) - 1)
    return ";".join(map(" ".join, stages))


@pytest.mark.parametrize(
    ("seed", "model", "hours", "more"),
    [
        (1, "dc", 0, {}),
        (1, "dc", 0, {"redispatch": 0}),
        pytest.param(2, "ac", 0, {"redispatch": 0, "balancing": "reference"}, marks=pytest.mark.slow),
        pytest.param(2, "ac", 0, {"candidates": "projects.csv", "max_spend": 200}, marks=pytest.mark.slow),
        pytest.param(2, "ac", 0, {}, marks=pytest.mark.slow),
        pytest.param(3, "dc", 5, {}, marks=pytest.mark.slow),
        pytest.param(4, "ac", 4, {}, marks=pytest.mark.slow),
        pytest.param(5, "dc", 12, {}, marks=pytest.mark.slow),  # so many states that only a sample is examined
    ],
)
def test_every_table_agrees_with_check(seed, model, hours, more, capsys, monkeypatch):
    monkeypatch.setattr(analysis, "_MOST_EXAMINED", 100)
    tep.save_case(ring(seed), FILE)
    rules = {"model": model, "n_minus_1": True, "conditions": "hours.csv" if hours else None} | more
    if "candidates" in more:
        write_projects(seed)
    if hours:
        write_hours(seed, hours)
    study = run(Settings(FILE, years=YEARS, growth_rate=0.04, budget=3000, time_limit=1, **rules))
    page, tables = read(study)
    plan = study.result.plan

    def check(plan):
        return tep.check(FILE, plan, growth=(1, 1.04**5), discount=(1, 1.05**-5), verify=False, **rules)

    # The command that the report prints, and the states with the plan.
    words = shlex.split(page.pre.text)
    assert words[:3] == ["tep", "check", FILE] and main([*words[1:], "--json"]) == 0
    printed = json.loads(capsys.readouterr().out)
    assert printed["investment"] == study.result.investment == pytest.approx(check(plan).investment)
    assert f"{printed['investment']:.2f}".removesuffix(".00") + " MEUR" in page.strong.text
    states = {(row["stage"], row["outage"], row.get("condition")): row for row in printed["outages"]}
    loadings = [row["loading_percent"] for row in printed["outages"]]
    assert number(tables["outages"][0]["highest loading (%)"]) == pytest.approx(max(loadings), abs=0.51)
    for row in tables["outages"]:
        state = states[stage_of(row), outage_of(row["state"]), row.get("condition")]
        assert number(row["highest loading (%)"]) == pytest.approx(state["loading_percent"], abs=0.51)
        assert label_of(row["on"]) == state["loading_on"]
    result = page.select_one(".result").text
    overloaded = sum(round(loading, 1) > 100 for loading in loadings)
    assert (f"(up to {max(loadings):.1f} % of its rating) in {overloaded:,}" in result) == bool(overloaded)
    if "redispatch" in more:
        assert not overloaded and "Redispatch after a contingency: none" in result
        outputs = [number(row["P (MW)"]) for row in tables["dispatch"]]
        assert outputs == shown([row["p_mw"] for row in printed["dispatch"]])
        assert study.points[1].p_mw == shown(outputs[2:])
    if "candidates" in more:
        steps = sum(int(item.partition("x")[2] or 1) for item in plan.replace(";", " ").split() if "shunt" in item)
        assert sum(number(row["bank (Mvar)"] or "0") for row in tables["plan"]) == 40 * steps > 0
        assert f"{40 * steps} Mvar of capacitors" in result and "This replaces 1 existing circuit." in result
        (uprate,) = (row for row in tables["plan"] if row["replaces"])
        last = {row["outage"] for row in printed["outages"] if row["stage"] == 2}
        assert uprate["project"] == "Uprate" and uprate["corridor"] in last and "--max-spend" in words

    # With nothing built.
    unbuilt = check("")
    assert [stage_of(row) for row in tables["failures_by_year"]] == [1, 2]
    for row in tables["failures_by_year"]:
        conditions = unbuilt.conditions[unbuilt.conditions.stage == stage_of(row)]
        assert number(row["shed at worst (MW)"]) == shown(conditions.shed_mw.max())
        if hours:
            assert number(row["hours that fail"]) == shown(conditions.hours[~conditions.feasible].sum())
    assert f"sheds {tables['failures_by_year'][0]['shed at worst (MW)']} MW at worst in that year" in page.text
    failures = tables["violations_before"]
    assert len({(row["year"], row["state"]) for row in failures}) == len(failures) > 2
    for row in failures:
        stage, outage = stage_of(row), outage_of(row["state"])
        alone = rules | {"n_minus_1": False, "outages": outage or None, "growth": 1.04 ** (5 * (stage - 1))}
        found = tep.check(FILE, verify=False, **alone)
        shed = found.outages[found.outages.outage == outage].shed_mw
        assert number(row["shed (MW)"]) == shown(shed.max()) and "MW shed at bus" in row["what fails"]
        if hours:
            assert number(row["hours that fail"]) == shown(8760 / hours * (shed > 0).sum())

    # Without each part of the plan.
    needs = tables["project_worth" if hours else "needs"]
    assert len(needs) > 2
    for row in needs:
        corridor = label_of(next(iter(row.values())))
        found = check(less(plan, YEARS.index(int(row["built in year"])), corridor, whole=bool(hours)))
        conditions = found.conditions[found.conditions.stage == stage_of(row)]
        worst = conditions.loc[conditions.shed_mw.idxmax()]
        assert number(row["shed at worst (MW)" if hours else "shed (MW)"]) == shown(worst.shed_mw)
        is_insecure = "insecure" in set(found.violations.kind[found.violations.stage == stage_of(row)])
        assert ("no secure dispatch was found" in row.get("what fails", "")) == is_insecure
        if not worst.feasible:
            assert outage_of(row["worst state"].removesuffix(f", in {worst.condition}")) == worst.outage
        if hours:
            assert number(row["hours that fail"]) == shown(found.yearly.failing_hours[stage_of(row) - 1])
    if hours:  # without wind or sun, the highest load alone decides
        table = pd.read_csv("hours.csv")
        assert {row["condition"] for row in tables["binding_conditions"]} == {table.condition[table.load.idxmax()]}
        costs = [number(row["generation cost (EUR)"]) for row in tables["yearly"]]
        assert costs == pytest.approx([row["operating_cost"] for row in printed["yearly"]], abs=0.51)


def test_the_hour_that_decides_need_not_be_the_peak():
    """Load is highest by day, when it is at the generator's own bus. The line is needed at night."""
    buses = Buses.of(bus=[1, 2], pd_mw=[100, 50], reference=[True, False])
    line = Corridors.of(from_bus=[1], to_bus=[2], x_pu=0.1, rating_mva=100, cost=5, max_new=1)
    tep.save_case(Case("pair", buses, Generators.of(bus=[1], pmax_mw=900), line), "pair.m")
    pd.DataFrame({"condition": ["day", "night"], "pd_mw:1": [500, 10], "pd_mw:2": [50, 130]}).to_csv(
        "hours.csv", index=False
    )
    study = run(Settings("pair.m", model="dc", conditions="hours.csv", save_to="."))
    page, tables = read(study)
    assert [row["condition"] for row in tables["binding_conditions"]] == ["night"]
    assert 'under the condition "night" (which decides the plan)' in page.text
    assert "at a cost of 5 (no unit given)" in page.text
    sections.export(study, Report("own_network", study.settings))
    assert tep.load_case("expanded.m").buses.pd_mw.tolist() == [10, 130]


@pytest.mark.parametrize("most_states", [10**6, 0])
def test_hours_are_counted_or_called_a_least_value(monkeypatch, most_states):
    monkeypatch.setattr(analysis, "_MOST_EXAMINED", 0)
    monkeypatch.setattr(year, "_IN_FULL", 0)
    monkeypatch.setattr(year, "_TO_COUNT_HOURS", most_states)
    write_hours(1, 30)
    rules = {"model": "dc", "n_minus_1": True, "conditions": "hours.csv", "verify": False}
    plan = tep.solve(ring(1), **rules).plan
    result = tep.check(ring(1), plan, **rules)
    for row in result.projects.itertuples():
        counted = tep.check(ring(1), less(plan, 0, row.corridor, whole=True), **rules).yearly.failing_hours[0]
        assert row.failing_hours == pytest.approx(counted) and counted > 0
    assert result.projects.hours_exact.all() == bool(most_states)
    assert ("hours that fail, at least" in "\n".join(lines(result))) != bool(most_states)


def test_a_voltage_collapse_comes_first_and_stands_beside_the_verdict():
    """One long line cannot carry the load, so the expensive generator beside the load must start."""
    buses = Buses.of(bus=[1, 2, 3], pd_mw=[0, 250, 90], reference=[True, False, False])
    reactive = {"qmin_mvar": [-900, 0, -50], "qmax_mvar": [900, 0, 50]}
    generators = Generators.of(bus=[1, 2, 3], pmax_mw=[900, 250, 90], cost_c1=[10, 90, 90], **reactive)
    corridors = Corridors.of(from_bus=[1, 1], to_bus=[2, 3], x_pu=[0.25, 0.05], rating_mva=[900, 50], existing=2)
    tep.save_case(Case("weak", buses, generators, corridors), "weak.m")
    page, tables = read(run(Settings("weak.m", n_minus_1=True)))
    first, second = tables["outages"][:2]
    assert (first["state"], first["before redispatch"]) == ("loss of 1-2", "voltage collapse")
    assert first["lowest voltage (pu)"] == "" and second["before redispatch"] == "overload"
    reliance = "the voltage collapses in 1 of 3 states; a circuit is overloaded (up to 18"
    assert reliance in page.select_one(".result").text
    printed = lines(tep.check("weak.m", n_minus_1=True))
    assert printed[2].startswith("feasible        yes") and reliance in printed[3]
    assert printed[-3].startswith("1-2") and "voltage collapse" in printed[-3]


def test_only_what_stands_is_named_and_existing_circuits_are_told_from_new_ones():
    buses = Buses.of(bus=[1, 2, 3], pd_mw=[0, 40, 40], reference=[True, False, False])
    old = Corridors.of(from_bus=[1, 1], to_bus=[2, 3], x_pu=0.1, rating_mva=100, existing=[2, 1], name=["T2", "L3"])
    case = Case("star", buses, Generators.of(bus=[1], pmax_mw=500), old)
    tep.save_case(replace(case, cost_unit="M$"), "star.xlsx")
    candidates = {"name": ["P15", "P7"], "from_bus": 1, "to_bus": [2, 3], "x_pu": [0.1, 0.2], "rating_mva": 100}
    pd.DataFrame(candidates | {"r_pu": 0, "b_pu": 0, "cost": 5, "max_new": 1}).to_csv("new.csv", index=False)
    page, tables = read(run(Settings("star.xlsx", "new.csv", model="dc", n_minus_1=True)))
    names = {"loss of 1-2 (T2)", "loss of 1-3/2 (existing,\xa0L3)", "loss of 1-3 (new,\xa0P7)", "base case"}
    assert {row["state"] for row in tables["outages"]} == names and "P15" not in page.text
    for plan, is_named in (("1-3", False), ("1-2 1-3", True)):
        result = tep.check("star.xlsx", plan, candidates="new.csv", model="dc", n_minus_1=True)
        assert ("P15" in "\n".join(lines(result))) == ("T2; P15" in set(result.outages.outage_name)) == is_named


def test_a_project_that_is_left_out_is_not_named_in_the_state_that_then_fails():
    buses = Buses.of(bus=[1, 2], pd_mw=[0, 40], reference=[True, False])
    old = Corridors.of(from_bus=[1], to_bus=[2], x_pu=0.1, rating_mva=100, name="L1")
    tep.save_case(Case("pair", buses, Generators.of(bus=[1], pmax_mw=500), old), "pair.xlsx")
    twin = {"name": "P5", "from_bus": 1, "to_bus": 2, "r_pu": 0, "x_pu": 0.1, "b_pu": 0, "rating_mva": 100, "cost": 5}
    pd.DataFrame([twin | {"max_new": 1}]).to_csv("new.csv", index=False)
    write_hours(1, 1)
    _, tables = read(run(Settings("pair.xlsx", "new.csv", model="dc", n_minus_1=True, conditions="hours.csv")))
    assert [row["worst state"] for row in tables["project_worth"]] == ["loss of 1-2 (L1), in h0"]


def write_pair():
    """150 MW of load, with power at 10 behind two circuits of 100 MW and at 90 beside it."""
    buses = Buses.of(bus=[1, 2], pd_mw=[0, 150], reference=[True, False])
    units = Generators.of(bus=[1, 2], pmax_mw=200, qmin_mvar=-100, qmax_mvar=100, cost_c1=[10, 90])
    line = Corridors.of(from_bus=[1], to_bus=[2], x_pu=0.1, rating_mva=100, existing=2, cost=90, max_new=1)
    tep.save_case(Case("pair", buses, units, line, cost_unit="M$"), "pair.m")


def test_without_redispatch_the_costs_are_those_of_the_secure_dispatch():
    write_pair()
    rules = {"model": "dc", "n_minus_1": True, "redispatch": 0}
    page, tables = read(run(Settings("pair.m", objective="total", hours=1000, **rules)))
    hourly = 100 * 10 + 50 * 90  # the cheapest dispatch costs 150 × 10
    assert [number(row["generation (M$)"]) for row in tables["costs"]] == [1000 * hourly / 1e6]
    assert f"costs {hourly:,} $ an hour" in page.text
    write_hours(1, 2)
    _, tables = read(run(Settings("pair.m", conditions="hours.csv", **rules)))
    assert list(tables["yearly"][0]) == ["hours that fail"]


def test_the_exported_network_survives_a_contingency_in_a_plain_power_flow():
    write_pair()
    study = run(Settings("pair.m", n_minus_1=True, redispatch=0, save_to="."))
    sections.export(study, Report("own_network", study.settings))
    net = pp.from_json("expanded.json")
    net.line.loc[0, "in_service"] = False
    pp.runpp(net, numba=False, distributed_slack=True, enforce_q_lims=True)
    assert net.res_line.p_from_mw.max() == pytest.approx(100, abs=1)


def test_a_shell_hands_the_command_its_words_unchanged():
    rules = {"outages": "-a; `b` $(c) 'd'", "scale_generation": False, "growth": (1.0, 1 / 3), "model": "ac"}
    command = check_command("-my case.m", "1-2x2; ; ", rules)
    script = f'tep() {{ printf "%s\\n" "$@"; }}; {command}'
    words = subprocess.run(["sh", "-c", script], capture_output=True, text=True, check=True).stdout.splitlines()
    growth = ["--growth", f"1,{1 / 3!r}", "--no-scale-generation"]
    assert words == ["check", "./-my case.m", "--plan", "1-2x2", *growth, f"--outages={rules['outages']}"]
