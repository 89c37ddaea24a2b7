"""Candidates tables and case folders, in the dialects that spreadsheets write."""

import csv
import io
import shutil

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from networks import INPUTS, contents
from openpyxl import Workbook

from tep.errors import InputError, InputWarning
from tep.planner.formats.load import load_case
from tep.resources import DATA

GRID = load_case(INPUTS / "four_bus.m")
TEXT = (INPUTS / "candidates.csv").read_text(encoding="utf-8")
CLEAN = load_case(GRID, INPUTS / "candidates.csv")
pytestmark = pytest.mark.filterwarnings("ignore::tep.errors.InputWarning")


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("tables") / "new.csv"

    def read(text, encoding="utf-8"):
        path.write_bytes(text.encode(encoding))
        return load_case(GRID, path)

    return read


def test_candidates_replace_the_cases_own_and_a_twin_joins_its_corridor():
    corridors = CLEAN.corridors
    assert corridors.labels == ("10-7", "10-7/2", "300-7", "7-41", "10-41")
    assert corridors.existing.tolist() == [2, 1, 1, 0, 0]
    assert corridors.max_new.tolist() == [2, 0, 0, 3, 1]
    assert corridors.cost.tolist() == [1250.5, 0, 0, 8.5, 2400]
    assert CLEAN.notes == ()


def test_equal_rows_add_up_unless_their_cost_differs(read):
    corridors = read(TEXT + "41,7,0.003,0.06,0,50,8.5,1,\n7,41,0.003,0.06,0,50,9,1,\n").corridors
    assert dict(zip(corridors.labels[3:], corridors.max_new[3:], strict=True)) == {
        "7-41": 4,
        "10-41": 1,
        "7-41/2": 1,
    }


@settings(max_examples=150, derandomize=True, deadline=None, database=None)
@given(
    delimiter=st.sampled_from(",;\t|"),
    marks=st.sampled_from([".", ",", ".,", ",.", ", ", ".'"]),
    title=st.sampled_from([str, str.upper, lambda name: f" {name.replace('_', ' ').title()} "]),
    above=st.sampled_from(["", "New lines, 2030\n\n", "sep=;\n"]),
    order=st.permutations(range(9)),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    newline=st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252", "cp850"]),
)
def test_variants_give_the_clean_case(read, delimiter, marks, title, above, order, quoting, newline, encoding):
    header, *rows = csv.reader(io.StringIO(TEXT))
    spelling = str.maketrans({".": marks[0], ",": marks[1:]})
    rows = [[*(f"{float(cell):,g}".translate(spelling) for cell in row[:8]), row[8]] for row in rows]
    text = io.StringIO()
    writer = csv.writer(text, delimiter=delimiter, quoting=quoting, lineterminator=newline)
    writer.writerows([row[column] for column in order] for row in [list(map(title, header)), *rows, [""] * 9])
    assert contents(read(above + text.getvalue(), encoding)) == contents(CLEAN)


@settings(max_examples=150, derandomize=True, deadline=None, database=None)
@given(st.integers(0, len(TEXT)), st.integers(0, 12), st.text(",;\"'\n\t .-e019#x\0", max_size=3))
def test_damage_gives_a_case_or_one_sentence(read, start, length, inserted):
    try:
        corridors = read(TEXT[:start] + inserted + TEXT[start + length :]).corridors
    except InputError as error:
        assert "new.csv" in str(error) and "\n" not in str(error)
    else:
        assert (corridors.cost >= 0).all() and corridors.existing.sum() == 4


def test_data_frames_and_workbooks(tmp_path):
    frame = pd.read_csv(INPUTS / "candidates.csv")
    book = Workbook()
    book.active.append(["Read me"])
    sheet = book.create_sheet("New lines")
    for row in (["Options"], [], [None, *frame.columns], *([None, *row] for row in frame.values.tolist())):
        sheet.append(row)
    sheet["E4"] = " 0,1"
    book.save(path := tmp_path / "new.xlsx")
    for source in (frame, frame.astype(str), frame.set_index(["from_bus", "to_bus"]), path):
        assert contents(load_case(GRID, source)) == contents(CLEAN)
    book.copy_worksheet(sheet)
    book.save(path)
    with pytest.raises(InputError, match="which sheet"):
        load_case(GRID, path)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("7,41", "7,42", r"new\.csv, row 3: bus 42 is unknown"),
        ("7,41", "7,7", "row 3: the circuit joins bus 7 to itself"),
        ("0.003,0.06", "0,0", "row 3: circuit 7-41 has zero impedance"),
        ("8.5", "-8.5", "row 3: cost is negative"),
        ("8.5", "", "row 3: cost is empty"),
        ("8.5", "8,5", "row 3: there are more values than the 9 columns"),
        ("8.5", "8.5 M$", r"row 3: cost is '8.5 M\$', which is not a number"),
        ("8.5,3", "8.5,2.5", "row 3: max_new must be a whole number"),
        ("8.5,3", "8.5,1e9", "from 0 to 100"),
        ("7,41", "#N/A,41", "row 3: from_bus is '#N/A'"),
        ("Mühlbach", '"Mühlbach', "quot"),
        ("x_pu", "x_furlong", "no column x_pu"),
        ("name", "Cost", "two columns named cost"),
        (TEXT, "from_bus;to_bus;x_pu;rating_mva;cost\n7;41;1;50;1.250\n", "may mean 1.25 or 1250"),
        (TEXT, "from_bus;to_bus;x_pu;rating_mva;cost\n7;41;1.250;50;0,5\n", "may mean 1.25 or 1250"),
        (TEXT, "from_bus;to_bus;x_pu;rating_mva;cost\n7;41;1;50;$5\n7;41;2;50;€5\n", "not a number"),
        (TEXT, " \n", "empty"),
    ],
)
def test_faults_are_named(read, old, new, message):
    with pytest.raises(InputError, match=message):
        read(TEXT.replace(old, new))


def test_costs_in_a_currency_format(read):
    assert contents(read(TEXT.replace("1250.5", '"$1,250.50"').replace("8.5", "$8.50"))) == contents(CLEAN)


def test_a_misspelt_column_is_not_dropped_in_silence(read):
    with pytest.warns(InputWarning) as caught:
        case = read(TEXT.replace("max_new", "max_nwe"))
    assert "max_nwe" in case.notes[0] and "taken as 1" in case.notes[1]
    assert len(caught) == 2


@pytest.mark.parametrize("name", ["garver6", "ieee24", "ieee30", "ieee118"])
def test_the_data_folders_read_as_the_built_in_cases(name):
    case = load_case(DATA / "cases" / name)
    assert contents(case) == contents(load_case(name))
    assert case.notes == ()


def test_a_later_format_version_is_refused(tmp_path):
    folder = shutil.copytree(DATA / "cases" / "garver6", tmp_path / "grid")
    (folder / "case.csv").write_text("format_version,base_mva\n1,50\n")
    assert load_case(folder).base_mva == 50
    (folder / "case.csv").write_text("format_version,base_mva\n4,50\n")
    with pytest.raises(InputError, match="format version '4'"):
        load_case(folder)
