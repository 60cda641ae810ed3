"""The look that all plots share. Nothing here touches matplotlib's global settings."""

from __future__ import annotations

import math
import os
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from queuesplit.inputs.stored import replacing
from queuesplit.models.errors import InputError
from queuesplit.models.reporting.report import short_name
from queuesplit.models.reporting.text import listing, plain
from queuesplit.plots.fonts import drawable

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Okabe and Ito's palette, which stays distinct under the common kinds of colour blindness.
BLUE, ORANGE, GREEN, PINK, SKY, RED, YELLOW = (
    "#0072B2",
    "#E69F00",
    "#009E73",
    "#CC79A7",
    "#56B4E9",
    "#D55E00",
    "#F0E442",
)
INK, GREY, PALE = "#222222", "#777777", "#E4E4E4"
COLORS = (BLUE, ORANGE, GREEN, PINK, SKY, RED, INK, YELLOW)
MARKERS = ("o", "s", "^", "D", "v", "P", "X", "<", ">")
SIZE = (7.0, 4.4)
SUFFIXES = (".png", ".svg", ".pdf")


def color(index: int) -> str:
    return COLORS[index % len(COLORS)]


def marker(index: int) -> str:
    """There is one more marker than colours, so that 72 series each get a pair of their own."""
    return MARKERS[index % len(MARKERS)]


def label(name: object, width: int = 28) -> str:
    """A user's name as matplotlib must be given it: short, with no mathtext, and not hidden from a legend."""
    # A letter's code is six times as wide as the letter.
    shorter = (drawable(short_name(str(name), letters)) for letters in range(width, 2, -1))
    text = next((text for text in shorter if len(text) <= width + 6), "…").replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text


def axes(ax: Axes | None = None, size: tuple[float, float] = SIZE) -> Axes:
    """The given axes in the shared look, or new ones from pyplot, so that a notebook or `plt.show()` shows them."""
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=size, layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(color=PALE, linewidth=0.6)
    ax.set_axisbelow(True)
    return ax


def figure(size: tuple[float, float] = SIZE) -> Figure:
    """A figure for a file. It needs no display, and pyplot does not know of it."""
    from matplotlib.figure import Figure

    return Figure(figsize=size, layout="constrained")


def title(ax: Axes, text: str) -> None:
    ax.set_title(text, loc="left", fontsize="medium", fontweight="bold")


def legend(ax: Axes, **options: Any) -> None:
    """A legend beside the axes, where it hides no data."""
    ax.legend(**{"loc": "upper left", "bbox_to_anchor": (1.01, 1), "frameon": False, "fontsize": "small"} | options)


def value_axis(ax: Axes, values: Iterable[float], name: str) -> None:
    """Name the vertical axis, and make it logarithmic if the values span more than a decade or so."""
    shown = [value for value in values if 0 < value < math.inf]
    if shown and max(shown) > 20 * min(shown):
        ax.set_yscale("log")
    else:
        ax.ticklabel_format(axis="y", useOffset=False)
    ax.set_ylabel(name)
    ax.margins(y=0.1)


def count_axis(ax: Axes, name: str) -> None:
    """Name the horizontal axis, and mark whole numbers only."""
    ax.locator_params(axis="x", integer=True, min_n_ticks=1)
    ax.set_xlabel(name)


def save(drawing: Axes | Figure, path: str | os.PathLike[str]) -> None:
    """Write the whole figure as PNG, SVG or PDF, atomically and with no date in it."""
    suffix = Path(path).suffix.lower()
    if suffix not in SUFFIXES:
        raise InputError(f"{plain(path)} has no known format. End its name in one of: {listing(SUFFIXES)}.")
    from matplotlib import rc_context

    whole: Any = drawing.figure
    whole = whole.figure  # axes may lie in a subfigure
    undated = {".svg": {"Date": None}, ".pdf": {"CreationDate": None}}.get(suffix)
    with replacing(path) as temporary, rc_context({"svg.hashsalt": "queuesplit"}):
        whole.savefig(temporary, format=suffix[1:], dpi=150, metadata=undated)
