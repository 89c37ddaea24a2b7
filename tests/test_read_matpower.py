"""MATPOWER files: values against the file's text, variants against the clean file, faults by message."""

import re
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from networks import INPUTS, contents
from scipy.io import savemat

import tep
from tep.errors import InputError, InputWarning
from tep.planner.formats import files
from tep.planner.formats.load import load_case, with_parallel_candidates
from tep.planner.formats.matpower.script import Matrix, read_assignments

TEXT = (INPUTS / "four_bus.m").read_text(encoding="utf-8")
CLEAN = load_case(INPUTS / "four_bus.m")
pytestmark = pytest.mark.filterwarnings("ignore::tep.errors.InputWarning")


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("matpower") / "grid.m"

    def read(text, encoding="utf-8", **options):
        path.write_bytes(text.encode(encoding))
        return load_case(path, **options)

    return read


def test_values():
    buses, units, corridors = CLEAN.buses, CLEAN.generators, CLEAN.corridors
    assert buses.bus.tolist() == [10, 7, 300, 41]
    assert buses.pd_mw.tolist() == [0, 120.5, 60, 25]
    assert units.bus.tolist() == [10, 10, 300]
    assert units.cost_per_hour(np.array([100.0, 20, 60])).tolist() == [2200, 700, 1400]
    assert corridors.labels == ("10-7", "10-7/2", "300-7", "7-41")
    assert corridors.existing.tolist() == [2, 1, 1, 0]
    assert corridors.max_new.tolist() == [1, 0, 0, 2]
    assert corridors.cost.tolist() == [12, 0, 0, 8.5]
    assert corridors.rating_mva.tolist() == [90, np.inf, 70, 50]
    assert corridors.tap.tolist() == [1, 1, 0.98, 1]
    assert corridors.angle_max_deg.tolist() == [30, np.inf, np.inf, np.inf]
    assert CLEAN.notes == ()


RESTYLINGS = [
    lambda text: re.sub(r"(?m)^(\t.*\d);", r"\1", text),
    lambda text: re.sub(r"(?<=\d)\t(?=[-\d])", ", ", text),
    lambda text: re.sub(r"%column_names%.*", "", text),
    lambda text: text.replace("mpc", "grid"),
    lambda text: text.replace("\t120.5", " ... load\n 241 / 2"),
    lambda text: text.replace("0.25", "sqrt(1/16)").replace("8.5", "(9 - 0.5)"),
    lambda text: text + "\n%{\nmpc.baseMVA = 1;\n%}\n% é\nend\n",
    lambda text: text.replace("\t", "  "),
]


@settings(max_examples=60, derandomize=True, deadline=None, database=None)
@given(
    st.sets(st.sampled_from(range(len(RESTYLINGS)))),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]),
)
def test_variants_give_the_clean_case(read, chosen, newline, encoding):
    text = TEXT
    for number in sorted(chosen):
        text = RESTYLINGS[number](text)
    assert contents(read(text.replace("\n", newline), encoding)) == contents(CLEAN)


@settings(max_examples=200, derandomize=True, deadline=None, database=None)
@given(st.integers(0, len(TEXT)), st.integers(0, 30), st.text("[](){};,'\"%=\n\t .-+*^:e019x", max_size=4))
def test_damage_gives_a_case_or_one_sentence(read, start, length, inserted):
    try:
        case = read(TEXT[:start] + inserted + TEXT[start + length :])
    except InputError as error:
        assert re.fullmatch(r".*grid\.m.*[.?]", str(error))
    else:
        assert np.isin(np.r_[case.corridors.from_bus, case.corridors.to_bus], case.buses.bus).all()
        assert np.isfinite(np.r_[case.corridors.x_pu, case.buses.pd_mw, case.generators.cost_c1]).all()


def test_unit_conversion_code_is_applied(read):
    case = read(
        TEXT
        + """
        [PQ, PV, REF, NONE, BUS_I, BUS_TYPE, PD, QD, GS, BS, BUS_AREA, VM, ...
            VA, BASE_KV] = idx_bus;
        volts = mpc.bus(1, BASE_KV) * 1e3;
        mpc.branch(:, [BR_R BR_X]) = mpc.branch(:, 3:4) / (volts^2 / (mpc.baseMVA * 1e6));
        mpc.bus(:, PD) = mpc.bus(:, PD) ./ 1e3;
        mpc.bus(:, QD) = mpc.bus(:, PD) * tan(acos(0.8));
        """
    )
    assert case.corridors.x_pu[0] == pytest.approx(0.1 / 529)
    assert case.buses.qd_mvar == pytest.approx(CLEAN.buses.pd_mw * 0.75e-3)


def test_spaces_in_a_row_mean_what_they_do_in_matlab():
    values = read_assignments("a = [1 -2 1 - 2 1-2 -2^2 2^-1 3 *2];", "text")["a"].values
    assert values.tolist() == [[1, -2, -1, -1, -4, 0.5, 6]]


@pytest.mark.parametrize(
    "code",
    [
        "system('touch MARK')",
        "x = eval('fopen(MARK)')",
        "x = __import__('os').mkdir('MARK')",
        "if mpc.baseMVA > 1, mpc.baseMVA = 1; end",
        "mpc = scale_load(2, mpc)",
        "mpc.bus = mpc.bus'",
        "mpc.bus(:, 3) = mpc.bus(:, 3) * mpc.bus(:, 4)",
        "mpc.bus(0, 3) = 1",
        "mpc.gen(2, :) = []",
        "x = 2^3^2",
    ],
)
def test_code_is_refused_and_not_run(read, code, tmp_path):
    with pytest.raises(InputError, match=rf"line {TEXT.count(chr(10)) + 1}: .* never executed"):
        read(TEXT + code.replace("MARK", str(tmp_path / "mark")))
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("300\t7\t0.002", "301\t7\t0.002", r"line 36 \(mpc.branch row 5\): bus 301 is unknown"),
        ("0.002\t0.08", "0\t0", "line 36 .* circuit 300-7 has zero impedance"),
        ("30\t12;", "30\t-12;", r"line 41 .* cost is negative \(-12\)"),
        ("\t41\t1\t25", "\t7\t1\t25", "line 11 .* bus 7 is listed twice"),
        ("120.5", "120,5", "line 9 .* has 14 values and others have 13"),
        ("120.5", "NaN", "line 9 .* pd_mw cannot be nan"),
        ("120.5", "12O", "line 9 .* '12O' is not a number"),
        ("250\t10", "5\t10", r"pmin_mw \(10\) is above pmax_mw \(5\)"),
        ("600\t80", "1600\t80", "not convex"),
        ("3\t0.01\t20", "4\t0.01\t20", "degree above 2"),
        ("\t2\t0\t0\t2\t35\t0\t0\t0\t0\t0;\n", "", "3 rows for 4 generators"),
        ("mpc.gen =", "mpc.units =", "no mpc.gen"),
        ("};", "", "never closed"),
        ("mpc.bus_name", "mpc.convdc = [1 7];\nmpc.bus_name", "HVDC converters"),
        ("mpc.bus_name", "mpc.storage = [7 0];\nmpc.bus_name", "holds storage"),
        ("mpc.bus_name", "mpc.branchdc_ne = [1 2];\nmpc.bus_name", "HVDC candidates"),
        ("mpc.version", "mpc.tep_format_version = 4; mpc.version", "format version '4'"),
    ],
)
def test_faults_are_named(read, old, new, message):
    with pytest.raises(InputError, match=message):
        read(TEXT.replace(old, new))


def test_a_dc_line_is_two_fixed_units(read):
    with pytest.warns(InputWarning, match="DC line"):
        case = read(TEXT + "mpc.dcline = [10 300 1 20 0 0 0 1.02 1.01 0 50 -5 6 -7 8 1 0.05];")
    ends = case.generators.rows([3, 4])
    assert ends.bus.tolist() == [10, 300]
    assert ends.pmin_mw.tolist() == ends.pmax_mw.tolist() == [-20, 18]
    assert (ends.qmin_mvar.tolist(), ends.qmax_mvar.tolist()) == ([-5, -7], [6, 8])


@pytest.mark.parametrize(
    ("code", "note", "candidates"),
    [
        ("mpc.ne_branch(:, 11) = 0", "not yet built", 3),
        ("mpc.ne_branch(1, 11) = 0", "status 0 and are left out", 2),
        ("mpc.bus(3, 2) = 4", "60 MW of load", 3),
        ("mpc.reserves.req = [5]", "not read: mpc.reserves.req", 3),
    ],
)
def test_assumptions_are_noted(read, code, note, candidates):
    case = read(TEXT + code)
    assert note in case.notes[0]
    assert case.corridors.max_new.sum() == candidates


def test_named_columns_may_come_in_any_order(read):
    table = "%column_names% construction_cost rate_a br_x br_r br_b t_bus f_bus\n"
    table += "mpc.ne_branch = [3 40 .2 0 0 41 10];"
    new = read(TEXT + table).corridors.rows([-1])
    assert (new.labels, new.cost[0], new.rating_mva[0], new.x_pu[0]) == (("10-41",), 3, 40, 0.2)


@pytest.mark.parametrize("as_struct", [True, False])
def test_mat_files(tmp_path, as_struct):
    fields = {k: v.values if isinstance(v, Matrix) else v for k, v in read_assignments(TEXT, "text").items()}
    savemat(path := tmp_path / "grid.mat", {"mpc": fields} if as_struct else fields, do_compression=True)
    assert contents(load_case(path)) == contents(CLEAN)
    path.write_bytes(path.read_bytes()[:200])
    with pytest.raises(InputError, match="not a readable"):
        load_case(path)


def test_size_limits(read, tmp_path, monkeypatch):
    with pytest.raises(InputError, match="limit of 500,000 rows"):
        read("mpc.bus = [" + "1;" * 500_001 + "];")
    savemat(path := tmp_path / "grid.mat", {"bus": np.zeros((1000, 13))}, do_compression=True)
    monkeypatch.setattr(files, "MAX_BYTES", 1000)
    for source in (path, INPUTS / "four_bus.m"):
        with pytest.raises(InputError, match="more than the limit"):
            load_case(source)


@pytest.mark.parametrize("source", ["ieee25", "", 24, INPUTS / "candidates.csv", INPUTS])
def test_what_is_no_case(source):
    with pytest.raises(InputError):
        load_case(source)


def test_a_built_in_case_needs_no_slow_import():
    code = "import sys, tep.planner.formats.load as m; m.load_case('ieee24'); print(*sys.modules)"
    modules = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    # numba imports the top of scipy to check its version.
    assert not {"pandas", "scipy.io", "scipy.sparse", "pandapower", "openpyxl"} & set(modules.split())


def test_parallel_candidates():
    case = with_parallel_candidates(CLEAN, 3)
    assert case.corridors.cost.tolist() == [15, 37.5, 12]
    assert case.corridors.max_new.tolist() == [3, 3, 3]
    assert "150 M$" in case.notes[-1]
    with pytest.raises(InputError, match="max_new"):
        with_parallel_candidates(CLEAN, 1.5)


def test_names_and_transformers(read, tmp_path):
    assert CLEAN.corridors.transformer.tolist() == [False, False, True, True]
    case = read(TEXT + "mpc.gen_name = {'a''s; %1' 'CT'; 'b' 'CT'; 'off' 'CT'; 'd]' 'PV'};\nmpc.branch(1, 9) = 1;")
    assert case.generators.name.tolist() == ["a's; %1", "b", "d]"]
    assert case.generators.origin.tolist() == ["gen 1", "gen 2", "gen 4"]
    assert case.corridors.transformer[0] and all(case.buses.name)
    assert not any(read(TEXT + "mpc.gen_name = {'one'; 'too few'};").generators.name)
    fields = {k: v.values if isinstance(v, Matrix) else v for k, v in read_assignments(TEXT, "text").items()}
    savemat(path := tmp_path / "grid.mat", fields | {"bus_name": np.array([["A"], ["Bé"], ["C"], ["D"]], object)})
    assert load_case(path).buses.name.tolist() == ["A", "Bé", "C", "D"]


@pytest.mark.parametrize("form", ["function", "struct", "struct of version 1", "solved by an OPF"])
def test_version_1_has_flows_where_version_2_has_angle_limits(read, form):
    text = (INPUTS / "v1_solved.m").read_text()
    if form.startswith("struct"):
        text = re.sub(r"(?m)^(\w+ =)", r"mpc.\1", text.partition("\n")[2]) + "mpc.version = '1';" * ("1" in form)
    elif form != "function":
        text = text.replace("16.7911;", "16.7911 0 0;").replace("300\t0;", "300\t0 0 4 0 0;")
    case = read(text)
    assert case.notes == () and case.corridors.angle_max_deg.tolist() == [np.inf]
    assert tep.opf(case).cost_per_hour == pytest.approx(806.13, abs=0.005)


def test_angle_limits_stand_in_a_file_that_omits_its_version(read):
    assert contents(read(re.sub(r"mpc.version.*", "", TEXT))) == contents(CLEAN)


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("two_refs", "Reference buses 1, 2 share an island"),
        ("one_row_per_corridor", "--max-new"),
        ("shedding_unit", "shed load .*bus 2 at 1000 per MWh"),
        ("dcline_idle", r"\(1-2 at 0 MW\).* depends on that"),
    ],
)
def test_notes_say_what_an_answer_rests_on(name, words):
    assert re.search(words, " ".join(load_case(INPUTS / f"{name}.m").notes))


def test_no_note_on_references_of_two_islands_or_on_a_dear_currency(read):
    assert read((INPUTS / "two_refs.m").read_text() + "mpc.branch(2, 11) = 0;").notes == ()
    assert "shed" not in " ".join(read((INPUTS / "shedding_unit.m").read_text() + "mpc.gencost(1, 6) = 700;").notes)


def test_max_new_lets_a_candidate_be_built_again():
    case = load_case(INPUTS / "one_row_per_corridor.m", max_new=3)
    best = tep.solve(case, model="dc")
    assert (best.plan, best.investment, case.notes) == ("1-2x2", 10, ())
    assert load_case(CLEAN, max_new=4).corridors.max_new.tolist() == [4, 0, 0, 4]
    assert load_case(INPUTS / "two_refs.m", max_new=3).corridors.max_new.tolist() == [3, 3]
    with pytest.raises(InputError, match="max_new"):
        load_case(CLEAN, max_new=0)


def test_a_faulty_cost_is_placed_in_gencost(read):
    with pytest.raises(InputError, match=r"line 17 \(mpc.gencost row 2\).* rising order"):
        load_case(INPUTS / "pwl_repeated_point.m")
    with pytest.raises(InputError, match=r"mpc.gencost row 1\).* quadratic cost is negative"):
        read(TEXT.replace("3\t0.01\t20", "3\t-0.01\t20"))
