"""The paper's problems under other assumptions. To add an assumption, write a `Change` and list it in `_FIXED`."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Self

from tep.errors import InputError
from tep.models.planning import Planning
from tep.studies.das.banks import as_candidate_banks, as_given_banks
from tep.studies.das.problems import NAMES, SOURCE_BUSES, Generation, compounded, generator_growth, with_sources


@dataclass(frozen=True)
class Change:
    """The `key` is stored with results, so it never changes. Tables show the `title`, if there is one."""

    key: str
    apply: Callable[[Planning], Planning] = field(compare=False)
    title: str = ""

    def __str__(self) -> str:
        return self.title or self.key


def _with_reference_at_bus_1(problem: Planning) -> Planning:
    return replace(problem, case=problem.case.with_buses(reference=problem.case.buses.bus == 1))


AC = Change("AC", partial(replace, model="ac"))
DC = Change("DC", partial(replace, model="dc", l_index_limit=None, redispatch=None))
BASE_CASE = Change("intact", partial(replace, n_minus_1=False), "base case")
NO_L_INDEX = Change("no L-index limit", partial(replace, l_index_limit=None))
EVERY_OUTAGE = Change("every outage", partial(replace, islanding="serve"))
LIMITS_HELD = Change("constant generator limits", partial(replace, scale_generation=False))
LIMITS_GROW = Change("limits follow the load", partial(replace, scale_generation=True))
ISLANDS = Change("the network may be in pieces", partial(replace, connected=False), "the network may have islands")
FREE_REDISPATCH = Change("free redispatch", partial(replace, redispatch=None))
NO_REDISPATCH = Change("no redispatch", partial(replace, redispatch=0.0, balancing="reference"))
SOURCES_HELD = Change("sources held", as_given_banks)
SHARED_BALANCING = Change("shared balancing", partial(replace, balancing="shared"))
BUS_1_BALANCES = Change("bus 1 balances", _with_reference_at_bus_1)
_ON_REDISPATCH = (FREE_REDISPATCH, NO_REDISPATCH, SOURCES_HELD, SHARED_BALANCING, BUS_1_BALANCES)
_FIXED = (AC, DC, BASE_CASE, NO_L_INDEX, EVERY_OUTAGE, LIMITS_HELD, LIMITS_GROW, ISLANDS, *_ON_REDISPATCH)
_YEAR_1 = "year 1"


def growth(rate: float, generation: Generation) -> Change:
    def grown(problem: Planning) -> Planning:
        loads = compounded(rate)
        return replace(problem, growth=loads, scale_generation=generator_growth(problem.case, loads, generation))

    return Change(f"growth {100 * rate:g} %", grown)


def sources(mvar: float) -> Change:
    def resized(problem: Planning) -> Planning:
        return replace(problem, case=with_sources(problem.case, SOURCE_BUSES.get(problem.case.name, ()), mvar))

    return Change(f"sources {mvar:g} MVAr", resized)


def banks(step_mvar: float, price: float) -> Change:
    return Change(
        f"banks of {step_mvar} MVAr at {price}", partial(as_candidate_banks, step_mvar=step_mvar, price=price)
    )


@dataclass(frozen=True)
class Variant:
    """One of the paper's problems, changed. Its `str` is the key of stored plans, such as `ieee24-n1, year 1, DC`."""

    name: str
    changes: tuple[Change, ...] = ()
    year_1: bool = False  # the first year alone

    def __str__(self) -> str:
        year = [_YEAR_1] if self.year_1 else []
        return ", ".join([self.name, *year, *(change.key for change in self.changes)])

    def of(self, problem: Planning) -> Planning:
        for change in self.changes:
            problem = change.apply(problem)
        return problem.stage(0) if self.year_1 else problem

    @classmethod
    def parse(cls, key: str, generation: Generation) -> Self:
        """The variant of a stored key. Under another growth, the generators' limits follow the rule `generation`."""
        name, *phrases = key.split(", ")
        if name not in NAMES:
            raise InputError(f"problem: expected one of {', '.join(NAMES)}, not {name!r}.")
        changes = tuple(_change(phrase, generation) for phrase in phrases if phrase != _YEAR_1)
        return cls(name, changes, _YEAR_1 in phrases)


# Section VI.C works through the four stages on the first year of IEEE 24.
WORKED_YEAR = Variant("ieee24-n1", year_1=True)
WORKED_STAGES = {
    1: replace(WORKED_YEAR, changes=(DC, BASE_CASE)),
    2: replace(WORKED_YEAR, changes=(BASE_CASE,)),
    3: replace(WORKED_YEAR, changes=(DC,)),
    4: replace(WORKED_YEAR, changes=(AC,)),
}


def _change(phrase: str, generation: Generation) -> Change:
    if match := re.fullmatch(r"growth (\d+\.?\d*(?:e-\d+)?) %", phrase):
        return growth(float(match[1]) / 100, generation)
    if match := re.fullmatch(r"sources (\d+\.?\d*(?:e-\d+)?) MVAr", phrase):
        return sources(float(match[1]))
    if match := re.fullmatch(r"banks of (\d+\.?\d*) MVAr at (\d+\.?\d*(?:e-\d+)?)", phrase):
        return banks(float(match[1]), float(match[2]))
    known = {change.key: change for change in _FIXED}
    if phrase not in known:
        examples = ", ".join([_YEAR_1, "growth 10 %", "sources 300 MVAr", "banks of 20 MVAr at 0.025", *known])
        raise InputError(f"problem: {phrase!r} is not a change that the study knows. Those are: {examples}.")
    return known[phrase]
