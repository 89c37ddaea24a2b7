"""Given plans in our model: the full check, other interpretations of the L-index, and the two outage models."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from tep.arrays import Ints
from tep.engine.evaluation.analysis import analyse
from tep.engine.evaluation.subproblem import Subproblem
from tep.engine.physics.lindex import l_index
from tep.engine.physics.solver.formulation import Objective
from tep.engine.physics.solver.opf import Solver
from tep.models.contingencies import BASE_CASE
from tep.models.planning import Planning
from tep.models.states import CONTINGENCY
from tep.network.case import Generators
from tep.network.plan import format_plan, parse_plan
from tep.studies.das.settings import Settings

# The dispatch, and a change to the generators that alters which buses the index counts as generator buses.
L_INTERPRETATIONS: dict[str, tuple[Objective, Callable[[Generators], Generators]]] = {
    "least losses": ("losses", lambda units: units),
    "least reactive support": ("reactive", lambda units: units),
    "reactor as load": ("losses", lambda units: units.changed(qmin_mvar=units.qmin_mvar * (units.qmax_mvar > 0))),
    "sources as generators": ("losses", lambda units: units.changed(pmax_mw=1)),
}
_ANY_NUMBER = 1000  # of new circuits in a corridor
_MOST_REMOVED = 3  # circuits, to bring a plan near the edge of feasibility


class Checked(NamedTuple):
    problem: str  # the key of a `Variant`
    plan: str
    cost: float
    yearly: tuple[float, ...]
    circuits: tuple[int, ...]
    l_index: tuple[float, ...]
    states: int
    shed_mw: float
    violations: tuple[str, ...]  # other than of the L-index limit and of max_new
    stable: bool  # within the L-index limit
    allowed: bool  # no corridor has more new circuits than max_new
    confirmed: bool  # it serves all load, and pandapower agrees in every state
    insecure: bool = False  # its only violation is that no secure dispatch was found

    @property
    def feasible(self) -> bool:
        return self.stable and self.allowed and not self.violations

    @property
    def status(self) -> str:
        if self.insecure and self.stable and self.allowed:
            return "no secure dispatch found"
        faults = []
        if self.violations:
            faults.append(f"sheds {self.shed_mw:.4g} MW" if self.shed_mw else "breaks a limit")
        elif not self.stable:
            faults.append("L-index too high")
        if not self.allowed:
            faults.append("more circuits than max_new")
        if faults:
            return "infeasible: " + "; ".join(faults)
        return "confirmed in pandapower" if self.confirmed else "feasible"


def with_room(problem: Planning, plan: str) -> Planning:
    """The problem with room for a published plan, which a what-if may have taken away."""
    case = problem.case
    new = parse_plan(case.with_corridors(max_new=_ANY_NUMBER), plan)
    if (new <= case.corridors.max_new).all():
        return problem
    return replace(problem, case=case.with_corridors(max_new=np.maximum(case.corridors.max_new, new)))


def check(problem: Planning, key: str, plan: str | Ints, verify: bool = True) -> Checked:
    """Every year and contingency in the full model. A plan that misses only the L-index limit is verified too."""
    roomy = with_room(problem, plan) if isinstance(plan, str) else problem
    new = roomy.parse(plan) if isinstance(plan, str) else plan
    found = analyse(replace(roomy, l_index_limit=None), new, verify)
    return Checked(
        problem=key,
        plan=format_plan(problem.case, new),
        cost=found.investment,
        yearly=tuple(problem.stage_costs(new).tolist()),
        circuits=tuple(new.sum(axis=1).tolist()),
        l_index=found.l_index,
        states=found.state_count,
        shed_mw=found.shed_mw,
        violations=tuple(map(str, found.violations)),
        stable=max(found.l_index, default=0) <= (problem.l_index_limit or np.inf),
        allowed=roomy is problem,
        confirmed=found.verified,
        insecure={violation.kind for violation in found.violations} == {"insecure"},
    )


def numbers(checked: Checked) -> dict[str, Any]:
    return {"investment": checked.cost, "feasible": checked.feasible}


def reevaluate(settings: Settings, problem: str, plan: str) -> dict[str, Any]:
    return numbers(check(settings.problem(problem), problem, plan, verify=False))


def l_indices(problem: Planning, plan: str, interpretation: str) -> list[float]:
    """By year. NaN where the interpretation leaves no load bus."""
    objective, counted = L_INTERPRETATIONS[interpretation]
    new = with_room(problem, plan).parse(plan)
    found = []
    for stage, circuits in enumerate(problem.circuits(new)):
        case = problem.case_at(stage)
        batch = Solver(case, objective).solve(circuits)
        case = replace(case, generators=counted(case.generators))
        found.append(float(l_index(case, circuits, batch.vm_pu, batch.va_deg)[0]) or np.nan)
    return found


def disagreement(problem: Planning, plan: str, count: int, seed: int) -> dict[str, Any]:
    """Both outage models on plans near the edge of feasibility: this plan less up to three random circuits."""
    problem = with_room(problem, plan)
    exact = Subproblem(problem, "ac")
    whole_plan = exact.encode(plan)
    circuits = np.repeat(np.arange(len(whole_plan)), whole_plan)
    draws = np.random.default_rng(seed)
    plans = np.tile(whole_plan, (count, 1))
    for genes in plans:
        np.subtract.at(genes, draws.choice(circuits, draws.integers(_MOST_REMOVED + 1), replace=False), 1)
    plans = np.unique(plans, axis=0)
    contingencies = exact.states[:, CONTINGENCY] > BASE_CASE
    in_ac = exact.probe(plans, exact.states[contingencies]) > 0
    in_linear = Subproblem(problem, "linear").probe(plans, exact.states[contingencies]) > 0
    return {
        "plans": len(plans),
        "contingencies": int(exact.examined(plans)[:, contingencies].sum()),
        "fail in AC": int(in_ac.sum()),
        "pass only linearised": int((in_ac & ~in_linear).sum()),
        "pass only in AC": int((in_linear & ~in_ac).sum()),
        "plans passed wrongly": int((in_ac.any(axis=1) & ~in_linear.any(axis=1)).sum()),
        "plans refused wrongly": int((in_linear.any(axis=1) & ~in_ac.any(axis=1)).sum()),
    }
