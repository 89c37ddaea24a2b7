"""The notebook's tables. Costs are in thousands of dollars on Garver and in millions on the other systems."""

import math
from typing import Any

import numpy as np
import pandas as pd

from tep.search.four_stage import Step
from tep.search.mabc import DC
from tep.studies.common import paper_table
from tep.studies.das.experiments import Runs, mean_opfs, saving
from tep.studies.das.plans import READINGS, Checked, l_indices
from tep.studies.das.problems import SOURCE_BUSES, printed_plans

LAST, ALL_STAGES, EVERYTHING = "last stage", "all stages", "all stages and sequential planning"
DISTINCT = "last stage, no plan twice"


def colonies(runs: Runs) -> pd.DataFrame:
    """Table I, with this run's values as size, neighbours, limit, iterations and attraction."""
    table, colony = paper_table("das", "table1"), runs.settings.method(1).colony
    used = [DC if problem == "DC" else colony for problem in table["problem"]]
    return table.assign(**{"this run": [", ".join(map(str, vars(one).values())) for one in used]})


def plans(runs: Runs, *ids: str) -> pd.DataFrame:
    """Printed and obtained plans, a row per year."""
    kinds, rows = {row.id: row.planning for row in printed_plans()}, []
    yearly = paper_table("das", "yearly", index_col=["id", "year"])["l_index"]
    for name in ids:
        ours = {name: kinds[name], f"{name}, sequential": "sequential", f"{name}, rigorous": "rigorous"}
        shown = {f"printed, {kinds[name]}": runs.printed[name]}
        shown |= {f"ours, {kind}": runs.ours[key] for key, kind in ours.items() if key in runs.ours}
        for label, plan in shown.items():
            for year, circuits in enumerate(plan.plan.split(";")):
                row = {
                    "plan": label,
                    "year": year + 1,
                    "new circuits": circuits.strip() or "none",
                    "cost": plan.yearly[year],
                    "L-index": plan.l_index[year],
                    "printed L-index": yearly[name, year + 1] if label.startswith("printed") else None,
                }
                rows.append(row | ({} if year else {"present value": plan.cost, "check": status(plan)}))
    return pd.DataFrame(rows)


def status(plan: Checked) -> str:
    if plan.unserved:
        return f"sheds {plan.shed_mw:.4g} MW" if plan.shed_mw else "breaks a limit"
    served = f"pandapower confirms every state ({plan.states})" if plan.confirmed else "serves all load"
    return served + ("" if plan.stable else "; L-index too high")


def trials(runs: Runs) -> pd.DataFrame:
    """The last stage of every search."""
    rows = []
    for name, result in runs.results.items():
        steps = {f"sequential, year {year}": done.last for year, done in enumerate(result.years, 1)}
        steps["dynamic"] = result.dynamic.last
        steps |= {"rigorous": runs.rigorous[name]} if name in runs.rigorous else {}
        for label, step in steps.items():
            rows.append({"problem": name, "search": label, **_spread(step), "dropped": " ".join(step.relaxed)})
    return pd.DataFrame(rows)


def sources(runs: Runs) -> pd.DataFrame:
    rows = [
        {"problem": name, "bus": bus, **{f"year {year} (MVAr)": size for year, size in enumerate(sizes, 1)}}
        for name, result in runs.results.items()
        if result.source_mvar is not None
        for bus, sizes in zip(SOURCE_BUSES[runs.settings.problem(name).case.name], result.source_mvar.T, strict=True)
    ]
    return pd.DataFrame(rows)


def burden(runs: Runs) -> pd.DataFrame:
    """OPFs per trial on Garver, under four ways of counting."""
    rows = []
    for name, rigorous in runs.rigorous.items():
        result, full = runs.results[name], mean_opfs(rigorous)
        last = result.dynamic.last
        counts = {
            LAST: (mean_opfs(last), full),
            DISTINCT: (
                mean_opfs(last, "distinct_opfs"),
                mean_opfs(rigorous, "distinct_opfs"),
            ),
            ALL_STAGES: (result.dynamic.opfs, full),
            EVERYTHING: (result.dynamic.opfs + result.sequential_opfs + result.sizing_opfs, full),
        }
        rows += [(name, label, *pair, saving(*pair)) for label, pair in counts.items()]
    return pd.DataFrame(rows, columns=["problem", "OPFs counted", "proposed", "rigorous", "saving (%)"])


def stage_counts(runs: Runs) -> pd.DataFrame:
    """OPFs per trial of each stage. A last stage that had to be repeated is in the total alone."""
    rows = []
    for name, result in runs.results.items():
        for kind, outcomes in (("sequential", result.years), ("dynamic", [result.dynamic])):
            earlier = 3 if name.endswith("-n1") else 1
            row = dict.fromkeys((f"stage {stage}" for stage in range(1, earlier + 2)), 0.0)
            for outcome in outcomes:
                for stage, step in zip(row, (*outcome.guide.steps[:earlier], outcome.last), strict=True):
                    row[stage] += mean_opfs(step)
            rows.append({"problem": name, "planning": kind, "total": sum(one.opfs for one in outcomes), **row})
    return pd.DataFrame(rows)


def ablation(runs: Runs, problem: str) -> pd.DataFrame:
    steps = runs.ablation[problem]
    rows = [
        {
            "strategies": label,
            **_spread(step),
            "saving (%)": saving(mean_opfs(step), mean_opfs(steps["none"])),
        }
        for label, step in steps.items()
    ]
    return pd.DataFrame(rows)


def tuning(runs: Runs) -> pd.DataFrame:
    """Tables IV to VI: the mean variance of the pool, and the costs of the trials."""
    rows = []
    for row in paper_table("das", "tuning", dtype={"value": str}).to_dict("records"):
        done = runs.tuning[row["table"], row["value"]].trials
        costs = pd.Series([trial.cost for trial in done if trial.plan is not None], dtype=float)
        both = {"table": row["table"], "value": row["value"], "printed variance": np.mean(_variances(row))}
        both["variance"] = round(float(np.mean([trial.variance for trial in done])), 6)
        for name, ours in (
            ("min", costs.min()),
            ("max", costs.max()),
            ("mean", costs.mean()),
            ("sd", costs.std()),
        ):
            both |= {f"printed {name}": row[name], name: ours}
        rows.append(both)
    return pd.DataFrame(rows)


def variances(runs: Runs, table: str) -> tuple[dict[str, list[float]], dict[str, list[float]]]:
    """By value of the parameter, the variance in each printed trial and in each of ours."""
    rows = paper_table("das", "tuning", dtype={"value": str}).to_dict("records")
    printed = {row["value"]: _variances(row) for row in rows if row["table"] == table}
    return printed, {value: [trial.variance for trial in runs.tuning[table, value].trials] for value in printed}


def chance(runs: Runs, table: str) -> tuple[float, ...]:
    """The p-value of Kruskal and Wallis's test of an effect on the variance: printed trials, then ours."""
    from scipy.stats import kruskal

    samples = [list(groups.values()) for groups in variances(runs, table)]
    return tuple(float(kruskal(*groups).pvalue) if np.ptp(groups) else 1.0 for groups in samples)


def worked(runs: Runs) -> pd.DataFrame:
    """Section VI.C: the first year of IEEE 24, stage by stage."""
    text, rows = paper_table("das", "worked", index_col="item")["printed"], []
    for stage, label in enumerate(("DC, intact", "AC, intact", "DC, N-1", "AC, N-1"), 1):
        row = {"stage": f"{stage}: {label}"}
        for side, plans in (("printed", runs.printed), ("ours", runs.ours)):
            plan = plans.get(f"stage {stage}")
            row[side] = f"{plan.plan} ({plan.cost:g} M$; {status(plan)})" if plan else "circuits not given"
        rows.append(row)
    for guide, _ in runs.results["ieee24-n1"].years[:1]:
        for name, rows_of in (
            ("DC_cont", guide.dc_corridors),
            ("PC_viol", guide.violated),
            ("PC_fix", guide.fixed),
        ):
            rows.append({"stage": name, "printed": text[name], "ours": " ".join(str(row + 1) for row in rows_of)})
    return pd.DataFrame(rows)


def l_index_readings(runs: Runs) -> pd.DataFrame:
    printed = paper_table("das", "yearly", index_col="id")["l_index"]
    frames = [
        pd.DataFrame(
            {
                "plan": f"Table {row.table}, {row.planning}",
                "year": (1, 2, 3),
                "printed": list(printed[row.id]),
            }
            | {reading: l_indices(runs.settings, row.problem, row.plan, reading) for reading in READINGS}
        )
        for row in printed_plans()
    ]
    return pd.concat(frames, ignore_index=True)


def disagreement(runs: Runs) -> pd.DataFrame:
    return pd.DataFrame(runs.disagreement)


def distance(runs: Runs) -> pd.DataFrame:
    """The cheapest first year that the recommended search finds under each of the paper's rules."""
    rows = [
        {
            "problem": name,
            "L-index limit": "on" if limited else "off",
            "outage model": model,
            "cost": plan.cost if plan else math.nan,
            "printed": runs.printed["t3" if name == "garver-n1" else "t7s"].yearly[0],
            "plan": plan.plan if plan else "none found",
            "L-index": plan.l_index[0] if plan else math.nan,
            "check in full AC": status(plan) if plan else "",
        }
        for (name, limited, model), plan in runs.distance.items()
    ]
    return pd.DataFrame(rows)


def printed_sensitivity(runs: Runs) -> pd.DataFrame:
    """Each printed plan under other assumptions: the most that it sheds, and its highest L-index."""
    table: dict[str, dict[str, str]] = {}
    for row in printed_plans():
        for variant in ("", *runs.settings.variants):
            if plan := runs.printed.get(f"{row.id}, {variant}".removesuffix(", ")):
                shed = status(plan) if plan.unserved else "served"
                cell = {f"{row.table}, {row.planning}": f"{shed}, L {max(plan.l_index):.2f}"}
                table.setdefault(variant or "as assumed", {}).update(cell)
    return pd.DataFrame.from_dict(table, orient="index").rename_axis("assumption")


def sensitivity(runs: Runs) -> pd.DataFrame:
    ids, rows = {row.problem: row.id for row in printed_plans() if row.planning == "dynamic"}, []
    for found in runs.sensitivity:
        printed = runs.printed[f"{ids[found.name]}, {found.variant}"]
        rows.append(
            {
                "problem": found.name,
                "assumption": found.variant,
                "printed": printed.cost,
                "printed plan acceptable": "yes" if printed.acceptable else "no",
                "sequential": found.sequential.cost if found.sequential else math.nan,
                "dynamic": found.dynamic.cost if found.dynamic else math.nan,
                "OPFs saved (%)": found.saving,
                "check": _worst_status(found.sequential, found.dynamic),
            }
        )
    return pd.DataFrame(rows)


def _worst_status(*plans: Checked | None) -> str:
    found = [plan for plan in plans if plan]
    doubtful = [status(plan) for plan in found if not (plan.acceptable and plan.confirmed)]
    return "; ".join(doubtful) or ("confirmed in pandapower" if found else "no plan found")


def _spread(step: Step) -> dict[str, Any]:
    costs = pd.Series([trial.cost for trial in step.trials if trial.plan is not None], dtype=float)
    return {
        "found": f"{len(costs)} of {len(step.trials)}",
        "best": costs.min(),
        "median": costs.median() if len(costs) else math.nan,
        "worst": costs.max(),
        "sd": costs.std(),
        "misled": sum(trial.believed < trial.cost for trial in step.trials),
        "OPFs": round(mean_opfs(step)),
    }


def _variances(row: dict[Any, Any]) -> list[float]:
    return [row[f"variance_{trial}"] for trial in range(1, 6)]
