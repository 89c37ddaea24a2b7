"""Which parts the report's files hold: the page, the workbook and the folder's README."""

from collections.abc import Iterator
from functools import lru_cache

import pandas as pd

from tep.planner.report import (
    answer,
    evidence,
    failures,
    project_list,
    reasons,
    security,
    statement,
    weather,
    write_html,
    write_workbook,
)
from tep.planner.report.parts import Command, Part, Section, Table, Text
from tep.planner.report.study import Study
from tep.planner.report.write_markdown import as_markdown, literal
from tep.studies.common import markup

# By heading, how to read a section.
_GUIDES = {
    "The problem": "Check that the input was read as you meant it.",
    "What fails if nothing is built": (
        "Every limit is kept and the least possible load is shed, so an overload or a low voltage shows as shed load."
    ),
    "Why each circuit is needed": (
        "One part of the plan is left out and the rest is kept. A row shows the worst state of one year."
    ),
    "Contingencies": (
        "Loadings and voltages are those just after the contingency, before any redispatch. Shed load is what remains "
        "even after free redispatch."
    ),
    "Loading and voltages": (
        "An optimal dispatch uses all the room that it has, so a circuit or a bus at its limit is no violation."
    ),
    "Years to overload": (
        "A DC power flow in which load and generation grow together. Nothing is redispatched, and reactive power and "
        "voltages are ignored, so the planning criteria may fail sooner or later than this."
    ),
}
_SHEETS = {
    "remaining_violations": "Still failing",
    "violations_before": "If nothing is built",
    "needs": "Why each is needed",
}


def page(study: Study) -> str:
    return write_html.page(_title(study), study.result.feasible, answer.summary(study), _sections(study))


def workbook(study: Study) -> bytes:
    return write_workbook.workbook(_sheets(study))


def readme(study: Study, *after_files: Part) -> str:
    files = {
        "report.html": "the whole report, in one file",
        "projects.xlsx": "the projects, and every table of the report in full",
        "own_network.ipynb": "the notebook that made them",
    }
    if study.result.feasible:
        condition = study.one_state(-1)[1]
        files["expanded.json"] = literal(f"the network of the last year{condition} with the plan built, for pandapower")
        files["expanded.m"] = "the same for MATPOWER"
    blocks = [f"# {literal(_title(study))}", *map(as_markdown, answer.summary(study))]
    blocks.append("\n".join(f"- [{name}]({name}): {what}" for name, what in files.items()))
    blocks += map(as_markdown, after_files)
    shows_worth = study.planning.conditions.given and study.result.feasible
    contents = {
        "The plan": [*failures.remaining(study), *project_list.plan(study)],
        "The year": weather.conditions(study),
        "What each project is worth": reasons.needs(study) if shows_worth else [],
        "The problem": statement.problem(study),
    }
    for heading, parts in contents.items():
        if parts:
            blocks += [f"## {heading}", *map(as_markdown, parts)]
    return markup.without_formulas("\n\n".join(filter(None, blocks))) + "\n"


@lru_cache(1)
def _sections(study: Study) -> list[Section]:
    contents = {
        "The plan": [*failures.remaining(study), *project_list.plan(study)],
        "The year": weather.conditions(study),
        "The problem": statement.problem(study),
        "What fails if nothing is built": failures.before(study),
        "Why each circuit is needed": reasons.needs(study) if study.result.feasible and study.new.any() else [],
        "The dispatch": security.dispatch(study),
        "Contingencies": evidence.contingencies(study),
        "Loading and voltages": evidence.operation(study),
        "Years to overload": evidence.adequacy(study),
    }
    sections = []
    for heading, parts in contents.items():
        needs_guide = not all(isinstance(part, Text) for part in parts)
        if parts:
            sections.append(Section(heading, _GUIDES.get(heading, "") if needs_guide else "", parts))
    return sections


def _sheets(study: Study) -> Iterator[tuple[str, Table]]:
    yield "Projects" if study.result.feasible else "Closest plan, not feasible", project_list.projects(study)
    sections = _sections(study)
    tables = {part.name: part for section in sections for part in section.parts if isinstance(part, Table)}
    rows = [("result", part.text) for part in answer.summary(study) if isinstance(part, Text | Command)]
    rows += tables.pop("problem").frame.itertuples(index=False)
    rows += [("note", note) for note in study.notes]
    rows += [(section.heading.lower(), section.guide) for section in sections if section.guide]
    yield "Summary", Table("summary", pd.DataFrame(rows, columns=["item", "this run"]))
    for name, table in tables.items():
        if name != "plan":
            yield _SHEETS.get(name, name.replace("_", " ").capitalize()), table


def _title(study: Study) -> str:
    return f"Expansion plan for {study.planning.case.name}"
