"""The recommended search on a large network, where most needs lie apart and most states say nothing about a circuit.

Each circuit remembers its reasons: the states that fail without it. An exchange takes out a circuit and some that could
stand in for it, and repairs the plan for less, against their reasons alone. Many exchanges run side by side, so that
their networks fill the solver's lanes and the cores. Those that succeed are then tried together in every state.
"""

import random
from collections.abc import Generator, Sequence
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from tep.arrays import Floats, Ints
from tep.problems.outages import INTACT
from tep.problems.problem import Problem

_TOGETHER = 16  # repairs or exchanges
_TRIED = 3  # circuits per step of a repair
_REASONS = 3  # kept for each circuit
_FUTILE = 4
_WORTH_OF_CLEARED = 0.1  # a state in a full check, as a share of an optimal power flow

# It asks for plans in states, and is sent their shortfalls and promises.
Task = Generator[list[tuple[Ints, int]], tuple[Floats, Floats], Any]


class _Change(NamedTuple):
    removed: list[int]
    step: Ints
    states: list[int]


class Exchange:
    def __init__(self, problem: Problem, generator: random.Random) -> None:
        self.problem, self.random, self.width = problem, generator, len(problem.options)
        self.price = np.maximum(problem.unit_cost, 1e-9 * problem.planning.cost_scale).reshape(problem.stages, -1)
        self.reasons: dict[int, list[int]] = {}  # by option, the latest first
        self.rivals: dict[int, Floats] = {}  # by option, how much of its need each other one could meet
        self.work, self._check = 0.0, 2 * _WORTH_OF_CLEARED * len(problem.states)

    def repaired(self, plan: Ints) -> Ints | None:
        """Add circuits until every state holds."""
        problem = self.problem
        intact = np.flatnonzero(problem.states[:, 1] == INTACT)
        while True:
            shortfall = np.zeros(len(problem.states))
            shortfall[intact] = problem.probe(plan[None], problem.states[intact])[0]
            if not shortfall.any() and not (shortfall := self._failures(plan)).any():
                return plan
            queue = np.lexsort((-shortfall, problem.states[:, 0], shortfall == 0))[
                : np.count_nonzero(shortfall)
            ].tolist()
            before = plan
            while queue:
                some, queue = queue[: 2 * _TOGETHER], queue[2 * _TOGETHER :]
                lack, promise = self._solve([(plan, state) for state in some])
                wave: list[int] = []
                later: list[int] = []
                taken = np.zeros(self.width, dtype=bool)
                for row in np.flatnonzero(lack > 0).tolist():  # states with the same cure wait their turn
                    cures = promise[row] >= 0.5 * promise[row].max()
                    (later if (cures & taken).any() else wave).append(some[row])
                    taken |= cures
                queue = queue[:_TOGETHER] + later + queue[_TOGETHER:]
                found = self._run([self._repair(plan, [state], np.inf, 8 if len(wave) < 3 else 4) for state in wave])
                if any(one is None for one in found):
                    return None
                plan = self._joined([plan, *found])
            if np.array_equal(plan, before):  # the rough solver finds no fault
                return None

    def improved(self, plan: Ints, patience: float, effort: float) -> Ints:
        """Exchange circuits of an acceptable plan, until `patience` exchanges for each bring nothing."""
        idle, queue = 0, [[gene] for gene in np.flatnonzero(plan).tolist()]
        waiting: list[_Change] = []
        for (gene,) in queue:  # a circuit of a given start is taken to be for the intact network, until more is known
            self.reasons.setdefault(
                gene % self.width, [int(self.problem.states[:, 0].searchsorted(gene // self.width))]
            )
        adopted, rounds = self.work, 0
        while plan.any() and (waiting or (idle < patience * np.count_nonzero(plan) and self.work < effort)):
            # A check in every state is dear, so changes are gathered for about as long as one takes.
            gathering = rounds < 12 and ((queue and len(waiting) < 64) or self.work < adopted + self._check)
            if self.work < effort and (not waiting or gathering):
                ruins, queue = queue[:_TOGETHER], queue[_TOGETHER:]
                ruins = [ruin for ruin in ruins if (np.bincount(ruin, minlength=len(plan)) <= plan).all()]
                ruins += [self._ruin(plan) for _ in range(_TOGETHER - len(ruins))]
                waiting += filter(None, self._run([self._exchange(plan, ruin) for ruin in ruins]))
                idle, rounds = idle + _TOGETHER, rounds + 1
                continue
            better, again = self._adopt(plan, waiting)
            adopted, rounds = self.work, 0
            queue += again + [[gene] for gene in np.flatnonzero(better > plan).tolist()]
            plan, waiting, idle = better, [], idle * int(self.problem.cost(better) >= self.problem.cost(plan))
        return plan

    def outages(self, plan: Ints) -> set[int]:
        """Those that the plan's circuits are there for."""
        states = [state for gene in np.flatnonzero(plan).tolist() for state in self.reasons.get(gene % self.width, [])]
        return set(self.problem.states[states, 1].tolist())

    def _ruin(self, plan: Ints) -> list[int]:
        """A circuit, and up to three that have to do with its need, or it with theirs."""
        built = np.repeat(np.arange(len(plan)), plan).tolist()
        ruin, none = [built.pop(self.random.randrange(len(built)))], np.zeros(self.width)
        for _ in range(min(self.random.choice((0, 1, 1, 1, 2, 2, 3)), len(built))):
            option = self.random.choice(ruin) % self.width
            own = self.rivals.get(option, none)
            ties = [
                float(np.minimum(own, self.rivals.get(gene % self.width, none)).sum()) ** 2 + 1e-3 for gene in built
            ]
            ruin.append(built.pop(self.random.choices(range(len(built)), ties)[0]))
        return ruin

    def _exchange(self, plan: Ints, ruin: list[int]) -> Task:
        ruined, options = plan.copy(), [gene % self.width for gene in ruin]
        for gene in ruin:  # put off by a stage
            ruined[gene] -= 1
            ruined[gene + self.width : gene + self.width + 1] += 1
        states = list(dict.fromkeys(state for option in options for state in self.reasons.get(option, [])))
        if len(ruin) == 1 and states:
            lack, promise = yield [(ruined, state) for state in states]
            if lack.any():
                self.rivals[options[0]] = _cured(lack, promise * self.problem.planning.case.base_mva).max(axis=0)
        barred = [option for option in options if self.random.random() < 0.5]
        found = yield from self._repair(ruined, states, float(self.problem.cost(plan)), _TRIED, barred)
        return None if found is None else _Change(ruin, found - plan, states)

    def _repair(self, plan: Ints, states: list[int], ceiling: float, tried: int, barred: Sequence[int] = ()) -> Task:
        """A plan below the ceiling that holds in these states, or None."""
        problem, futile = self.problem, 0
        while states:
            lack, promise = yield [(plan, state) for state in states]
            if not lack.any():
                break
            stage = int(problem.states[states, 0][lack > 0].min())
            rows = np.flatnonzero((lack > 0) & (problem.states[states, 0] == stage))
            standing = plan.reshape(problem.stages, -1)
            price = self.price[stage].copy()
            for later in range(problem.stages - 1, stage, -1):  # a circuit of a later stage is brought forward
                price = np.where(standing[later] > 0, np.maximum(self.price[stage] - self.price[later], 1e-9), price)
            room = ceiling - float(problem.cost(plan)) - 1e-6 * problem.planning.cost_scale
            open_ = (standing[: stage + 1].sum(axis=0) < problem.limits) & (price < room)
            open_[list(barred)] = False
            cured = _cured(lack[rows], promise[rows] * problem.planning.case.base_mva)
            cured[problem.states[states, 1][rows, None] == problem.options] += 0.3  # the plain cure for an outage
            merit = cured * open_ / price
            if not open_.any() or futile == _FUTILE or (room < np.inf and (merit.max(axis=1) * room < 0.9).any()):
                return None
            noise = np.array([0.6 + self.random.random() for _ in range(32)])
            merit = np.where(open_, merit.sum(axis=0), -1)
            top = np.argsort(-merit, kind="stable")[: min(32, open_.sum())]
            top = top[np.argsort(-merit[top] * noise[: len(top)], kind="stable")][: tried * (4 if futile else 1)]
            plans, rows = (
                [added(plan, stage, option, self.width) for option in top.tolist()],
                rows[np.argsort(-lack[rows], kind="stable")][:2],
            )
            after = (yield [(other, states[row]) for other in plans for row in rows])[0].reshape(len(plans), -1)
            gain = (1 - np.minimum(after, 1e9) / np.minimum(lack[rows], 1e9) + 0.3 * (after == 0)).sum(axis=1) / price[
                top
            ]
            if gain.max() <= 0 and room < np.inf:
                return None
            best = int((gain * (noise[-len(top) :] if len(top) <= 32 else 1) ** 0.5).argmax()) if gain.max() > 0 else 0
            futile, plan = futile + (gain.max() <= 0), plans[best]
            self._blame([int(top[best])], [states[row] for row in rows[::-1]])
        return plan if problem.cost(plan) < ceiling else None

    def _adopt(self, plan: Ints, changes: list[_Change]) -> tuple[Ints, list[list[int]]]:
        """The plan with those changes that hold in every state, and the ruins to try again."""
        problem, chosen, again = self.problem, self._compatible(plan, changes), []
        again += [change.removed for change in changes if not any(change is other for other in chosen)]
        known = np.array(sorted({state for states in self.reasons.values() for state in states}), dtype=np.int64)
        while chosen:
            trial = np.minimum(plan + sum(change.step for change in chosen), problem.upper)
            shortfall, start = np.zeros(len(problem.states)), problem.opfs
            shortfall[known] = problem.probe(trial[None], problem.states[known])[0]
            self.work += (problem.opfs - start) * 0.5
            if not shortfall.any() and not (shortfall := self._failures(trial)).any():
                return trial, again
            failed = np.argsort(-shortfall, kind="stable")[: min(np.count_nonzero(shortfall), len(chosen) + 1)].tolist()
            alone = self._solve([(plan + change.step, state) for change in chosen for state in failed])[0]
            alone = alone.reshape(len(chosen), -1)
            if not alone.any():  # they fail only together
                alone[-1] = shortfall[failed]
            for change, own in zip(chosen, alone, strict=True):
                if own.any():
                    self._blame(
                        [gene % self.width for gene in change.removed if change.step[gene] < 0], [failed[own.argmax()]]
                    )
                    again += [change.removed] * (
                        failed[own.argmax()] not in change.states and self.random.random() < 0.9
                    )
            chosen = [change for change, own in zip(chosen, alone, strict=True) if not own.any()]
        return plan, again

    def _compatible(self, plan: Ints, changes: list[_Change]) -> list[_Change]:
        """Those that save most, and still hold in their own states once the others are made."""
        changes = sorted(changes, key=lambda change: float(self.problem.cost(plan + change.step)))
        chosen: list[_Change] = []
        while changes:
            taken: set[int] = set()
            later = []
            for change in changes:
                if any((other.step * change.step).any() for other in chosen):
                    continue
                if taken.isdisjoint(change.states):
                    chosen.append(change)
                    plan, taken = plan + change.step, taken | set(change.states)
                else:
                    later.append(change)
            later = [change for change in later if not any((other.step * change.step).any() for other in chosen)]
            holds = self._run([self._holds(plan + change.step, change.states) for change in later])
            changes = list(compress(later, holds))
        return chosen

    def _holds(self, plan: Ints, states: list[int]) -> Task:
        return not (yield [(plan, state) for state in states])[0].any()

    def _blame(self, options: list[int], states: list[int]) -> None:
        for option in options:
            self.reasons[option] = list(dict.fromkeys(states[::-1] + self.reasons.get(option, [])))[:_REASONS]

    def _joined(self, plans: list[Ints]) -> Ints:
        standing = np.reshape(plans, (len(plans), self.problem.stages, -1)).cumsum(axis=1).max(axis=0)
        return np.diff(standing, axis=0, prepend=0).ravel()

    def _failures(self, plan: Ints) -> Floats:
        start, shortfall = self.problem.opfs, self.problem.failures(plan)
        self.work += min(
            _WORTH_OF_CLEARED * (self.problem.opfs - start) + np.count_nonzero(shortfall), self.problem.opfs - start
        )
        return shortfall

    def _solve(self, pairs: list[tuple[Ints, int]]) -> tuple[Floats, Floats]:
        plans, states = zip(*pairs, strict=True)
        start, found = self.problem.opfs, self.problem.pairs(np.array(plans), self.problem.states[list(states)])
        self.work += self.problem.opfs - start
        return found

    def _run(self, tasks: list[Task]) -> list[Any]:
        """Run them to their ends, with what all of them ask for in one batch."""
        results: list[Any] = [None] * len(tasks)
        answers: dict[int, Any] = dict.fromkeys(range(len(tasks)))
        while True:
            asked = {}
            for number, answer in answers.items():
                try:
                    asked[number] = tasks[number].send(answer)
                except StopIteration as end:
                    results[number] = end.value
            if not asked:
                return results
            ends = np.cumsum([len(pairs) for pairs in asked.values()])[:-1]
            found = (
                np.split(values, ends) for values in self._solve([pair for pairs in asked.values() for pair in pairs])
            )
            answers = dict(zip(asked, zip(*found, strict=True), strict=True))


def added(plan: Ints, stage: int, option: int, width: int) -> Ints:
    """One more circuit from this stage on: brought forward if a later stage builds one, else new."""
    plan, gene = plan.copy(), stage * width + option
    plan[gene] += 1
    for later in range(gene + width, len(plan), width):
        if plan[later]:
            plan[later] -= 1
            break
    return plan


def _cured(lack: Floats, gain: Floats) -> Floats:
    """By state and option, the share of the shortfall that one more circuit would make up."""
    return (gain / np.clip(lack, 1e-9, 1e9)[:, None]).clip(0, 1) * (lack > 0)[:, None]
