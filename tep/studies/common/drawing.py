"""The picture of a network with its new circuits."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from tep.arrays import Bools, Floats, Ints
from tep.network.case import Case
from tep.network.plan import parse_plan
from tep.studies.common.layout import bus_positions
from tep.studies.common.style import COLOURS, subplots


def draw_network(
    case: Case,
    new: Ints | str | None = None,
    ax: Axes | None = None,
    loading: Floats | None = None,
    voltage: Floats | None = None,
    outage: int | str | None = None,
    *,
    title: str = "",
    legend: bool = True,
) -> Figure:
    """Draw one line per circuit and return the figure.

    `new` is a plan as text, or counts per corridor (or per stage and corridor). `loading` is per corridor,
    as a fraction of its rating; `voltage` is per bus, in pu; `outage` is the row or label of a corridor with
    one circuit out.
    """
    added = parse_plan(case, new) if isinstance(new, str) else np.zeros(len(case.corridors), dtype=np.int64)
    if new is not None and not isinstance(new, str):
        added = np.atleast_2d(new).sum(axis=0).astype(np.int64)
    buses = len(case.buses)
    if ax is None:
        _, ax = subplots(size=(5.6, 4.4) if buses <= 10 else (6.8, 6.2) if buses <= 60 else (10, 7.5))
    figure: Any = ax.figure
    points = bus_positions(case)
    inches = min(ax.get_position().size * figure.get_size_inches())
    diameter = float(np.clip(30 * inches / np.sqrt(buses) / (1 if buses <= 150 else 2), 2, 16))  # in points
    width = float(np.clip(diameter / 11, 0.5, 1.4))
    segments, rows, is_new = circuit_segments(
        case, added, points, np.hypot(*np.ptp(points, axis=0)) * width / inches / 42
    )

    keys = _draw_circuits(ax, segments, is_new, None if loading is None else np.asarray(loading)[rows], width)
    if outage is not None:
        row = case.corridors.labels.index(outage) if isinstance(outage, str) else outage
        middle = points[[case.ends[0][row], case.ends[1][row]]].mean(axis=0)
        keys += ax.plot(*middle, "X", color="black", mec="white", ms=11, zorder=5, label="circuit out")
    keys += _draw_buses(ax, case, points, voltage, diameter)

    ax.set_title(title, parse_math=False)
    ax.set_aspect("equal")
    ax.margins(0.06)
    ax.set_axis_off()
    if legend:
        place: Any = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "columnspacing": 1.2}
        ax.legend(handles=keys, ncols=5 if inches > 4.5 else 3 if inches > 3 else 2, fontsize=8, **place)
    return figure


def circuit_segments(case: Case, added: Ints, points: Floats, gap: float) -> tuple[Floats, Ints, Bools]:
    """Each circuit's two end points, its corridor and whether it is new. Parallel ones lie side by side."""
    bundles: dict[tuple[int, int], list[tuple[bool, int]]] = {}
    for row, (start, end) in enumerate(zip(*case.ends, strict=True)):
        circuits = [(False, row)] * case.corridors.existing[row] + [(True, row)] * added[row]
        bundles.setdefault((min(start, end), max(start, end)), []).extend(circuits)
    segments, rows, is_new = [], [], []
    for pair, circuits in bundles.items():
        line = points[list(pair)]
        dx, dy = line[1] - line[0]
        across = np.array([-dy, dx]) / max(np.hypot(dx, dy), 1e-9) * gap * min(1, 5 / max(len(circuits), 1))
        for place, (fresh, row) in enumerate(sorted(circuits)):
            segments.append(line + across * (place - (len(circuits) - 1) / 2))
            rows.append(row)
            is_new.append(fresh)
    return np.reshape(segments, (-1, 2, 2)), np.array(rows, dtype=np.int64), np.array(is_new, dtype=bool)


def _draw_circuits(ax: Axes, segments: Floats, is_new: Bools, loading: Floats | None, width: float) -> list[Line2D]:
    """New circuits stand out by colour, or by dashes where colour shows the loading."""
    old: Any = {"color": COLOURS["grey"], "linewidth": width}
    new: Any = {"color": COLOURS["vermilion"], "linewidth": max(1.4 * width, 1.4)}
    if loading is None:
        ax.add_collection(LineCollection(list(segments[~is_new]), **old))
        ax.add_collection(LineCollection(list(segments[is_new]), **new))
    else:
        new = {**old, "linestyle": (0, (2, 1))}
        # Rounded, so that a circuit held at its rating is not painted as overloaded.
        percent = np.round(100 * np.nan_to_num(loading), 1)
        shades = colormaps["viridis_r"].with_extremes(over="#E41A1C")
        for chosen, dashes in ((~is_new, "solid"), (is_new, new["linestyle"])):
            lines = LineCollection(list(segments[chosen]), array=percent[chosen], cmap=shades, clim=(0, 100))
            if chosen.any():
                lines.set(linewidth=np.where(percent[chosen] > 100, 2.2, 1.4) * width, linestyle=dashes)
            ax.add_collection(lines)
        ax.figure.colorbar(lines, ax=ax, label="loading (% of rating)", extend="max", shrink=0.6, aspect=28)
    keys = [Line2D([], [], label="existing circuit", **old), Line2D([], [], label="new circuit", **new)]
    return keys if is_new.any() else keys[:1]


def _draw_buses(ax: Axes, case: Case, points: Floats, voltage: Floats | None, diameter: float) -> list[Line2D]:
    generates = np.isin(case.buses.bus, case.generators.bus[case.generators.pmax_mw > 0])
    shades = colormaps["RdBu_r"].with_extremes(bad="white")
    keys = []
    for chosen, marker, fill, label in (
        (~generates, "o", "white", "bus"),
        (generates, "s", "#CFE6F5", "generation"),
    ):
        paint: Any = {"color": fill}
        if voltage is not None:
            # The scale runs past the usual limits, which keeps the fills light enough to read the numbers on.
            paint = {"c": np.asarray(voltage)[chosen], "cmap": shades, "vmin": 0.85, "vmax": 1.15}
            paint["plotnonfinite"], fill = True, "white"
        x, y = points[chosen].T
        dots = ax.scatter(x, y, diameter**2, marker=marker, ec="#333333", lw=diameter / 20, zorder=3, **paint)
        keys.append(Line2D([], [], ls="", marker=marker, mfc=fill, mec="#333333", ms=7, label=label))
    if voltage is not None:
        ax.figure.colorbar(dots, ax=ax, label="voltage (pu)", shrink=0.6, aspect=28)
    if diameter >= 8:
        for bus, (x, y) in zip(case.buses.bus, points, strict=True):
            size = diameter * min(0.52, 1.3 / len(str(bus)))
            ax.text(x, y, str(bus), ha="center", va="center_baseline", fontsize=size, zorder=4)
    return keys
