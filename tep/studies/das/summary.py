"""The notebook's computed prose, and its record of the plans that it reports."""

import math
from collections.abc import Iterable

import numpy as np

from tep.models.planning import Planning
from tep.models.problem import Problem
from tep.studies.common import Report
from tep.studies.das import effort, no_redispatch, no_redispatch_report, side_studies, sizing, tables
from tep.studies.das.experiments import Runs
from tep.studies.das.interpretations import INTERPRETATIONS
from tep.studies.das.plans import Checked, numbers, with_room
from tep.studies.das.problems import GARVER, TITLES, dynamic_plan, printed_plans
from tep.studies.das.variants import WORKED_YEAR

SIGNIFICANT = 0.05  # a p-value below this shows an effect
_AT_BOUND = 1e-4  # a cost within so much of the lower bound meets it
_TUNED = {"IV": "The number of neighbours", "V": "The scouts' limit", "VI": "The corridor band"}


def optimal_trials(runs: Runs) -> tuple[int, int]:
    """How many trials of the four-stage and of the rigorous method meet the bound on Table II's problem."""
    cost = side_studies.bound(runs) + _AT_BOUND
    if math.isinf(cost):  # no plan is feasible
        return 0, 0
    return effort.to_reach(runs.dynamic("garver"), cost)[0], effort.to_reach(runs.rigorous("garver"), cost)[0]


def medians(runs: Runs) -> tuple[float, float]:
    """The rigorous method's cost on Garver N-1, and that of the same trials with twice the iterations."""
    pairs = zip(runs.rigorous("garver-n1"), runs.longer(), strict=False)
    short, long = np.median([(trial.last.cost, longer.last.cost) for trial, longer in pairs], axis=0).tolist()
    return short, long


def criteria(model: Problem) -> str:
    """This run's values of the symbols in the equations."""
    problem = model.planning
    buses = problem.case.buses
    low, high = buses.vmin_pu.min(), buses.vmax_pu.max()
    after = problem.case_at(0, after_contingency=True).buses
    limit = "has no limit" if problem.l_index_limit is None else f"is at most {problem.l_index_limit:g}"
    return (
        f"In this run the load factors are {_listed(problem.growth)} and the discount factors "
        f"{_listed(problem.discount)}. Voltages stay from {low:g} to {high:g} pu in the base case, and from "
        f"{after.vmin_pu.min():g} to {after.vmax_pu.max():g} pu in a contingency. The L-index {limit}. "
        f"{_after_a_contingency(problem)}"
    )


def headline(runs: Runs) -> str:
    """What this run found."""
    rows = printed_plans()
    feasible = sum(runs.published(row.id).feasible for row in rows)
    if runs.what_if:
        inputs = f"With this run's inputs, {feasible} of the paper's {len(rows)} plans are feasible."
    else:
        inputs = (
            f"The paper omits its load growth and generator limits. With the values that we infer, {feasible} of its "
            f"{len(rows)} plans are feasible. That is no evidence: the limits were fitted to make them feasible."
        )
    proposed, rigorous = optimal_trials(runs)
    costs = "\n".join(f"- {TITLES[name]}: {_costs(runs, name)}." for name in runs.settings.names[1:])
    tried = len(INTERPRETATIONS) + len(no_redispatch.interpretations(runs))
    explaining = len(side_studies.explaining(runs)) + len(no_redispatch_report.explaining(runs))
    last, in_all, equal = (
        _percent(effort.saved(runs, "garver-n1", how)) for how in (effort.LAST, effort.EVERYTHING, effort.MEDIAN)
    )
    return (
        f"{inputs}\n\n"
        f"On Garver's base case {_optimum(runs)}. The four-stage method reaches the bound in {proposed} of "
        f"{runs.settings.trials} trials, and the rigorous method in {rigorous}. Under N-1:\n\n{costs}\n\n"
        f"Of {tried} interpretations tried in this run, {explaining or 'none'} can make a "
        "published N-1 plan need all its circuits. No cheaper plan of ours is claimed as an improvement.\n\n"
        f"On Garver under N-1 the four-stage method saves {last} of the optimal power flows (OPFs) in its last stage, "
        f"{in_all} with all stages counted, and {equal} on the way to an equally good plan."
    )


def exhibits(runs: Runs) -> list[tuple[str, str, str]]:
    """For each published table: what it shows, and why it is reproduced as far as it is."""
    base_case, secure = (_percent(effort.saved(runs, name, effort.LAST)) for name in GARVER)
    short, long = medians(runs)
    colony = (
        f"With our operators, twice the iterations take the median cost from {short:.0f} to {long:.0f} k$. "
        "The paper does not give its operators."
    )
    proposed, rigorous = optimal_trials(runs)
    optimum = (
        f"The two methods reach the lower bound of {side_studies.bound(runs):.1f} k$ in {proposed} and {rigorous} of "
        f"{runs.settings.trials} trials. The saving in OPFs is {base_case}, against the published 98.87 % of the time."
    )
    worked = tables.worked(runs)
    stages = (
        f"Our best stages cost {_listed(worked['best'][:4])} M$, against the published "
        f"{_listed(worked['published plan'][:4])} M$. Given the published corridor sets, the last costs "
        f"{worked['best'][4]:g} M$."
    )
    return [
        ("Table I", "the colony's parameters", colony),
        ("Table II", "Garver, base case", optimum),
        ("Table III", "Garver, N-1", f"{_against(runs, 'garver-n1')} The last stage needs {secure} fewer OPFs."),
        ("Table IV", "tuning the number of neighbours", tuned(runs, "IV")),
        ("Table V", "tuning the scouts' limit", tuned(runs, "V")),
        ("Table VI", "tuning the band on corridors", tuned(runs, "VI")),
        ("Section VI.C", "the four stages, worked on IEEE 24", stages),
        ("Table VII", "IEEE 24, dynamic and sequential", _against(runs, "ieee24-n1")),
        ("Table VIII", "IEEE 118, dynamic and sequential", _against(runs, "ieee118-n1")),
    ]


def tuned(runs: Runs, table: str) -> str:
    """Whether the parameter of one of Tables IV to VI has an effect on the variance."""
    theirs, ours = (
        f"{'an' if p < SIGNIFICANT else 'no measurable'} effect in {trials} (p = {p:.2g})"
        for p, trials in zip(tables.chance(runs, table), ("the paper's trials", "ours"), strict=True)
    )
    highest = tables.tuning(runs).set_index(["table", "value"])["variance"][table].idxmax()
    return f"{_TUNED[table]} has {theirs}, and {ours}. Our variance is highest at {highest}."


def dynamic_trials(runs: Runs) -> str:
    """How often dynamic planning improves on the sequential plan, unaided and starting from it."""
    lines = []
    for name in runs.settings.names:
        if (plan := runs.sequential(name).plan) is None:
            lines.append(f"- {TITLES[name]}: sequential planning found no plan.")
            continue
        cost = runs.models[name].investment(plan)
        searches = {
            "unaided trials": runs.dynamic(name),
            "that start from it": side_studies.from_sequential_plan(runs, name),
        }
        counts = " and ".join(
            f"{sum(trial.last.cost < cost for trial in done)} of {len(done)} {label}"
            for label, done in searches.items()
            if done
        )
        lines.append(f"- {TITLES[name]}: the sequential plan of {cost:.1f} {runs.unit(name)} is beaten by {counts}.")
    return "\n".join(lines)


def distance(runs: Runs) -> str:
    """From the cheapest first year that we know on IEEE 24 to the published one."""
    cheapest = side_studies.cheapest_first_years(runs)[WORKED_YEAR, "ac"]
    from_sets = runs.our_stages().get("sets")
    if cheapest is None or from_sets is None:
        return "This run found no plan for the first year of IEEE 24 to compare."
    theirs = runs.published_stages()[4]
    new = with_room(runs.problem(WORKED_YEAR), theirs.plan).parse(theirs.plan)
    contained = sum(bool((plan <= new).all()) for plan in runs.stage_3())
    return (
        f"For this year the package's recommended search finds a plan of {cheapest.cost:g} M$. Given the published "
        f"sets our stage 4 ends at {from_sets.cost:g} M$, and the paper's plan costs {theirs.cost:g} M$. Strategy B "
        "forces the corridors of the DC plan on the AC plan, so a corridor that the small DC colony leaves in stays "
        f"in. Only {len(runs.stage_3())} plans in the corridors of DC_cont have the published cost of stage 3, and the "
        f"published stage 4 contains {contained} of them."
    )


def record(report: Report, runs: Runs) -> None:
    """The labels are stored with the results, so they keep the words of the first release."""
    plans: dict[str, Checked | None] = {f"printed {row.id}": runs.published(row.id) for row in printed_plans()}
    plans |= {f"printed stage {stage}": plan for stage, plan in runs.published_stages().items()}
    for row in printed_plans():
        for search, plan in runs.ours(row.problem).items():
            if search == row.planning:
                plans[f"ours {row.id}"] = plan
            elif row.problem in GARVER:
                plans[f"ours {row.id}, {search}"] = plan
    for stage, plan in runs.our_stages().items():
        plans["ours printed screens" if stage == "sets" else f"ours stage {stage}"] = plan
    for (variant, model), found in side_studies.cheapest_first_years(runs).items():
        plans[f"{variant}, {model} outages"] = found
    for variant, found in side_studies.cheapest_under_changes(runs).items():
        plans[f"{variant}, recommended search"] = found
    for search, found in no_redispatch.plans(runs).items():
        plans[f"no redispatch, {search}"] = found
    for name in sizing.names(runs):
        for way, sized in sizing.sized(runs, name).items():
            if way != sizing.FREE:
                plans[f"{name}, sources {way}"] = sized.plan
    for label, found in plans.items():
        if found:
            report.plan(label, found.problem, found.plan, **numbers(found))


def _after_a_contingency(problem: Planning) -> str:
    if problem.redispatch is None:
        return "Generators are redispatched freely after a contingency."
    moved = f"each generator moves by at most {100 * problem.redispatch:g} % of its capacity"
    if not problem.redispatch:
        moved = "outputs and voltage set-points are held, and the reactive sources regulate their voltages"
    balancing = "all generators balance" if problem.balancing == "shared" else "the reference bus balances"
    return (
        f"After a contingency {moved}; {balancing} the system. A plan for which no secure dispatch is found counts "
        "as infeasible in the tables, although a failed search proves nothing."
    )


def _optimum(runs: Runs) -> str:
    plan = runs.published("t2")
    bound = side_studies.bound(runs)
    if math.isinf(bound):
        return "a lower bound proves that no plan is feasible"
    if plan.feasible and plan.cost <= bound + _AT_BOUND:
        fitted = "" if runs.what_if else " (that plan helped to choose the inputs)"
        return f"a lower bound proves the published plan optimal at {plan.cost:.1f} k${fitted}"
    state = "costs" if plan.feasible else "is infeasible and costs"
    return f"no plan costs less than a bound of {bound:.1f} k$, and the published plan {state} {plan.cost:.1f} k$"


def _costs(runs: Runs, name: str) -> str:
    """Our dynamic and sequential plans beside the published dynamic one."""
    theirs = runs.published(dynamic_plan(name).id)
    state = "" if theirs.feasible else ", which is infeasible,"
    if theirs.insecure:
        state = ", for which no secure dispatch was found,"
    return f"the published dynamic plan{state} costs {theirs.cost:.1f} {runs.unit(name)}; {_our_costs(runs, name)}"


def _our_costs(runs: Runs, name: str) -> str:
    ours = runs.ours(name)
    dynamic, sequential = (
        f"our {search} plan costs {ours[search].cost:.1f} {runs.unit(name)}"
        if search in ours
        else f"we found no {search} plan"
        for search in ("dynamic", "sequential")
    )
    return f"{dynamic}, and {sequential}"


def _against(runs: Runs, name: str) -> str:
    if name not in runs.settings.names:
        return "The parameters leave its search out of this run."
    row = dynamic_plan(name)
    plan = runs.published(row.id)
    state = plan.status
    if plan.feasible:
        state = f"feasible under generator limits fitted to make it so, but {tables.needs(runs, row)} additions"
    return f"The published plan of {plan.cost:.1f} {runs.unit(name)} is {state}; {_our_costs(runs, name)}."


def _listed(values: Iterable[float]) -> str:
    return ", ".join(f"{value:g}" for value in values)


def _percent(value: float) -> str:
    return "an unmeasured share" if math.isnan(value) else f"{value:.0f} %"
