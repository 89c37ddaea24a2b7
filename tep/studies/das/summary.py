"""The notebook's computed prose, and its record of the plans that it reports."""

from tep.studies.common import Report
from tep.studies.das import tables
from tep.studies.das.experiments import Runs
from tep.studies.das.figures import TITLES
from tep.studies.das.plans import numbers
from tep.studies.das.problems import printed_plans


def headline(runs: Runs) -> str:
    rows = printed_plans()
    printed = [runs.printed[row.id] for row in rows]
    costs = [
        f"{runs.ours[row.id].cost:.1f} against {plan.cost:.1f} ({TITLES[row.problem]})"
        for row, plan in zip(rows, printed, strict=True)
        if row.planning == "dynamic" and row.id in runs.ours
    ]
    saved = tables.burden(runs).set_index(["OPFs counted", "problem"])["saving (%)"]
    last, once, whole = saved[tables.LAST], saved[tables.DISTINCT], saved[tables.EVERYTHING]
    return (
        f"- Of the {len(rows)} printed plans, {sum(not plan.unserved for plan in printed)} serve all load "
        f"in our model and {sum(plan.stable for plan in printed)} keep the L-index within its limit.\n"
        f"- The best dynamic plans of the four-stage method cost, against the printed ones: "
        f"{'; '.join(costs) or 'none was found'}.\n"
        f"- The last stage needs {last['garver']:.1f} % fewer OPFs than the rigorous method on Garver "
        f"intact and {last['garver-n1']:.1f} % fewer under N-1. With the stages and the sequential plan that "
        f"it starts from, the savings are {whole['garver']:.1f} % and {whole['garver-n1']:.1f} %. If "
        f"neither method solves a plan twice, the last stage saves {once['garver']:.1f} % and "
        f"{once['garver-n1']:.1f} %."
    )


def distance(runs: Runs) -> str:
    """Split the distance from the cheapest first year to the printed one, a rule at a time."""
    table, lines = tables.distance(runs).set_index(["problem", "L-index limit", "outage model"]), []
    for name in table.index.unique("problem"):
        free, limited, linear = (table["cost"][name, *rule] for rule in (("off", "ac"), ("on", "ac"), ("on", "linear")))
        printed = table["printed"][name].iloc[0]
        lines.append(
            f"- {TITLES[name]}: the printed first year costs {printed:g} and the cheapest found without "
            f"the limit {free:g}, a difference of {printed - free:g}. The L-index limit moves our cost by "
            f"{limited - free:+g} and linearising the outages then by {linear - limited:+g}, which leaves "
            f"{printed - linear:g} unexplained by either. The plan found with the limit and linearised "
            f"outages, checked in full AC: {table['check in full AC'][name, 'on', 'linear']}."
        )
    return "\n".join(lines)


def record(report: Report, runs: Runs) -> None:
    plans = {f"printed {name}": plan for name, plan in runs.printed.items() if ", " not in name}
    plans |= {f"ours {name}": plan for name, plan in runs.ours.items()}
    plans |= {f"{plan.problem}, {model} outages": plan for (*_, model), plan in runs.distance.items() if plan}
    for found in runs.sensitivity:
        for kind, plan in (("sequential", found.sequential), ("dynamic", found.dynamic)):
            plans |= {f"{plan.problem}, {kind}": plan} if plan else {}
    for label, plan in plans.items():
        report.plan(label, plan.problem, plan.plan, **numbers(plan))
