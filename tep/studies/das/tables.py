"""The notebook's tables. A published plan is always priced and checked in this run's model."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from tep.models.problem import Problem
from tep.operators.das.stages import Step, Trial, best
from tep.operators.das.strategies import reactive_sources
from tep.studies.common import paper_table
from tep.studies.das import side_studies
from tep.studies.das.effort import burden, equal_quality, mean_opfs, stage_counts  # noqa: F401
from tep.studies.das.experiments import Runs, worked_set
from tep.studies.das.interpretations import AS_MODELLED, INTERPRETATIONS, Fit
from tep.studies.das.plans import L_INTERPRETATIONS, Checked, check, l_indices
from tep.studies.das.problems import GARVER, TITLES, Published, dynamic_plan, printed_plans, published
from tep.studies.das.variants import NO_L_INDEX, WORKED_YEAR

_LIMITS = {
    "held": "held at those of year 1",
    "load": "grow with the load",
    "reserve": "grow once the reserve is down to 20 %",
    "fitted": "the same, but IEEE 118 grows with the load (the default)",
}
_STAGES = {1: "DC, base case", 2: "AC, base case", 3: "DC, N-1", 4: "AC, N-1"}
_TABLE_1 = {
    "AC": ("size", "neighbours", "limit", "iterations", "attraction"),
    "DC": ("dc_size", "neighbours", "limit", "dc_iterations", "attraction"),
}
_STATISTICS = {"min": "min", "max": "max", "mean": "mean", "sd": "std"}  # the paper's columns, and pandas' names
_PUBLISHED_TRIALS = 5  # of each value in Tables IV to VI


def evaluated(models: Mapping[str, Problem], names: Sequence[str]) -> pd.DataFrame:
    """The published plans of these problems, beside the present values that the paper gives them."""
    costs = paper_table("das", "claims", index_col="id")["printed"]
    rows = []
    for row in printed_plans():
        if row.problem in names:
            problem = models[row.problem].planning
            plan = check(problem, row.problem, row.plan, verify=False)
            rows.append(
                {
                    "plan": row.title,
                    "problem": TITLES[row.problem],
                    "published cost": float(costs[f"{row.id}-cost"]),
                    "cost in the model": plan.cost,
                    "unit": problem.case.cost_unit,
                    "highest L-index": max(plan.l_index, default=math.nan),
                    "check": plan.status,
                }
            )
    return pd.DataFrame(rows)


def colonies(runs: Runs) -> pd.DataFrame:
    """Table I, and this run's values in the same order."""
    table = paper_table("das", "table1")
    used = [", ".join(str(runs.setting(name)) for name in _TABLE_1[model]) for model in table["problem"]]
    return table.assign(**{"this run": used})


def plans(runs: Runs, *ids: str) -> pd.DataFrame:
    """Published plans and ours, with a row per year."""
    indices = paper_table("das", "yearly", index_col="id")["l_index"]
    rows = []
    for row in map(published, ids):
        rows += _years(f"published, {row.planning}", runs.published(row.id), list(indices[row.id]))
        for search, plan in runs.ours(row.problem).items():
            if search == row.planning or row.problem in GARVER:
                rows += _years(f"ours, {search}", plan)
    return pd.DataFrame(rows)


def results(runs: Runs) -> pd.DataFrame:
    """Each published plan beside the best of our trials."""
    rows = []
    for row in side_studies.searched_plans(runs):
        theirs = runs.published(row.id)
        searches = {"four-stage": row.planning}
        if row.problem in GARVER:
            searches["rigorous"] = "rigorous"
        for method, search in searches.items():
            ours = runs.ours(row.problem).get(search)
            rows.append(
                {
                    "table": row.title,
                    "problem": TITLES[row.problem],
                    "method": method,
                    "published plan": theirs.cost,
                    "our plan": ours.cost if ours else math.nan,
                    "unit": runs.unit(row.problem),
                    "same plan": "yes" if ours and ours.plan == theirs.plan else "no",
                    "the published plan": needs(runs, row),
                    "check of ours": ours.status if ours else "none found",
                }
            )
    return pd.DataFrame(rows)


def needs(runs: Runs, row: Published) -> str:
    """How many of its additions a published plan needs, or why it is infeasible."""
    plan = runs.published(row.id)
    return str(side_studies.fits(runs, AS_MODELLED)[row.id]) if plan.feasible else plan.status


def tuning(runs: Runs) -> pd.DataFrame:
    """Tables IV to VI: the mean variance of the population, and the costs of the trials."""
    rows = []
    for theirs in _published_tuning():
        ours = runs.tuning()[theirs["table"], theirs["value"]]
        row = {"table": theirs["table"], "value": theirs["value"]}
        row["published variance"] = np.mean(_variances(theirs))
        row["variance"] = round(float(np.mean([trial.last.variance for trial in ours])), 6)
        for column, statistic in _STATISTICS.items():
            row[f"published {column}"] = theirs[column]
            row[column] = _costs([trial.last for trial in ours]).agg(statistic)
        rows.append(row)
    return pd.DataFrame(rows)


def variances(runs: Runs, table: str) -> tuple[dict[str, list[float]], dict[str, list[float]]]:
    """By value of the parameter, the variance in each published trial and in each of ours."""
    theirs = {row["value"]: _variances(row) for row in _published_tuning() if row["table"] == table}
    return theirs, {value: [trial.last.variance for trial in runs.tuning()[table, value]] for value in theirs}


def chance(runs: Runs, table: str) -> tuple[float, ...]:
    """The p-value of Kruskal and Wallis's test of an effect on the variance: the published trials, then ours."""
    from scipy.stats import kruskal

    samples = [list(groups.values()) for groups in variances(runs, table)]
    return tuple(float(kruskal(*groups).pvalue) if np.ptp(groups) else 1.0 for groups in samples)


def worked(runs: Runs) -> pd.DataFrame:
    """Section VI.C: the first year of IEEE 24, stage by stage."""
    costs = {stage: plan.cost for stage, plan in runs.published_stages().items()}
    costs[3] = runs.problem(WORKED_YEAR).investment(runs.stage_3()[0])

    def row(label: str, cost: float, steps: Sequence[Step], key: int | str) -> dict[str, Any]:
        ours = runs.our_stages().get(key)
        plan = ours.plan if ours else "none found"
        return {"stage": label, "published plan": cost, **_spread(steps), "our best plan": plan}

    rows = [row(f"{stage}: {title}", costs[stage], runs.worked_steps(stage), stage) for stage, title in _STAGES.items()]
    from_sets = [trial.last for trial in runs.from_published_sets()]
    rows.append(row("4, given the published DC_cont and PC_viol", costs[4], from_sets, "sets"))
    return pd.DataFrame(rows)


def worked_sets(runs: Runs) -> pd.DataFrame:
    """Corridors by their numbers in the paper, in our best trial."""

    def numbered(rows: Sequence[int]) -> str:
        return " ".join(str(row + 1) for row in rows)

    guide = best(runs.worked_year()).guide
    ours = {"DC_cont": guide.dc_cont, "PC_viol": guide.pc_viol, "PC_fix": guide.pc_fix}
    rows = [(name, numbered(worked_set(name)), numbered(rows)) for name, rows in ours.items()]
    return pd.DataFrame(rows, columns=["set", "published", "ours"])


def inferred(runs: Runs) -> pd.DataFrame:
    return pd.DataFrame(side_studies.inferred(runs), columns=["input", "value", "from"])


def generation(runs: Runs) -> pd.DataFrame:
    fits = side_studies.generation_fits(runs)
    return _fits(runs, "generator limits", {label: fits[rule] for rule, label in _LIMITS.items()})


def readings(runs: Runs) -> pd.DataFrame:
    """The published N-1 plans under each interpretation."""
    fits = {name: side_studies.fits(runs, name) for name in INTERPRETATIONS}
    return _fits(runs, "interpretation", fits).drop(columns="Table II")


def trials(runs: Runs) -> pd.DataFrame:
    """The last stage of every search."""
    rows = []
    for name in runs.settings.names:
        searches = {f"sequential, year {year}": done for year, done in enumerate(runs.sequential(name).years, 1)}
        searches["dynamic"] = runs.dynamic(name)
        searches["dynamic, from the sequential plan"] = side_studies.from_sequential_plan(runs, name)
        searches["rigorous"] = runs.rigorous(name)
        title = f"{TITLES[name]} ({runs.unit(name)})"
        rows += [{"problem": title, "search": label, **outcomes(done)} for label, done in searches.items() if done]
    return pd.DataFrame(rows)


def sources(runs: Runs) -> pd.DataFrame:
    rows = []
    for name in runs.settings.names:
        if (sizes := runs.sequential(name).source_mvar) is not None:
            case = runs.models[name].case
            buses = case.generators.bus[reactive_sources(case)].tolist()
            rows += [(TITLES[name], bus, size) for bus, size in zip(buses, sizes, strict=True)]
    return pd.DataFrame(rows, columns=["problem", "bus", "MVAr in year 1"])


def ablation(runs: Runs, problem: str) -> pd.DataFrame:
    """On `ieee24-n1, year 1`, or in dynamic planning of one of `NAMES`."""
    is_one_year = problem == str(WORKED_YEAR)
    found = side_studies.one_year_ablation(runs) if is_one_year else side_studies.dynamic_ablation(runs, problem)
    return pd.DataFrame([{"method": label, **outcomes(done)} for label, done in found.items()])


def l_index_readings(runs: Runs) -> pd.DataFrame:
    """The L-index of the published plans under each interpretation."""
    indices = paper_table("das", "yearly", index_col="id")["l_index"]
    frames = []
    for row in printed_plans():
        ours = {name: l_indices(runs.models[row.problem], row.plan, name) for name in L_INTERPRETATIONS}
        frames.append(pd.DataFrame({"plan": row.title, "year": (1, 2, 3), "published": list(indices[row.id]), **ours}))
    return pd.concat(frames, ignore_index=True)


def disagreement(runs: Runs) -> pd.DataFrame:
    found = side_studies.disagreement(runs)
    return pd.DataFrame([{"problem": TITLES[name], **counts} for name, counts in found.items()])


def distance(runs: Runs) -> pd.DataFrame:
    """The cheapest first year that the recommended search finds under each of the paper's criteria."""
    first_years = {"garver-n1": runs.published("t3").yearly[0], "ieee24-n1": runs.published("t7s").yearly[0]}
    return pd.DataFrame(
        {
            "problem": TITLES[variant.name],
            "L-index limit": "off" if NO_L_INDEX in variant.changes else "on",
            "outage model": model,
            "published plan": first_years[variant.name],
            **_found(plan, runs.unit(variant.name)),
        }
        for (variant, model), plan in side_studies.cheapest_first_years(runs).items()
    )


def printed_sensitivity(runs: Runs) -> pd.DataFrame:
    """Each published plan under other assumptions: whether it serves the load, and its highest L-index."""

    def cell(plan: Checked) -> str:
        served = plan.status.removeprefix("infeasible: ") if plan.violations else "served"
        return f"{served}, L {max(plan.l_index):.2f}"

    table = {AS_MODELLED: {row.title: cell(runs.published(row.id)) for row in printed_plans()}}
    for (row, change), plan in side_studies.published_under_changes(runs).items():
        table.setdefault(str(change), {})[row.title] = cell(plan)
    return pd.DataFrame.from_dict(table, orient="index").rename_axis("assumption")


def sensitivity(runs: Runs) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "problem": TITLES[variant.name],
            "assumption": ", ".join(map(str, variant.changes)) or AS_MODELLED,
            "published plan": runs.published(dynamic_plan(variant.name).id).cost,
            **_found(plan, runs.unit(variant.name)),
        }
        for variant, plan in side_studies.cheapest_under_changes(runs).items()
    )


def _years(label: str, plan: Checked, published_indices: Sequence[float] = ()) -> list[dict[str, Any]]:
    rows: list[dict[str, Any]] = [
        {
            "plan": label,
            "year": year + 1,
            "new circuits": circuits.strip() or "none",
            "cost": plan.yearly[year],
            "L-index": plan.l_index[year],
            # As text, it keeps the paper's four decimals under any `digits`.
            "published L-index": f"{published_indices[year]:.4f}" if published_indices else None,
        }
        for year, circuits in enumerate(plan.plan.split(";"))
    ]
    rows[0] |= {"present value": plan.cost, "check": plan.status}
    return rows


def _fits(runs: Runs, heading: str, fits: Mapping[str, Mapping[str, Fit]]) -> pd.DataFrame:
    rows = side_studies.searched_plans(runs)
    return pd.DataFrame(
        {heading: label} | {row.title: str(found.get(row.id, "")) for row in rows} for label, found in fits.items()
    )


def _found(plan: Checked | None, unit: str) -> dict[str, Any]:
    if plan is None:
        return {"cost": math.nan, "unit": unit, "plan": "none found", "check in full AC": ""}
    return {"cost": plan.cost, "unit": unit, "plan": plan.plan, "check in full AC": plan.status}


def _costs(steps: Sequence[Step]) -> pd.Series:
    return pd.Series([step.cost for step in steps if step.plan is not None], dtype=float)


def _spread(steps: Sequence[Step]) -> dict[str, float]:
    costs = _costs(steps)
    return {"best": costs.min(), "median": costs.median(), "worst": costs.max()}


def outcomes(done: Sequence[Trial]) -> dict[str, Any]:
    steps = [trial.last for trial in done]
    return {
        "found": f"{len(_costs(steps))} of {len(steps)}",
        **_spread(steps),
        "returned a start": sum(step.given for step in steps),
        "misled": sum(step.believed < step.cost for step in steps),
        "relaxed": sum(bool(step.relaxed) for step in steps),
        "OPFs": round(mean_opfs(done)),
    }


def _published_tuning() -> list[dict[Any, Any]]:
    return paper_table("das", "tuning", dtype={"value": str}).to_dict("records")


def _variances(row: Mapping[str, Any]) -> list[float]:
    return [row[f"variance_{trial + 1}"] for trial in range(_PUBLISHED_TRIALS)]
