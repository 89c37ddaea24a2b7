"""A computed verdict on each claim in data/papers/das/claims.csv."""

import math
from collections.abc import Iterable

import numpy as np

from tep.network.plan import parse_plan
from tep.network.projects import in_service
from tep.operators.das.stages import best, corridor_band
from tep.studies.common import Claims, paper_table
from tep.studies.das import effort, problems, side_studies, summary, tables
from tep.studies.das.effort import SAME_COST, saving
from tep.studies.das.experiments import Runs, worked_set
from tep.studies.das.plans import Checked
from tep.studies.das.problems import GARVER, TITLES, Published, dynamic_plan, printed_plans
from tep.studies.das.variants import WORKED_STAGES

_L_TOLERANCE = 0.03  # relative; the paper's two runs of Table II's plan differ by up to 6 %
_COST_TOLERANCE = 0.01  # relative
_PUBLISHED_DIGITS = 1e-4  # present values are published to four decimals
_NEGLIGIBLE = 0.1  # of the OPFs of the fourth stage
# Five values deviate most with two at one end of their range and three at the other: by this share of the range.
_WIDEST_DEVIATION = math.sqrt(0.3)
_TUNED = {"IV": ("t4", "2"), "V": ("t5", "6"), "VI": ("t6", "90-130")}  # the claims, and the paper's choice
_NO_DISPATCH = "The index depends on the dispatch, which the paper does not give."
_SETS = ("DC_cont", "PC_viol", "PC_fix")


def judge(runs: Runs) -> Claims:
    claims = Claims("das", runs.settings, runs.edited)
    for row in printed_plans():
        _arithmetic(runs, claims, row)
        _published_plan(runs, claims, row)
        _search(runs, claims, row)
    for part in (_optimum, _islands, _convergence, _dynamic_gain, _dynamic_is_cheaper, _burden, _tuning):
        part(runs, claims)
    _worked_sets(runs, claims)
    _worked_searches(runs, claims)
    for where, shows, why in summary.exhibits(runs):
        claims.explain(where, shows, why)
    return claims


def _arithmetic(runs: Runs, claims: Claims, row: Published) -> None:
    plan = runs.published(row.id)
    for year, cost in zip((1, 2, 3, ""), (*plan.yearly, plan.cost), strict=True):
        claims.compare(f"{row.id}-cost{year}", cost, "The published circuits have another cost.")
    is_counted = plan.circuits == tuple(paper_table("das", "yearly", index_col="id").loc[row.id, "circuits"])
    reason = "The table lists other circuits."
    claims.check(f"{row.id}-circuits", is_counted, _listed(plan.circuits, 0), reason, otherwise="inconsistent")


def _published_plan(runs: Runs, claims: Claims, row: Published) -> None:
    """Whether it serves the load, keeps the L-index limit, and has the published indices.

    What is also true of the network without new circuits is no evidence on the plan.
    """
    plan = runs.published(row.id)
    shed = f"{plan.shed_mw:.1f} MW shed, {plan.states} states"
    reason = f"Our model has {''.join(plan.violations[:1])}."
    claims.check(f"{row.id}-serves", not plan.violations, shed, reason, otherwise="undetermined")

    unbuilt = side_studies.ieee118_controls(runs)["unbuilt"] if row.problem == "ieee118-n1" else None
    highest = f"{max(plan.l_index):.4f}"
    if unbuilt and unbuilt.stable:
        claims.give(f"{row.id}-limit", "undetermined", highest, "So does the network without any new circuit.")
    else:
        claims.check(f"{row.id}-limit", plan.stable, highest, _NO_DISPATCH, otherwise="undetermined")

    indices = _listed(plan.l_index, 4)
    error = _index_error(plan, row)
    if unbuilt and max(error, _index_error(unbuilt, row)) <= _L_TOLERANCE:
        reason = "The network without any new circuit has these indices too. They test the load factors, not the plan."
        claims.give(f"{row.id}-index", "undetermined", indices, reason)
    else:
        reason = f"It is off by up to {100 * error:.0f} %. {_NO_DISPATCH}"
        claims.check(f"{row.id}-index", error <= _L_TOLERANCE, indices, reason, otherwise="undetermined")


def _index_error(plan: Checked, row: Published) -> float:
    """The largest relative difference from the L-indices that are published for a plan."""
    indices = paper_table("das", "yearly", index_col="id").loc[row.id, "l_index"]
    return float(np.abs(np.divide(plan.l_index, np.array(indices)) - 1).max())


def _search(runs: Runs, claims: Claims, row: Published) -> None:
    """Our best plan against the published one."""
    if row.problem not in runs.settings.names:
        claims.left_out(f"{row.id}-search")
        return
    ours = runs.ours(row.problem)
    theirs = runs.published(row.id)
    needs = f" The published plan {tables.needs(runs, row)} additions." if theirs.feasible else ""
    _found(claims, f"{row.id}-search", ours.get(row.planning), theirs, needs)
    if row.problem in GARVER:
        _found(claims, f"{row.id}-rigorous", ours.get("rigorous"), theirs, needs)
        proposed = best(runs.dynamic(row.problem)).last.cost
        rigorous = best(runs.rigorous(row.problem)).last.cost
        agree = math.isclose(proposed, rigorous, rel_tol=_COST_TOLERANCE) and math.isfinite(proposed)
        claims.check(f"{row.id}-same", agree, f"{proposed:.2f} and {rigorous:.2f} k$", "They end at different plans.")


def _found(claims: Claims, claim: str, ours: Checked | None, theirs: Checked | None, needs: str = "") -> None:
    """A cheaper plan is no improvement here, as no published N-1 plan is shown to solve our problem."""
    if ours is None or not (ours.feasible and ours.confirmed):
        claims.give(claim, "differs", None, "No trial found a plan that passes the full check.")
    elif _has_published_cost(claims, claim, ours):
        claims.give(claim, "reproduced", ours.cost)
    elif claims.within(claim, ours.cost):
        claims.give(claim, "differs", ours.cost, "It is another plan, which happens to cost about the same.")
    elif ours.cost < claims.printed(claim):
        reason = f"Ours is cheaper, but the paper may have a constraint that it does not state.{needs}"
        claims.give(claim, "undetermined", ours.cost, reason)
    elif theirs is None or theirs.feasible:
        claims.give(claim, "differs", ours.cost, "No trial did as well.")
    else:
        claims.give(claim, "undetermined", ours.cost, "Under these assumptions the published plan is not feasible.")


def _has_published_cost(claims: Claims, claim: str, ours: Checked) -> bool:
    """A plan's cost is a sum of prices, so the published plan, or one as good, has the published cost exactly."""
    return math.isclose(ours.cost, claims.printed(claim), abs_tol=_PUBLISHED_DIGITS)


def _optimum(runs: Runs, claims: Claims) -> None:
    proposed, rigorous = summary.optimal_trials(runs)
    obtained = f"in {proposed} and {rigorous} of {runs.settings.trials} trials"
    reason = f"A method's best plan is above the lower bound of {side_studies.bound(runs):.1f} k$."
    claims.check("t2-optimum", proposed > 0 and rigorous > 0, obtained, reason)


def _islands(runs: Runs, claims: Claims) -> None:
    strict = side_studies.ieee118_controls(runs)["every outage"]
    reason = f"The paper must have exempted outages that cut off a bus: {''.join(strict.violations[-1:])}."
    claims.check("t8-islands", not strict.violations, f"{strict.shed_mw:.1f} MW shed", reason)


def _convergence(runs: Runs, claims: Claims) -> None:
    short, long = summary.medians(runs)
    reason = "With our operators, which need not be those of reference 26, the colony is still improving."
    claims.check("t1", short <= (1 + _COST_TOLERANCE) * long < math.inf, f"{short:.1f}, then {long:.1f} k$", reason)


def _dynamic_gain(runs: Runs, claims: Claims) -> None:
    """What dynamic planning saves over sequential planning: as published, and in our searches."""
    for table, name in (("t7", "ieee24-n1"), ("t8", "ieee118-n1")):
        dynamic = runs.published(f"{table}d").cost
        sequential = runs.published(f"{table}s").cost
        for claim in claims.ids(f"{table}-saving"):
            value = sequential - dynamic if claim.endswith("money") else saving(dynamic, sequential)
            claims.compare(claim, value, "The two present values give another.", otherwise="inconsistent")
        ours = runs.ours(name)
        if "dynamic" not in ours or "sequential" not in ours:
            claims.give(f"{table}-gain", "undetermined", None, "This run has no such pair of plans.")
            continue
        gain = saving(ours["dynamic"].cost, ours["sequential"].cost)
        searches = {f"{table}d-search": ours["dynamic"], f"{table}s-search": ours["sequential"]}
        if all(_has_published_cost(claims, claim, plan) for claim, plan in searches.items()):
            claims.compare(f"{table}-gain", gain, "Our two plans give another.")
        else:
            claims.give(f"{table}-gain", "undetermined", gain, "It is between plans other than the published ones.")


def _dynamic_is_cheaper(runs: Runs, claims: Claims) -> None:
    is_cheaper = {}
    for name in runs.settings.names:
        if (plan := runs.sequential(name).plan) is not None:
            dynamic = best(runs.dynamic(name) + side_studies.from_sequential_plan(runs, name))
            is_cheaper[TITLES[name]] = dynamic.last.cost + SAME_COST < runs.models[name].investment(plan)
    others = "; ".join(title for title, cheaper in is_cheaper.items() if not cheaper)
    reason = f"Our dynamic search finds nothing cheaper on: {others}." if others else "No sequential plan was found."
    obtained = f"in {sum(is_cheaper.values())} of {len(is_cheaper)} problems"
    claims.check("headline-dynamic", bool(is_cheaper) and not others, obtained, reason)


def _burden(runs: Runs, claims: Claims) -> None:
    seconds = paper_table("das", "times", index_col=["table", "method"])["seconds"]
    other_times = "The published times give another."
    for row in map(dynamic_plan, GARVER):
        time_saved = saving(seconds[row.table, "proposed"], seconds[row.table, "rigorous"])
        claims.compare(f"{row.id}-times", time_saved, other_times, otherwise="inconsistent")
        distinct = effort.saved(runs, row.problem, effort.DISTINCT)
        reason = f"The paper compares seconds, and does not say if it solves a plan twice. If not: {distinct:.1f} %."
        verdict = "undetermined" if claims.within(f"{row.id}-burden", distinct) else "differs"
        claims.compare(f"{row.id}-burden", effort.saved(runs, row.problem, effort.LAST), reason, otherwise=verdict)
    extra = -saving(seconds["VII", "dynamic"], seconds["VII", "sequential"])
    claims.compare("t7-times", extra, other_times, otherwise="inconsistent")

    reason = "The paper times the last stage alone. This also counts what that stage starts from."
    claims.compare("headline-burden", effort.saved(runs, "garver-n1", effort.EVERYTHING), reason)
    reason = "The paper compares runs of equal length. This counts all OPFs until a plan is equally good."
    claims.compare("headline-equal", effort.saved(runs, "garver-n1", effort.MEDIAN), reason)
    trials = runs.dynamic("garver-n1")
    share = np.mean([trial.guide.opfs for trial in trials]) / max(effort.mean_opfs(trials), 1)
    reason = "The strategies make the fourth stage so cheap that the others count, a DC OPF being one OPF."
    claims.check("headline-negligible", share < _NEGLIGIBLE, f"{100 * share:.0f} %", reason)


def _tuning(runs: Runs, claims: Claims) -> None:
    tuning = tables.tuning(runs)
    for table, (name, chosen) in _TUNED.items():
        rows = tuning[tuning["table"] == table].set_index("value")
        highest = rows["published variance"].idxmax()
        reason = "Another value has a higher variance."
        claims.check(f"{name}-choice", highest == chosen, highest, reason, otherwise="inconsistent")

        widest = _WIDEST_DEVIATION * (rows["published max"] - rows["published min"])
        impossible = " ".join(rows.index[rows["published sd"] > widest])
        reason = f"The deviation published for {impossible} is more than its range allows."
        claims.check(f"{name}-spread", not impossible, "no" if impossible else "yes", reason, otherwise="inconsistent")

        # One value in six is the highest by chance, so it counts only if the values differ at all.
        highest = rows["variance"].idxmax()
        theirs, ours = tables.chance(runs, table)
        has_effect = ours < summary.SIGNIFICANT
        reason = f"A rank test of any effect gives p = {theirs:.2g} on the published trials, and {ours:.2g} on ours."
        verdict = "differs" if has_effect else "undetermined"
        claims.check(f"{name}-search", highest == chosen and has_effect, highest, reason, otherwise=verdict)


def _worked_sets(runs: Runs, claims: Claims) -> None:
    """The arithmetic of section VI.C."""
    case = problems.case("ieee24-n1")
    stages = runs.published_stages()
    dc_cont, pc_viol, pc_fix = (set(worked_set(name)) for name in _SETS)

    def follows(claim: str, holds: bool, obtained: str = "", reason: str = "The published sets give another.") -> None:
        claims.check(claim, holds, obtained or ("yes" if holds else "no"), reason, otherwise="inconsistent")

    for stage in (1, 2):
        claims.compare(f"worked-cost{stage}", stages[stage].cost, "The circuits have another cost.")
    follows("worked-fix", pc_fix == dc_cont & pc_viol)
    claims.compare("worked-space", saving(len(pc_viol), len(case.corridors)), "PC_viol has another size.")
    fewest, most = corridor_band(runs.setting("band"), len(dc_cont))
    follows("worked-band", (fewest, most) == (8, 12), f"{fewest}-{most}")
    used = set(np.flatnonzero(parse_plan(case, stages[4].plan)).tolist())
    follows("worked-within", len(used) == 10 and used <= pc_viol)
    circuits = in_service(case.corridors, parse_plan(case, stages[2].plan))
    empty = " ".join(case.corridors.labels[row] for row in sorted(pc_viol) if not circuits[row])
    follows("worked-viol", not empty, reason=f"{empty} has no circuit after stage 2, so it cannot be overloaded.")


def _worked_searches(runs: Runs, claims: Claims) -> None:
    for stage in WORKED_STAGES:
        if runs.worked_steps(stage):
            _found(claims, f"worked-search{stage}", runs.our_stages().get(stage), runs.published_stages().get(stage))
        else:
            claims.left_out(f"worked-search{stage}")
    guide = best(runs.worked_year()).guide
    sizes = [len(guide.dc_cont), len(guide.pc_viol), len(guide.pc_fix)]
    agree = sizes == [len(worked_set(name)) for name in _SETS]
    reason = "The sets follow from the plans of stages 2 and 3, and from a dispatch that the paper does not give."
    claims.check("worked-sets", agree, _listed(sizes, 0), reason, otherwise="undetermined")


def _listed(values: Iterable[float], digits: int) -> str:
    return " ".join(f"{value:.{digits}f}" for value in values)
