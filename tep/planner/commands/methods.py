"""Every search by name, and one way to run any method: seeded, within its budget, and watched."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from tep.engine.evaluation.plans import name_of_function
from tep.engine.search import baselines, recommended
from tep.errors import BudgetSpent, InputError, SolverError, users_line
from tep.models.problem import Problem
from tep.operators import gomes, liu, shayeghi
from tep.operators.base import seeded
from tep.operators.das import colony, stages
from tep.planner.commands.watchdog import Stalled, stopped_if_ignoring_budget, stopped_if_stalled

Method = Callable[[Problem, int], object]

SEARCHES: dict[str, Method] = {
    "recommended": recommended.search,
    "ndccga": gomes.ndccga,
    "dcga": shayeghi.dcga,
    "pso": liu.pso,
    "mabc": colony.mabc,
    "four-stage": stages.four_stage,
    "nsga2": baselines.nsga2,
    "random": baselines.random_search,
}
STALL_LIMIT = 60.0  # seconds in which a user's method has to evaluate something
_RESTART = 100_000  # between the seeds of one run's restarts


def name_of(method: Any) -> str:
    return method if isinstance(method, str) else name_of_function(method)


def checked_method(method: Any, also: tuple[str, ...] = ()) -> None:
    names = (*SEARCHES, *also)
    if not callable(method) and not (isinstance(method, str) and method in names):
        raise InputError(
            f"method: expected one of {', '.join(names)}, or a function of (problem, seed), not {method!r}."
        )


def spend(
    method: str | Method,
    problem: Problem,
    seed: int,
    runs: int = 100_000,
    stall_limit: float = STALL_LIMIT,
    name: str = "",
) -> str:
    """Run a method, and again from new seeds whenever it ends, until the budget or the `runs` are spent.

    Returns what stopped it: `budget`, or the `method` itself.
    """
    try:
        for restart in range(runs):
            before = problem.opfs
            if isinstance(method, str):
                SEARCHES[method](problem, seed + _RESTART * restart)
            else:
                _run_own(name or name_of(method), method, problem, seed + _RESTART * restart, stall_limit)
            if problem.opfs == before or problem.spent:  # every network that it can reach is already solved
                break
    except BudgetSpent:
        return "budget"
    return "budget" if problem.spent else "method"


def _run_own(name: str, method: Method, problem: Problem, seed: int, stall_limit: float) -> None:
    """A user's method. Both global random generators are seeded, and whatever goes wrong is named."""
    who = f"method {name}, with seed {seed}"
    try:
        with _both_seeded(seed), stopped_if_stalled(problem, stall_limit), stopped_if_ignoring_budget(problem):
            method(problem, seed)
    except Stalled as error:
        raise InputError(
            f"{who}: it evaluated no plan for {stall_limit:g} seconds{users_line(error)}; if it needs that long, raise "
            f"stall_limit.{_best(problem)}"
        ) from None
    except SolverError:
        raise
    except (Exception, SystemExit) as error:
        cause = str(error).rstrip(".") if isinstance(error, InputError) else f"it raised {error!r}"
        raise InputError(f"{who}: {cause}{users_line(error)}.{_best(problem)}") from error
    if not problem.opfs and not problem.spent:
        raise InputError(
            f"{who}: it ended without evaluating a plan. A method calls problem.evaluate(plans), and the problem keeps "
            "the best of them; what the method returns is not read."
        )


@contextmanager
def _both_seeded(seed: int) -> Iterator[None]:
    """NumPy's global generator too, while this thread has its turn with Python's."""
    with seeded(seed):
        state = np.random.get_state()
        np.random.seed(seed % 2**32)
        try:
            yield
        finally:
            np.random.set_state(state)


def _best(problem: Problem) -> str:
    if problem.best is None:
        return ""
    return f" Its best plan until then was '{problem.decode(problem.best)}', at {problem.history[-1][1]:.10g}."
