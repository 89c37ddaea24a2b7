"""Behind `tep.solve`: run a method, check its plan in every state, and bound it."""

import math
import time
from dataclasses import fields
from typing import Any, Literal

from tep.engine.bounds.choices import checked_limit
from tep.engine.evaluation.diagnosis import obstacle
from tep.engine.tasks.progress import on_first_interrupt, status_line
from tep.errors import InputError, whole_number
from tep.models.planning import Planning
from tep.planner.commands.methods import STALL_LIMIT, checked_method, name_of
from tep.planner.commands.results import SolveResult
from tep.planner.commands.run import Limits, Run

_PROOF_WORK = {"ac": 15.0, "dc": 30.0}  # of a bound: roughly seconds of one core
_HIGHEST_EFFORT = 1000


def solve(
    planning: Planning,
    *,
    method: Any = None,
    seed: int = 1,
    budget: int | None = None,
    workers: int | None = None,
    effort: float = 1.0,
    time_limit: float | Literal["auto"] | None = "auto",
    stall_limit: float = STALL_LIMIT,
    verify: bool = True,
    max_time: float | None = None,
    start: float | None = None,
) -> SolveResult:
    """`tep.solve` describes the arguments. `max_time` counts from `start`, by default from now."""
    method = _chosen_method(planning, method)
    effort = _checked_effort(effort)
    limits = Limits(
        budget,
        effort,
        *_proof_limits(planning, effort, time_limit),
        stall_seconds=checked_limit("stall_limit", stall_limit),
        start=time.monotonic() if start is None else start,
        seconds=checked_limit("max_time", max_time),
    )
    run = Run(planning, method, whole_number("seed", seed, 0), workers, limits)
    with status_line() as run.show, on_first_interrupt(run.interrupt):
        found = run.best_checked_plan(verify)
        value = next(value for value in (found.objective, found.total, found.investment) if value is not None)
        proof = run.proof or run.prove(found._analysis.new if found.feasible else None, value)

    bound = proof.lower_bound
    statement = proof.statement
    history = run.problem.history
    gap = reason = None
    if found.feasible:
        bound = min(bound, value)  # they can differ in the last bits
        if not planning.own_objective:
            gap = (value - bound) / abs(value) if value else 0.0
        if not history or abs(value - history[-1][1]) > 1e-9 * abs(value):
            history.append((run.problem.opfs, value))
        if proof.status == "optimal" and gap and gap > 1e-6:  # the DC bound has come upon a better plan than the method
            statement = f"{proof.bound_statement} Method milp finds such a plan; this one costs {value:.10g}."
    elif run.was_late:
        reason = obstacle(found._analysis, bound)
        statement = f"{reason.text} The search was cut short by max_time."
    elif run.interrupted:
        statement = f"{planning.case.name}: interrupted before a feasible plan was found."
    else:
        reason = obstacle(found._analysis, bound)
        statement = reason.text

    stopped_by = run.stopped_by
    if run.interrupted:
        stopped_by = "interrupt"
    elif run.was_late or found._analysis.findings.left_out or (proof.status == "limit" and run.allowance.timed_out):
        stopped_by = "time_limit"
    return SolveResult(
        **{item.name: getattr(found, item.name) for item in fields(found) if item.init},
        lower_bound=bound,
        gap=gap,
        method=name_of(method),
        statement=statement,
        opfs=run.problem.opfs,
        history=tuple(history),
        stopped_by=stopped_by,
        _obstacle=reason,
    )


def _chosen_method(planning: Planning, method: Any) -> Any:
    milp_is_exact = planning.model == "dc" and planning.minimises_investment and not planning.tolerated_mw
    if method is None:
        method = "milp" if milp_is_exact else "recommended"
    checked_method(method, also=("milp",))
    if planning.objective == "emissions":
        raise InputError("objective: the least emissions at any cost are no plan; tep.pareto weighs them against cost.")
    if method == "milp" and not milp_is_exact:
        raise InputError("method: milp is exact for investment in the DC model only; use model dc or another method.")
    return method


def _checked_effort(effort: float) -> float:
    effort = checked_limit("effort", effort)
    if effort > _HIGHEST_EFFORT:
        raise InputError(f"effort: expected a factor on the default of at most {_HIGHEST_EFFORT}.")
    return effort


def _proof_limits(planning: Planning, effort: float, time_limit: Any) -> tuple[float, float]:
    """The work and the seconds that the MILP or the bound may take."""
    stops_on_counts = isinstance(time_limit, str) and time_limit == "auto"
    seconds = math.inf if stops_on_counts else checked_limit("time_limit", time_limit)
    work = math.inf
    # Without a limit of either kind the DC program ends with its proof, and the AC bound might never.
    if stops_on_counts or (time_limit is None and planning.model == "ac"):
        work = _PROOF_WORK[planning.model] * effort
    return work, seconds
