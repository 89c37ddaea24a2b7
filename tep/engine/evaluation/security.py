"""A plan under limited redispatch: a secure dispatch for each stage and condition, tested and confirmed."""

import math
import time
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from tep.arrays import Ints
from tep.engine.evaluation.evaluator import Evaluator
from tep.engine.evaluation.examination import Findings
from tep.engine.evaluation.survey import Runner, in_order
from tep.engine.evaluation.violations import Violation, placed
from tep.engine.physics.limits import breaches
from tep.engine.physics.naming import bus_text, standing_text, unit_text
from tep.engine.physics.solver.set_point_flow import ANGLE, BALANCE, LOADING, REACTIVE, VOLTAGE
from tep.errors import SolverError
from tep.models.contingencies import BASE_CASE
from tep.models.states import State, contingencies_of
from tep.network.conditions import Loads

if TYPE_CHECKING:
    from tep.engine.physics.secure.search import SecureDispatch
    from tep.engine.physics.secure.states import States

_BLOCK = 100_000  # states times buses, between two checkpoints


def examine_security(
    evaluator: Evaluator,
    circuits: Ints,
    base_cases: Sequence[State],
    confirmed: set[State],
    run: Runner,
    deadline: float,
) -> Findings:
    """`circuits` are by stage. The points of the base cases that are to be `confirmed` go to pandapower."""
    planning = evaluator.planning
    size = max(_BLOCK // (len(planning.case.buses) * len(planning.contingency_table.possible)), 1)
    listed = np.array([(*state, state in confirmed) for state in base_cases], dtype=np.int64).reshape(-1, 4)

    def examine_block(block: Ints) -> Findings:
        found = Findings()
        for stage, _, condition, confirm in block.tolist():
            _examine(evaluator, circuits[stage], State(stage, BASE_CASE, condition), confirm, deadline, found)
        return found

    findings = Findings()
    blocks = [listed[first : first + size] for first in range(0, len(listed), size)]
    run = run if deadline == math.inf else in_order
    for found in run("the secure dispatch", (planning, circuits, listed), blocks, examine_block):
        findings.update(found)
    return findings


def tested(found: "SecureDispatch", where: str) -> "SecureDispatch":
    """A secure dispatch, once its points have passed the tests of their limits, their balances and the rule."""
    from tep.engine.physics.secure.rule import moved_outputs, moved_set_points

    states, (base, *others) = found.quantities.states, found.points
    faults = breaches(states.base, [base], states.is_ac) + breaches(
        states.after, others, states.is_ac, loads=_loads(found)
    )
    for number, point in enumerate(others, 1):
        island = states.island[number, states.base.generator_rows]
        on, shares = states.running[number], states.participation[number]
        faults.append(list(moved_outputs(states.base, point.p_mw - base.p_mw, on, shares, island, states.share)))
        if states.is_ac and not states.share:
            faults.append(list(moved_set_points(states.base, base, point, on)))
    for fault in filter(None, faults):
        raise SolverError(f"{where}: the secure dispatch fails its test: {fault[0]}.")
    return found


def _examine(
    evaluator: Evaluator, circuits: Ints, base_case: State, confirm: bool, deadline: float, out: Findings
) -> None:
    planning = evaluator.planning
    stage, _, condition = base_case
    states = [State(stage, lost, condition) for lost in contingencies_of(planning, circuits).tolist()]
    where = f"{planning.case.name}, stage {stage + 1}"
    if planning.conditions.given:
        where += f", condition {planning.conditions.names[condition]}"
    found = evaluator.secure_dispatch(circuits, stage, condition)
    if found is None:
        raise SolverError(f"{where}: no solver converged on the base case.")
    if not found.is_secure:
        # A state that was not optimised over may still have a cure, so it is not named.
        failing = found.iterate.failing
        optimised = failing & found.included
        for number in np.flatnonzero(optimised if optimised.any() else failing).tolist():
            limits = _passed_limits(found, number).items()
            violations = [Violation(0, "", "insecure", text, round(float(mw), 4), "") for text, mw in limits]
            out.broken[states[number]] = placed(planning, states[number], violations)
        return
    tested(found, where)
    if confirm and time.monotonic() > deadline:
        out.left_out.update(states)
    elif confirm:
        for state, faults in zip(states, _confirmed(found, planning.model), strict=True):
            if violations := [Violation(0, "", "power_flow", fault, 0.0, "") for fault in faults]:
                out.unconfirmed[state] = placed(planning, state, violations)


def _confirmed(found: "SecureDispatch", model: str) -> list[list[str]]:
    """By state, what pandapower finds wrong."""
    from tep.engine.physics.verify import verify_all

    states, (base, *others) = found.quantities.states, found.points
    return verify_all(states.base, [base], model) + verify_all(states.after, others, model, _loads(found))


def _passed_limits(found: "SecureDispatch", number: int) -> dict[str, float]:
    """Those of one state in words, each with its excess on the scale of MW."""
    quantities, iterate = found.quantities, found.iterate
    case = quantities.states.base
    passed = {}
    if not iterate.flows.converged[number]:
        passed["the voltage collapses"] = case.buses.pd_mw.sum()
    if quantities.lost_load[number] > quantities.tolerance:
        passed["load is cut off"] = quantities.lost_load[number] * case.base_mva
    excess = np.maximum(iterate.over[number], iterate.under[number])
    overloaded = set()
    for column in np.argsort(-excess, kind="stable")[: np.count_nonzero(excess > quantities.tolerance)].tolist():
        kind, element = quantities.kind[column], quantities.element[column]
        if kind == LOADING:  # a circuit is named once, for its worse end
            element //= 2
            if element in overloaded:
                continue
            overloaded.add(element)
        mw = excess[column] * case.base_mva
        passed[_worded(quantities.states, kind, element, iterate.values[number, column], mw)] = mw
    return passed


def _worded(states: "States", kind: int, element: int, value: float, mw: float) -> str:
    case = states.base
    if kind in (LOADING, ANGLE):
        circuit = standing_text(case, element, states.circuits[0, element])
        if kind == ANGLE and states.is_ac:
            return f"{circuit} is beyond its angle limit"
        return f"{circuit} is overloaded by {mw:.4g} {'MVA' if states.is_ac else 'MW'}"
    if kind == VOLTAGE:
        return f"the voltage at {bus_text(case, element)} is {value:.4f} pu"
    if kind == REACTIVE:
        return f"the generators at {bus_text(case, element)} are {mw:.4g} Mvar beyond their limit"
    if kind == BALANCE:
        return f"nothing balances {mw:.4g} MW in the island of {bus_text(case, element)}"
    return f"{unit_text(case, element)} is {mw:.4g} MW beyond its limit"


def _loads(found: "SecureDispatch") -> Loads:
    """Of the contingencies."""
    states = found.quantities.states
    return Loads.of(states.base, len(states) - 1).without(states.off[1:])
