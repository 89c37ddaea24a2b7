"""What fails: with nothing built, and under a plan that is not feasible."""

from typing import Any

import pandas as pd

from tep.engine.evaluation.diagnosis import contingency_name
from tep.engine.evaluation.violations import worst_first
from tep.engine.evaluation.year import FailingContingency, failing_hours
from tep.engine.physics.causes import largest_first
from tep.models.contingencies import BASE_CASE
from tep.models.states import State
from tep.planner.commands.results import CheckResult
from tep.planner.report import security
from tep.planner.report.parts import Part, Table, Text
from tep.planner.report.study import Study
from tep.planner.report.words import NOTICEABLE_MW, contingency_text, rules_text

DIGITS = {"shed (MW)": 1, "shed at worst (MW)": 1, "shed in the base case (MW)": 1, "hours that fail": 1}
_SHOWN_ROWS = 12  # over all years, and at least one of each
_SHOWN_ITEMS = 3  # in one cell
UNKNOWN = "unknown, as no solver converged on one of the states"


def remaining(study: Study) -> list[Part]:
    if not study.result._failing:
        return []
    return [_failures(study, study.result, "remaining_violations", "Where the closest plan still fails.")]


def before(study: Study) -> list[Part]:
    result = study.unbuilt
    if result is None:
        return [Text(f"What fails in the existing network is {UNKNOWN}.")]
    rules = rules_text([rule.where for rule in result._analysis.broken_rules])
    if not result._failing:
        return [Text("Nothing fails in the existing network." + f" But building nothing breaks {rules}." * bool(rules))]
    first = result._failing[0]
    text = "The existing network fails"
    if study.planning.stages > 1:
        text = f"The existing network first fails in year {study.year(first.worst.stage)}"
    if first.shed_mw >= NOTICEABLE_MW:
        text += f", and sheds {first.shed_mw:,.1f} MW at worst" + (" in that year" if study.planning.stages > 1 else "")
    text += "."
    if security.is_insecure(result, first.worst):
        year = f" in year {study.year(first.worst.stage)}" if study.planning.stages > 1 else ""
        text = f"No secure dispatch was found for the existing network{year}."
    if any(security.is_insecure(result, failure.worst) for failure in result._failing):
        text += f" {security.NO_PROOF}"
    if rules:
        text += f" Building nothing also breaks {rules}."
    return [Text(text), _by_year(study, result), _failures(study, result, "violations_before", "")]


def what_and_why(result: CheckResult, state: State) -> tuple[list[str], list[str]]:
    """The violations of a failing contingency in its worst condition, and their causes. The largest come first."""
    if security.is_insecure(result, state):
        first, *others = (one.where for one in worst_first(result._analysis.findings.broken[state]))
        return [f"no secure dispatch was found; at the closest, {first}", *others], []
    found = result._explained
    violations = sorted(found.violations_by_state.get(state, []), key=lambda one: -round(abs(one.amount), 1))
    causes = largest_first(found.causes.get(state, ()))
    is_shared = len(causes) > 1  # one cause accounts for it all
    limits = [
        f"{cause.limit}, worth {cause.mw:,.1f} MW" if is_shared and cause.mw >= NOTICEABLE_MW else cause.limit
        for cause in causes
    ]
    limits = limits or [one.limited_by for one in violations if one.limited_by]
    return [one.what for one in violations], list(dict.fromkeys(limits))


def _by_year(study: Study, result: CheckResult) -> Table:
    rows = []
    for found in result._analysis.surveys:
        failing = [failure for failure in result._failing if failure.worst.stage == found.stage]
        base_case = [failure for failure in failing if failure.worst.contingency == BASE_CASE]
        row: dict[str, Any] = {"year": study.year(found.stage), "base case is feasible": not base_case}
        if study.has_contingencies:
            row["shed in the base case (MW)"] = base_case[0].shed_mw if base_case else 0.0
            row["contingencies that fail"] = len(failing) - len(base_case)
            row["contingencies examined"] = len(found.outages) - 1
        if study.planning.conditions.given:
            row["conditions that fail"] = found.shortfall.any(axis=1).sum()
            row["hours that fail"] = failing_hours(result._analysis, found)
        row["shed at worst (MW)"] = failing[0].shed_mw if failing else 0.0
        rows.append(row)
    return Table("failures_by_year", pd.DataFrame(rows), digits=DIGITS)


def _failures(study: Study, result: CheckResult, name: str, caption: str) -> Table:
    """A row for each year and contingency that fails. The worst of every year come before all the others."""
    stages = range(study.planning.stages)
    by_stage = [[failure for failure in result._failing if failure.worst.stage == stage] for stage in stages]
    shown = max(_SHOWN_ROWS // sum(map(bool, by_stage)), 1)
    worst = [failure for failing in by_stage for failure in failing[:shown]]
    others = [failure for failing in by_stage for failure in failing[shown:]]
    rows = []
    for failure in worst + others:
        row: dict[str, Any] = {"year": study.year(failure.worst.stage)} if len(stages) > 1 else {}
        row["state"] = contingency_text(contingency_name(result._analysis, failure.worst).text)
        if study.planning.conditions.given:
            row["hours that fail"] = failure.hours
            row["worst condition"] = study.planning.conditions.names[failure.worst.condition]
        rows.append(row | {"shed (MW)": failure.shed_mw} | explanation(result, failure))
    if others:
        caption += " The worst states of each year come first." if len(stages) > 1 else " The worst states come first."
    return Table(name, pd.DataFrame(rows), caption.strip(), DIGITS, rows=len(worst))


def explanation(result: CheckResult, failure: FailingContingency) -> dict[str, str]:
    what, why = map(_one_a_line, what_and_why(result, failure.worst))
    return {"what fails": what, "causes, largest first": why}


def _one_a_line(items: list[str]) -> str:
    """Names can hold commas, so each item gets a line of its own."""
    others = [f"and {len(items) - _SHOWN_ITEMS} more"] if len(items) > _SHOWN_ITEMS else []
    return ";\n".join(items[:_SHOWN_ITEMS] + others)
