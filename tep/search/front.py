"""Two-objective problems, their fronts, and a Pareto local search for them.

    keep the plans that nothing seen so far dominates, starting from the empty plan
    while one of them is unexplored:
        assess it with one circuit more, and with one fewer, in every corridor
        predict every pair of those moves by adding their effects, and assess the most promising pairs

Shortfall is charged to the second objective, so the cheap plans that shed load stay on the working front and
lead to the cheapest ones that do not. Nothing is random.
"""

from dataclasses import dataclass
from typing import Protocol

import moocore
import numpy as np

from tep.arrays import Bools, Floats, Ints

COST, EMISSIONS, SHORTFALL, OPERATION = range(4)  # the columns of an assessment

# t/h per MW of shortfall. No unit emits 2 t/MWh, but with congestion a MW shed can save tens of t/h.
_PENALTY = 1e3
_WAVE = 8  # plans explored at once: enough to fill the solver's batches, few enough to waste little


class TwoObjectives(Protocol):
    """Plans are rows of whole numbers from 0 to `upper`, acceptable up to a shortfall of `allowed`."""

    upper: Ints
    allowed: float

    def assess(self, plans: Ints) -> Floats: ...

    def congestion(self, plans: Ints) -> Floats: ...


@dataclass(frozen=True, eq=False)
class Front:
    """Acceptable plans of which none dominates another, cheapest first, and their assessments."""

    plans: Ints
    scores: Floats

    @classmethod
    def of(cls, plans: Ints, scores: Floats, allowed: float) -> "Front":
        rows = np.flatnonzero(scores[:, SHORTFALL] <= allowed)
        rows = rows[non_dominated(scores[rows, :2])]
        return cls(plans[rows], scores[rows])

    @property
    def points(self) -> Floats:
        """(cost, emissions) per plan."""
        return self.scores[:, :2]


def non_dominated(points: Floats) -> Ints:
    """The rows that no other dominates, by rising first objective. Of equal points the first is kept."""
    order = np.lexsort(points.T[::-1])
    second = points[order, 1]
    return order[second < np.minimum.accumulate(np.r_[np.inf, second])[:-1]]


def hypervolume(points: Floats, reference: tuple[float, float]) -> float:
    """The area that the points dominate, up to the reference point."""
    return float(moocore.hypervolume(points, ref=reference)) if len(points) else 0.0


def attained(points: Floats, costs: Floats) -> Floats:
    """The least second objective that a front reaches for each cost; infinite below its cheapest plan."""
    return np.r_[np.inf, points[:, 1]][np.searchsorted(points[:, 0], costs, side="right")]


def local_search(problem: TwoObjectives, ceiling: float = np.inf, pairs: int = 96) -> Front:
    """The front up to a cost of `ceiling`. Each explored plan tries its `pairs` best double moves."""
    size = len(problem.upper)
    moves = np.r_[np.eye(size, dtype=np.int64), -np.eye(size, dtype=np.int64)]
    plans = np.zeros((1, size), dtype=np.int64)
    scores = problem.assess(plans)
    explored: set[bytes] = set()

    def offer(candidates: Ints) -> Floats:
        nonlocal plans, scores
        found = problem.assess(candidates) if len(candidates) else scores[:0]
        within = found[:, COST] <= ceiling
        plans, scores = np.r_[plans, candidates[within]], np.r_[scores, found[within]]
        kept = non_dominated(_charged(problem, scores))
        plans, scores = plans[kept], scores[kept]
        return _charged(problem, found)

    while rows := [row for row, plan in enumerate(plans) if plan.tobytes() not in explored][:_WAVE]:
        centres, here = plans[rows], _charged(problem, scores[rows])
        explored.update(centre.tobytes() for centre in centres)
        singles = centres[:, None] + moves
        legal = _legal(problem, singles)
        effects = np.full((*legal.shape, 2), np.nan)
        effects[legal] = offer(singles[legal])
        effects -= here[:, None]
        working = _charged(problem, scores)
        doubles = []
        for centre, point, effect in zip(centres, here, effects, strict=True):
            first, second = np.triu_indices(len(moves))
            predicted = point + effect[first] + effect[second]
            gain = attained(working, predicted[:, 0]) - predicted[:, 1]
            usable = np.flatnonzero(~np.isnan(gain) & (predicted[:, 0] <= ceiling) & (second != first + size))
            best = usable[np.argsort(-gain[usable].round(6), kind="stable")[:pairs]]
            doubles.append(centre + moves[first[best]] + moves[second[best]])
        candidates = np.concatenate(doubles)
        offer(candidates[_legal(problem, candidates)])
    return Front.of(plans, scores, problem.allowed)


def _legal(problem: TwoObjectives, plans: Ints) -> Bools:
    return np.asarray(((plans >= 0) & (plans <= problem.upper)).all(axis=-1))


def _charged(problem: TwoObjectives, scores: Floats) -> Floats:
    shortfall = scores[:, SHORTFALL]
    charge = np.where(shortfall > problem.allowed, _PENALTY * (10 + shortfall), 0)
    return np.c_[scores[:, COST], np.minimum(scores[:, EMISSIONS] + charge, 1e15)]
