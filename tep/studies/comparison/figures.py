"""The figures of the comparison."""

import numpy as np
from matplotlib.figure import Figure

from tep.engine.physics.dispatch import dispatch
from tep.engine.physics.point import loading
from tep.network.plan import parse_plan
from tep.network.projects import in_service
from tep.planner.commands.anytime import LINE_COLOURS
from tep.planner.commands.race import Race
from tep.studies.benchmarks import planning, title
from tep.studies.common import COLOURS, draw_network, subplots
from tep.studies.comparison.study import Study
from tep.studies.comparison.tables import METHODS
from tep.style import WIDEST_INCHES


def anytime(study: Study) -> Figure:
    problems = {title(name): problem for name, problem in study.race._problems.items()}
    labelled = [run._replace(problem=title(run.problem), method=METHODS[run.method]) for run in study.race._runs]
    return Race(problems, labelled).figure


def success(study: Study) -> Figure:
    names, table = study.settings.race, study.race.table.set_index(["problem", "method"])
    figure, grid = subplots(
        1, len(names), size=(min(2 + 1.8 * len(names), WIDEST_INCHES), 3.2), sharey=True, squeeze=False
    )
    for ax, name in zip(grid.flat, names, strict=True):
        rate = 100 * (table.at_best / table.runs)[name][list(METHODS)]
        bars = ax.barh(list(METHODS.values()), rate, color=LINE_COLOURS)
        ax.bar_label(bars, fmt="%.0f", padding=2, fontsize=8)
        ax.set(xlim=(0, 130), xticks=(0, 50, 100), xlabel="runs (%)")
        ax.set_title(title(name).replace(", ", ",\n"), fontsize=9)
        ax.grid(axis="y", visible=False)
    grid.flat[0].invert_yaxis()
    return figure


def redispatch(study: Study) -> Figure:
    """The shares are evenly spaced, as free redispatch has no place on a scale. An insecure plan leaves a gap."""
    count = len(study.redispatch)
    figure, grid = subplots(1, count, size=(min(1.2 + 3 * count, WIDEST_INCHES), 3.2), squeeze=False)
    for ax, (name, curve) in zip(grid.flat, study.redispatch.items(), strict=True):
        costs = [point.audit.investment if point.audit.feasible else np.nan for point in curve]
        colours = [COLOURS["grey" if point.share is None else "blue"] for point in curve]
        bars = ax.bar(range(len(curve)), costs, color=colours)
        ax.bar_label(bars, fmt="%g", padding=2, fontsize=8)
        ax.set_xticks(range(len(curve)), [point.percent for point in curve])
        ax.set_xlabel("redispatch allowed (% of capacity)")
        ax.set_ylabel(f"investment ({planning(name).case.cost_unit})")
        ax.set_title(title(name))
        ax.margins(y=0.1)
        ax.grid(axis="x", visible=False)
    return figure


def dc_against_ac(study: Study) -> Figure:
    """The last problem under its DC optimum and under the best AC plan, each in its worst state or its base case."""
    checked = study.dc_in_ac[-1]
    case, best = planning(checked.problem).case, study.best[checked.problem]
    figure, axes = subplots(2, 1, size=(6.4, 10))
    for ax, label, (plan, found) in zip(axes, ("DC optimum", "Best AC plan"), (checked[2:], best[:2]), strict=True):
        worst = found.worst
        lost = worst.outage if worst else ""
        circuits = in_service(case.corridors, parse_plan(case, plan)) - (np.array(case.corridors.labels) == lost)
        point = dispatch(planning(checked.problem).case_at(0, after_contingency=bool(lost)), circuits, "ac", "losses")
        state = f"without {lost}" if lost else "base case"
        heading = f"{label}, {found.investment:g} {case.cost_unit}\n{state}, {point.shed_mw.sum():.0f} MW shed"
        draw_network(case, plan, ax, loading(case, point), point.vm_pu, lost or None, title=heading)
    return figure
