"""The problems of the scorecard by name, each with its best known plan and its bound."""

import csv
import json
from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np

from tep.errors import InputError, refuse_unknown
from tep.models.planning import Planning
from tep.models.problem import Problem
from tep.network.builtin import builtin_case
from tep.planner.formats.load import load_case
from tep.resources import DATA

RECORDS = DATA / "benchmarks.json"  # a copy of what the comparison notebook writes; a test holds the two equal


class Entry(NamedTuple):
    title: str
    build: Callable[[], Planning]


class Benchmark(Problem):
    """A `Problem` that knows its `title`, its `best_plan` and `best_cost`, and a `lower_bound` on any plan's cost."""

    def __init__(self, name: str, **options: Any) -> None:
        if not isinstance(name, str):
            raise InputError(f"name: expected the name of a benchmark, not {type(name).__name__}.")
        refuse_unknown([name], list(CATALOGUE), "benchmark")
        super().__init__(planning(name), **options)
        record = json.loads(RECORDS.read_text(encoding="utf-8"))["benchmarks"][name]
        self.name, self.title = name, title(name)
        self.best_plan: str = record["plan"]
        self.best_cost: float = record["cost"]
        self.lower_bound: float = record["lower_bound"]


@cache
def planning(name: str) -> Planning:
    return CATALOGUE[name].build()


def title(name: str) -> str:
    return CATALOGUE[name].title


def _plain(system: str, n_minus_1: bool = False, fixed: bool = False) -> Planning:
    case = builtin_case(system)
    return Planning(case.with_fixed_dispatch() if fixed else case, "dc" if system.endswith("-dc") else "ac", n_minus_1)


def _with_sources() -> Planning:
    from tep.studies.das.problems import SOURCE_BUSES, SOURCE_MVAR

    return Planning(builtin_case("garver6").with_reactive_sources(dict.fromkeys(SOURCE_BUSES["garver6"], SOURCE_MVAR)))


def _with_candidates(system: str, table: str) -> Planning:
    """The README of the examples says what each table assumes."""
    case = load_case(system, DATA / "examples" / table)
    return Planning(replace(case, cost_unit=builtin_case(system).cost_unit))


def _without_redispatch() -> Planning:
    return Planning(builtin_case("garver6"), n_minus_1=True, redispatch=0.0)


def _dispatched(dispatch: str) -> Planning:
    """The units at a bus share its output in proportion to their capacity."""
    case = builtin_case("ieee24-dc")
    with (DATA / "cases/ieee24/dispatches.csv").open(encoding="utf-8", newline="") as file:
        by_bus = {int(row["bus"]): float(row[f"{dispatch}_mw"]) for row in csv.DictReader(file)}
    units, rows = case.generators, case.generator_rows
    share = units.pmax_mw / np.maximum(np.bincount(rows, units.pmax_mw)[rows], 1e-9)
    return Planning(case.with_fixed_dispatch(share * [by_bus.get(bus, 0) for bus in units.bus.tolist()]), "dc")


def _das(name: str) -> Planning:
    from tep.studies.das import problems

    return problems.planning(name)


def _liu(scenario: int) -> Planning:
    from tep.studies.liu import model

    return model.planning(scenario)


_DAS = {"garver": "Garver", "garver-n1": "Garver, N-1", "ieee24-n1": "IEEE 24, N-1", "ieee118-n1": "IEEE 118, N-1"}
CATALOGUE = {
    "garver-dc": Entry("Garver, DC", partial(_plain, "garver6-dc")),
    "garver-dc-fixed": Entry("Garver, DC, fixed dispatch", partial(_plain, "garver6-dc", fixed=True)),
    "garver-dc-n1": Entry("Garver, DC, N-1", partial(_plain, "garver6-dc", True)),
    "garver-dc-fixed-n1": Entry("Garver, DC, fixed dispatch, N-1", partial(_plain, "garver6-dc", True, fixed=True)),
    "ieee24-dc": Entry("IEEE 24, DC", partial(_plain, "ieee24-dc")),
    **{f"ieee24-dc-g{k}": Entry(f"IEEE 24, DC, dispatch G{k}", partial(_dispatched, f"g{k}")) for k in (1, 2, 3, 4)},
    "garver": Entry("Garver, AC", partial(_plain, "garver6")),
    "garver-sources": Entry("Garver, AC, reactive sources", _with_sources),
    "garver-n1": Entry("Garver, AC, N-1", partial(_plain, "garver6", True)),
    "ieee24": Entry("IEEE 24, AC", partial(_plain, "ieee24")),
    "ieee24-n1": Entry("IEEE 24, AC, N-1", partial(_plain, "ieee24", True)),
    "garver-banks": Entry("Garver, AC, capacitor banks", partial(_with_candidates, "garver6", "garver6_banks.csv")),
    "ieee24-upgrades": Entry("IEEE 24, AC, upgrades", partial(_with_candidates, "ieee24", "ieee24_upgrades.csv")),
    "garver-n1-no-redispatch": Entry("Garver, AC, N-1, no redispatch", _without_redispatch),
    **{f"das-{name}": Entry(f"Das: {text}, 3 stages", partial(_das, name)) for name, text in _DAS.items()},
    **{f"liu-{k}": Entry(f"Liu: scenario {k}, total cost", partial(_liu, k)) for k in (1, 2, 3)},
}
