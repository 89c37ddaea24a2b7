"""The strategies of Das, Verma and Bijwe's section V, which save optimal power flows (OPFs).

V.A     build only in the corridors that contingencies overload     security_analysis, Screens.allowed
V.B     always build in those that the DC plan builds in too        repair_fixed
V.C.1   solve only plans with about as many corridors as that plan  c1_outside_band
V.C.2   solve only plans that cost less than U_lim                  c2_is_worthy
V.C.3   stop at the first state that fails                          c3_is_reached
V.C.4   solve a network once, however many years it stands          c4_is_examined
V.D     hold the reactive sources at the sequential plan's needs    source_sizes, with_source_sizes
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple

import numpy as np

from tep.arrays import Bools, Floats, Ints
from tep.engine.evaluation.serial import OpfCount, OrderedStates
from tep.engine.evaluation.state_cache import opfs_per_secure_dispatch
from tep.engine.evaluation.subproblem import Subproblem
from tep.engine.physics.solver.opf import Solver
from tep.engine.physics.topology import outages, without
from tep.models.contingencies import ALL_TOGETHER
from tep.models.planning import Planning
from tep.models.states import CONTINGENCY, STAGE
from tep.network.case import Case
from tep.operators.base import Scored
from tep.operators.das.colony import genes_per_stage

Year = Literal["first", "last"]

_RELAXED_RATINGS = 100  # times the real ones, so that no rating binds
_PENALTY_CIRCUITS = 10  # one unit of infeasibility costs so many of the most expensive circuit
# The shortfalls that count as half a failed state: in the first state that fails, and as a mean over all states.
_HALF_FIRST_MW = 100
_HALF_MEAN_MW = 1000
_SPARE_MVAR = 1  # on each source, so that no state is left with a single feasible point


class SecurityAnalysis(NamedTuple):
    overloaded: Bools  # by stage and corridor, in some contingency
    failed: tuple[int, ...]  # the states that no dispatch makes feasible, worst first
    opfs: int


def security_analysis(problem: Subproblem, new: Ints) -> SecurityAnalysis:
    """V.A: the contingencies of a plan. Overloads are those of the dispatch of least losses without ratings."""
    planning = problem.planning
    genes = problem.genes(new)[None]
    single = problem.states[:, CONTINGENCY] != ALL_TOGETHER  # no secure dispatch is sought yet
    shortfall = np.zeros(len(single))
    shortfall[single] = problem.probe(genes, problem.states[single])[0]
    opfs = int(problem.examined(genes)[0, single].sum())
    overloaded = np.zeros(new.shape, dtype=bool)
    for stage, circuits in enumerate(planning.circuits(new)):
        case = planning.case_at(stage, after_contingency=True)
        case = case.with_corridors(rating_mva=_RELAXED_RATINGS * case.corridors.rating_mva)
        networks = _contingencies(planning, case, circuits)
        problem.charge(len(networks))
        opfs += len(networks)
        loading = _RELAXED_RATINGS * Solver(case, "losses", planning.model, workers=1).solve(networks).loading
        overloaded[stage] = (loading.round(3) > 1).any(axis=0)
    return SecurityAnalysis(overloaded, worst_first(shortfall), opfs)


def repair_fixed(individual: Any, *, problem: Scored, fixed: Sequence[int]) -> tuple[Any]:
    """Strategy V.B of Das, Verma and Bijwe: each `fixed` corridor has a circuit, by the last stage at the latest.

    The corridors are given as genes of the first stage.
    """
    width = genes_per_stage(problem)
    for gene in fixed:
        if not any(individual[gene::width]) and problem.upper[gene]:
            individual[gene - width] = 1
    return (individual,)


def c1_outside_band(added: Ints, fewest: int, most: int) -> list[int]:
    """V.C.1: by how many corridors each plan misses the band. `added` are circuits by plan, year and corridor."""
    corridors = added.any(axis=1).sum(axis=1).tolist()
    return [max(fewest - count, count - most, 0) for count in corridors]


def c2_is_worthy(cost: float, u_lim: float) -> bool:
    """V.C.2: whether a plan is cheap enough to be solved."""
    return cost < u_lim


def c3_is_reached(shortfall: Floats) -> Bools:
    """V.C.3: per state of a plan, whether all states before it are feasible."""
    fails = shortfall > 0
    return fails.cumsum() == fails


def c4_is_examined(added: Ints, year: Year) -> Bools:
    """V.C.4: per plan and year, whether it is the first, or the last, of the years in which one network stands."""
    is_first = np.array(added.any(axis=2))
    is_first[:, 0] = True
    return is_first if year == "first" else np.roll(is_first, -1, axis=1)


@dataclass(frozen=True)
class Screens:
    """The strategies of one search. The defaults screen nothing. Corridors are rows of the case's table."""

    allowed: tuple[int, ...] | None = None  # V.A: the only corridors that take circuits
    corridors: tuple[int, int] | None = None  # V.C.1: the fewest and most corridors with new circuits
    u_lim: float | None = None  # V.C.2, at the start; it falls to the cost of each feasible plan
    stop_early: bool = False  # V.C.3
    order: tuple[int, ...] = ()  # V.C.3: the contingency states to try first
    year: Year | None = None  # V.C.4


class Accepted(NamedTuple):
    opfs: int
    cost: float
    genes: Ints


class Screened:
    """A problem behind the screens, as one search sees it. The `exempt` plans pass V.C.1 and V.C.2 once."""

    def __init__(self, problem: Subproblem, screens: Screens, exempt: Sequence[Ints] = ()) -> None:
        self.problem = problem
        self.screens = screens
        self.stages = problem.stages
        allowed = problem.options if screens.allowed is None else screens.allowed
        self.upper = problem.upper * np.tile(np.isin(problem.options, allowed), problem.stages)
        self.accepted: list[Accepted] = []  # each best plan so far
        self.count = OpfCount()
        single = np.flatnonzero(problem.states[:, CONTINGENCY] != ALL_TOGETHER).tolist()
        self._states = OrderedStates(problem, [*screens.order, *single], screens.stop_early)
        self._single_states = len(single)  # after them come the searches for a secure dispatch
        self._is_circuit = problem.planning.case.corridors.mvar[problem.options] == 0
        self._u_lim = math.inf if screens.u_lim is None else screens.u_lim
        self._exempt = {plan.tobytes() for plan in exempt}
        self._investment_only = problem.planning.minimises_investment
        self._penalty = _PENALTY_CIRCUITS * problem._genes.highest_cost if self._investment_only else problem.ceiling
        self._solved: dict[bytes, tuple[float, int]] = {}  # per plan, its infeasibility and the OPFs that it takes

    def __getattr__(self, name: str) -> Any:
        """An operator may ask the problem itself, as for a `cost`. Any OPF that this takes is not in `count`."""
        return getattr(self.problem, name)

    def score(self, plans: Ints) -> Floats:
        """The objective of a feasible plan. Infeasible plans rank after those, and screened plans last."""
        plans = np.asarray(plans, dtype=np.int64)
        keys = [plan.tobytes() for plan in plans]
        costs = self.problem.cost(plans).tolist()
        outside = [0] * len(plans)
        if self.screens.corridors:
            missed = c1_outside_band(self._by_year(plans) * self._is_circuit, *self.screens.corridors)
            outside = [0 if key in self._exempt else count for key, count in zip(keys, missed, strict=True)]

        def passes(row: int) -> bool:
            return keys[row] in self._exempt or (not outside[row] and c2_is_worthy(costs[row], self._u_lim))

        passing = list(filter(passes, range(len(plans))))
        if unsolved := {keys[row]: row for row in passing if keys[row] not in self._solved}:
            self._start(plans.take(list(unsolved.values()), axis=0))
        screened_out = len(self.problem.states) + 2  # more than any infeasibility
        scores = [cost + self._penalty * (screened_out + count) for cost, count in zip(costs, outside, strict=True)]
        for row in filter(passes, passing):  # U_lim falls on the way
            scores[row] = self._score(plans[row], keys[row], costs[row])
        return np.array(scores).round(6)

    def _by_year(self, plans: Ints) -> Ints:
        return plans.reshape(len(plans), self.stages, len(self.problem.options))

    def _start(self, plans: Ints) -> None:
        examined = self.problem.examined(plans).take(self._states.order, axis=1)
        if self.screens.year:
            years = c4_is_examined(self._by_year(plans), self.screens.year)
            examined &= years.take(self._states.states[:, STAGE], axis=1)
        self._states.start(plans, examined)

    def _score(self, plan: Ints, key: bytes, cost: float) -> float:
        self._exempt.discard(key)
        if key not in self._solved:
            shortfall, examined = self._states.finish(plan)
            solved = examined & c3_is_reached(shortfall) if self.screens.stop_early else examined
            solved_single, searches = solved[: self._single_states], solved[self._single_states :]
            opfs = int(np.count_nonzero(solved_single))
            if len(searches) and shortfall[: self._single_states].any():  # none is made, and each counts as failed
                shortfall[self._single_states :] = _HALF_MEAN_MW
            elif len(searches):
                opfs += opfs_per_secure_dispatch(self.problem.planning.case) * int(np.count_nonzero(searches))
            self._solved[key] = _infeasibility(shortfall, self.screens.stop_early), opfs
        infeasibility, opfs = self._solved[key]
        self.count.add(key, opfs)
        if infeasibility:
            return float(cost + self._penalty * infeasibility)
        if breach_mw := self.problem.breach_mw(plan[None]).item():
            return float(cost + self._penalty * (1 + 1 / (1 + _HALF_FIRST_MW / breach_mw)))
        objective = cost if self._investment_only else float(self.problem.as_feasible(plan).score[0])
        if not self.accepted or objective < self.accepted[-1].cost:
            self.accepted.append(Accepted(self.count.total, objective, plan.copy()))
            self.problem.offer(plan)
            if self.screens.u_lim is not None:
                self._u_lim = min(self._u_lim, objective)
        return objective


def _infeasibility(shortfall: Floats, stop_early: bool) -> float:
    """The paper gives no penalties. Ours grows with the shortfall and, under V.C.3, by 1 per state not passed."""
    states = len(shortfall)
    first = int((shortfall > 0).argmax())
    first_mw = shortfall.item(first)
    if not first_mw > 0:
        return 0.0
    if stop_early:
        return float(states - first + first_mw / (first_mw + _HALF_FIRST_MW))
    total_mw = round(shortfall.sum().item() * 1000) / 1000  # to the kW
    return float(1 + states * total_mw / (total_mw + _HALF_MEAN_MW * states))


def worst_first(shortfall: Floats) -> tuple[int, ...]:
    """The states that fail."""
    return tuple(np.argsort(-shortfall, kind="stable")[: np.count_nonzero(shortfall)].tolist())


def reactive_sources(case: Case) -> Bools:
    """The generators that only supply reactive power."""
    units = case.generators
    return (units.pmax_mw == 0) & (units.pmin_mw == 0) & (units.qmin_mvar == 0) & (units.qmax_mvar > 0)


def source_sizes(planning: Planning, new: Ints) -> tuple[Floats, int]:
    """V.D: the whole MVAr of each source with which a feasible plan stays so, and the OPFs that it took to know.

    A size is that of the first stage, and grows as the generators' limits do. It covers the base case at least losses,
    and each contingency at least reactive support. Sized for the least support throughout, the sources of one plan
    would exclude other plans that need a little more at one bus. Under limited redispatch these OPFs do not show what
    a secure dispatch needs, and the sources keep their sizes.
    """
    sources = reactive_sources(planning.case)
    largest = planning.case.generators.qmax_mvar[sources]
    if planning.limits_redispatch:
        return largest, 0
    outputs = []
    for stage, circuits in enumerate(planning.circuits(new)):
        base_case = planning.case_at(stage)
        batches = [Solver(base_case, "losses").solve(circuits)]
        if planning.n_minus_1:
            case = planning.case_at(stage, after_contingency=True)
            batches.append(Solver(case, "reactive").solve(_contingencies(planning, case, circuits)))
        growth = np.ones(len(largest))  # a source without a limit does not grow
        np.divide(base_case.generators.qmax_mvar[sources], largest, out=growth, where=np.isfinite(largest))
        outputs += [batch.q_mvar[:, sources] / growth for batch in batches]
    needed = np.ceil(np.nanmax(np.concatenate(outputs), axis=0).round(1))
    return np.minimum(needed + _SPARE_MVAR, largest), sum(map(len, outputs))


def with_source_sizes(planning: Planning, source_mvar: Floats) -> Planning:
    """V.D: the same problem with reactive sources of these sizes."""
    qmax_mvar = planning.case.generators.qmax_mvar.copy()
    qmax_mvar[reactive_sources(planning.case)] = source_mvar
    return replace(planning, case=planning.case.with_generators(qmax_mvar=qmax_mvar))


def _contingencies(planning: Planning, case: Case, circuits: Ints) -> Ints:
    """The network after each outage of one circuit."""
    return without(circuits, outages(case, circuits, planning.islanding == "skip"))
