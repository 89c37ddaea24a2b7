"""The problem as it was read: the network, the candidates and the planning criteria."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from tep.errors import few
from tep.network.projects import replacements
from tep.planner.commands.printing import currency
from tep.planner.report.parts import Notes, Part, Table, count
from tep.planner.report.study import Study
from tep.planner.report.words import joined, money

_UNLIMITED_MW = 1e8
_SHOWN_RULES = 20


def problem(study: Study) -> list[Part]:
    settings, planning, case = study.settings, study.planning, study.planning.case
    corridors = case.corridors
    capacity = case.generators.pmax_mw.sum()
    generation = f"{capacity:,.0f} MW of generation" if capacity < _UNLIMITED_MW else "generation without a limit"
    circuits = corridors.existing[corridors.mvar == 0].sum()
    rows = {
        "network": f"{case.name}: {len(case.buses)} buses, {count(circuits, 'circuit')}, "
        f"{case.buses.pd_mw.sum():,.0f} MW of load, {generation}",
        "candidates": _candidates(study),
        "horizon": _horizon(study),
        "objective": _objective(study),
        "model": f"{planning.model.upper()} optimal power flow",
        "security": _security(study),
        "method": f"{study.result.method}, seed {settings.seed}",
    }
    if settings.candidates:
        rows["candidates"] += f", from {Path(settings.candidates).name}"
    if not case.cost_unit and corridors.max_new.any():
        rows["candidates"] += '; their costs have no unit, which a title such as "cost (M$)" would give'
    if rules := _rules(study):
        rows["rules of the projects"] = rules
    if planning.max_spend is not None:
        rows["spending"] = _spending(study)
    if settings.budget:
        rows["method"] += f", at most {count(settings.budget, 'optimal power flow')}"
    if planning.conditions.given:
        rows["conditions"] = f"{count(len(planning.conditions), 'row')}, from {Path(settings.conditions or '').name}"
    table = Table("problem", pd.DataFrame(rows.items(), columns=["item", "this run"]))
    return [table, Notes("The answer rests on these notes:", study.notes)]


def _candidates(study: Study) -> str:
    corridors = study.planning.case.corridors
    circuits = corridors.max_new[corridors.mvar == 0]
    text = f"{count(circuits.sum(), 'circuit')} in {count(np.count_nonzero(circuits), 'corridor')}"
    if replacing := sum(map(len, replacements(corridors).values())):
        text += f", of which {replacing} would replace an existing circuit"
    is_bank = (corridors.mvar != 0) & (corridors.max_new > 0)
    if is_bank.any():
        buses = count(len(np.unique(corridors.from_bus[is_bank])), "bus", "buses")
        text += f", and {count(corridors.max_new[is_bank].sum(), 'step')} of shunt banks at {buses}"
    return text


def _rules(study: Study) -> str:
    """Without the limit on spending, which has a row of its own."""
    rules = replace(study.planning, max_spend=None).linear_rules.rules
    return few(list(dict.fromkeys(rule.text for rule in rules)), _SHOWN_RULES, "; ") if rules else ""


def _spending(study: Study) -> str:
    most, years = study.settings.max_spend or (), study.settings.stage_years
    if len(most) == 1:
        return f"at most {money(study, most[0])}" + " over all years, without discount" * (len(years) > 1)
    limits = [f"{money(study, limit)} in year {year}" for limit, year in zip(most, years, strict=True)]
    return f"at most {joined(limits)}, without discount"


def _horizon(study: Study) -> str:
    settings, planning, years = study.settings, study.planning, study.settings.stage_years
    if planning.stages == 1:
        return "one year" if planning.conditions.given else "one year, at the case's own load"
    return (
        f"years {', '.join(map(str, years))}; load grows by {100 * settings.growth_rate:.4g} % a year, "
        f"{'and so do' if planning.scale_generation else 'but not'} the generators' limits; costs are "
        f"discounted to year {years[0]} at {100 * settings.discount_rate:.4g} % a year"
    )


def _objective(study: Study) -> str:
    planning = study.planning
    if planning.objective != "total":
        return "least investment"
    hours = ", ".join(f"{value:.10g}" for value in study.settings.hours)
    text = f"least investment plus generation cost, over {hours} hours"
    if planning.stages > 1:
        text += " for each year"
    if planning.conditions.given:
        text += ", where 8760 is one year of the conditions"
    if planning.shed_price:
        text += f"; load may be shed at {planning.shed_price:,.10g} {currency(planning.case)} per MWh"
    return text


def _redispatch(share: float | None) -> str:
    if share is None:
        return "free redispatch"
    return f"redispatch of up to {100 * share:g} % of each generator's capacity" if share else "no redispatch"


def _security(study: Study) -> str:
    planning = study.planning
    listed = (
        f"{count(len(planning.outages), 'listed contingency', 'listed contingencies')} ({few(planning.outages, 4)})"
    )
    kinds = {
        "the loss of any one circuit (N-1)": planning.n_minus_1,
        "the loss of any one generator": planning.unit_outages,
        listed: planning.outages,
    }
    criteria = ["the base case only"]
    if contingencies := [kind for kind, applies in kinds.items() if applies]:
        rating = planning.emergency_rating
        ratings = "the same ratings" if rating is None else f"emergency ratings ({rating})"
        criteria = [f"{', or '.join(contingencies)}, with {_redispatch(planning.redispatch)} and {ratings}"]
        if planning.limits_redispatch:
            who = "all generators share" if planning.balancing == "shared" else "the reference bus makes up"
            criteria.append(f"{who} any imbalance")
        if planning.islanding == "skip":
            criteria.append("the loss of one circuit is exempt if it splits the network")
        else:
            criteria.append("each island must serve its own load")
        if planning.model == "ac":
            criteria.append(f"voltage limits then widen to at least 1 ± {planning.outage_band:g} pu")
    if planning.l_index_limit:
        criteria.append(f"L-index at most {planning.l_index_limit:g} in the base case")
    if planning.connected:
        criteria.append("the base case has no islands")
    return "; ".join(criteria)
