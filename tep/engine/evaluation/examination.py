"""Examine states of one plan: solve them, judge them by the planning criteria, and confirm them in pandapower."""

import math
import sys
import time
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from tep.arrays import Ints
from tep.engine.evaluation.evaluator import Accuracy, Evaluator, Networks, Solution
from tep.engine.evaluation.survey import Runner, in_order
from tep.engine.evaluation.violations import Violation, disconnected, placed, violations_at
from tep.engine.physics.lindex import l_index
from tep.engine.physics.point import TOLERANCE_MW, OperatingPoint
from tep.engine.physics.solver.batch import Batch
from tep.errors import SolverError
from tep.models.contingencies import BASE_CASE
from tep.models.planning import Planning
from tep.models.states import CONTINGENCY, STAGE, State, labels, listed
from tep.network.conditions import Loads

BATCH = 256  # states solved at once
# States times buses, between two checkpoints. Their points, some 100 MB, wait for pandapower in case a later one fails.
_BLOCK = 1_000_000
_BETWEEN_LOOKS_AT_THE_CLOCK = 500_000  # states times buses: about a third of a second of confirmation
_IMPORT_SECONDS = 2.0  # roughly, of pandapower


@dataclass
class Findings:
    """What is known of the states that were examined."""

    shed_mw: dict[State, float] = field(default_factory=dict)  # of all of them
    unserved: dict[State, list[Violation]] = field(default_factory=dict)  # where the OPF falls short
    broken: dict[State, list[Violation]] = field(default_factory=dict)  # where another criterion is broken
    unconfirmed: dict[State, list[Violation]] = field(default_factory=dict)  # where pandapower disagrees
    left_out: set[State] = field(default_factory=set)  # that there was no time to give to pandapower
    l_index: dict[State, float] = field(default_factory=dict)  # of the base cases that had an OPF

    @property
    def failing(self) -> set[State]:
        return self.unserved.keys() | self.broken.keys()

    def update(self, other: "Findings") -> None:
        for name, found in vars(other).items():
            getattr(self, name).update(found)


class _Points(NamedTuple):
    """For pandapower to confirm: a batch from screening, or else points with the case and loads that they belong to."""

    states: list[State]
    screened: Batch | None
    points: Any = None
    case: Any = None
    loads: Loads | None = None


def examine(
    evaluator: Evaluator, circuits: Ints, states: Iterable[State], verify: bool, run: Runner, deadline: float = math.inf
) -> Findings:
    """`circuits` are those in service by stage. pandapower is asked only as long as no state has failed."""
    planning = evaluator.planning
    ordered = np.array(sorted(states), dtype=np.int64).reshape(-1, 3)
    block_size = BATCH * max((_BLOCK if verify else 10 * _BLOCK) // (BATCH * len(planning.case.buses)), 1)
    blocks = [ordered[first : first + block_size] for first in range(0, len(ordered), block_size)]
    any_failed = False

    def examine_block(block: Ints) -> Findings:
        nonlocal any_failed
        found = Findings()
        held: list[_Points] = []
        for batch in _batches(block):
            networks = Networks.of(planning, circuits[batch[0, STAGE]], batch)
            held += _examine_batch(evaluator, networks, found)
        any_failed = any_failed or bool(found.failing)
        if verify and not any_failed:
            _confirm(planning, held, deadline, found)
        return found

    findings = Findings()
    run = run if deadline == math.inf else in_order  # what the clock has cut short is not checkpointed
    for found in run("the plan", (planning, circuits, verify), blocks, examine_block):
        findings.update(found)
    return findings


def screens_base_cases(evaluator: Evaluator) -> bool:
    """Whether the verdict needs no particular dispatch of a base case. Its L-index is then left for later."""
    planning = evaluator.planning
    needs_dispatch = planning.objective != "investment" or planning.l_index_limit or planning.connected
    return evaluator.worth_screening and not needs_dispatch and not planning.conditions.given


def solve_for_verdict(evaluator: Evaluator, networks: Networks, screen: bool = False) -> Solution:
    """A base case is dispatched for the problem's objective, or under `investment` for its L-index."""
    if networks.after_contingency or evaluator.planning.objective != "investment":
        return evaluator.solve(networks, Accuracy.REPORTED, screen=screen)
    return _solve_for_l_index(evaluator, networks, screen)


def _solve_for_l_index(evaluator: Evaluator, networks: Networks, screen: bool = False) -> Solution:
    planning = evaluator.planning
    solution = evaluator.solve(networks, Accuracy.REPORTED, screen=screen, objective=planning.l_index_dispatch)
    # Shedding may have been traded against losses.
    shedding = [row for row, point in enumerate(solution.points) if not point.feasible]
    if planning.model == "ac" and shedding:
        again = evaluator.solve(networks.rows(solution.rest[shedding]), Accuracy.REPORTED, objective="none")
        for row, point in zip(shedding, again.points, strict=True):
            solution.points[row] = point
    return solution


def _batches(states: Ints) -> Iterator[Ints]:
    """Each of one stage, and all base cases or all contingencies."""
    kinds = 2 * states[:, STAGE] + (states[:, CONTINGENCY] != BASE_CASE)
    for group in np.split(states, np.flatnonzero(np.diff(kinds)) + 1):
        for first in range(0, len(group), BATCH):
            yield group[first : first + BATCH]


def _examine_batch(evaluator: Evaluator, networks: Networks, found: Findings) -> list[_Points]:
    """Add to the findings, and return the points that they rest on."""
    planning = evaluator.planning
    screen = evaluator.worth_screening if networks.after_contingency else screens_base_cases(evaluator)
    solution = solve_for_verdict(evaluator, networks, screen)
    held = []
    if len(solution.harmless):
        harmless = listed(networks.states[solution.harmless])
        found.shed_mw |= dict.fromkeys(harmless, 0.0)
        held.append(_Points(harmless, solution.screened))
    if len(solution.rest):
        rest = networks.rows(solution.rest)
        states = listed(rest.states)
        for state, point in zip(states, solution.points, strict=True):
            _judge_load(planning, state, point, found)
        if not networks.after_contingency:
            has_other_dispatch = planning.model == "ac" and planning.objective != "investment"
            points = _solve_for_l_index(evaluator, rest).points if has_other_dispatch else solution.points
            for state, point in zip(states, points, strict=True):
                _judge_base_case(planning, state, point, found)
        case = planning.case_at(networks.stage, networks.after_contingency)
        held.append(_Points(states, None, solution.points, case, evaluator.loads(rest)))
    return held


def _judge_load(planning: Planning, state: State, point: OperatingPoint, found: Findings) -> None:
    if point.status == "failed":
        stage, contingency, condition = labels(planning, state)
        when = f"after the loss of {contingency}" if contingency else "in the base case"
        if condition:
            when = f"in condition {condition} {when}"
        why = f": {point.reason}" if point.reason else ""
        raise SolverError(f"{planning.case.name}: no solver converged on stage {stage} {when}{why}.")
    shed = float(point.shed_mw.sum())
    found.shed_mw[state] = 0.0 if shed <= TOLERANCE_MW else round(shed, 4)
    within_allowance = point.status == "optimal" and max(round(shed, 2), 0.01) <= planning.tolerated_mw
    if not point.feasible and not (state.contingency == BASE_CASE and within_allowance):
        found.unserved[state] = placed(planning, state, violations_at(planning.case, point, planning.model, causes=()))


def _judge_base_case(planning: Planning, state: State, point: OperatingPoint, found: Findings) -> None:
    violations = disconnected(planning.case, point.circuits) if planning.connected else []
    if planning.model == "ac" and np.isfinite(point.vm_pu).all():
        index = float(l_index(planning.case_at(state.stage), point.circuits, point.vm_pu, point.va_deg)[0])
        found.l_index[state] = index
        if index > (planning.l_index_limit or np.inf):
            violations.append(Violation(0, "", "l_index", "network", index, ""))
    if violations:
        found.broken[state] = placed(planning, state, violations)


def _confirm(planning: Planning, held: list[_Points], deadline: float, found: Findings) -> None:
    size = BATCH if deadline == math.inf else max(_BETWEEN_LOOKS_AT_THE_CLOCK // len(planning.case.buses), 1)
    for states, screened, points, case, loads in held:
        if screened is not None:
            points = [screened.point(row) for row in range(len(screened))]
            case, loads = screened.case, screened.loads()
        for first in range(0, len(states), size):
            some = slice(first, first + size)
            importing = 0 if "pandapower" in sys.modules else _IMPORT_SECONDS
            if time.monotonic() + importing > deadline:
                found.left_out.update(states[some])
                continue
            from tep.engine.physics.verify import verify_all

            results = verify_all(case, points[some], planning.model, loads and loads.rows(some))
            for state, findings in zip(states[some], results, strict=True):
                if findings:
                    violations = [Violation(0, "", "power_flow", finding, 0.0, "") for finding in findings]
                    found.unconfirmed[state] = placed(planning, state, violations)
