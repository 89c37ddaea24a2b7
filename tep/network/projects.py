"""What a plan does to a network, and how the rows of candidates depend on each other.

Counts are by row of the corridors, along the last axis. `standing` are the new circuits that have been built so far.
"""

from collections import defaultdict
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from tep.arrays import Ints
from tep.errors import InputError
from tep.network.case import Corridors
from tep.network.plan import row_labelled

NAME_JOINT = "; "  # between the names of a corridor's circuits


class RowError(InputError):
    """A reader of files turns the `row` of the corridors into its place in the file."""

    def __init__(self, corridors: Corridors, row: int, cause: str) -> None:
        super().__init__(f"candidate {described(corridors, row)}: {cause}.")
        self.row = row
        self.cause = cause

    def __reduce__(self) -> tuple[type, tuple[str]]:
        return InputError, (str(self),)


class Link(NamedTuple):
    """A row may be in service only if another is."""

    row: int
    needs: int
    text: str


class Exclusion(NamedTuple):
    """These rows may have `most` new circuits in all. Those of one row count up to `most`."""

    rows: tuple[int, ...]
    most: int
    text: str


def in_service(corridors: Corridors, standing: Ints) -> Ints:
    """Apply a plan: each new circuit comes, and takes away the one that it replaces."""
    circuits = corridors.existing + standing
    for old, rows in replacements(corridors).items():
        circuits[..., old] -= np.minimum(standing[..., rows].sum(axis=-1), corridors.existing[old])
    return circuits


def fewest_in_service(corridors: Corridors) -> Ints:
    """The circuits that every plan leaves."""
    return in_service(corridors, corridors.max_new) - corridors.max_new


def once_built(corridors: Corridors, standing: Ints) -> Corridors:
    """With these circuits as existing ones. The candidates that remain keep the rules that are still to be met."""
    circuits = in_service(corridors, standing)
    room = corridors.max_new - standing
    built = standing > 0
    for rivals, most, _ in exclusions(corridors):
        if np.minimum(standing[list(rivals)], most).sum() >= most:
            room[[row for row in rivals if not built[row]]] = 0
    for _ in links(corridors):  # a row that needs an excluded one is excluded too, along a chain of any length
        stranded = [link.row for link in links(corridors) if room[link.row] and not (room + standing)[link.needs]]
        if not stranded:
            break
        room[stranded] = 0

    rules = {
        name: np.where(built | (room == 0), none, getattr(corridors, name)) for name, none in corridors.RULES.items()
    }
    for row in np.flatnonzero(rules["requires"]).tolist():
        unmet = [name for name in _parts(corridors.requires[row]) if not built[_called(corridors, row, name)].all()]
        rules["requires"][row] = NAME_JOINT.join(unmet)
    labels = _labels_of_existing(corridors.changed(existing=circuits))
    names = corridors.name.copy()
    for old, rows in replacements(corridors).items():
        for row in rows:
            text = corridors.replaces[row]
            if built[row] and _is_one_of_several(corridors, old, text):
                names[old] = NAME_JOINT.join(name for name in _parts(names[old]) if name != text)
            remains = room[row] and old in labels and not (built[row] and _is_one_of_several(corridors, old, text))
            rules["replaces"][row] = "" if not remains else text if text in _parts(corridors.name[old]) else labels[old]
    return corridors.changed(existing=circuits, max_new=room, name=names, **rules)


@lru_cache(64)
def replacements(corridors: Corridors) -> dict[int, list[int]]:
    """By corridor, the candidates that replace one of its existing circuits."""
    found = defaultdict(list)
    rows = np.flatnonzero(corridors.replaces.astype(bool) & (corridors.max_new > 0)).tolist()
    existing = np.flatnonzero(corridors.existing > 0).tolist() if rows else []
    alone = corridors.rows(existing).changed(max_new=0)
    for row in rows:
        text = corridors.replaces[row]
        matches = [old for old in existing if text in corridors.name[old] and text in _parts(corridors.name[old])]
        if not matches and (place := row_labelled(alone, text)) is not None:
            matches = [existing[place]]
        if len(matches) != 1 or matches == [row]:
            count = "several existing circuits" if len(matches) > 1 else "no other existing circuit"
            raise RowError(corridors, row, f"it replaces {text!r}, which is the name or label of {count}")
        found[matches[0]].append(row)
    return dict(found)


@lru_cache(64)
def links(corridors: Corridors) -> list[Link]:
    found = []
    for project, rows in _by_text(corridors, "project").items():
        text = f"the rows of project {project} are built together"
        found += [Link(row, following, text) for row, following in zip(rows, [*rows[1:], rows[0]], strict=True)]
    for text, rows in _by_text(corridors, "requires").items():
        for row, name in ((row, name) for row in rows for name in _parts(text)):
            rule = f"{described(corridors, row)} requires {name}"
            found += [Link(row, other, rule) for other in _called(corridors, row, name)]
    return [link for link in found if link.row != link.needs]


@lru_cache(64)
def exclusions(corridors: Corridors) -> list[Exclusion]:
    found = []
    for group, rows in _by_text(corridors, "group").items():
        one_per_project = {corridors.project[row] or row: row for row in rows}
        found.append(Exclusion(tuple(one_per_project.values()), 1, f"at most one of group {group} is built"))
    for old, rows in replacements(corridors).items():
        text = "circuit {} can be replaced only once"
        found.append(Exclusion(tuple(rows), int(corridors.existing[old]), text.format(corridors.replaces[rows[0]])))
        for name in dict.fromkeys(corridors.replaces[rows]):
            if _is_one_of_several(corridors, old, name):
                found.append(
                    Exclusion(tuple(row for row in rows if corridors.replaces[row] == name), 1, text.format(name))
                )
    return [exclusion for exclusion in found if len(exclusion.rows) > 1]


def needed_with(corridors: Corridors, rows: list[int]) -> set[int]:
    """These rows, and all that have to be in service with them."""
    found = set(rows)
    while further := {link.needs for link in links(corridors) if link.row in found} - found:
        found |= further
    return found


def broken_exclusion(corridors: Corridors, rows: set[int]) -> str:
    """The text of an exclusion that forbids building all these rows, if there is one."""
    return next((text for excluded, most, text in exclusions(corridors) if len(rows.intersection(excluded)) > most), "")


def refuse_contradictions(corridors: Corridors) -> None:
    """Those that do not depend on the stages."""
    replacements(corridors)
    for row in dict.fromkeys(link.row for link in links(corridors)):
        needed = needed_with(corridors, [row])
        if text := broken_exclusion(corridors, needed):
            others = " and ".join(described(corridors, other) for other in sorted(needed - {row}))
            raise RowError(corridors, row, f"it can never be built, because it needs {others}, but {text}")


def described(corridors: Corridors, row: int) -> str:
    return corridors.labels[row] + (f" ({corridors.name[row]})" if corridors.name[row] else "")


def _called(corridors: Corridors, row: int, name: str) -> list[int]:
    """The candidates that a row requires by a name. An existing circuit is in service already."""
    rows = np.flatnonzero((corridors.project == name) | [name in _parts(names) for names in corridors.name]).tolist()
    if not rows:
        raise RowError(corridors, row, f"it requires {name!r}, which is the name of no row and no project")
    return [other for other in rows if corridors.max_new[other]]


def _by_text(corridors: Corridors, column: str) -> dict[str, list[int]]:
    found = defaultdict(list)
    for row in np.flatnonzero(getattr(corridors, column).astype(bool) & (corridors.max_new > 0)).tolist():
        found[getattr(corridors, column)[row]].append(row)
    return found


def _labels_of_existing(corridors: Corridors) -> dict[int, str]:
    """As they are before any candidate is added."""
    rows = np.flatnonzero(corridors.existing > 0)
    return dict(zip(rows.tolist(), corridors.rows(rows).changed(max_new=0).labels, strict=True))


def _is_one_of_several(corridors: Corridors, old: int, name: str) -> bool:
    """Whether this names one of several identical circuits of a corridor."""
    names = _parts(corridors.name[old])
    return name in names and len(names) > 1 and corridors.existing[old] > 1


def _parts(names: str) -> list[str]:
    return [name.strip() for name in names.split(NAME_JOINT.strip()) if name.strip()]
