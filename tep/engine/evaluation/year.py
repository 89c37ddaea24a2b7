"""What a checked plan comes to over its conditions: by the hour, by the year, and project by project."""

from typing import Any, NamedTuple

import numpy as np

from tep.arrays import Ints
from tep.engine.evaluation.analysis import ContingencyAnalysis, analyse
from tep.engine.evaluation.survey import Operation, Survey, operation, ranking, survey
from tep.engine.physics.naming import corridor_name
from tep.errors import SolverError
from tep.models.contingencies import BASE_CASE
from tep.models.states import State, contingencies_of, labels

Columns = dict[str, Any]
_YEARLY = ("unserved_mwh", "curtailed_mwh", "losses_mwh", "operating_cost", "co2_t")

# With a project left out, every state of a stage is solved if there are at most so many:
_IN_FULL = 50_000
# Of more, so many of the worst contingencies are solved in every condition,
_WORST_CONTINGENCIES = 8
# and the conditions that have not failed by then are solved in full, if they have at most so many states.
_TO_COUNT_HOURS = 500_000


class FailingContingency(NamedTuple):
    """A contingency, or the base case, that fails in one stage."""

    worst: State  # in the condition where it sheds most
    shed_mw: float  # there
    conditions: int  # in which it fails
    hours: float  # of those


def failing_contingencies(analysis: ContingencyAnalysis) -> list[FailingContingency]:
    """Stage by stage, the one that sheds most first."""
    hours, ranked = analysis.planning.conditions.hours, []
    for found in analysis.surveys:
        for column in np.flatnonzero(found.shortfall.any(axis=0)):
            rows = np.flatnonzero(found.shortfall[:, column])
            shed = np.nan_to_num(found.shed_mw[rows, column]).astype(float).round(4)
            shortfall = found.shortfall[rows, column]
            first = np.lexsort((-shortfall, -shed.round(2)))[0]
            worst = State(found.stage, int(found.outages[column]), int(found.conditions[rows[first]]))
            failing_hours = round(float(hours[found.conditions[rows]].sum()), 6)
            rank = found.stage, -round(shed[first], 2), -float(shortfall[first]), worst.contingency
            ranked.append((rank, FailingContingency(worst, float(shed.max()), len(rows), failing_hours)))
    return [failure for _, failure in sorted(ranked)]


def failing_hours(analysis: ContingencyAnalysis, found: Survey) -> float:
    rows = found.conditions[found.shortfall.any(axis=1)]
    return round(float(analysis.planning.conditions.hours[rows].sum()), 6)


def leave_out(analysis: ContingencyAnalysis, built: int, corridor: int, circuits: int) -> ContingencyAnalysis:
    """Of the same plan without so many of the circuits that one stage builds in one corridor."""
    new = _without(analysis, built, corridor, circuits)
    surveys = _surveys(analysis, new, built) if analysis.sampled else None
    options: Any = {"binding": analysis.binding, "surveys": surveys, "states_only": True}
    return analyse(analysis.planning, new, False, analysis.workers, **options)


def operations(analysis: ContingencyAnalysis) -> list[Operation]:
    planning = analysis.planning
    return [operation(planning, *network, analysis.workers) for network in enumerate(analysis.circuits)]


def by_condition(analysis: ContingencyAnalysis, operated: list[Operation]) -> Columns:
    planning, parts = analysis.planning, []
    for found, hourly in zip(analysis.surveys, operated, strict=True):
        rows, worst = found.conditions, found.outages[found.shortfall.argmax(axis=1)]
        names = {lost: planning.contingency_table.texts(lost)[0] for lost in found.outages.tolist()}
        verdict = {
            "stage": np.full(len(rows), found.stage + 1),
            "condition": planning.conditions.names[rows],
            "hours": planning.conditions.hours[rows],
            "feasible": ~found.shortfall.any(axis=1),
            "shed_mw": np.fmax.reduce(found.shed_mw, axis=1).astype(float).round(4),
            "outage": np.array([names[lost] for lost in worst.tolist()], dtype=object),
        }
        parts.append(verdict | _priced(analysis, hourly)._asdict())
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def by_year(analysis: ContingencyAnalysis, operated: list[Operation]) -> list[Columns]:
    return [
        {
            "stage": found.stage + 1,
            "failing_hours": failing_hours(analysis, found),
            **_sums(analysis, found.stage, hourly),
        }
        for found, hourly in zip(analysis.surveys, operated, strict=True)
    ]


def by_project(analysis: ContingencyAnalysis, operated: list[Operation]) -> list[Columns]:
    """For each corridor that a stage builds in, and each stage from then on: what changes if it alone is left out."""
    planning, rows = analysis.planning, []
    corridors = planning.case.corridors
    for built, corridor in np.argwhere(analysis.new).tolist():
        count = int(analysis.new[built, corridor])
        fewer = _without(analysis, built, corridor, count)
        try:
            surveys = leave_out(analysis, built, corridor, count).surveys
        except SolverError:  # in a survey, a state on which no solver converges counts as failing
            surveys = _surveys(analysis, fewer, built)
        project = {
            "corridor": corridors.labels[corridor],
            "name": corridor_name(planning.case, corridor),
            "built": built + 1,
            "circuits": count,
            "cost": float(count * corridors.cost[corridor]),
        }
        for found in surveys[built:]:
            stage = found.stage
            worst = next(ranking([found], [found.shortfall]), None)
            _, outage, condition = labels(planning, worst) if worst else (0, "", "")
            without = _sums(
                analysis, stage, operation(planning, stage, planning.circuits(fewer)[stage], analysis.workers)
            )
            with_it = _sums(analysis, stage, operated[stage])
            is_solved = ~np.isnan(found.loading).any(axis=1)  # per condition, in every contingency
            effect = {
                "stage": stage + 1,
                "needed": worst is not None,
                "failing_hours": failing_hours(analysis, found),
                "shed_mw": round(float(np.nan_to_num(found.shed_mw).max()), 4),
                "condition": condition,
                "outage": outage,
                **{f"more_{name}": round(without[name] - with_it[name], 1) for name in _YEARLY},
                "hours_exact": bool((is_solved | found.shortfall.any(axis=1)).all()),
                "shed_exact": bool(is_solved.all()),
                "_corridor": corridor,
                "_worst": worst,
            }
            rows.append(project | effect)
    return rows


def _without(analysis: ContingencyAnalysis, built: int, corridor: int, circuits: int) -> Ints:
    new = analysis.new.copy()
    new[built, corridor] -= circuits
    return new


def _surveys(analysis: ContingencyAnalysis, new: Ints, first_changed: int) -> list[Survey]:
    """Of a plan that equals the analysed one in its first stages."""
    circuits = analysis.planning.circuits(new)
    changed = range(first_changed, analysis.planning.stages)
    return [
        *(found.copy() for found in analysis.surveys[:first_changed]),
        *(_likeliest_failures(analysis, stage, circuits[stage]) for stage in changed),
    ]


def _likeliest_failures(analysis: ContingencyAnalysis, stage: int, circuits: Ints) -> Survey:
    """A survey of one stage, in which a state that was not solved has a loading of NaN and does not fail."""
    planning = analysis.planning
    whole = Survey.empty(stage, planning.rows(stage), contingencies_of(planning, circuits))
    if whole.loading.size <= _IN_FULL:
        return survey(planning, stage, circuits, workers=analysis.workers)
    whole.loading[:] = np.nan

    def solve(conditions: Ints, contingencies: Ints) -> None:
        rows = np.isin(whole.conditions, conditions)
        cells = np.ix_(rows, np.isin(whole.outages, contingencies))
        part = survey(planning, stage, circuits, whole.conditions[rows], contingencies, workers=analysis.workers)
        for name in ("shortfall", "shed_mw", "loading", "bus"):
            getattr(whole, name)[cells] = getattr(part, name)

    solve(whole.conditions, np.array([BASE_CASE]))
    solve(np.array(analysis.binding[stage]), whole.outages)
    worst = whole.shortfall[:, 1:].max(axis=0, initial=0)
    columns = 1 + np.argsort(-worst, kind="stable")[: min(np.count_nonzero(worst), _WORST_CONTINGENCIES)]
    if len(columns):
        solve(whole.conditions, whole.outages[columns])
    undecided = whole.conditions[~whole.shortfall.any(axis=1)]
    others = np.delete(whole.outages, [0, *columns])
    if 0 < len(undecided) * len(others) <= _TO_COUNT_HOURS:
        solve(undecided, others)
    return whole


def _priced(analysis: ContingencyAnalysis, hourly: Operation) -> Operation:
    """What the case has no prices or rates for is unknown, and not zero."""
    planning, unknown = analysis.planning, np.nan * hourly.cost_per_hour
    hourly = hourly if planning.has_costs else hourly._replace(cost_per_hour=unknown)
    return hourly if planning.case.generators.co2_t_per_mwh.any() else hourly._replace(co2_t_per_hour=unknown)


def _sums(analysis: ContingencyAnalysis, stage: int, hourly: Operation) -> dict[str, float]:
    hours = analysis.planning.conditions.hours[analysis.planning.rows(stage)]
    sums = ((values * hours)[hours > 0].sum() for values in _priced(analysis, hourly))
    return {name: round(float(value), 1) for name, value in zip(_YEARLY, sums, strict=True)}
