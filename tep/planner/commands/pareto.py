"""`tep.pareto`: the front of investment against emissions, of checked plans."""

from collections.abc import Callable
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import numpy as np

from tep.arrays import Floats, Ints
from tep.engine.evaluation.analysis import analyse
from tep.engine.physics.solver.opf import opfs_in
from tep.errors import BudgetSpent, InputError, collected_notes, warn, whole_number
from tep.models.planning import Planning
from tep.models.problem import Problem, planning_of
from tep.planner.arguments import make_planning

if TYPE_CHECKING:
    from pandas import DataFrame

_SECONDS = 15  # roughly, of the default budget
_CHECKS = 10  # the default budget covers at least so many plans in every state, however long that takes
_PATIENCE = 200  # of the search for the cheapest plan; the local search goes on looking for cheaper ones


def pareto(
    problem: Any,
    *,
    budget: int | None = None,
    points: int | None = 50,
    seed: int = 1,
    workers: int | None = None,
    verify: bool = False,
    **rules: Any,
) -> "DataFrame":
    """Feasible plans, cheapest first, of which each emits less than the one before. The front is not proved best.

    `problem` is a `Problem` or a case, and `rules` are those of `Problem`. Generators are dispatched for least CO2, or
    under the objective `total` for least cost. The columns are `plan`, `investment`, `emissions` (tonnes over the
    `hours` of all stages) and, if the generators have costs, `total`. A function as the `objective` takes the place of
    the investment along the front, and its values are a further column.

    =======  ==================================================================================================
    budget   optimal power flows for the search; by default it depends on the size of the network
    points   at most so many plans are checked and returned, evenly spaced along the front; None for all
    seed     the same seed gives the same front, whatever the number of `workers`
    verify   also confirm each plan in pandapower, in every state
    =======  ==================================================================================================

    `attrs` holds `stopped_by` (`budget` if that cut the search short, else `method`), `opfs`, `found` (plans on the
    front before thinning), `rejected` (plans that the last check took out), `dispatch` and `verified`.

    >>> case = tep.load_case("garver6-dc").with_generators(co2_t_per_mwh=[1.0, 0.5, 0.0])
    >>> front = tep.pareto(case, model="dc", budget=300, points=3, verify=False)
    >>> front["investment"].is_monotonic_increasing, front["emissions"].is_monotonic_decreasing
    (True, True)
    """
    from pandas import DataFrame

    from tep.engine.search import recommended
    from tep.engine.search.pareto import local_search
    from tep.engine.tasks.progress import progress

    if isinstance(problem, Problem):
        budget, workers = problem.budget if budget is None else budget, problem.workers if workers is None else workers
    seed, most = whole_number("seed", seed, 0), None if points is None else whole_number("points", points, 2)
    asked: dict[str, Any] = rules | {"objective": "investment"} if rules.get("objective") == "emissions" else rules
    planning = make_planning(planning_of(problem), True, **asked)
    case, units = planning.case, planning.case.generators
    if planning.limits_redispatch:
        raise InputError("redispatch: a front is of base cases that are dispatched alone, so leave redispatch free.")
    if not units.co2_t_per_mwh.any():
        raise InputError(
            f"{case.name}: no generator has an emission rate; give tonnes per MWh in a column co2_t_per_mwh of the "
            "generators table, or as tep.load_case(...).with_generators(co2_t_per_mwh=[...]), one per generator."
        )
    with collected_notes():  # stating the problem has given them once
        dispatch = "total" if planning.objective == "total" else "emissions"
        priced = Problem(planning, objective=dispatch, workers=workers)
        if budget is None:
            budget = max(round(opfs_in(_SECONDS, case)), _CHECKS * len(priced.states))
        budget = whole_number("budget", budget, 1)
        # The search for the cheapest plan gets a quarter of the budget, and more only to finish a round.
        first = planning.own_objective or "investment"
        price = planning.shed_price if planning.own_objective else None
        cheap = Problem(planning, objective=first, shed_price=price, workers=workers, budget=-(-3 * budget // 4))
        with progress(budget, "front, OPFs") as bar:
            cheap.on_progress = lambda: bar.update(cheap.opfs - bar.n)
            with suppress(BudgetSpent):
                if len(cheap.upper):
                    recommended.search(cheap, seed, _PATIENCE, budget / 4)
            search = Problem(priced, workers=workers, budget=budget)
            search.charge(cheap.opfs)
            search.on_progress = lambda: bar.update(search.opfs - bar.n)
            found = local_search(search, start=cheap.best, cost=_own_cost(planning, search))
        plans = found.thinned(most or len(found.plans)).plans
        if not len(plans) and cheap.best is not None:  # the budget ended before it was assessed again
            plans = cheap.best[None]
        passed = np.zeros(len(plans), dtype=bool)
        with progress(len(plans), "checking plans") as bar:
            for row, plan in enumerate(plans):
                passed[row] = analyse(priced.planning, priced.new_circuits(plan), verify, workers).feasible
                bar.update()
        table = Problem(priced.planning.without_contingencies(), workers=workers).assess(plans[passed])

    texts = np.array([priced.decode(plan) for plan in plans[passed]], dtype=object)
    front = DataFrame({"plan": texts, "investment": table.investment, "emissions": table.emissions})
    if planning.has_costs:
        front["total"] = table.total
    if (cost := _own_cost(planning, priced)) is not None:
        front["objective"] = cost(plans[passed])
    front.attrs = {
        "stopped_by": "budget" if search.spent else "method",
        "opfs": search.opfs,
        "found": max(len(found.plans), len(plans)),
        "rejected": int((~passed).sum()),
        "dispatch": "cost" if planning.objective == "total" else "emissions",
        "verified": bool(verify and passed.any()),
    }
    if front.empty:
        advice = "raise the budget" if search.spent or cheap.spent else "tep.solve says what stands in the way"
        message = f"{case.name}: no feasible plan was found in {search.opfs:,} optimal power flows; {advice}."
        warn(message)
    return front


def _own_cost(planning: Planning, problem: Problem) -> Callable[[Ints], Floats] | None:
    """The user's objective, for rows of genes. The `problem` counts its OPFs."""
    objective = planning.own_objective
    return None if objective is None else lambda plans: problem.values_of(objective, plans)
