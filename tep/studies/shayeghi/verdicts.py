"""The verdict on each of Shayeghi and Mahdavi's claims."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from tep.arrays import Ints
from tep.studies.common import Claims, paper_table
from tep.studies.shayeghi.experiments import BUDGETS, Best, Outcome, Settings, Study
from tep.studies.shayeghi.model import COST_RULES, GROWTH, READINGS, Reading, printed_plans

_LEFT_OUT = "This run leaves out a budget that the claim needs."
# The cost rule has no bearing on how long a given plan lasts.
FLOW_READINGS = tuple(reading for reading in READINGS if reading.cost_rule == "single")


def judge(study: Study) -> Claims:
    claims, table = Claims("shayeghi"), paper_table("shayeghi", "plans")
    _arithmetic(claims, table)
    _plans(claims, table, study)
    _searches(claims, table, study)
    return claims


def summary(study: Study) -> str:
    """The findings as a Markdown list."""
    table, settings = paper_table("shayeghi", "plans"), study.settings
    bests, trials = study.optima[settings.reading], study.trials[settings.reading]
    share = Reading().problem().cost(printed_plans()) / implied_costs(table)
    misses = {reading: np.abs(_years(reading) - table.years).max() for reading in FLOW_READINGS}
    nearest = min(misses, key=lambda reading: misses[reading])
    hits = sum(one.outcome.years == best.years for best, runs in zip(bests, trials, strict=True) for one in runs)
    steps = [step.numbers() for step in study.frontier]
    optimal = [name for name, one in zip(table.table, study.printed, strict=True) if one.numbers() in steps]
    return (
        f"- **Costs.** Table II, as single circuits, gives {share.min():.0%} to {share.max():.0%} of the "
        f"printed costs.\n"
        f"- **Printed plans.** They last {_list(one.years for one in study.printed)} years under this run's "
        f"reading ({settings.reading}), against the printed {_list(table.years)}. The nearest of "
        f"{len(misses)} readings ({flow_name(nearest)}) is off by up to {misses[nearest]} years. Proven to "
        f"be the optimum at their own cost: {'Tables ' + _list(optimal) if optimal else 'none'}.\n"
        f"- **Optima.** Budgets of {_list(f'{budget:g}' for budget in settings.budgets)} M$ buy "
        f"{_list(map(years_text, bests))} years. The GA's best plans last "
        f"{_list(one.years for one in study.found)}, and {hits} of its {len(bests) * settings.trials} "
        f"runs are proven to last as long as the optimum."
    )


def implied_costs(table: pd.DataFrame) -> pd.Series:
    """The printed costs, with Table VII's taken as VI's plus the circuit that turns IV into V."""
    costs = table.set_index("table").cost_musd.copy()
    costs["VII"] = costs["VI"] + costs["V"] - costs["IV"]
    return costs.reset_index(drop=True)


def years_text(best: Best) -> str:
    return f"{best.years}" if best.outcome else f"≤ {best.years}"


def flow_name(reading: Reading) -> str:
    return str(reading).rpartition(", ")[0]


def _arithmetic(claims: Claims, table: pd.DataFrame) -> None:
    costs = {rule: Reading(cost_rule=rule).problem().cost(printed_plans()) for rule in COST_RULES}
    implied = implied_costs(table)
    for row, name in enumerate(table.id):
        claim, single, double = f"cost-{name}", costs["single"][row], costs["double"][row]
        reason = f"As double circuits {double:.3f}; with a fitted fixed cost {costs['fitted'][row]:.3f}."
        if implied[row] != table.cost_musd[row]:
            reason += f" Tables IV to VI imply {implied[row]:.3f}."
        claims.compare(claim, double if claims.within(claim, double) else single, reason, otherwise="inconsistent")

    limit, load = paper_table("shayeghi", "table3")[["generation_limit_mw", "load_mw"]].sum()
    last = load * GROWTH ** table.years.max()
    reason = "Generation must grow with the load, which the paper does not say."
    found = f"{limit} MW of generation; {load * GROWTH:.0f} MW of load after one year, {last:.0f} MW at the end"
    claims.check("generation", last <= limit, found, reason, otherwise="inconsistent")
    paper = Settings()
    found = f"{paper.stall} in the appendix, {paper.generations} in section IV"
    reason = "One may be a stall limit and the other a cap, as taken here, or one a misprint."
    claims.check("stopping", paper.stall == paper.generations, found, reason, otherwise="undetermined")
    best = implied[(table.years / implied).idxmax()]
    claims.compare("fig5-printed", best, "The printed tables favour another plan.", otherwise="inconsistent")


def _plans(claims: Claims, table: pd.DataFrame, study: Study) -> None:
    years = np.array([_years(reading) for reading in FLOW_READINGS])
    for row, (name, plan) in enumerate(zip(table.id, study.printed, strict=True)):
        reason = (
            f"The dispatch and the load year are not given; the readings give {years[:, row].min()} to "
            f"{years[:, row].max()}."
        )
        claims.compare(f"years-{name}", plan.years, reason, otherwise="undetermined")
    secure = [_years(reading).min() > 0 for reading in FLOW_READINGS if reading.n_minus_1]
    found = f"under {sum(secure)} of {len(secure)} readings with N-1"
    claims.check("fig3", all(secure), found, "Some plan is overloaded at once.", otherwise="undetermined")

    moments = {reading: reading.problem().exact_years(printed_plans()) for reading in READINGS}
    rising = [(np.diff(moments[reading]) > 0).all() for reading in FLOW_READINGS]
    ours = moments[study.settings.reading]
    reason = f"It holds under {sum(rising)} of {len(rising)} readings."
    found, otherwise = _list(f"{moment:.1f}" for moment in ours), "undetermined" if any(rising) else "differs"
    claims.check("fig4-printed", min(np.diff(ours)) > 0, found, reason, otherwise=otherwise)
    winners = table.table.to_numpy()[[_most_efficient(reading) for reading in READINGS]]
    winner = winners[READINGS.index(study.settings.reading)]
    reason = f"Table V's is best under {(winners == 'V').sum()} of {len(winners)} readings."
    otherwise = "undetermined" if "V" in winners else "differs"
    claims.check("fig5-plan", winner == "V", f"Table {winner}'s", reason, otherwise=otherwise)


def _searches(claims: Claims, table: pd.DataFrame, study: Study) -> None:
    settings = study.settings
    found = dict(zip(settings.budgets, study.found, strict=True))
    bests = dict(zip(settings.budgets, study.optima[settings.reading], strict=True))
    for row, printed in zip(table.itertuples(), study.printed, strict=True):
        claim, ours = f"search-{row.id}", found.get(row.budget_musd)
        if ours is None:
            claims.give(claim, "undetermined", None, _LEFT_OUT)
            continue
        reason = (
            f"In this model the printed plan lasts {printed.years} years for {printed.cost:.1f} M$; the "
            f"optimum {years_text(bests[row.budget_musd])}."
        )
        verdict = ("reproduced", "improved", "differs")[np.sign(ours.years - printed.years)]
        if verdict == "improved" and not _beaten(printed, study):
            verdict = "undetermined"
            reason += " No plan is shown to beat it at its own cost: the gain hangs on the cost rule."
        shown = f"{ours.years} years for {ours.cost:.1f} M$"
        claims.give(claim, verdict, shown, "" if verdict == "reproduced" else reason)

    if not set(BUDGETS) <= set(found):
        for claim in ("fig4-search", "fig5-search"):
            claims.give(claim, "undetermined", None, _LEFT_OUT)
        return
    early, late = (10 * (found[b].years - found[a].years) / (b - a) for a, b in ((50, 80), (80, 100)))
    shown = f"{early:.2f}, then {late:.2f} years per 10 M$"
    claims.check("fig4-search", late < early, shown, "The GA's curve does not flatten there.")
    best = max(BUDGETS, key=lambda budget: found[budget].years_per_musd)
    reason = "Years grow about as the logarithm of capacity, so the index favours small budgets."
    claims.compare("fig5-search", best, reason if best < 60 else "Another budget's plan has a higher index.")


def _beaten(plan: Outcome, study: Study) -> bool:
    """Whether a plan is known that lasts longer for no more, or as long for less."""
    rivals = [one for one in (*study.frontier, *study.found) if one.years >= plan.years and one.cost <= plan.cost]
    return any(one.numbers() != plan.numbers() for one in rivals)


def _years(reading: Reading) -> Ints:
    return reading.problem().years(printed_plans())


def _most_efficient(reading: Reading) -> int:
    return int(np.argmax(_years(reading) / reading.problem().cost(printed_plans())))


def _list(values: Iterable[object]) -> str:
    return ", ".join(map(str, values))
