"""Security with limited redispatch, against one coupled Ipopt model, enumeration and plain pandapower."""

import itertools
import json
from dataclasses import replace

import numpy as np
import pandapower as pp
import pytest
from coupled import Coupled

import tep
from tep.cli import main
from tep.engine.evaluation.evaluator import Evaluator
from tep.engine.evaluation.security import tested as passed
from tep.network.case import Buses, Case, Corridors, Generators
from tep.planner.arguments import make_planning

pytestmark = pytest.mark.filterwarnings("ignore::tep.InputWarning")
SECURE, NEARLY_SECURE = "2-6x2 3-5x3 4-6x3", "2-6x3 3-5x2 4-6x2"
THREE_BUSES = Case(
    "three buses",
    Buses.of(bus=[1, 2, 3], pd_mw=[0, 0, 100], qd_mvar=0, reference=[1, 0, 0]),
    Generators.of(bus=[1, 2], pmax_mw=100),
    Corridors.of(from_bus=[1, 2], to_bus=[3, 3], x_pu=0.1, rating_mva=40, existing=2, max_new=2, cost=[10, 12]),
)


def meshed(seed, banks=False):
    """Six buses that no single contingency splits, loaded to about the limit of security."""
    draw = np.random.default_rng(seed)
    load = draw.integers(35, 90, 6) * np.array([0, 1, 0.5, 1, 0.5, 1])
    buses = Buses.of(bus=np.arange(1, 7), pd_mw=load, qd_mvar=0.3 * load, reference=load == 0)
    pmax = draw.integers(70, 180, 4)
    units = Generators.of(
        bus=[1, 1, 3, 5],
        pmax_mw=pmax,
        qmin_mvar=-0.2 * pmax,
        qmax_mvar=draw.uniform(0.2, 0.5, 4) * pmax,
        cost_c1=draw.integers(10, 40, 4),
        cost_c2=draw.choice([0, 0.05], 4),
    )
    x_pu = draw.uniform(0.08, 0.25, 9)
    lines = Corridors.of(
        from_bus=[1, 2, 3, 4, 5, 6, 1, 2, 3],
        to_bus=[2, 3, 4, 5, 6, 1, 4, 5, 6],
        r_pu=x_pu / 8,
        x_pu=x_pu,
        b_pu=0.02,
        tap=draw.choice([1, 1, 0.98], 9),
        rating_mva=draw.choice([30, 40, 55], 9),
        cost=draw.integers(10, 40, 9),
        max_new=[1] * 7 + [0] * 2,
    )
    if banks:
        lines = lines.joined(Corridors.of(from_bus=[2, 4], to_bus=[2, 4], x_pu=1, mvar=[15, -10], existing=2))
    return Case("mesh", buses, units, lines)


def varied(seed):
    """A network with some circuits built, and rules, that between them cover the options."""
    draw = np.random.default_rng([1, seed])
    case = meshed(seed, banks=seed % 3 == 0)
    case = case.with_corridors(
        existing=case.corridors.existing + case.corridors.max_new * (draw.random(len(case.corridors)) < 0.6)
    )
    rules = {"n_minus_1": True, "unit_outages": seed % 4 == 1, "balancing": ("shared", "reference")[seed % 5 == 2]}
    return case, rules | {"emergency_rating": 1.15 if seed % 2 else None}


def coupled(case, aim, **rules):
    planning = make_planning(case, False, **rules)
    return Coupled(planning, planning.case.corridors.existing, aim).solve()


@pytest.mark.parametrize(("share", "plan"), [(None, ""), (0.1, ""), (0.099, "1-3"), (0, "1-3")])
def test_three_buses_by_hand(share, plan):
    """Each corridor carries 50 MW, and 40 after a contingency. So each generator has to move by 10 of its 100 MW."""
    found = tep.solve(THREE_BUSES, model="dc", n_minus_1=True, redispatch=share)
    assert (found.plan, found.gap, found.verified) == (plan, 0, True)


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, 10))])
@pytest.mark.parametrize(("model", "share"), [("dc", 0), ("dc", 0.03), ("ac", 0), ("ac", 0.03)])
def test_the_limit_of_security_and_the_cost_are_those_of_the_coupled_model(model, share, seed):
    case, rules = varied(seed)
    rules |= {"model": model, "redispatch": share}
    _, most = coupled(case, "load", **rules)
    margin = 2e-3 if model == "ac" else 1e-4
    assert tep.check(case.scaled(most * (1 - margin)), **rules).verified
    assert not tep.check(case.scaled(most * (1 + margin)), **rules).feasible
    cost, _ = coupled(case.scaled(0.95 * most), "cost", **rules)
    ours = tep.opf(case.scaled(0.95 * most), **rules).cost_per_hour
    assert ours == pytest.approx(cost, rel=1e-3 if model == "ac" else 1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("model", ["dc", "ac"])
def test_more_redispatch_never_does_harm(model):
    changes = 0
    for seed in range(10, 18):
        case, rules = varied(seed)
        case = case.scaled(0.999 * coupled(case, "load", model=model, redispatch=0.02, **rules)[1])
        shares = 0, 0.002, 0.01, 0.02, 0.1, 1, None
        verdicts = [tep.check(case, model=model, redispatch=share, verify=False, **rules).feasible for share in shares]
        assert verdicts == sorted(verdicts), seed
        changes += len(set(verdicts)) - 1
    assert changes >= 3


@pytest.mark.parametrize(
    ("seed", "share", "growth"),
    [
        (4, 0.03, [1]),
        pytest.param(2, 0, [1], marks=pytest.mark.slow),
        pytest.param(4, 0, [0.9, 1], marks=pytest.mark.slow),
    ],
)
def test_a_dc_plan_equals_enumeration_and_is_proved(seed, share, growth):
    case = meshed(seed)
    rules = {"model": "dc", "n_minus_1": True, "redispatch": share}
    discount = [1, 0.6][: len(growth)]
    secure = []
    for factor in growth:
        planning = make_planning(case, growth=factor, **rules)
        plans = np.array([(*plan, 0, 0) for plan in itertools.product((0, 1), repeat=7)])
        plans = plans[tep.Problem(planning, redispatch=None).evaluate(plans[:, :7]).feasible]
        carried = [Coupled(planning, 1 + plan, "load").solve() for plan in plans]
        secure.append([plan for plan, found in zip(plans, carried, strict=True) if found and found[1] > 1 - 1e-6])
    built = (np.diff(standing, axis=0, prepend=0) for standing in itertools.product(*secure))
    best = min(new @ case.corridors.cost @ discount for new in built if (new >= 0).all())

    found = tep.solve(case, growth=growth, discount=discount, verify=False, **rules)
    assert found.investment == pytest.approx(best) and found.gap == 0
    assert best > tep.solve(case, growth=growth, discount=discount, verify=False, model="dc", n_minus_1=True).investment


def test_garver_needs_210_without_redispatch_and_a_dc_plan_needs_no_more():
    found = tep.solve("garver6", n_minus_1=True, redispatch=0, effort=0.05)
    assert (found.plan, found.investment, found.verified) == (SECURE, 210, True)
    assert found.lower_bound <= 180
    assert tep.solve("garver6-dc", model="dc", n_minus_1=True, redispatch=0, verify=False).investment == 180


def test_a_plan_without_a_secure_dispatch_is_told_from_one_that_sheds(capsys):
    assert main(["check", "garver6", "--plan", NEARLY_SECURE, "--n-1", "--redispatch", "0"]) == 1
    assert "; no secure dispatch was found" in capsys.readouterr().out
    found = tep.check("garver6", NEARLY_SECURE, n_minus_1=True, redispatch=0)
    assert found.shed_mw == 0 and set(found.violations["kind"]) == {"insecure"}
    assert "no secure dispatch found" in tep.opf("garver6", NEARLY_SECURE, n_minus_1=True, redispatch=0).cause
    assert main(["check", "garver6", "--plan", "2-6x2 3-5x2 4-6x2", "--n-1", "--redispatch", "0"]) == 1
    assert "fails even with free redispatch" in capsys.readouterr().out


def test_no_answer_depends_on_what_was_evaluated_before_or_on_the_workers():
    plans = [SECURE, NEARLY_SECURE, "2-3 2-6 3-5x2 4-6x3", "2-6x3 3-5x3 4-6x3", "3-5"]
    rules = {"n_minus_1": True, "redispatch": 0}
    alone = [tep.Problem("garver6", workers=1, **rules).evaluate(plan).iloc[0].tolist() for plan in plans]
    used = tep.Problem("garver6", workers=2, **rules)
    used.score(plans[::-1])
    assert used.evaluate(plans).to_numpy().tolist() == alone
    assert [row[1] for row in alone] == [tep.check("garver6", plan, verify=False, **rules).feasible for plan in plans]


@pytest.mark.slow
def test_each_condition_has_a_dispatch_of_its_own(tmp_path):
    (table := tmp_path / "conditions.csv").write_text("name,load\nnight,0.6\npeak,1\n")
    found = tep.check("garver6", NEARLY_SECURE, n_minus_1=True, redispatch=0, conditions=table)
    assert found.conditions["feasible"].tolist() == [True, False]
    found = tep.solve("garver6", n_minus_1=True, redispatch=0, conditions=table, effort=0.05)
    assert found.verified and found.investment == 210
    assert set(found.dispatch["condition"]) == {"peak"} and 760 < found.dispatch["p_mw"].sum() < 800


def test_the_total_is_priced_at_the_secure_dispatch():
    case, rules = next(pair for pair in map(varied, range(12)) if tep.check(pair[0], redispatch=0, **pair[1]).feasible)
    free, secure = (tep.check(case, objective="total", hours=1, redispatch=share, **rules).total for share in (None, 0))
    assert free < secure == pytest.approx(coupled(case, "cost", redispatch=0, **rules)[0], rel=1e-3)


def replay(path, distributed):
    """The worst excess over any limit, after the loss of each line and transformer. No code of ours is used."""
    net = pp.from_json(str(path))
    losses = [(None, None), *(("line", row) for row in net.line.index), *(("trafo", row) for row in net.trafo.index)]
    worst = -np.inf
    for table, row in losses:
        if table:
            net[table].at[row, "in_service"] = False
        pp.runpp(net, enforce_q_lims=True, distributed_slack=distributed, numba=False)
        after = "_nminus1" if table else ""
        excess = [net.bus[f"min_vm{after}_pu"] - net.res_bus.vm_pu, net.res_bus.vm_pu - net.bus[f"max_vm{after}_pu"]]
        for column in ("p_mw", "q_mvar"):  # pandapower limits neither the slack's reactive power nor any real power
            excess += [
                (net.res_gen[column] - net.gen[f"max_{column}"]) / 100,
                (net.gen[f"min_{column}"] - net.res_gen[column]) / 100,
            ]
        for name, ends in (("line", ("from", "to")), ("trafo", ("hv", "lv"))):
            flows, lines = net[f"res_{name}"], net[name]
            mva = np.maximum(*(np.hypot(flows[f"p_{end}_mw"], flows[f"q_{end}_mvar"]) for end in ends))
            rating = (
                lines.sn_mva if name == "trafo" else lines.max_i_ka * 3**0.5 * net.bus.vn_kv[lines.from_bus].to_numpy()
            )
            percent = lines.get(f"max_loading_percent{after}", lines.get("max_loading_percent", 100))
            excess.append(mva / rating - percent / 100)
        worst = max(worst, *(values.max() for values in excess if len(values)))
        if table:
            net[table].at[row, "in_service"] = True
    return worst


@pytest.mark.parametrize("balancing", ["shared", "reference"])
@pytest.mark.parametrize(
    ("case", "plan"),
    [
        ("garver6", SECURE),
        pytest.param(
            "ieee24",
            "1-5 2-4 3-9 3-24 4-9 6-10x2 7-8x2 10-11 11-13 14-16 14-23 15-21 15-24 20-23",
            marks=pytest.mark.slow,
        ),
        (meshed(3, banks=True), "1-2 2-3 3-4 4-5 5-6 1-6 1-4"),
    ],
)
def test_an_exported_plan_passes_a_plain_power_flow_after_every_contingency(case, plan, balancing, tmp_path):
    found = tep.check(case, plan, n_minus_1=True, redispatch=0, balancing=balancing, emergency_rating=1.05)
    assert found.verified
    tep.save_case(found, tmp_path / "secure.json")
    assert replay(tmp_path / "secure.json", balancing == "shared") < 5e-5


def test_the_replay_fails_where_no_secure_dispatch_was_found(tmp_path):
    with pytest.warns(tep.InputWarning, match="no secure dispatch was found"):
        tep.save_case(tep.check("garver6", NEARLY_SECURE, n_minus_1=True, redispatch=0), tmp_path / "closest.json")
    assert replay(tmp_path / "closest.json", distributed=True) > 1e-3


def test_the_command_gives_the_dispatch_and_saves_it(tmp_path, capsys):
    words = ["garver6", "--plan", SECURE, "--n-1", "--redispatch", "0", "--json"]
    assert main(["check", *words, "--save", str(tmp_path / "plan.json")]) == 0
    outputs = [row["p_mw"] for row in json.loads(capsys.readouterr().out)["dispatch"]]
    assert main(["opf", *words]) == 0
    assert [row["p_mw"] for row in json.loads(capsys.readouterr().out)["generators"]] == outputs
    assert pp.from_json(str(tmp_path / "plan.json")).gen.p_mw.tolist() == pytest.approx(outputs)


def test_a_dispatch_that_moves_after_a_contingency_fails_its_test():
    planning = make_planning("garver6", n_minus_1=True, redispatch=0.3)
    found = Evaluator(planning).secure_dispatch(planning.circuits(planning.parse(NEARLY_SECURE))[0], 0, 0)
    assert passed(found, "Garver").is_secure
    found.quantities.states = replace(found.quantities.states, share=0.0)
    with pytest.raises(tep.SolverError, match="fails its test"):
        passed(found, "Garver")


@pytest.mark.parametrize(
    ("rules", "message"),
    [
        ({"redispatch": 10}, "redispatch: expected a number from 0 to 1, not 10"),
        ({"redispatch": -0.1}, "redispatch: expected"),
        ({"balancing": "slack"}, "balancing: expected shared or reference"),
        ({"redispatch": 0, "allowed_shed_mw": 5}, "a secure dispatch serves all load"),
    ],
)
def test_bad_rules_are_named(rules, message):
    with pytest.raises(tep.InputError, match=message):
        tep.Problem("garver6", n_minus_1=True, **rules)
