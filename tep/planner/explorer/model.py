"""What the explorer computes: a Pareto front once, and an AC optimal power flow at every change."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any, Literal

import numpy as np

from tep.arrays import Floats, Ints
from tep.declaring import FIRST_YEAR
from tep.engine.evaluation.analysis import ContingencyAnalysis, analyse
from tep.engine.evaluation.violations import Violation, violations_at
from tep.engine.physics.causes import Cause, Tracer, largest_first
from tep.engine.physics.dispatch import dispatch
from tep.engine.physics.point import OperatingPoint
from tep.engine.physics.topology import without
from tep.engine.search.pareto import local_search
from tep.errors import SolverError, collected_notes
from tep.models.contingencies import BASE_CASE
from tep.models.planning import Planning
from tep.models.problem import Problem
from tep.models.states import State, contingencies_of
from tep.network.case import Case
from tep.network.plan import format_plan, parse_plan
from tep.network.projects import in_service
from tep.operators.pareto import Front
from tep.planner.arguments import make_planning
from tep.planner.commands.flags import check_command
from tep.planner.formats.assemble import MAX_PARALLEL
from tep.planner.report.inputs import COPIES, given_rules, locate, unscheduled
from tep.studies.common import Parameters, parameter

Dispatch = Literal["free", "secure", "closest"]  # the last is the one that came closest to being secure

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
    redispatch: float | None = parameter(None, low=0, high=1)
    balancing: Literal["shared", "reference"] = parameter("shared")
    year: int | None = parameter(None, low=FIRST_YEAR, high=9999)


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
    dispatch: Dispatch

    @property
    def circuits(self) -> Ints:
        """Those in service before the outage."""
        return in_service(self.case.corridors, self.new)


class Model:
    """Generators are dispatched for least CO2, or for least losses if the case has no emission rates.

    Under limited redispatch they run at the secure dispatch that `tep check` finds, which is the cheapest.
    """

    def __init__(self, settings: Settings) -> None:
        self._source, self._rules = locate(settings.case), given_rules(settings)
        # These two count only in a check that has contingencies.
        self.redispatch = self._rules.pop("redispatch", None)
        self._balancing = self._rules.pop("balancing")
        with collected_notes():  # they are listed with the front
            case = unscheduled(self._source, self._rules).case
        self.year = settings.year or _last_year(case)
        given = None if settings.plan is None else parse_plan(case, settings.plan)
        self.emits = bool(case.generators.co2_t_per_mwh.any())
        self.objective, self.unit = ("CO₂", "t/h") if self.emits else ("losses", "MW")
        # At one tonne per MWh, the least emissions are the least generation and so the least losses.
        self.case = case if self.emits else case.with_generators(co2_t_per_mwh=1.0)
        self.planning = Planning(self.case, years=None if self.year is None else (self.year,))
        self._rules["years"] = self.planning.years
        opfs = _FRONT_EFFORT // len(case.buses) if settings.front_opfs is None else settings.front_opfs
        problem = Problem(self.planning, objective="emissions", hours=1, budget=max(opfs, 1))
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
        case = planning.case_at(0, outage is not None)
        check, rules = self._check(new, load, outage)
        dispatched: Dispatch = "free"
        if check is not None and (limited := _limited_point(check, outage)) is not None:
            point, dispatched = limited
            causes = []
            violations = check.findings.broken.get(State(0, BASE_CASE if outage is None else outage, 0), [])
        else:
            built = in_service(case.corridors, new)
            circuits = built if outage is None else without(built, np.array([outage]))[0]
            point = dispatch(case, circuits, "ac", "emissions")
            causes = [] if point.feasible else largest_first(Tracer("ac").causes(case, [point])[0])
            violations = violations_at(case, point, "ac", causes=causes)
        violations = sorted(violations, key=lambda violation: -round(abs(violation.amount), 1))
        objective = float((point.p_mw * case.generators.co2_t_per_mwh).sum())
        if not self.emits:
            objective -= case.buses.pd_mw.sum() - point.shed_mw.sum()
        investment = planning.investment(new[None])
        command = check_command(self._source, format_plan(case, new), self._rules | rules)
        return View(case, new, outage, point, investment, objective, violations, causes, check, command, dispatched)

    def _check(self, new: Ints, load: float, outage: int | None) -> tuple[ContingencyAnalysis | None, dict[str, Any]]:
        """The base case and then, if it is feasible, the contingencies. Also the rules of the last check."""
        rules: dict[str, Any] = {"growth": (load,), "scale_generation": load == 1}
        contingencies: dict[str, Any] = {"n_minus_1": True}
        if len(self.case.buses) > _LIVE_N_MINUS_1:
            contingencies = {} if outage is None else {"outages": self.case.corridors.labels[outage]}
        plan = tuple(new.tolist())
        try:
            check = _analysed(self.planning, plan, **rules)
            if check.feasible and contingencies:
                rules |= contingencies | {"redispatch": self.redispatch, "balancing": self._balancing}
                check = _analysed(self.planning, plan, **rules)
            if check.planning.limits_redispatch:
                check.secure_dispatch(0, 0)  # the check keeps it
        except SolverError:
            return None, rules
        return check, rules


@lru_cache(2)
def _analysed(planning: Planning, new: tuple[int, ...], **rules: Any) -> ContingencyAnalysis:
    """The last plan's checks are kept, so that choosing an outage does not search for a secure dispatch again."""
    with collected_notes():
        return analyse(make_planning(planning, **rules), np.array(new), verify=False)


def _limited_point(check: ContingencyAnalysis, outage: int | None) -> tuple[OperatingPoint, Dispatch] | None:
    """A state at the secure dispatch, or at the closest one, if the verdict rests on that and it has a solution."""
    if not check.planning.limits_redispatch or check.findings.unserved:
        return None
    found = check.secure_dispatch(0, 0)
    states = contingencies_of(check.planning, check.circuits[0]).tolist()
    lost = BASE_CASE if outage is None else outage
    if found is None or lost not in states:
        return None
    point = found.points[states.index(lost)]
    if point.status != "optimal":
        return None
    return point, "secure" if found.is_secure else "closest"


def _last_year(case: Case) -> int | None:
    """That the candidates name: by then each may be built, and each that has a `latest` must be."""
    corridors = case.corridors
    year = int(np.maximum(corridors.earliest, corridors.latest)[corridors.max_new > 0].max(initial=0))
    return year if year >= FIRST_YEAR else None
