"""The parts of the report that a table of conditions adds: the year's figures, and what each project is worth."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from tep.engine.evaluation.analysis import ContingencyAnalysis
from tep.engine.evaluation.diagnosis import contingency_name
from tep.planner.commands.printing import left_out_titles, yearly_titles
from tep.planner.report import security
from tep.planner.report.parts import Part, Table, Text
from tep.planner.report.study import Study
from tep.planner.report.words import contingency_text, in_unit, project_text, rules_text

_SHOWN_CONDITIONS = 24


def conditions(study: Study) -> list[Part]:
    if not study.planning.conditions.given:
        return []
    found = study.result.yearly
    yearly = {"year": list(study.settings.stage_years), "hours that fail": found.failing_hours}
    yearly |= {title: found[name] for name, title in _operation_titles(study).items()}
    caption = "A year in the base case, at the cheapest dispatch. An hour also fails if a contingency in it does."
    if study.planning.limits_redispatch:
        caption = (
            "An hour fails if no secure dispatch was found for it. A year's energy, cost and CO2 are left out, as "
            "they are known only at the cheapest dispatch, which need not be secure."
        )
    elif study.planning.has_costs:
        caption += " The generators' prices are taken to be in the currency of the case."
    return [_table(study, "yearly", pd.DataFrame(yearly), caption, {"hours that fail": 1}), _deciding(study)]


def worth(study: Study) -> list[Part]:
    result = study.result
    titles = left_out_titles(result)
    yearly = _operation_titles(study)
    rows = []
    asked: dict[int, list[str]] = {}  # by corridor, the rules that its absence breaks
    for found in result._projects:
        state = ""
        if found["needed"]:
            lost = contingency_name(_without(study, found), found["_worst"]).text
            state = f"{contingency_text(lost)}, in {found['condition']}"
        rules = study.broken_by_change(found["built"] - 1, found["_corridor"], found["circuits"])
        if rules:
            asked[found["_corridor"]] = rules
        rows.append(
            {
                "project left out": project_text(study, found["_corridor"]),
                "built in year": study.year(found["built"] - 1),
                f"cost{in_unit(study)}": found["cost"],
                "year": study.year(found["stage"] - 1),
                **{title: found[name] for name, title in titles.items()},
                "worst state": state,
                **{f"more {title}": found[f"more_{name}"] for name, title in yearly.items()},
            }
        )
    text = "Each project is left out whole."
    if yearly:
        text += " The last columns are the change in a year's figures."
    elif any(found["needed"] for found in result._projects):
        text += f" An hour also fails, without shed load, if no secure dispatch was found for it. {security.NO_PROOF}"
    if not all(found["shed_exact"] for found in result._projects):
        text += ' Not every contingency was solved in every hour, so a column marked "at least" may be higher.'
    projects = dict.fromkeys(found["_corridor"] for found in result._projects)
    needed = {found["_corridor"] for found in result._projects if found["needed"]}
    if spare := [project_text(study, corridor) for corridor in projects if corridor not in {*needed, *asked}]:
        text += f" No criterion needs {', '.join(spare)}."
    for corridor, rules in asked.items():
        if corridor not in needed:
            text += f" No state fails without {project_text(study, corridor)}, but {rules_text(rules)} would be broken."
    digits = dict.fromkeys(titles.values(), 1) | {f"cost{in_unit(study)}": 2}
    return [Text(text), _table(study, "project_worth", pd.DataFrame(rows), "", digits)]


def _without(study: Study, project: dict[str, Any]) -> ContingencyAnalysis:
    """For naming a state of the network without a project: only its circuits are those of that network."""
    new = study.new.copy()
    new[project["built"] - 1, project["_corridor"]] = 0
    return replace(study.result._analysis, new=new)


def _operation_titles(study: Study) -> dict[str, str]:
    """A year's figures are those of the cheapest dispatch, which limited redispatch may not allow."""
    return {} if study.planning.limits_redispatch else yearly_titles(study.planning.case)


def _deciding(study: Study) -> Part:
    planning, result = study.planning, study.result
    rows = []
    for stage, found in enumerate(result._analysis.surveys):
        for condition in result._deciding(stage):
            row: dict[str, Any] = {
                "year": study.year(stage),
                "condition": planning.conditions.names[condition],
                "hours": float(planning.conditions.hours[condition]),
                "load (MW)": planning.loads(stage, np.array([condition])).pd_mw.sum(),
            }
            if result.feasible:
                row["worst condition without"] = ";\n".join(_needed_most(study, stage, condition))
            else:
                row["shed (MW)"] = float(np.nan_to_num(found.shed_mw[found.conditions == condition]).max())
            rows.append(row)
    if not rows:
        why = "none needs a new circuit" if result.feasible else "none fails under the closest plan"
        return Text(f"No condition decides the plan: {why}.")
    caption = "The conditions in which the closest plan fails worst."
    if result.feasible:
        caption = "The conditions that decide the plan: each is the worst one if a project beside it is left out."
    digits = dict.fromkeys(["hours", "load (MW)", "shed (MW)"], 1)
    return replace(_table(study, "binding_conditions", pd.DataFrame(rows), caption, digits), rows=_SHOWN_CONDITIONS)


def _needed_most(study: Study, stage: int, condition: int) -> list[str]:
    needed = [found for found in study.result._projects if found["needed"] and found["stage"] == stage + 1]
    corridors = dict.fromkeys(found["_corridor"] for found in needed if found["_worst"].condition == condition)
    return [project_text(study, corridor) for corridor in corridors]


def _table(study: Study, name: str, frame: pd.DataFrame, caption: str, digits: dict[str, int]) -> Table:
    """Without the years if there is only one, or what the case has no prices or rates for."""
    frame = frame.dropna(axis=1, how="all")
    if study.planning.stages == 1:
        frame = frame.drop(columns=["year", "built in year"], errors="ignore")
    return Table(name, frame, caption, dict.fromkeys(frame, 0) | digits)
