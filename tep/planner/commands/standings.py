"""The outcome of a race: its runs, its table, its tests and its figure."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from tep.arrays import Floats
from tep.engine.search.pareto import hypervolume
from tep.errors import refuse_unknown
from tep.models.adequacy import Adequacy
from tep.models.planning import Planning
from tep.planner.commands import rank_test

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SAME = 1e-9  # relative difference between two values that are equally good
_REFERENCE_MARGIN = 0.1  # beyond the worst investment and emissions, so that the ends of a front count too
_AXIS_LABELS = {"investment": "cheapest feasible plan", "total": "least total cost"}


class RaceProblem(NamedTuple):
    """What a race knows of one problem."""

    model: Any  # a `Planning`, or an `Adequacy`
    budget: int
    best_known: float = math.inf
    lower_bound: float = 0.0
    reference: tuple[float, float] | None = None  # the investment and emissions up to which a hypervolume is taken

    @property
    def measure(self) -> str:
        """What runs are ranked by: `cost`, where less is better, or `years` or `hypervolume`, where more is."""
        if isinstance(self.model, Adequacy):
            return "years"
        return "hypervolume" if isinstance(self.model, Planning) and self.model.objective == "emissions" else "cost"


class FrontPoint(NamedTuple):
    """A feasible plan that no earlier plan of its run dominated."""

    opfs: int
    investment: float
    emissions: float


class Run(NamedTuple):
    problem: str
    method: str
    seed: int
    opfs: int
    history: list[tuple[int, float]]  # (OPFs so far, objective) at each improvement
    plan: str | None
    stopped_by: str
    front: tuple[FrontPoint, ...] = ()  # under the objective `emissions`

    @property
    def cost(self) -> float:
        return self.history[-1][1] if self.history else math.inf


@dataclass(frozen=True, eq=False, repr=False)
class Race:
    """The outcome of `race`. In a notebook it shows its table."""

    _problems: Mapping[str, RaceProblem]
    _runs: Sequence[Run]

    @cached_property
    def runs(self) -> pd.DataFrame:
        """One row per run. `cost` is the objective of its best plan, and infinite if it found no feasible plan.

        A race on `Adequacy` adds the column `years`, and one on emissions the column `hypervolume`.
        """
        rows = []
        for run, loss in zip(self._runs, self._losses.loss, strict=True):
            row = {"problem": run.problem, "method": run.method, "seed": run.seed, "cost": run.cost}
            row |= {"plan": run.plan, "opfs": run.opfs, "stopped_by": run.stopped_by}
            measure = self._problems[run.problem].measure
            rows.append(row | {measure: _shown(measure, loss)})
        return pd.DataFrame(rows)

    @cached_property
    def table(self) -> pd.DataFrame:
        """One row per problem and method.

        `at_best` counts the runs that reach the best value known, or else the best found. `mean_rank` is among all runs
        on the problem, and the method of the lowest leads. A `p_value` below 0.05 says that a method is worse than the
        leader. Among equally good methods, that happens by chance in at most 5 % of races on a problem.
        """
        table = pd.DataFrame([row for name in self._problems for row in self._rows(name)])
        return table.drop(columns="measure") if (table.measure == "cost").all() else table

    def compare(self, first: str, second: str) -> pd.DataFrame:
        """Test two methods against each other, with one row per problem.

        `first_wins` is the share of pairs of runs that the first method wins; a tie counts as half. `p_value` is of
        the two-sided Mann–Whitney test. It has no correction, so choose the two methods before you see the results.
        """
        refuse_unknown([first, second], list(dict.fromkeys(self._losses.method)), "method")
        rows = []
        for name, problem in self._problems.items():
            losses = self._by_method(name)
            pair = losses[first], losses[second]
            medians = [np.median(_shown(problem.measure, loss)) for loss in pair]
            rows.append((name, *medians, rank_test.share_better(*pair), rank_test.p_value(*pair)))
        return pd.DataFrame(rows, columns=["problem", "first_median", "second_median", "first_wins", "p_value"])

    @cached_property
    def references(self) -> dict[str, tuple[float, float]]:
        """For each problem on emissions, the investment and the emissions up to which hypervolumes are taken."""
        return {
            name: problem.reference or _beyond([run for run in self._runs if run.problem == name])
            for name, problem in self._problems.items()
            if problem.measure == "hypervolume"
        }

    @cached_property
    def figure(self) -> "Figure":
        """The best value so far against the work spent: the median over the seeds, with the quartiles shaded."""
        from tep.planner.commands.anytime import Panel, anytime

        panels = []
        for name, problem in self._problems.items():
            spent = np.unique(np.geomspace(min(10, problem.budget / 2), problem.budget, 120).round()).clip(min=1)
            curves: dict[str, list[Floats]] = {}
            for run in self._runs:
                if run.problem == name:
                    curves.setdefault(run.method, []).append(_shown(problem.measure, self._loss_after(run, spent)))
            work = "plans evaluated" if problem.measure == "years" else "optimal power flows"
            is_cost = problem.measure == "cost"
            panels.append(Panel(name, work, _axis_label(problem), spent, curves, is_cost, problem.lower_bound))
        return anytime(panels)

    def __repr__(self) -> str:
        return str(self.table.round(3).to_string(index=False))

    def _repr_html_(self) -> str:
        return str(self.table.round(3).to_html(index=False))

    @cached_property
    def _losses(self) -> pd.DataFrame:
        """Each run's final value, turned so that less is better under every measure."""
        rows = [(run.problem, run.method, self._loss_after(run, np.array([np.inf]))[0]) for run in self._runs]
        return pd.DataFrame(rows, columns=["problem", "method", "loss"])

    def _by_method(self, name: str) -> dict[str, Floats]:
        runs = self._losses[self._losses.problem == name]
        return {str(method): part.loss.to_numpy() for method, part in runs.groupby("method", sort=False)}

    def _loss_after(self, run: Run, spent: Floats) -> Floats:
        """Infinite until the run has a feasible plan."""
        if run.problem in self.references:
            points = np.reshape(run.front, (-1, 3))
            found = np.searchsorted(points[:, 0], spent, side="right")
            reference = self.references[run.problem]
            return np.array([-round(hypervolume(points[:n, 1:], reference), 6) if n else np.inf for n in found])
        counts, values = np.reshape(run.history, (-1, 2)).T
        return np.r_[np.inf, values][np.searchsorted(counts, spent, side="right")]

    def _rows(self, name: str) -> list[dict[str, Any]]:
        problem, losses = self._problems[name], self._by_method(name)
        runs = self._losses[self._losses.problem == name]
        best = min(problem.best_known, runs.loss.min())
        mean_ranks = runs.loss.rank().groupby(runs.method, sort=False).mean()
        p_values = rank_test.against_leader(losses, str(mean_ranks.idxmin()))
        rows = []
        for method, loss in losses.items():
            found = loss[np.isfinite(loss)]
            shown = _shown(problem.measure, np.sort(loss))
            row: dict[str, Any] = {"problem": name, "method": method, "measure": problem.measure}
            row |= {"best": shown[0], "median": np.median(shown), "worst": shown[-1]}
            row |= {"runs": len(loss), "with_plan": len(found), "at_best": sum(found <= best + _SAME * abs(best))}
            rows.append(row | {"mean_rank": mean_ranks[method], "p_value": p_values[method]})
        return rows


def _shown(measure: str, loss: Any) -> Any:
    """In the measure's own terms. A run without a feasible plan has an infinite cost, no years and no hypervolume."""
    if measure == "cost":
        return loss
    # The score of `Adequacy` is minus the years, and a small part of a year for the investment.
    return np.maximum(np.ceil(-loss) if measure == "years" else -loss, 0) + 0.0


def _beyond(runs: Sequence[Run]) -> tuple[float, float]:
    """A point beyond the last front of every run. It treats all methods alike, so the tests stay valid."""
    ends = []
    for run in runs:
        if run.front:
            cheapest = min((point.investment, point.emissions) for point in run.front)
            cleanest = min((point.emissions, point.investment) for point in run.front)
            ends.append((cleanest[1], cheapest[1]))
    worst = np.max(ends, axis=0) if ends else np.zeros(2)
    investment, emissions = (worst + np.where(worst == 0, 1, _REFERENCE_MARGIN * abs(worst))).tolist()
    return investment, emissions


def _axis_label(problem: RaceProblem) -> str:
    if problem.measure == "years":
        return "years to overload"
    unit = problem.model.case.cost_unit
    if problem.measure == "hypervolume":
        return f"hypervolume ({unit or 'cost'} × t)"
    if problem.model.own_objective:
        return "objective"
    return _AXIS_LABELS[problem.model.objective] + (f" ({unit})" if unit else "")
