"""What the searches share: the view they have of a problem, DEAP's individuals and its random state."""

import random
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, Protocol, Self

import numpy as np
from deap import base

from tep.arrays import Floats, Ints


class Problem(Protocol):
    """Plans are rows of whole numbers from 0 to `upper`. Scores are minimised, a batch at a time."""

    upper: Ints

    def score(self, plans: Ints) -> Floats: ...


class Fitness(base.Fitness):
    weights: tuple[float, ...] = (-1.0,)


class Individual(list[int]):
    """A plain class, because those made by `deap.creator` go missing in worker processes."""

    FITNESS: type[base.Fitness] = Fitness

    def __init__(self, genes: Iterable[int] = ()) -> None:
        super().__init__(genes)
        self.fitness = self.FITNESS()

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        twin = type(self)(self)
        twin.fitness.wvalues = self.fitness.wvalues
        return twin


@contextmanager
def seeded(seed: int) -> Iterator[None]:
    """DEAP draws from the global `random`: seed it for one run, and hand it back as it was."""
    state = random.getstate()
    random.seed(seed)
    try:
        yield
    finally:
        random.setstate(state)


def random_plan(upper: Ints, density: float = 1.0) -> list[int]:
    """Each gene is uniform within its bounds with probability `density`, and otherwise zero."""
    return [random.randint(0, most) if random.random() < density else 0 for most in upper.tolist()]


def evaluate(problem: Problem, individuals: Sequence[Individual]) -> None:
    """Score, in one batch, those that have no fitness yet."""
    fresh = [individual for individual in individuals if not individual.fitness.valid]
    if fresh:
        for individual, score in zip(fresh, problem.score(np.array(fresh)).tolist(), strict=True):
            individual.fitness.values = (score,)
