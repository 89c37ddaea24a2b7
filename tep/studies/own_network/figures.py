"""The last year without the plan and with it."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from tep.physics.point import loading
from tep.studies.common import COLOURS, draw_network, subplots
from tep.studies.own_network.study import Study

MOST_CORRIDORS = 30
_WITHOUT = {"color": COLOURS["grey"], "label": "nothing built"}


def network(study: Study) -> Figure:
    return draw_network(study.planning.case, study.new)


def loadings(study: Study) -> Figure:
    """The rated corridors that are most loaded in either network."""
    case, built = study.planning.case, study.new.sum(axis=0)
    before, after = (100 * np.nan_to_num(loading(case, p, study.planning.model)).round(3) for p in study.points)
    rated = np.flatnonzero(np.isfinite(case.corridors.rating_mva) & (study.points[1].circuits > 0))
    rows = rated[np.argsort(-np.maximum(before, after)[rated], kind="stable")[:MOST_CORRIDORS]]
    figure, ax = subplots(size=(8, 3.4))
    places = np.arange(len(rows))
    if built.any():
        ax.bar(places - 0.2, before[rows], 0.4, **_WITHOUT)
        ax.bar(places + 0.2, after[rows], 0.4, color=COLOURS["blue"], label="with the plan")
    else:
        ax.bar(places, after[rows], 0.6, **_WITHOUT)
    ax.axhline(100, color="black", lw=0.8, ls="--", label="rating")
    names = [case.corridors.labels[row] + (f" (+{built[row]})" if built[row] else "") for row in rows]
    ax.set_xticks(places, names, rotation=90 if len(rows) > 8 else 0)
    ax.set(xlabel="corridor (new circuits)", ylabel="loading (% of rating)")
    return _finished(figure, ax)


def voltages(study: Study) -> Figure:
    buses = study.planning.case.buses
    order, places = np.argsort(buses.bus), np.arange(len(buses))
    before, after = (np.where(point.energised, point.vm_pu, np.nan)[order].round(4) for point in study.points)
    figure, ax = subplots(size=(8, 3.4))
    size = 6 if len(buses) <= 40 else 3
    ax.plot(places, before, "s", ms=size, mfc="none", **_WITHOUT)
    if study.new.any():
        ax.plot(places, after, "o", ms=size - 1, color=COLOURS["blue"], label="with the plan")
    for limit, label in ((buses.vmin_pu, "limits"), (buses.vmax_pu, None)):
        shown = np.where(abs(limit - 1) < 0.5, limit, np.nan)[order]  # wider ones stand for no limit
        edges = np.arange(len(buses) + 1) - 0.5
        ax.stairs(shown, edges, baseline=None, color="black", lw=0.8, ls="--", label=label)
    step = -(-len(buses) // 30)
    ax.set_xticks(places[::step], buses.bus[order][::step], rotation=90 if buses.bus.max() > 999 else 0)
    ax.set(xlabel="bus", ylabel="voltage (pu)")
    return _finished(figure, ax)


def _finished(figure: Figure, ax: Axes) -> Figure:
    ax.grid(axis="x", visible=False)
    ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=3)
    return figure
