"""What grows: loads unless they are fixed, and generators with their cost curves, but no capacitor or reactor."""

import numpy as np
import pandas as pd
import pytest

import tep
from tep.network.case import Buses, Case, Corridors, Generators
from tep.planner.doubts import doubts

CASE = Case(
    "two buses",
    Buses.of(bus=[1, 2], pd_mw=[0, 90], qd_mvar=[0, 30], shunt_mvar=[0, 5]),
    Generators.of(
        bus=[1, 1, 2, 2],
        name=["coal", "gas", "reactor", "wind"],
        pmax_mw=[60, 50, 0, 10],
        qmin_mvar=[-40, -40, -100, 0],
        qmax_mvar=[40, 40, 0, 0],
        cost_c2=[0.1, 0, 0, 0.01],
        cost_c1=[10, 0, 0, 0],
        cost_c0=[100, 0, 0, 7],
        cost_curve=[None, "0:50 20:450 50:1650", None, None],
    ),
    Corridors.of(from_bus=[1], to_bus=[2], x_pu=0.05, rating_mva=400),
)


def test_a_generator_that_doubles_is_two_generators():
    twice = Case("twice", CASE.scaled(2).buses, CASE.generators.joined(CASE.generators), CASE.corridors)
    assert tep.opf(CASE.scaled(2, 2), model="dc").cost_per_hour == pytest.approx(
        tep.opf(twice, model="dc").cost_per_hour, rel=1e-5
    )


def test_reactive_equipment_grows_only_if_the_case_says_so():
    grown = CASE.scaled(1.5, 1.5)
    assert grown.generators.qmin_mvar.tolist() == [-60, -60, -100, 0]
    assert grown.buses.shunt_mvar.tolist() == [0, 5]
    stated = CASE.with_generators(grows=["no", "limits", "yes", ""]).scaled(1.5, 1.5).generators
    assert stated.qmin_mvar.tolist() == [-40, -60, -150, 0]
    assert stated.pmax_mw.tolist() == [60, 75, 0, 15]
    assert (stated.cost_c2[0], stated.cost_curve[1]) == (0.1, CASE.generators.cost_curve[1])
    with pytest.raises(tep.InputError, match="grows: expected"):
        CASE.with_generators(grows="twice").scaled(1, 2)


def test_a_condenser_grows_with_a_note_unless_it_is_marked():
    case = CASE.with_generators(qmax_mvar=[40, 40, 20, 0]).with_corridors(max_new=1)
    with pytest.warns(tep.InputWarning, match="1 synchronous condensers grow"):
        assert tep.Problem(case, growth=2).planning.case_at(0).generators.qmin_mvar[2] == -200
    assert not doubts(tep.Problem(case, growth=2, scale_generation=False).planning)
    marked = tep.Problem(case.with_generators(grows=["", "", "no", ""]), growth=2).planning
    assert (marked.case_at(0).generators.qmin_mvar[2], doubts(marked)) == (-100, [])


def test_the_condensers_of_ieee_24_grow_and_its_reactor_does_not():
    generators = tep.load_case("ieee24").scaled(2, 2).generators
    reactive = generators.rows(generators.pmax_mw == 0)
    assert (reactive.qmin_mvar.tolist(), reactive.qmax_mvar.tolist()) == ([0, -300, 0, -300], [700, 0, 1020, 1200])


def test_conditions_grow_as_the_case_does_but_for_generators_with_a_profile():
    case = CASE.with_buses(fixed_mw=[0, 70], fixed_mvar=[0, 20])
    table = pd.DataFrame({"hours": [4380, 4380], "load": [1, 0.5], "pmax_mw:wind": 4, "pd_mw:2": [100, 90]})
    planning = tep.Problem(case.with_corridors(max_new=1), conditions=table, growth=2).planning
    first, second = (planning.case_in(0, -1, row) for row in range(2))
    assert (first.buses.pd_mw[1], first.buses.qd_mvar[1]) == (70 + 2 * 30, 20 + 2 * 15)
    assert (second.buses.pd_mw[1], second.buses.qd_mvar[1]) == (90, 30)
    assert first.generators.pmax_mw.tolist() == [120, 100, 0, 4]
    assert first.generators.cost_per_hour(np.array([120.0, 100, 0, 0])) == pytest.approx([2 * 1060, 2 * 1650, 0, 7])
