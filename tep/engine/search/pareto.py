"""Fronts of investment against emissions, and a Pareto local search for them.

    keep the plans that nothing seen so far dominates, starting from the empty plan
    while one of them is unexplored:
        assess it with one circuit more, and with one fewer, in every corridor
        predict every pair of those moves by adding their effects, and assess the most promising pairs

Shortfall is charged to the emissions, so the cheap plans that shed load stay on the working front and lead to the
cheapest ones that do not. Contingencies are tried only for a plan that would enter the front. Nothing is random.
"""

import random
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from tep.arrays import Bools, Floats, Ints
from tep.engine.search.obeying import all_obeying
from tep.errors import BudgetSpent
from tep.models.problem import Problem
from tep.operators.pareto import Front, non_dominated

# t/h per MW of shortfall. No unit emits 2 t/MWh, but with congestion a MW shed can save tens of t/h.
_PENALTY = 1e3
_WAVE = 8  # plans explored at once: enough to fill the solver's batches, few enough to waste little
_SHORTLIST = 64  # corridors that a step of the sketch tries: all of a small network's, the most loaded of a large one's
_MENDS = 4  # circuits tried in place of one without which an outage fails
_FLAT = 0.002  # the sketch ends at a step that adds less than this share to what it has saved

Cost = Callable[[Ints], Floats]


def hypervolume(points: Floats, reference: tuple[float, float]) -> float:
    """The area that the points dominate, up to the reference point."""
    import moocore

    return float(moocore.hypervolume(points, ref=reference)) if len(points) else 0.0


def attained(points: Floats, costs: Floats) -> Floats:
    """The least second objective that a front reaches for each cost; infinite below its cheapest plan."""
    return np.r_[np.inf, points[:, 1]][np.searchsorted(points[:, 0], costs, side="right")]


def local_search(
    problem: Problem, ceiling: float = np.inf, pairs: int = 96, start: Ints | None = None, cost: Cost | None = None
) -> Front:
    """The front up to an investment of `ceiling`, or as far as the problem's budget reaches.

    Each explored plan tries its `pairs` best double moves. From a feasible `start`, which contingencies need, the whole
    front is sketched first and then refined from its cheap end, so that a search which is cut short still spans it.
    A `cost` of feasible plans takes the place of their investment.
    """
    search, explored = _Search(problem, ceiling, cost), set[bytes]()
    with suppress(BudgetSpent):
        if start is not None:
            search.sketch(start)
        search.offer(np.zeros((1, len(problem.upper)), dtype=np.int64))
        while True:
            for front in (search.working,) if start is None else (search.front, search.working):
                if rows := [row for row, plan in enumerate(front.plans) if plan.tobytes() not in explored][:_WAVE]:
                    break
            else:
                break
            explored.update(plan.tobytes() for plan in front.plans[rows])
            search.explore(front.plans[rows], front.points[rows], pairs)
    return search.front


class _Search:
    """`front` holds feasible plans alone. `working` may also hold plans that shed load, at their charged points."""

    def __init__(self, problem: Problem, ceiling: float, cost: Cost | None) -> None:
        self._cost = cost
        self._problem, self._intact, self._ceiling = problem, problem, ceiling
        self._outages = np.flatnonzero(problem.states[:, 1] >= 0).tolist()  # the latest to fail comes first
        if self._outages:
            self._intact = Problem(problem.planning.without_contingencies(), workers=problem.workers)
            self._intact.charge = problem.charge  # type: ignore[method-assign]
        self._failed: dict[bytes, int] = {}  # by plan, an outage that it fails
        self._penalty = _PENALTY * problem.planning.stage_hours.sum()
        self.front = self.working = Front(np.zeros((0, len(problem.upper)), dtype=np.int64), np.zeros((0, 2)))

    def offer(self, plans: Ints) -> Floats:
        """Put plans on the fronts where they belong, and return their charged points."""
        found = self._intact.assess(plans)
        charge = np.where(found.feasible, 0, self._penalty * (10 + np.minimum(found.shortfall, 1e9)))
        points = np.c_[found.investment, found.emissions + charge]
        if self._cost is not None:
            points[found.feasible, 0] = self._cost(plans[found.feasible])
        within = found.investment <= self._ceiling
        rows = np.flatnonzero(within & found.feasible)
        if not self._outages:
            self.front = self.front.joined(plans[rows], points[rows])
            self.working = self.working.joined(plans[within], points[within])
            return points
        while len(rows := rows[points[rows, 1] < attained(self.front.points, points[rows, 0])]):
            entering = rows[non_dominated(points[rows])][:_WAVE]
            secure = self._survive(plans[entering])
            self.front = self.front.joined(plans[entering[secure]], points[entering[secure]])
            points[entering[~secure], 1] += 10 * self._penalty
            rows = np.setdiff1d(rows, entering)
        self.working = self.front
        return points

    def sketch(self, plan: Ints) -> None:
        """From a plan, keep adding the circuit that saves most for its cost."""
        (here,) = self.offer(plan[None])
        first, width = here[1], len(self._problem.options)
        while width:
            loading = self._intact.congestion(plan[None]).reshape(-1, width).max(axis=0)
            options = np.argsort(-loading, kind="stable")[:_SHORTLIST]
            genes = (options + width * np.c_[: self._problem.stages]).ravel()
            trials = _moved(plan, genes)
            trials = self._obeying(trials[legal := self._legal(trials)], genes[legal])
            found = self._intact.assess(trials)
            saved = np.where(found.feasible & (found.investment <= self._ceiling), here[1] - found.emissions, 0)
            merit = (saved / np.maximum(found.investment - self._problem.cost(plan), 1e-9)).round(9)
            for row in np.argsort(-merit, kind="stable").tolist():
                if saved[row] > _FLAT * (first - here[1]) and (point := self.offer(trials[row, None])[0])[1] < here[1]:
                    plan, here = trials[row], point
                    break
            else:
                return

    def explore(self, centres: Ints, points: Floats, pairs: int) -> None:
        size, tried, doubles = centres.shape[1], [], []
        for centre, point in zip(centres, points, strict=True):
            moves = np.r_[np.arange(size), size + np.flatnonzero(centre)]
            singles = _moved(centre, moves)
            legal = self._legal(singles)
            tried.append((moves[legal], self.offer(singles[legal]) - point))
            doubles += self._mended(singles[size:])
            if self._problem.planning.is_constrained:
                doubles.append(self._obeying(singles[legal], moves[legal]))
        for centre, point, (moves, effects) in zip(centres, points, tried, strict=True):
            first, second = np.triu_indices(len(moves))
            predicted = point + effects[first] + effects[second]
            gain = attained(self.working.points, predicted[:, 0]) - predicted[:, 1]
            if self._outages:  # no plan below the cheapest is kept as a guide, so nothing there counts as a gain
                gain = np.minimum(gain, self.front.points[0, 1] - predicted[:, 1])
            usable = np.flatnonzero((predicted[:, 0] <= self._ceiling) & (moves[second] != moves[first] + size))
            best = usable[np.argsort(-gain[usable].round(6), kind="stable")[:pairs]]
            doubles += [_moved(centre, moves[first[best]], moves[second[best]]), *self._rescheduled(centre)]
        plans = np.concatenate(doubles)
        self.offer(plans[self._legal(plans)])

    def _rescheduled(self, plan: Ints) -> list[Ints]:
        """Each circuit a stage sooner, and a stage later. A full corridor has no single move that leads there."""
        size, width, built = len(plan), len(self._problem.options), np.flatnonzero(plan)
        later, sooner = built[built + width < size], built[built >= width]
        return [_moved(plan, size + later, later + width), _moved(plan, size + sooner, sooner - width)]

    def _mended(self, plans: Ints) -> list[Ints]:
        """Those that are known to fail an outage, each with the circuits that promise most against it."""
        problem, mended = self._problem, []
        for plan in plans:
            if (state := self._failed.get(plan.tobytes())) is not None:
                options = np.argsort(-problem.sensitivity(plan, problem.states[[state]]), kind="stable")[:_MENDS]
                mended.append(_moved(plan, options + len(problem.options) * problem.states[state, 0]))
        return mended

    def _survive(self, plans: Ints) -> Bools:
        """Which plans survive every outage. They meet them in growing waves, and leave at the first failure."""
        alive, order, first = np.array([plan.tobytes() not in self._failed for plan in plans]), self._outages, 0
        while alive.any() and (wave := order[first : first + max(first, 2)]):
            failed = self._problem.probe(plans[alive], self._problem.states[wave]) > 0
            for row, states in zip(np.flatnonzero(alive), failed, strict=True):
                if states.any():
                    state = self._failed[plans[row].tobytes()] = wave[states.argmax()]
                    alive[row], self._outages = False, [state, *(other for other in self._outages if other != state)]
            first += len(wave)
        return alive

    def _obeying(self, plans: Ints, moves: Ints) -> Ints:
        """Each with the further changes that the rules ask for after its move, where there are any."""
        options = (moves % len(self._problem.options)).tolist()
        found = all_obeying(self._problem, list(plans), options, random.Random(0))
        return np.reshape([plan for plan in found if plan is not None], (-1, plans.shape[1])).astype(np.int64)

    def _legal(self, plans: Ints) -> Bools:
        built = plans.reshape(len(plans), self._problem.stages, len(self._problem.options)).sum(axis=1)
        return np.asarray((plans >= 0).all(axis=1) & (built <= self._problem.limits).all(axis=1))


def _moved(plan: Ints, *moves: Ints) -> Ints:
    """A copy of the plan per row of moves. Move g adds a circuit at gene g, and move g + len(plan) takes one away."""
    plans = np.tile(plan, (len(moves[0]), 1))
    for move in moves:
        plans[np.arange(len(move)), move % max(len(plan), 1)] += np.where(move < len(plan), 1, -1)
    return plans
