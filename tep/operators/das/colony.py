"""The modified artificial bee colony (MABC) of Das, Verma and Bijwe, with the parameters of their Table I.

    draw `size` food sources (plans)                                            initialise
    repeat `iterations` times:
        employed bees   try one step from each source                           move, mutate, repair
        onlookers       try `size` more, from sources drawn by their nectar     select
        a step replaces its source if it is better
        scouts          replace each source that `limit` steps in a row did not improve

The paper names these parameters and leaves the operators to its reference 26, which was not available. The
selection is that of every bee colony. The other operators are ours, and were shaped by trials on the paper's systems.
The steps of one phase are scored together.
"""

import inspect
import random
from bisect import bisect
from collections.abc import Sequence
from itertools import accumulate, compress
from operator import ne
from typing import Any

import numpy as np

from tep.errors import whole_number
from tep.operators.base import Individual, Operator, Scored, bind, evaluate, seeded

__all__ = ["init_scout", "mabc", "move_bee", "mut_reroute", "repair_limits", "sel_nectar"]

_LATER_STAGE_SHARE = 0.25  # a scout builds this share of the circuits of the stage before
_HIGHEST_SCORE = 1e15  # an infinite score still has some nectar
_CHANGES = ("clear", "drop", "add", "corridor", "stage")  # that `mut_reroute` makes
_CHANGE_WEIGHTS = (2, 2, 1, 3, 2)
_BUILT_CORRIDOR_CHANCE = 0.5  # that a circuit moves to a corridor in which the plan already builds


def init_scout(*, problem: Scored, starts: Sequence[Sequence[int]] = ()) -> Individual:
    """A scout's plan (Das, Verma and Bijwe, Table I): random circuits, added to one of the `starts` if any.

    Nothing says how many circuits a plan needs, so a scout draws half of all, or a quarter, and so on down to one.
    """
    upper = problem.upper.tolist()
    width = genes_per_stage(problem)
    plan = Individual(map(int, random.choice(starts)) if len(starts) else [0] * len(upper))
    if genes := np.flatnonzero(problem.upper).tolist():
        candidates = sum(upper[:width])
        halvings = random.randint(1, candidates.bit_length())
        weights = [_LATER_STAGE_SHARE ** (gene // width) for gene in genes]
        for gene in random.choices(genes, weights, k=max(candidates // 2**halvings, 1)):
            plan[gene] = min(plan[gene] + 1, upper[gene])
    return plan


def sel_nectar(individuals: Sequence[Any], k: int) -> list[Any]:
    """The onlookers' roulette (Das, Verma and Bijwe's reference 31), in proportion to 1 / (1 + score).

    DEAP's `selRoulette` would favour the highest score. A negative score has the nectar 1 + |score|.
    """
    scores = [-individual.fitness.wvalues[0] for individual in individuals]
    nectar = [1 / (1 + min(score, _HIGHEST_SCORE)) if score >= 0 else 1 - score for score in scores]
    return random.choices(individuals, nectar, k=k)


def move_bee(
    individual: Any,
    *,
    sources: Sequence[Any],
    problem: Scored,
    best: Sequence[int] | None = None,
    neighbours: int = 2,
    attraction: float = 1.5,
) -> tuple[Any]:
    """A bee's flight from plan x, built from E_h (`neighbours`) and w_g (`attraction`) of Das, Verma and Bijwe.

        every gene     x + ψ (best − x),                              ψ ~ U(0, w_g)
        one gene j     also + the mean of φ (x_j − k_j) over E_h `sources` k,   φ ~ U(−1, 1)

    rounded and held within its bounds. `best` is by default the fittest of the sources.
    """
    if best is None:
        best = max(sources, key=lambda source: source.fitness.wvalues)
    genes = range(len(individual))
    psi = random.uniform(0, attraction)
    differing = compress(genes, map(ne, individual, best))
    steps = {gene: psi * (best[gene] - individual[gene]) for gene in differing}
    if genes and neighbours:
        j = random.choice(list(steps) or genes)
        others = random.choices(sources, k=neighbours)
        total = sum([random.uniform(-1, 1) * (individual[j] - other[j]) for other in others])
        steps[j] = steps.get(j, 0) + total / neighbours
    upper = problem.upper
    for gene, step in steps.items():
        count = round(individual[gene] + step)
        individual[gene] = 0 if count < 0 else min(count, upper.item(gene))
    return (individual,)


def mut_reroute(individual: Any, *, problem: Scored, again: float = 0.3) -> tuple[Any]:
    """Clear a corridor, drop or add a circuit, or move one to another corridor or stage; `again` with that chance.

    This is not in Das, Verma and Bijwe. On whole numbers a bee's flight goes nowhere once the sources agree.
    """
    upper = problem.upper
    width = genes_per_stage(problem)
    stages = len(upper) // width
    genes = upper.nonzero()[0]
    weights = _CHANGE_WEIGHTS if stages > 1 else _CHANGE_WEIGHTS[:-1]
    while len(genes):
        built = [gene for gene in compress(range(len(upper)), individual) if upper.item(gene)]
        change = _weighted_choice(_CHANGES, weights) if built else "add"
        target = genes.item(random.randrange(len(genes)))
        if change == "clear":
            for gene in range(random.choice(built) % width, len(upper), width):
                individual[gene] = 0
        elif change != "add":
            origin = _weighted_choice(built, [individual[gene] for gene in built])
            individual[origin] -= 1
            if change == "stage":
                target = (origin + width * random.randrange(1, stages)) % len(upper)
            else:
                if random.random() < _BUILT_CORRIDOR_CHANCE:
                    target = random.choice(built)
                target = origin // width * width + target % width  # that corridor, in the stage of the origin
        if change not in ("clear", "drop"):
            individual[target] = min(individual[target] + 1, upper.item(target))
        if random.random() >= again:
            break
    return (individual,)


def repair_limits(individual: Any, *, problem: Scored) -> tuple[Any]:
    """Equation 13 of Das, Verma and Bijwe: where a corridor has too many circuits over all stages, the latest go."""
    width = genes_per_stage(problem)
    room = problem.upper[:width].tolist()
    for gene in compress(range(len(individual)), individual):
        corridor = gene % width
        if not 0 <= individual[gene] <= room[corridor]:
            individual[gene] = max(min(individual[gene], room[corridor]), 0)
        room[corridor] -= individual[gene]
    return (individual,)


def mabc(
    problem: Scored,
    seed: int,
    *,
    size: int = 20,
    neighbours: int = 2,
    limit: int = 6,
    iterations: int = 30,
    attraction: float = 1.5,
    starts: Sequence[Sequence[int]] = (),
    initialise: Operator = init_scout,
    select: Operator = sel_nectar,
    move: Operator = move_bee,
    mutate: Operator = mut_reroute,
    repair: Operator = repair_limits,
) -> list[Individual]:
    """One run of the colony without the paper's strategies: its rigorous method. It returns the last sources.

    The settings are cs_N, E_h, lim, iter and w_g. The colony begins at and around the `starts`, if there are any. An
    operator is given those of `problem`, `upper`, `starts`, `sources`, `best`, `neighbours` and `attraction` that it
    names. A crossover as `move` or `mutate` crosses the plan with a random source.
    """
    size = whole_number("size", size, 1)
    limit = whole_number("limit", limit, 1)
    neighbours = whole_number("neighbours", neighbours, 0)
    iterations = whole_number("iterations", iterations, 0)
    sources: list[Individual] = []
    best = Individual()
    failures = [0] * size  # per source, the steps in a row that did not improve it
    shared = {"sources": sources, "best": best, "starts": starts, "neighbours": neighbours, "attraction": attraction}
    initialise, select, move, mutate, repair = (
        _on_one_plan(bind(operator, problem, sources, **shared), sources)
        for operator in (initialise, select, move, mutate, repair)
    )

    def scored(plans: Sequence[Sequence[int]]) -> list[Individual]:
        repaired = [_unscored(repair(Individual(plan))[0]) for plan in plans]
        evaluate(problem, repaired)
        for plan in repaired:
            if plan.fitness.wvalues > best.fitness.wvalues:
                best[:] = plan
                best.fitness.wvalues = plan.fitness.wvalues
        return repaired

    def fly_from(chosen: Sequence[Individual]) -> None:
        row_of = {id(source): row for row, source in enumerate(sources)}
        rows = [row_of[id(source)] for source in chosen]
        steps = scored([mutate(move(Individual(source))[0])[0] for source in chosen])
        for row, step in zip(rows, steps, strict=True):
            failures[row] += 1
            if step.fitness.wvalues > sources[row].fitness.wvalues:
                sources[row] = step
                failures[row] = 0

    with seeded(seed):
        scouted = [initialise() for _ in range(size - len(starts))]
        sources += scored([*starts[:size], *scouted])
        for _ in range(iterations):
            if best.fitness.values == (0,) and not _may_be_negative(problem):
                break
            fly_from(sources)  # the employed bees
            fly_from(select(sources, size))  # the onlookers
            abandoned = [row for row in range(size) if failures[row] >= limit]
            for row, source in zip(abandoned, scored([initialise() for _ in abandoned]), strict=True):
                sources[row] = source
                failures[row] = 0
    return sources


def genes_per_stage(problem: Scored) -> int:
    return len(problem.upper) // getattr(problem, "stages", 1) or 1


def _may_be_negative(problem: Scored) -> bool:
    """No plan costs less than nothing, but a user's own objective may have any value."""
    return getattr(getattr(problem, "planning", None), "own_objective", None) is not None


def _on_one_plan(operator: Operator, sources: Sequence[Individual]) -> Operator:
    """DEAP's crossovers take two plans. Other operators stay as they are."""
    if "ind2" not in inspect.signature(operator).parameters:
        return operator
    return lambda plan: operator(plan, Individual(random.choice(sources)))


def _unscored(plan: Sequence[int]) -> Individual:
    """An operator may return any sequence, or an individual that has the fitness of another plan."""
    return plan if type(plan) is Individual and not plan.fitness.wvalues else Individual(plan)


def _weighted_choice(items: Sequence[Any], weights: Sequence[int]) -> Any:
    """One draw of `random.choices`, without the time that its checks take."""
    sums = list(accumulate(weights))
    return items[bisect(sums, random.random() * sums[-1], 0, len(sums) - 1)]
