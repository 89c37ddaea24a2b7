"""The one table reader: it finds the header, the units and the rows of data in a sheet, whatever the columns mean.

`read_table(source, known, "conditions", notes)` gives a `TypedTable`. `known(title)` is true for a title that the
caller can use; it finds the separator, the sheet and the header row.
"""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import accumulate, zip_longest
from math import isclose
from typing import Any

from tep.errors import InputError
from tep.planner.formats.assemble import MAX_ROWS
from tep.planner.formats.files import shown
from tep.planner.formats.tables.numerals import is_empty, possible_values
from tep.planner.formats.tables.sheets import TITLE_COLUMNS, TITLE_ROWS, Formula, Sheet, listed, read_sheets, text_of
from tep.planner.formats.tables.units import is_unit, squeezed

Known = Callable[[str], object]
Keys = Callable[[list[str]], list[list[int]]]  # from the titles, sets of columns that say where a row is
BRACKETS = re.compile(r"[(\[{]([^()\[\]{}]*)[)\]}]")
_NO_UNIT = {"", "unit", "units", "no", "nr", "number", "n/a", "id", "name", "text", "int", "bus", "count", "pcs"}
_TOTAL = re.compile(
    r"(?:grand |sub[- ]?)?(?:totals?|totale|totaal|sum|summe|somme|suma|gesamt|σ)\b\W*(.*)", re.I | re.S
)
_COMMENT = re.compile(r"#(?![A-Z/0]+[!?]?$|#+$)")  # but #N/A and ### are a spreadsheet's errors


@dataclass(frozen=True)
class TypedTable:
    sheet: Sheet
    titles: list[str]  # a unit from a row of its own follows in brackets
    places: list[str]  # of each row of data, for messages
    rows: list[list[Any]]  # numbers and text; an empty cell is ""
    preamble: str  # what stands above the header

    def cells(self, column: int) -> list[Any]:
        for place, row in zip(self.places, self.rows, strict=True):
            if isinstance(row[column], Formula):
                raise InputError(
                    f"{place}: {shown(self.titles[column])} is a formula ({shown(row[column])}) without a stored "
                    "value; open the workbook in a spreadsheet program and save it again."
                )
        return [row[column] for row in self.rows]


def read_table(source: Any, known: Known, name: str, notes: list[str]) -> TypedTable:
    """The table in a CSV file or a DataFrame, or in a workbook's sheet of this name or its only one that fits."""
    sheets = read_sheets(source, known, name)
    named = [sheet for sheet in sheets if squeezed(sheet.name) == name]
    fitting = named or [sheet for sheet in sheets if any(map(known, header(sheet, known)[0]))] or sheets[:1]
    if len(fitting) != 1:
        raise InputError(f"{source}: it is not clear which sheet to read; name one of them '{name}'.")
    return table_in(fitting[0], known, name, notes)


def header(sheet: Sheet, known: Known) -> tuple[list[str], int, int]:
    """The titles, and the span of rows that they take: the best row, with a row of groups above and one of units."""
    rows = [[text_of(cell) for cell in cells] for _, cells in sheet.rows[: TITLE_ROWS + 1]]
    best: tuple[list[str], int, int] = ([], 0, 0)
    most = 0
    for at, titles in enumerate(rows[:TITLE_ROWS]):
        first, end = at, at + 1
        if at and _are_units(rows[at - 1]):
            titles, first = _with_units(titles, rows[at - 1]), at - 1
        elif at and not any(map(possible_values, titles + rows[at - 1])):
            titles = _with_groups(titles, rows[at - 1], known)
        if end < len(sheet.rows) - 1 and end < len(rows) and _are_units(rows[end]):
            titles, end = _with_units(titles, rows[end]), end + 1
        # A title with a unit that is not known still marks the header.
        count = sum(bool(known(title) or known(BRACKETS.sub("", title))) for title in titles[:TITLE_COLUMNS])
        if count > most:
            best, most = (titles, first, end), count
    return best


def table_in(sheet: Sheet, known: Known, name: str, notes: list[str], keys: Keys | None = None) -> TypedTable:
    """The rows under the header, but for comments, remarks and totals. Data fills one of the sets of `keys`."""
    titles, first, end = header(sheet, known)
    if len(sheet.rows) - end > MAX_ROWS:
        raise InputError(f"{sheet.where}: the table has more than the limit of {MAX_ROWS:,} rows.")
    if not titles:
        return TypedTable(sheet, [text_of(cell) for _, cells in sheet.rows[:1] for cell in cells], [], [], "")
    width = max(column for column, title in enumerate(titles) if title) + 1
    titles, repeated = titles[:width], [cells for _, cells in sheet.rows[first:end]]
    choices = (keys(titles) if keys else []) or [[]]
    places: list[str] = []
    rows: list[list[Any]] = []
    skipped = []
    for number, cells in sheet.rows[end:]:
        if _COMMENT.match(str(cells[0])) or cells in repeated:
            continue
        row = cells + [""] * (width - len(cells))
        used = next((some for some in choices if not all(is_empty(row[column]) for column in some)), choices[0])
        if reason := _not_data(row, used, rows):
            skipped.append(f"row {number} ({reason})")
            continue
        places.append(f"{sheet.where}, row {number}")
        if any(cell != "" for cell in cells[width:]):
            advice = "if commas mark decimals, separate the columns with semicolons"
            advice = advice if sheet.delimiter else "give every column a title"
            raise InputError(f"{places[-1]}: there are more values than the {width} columns; {advice}.")
        if sheet.delimiter and any(map(known, titles[len(cells) :])):
            raise InputError(f"{places[-1]}: there are {len(cells)} values for {width} columns.")
        rows.append(row[:width])
    if skipped:
        notes.append(f"The {name} table is read without {listed(skipped, most=5)}.")
    preamble = "\n".join(" ".join(map(text_of, cells)) for _, cells in sheet.rows[:first])
    return TypedTable(sheet, titles, places, rows, preamble)


def _are_units(cells: list[str]) -> bool:
    filled = [cell for cell in cells[:TITLE_COLUMNS] if cell]
    units = [cell for cell in filled if is_unit(cell) or BRACKETS.fullmatch(cell)]
    blank = sum(squeezed(cell) in _NO_UNIT for cell in filled if cell not in units)
    return (
        bool(units)
        and any(cells[1:])
        and 2 * (len(units) + blank) > len(filled)
        and not any(map(possible_values, filled))
    )


def _with_units(titles: list[str], units: list[str]) -> list[str]:
    pairs = zip(titles, [unit.strip("()[]{}") for unit in units] + [""] * len(titles), strict=False)
    return [f"{title} ({unit})" if title and squeezed(unit) not in _NO_UNIT else title for title, unit in pairs]


def _with_groups(titles: list[str], above: list[str], known: Known) -> list[str]:
    """`Name` under `From`, `X` under `Impedance (Ω)`, or a title merged over both rows. A group runs to the next."""
    if not any(above[1:]) or _COMMENT.match(above[0]):  # about the whole table
        return titles
    joined = []
    groups: Iterable[str] = accumulate(above + [""] * len(titles), lambda last, cell: cell or last)
    for (title, own), group in zip(zip_longest(titles, above, fillvalue=""), groups, strict=False):
        unit = "".join(f" ({unit})" for unit in BRACKETS.findall(group))
        spellings = [f"{group} {title}".strip(), title + unit] if title else [own]
        joined.append(next(filter(known, spellings), title or own))
    return joined


def _not_data(row: list[Any], keys: list[int], above: list[list[Any]]) -> str:
    """Why this row is no data, if it is not."""
    filled = {column: cell for column, cell in enumerate(row) if not is_empty(cell)}
    given = [column for column in keys if column in filled]
    if len(given) == len(keys) > 1:
        return ""
    words = {column: cell for column, cell in filled.items() if type(cell) is str and not possible_values(cell)}
    sums = (_sums(cell, column, above) for column, cell in filled.items() if column not in words)
    for column, cell in words.items():
        # A bus or a project may be called "Total refinery", but then its row says where it is and adds nothing up.
        total = _TOTAL.fullmatch(cell)
        if total and (len(given) < len(keys) or (given in ([], [column]) and (not total[1] or any(sums)))):
            return "totals"
    if len(filled) == len(words) == 1 and len(row) > 2 and keys:
        (remark,) = words.values()
        if len(re.findall(r"\d+", remark)) < 4 and not remark.startswith("#"):  # else data with another separator
            return f"'{shown(remark, 30)}'"
    if not keys or given or words:
        return ""
    if all(possible_values(cell) == {0} for cell in filled.values()):  # formulas filled down past the last row
        return "empty"
    return "totals" if above and any(above[-1][column] != "" for column in keys) and all(sums) else ""


def _sums(cell: Any, column: int, above: list[list[Any]]) -> bool:
    if isinstance(cell, Formula):
        return cell.upper().startswith(("=SUM", "=SUBTOTAL"))
    total = sum(min(possible_values(row[column]), default=0) for row in above if column < len(row))
    return len(above) > 1 and total != 0 and any(isclose(value, total, rel_tol=1e-4) for value in possible_values(cell))
