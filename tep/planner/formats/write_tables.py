"""A case as the package's own tables: a folder of CSV files, or a workbook."""

import csv
import io
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from tep.network.case import Case, Corridors
from tep.planner.formats.export import NAME_WIDTH, format_version, stated_criteria
from tep.planner.formats.files import shown
from tep.planner.formats.read_tables import TABLES
from tep.planner.formats.remaining import for_tables

_ALIASES = ("bus", "name", "fused_into")
_TEXTS = ("name", "area", "grows", "outage_group", "replaces", "project", "group", "requires")
_OF_BANKS = ("cost", "existing", "max_new", "name", *Corridors.PROJECTS)


def write_folder(case: Case, folder: Path) -> dict[Path, bytes]:
    tables = _tables(case)
    if (folder / "aliases.csv").exists():  # another case's must not be read with this one
        tables.setdefault("aliases", [_ALIASES])
    return {folder / f"{name}.csv": _csv(rows) for name, rows in tables.items()}


def write_workbook(case: Case) -> bytes:
    from openpyxl import Workbook

    book, data = Workbook(), io.BytesIO()
    book.remove(book.worksheets[0])
    for name, rows in _tables(case).items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append([str(cell) if cell in (np.inf, -np.inf) else cell for cell in row])
        for cell in (cell for row in sheet for cell in row if isinstance(cell.value, str)):
            cell.data_type = "s"  # never a formula
        sheet.freeze_panes = "A2"
    book.save(data)
    return data.getvalue()


def _tables(case: Case) -> dict[str, list[Any]]:
    case = replace(case, corridors=for_tables(case.corridors))
    about = {"format_version": format_version(case), "name": shown(case.name, 100), "base_mva": case.base_mva}
    about |= {"cost_unit": shown(case.cost_unit), "notes": shown(" ".join(case.notes), 5000)}
    about |= {"f_hz": case.f_hz} if case.f_hz > 0 else {}
    tables: dict[str, list[Any]] = {"case": [list(about), list(about.values())]}
    for name in TABLES:
        table = getattr(case, name)
        cells = {title: [_cell(value, title) for value in values.tolist()] for title, values in table.columns().items()}
        # Without a column of names beside it, a column `project` could be read as the names.
        needed = {"transformer", "name"} if any(cells.get("project", ())) else {"transformer"}
        for title in {*table.DESCRIPTIVE, *table.OPTIONAL} - needed:
            if title == "origin" or all(cell is None for cell in cells[title]):
                del cells[title]
        for title in table.CRITERIA.keys() - stated_criteria(table):
            del cells[title]
        if "mvar" in cells:
            cells = _with_banks(cells, case.corridors)
        tables[name] = [list(cells), *zip(*cells.values(), strict=True)]
    if case.aliases:
        rows = [(bus, _cell(name, "name"), home) for bus, name, home in case.aliases]
        tables["aliases"] = [_ALIASES, *rows]
    return tables


def _with_banks(cells: dict[str, list[Any]], corridors: Corridors) -> dict[str, list[Any]]:
    """A bank has a bus, and empty cells in the columns of circuits."""
    cells = cells | {"bus": [None] * len(corridors)}
    for row in corridors.banks.tolist():
        for title in cells.keys() - _OF_BANKS:
            cells[title][row] = None
        cells["bus"][row] = int(corridors.from_bus[row])
    return cells


def _cell(value: Any, title: str) -> Any:
    if title in _TEXTS:
        return shown(value, NAME_WIDTH) or None
    if title in Corridors.PROJECTS:
        return value or None
    if isinstance(value, float) and np.isnan(value):
        return None
    return int(value) if isinstance(value, bool) else value


def _csv(rows: list[Any]) -> bytes:
    def as_text(cell: Any) -> Any:
        """A leading apostrophe keeps a spreadsheet from taking text for a formula; the reader removes it."""
        return f"'{cell}" if isinstance(cell, str) and cell.startswith(tuple("=+-@'")) else cell

    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(as_text, row) for row in rows)
    return text.getvalue().encode()
