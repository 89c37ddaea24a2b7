"""Titles in a table of circuits whose meaning depends on the other columns: those of banks and of projects."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from tep.network.case import Corridors
from tep.planner.formats.tables.columns import Meaning, meaning
from tep.planner.formats.tables.numerals import is_empty
from tep.planner.formats.tables.sheets import text_of
from tep.planner.formats.tables.units import Unit, squeezed

CIRCUIT_KINDS = ("candidates", "corridors")
_REACTIVE = re.compile(r"[mk]var|mvr")
_PROJECT_AS_NAME = Meaning("name", Unit(), 2)  # only a column `Name` is surer
_AFTER_CIRCUITS = 500  # added to a rank, so that `Max steps` may stand beside `Max circuits`


def meanings(titles: Sequence[str], kind: str, rows: Sequence[Sequence[Any]] = ()) -> list[Meaning | None]:
    """What each title means in a table that has them all."""
    found = [meaning(title, kind) for title in titles]
    if kind not in CIRCUIT_KINDS:
        return found
    found = _with_banks(titles, found)
    may_build = kind == "candidates" or "max_new" in _fields(found)
    has_name = any(it and it.field == "name" and it.rank < _PROJECT_AS_NAME.rank for it in found)
    for column, it in enumerate(found):
        if not it or it.field not in Corridors.RULES:
            continue
        if it.field == "project" and it.canonical and not has_name and not (may_build and _repeats(rows, column)):
            found[column] = _PROJECT_AS_NAME
        elif not may_build:
            found[column] = None
    return found


def is_blank(cell: Any) -> bool:
    """Whether a cell of a rule says that there is none."""
    return is_empty(cell) or text_of(cell).lower() == "none"


def _with_banks(titles: Sequence[str], of_circuits: list[Meaning | None]) -> list[Meaning | None]:
    """`Substation` and `Rating (Mvar)` describe a bank only together, or in a table without the ends of circuits."""
    of_banks = [_of_a_bank(title, it) for title, it in zip(titles, of_circuits, strict=True)]
    has_ends = any(field.endswith("_bus") or field.startswith("end_") for field in _fields(of_circuits))
    fields = _fields(of_banks)
    if {"bus", "mvar"} <= fields or "mvar" in titles or ("mvar" in fields and not has_ends):
        return [bank or circuit for bank, circuit in zip(of_banks, of_circuits, strict=True)]
    return [None if it and it.field == "mvar" else it for it in of_circuits]


def _of_a_bank(title: str, of_circuit: Meaning | None) -> Meaning | None:
    it = meaning(title, "banks")
    if not it or (of_circuit and of_circuit.field not in (it.field, "name", "rating_mva")):
        return None
    if it.field == "mvar" and not _REACTIVE.search(squeezed(title)):
        return None
    return replace(it, rank=it.rank + _AFTER_CIRCUITS) if it.field == "max_new" and it.rank else it


def _fields(found: Sequence[Meaning | None]) -> set[str]:
    return {it.field for it in found if it}


def _repeats(rows: Sequence[Sequence[Any]], column: int) -> bool:
    texts = [text_of(row[column]) for row in rows if not is_blank(row[column])]
    return len(set(texts)) < len(texts)
