"""Contingencies as a user types them, such as `2-4 + unit:3 // NORTH_LINE`."""

import os
import re
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from tep.arrays import Bools, Ints
from tep.errors import InputError
from tep.network.case import NEVER_FAILS, Case
from tep.network.plan import count_circuits
from tep.planner.formats.files import shown

_NAMED = " // "  # separates the elements of a contingency from its name


class Contingency(NamedTuple):
    label: str
    name: str
    circuits: Ints  # lost, per corridor
    generators: Bools

    @classmethod
    def of_nothing(cls, case: Case, label: str = "", name: str = "") -> "Contingency":
        return cls(label, name, np.zeros(len(case.corridors), np.int64), np.zeros(len(case.generators), bool))


def parse_contingency(case: Case, text: str, place: int) -> Contingency:
    """Elements are joined by `+`, or by spaces where no name is among them."""
    where = f"outages, number {place} ('{shown(text)}')"
    names = {*case.corridors.name, *case.corridors.outage_group, *(f"unit:{name}" for name in case.generators.name)}
    label, _, name = (text, "", "") if text in names else text.partition(_NAMED)
    lost = Contingency.of_nothing(case, label, name)
    for part in [label] if label in names else map(str.strip, label.split("+")):
        for element in [part] if part and part in names else part.replace(",", " ").split():
            if element.startswith("unit:"):
                rows = _generators_called(case, element.removeprefix("unit:"))
                if len(rows) != 1:
                    raise InputError(f"{where}: {len(rows) or 'no'} units are called '{shown(element[5:])}'.")
                lost.generators[rows] = True
            else:
                lost.circuits[:] += _circuits_called(case, element, where)
    if not lost.circuits.any() and not lost.generators.any():
        raise InputError(f"{where}: it takes nothing out.")
    return lost


def _generators_called(case: Case, text: str) -> Ints:
    """By name, or else by their number from 1."""
    rows = np.flatnonzero(case.generators.name == text)
    if not len(rows) and re.fullmatch(r"\d{1,9}", text):
        return np.flatnonzero(np.arange(len(case.generators)) == int(text) - 1)
    return rows


def _circuits_called(case: Case, text: str, where: str) -> Any:
    """A count per corridor, from the name of a corridor or a group, or from text as in a plan."""
    corridors = case.corridors
    if text != NEVER_FAILS and text in corridors.outage_group:
        return corridors.outage_group == text
    if np.count_nonzero(corridors.name == text) == 1:
        return corridors.name == text
    counts = count_circuits(case, text, where)
    most = corridors.existing + corridors.max_new
    for row in np.flatnonzero(counts > most):
        raise InputError(
            f"{where}: corridor {corridors.labels[row]} of {case.name} has at most {most[row]} circuits, "
            f"not {counts[row]}."
        )
    return counts


def listed_outages(given: Any, case: Case | None = None) -> tuple[str, ...]:
    """From a file, from text with semicolons between the contingencies, or from a list."""
    names_a_file = isinstance(given, str) and (
        os.path.isfile(given) or given.lower().endswith((".txt", ".csv", ".con"))
    )
    if names_a_file or isinstance(given, os.PathLike):
        from tep.planner.formats.contingencies import read_contingencies

        given = read_contingencies(given, case)
    elif isinstance(given, str):
        given = given.split(";")
    elif given is None:
        given = []
    elif not isinstance(given, Iterable):
        raise InputError(f"outages: expected a list such as ['2-6x2', '3-5 unit:1'] or a file, not {given!r}.")
    texts = [" + ".join(map(str, one)) if isinstance(one, list | tuple) else str(one) for one in given]
    return tuple(dict.fromkeys(text.strip() for text in texts if text.strip()))
