"""The parts of the report that limited redispatch adds: the rule that holds, and the secure dispatch."""

from typing import Any

import pandas as pd

from tep.engine.evaluation.diagnosis import running_point
from tep.models.states import State
from tep.planner.commands.printing import currency, redispatch_text
from tep.planner.commands.results import CheckResult
from tep.planner.report.parts import Part, Table, Text
from tep.planner.report.study import Study

NO_PROOF = (
    "Where no secure dispatch was found, the states that are named are those that fail at the dispatch that came "
    "closest. This is no proof that none exists."
)
_DIGITS = {"P (MW)": 1, "Q (Mvar)": 1, "voltage (pu)": 4}


def rule(study: Study) -> str:
    """The sentence for the verdict."""
    text = f"Redispatch after a contingency: {redispatch_text(study.result)}."
    if any(is_insecure(study.result, failure.worst) for failure in study.result._failing):
        text += " This is no proof that the closest plan has none."
    return text


def is_insecure(result: CheckResult, state: State) -> bool:
    """Whether a state is feasible with free redispatch, and fails at the dispatch that came closest to secure."""
    return any(violation.kind == "insecure" for violation in result._analysis.findings.broken.get(state, []))


def is_secure(result: CheckResult, stage: int, condition: int) -> bool:
    found = result._analysis.secure_dispatch(stage, condition)
    return found is not None and found.is_secure


def dispatch(study: Study) -> list[Part]:
    planning, result = study.planning, study.result
    if not planning.limits_redispatch:
        return []
    text = "Every contingency starts from these set-points of the base case."
    if not result.feasible:
        text += " Where no secure dispatch was found, they are those that came closest, and are not fit to run at."
    elif planning.has_costs:
        text += f" They are the cheapest secure dispatch that was found. {_hourly_cost(study)}"
    else:
        text += " They are one secure dispatch of many, as the case has no generation costs."
    if planning.conditions.given:
        text += " Each condition has a dispatch of its own; the table has that of the condition that matters most."
    table = pd.DataFrame([_set_point(study, row) for row in result._dispatch])
    if not table["name"].any():
        table = table.drop(columns="name")
    caption = "The secure dispatch." if result.feasible else "The dispatch of the closest plan."
    return [Text(text), Table("dispatch", table, caption, _DIGITS)]


def _hourly_cost(study: Study) -> str:
    case = study.one_state(-1)[0]
    point = running_point(study.result._analysis, *study.last_state)
    cost = case.generators.cost_per_hour(point.p_mw)[point.energised[case.generator_rows]].sum()
    year = f" in year {study.settings.stage_years[-1]}" if study.planning.stages > 1 else ""
    return f"Generation{year} then costs {cost:,.0f} {currency(case)} an hour."


def _set_point(study: Study, found: dict[str, Any]) -> dict[str, Any]:
    planning, stage = study.planning, found["stage"] - 1
    row: dict[str, Any] = {"year": study.year(stage)} if planning.stages > 1 else {}
    if planning.conditions.given:
        row["condition"] = found["condition"]
    if not study.result.feasible:
        row["secure"] = is_secure(study.result, stage, study.result._main_condition(stage))
    row |= {"source": found["source"], "name": found["name"], "bus": found["bus"], "P (MW)": found["p_mw"]}
    if planning.model == "ac":
        row |= {"Q (Mvar)": found["q_mvar"], "voltage (pu)": found["vm_pu"]}
    return row
