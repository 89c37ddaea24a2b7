"""The picture of a network with its new circuits and shunt banks."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.path import Path

from tep.arrays import Bools, Floats, Ints
from tep.network.case import Case
from tep.network.plan import parse_stages
from tep.studies.common.banks import Bank, banks_on, symbol
from tep.studies.common.labels import Labels, Tag, write
from tep.studies.common.layout import bus_positions
from tep.studies.common.routes import SQUARE, Circuit, Map
from tep.style import COLOURS, WIDEST_INCHES, house_style, legible, subplots, text_width

_STAGE_COLOURS = [COLOURS[name] for name in ("vermilion", "blue", "green", "purple", "orange")]
_FEW_NAMES, _MOST_NAMES = 60, 150  # so few buses are all named, and so many only if there is room
_LABEL_POINTS = 7.8  # the height of a label, however small the markers are
_LEAST_POINTS = 6.8  # of a number in its marker. Where it would be smaller, it stands beside a dot.
_DOT_POINTS = 2.6
_GAP_POINTS = 2.2  # between parallel circuits
_RING_POINTS = 2.4  # the radius of a transformer's rings
_BANK_POINTS = 9.0  # half the length of a bank's symbol
_CROWDED = 0.1  # the share of a map that labels may fill
_LAID_OUT = 1.2  # axes grow by about this factor when the figure is laid out
_TURN = np.linspace(0, 2 * np.pi, 32, endpoint=False)
_CIRCLE = np.c_[np.cos(_TURN), np.sin(_TURN)].round(3)
_BOX = SQUARE * np.array([(-1, -1), (1, -1), (1, 1), (-1, 1)])


@house_style()
def draw_network(
    case: Case,
    new: Ints | str | Mapping[str, Ints] | None = None,
    ax: Axes | None = None,
    loading: Floats | None = None,
    voltage: Floats | None = None,
    outage: int | str | None = None,
    *,
    title: str = "",
    legend: bool = True,
) -> Figure:
    """Draw one line per circuit, clear of every bus but its own two, and return the figure.

    `new` is a plan as text, counts per corridor (or per stage and corridor), or counts by the name of each stage,
    such as its year. Stages are told by colour, and by a tag on each corridor where the map has room.
    `loading` is per corridor, as a fraction of its rating; `voltage` is per bus, in pu; `outage` is the row or
    label of a corridor with one circuit out. A shunt bank stands beside its bus, and a circuit that the plan replaces
    is dotted.
    """
    added, stages = _stages(case, new)
    if ax is None:
        _, ax = subplots(size=_size(case))
    figure: Any = ax.figure
    inches = ax.get_position().size * figure.get_size_inches()
    chart, radius, numbered = _fitted(case, inches)
    bundles = chart.bundles(added)
    paths = [circuit.path for bundle in bundles for circuit in bundle]
    circuits = [circuit for bundle in bundles for circuit in bundle if not circuit.replaced]

    built = (np.flatnonzero(added.any(axis=1)) + 1).tolist()
    by_stage = bool(stages) and loading is None and len(built) <= len(_STAGE_COLOURS)
    colours = {0: COLOURS["grey"]} | {stage: _STAGE_COLOURS[by_stage * built.index(stage)] for stage in built}
    if loading is not None:
        colours = dict.fromkeys(colours, COLOURS["grey"])
    width = float(np.clip(radius / 6, 0.7, 1.4))
    old, fresh = _draw_circuits(ax, circuits, colours, loading, width)
    keys = [Line2D([], [], label="existing circuit", color=colours[0], **old)]
    for stage in built if by_stage else [circuit.stage for circuit in circuits if circuit.stage][:1]:
        label = f"new in {stages[stage - 1]}" if by_stage else "new circuit"
        keys.append(Line2D([], [], label=label, color=colours[stage], **fresh))

    keys += _draw_replaced(ax, bundles, width)

    bank_size = max(0.8, _BANK_POINTS / radius)
    banks = banks_on(chart, added, paths, bank_size)
    labels = Labels(ax, chart.points, paths + [bank.strokes[0] for bank in banks])
    height = round(_LABEL_POINTS / radius, 2)
    keys += _draw_transformers(chart, bundles, colours, labels, width, ring=max(0.52, _RING_POINTS / radius))
    if outage is not None:
        row = case.corridors.labels.index(outage) if isinstance(outage, str) else outage
        own = [circuit.path for circuit in circuits if circuit.corridor == row]
        middle, _ = chart.middle((own or chart.paths(case.ends[0][row], case.ends[1][row], 1))[0])
        keys += ax.plot(*middle.round(3), "X", color="black", mec="white", ms=11, zorder=5, label="circuit out")
        labels.avoid(middle)
    keys += _draw_buses(ax, chart, voltage, radius)
    keys += _draw_banks(ax, banks, colours, width)
    for bank in banks:
        labels.avoid(bank.place, bank_size)
    for bank in banks:
        labels.beside(bank.place, _bank_text(bank, stages), height)
    tags = [_tag(bundle, stages, colours) for bundle in bundles if stages and any(one.stage for one in bundle)]
    if numbered:
        for point, number in zip(chart.points, map(str, case.buses.bus), strict=True):
            write(ax, point, number, _digit_height(number))
        labels.tag(tags, height, needed=not by_stage)
    for row, name in _names(chart, added, height, numbered=numbered).items():
        labels.beside(chart.points[row], name, height)
    if not numbered:  # then the numbers beside the buses have the first choice of place
        labels.tag(tags, height, needed=not by_stage)

    ax.set_title("\n".join(map(legible, title.splitlines())), parse_math=False)
    figure.set_label(figure.get_label() or f"Map of the network {legible(case.name)}")
    ax.set_aspect("equal")
    ax.margins(0.03)
    ax.autoscale_view()
    ax.set_axis_off()
    if legend:
        place: Any = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "columnspacing": 1.2}
        columns = 4 if inches[0] > 4.5 else 3 if inches[0] > 3.3 else 2
        for text in ax.legend(handles=keys, ncols=columns, fontsize=8, **place).get_texts():
            text.set_parse_math(False)
    return figure


def transformers(case: Case) -> Bools:
    """The corridors that the case calls transformers, and any other that changes the voltage or shifts its phase."""
    corridors, (start, end) = case.corridors, case.ends
    steps = abs(case.buses.base_kv[start] - case.buses.base_kv[end]) > 0.1 * case.buses.base_kv[start]
    return corridors.transformer | steps | (corridors.shift_deg != 0)


def _stages(case: Case, new: Ints | str | Mapping[str, Ints] | None) -> tuple[Ints, list[str]]:
    """Counts by stage and corridor, and the stages' names if there are several."""
    if isinstance(new, Mapping):
        added, names = np.array(list(new.values())), list(map(legible, new))
    else:
        added = parse_stages(case, new or "") if new is None or isinstance(new, str) else np.atleast_2d(new)
        names = [f"stage {stage + 1}" for stage in range(len(added))]
    return added.astype(np.int64), names if len(names) > 1 else []


def _size(case: Case) -> tuple[float, float]:
    """In inches: larger for more buses and for names, and less tall for a network that is long and flat."""
    buses, named = len(case.buses), any(case.buses.name)
    if buses > 60 or named:
        width, height = WIDEST_INCHES, 7.5
    else:
        width, height = (6.8, 6.2) if buses > 10 else (5.6, 4.4)
    across, up = np.ptp(bus_positions(case), axis=0)
    return width, round(min(height, 1 + width * up / across), 1) if across else height


def _fitted(case: Case, inches: Floats) -> tuple[Map, float, bool]:
    """The map for axes of this size, its markers' radius in points, and whether the buses' numbers fit into them."""

    def fitted(radius: float) -> tuple[Map, float]:
        width, height = (72 * inches / radius).round(1)
        chart = Map(case, width, height, gap=_GAP_POINTS / radius)
        extent = 1.06 * (np.ptp(chart.points, axis=0) + 2)  # with the markers and the margins
        return chart, round(float((72 * _LAID_OUT * inches / extent).min()), 1)

    buses = len(case.buses)
    largest = 9.5 if any(case.buses.name) else 8
    wanted = float(np.clip(15 * min(inches) / np.sqrt(buses) / (1 if buses <= _MOST_NAMES else 2), 1, largest))
    digit = _digit_height(str(case.buses.bus.max()))
    if _LAID_OUT * wanted * digit >= _LEAST_POINTS:
        chart, radius = fitted(wanted)
        if radius * digit >= _LEAST_POINTS:
            return chart, min(radius, _LAID_OUT * wanted), True
    wanted = min(wanted, _DOT_POINTS)
    chart, radius = fitted(wanted)
    return chart, min(radius, _LAID_OUT * wanted), False


def _digit_height(number: str) -> float:
    """In radii of the marker that the number must fit into."""
    return min(1.25, 2.8 / len(number))


def _tag(bundle: list[Circuit], stages: list[str], colours: dict[int, str]) -> Tag:
    """A line for each stage in which circuits are built between two buses."""
    counts = Counter(circuit.stage for circuit in bundle if circuit.stage)
    lines = [stages[stage - 1] + (f" ×{count}" if count > 1 else "") for stage, count in counts.items()]
    return Tag(bundle[len(bundle) // 2].path, "\n".join(lines), colours[min(counts) if len(counts) == 1 else 0])


def _draw_circuits(
    ax: Axes, circuits: list[Circuit], colours: dict[int, str], loading: Floats | None, width: float
) -> list[dict[str, Any]]:
    """New circuits stand out by colour, or by dashes where colour shows the loading. Returns the two styles."""
    new = {"linewidth": max(1.4 * width, 1.9)} if loading is None else {"linewidth": width, "linestyle": (0, (2, 1))}
    styles: list[dict[str, Any]] = [{"linewidth": width}, new]
    for is_new, style in enumerate(styles):
        chosen = [circuit for circuit in circuits if bool(circuit.stage) == is_new]
        lines = LineCollection([circuit.path for circuit in chosen], gid="circuits", **style)
        if loading is None:
            lines.set_color([colours[circuit.stage] for circuit in chosen])
        else:
            # Rounded, so that a circuit held at its rating is not painted as overloaded.
            percent = np.round(100 * np.nan_to_num(loading), 1)[[circuit.corridor for circuit in chosen]]
            lines.set(array=percent, cmap=colormaps["viridis_r"].with_extremes(over="#E41A1C"), clim=(0, 100))
            if chosen:
                lines.set(linewidth=np.where(percent > 100, 2.2, 1.4) * width)
        ax.add_collection(lines)
    if loading is not None:
        ax.figure.colorbar(lines, ax=ax, label="loading (% of rating)", extend="max", shrink=0.6, aspect=28)
    return styles


def _draw_replaced(ax: Axes, bundles: list[list[Circuit]], width: float) -> list[Line2D]:
    paths = [circuit.path for bundle in bundles for circuit in bundle if circuit.replaced]
    if not paths:
        return []
    style: dict[str, Any] = {"color": "#555555", "linewidth": width, "linestyle": (0, (1, 2))}
    ax.add_collection(LineCollection(paths, gid="replaced", **style))
    return [Line2D([], [], label="replaced circuit", **style)]


def _draw_banks(ax: Axes, banks: list[Bank], colours: dict[int, str], width: float) -> list[Line2D]:
    """Each has the colour of its newest steps."""
    keys = {}
    for bank in banks:
        colour = colours[int(np.flatnonzero(bank.mvar)[-1])].replace(COLOURS["grey"], "#555555")
        ax.add_collection(LineCollection(bank.strokes, color=colour, linewidth=max(width, 1), zorder=2.5, gid="banks"))
        marker = Path.make_compound_path(*map(Path, symbol(bank.is_capacitor)))
        keys[bank.kind] = Line2D([], [], ls="", marker=marker, mfc="none", mec="#555555", ms=12, label=bank.kind)
    return list(keys.values())


def _bank_text(bank: Bank, stages: list[str]) -> str:
    """A line for what exists, and one for what each stage adds."""
    leads = ["", *([f"{stage}: +" for stage in stages] or ["+"])]
    return "\n".join(f"{lead}{mvar:g} Mvar" for lead, mvar in zip(leads, bank.mvar, strict=True) if mvar)


def _draw_transformers(
    chart: Map, bundles: list[list[Circuit]], colours: dict[int, str], labels: Labels, width: float, ring: float
) -> list[Line2D]:
    """Two linked rings across the transformers between two buses, in the colour of the newest."""
    is_transformer, rings, edges = transformers(chart.case), [], []
    for bundle in bundles:
        if chosen := [circuit for circuit in bundle if is_transformer[circuit.corridor]]:
            (one, direction), (other, _) = chart.middle(chosen[0].path), chart.middle(chosen[-1].path)
            middle = (one + other) / 2 if abs(one - other).max() < 2 else one
            rings += [(middle + ring * (side * direction + _CIRCLE)).round(3) for side in (-0.58, 0.58)]
            edges += [colours[chosen[-1].stage].replace(COLOURS["grey"], "#555555")] * 2
            labels.avoid(middle)
    if not rings:
        return []
    ax = labels.ax
    ax.add_collection(PolyCollection(rings, fc="white", ec="none", zorder=2.4))
    ax.add_collection(PolyCollection(rings, fc="none", ec=edges, lw=0.8 * width, zorder=2.5, gid="transformers"))
    marker = Path.make_compound_path(Path.circle((-0.6, 0)), Path.circle((0.6, 0)))
    return [Line2D([], [], ls="", marker=marker, mfc="none", mec="#555555", ms=12, label="transformer")]


def _draw_buses(ax: Axes, chart: Map, voltage: Floats | None, radius: float) -> list[Line2D]:
    case = chart.case
    generates = np.isin(case.buses.bus, case.generators.bus[case.generators.pmax_mw > 0])
    shapes = [point + (_BOX if square else _CIRCLE) for point, square in zip(chart.points, generates, strict=True)]
    markers = PolyCollection(shapes, ec="#333333", lw=radius / 10, zorder=3, gid="buses")
    fill = "#CFE6F5" if voltage is None else "white"
    if voltage is None:
        markers.set_facecolor([fill if square else "white" for square in generates])
    else:
        # The scale runs past the usual limits, which keeps the fills light enough to read the numbers on.
        shades = colormaps["RdBu_r"].with_extremes(bad="white")
        markers.set(array=np.ma.masked_invalid(voltage), cmap=shades, clim=(0.85, 1.15))
        ax.figure.colorbar(markers, ax=ax, label="voltage (pu)", shrink=0.6, aspect=28)
    ax.add_collection(markers)
    kinds = (("o", "white", "bus"), ("s", fill, "generation"))
    return [Line2D([], [], ls="", marker=m, mfc=face, mec="#333333", ms=7, label=label) for m, face, label in kinds]


def _names(chart: Map, added: Ints, height: float, *, numbered: bool) -> dict[int, str]:
    """The words to put beside each bus, by its row. On a crowded map, only beside those that the plan reaches."""
    case = chart.case
    reached = np.isin(np.arange(len(case.buses)), np.array(case.ends)[:, added.any(axis=0)])
    names = {}
    for row in np.argsort(~reached, kind="stable").tolist():
        number, name = str(case.buses.bus[row]), legible(case.buses.name[row], 26)
        if name.strip("?") and name != number:
            names[row] = name
        elif not numbered:
            names[row] = number
    filled = sum(map(text_width, names.values())) * height**2 / np.ptp(chart.points, axis=0).max(initial=1) ** 2
    if len(names) > _MOST_NAMES or (filled > _CROWDED and len(names) > _FEW_NAMES):
        return {row: name for row, name in names.items() if reached[row]}
    return names
