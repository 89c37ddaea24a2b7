"""Local exchanges of circuits. On a large network most needs lie apart, and most states say nothing about a circuit.

Each circuit remembers its reasons: the states that fail without it. An exchange takes out a circuit and some that could
stand in for it, and repairs the plan for less, against their reasons alone. Many exchanges run side by side, so that
their networks fill the solver's lanes and the cores. Those that succeed are then tried together in every state.
An exchange that breaks a rule is dropped, and left to the `Walk`.
"""

import random
from collections.abc import Generator, Iterator, Sequence
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from tep.arrays import Bools, Floats, Ints
from tep.engine.search.moves import added
from tep.models.contingencies import BASE_CASE
from tep.models.problem import LARGEST_SHORTFALL, Problem
from tep.models.states import CONTINGENCY, STAGE

_TOGETHER = 32  # repairs or exchanges
_TRIED = 3  # circuits per step of a repair
_RANKED = 32  # candidates that they are chosen from
_LEAST_NOISE = 0.6  # a merit is multiplied by a random factor from this to 1 more, so that repairs differ
_LEAST_CURE = 0.9  # a repair gives up if its money, spent at the best rate, would cure less than this share of a state
_SINGLE_STEPS = 24  # a first repair that takes more adds all the good circuits of a step, and not only the best
_REASONS = 3  # kept for each circuit
_FUTILE = 4  # circuits added without gain before a repair gives up
_BONUS = 0.3  # of a shortfall, for a circuit that cures all of it or is likely to
_WORTH_OF_SCREENED = 0.1  # a state in a full check, as a share of an optimal power flow

# It asks for plans in states, and is sent their shortfalls and sensitivities.
Task = Generator[list[tuple[Ints, int]], tuple[Floats, Floats], Any]


class _Change(NamedTuple):
    removed: list[int]
    step: Ints
    states: list[int]


class _Failing(NamedTuple):
    """The states of one stage that a plan fails."""

    stage: int
    states: Ints
    shortfall: Floats
    sensitivity: Floats  # by state and option


class Exchange:
    def __init__(self, problem: Problem, generator: random.Random) -> None:
        self.problem, self.random, self.width = problem, generator, len(problem.options)
        self.price = np.maximum(problem.unit_cost, 1e-9 * problem.planning.cost_scale).reshape(problem.stages, -1)
        self.reasons: dict[int, list[int]] = {}  # by option, the latest first
        self.rivals: dict[int, Floats] = {}  # by option, how much of its need each other one could meet
        self._tries = np.zeros(self.width)  # exchanges that began with each option
        self.work, self._check = 0.0, 2 * _WORTH_OF_SCREENED * len(problem.states)

    def repaired(self, plan: Ints) -> Ints | None:
        """Add circuits until every state holds. The plan may then break a rule."""
        problem = self.problem
        base_cases = np.flatnonzero(problem.states[:, CONTINGENCY] == BASE_CASE)
        while True:
            shortfall = np.zeros(len(problem.states))
            shortfall[base_cases] = problem.probe(plan[None], problem.states[base_cases], rough=True)[0]
            if not shortfall.any() and not (shortfall := self._failures(plan)).any():
                return plan
            order = np.lexsort((-shortfall, problem.states[:, STAGE]))
            queue, before = order[shortfall[order] > 0].tolist(), plan
            while queue:
                some, queue = queue[:_TOGETHER], queue[_TOGETHER:]
                shortfall, sensitivity = self._solve([(plan, state) for state in some])
                wave: list[int] = []
                later: list[int] = []
                taken = np.zeros(self.width, dtype=bool)
                for row in np.flatnonzero(shortfall > 0).tolist():  # states with the same cure wait their turn
                    cures = sensitivity[row] >= 0.5 * sensitivity[row].max()
                    (later if (cures & taken).any() else wave).append(some[row])
                    taken |= cures
                queue = queue[: _TOGETHER // 2] + later + queue[_TOGETHER // 2 :]
                found = self._run([self._repair(plan, [state], np.inf, 8 if len(wave) < 3 else 4) for state in wave])
                plan = self._joined([plan, *(one for one in found if one is not None)])
            if np.array_equal(plan, before):
                return None

    def improved(self, plan: Ints, patience: float, effort: float) -> Ints:
        """The last of the `improvements`."""
        return [plan, *self.improvements(plan, patience, effort)][-1]

    def improvements(self, plan: Ints, patience: float, effort: float) -> Iterator[Ints]:
        """The best plan after each step, until `patience` exchanges for each of its circuits bring nothing."""
        idle, queue = 0, [[gene] for gene in np.flatnonzero(plan).tolist()]
        waiting: list[_Change] = []
        for (gene,) in queue:  # a circuit of a given start is taken to be for the base case, until more is known
            stage, option = divmod(gene, self.width)
            self.reasons.setdefault(option, [int(self.problem.states[:, STAGE].searchsorted(stage))])
        adopted, rounds = self.work, 0
        while plan.any() and (waiting or (idle < patience * np.count_nonzero(plan) and self.work < effort)):
            # A check in every state is slow, so changes are gathered for about as long as one takes.
            gathering = rounds < 6 and ((queue and len(waiting) < 64) or self.work < adopted + self._check)
            if self.work < effort and (not waiting or gathering):
                ruins, queue = queue[:_TOGETHER], queue[_TOGETHER:]
                ruins = [ruin for ruin in ruins if (np.bincount(ruin, minlength=len(plan)) <= plan).all()]
                ruins += [self._ruin(plan) for _ in range(_TOGETHER - len(ruins))]
                waiting += filter(None, self._run([self._exchange(plan, ruin) for ruin in ruins]))
                idle, rounds = idle + _TOGETHER, rounds + 1
                yield plan
                continue
            better, again = self._adopt(plan, waiting)
            adopted, rounds = self.work, 0
            queue += again + [[gene] for gene in np.flatnonzero(better > plan).tolist()]
            plan, waiting, idle = better, [], idle * int(self.problem.cost(better) >= self.problem.cost(plan))
            yield plan

    def critical_states(self, plan: Ints) -> list[int]:
        """Those that the plan's circuits are there for."""
        return [state for gene in np.flatnonzero(plan).tolist() for state in self.reasons.get(gene % self.width, [])]

    def contingencies(self, plan: Ints) -> set[int]:
        return set(self.problem.states[self.critical_states(plan), CONTINGENCY].tolist())

    def _ruin(self, plan: Ints) -> list[int]:
        """A circuit, and up to three that have to do with its need, or it with theirs."""
        built, none = np.repeat(np.arange(len(plan)), plan), np.zeros(self.width)
        rivals = np.array([self.rivals.get(option, none) for option in (built % self.width).tolist()])
        # An expensive circuit with many rivals has most to offer, until it has been tried often.
        sizes = rivals.sum(axis=1) + 0.1
        hope = np.sqrt(self.price[0, built % self.width]) * np.minimum(sizes, 5)
        tries = 2.0 + self._tries[built % self.width]
        rows = self.random.choices(range(len(built)), (hope / tries / tries).tolist())
        for _ in range(self.random.choice((0, 1, 1, 1, 2, 2, 3))):
            shared = np.minimum(rivals[row := self.random.choice(rows)], rivals).sum(axis=1)
            shared /= np.sqrt(sizes * sizes[row])
            shared[rows] = 0
            if shared.max() > 0.03:
                rows += self.random.choices(range(len(built)), (shared * shared).tolist())
        ruin = built[rows].tolist()
        self._tries[ruin[0] % self.width] += 1
        return ruin

    def _exchange(self, plan: Ints, ruin: list[int]) -> Task:
        ruined, options = plan.copy(), [gene % self.width for gene in ruin]
        for gene in ruin:  # put off by a stage
            ruined[gene] -= 1
            ruined[gene + self.width : gene + self.width + 1] += 1
        states = list(dict.fromkeys(state for option in options for state in self.reasons.get(option, [])))
        if len(ruin) == 1 and states:
            shortfall, sensitivity = yield [(ruined, state) for state in states]
            if shortfall.any():
                # Anything makes up a slight shortfall, so a rival is measured against the best cure too.
                most = sensitivity.max(axis=1) * self.problem.planning.case.base_mva
                self.rivals[options[0]] = self._cured(
                    np.maximum(shortfall, most / 2) * (shortfall > 0), sensitivity
                ).max(axis=0)
        barred = [option for option in options if self.random.random() < (0.8 if option == options[0] else 0.4)]
        found = yield from self._repair(ruined, states, float(self.problem.cost(plan)), _TRIED, barred)
        return None if found is None else _Change(ruin, found - plan, states)

    def _repair(self, plan: Ints, states: list[int], ceiling: float, tried: int, barred: Sequence[int] = ()) -> Task:
        """A plan that costs less than the ceiling and is feasible in these states, or None."""
        problem = self.problem
        futile = steps = 0
        while states:
            steps += 1
            shortfall, sensitivity = yield [(plan, state) for state in states]
            if not shortfall.any():
                break
            if futile == _FUTILE:
                return None
            stages = problem.states[states, STAGE]
            stage = int(stages[shortfall > 0].min())
            rows = np.flatnonzero((shortfall > 0) & (stages == stage))
            failing = _Failing(stage, np.array(states)[rows], shortfall[rows], sensitivity[rows])
            money_left = ceiling - float(problem.cost(plan)) - 1e-6 * problem.planning.cost_scale
            prices = self._prices(plan, stage)
            prices[list(barred)] = np.inf
            merit = self._merit(failing, prices, money_left)
            if merit is None:
                return None
            noise = _LEAST_NOISE + np.array([self.random.random() for _ in range(_RANKED)])
            options = _rank_candidates(merit, prices < money_left, noise)[: tried * (4 if futile else 1)]
            gain, worst_states = yield from self._try(plan, failing, options)
            if gain.max() > 0:
                option = options[(gain / prices[options] * np.sqrt(noise[-len(options) :])).argmax()]
            elif money_left == np.inf:  # a new path may need several circuits before it helps
                option = options[0]
                futile += 1
            else:
                return None
            chosen = [int(option)]
            if steps > _SINGLE_STEPS and money_left == np.inf:
                chosen = self._apart([*chosen, *options[gain / prices[options] >= (gain / prices[options]).max() / 2]])
            for one in chosen:
                plan = added(plan, stage, one, self.width)
            self._blame(chosen, worst_states[::-1])
        return plan if problem.cost(plan) < ceiling else None

    def _apart(self, options: list[int]) -> list[int]:
        """Those that share no bus with an earlier one."""
        ends = np.transpose(self.problem.planning.case.ends)[self.problem.options[options]].tolist()
        taken: set[int] = set()
        kept = []
        for option, buses in zip(options, ends, strict=True):
            if taken.isdisjoint(buses):
                kept.append(int(option))
                taken.update(buses)
        return kept

    def _merit(self, failing: _Failing, prices: Floats, money_left: float) -> Floats | None:
        """Per option, the shortfall that it would cure for its price. None if the money cannot cure some state."""
        affordable = prices < money_left
        cured = self._cured(failing.shortfall, failing.sensitivity)
        # A second circuit is the plain cure for the loss of the first.
        lost = self.problem.planning.contingency_table.lost(self.problem.states[failing.states, CONTINGENCY])
        cured[lost[:, self.problem.options]] += _BONUS
        merit = cured / prices * affordable
        is_hopeless = money_left < np.inf and (merit.max(axis=1) * money_left < _LEAST_CURE).any()
        return None if is_hopeless or not affordable.any() else merit.sum(axis=0)

    def _try(self, plan: Ints, failing: _Failing, options: Ints) -> Task:
        """Per option, the share of the two worst shortfalls that one more circuit removes; and those two states."""
        worst = np.argsort(-failing.shortfall, kind="stable")[:2]
        states = failing.states[worst].tolist()
        plans = [added(plan, failing.stage, option, self.width) for option in options.tolist()]
        after, _ = yield [(other, state) for other in plans for state in states]
        after = np.minimum(after.reshape(len(plans), -1), LARGEST_SHORTFALL)
        before = np.minimum(failing.shortfall[worst], LARGEST_SHORTFALL)
        return (1 - after / before + _BONUS * (after == 0)).sum(axis=1), states

    def _prices(self, plan: Ints, stage: int) -> Floats:
        """Of one more circuit from this stage on, in each option. Infinite where there is no room."""
        standing, price = plan.reshape(self.problem.stages, -1), self.price[stage]
        for later in range(self.problem.stages - 1, stage, -1):  # a circuit of a later stage is brought forward
            price = np.where(standing[later] > 0, np.maximum(self.price[stage] - self.price[later], 1e-9), price)
        return np.where(standing[: stage + 1].sum(axis=0) < self.problem.limits, price, np.inf)

    def _cured(self, shortfall: Floats, sensitivity: Floats) -> Floats:
        """By state and option, the share of the shortfall that one more circuit would make up."""
        gain = sensitivity * self.problem.planning.case.base_mva
        return (gain / np.clip(shortfall, 1e-9, LARGEST_SHORTFALL)[:, None]).clip(0, 1) * (shortfall > 0)[:, None]

    def _adopt(self, plan: Ints, changes: list[_Change]) -> tuple[Ints, list[list[int]]]:
        """The plan with those changes that hold in every state, and the ruins to try again."""
        chosen = self._compatible(plan, changes)
        again = [change.removed for change in changes if not any(change is other for other in chosen)]
        failed: list[int] = []
        while chosen:
            trial = np.minimum(plan + sum(change.step for change in chosen), self.problem.upper)
            if not self.problem.allowed(trial[None])[0]:
                chosen.pop()  # it saves least
                continue
            if not (failed := self._failing(trial, failed)):
                return trial, again
            # The prices of a failed state show which change has taken most from it.
            taken = -np.array([change.step.reshape(-1, self.width).sum(axis=0) for change in chosen])
            guilty = {}
            for state, sensitivity in zip(failed, self._solve([(trial, state) for state in failed])[1], strict=True):
                guilty[row := int((taken * sensitivity).sum(axis=1).round(6).argmax())] = state
                self._blame([gene % self.width for gene in np.flatnonzero(chosen[row].step < 0).tolist()], [state])
            # Changes that each held alone in these states may stand in for each other, so the best gets another try.
            if len(rivals := [row for row, state in guilty.items() if state in chosen[row].states]) > 1:
                del guilty[min(rivals)]
            again += [chosen[row].removed for row, state in guilty.items() if state not in chosen[row].states]
            chosen = [change for row, change in enumerate(chosen) if row not in guilty]
        return plan, again

    def _failing(self, plan: Ints, likeliest: list[int]) -> list[int]:
        """The worst states of the first kind that has any: the likeliest, those that are a reason, and all."""
        problem, known = self.problem, sorted({state for states in self.reasons.values() for state in states})
        for states in (likeliest, known, None):
            if states is None:
                shortfall, states = self._failures(plan), list(range(len(problem.states)))
            else:
                start, shortfall = problem.opfs, problem.probe(plan[None], problem.states[states], rough=True)[0]
                self.work += 0.5 * (problem.opfs - start)
            if shortfall.any():
                return [states[row] for row in np.argsort(-shortfall, kind="stable")[:16] if shortfall[row]]
        return []

    def _compatible(self, plan: Ints, changes: list[_Change]) -> list[_Change]:
        """Those that save most, and still hold in their own states once the others are made."""
        changes = list(compress(changes, self.problem.allowed(np.array([plan + change.step for change in changes]))))
        changes.sort(key=lambda change: float(self.problem.cost(plan + change.step)))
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
        start, shortfall = self.problem.opfs, self.problem.failures(plan, rough=True)
        self.work += min(
            _WORTH_OF_SCREENED * (self.problem.opfs - start) + np.count_nonzero(shortfall), self.problem.opfs - start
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


def _rank_candidates(merit: Floats, affordable: Bools, noise: Floats) -> Ints:
    """The best affordable options, in an order that the noise shuffles a little."""
    best = np.argsort(np.where(affordable, -merit, 1), kind="stable")[: min(_RANKED, np.count_nonzero(affordable))]
    return best[np.argsort(-merit[best] * noise[: len(best)], kind="stable")]
