"""The committed notebooks and results/ belong to today's sources, data and models."""

import ast
import json
import re
from dataclasses import fields
from pathlib import Path

import papermill
import pytest

from tep.studies.common import markup
from tep.studies.common.claims import Claims, assumptions
from tep.studies.common.parameters import COMMON
from tep.studies.runner import notebooks, records, scorecard, studies

RESULTS = Path(__file__).parent.parent / "results"
STORED = sorted([*studies.NOTEBOOKS.glob("*.ipynb"), *RESULTS.glob("*/*.ipynb")])


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.slow] if name == "weather" else []) for name in studies.DEFAULT]
)
def test_results_are_full_size_and_current(name):
    assert records.is_result(RESULTS / name), f"run `tep reproduce {name}`"
    assert records.read_all(RESULTS)[name]["full_size"]
    assert json.loads((RESULTS / name / "plans.json").read_text())["plans"]
    assert list(records.outdated(RESULTS / name)) == []


def test_the_scorecard_follows_from_the_results():
    for name, text in scorecard.render(RESULTS).items():
        assert (RESULTS / name).read_text(encoding="utf-8") == text


@pytest.mark.parametrize("name", studies.ALL)
def test_the_parameters_cell_shows_every_parameter_at_the_quick_profile(name):
    path, kind = studies.notebook_path(name), studies.module(name).Settings
    cells = [cell for cell in notebooks.read(path).cells if cell.cell_type == "code"]
    assert [cell for cell in cells if "parameters" in cell.metadata.get("tags", ())] == cells[:1]
    values = {node.targets[0].id: ast.literal_eval(node.value) for node in ast.parse(cells[0].source).body}
    assert set(values) == {*COMMON, *(entry.name for entry in fields(kind))}
    assert set(papermill.inspect_notebook(str(path))) == set(values), "papermill cannot read a comment with ="
    assert [values.pop(common) for common in COMMON] == ["quick", None, None]
    for profile in ("quick", "full"):
        assert kind.of(profile, **values) == kind.of(profile)


@pytest.mark.parametrize("path", STORED, ids=lambda path: f"{path.parent.name}/{path.name}")
def test_stored_notebooks_were_run_and_hold_nothing_of_the_machine(path):
    cells = [cell for cell in notebooks.read(path).cells if cell.cell_type == "code"]
    assert [cell.execution_count for cell in cells] == list(range(1, len(cells) + 1)), "run `make references`"
    for output in (output for cell in cells for output in cell.outputs):
        assert output.output_type != "error" and output.get("name") != "stderr"
        text = output.get("text", "") + output.get("data", {}).get("text/plain", "")
        assert not re.search(r"\d+%\||it/s| at 0x|site-packages", text) and str(RESULTS.parent) not in text
        if "image/png" in output.get("data", {}):
            assert re.search(r"data [0-9a-f]{16}", text), "show figures with Report.figure, or nbval skips them"
            assert output.metadata.get("image/png", {}).get("alt"), "give the figure a caption, for its alt text"


@pytest.mark.parametrize("paper", studies.PAPERS)
def test_a_value_that_fitted_an_input_is_never_evidence(paper):
    """Whatever a run obtains, and so under any parameters."""
    inputs, claims = assumptions(paper), Claims(paper)
    named = {text for texts in claims.fitted.values() for text in texts.split("; ")}
    assert named == set(inputs["input"][inputs["status"] == "fitted"])
    for claim in claims.fitted:
        assert (
            Claims(paper).check(claim, True, 1.0) == Claims(paper).improved(claim, 1.0, "Less.", "Shown.") == "fitted"
        )
    stored = markup.read_csv(RESULTS / paper / "tables/claims.csv").set_index("id")
    assert not stored["verdict"][list(claims.fitted)].isin(["reproduced", "improved"]).any()


def test_no_improvement_on_a_paper_is_claimed():
    """docs/results.md says so. None of our problems is shown to be exactly its paper's."""
    claims = markup.read_csv(RESULTS / "scorecard.csv")
    assert set(claims["paper"]) == set(studies.PAPERS) and "improved" not in set(claims["verdict"])


@pytest.mark.parametrize("paper", studies.PAPERS)
def test_each_published_table_and_figure_is_explained_and_can_be_quoted(paper):
    folder = RESULTS / paper
    lines = markup.read_csv(folder / "tables/exhibits.csv")
    assert lines[["shows", "why"]].all(axis=None)
    files = records.published_files(folder)
    assert set(lines["where"]) <= set(files), "give `published` to the table or figure that answers each line"
    for file in files.values():
        assert (folder / file).with_suffix(".tex" if file.endswith(".csv") else ".pdf").is_file()
    assert {path.stem for path in folder.glob("figures/*.png")} == {path.stem for path in folder.glob("figures/*.pdf")}


@pytest.mark.parametrize("path", sorted(studies.NOTEBOOKS.glob("*.ipynb")), ids=lambda path: path.name)
def test_no_dollar_sign_of_money_pairs_into_a_formula(path):
    cells = [cell.source for cell in notebooks.read(path).cells if cell.cell_type == "markdown"]
    assert [found for cell in cells for found in false_formulas(cell)] == []


def false_formulas(markdown):
    """JupyterLab pairs the dollar signs of a cell before it reads the Markdown, which takes one backslash off each."""
    text = re.sub(r"```.*?```|`[^`]*`|<span>.?\$</span>|\$\$.*?\$\$", "", markdown, flags=re.S).replace("\\\\$", "")
    found = []
    for paragraph in text.split("\n\n"):
        if "\\$" in paragraph and paragraph.count("$") > 1:
            found.append(paragraph)
        for formula in re.findall(r"\$([^$]*)\$", paragraph):
            words = re.sub(r"\\(text|mathrm|operatorname)\{[^}]*\}|\\[a-zA-Z]+", "", formula)
            if formula != formula.strip() or re.search(r"[a-z]{3,} [a-z]{3,}|^[.,;)/]", words):
                found.append(formula)
    return found


@pytest.mark.parametrize(
    ("markdown", "wrong"),
    [
        (r"Up to 2,500 M\$, with $p$ from a rank test.", True),
        (r"From 5 M\$ to 6 M\$.", True),
        ("From 5 M$ to 6 M$.", True),
        ("In k$, or in $/h.", True),
        (r"Up to 2,500 M\\$, with $p$ and $c_{ij} \le \text{the most}$ in `$a $b`.", False),
    ],
)
def test_the_check_of_dollar_signs(markdown, wrong):
    assert bool(false_formulas(markdown)) == wrong
