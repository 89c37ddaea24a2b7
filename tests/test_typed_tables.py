"""Tables under their owners' titles and units. pandapower's own conversion to per unit is the oracle."""

# ruff: noqa: E501
import csv
from dataclasses import replace

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from networks import INPUTS, contents
from openpyxl import Workbook

import tep
from tep.errors import InputError
from tep.planner.formats.load import load_case
from tep.planner.formats.tables.long import read_long
from tep.planner.formats.tables.numerals import read_numbers
from tep.planner.formats.tables.table import read_table

pytestmark = pytest.mark.filterwarnings("ignore::tep.errors.InputWarning")
LINE, TRAFO = "149-AL1/24-ST1A 110.0", "40 MVA 110/20 kV"
ELECTRICAL = ("r_pu", "x_pu", "b_pu", "rating_mva")


@pytest.fixture(scope="module")
def valley():
    return load_case(INPUTS / "valley.xlsx")


@pytest.fixture
def typed(tmp_path, valley):
    def typed(text, case=valley):
        (tmp_path / "new.csv").write_text(text, encoding="utf-8")
        return load_case(case, tmp_path / "new.csv")

    return typed


@pytest.fixture
def book(tmp_path):
    def book(**sheets):
        made = Workbook()
        made.remove(made.active)
        for name, rows in sheets.items():
            sheet = made.create_sheet(name.replace("_", " "))
            for row in csv.reader(rows.splitlines()) if isinstance(rows, str) else rows:
                sheet.append(row)
        made.save(tmp_path / "book.xlsx")
        return tmp_path / "book.xlsx"

    return book


def offered(case):
    return case.corridors.rows(case.corridors.max_new > 0)


def said(case, words):
    return any(words in note for note in case.notes)


def small_net(sn_mva=100, lv_kv=110, load=120):
    net = pp.create_empty_network(sn_mva=sn_mva)
    pp.create_buses(net, 2, [110, lv_kv], min_vm_pu=0.95, max_vm_pu=1.05)
    pp.create_ext_grid(net, 0)
    pp.create_load(net, 1, load, 5)
    if lv_kv == 110:
        pp.create_line(net, 0, 1, 10, LINE)
    else:
        pp.create_transformer(net, 0, 1, TRAFO)
    return net


def solved(case, **options):
    result = tep.solve(case, **options)
    return result.plan, result.investment


# The line from Millbrook to City Centre: 30 km at 110 kV, where one per unit is 121 ohms.
@pytest.mark.parametrize(
    "text",
    [
        "From,To,Length (km),R (Ω/km),X (Ω/km),C (nF/km),Imax (A),Cost (kEUR)\nMillbrook,City Centre,30,.12,.39,9.5,535,900",
        "from_bus,to_bus,length_km,r_ohm_per_km,x_ohm_per_km,c_nf_per_km,max_i_ka,cost_keur_per_km\n204,205,30,.12,.39,9.5,.535,30",
        "Node 1;Node 2;Resistance_R(Ω);Reactance_X(Ω);Susceptance_B(μS);Limit [kA];CAPEX in thousand EUR\nmillbrook;CITY CENTRE;3,6;11,7;89,535;0,535;900",
        "From,To,R,X,B,Rating,Cost\n-,-,ohm,ohm,µS,MVA,1000 EUR\n204,205,3.6,11.7,89.535,101.93,900",
        "From,To,R（Ω）,X (ohm),B (uS),Rating（A）,Cost (EUR)\n,,,Ω,,A,k€\n204,205,3.6,11.7,89.535,535,900",
        ",,[%],[%],[%],[MW],[kEUR]\nFrom,To,R,X,B,Capacity,Cost\n204,205,2.9752,9.6694,1.0834,101.93,900",
        "From bus,To bus,R (% on 200 MVA),X (% on 200 MVA),B (% on 200 MVA),rateA,Cost (TEUR)\n204,205,5.9504,19.339,.54169,101.93,900",
        "Per unit on a 1000 MVA base. Costs in kEUR.\nfbus,tbus,r,x,b,rate_MVA,cost\n204,205,.29752,.96694,.0010834,101.93,900",
        "Corridor,R (pu),X (pu),B/2 (pu),Fmax (pu),Cost / kEUR\n204-205,.029752,.096694,.005417,1.0193,900",
        "From,To,Length,R (ohm/mile),X (ohm/mile),B (uS/mile),Ampacity,Cost per mile (kEUR)\n204,205,18.6411,.19312,.62764,4.8031,535,48.2803",
        "From,To,Length,R,X,B,Rating,Cost\n204,205,30 km,3.6 Ω,0.39 ohm/km,89.535 µS,535 A,900 kEUR",
        "UID,From Bus,To Bus,R,X,B,Cont Rating,LTE Rating,Tr Ratio,Length,Cost (kEUR)\nA1,204,205,.029752,.096694,.010834,101.93,120,0,18.6,900",
        "name,bus0,bus1,r,x,b,s_nom,capital_cost (kEUR/MW)\nL,204,205,3.6,11.7,8.9535e-5,101.93,8.82959",
        ",Substation_1,Substation_2,,Maximum Current Imax (A),Electrical Parameters,,,\nNE_name,Full_name,Full_name,Voltage_level(kV),Fixed,Resistance_R(Ω),Reactance_X(Ω),Susceptance_B(μS),Cost (kEUR)\nL,Millbrook,City Centre,110,535,3.6,11.7,89.535,900",
        "Bus,,Impedance (ohm),,,,\nFrom,To,R,X,C (µF),Rating (kVA),Cost (kEUR)\n204,205,3.6,11.7,0.285,101930,900",
    ],
)  # fmt: skip
def test_one_line_in_many_shapes(typed, text):
    case = typed(text)
    line = offered(case)
    assert (line.from_bus.tolist(), line.to_bus.tolist(), case.cost_unit) == ([204], [205], "kEUR")
    found = [getattr(line, name)[0] for name in (*ELECTRICAL, "cost")]
    assert found == pytest.approx([0.029752, 0.096694, 0.010834, 101.93, 900], rel=1e-4)
    assert not said(case, ", row ")


def test_typed_candidates_are_the_twelve_lines_in_per_unit(valley):
    case, plain = (load_case(valley, INPUTS / f"{name}_candidates.xlsx") for name in ("typed", "valley"))
    ours, theirs = offered(case), offered(plain)
    ours, theirs = ours.rows(np.argsort(ours.name)), theirs.rows(~theirs.transformer)
    theirs = theirs.rows([theirs.cost.tolist().index(cost) for cost in ours.cost])
    assert ours.name.tolist() == [f"P{number:02}" for number in range(1, 13)]
    assert np.array_equal(np.sort([ours.from_bus, ours.to_bus], 0), np.sort([theirs.from_bus, theirs.to_bus], 0))
    for name in (*ELECTRICAL, "rating_b_mva", "length_km", "max_new"):
        assert getattr(ours, name) == pytest.approx(getattr(theirs, name), abs=0.5 if "mva" in name else 1e-5)
    assert case.cost_unit == plain.cost_unit == "EUR"
    assert said(case, "'X (ohm/km)' as x_pu") and said(case, "'Earliest year' as earliest")


@pytest.mark.parametrize("name", ["percent.csv", "planner_headers.csv"])
def test_percent_and_a_planners_headers(name):
    case = load_case(INPUTS / "two_bus.m", INPUTS / name)
    assert offered(case).x_pu.tolist() == [0.1]
    assert solved(case, model="dc") == ("1-2", 5)


def test_standard_types_equal_pandapowers_own_circuits(typed):
    line = typed(f"From,To,Type,km,Cost\n0,1,{LINE},10,7", load_case(small_net())).corridors
    assert (line.existing.tolist(), line.max_new.tolist()) == ([1], [1])
    net = small_net(lv_kv=20)
    net.trafo[["pfe_kw", "i0_percent"]] = 0.0
    for text in (
        f"HV bus,LV bus,Type,Cost\n0,1,{TRAFO},2",
        "From,To,Sn (MVA),uk (%),ur (%),Vector group,Cost\n0,1,40,16.2,.34,YNd5,2",
    ):
        trafo = typed(text, load_case(net)).corridors
        assert (trafo.existing.tolist(), trafo.max_new.tolist(), trafo.shift_deg.tolist()) == ([1], [1], [150])


def test_capacitance_is_at_the_stated_frequency(typed):
    text = "From,To,X (ohm),C (nF),Rating (MVA),Cost\n204,205,11.7,285,100,9"
    assert said(typed(text), "assumed 50 Hz")
    assert offered(typed(f"A 60 Hz system\n{text}")).b_pu == pytest.approx(0.010834 * 1.2, rel=1e-4)


def test_a_base_in_doubt_is_refused_and_can_be_settled(typed):
    case, text = (
        load_case(small_net(sn_mva=1)),
        "from_bus,to_bus,r_pu,x_pu,rating_mva,cost,max_new{}\n0,1,{},89.5,7,3{}",
    )
    with pytest.raises(InputError, match=r"base of 1 MVA, but this table fits 100 MVA; add a column base_mva"):
        typed(text.format("", "0.016,0.0339", ""), case)
    assert solved(typed(text.format(",base_mva", "0.016,0.0339", ",100"), case)) == ("0-1", 7)
    assert said(typed(text.format("", "0.00016,0.000339", ""), case), "on the case's base of 1 MVA")


def test_a_transformer_takes_the_vector_group_of_its_network(typed):
    case, text = (
        load_case(small_net(lv_kv=20, load=60)),
        "from_bus,to_bus,r_pu,x_pu,rating_mva,cost{}\n{},.0085,.405,40,2{}",
    )
    assert solved(typed(text.format("", "0,1", ""), case)) == ("0-1", 2)
    assert offered(typed(text.format("", "1,0", ""), case)).shift_deg.tolist() == [-150]
    stated = typed(text.format(",shift_deg", "0,1", ",0"), case)
    assert offered(stated).shift_deg.tolist() == [0] and said(stated, "the network has 150° between its buses")


def test_a_vector_group_reaches_a_new_bus_through_a_candidate_line(typed):
    net = small_net(lv_kv=20)
    pp.create_bus(net, 20)
    case = typed("from_bus,to_bus,x_pu,rating_mva,cost\n0,2,.4,40,2\n1,2,.5,20,1", load_case(net))
    assert offered(case).shift_deg.tolist() == [150, 0]


def test_buses_by_name_and_behind_a_closed_switch(typed, valley):
    def start(cell, case=valley, kv=""):
        return offered(typed(f"From,To,kV,x_pu,rating_mva,cost\n{cell},205,{kv},.1,100,7", case)).from_bus[0]

    fused = replace(valley, aliases=((299, "Millbrook B", 204),))
    assert start(299, fused) == start("millbrook b", fused) == start("Bus 204") == 204
    assert start("Sudfeld", kv=110) == 203
    twins = valley.with_buses(name=[name.removesuffix(" 220").removesuffix(" 110") for name in valley.buses.name])
    assert start("Northgate", twins, 110) == 201
    with pytest.raises(InputError, match="may be bus 101 or 201"):
        start("Northgate", twins)


def test_a_candidate_at_a_coupled_busbar(typed):
    net = small_net()
    pp.create_switch(net, 1, pp.create_bus(net, 110), "b")
    case = typed("from_bus,to_bus,r_pu,x_pu,rating_mva,cost,max_new\n0,2,.016,.0339,89.5,7,3", load_case(net))
    assert solved(case) == ("0-1", 7)


def test_emergency_ratings_and_a_twin(typed):
    case = load_case(small_net()).with_corridors(rating_b_mva=110)
    assert typed(f"From,To,Type,km,Cost\n0,1,{LINE},10,7", case).corridors.rating_b_mva.tolist() == [110]
    lower = typed(f"From,To,Type,km,Cost,rateB\n0,1,{LINE},10,7,100", case)
    assert lower.corridors.rating_b_mva.tolist() == [100] and said(lower, "the lower of their emergency ratings")
    line = offered(typed("From,To,x_pu,Rating A,Rating B,Rating C,Cost\n204,205,.1,100,120,0,9"))
    assert np.array_equal(
        [line.rating_mva, line.rating_b_mva, line.rating_c_mva], [[100], [120], [np.nan]], equal_nan=True
    )


def test_numbers_that_are_also_names(typed):
    case = load_case(small_net()).with_buses(name=["1", "2"])
    assert offered(typed("From,To,x_pu,rating_mva,cost\n1,2,.03,90,7", case)).from_bus.tolist() == [0]
    swapped = typed("From,To,x_pu,rating_mva,cost\n0,1,.03,90,7", case.with_buses(name=["1", "0"]))
    assert offered(swapped).from_bus.tolist() == [0] and said(swapped, "taken to give bus numbers")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("From,Colour\n204,red", r"no column to_bus \(.*\), x_pu \(.*\), rating_mva \(.*\) or cost \("),
        ("From,To,X (ohm/km),Rating (MVA),Cost\n204,205,.39,100,9", "no column length_km"),
        ("From,To,X (furlong),Rating (MVA),Cost\n204,205,.39,100,9", r"the unit of 'X \(furlong\)' is not known"),
        ("From,To,X,Rating (MVA),Cost\n204,205,11.7,100,9", r"'X' may be in one of several units.*'X \(ohm\)'"),
        ("From,To,km,X,Rating (MVA),Cost\n204,205,30,.39,100,9\n204,206,50,.39,100,9", "'X' may be in one of"),
        ("From,To,R (ohm),X,Rating (MVA),Cost\n204,205,.1,.3,100,9", "'X' may be in one of"),
        ("From,To,X (ohm),Rating,Cost\n204,205,11.7,535,9", r"'Rating \(MVA\)', 'Rating \(A\)'"),
        ("From,To,X (pu),fmax,Cost\n204,205,.1,1.0,9", "'fmax' may be in one of"),
        ("From,To,X (pu),rating_a,Cost\n204,205,.1,535,9", "'rating_a' may be in one of"),
        ("From,To,X (%),Rating (MVA),Cost\n101,201,12,200,9", "on its own rating or on the case's base"),
        ("From,To,X (ohm),Rating (MVA),Cost\n101,201,29,200,9", "the buses are of 220 and 110 kV"),
        ("From,To,kV,X (ohm),Rating (MVA),Cost\n204,205,220,9,200,9", "circuit is of 220 kV and its buses of 110"),
        ("From,To,kV,km,X (ohm/km),Rating (MVA),Cost\n101,205,110,9,.4,99,9", "cannot join two voltage levels"),
        ("From,To,x_pu,Summer rating (A),Winter rating (A),Cost\n204,205,.1,535,640,9", "different values of rating_mva"),
        ("From,To,x_pu,rating_mva,cost\nMilbrook,205,.1,100,9", "row 2: from_bus is 'Milbrook'.*is it 'Millbrook'"),
        ("From,To,Type,km,cost\n204,205,149-AL1/24,30,9", "no standard type"),
        ("name,bus0,bus1,x,s_nom,capital_cost\nL,204,205,11.7,100,9", "of a circuit or of each MW"),
        ("From,To,x_pu,rating_mva,Cost (EUR)\n204,205,.1,100,$9", "not a number"),
    ],
)  # fmt: skip
def test_two_readings_are_never_guessed(typed, text, message):
    with pytest.raises(InputError, match=message):
        typed(text)


@pytest.mark.parametrize(
    ("row", "words"),
    [
        ("8.19,0,100,9", "row 5: x_pu is 8.19, where its neighbours have 0.0677 to 0.103"),
        ("0.0008,0,100,9", "row 5: x_pu is 0.0008"),
        ("0.1,0,650,9", "row 5: rating_mva is 650"),
        ("0.1,0,0.535,9", "row 5: rating_mva is 0.535"),
        ("0.1,89,100,9", "row 5: b_pu is 89"),
        ("0.1,0,100,9000", "row 5: cost is 9000"),
    ],
)
def test_a_value_out_of_line_gets_a_note(typed, row, words):
    text = "from_bus,to_bus,x_pu,b_pu,rating_mva,cost\n" + "".join(f"204,205,.1,0,100,{cost}\n" for cost in (7, 8, 9))
    assert not said(typed(text), ", row ")
    assert said(typed(f"{text}204,205,{row}"), words)


def test_ohms_under_the_title_of_per_unit(valley):
    assert said(load_case(valley, INPUTS / "ohms.csv"), "x_pu is 8.19, where its neighbours")


@pytest.mark.parametrize(
    ("title", "cells", "unit", "costs"),
    [
        ("Cost (million EUR)", ("2", "3"), "MEUR", [2, 3]),
        ("Investment [10^3 US$]", ("2", "3"), "kUSD", [2, 3]),
        ("Cost (€m, 2024 prices)", ("2", "3"), "M€", [2, 3]),
        ("Cost (million)", ("2", "3"), "MEUR", [2, 3]),
        ("Cost (M$)", ("$2", "$3"), "M$", [2, 3]),
        ("Cost (Rs crore)", ("2", "3"), "MINR", [20, 30]),
        ("Cost", ("2 M€", "€800k"), "M€", [2, 0.8]),
        ("Cost", ("2", "3"), "EUR", [2, 3]),
    ],
)
def test_cost_units(typed, title, cells, unit, costs):
    case = typed(f'From,To,x_pu,rating_mva,"{title}"\n204,205,.1,100,{cells[0]}\n204,206,.1,100,{cells[1]}')
    assert (case.cost_unit, offered(case).cost.tolist()) == (unit, costs)


def test_other_columns_yield_to_a_fields_own_name(typed):
    case = typed("from_bus,to_bus,X (ohm),x_pu,rating_mva,cost 2040,cost,Base,Status\n204,205,1,.1,100,5,9,yes,planned")
    assert (offered(case).x_pu.tolist(), offered(case).cost.tolist()) == ([0.1], [9])
    assert said(case, "not read: X (ohm), cost 2040, Base, Status")


def test_totals_and_remarks_are_skipped_but_no_project_is(typed):
    assert offered(load_case("garver6", INPUTS / "total.xlsx")).max_new.sum() == 9
    head = (
        "Project,From,To,x_pu,rating_mva,cost\n110 kV lines,,,,,\nTotal refinery,204,205,.1,100,9\nB,204,206,.1,100,8\n"
    )
    for total in ("Total,,,,,17", ",Subtotal 110 kV,,,,17", ",,,,200,17", ",,,,Sum:,17"):
        case = typed(f"{head}{total}\nSource: our estimates")
        assert offered(case).name.tolist() == ["Total refinery", "B"] and said(case, "row 5 (totals)")
    with pytest.raises(InputError, match="row 5: from_bus is empty"):
        typed(f"{head},,,.1,100,7")


def test_a_total_is_no_bus(book):
    buses = "Name,Load (MW)\nTotal refinery,30\nTown,12\nPort,5\nTotal load,47"
    lines = "From,To,x_pu,rating_mva\nTown,Total refinery,.1,90\n,,0,0"
    case = load_case(book(Buses=buses, Generators="Bus,Pmax\nTown,90", Lines=lines))
    assert case.buses.pd_mw.tolist() == [30, 12, 5] and len(case.corridors) == 1


def test_a_formula_without_a_value_is_refused_unless_it_is_a_total(book):
    with pytest.raises(InputError, match=r"row 3: from_bus is a formula"):
        load_case("garver6", INPUTS / "formula_row.xlsx")
    rows = [
        ["From", "To", "x_pu", "rating_mva", "cost", "Check"],
        [2, 6, 0.3, 100, 30, "=E2"],
        [None] * 4 + ["=SUM(E2)"],
    ]
    assert offered(load_case("garver6", book(New=rows))).cost.tolist() == [30]


def test_a_cell_shown_as_a_percentage_is_divided_once(tmp_path):
    made = Workbook()
    for row in (["From", "To", "X (%)", "rating_mva", "cost"], [2, 6, 0.3, 100, 30], [4, 6, 30, 100, 30]):
        made.active.append(row)
    made.active["C2"].number_format = "0.0%"
    made.save(tmp_path / "new.xlsx")
    assert offered(load_case("garver6", tmp_path / "new.xlsx")).x_pu.tolist() == [0.3, 0.3]


def test_a_typed_network_without_its_transformers(valley):
    case = load_case(INPUTS / "typed_network.xlsx")
    assert said(case, "Nothing joins the voltage levels of 110 and 220 kV")
    for name in ("bus", "name", "x", "y", "base_kv", "pd_mw"):
        assert getattr(case.buses, name).tolist() == getattr(valley.buses, name).tolist()
    assert contents(case)[1][1] == contents(valley)[1][1]
    assert case.corridors.x_pu == pytest.approx(valley.corridors.x_pu[:15], abs=1e-5)


def test_a_workbook_of_names_with_loads_and_transformers(book):
    path = book(
        Settings="Base MVA,50\nCurrency,million EUR",
        Nodes="ID,Name,Voltage (kV),Vmin (kV),Type\nN,North,110,104.5,Slack\nS,South,110,99,PQ\nT,Town,20,19,PQ",
        Loads="Node,P (kW),cos phi\nTown,12000,0.8\nT,3000,1\nTotal,15000,",
        Generation="Unit,Node,Capacity (MW),Marginal cost (EUR/kWh),Status\nG,North,80,0.05,existing\nH,S,9,0,planned",
        Line_data="From,To,X (ohm),Imax (kA),Circuits\nN,S,12.1,0.5,2",
        Transformers="HV bus,LV bus,Rating (MVA),uk (%)\nSouth,Town,40,16",
        Shunts="Bus,MVAr\nT,5",
    )
    case = load_case(path)
    assert (case.base_mva, case.cost_unit, case.buses.name.tolist()) == (50, "MEUR", ["North", "South", "Town"])
    assert (case.buses.pd_mw.tolist(), case.buses.reference.tolist()) == ([0, 0, 15], [True, False, False])
    assert case.buses.qd_mvar == pytest.approx([0, 0, 9]) and case.buses.vmin_pu.tolist() == [0.95, 0.9, 0.95]
    assert (case.generators.name.tolist(), case.generators.cost_c1.tolist()) == (["G"], [50])
    assert (case.corridors.x_pu.tolist(), case.corridors.existing.tolist()) == ([0.05, 0.2], [2, 1])
    assert said(case, "not read: Shunts") and not said(case, "Nothing joins")


def test_a_course_sheet_with_generation_beside_the_load(book):
    case = load_case(
        book(Bus="Bus,Gmax,Demand\n1,150,80\n2,,240", Branch="From-To,n0,Reactance,fmax,Cost,nmax\n1-2,1,.4,100,40,4")
    )
    assert (case.generators.pmax_mw.tolist(), case.buses.pd_mw.tolist()) == ([150], [80, 240])
    assert (case.corridors.x_pu.tolist(), case.corridors.max_new.tolist()) == ([0.4], [4])


@pytest.mark.parametrize(
    "files",
    [
        {
            "bus": "Bus ID,Bus Name,BaseKV,Bus Type,MW Load,MVAR Load,V Mag,MVAR Shunt B,lat,lng\n1,A,220,Ref,0,0,1,0,50,8\n2,B,220,PQ,60,0,1,0,51,9",
            "gen": "GEN UID,Bus ID,Gen ID,MW Inj,V Setpoint p.u.,PMax MW,PMin MW\ng,1,1,0,1,80,20",
            "branch": "UID,From Bus,To Bus,R,X,B,Cont Rating,STE Rating,Tr Ratio,Length\nL,1,2,0,0.1,0,150,200,0,80",
        },
        {
            "buses": "name,v_nom,x,y,control\nA,220,8,50,Slack\nB,220,9,51,PQ",
            "loads": "name,bus,p_set\nd,B,60",
            "generators": "name,bus,p_nom,p_min_pu,p_max_pu,carrier\ng,A,100,0.2,0.8,gas",
            "lines": "name,bus0,bus1,x,s_nom,capital_cost\nL,A,B,48.4,150,400",
        },
    ],
    ids=["like RTS-GMLC", "like PyPSA"],
)  # fmt: skip
def test_folders_of_other_tools(tmp_path, files):
    for name, text in files.items():
        (tmp_path / f"{name}.csv").write_text(text)
    case = load_case(tmp_path)
    buses, unit, line = case.buses, case.generators, case.corridors
    assert np.array_equal([buses.pd_mw, buses.x, buses.y, buses.reference], [[0, 60], [8, 9], [50, 51], [1, 0]])
    assert (unit.name[0], unit.pmin_mw[0], unit.pmax_mw[0]) == ("g", 20, 80)
    assert (line.name[0], line.x_pu[0], line.rating_mva[0], line.tap[0]) == ("L", 0.1, 150, 1)


def test_all_that_a_network_lacks_is_named_at_once(book):
    with pytest.raises(InputError, match="no sheet named generators or corridors among Buses"):
        load_case(book(Buses="Bus,Load\n1,5"))
    with pytest.raises(
        InputError, match=r"Buses: there is no column pd_mw.*Gen: .* pmax_mw.*Lines: .* x_pu.*rating_mva"
    ):
        load_case(book(Buses="Bus,kV\n1,110", Gen="Bus\n1", Lines="From,To\n1,2"))


def test_the_reader_serves_any_table(tmp_path):
    (tmp_path / "hours.csv").write_text("A year\ncondition;hours;pd_mw:7\n;-;MW\npeak;10;1,5\nlight;20;\nTotal;30;")
    for source in (tmp_path / "hours.csv", pd.DataFrame({"hours": [10, 20], "pd_mw:7 (MW)": [1.5, None]})):
        arguments = source, lambda title: title.startswith(("hours", "pd_mw")), "conditions", []
        table, long = read_table(*arguments), read_long(*arguments)
        assert table.titles[-2:] == long.titles[-2:] == ["hours", "pd_mw:7 (MW)"]
        cells = [(table.titles[column], table.cells(column)) for column in (-2, -1)]
        typed = read_numbers(table.places, cells, table.sheet.decimal, [], ())
        for numbers in (typed, [*long.numbers([-2, -1], []).values()]):
            assert np.array_equal(numbers, [[10, 20], [1.5, np.nan]], equal_nan=True)
