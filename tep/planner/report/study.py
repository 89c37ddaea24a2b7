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
from tep.engine.evaluation.constraints import breaches
from tep.engine.evaluation.diagnosis import base_dispatch, running_point
from tep.engine.evaluation.year import leave_out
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
from tep.planner.report.inputs import FILES, Settings, locate


class Need(NamedTuple):
    """The plan with one circuit, or step of a bank, fewer among those that one stage adds to one corridor."""

    stage: int
    corridor: int
    result: CheckResult | None  # of its states, whatever rules it breaks; None if no solver converged on one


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
    def builds_banks(self) -> bool:
        return bool((self.new * self.planning.case.corridors.mvar).any())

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

    def broken_by_change(self, stage: int, corridor: int, circuits: int, to_stage: int | None = None) -> list[str]:
        """The rules that the plan would break if so many circuits were left out of a stage, or moved to another."""
        new = self.new.copy()
        new[stage, corridor] -= circuits
        if to_stage is not None:
            new[to_stage, corridor] += circuits
        (amounts,) = breaches(self.planning, new.cumsum(axis=0)[None], None)
        rules = self.planning.linear_rules.rules
        return list(dict.fromkeys(rule.text for rule, amount in zip(rules, amounts, strict=True) if amount))

    def one_state(self, stage: int) -> tuple[Case, str]:
        """The base case of a stage in the condition that matters most, and words that say which that is."""
        planning = self.planning
        stage %= planning.stages
        if not planning.conditions.given:
            return planning.case_in(stage, BASE_CASE, 0), ""
        row, why = self.result._main_condition(stage), "which has the highest net load"
        if self.result._deciding(stage):
            why = "which decides the plan" if self.result.feasible else "in which it fails worst"
        words = f' under the condition "{planning.conditions.names[row]}" ({why})'
        return planning.case_in(stage, BASE_CASE, row), words

    def priced(self, new: Ints, checked: CheckResult | None) -> Assessment | None:
        """The costs of a plan and its base cases. None if they fail, or if their dispatch must be secure and is not."""
        if self.planning.limits_redispatch:
            problem = Problem(self.planning)
            return problem.as_feasible(problem.genes(new)) if checked and checked.feasible else None
        problem = Problem(self.planning.without_contingencies())
        found = problem.assess([problem.genes(new)])
        return found if found.feasible[0] else None

    @cached_property
    def last_state(self) -> tuple[int, int]:
        """The stage and the condition that the charts and the exported network show."""
        stage = self.planning.stages - 1
        return stage, self.result._main_condition(stage)

    @cached_property
    def points(self) -> tuple[OperatingPoint, OperatingPoint]:
        """The base case of the last year, without the plan and with it, at the dispatch that `tep check` takes."""
        built = running_point(self.result._analysis, *self.last_state)
        if self.unbuilt is None:
            case = self.one_state(-1)[0]
            return base_dispatch(case, case.corridors.existing, self.planning.model), built
        return running_point(self.unbuilt._analysis, *self.last_state), built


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
