"""A plan under limited redispatch: a secure dispatch for each stage and condition, tested and confirmed."""

import math
import time
from collections.abc import Iterator, Sequence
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
from tep.models.states import State, contingencies_of, labels
from tep.network.conditions import Loads

if TYPE_CHECKING:
    from tep.engine.physics.secure.search import SecureDispatch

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


def passed_limits(found: "SecureDispatch") -> Iterator[tuple[int, str, float]]:
    """At the dispatch that came closest: the state's number, a limit in words, and its excess on the scale of MW.

    Only the states that were optimised over are named, as the others may still have a cure.
    """
    quantities, iterate = found.quantities, found.iterate
    states, case = quantities.states, quantities.states.base
    for number in np.flatnonzero(iterate.failing & found.included).tolist():
        if not iterate.flows.converged[number]:
            yield number, "the voltage collapses", case.buses.pd_mw.sum()
        if quantities.lost_load[number] > quantities.tolerance:
            yield number, "load is cut off", quantities.lost_load[number] * case.base_mva
        excess = np.maximum(iterate.over[number], iterate.under[number])
        seen = set()
        for column in np.argsort(-excess, kind="stable")[: np.count_nonzero(excess > quantities.tolerance)].tolist():
            kind, element, value = quantities.kind[column], quantities.element[column], iterate.values[number, column]
            mw = excess[column] * case.base_mva
            if kind in (LOADING, ANGLE):
                row = element // 2 if kind == LOADING else element
                circuit = standing_text(case, row, states.circuits[0, row])
                text = f"{circuit} is overloaded by {mw:.4g} {'MVA' if states.is_ac else 'MW'}"
                text = f"{circuit} is beyond its angle limit" if kind == ANGLE and states.is_ac else text
                if (kind, row) in seen:  # at its other end
                    continue
                seen.add((kind, row))
            elif kind == VOLTAGE:
                text = f"the voltage at {bus_text(case, element)} is {value:.4f} pu"
            elif kind == REACTIVE:
                text = f"the generators at {bus_text(case, element)} are {mw:.4g} Mvar beyond their limit"
            elif kind == BALANCE:
                text = f"nothing balances {mw:.4g} MW in the island of {bus_text(case, element)}"
            else:
                text = f"{unit_text(case, element)} is {mw:.4g} MW beyond its limit"
            yield number, text, mw


def _examine(
    evaluator: Evaluator, circuits: Ints, base_case: State, confirm: bool, deadline: float, out: Findings
) -> None:
    planning = evaluator.planning
    stage, _, condition = base_case
    states = [State(stage, lost, condition) for lost in contingencies_of(planning, circuits).tolist()]
    found = evaluator.secure_dispatch(circuits, stage, condition)
    where = (
        f"{planning.case.name}, stage {stage + 1}"
        + f", condition {labels(planning, base_case)[2]}" * planning.conditions.given
    )
    if found is None:
        raise SolverError(f"{where}: no solver converged on the base case.")
    if not found.is_secure:
        for number, text, mw in passed_limits(found):
            violation = Violation(0, "", "insecure", text, round(float(mw), 4), "")
            out.broken.setdefault(states[number], []).extend(placed(planning, states[number], [violation]))
        return
    tested(found, where)
    if confirm and time.monotonic() > deadline:
        out.left_out.update(states)
    elif confirm:
        from tep.engine.physics.verify import verify_all

        model, (base, *others) = found.quantities.states, found.points
        results = verify_all(model.base, [base], planning.model) + verify_all(
            model.after, others, planning.model, _loads(found)
        )
        for state, faults in zip(states, results, strict=True):
            if faults:
                out.unconfirmed[state] = placed(
                    planning, state, [Violation(0, "", "power_flow", fault, 0.0, "") for fault in faults]
                )


def _loads(found: "SecureDispatch") -> Loads:
    """Of the contingencies."""
    states = found.quantities.states
    return Loads.of(states.base, len(states) - 1).without(states.off[1:])
