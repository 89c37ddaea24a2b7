"""What the explorer computes: a Pareto front once, and an AC optimal power flow at every change."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from tep.arrays import Floats, Ints
from tep.engine.evaluation.analysis import ContingencyAnalysis, analyse
from tep.engine.evaluation.violations import Violation, violations_at
from tep.engine.physics.causes import Cause, Tracer, largest_first
from tep.engine.physics.dispatch import dispatch
from tep.engine.physics.point import OperatingPoint
from tep.engine.physics.topology import without
from tep.engine.search.pareto import local_search
from tep.errors import SolverError, collected_notes
from tep.models.planning import Planning
from tep.models.problem import Problem
from tep.network.case import Case
from tep.network.plan import format_plan, parse_plan
from tep.operators.pareto import Front
from tep.planner.arguments import make_planning
from tep.planner.commands.flags import check_command
from tep.planner.formats.assemble import MAX_PARALLEL
from tep.planner.report.inputs import COPIES, given_rules, locate
from tep.studies.common import Parameters, parameter

_FRONT_EFFORT = 400_000  # optimal power flows times buses: a few seconds of one core
_STOPS = 40  # of the slider; with hundreds, the steep start of a front passes in one pixel
_LIVE_N_MINUS_1 = 150  # buses; beyond that, solving every contingency at each change would be felt


@dataclass(frozen=True)
class Settings(Parameters):
    case: str = parameter("ieee24")
    candidates: str | None = parameter(None)
    copies: int = parameter(COPIES, low=1, high=MAX_PARALLEL)
    plan: str | None = parameter(None)
    front_opfs: int | None = parameter(None, low=0)


@dataclass(frozen=True, eq=False)
class View:
    """One state of the controls, solved."""

    case: Case  # with the loads and limits of this state
    new: Ints
    outage: int | None
    point: OperatingPoint
    investment: float
    objective: float  # CO2 or losses
    violations: list[Violation]
    causes: list[Cause]
    check: ContingencyAnalysis | None  # of the plan at this load; None if no solver converged
    command: str  # which gives that verdict


class Model:
    """Generators are dispatched for least CO2, or for least losses if the case has no emission rates."""

    def __init__(self, settings: Settings) -> None:
        self._source, self._reading = locate(settings.case), given_rules(settings)
        with collected_notes():  # they are listed with the front
            case = make_planning(self._source, **self._reading).case
        given = None if settings.plan is None else parse_plan(case, settings.plan)
        self.emits = bool(case.generators.co2_t_per_mwh.any())
        self.objective, self.unit = ("CO₂", "t/h") if self.emits else ("losses", "MW")
        # At one tonne per MWh, the least emissions are the least generation and so the least losses.
        self.case = case if self.emits else case.with_generators(co2_t_per_mwh=1.0)
        opfs = _FRONT_EFFORT // len(case.buses) if settings.front_opfs is None else settings.front_opfs
        problem = Problem(Planning(self.case), objective="emissions", hours=1, budget=max(opfs, 1))
        front, self.complete = Front(np.zeros((0, len(problem.upper)), dtype=np.int64), np.zeros((0, 2))), False
        if 0 < len(problem.upper) <= opfs:  # or it could not even try each candidate once
            front = local_search(problem, pairs=16)
            self.complete = not problem.spent
        stops = front.thinned(_STOPS)
        self.opfs, self.found = problem.opfs, len(front.plans)
        self.front_plans = problem.new_circuits(stops.plans)[:, 0]
        self.front_points: Floats = stops.points - (0, 0 if self.emits else case.buses.pd_mw.sum())
        cheapest = self.front_plans[0] if len(front.plans) else np.zeros_like(case.corridors.existing)
        self.start: Ints = cheapest if given is None else given

    def view(self, new: Ints, load: float = 1.0, outage: int | None = None) -> View:
        """`load` multiplies every load and leaves the generators as they are."""
        planning = Planning(self.case, growth=(load,), scale_generation=False)
        case, built = planning.case_at(0, outage is not None), self.case.corridors.existing + new
        point = dispatch(case, built if outage is None else without(built, np.array([outage]))[0], "ac", "emissions")
        objective = float((point.p_mw * case.generators.co2_t_per_mwh).sum())
        if not self.emits:
            objective -= case.buses.pd_mw.sum() - point.shed_mw.sum()
        causes = [] if point.feasible else largest_first(Tracer("ac").causes(case, [point])[0])
        violations = violations_at(case, point, "ac", causes=causes)
        violations.sort(key=lambda violation: -round(abs(violation.amount), 1))
        investment = planning.investment(new[None])
        check, rules = self._check(new, load, outage)
        command = check_command(self._source, format_plan(case, new), self._reading | rules)
        return View(case, new, outage, point, investment, objective, violations, causes, check, command)

    def _check(self, new: Ints, load: float, outage: int | None) -> tuple[ContingencyAnalysis | None, dict[str, Any]]:
        """The base case and then, if it is feasible, the contingencies. Also the rules of the last check."""
        rules: dict[str, Any] = {"growth": (load,), "scale_generation": load == 1}
        contingencies: dict[str, Any] = {"n_minus_1": True}
        if len(self.case.buses) > _LIVE_N_MINUS_1:
            contingencies = {} if outage is None else {"outages": self.case.corridors.labels[outage]}

        def checked() -> ContingencyAnalysis:
            with collected_notes():
                return analyse(make_planning(Planning(self.case), **rules), new, verify=False)

        try:
            check = checked()
            if check.feasible and contingencies:
                rules |= contingencies
                check = checked()
        except SolverError:
            return None, rules
        return check, rules
