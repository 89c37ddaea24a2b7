"""The study of Das, Verma and Bijwe: its problems against the printed values, and its settings."""

import pytest

from tep.errors import InputError
from tep.network.plan import parse_stages
from tep.studies import das
from tep.studies.common import Claims
from tep.studies.das.plans import check, disagreement, l_indices
from tep.studies.das.problems import planning, printed_plan, printed_plans

SETTINGS = das.Settings()


@pytest.mark.parametrize("row", printed_plans(), ids=lambda row: row.id)
def test_yearly_costs_and_present_values_follow_from_the_printed_plans(row):
    problem, claims = planning(row.problem), Claims("das")
    new = parse_stages(problem.case, row.plan)
    printed = [claims.printed(f"{row.id}-cost{year}") for year in (1, 2, 3, "")]
    assert [*problem.stage_costs(new), problem.investment(new)] == pytest.approx(printed, abs=5e-5)


@pytest.mark.parametrize(
    ("name", "mw", "mvar"),
    [("garver", 760, 152), ("ieee24-n1", 8550, 1740), ("ieee118-n1", 3733.07, 1442.98)],
)
def test_the_first_year_has_the_printed_demand(name, mw, mvar):
    buses = planning(name).case_at(0).buses
    assert (buses.pd_mw.sum(), buses.qd_mvar.sum()) == pytest.approx((mw, mvar), abs=0.02)


def test_least_reactive_support_gives_the_first_two_l_indices_of_table_2():
    found = l_indices(SETTINGS, "garver", printed_plan("garver"), "least reactive support")
    assert found[:2] == pytest.approx([0.2713, 0.3217], abs=5e-4)


def test_the_islanding_rule_decides_the_printed_plan_of_ieee_118():
    plan = printed_plan("ieee118-n1").split(";")[0]
    assert check(SETTINGS, "ieee118-n1, year 1", plan, verify=False).acceptable
    strict = check(das.Settings(islanding="serve"), "ieee118-n1, year 1", plan, verify=False)
    buses = planning("ieee118-n1").case.buses
    assert strict.shed_mw == pytest.approx(buses.pd_mw[buses.bus == 117][0], abs=0.01)


def test_reevaluate_reads_the_changes_in_a_problems_name():
    plan = printed_plan("garver-n1")
    assert das.reevaluate(SETTINGS, "garver-n1", plan) == {"investment": 413.73, "feasible": True}
    assert not das.reevaluate(SETTINGS, "garver-n1, growth 30 %", plan)["feasible"]
    assert not das.reevaluate(das.Settings(l_index_limit=0.1), "garver-n1", plan)["feasible"]
    assert das.reevaluate(das.Settings(l_index_limit=0.1), "garver-n1, no L-index limit", plan)["feasible"]


def test_the_two_outage_models_mostly_agree_but_not_always():
    found = disagreement(das.Settings(trials=10), "ieee24-n1")
    assert 0 < found["pass only linearised"] + found["pass only in AC"] < 0.05 * found["outages"]


def test_an_unknown_strategy_is_refused():
    with pytest.raises(InputError, match="strategies"):
        das.Settings(strategies=("C5",))
