"""Shunt banks and the rules of projects in files: typed by a planner, exported, and replayed in pandapower."""

import datetime
import json
import re
import warnings
from dataclasses import replace

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from networks import INPUTS
from openpyxl import load_workbook

import tep
from tep.engine.physics.dispatch import dispatch
from tep.network import projects
from tep.network.case import Buses, Case, Corridors, Generators
from tep.network.plan import parse_plan
from tep.planner.formats.export import to_pandapower
from tep.planner.formats.load import with_parallel_candidates
from tep.planner.formats.matpower.script import read_assignments
from tep.planner.formats.save import save_case

pytestmark = [
    pytest.mark.filterwarnings("error:.*equivalent net:tep.InputWarning"),
    pytest.mark.filterwarnings("ignore:(?!.*equivalent net):tep.InputWarning"),
]
FORMATS = ["grid.json", "grid.m", "grid.xlsx", "grid"]
LINE = "from_bus,to_bus,r_pu,x_pu,b_pu,rating_mva,cost,max_new"
EVERYTHING = f"""name,{LINE},bus,mvar,replaces,project,group,requires,earliest,latest
Uprate,1,2,.005,.05,0,200,9,1,,,North B,,,,,
Other,1,2,.004,.04,0,250,12,1,,,North A,,,,,
Larger,3,2,.01,.08,0,150,7,1,,,3-2,,,,,2031
=Twin,3,4,.01,.1,0,100,5,3,,,,,=G,Uprate,2,
Chord,1,3,.02,.2,0,100,6,2,,,,,=G,,,
Feeder,2,4,.02,.2,0,100,8,2,,,,P,,,,
Cap,,,,,,,1,4,4,10,,P,,,,
Coil,,,,,,,2,2,4,-15,,,,Plain; P,,
Small,,,,,,,1,3,3,5,,,,,,
Plain,4,1,.01,.1,0,100,4,2,,,,,,,,
"""


def ring():
    names = ["Port", "Mill", "Quarry", "Town"]
    buses = Buses.of(bus=[1, 2, 3, 4], pd_mw=[0, 40, 30, 70], qd_mvar=[0, 10, 10, 40], name=names)
    buses = buses.changed(reference=[1, 0, 0, 0], shunt_mvar=[0, 0, 0, 3])
    units = Generators.of(bus=[1, 2, 3], pmax_mw=[200, 50, 30], qmin_mvar=[-50, -5, 0], qmax_mvar=[40, 5, 0])
    ends = {"from_bus": [1, 2, 3, 4], "to_bus": [2, 3, 4, 1]}
    lines = Corridors.of(**ends, r_pu=0.01, x_pu=0.1, rating_mva=100, existing=[2, 1, 1, 1])
    lines = lines.changed(name=["North A; North B", "", "South", "West"])
    return Case("ring", buses, units.changed(cost_c1=[20, 10, 15], cost_c2=0.1), lines)


@pytest.fixture
def typed(tmp_path):
    def typed(text, case=None, **options):
        (tmp_path / "new.csv").write_text(text)
        return tep.load_case(case or ring(), tmp_path / "new.csv", **options)

    return typed


def said(case, text):
    return any(text in note for note in case.notes)


def named(case, name):
    (row,) = [row for row, names in enumerate(case.corridors.name) if name in names.split("; ")]
    return case.corridors.rows([row])


def built(case, **counts):
    new = np.array([counts.get(name, 0) for name in case.corridors.name])
    return replace(case, corridors=projects.once_built(case.corridors, new))


def meaning(case):
    """The equipment and the rules, in terms that depend on no order or label of the rows."""
    c = case.corridors
    kind = [(*sorted((c.from_bus[k], c.to_bus[k])), round(c.x_pu[k], 7), round(c.mvar[k], 7)) for k in range(len(c))]
    replaced = {row: kind[old] for old, rows in projects.replacements(c).items() for row in rows}
    rules = [c.cost, c.project, c.group, c.requires, c.earliest, c.latest]
    offered = [
        (kind[k], c.max_new[k], replaced.get(k, ()), *(rule[k] for rule in rules)) for k in np.flatnonzero(c.max_new)
    ]
    standing = [kind[k] for k in range(len(c)) for _ in range(c.existing[k])]
    return sorted(standing), sorted(offered), case.buses.shunt_mvar.round(9).tolist()


def test_banks_among_circuits_raise_no_doubt():
    case = tep.load_case("garver6", INPUTS / "garver_banks.csv")
    banks = case.corridors.rows(case.corridors.banks)
    assert banks.labels == ("shunt:2", "shunt:4", "shunt:5") and case.notes == ()
    assert (set(banks.mvar), set(banks.max_new), set(banks.cost), set(banks.existing)) == ({10}, {15}, {0.1}, {0})
    assert parse_plan(case, "shunt:5x3").sum() == 3


@pytest.mark.parametrize(
    "text",
    [
        "Substation,Size (Mvar),Cost (kEUR),Max steps\nTown,12.5,250,3",
        "Bus name;Rating (kvar);Cost (kEUR/Mvar);nmax\ntown;12500;20;3",
        "Bus,kvar,Cost (kEUR per step),max_new\n4,12500,250,3\nTotal,12500,250,3",
        "Node,Capacity,Cost,Max steps\n,Mvar,kEUR,\n4,12.5,250,3",
        "Name,From,To,x_pu,Rating (MVA),Bus,Rating (Mvar),Cost (kEUR/km),Length (km),Cost (kEUR),Max circuits,"
        "Max steps\nTotal refinery line,1,3,.1,100,,,10,5,,1,\nTotal refinery bank,,,,,4,12.5,,,250,,3",
        "Route,x_pu,rating_mva,bus,mvar,Cost (kEUR),max_new\n1-3,.1,100,,,5,1\n,,,4,12.5,250,3",
    ],
)
def test_one_bank_in_many_shapes(typed, text):
    case = typed(text)
    bank = case.corridors.rows(case.corridors.banks)
    assert (bank.labels, *bank.mvar, *bank.cost, *bank.max_new, case.cost_unit) == (("shunt:4",), 12.5, 250, 3, "kEUR")


def test_rules_under_a_planners_titles(typed):
    titles = "Name,From,To,x_pu,rating_mva,cost,Replaces,Exclusive group,Depends on,Earliest year,In service by"
    case = typed(f"{titles}\n7,1,2,.05,200,9,2-1,A,-,2028,2030\nB,1,3,.1,100,5,,none,7,,")
    first, second = ([named(case, name).columns()[rule][0] for rule in Corridors.RULES] for name in "7B")
    assert first == ["2-1", "", "A", "", 2028, 2030] and second == ["", "", "", "7", 0, 0]
    assert said(case, "'Earliest year' as earliest") and said(case, "at most one is built")


def test_project_is_a_name_unless_it_repeats_or_another_column_names_the_rows(typed):
    case = typed(f"Project,{LINE}\nA,1,3,0,.1,0,100,5,1\nB,2,4,0,.1,0,100,5,1")
    assert not any(case.corridors.project) and said(case, "'Project' as name")
    case = typed(f"Project,{LINE}\nA,1,3,0,.1,0,100,5,1\nA,2,4,0,.1,0,100,5,1")
    assert list(case.corridors.project[-2:]) == ["A", "A"] and said(case, "built together or not at all")
    assert named(typed(f"Name,Project,{LINE}\nL,A,1,3,0,.1,0,100,5,1"), "L").project[0] == "A"


def test_columns_that_only_describe_a_line_make_no_bank(typed):
    case = typed(f"{LINE},Substation\n1,3,0,.1,0,100,5,1,Port")
    assert said(case, "not read: Substation")
    case = typed(f"{LINE},MVAr\n1,3,0,.1,0,100,5,1,12")
    assert said(case, "not read: MVAr") and not len(case.corridors.banks)


@pytest.mark.parametrize(
    ("cells", "cause"),
    [
        ({"mvar": 10}, "mvar and two ends"),
        ({"from_bus": "", "to_bus": "", "bus": 4, "mvar": 10}, "a shunt bank has no 'x_pu'"),
        ({"from_bus": "", "to_bus": "", "bus": 4}, "mvar is empty"),
        ({"from_bus": "", "to_bus": "", "bus": 4, "mvar": 0}, "mvar is 0"),
        ({"from_bus": "", "to_bus": "", "x_pu": "", "rating_mva": "", "mvar": 5}, "bus is empty"),
        ({"to_bus": "", "bus": 4, "mvar": 5}, "leave its two ends empty"),
        (
            {"from_bus": "", "to_bus": "", "x_pu": "", "rating_mva": "", "bus": 4, "mvar": 5, "replaces": "West"},
            "a shunt bank cannot replace",
        ),
        (
            {"from_bus": "", "to_bus": "", "x_pu": "", "rating_mva": "", "bus": 4, "mvar": 5, "type": "Reactor"},
            "mvar must be negative",
        ),
        ({"earliest": 1.5}, "earliest must be a whole number"),
        ({"latest": -1}, "latest must be a whole number"),
        ({"earliest": 2032, "latest": 2030}, "is after latest"),
        ({"replaces": "1-3"}, "no other existing circuit"),
        ({"replaces": datetime.datetime(2026, 1, 2)}, "a spreadsheet made this date"),
        ({"replaces": "2-Jan"}, "a spreadsheet made this date"),
        ({"requires": "A, C"}, "semicolons"),
        ({"requires": "A", "group": "G"}, "can never be built"),
        ({"max_new": 0, "latest": 2}, "latest says that it must be"),
        ({"max_new": 0, "project": "P"}, "its project is built as a whole"),
        ({"in_service": 0, "project": "P"}, "its project is built as a whole"),
        ({"max_new": 0, "name": "West2"}, "another row requires it"),
    ],
)
def test_a_bad_row_is_refused_with_its_place(cells, cause, tmp_path):
    line = {"name": "B", "from_bus": 2, "to_bus": 4, "x_pu": 0.1, "rating_mva": 100, "cost": 5, "max_new": 1}
    first = line | {"name": "A", "group": "G", "project": "P", "in_service": 1, "bus": "", "mvar": ""}
    first["requires"] = cells.get("name", "")
    twin = line | {"name": "C", "from_bus": 3}  # merges with an existing circuit, so the rows shift
    pd.DataFrame([first, twin, line | cells]).to_excel(path := tmp_path / "new.xlsx", index=False)
    with pytest.raises(tep.InputError, match=rf"new.xlsx, sheet Sheet1, row 4: .*{re.escape(cause)}"):
        tep.load_case(ring(), path)


def test_rows_with_rules_stay_apart_and_banks_merge_by_size(typed):
    case = typed(EVERYTHING)
    assert [named(case, name).existing[0] for name in ("=Twin", "Plain", "South", "West")] == [0, 0, 1, 1]
    banks = typed("bus,mvar,cost,max_new\n4,10,1,2\n4,10,1,3\n4,20,1,1").corridors
    assert (banks.labels[-2:], banks.max_new[-2:].tolist()) == (("shunt:4", "shunt:4/2"), [5, 1])


def test_the_corridors_of_a_case_serve_as_its_candidates(typed):
    case = typed(EVERYTHING)
    frame = pd.DataFrame(case.corridors.rows(case.corridors.max_new > 0).columns())
    assert meaning(tep.load_case(ring(), frame)) == meaning(case)


def test_new_candidates_keep_the_banks_and_drop_the_old_rules(typed):
    case = built(typed(EVERYTHING), Small=2, Chord=1)
    for changed in (typed(f"{LINE}\n1,3,.02,.2,0,100,6,2", case), with_parallel_candidates(case)):
        c = changed.corridors
        assert (c.existing[c.banks].tolist(), c.max_new[c.banks].tolist()) == ([2], [0])
        assert not any(getattr(c, rule).any() for rule in Corridors.RULES) and not said(changed, "x_pu is")


def test_a_replaced_circuit_takes_its_name_along(typed):
    case = built(typed(EVERYTHING), Uprate=1)
    assert (case.corridors.name[0], case.corridors.existing[0]) == ("North A", 1)


@pytest.mark.parametrize("name", FORMATS)
@pytest.mark.parametrize("plan", [{}, {"Uprate": 1, "Feeder": 1, "Cap": 3, "Chord": 1, "Small": 3}])
def test_round_trip(typed, name, plan, tmp_path):
    case = built(typed(EVERYTHING), **plan)
    save_case(case, tmp_path / name)
    back = tep.load_case(tmp_path / name)
    assert meaning(back) == meaning(case)
    assert not said(back, "not read") and not said(back, "empty cells")
    alone = tep.load_case(tmp_path / name, pd.DataFrame({"bus": [2], "mvar": 1, "cost": 1}))
    assert meaning(alone)[0] == meaning(case)[0] and alone.corridors.max_new.sum() == 1


@pytest.mark.parametrize("name", FORMATS)
def test_a_label_follows_its_circuit_when_twins_merge(typed, name, tmp_path):
    """Once built, the twin joins 2-3, so the circuit that was 2-3/3 is read back as 2-3/2."""
    twin, other = (Corridors.of(from_bus=[2], to_bus=[3], r_pu=0.01, x_pu=x, rating_mva=100) for x in (0.1, 0.3))
    offer = other.changed(x_pu=0.2, existing=0, max_new=1, replaces="2-3/3", project="Alone")
    case = replace(ring(), corridors=ring().corridors.changed(name="").joined(twin).joined(other).joined(offer))
    save_case(case, tmp_path / name)
    assert meaning(tep.load_case(tmp_path / name)) == meaning(case)


def test_only_an_export_with_projects_has_version_3_and_its_text_stays_text(typed, tmp_path):
    for case, version in ((ring(), 1), (typed(EVERYTHING), 3), (built(typed("name,bus,mvar,cost\nC,4,5,1"), C=1), 3)):
        for name in FORMATS:
            save_case(case, tmp_path / name)
        assert json.loads((tmp_path / "grid.json").read_text())["_object"]["tep_format_version"] == version
        assert f"mpc.tep_format_version = {version};" in (tmp_path / "grid.m").read_text()
        assert pd.read_csv(tmp_path / "grid" / "case.csv").format_version.item() == version
        assert all(cell.data_type != "f" for row in load_workbook(tmp_path / "grid.xlsx")["corridors"] for cell in row)
        assert ",=" not in (tmp_path / "grid" / "corridors.csv").read_text()


@pytest.mark.parametrize(("setting", "expected"), [(None, [10, 30 - 15]), ([0, 0, 4, -6], [4, -6])])
def test_other_programs_see_a_bank_as_a_shunt(typed, setting, expected, tmp_path):
    case = built(typed(EVERYTHING), Small=2, Cap=3, Feeder=1, Coil=1, Plain=1)
    point = setting and replace(dispatch(case, case.corridors.existing, "ac", "cost"), bank_mvar=np.array(setting))
    for name in ("grid.m", "grid.json"):
        save_case(case, tmp_path / name, dispatch=point)
        assert meaning(tep.load_case(tmp_path / name)) == meaning(case)
    fields, net = read_assignments((tmp_path / "grid.m").read_text(), ""), pp.from_json(str(tmp_path / "grid.json"))
    with_fixed = [expected[0], expected[1] + 3]
    assert fields["bus"].values[2:, 5] == pytest.approx(with_fixed)
    assert -(net.shunt.q_mvar * net.shunt.step).groupby(net.shunt.bus).sum().to_numpy() == pytest.approx(with_fixed)
    assert len(fields["branch"].values) == len(net.line) == 7


def owners_net(ext_grid=False):
    net = to_pandapower(ring())
    for key in [key for key in net if key.startswith("tep_")]:
        del net[key]
    net.line["name"], net.line["owner"] = ["North A", "North B", None, "South", "West"], "us"
    net.line = net.line.drop(columns="corridor")
    if ext_grid:
        net.gen, net.poly_cost = net.gen.iloc[1:], net.poly_cost.iloc[1:]
        pp.create_ext_grid(net, 1, controllable=True, min_p_mw=0, max_p_mw=200, min_q_mvar=-50, max_q_mvar=40)
    return net


def test_the_owners_net_loses_the_replaced_lines_and_gains_the_banks(typed, tmp_path):
    case = built(typed(EVERYTHING, owners_net()), Other=1, Larger=1, Small=2)
    save_case(case, path := tmp_path / "net.json")
    net, back = pp.from_json(str(path)), tep.load_case(path)
    assert net.line.in_service.tolist() == [False, True, False, True, True, True, True]
    assert net.line.owner[0] == "us" and net.shunt.q_mvar.tolist() == [-3, -10]
    assert net.tep_additions_version == net.tep_format_version == 3 and back.f_hz == 50
    assert meaning(back) == meaning(case) and net.tep_built.cost.sum() == 12 + 7 + 2
    tep.save_case(path, path, "shunt:3")
    net = pp.from_json(str(path))
    pp.runpp(net, numba=False)
    assert net.shunt.q_mvar.tolist() == [-3, -15] and named(tep.load_case(path), "Small").existing[0] == 3


@pytest.mark.parametrize(
    ("source", "weights", "equivalent"),
    [
        (None, [200, 50, 30], False),
        (None, [0, 0, 0], False),
        (owners_net, [200, 50, 0], False),
        (owners_net, [200, 50, 30], True),
        (lambda: owners_net(ext_grid=True), [1, 0, 0], False),
        (lambda: owners_net(ext_grid=True), [200, 50, 0], True),
    ],
)
def test_pandapower_replays_the_dispatch_with_a_distributed_slack(typed, source, weights, equivalent, tmp_path):
    case = built(typed(EVERYTHING, source and source()), Small=3, Cap=4, Feeder=1)
    point = dispatch(case, case.corridors.existing, "ac", "cost")
    assert point.feasible and point.bank_mvar.any()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        save_case(case, path := tmp_path / "net.json", dispatch=point, balancing=np.array(weights))
    assert any("equivalent net" in str(warning.message) for warning in caught) == equivalent
    net = pp.from_json(str(path))
    assert net.gen.slack.sum() + len(net.ext_grid) == 1 and set(net.line.max_loading_percent) == {100}
    assert net.gen.slack_weight.sum() + net.ext_grid.slack_weight.sum() == (sum(weights) or 1)
    pp.runpp(net, enforce_q_lims=True, distributed_slack=True, numba=False)
    assert net.res_bus.vm_pu.to_numpy() == pytest.approx(point.vm_pu, abs=1e-6)
    assert net.res_bus.va_degree.to_numpy() == pytest.approx(point.va_deg - point.va_deg[0], abs=1e-4)
    for line in net.line.index:
        net.line["in_service"] = net.line.index != line
        pp.runpp(net, enforce_q_lims=True, distributed_slack=True, numba=False)


def test_a_dc_dispatch_is_replayed_too(typed, tmp_path):
    case = built(typed(EVERYTHING), Small=3)
    point = dispatch(case, case.corridors.existing, "dc", "cost")
    save_case(case, tmp_path / "grid.m", dispatch=point)
    save_case(case, path := tmp_path / "net.json", dispatch=point, balancing=case.generators.pmax_mw)
    pp.rundcpp(net := pp.from_json(str(path)), numba=False)
    assert net.res_bus.va_degree.to_numpy() == pytest.approx(point.va_deg - point.va_deg[0], abs=1e-6)
    pp.runpp(net, enforce_q_lims=True, distributed_slack=True, numba=False)


@pytest.mark.parametrize("weights", [[1, 2], [1, -1, 0], [1, np.nan, 0], "shared"])
def test_wrong_weights_are_refused(weights, tmp_path):
    with pytest.raises(tep.InputError, match="balancing"):
        save_case(ring(), tmp_path / "net.json", balancing=weights)
