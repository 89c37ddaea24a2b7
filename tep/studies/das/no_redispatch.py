"""The interpretation that nothing is moved after a contingency, with one base dispatch optimised over all of them.

The search for that dispatch is local. A dispatch that it finds shows that a plan is secure; a failure proves nothing.
"""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from tep.arrays import Ints
from tep.engine.evaluation.evaluator import Accuracy
from tep.engine.evaluation.subproblem import Subproblem
from tep.models.planning import Planning
from tep.operators.das.stages import Sequential, Trial, best, sequential
from tep.studies.das.banks import without_new_banks
from tep.studies.das.experiments import Runs, once, run_jobs
from tep.studies.das.plans import Checked, with_room
from tep.studies.das.variants import (
    BUS_1_BALANCES,
    FREE_REDISPATCH,
    NO_REDISPATCH,
    SHARED_BALANCING,
    SOURCES_HELD,
    WORKED_YEAR,
    Change,
    Variant,
)

# The paper has one slack bus, and lists its reactive sources among the fixed variables.
HELD = (NO_REDISPATCH, SOURCES_HELD)
FREE = (FREE_REDISPATCH,)
_INTERPRETATIONS = {
    "sources held, the reference bus balances": HELD,
    "sources held, bus 1 balances": (*HELD, BUS_1_BALANCES),
    "sources held, all generators balance": (*HELD, SHARED_BALANCING),
    "sources regulate, the reference bus balances": (NO_REDISPATCH,),
    "sources regulate, all generators balance": (NO_REDISPATCH, SHARED_BALANCING),
}
IEEE24 = Variant(WORKED_YEAR.name, HELD)
YEAR_1 = replace(WORKED_YEAR, changes=HELD)


class Year(NamedTuple):
    secure: bool  # whether a secure dispatch was found
    needed: int  # the additions for which none was found with one circuit fewer
    additions: int

    def __str__(self) -> str:
        return f"needs {self.needed} of {self.additions}" if self.secure else "no secure dispatch found"


class Needs(NamedTuple):
    years: tuple[Year, ...]

    @property
    def secure(self) -> bool:
        return all(year.secure for year in self.years)

    @property
    def explains(self) -> bool:
        return self.secure and all(year.needed == year.additions for year in self.years)

    def __str__(self) -> str:
        secure = [year for year in self.years if year.secure]
        total = Year(bool(secure), sum(year.needed for year in secure), sum(year.additions for year in secure))
        if self.secure or not secure:
            return str(total)
        others = " or ".join(str(number) for number, year in enumerate(self.years, 1) if not year.secure)
        return f"{total} where secure; no secure dispatch found in year {others}"


class Control(NamedTuple):
    plans: int  # distinct ones
    secure: int


def interpretations(runs: Runs) -> dict[str, tuple[Change, ...]]:
    """Those that this run tries."""
    wanted = runs.settings.all_side_studies
    return {title: changes for title, changes in _INTERPRETATIONS.items() if wanted or changes == HELD}


def needs_of(problem: Planning, plan: str) -> Needs:
    """As in `interpretations.fit`, but year by year. The L-index limit is left out."""
    problem = with_room(problem, plan)
    new = problem.parse(plan)
    years = []
    for stage, standing in enumerate(new.cumsum(axis=0)):
        additions = np.flatnonzero(new[stage])
        one_fewer = standing - np.eye(len(standing), dtype=np.int64)[additions]
        if _secure_count(problem.stage(stage), standing[None]):
            spare = _secure_count(problem.stage(stage), one_fewer)
            years.append(Year(True, len(additions) - spare, len(additions)))
        else:
            years.append(Year(False, 0, len(additions)))
    return Needs(tuple(years))


@once
def needs(runs: Runs, name: str, plan: str, changes: tuple[Change, ...] = HELD) -> Needs:
    return run_jobs({"": partial(needs_of, runs.problem(Variant(name, changes)), plan)}, "no redispatch")[""]


@once
def controls(runs: Runs) -> tuple[Control, Control]:
    """Our trials' first years on IEEE 24: as they are, and with random circuits up to the published plan's cost."""
    problem = runs.problem(YEAR_1)
    found = [trial.last.plan for trial in runs.worked_year() if trial.last.plan is not None]
    if not found:
        return Control(0, 0), Control(0, 0)
    plans = np.unique([without_new_banks(problem, plan)[0] for plan in found], axis=0)
    draws = np.random.default_rng(runs.settings.seed)
    cost = runs.published_stages()[4].cost
    padded = np.array([padded_to(problem, plan, cost, draws) for plan in plans])
    jobs = {"plain": partial(_secure_count, problem, plans), "padded": partial(_secure_count, problem, padded)}
    secure = run_jobs(jobs, "controls")
    return Control(len(plans), secure["plain"]), Control(len(padded), secure["padded"])


def padded_to(problem: Planning, plan: Ints, cost: float, draws: np.random.Generator) -> Ints:
    """One year's plan with random further circuits, until it costs at least so much or has no more room."""
    corridors = problem.case.corridors
    plan = plan.copy()
    while plan @ corridors.cost < cost and (plan < corridors.max_new).any():
        plan[draws.choice(np.flatnonzero(plan < corridors.max_new))] += 1
    return plan


def searched(runs: Runs) -> Variant:
    """All three years of IEEE 24, or in a small run the first."""
    return IEEE24 if runs.settings.all_side_studies else YEAR_1


@once
def four_stages(runs: Runs) -> Sequential:
    """Sequential planning of IEEE 24. Stages 1 to 3 still have free redispatch."""
    return sequential(runs.problem(searched(runs)), partial(runs.trials, count=runs.settings.secure_trials))


@once
def from_published_sets(runs: Runs) -> list[Trial]:
    return runs.last_stage_from_published_sets(runs.problem(YEAR_1), four_stages(runs).years[0][0].guide.order)


@once
def plans(runs: Runs) -> dict[str, Checked]:
    """Our `sequential` plan, and the first year from the published `sets`. Absent if none was found."""
    found = {
        "sequential": (searched(runs), four_stages(runs).plan),
        "sets": (YEAR_1, best(from_published_sets(runs)).last.plan),
    }
    return runs.checked(found, verify=runs.settings.all_side_studies)


def _secure_count(year: Planning, plans: Ints) -> int:
    """Of these plans for one year. Each is given the thorough search of `tep.check`."""
    if not len(plans):
        return 0
    problem = Subproblem(replace(year, l_index_limit=None))
    genes = np.array([problem.genes(plan[None]) for plan in plans])
    return int(problem.assess(genes, Accuracy.TESTED).feasible.sum())
