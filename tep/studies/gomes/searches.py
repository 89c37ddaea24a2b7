"""The study's searches as tasks: NDCCGA with and without its blocks, the local search and enumeration."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from tep.arrays import Ints
from tep.problems.emissions import Emissions
from tep.running.checkpoints import Checkpoint
from tep.search import ndccga
from tep.search.front import SHORTFALL, Front, hypervolume, local_search
from tep.studies.gomes.model import REFERENCE, Settings, network

# Generations between checkpoints. Each leg starts with an empty memory of plans, as a resumed run has to,
# so that the count of optimal power flows is the same whether or not a run was interrupted.
LEG = 25

VARIANTS: dict[str, dict[str, int]] = {
    "NDCCGA": {},
    "no tabu lists": {"tabu": False},
    "no constructive heuristic": {"constructive": False},
    "no hill climbing": {"max_tries": 0},
    "no improvement block": {"constructive": False, "max_tries": 0},
}


class Job(NamedTuple):
    options: ndccga.Options
    allowed: float
    seed: int
    budget: float = np.inf  # of assessments


class Generation(NamedTuple):
    """Where a run stands after a generation; the first population is generation 0."""

    assessments: int
    opfs: int
    hypervolume: float
    distinct: float  # the share of the population
    unacceptable: float
    quiet: int


@dataclass(frozen=True, eq=False)
class Run:
    state: ndccga.State
    history: list[Generation]


@dataclass(frozen=True, eq=False)
class Found:
    front: Front
    assessments: int
    opfs: int


def evolve(job: Job) -> Run:
    """One run of NDCCGA, up to its last generation within the budget. It resumes from its checkpoint."""
    checkpoint = Checkpoint("gomes ndccga", job)
    run: Run | None = checkpoint.load()
    while run is None or not run.state.finished(job.options):
        problem = Emissions(network(), job.allowed)
        before = run.history[-1][:2] if run else (0, 0)
        if run is None:
            state = ndccga.start(problem, job.options, job.seed)
            run = Run(state, [_summary(problem, state, *before)])
        for _ in range(LEG):
            state = ndccga.step(problem, job.options, run.state)
            if before[0] + problem.asked > job.budget:
                return run
            run = Run(state, [*run.history, _summary(problem, state, *before)])
            if state.finished(job.options):
                break
        checkpoint.save(run)
    return run


def _summary(problem: Emissions, state: ndccga.State, assessments: int, opfs: int) -> Generation:
    return Generation(
        assessments + problem.asked,
        opfs + problem.opfs,
        round(hypervolume(state.front.points, REFERENCE), 2),
        len({plan.tobytes() for plan in state.plans}) / len(state.plans),
        float((state.scores[:, SHORTFALL] > problem.allowed).mean()),
        state.quiet,
    )


def full_jobs(settings: Settings) -> list[Job]:
    return [Job(settings.options, settings.allowed_pns_mw, settings.seed + k) for k in range(settings.runs)]


def ablation_jobs(settings: Settings) -> list[Job]:
    """By variant, then seed. MaxTries shrinks with the population, and only the budget ends a run."""
    population, budget = settings.ablation_population, settings.ablation_budget
    tries = -(-settings.max_tries * population // settings.population)
    small = replace(settings.options, population=population, max_tries=tries, generations=budget, patience=budget)
    return [
        Job(replace(small, **changes), settings.allowed_pns_mw, settings.seed + k, budget)  # type: ignore[arg-type]
        for changes in VARIANTS.values()
        for k in range(settings.ablation_seeds)
    ]


def explore(pairs: int) -> Found:
    """The Pareto local search, which makes no use of the allowance for unserved load."""
    problem = Emissions(network())
    return Found(local_search(problem, REFERENCE[0], pairs), problem.asked, problem.opfs)


def enumerate_front(ceiling: float) -> Found:
    """The front of all plans that cost at most this much and serve all load."""
    problem = Emissions(network())
    plans: Ints = np.zeros((1, len(problem.upper)), dtype=np.int64)
    for gene, unit in enumerate(np.eye(len(problem.upper), dtype=np.int64)):
        plans = np.concatenate([plans + count * unit for count in range(problem.upper[gene] + 1)])
        plans = plans[problem.cost(plans) <= ceiling]
    scores = np.concatenate([problem.assess(part) for part in np.array_split(plans, 1 + len(plans) // 5000)])
    return Found(Front.of(plans, scores, problem.allowed), problem.asked, problem.opfs)
