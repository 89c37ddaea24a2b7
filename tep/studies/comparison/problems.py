"""The problems that methods are compared on, by name."""

import shlex
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import pandas as pd

from tep.network.builtin import NAMES, builtin_case
from tep.problems.planning import Planning
from tep.resources import DATA
from tep.studies.das import problems as das


class Entry(NamedTuple):
    title: str
    planning: Planning


# Optimal power flows per run.
RACE_BUDGETS = {
    "garver": 2_000,
    "ieee24-dc": 3_000,
    "ieee24": 3_000,
    "ieee24-n1": 20_000,
    "das-garver-n1": 10_000,
}
DAS_BUDGETS = {"das-garver": 3_000, "das-garver-n1": 10_000, "das-ieee24-n1": 60_000, "das-ieee118-n1": 8_000}
CLASSIC_DC = (
    *("garver-dc", "garver-dc-fixed", "garver-dc-n1", "garver-dc-fixed-n1"),
    *("ieee24-dc", "ieee24-dc-g1", "ieee24-dc-g2", "ieee24-dc-g3", "ieee24-dc-g4"),
)
STATIC_AC = ("garver", "garver-sources", "garver-n1", "ieee24", "ieee24-n1")


@cache
def catalogue() -> dict[str, Entry]:
    garver, rts = builtin_case("garver6"), builtin_case("ieee24")
    garver_dc, rts_dc = builtin_case("garver6-dc"), builtin_case("ieee24-dc")
    sources = dict.fromkeys(das.SOURCE_BUSES["garver6"], das.SOURCE_MVAR)
    fixed = garver_dc.with_fixed_dispatch()
    entries = {
        "garver-dc": Entry("Garver, DC", Planning(garver_dc, "dc")),
        "garver-dc-fixed": Entry("Garver, DC, fixed dispatch", Planning(fixed, "dc")),
        "garver-dc-n1": Entry("Garver, DC, N-1", Planning(garver_dc, "dc", True)),
        "garver-dc-fixed-n1": Entry("Garver, DC, fixed dispatch, N-1", Planning(fixed, "dc", True)),
        "ieee24-dc": Entry("IEEE 24, DC", Planning(rts_dc, "dc")),
        "garver": Entry("Garver, AC", Planning(garver)),
        "garver-sources": Entry("Garver, AC, reactive sources", Planning(garver.with_reactive_sources(sources))),
        "garver-n1": Entry("Garver, AC, N-1", Planning(garver, "ac", True)),
        "ieee24": Entry("IEEE 24, AC", Planning(rts)),
        "ieee24-n1": Entry("IEEE 24, AC, N-1", Planning(rts, "ac", True)),
    }
    units = pd.DataFrame(rts_dc.generators.columns())
    share = (units.pmax_mw / units.groupby("bus").pmax_mw.transform("sum")).fillna(0)
    for column, by_bus in pd.read_csv(DATA / "cases/ieee24/dispatches.csv", index_col="bus").items():
        name, case = column[:2], rts_dc.with_fixed_dispatch(share * units.bus.map(by_bus).fillna(0))
        entries[f"ieee24-dc-{name}"] = Entry(f"IEEE 24, DC, dispatch {name.upper()}", Planning(case, "dc"))
    titles = ("Garver", "Garver, N-1", "IEEE 24, N-1", "IEEE 118, N-1")
    for name, title in zip(das.NAMES, titles, strict=True):
        entries[f"das-{name}"] = Entry(f"Das: {title}, 3 stages", das.planning(name))
    return entries


def planning(name: str) -> Planning:
    return catalogue()[name].planning


def title(name: str) -> str:
    return catalogue()[name].title


def without_voltages(problem: Planning) -> Planning:
    """The same network, ratings and rules under the DC model."""
    return replace(problem, model="dc", l_index_limit=None)


def case_file(name: str) -> str | None:
    """Where the study saves the problem's case, unless that is a built-in one."""
    built_in = any(planning(name).case is builtin_case(system) for system in NAMES)
    return None if built_in else f"cases/{name}.m"


def check_command(name: str, plan: str) -> str:
    """To be run in the folder of results."""
    problem, file = planning(name), case_file(name)
    words = ["tep", "check", f"comparison/{file}" if file else problem.case.name, "--plan", plan]
    words += ["--model", "dc"] * (problem.model == "dc") + ["--n-1"] * problem.n_minus_1
    if problem.stages > 1:
        for option in ("growth", "discount"):
            words += [f"--{option}", ",".join(f"{factor:g}" for factor in getattr(problem, option))]
    if problem.l_index_limit is not None:
        words += ["--l-index-limit", f"{problem.l_index_limit:g}"]
    return shlex.join(words + ["--islanding", "skip"] * (problem.islanding == "skip"))
