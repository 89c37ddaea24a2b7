"""Find a plan, and check it, the existing network, and the plan without each of its circuits, as `tep check` does."""

import json
import os
from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from tep.arrays import Ints
from tep.engine.evaluation.analysis import ContingencyAnalysis, analyse
from tep.engine.evaluation.year import leave_out
from tep.engine.physics.dispatch import dispatch
from tep.engine.physics.point import OperatingPoint
from tep.engine.tasks.checkpoints import resumably
from tep.errors import InputError, SolverError, collected_notes
from tep.models.contingencies import BASE_CASE
from tep.models.planning import Planning
from tep.models.problem import Assessment, Problem
from tep.network.case import Case
from tep.planner.commands.checking import result_of
from tep.planner.commands.flags import check_command
from tep.planner.commands.results import CheckResult, SolveResult
from tep.planner.commands.solving import solve
from tep.planner.formats.save import save_case
from tep.planner.report.inputs import FILES, Settings, locate


class Need(NamedTuple):
    """The plan with one circuit fewer among those that one stage adds to one corridor."""

    stage: int
    corridor: int
    result: CheckResult | None  # None if no solver converged on one of its states


@dataclass(frozen=True, eq=False)
class Study:
    settings: Settings
    planning: Planning
    result: SolveResult

    @cached_property
    def new(self) -> Ints:
        """New circuits by stage and corridor."""
        return self.planning.parse(self.result.plan)

    @cached_property
    def command(self) -> str:
        return check_command(locate(self.settings.case), self.result.plan, self.settings.rules())

    @cached_property
    def unbuilt(self) -> CheckResult | None:
        """The check of the existing network, or None if no solver converged on one of its states."""
        if not self.new.any():
            return self.result
        return _checked(partial(analyse, self.planning, 0 * self.new, verify=False, run=resumably))

    @cached_property
    def needs(self) -> list[Need]:
        return [
            Need(stage, corridor, _checked(partial(leave_out, self.result._analysis, stage, corridor, 1)))
            for stage, corridor in np.argwhere(self.new).tolist()
        ]

    @property
    def has_contingencies(self) -> bool:
        return bool(len(self.planning.contingency_table.possible))

    @property
    def notes(self) -> list[str]:
        return list(dict.fromkeys([*self.planning.case.notes, *self.result.notes]))

    def year(self, stage: int) -> int:
        return self.settings.stage_years[stage]

    def project_name(self, corridor: int) -> str:
        """A candidate that equals an existing circuit shares its corridor, which then has the names of both."""
        case = self.planning.case
        name = case.corridors.name[corridor]
        return "; ".join(part for part in name.split("; ") if part in case.candidate_names) or name

    def deciding(self, stage: int) -> list[int]:
        return self.result._deciding(stage)

    def one_state(self, stage: int) -> tuple[Case, str]:
        """The base case of a stage in the condition that matters most, and words that say which that is."""
        planning = self.planning
        stage %= planning.stages
        if not planning.conditions.given:
            return planning.case_in(stage, BASE_CASE, 0), ""
        if deciding := self.deciding(stage):
            row, why = deciding[0], "which decides the plan" if self.result.feasible else "in which it fails worst"
        else:
            row, why = self.result._analysis.binding[stage][0], "which has the highest net load"
        return planning.case_in(
            stage, BASE_CASE, row
        ), f' under the condition "{planning.conditions.names[row]}" ({why})'

    def priced(self, plans: Ints) -> Assessment:
        """The costs of operating the base case under plans, each by stage and corridor."""
        problem = Problem(self.planning.without_contingencies())
        return problem.assess([problem.genes(new) for new in plans])

    @cached_property
    def points(self) -> tuple[OperatingPoint, OperatingPoint]:
        """The base case of the last year, without the plan and with it."""
        case = self.one_state(-1)[0]
        objective: Any = "cost" if self.planning.has_costs or self.planning.model == "dc" else "losses"
        without, built = (
            dispatch(case, case.corridors.existing + new, self.planning.model, objective)
            for new in (0, self.new.sum(axis=0))
        )
        return without, built

    def write(self, path: Path) -> list[str]:
        """The network of the last year, with the whole plan built and our dispatch. Returns what the file lacks."""
        case, point = self.one_state(-1)[0], self.points[1]
        ac = point.feasible and self.planning.model == "ac"
        if point.feasible and not ac:
            case = case.with_generators(p_mw=point.p_mw)
        with collected_notes() as notes:
            save_case(case, path, case.corridors.existing + self.new.sum(axis=0), point if ac else None)
        return notes


def run(settings: Settings) -> Study:
    _protect_inputs(settings)
    planning = settings.planning()
    if settings.save_to is not None:  # now, rather than after a long search
        folder = Path(os.path.expanduser(settings.save_to)).absolute()
        nearest = next(filter(os.path.lexists, (folder, *folder.parents)))
        if not (nearest.is_dir() and os.access(nearest, os.W_OK)):
            raise InputError(f"save_to: {nearest} is not a folder that can be written in.")
    with collected_notes():  # the report lists the notes
        result = solve(
            planning,
            method=settings.method,
            seed=settings.seed,
            budget=settings.budget,
            time_limit=settings.time_limit or "auto",
        )
        # Load that has no route or no generation is a fault of the input, and a report could add nothing.
        if result._obstacle and result._obstacle.is_input_fault:
            raise InputError(result.statement)
        return Study(settings, planning, _as_tep_check_has_it(result))


def reevaluate(settings: Settings, problem: str, plan: str) -> dict[str, Any]:
    planning = settings.planning()
    found = analyse(planning, planning.parse(plan), verify=False)
    return {"investment": found.investment, "feasible": found.feasible}


def has_feasible_plan(folder: Path) -> bool:
    """Of a report that `tep reproduce` has written."""
    plans = json.loads((folder / "plans.json").read_text(encoding="utf-8"))["plans"]
    return all(plan["numbers"]["feasible"] for plan in plans)


def _as_tep_check_has_it(solved: SolveResult) -> SolveResult:
    """Of very many states a sample is examined, and a search draws it from other conditions than `tep check` does."""
    found = solved._analysis
    if not found.sampled:
        return solved
    checked = result_of(analyse(found.planning, found.new, surveys=[one.copy() for one in found.surveys]))
    return replace(solved, **{item.name: getattr(checked, item.name) for item in fields(checked) if item.init})


def _checked(analysis: Callable[[], ContingencyAnalysis]) -> CheckResult | None:
    try:
        with collected_notes():
            result = result_of(analysis())
        result._explained.causes  # noqa: B018  # tracing them solves again, and may fail too
    except SolverError:
        return None
    return result


def _protect_inputs(settings: Settings) -> None:
    """`tep reproduce` drafts the report in OUT/.unfinished/own_network/new, then replaces OUT/own_network."""
    if not (draft := os.environ.get("TEP_REPORT")):
        return
    replaced = (Path(draft) / "../../../own_network").resolve()
    for name in ("case", *FILES, "save_to"):
        path = getattr(settings, name)
        if path and Path(os.path.realpath(os.path.expanduser(path))).is_relative_to(replaced):
            raise InputError(f"{name}: {path} is in the folder that this run replaces; choose another --out.")
