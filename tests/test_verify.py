"""The pandapower check confirms true operating points and finds each kind of fault in false ones."""

from dataclasses import replace

import numpy as np
import pandapower as pp
import pytest
from networks import power_flow, random_case

from tep.engine.physics.dc import dc_opf
from tep.engine.physics.pandapower_model import PandapowerModel
from tep.engine.physics.point import OperatingPoint, ac_flows
from tep.engine.physics.verify import verify, verify_all
from tep.network.case import Buses, Case, Corridors, Generators
from tep.network.conditions import Loads
from tep.planner.formats.export import to_pandapower

CASE = random_case(1)
POINT = power_flow(CASE)


def bumped(point, name, row, by):
    values = getattr(point, name).copy()
    values[row] += by
    return replace(point, **{name: values})


@pytest.mark.parametrize("seed", range(4))
def test_flows_at_both_ends_agree_with_pandapower(seed):
    case = random_case(seed)
    point = power_flow(case)
    mva = abs(np.array(ac_flows(case, point)))
    assert verify(case.with_corridors(rating_mva=mva.max(axis=0)), point) == []
    found = verify(case.with_corridors(rating_mva=mva.min(axis=0) - 0.02), point)
    assert len(found) == 2 * np.count_nonzero(point.circuits)


def test_tampered_points_fail_and_leave_their_neighbours_confirmed():
    tampered = {
        "real power supplied": bumped(POINT, "p_mw", 2, 0.1),
        "reactive power supplied": bumped(POINT, "q_mvar", 2, 0.1),
        "voltage is": bumped(POINT, "vm_pu", 5, 0.001),
        "angle is": bumped(POINT, "va_deg", 5, 0.1),
        "not the reported": bumped(POINT, "circuits", 0, 1),
        "shed load": bumped(POINT, "shed_mw", 1, -1),
        "does not converge": bumped(POINT, "p_mw", 2, 1e5),
        "joins an energised bus": replace(POINT, energised=np.arange(7) > 0),
        "no operating point": bumped(POINT, "vm_pu", 0, np.nan),
        "infeasible": replace(POINT, status="infeasible"),
    }
    first, *found, last = verify_all(CASE, [POINT, *tampered.values(), POINT])
    assert first == last == []
    for words, findings in zip(tampered, found, strict=True):
        assert words in " ".join(findings)


@pytest.mark.parametrize(
    ("case", "words"),
    [
        (CASE.with_buses(vmax_pu=1.015), "voltage is 1.02 pu, beyond its limit of 1.015"),
        (CASE.with_generators(pmax_mw=[400, 9, 80, 50]), "real power is 10 MW, beyond its limit of 9"),
        (CASE.with_generators(qmin_mvar=0, qmax_mvar=0), "reactive power supplied"),
        (CASE.with_corridors(angle_min_deg=-0.1, angle_max_deg=0.1), "degrees, beyond its limit"),
    ],
)
def test_each_limit_is_checked(case, words):
    assert words in " ".join(verify(case, POINT))


def test_shed_load_keeps_its_power_factor():
    assert (CASE.buses.pd_mw > 0).any()
    factor = np.where(CASE.buses.pd_mw > 0, 1.5, 1)
    heavier = CASE.with_buses(pd_mw=CASE.buses.pd_mw * factor, qd_mvar=CASE.buses.qd_mvar * factor)
    assert verify(heavier, replace(POINT, shed_mw=heavier.buses.pd_mw - CASE.buses.pd_mw)) == []
    assert verify(heavier, POINT)


def islanded(model):
    """1-2 carries 50 MW over x = 0.1, bus 3 serves itself, and 4-5 has load but no unit."""
    case = Case(
        "islands",
        Buses.of(bus=[1, 2, 3, 4, 5], pd_mw=[0, 50, 20, 7, 0]),
        Generators.of(bus=[1, 3], pmax_mw=100, qmax_mvar=50),
        Corridors.of(from_bus=[1, 2, 4], to_bus=[2, 3, 5], x_pu=0.1, existing=[1, 0, 1], rating_mva=60),
    )
    # With no reactive load at bus 2: V2 = cos(angle), P = sin(2 angle) / 2x and Q1 = sin²(angle) / x.
    angle = np.arcsin(0.1) / 2 if model == "ac" else 0.05
    vm, va = np.array([1, np.cos(angle), 1, 0, 0]), np.degrees([0, -angle, 0.3, 0, 0])
    p, q, shed = np.array([50.0, 20]), np.array([1000 * np.sin(angle) ** 2, 0]), np.array([0, 0, 0, 7.0, 0])
    return case, OperatingPoint("optimal", case.corridors.existing, vm > 0, vm, va, p, q, shed, *np.zeros((2, 5)))


@pytest.mark.parametrize("model", ["ac", "dc"])
def test_islands_and_lost_load(model):
    case, point = islanded(model)
    hidden = replace(point, shed_mw=np.zeros(5))
    conjured = replace(hidden, energised=np.ones(5, bool), vm_pu=np.where(point.energised, point.vm_pu, 1))
    true, lost, unsupplied = verify_all(case, [point, hidden, conjured], model)
    assert true == []
    assert lost == ["de-energised bus 4: lost load is 7 MW, not the reported 0"]
    assert "bus 4: real power supplied is 7 MW, beyond its limit of 0" in unsupplied
    assert "corridor 1-2: flow at the from end" in verify(case.with_corridors(rating_mva=49), point, model)[0]


@pytest.mark.parametrize("model", ["ac", "dc"])
def test_a_network_without_circuits(model):
    case, point = islanded(model)
    bare = replace(bumped(bumped(point, "shed_mw", 1, 50), "p_mw", 0, -50), circuits=np.zeros(3, int))
    bare = replace(bare, energised=np.array([1, 0, 1, 0, 0], bool), q_mvar=np.zeros(2))
    assert verify(case, bare, model) == []
    assert verify(case, bumped(bare, "p_mw", 1, 1), model)


@pytest.mark.parametrize("model", ["ac", "dc"])
@pytest.mark.parametrize("seed", range(2))
def test_the_model_gives_the_powers_of_a_plain_power_flow(seed, model):
    case = random_case(seed)
    circuits = case.corridors.existing + case.corridors.max_new
    net = to_pandapower(case if model == "ac" else case.with_corridors(g_pu=0, b_pu=0), circuits)
    if model == "ac":
        pp.runpp(net, numba=False, lightsim2grid=False, tolerance_mva=1e-10)
    else:
        pp.rundcpp(net, numba=False)
    buses = net.res_bus.loc[case.buses.bus]
    state = buses.vm_pu.to_numpy()[None], buses.va_degree.to_numpy()[None]
    sent, flows = PandapowerModel.of(case, model == "ac").powers(circuits[None], *state)

    def power(table, end=""):
        reactive = table[f"q{end}_mvar"].to_numpy(float) if model == "ac" else 0
        return table[f"p{end}_mw"].to_numpy(float) + 1j * reactive

    expected = np.zeros(len(case.buses), complex)
    np.add.at(expected, case.positions(net.gen.bus), power(net.res_gen))
    np.add.at(expected, case.positions(net.load.bus), -power(net.res_load))
    assert sent[0] == pytest.approx(expected, abs=1e-6)
    for side, (line_end, trafo_end) in enumerate([("_from", "_hv"), ("_to", "_lv")]):
        assert flows[side, 0, net.line.corridor] == pytest.approx(abs(power(net.res_line, line_end)), abs=1e-6)
        through = power(net.res_trafo, trafo_end)
        for shunt, charging in zip(net.shunt.itertuples(), power(net.res_shunt), strict=True):
            if shunt.charging_of_trafo >= 0 and shunt.bus == net.trafo[f"{trafo_end[1:]}_bus"][shunt.charging_of_trafo]:
                through[shunt.charging_of_trafo] += charging
        assert flows[side, 0, net.trafo.corridor] == pytest.approx(abs(through), abs=1e-6)


def test_balanced_points_need_no_iteration(monkeypatch):
    monkeypatch.delattr(pp, "runpp")
    monkeypatch.delattr(pp, "rundcpp")
    more = CASE.corridors.existing + CASE.corridors.max_new
    assert verify_all(CASE, [POINT, power_flow(CASE, more)]) == [[], []]
    assert verify_all(CASE, [dc_opf(CASE, CASE.corridors.existing), dc_opf(CASE, more)], "dc") == [[], []]


def test_a_small_mismatch_is_solved_away_and_not_reported():
    assert verify(CASE, bumped(POINT, "vm_pu", 5, 5e-6)) == []


@pytest.mark.parametrize("column", ["r_pu", "x_pu", "g_pu", "b_pu", "tap", "shift_deg"])
def test_a_point_from_a_wrong_admittance_fails(column):
    values = getattr(CASE.corridors, column).copy()
    values[0] += 0.05
    wrong = CASE.with_corridors(**{column: values})
    point = power_flow(wrong)
    assert verify(wrong, point) == []
    assert "not the reported" in " ".join(verify(CASE, point))


@pytest.mark.parametrize(("name", "row", "by"), [("va_deg", 5, 0.01), ("p_mw", 2, 0.1), ("circuits", 0, 1)])
def test_tampered_dc_points_fail(name, row, by):
    point = dc_opf(CASE, CASE.corridors.existing)
    true, tampered = verify_all(CASE, [point, bumped(point, name, row, by)], "dc")
    assert true == []
    assert "not the reported" in " ".join(tampered)


def test_a_bank_must_be_set_as_the_point_says():
    setting = np.zeros(len(CASE.buses))
    setting[5] = 6
    point = power_flow(CASE.with_buses(shunt_mvar=CASE.buses.shunt_mvar + setting))
    bus = CASE.buses.bus[5]
    bank = Corridors.of(from_bus=[bus], to_bus=bus, x_pu=1, mvar=10, existing=0, max_new=1)
    case = replace(CASE, corridors=CASE.corridors.joined(bank))
    point = replace(point, circuits=np.r_[point.circuits, 1], bank_mvar=setting)
    points = [point, bumped(point, "bank_mvar", 5, 1), bumped(point, "circuits", -1, -1)]
    true, unbalanced, unbuilt = verify_all(case, points)
    assert true == []
    assert "not the reported" in " ".join(unbalanced)
    assert unbuilt == [f"bus {bus}: the setting of the shunt banks is 6 MVAr, beyond its limit of 0"]


def test_each_point_has_its_own_loads_and_limits():
    heavier = CASE.scaled(1.1)
    loads = Loads.of(CASE, 4)
    loads.pd_mw[1:3], loads.qd_mvar[1:3] = heavier.buses.pd_mw, heavier.buses.qd_mvar
    loads.pmax_mw[3, 1] = 9
    found = verify_all(CASE, [POINT, power_flow(heavier), POINT, POINT], loads=loads)
    assert found[0] == found[1] == []
    assert "not the reported" in " ".join(found[2])
    assert "real power is 10 MW, beyond its limit of 9" in found[3][0]
