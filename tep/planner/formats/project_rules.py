"""The rules of projects in a file: which rows they keep apart, and where a wrong one stands."""

import re
from collections.abc import Sequence

import numpy as np

from tep.arrays import Bools
from tep.declaring import FIRST_YEAR
from tep.errors import InputError
from tep.network import projects
from tep.network.case import Corridors
from tep.planner.formats.files import shown

# What spreadsheets make of a label such as 1-2: 2026-01-02, 02.01.2026, 1/2/26, 2-Jan or Jan-02.
_DATE = re.compile(r"\d{1,4}([-./])\d\d?\1\d{1,4}(?: [\d:]+)?|\d\d?[-. ]+[^\W\d]{3,4}\.?|[^\W\d]{3}[- ]\d\d")


def has_rules(corridors: Corridors) -> Bools:
    return np.any([getattr(corridors, name) != none for name, none in Corridors.RULES.items()], axis=0)


def kept_apart(corridors: Corridors) -> Bools:
    """The rows that have a rule, or whose name a rule requires. Merging one would change what the rule says."""
    return has_rules(corridors) | _named(corridors, _required(corridors))


def without_idle_rules(corridors: Corridors, places: Sequence[str]) -> Corridors:
    """A row that cannot be built has no rules. It is refused if a rule shows that it is expected to be built."""
    if not has_rules(corridors).any():
        return corridors
    idle = corridors.max_new == 0
    absent = idle & (corridors.existing == 0)
    offered = corridors.rows(~idle)
    for misleading, claim in (
        (idle & (corridors.latest > 0), "latest says that it must be"),
        (idle & ~absent & (corridors.replaces != ""), "it is said to replace a circuit"),
        (absent & np.isin(corridors.project, list(set(offered.project) - {""})), "its project is built as a whole"),
        (absent & _named(corridors, _required(offered) - _names(corridors.rows(~absent))), "another row requires it"),
    ):
        _refuse(places, misleading, f"max_new is 0, so the row cannot be built, but {claim}")
    blank = corridors.changed(**Corridors.RULES)
    rules = {name: np.where(idle, getattr(blank, name), getattr(corridors, name)) for name in Corridors.RULES}
    return corridors.changed(**rules)


def refuse_wrong_rules(corridors: Corridors, separate: Corridors, places: Sequence[str]) -> None:
    """`separate` are the same corridors before merging, a row for each of the `places`."""
    rows = np.flatnonzero(has_rules(corridors)).tolist()
    if not rows:
        return
    place_of = dict(zip(rows, np.array(places, object)[has_rules(separate)], strict=True))
    try:
        _refuse_single_rules(corridors)
        projects.refuse_contradictions(corridors)
    except projects.RowError as error:
        cause = shown(error.cause, 1000) + _advice(corridors, error)
        raise InputError(f"{place_of[error.row]}: {cause}.") from None


def _refuse_single_rules(corridors: Corridors) -> None:
    earliest, latest = corridors.earliest, corridors.latest
    comparable = (latest > 0) & ((earliest >= FIRST_YEAR) == (latest >= FIRST_YEAR))
    for row in np.flatnonzero(comparable & (earliest > latest)).tolist():
        raise projects.RowError(corridors, row, f"earliest ({earliest[row]}) is after latest ({latest[row]})")
    for row in np.flatnonzero((corridors.mvar != 0) & (corridors.replaces != "")).tolist():
        raise projects.RowError(corridors, row, "a shunt bank cannot replace anything; leave replaces empty")
    for old, rows in projects.replacements(corridors).items():
        if corridors.mvar[old]:
            raise projects.RowError(corridors, rows[0], "it replaces a shunt bank, but only a circuit can be replaced")


def _advice(corridors: Corridors, error: projects.RowError) -> str:
    if error.cause.startswith("it replaces") and _DATE.fullmatch(corridors.replaces[error.row]):
        return "; if a spreadsheet made this date from a label such as 1-2, format the column as text and type it again"
    if error.cause.startswith("it requires") and "," in corridors.requires[error.row]:
        return "; separate several names with semicolons"
    return ""


def _refuse(places: Sequence[str], wrong: Bools, cause: str) -> None:
    for row in np.flatnonzero(wrong)[:1]:
        raise InputError(f"{places[row]}: {cause}.")


def names_in(text: str) -> set[str]:
    return {name.strip() for name in text.split(";")} - {""}


def _required(corridors: Corridors) -> set[str]:
    return names_in(";".join(corridors.requires))


def _names(corridors: Corridors) -> set[str]:
    return names_in(";".join([*corridors.name, *corridors.project]))


def _named(corridors: Corridors, names: set[str]) -> Bools:
    """The rows that have one of these names, or belong to a project that has."""
    if not names:
        return np.zeros(len(corridors), bool)
    own = zip(corridors.name, corridors.project, strict=True)
    return np.array([bool(names & names_in(f"{name};{project}")) for name, project in own], bool)
