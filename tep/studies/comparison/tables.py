"""The tables and computed prose of the comparison."""

import json
import shlex

import numpy as np
import pandas as pd

from tep.models.planning import Planning
from tep.network.builtin import NAMES
from tep.planner.formats.save import save_case
from tep.studies import gomes, shayeghi
from tep.studies.benchmarks import planning, title
from tep.studies.common import Report
from tep.studies.comparison.study import Study, numbers

METHODS = {
    "recommended": "recommended",
    "ndccga": "NDCCGA (Gomes)",
    "dcga": "decimal GA (Shayeghi)",
    "pso": "PSO (Liu)",
    "mabc": "MABC alone (Das)",
    "four-stage": "four-stage MABC (Das)",
    "nsga2": "NSGA-II (DEAP)",
    "random": "random search",
}


def race(study: Study) -> pd.DataFrame:
    table = study.race.table.drop(columns="runs").replace(np.inf, np.nan)
    table.insert(2, "lower bound", [study.best[name].lower_bound for name in table.problem])
    table.insert(2, "unit", [planning(name).case.cost_unit for name in table.problem])
    table["p_value"] = ["leads" if np.isnan(p) else "under 0.001" if p < 0.001 else f"{p:.3f}" for p in table.p_value]
    names = {"with_plan": "runs with a plan", "at_best": "runs at the best known", "mean_rank": "mean rank"}
    table = table.assign(problem=table.problem.map(title), method=table.method.map(METHODS))
    return table.rename(columns=names | {"p_value": "p against the leader"})


def bounds(study: Study, kind: str) -> pd.DataFrame:
    """Of the problems of least investment in the `dc` or the `ac` model, or of those of least `total` cost."""
    rows = [
        {
            "problem": title(name),
            "plan": best.plan,
            "cost": best.cost,
            "unit": planning(name).case.cost_unit,
            "lower bound": best.lower_bound,
            "gap (%)": 100 * best.gap,
            "confirmed in pandapower": best.audit.verified,
        }
        for name, best in study.best.items()
        if kind == ("total" if planning(name).objective == "total" else planning(name).model)
    ]
    return pd.DataFrame(rows)


def variants(study: Study, report: Report) -> pd.DataFrame:
    """Also exports each case with its candidates, for the command beside it."""
    rows = []
    for name in study.settings.variants:
        problem, best = planning(name), study.best[name]
        file = f"cases/{name}.m"
        if path := report.file(file):
            save_case(problem.case, path)
        command = ["tep", "check", f"{report.name}/{file}", "--plan", best.plan, *_flags(problem)]
        rows.append(
            {
                "name": name,
                "plan": best.plan,
                "cost": best.cost,
                "unit": problem.case.cost_unit,
                "lower bound": best.lower_bound,
                "command": shlex.join(command),
            }
        )
    return pd.DataFrame(rows)


def _flags(problem: Planning) -> list[str]:
    """The planning criteria of a variant, which an exported case does not hold."""
    flags = ["--n-1"] if problem.n_minus_1 else []
    if problem.redispatch is not None:
        flags += ["--redispatch", f"{problem.redispatch:g}"]
    return flags


def redispatch(study: Study) -> pd.DataFrame:
    rows = [
        {
            "problem": title(name),
            "redispatch (% of capacity)": point.percent,
            "plan": point.plan,
            "cost": point.audit.investment,
            "unit": planning(name).case.cost_unit,
            "carried over": point.carried_over,
            "secure": point.audit.feasible,
            "confirmed in pandapower": point.audit.verified,
        }
        for name, curve in study.redispatch.items()
        for point in curve
    ]
    return pd.DataFrame(rows)


def price_of_no_redispatch(study: Study) -> str:
    """A sentence for each problem, on the smallest share with a secure plan."""
    lines = []
    for name, curve in study.redispatch.items():
        *limited, free = curve
        secure = [point for point in limited if point.audit.feasible]
        if not secure or not free.audit.feasible:
            lines.append(f"- {title(name)}: the search found too few secure plans to compare.")
            continue
        first, unit = secure[0], planning(name).case.cost_unit
        limit = f"with a redispatch of {first.percent} %" if first.share else "without redispatch"
        line = f"- {title(name)}: the best plan found costs **{first.audit.investment:g} {unit}** {limit}, "
        line += f"and {free.audit.investment:g} {unit} with free redispatch."
        enough = [point for point in secure if point.audit.investment <= free.audit.investment]
        if enough and enough[0] is not first:
            line += f" Of the shares tried, {enough[0].percent} % is the smallest that reaches this lower cost."
        lines.append(line)
    return "\n".join(lines)


def against_das(study: Study) -> pd.DataFrame:
    rows = []
    for printed in study.printed:
        costs = np.array([run.cost for run in study.das if run.problem == printed.problem])
        reference = printed.audit.investment
        rows.append(
            {
                "problem": title(printed.problem),
                "published plan": printed.label,
                "its cost": reference,
                "unit": planning(printed.problem).case.cost_unit,
                "feasible here": printed.audit.feasible,
                "our best": costs.min(),
                "our median": np.median(costs),
                "seeds at its cost": f"{(abs(costs - reference) < 1e-6).sum()} of {len(costs)}",
                "seeds below it": f"{(costs < reference - 1e-6).sum()} of {len(costs)}",
                "lower bound": study.best[printed.problem].lower_bound,
            }
        )
    return pd.DataFrame(rows)


def dc_in_ac(study: Study) -> pd.DataFrame:
    rows = []
    for checked in study.dc_in_ac:
        found = checked.audit
        rows.append(
            {
                "problem": title(checked.problem),
                "DC optimum": checked.plan,
                "its cost": found.investment,
                "best AC cost": study.best[checked.problem].audit.investment,
                "unit": planning(checked.problem).case.cost_unit,
                "states failed in AC": f"{found.failing_states} of {found.states}",
                "most shed (MW)": found.shed_mw,
                "worst violation": str(found.worst._replace(limited_by="")) if found.worst else "",
            }
        )
    return pd.DataFrame(rows)


def shayeghi_optima() -> pd.DataFrame:
    rows = [(best.budget, best.years, *(best.outcome or ("", np.nan))[:2]) for best in shayeghi.optima()]
    return pd.DataFrame(rows, columns=["budget (M$)", "years to overload", "plan", "cost (M$)"])


def against_gomes(study: Study) -> pd.DataFrame:
    _, printed, _ = gomes.best_front(study.settings.front_pairs)
    table = printed.assign(ours=printed.emissions - printed.saved).reset_index(names="solution")
    names = {
        "solution": "solution",
        "investment": "cost (M$)",
        "serves": "serves the load",
        "emissions": "its emissions at our rates (t/h)",
        "ours": "ours (t/h)",
        "saved": "difference (t/h)",
    }
    return table[list(names)].rename(columns=names)


def best_known_plans(study: Study, report: Report) -> pd.DataFrame:
    """Also records every plan that the notebook shows, and writes the records that `tep.benchmark` reads."""
    for checked in (*study.printed, *study.dc_in_ac):
        report.plan(checked.label, checked.problem, checked.plan, **numbers(checked.audit))
    for curve in study.redispatch.values():
        for point in curve:
            report.plan("best at this redispatch", point.problem, point.plan, **numbers(point.audit))
    records = {}
    for name, best in study.best.items():
        report.plan("best known", name, best.plan, **numbers(best.audit))
        records[name] = {"plan": best.plan, "cost": best.cost, "lower_bound": best.lower_bound}
    if path := report.file("benchmarks.json"):
        path.write_text(json.dumps({"format": 1, "benchmarks": records}, indent=1) + "\n", "utf-8", newline="\n")
    table = pd.concat([bounds(study, kind) for kind in ("dc", "ac", "total")])
    names = table.problem.map({title(name): name for name in study.best})
    commands = [_check_command(name, plan) for name, plan in zip(names, table.plan, strict=True)]
    return (
        table.drop(columns="plan")
        .assign(command=commands)
        .assign(name=names)[["name", *table.columns.drop("plan"), "command"]]
    )


def _check_command(name: str, plan: str) -> str:
    """The command line takes `ieee24-dc` for the built-in case, whose model has to be given."""
    return shlex.join(["tep", "check", name, "--plan", plan, *["--model", "dc"] * (name in NAMES and "-dc" in name)])


def verdict(study: Study) -> str:
    hits = study.race.table.groupby("method", sort=False).at_best.sum()
    rival, each = hits.drop("recommended").idxmax(), len(study.race.runs) // len(hits)
    closed = {model: (bounds(study, model)["gap (%)"] < 1e-4) for model in ("dc", "ac")}
    ratios = [study.best[row.problem].cost / row.audit.investment for row in study.printed]
    met, below = sum(abs(ratio - 1) < 1e-9 for ratio in ratios), [1 - ratio for ratio in ratios if ratio < 1 - 1e-9]
    undercut = ""
    if below:
        undercut = (
            f" For {len(below)} it finds a plan that is {min(below):.0%} to {max(below):.0%} cheaper. We do not call "
            "that an improvement: our version of those problems may be easier than the paper's."
        ).replace("%", " %")
    failed = sum(not checked.audit.feasible for checked in study.dc_in_ac)
    confirmed = sum(best.audit.verified for best in study.best.values())
    return f"""
    - At equal budgets the recommended search reaches the best known plan in **{hits["recommended"]} of {each}** runs.
      The best of the other methods, {METHODS[rival]}, does so in {hits[rival]}.
    - On the problems of Das, Verma and Bijwe, as far as they can be inferred, it finds the same cost as
      **{met} of the {len(ratios)}** published plans that were tested.{undercut}
    - The best plan is proved optimal on {closed["dc"].sum()} of {len(closed["dc"])} DC problems and on
      {closed["ac"].sum()} of {len(closed["ac"])} AC problems. Any other has a stated gap.
    - {failed} of {len(study.dc_in_ac)} DC-optimal plans fail under the AC model.
    - pandapower confirms {confirmed} of the {len(study.best)} best known plans, in every stage and contingency.
    """
