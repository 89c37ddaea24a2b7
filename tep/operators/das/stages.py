"""The four-stage method of Das, Verma and Bijwe (section V), for sequential and for dynamic planning.

    stage 1   DC, base case
    stage 2   AC, base case, from the plan of stage 1; the corridors that its contingencies overload are PC_viol
    stage 3   DC, N-1; its corridors are DC_cont
    stage 4   AC, N-1, from the plans of stages 2 and 3, under the strategies that they set

Each stage is one run of the bee colony. A problem without N-1 ends at stage 2, whose strategies then come from
stage 1. The code calls these four steps, as the years of a problem are its stages.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np

from tep.arrays import Floats, Ints
from tep.engine.evaluation.serial import OrderedStates
from tep.engine.evaluation.subproblem import OutageModel, Subproblem
from tep.errors import InputError, whole_number
from tep.models.planning import Planning
from tep.models.problem import Problem
from tep.models.states import CONTINGENCY, STAGE
from tep.network.projects import once_built
from tep.operators.base import Operator, bind
from tep.operators.das import strategies as section_v
from tep.operators.das.colony import init_scout, mabc, move_bee, mut_reroute, repair_limits, sel_nectar
from tep.operators.das.strategies import Screened, Screens, Year

__all__ = ["four_stage"]

# `start` begins the last step at the plans of the earlier ones; the others are the paper's V.A to V.D.
STRATEGIES = ("start", "A", "B", "C1", "C2", "C3", "C4", "D")
_NEED_EARLIER_STEPS = {"start", "A", "B", "C1", "C2", "C3"}
_NEED_CONTINGENCIES = {"A", "B", "C3", "C4"}
_NEED_INVESTMENT = {"A", "B", "C1", "C2", "C4"}  # under another objective, a spare circuit may pay for itself
_NEED_FREE_CHOICE = {"A", "B", "C1"}  # the earlier steps do not know all rules, which may call for other corridors


def four_stage(
    problem: "Problem | Planner",
    seed: int,
    *,
    strategies: Sequence[str] = STRATEGIES,
    band: tuple[float, float] = (0.9, 1.3),
    cost_limit: float = 2.0,
    c4_year: Year = "last",
    outage_model: OutageModel = "ac",
    dc_size: int = 5,
    dc_iterations: int = 15,
    initialise: Operator = init_scout,
    select: Operator = sel_nectar,
    move: Operator = move_bee,
    mutate: Operator = mut_reroute,
    repair: Operator = repair_limits,
    **colony: Any,
) -> "Trial":
    """One trial of the four-stage method. Every OPF, DC ones too, counts as the problem's.

    `strategies` are `start` (begin at the plans of the earlier steps) and the paper's `A`, `B`, `C1` to `C4` and `D`;
    without any, this is its rigorous method. Under `D` a problem with several years is first planned year by year, and
    that plan is the one to beat. `band` is that of V.C.1, and U_lim starts at `cost_limit` times the cost of the DC
    plan. V.C.4 solves a network in the last year in which it stands: the paper's `c4_year="first"` accepts plans that
    fail at the later loads. The paper's `outage_model` is `linear`. The operators and further settings are those of
    `mabc`, but the DC steps have `dc_size` and `dc_iterations`. Each step gives the operators its own `problem`.
    """
    if isinstance(strategies, str) or not set(strategies) <= set(STRATEGIES):
        raise InputError(f"strategies: expected a list of some of {', '.join(STRATEGIES)}, not {strategies!r}.")
    if np.shape(band) != (2,) or not 0 <= band[0] <= band[1] < math.inf:
        raise InputError(f"band: expected a lower and an upper share, such as (0.9, 1.3), not {band!r}.")
    if not isinstance(cost_limit, int | float) or not cost_limit > 0:
        raise InputError(f"cost_limit: expected a positive factor, such as 2, not {cost_limit!r}.")
    if c4_year not in ("first", "last"):
        raise InputError(f"c4_year: expected first or last, not {c4_year!r}.")
    if outage_model not in ("ac", "linear"):
        raise InputError(f"outage_model: expected ac or linear, not {outage_model!r}.")
    colony |= {"initialise": initialise, "select": select, "move": move, "mutate": mutate, "repair": repair}
    dc_colony = colony | {"size": whole_number("dc_size", dc_size, 1)}
    dc_colony["iterations"] = whole_number("dc_iterations", dc_iterations, 0)
    method = _Method(frozenset(strategies), colony, dc_colony, band, cost_limit, c4_year, outage_model)
    if isinstance(problem, Planner):  # one of a study's many trials, which share one sequential plan
        return problem.trial(method, seed)
    first = Sequential([])
    if "D" in strategies and problem.stages > 1:
        first = sequential(problem.planning, lambda year: [Planner(year, problem).trial(method, seed)])
        if first.plan is not None:
            problem.charge(first.sizing_opfs)
            problem.failures(problem.genes(first.plan))  # the problem records it
    return Planner(first.with_sources_held(problem.planning), problem, first.plan).trial(method, seed)


@dataclass(frozen=True)
class _Method:
    strategies: frozenset[str]
    colony: dict[str, Any]  # the keywords of `mabc`
    dc_colony: dict[str, Any]
    band: tuple[float, float]
    cost_limit: float
    c4_year: Year
    outage_model: OutageModel


class Step(NamedTuple):
    """One run of the colony. Plans are new circuits by year and corridor."""

    plan: Ints | None  # the best that it accepted and that is feasible in every state in full AC
    cost: float
    believed: float  # the cost of the last that it accepted; less than `cost` if V.C.4 or linearising misled it
    given: bool  # the plan is one that it started from, so it is no result of this search
    history: tuple[tuple[int, float], ...]  # the OPFs and the cost at each improvement, up to the plan
    opfs: int
    distinct_opfs: int
    variance: float  # of the last food sources, summed over genes
    relaxed: tuple[str, ...] = ()  # strategies dropped because it found no plan under them


class Guide(NamedTuple):
    """What the earlier steps hand to the last."""

    steps: tuple[Step, ...] = ()
    starts: tuple[Ints, ...] = ()
    dc_plan: Ints | None = None
    pc_viol: tuple[int, ...] = ()
    order: tuple[int, ...] = ()  # the states that the plan of step 2 fails, worst first
    opfs: int = 0  # of the steps and the security analyses

    @property
    def dc_cont(self) -> tuple[int, ...]:
        return () if self.dc_plan is None else _corridors(self.dc_plan)

    @property
    def pc_fix(self) -> tuple[int, ...]:
        return tuple(row for row in self.dc_cont if row in self.pc_viol)


class Trial(NamedTuple):
    guide: Guide
    last: Step

    @property
    def opfs(self) -> int:
        return self.guide.opfs + self.last.opfs


class Planner:
    """Trials on one problem. They share a cache, which saves time and changes no count.

    `whole` is a problem that counts every OPF and records the plans. An `incumbent` is a feasible plan, which every
    step starts from. `guides` are the earlier steps of the seeds that have already run them.
    """

    def __init__(
        self,
        planning: Planning,
        whole: Problem | None = None,
        incumbent: Ints | None = None,
        guides: Mapping[int, Guide] | None = None,
    ) -> None:
        self.planning = planning
        self._incumbents = () if incumbent is None else (incumbent,)
        self._guides = guides or {}
        self._subproblem = cache(partial(Subproblem, whole=whole))
        self._analyses: dict[tuple[str, bytes], section_v.SecurityAnalysis] = {}
        ac = replace(planning.relaxed(), objective="investment", shed_price=None, redispatch=None)
        self._dc = replace(ac, model="dc", l_index_limit=None)
        self._dc_base_case = replace(self._dc, n_minus_1=False)
        self._ac_base_case = replace(ac, n_minus_1=False)

    def trial(self, method: _Method, seed: int) -> Trial:
        """All four steps. The strategies can exclude every feasible plan; then V.C.1 and V.A are dropped in turn."""
        guide = Guide()
        if method.strategies & _NEED_EARLIER_STEPS:
            guide = self._guides.get(seed) or self._earlier_steps(method, seed)
        last = self._last_step(method, seed, guide)
        for dropped, cost_limit in (("C1", method.cost_limit), ("A", math.inf)):
            if last.plan is None and dropped in method.strategies:
                method = replace(method, strategies=method.strategies - {dropped}, cost_limit=cost_limit)
                retried = self._last_step(method, seed, guide)
                last = retried._replace(
                    history=tuple((last.opfs + opfs, cost) for opfs, cost in retried.history),
                    opfs=last.opfs + retried.opfs,
                    distinct_opfs=last.distinct_opfs + retried.distinct_opfs,
                    relaxed=(*last.relaxed, dropped),
                )
        return Trial(guide, last)

    def _earlier_steps(self, method: _Method, seed: int) -> Guide:
        """Steps 1 to 3. The paper gives them no strategies; here they have V.C.2 and V.C.3."""
        steps: list[Step] = []

        def step(planning: Planning, *starts: Ints, order: tuple[int, ...] = ()) -> Ints:
            screens = Screens(u_lim=math.inf, stop_early=True, order=order)
            colony = method.dc_colony if planning.model == "dc" else method.colony
            found = self._search(self._subproblem(planning, "ac"), screens, colony, seed, starts)
            steps.append(found)
            return starts[0] if found.plan is None else found.plan

        plan_1 = step(self._dc_base_case, np.zeros((self.planning.stages, len(self.planning.case.corridors)), int))
        if not self.planning.n_minus_1:
            return Guide(tuple(steps), (plan_1,), steps[0].plan, opfs=steps[0].opfs)
        plan_2 = step(self._ac_base_case, plan_1)

        # Step 3 also starts from the plan of step 1 with one more circuit wherever that plan cannot lose one.
        dc = self._subproblem(self._dc, "ac")
        genes = dc.genes(plan_1)[None]
        failed = section_v.worst_first(dc.probe(genes, dc.states)[0])
        reinforced = plan_1.cumsum(axis=0)
        for stage, lost in dc.states[list(failed)][:, [STAGE, CONTINGENCY]].tolist():
            if 0 <= lost < reinforced.shape[1]:
                reinforced[stage, lost] += 1
        plan_3 = step(self._dc, plan_1, _plan_with(reinforced, self.planning), order=failed)

        key = method.outage_model, plan_2.tobytes()
        if key not in self._analyses:
            problem = self._subproblem(self.planning, method.outage_model)
            self._analyses[key] = section_v.security_analysis(problem, plan_2)
        analysis = self._analyses[key]
        both = _plan_with(np.maximum(plan_2.cumsum(axis=0), plan_3.cumsum(axis=0)), self.planning)
        opfs = sum(done.opfs for done in steps) + int(dc.examined(genes).sum()) + analysis.opfs
        pc_viol = _corridors(analysis.overloaded)
        return Guide(tuple(steps), (both, plan_3), steps[2].plan, pc_viol, analysis.failed, opfs)

    def _last_step(self, method: _Method, seed: int, guide: Guide) -> Step:
        on = method.strategies
        if not self.planning.n_minus_1:
            on -= _NEED_CONTINGENCIES
        if not self.planning.minimises_investment:
            on -= _NEED_INVESTMENT
        if self.planning.is_constrained:
            on -= _NEED_FREE_CHOICE
        u_lim = math.inf
        if guide.dc_plan is not None and guide.dc_cont:
            u_lim = method.cost_limit * self.planning.investment(guide.dc_plan)
        # Read literally, V.A would never open a corridor, as one without circuits cannot be overloaded. Nor can a bank.
        allowed = set(guide.pc_viol).union(*map(_corridors, (*guide.starts, *self._incumbents)))
        allowed.update(self.planning.case.corridors.banks.tolist())
        dc_corridors = set(guide.dc_cont).difference(self.planning.case.corridors.banks.tolist())
        corridors = None if guide.dc_plan is None else corridor_band(method.band, len(dc_corridors))
        screens = Screens(
            allowed=tuple(sorted(allowed)) if "A" in on else None,
            corridors=corridors if "C1" in on else None,
            u_lim=u_lim if "C2" in on else None,
            stop_early="C3" in on,
            order=guide.order,
            year=method.c4_year if "C4" in on else None,
        )
        problem = self._subproblem(self.planning, method.outage_model)
        starts = guide.starts if "start" in on else ()
        return self._search(problem, screens, method.colony, seed, starts, guide.pc_fix if "B" in on else ())

    def _search(
        self,
        problem: Subproblem,
        screens: Screens,
        colony: dict[str, Any],
        seed: int,
        starts: Sequence[Ints],
        pc_fix: Sequence[int] = (),
    ) -> Step:
        """One run of the colony behind the screens. Its plans are then checked in every state in full AC."""
        incumbents = [problem.genes(plan) for plan in self._incumbents]
        screened = Screened(problem, screens, exempt=incumbents)
        first_sources = [genes.tolist() for genes in (*incumbents, *map(problem.genes, starts))]
        own_repair = bind(colony["repair"], screened)
        fixed = np.searchsorted(problem.options, pc_fix).tolist()

        def repair(plan: Any) -> tuple[Any]:
            if incumbents and plan == first_sources[0]:
                return (plan,)
            (plan,) = own_repair(plan)
            return section_v.repair_fixed(plan, problem=screened, fixed=fixed) if fixed else (plan,)

        colony = colony | {"starts": first_sources, "repair": repair}
        sources = mabc(screened, seed, **colony)
        full_ac = OrderedStates(self._subproblem(problem.planning, "ac"), screens.order)
        accepted = list(screened.accepted)
        while accepted and not full_ac.is_feasible(accepted[-1].genes):
            accepted.pop()
        return Step(
            plan=problem.new_circuits(accepted[-1].genes) if accepted else None,
            cost=accepted[-1].cost if accepted else math.inf,
            believed=screened.accepted[-1].cost if screened.accepted else math.inf,
            given=bool(accepted) and accepted[-1].genes.tolist() in first_sources,
            history=tuple((opfs, cost) for opfs, cost, _ in accepted),
            opfs=screened.count.total,
            distinct_opfs=screened.count.distinct,
            variance=round(float(np.var(sources, axis=0).sum()), 6),
        )


class Sequential(NamedTuple):
    years: list[list[Trial]]  # it ends at the first year without a plan
    plan: Ints | None = None
    source_mvar: Floats | None = None  # what the plan needs of each reactive source
    sizing_opfs: int = 0

    @property
    def opfs(self) -> int:
        return self.sizing_opfs + sum(trial.opfs for year in self.years for trial in year)

    def with_sources_held(self, planning: Planning) -> Planning:
        """V.D: the problem of dynamic planning."""
        return planning if self.source_mvar is None else section_v.with_source_sizes(planning, self.source_mvar)


def sequential(planning: Planning, trials: Callable[[Planning], list[Trial]]) -> Sequential:
    """Each year planned alone, on the network that the best of the `trials` of the year before leaves."""
    case = planning.case
    years = []
    new = []
    for stage in range(planning.stages):
        years.append(trials(replace(planning.stage(stage), case=case)))
        if (plan := best(years[-1]).last.plan) is None:
            return Sequential(years)
        new.append(plan[0])
        case = replace(case, corridors=once_built(case.corridors, plan[0]))
    if planning.model == "ac" and section_v.reactive_sources(planning.case).any():
        return Sequential(years, np.array(new), *section_v.source_sizes(planning, np.array(new)))
    return Sequential(years, np.array(new))


def best(trials: Sequence[Trial]) -> Trial:
    return min(trials, key=lambda trial: trial.last.cost)


def corridor_band(band: tuple[float, float], dc_corridors: int) -> tuple[int, int]:
    """V.C.1: the fewest and most corridors of a plan. The rounding keeps 1.1 × 10 from becoming 12."""
    return math.floor(round(band[0] * dc_corridors, 9)), math.ceil(round(band[1] * dc_corridors, 9))


def _corridors(plan: Any) -> tuple[int, ...]:
    return tuple(np.flatnonzero(plan.any(axis=0)).tolist())


def _plan_with(standing: Ints, planning: Planning) -> Ints:
    """The plan that has at least these new circuits standing in each year, as far as there is room."""
    never_fewer = np.maximum.accumulate(standing)
    return np.diff(np.minimum(never_fewer, planning.case.corridors.max_new), axis=0, prepend=0)
