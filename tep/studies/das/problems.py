"""The paper's four planning problems under stated assumptions, and the plans that it prints for them."""

import csv
from dataclasses import replace
from functools import cache
from typing import Literal, NamedTuple

import numpy as np

from tep.network.builtin import builtin_case
from tep.problems.planning import Planning
from tep.resources import DATA

NAMES = ("garver", "garver-n1", "ieee24-n1", "ieee118-n1")  # Tables II, III, VII and VIII
DISCOUNT = (1.0, 0.729, 0.478)
GROWTH = 0.2  # per stage; the paper prints none
L_INDEX_LIMIT = 0.4
SOURCE_MVAR = 1000.0  # more than any plan draws, so that the plan decides each source's size
SOURCE_BUSES = {"garver6": (2, 4, 5), "ieee24": (3, 9), "ieee118": ()}


class Printed(NamedTuple):
    id: str
    table: str
    problem: str
    planning: str  # dynamic or sequential
    plan: str


def planning(
    name: str,
    growth: float = GROWTH,
    source_mvar: float = SOURCE_MVAR,
    l_index_limit: float | None = L_INDEX_LIMIT,
    islanding: Literal["serve", "skip"] | None = None,
) -> Planning:
    """Three stages of growing loads and generator limits. By default only IEEE 118 skips islanding."""
    system = {"garver": "garver6"}.get(name.removesuffix("-n1"), name.removesuffix("-n1"))
    case = builtin_case(system)
    if system == "garver6":
        case = case.with_corridors(existing=0)
    if system == "ieee118":
        case = case.with_corridors(rating_mva=0.6 * case.corridors.rating_mva).with_generators(pmin_mw=0)
    units, buses = case.generators, SOURCE_BUSES[system]
    case = replace(case, generators=units.rows(~np.isin(units.bus, buses)))  # those that Gomes adds
    return Planning(
        case.with_reactive_sources(dict.fromkeys(buses, source_mvar)),
        n_minus_1=name.endswith("-n1"),
        growth=tuple(round((1 + growth) ** stage, 9) for stage in range(len(DISCOUNT))),
        discount=DISCOUNT,
        l_index_limit=l_index_limit,
        islanding=islanding or ("skip" if system == "ieee118" else "serve"),
    )


@cache
def printed_plans() -> tuple[Printed, ...]:
    with (DATA / "papers" / "das" / "plans.csv").open(encoding="utf-8", newline="") as file:
        return tuple(Printed(**row) for row in csv.DictReader(file))


def first_year(problem: Planning) -> Planning:
    return replace(problem, growth=problem.growth[:1], discount=problem.discount[:1])


def printed_plan(name: str, kind: str = "dynamic") -> str:
    return next(row.plan for row in printed_plans() if (row.problem, row.planning) == (name, kind))
