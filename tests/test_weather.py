"""RTS-GMLC as it is read from its package, and the study of its year on a few hours."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import tep
from tep.studies.weather import Settings, exhibits, reevaluate, run, system
from tep.studies.weather.study import problem

pytestmark = pytest.mark.slow


def test_a_unit_costs_and_emits_what_its_heat_rates_give_by_hand():
    units = system.network().generators.rows([0])  # 101_CT_1: oil at 10.3494 $ and 160 lb of CO2 per MMBTU
    heat = 8 * 13.114 + 4 * (9.456 + 9.476 + 10.352)
    assert units.cost_per_hour(units.pmax_mw)[0] == pytest.approx(heat * 10.3494, abs=0.01)
    assert units.cost_per_hour(0 * units.pmax_mw)[0] == 0
    assert units.co2_t_per_mwh[0] == pytest.approx(heat * 160 / 2204.62 / 20, rel=1e-5)


def test_the_year_has_each_areas_load_and_pandapower_confirms_an_hour():
    case, table = system.network(), system.year()
    assert (len(case.buses), case.corridors.existing.sum(), case.buses.pd_mw.sum(), len(table)) == (73, 120, 8550, 8784)
    hours = tep.Problem(case.with_corridors(max_new=1), conditions=table[4000:4003].assign(hours=2920))
    load = hours.planning.case_in(0, -1, 1).buses.pd_mw
    assert load[case.buses.area == "2"].sum() == pytest.approx(table["pd_mw:area 2"].iloc[4001])
    assert tep.check(hours).verified


def test_what_grows_and_what_a_transformer_costs():
    case = problem(Settings(every=1000).scenario).case_in(0, -1, 0)
    generators = case.generators
    reactive_only = (system.network().generators.pmax_mw == 0) & (generators.pmax_mw == 0)
    assert sorted(generators.qmin_mvar[reactive_only]) == [-100] * 3 + [-50] * 3  # as in bus.csv and gen.csv
    assert generators.qmax_mvar[reactive_only].sum() == 600
    grown = generators.rows(generators.name == "107_CC_1")
    assert grown.pmax_mw[0] == 1.5 * 355
    assert grown.cost_per_hour(grown.pmax_mw)[0] == pytest.approx(14_608, abs=1)
    assert case.corridors.cost[case.corridors.labels.index("323-325")] == 8


@pytest.fixture(scope="module")
def study():
    return run(Settings(every=97, copies=1, budget=3000))


def test_the_plan_for_the_year_serves_each_hour_taken_by_itself(study):
    """Each hour is put into a case by hand, so neither growth nor the conditions come from the package."""
    base = system.with_candidates(1.0, 1)
    thermal = base.generators.cost_curve.astype(bool)
    sizes = {n: getattr(base.generators, n) * np.where(thermal, 1.5, 1) for n in ("pmax_mw", "qmin_mvar", "qmax_mvar")}
    failing = {"nothing": 0, "year": 0}
    table = system.year(1.5)[::97]
    for _, hour in table.iterrows():
        area_mw = pd.Series(base.buses.pd_mw).groupby(base.buses.area).transform("sum").to_numpy()
        factor = 1.5 * hour[[f"pd_mw:area {area}" for area in base.buses.area]].to_numpy() / area_mw
        available = [hour.get(f"pmax_mw:{n}", mw) for n, mw in zip(base.generators.name, sizes["pmax_mw"], strict=True)]
        case = base.with_buses(pd_mw=base.buses.pd_mw * factor, qd_mvar=base.buses.qd_mvar * factor)
        case = case.with_generators(**sizes | {"pmax_mw": available})
        for aim in failing:
            failing[aim] += not tep.check(case, study.outcomes[aim].plan, verify=False).feasible
    plans = exhibits.plans(study)
    assert failing["year"] == plans["hours that fail"]["year"] == 0 < failing["nothing"]
    assert plans["hours that fail"]["nothing"] == pytest.approx(failing["nothing"] * 8784 / len(table))
    assert plans["total (M$)"]["total"] <= plans["total (M$)"]["year"]
    assert reevaluate(study.settings, "year", study.outcomes["year"].plan)["feasible"]


def test_the_sentences_follow_the_outcome(study):
    def changed(aim, outcome):
        return replace(study, outcomes=study.outcomes | {aim: outcome})

    assert exhibits.summary(study).count("It is feasible in every hour that was taken") == 2
    failed = changed("year", study.outcomes["nothing"]._replace(meets_its_aim=False))
    assert "No feasible plan was found for the year. " in exhibits.summary(failed)
    assert exhibits.summary(failed).count("It is feasible") == exhibits.proof(failed).count("Ours has") == 1
    assert "in DC is enough" in exhibits.lessons(changed("dc", study.outcomes["year"]))
    assert "in DC is not enough" in exhibits.lessons(changed("dc", study.outcomes["nothing"]))
    year = study.outcomes["year"]
    assert "so it is optimal" in exhibits.proof(changed("year", year._replace(lower_bound=year.investment)))
