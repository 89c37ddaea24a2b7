"""The manual's examples run, and its links lead somewhere.

A page's `python` blocks run in order, and so does each `$ tep` line of its `console` blocks.
"""

import re
import shlex
from pathlib import Path

import pytest

from tep.cli import main
from tep.planner.commands.flags import manual_table

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")), *sorted(ROOT.glob("data/**/README.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.S | re.M)


def name(page):
    return str(page.relative_to(ROOT))


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")], ids=name)
def test_python_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec(compile("\n".join(blocks(page, "python")), name(page), "exec"), {"__name__": "__main__"})


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "console")], ids=name)
def test_commands_succeed_and_print_what_is_shown(page, capsys):
    for example in re.split(r"^\$ ", "".join(blocks(page, "console")), flags=re.M)[1:]:
        command, *shown = example.splitlines()
        assert main(shlex.split(command)[1:]) == 0
        assert set(shown) <= {"", *capsys.readouterr().out.splitlines()}


@pytest.mark.parametrize("page", PAGES, ids=name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings]


def test_the_table_of_rules_is_that_of_their_declarations():
    page = (ROOT / "docs/api.md").read_text(encoding="utf-8")
    assert manual_table() in page, "paste what `python -m tep.planner.commands.flags` prints"


def test_the_import_paths_that_are_promised_exist():
    table = (ROOT / "docs/api.md").read_text(encoding="utf-8").partition("| Import path |")[2]
    paths = []
    for row in table.splitlines()[2:]:
        first_cell = row.removeprefix("| ").partition(" | ")[0]
        for group in first_cell.split(";"):
            packages = re.findall(r"`(tep\.[\w.]+)`", group)
            modules = re.findall(r"`(\w+)`", group)
            paths += packages + [f"{package}.{module}" for package in packages for module in modules]
    assert len(paths) > 30
    for path in paths:
        package, _, module = path.rpartition(".")
        exec(f"from {package} import {module}", {})
