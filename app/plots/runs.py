"""How the methods fared: where Ipopt's starts ended, and how the search closed its gap."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from queuesplit.models.reporting.report import objective_name, percent
from queuesplit.models.reporting.text import counted, figure
from queuesplit.models.solution import Solution
from queuesplit.plots import style
from queuesplit.plots.subjects import run_of
from queuesplit.studies.cross_check import CrossCheck, reached

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def starts(result: Solution | CrossCheck, ax: Axes | None = None) -> Axes:
    """The value at which each start of multistart ended, best first. A cross-check adds the proved optimum."""
    run: Any = run_of(result, "multistart", "values")
    best = result.best if isinstance(result, CrossCheck) else run
    goal = "the optimum" if best.status == "optimal" else "the best value"
    values = np.array(sorted(run.values, key=lambda value: -value if run.maximises and value < math.inf else value))
    rank, hit, failed = np.arange(1, len(values) + 1), reached(values, best.value), ~np.isfinite(values)

    ax = style.axes(ax)
    if math.isfinite(best.value):
        ax.axhline(
            best.value, color=style.BLUE, linewidth=1, label=f"{goal.removeprefix('the ')}, {figure(best.value)}"
        )
    pooled = math.nan if run.edited else run.pooled_value  # An edited objective need not be the mean wait.
    if math.isfinite(pooled):
        ax.axhline(pooled, color=style.GREY, linestyle="--", linewidth=1, label=f"pooled, {figure(pooled)}")
    size = 6 if len(values) <= 100 else 2.5
    for chosen, name, color, marker in (
        (hit, "reached it", style.BLUE, "o"),
        (~hit & ~failed, "missed it", style.RED, "^"),
    ):
        if chosen.any():
            ax.plot(rank[chosen], values[chosen], marker, color=color, markersize=size, label=name)
    if failed.any():
        on_top: dict[str, Any] = {"transform": ax.get_xaxis_transform(), "clip_on": False}
        ax.plot(rank[failed], np.full(failed.sum(), 0.98), "x", color=style.INK, label="found no plan", **on_top)
    style.value_axis(ax, [*values, best.value, pooled], "objective" if run.edited else objective_name(run.problem))
    style.count_axis(ax, "starts, best first")
    ax.set_xlim(0.3, len(values) + 0.7)
    style.title(ax, f"{hit.sum():,} of {counted(len(values), 'start')} reached {goal}")
    style.legend(ax)
    return ax


def bounds(result: Solution | CrossCheck, ax: Axes | None = None) -> Axes:
    """The search's best plan and its lower bound against the nodes explored. The optimum lies between them."""
    run: Any = run_of(result, "search", "trace")
    _, nodes, lower, value = np.array(run.trace, dtype=float).reshape(-1, 4).T
    lower, value = (np.where(line < math.inf, np.maximum(line, 0), np.nan) for line in (lower, value))

    ax = style.axes(ax)
    steps: dict[str, Any] = {"drawstyle": "steps-post", "markevery": [-1] if len(nodes) else None}
    ax.fill_between(nodes, lower, value, step="post", color=style.PALE, label="the optimum\nis in here")
    ax.plot(nodes, value, "o-", color=style.RED, markersize=9, markerfacecolor="white", label="best plan", **steps)
    ax.plot(nodes, lower, "s--", color=style.BLUE, markersize=4, label="lower bound", **steps)
    ax.ticklabel_format(axis="y", useOffset=False)
    ax.set_ylabel(objective_name(run.problem))
    if math.isfinite(run.value):
        # The first bounds and plans can be decades away, and would flatten the part where the gap closes.
        bottom, top = max(np.nanmin(lower), min(run.value / 2, lower[-1])), min(np.nanmax(value), 2 * run.value)
        margin = max(0.08 * (top - bottom), 1e-3 * run.value)
        ax.set_ylim(bottom - margin, top + margin)
    style.count_axis(ax, "nodes explored")
    ending = {
        "optimal": f"The search's bounds meet at {figure(run.value)}",
        "infeasible": "The search proves that no plan exists",
    }
    unproved = f"The search leaves a gap of {percent(run.gap)}" if math.isfinite(run.gap) else "The search has no proof"
    style.title(ax, ending.get(run.status, unproved))
    style.legend(ax)
    return ax
