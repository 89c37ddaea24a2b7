"""One look for every figure, and a digest of what a figure plots."""

import hashlib
import io
from collections.abc import Iterator
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import findfont, get_font
from matplotlib.patches import FancyArrowPatch
from matplotlib.rcsetup import cycler

# Okabe and Ito's palette, which readers with any common colour blindness can tell apart.
COLOURS = {
    "blue": "#0072B2",
    "vermilion": "#D55E00",
    "green": "#009E73",
    "orange": "#E69F00",
    "purple": "#CC79A7",
    "sky": "#56B4E9",
    "black": "#000000",
    "grey": "#8C8C8C",
}
MARKERS = "os^DvPX*"
_STYLE: Any = {
    "axes.prop_cycle": cycler(color=list(COLOURS.values())),
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.titlesize": 10,
    "axes.titlelocation": "left",
    "axes.formatter.useoffset": False,
    "grid.color": "#E8E8E8",
    "font.size": 9,
    "legend.frameon": False,
    "lines.linewidth": 1.6,
    "lines.markersize": 5,
    "image.cmap": "viridis",
}


class Picture(Figure):
    """A figure that a notebook shows without pyplot. Its text form, which nbval compares, is a digest of its data."""

    def __repr__(self) -> str:
        return f"<Figure, data {data_digest(self)}>"

    def _repr_png_(self) -> tuple[bytes, dict[str, int]]:
        return png(self), {"width": round(self.get_figwidth() * 100)}


def png(figure: Figure, dpi: int = 150) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=dpi, facecolor="white", metadata={"Software": None})
    return buffer.getvalue()


def subplots(
    rows: int = 1, columns: int = 1, *, size: tuple[float, float] | None = None, **options: Any
) -> tuple[Figure, Any]:
    """Like pyplot's, in the house style, with the size in inches."""
    mpl.rcParams.update(_STYLE)
    figure = Picture(figsize=size or (min(3.2 + 3.2 * columns, 10), 1 + 2.8 * rows), layout="constrained")
    return figure, figure.subplots(rows, columns, **options)


def legible(text: object, longest: int = 200) -> str:
    """A user's text on one line, with "?" for a letter that the font lacks. Draw it with `parse_math=False`."""
    font = get_font(findfont("DejaVu Sans"))  # which comes with Matplotlib, so it is the same everywhere
    line = "".join(letter if font.get_char_index(ord(letter)) else "?" for letter in " ".join(str(text).split()))
    return line if len(line) <= longest else line[: longest - 1] + "…"


def data_digest(figure: Figure) -> str:
    """A hash of the plotted numbers and labels. Unlike the pixels it is the same on every machine."""
    parts = [part if isinstance(part, str) else _rounded(part) for ax in figure.axes for part in _plotted(ax)]
    return hashlib.sha256("\n".join(parts).encode()).hexdigest()[:16]


def _plotted(ax: Axes) -> Iterator[Any]:
    yield from (ax.get_title("left"), ax.get_title(), ax.get_xlabel(), ax.get_ylabel())
    if ax.get_label() == "<colorbar>":
        return
    for line in ax.lines:
        yield from np.asarray(line.get_xydata()).T
    for collection in ax.collections:
        yield from np.ma.asarray(collection.get_offsets()).T
        paths = [np.asarray(path.vertices) for path in collection.get_paths()]
        yield from np.concatenate([np.empty((0, 2)), *paths]).T
        yield getattr(collection, "get_sizes", list)()
    for mapped in (*ax.collections, *ax.images):
        if mapped.get_array() is not None:
            yield mapped.get_array()
    for patch in ax.patches:
        if not isinstance(patch, FancyArrowPatch):  # whose outline depends on the size on screen
            yield from patch.get_patch_transform().transform(patch.get_path().vertices).T
    legend = ax.get_legend()
    yield from (text.get_text() for text in (*ax.texts, *(legend.get_texts() if legend else ())))
    for axis in (ax.xaxis, ax.yaxis):
        if axis.units is not None:  # named categories
            yield " ".join(axis.get_major_formatter().format_ticks(list(axis.get_majorticklocs())))


def _rounded(values: Any) -> str:
    """Five significant digits and at most six decimals: finer than the eye, coarser than solver noise."""
    numbers: list[float] = np.ma.filled(np.ma.asarray(values, dtype=float), np.nan).ravel().tolist()
    return " ".join(f"{round(float(f'{number:.8g}'), 6) + 0.0:.5g}" for number in numbers)
