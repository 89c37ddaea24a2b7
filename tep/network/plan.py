"""Plans as text and as counts of new circuits per corridor.

`2-6x2 3-5` is two circuits on 2-6 and one on 3-5. Semicolons separate stages: `2-6x2; ; 3-5` builds in the first
and the third. `shunt:5x3` is three steps of the bank at bus 5. Every row of a project is listed.
"""

import re
from functools import lru_cache
from typing import Any

import numpy as np

from tep.arrays import Ints
from tep.errors import InputError
from tep.network.case import Case, Corridors

_ITEM = re.compile(r"(?:(\d{1,18})[-–]|shunt:)(\d{1,18})(?:/(\d{1,6}))?(?:[xX×*](\d{1,6}))?")


def parse_stages(case: Case, text: str) -> Ints:
    """New circuits by stage and corridor. A corridor named twice adds up."""
    if not isinstance(text, str):
        raise InputError(f"plan: expected text such as '2-6x2 3-5', not {type(text).__name__}.")
    corridors = case.corridors
    new = np.array([count_circuits(case, stage, "plan") for stage in text.split(";")])
    total = new.sum(axis=0)
    for row in np.flatnonzero(total > corridors.max_new):
        raise InputError(
            f"plan: corridor {corridors.labels[row]} of {case.name} takes at most {corridors.max_new[row]} "
            f"new circuits, not {total[row]}."
        )
    return new


def count_circuits(case: Case, text: str, where: str) -> Ints:
    """The circuits that text such as `2-6x2 3-5` names, per corridor. An error begins with `where`."""
    rows = _rows(case.corridors)
    counts = np.zeros(len(case.corridors), dtype=np.int64)
    for item in text.replace(",", " ").split():
        key, count = _parse_item(item, where)
        if key not in rows:
            kind = "shunt bank" if item.startswith("shunt:") else "corridor"
            raise InputError(f"{where}: '{item}' is not a {kind} of {case.name}.")
        counts[rows[key]] += count
    return counts


def parse_plan(case: Case, text: str) -> Ints:
    """New circuits per corridor once every stage is built."""
    return parse_stages(case, text).sum(axis=0)


def format_plan(case: Case, new: Ints) -> str:
    """The text of counts per corridor, or per stage and corridor."""
    labels = case.corridors.labels
    stages = (
        " ".join(labels[row] + (f"x{stage[row]}" if stage[row] > 1 else "") for row in np.flatnonzero(stage))
        for stage in np.atleast_2d(new)
    )
    return "; ".join(stages).rstrip()


def random_plans(case: Case, count: int, seed: int) -> Ints:
    """From nearly empty to full: each plan draws a density, then each chosen corridor a count up to its limit."""
    random, most = np.random.default_rng(seed), case.corridors.max_new
    return random.integers(0, most + 1, (count, len(most))) * (
        random.random((count, len(most))) < random.random((count, 1))
    )


def row_labelled(corridors: Corridors, label: str) -> int | None:
    """The buses of a label may stand in either order."""
    return _rows(corridors).get(_parse_item(label)[0]) if _ITEM.fullmatch(label) else None


@lru_cache(16)
def _rows(corridors: Corridors) -> dict[Any, int]:
    return {_parse_item(label)[0]: row for row, label in enumerate(corridors.labels)}


def _parse_item(item: str, where: str = "plan") -> tuple[tuple[frozenset[int], int], int]:
    match = _ITEM.fullmatch(item)
    if not match:
        raise InputError(f"{where}: cannot read '{item}'; write circuits like '2-6x2 3-5'.")
    start, end, kind, count = match.groups()
    return (frozenset((int(start or end), int(end))), int(kind or 1)), int(count or 1)
