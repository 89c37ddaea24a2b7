"""The integer part that the DC and AC programs share: which circuits stand in which stage."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import highspy
import numpy as np

from tep.arrays import Floats, Ints
from tep.engine.physics.highs import INFEASIBLE, OPTIMAL, Program
from tep.errors import InputError, SolverError
from tep.models.planning import Planning
from tep.network.projects import fewest_in_service, replacements


@dataclass
class Budget:
    """What a method may still spend. Nodes and work are counts, so they stop it alike anywhere."""

    nodes: float = math.inf
    work: float = math.inf  # the solvers' steps, weighted by size so that 1 is near a second of one core
    deadline: float = math.inf
    workers: int | None = None
    stopped: bool = False  # by the user
    timed_out: bool = False  # whether the clock cut anything short

    used: float = 0.0  # of work
    whole: "Budget | None" = None

    def spend(self, work: float) -> None:
        self.work, self.used = self.work - work, self.used + work

    def part(self) -> "Budget":
        """One for a thread. It has all that is left, and what it has `used` is for the caller to spend."""
        return replace(self, used=0.0, whole=self)

    def stop(self) -> None:
        self.stopped = True

    @property
    def halted(self) -> bool:
        return self.stopped or (self.whole is not None and self.whole.halted)

    @property
    def seconds(self) -> float:
        left = 0.0 if self.halted else max(self.deadline - time.monotonic(), 0.0)
        self.timed_out |= left == 0
        return left

    @property
    def late(self) -> bool:
        return min(self.work, self.seconds) <= 0

    @property
    def spent(self) -> bool:
        return self.late or self.nodes <= 0

    @contextmanager
    def share(self, fraction: float) -> Iterator[None]:
        """Hold back all but a fraction of what is left."""
        held = [0 if math.isinf(left) else left * (1 - fraction) for left in (self.nodes, self.work, self.seconds)]
        self.nodes, self.work, self.deadline = self.nodes - held[0], self.work - held[1], self.deadline - held[2]
        yield
        self.nodes, self.work, self.deadline = self.nodes + held[0], self.work + held[1], self.deadline + held[2]


class Integers(Program):
    """A mixed-integer program for a planning problem, whose search is paid for from a budget."""

    def __init__(self, planning: Planning) -> None:
        super().__init__()
        self.planning, self._whole = planning, 0
        # A circuit that stands from stage t on pays d(t) = (d(t) − d(t+1)) + (d(t+1) − d(t+2)) + ...
        self.weights = -np.diff(np.r_[planning.discount, 0])
        # HiGHS's tolerances are absolute, so it always gets costs of the same size, whatever their unit.
        self.scaled_prices = (planning.case.corridors.cost / planning.cost_scale).round(11)
        self.options(mip_rel_gap=0.0, mip_improving_solution_save=True)

    def whole(self, count: int, most: Any) -> Ints:
        made, self._whole = self.variables(count, 0, most), self._whole + count
        self.highs.changeColsIntegrality(count, made, np.full(count, highspy.HighsVarType.kInteger))
        return made

    def branch(self, budget: Budget) -> tuple[float, list[Floats]]:
        """A lower bound, and the solutions met on the way, the best first."""
        start, columns = budget.work, 3 * self.highs.getNumCol() - 2 * self._whole
        step = 2e-4 + 3e-8 * self.highs.getNumNz() + 1e-6 * columns

        def look(event: Any) -> None:
            """HiGHS calls this at fixed points of its search, which measures its work. Python sees Ctrl-C here."""
            budget.spend(step)
            event.interrupt(budget.halted or budget.work < min(0, start - 20 * step))

        # Some time is left over, to examine the plans that are found.
        self.options(mip_max_nodes=int(min(max(budget.nodes, 1), 2**31 - 1)), time_limit=0.8 * budget.seconds)
        self.highs.cbMipInterrupt.subscribe(look)
        outcome, info = self.solve(), self.highs.getInfo()
        self.highs.cbMipInterrupt.clear()
        budget.timed_out |= outcome.name == "kTimeLimit"
        budget.nodes -= max(info.mip_node_count, 1)
        budget.spend(10 * step)
        if outcome in INFEASIBLE:
            return math.inf, []
        if outcome != OPTIMAL and outcome.name not in ("kTimeLimit", "kSolutionLimit", "kInterrupt"):
            raise SolverError(f"HiGHS stopped with '{self.highs.modelStatusToString(outcome)}'.")
        found = [np.array(saved.col_value) for saved in self.highs.getSavedMipSolutions()]
        if info.primal_solution_status == highspy.kSolutionStatusFeasible:
            found.append(self.values())
        return max(info.mip_dual_bound, 0.0) * self.planning.cost_scale if self._whole else 0.0, found[::-1]


class MasterProblem(Integers):
    """Least present cost over `binaries[stage, circuit]`: that candidate circuit stands. It has the linear rules.

    A level is a corridor with so many circuits more than the fewest that any plan leaves it, and `at_least[stage,
    level]` says that it has them. Each corridor stands at exactly one of its levels, the one where `at_least −
    more_than` is 1. These are the binaries themselves, except in a corridor whose circuits can be replaced.
    """

    def __init__(self, planning: Planning) -> None:
        super().__init__(planning)
        corridors = planning.case.corridors
        self.cuts: list[tuple[int, Floats]] = []
        self.excluded = 0  # whole plans
        self.cuts_only = True  # whether it has no rows but those of the cuts
        self.fewest = fewest_in_service(corridors)
        self.corridor, self.added = _counted(corridors.existing + corridors.max_new - self.fewest, 0)
        self.first = np.flatnonzero(self.added == 0)  # the first level of each corridor
        self._owner, self._ordinal = _counted(corridors.max_new, 1)  # of each binary
        self.zero, self.one = self.variables(2, [0, 1], [0, 1])
        self.binaries = self.whole(planning.stages * len(self._owner), 1).reshape(planning.stages, -1)
        following = np.where(np.roll(self._ordinal, -1) > 1, np.roll(self.binaries, -1, axis=1), self.zero)
        self._at_least_as_large(self.binaries, following)
        self._at_least_as_large(self.binaries[1:], self.binaries[:-1])

        self.at_least = np.full((planning.stages, len(self.added)), self.one)
        plain = self.fewest == corridors.existing
        self.at_least[:, (self.added > 0) & plain[self.corridor]] = self.binaries[:, plain[self._owner]]
        for old, rows in replacements(corridors).items():
            self._add_replaced(old, rows)
        self.more_than = np.where(np.roll(self.added > 0, -1), np.roll(self.at_least, -1, axis=1), self.zero)
        for rule in planning.linear_rules.rules:
            terms = [(factor, self._up_to(row, cap)[stage], 0) for factor, stage, row, cap in rule.terms]
            self.rows(1, -np.inf, rule.limit, *terms)
            self.cuts_only = False

        self.prices = self.scaled_prices[self._owner]
        self.minimise(np.outer(self.weights, self.prices).ravel(), self.binaries.ravel())
        # The program is solved many times and is small, so HiGHS's preparations cost more than they save.
        self.options(mip_allow_restart=False, mip_allow_cut_separation_at_nodes=False, mip_pscost_minreliable=0)
        for heuristic in ("rins", "rens", "root_reduced_cost", "feasibility_jump"):
            self.options(**{f"mip_heuristic_run_{heuristic}": False})

    def encode(self, new: Ints) -> Floats:
        """The values of `binaries` under a plan."""
        return (new.cumsum(axis=0)[:, self._owner] >= self._ordinal).astype(float)

    def decode(self, x: Floats) -> Ints:
        standing = [np.bincount(self._owner, np.rint(x[stage]), len(self.first)) for stage in self.binaries]
        return np.diff(standing, axis=0, prepend=0).astype(np.int64)

    def levels(self, new: Ints) -> Ints:
        """Those at which a plan's corridors stand, by stage."""
        return self.first + self.planning.circuits(new) - self.fewest

    def cover(self, stage: int, shares: Floats) -> None:
        """Require that the shares of the levels at which the corridors stand add up to at least 1."""
        self.cuts.append((stage, shares))
        self.rows(1, 1, np.inf, (shares, self.at_least[stage], 0), (-shares, self.more_than[stage], 0))

    def exclude(self, new: Ints) -> None:
        """Rule out this plan alone."""
        built = self.encode(new).ravel()
        self.rows(1, 1 - built.sum(), np.inf, (1 - 2 * built, self.binaries.ravel(), 0))
        self.excluded += 1
        self.cuts_only = False

    def allows(self, new: Ints) -> bool:
        """Whether a plan meets every cut."""
        levels = self.levels(new)
        return all(shares[levels[stage]].sum() >= 1 for stage, shares in self.cuts)

    def search(self, best: Ints | None, budget: Budget) -> tuple[float, list[Ints]]:
        """A lower bound, and the plans met on the way, cheapest first. `best` must satisfy every row."""
        y = self.binaries.ravel()
        if best is not None and len(y):
            self.highs.setSolution(len(y), y, self.encode(best).ravel())
        bound, found = self.branch(budget)
        return bound, list({plan.tobytes(): plan for plan in map(self.decode, found)}.values())

    def _add_replaced(self, old: int, rows: list[int]) -> None:
        """Its levels add up to those that it starts with, plus its own new circuits, less their replacements."""
        existing = self.planning.case.corridors.existing[old]
        own = (self.corridor == old) & (self.added > 0)
        levels = self.whole(self.planning.stages * int(own.sum()), 1).reshape(self.planning.stages, -1)
        self.at_least[:, own] = levels
        self._at_least_as_large(levels[:, :-1], levels[:, 1:])
        stages = np.arange(self.planning.stages)[:, None]
        terms = [(1, levels, stages), (-1, self.binaries[:, self._owner == old], stages)]
        terms += [(1, self._up_to(row, existing), stages) for row in rows]
        self.rows(len(stages), existing - self.fewest[old], existing - self.fewest[old], *terms)
        self.cuts_only = False

    def _up_to(self, row: int, circuits: int) -> Ints:
        """By stage, the binaries of a row's first so many circuits."""
        return self.binaries[:, (self._owner == row) & (self._ordinal <= circuits)]

    def _at_least_as_large(self, larger: Ints, smaller: Ints) -> None:
        self.rows(larger.size, 0, np.inf, (1, larger.ravel()), (-1, smaller.ravel()))


def _counted(most: Ints, start: int) -> tuple[Ints, Ints]:
    """Each row with each number from `start` to its `most`."""
    numbers = np.arange(start, most.max(initial=0) + 1)
    rows, places = np.nonzero(numbers <= most[:, None])
    return rows, numbers[places]


def checked_plan(planning: Planning, name: str, new: Ints | None) -> Ints | None:
    if new is None:
        return None
    new, limit = np.atleast_2d(new), planning.case.corridors.max_new
    whole = new.shape == (planning.stages, len(limit)) and new.dtype.kind in "iu"
    if not whole or (new < 0).any() or (new.sum(axis=0) > limit).any():
        raise InputError(f"{name}: expected counts by stage and corridor, within each corridor's limit.")
    return new.astype(np.int64)


def checked_limit(name: str, value: float | None) -> float:
    if value is not None and (isinstance(value, bool) or not isinstance(value, Real) or not value > 0):
        raise InputError(f"{name}: expected a positive number, not {value!r}.")
    return math.inf if value is None else value
