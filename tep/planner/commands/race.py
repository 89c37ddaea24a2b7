"""Methods against each other, on the same problems with the same budgets and seeds."""

import math
import pickle
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np

from tep.engine.bounds.choices import checked_limit
from tep.engine.evaluation.analysis import analyse
from tep.engine.evaluation.shared_cache import pooled
from tep.engine.tasks import shipping
from tep.engine.tasks.identity import identity_of
from tep.engine.tasks.parallel import run_tasks
from tep.errors import InputError, SolverError, whole_number
from tep.models.adequacy import Adequacy
from tep.models.planning import Planning
from tep.models.problem import Problem
from tep.planner.commands.methods import SEARCHES, STALL_LIMIT, Method, checked_method, name_of, spend
from tep.planner.commands.race_models import CountedAdequacy, ProblemWithFront
from tep.planner.commands.standings import Race, RaceProblem, Run

__all__ = ["Race", "RaceProblem", "Run", "checked_reference", "distinct", "race"]

_CONVERGING = ("recommended", "four-stage")  # half of their networks are those of earlier seeds, so they share a cache
_FOR_ADEQUACY = ("dcga", "pso", "random")  # the other methods need the results of an optimal power flow


@dataclass(frozen=True)
class PickledMethod:
    """A user's method as it was when the race began. Each run opens its own copy, so nothing carries over."""

    name: str
    stall_limit: float
    payload: bytes
    identity_for_checkpoints: str

    def open(self) -> Method:
        method: Method = pickle.loads(self.payload)
        return method


@dataclass(frozen=True)
class LocalMethod:
    """A user's method that cannot be copied. It runs in the caller's process, and is never checkpointed."""

    name: str
    stall_limit: float
    method: Method
    reason: str

    def open(self) -> Method:
        return self.method

    def __reduce__(self) -> Any:
        raise shipping.CannotShip(f"method {self.name}: {self.reason}")


class _Task(NamedTuple):
    """It holds only what decides a run, so that another method, seed or problem leaves the finished runs alone."""

    model: Planning | Adequacy
    budget: int
    method: str | PickledMethod | LocalMethod
    seed: int


def race(
    problems: Mapping[str, RaceProblem],
    methods: Any = None,
    seeds: int | Iterable[int] = 20,
    workers: int | None = None,
    scheduler: str | None = None,
    stall_limit: float = STALL_LIMIT,
) -> Race:
    """`tep.race` describes the arguments."""
    stall_limit = checked_limit("stall_limit", stall_limit)
    seeds = _checked_seeds(seeds)
    has_adequacy = any(problem.measure == "years" for problem in problems.values())
    named = _named(methods, _FOR_ADEQUACY if has_adequacy else tuple(SEARCHES))
    entrants = {label: _entrant(label, method, stall_limit) for label, method in named.items()}
    keys = [(name, label, seed) for name in problems for seed in seeds for label in entrants]
    tasks = [_Task(problems[name].model, problems[name].budget, entrants[label], seed) for name, label, seed in keys]
    outcomes = run_tasks(_run, tasks, workers=workers, scheduler=scheduler, label="race")
    return Race(problems, [Run(*key, *outcome) for key, outcome in zip(keys, outcomes, strict=True)])


def distinct(names: Sequence[str]) -> list[str]:
    """The names, with a number after each repeat."""
    repeats = [names[: place + 1].count(name) for place, name in enumerate(names)]
    return [name if count == 1 else f"{name} ({count})" for name, count in zip(names, repeats, strict=True)]


def checked_reference(reference: Any) -> tuple[float, float] | None:
    if reference is None:
        return None
    values = list(reference) if isinstance(reference, Iterable) else []
    if len(values) != 2 or not all(isinstance(value, Real) and math.isfinite(value) for value in values):
        raise InputError(f"reference: expected an investment and tonnes of CO2, as in (2500, 5500), not {reference!r}.")
    return float(values[0]), float(values[1])


def _checked_seeds(seeds: Any) -> list[int]:
    if isinstance(seeds, Integral) or not isinstance(seeds, Iterable):
        seeds = range(1, whole_number("seeds", seeds, 1) + 1)
    seeds = [whole_number("seeds", seed, 0) for seed in seeds]
    if not seeds or len(set(seeds)) < len(seeds):
        raise InputError(f"seeds: expected a count, or different seeds, not {seeds!r}.")
    return seeds


def _named(methods: Any, built_in: tuple[str, ...]) -> dict[str, Any]:
    """The methods by label. `built_in` are those of ours that fit every problem of the race."""
    if methods is None:
        methods = built_in
    if not isinstance(methods, Mapping):
        is_single = isinstance(methods, str) or not isinstance(methods, Iterable)
        listed = [methods] if is_single else list(methods)
        methods = dict(zip(distinct([name_of(method) for method in listed]), listed, strict=True))
    if not methods:
        raise InputError("methods: there are none to race.")
    for method in methods.values():
        checked_method(method)
        if isinstance(method, str) and method not in built_in:
            raise InputError(
                f"method {method}: it needs optimal power flows, which Adequacy does not solve; "
                f"use {', '.join(built_in)} or a function of your own."
            )
    return {str(name): method for name, method in methods.items()}


def _entrant(label: str, method: str | Method, stall_limit: float) -> str | PickledMethod | LocalMethod:
    if isinstance(method, str):
        return method
    try:
        return PickledMethod(label, stall_limit, shipping.dumps(method), identity_of((method, stall_limit)))
    except shipping.CannotShip as error:
        return LocalMethod(label, stall_limit, method, str(error))


def _run(task: _Task) -> tuple[Any, ...]:
    """The fields of a `Run` that follow its seed."""
    method = task.method
    with pooled(method in _CONVERGING):
        problem = _counting(task.model, task.budget)
        if not len(problem.upper):
            raise InputError(f"{problem.planning.case.name}: it has no candidates, so there is nothing to search.")
        if isinstance(method, str):
            stopped_by = spend(method, problem, task.seed)
        else:
            stopped_by = spend(method.open(), problem, task.seed, stall_limit=method.stall_limit, name=method.name)
    if problem.best is None:
        return problem.opfs, [], None, stopped_by
    plan = problem.decode(problem.best)
    if not _passes_second_check(task.model, problem):
        name = method if isinstance(method, str) else method.name
        value = problem.history[-1][1]
        raise SolverError(
            f"method {name}, with seed {task.seed}: its plan '{plan}' at {value:.10g} fails a second check."
        )
    front = tuple(problem.front_history) if isinstance(problem, ProblemWithFront) else ()
    return problem.opfs, problem.history, plan, stopped_by, front


def _counting(model: Planning | Adequacy, budget: int) -> Any:
    if not isinstance(model, Planning):
        return CountedAdequacy(model, budget)
    return ProblemWithFront(model, budget) if model.objective == "emissions" else Problem(model, budget=budget)


def _passes_second_check(model: Planning | Adequacy, problem: Any) -> bool:
    """Whatever the method did to its problem, its plans are checked and priced again from the statement alone."""
    value = problem.history[-1][1]
    if not isinstance(model, Planning):
        again = model.evaluate(problem.best[None]).iloc[0]
        return bool(again.feasible and again.score == value)
    fresh = Problem(model)
    new = problem.new_circuits(problem.best)
    if not analyse(model, new, verify=False).feasible or fresh.as_feasible(fresh.genes(new)).score[0] != value:
        return False
    if not isinstance(problem, ProblemWithFront):
        return True
    found = fresh.assess(problem.front_plans)
    return bool(found.feasible.all() and np.allclose(np.c_[found.investment, found.emissions], problem.front_points))
