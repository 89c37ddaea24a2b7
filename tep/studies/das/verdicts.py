"""A computed verdict on each claim in data/papers/das/claims.csv."""

import math

import numpy as np

from tep.network.plan import parse_plan
from tep.studies.common import Claims, paper_table
from tep.studies.das import tables
from tep.studies.das.experiments import Runs, mean_opfs, saving
from tep.studies.das.plans import Checked, l_indices
from tep.studies.das.problems import printed_plans

_LEFT_OUT = "The parameters leave this out of the run."
_OTHER_DATA = " The paper's data file was not available, and its ratings or generators may differ from ours."
_COST_RULE = "By a cost rule inferred from the six yearly costs of this table."
_DISCOUNT = "By two discount factors inferred from the paper's six present values."
_L_TOLERANCE = 0.02  # a twentieth of the limit


def judge(runs: Runs) -> Claims:
    claims = Claims("das")
    for part in (_printed_plans, _searches, _savings, _burden, _tuning, _worked):
        part(runs, claims)
    return claims


def _printed_plans(runs: Runs, claims: Claims) -> None:
    yearly = paper_table("das", "yearly", index_col="id")
    for row in printed_plans():
        name, plan, printed = row.id, runs.printed[row.id], yearly.loc[row.id]
        for year, cost in enumerate(plan.yearly, 1):
            _recomputed(claims, f"{name}-cost{year}", cost, _COST_RULE * (row.table == "VIII"))
        _recomputed(claims, f"{name}-cost", plan.cost, _DISCOUNT)
        counted = plan.circuits == tuple(printed["circuits"])
        reason = "The table lists other circuits."
        claims.check(f"{name}-circuits", counted, _listed(plan.circuits, 0), reason, otherwise="inconsistent")
        reason = f"Under the assumed growth and sources: {''.join(plan.unserved[:1])}."
        obtained = f"{plan.shed_mw:.1f} MW shed, {plan.states} states"
        claims.check(f"{name}-serves", not plan.unserved, obtained, reason, otherwise="undetermined")
        reason = (
            f"It exceeds the limit by {max(plan.l_index) - runs.settings.l_index_limit:.3f}. That hangs on "
            "the growth, the dispatch and which buses count as generators, none of which is printed."
        )
        claims.check(f"{name}-limit", plan.stable, f"{max(plan.l_index):.4f}", reason, otherwise="undetermined")
        close = np.abs(np.subtract(plan.l_index, printed["l_index"])).max() <= _L_TOLERANCE
        other = l_indices(runs.settings, row.problem, row.plan, "least reactive support")
        reason = f"The paper gives no dispatch. With least reactive support the index is {_listed(other, 4)}."
        claims.check(f"{name}-index", close, _listed(plan.l_index, 4), reason, otherwise="undetermined")
    strict = runs.printed["t8d, every outage"]
    reason = f"The paper must have exempted outages that cut off a bus: {''.join(strict.unserved[-1:])}."
    claims.check("t8-islands", not strict.unserved, f"{strict.shed_mw:.1f} MW shed", reason)


def _recomputed(claims: Claims, claim: str, cost: float, caveat: str) -> None:
    if claims.within(claim, cost):
        claims.give(claim, "reproduced", cost, caveat)
    else:
        claims.give(claim, "differs", cost, "The printed circuits cost otherwise.")


def _searches(runs: Runs, claims: Claims) -> None:
    for row in printed_plans():
        if row.problem not in runs.results:
            claims.give(f"{row.id}-search", "undetermined", None, _LEFT_OUT)
            continue
        ours, printed = runs.ours.get(row.id), runs.printed[row.id]
        _found(claims, f"{row.id}-search", ours, printed, _OTHER_DATA * (row.table == "VIII"))
        if row.problem in runs.rigorous:
            _found(claims, f"{row.id}-rigorous", runs.ours.get(f"{row.id}, rigorous"), printed)
            costs = runs.results[row.problem].dynamic.last.best.cost, runs.rigorous[row.problem].best.cost
            reason = "The four-stage method and the rigorous one end at different plans."
            same = math.isclose(*costs, rel_tol=0.01)
            claims.check(f"{row.id}-same", same, f"{costs[0]:.2f} and {costs[1]:.2f}", reason)
    twice, once = runs.longer.trials, runs.rigorous["garver-n1"].trials
    short, long = (float(np.median([trial.cost for trial in run[: len(twice)]])) for run in (once, twice))
    reason = "With our move, which need not be that of reference 26, the colony is still improving."
    claims.check("t1", short <= 1.01 * long < math.inf, f"{short:.1f}, then {long:.1f} k$", reason)


def _found(claims: Claims, claim: str, ours: Checked | None, printed: Checked | None, caveat: str = "") -> None:
    if ours is None or not (ours.acceptable and ours.confirmed):
        claims.give(claim, "differs", None, "No trial found a plan that passes the full check.")
    elif claims.within(claim, ours.cost):
        claims.give(claim, "reproduced", ours.cost)
    elif printed is None:
        claims.give(claim, "differs", ours.cost, "The circuits of this plan are not printed, so it cannot be rerun.")
    elif ours.cost < claims.printed(claim):
        state = "is acceptable too" if printed.acceptable else _fault(printed)
        claims.give(
            claim,
            "improved",
            ours.cost,
            f"Under the stated assumptions, where the printed plan {state}.{caveat}",
        )
    elif printed.acceptable:
        claims.give(claim, "differs", ours.cost, "The printed plan is acceptable, and no trial did as well.")
    else:
        claims.give(claim, "undetermined", ours.cost, f"Under our assumptions the printed plan {_fault(printed)}.")


def _fault(plan: Checked) -> str:
    return "sheds load" if plan.unserved else f"has an L-index of {max(plan.l_index):.3f}, above the limit"


def _savings(runs: Runs, claims: Claims) -> None:
    for table in ("t7", "t8"):
        dynamic, sequential = (runs.printed[table + kind].cost for kind in "ds")
        for claim in claims.ids(f"{table}-saving"):
            value = sequential - dynamic if claim.endswith("money") else saving(dynamic, sequential)
            claims.compare(claim, value, "The two present values give another.", otherwise="inconsistent")
        if {f"{table}d", f"{table}s"} <= set(runs.ours):
            gain = saving(runs.ours[f"{table}d"].cost, runs.ours[f"{table}s"].cost or math.nan)
            reason = "The saving hangs on the assumed growth and on how good the sequential plan is."
            claims.compare(f"{table}-gain", gain, reason, otherwise="undetermined")
        else:
            claims.give(f"{table}-gain", "undetermined", None, "This run has no such pair of plans.")
    pairs = [
        (result.dynamic.last.best.cost, runs.settings.problem(name).investment(result.sequential))
        for name, result in runs.results.items()
        if result.sequential is not None
    ]
    dearer = sum(dynamic < sequential - 1e-6 for dynamic, sequential in pairs)
    reason = "Dynamic planning starts from the sequential plan and is never dearer, but it can tie."
    if pairs:
        claims.check("headline-dynamic", dearer == len(pairs), f"in {dearer} of {len(pairs)} problems", reason)
    else:
        claims.give("headline-dynamic", "undetermined", None, "This run has no sequential plan.")


def _burden(runs: Runs, claims: Claims) -> None:
    seconds = paper_table("das", "times", index_col=["table", "method"])["seconds"]
    burden, reason = (
        tables.burden(runs).set_index(["problem", "OPFs counted"]),
        "The printed times give another.",
    )
    for name, table, problem in (("t2", "II", "garver"), ("t3", "III", "garver-n1")):
        spared = saving(seconds[table, "proposed"], seconds[table, "rigorous"])
        claims.compare(f"{name}-times", spared, reason, otherwise="inconsistent")
        every, once = (burden.loc[(problem, rule), "saving (%)"] for rule in (tables.LAST, tables.DISTINCT))
        why = f"The paper compares seconds, and does not say if it solves a plan twice. If not: {once:.1f} %."
        verdict = "undetermined" if claims.within(f"{name}-burden", once) else "differs"
        claims.compare(f"{name}-burden", every, why, otherwise=verdict)
    extra = -saving(seconds["VII", "dynamic"], seconds["VII", "sequential"])
    claims.compare("t7-times", extra, reason, otherwise="inconsistent")
    reason = "The paper times the last stage alone. This also counts what that stage starts from."
    claims.compare("headline-burden", burden.loc[("garver-n1", tables.EVERYTHING), "saving (%)"], reason)
    dynamic = runs.results["garver-n1"].dynamic
    share = dynamic.opfs / max(mean_opfs(dynamic.last), 1) - 1
    reason = "The strategies make the fourth stage so cheap that the others count, a DC OPF being one OPF."
    claims.check("headline-negligible", share < 0.1, f"{100 * share:.0f} %", reason)


def _tuning(runs: Runs, claims: Claims) -> None:
    printed, ours = paper_table("das", "tuning", dtype={"value": str}), tables.tuning(runs)
    for name, table, chosen in (("t4", "IV", "2"), ("t5", "V", "6"), ("t6", "VI", "90-130")):
        rows, both = printed[printed["table"] == table], ours[ours["table"] == table].set_index("value")
        best, reason = both["printed variance"].idxmax(), "Another value has a higher variance."
        claims.check(f"{name}-choice", best == chosen, best, reason, otherwise="inconsistent")
        # Five values deviate most with two at one end of their range and three at the other.
        impossible = " ".join(rows["value"][rows["sd"] > math.sqrt(0.3) * (rows["max"] - rows["min"])])
        reason = f"The deviation printed for {impossible} is more than its range allows."
        claims.check(f"{name}-spread", not impossible, "no" if impossible else "yes", reason, otherwise="inconsistent")
        best, (theirs, mine) = both["variance"].idxmax(), tables.chance(runs, table)
        reason = f"A rank test of any effect gives p = {theirs:.3f} on the printed trials, {mine:.3f} on ours."
        claims.check(f"{name}-search", best == chosen, best, reason)


def _worked(runs: Runs, claims: Claims) -> None:
    text, case = (
        paper_table("das", "worked", index_col="item")["printed"],
        runs.settings.problem("ieee24-n1").case,
    )
    dc, violated, fixed = ({int(n) - 1 for n in text[name].split()} for name in ("DC_cont", "PC_viol", "PC_fix"))

    def follows(claim: str, holds: bool, obtained: str = "", reason: str = "The printed sets give another.") -> None:
        claims.check(claim, holds, obtained or ("yes" if holds else "no"), reason, otherwise="inconsistent")

    for stage in (1, 2):
        claims.compare(f"worked-cost{stage}", runs.printed[f"stage {stage}"].cost, "The circuits cost otherwise.")
    follows("worked-fix", fixed == dc & violated)
    claims.compare("worked-space", saving(len(violated), len(case.corridors)), "PC_viol has another size.")
    band = runs.settings.method(1).corridors(len(dc))
    follows("worked-band", band == (8, 12), f"{band[0]}-{band[1]}")
    used = set(np.flatnonzero(parse_plan(case, runs.printed["stage 4"].plan)).tolist())
    follows("worked-within", len(used) == 10 and used <= violated)
    circuits = case.corridors.existing + parse_plan(case, text["stage 2"])
    empty = " ".join(case.corridors.labels[row] for row in sorted(violated) if not circuits[row])
    follows("worked-viol", not empty, reason=f"{empty} has no circuit after stage 2, so it cannot be overloaded.")
    years = runs.results["ieee24-n1"].years
    if not years:
        for claim in (*claims.ids("worked-search"), "worked-sets"):
            claims.give(claim, "undetermined", None, _LEFT_OUT)
        return
    for stage in range(1, 5):
        _found(
            claims,
            f"worked-search{stage}",
            runs.ours.get(f"stage {stage}"),
            runs.printed.get(f"stage {stage}"),
        )
    guide = years[0].guide
    sizes = len(guide.dc_corridors), len(guide.violated), len(guide.fixed)
    reason = "The sets follow from the plans of stages 2 and 3 and from a dispatch that is not printed."
    same = sizes == (len(dc), len(violated), len(fixed))
    claims.check("worked-sets", same, _listed(sizes, 0), reason, otherwise="undetermined")


def _listed(values: tuple[float, ...] | list[float], digits: int) -> str:
    return " ".join(f"{value:.{digits}f}" for value in values)
