"""The contingency analysis of one plan: its verdict in every state, what is violated where, and why."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, groupby, islice
from typing import TYPE_CHECKING, Any

import numpy as np

from tep.arrays import Ints
from tep.engine.evaluation.active_set import extremes
from tep.engine.evaluation.constraints import broken_rules
from tep.engine.evaluation.evaluator import Evaluator, Networks
from tep.engine.evaluation.examination import Findings, examine, screens_base_cases, solve_for_verdict
from tep.engine.evaluation.operation import OperationCache
from tep.engine.evaluation.security import examine_security, tested
from tep.engine.evaluation.survey import Runner, Survey, in_order, ranking, survey
from tep.engine.evaluation.violations import Violation, placed, violations_at, worst_first
from tep.engine.physics.causes import Cause, Tracer
from tep.models.contingencies import BASE_CASE
from tep.models.planning import Planning
from tep.models.states import State, contingencies_of, grid, listed

if TYPE_CHECKING:
    from tep.engine.physics.secure.search import SecureDispatch

# Up to so many states, every one is examined. Of more, a survey gives each its verdict, and then only these are:
_MOST_EXAMINED = 1000
_WORST_FAILING = 100
# or, per stage, if none fails:
_OF_BINDING_CONDITIONS = 500
_MOST_LOADED = 100
_RANDOM_SAMPLE = 200

_TRACED_AT_ONCE = 64


@dataclass(frozen=True, eq=False)
class ContingencyAnalysis:
    """`analyse` makes one. The causes and the L-index take further OPFs, and are found when first read."""

    planning: Planning
    new: Ints  # circuits by stage and corridor
    binding: Sequence[Sequence[int]]  # per stage, the conditions that are likeliest to matter
    surveys: list[Survey]  # per stage, the shortfall and the shedding of every state
    findings: Findings  # of the states that were examined
    sampled: bool  # whether those are only some of the states
    verified: bool  # pandapower has confirmed all of them
    workers: int | None
    broken_rules: tuple[Violation, ...] = ()  # of the candidates, of spending, and the user's constraints

    @property
    def feasible(self) -> bool:
        return not self.findings.failing and not self.broken_rules

    @property
    def investment(self) -> float:
        return self.planning.investment(self.new)

    @property
    def shed_mw(self) -> float:
        """In the worst state."""
        return round(max(float(np.nan_to_num(found.shed_mw).max()) for found in self.surveys), 4)

    @property
    def state_count(self) -> int:
        return sum(found.shortfall.size for found in self.surveys)

    @cached_property
    def circuits(self) -> Ints:
        """Those in service, by stage and corridor."""
        return self.planning.circuits(self.new)

    @cached_property
    def l_index(self) -> tuple[float, ...]:
        """Per stage, the highest of its base cases. Empty in the DC model."""
        if self.planning.model == "dc":
            return ()
        if screens_base_cases(Evaluator(self.planning)):
            base_cases = self.planning.without_contingencies()
            return analyse(base_cases, self.new, False, self.workers, states_only=True).l_index
        highest = np.full(self.planning.stages, np.nan)
        for state, index in self.findings.l_index.items():
            highest[state.stage] = np.fmax(highest[state.stage], index)
        return tuple(highest.tolist())

    @cached_property
    def violations_by_state(self) -> dict[State, list[Violation]]:
        """Of each examined state that fails, in the order of the states."""
        unserved = {state: violations for state, (violations, _) in self._traced.items()}
        broken = self.findings.broken
        return {state: unserved.get(state, []) + broken.get(state, []) for state in sorted(self.findings.failing)}

    @property
    def violations(self) -> tuple[Violation, ...]:
        return (*self.broken_rules, *chain.from_iterable(self.violations_by_state.values()))

    @property
    def worst(self) -> Violation | None:
        """The largest violation, without its causes."""
        found = self.findings
        states = sorted(found.failing)
        violations = (one for state in states for one in found.unserved.get(state, []) + found.broken.get(state, []))
        return next(iter([*worst_first(violations), *self.broken_rules]), None)

    @property
    def causes(self) -> dict[State, list[Cause]]:
        return {state: causes for state, (_, causes) in sorted(self._traced.items())}

    @property
    def notes(self) -> list[str]:
        """What was done, if not every state was examined."""
        failing = sum(int((found.shortfall > 0).sum()) for found in self.surveys)
        shown = len(self.findings.failing)
        if self.sampled and failing > shown:
            return [
                f"{failing:,} of the {self.state_count:,} states fail. The violations are those of the worst {shown:,}."
            ]
        if self.feasible and self.findings.left_out:
            left_out, examined = len(self.findings.left_out), len(self.findings.shed_mw)
            return [f"max_time left no time for pandapower to confirm {left_out:,} of the {examined:,} states."]
        if self.sampled and self.verified and self.planning.limits_redispatch:
            return ["Every condition has a secure dispatch. pandapower confirmed those of the binding conditions."]
        if self.sampled and self.verified:
            return [
                f"All {self.state_count:,} states were solved, and tested against their limits and balances. "
                f"pandapower confirmed {len(self.findings.shed_mw):,}: the most loaded of the binding conditions and "
                f"of the others, and a random sample of {_RANDOM_SAMPLE} a stage."
            ]
        return []

    def secure_dispatch(self, stage: int, condition: int) -> "SecureDispatch | None":
        """Under limited redispatch, the cheapest that is found, or else the dispatch that came closest."""
        if (stage, condition) not in self._secure_dispatches:
            objective: Any = "emissions" if self.planning.objective == "emissions" else "cost"
            found = Evaluator(self.planning, self.workers).secure_dispatch(
                self.circuits[stage], stage, condition, objective
            )
            is_secure = found is not None and found.is_secure
            self._secure_dispatches[stage, condition] = (
                tested(found, self.planning.case.name) if found and is_secure else found
            )
        return self._secure_dispatches[stage, condition]

    @cached_property
    def _secure_dispatches(self) -> dict[tuple[int, int], "SecureDispatch | None"]:
        return {}

    def networks(self, states: Sequence[State]) -> Networks:
        """Of states of one stage, all base cases or all contingencies."""
        return Networks.of(self.planning, self.circuits[states[0].stage], np.array(states))

    @cached_property
    def _traced(self) -> dict[State, tuple[list[Violation], list[Cause]]]:
        """The failing states are solved again rather than kept, as there may be thousands. The worst go first."""
        planning, unserved = self.planning, self.findings.unserved
        evaluator = Evaluator(planning, self.workers)
        tracer = Tracer(planning.model, self.workers)

        def severity(state: State) -> tuple[bool, float]:
            return state.contingency != BASE_CASE, -_amount(unserved[state])

        def same_case(state: State) -> tuple[int, ...]:
            further = int(planning.contingency_table.further(state.contingency))
            return state.contingency != BASE_CASE, -state.stage, state.condition, further

        order = sorted(unserved, key=severity)
        traced = {}
        for first in range(0, len(order), _TRACED_AT_ONCE):
            for _, group in groupby(sorted(order[first : first + _TRACED_AT_ONCE], key=same_case), key=same_case):
                states = list(group)
                points = solve_for_verdict(evaluator, self.networks(states)).points
                all_causes = tracer.causes(planning.case_in(*states[0]), points)
                for state, point, causes in zip(states, points, all_causes, strict=True):
                    violations = violations_at(planning.case, point, planning.model, causes=causes)
                    traced[state] = placed(planning, state, violations), causes
        return traced


def analyse(
    planning: Planning,
    new: Ints,
    verify: bool = True,
    workers: int | None = None,
    *,
    binding: Sequence[Sequence[int]] | None = None,
    run: Runner = in_order,
    surveys: list[Survey] | None = None,
    deadline: float = math.inf,
    states_only: bool = False,
) -> ContingencyAnalysis:
    """`new` holds new circuits by stage and corridor. Only a plan that passes our own check goes to pandapower.

    Of very many states, the `surveys` need not be made again if the caller has them. With `states_only` the
    rules on the plan itself are left out.
    Our own check is always completed. pandapower stops at the `deadline`, on the clock of `time.monotonic`.
    """
    new = np.atleast_2d(new)
    circuits = planning.circuits(new)
    evaluator = Evaluator(planning, workers)
    broken: tuple[Violation, ...] = ()
    if planning.is_constrained and not states_only:
        broken = tuple(broken_rules(planning, new, OperationCache(evaluator)))
    verify = verify and not broken
    confirms_states = verify and not planning.limits_redispatch  # or else the points of the secure dispatch are
    stages = range(planning.stages)
    binding = binding or [extremes(planning, stage).tolist() for stage in stages]
    axes = [(planning.rows(stage), contingencies_of(planning, circuits[stage])) for stage in stages]
    count = sum(len(conditions) * len(contingencies) for conditions, contingencies in axes)
    sampled = count > _MOST_EXAMINED and any(len(conditions) > 1 for conditions, _ in axes)

    if sampled:
        surveys = surveys or [survey(planning, stage, circuits[stage], workers=workers, run=run) for stage in stages]
        findings = _examine_sample(evaluator, circuits, surveys, binding, confirms_states, deadline)
    else:
        surveys = [Survey.empty(stage, *axes[stage]) for stage in stages]
        states = np.concatenate([grid(found.stage, found.outages, found.conditions) for found in surveys])
        findings = examine(evaluator, circuits, listed(states), confirms_states, run, deadline)

    _correct_surveys(surveys, findings, sampled)
    if planning.limits_redispatch:
        base_cases = [
            State(one.stage, BASE_CASE, row)
            for one in surveys
            for row in one.conditions[~one.shortfall.any(axis=1)].tolist()
        ]
        confirmed = set(base_cases) if verify and not findings.failing else set()
        if sampled:
            confirmed &= {State(stage, BASE_CASE, row) for stage, rows in enumerate(binding) for row in rows}
        findings.update(examine_security(evaluator, circuits, base_cases, confirmed, run, deadline))
        findings.shed_mw |= dict.fromkeys(findings.failing - findings.shed_mw.keys(), 0.0)
    if not findings.failing:
        findings.broken.update(findings.unconfirmed)
    if findings.broken:
        _correct_surveys(surveys, findings, sampled)
    verified = verify and not findings.failing and not findings.left_out
    return ContingencyAnalysis(planning, new, binding, surveys, findings, sampled, verified, workers, broken)


def _examine_sample(
    evaluator: Evaluator,
    circuits: Ints,
    surveys: list[Survey],
    binding: Sequence[Sequence[int]],
    verify: bool,
    deadline: float,
) -> Findings:
    """A state that fails in the survey may hold under the second solver, so the verdict waits for this."""
    findings = Findings()

    def add(states: set[State], confirm: bool = False) -> None:
        findings.update(examine(evaluator, circuits, states, confirm, in_order, deadline))

    add({State(stage, BASE_CASE, row) for stage, rows in enumerate(binding) for row in rows})
    ranked = ranking(surveys, [found.shortfall for found in surveys])
    while len(findings.failing) < _WORST_FAILING and (worst := set(islice(ranked, _WORST_FAILING))):
        add(worst - findings.shed_mw.keys())

    for found, rows in zip(surveys, binding, strict=True):
        if findings.failing:
            break
        is_binding = np.isin(found.conditions, rows)[:, None]
        draws = np.random.default_rng(found.stage).random(found.loading.shape)
        sample = {state for state in findings.shed_mw if state.stage == found.stage}
        sample.update(islice(ranking([found], [(1 + found.loading) * is_binding]), _OF_BINDING_CONDITIONS))
        sample.update(islice(ranking([found], [found.loading * ~is_binding]), _MOST_LOADED))
        sample.update(islice(ranking([found], [draws]), _RANDOM_SAMPLE))
        add(sample, verify)
    return findings


def _correct_surveys(surveys: list[Survey], findings: Findings, sampled: bool) -> None:
    """Write what the examination found into the surveys."""
    rows = [{condition: row for row, condition in enumerate(found.conditions.tolist())} for found in surveys]
    columns = [{outage: column for column, outage in enumerate(found.outages.tolist())} for found in surveys]
    failing = findings.failing
    for state, shed in findings.shed_mw.items():
        if sampled or shed or state in failing:
            cell = rows[state.stage][state.condition], columns[state.stage][state.contingency]
            violations = findings.unserved.get(state, []) + findings.broken.get(state, [])
            surveys[state.stage].shed_mw[cell] = shed
            surveys[state.stage].shortfall[cell] = max(_amount(violations), 0.01) if violations else 0


def _amount(violations: list[Violation]) -> float:
    return round(sum(abs(violation.amount) for violation in violations), 2)
