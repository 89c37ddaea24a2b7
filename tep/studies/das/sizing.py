"""Sequential planning that sizes the reactive sources along with the circuits (the paper's sections III and V.D).

The paper gives neither their price nor their sizes, so this stands beside its tables, in which the sources are free.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from tep.models.planning import Planning
from tep.operators.das.stages import sequential
from tep.operators.das.strategies import reactive_sources
from tep.studies.das import variants
from tep.studies.das.banks import with_fewest_steps
from tep.studies.das.experiments import Runs, once, run_jobs
from tep.studies.das.plans import Checked
from tep.studies.das.problems import GARVER, SYSTEMS, TITLES, YEARS
from tep.studies.das.variants import Variant

FREE = "free, as in the tables"
AFTERWARDS = "priced, for the same circuits"
TOGETHER = "priced, with the circuits"


class Sized(NamedTuple):
    """A sequential plan. The costs are present values."""

    plan: Checked
    circuits: tuple[tuple[int, ...], ...]  # by year and corridor, without the banks
    mvar: float  # of all sources in the last year
    circuit_cost: float

    @property
    def source_cost(self) -> float:
        return round(self.plan.cost - self.circuit_cost, 6)


def names(runs: Runs) -> list[str]:
    """The problems that have added reactive sources. A small run takes only Garver's."""
    wanted = runs.settings.names if runs.settings.all_side_studies else GARVER
    return [name for name in wanted if reactive_sources(runs.models[name].case).any()]


@once
def sized(runs: Runs, name: str) -> dict[str, Sized]:
    """By the way in which the sources are sized. A way that gave no plan is absent.

    `TOGETHER` has the recipe and the seeds of `FREE`. `AFTERWARDS` is its control: it has no luck of its own.
    """
    settings = runs.settings
    variant = Variant(name, (variants.banks(settings.source_step_mvar[SYSTEMS[name]], settings.source_price),))
    problem = runs.problem(variant)
    found = {}
    plans = {}
    if (circuits := runs.sequential(name).plan) is not None:
        last_year = runs.with_sources_held(name).case_at(YEARS - 1)
        mvar = float(last_year.generators.qmax_mvar[reactive_sources(last_year)].sum())
        found[FREE] = _sized(runs.models[name], runs.ours(name)["sequential"])._replace(mvar=mvar)
        plans = run_jobs({AFTERWARDS: partial(with_fewest_steps, problem, circuits)}, "banks")
    plans[TOGETHER] = sequential(problem, partial(runs.trials, count=settings.trials)).plan
    checked = runs.checked({way: (variant, plan) for way, plan in plans.items()}, verify=settings.all_side_studies)
    return found | {way: _sized(problem, plan) for way, plan in checked.items()}


def table(runs: Runs) -> pd.DataFrame:
    rows = []
    for name in names(runs):
        for way in (FREE, AFTERWARDS, TOGETHER):
            row: dict[str, object] = {"problem": f"{TITLES[name]} ({runs.unit(name)})", "sources": way}
            if found := sized(runs, name).get(way):
                row["Mvar in year 3"] = found.mvar
                row["cost of circuits"] = found.circuit_cost
                row["cost of sources"] = found.source_cost
                row["total"] = found.plan.cost
                row["check"] = found.plan.status
            rows.append(row | {"plan": found.plan.plan if found else "none found"})
    columns = ["problem", "sources", "plan", "Mvar in year 3", "cost of circuits", "cost of sources", "total", "check"]
    return pd.DataFrame(rows, columns=columns)


def findings(runs: Runs) -> str:
    """What the price changes, problem by problem."""
    lines = [f"- {TITLES[name]}: {_changes(sized(runs, name), runs.unit(name))}" for name in names(runs)]
    return "\n".join(lines) or "This run has no added reactive sources to size."


def _changes(ways: dict[str, Sized], unit: str) -> str:
    free = ways.get(FREE)
    if free is None:
        return "sequential planning with free sources found no plan to compare."
    if afterwards := ways.get(AFTERWARDS):
        share = 100 * afterwards.source_cost / free.plan.cost if free.plan.cost else math.nan
        added = "" if math.isnan(share) else f", or {share:.1f} %,"
        first = (
            f"our sequential plan is feasible with {afterwards.mvar:.0f} Mvar of banks, where strategy D holds "
            f"{free.mvar:.0f} Mvar of free sources. "
            f"The banks add {afterwards.source_cost:.1f} {unit}{added} to its cost."
        )
    else:
        first = "no banks within the limit on their size make the circuits of our sequential plan feasible."
    together = ways.get(TOGETHER)
    if together is None:
        return f"{first} The search for circuits and banks together found no plan."
    circuits = "the same circuits"
    if together.circuits != free.circuits:
        circuits = f"other circuits ({np.sum(together.circuits)} against {np.sum(free.circuits)})"
    second = (
        f"The search for both together builds {circuits} and {together.mvar:.0f} Mvar, "
        f"for {together.plan.cost:.1f} {unit} in all."
    )
    if afterwards and together.plan.cost > afterwards.plan.cost:
        second += f" Adding the banks afterwards is cheaper, at {afterwards.plan.cost:.1f} {unit}."
    return f"{first} {second}"


def _sized(problem: Planning, plan: Checked) -> Sized:
    new = problem.parse(plan.plan)
    step_mvar = problem.case.corridors.mvar
    is_circuit = step_mvar == 0
    circuits = tuple(map(tuple, new[:, is_circuit].tolist()))
    return Sized(plan, circuits, float((new * step_mvar).sum()), problem.investment(new * is_circuit))
