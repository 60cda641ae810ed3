"""The best value as one thing varies: a limit, the capacity, or the number of queues."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from queuesplit.models.reporting.report import objective_name, percent
from queuesplit.models.solution import Solution
from queuesplit.plots import style
from queuesplit.plots.fonts import with_fonts

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from queuesplit.planning.queue_counts import QueueGains
    from queuesplit.planning.sweeps import Sweep


@with_fonts
def sweep(result: Sweep, ax: Axes | None = None) -> Axes:
    """The best value at each point of a `sweep`, beside one pooled queue."""
    ax = style.axes(ax)
    order = np.argsort(result.points)
    pooled = np.asarray(result.pooled_values)[order]
    _curve(
        ax,
        np.asarray(result.points)[order],
        [result.solutions[i] for i in order],
        pooled,
        objective_name(result.problem),
    )
    ax.set_xlabel(style.label(result.label, 70))
    style.title(ax, f"The best {objective_name(result.problem)} at each point")
    return ax


def gains(result: QueueGains, ax: Axes | None = None) -> Axes:
    """The best value with at most 1, 2, … queues, from `queue_gains`, marked with its gain over pooling."""
    ax = style.axes(ax)
    solutions = result.solutions
    counts, problem = np.array([found.problem.queues for found in solutions]), solutions[0].problem
    _curve(ax, counts, solutions, np.full(len(counts), problem.pooled_value), objective_name(problem))
    for count, found in zip(counts, solutions, strict=True):
        change = found.value / problem.pooled_value - 1
        if 1e-9 < abs(change) < np.inf and len(counts) <= 10:
            text = f"{'−' if change < 0 else '+'}{percent(abs(change))}"
            ax.annotate(text, (count, found.value), (4, 7), textcoords="offset points", fontsize="small")
    style.count_axis(ax, "queues, at most")
    ax.margins(x=0.12)
    style.title(ax, "What each further queue gains")
    return ax


def _curve(ax: Axes, x: np.ndarray, solutions: Sequence[Solution | None], pooled: np.ndarray, name: str) -> None:
    value = np.array([found.value if found and found.plan else np.nan for found in solutions])
    lower = np.array([found.lower_bound if found and found.lower_bound > 0 else np.nan for found in solutions])
    proved = np.array([found is not None and found.status == "optimal" for found in solutions])
    unproved, missing = ~proved & ~np.isnan(value), np.isnan(value)

    ax.plot(x, np.where(np.isfinite(pooled), pooled, np.nan), "--", color=style.GREY, label="one pooled queue")
    ax.plot(x, value, color=style.BLUE)
    for chosen, fill, text in ((proved, style.BLUE, "proved optimal"), (unproved, "white", "best plan found")):
        if chosen.any():
            ax.plot(x[chosen], value[chosen], "o", color=style.BLUE, markerfacecolor=fill, label=text)
    if (bounded := unproved & ~np.isnan(lower)).any():
        ax.plot(x[bounded], lower[bounded], "_", color=style.RED, markersize=10, label="lower bound")
    if missing.any():
        ax.plot(
            x[missing],
            np.full(missing.sum(), 0.98),
            "x",
            color=style.INK,
            label="no plan",
            transform=ax.get_xaxis_transform(),
        )
    style.value_axis(ax, [*value, *pooled], name)
    style.legend(ax)
