"""Planning over conditions and further outages, against a plain loop over single cases and against enumeration."""

import itertools
import json
import signal

import numpy as np
import pandas as pd
import pytest

import tep
from tep.cli import main
from tep.engine.evaluation import analysis, examination, survey
from tep.engine.evaluation.active_set import ActiveSet
from tep.engine.physics.solver.opf import Solver
from tep.network.case import Buses, Case, Corridors, Generators
from tep.planner import arguments
from tep.planner.commands.methods import SEARCHES

pytestmark = pytest.mark.filterwarnings("ignore::tep.InputWarning")


def valley():
    """A town at bus 3 and a village at bus 4, a wind farm at bus 2, and thermal units at buses 1 and 3."""
    units = Generators.of(
        bus=[1, 2, 3],
        name=["coal", "wind", "gas"],
        pmin_mw=[10, 0, 0],
        pmax_mw=[400, 150, 40],
        qmin_mvar=[-150, -60, -40],
        qmax_mvar=[150, 60, 40],
        cost_curve=["10:200 100:2200 400:11200", None, None],
        cost_c1=[0, 0, 70],
        co2_t_per_mwh=[1, 0, 0.5],
    )
    lines = Corridors.of(
        from_bus=[1, 2, 3, 1, 1],
        to_bus=[3, 3, 4, 2, 4],
        r_pu=0.01,
        x_pu=[0.1, 0.08, 0.12, 0.15, 0.2],
        rating_mva=[70, 80, 50, 40, 50],
        rating_b_mva=[90, np.nan, 60, 40, 65],
        cost=[11, 8, 5, 7, 13],
        existing=[1, 1, 1, 1, 0],
        max_new=[2, 1, 1, 0, 1],
    )
    buses = Buses.of(bus=[1, 2, 3, 4], pd_mw=[0, 0, 120, 30], qd_mvar=[0, 0, 30, 6])
    return Case("valley", buses, units, lines, cost_unit="M$")


CASE = valley()


def weather(count, seed):
    draw = np.random.default_rng(seed).random
    columns = {"load": 0.4 + 0.8 * draw(count), "pd_mw:4": 45 * draw(count), "pmax_mw:wind": 200 * draw(count) - 50}
    return pd.DataFrame(columns).clip(lower=0).assign(hours=8760 / count)


def single(row, growth=1.0, case=CASE):
    """One condition as a case of its own, written out without the package's conditions."""
    load = np.array([0, 0, 120, row["pd_mw:4"]]) * row["load"] * growth
    grown, wind = case.scaled(1, growth).generators, np.array([False, True, False])
    limits = {
        name: np.where(wind, getattr(case.generators, name), getattr(grown, name))
        for name in ("qmin_mvar", "qmax_mvar")
    }
    case = case.with_generators(
        pmin_mw=grown.pmin_mw, pmax_mw=np.where(wind, row["pmax_mw:wind"], grown.pmax_mw), **limits
    )
    return case.with_buses(pd_mw=load, qd_mvar=load * [0, 0, 0.25, 0.2])


@pytest.mark.parametrize("closely", [1000, 0], ids=["closely", "by a survey"])
@pytest.mark.parametrize(("plan", "rules"), [("", {}), ("1-3 3-4", {"n_minus_1": True}), ("", {"model": "dc"})])
def test_verdicts_are_those_of_a_loop_over_single_cases(plan, rules, closely, monkeypatch):
    monkeypatch.setattr(analysis, "_MOST_EXAMINED", closely)
    table, growth = weather(12, seed=len(plan)), (1, 1.3)
    result = tep.check(CASE, plan, conditions=table, growth=growth, verify=False, **rules)
    loop = [tep.check(single(row, g), plan, verify=False, **rules) for g in growth for _, row in table.iterrows()]
    assert result.conditions.feasible.tolist() == [one.feasible for one in loop]
    assert result.conditions.shed_mw.tolist() == pytest.approx([one.shed_mw for one in loop], abs=0.02)
    assert 0 < result.conditions.feasible.sum() < 24 and not result.feasible
    failing = result.conditions.query("not feasible")
    assert set(zip(result.violations.stage, result.violations.condition, strict=True)) == set(
        zip(failing.stage, failing.condition, strict=True)
    )
    assert result.yearly.failing_hours.sum() == pytest.approx(730 * len(failing))


def test_a_years_figures_are_the_sums_of_single_dispatches():
    table = weather(10, seed=5).assign(hours=np.arange(10) * 100.0)
    result = tep.check(CASE, "1-3x2 3-4", conditions=table, objective="total", hours=2 * 8760)
    cases = [single(row) for _, row in table.iterrows()]
    hourly = []
    for case in cases:
        dispatch = tep.opf(case, "1-3x2 3-4")
        p = dispatch.generators.p_mw
        losses = dispatch.branches.eval("circuits * (p_from_mw + p_to_mw)").sum()
        hourly.append([case.generators.pmax_mw[1] - p[1], losses, dispatch.cost_per_hour, p @ [1, 0, 0.5]])
    expected = table.hours.to_numpy() @ hourly
    found = result.yearly[["curtailed_mwh", "losses_mwh", "operating_cost", "co2_t"]].iloc[0]
    assert result.verified and found.tolist() == pytest.approx(expected, rel=2e-3) and expected.min() > 0
    assert result.total == pytest.approx(27 + 2 * expected[2] / 1e6, rel=1e-5)
    without = tep.check(CASE, "3-4", conditions=table, verify=False).yearly.iloc[0]
    project = result.projects.set_index("corridor").loc["1-3"]
    assert project.needed and project.failing_hours == without.failing_hours > 0
    assert project.more_unserved_mwh == without.unserved_mwh > 0


def test_one_condition_at_the_cases_own_load_changes_nothing():
    rules = {"n_minus_1": True, "growth": (1, 1.2), "objective": "total", "verify": False, "budget": 500, "model": "dc"}
    plain, given = (tep.solve(CASE, **rules, **more) for more in ({}, {"conditions": pd.DataFrame({"load": [1.0]})}))
    for name in ("plan", "total", "emissions", "lower_bound", "opfs"):
        assert getattr(given, name) == getattr(plain, name)
    plain, given = (
        tep.check(CASE, n_minus_1=True, conditions=table) for table in (None, pd.DataFrame({"load": [1.0]}))
    )
    assert (given.shed_mw, given.l_index) == (plain.shed_mw, plain.l_index) and plain.shed_mw > 0


SECURITY = [
    {},
    {"n_minus_1": True},
    {"n_minus_1": True, "model": "dc", "emergency_rating": "b"},
    {"unit_outages": False, "outages": ["1-3 2-3", "unit:gas + unit:wind"], "model": "dc"},
    {"outages": "unit:3; 3-4", "growth": (0.8, 1.1), "discount": (1, 0.6)},
]


@pytest.mark.parametrize(("seed", "rules"), list(enumerate(SECURITY)))
def test_the_plan_is_the_enumerated_one_and_the_bound_is_no_higher(seed, rules):
    problem = tep.Problem(CASE, conditions=weather(20, seed), **rules)
    plans = np.array(list(itertools.product(*(range(most + 1) for most in problem.upper))))
    best = problem.evaluate(plans).query("feasible").investment.min()
    result = tep.solve(problem, time_limit=None, verify=False)
    assert result.feasible and result.investment == best >= result.lower_bound > 0
    assert result.gap == 0 or "model" not in rules


@pytest.mark.parametrize("method", ["recommended", "pso"])
def test_a_condition_that_no_extreme_shows_is_found_and_watched(method):
    table = weather(1500, seed=1).assign(**{"pd_mw:4": 20.0})
    table.loc[700, ["load", "pd_mw:4", "pmax_mw:wind"]] = 0.7, 85, 60  # a fair in the village, on a mild day
    result = tep.solve(CASE, conditions=table, method=method, budget=4000)
    assert result.verified and result.opfs <= 4000 and 700 in result._analysis.binding[0]
    assert {"3-4", "1-4"} & set(result.plan.split()) and any("pandapower confirmed" in note for note in result.notes)
    assert result.conditions.feasible.all() and result.projects.needed.all()


def test_the_total_comes_from_every_hour_and_its_bound_is_below_the_enumerated_one():
    problem = tep.Problem(CASE, conditions=weather(100, seed=2), objective="total", hours=30 * 8760, model="dc")
    table = problem.evaluate(list(itertools.product(*(range(most + 1) for most in problem.upper)))).query("feasible")
    result = tep.solve(problem, verify=False)
    assert result.total == problem.evaluate(result.plan).total[0] == pytest.approx(table.total.min(), rel=0.01)
    assert 0.8 * table.total.min() < result.lower_bound <= table.total.min()


@pytest.mark.parametrize("model", ["ac", "dc"])
def test_further_outages_are_the_cases_that_they_describe(model):
    def shed(case):
        wide = case.with_buses(vmin_pu=0.9, vmax_pu=1.1).with_corridors(rating_mva=[90, 80, 60, 40, 65])
        return tep.check(wide, model=model, verify=False).shed_mw

    def without(case, unit):
        limits = ("pmin_mw", "pmax_mw", "qmin_mvar", "qmax_mvar")
        return case.with_generators(
            **{name: getattr(case.generators, name) * (np.arange(3) != unit) for name in limits}
        )

    case = CASE.scaled(1.2)
    expected = {f"unit:{unit + 1}": shed(without(case, unit)) for unit in range(3)}
    expected["1-3 + unit:gas"] = shed(without(case, 2).with_corridors(existing=[0, 1, 1, 1, 0]))
    rules = {"unit_outages": True, "outages": [["1-3", "unit:gas"]], "emergency_rating": "rateB", "model": model}
    found = tep.check(case, **rules).outages.set_index("outage").shed_mw.drop("")
    assert found.to_dict() == pytest.approx(expected, abs=0.01) and found.nunique() == 4
    assert tep.check(CASE.scaled(0.5), **rules).verified


def test_an_emergency_rating_holds_only_after_an_outage():
    line = Corridors.of(from_bus=[1], to_bus=[3], x_pu=0.05, rating_mva=70, rating_c_mva=130, existing=2)
    case = Case("pair", CASE.buses.rows([0, 2]), CASE.generators.rows([0]), line)
    verdicts = [
        tep.check(case, n_minus_1=True, model="dc", emergency_rating=r).feasible for r in (None, 1.7, 1.75, "c")
    ]
    assert verdicts == [False, False, True, True]
    assert not tep.check(case, growth=1.2, outages=["1-3"], model="dc", emergency_rating=5).feasible
    with pytest.raises(tep.InputError, match="has no rateB"):
        tep.check(case, n_minus_1=True, emergency_rating="b")


@pytest.mark.parametrize(
    ("outages", "words"),
    [
        (["1-3", "2-4"], r"number 2 \('2-4'\).*not a corridor"),
        ("unit:oil", "no units are called 'oil'"),
        (["1-2x2"], "has at most 1"),
    ],
)
def test_a_bad_outage_is_named(outages, words):
    with pytest.raises(tep.InputError, match=words):
        tep.check(CASE, outages=outages)


def test_stages_may_have_their_own_loads_and_units():
    table = pd.DataFrame({"stage": [1, 2, 2], "pd_mw:3": [50, 170, 20], "pmax_mw:wind": [0, 0, 150]})
    result = tep.solve(CASE, conditions=table, discount=(1, 0.5), model="dc")
    assert result.plan.startswith("; ") and result.investment > 0 and result.gap == 0
    with pytest.raises(tep.InputError, match="row 2: its stage is 2, but growth gives 1"):
        tep.check(CASE, conditions=table, growth=1)


def test_too_many_states_are_refused(monkeypatch):
    monkeypatch.setattr(arguments, "MOST_STATES", 100)
    with pytest.raises(tep.InputError, match="they make 120 states, and the limit is 100"):
        tep.check(CASE, conditions=weather(20, 0), n_minus_1=True)


@pytest.mark.parametrize("hours", [1200, 600], ids=["by a survey", "state by state"])
def test_a_killed_check_resumes_and_any_workers_agree(hours, tmp_path, monkeypatch):
    monkeypatch.setenv("TEP_CHECKPOINTS", str(tmp_path))
    # Short blocks, so that a small check counts as a long one.
    monkeypatch.setattr(survey, "_CHUNK", 400)
    monkeypatch.setattr(survey, "_BLOCK", 2)
    monkeypatch.setattr(examination, "_BLOCK", 1)
    table, solve, solved = weather(hours, seed=3), Solver.solve, []

    def run(workers, most=np.inf):
        def counted(solver, networks, *more):
            solved.append(len(networks))
            if sum(solved) > most:
                raise KeyboardInterrupt
            return solve(solver, networks, *more)

        solved.clear()
        monkeypatch.setattr(Solver, "solve", counted)
        return tep.check(CASE, conditions=table, workers=workers, verify=False), sum(solved)

    with pytest.raises(KeyboardInterrupt):
        run(1, most=0.75 * hours)
    resumed, rest = run(1)
    monkeypatch.setenv("TEP_CHECKPOINTS", "off")
    afresh, whole = run(2)
    assert rest <= whole - hours / 3 and resumed.conditions.equals(afresh.conditions)


def test_the_command_line_takes_conditions(tmp_path, capsys):
    tep.save_case(CASE, tmp_path / "valley.xlsx")
    (tmp_path / "cases.csv").write_text("condition,hours,load,pmax_mw:wind\ngale,4000,0.5,150\ncalm,0,1.1,0\n")
    (tmp_path / "list.txt").write_text("outage\nunit:gas\n")
    words = [
        str(tmp_path / "valley.xlsx"),
        "--conditions",
        str(tmp_path / "cases.csv"),
        "--outages",
        str(tmp_path / "list.txt"),
    ]
    assert main(["check", *words]) == 1
    assert "in stage 1, condition calm, after the loss of unit:gas" in capsys.readouterr().out
    assert main(["solve", *words, "--json"]) == 0
    result = json.loads(capsys.readouterr().out)
    assert [row["condition"] for row in result["conditions"]] == ["gale", "calm"]
    assert {row["condition"] for row in result["projects"]} == {"calm"} and result["yearly"][0]["failing_hours"] == 0


def test_a_corridor_that_has_run_out_of_candidates_is_named():
    line = Corridors.of(from_bus=[1], to_bus=[3], x_pu=0.05, rating_mva=50, max_new=1, cost=1)
    case = Case("pair", CASE.buses.rows([0, 2]), CASE.generators.rows([0]), line)
    assert "More circuits of 1-3 may do" in tep.solve(case, model="dc").statement
    assert tep.solve(case, model="dc", max_new=2).plan == "1-3x2"


@pytest.mark.parametrize("method", SEARCHES)
def test_every_method_takes_conditions_and_further_outages(method):
    rules = {"conditions": weather(3, seed=4), "outages": ["1-3", "unit:gas"], "growth": (0.8, 1), "model": "dc"}
    result = tep.solve(CASE, method=method, budget=600, verify=False, **rules)
    assert result.feasible and result.investment >= result.lower_bound > 0


def test_a_unit_whose_capacity_comes_from_the_conditions_can_fail():
    future = CASE.with_generators(pmax_mw=[0, 0, 40], pmin_mw=0).scaled(0.4)
    found = tep.check(future, conditions=pd.DataFrame({"pmax_mw:wind": [100]}), unit_outages=True, model="dc")
    assert set(found.violations.outage) == {"unit:2"} and found.shed_mw == pytest.approx(60 - 40)


def test_an_interrupt_during_a_screen_starts_no_further_search(monkeypatch):
    searches = []

    def method(problem, seed):
        searches.append(problem.score([problem.upper]))

    monkeypatch.setattr(ActiveSet, "screen", lambda *_: signal.raise_signal(signal.SIGINT))
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)  # which a background job lacks
    try:
        found = tep.solve(CASE, conditions=weather(20, 1), method=method, verify=False)
    finally:
        signal.signal(signal.SIGINT, handler)
    assert found.stopped_by == "interrupt" and len(searches) == 1
