"""The candidates that remain in an export, with rules that mean the same once it is read back."""

from collections.abc import Sequence

import numpy as np

from tep.arrays import Ints
from tep.network import projects
from tep.network.case import Corridors
from tep.planner.formats.assemble import kinds, merged, without_candidates
from tep.planner.formats.project_rules import has_rules, names_in


def expanded(corridors: Corridors, circuits: Ints) -> Corridors:
    """The corridors once exactly these circuits are in service, with what may still be built."""
    built = np.clip(circuits - corridors.existing, 0, corridors.max_new)
    if not has_rules(corridors).any():
        return corridors.changed(existing=circuits, max_new=corridors.max_new - built)
    left = projects.in_service(corridors, built) - built
    after = projects.once_built(corridors, np.clip(circuits - left, 0, corridors.max_new))
    final = after.changed(existing=circuits)
    return final.changed(replaces=replaces_among(after, final, [[row] for row in range(len(final))]))


def for_tables(corridors: Corridors) -> Corridors:
    """Tables keep the rows as they are, and the reader merges twins."""
    return _relabelled(corridors, merged(corridors)) if any(corridors.replaces) else corridors


def for_elements(corridors: Corridors) -> Corridors:
    """MATPOWER and pandapower list the existing circuits apart from the candidates, and the reader merges twins."""
    if not any(corridors.replaces):
        return corridors
    offered = corridors.rows(corridors.max_new > 0).changed(existing=0)
    return _relabelled(corridors, merged(without_candidates(corridors).joined(offered)))


def replaces_among(corridors: Corridors, others: Corridors, twins: Sequence[Sequence[int]]) -> list[str]:
    """The column `replaces`, for the same circuits in another table. `twins` gives each corridor's rows there.

    A name stays if it still finds one corridor. It is empty where the circuit is no longer in service.
    """
    standing = np.flatnonzero(others.existing > 0).tolist()
    labels = dict(zip(standing, without_candidates(others).labels, strict=True))
    names = {row: names_in(others.name[row]) for row in standing}
    texts = [""] * len(corridors)
    for old, rows in projects.replacements(corridors).items():
        homes = [twin for twin in twins[old] if twin in labels]
        for row in rows if homes else ():
            named = [other for other in standing if corridors.replaces[row] in names[other]]
            texts[row] = corridors.replaces[row] if len(named) == 1 and named[0] in homes else labels[homes[0]]
    return texts


def _relabelled(corridors: Corridors, read_back: Corridors) -> Corridors:
    rows_of: dict[tuple, list[int]] = {}
    for row, kind in enumerate(kinds(read_back)):
        rows_of.setdefault(kind, []).append(row)
    twins = [rows_of.get(kind, []) for kind in kinds(corridors)]
    return corridors.changed(replaces=replaces_among(corridors, read_back, twins))
