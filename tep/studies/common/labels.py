"""The words on a map. They are sized in the map's own unit, and never cover a bus or each other."""

from collections.abc import Sequence
from itertools import count
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.collections import LineCollection
from matplotlib.patheffects import withStroke
from matplotlib.text import Text

from tep.arrays import Bools, Floats
from tep.studies.common.routes import along_path, dots_along
from tep.style import text_width

_AROUND = np.array([(1, 0), (-1, 0), (0, 1), (0, -1), (0.75, 0.75), (-0.75, 0.75), (0.75, -0.75), (-0.75, -0.75)])
_ALONG = 0.5 + np.array([0, -1, 1, -2, 2, -3, 3, -4, 4, -5, 5]) / 20  # shares of a circuit's length, the middle first
_BUS = 1.1  # half the side of the square that is kept clear around a bus
_NEAR = 1.35  # from a bus's centre to its name
_STEP = 1.2  # by which a label without room moves further out
_FRAME = 0.18  # around a tag, in heights of its letters
_LINE = 1.2  # from one line of a tag to the next, likewise
_VISIBLE = 0.25  # the share of a circuit that its tag must leave in view
_INK = "#222222"


class Tag(NamedTuple):
    """Words for the circuits along a path."""

    path: Floats
    text: str
    colour: str


class _Label(Text):
    """Text that grows and shrinks with the map, whose scale is not known until the figure is laid out."""

    height = 1.0

    def draw(self, renderer: RendererBase) -> None:
        (_, low), (_, high) = self.get_transform().transform([(0, 0), (0, self.height)])
        self.set_fontsize(max(abs(high - low) / renderer.points_to_pixels(1), 1))
        super().draw(renderer)


def write(ax: Axes, place: Floats, text: str, height: float, **style: Any) -> None:
    """Plain text, never a formula, centred on a place."""
    x, y = place.round(3)
    label = _Label(x, y, text, **{"ha": "center", "va": "center_baseline", "zorder": 4, **style}, parse_math=False)
    label.height = height
    label.set(transform=ax.transData, clip_on=False, in_layout=False)
    ax.add_artist(label)


class Labels:
    """Places labels one by one, where they cover the fewest circuits. One that has to move away gets a pointer."""

    def __init__(self, ax: Axes, buses: Floats, paths: Sequence[Floats]) -> None:
        self.ax = ax
        self._boxes = np.c_[buses, np.full_like(buses, _BUS)]  # centre, half width and half height
        self._dots = dots_along(paths)

    def avoid(self, place: Floats, half: float = 0.9) -> None:
        self._boxes = np.vstack([self._boxes, [*place, half, half]])

    def beside(self, bus: Floats, text: str, height: float) -> None:
        half = _half_size(text, height)
        place, steps = self._nearest(bus, half)
        self._show(place, half, bus if steps else None)
        write(self.ax, place, text, height, path_effects=[withStroke(linewidth=2, foreground="white")], color=_INK)

    def tag(self, tags: Sequence[Tag], height: float, *, needed: bool) -> None:
        """Put each tag on its circuits. Tags that are not `needed` are left out of a map that is too crowded."""
        before = self._boxes
        halves = [_half_size(tag.text, height) + _FRAME * height for tag in tags]
        places = [self._on_path(tag.path, half) for tag, half in zip(tags, halves, strict=True)]
        if not needed and 3 * sum(place is None for place in places) > len(tags):
            self._boxes = before
            return
        for tag, half, place in zip(tags, halves, places, strict=True):
            middle = None
            if place is None:
                middle = along_path(tag.path, _ALONG[:1])[0][0]
                place, _ = self._nearest(middle, half)
            self._show(place, half, middle)
            frame = {"boxstyle": f"round,pad={_FRAME}", "fc": "white", "ec": tag.colour, "lw": 0.7}
            write(self.ax, place, tag.text, height, bbox=frame, color=_INK, va="center", linespacing=_LINE)

    def _on_path(self, path: Floats, half: Floats) -> Floats | None:
        """A free place on a path, if a tag there leaves enough of the path to be seen."""
        places, _ = along_path(path, _ALONG)
        samples, _ = along_path(path, np.arange(41) / 40)
        hidden = _inside(samples, places, half) | _inside(samples, path[[0, -1]], np.ones(2)).any(axis=0)
        free = self._free(places, half) & ((~hidden).mean(axis=1) >= _VISIBLE)
        return self._take(places[free], half) if free.any() else None

    def _nearest(self, point: Floats, half: Floats) -> tuple[Floats, int]:
        """The nearest free place around a point, and how many steps further out than usual it is."""
        for steps in count():
            places = point + (_NEAR + _STEP * steps) * _AROUND + np.sign(_AROUND) * half
            if (free := self._free(places, half)).any():
                break
        return self._take(places[free], half), steps

    def _free(self, places: Floats, half: Floats) -> Bools:
        overlaps = (abs(places[:, None] - self._boxes[:, :2]) < half + self._boxes[:, 2:]).all(axis=2)
        return np.asarray(~overlaps.any(axis=1))

    def _take(self, places: Floats, half: Floats) -> Floats:
        """The place that covers the least of the circuits, with a small preference for the earlier ones."""
        covered = _inside(self._dots, places, half + 0.2).sum(axis=1)
        best = places[(covered + np.arange(len(places)) / 2).argmin()]
        self._boxes = np.vstack([self._boxes, [*best, *half]])
        return best

    def _show(self, place: Floats, half: Floats, target: Floats | None) -> None:
        """Make room for a label in the picture, and point from its edge to its target."""
        self.ax.update_datalim([place - half, place + half])
        if target is not None:
            pointer = np.array([target.clip(place - half, place + half), target]).round(3)
            self.ax.add_collection(LineCollection([pointer], color=_INK, linewidth=0.5, zorder=2.6, gid="pointers"))


def _inside(points: Floats, places: Floats, half: Floats) -> Bools:
    """By place and point, whether a box at that place covers the point."""
    return np.asarray((abs(places[:, None] - points) < half).all(axis=2))


def _half_size(text: str, height: float) -> Floats:
    lines = text.splitlines()
    return np.array([max(map(text_width, lines)) + 0.1, _LINE * len(lines)]) * height / 2
