"""A table's columns as fields with units, and an account of how each was understood."""

import re
from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from tep.arrays import Bools, Floats
from tep.errors import InputError
from tep.planner.formats.files import shown
from tep.planner.formats.tables.columns import COUNTS, SKIPPED, Meaning, fits, meaning, units_of
from tep.planner.formats.tables.numerals import is_empty, possible_values, read_numbers, split_unit
from tep.planner.formats.tables.project_titles import meanings
from tep.planner.formats.tables.sheets import ENCODING_ADVICE, Percent, Sheet, listed, text_of
from tep.planner.formats.tables.table import table_in
from tep.planner.formats.tables.units import Unit, read_unit, same_currency, squeezed

_FLAGS = dict.fromkeys(("1", "true", "yes", "y", "on", "x", "inservice", "online", "closed", "wahr", "vrai"), 1.0)
_FLAGS |= dict.fromkeys(("0", "false", "no", "n", "off", "outofservice", "offline", "open", "falsch", "faux"), 0.0)
_FLAGS |= {"": np.nan, "0.0": 0.0, "1.0": 1.0}
_STATES = dict.fromkeys(("planned", "proposed", "candidate", "new", "future", "retired", "decommissioned"), 0.0)
_STATES |= {"existing": 1.0, "operational": 1.0}  # of a network's equipment; they say nothing against a candidate
_LENIENT = (
    "x",
    "y",
    "length_km",
    "kv",
    "hv_kv",
    "lv_kv",
    "bundled",
    "rating_b_mva",
    "rating_c_mva",
)  # text here is refused only if the value is needed
_KEYS = (("from_bus", "to_bus", "end_0", "end_1", "end_2"), ("bus",))
_AGREEMENT = 0.02  # between two columns of one field; ratings and costs are often rounded to two or three digits


@dataclass(frozen=True)
class Measure:
    """The cells of one column that share a unit. The others are NaN."""

    title: str
    values: Floats
    unit: Unit
    likely: Unit

    @property
    def amount(self) -> Floats:
        """In the working unit of its kind."""
        return self.values * self.unit.scale / self.unit.divisor


def _counts_equipment(title: str) -> bool:
    return squeezed(title).endswith(tuple(COUNTS.split()))


def _key_columns(kind: str, titles: list[str]) -> list[list[int]]:
    fields = ["" if it is None else it.field for it in meanings(titles, kind)]
    found = [[column for column, field in enumerate(fields) if field in keys] for keys in _KEYS]
    return list(filter(None, found))


class Quantities:
    """The table of one `kind` in a sheet. Titles that suit the kind `shared` are left to another reading."""

    def __init__(self, sheet: Sheet, kind: str, notes: list[str], name: str = "", shared: str = "") -> None:
        self.kind, self.name, self.notes, self.where = kind, name or kind, notes, sheet.where
        known = partial(meaning, kind=kind)
        self.table = table_in(sheet, known, self.name, notes, partial(_key_columns, kind))
        self.places = self.table.places
        self.texts: dict[str, list[Any]] = {}
        self.measures: dict[str, list[Measure]] = {}
        self.titles: dict[str, str] = {}  # of the first column of each field
        self.understood: dict[str, str] = {}  # by title, where that is not the field's own name
        self.absent: dict[str, str] = {}  # the defaults worth telling of
        self.conditions: dict[str, None] = {}  # what conversions rest on, such as "at 50 Hz"
        self.unread = [
            title for title in self.table.titles if squeezed(title) and not (shared and meaning(title, shared))
        ]
        self._read(self._chosen())

    def __contains__(self, field: str) -> bool:
        return field in self.texts or field in self.measures

    def _chosen(self) -> list[tuple[int, Meaning]]:
        """A field's own name, if filled in, puts its other columns aside. Of text, only the surest is read."""
        titles = self.table.titles
        found = [(column, it) for column, it in enumerate(meanings(titles, self.kind, self.table.rows)) if it]
        ends = sorted({it.field for _, it in found if it.field.startswith("end_")})  # bus0 and bus1, or bus1 and bus2
        renamed = dict(zip(ends, ("from_bus", "to_bus"), strict=True)) if len(ends) == 2 else {}
        found = [
            (column, replace(it, field=renamed.get(it.field, it.field), rank=it.rank + 50 * (it.field in ends)))
            for column, it in found
        ]
        chosen: list[tuple[int, Meaning]] = []
        for column, it in sorted(found, key=lambda pair: pair[1].rank):
            units = units_of(it.field, self.kind)
            first = next(((at, other) for at, other in chosen if other.field == it.field), None)
            if first and (first[1].rank, first[1].unit) == (it.rank, it.unit) and it.field != "name":
                pair = listed([f"'{titles[first[0]]}'", f"'{titles[column]}'"])
                raise InputError(f"{self.where}: there are two columns named {it.field} ({pair}); rename one.")
            complete = first and first[1].canonical and not any(is_empty(row[first[0]]) for row in self.table.rows)
            if it.field == "existing" and it.rank and _counts_equipment(titles[column]):
                cells = [row[column] for row in self.table.rows]
                if first or not all(is_empty(cell) or possible_values(cell) for cell in cells):
                    continue  # another column gives the count, or this one holds units of measure
            readable = (it.canonical and it.field != "in_service") or self._suits(column, units)
            if (
                readable
                and not it.field.startswith("end_")
                and not complete
                and not (first and units in ("text", "flag"))
            ):
                chosen.append((column, it))
        return chosen

    def _suits(self, column: int, units: str) -> bool:
        """A column of words is not the number or the flag that its title may name."""
        if units == "flag":
            return bool((self._flags(column) >= 0).all())
        cells = [str(row[column]) for row in self.table.rows if not is_empty(row[column])]
        return units == "text" or not cells or any(re.search(r"\d|inf|∞", cell, re.I) for cell in cells)

    def _flags(self, column: int) -> Floats:
        """Each cell as 0 or 1, inf if it is empty and -1 if it is no flag."""
        words = _FLAGS if self.kind == "candidates" else _FLAGS | _STATES
        flags = [words.get(squeezed(text_of(row[column]).replace(",", ".")), -1) for row in self.table.rows]
        return np.nan_to_num(np.array(flags, float), nan=np.inf)

    def _read(self, chosen: list[tuple[int, Meaning]]) -> None:
        numeric: list[tuple[str, Meaning, list[Any], list[Unit]]] = []
        for column, it in sorted(chosen, key=lambda pair: pair[0]):
            title, units, cells = self.table.titles[column], units_of(it.field, self.kind), self.table.cells(column)
            self.unread = [other for other in self.unread if other != title]
            self.titles.setdefault(it.field, title)
            if not it.canonical and squeezed(title) not in SKIPPED:
                self.understood[title] = it.field + " in percent" * ("%" in title and it.field.endswith("_pu"))
            if units == "text":
                self.texts[it.field] = cells
                continue
            if units == "flag":
                flags = self._flags(column).tolist()
                cells = [
                    cell if flag < 0 else "" if flag > 1 else flag for cell, flag in zip(cells, flags, strict=True)
                ]
            label = it.field if it.canonical else shown(title)
            numeric.append((label, it, *self._split(label, it, units, cells)))
        small = {label for label, it, *_ in numeric if it.field.endswith(("_pu", "tap"))}
        columns = [(label, cells) for label, _, cells, _ in numeric]
        numbers = read_numbers(self.places, columns, self.table.sheet.decimal, self.notes, small)
        for (label, it, _, stated), values in zip(numeric, numbers, strict=True):
            for unit in dict.fromkeys(stated or [it.unit or Unit()]):
                own = np.where([other is unit or other == unit for other in stated], values, np.nan)
                self.measures.setdefault(it.field, []).append(Measure(label, own, unit, it.likely or Unit()))

    def _split(self, label: str, it: Meaning, units: str, cells: list[Any]) -> tuple[list[Any], list[Unit]]:
        """The number and the unit of each cell. A cell's own unit, as in `535 A`, holds for that cell."""
        head = it.unit or Unit()
        numbers, own = list(cells), {}
        for row, cell in enumerate(cells):
            number, text = split_unit(cell) if isinstance(cell, str) else (cell, "")
            if isinstance(cell, Percent):
                number, text = 100 * cell, "%"
            unit = read_unit(text, money="money" in units) if text else None
            if unit and unit.kind and fits(unit, units) and same_currency(unit.currency, head.currency):
                if unit.kind == "money" and unit.scale == 1:  # a currency format, which leaves the title's scale
                    unit = replace(unit, scale=head.scale)
                unit = replace(unit, base_mva=head.base_mva, currency=head.currency or unit.currency)
                numbers[row], own[row] = number, unit if unit.per else replace(unit, per=head.per, divisor=head.divisor)
            elif it.field in _LENIENT and not possible_values(cell):
                numbers[row] = ""
        if any((unit.kind, unit.scale) != (head.kind, head.scale) and unit.kind != "money" for unit in own.values()):
            self.understood[self.titles[it.field]] = f"{it.field} in the units of its cells"
        if own and not head.kind:
            bare = [row for row, cell in enumerate(numbers) if row not in own and not is_empty(cell)]
            head = next(iter(own.values()))
            for row, unit in own.items():
                if not same_currency(unit.currency, head.currency) or (
                    bare and (unit.kind, unit.scale) != ("money", 1)
                ):
                    raise InputError(
                        f"{self.places[row]}: {label} is '{shown(cells[row])}', which is not a number in the unit of "
                        "the other cells; put one unit in the header."
                    )
        return numbers, [own.get(row, head) for row in range(len(cells))]

    def value(self, field: str, convert: Callable[[Measure], Floats] = lambda measure: measure.amount) -> Floats:
        """The field in each row, NaN where it is empty. Several columns may share it if they agree."""
        result = np.full(len(self.places), np.nan)
        for measure in self.measures.get(field, []):
            with np.errstate(all="ignore"):
                values = convert(measure)
                clash = abs(values - result) > _AGREEMENT * np.maximum(abs(values), abs(result))
            if not np.array_equal(values, measure.values, equal_nan=True):
                values = np.array([float(f"{value:.12g}") for value in values])  # without the noise of converting
            titles = listed([f"'{title}'" for title in dict.fromkeys(it.title for it in self.measures[field])])
            self.refuse(clash, f"{titles} give different values of {field}; keep one, or name it {field}")
            result = np.where(np.isnan(result), values, result)
        return result

    def text(self, field: str) -> list[str]:
        return [text_of(cell) for cell in self.texts.get(field, [""] * len(self.places))]

    def filled(self, field: str, values: Floats, default: float | None, announce: bool = False) -> Floats:
        """Empty cells take the default with a note, or are refused if it is None. So does an absent column."""
        empty = np.isnan(values)
        if default is None:
            self.refuse(empty, f"{field} is empty" + "; write inf for no limit" * (field == "rating_mva"))
            return values
        if field not in self and announce:
            self.absent[field] = f"{default:g}"
        elif field in self and empty.any():
            self.notes.append(
                f"{empty.sum()} empty cells of {field} in the {self.name} table are taken as {default:g}."
            )
        return np.where(empty, default, values)

    def keep(self, which: Bools) -> None:
        def kept(items: Sequence[Any]) -> list[Any]:
            return [item for item, keep in zip(items, which, strict=True) if keep]

        self.places = kept(self.places)
        self.texts = {field: kept(cells) for field, cells in self.texts.items()}
        for measures in self.measures.values():
            measures[:] = [replace(measure, values=measure.values[which]) for measure in measures]

    def part(self, which: Bools) -> "Quantities":
        """Some of the rows, which add to the same account of how the table was understood."""
        part = copy(self)
        part.measures = {field: list(measures) for field, measures in self.measures.items()}
        part.keep(which)
        return part

    def drop_idle(self) -> None:
        """Leave out what is not in service. Candidates that are all out of service are just not built yet."""
        idle = self.value("in_service") == 0
        if idle.any() and not (idle.all() and self.kind == "candidates"):
            self.notes.append(f"{idle.sum()} rows of the {self.name} table are out of service and left out.")
            self.keep(~idle)

    def set_aside(self, field: str, why: str) -> None:
        self.measures.pop(field)
        self.understood.pop(self.titles[field], None)
        self.unread.append(f"{self.titles[field]} ({why})")

    def stated_above(self, pattern: str) -> str:
        """What the pattern's groups find in the lines above the header, if they find one thing."""
        found = {"".join(match.groups("")) for match in re.finditer(pattern, self.table.preamble[:5000], re.I)}
        return found.pop() if len(found) == 1 else ""

    def refuse(self, wrong: Bools, cause: str) -> None:
        for row in np.flatnonzero(wrong)[:1]:
            raise InputError(f"{self.places[row]}: {cause}.")

    def lacks(self, wanted: dict[str, str]) -> str:
        """One clause on all of these fields that have no column, each with an example of a title."""
        missing = [f"{field} (such as {example})" for field, example in wanted.items() if field not in self]
        if not missing:
            return ""
        titles = [title for title in self.table.titles if title]
        odd = [f"'{title}'" for title in titles if (it := meaning(title, self.kind)) is not None and not it]
        clause = f"{self.where}: there is no column {listed(missing, 'or')} among {shown(', '.join(titles), 200)}"
        if odd:
            clause += f"; the unit of {listed(odd)} is not known"
        if self.table.sheet.legacy:
            clause += f"; the table is read as Windows-1252, and {ENCODING_ADVICE}"
        return clause

    def report(self) -> None:
        """Say how the columns were understood."""
        if unread := [title for title in self.unread if squeezed(title) not in SKIPPED]:
            self.notes.append(f"These columns of the {self.name} table are not read: {shown(', '.join(unread), 400)}.")
        if self.absent:
            taken = f"{'they are' if len(self.absent) > 1 else 'it is'} taken as {listed(list(self.absent.values()))}"
            self.notes.append(f"The {self.name} table has no column {listed(list(self.absent), 'or')}, so {taken}.")
        if not self.places:
            self.notes.append(f"The {self.name} table has no rows.")
        said = ", ".join(f"'{shown(title)}' as {field}" for title, field in self.understood.items())
        if parts := list(filter(None, [said, *self.conditions])):
            self.notes.append(f"The {self.name} table is read with {'; '.join(parts)}.")
        if self.table.sheet.legacy and not all(text.isascii() for field in self.texts for text in self.text(field)):
            self.notes.append(f"The {self.name} table is read as Windows-1252; {ENCODING_ADVICE}.")
