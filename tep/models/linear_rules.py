"""The linear rules on a plan: those of its candidates, and the limit on spending.

With s[t, l] the new circuits that stand in row l by stage t, and u = min(s, 1), they are

    u[t, a] ≤ u[t, b]                       row a requires row b, or both are in one project
    Σ_{l in a group} u[T, l] ≤ 1            in the last stage T; likewise for the rows that replace one circuit
    u[t, l] = 0  before `earliest`,   u[t, l] = 1  from `latest`
    Σ_l c[l] (s[t, l] − s[t − 1, l]) ≤ max_spend[t],   or one limit on the sum over all stages
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from tep.arrays import Floats, Ints
from tep.declaring import FIRST_YEAR
from tep.errors import InputError
from tep.network import projects
from tep.network.case import Corridors
from tep.network.projects import RowError


class LinearRule(NamedTuple):
    """Σ factor · min(s[stage, row], cap) ≤ limit, over its terms (factor, stage, row, cap)."""

    text: str
    stage: int  # in which it counts as broken
    terms: list[tuple[float, int, int, int]]
    limit: float
    unit: float = 1.0  # what an excess of 1 stands for


class LinearRules:
    """`years` are those of the stages. Without a `schedule`, the columns `earliest` and `latest` do not count."""

    def __init__(
        self,
        corridors: Corridors,
        stages: int,
        years: Sequence[int],
        max_spend: float | Sequence[float] | None,
        schedule: bool,
    ) -> None:
        projects.refuse_contradictions(corridors)
        self.rules = list(_between_rows(corridors, stages))
        due = np.full(len(corridors), stages)
        if schedule:
            first, due = _windows(corridors, stages, years)
            self.rules += _schedule(corridors, first, due, stages)
        if max_spend is not None:
            self.rules += _spending(corridors, stages, max_spend, due)
        terms = np.array([term for rule in self.rules for term in rule.terms]).reshape(-1, 4)
        self._factors = terms[:, 0]
        self._stages, self._rows, self._caps = terms[:, 1:].T.astype(np.int64)
        self._starts = np.cumsum([0, *(len(rule.terms) for rule in self.rules)])[:-1]
        self._limits = np.array([rule.limit for rule in self.rules])

    def excess(self, standing: Ints) -> Floats:
        """By plan and rule, how far it is broken, in circuits. `standing` is by plan, stage and row."""
        if not self.rules:
            return np.zeros((len(standing), 0))
        terms = self._factors * np.minimum(standing[:, self._stages, self._rows], self._caps)
        return np.maximum(np.add.reduceat(terms, self._starts, axis=1) - self._limits, 0).round(10)


def _between_rows(corridors: Corridors, stages: int) -> Iterator[LinearRule]:
    for row, needs, text in projects.links(corridors):
        for stage in range(stages):
            yield LinearRule(text, stage, [(1, stage, row, 1), (-1, stage, needs, 1)], 0)
    for rows, most, text in projects.exclusions(corridors):
        yield LinearRule(text, stages - 1, [(1, stages - 1, row, most) for row in rows], most)


def _windows(corridors: Corridors, stages: int, years: Sequence[int]) -> tuple[Ints, Ints]:
    """Per row, the first stage in which it may be built and the one by which it must be; `stages` if there is none."""
    earliest, latest = (np.where(corridors.max_new > 0, when, 0) for when in (corridors.earliest, corridors.latest))
    if not years and (dated := np.maximum(earliest, latest) >= FIRST_YEAR).any():
        row = int(dated.argmax())
        raise RowError(corridors, row, "earliest or latest is a year, so give the year of each stage as years")
    first = np.where(earliest >= FIRST_YEAR, np.searchsorted(years, earliest), np.clip(earliest - 1, 0, stages))
    due = np.where(latest >= FIRST_YEAR, np.searchsorted(years, latest, side="right"), latest) - 1
    due[(latest == 0) | (latest > np.where(latest >= FIRST_YEAR, max(years, default=0), stages))] = stages
    for row in np.flatnonzero(
        (latest > 0) & (earliest > latest) & ((earliest >= FIRST_YEAR) == (latest >= FIRST_YEAR))
    ).tolist():
        raise RowError(corridors, row, f"earliest ({earliest[row]}) is after latest ({latest[row]})")
    return first, due


def _schedule(corridors: Corridors, first: Ints, due: Ints, stages: int) -> Iterator[LinearRule]:
    for row in np.flatnonzero(first > 0).tolist():
        text = f"{projects.described(corridors, row)} is not built before {_when(corridors.earliest[row])}"
        yield LinearRule(text, first[row] - 1, [(1, first[row] - 1, row, corridors.max_new[row])], 0)
    required: list[int] = []
    for row in np.flatnonzero(due < stages).tolist():
        deadline = f"built by {_when(corridors.latest[row])}"
        for other in sorted(projects.needed_with(corridors, [row])):
            if first[other] > due[row]:
                which = "it" if other == row else f"{projects.described(corridors, other)}, which it needs,"
                raise RowError(
                    corridors, row, f"it must be {deadline}, but {which} can be built in no stage until then"
                )
        required.append(row)
        if text := projects.broken_exclusion(corridors, projects.needed_with(corridors, required)):
            raise RowError(corridors, row, f"it must be {deadline}, and so must another row, but {text}")
        yield LinearRule(f"{projects.described(corridors, row)} is {deadline}", due[row], [(-1, due[row], row, 1)], -1)


def _spending(corridors: Corridors, stages: int, most: float | Sequence[float], due: Ints) -> Iterator[LinearRule]:
    """In units of the most expensive circuit."""
    rows = np.flatnonzero((corridors.max_new > 0) & (corridors.cost > 0)).tolist()
    unit = corridors.cost[rows].max(initial=0)
    limits = dict(enumerate(most)) if isinstance(most, Sequence) else {stages - 1: most}
    available = 0.0
    for stage, limit in limits.items() if rows else ():
        available += limit
        required = sorted(projects.needed_with(corridors, np.flatnonzero(due <= stage).tolist()))
        if (cost := corridors.cost[required].sum().round(9)) > round(available, 9):
            names = " and ".join(projects.described(corridors, row) for row in required)
            raise InputError(
                f"max_spend: it allows {available:g} by stage {stage + 1}, but {names} must be built, for {cost:g}."
            )
        terms = [(corridors.cost[row] / unit, stage, row, corridors.max_new[row]) for row in rows]
        spender = f"stage {stage + 1}" if len(limits) > 1 else "the plan"
        if stage - 1 in limits:
            terms += [(-factor, stage - 1, row, cap) for factor, _, row, cap in terms]
        yield LinearRule(f"{spender} spends at most {limit:g}", stage, terms, limit / unit, unit)


def _when(number: int) -> str:
    return str(number) if number >= FIRST_YEAR else f"stage {number}"
