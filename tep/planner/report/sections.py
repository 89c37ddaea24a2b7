"""The report in the notebook, one function for each of its cells."""

import os
import sys
from collections.abc import Iterable
from itertools import count, groupby
from pathlib import Path

from tep.errors import InputError, collected_notes
from tep.network.case import Case
from tep.planner.commands.dispatching import save_result
from tep.planner.report import (
    answer,
    documents,
    evidence,
    failures,
    project_list,
    reasons,
    security,
    statement,
    weather,
)
from tep.planner.report.parts import Command, Notes, Part, Picture, Table, Text
from tep.planner.report.study import Study
from tep.planner.report.write_markdown import as_markdown
from tep.studies.common import Report


def summary(study: Study, report: Report) -> None:
    result = study.result
    _show(answer.summary(study), report)
    report.plan("plan", "own network", result.plan, investment=result.investment, feasible=result.feasible)
    if os.environ.get("TEP_REPORT"):  # whoever runs the command has not opened the notebook yet
        print(f"own_network: {answer.headline(study)}", file=sys.stderr)


def problem(study: Study, report: Report) -> None:
    _show(statement.problem(study), report)


def notes(case: Case, report: Report) -> None:
    _show([Notes("Notes made while reading:", case.notes)], report)


def plan(study: Study, report: Report) -> None:
    _show([*failures.remaining(study), *project_list.plan(study), *weather.conditions(study)], report)


def before(study: Study, report: Report) -> None:
    _show(failures.before(study), report)


def needs(study: Study, report: Report) -> None:
    _show(reasons.needs(study), report)


def outages(study: Study, report: Report) -> None:
    _show([*security.dispatch(study), *evidence.contingencies(study)], report)


def operation(study: Study, report: Report) -> None:
    _show(evidence.operation(study), report)


def adequacy(study: Study, report: Report) -> None:
    _show(evidence.adequacy(study), report)


def export(study: Study, report: Report) -> None:
    names = ["report.html", "projects.xlsx", *["expanded.json", "expanded.m"] * study.result.feasible]
    text = "To get the files from JupyterLab or papermill, set save_to to a folder."
    caveats = _caveats([])
    if readme := report.file("README.md"):
        caveats = _caveats(_write(study, [readme.with_name(name) for name in names]))
        readme.write_text(documents.readme(study, caveats), encoding="utf-8", newline="\n")
        text = f"Beside this notebook are {', '.join(names)}."
    if study.settings.save_to is not None:
        paths = _unused(Path(os.path.expanduser(study.settings.save_to)).absolute(), names)
        caveats = _caveats(_write(study, paths))
        text = f"Wrote {', '.join(path.name for path in paths)} in {paths[0].parent}."
    if not study.result.feasible:
        text += " There is no feasible plan, so no network is written."
    elif condition := study.one_state(-1)[1]:
        text += f" The network is written{condition}."
    _show([Text(text), caveats], report)


def _caveats(items: list[str]) -> Notes:
    return Notes("Notes on the expanded network:", items)


def _unused(folder: Path, names: list[str]) -> list[Path]:
    """The names, with one number added to all of them if that is needed to overwrite nothing."""
    endings = ("." if number == 1 else f"_{number}." for number in count(1))
    choices = ([folder / name.replace(".", ending) for name in names] for ending in endings)
    return next(paths for paths in choices if not any(map(os.path.lexists, paths)))


def _write(study: Study, paths: list[Path]) -> list[str]:
    page, workbook, *networks = paths
    try:
        page.parent.mkdir(parents=True, exist_ok=True)
        page.write_text(documents.page(study), encoding="utf-8", newline="\n")
        workbook.write_bytes(documents.workbook(study))
    except OSError as error:
        raise InputError(f"{page.parent}: cannot write the report: {error.strerror}.") from None
    caveats = []
    for path in networks:
        with collected_notes() as found:
            save_result(study.result, path)
        caveats += [note.replace(str(path), path.name) for note in found]
    return caveats


def _show(parts: Iterable[Part], report: Report) -> None:
    for prose, group in groupby(parts, key=lambda part: isinstance(part, Text | Command | Notes)):
        some = list(group)
        if prose and (text := "\n\n".join(map(as_markdown, some)).strip()):
            report.text(text)
        for part in some:
            if isinstance(part, Table):
                report.table(part.name, part.frame, part.caption, digits=part.digits, rows=part.rows)
            elif isinstance(part, Picture):
                report.figure(part.name, part.figure, part.caption)
