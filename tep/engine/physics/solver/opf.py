"""AC optimal power flow for one network or for many plans of one case."""

import copy
import os
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache, cached_property
from typing import Any, NamedTuple

import numpy as np

from tep.arrays import Floats, Ints
from tep.context import setting
from tep.engine.physics.naming import corridor_text, some
from tep.engine.physics.overloads import self_overloads
from tep.engine.physics.point import TOLERANCE_MW, UNBOUNDED
from tep.engine.physics.solver import lu, screening_power_flow
from tep.engine.physics.solver.batch import Batch, Reasons
from tep.engine.physics.solver.formulation import (
    SHED,
    SHED_PENALTY,
    SLACK_OVER_SHED,
    Formulation,
    Objective,
    Physics,
    formulate,
)
from tep.engine.physics.solver.ipopt import ONE_AT_A_TIME, Ipopt
from tep.engine.physics.solver.kernel import Answers, solve_all
from tep.engine.physics.solver.lanes import WIDTH
from tep.engine.physics.solver.layout import lay_out, workspace
from tep.engine.physics.solver.step import IpmOptions
from tep.engine.physics.solver.variants import Variants
from tep.network.case import Case
from tep.network.conditions import Loads

# A network that one attempt does not solve starts afresh with the next, and goes to Ipopt after the last.
ATTEMPTS = (
    IpmOptions(barrier=0.5, centring=0.0, floor=0.0, correction=1.0, boundary=0.995, turn=0.3, iterations=100),
    IpmOptions(barrier=0.05, centring=0.1, floor=1e-5, correction=0.0, boundary=0.95, turn=0.2, iterations=200),
    IpmOptions(barrier=5.0, centring=0.3, floor=1e-3, correction=0.0, boundary=0.9, turn=0.1, iterations=400),
)
ROUGH = tuple(options._replace(share=0.02, patience=0) for options in ATTEMPTS[:2])
SHORT = ATTEMPTS[0]._replace(barrier=0.02, iterations=20)  # a harmless outage takes six or seven
# Buses times networks: below this, about a millisecond of work, waking another thread costs more than it saves.
_WORTH_A_THREAD = 400
# How much the stand-ins for absent limits grow when they prove too narrow, and how often.
_WIDER, _WIDENINGS = 30.0, 3


def available_workers() -> int:
    """TEP_WORKERS if it is set, as it is inside a worker process; otherwise every core this process may use."""
    given = setting("TEP_WORKERS")
    if given.isdecimal() and int(given) > 0:
        return int(given)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def opfs_in(seconds: float, case: Case) -> float:
    """Roughly how many optimal power flows take so long. It is a count, and so the same on any machine."""
    return float(4e6 * seconds / (300 + len(case.buses) ** 1.5))


@cache
def _pool(process: int, threads: int) -> ThreadPoolExecutor:
    """Keyed by process, because threads do not survive a fork."""
    return ThreadPoolExecutor(threads)


def in_threads(work: Callable[[Ints], None], jobs: Ints, threads: int, workers: int) -> None:
    """Split the jobs among so many threads, this one included, of a pool for so many `workers`."""
    if threads < 2:
        return work(jobs)
    first, *rest = np.array_split(jobs, threads)
    others = [_pool(os.getpid(), workers - 1).submit(work, part) for part in rest]
    work(first)
    for other in others:
        other.result()


class _Task(NamedTuple):
    circuits: Ints
    variants: Variants
    which: Ints


class Solver:
    """Solves one case for any circuit counts. Build it once; give it many networks at a time.

    A result depends on its own circuits alone: not on the batch, its order, the worker count or the processor.
    """

    def __init__(
        self,
        case: Case,
        objective: Objective = "cost",
        physics: Physics = "ac",
        *,
        workers: int | None = None,
        penalty: float = SHED_PENALTY,
        slack_over_shed: float = SLACK_OVER_SHED,
        shed_price: float | None = None,
        bare: bool = False,
    ) -> None:
        """A `bare` solver has no shedding or slack, and is for `screen`."""
        self.case, self.objective, self.physics = case, objective, physics
        form = formulate(case, objective, physics, penalty, slack_over_shed, shed_price)
        names = ("kind", "owner", "at", "direction", "limits", "bounds", "cost", "origin") * bare
        self._use(form._replace(**{name: getattr(form, name)[form.kind < SHED] for name in names}))
        self._workers = workers or available_workers()
        # With nothing to minimise but shedding, the first point that sheds nothing settles the verdict.
        self._enough = 0.1 * TOLERANCE_MW / case.base_mva if objective == "none" else -np.inf
        self._widenings = 0
        # The corridors that could lie a quarter turn apart within their rating: that takes about 1.4 V² / |z|.
        lines = case.corridors
        self._loose = np.flatnonzero((self._form.rating * np.hypot(lines.r_pu, lines.x_pu) > 0.7) & (physics == "ac"))
        self._unfolded = 0.75 - np.radians(abs(lines.shift_deg[self._loose]).max(initial=0)) / 2  # angles that never do

    def _use(self, form: Formulation) -> None:
        self._form, self._storage = form, threading.local()
        self._pattern, self._layout = lay_out(form)
        self._open = np.nonzero((form.bounds != form.limits) & (form.kind < SHED)[:, None])

    def solve(self, circuits: Ints, loads: Loads | None = None, which: Ints | None = None) -> Batch:
        """`circuits` holds the number in service per corridor, one row per network.

        `loads` replace the case's, and must lie within them. `which` is each network's row there, by default its own.
        """
        task, answers = self._prepare(circuits, loads, which)
        jobs, reasons = np.arange(len(task.circuits)), {}
        for options in ATTEMPTS:
            self._share(options, task, jobs, answers)
            if not len(jobs := jobs[~answers.converged[jobs]]):
                break
            if options is ATTEMPTS[0]:
                reasons = self._hopeless(task.circuits, jobs, answers)
                jobs = np.setdiff1d(jobs, list(reasons)).astype(np.int64)
        return self._finish(task, loads, jobs, answers, reasons, Solver.solve)

    def roughly(self, circuits: Ints, loads: Loads | None = None, which: Ints | None = None) -> Batch:
        """As `solve`, to guide a search: a shortfall is taken to a few per cent, and a hard network has `failed`."""
        task, answers = self._prepare(circuits, loads, which)
        for options in ROUGH:
            self._share(options, task, np.flatnonzero(~answers.converged), answers)
        return self._finish(task, loads, np.zeros(0, dtype=np.int64), answers, {}, Solver.roughly)

    def solve_with_ipopt(self, circuits: Ints, loads: Loads | None = None, which: Ints | None = None) -> Batch:
        task, answers = self._prepare(circuits, loads, which)
        return self._finish(task, loads, np.arange(len(task.circuits)), answers, {}, Solver.solve_with_ipopt)

    def screen(
        self,
        circuits: Ints,
        loads: Loads | None = None,
        which: Ints | None = None,
        starts: Floats | None = None,
        start: Any = None,
        opf: bool = True,
    ) -> Batch:
        """A power flow from each network's row `start` of the `starts`, as `flow_all` takes them; then one short
        `opf` for those that are left. Whatever neither finds within its limits has `failed`."""
        task, answers = self._prepare(circuits, loads, which)
        if starts is not None:
            self._share(None, task, np.flatnonzero(np.isfinite(starts[start, 0, 0])), answers, starts, start)
        if opf:
            self._share(SHORT, task, np.flatnonzero(~answers.converged), answers)
        answers.theta[~answers.converged] = answers.x[~answers.converged] = np.nan
        return Batch(self.case, task.circuits, self._form, answers, 0, {}, loads, task.which)

    @cached_property
    def _blocks(self) -> lu.Blocks:
        return lu.blocks(self._pattern, self._form.bus)

    def _prepare(self, circuits: Ints, loads: Loads | None, which: Ints | None) -> tuple[_Task, Answers]:
        circuits = np.array(circuits, dtype=np.int64, order="C", ndmin=2)
        # The compiled code does not check its indices.
        if circuits.shape[1:] != self._form.rating.shape or np.count_nonzero(circuits < 0):
            raise ValueError(f"circuits: expected rows of {len(self._form.rating)} counts, none negative.")
        if loads is None:
            task = _Task(circuits, self._plain, np.zeros(len(circuits), dtype=np.int64))
        else:
            rows = np.arange(len(loads.pd_mw))[np.arange(len(circuits)) if which is None else which]
            variants = Variants.of(self.case, self._form, loads, self.physics != "dc")
            task = _Task(circuits, Variants._make(map(np.ascontiguousarray, variants)), rows.reshape(len(circuits)))
        return task, Answers.empty(self._form, len(circuits))

    @cached_property
    def _plain(self) -> Variants:
        return Variants.only(self._form)

    def _share(self, options: IpmOptions | None, task: _Task, jobs: Ints, answers: Answers, *starts: Any) -> None:
        """Without `options`, the jobs are power flows."""

        def work(part: Ints) -> None:
            mine = self._storage.__dict__
            if options is None:
                if "flow" not in mine:
                    mine["flow"] = screening_power_flow.workspace(self._form, self._blocks)
                return screening_power_flow.flow_all(
                    self._form, self._blocks, mine["flow"], 5 * self._enough, *task, *starts, part, answers
                )
            if "opf" not in mine:
                mine["opf"] = workspace(self._pattern, self._layout), np.zeros(2 * buses, dtype=np.int64)
            model = self._form, self._pattern, self._layout
            solve_all(*model, *mine["opf"], options, self._enough, *task, part, answers)

        if not len(jobs):
            return
        buses = len(self._form.load)
        threads = min(self._workers, -(-len(jobs) // WIDTH), len(jobs) * buses // _WORTH_A_THREAD)
        in_threads(work, jobs, threads, self._workers)

    def _hopeless(self, circuits: Ints, jobs: Ints, answers: Answers) -> Reasons:
        """The networks that hold a circuit that overloads itself."""
        known = {} if self.physics == "linear" else self_overloads(self.case, self.physics == "ac")
        closed = (circuits[jobs] > 0) & answers.live[jobs][:, self.case.ends[0]]
        texts = (", ".join(text for corridor, text in known.items() if row[corridor]) for row in closed)
        return {job: ("infeasible", text) for job, text in zip(jobs.tolist(), texts, strict=True) if text}

    def _finish(
        self,
        task: _Task,
        loads: Loads | None,
        jobs: Ints,
        answers: Answers,
        reasons: Reasons,
        method: Callable[..., Batch],
    ) -> Batch:
        """Give `jobs` to Ipopt, and solve again whatever the stand-ins for absent limits may have held back."""
        circuits, variants, which = task
        for job in jobs.tolist():
            row = which[job]
            with ONE_AT_A_TIME:
                ipopt = (
                    Ipopt(loads.case(self.case, row), variants.formulation(self._form, row)) if loads else self._ipopt
                )
                beyond = ipopt.solve(circuits[job], answers, job)
            if not answers.converged[job] and len(beyond):
                names = some([corridor_text(self.case, row) for row in beyond])
                reasons[job] = (
                    "infeasible",
                    f"no voltages within the limits keep {names} within rating and angle limits",
                )
        again = jobs[~answers.converged[jobs]] if self._widenings == 0 else jobs[:0]
        if len(self._open[0]) and np.count_nonzero(
            reached := answers.x.take(len(self._form.load) + self._open[0], axis=1) / self._form.bounds[self._open]
            > 0.99
        ):
            pressed = (reached & answers.live[:, self._form.at[self._open[0]]]).any(axis=1) & answers.converged
            again = np.union1d(again, np.flatnonzero(pressed))
        if len(again) and self._widenings == _WIDENINGS:
            answers.converged[again] = False
            reasons |= dict.fromkeys(again.tolist(), ("failed", UNBOUNDED))
        elif len(again):
            wider = method(self._widened, circuits[again], loads, which[again])
            for ours, theirs in zip(answers, wider.answers, strict=True):
                ours[again] = theirs
            reasons |= {int(again[row]): reason for row, reason in wider.reasons.items()}
        if len(self._loose) and not abs(answers.theta).max(initial=0) < self._unfolded:
            self._unfold(Batch(self.case, circuits, self._form, answers, 0, {}, loads, which), method)
        if np.count_nonzero(answers.converged) < len(circuits):
            for values in (answers.theta, answers.x, answers.squared_loading, answers.benefit):
                values[~answers.converged] = np.nan
        return Batch(
            self.case,
            circuits,
            self._form,
            answers,
            len(jobs),
            reasons,
            loads,
            which,
        )

    def _unfold(self, batch: Batch, method: Callable[..., Batch]) -> None:
        """Past a quarter turn across a circuit lie local optima at which no network runs. Unlimited reactive power
        can lead there, so such an answer gives way to one on the near side that falls no shorter."""
        loose, (start, end), circuits, answers = self._loose, self.case.ends, batch.circuits, batch.answers
        across = answers.theta[:, start[loose]] - answers.theta[:, end[loose]]
        folded = np.cos(across - np.radians(self.case.corridors.shift_deg[loose])) < 0
        folded &= (circuits[:, loose] > 0) & answers.live[:, start[loose]]
        if len(rows := np.flatnonzero(folded.any(axis=1) & answers.converged)):
            near = method(self._guarded, circuits[rows], batch.conditions, batch.which[rows])
            better = near.shortfall <= batch.shortfall[rows]
            for ours, theirs in zip(answers, near.answers, strict=True):
                ours[rows[better]] = theirs[better]

    @cached_property
    def _guarded(self) -> "Solver":
        form, (start, end) = self._form, self.case.ends
        shift, quiet = np.radians(self.case.corridors.shift_deg), form.start[start, 0] - form.start[end, 0]
        middle = shift + 2 * np.pi * np.rint((quiet - shift) / (2 * np.pi))
        limits = (middle[:, None] + [-np.pi / 2, np.pi / 2]).clip(*form.angle.T[..., None])
        usable = np.isin(np.arange(len(shift)), self._loose) & (limits[:, 0] < limits[:, 1])
        guarded = self._variant(angle=np.where(usable[:, None], limits, form.angle))
        guarded._loose = self._loose[:0]
        return guarded

    @cached_property
    def _widened(self) -> "Solver":
        """An interior point method needs finite bounds, and is quickest with narrow ones. Those that stand in for
        absent or distant limits are a few times the load, which exports and circulating flows can exceed."""
        bounds, limits = self._form.bounds, self._form.limits
        wider = self._variant(bounds=np.where(bounds == limits, bounds, _WIDER * bounds).clip(*limits.T[..., None]))
        wider._widenings += 1
        return wider

    def _variant(self, **arrays: Any) -> "Solver":
        other = copy.copy(self)
        for cached in ("_guarded", "_widened", "_ipopt", "_plain"):
            vars(other).pop(cached, None)
        other._use(self._form._replace(**arrays))
        return other

    @cached_property
    def _ipopt(self) -> Ipopt:
        return Ipopt(self.case, self._form)
