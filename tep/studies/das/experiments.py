"""The paper's experiments and ours. `run` does them all; the other modules only read its record."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from tep.problems.planning import Planning
from tep.problems.reactive import held
from tep.problems.screened import OutageModel, Part
from tep.running.parallel import run_tasks
from tep.search import recommended
from tep.search.four_stage import STRATEGIES, Guide, Job, Method, Result, Step, Trial, trials
from tep.studies.common import paper_table
from tep.studies.das.plans import Checked, check, disagreement
from tep.studies.das.problems import printed_plans
from tep.studies.das.settings import Settings

NO_GUIDE = Guide([], (), None, (), (), 0)
WORKED = ("DC, intact", "intact", "DC", "AC")  # the four stages of section VI.C, as changes to the problem
_SEEDS_PER_TASK = 5


class Sensitivity(NamedTuple):
    name: str
    variant: str
    sequential: Checked | None
    dynamic: Checked | None
    saving: float  # in OPFs of the last stage against the rigorous method (%); Garver only


@dataclass(frozen=True)
class Runs:
    settings: Settings
    results: dict[str, Result]  # by problem
    rigorous: dict[str, Step]
    longer: Step  # the rigorous method on Garver N-1 with twice the iterations
    printed: dict[str, Checked]  # by the id of the printed plan, or of a worked stage
    ours: dict[str, Checked]  # by the same ids; absent where no plan was found
    ablation: dict[str, dict[str, Step]]  # by problem and set of strategies
    tuning: dict[tuple[str, str], Step]  # by table and value
    disagreement: list[dict[str, Any]]
    distance: dict[tuple[str, bool, str], Checked | None]  # by problem, L-index limit and outage model
    sensitivity: list[Sensitivity]


def run(settings: Settings) -> Runs:
    method = replace(settings.method(settings.trials), run=_shared)
    problems = {name: settings.problem(name) for name in settings.names}
    results = {name: method.plan(problem) for name, problem in problems.items()}
    rigorous = {name: _rigorous(method, problems[name]) for name in ("garver", "garver-n1")}
    patient = replace(method.colony, iterations=2 * settings.iterations)
    longer = _rigorous(replace(method, colony=patient, seeds=_few(settings, method)), problems["garver-n1"])
    unaided = method.guide(problems["garver-n1"])  # without the sequential plan
    ablation = {
        "garver-n1": _garver_ablation(settings, method, results["garver-n1"], unaided),
        "ieee24-n1, year 1": _ieee24_ablation(settings, method, results["ieee24-n1"]),
    }
    tunings = list(paper_table("das", "tuning", dtype=str)[["table", "value"]].itertuples(False, None))
    tuned = run_tasks(partial(_tune, settings, unaided), tunings, label="tuning")
    models = [(name, on, model) for name in settings.names[1:3] for on in (False, True) for model in _MODELS]
    cheapest = run_tasks(partial(_cheapest, settings), models, label="first year")
    variants = [(name, variant) for name in settings.varied for variant in settings.variants]
    return Runs(
        settings=settings,
        results=results,
        rigorous=rigorous,
        longer=longer,
        printed=_checked(settings, _printed(settings)),
        ours=_checked(settings, _ours(settings, results, rigorous)),
        ablation=ablation,
        tuning=dict(zip(tunings, tuned, strict=True)),
        disagreement=run_tasks(partial(disagreement, settings), settings.names[1:], label="outage models"),
        distance=dict(zip(models, cheapest, strict=True)),
        sensitivity=run_tasks(partial(_vary, settings), variants, label="other assumptions"),
    )


def mean_opfs(step: Step, count: str = "opfs") -> float:
    return float(np.mean([getattr(trial, count) for trial in step.trials]))


def saving(proposed: float, rigorous: float) -> float:
    return 100 * (1 - proposed / rigorous)


_MODELS: tuple[OutageModel, ...] = ("ac", "linear")
_Plans = dict[str, tuple[Any, ...]]  # by id, the arguments of `check`


def _shared(job: Job, seeds: Sequence[int]) -> list[Trial]:
    parts = [seeds[first : first + _SEEDS_PER_TASK] for first in range(0, len(seeds), _SEEDS_PER_TASK)]
    label = f"{job.planning.case.name} {job.planning.model.upper()}"
    return [trial for part in run_tasks(partial(trials, job), parts, label=label) for trial in part]


def _few(settings: Settings, method: Method) -> tuple[int, ...]:
    return method.seeds[: 2 * settings.side_trials]


def _rigorous(method: Method, problem: Planning) -> Step:
    return replace(method, strategies=()).last_step(problem, NO_GUIDE)


def _garver_ablation(settings: Settings, method: Method, result: Result, unaided: Guide) -> dict[str, Step]:
    """Stage 4 of dynamic planning with each strategy alone, with all, and with all but one."""
    problem, method = settings.problem("garver-n1"), replace(method, seeds=_few(settings, method))
    sets: dict[str, tuple[str, ...]] = {"none": ()} | {f"only {name}": (name,) for name in STRATEGIES}
    sets |= {"all": STRATEGIES} | {f"all but {name}": _but(name) for name in STRATEGIES}
    fixed = problem if result.source_mvar is None else held(problem, result.source_mvar)
    return {
        label: replace(method, strategies=on).last_step(
            *((fixed, result.dynamic.guide, result.sequential) if "D" in on else (problem, unaided, None))
        )
        for label, on in sets.items()
    }


def _ieee24_ablation(settings: Settings, method: Method, result: Result) -> dict[str, Step]:
    """The same for one year, where V.C.4 and V.D have nothing to do."""
    problem, method = settings.problem("ieee24-n1, year 1"), replace(method, seeds=_few(settings, method))
    guide = result.years[0].guide if result.years else method.guide(problem)
    sets = {"none": (), "all": STRATEGIES} | {f"all but {name}": _but(name) for name in STRATEGIES[:6]}
    return {label: replace(method, strategies=on).last_step(problem, guide) for label, on in sets.items()}


def _but(name: str) -> tuple[str, ...]:
    return tuple(other for other in STRATEGIES if other != name)


def _tune(settings: Settings, guide: Guide, item: tuple[str, str]) -> Step:
    """Tables IV and V use the rigorous method. Table VI uses the strategies, without a sequential plan."""
    (table, value), problem = item, settings.problem("garver-n1")
    method = settings.method(settings.side_trials)
    colony = replace(method.colony, iterations=max(settings.iterations // 3, 1))
    if table == "VI":
        low, high = (int(percent) / 100 for percent in value.split("-"))
        return replace(method, colony=colony, band=(low, high)).last_step(problem, guide)
    colony = replace(colony, neighbours=int(value)) if table == "IV" else replace(colony, limit=int(value))
    return _rigorous(replace(method, colony=colony), problem)


def _cheapest(settings: Settings, item: tuple[str, bool, OutageModel]) -> Checked | None:
    """The recommended search on year 1, with or without the L-index limit, under either outage model."""
    name, limited, model = item
    key = f"{name}, year 1" + ("" if limited else ", no L-index limit")
    problem = Part(settings.problem(key), model)
    for seed in settings.method(settings.side_trials).seeds:
        recommended.search(problem, seed, patience=settings.patience)
    return None if problem.best is None else check(settings, key, problem.new_circuits(problem.best))


def _vary(settings: Settings, item: tuple[str, str]) -> Sensitivity:
    name, variant = item
    key = f"{name}, {variant}"
    problem, method = settings.problem(key), settings.method(settings.side_trials)
    result, spared = method.plan(problem), np.nan
    if name.startswith("garver"):
        rigorous = _rigorous(replace(method, seeds=method.seeds[:1]), problem)
        spared = saving(mean_opfs(result.dynamic.last), mean_opfs(rigorous))
    first, best = result.sequential, result.dynamic.last.best.plan
    sequential = None if first is None else check(settings, key, first)
    if best is None or (first is not None and (best == first).all()):
        return Sensitivity(name, variant, sequential, None if best is None else sequential, spared)
    return Sensitivity(name, variant, sequential, check(settings, key, best, result.source_mvar), spared)


def _printed(settings: Settings) -> _Plans:
    """A problem that the run leaves out is still evaluated, but not sent to pandapower."""
    plans: _Plans = {row.id: (row.problem, row.plan, None, row.problem in settings.names) for row in printed_plans()}
    worked = paper_table("das", "worked", index_col="item")["printed"]
    for stage in (1, 2):
        plans[f"stage {stage}"] = (f"ieee24-n1, year 1, {WORKED[stage - 1]}", worked[f"stage {stage}"])
    plans["stage 4"] = ("ieee24-n1, year 1", plans["t7s"][1].split(";")[0])
    plans["t8d, every outage"] = ("ieee118-n1, every outage", plans["t8d"][1], None, False)
    for row in printed_plans():
        for variant in settings.variants if row.problem in settings.names else ():
            plans[f"{row.id}, {variant}"] = (f"{row.problem}, {variant}", row.plan, None, False)
    return plans


def _ours(settings: Settings, results: dict[str, Result], rigorous: dict[str, Step]) -> _Plans:
    plans: _Plans = {}
    for row in printed_plans():
        if result := results.get(row.problem):
            dynamic = (result.dynamic.last.best.plan, result.source_mvar)
            plans[row.id] = (row.problem, *(dynamic if row.planning == "dynamic" else (result.sequential,)))
        if row.problem in rigorous:
            plans[f"{row.id}, sequential"] = (row.problem, results[row.problem].sequential)
            plans[f"{row.id}, rigorous"] = (row.problem, rigorous[row.problem].best.plan)
    for year in results["ieee24-n1"].years[:1]:
        for stage, step in enumerate((*year.guide.steps[:3], year.last)):
            plans[f"stage {stage + 1}"] = (f"ieee24-n1, year 1, {WORKED[stage]}", step.best.plan)
    return {label: entry for label, entry in plans.items() if entry[1] is not None}


def _checked(settings: Settings, plans: _Plans) -> dict[str, Checked]:
    return dict(zip(plans, run_tasks(partial(_check, settings), plans.values(), label="checks"), strict=True))


def _check(settings: Settings, arguments: tuple[Any, ...]) -> Checked:
    return check(settings, *arguments)
