"""Which sheet of a workbook, or file of a folder, holds what."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from tep.errors import InputError
from tep.planner.formats.export import check_version
from tep.planner.formats.files import refusing, shown
from tep.planner.formats.tables.columns import CANDIDATE_SHEETS, FIELDS, meaning, sheet_role
from tep.planner.formats.tables.project_titles import meanings
from tep.planner.formats.tables.quantities import Quantities
from tep.planner.formats.tables.sheets import Sheet, listed, read_sheets, text_of
from tep.planner.formats.tables.table import header
from tep.planner.formats.tables.units import Unit, money_label, read_unit, squeezed

CIRCUIT_ROLES = ("corridors", "cables", "tie lines", "transformers")
_ASIDE = ("readme", "notes", "info", "about", "cover", "dispatches", "conditions")  # sheets that are no network data


def candidates_sheet(source: Any, notes: list[str]) -> Sheet:
    """The sheet named `candidates`, or else the only one with the columns, or the only such that is named as one."""
    known = partial(meaning, kind="candidates")
    if isinstance(source, Path) and (source / "candidates.csv").is_file():
        source = source / "candidates.csv"
    sheets = read_sheets(source, known, "candidates")
    if len(sheets) == 1:
        return sheets[0]
    fields = [{it.field for it in meanings(header(sheet, known)[0], "candidates") if it} for sheet in sheets]
    scores = [min(len(found) + ("mvar" in found), 4) + ("cost" in found) for found in fields]
    fitting = [sheet for sheet, score in zip(sheets, scores, strict=True) if score == max(scores)]
    named = [sheet for sheet in fitting if CANDIDATE_SHEETS.search(squeezed(sheet.name))]
    chosen = [sheet for sheet in sheets if squeezed(sheet.name) == "candidates"] or named or fitting
    if len(chosen) != 1:
        raise InputError(
            f"{source}: it is not clear which sheet to read; put the candidates in one named 'candidates'."
        )
    if others := [f"'{sheet.name}'" for sheet in fitting if sheet is not chosen[0] and not sheet_role(sheet.name)]:
        notes.append(f"The candidates are those of the sheet '{shown(chosen[0].name)}', without {listed(others)}.")
    return chosen[0]


def case_sheets(path: Path, notes: list[str]) -> dict[str, Sheet]:
    """The sheet or file that has each role. Where one has the role's own name, it is that one."""
    found: dict[str, Any]
    if path.is_dir():
        with refusing(path, "the folder cannot be read"):
            found = {file.stem: file for file in sorted(path.iterdir()) if file.suffix.lower() == ".csv"}
    else:
        found = {sheet.name: sheet for sheet in read_sheets(path, partial(meaning, kind="buses")) if sheet.rows}
    roles: dict[str, str] = {}
    for name in sorted(found, key=lambda name: squeezed(name) != sheet_role(name)):
        if (role := sheet_role(name)) in roles and squeezed(roles[role]) != role:
            raise InputError(
                f"{path}: both '{shown(roles[role])}' and '{shown(name)}' may hold the {role}; rename one."
            )
        if role and not (role in CIRCUIT_ROLES and squeezed(roles.get("corridors", "")) == "corridors"):
            roles.setdefault(role, name)
    sheets = {}
    for role, name in roles.items():
        known = partial(meaning, kind=role if role in FIELDS else "corridors")
        sheets[role] = read_sheets(found[name], known)[0] if path.is_dir() else found[name]
    in_buses = {it.field for it in _meanings(sheets.get("buses"), "buses")}
    if "pd_mw" in in_buses and "loads" in sheets and Quantities(sheets["buses"], "buses", []).value("pd_mw").any():
        del roles["loads"], sheets["loads"]
    if "generators" not in sheets and any(it.field == "pmax_mw" for it in _meanings(sheets.get("buses"), "generators")):
        sheets["generators"] = sheets["buses"]
    if missing := [
        role
        for role in ("buses", "generators", "corridors")
        if role not in sheets and not (role == "corridors" and sheets.keys() & CIRCUIT_ROLES)
    ]:
        names = listed([f"{role}{'.csv' * path.is_dir()}" for role in missing], "or")
        among = f" among {listed(list(found))}" * bool(found)
        raise InputError(f"{path}: there is no {'sheet named ' * path.is_file()}{names}{among}.")
    unread = [name for name in found if name not in roles.values() and squeezed(name) not in _ASIDE]
    for name in [name for name in unread if CANDIDATE_SHEETS.search(squeezed(name))]:
        notes.append(f"The table '{shown(name)}' is read only when given as the candidates.")
        unread.remove(name)
    if unread:
        notes.append(f"These tables are not read: {listed(unread)}.")
    return sheets


def _meanings(sheet: Sheet | None, kind: str) -> list[Any]:
    known = partial(meaning, kind=kind)
    return list(filter(None, map(known, header(sheet, known)[0]))) if sheet else []


def read_settings(sheet: Sheet | None) -> dict[str, Any]:
    """One row under a header, or a column of names beside a column of values."""
    if sheet is None:
        return {}
    pairs = [
        (number, cells[:2]) for number, cells in sheet.rows if len(cells) > 1 and meaning(text_of(cells[0]), "case")
    ]
    if len(pairs) > len(_meanings(sheet, "case")) or (
        pairs and not meaning(text_of(pairs[0][1][1]), "case") and len(sheet.rows) != 2
    ):
        sheet = replace(sheet, rows=[(pairs[0][0], [cells[side] for _, cells in pairs]) for side in (0, 1)])
    table = Quantities(sheet, "case", [])
    if len(table.places) != 1:
        if squeezed(sheet.name) != "case" and "base_mva" not in table:
            return {}
        raise InputError(f"{sheet.where}: expected one row under a header such as base_mva, not {len(table.places)}.")
    settings: dict[str, Any] = {field: table.text(field)[0] for field in table.texts if table.text(field)[0]}
    settings |= {field: float(value) for field in table.measures if not np.isnan(value := table.value(field)[0])}
    check_version(sheet.where, settings.get("format_version", 1))
    if "cost_unit" in settings:
        typed = None if "format_version" in settings else read_unit(settings["cost_unit"], money=True)
        label, size = money_label(typed or Unit())
        settings["cost_unit"] = label if typed and label and size == typed.scale else shown(settings["cost_unit"])
    return settings
