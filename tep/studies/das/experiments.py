"""The paper's experiments, on the reader's model and by the reader's recipe. Each runs when it is first asked for.

A task is given only what it depends on, so only that decides its checkpoint.
"""

import inspect
from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import partial, wraps
from itertools import combinations_with_replacement
from typing import Any, Concatenate, ParamSpec, TypeVar

import numpy as np

from tep.arrays import Ints
from tep.engine.evaluation.shared_cache import pooled
from tep.engine.tasks.parallel import run_tasks
from tep.errors import InputError
from tep.models.planning import Planning
from tep.models.problem import Problem, planning_of
from tep.operators.das.colony import mabc
from tep.operators.das.stages import STRATEGIES, Guide, Planner, Sequential, Step, Trial, best, four_stage, sequential
from tep.studies.common import Claims, paper_table, same
from tep.studies.das import problems
from tep.studies.das.banks import without_new_banks
from tep.studies.das.plans import Checked, check
from tep.studies.das.problems import GARVER, NAMES, YEARS
from tep.studies.das.settings import Settings
from tep.studies.das.variants import WORKED_STAGES, WORKED_YEAR, Variant

Key = TypeVar("Key")
Result = TypeVar("Result")
Arguments = ParamSpec("Arguments")
Recipe = Callable[..., Trial]

_SEEDS_PER_TASK = 25  # the trials of one task share a cache
_TUNING_SHARE = 3  # the paper tunes after "a few iterations"; we take a third of them
_MOST_SECOND_CIRCUITS = 2  # in a plan that costs what is published for stage 3


def once(
    experiment: Callable[Concatenate["Runs", Arguments], Result],
) -> Callable[Concatenate["Runs", Arguments], Result]:
    """The runs keep the result of an experiment, by its arguments."""

    @wraps(experiment)
    def kept(runs: "Runs", /, *arguments: Arguments.args, **keywords: Arguments.kwargs) -> Result:
        key = experiment, arguments, tuple(keywords.items())
        if key not in runs.results:
            runs.results[key] = experiment(runs, *arguments, **keywords)
        result: Result = runs.results[key]
        return result

    return kept


class Runs:
    """`models` has a problem for each of `NAMES`. Published plans go by their ids, such as `t7d`."""

    def __init__(self, settings: Settings, models: Mapping[str, Planning], recipe: Recipe) -> None:
        self.settings = settings
        self.models = models
        self.recipe = recipe
        self.results: dict[Hashable, Any] = {}
        self.edited = []  # the parts that the reader changed in their cells
        if not all(same(models[name], settings.model(name)) for name in NAMES):
            self.edited.append("the model")
        if not same(recipe, settings.recipe()):
            self.edited.append("the algorithm")

    @property
    def what_if(self) -> bool:
        return self.settings.what_if or bool(self.edited)

    def setting(self, name: str) -> Any:
        """A keyword of the recipe."""
        known = inspect.signature(mabc).parameters | inspect.signature(four_stage).parameters
        return getattr(self.recipe, "keywords", {}).get(name, known[name].default)

    def unit(self, name: str) -> str:
        return self.models[name].case.cost_unit

    @once
    def problem(self, variant: Variant) -> Planning:
        return variant.of(self.models[variant.name])

    @once
    def sequential(self, name: str) -> Sequential:
        return sequential(self.models[name], partial(self.trials, count=self.settings.trials))

    @once
    def with_sources_held(self, name: str) -> Planning:
        return self.sequential(name).with_sources_held(self.models[name])

    def dynamic_problem(self, name: str) -> Planning:
        return self.with_sources_held(name) if "D" in self.setting("strategies") else self.models[name]

    @once
    def dynamic(self, name: str) -> list[Trial]:
        """No trial is given the sequential plan, which only sizes the reactive sources."""
        return self.trials(self.dynamic_problem(name), self.settings.trials)

    @once
    def rigorous(self, name: str) -> list[Trial]:
        """The paper runs its rigorous method on Garver alone."""
        return self.trials(self.models[name], self.settings.trials, strategies=()) if name in GARVER else []

    @once
    def longer(self) -> list[Trial]:
        """The rigorous method on Garver N-1 with twice the iterations."""
        count = 2 * self.settings.side_trials
        return self.trials(self.models["garver-n1"], count, strategies=(), iterations=2 * self.setting("iterations"))

    @once
    def tuning(self) -> dict[tuple[str, str], list[Trial]]:
        """By table and value. Tables IV and V use the rigorous method, and Table VI the proposed one."""
        short = partial(self.side_job, iterations=max(self.setting("iterations") // _TUNING_SHARE, 1))
        jobs = {}
        for table, value in paper_table("das", "tuning", dtype=str)[["table", "value"]].itertuples(False, None):
            if table == "IV":
                jobs[table, value] = short(self.models["garver-n1"], strategies=(), neighbours=int(value))
            elif table == "V":
                jobs[table, value] = short(self.models["garver-n1"], strategies=(), limit=int(value))
            else:
                band = tuple(int(percent) / 100 for percent in value.split("-"))
                guides = guides_of(self.dynamic("garver-n1"))
                jobs[table, value] = short(self.dynamic_problem("garver-n1"), guides, band=band)
        return run_jobs(jobs, "tuning")

    def worked_year(self) -> list[Trial]:
        """Our trials on the year that section VI.C works through."""
        return self.sequential(WORKED_YEAR.name).years[0]

    @once
    def stage_3(self) -> list[Ints]:
        """The plans in the published corridors of DC_cont that, at the paper's prices, cost what its stage 3 does."""
        dc_cont = worked_set("DC_cont")
        prices = problems.case(WORKED_YEAR.name).corridors.cost
        cost = Claims("das").printed("worked-search3")
        plans = []
        for count in range(_MOST_SECOND_CIRCUITS + 1):
            for extra in combinations_with_replacement(dc_cont, count):
                if prices[[*dc_cont, *extra]].sum() == cost:
                    plans.append(np.bincount([*dc_cont, *extra], minlength=len(prices))[None])
        return plans

    @once
    def from_published_sets(self) -> list[Trial]:
        return self.last_stage_from_published_sets(self.problem(WORKED_YEAR), self.worked_year()[0].guide.order)

    def last_stage_from_published_sets(self, problem: Planning, order: tuple[int, ...]) -> list[Trial]:
        """Stage 4 of the worked year, given the published sets in place of our stages 1 to 3."""
        room = problem.case.corridors.max_new
        starts = tuple(np.minimum(without_new_banks(problem, plan), room) for plan in self.stage_3())
        guide = Guide((), starts, starts[0], worked_set("PC_viol"), order)
        job = self.side_job(problem, [guide] * self.settings.side_trials, strategies=STRATEGIES)
        return run_jobs({"": job}, "published sets")[""]

    def published(self, plan_id: str) -> Checked:
        return self._published(problems.published(plan_id).problem)[plan_id]

    @once
    def _published(self, name: str) -> dict[str, Checked]:
        """The plans of a problem that the run does not search are still evaluated, but not sent to pandapower."""
        plans = {row.id: (Variant(name), row.plan) for row in problems.printed_plans() if row.problem == name}
        return self.checked(plans, verify=name in self.settings.names)

    @once
    def published_stages(self) -> dict[int, Checked]:
        """The plans of section VI.C. It gives none for stage 3."""
        plans = {stage: (WORKED_STAGES[stage], _worked(f"stage {stage}")) for stage in (1, 2)}
        plans[4] = WORKED_YEAR, problems.published("t7s").plan.split(";")[0]
        return self.checked(plans)

    @once
    def ours(self, name: str) -> dict[str, Checked]:
        """The best plan of each search of a problem: dynamic, sequential and rigorous. Absent if none was found."""
        if name not in self.settings.names:
            return {}
        plans = {"dynamic": best(self.dynamic(name)).last.plan, "sequential": self.sequential(name).plan}
        if name in GARVER:
            plans["rigorous"] = best(self.rigorous(name)).last.plan
        return self.checked({search: (Variant(name), plan) for search, plan in plans.items()})

    @once
    def our_stages(self) -> dict[int | str, Checked]:
        """Our best plan of each stage of the worked year, and that from the published `sets`."""
        plans: dict[int | str, tuple[Variant, Ints | None]] = {
            4: (WORKED_STAGES[4], best(self.worked_year()).last.plan)
        }
        for stage in (3, 2, 1):
            if steps := self.worked_steps(stage):
                plans[stage] = WORKED_STAGES[stage], min(steps, key=lambda step: step.cost).plan
        plans["sets"] = WORKED_YEAR, best(self.from_published_sets()).last.plan
        return self.checked(plans)

    def worked_steps(self, stage: int) -> list[Step]:
        """One stage of every trial on the worked year. A recipe without strategies has only the last."""
        if stage == len(WORKED_STAGES):
            return [trial.last for trial in self.worked_year()]
        return [trial.guide.steps[stage - 1] for trial in self.worked_year() if len(trial.guide.steps) >= stage]

    def checked(self, plans: Mapping[Key, tuple[Variant, Any]], verify: bool = True) -> dict[Key, Checked]:
        jobs = {
            key: partial(check, self.problem(variant), str(variant), plan, verify)
            for key, (variant, plan) in plans.items()
            if plan is not None
        }
        return run_jobs(jobs, "checks")

    def trials(self, problem: Planning, count: int, incumbent: Ints | None = None, **changes: Any) -> list[Trial]:
        """The recipe from so many seeds, with `changes` to its keywords."""
        seeds = self.settings.seeds(count)
        parts = [seeds[first : first + _SEEDS_PER_TASK] for first in range(0, count, _SEEDS_PER_TASK)]
        task = partial(_trials, partial(self.recipe, **changes), problem, incumbent, {})
        return [trial for part in run_tasks(task, parts, label=problem.case.name) for trial in part]

    def side_job(
        self, problem: Planning, guides: Sequence[Guide] = (), incumbent: Ints | None = None, **changes: Any
    ) -> Callable[[], list[Trial]]:
        """The trials of a side study as one job. `guides` are the earlier stages of its first seeds."""
        seeds = self.settings.seeds(self.settings.side_trials)
        by_seed = dict(zip(seeds, guides, strict=False))
        return partial(_trials, partial(self.recipe, **changes), problem, incumbent, by_seed, seeds)


def run(settings: Settings, models: Mapping[str, Problem] | None = None, recipe: Recipe | None = None) -> Runs:
    """The study of a `tep.Problem` for each of `NAMES`, by a `functools.partial` of `four_stage`.

    What is not given follows from the settings. Nothing is computed until a table or a figure needs it.
    """
    plannings = {name: settings.model(name) for name in NAMES}
    for name, model in (models or {}).items():
        if name not in NAMES or not isinstance(model, Problem):
            raise InputError(f"models: expected a tep.Problem for any of {', '.join(NAMES)}, not {name!r}: {model!r}.")
        plannings[name] = planning_of(model)
        _require_comparable(name, plannings[name])
    recipe = recipe or settings.recipe()
    if getattr(recipe, "func", recipe) is not four_stage:
        raise InputError(f"recipe: expected partial(operators.four_stage, ...), with any keywords, not {recipe!r}.")
    return Runs(settings, plannings, recipe)


def run_jobs(jobs: Mapping[Key, Callable[[], Result]], label: str) -> dict[Key, Result]:
    return dict(zip(jobs, run_tasks(_call, jobs.values(), label=label), strict=True))


def guides_of(trials: Sequence[Trial]) -> list[Guide]:
    """The earlier stages of these trials, if they ran any."""
    return [trial.guide for trial in trials if trial.guide.steps]


def worked_set(name: str) -> tuple[int, ...]:
    """A published set of section VI.C, as rows of the case's corridors."""
    return tuple(int(number) - 1 for number in _worked(name).split())


def _worked(item: str) -> str:
    return str(paper_table("das", "worked", index_col="item")["printed"][item])


def _require_comparable(name: str, problem: Planning) -> None:
    """The tables put the published plans beside ours, year by year and with their L-indices."""
    has_corridors = list(problem.case.corridors.labels) == list(problems.case(name).corridors.labels)
    needs = {
        f"{YEARS} years": problem.stages == YEARS,
        "the AC model": problem.model == "ac",
        "the objective investment": problem.objective == "investment",
        "the paper's corridors (max_new=0 closes one)": has_corridors,
    }
    for need, is_met in needs.items():
        if not is_met:
            raise InputError(f"models: the paper's tables need {need} in {name}. `tep.solve` plans any other problem.")


def _trials(
    recipe: Recipe, problem: Planning, incumbent: Ints | None, guides: Mapping[int, Guide], seeds: range
) -> list[Trial]:
    with pooled():
        planner = Planner(problem, incumbent=incumbent, guides=guides)
        return [recipe(planner, seed) for seed in seeds]


def _call(job: Callable[[], Result]) -> Result:
    return job()
