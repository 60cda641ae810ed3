"""The best value as one thing varies: a limit, the capacity, or the number of queues."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from queuesplit.models.reporting.report import percent
from queuesplit.models.solution import Solution
from queuesplit.planning.repeated_solves import without_plan
from queuesplit.plots import style
from queuesplit.plots.fonts import with_fonts

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from queuesplit.planning.queue_counts import QueueGains
    from queuesplit.planning.sweeps import Sweep

_MISSING = {"no plan": ("x", style.INK), "ran out of time": (">", style.ORANGE), "none found": ("d", style.GREY)}


@with_fonts
def sweep(result: Sweep, ax: Axes | None = None) -> Axes:
    """The best value at each point of a `sweep`, beside one pooled queue."""
    ax = style.axes(ax)
    order = np.argsort(result.points)
    pooled = np.asarray(result.pooled_values)[order]
    _curve(ax, np.asarray(result.points)[order], [result.solutions[i] for i in order], pooled, result.value_name)
    ax.set_xlabel(style.label(result.label, 70))
    style.title(ax, f"The best {result.value_name} at each point")
    return ax


def gains(result: QueueGains, ax: Axes | None = None) -> Axes:
    """The best value with at most 1, 2, … queues, from `queue_gains`, marked with its gain over pooling."""
    ax = style.axes(ax)
    solutions = result.solutions
    counts, problem = np.array([found.problem.queues for found in solutions]), solutions[0].problem
    _curve(ax, counts, solutions, np.full(len(counts), problem.pooled_value), result.value_name)
    for count, found, row in zip(counts, solutions, result.rows(), strict=True):
        if (gain := row["gain_over_pooling"]) and len(counts) <= 10:
            text = f"{'−' if (gain > 0) != found.maximises else '+'}{percent(abs(gain))}"
            ax.annotate(text, (count, found.value), (4, 7), textcoords="offset points", fontsize="small")
    style.count_axis(ax, "queues, at most")
    ax.margins(x=0.12)
    style.title(ax, "What each further queue gains")
    return ax


def _curve(ax: Axes, x: np.ndarray, solutions: Sequence[Solution | None], pooled: np.ndarray, name: str) -> None:
    value = np.array([found.value if found and found.plan else np.nan for found in solutions])
    bound = np.array([_bound(found) for found in solutions])
    proved = np.array([found is not None and found.status == "optimal" for found in solutions])
    unproved = ~proved & ~np.isnan(value)
    missing = np.array(["" if found and found.plan else without_plan(found) for found in solutions])

    if np.isfinite(pooled).any():
        ax.plot(x, np.where(np.isfinite(pooled), pooled, np.nan), "--", color=style.GREY, label="one pooled queue")
    ax.plot(x, value, color=style.BLUE)
    for chosen, fill, text in ((proved, style.BLUE, "proved optimal"), (unproved, "white", "best plan found")):
        if chosen.any():
            ax.plot(x[chosen], value[chosen], "o", color=style.BLUE, markerfacecolor=fill, label=text)
    if (bounded := unproved & ~np.isnan(bound)).any():
        side = "upper" if any(found and found.maximises for found in solutions) else "lower"
        ax.plot(x[bounded], bound[bounded], "_", color=style.RED, markersize=10, label=f"{side} bound")
    for text, (marker, color) in _MISSING.items():
        if len(at := x[missing == text]):
            ax.plot(at, np.full(len(at), 0.98), marker, color=color, label=text, transform=ax.get_xaxis_transform())
    style.value_axis(ax, [*value, *pooled], name)
    style.legend(ax)


def _bound(found: Solution | None) -> float:
    """NaN where it says nothing."""
    if found is None:
        return np.nan
    bound = found.upper_bound if found.maximises else found.lower_bound
    return bound if np.isfinite(bound) and (bound > 0 or found.value <= 0) else np.nan
