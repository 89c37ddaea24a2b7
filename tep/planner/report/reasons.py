"""Why each part of the plan is needed: the states that fail without it, and the rules that ask for it."""

from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from tep.engine.evaluation.diagnosis import contingency_name
from tep.planner.report import security, weather
from tep.planner.report.failures import DIGITS, UNKNOWN, explanation
from tep.planner.report.parts import Part, Table, Text
from tep.planner.report.study import Need, Study
from tep.planner.report.words import contingency_text, money, project_text, rules_text, smallest_part

_RULES = "rules that are broken"


@lru_cache(1)
def needs(study: Study) -> list[Part]:
    if not study.result.feasible or not study.new.any():
        return [Text(f"There is no {'new circuit' if study.result.feasible else 'plan'} to explain.")]
    if study.planning.conditions.given:
        return weather.worth(study)
    rows = [_row(study, need, stage) for need in study.needs for stage in range(need.stage, study.planning.stages)]
    table = pd.DataFrame(rows)
    if study.planning.stages == 1:
        table = table.drop(columns=["built in year", "year"])
    if not study.has_contingencies:
        table = table.drop(columns="states that fail")
    if not table[_RULES].any():
        table = table.drop(columns=_RULES)
    return [Text(_findings(study)), Table("needs", table, digits=DIGITS | {"states that fail": 0})]


def _row(study: Study, need: Need, stage: int) -> dict[str, Any]:
    row = {
        f"one {smallest_part(study)} fewer in": project_text(study, need.corridor),
        "built in year": study.year(need.stage),
        "year": study.year(stage),
        "states that fail": np.nan,
        "worst state": "",
        "shed (MW)": np.nan,
        "what fails": UNKNOWN,
        "causes, largest first": "",
        _RULES: ";\n".join(study.broken_by_change(need.stage, need.corridor, 1)),
    }
    if need.result is None:
        return row
    failing = [failure for failure in need.result._failing if failure.worst.stage == stage]
    row["states that fail"] = len(failing)
    if not failing:
        return row | {"shed (MW)": 0.0, "what fails": "no state" if row[_RULES] else "nothing"}
    state = contingency_text(contingency_name(need.result._analysis, failing[0].worst).text)
    return row | {"worst state": state, "shed (MW)": failing[0].shed_mw} | explanation(need.result, failing[0])


def _findings(study: Study) -> str:
    """What no state needs, or needs only later, and whether a rule asks for it all the same."""
    part = smallest_part(study)
    spare, early, ruled = {}, [], []
    is_unproved = False
    for stage, corridor, result in study.needs:
        if result is None:
            continue
        name = project_text(study, corridor)
        is_unproved |= any(security.is_insecure(result, failure.worst) for failure in result._failing)
        if result.feasible:
            if rules := study.broken_by_change(stage, corridor, 1):
                ruled.append(f"No state fails without {name}, but {rules_text(rules)} would be broken.")
            else:
                spare[name] = result
        elif later := range(stage + 1, result._failing[0].worst.stage + 1):
            broken = [study.broken_by_change(stage, corridor, 1, to_stage) for to_stage in later]
            if all(broken):
                year = study.year(later[-1])
                ruled.append(f"No state needs {name} before year {year}, but a delay breaks {rules_text(broken[-1])}.")
            else:
                early.append(name)

    findings = []
    if study.result.total is not None:  # a circuit that no criterion needs may still pay for itself
        for name, result in spare.items():
            saving = (result.total or 0) - study.result.total
            findings.append(
                f"No criterion needs the last {part} of {name}; without it the total is "
                f"{money(study, abs(saving))} {'higher' if saving >= 0 else 'lower'}."
            )
    elif spare:
        findings.append(f"One {part} could be left out of any one of {', '.join(spare)}.")
    if early:
        findings.append(f"The criteria would allow one {part} to be built later in any one of {', '.join(early)}.")
    if any(need.result is None for need in study.needs):
        findings.append("For some circuits, no solver converged.")
    if not findings and is_unproved:
        findings.append(f"No {part} was found that can be left out, or built later, on its own.")
    elif not findings:
        findings.append(f"No {part} can be left out, or built later, on its own.")
    return " ".join([*findings, *ruled, *[security.NO_PROOF] * is_unproved])
