"""A walk through feasible plans by ruin and recreate, against the few states that matter.

    ruin     take out a few circuits and bar them, put in one and protect it, or build some earlier
    repair   make the change that cures most shortfall for its cost, until the watched states are feasible
    prune    put off or drop each circuit that the watched states can do without
    move on to the result, unless it costs much more than the best plan
    a new best plan is tried in all states; those that it fails are watched from then on

Most contingencies never bind, so watching only those that have failed saves most of the optimal power flows. The nodal
prices of a failed state say which few circuits are worth trying, so a round does not try them all. Where rules tie
the candidates together, each change brings with it those that the rules then ask for.
"""

import random
from collections.abc import Iterable, Sequence
from itertools import compress

import numpy as np

from tep.arrays import Bools, Floats, Ints
from tep.engine.search.moves import added, put_off, removed
from tep.engine.search.obeying import all_obeying, obeying
from tep.models.contingencies import ALL_TOGETHER
from tep.models.problem import LARGEST_SHORTFALL, Problem
from tep.models.states import CONTINGENCY, STAGE

_SHORTLIST = 8  # circuits tried per repair step: one batch of the solver
_SLOW_SHORTLIST = 3  # and where each takes a search for a secure dispatch
_FUTILE = 4  # steps without gain before a repair gives up; a new path may need several circuits
_MOST_SWAPS = 6  # in a repair under rules, where a cure for one state may take away that for another
# A plan may cost this share more than the best and still be walked through. In each cycle of rounds without gain, the
# walk first descends to a local optimum, and then roams.
_SMALL_DETOUR, _LARGE_DETOUR = 0.02, 0.15
_CYCLE, _DESCENDING = 160, 100
_REPAIR_CEILING = 1.15  # times the highest cost that a round accepts, plus one circuit: beyond that a repair gives up
_RUIN_SIZES = (1, 1, 2, 2, 3, 4)
_RELATED = 0.6  # the chance that a further circuit is taken out next to the others
_BARRED = 0.7  # the chance that a circuit which is taken out may not come back in the same round
_PLANTED = 0.3  # the chance that a round plants a circuit
_ADVANCED = 0.15  # and that it builds circuits earlier, where there are several stages


class Walk:
    def __init__(self, problem: Problem, generator: random.Random) -> None:
        self.problem = problem
        self.random = generator
        self.width = len(problem.options)
        # The first state of each stage is a base case. The latest state to fail will come first.
        self.watched: list[int] = np.searchsorted(problem.states[:, STAGE], np.arange(problem.stages)).tolist()
        self.reasons: dict[int, int] = {}  # by gene, the state that last failed when its circuit was put off
        self.current = np.zeros_like(problem.upper)
        # The searches for a secure dispatch, under limited redispatch. Each takes as long as hundreds of other states.
        self._slow = set(np.flatnonzero(problem.states[:, CONTINGENCY] == ALL_TOGETHER).tolist())
        self._is_constrained = problem.planning.is_constrained
        self._ends = np.transpose(problem.planning.case.ends)[problem.options].tolist()
        self._prices = np.maximum(problem.unit_cost[: self.width], 1e-9 * problem.planning.cost_scale)

    def step(self, best: Ints, idle_rounds: int) -> Ints:
        """One round from the current plan. It returns the best plan, which may be a new one."""
        problem = self.problem
        record = float(problem.cost(best))
        detour = _SMALL_DETOUR if idle_rounds % _CYCLE < _DESCENDING else _LARGE_DETOUR
        limit = max(float(problem.cost(self.current)), record * (1 + detour * self.random.random() ** 2))
        plan = self._neighbour(self.current, limit)
        while plan is not None and problem.cost(plan) < record and not self.is_feasible(plan):
            self.current = best  # it may have been accepted on too few states
            plan = self._recreate(plan, self.watched[:1], max(limit, record))
        if plan is None:
            return best
        self.current = plan
        return plan if problem.cost(plan) < record else best

    def feasible_plan(self, start: Ints, thorough: bool = False) -> Ints | None:
        """Repair and prune, until the plan is feasible in every state."""
        plan: Ints | None = start
        while plan is not None and (plan := self.repair(plan, thorough=thorough)) is not None:
            plan = self.prune(plan)
            if self.is_feasible(plan):
                break
        return plan

    def is_feasible(self, plan: Ints) -> bool:
        """In every state. The worst of those that fail are watched from then on."""
        shortfall = self.problem.failures(plan)
        for stage in range(self.problem.stages):
            failed = np.flatnonzero((shortfall > 0) & (self.problem.states[:, STAGE] == stage))
            worst_first = failed[np.argsort(-shortfall[failed], kind="stable")]
            self.watch(worst_first[: 2 + len(failed) // 4].tolist())
        return not shortfall.any() and self.is_allowed(plan)

    def is_allowed(self, plan: Ints) -> bool:
        return not self._is_constrained or bool(self.problem.allowed(plan[None])[0])

    def watch(self, states: Iterable[int]) -> None:
        self.watched = list(dict.fromkeys([*states, *self.watched]))

    def repair(
        self,
        plan: Ints,
        states: Sequence[int] | None = None,
        barred: Sequence[int] = (),
        ceiling: float = np.inf,
        thorough: bool = False,
    ) -> Ints | None:
        """A plan that breaks no rule and is feasible in these states, by default the watched ones, or None."""
        if not self._is_constrained:
            return self._repair_states(plan, states, barred, ceiling, thorough)
        found: Ints | None = obeying(self.problem, plan, self.random)
        for _ in range(_FUTILE):  # a constraint on operation means little until the load is served
            if found is None or (found := self._repair_states(found, states, barred, ceiling, thorough)) is None:
                break
            if self.is_allowed(found):
                return found
            found = obeying(self.problem, found, self.random, barred, solve=True)
        return None

    def _repair_states(
        self, plan: Ints, states: Sequence[int] | None, barred: Sequence[int], ceiling: float, thorough: bool
    ) -> Ints | None:
        """A circuit can do harm, by its charging or by drawing flow onto a weak path. So where no addition helps,
        removals and swaps are tried too. A `thorough` repair widens its shortlist at each step without gain.
        """
        problem = self.problem
        visited = {plan.tobytes()}
        most_steps = 2 * problem.limits.sum() + _FUTILE  # as removals and additions may undo each other
        futile = swaps = 0
        while (state := self._worst_failure(plan, self.watched if states is None else states)) is not None:
            if futile == _FUTILE or swaps == _MOST_SWAPS or len(visited) > most_steps or problem.cost(plan) > ceiling:
                return None
            stage = problem.states.item(state, STAGE)
            size = (_SLOW_SHORTLIST if state in self._slow else _SHORTLIST) * 4 ** (
                futile if thorough else min(futile, 1)
            )
            options = self._shortlist(plan, state, barred, size)
            trials = [added(plan, stage, option, self.width) for option in options]
            trials = _unvisited(all_obeying(problem, trials, options, self.random), visited)
            better = self._best_change(plan, trials, state)
            if better is None:
                others = self._removals_and_swaps(plan, stage, options)
                better = self._best_change(plan, _unvisited(others, visited), state)
                if better is None or ceiling < np.inf:
                    futile += 1
            if better is None and not trials:
                return None
            before, plan = plan, trials[0] if better is None else better
            swaps += self._is_constrained and plan.sum() <= before.sum()
            visited.add(plan.tobytes())
        return plan

    def prune(self, plan: Ints, protected: Sequence[int] = ()) -> Ints:
        """Put off circuits a stage at a time, roughly the most expensive first. Past the last stage they are gone."""
        worth = np.tile(self._prices * self._noise(self.width), self.problem.stages)
        worth[list(protected)] = -1
        queue = np.flatnonzero(plan).tolist()
        while queue:
            queue.sort(key=lambda gene: -worth[gene])
            tried, queue = queue[: 2 * _SHORTLIST], queue[2 * _SHORTLIST :]
            trials = np.array([put_off(plan, gene, self.width) for gene in tried])
            survives = self._survive_rules(plan, trials, tried) if self._is_constrained else self.survive(trials, tried)
            if survives.any():
                # What the plan needed a moment ago it needs still, so only the moves that held are tried again.
                held = np.array(tried)[survives].tolist()
                plan = trials[survives.argmax()]
                again = {*queue, *held, held[0] + self.width}
                queue = sorted(gene for gene in again if gene < len(plan) and plan[gene])
        return plan

    def survive(self, plans: Ints, genes: Sequence[int]) -> Bools:
        """Which plans are feasible in the watched states of one stage. Each leaves at its first failure.

        Each plan has put off one of these `genes`, which changes that stage alone.
        """
        problem = self.problem
        by_stage: list[list[int]] = [[] for _ in range(problem.stages)]
        for state in self.watched:
            by_stage[problem.states.item(state, STAGE)].append(state)
        queues = [by_stage[gene // self.width] for gene in genes]
        queues = [[self.reasons.get(gene, queue[0]), *queue] for gene, queue in zip(genes, queues, strict=True)]
        if not self._slow:
            return self._pass(plans, genes, queues)
        alive = self._pass(plans, genes, [[state for state in queue if state not in self._slow] for queue in queues])
        # Only the first plan that survives is used, so those after it are left for later.
        for row in np.flatnonzero(alive).tolist():
            slow = [state for state in dict.fromkeys(queues[row]) if state in self._slow]
            alive[row] = self._pass(plans[row, None], [genes[row]], [slow])[0]
            if alive[row] and not self._is_constrained:
                break
        return alive

    def _pass(self, plans: Ints, genes: Sequence[int], queues: list[list[int]]) -> Bools:
        """Each plan meets the states of its queue in growing waves."""
        problem = self.problem
        alive = np.ones(len(plans), dtype=bool)
        wave = slice(0, 1)
        while pairs := [(row, state) for row in np.flatnonzero(alive).tolist() for state in queues[row][wave]]:
            rows, states = map(list, zip(*pairs, strict=True))
            shortfall, _ = problem.pairs(plans[rows], problem.states[states], rough=False)
            failed = [pairs[place] for place in np.flatnonzero(shortfall).tolist()]
            for row, state in reversed(failed):
                alive[row] = False
                self.reasons[genes[row]] = state
            self.watch(state for _, state in failed)
            wave = slice(wave.stop, 1 + 3 * wave.stop)
        return alive

    def _survive_rules(self, plan: Ints, trials: Ints, genes: list[int]) -> Bools:
        """As `survive`. A trial that breaks a rule is first replaced by one that obeys, if that is still a saving."""
        problem = self.problem
        alive = problem.allowed(trials, solve=False)
        for row in np.flatnonzero(~alive).tolist():
            other = obeying(problem, trials[row], self.random, [genes[row] % self.width])
            if other is not None and problem.cost(other) < problem.cost(plan):
                trials[row], alive[row] = other, self._worst_failure(other, self.watched) is None
        alive[alive] = self.survive(trials[alive], list(compress(genes, alive)))
        alive[alive] = problem.allowed(trials[alive])
        return alive

    def _neighbour(self, plan: Ints, limit: float) -> Ints | None:
        """A plan that costs at most the limit and is feasible in the watched states, or None."""
        plan = plan.copy()
        protected: list[int] = []
        if self.problem.stages > 1 and self.random.random() < _ADVANCED:
            protected = self._advance(plan)
        ruin = self._ruin(plan, self.random.choice(_RUIN_SIZES) - bool(protected))
        np.subtract.at(plan, ruin, 1)
        barred = [gene % self.width for gene in ruin if self.random.random() < _BARRED]
        states = [self.reasons[gene] for gene in ruin if gene in self.reasons] or self.watched[:1]
        # An expensive circuit that stands in for several never wins a greedy step, so it has to be planted.
        if self.random.random() < _PLANTED:
            state = self.random.choice(states)
            if options := self._shortlist(plan, state, barred, _SHORTLIST):
                stage, option = self.problem.states.item(state, STAGE), self.random.choice(options)
                plan = added(plan, stage, option, self.width)
                protected.append(stage * self.width + option)
        if self._is_constrained:
            allowed = obeying(self.problem, plan, self.random, [gene % self.width for gene in (*ruin, *protected)])
            plan = plan if allowed is None else allowed
        return self._recreate(plan, states, limit, barred, protected)

    def _recreate(
        self, plan: Ints, states: list[int], limit: float, barred: Sequence[int] = (), protected: Sequence[int] = ()
    ) -> Ints | None:
        """Repair for the states that are likeliest to fail, and prune. The other watched states are tried last."""
        problem = self.problem
        ceiling = _REPAIR_CEILING * limit + problem.unit_cost.max()
        while (repaired := self.repair(plan, states, barred, ceiling)) is not None:
            plan = self.prune(repaired, protected)
            if problem.cost(plan) > limit:
                break
            if (state := self._worst_failure(plan, self.watched)) is None:
                return plan
            if state in states:  # pruning has undone the repair
                break
            states = [*states, state]
        return None

    def _ruin(self, plan: Ints, size: int) -> list[int]:
        """The genes of so many circuits of the plan."""
        circuits = np.repeat(np.arange(len(plan)), plan).tolist()
        ruin: list[int] = []
        buses: set[int] = set()
        for _ in range(min(size, len(circuits))):
            near = [gene for gene in circuits if not buses.isdisjoint(self._ends[gene % self.width])]
            gene = self.random.choice(near if near and self.random.random() < _RELATED else circuits)
            circuits.remove(gene)
            ruin.append(gene)
            buses.update(self._ends[gene % self.width])
        return ruin

    def _advance(self, plan: Ints) -> list[int]:
        """Build up to three circuits in an earlier stage, where they may stand in for others. Returns their genes."""
        stage = self.random.randrange(self.problem.stages - 1)
        later = [gene for gene in np.flatnonzero(plan).tolist() if gene // self.width > stage]
        genes = []
        for gene in self.random.sample(later, min(len(later), self.random.randint(1, 3))):
            genes.append(stage * self.width + gene % self.width)
            plan[gene] -= 1
            plan[genes[-1]] += 1
        return genes

    def _worst_failure(self, plan: Ints, states: Sequence[int]) -> int | None:
        """Of the first stage in which the plan fails one of these states, the state that it fails by most."""
        ordered = np.array(sorted(set(states)))
        stages = self.problem.states[ordered, STAGE]
        for stage in sorted(set(stages.tolist())):
            own = ordered[stages == stage]
            shortfall = self.problem.probe(plan[None], self.problem.states[own])[0]
            if shortfall.any():
                return int(own[shortfall.argmax()])
        return None

    def _best_change(self, plan: Ints, trials: list[Ints], state: int) -> Ints | None:
        """The trial that cures most of a state's shortfall for its cost, if any cures some."""
        if not trials:
            return None
        problem = self.problem
        plans = np.array([plan, *trials])
        shortfall = np.minimum(problem.probe(plans, problem.states[[state]])[:, 0], LARGEST_SHORTFALL)
        price = np.maximum(problem.cost(plans[1:]) - problem.cost(plan), 1e-9 * problem.planning.cost_scale)
        merit = (shortfall[0] - shortfall[1:]) / price * self._noise(len(trials))
        return trials[merit.argmax()] if merit.max() > 0 else None

    def _removals_and_swaps(self, plan: Ints, stage: int, options: list[int]) -> list[Ints | None]:
        standing = np.flatnonzero(plan[: (stage + 1) * self.width]).tolist()
        genes = self.random.sample(standing, min(len(standing), _SHORTLIST))
        trials = [removed(plan, gene) for gene in genes]
        if options:
            trials += [added(trial, stage, self.random.choice(options), self.width) for trial in trials]
        removed_options = [gene % self.width for gene in genes] * (2 if options else 1)
        return all_obeying(self.problem, trials, removed_options, self.random)

    def _shortlist(self, plan: Ints, state: int, barred: Sequence[int], size: int) -> list[int]:
        """Options with room, those with the highest sensitivity for their cost first. One in four is drawn blind."""
        problem = self.problem
        states = problem.states[[state]]
        has_room = plan.reshape(problem.stages, -1)[: states.item(0, STAGE) + 1].sum(axis=0) < problem.limits
        has_room[list(barred)] = False
        merit = problem.sensitivity(plan, states) / self._prices * self._noise(self.width)
        # A second circuit is the plain cure for the loss of the first.
        merit[problem.planning.contingency_table.lost(states[:, CONTINGENCY])[0, problem.options]] = np.inf
        ranked = np.argsort(-merit, kind="stable")
        ranked = ranked[has_room[ranked]].tolist()
        top, rest = ranked[: size - size // 4], ranked[size - size // 4 :]
        return top + self.random.sample(rest, min(len(rest), size // 4))

    def _noise(self, count: int) -> Floats:
        return np.array([0.5 + self.random.random() for _ in range(count)])


def _unvisited(plans: list[Ints | None], visited: set[bytes]) -> list[Ints]:
    return [plan for plan in plans if plan is not None and plan.tobytes() not in visited]
