"""Every search by name, and a way to give each the same budget of optimal power flows."""

from collections.abc import Callable
from contextlib import suppress

from tep.problems.expansion import BudgetSpent, Expansion
from tep.search import baselines, dcga, four_stage, mabc, ndccga, pso, recommended

SEARCHES: dict[str, Callable[[Expansion, int], object]] = {
    "recommended": recommended.search,
    "ndccga": ndccga.search,
    "dcga": dcga.search,
    "pso": pso.search,
    "mabc": mabc.search,
    "four-stage": four_stage.search,
    "nsga2": baselines.nsga2,
    "random": baselines.random_search,
}


def spend(method: str, problem: Expansion, seed: int, runs: int = 100_000) -> None:
    """Run a search, and again from new seeds whenever it stops, until the budget or the `runs` are spent."""
    with suppress(BudgetSpent):
        for restart in range(runs):
            before = problem.opfs
            SEARCHES[method](problem, 100_000 * seed + restart)
            if problem.opfs == before:  # every network that it can reach is already solved
                return
