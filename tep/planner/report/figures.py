"""The last year without the plan and with it."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from tep.arrays import Ints
from tep.declaring import FIRST_YEAR
from tep.engine.physics.naming import standing_remark
from tep.engine.physics.point import loading
from tep.planner.report.study import Study
from tep.studies.common import COLOURS, draw_network, subplots
from tep.style import legible

MOST_CORRIDORS = 30
_WITHOUT = {"color": COLOURS["grey"], "label": "nothing built"}


def network(study: Study) -> Figure:
    years = study.settings.stage_years
    names = [str(year) if years[0] >= FIRST_YEAR else f"year {year}" for year in years]
    title = "The closest plan, which is not feasible" if study.new.any() and not study.result.feasible else ""
    return draw_network(study.planning.case, dict(zip(names, study.new, strict=True)), title=title)


def map_caption(study: Study) -> str:
    buses = study.planning.case.buses
    placed = np.isfinite(buses.x) & np.isfinite(buses.y)
    if len(np.unique(np.c_[buses.x, buses.y][placed], axis=0)) < 2:
        return "A diagram, not a map: the case does not say where its buses are."
    missing = f" Buses without coordinates ({np.count_nonzero(~placed)}) are placed among their neighbours."
    text = "Buses are at their coordinates, moved apart where they would overlap. Circuits do not follow real routes."
    return text + missing * (not placed.all())


def rated_corridors(study: Study) -> Ints:
    """Those that are in service without the plan or with it."""
    corridors = study.planning.case.corridors
    without, built = (point.circuits > 0 for point in study.points)
    return np.flatnonzero(np.isfinite(corridors.rating_mva) & (corridors.mvar == 0) & (without | built))


def loadings(study: Study) -> Figure:
    """The rated corridors that are most loaded in either network."""
    case, built = study.planning.case, study.new.sum(axis=0)
    before, after = (100 * np.nan_to_num(loading(case, p, study.planning.model)).round(3) for p in study.points)
    rated = rated_corridors(study)
    rows = rated[np.argsort(-np.maximum(before, after)[rated], kind="stable")[:MOST_CORRIDORS]]
    figure, ax = subplots(size=(7.2, 1.2 + 0.21 * len(rows)))
    places = np.arange(len(rows))
    if built.any():
        ax.barh(places - 0.2, before[rows], 0.4, **_WITHOUT)
        ax.barh(places + 0.2, after[rows], 0.4, color=COLOURS["blue"], label="with the plan")
    else:
        ax.barh(places, after[rows], 0.6, **_WITHOUT)
    ax.axvline(100, color="black", lw=0.8, ls="--", label="rating")
    ax.grid(axis="y", visible=False)
    circuits = study.points[1].circuits
    names = [_label(standing_remark(case, row, circuits[row]), case.corridors.labels[row]) for row in rows]
    names = [f"{name} +{built[row]}" if built[row] else name for name, row in zip(names, rows, strict=True)]
    names = [name if circuits[row] else f"{name}, replaced" for name, row in zip(names, rows, strict=True)]
    ax.set_yticks(places, names, parse_math=False)
    ax.set(ylabel="corridor, + new circuits", xlabel="loading (% of rating)", ylim=(len(rows) - 0.4, -0.6))
    return _finished(figure, ax)


def voltages(study: Study) -> Figure:
    buses = study.planning.case.buses
    order, places = np.argsort(buses.bus), np.arange(len(buses))
    before, after = (np.where(point.energised, point.vm_pu, np.nan)[order].round(4) for point in study.points)
    figure, ax = subplots(size=(7.2, 3.4))
    size = 6 if len(buses) <= 40 else 3
    ax.plot(places, before, "s", ms=size, mfc="none", **_WITHOUT)
    if study.new.any():
        ax.plot(places, after, "o", ms=size - 1, color=COLOURS["blue"], label="with the plan")
    for limit, label in ((buses.vmin_pu, "limits"), (buses.vmax_pu, None)):
        shown = np.where(abs(limit - 1) < 0.5, limit, np.nan)[order]  # wider ones stand for no limit
        edges = np.arange(len(buses) + 1) - 0.5
        ax.stairs(shown, edges, baseline=None, color="black", lw=0.8, ls="--", label=label)
    step = -(-len(buses) // 40)
    names = list(map(_label, buses.name[order], map(str, buses.bus[order])))
    longest = max(map(len, names))
    ax.set_xticks(places[::step], names[::step], rotation=90 if longest > 2 else 0, parse_math=False)
    figure.set_figheight(3.2 + 0.06 * longest)
    ax.set(xlabel="bus", ylabel="voltage (pu)")
    return _finished(figure, ax)


def _label(name: str, number: str) -> str:
    return f"{legible(name, 36)} ({number})" if name and name != number else number


def _finished(figure: Figure, ax: Axes) -> Figure:
    ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=3)
    return figure
