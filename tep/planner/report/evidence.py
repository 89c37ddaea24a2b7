"""How the network runs with the plan: after each contingency, in the base case, and as the load grows."""

from functools import lru_cache, partial
from typing import Any

import numpy as np
import pandas as pd

from tep.engine.evaluation.diagnosis import most_severe_first, running_point
from tep.engine.physics.naming import standing_text
from tep.engine.physics.point import OperatingPoint, loading
from tep.errors import InputError, SolverError
from tep.models.overload import Overload, years_to_overload
from tep.network.case import Case
from tep.planner.commands.printing import voltage_at
from tep.planner.commands.results import CheckResult
from tep.planner.report import figures, security
from tep.planner.report.parts import Notes, Part, Picture, Table, Text
from tep.planner.report.study import Study
from tep.planner.report.words import contingency_text

_DIGITS = {"shed (MW)": 1, "highest loading (%)": 0, "lowest voltage (pu)": 3, "highest voltage (pu)": 3}
_SHOWN_STATES = 10  # besides the voltage collapses
_SHOWN_COLLAPSES = 70
_LEAST_GROWTH = 1e-6  # a year


def contingencies(study: Study) -> list[Part]:
    if not study.has_contingencies:
        return [Text("No contingency was examined; n_minus_1 adds them.")]
    states = most_severe_first(study.result._outages)
    collapses = sum(state["_collapses"] for state in states)
    table = pd.DataFrame([_state(study, state) for state in states])
    which = "the plan" if study.result.feasible else "the closest plan"
    text = f"The most severe states come first, with {which if study.new.any() else 'nothing'} built."
    if study.planning.limits_redispatch:
        text += " Each starts from the set-points of its base case."
    if study.result._analysis.sampled:
        text += f" They are a sample of the {study.result._analysis.state_count:,} states."
    if collapses:
        text += (
            " In a voltage collapse the AC power flow has no solution before redispatch. No voltage is then shown,"
            " and the loading is an estimate from a simpler power flow."
        )
    if not table["before redispatch"].any():
        table = table.drop(columns="before redispatch")
    return [Text(text), Table("outages", table, digits=_DIGITS, rows=min(collapses, _SHOWN_COLLAPSES) + _SHOWN_STATES)]


def _state(study: Study, state: dict[str, Any]) -> dict[str, Any]:
    row: dict[str, Any] = {"year": study.year(state["stage"] - 1)} if study.planning.stages > 1 else {}
    row["state"] = contingency_text(state["_contingency"])
    if study.planning.conditions.given:
        row["condition"] = state["condition"]
    troubles = {
        "voltage collapse": state["_collapses"],
        "no power flow found": state["power_flow"] == "none",
        "overload": state["_overloaded"],
        "voltage violation": state["_voltage_violated"],
    }
    row["before redispatch"] = next((name for name, occurs in troubles.items() if occurs), "")
    row["highest loading (%)"] = state["loading_percent"]
    row["on"] = state["_most_loaded"]
    if study.planning.model == "ac":
        for word, end in (("lowest", "vmin"), ("highest", "vmax")):
            bus = voltage_at(state, end)
            row[f"{word} voltage (pu)"] = state[f"{end}_pu"] if bus else np.nan
            row[f"{word} at"] = bus
    return row | {"shed (MW)": state["shed_mw"]}


@lru_cache(1)
def operation(study: Study) -> list[Part]:
    planning = study.planning
    ac = planning.model == "ac"
    year = f" in year {study.settings.stage_years[-1]}" if planning.stages > 1 else ""
    text = f"The base case{year}{study.one_state(-1)[1]}, at {_dispatch_text(study)}."
    without, built = study.points
    if caveat := _caveat(study, study.unbuilt, without):
        text += f" With nothing built {caveat}."
    if study.new.any() and (caveat := _caveat(study, study.result, built)):
        text += f" With the plan {caveat}."
    parts: list[Part] = [Text(text)]
    if rated := len(figures.rated_corridors(study)):
        some = f"The {figures.MOST_CORRIDORS} most loaded of {rated} rated corridors."
        parts.append(Picture("loading", figures.loadings(study), some if rated > figures.MOST_CORRIDORS else ""))
    else:
        parts.append(Text("No circuit has a rating, so there is no loading to plot."))
    if not ac:
        return [*parts, Text("The DC model has no voltage magnitudes to plot.")]
    return [*parts, Picture("voltage", figures.voltages(study), "")]


def _dispatch_text(study: Study) -> str:
    planning = study.planning
    if planning.limits_redispatch:
        return "the cheapest secure dispatch" if planning.has_costs else "a secure dispatch"
    if planning.has_costs:
        return "the cheapest dispatch"
    dispatch = "the dispatch of least losses" if planning.model == "ac" else "one of many dispatches"
    return f"{dispatch}, as the case has no generation costs"


def _caveat(study: Study, checked: CheckResult | None, point: OperatingPoint) -> str:
    """Why the point that is drawn for a network is not one at which it could run. Empty if it is."""
    if point.status != "optimal":
        return "no operating point was found, so any values shown for it are only indicative"
    if not point.feasible:
        return "it has to shed load to stay within its limits"
    if study.planning.limits_redispatch:
        if checked is None:
            return "no solver converged on a secure dispatch, so it is shown at the cheapest one"
        if not security.is_secure(checked, *study.last_state):
            return "no secure dispatch was found, so it is shown at the one that came closest"
    if (loading(study.planning.case, point, study.planning.model).round(3) > 1).any():
        return "no dispatch keeps the circuits within their ratings"
    return ""


@lru_cache(1)
def adequacy(study: Study) -> list[Part]:
    rate = study.settings.growth_rate
    if rate < _LEAST_GROWTH:
        return [Text("The load does not grow, so there are no years to count.")]
    case, condition = study.one_state(0)
    plans = {"nothing built": ""} | ({"with the plan": study.result.plan} if study.new.any() else {})
    rows = []
    notes: dict[str, list[str]] = {}  # each with the networks that it is about
    is_overloaded = False
    for n_minus_1 in (False, True) if study.planning.n_minus_1 else (False,):
        for network, plan in plans.items():
            try:
                found, how = _first_overload(study, case, plan, n_minus_1)
            except (InputError, SolverError) as error:
                return [Text(f"The years to overload cannot be counted: {error}")]
            rows.append(
                {
                    "network": network,
                    "states": "any contingency" if n_minus_1 else "base case",
                    "years to overload": {None: "never", 0: "0: overloaded already"}.get(found.years, str(found.years)),
                    "first on": _circuit(study, plan, found.circuit),
                    "after the loss of": _circuit(study, plan, found.outage),
                    "generators run": how,
                }
            )
            is_overloaded |= found.years == 0 and network == [*plans][-1]
            for note in found.notes:
                notes.setdefault(note, []).append(network)
    table = pd.DataFrame(rows)
    if not study.planning.n_minus_1:
        table = table.drop(columns=["states", "after the loss of"])

    first = study.year(0)
    start = f"the load of year {first}" if study.planning.stages > 1 or first > 1 else "the case's load"
    text = f"Counted from {start}{condition}, at {100 * rate:.4g} % growth a year"
    text += ", with the whole plan built from the start." if study.new[1:].any() else "."
    if is_overloaded and study.result.feasible:
        why = "which is free to choose another dispatch"
        if study.planning.limits_redispatch:
            why = "which has its own power flow, ratings and rule for redispatch"
        text += f" An overload now does not contradict the result, {why}."
    items = [note if set(of) == set(plans) else f"{of[0].capitalize()}: {note}" for note, of in notes.items()]
    return [Text(text), Table("years_to_overload", table), Notes("The count rests on these notes:", items)]


def _first_overload(study: Study, case: Case, plan: str, n_minus_1: bool) -> tuple[Overload, str]:
    """Also how the generators run: at the first year's secure dispatch, for the network that has one."""
    result = study.result
    count = partial(years_to_overload, plan=plan, rate=study.settings.growth_rate, n_minus_1=n_minus_1)
    if study.planning.limits_redispatch and result.feasible and bool(plan) == study.new.any():
        point = running_point(result._analysis, 0, result._main_condition(0))
        return count(case.with_generators(p_mw=point.p_mw), dispatch="scheduled"), "at the secure dispatch"
    found = count(case)
    return found, "as scheduled" if found.dispatch == "scheduled" else "in proportion to capacity"


def _circuit(study: Study, plan: str, label: str | None) -> str:
    case = study.planning.case
    if label not in case.corridors.labels:
        return label or ""
    row = case.corridors.labels.index(label)
    return standing_text(case, row, study.planning.circuits(study.planning.parse(plan))[-1, row])
