"""The sections of the report. Each words its part for a plan, for nothing to build, and for no plan."""

import os
import sys

import numpy as np
import pandas as pd

from tep.network.case import Case
from tep.physics.topology import outages
from tep.studies.common import Report, literal
from tep.studies.own_network import figures
from tep.studies.own_network.study import SUFFIXES, Failure, Study


def summary(study: Study, report: Report) -> None:
    result, planning, circuits = study.result, study.planning, int(study.new.sum())
    serves = f"{literal(planning.case.name)} serves all load within all limits"
    serves += " in every year" if planning.stages > 1 else ""
    serves += ", intact and after each examined outage." if planning.n_minus_1 else "."
    serves += " An independent power flow in pandapower confirms this."
    if not result.feasible:
        headline = "No acceptable plan exists." if np.isinf(result.lower_bound) else "No plan was found."
        parts = _advice(study)
    elif not circuits:
        headline, parts = "Nothing needs building.", [f"As it stands, {serves}"]
    else:
        value = "present cost" if planning.stages > 1 else "cost"
        headline = f"Build {_count(circuits, 'circuit')}, at a {value} of {_money(study, result.investment)}."
        proof = "The plan is optimal."
        if result.gap:
            bound = literal(_money(study, result.lower_bound))
            proof = f"The lower bound is {bound}, so a better plan could save at most {result.gap:.1%}."
        parts = [
            f"With the plan `{result.plan.rstrip('; ')}`, {serves}",
            f"{proof} {literal(result.statement)}",
        ]
    if notes := planning.case.notes:
        parts.append(f"This rests on {_count(len(notes), 'note')} about the input, in the next section.")
    report.text("\n\n".join([f"**{literal(headline)}**", *parts]))
    report.plan("plan", "own network", result.plan, investment=result.investment, feasible=result.feasible)
    if os.environ.get("TEP_REPORT"):  # whoever runs the command has not opened the notebook yet
        print(f"own_network: {headline}", file=sys.stderr)


def problem(study: Study, report: Report) -> None:
    settings, planning, case = study.settings, study.planning, study.planning.case
    years, corridors = settings.stage_years, case.corridors
    horizon = "one year, at the case's own load"
    if planning.stages > 1:
        horizon = (
            f"years {', '.join(map(str, years))}; load grows by {100 * settings.growth_rate:.4g} % a year, "
            f"{'and so do' if planning.scale_generation else 'but not'} the generators' limits; costs are "
            f"discounted to year {years[0]} at {100 * settings.discount_rate:.4g} % a year"
        )
    security = "the intact network only"
    if planning.n_minus_1:
        security = "N-1: the loss of any one circuit, with free redispatch; " + (
            "each island must serve its own load"
            if planning.islanding == "serve"
            else "outages that split the network are exempt"
        )
        if planning.model == "ac":
            security += f"; voltage limits then widen to at least 1 ± {planning.outage_band:g} pu"
    if planning.l_index_limit:
        security += f"; L-index at most {planning.l_index_limit:g} when intact"
    rows = {
        "network": f"{case.name}: {len(case.buses)} buses, {_count(corridors.existing.sum(), 'circuit')}, "
        f"{case.buses.pd_mw.sum():,.0f} MW of load, {case.generators.pmax_mw.sum():,.0f} MW of generation",
        "candidates": f"{_count(corridors.max_new.sum(), 'circuit')} in "
        f"{_count(np.count_nonzero(corridors.max_new), 'corridor')}"
        + (f", from {settings.candidates}" if settings.candidates else ""),
        "horizon": horizon,
        "model": f"{planning.model.upper()} optimal power flow",
        "security": security,
        "method": f"{study.result.method}, seed {settings.seed}",
    }
    report.table("problem", pd.DataFrame(rows.items(), columns=["item", "this run"]))
    notes(case, report)


def notes(case: Case, report: Report) -> None:
    if case.notes:
        report.text("Notes made while reading:\n\n" + "\n".join(f"- {literal(note)}" for note in case.notes))


def plan(study: Study, report: Report) -> None:
    planning, corridors, new = study.planning, study.planning.case.corridors, study.new
    years, unit = np.array(study.settings.stage_years), _unit(study)
    if not study.result.feasible:
        closest = "" if new.any() else " builds nothing, and"
        report.text(f"No acceptable plan is known. The one that came closest{closest} still fails here:")
        report.table("remaining_violations", _table(study, study.remaining), digits=1, rows=15)
    if new.any():
        stage, row = np.nonzero(new)
        circuits = {
            "year": years[stage],
            "corridor": np.array(corridors.labels)[row],
            "existing circuits": corridors.existing[row],
            "new circuits": new[stage, row],
            "rating of each (MVA)": [f"{r:.0f}" if r < np.inf else "none" for r in corridors.rating_mva[row]],
            f"cost{unit}": new[stage, row] * corridors.cost[row],
        }
        report.table("plan", pd.DataFrame(circuits), "" if study.result.feasible else "The closest plan.")
    elif study.result.feasible:
        report.text("The existing network is enough.")
    if planning.stages > 1:
        by_year = {
            "year": years,
            "load (MW)": planning.case.buses.pd_mw.sum() * np.array(planning.growth),
            "new circuits": new.sum(axis=1),
            f"cost{unit}": planning.stage_costs(new),
            f"present value{unit}": planning.stage_costs(new) * planning.discount,
        }
        report.table("years", pd.DataFrame(by_year), "By year.", digits={"load (MW)": 1})
    report.figure("network", figures.network(study))


def before(study: Study, report: Report) -> None:
    planning, case, years = study.planning, study.planning.case, study.settings.stage_years
    failures = [failure for stage in study.before for failure in stage]
    if not failures:
        return report.text("Nothing fails in the existing network.")
    when = f" first fails in year {years[failures[0].stage]}" if planning.stages > 1 else " fails"
    worst = max(np.nan_to_num(failure.shed_mw) for failure in failures)
    report.text(f"The existing network{when}" + (f", and sheds {worst:,.1f} MW at worst." if worst else "."))
    if planning.n_minus_1:
        examined = len(outages(case, case.corridors.existing, planning.islanding == "skip"))
        counts = {
            "year": years,
            "intact network holds": [all(failure.outage for failure in stage) for stage in study.before],
            "outages that fail": [sum(bool(failure.outage) for failure in stage) for stage in study.before],
            "outages examined": examined,
        }
        report.table("failures_by_year", pd.DataFrame(counts))
    report.table("violations_before", _table(study, failures), digits=1, rows=15)


def needs(study: Study, report: Report) -> None:
    if not study.result.feasible or not study.new.any():
        return report.text(f"There is no {'new circuit' if study.result.feasible else 'plan'} to explain.")
    years, labels = study.settings.stage_years, study.planning.case.corridors.labels
    nothing = Failure(-1, "", 0.0, "nothing", "")
    table = _table(study, [(need.failures or [nothing])[0] for need in study.needs])
    table = table.rename(columns={"year": "first fails in year"})
    table.insert(0, "one circuit fewer in", [labels[need.corridor] for need in study.needs])
    if study.planning.stages > 1:
        table.insert(1, "built in year", [years[need.stage] for need in study.needs])
    if study.planning.n_minus_1:
        table["states that fail"] = [len(need.failures) for need in study.needs]
    spare = [labels[need.corridor] for need in study.needs if not need.failures]
    early = [labels[n.corridor] for n in study.needs if n.failures and n.failures[0].stage > n.stage]
    findings = [f"One circuit could be left out of any one of {', '.join(spare)}."] * bool(spare)
    findings += [f"One circuit could be built later in any one of {', '.join(early)}."] * bool(early)
    report.text(" ".join(findings) or "No circuit can be left out, or built later, on its own.")
    report.table("needs", table, digits=1)


def operation(study: Study, report: Report) -> None:
    planning, (without, built) = study.planning, study.points
    ac = planning.model == "ac"
    dispatch = "the cheapest dispatch" if study.has_costs else "the dispatch of least losses"
    if not study.has_costs:
        dispatch = f"{dispatch if ac else 'one of many dispatches'}, as the case has no generation costs"
    year = f" in year {study.settings.stage_years[-1]}" if planning.stages > 1 else ""
    text = f"The intact network{year}, at {dispatch}."
    for point, name in [(without, "With nothing built"), (built, "With the plan")][: 1 + study.new.any()]:
        if point.status != "optimal":
            text += f" {name} no operating point was found, so any values shown for it are only indicative."
        elif not point.feasible:
            text += f" {name} it stays within its limits only by shedding {point.shed_mw.sum():,.1f} MW."
    report.text(text)
    rated = np.count_nonzero(np.isfinite(planning.case.corridors.rating_mva) & (built.circuits > 0))
    if rated:
        some = f"The {figures.MOST_CORRIDORS} most loaded of {rated} rated corridors."
        report.figure("loading", figures.loadings(study), some if rated > figures.MOST_CORRIDORS else "")
    else:
        report.text("No circuit has a rating, so there is no loading to plot.")
    if ac:
        report.figure("voltage", figures.voltages(study))
    else:
        report.text("The DC model has no voltage magnitudes to plot.")


def export(study: Study, report: Report) -> None:
    if not study.result.feasible:
        return report.text("There is no acceptable plan, so no network is written.")
    text = "To get the files from JupyterLab or papermill, set `save_to` to a folder."
    for suffix in SUFFIXES:
        if path := report.file(f"expanded{suffix}"):
            study.write(path)
            text = "`expanded.json` and `expanded.m` are beside this notebook."
    if study.settings.save_to is not None:
        first, second = (literal(path.absolute()) for path in study.save(study.settings.save_to))
        text = f"Wrote {first} and {second}."
    report.text(text)


def _advice(study: Study) -> list[str]:
    planning, first = study.planning, study.remaining[0]
    proof = "It is proved that no choice among these candidates meets the rules."
    if np.isfinite(study.result.lower_bound):
        bound = literal(_money(study, study.result.lower_bound))
        proof = f"One may exist, at a cost of at least {bound}; another `seed` or `method` may find it."
    year = f" in year {study.settings.stage_years[first.stage]}" if planning.stages > 1 else ""
    state = f"after the loss of {first.outage}" if first.outage else "with the network intact"
    advice = "More candidates there may help, though circuits alone cannot always hold a voltage."
    if planning.islanding == "serve" and first.outage:
        advice += ' If an outage splits the network, `islanding = "skip"` exempts it.'
    return [proof, f"The closest plan fails{year} {state}: {literal(first.what)}. {advice}"]


def _table(study: Study, failures: list[Failure]) -> pd.DataFrame:
    years = study.settings.stage_years
    columns = {
        "year": [str(years[failure.stage]) if failure.stage >= 0 else "never" for failure in failures],
        "state": [f"loss of {failure.outage}" if failure.outage else "intact" for failure in failures],
        "shed (MW)": [failure.shed_mw for failure in failures],
        "what fails": [failure.what for failure in failures],
        "limits reached": [failure.limited_by for failure in failures],
    }
    return pd.DataFrame(columns).drop(columns=["year"] * (len(years) == 1))


def _count(number: int | np.integer, noun: str) -> str:
    return f"{number} {noun}{'' if number == 1 else 's'}"


def _money(study: Study, amount: float) -> str:
    number = f"{amount:,.2f}".removesuffix(".00") if amount >= 1 else f"{amount:.3g}"
    return f"{number} {study.planning.case.cost_unit}".strip()


def _unit(study: Study) -> str:
    return f" ({study.planning.case.cost_unit})" if study.planning.case.cost_unit else ""
