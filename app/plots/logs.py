"""Plots of a log, of a replay and of advice."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from queuesplit.models.errors import InputError
from queuesplit.plots import style
from queuesplit.plots.fonts import with_fonts

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from queuesplit.studies.logs.advice_text import Advice
    from queuesplit.studies.logs.replaying import Replay

_PERIODS = 120
_LEGEND: dict[str, Any] = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "borderaxespad": 3.8, "ncols": 3}


def promise(advice: Advice, ax: Axes | None = None) -> Axes:
    """The change against pooling that the formula predicts, that a replay gives, and that unseen jobs confirm."""
    from matplotlib.ticker import PercentFormatter

    ax, rows = style.axes(ax), _changes(advice)
    style.title(ax, f"{_measure(advice.recommended).capitalize()} against pooling")
    if not rows:
        ax.text(0.5, 0.5, "Every plan is one pooled queue.", ha="center", transform=ax.transAxes, color=style.GREY)
        ax.set_axis_off()
        return ax
    ax.barh(range(len(rows)), [row[1] for row in rows], height=0.55, color=[row[2] for row in rows])
    ax.set_yticks(range(len(rows)), [f"{name}: {change:+.1%}".replace("-", "−") for name, change, _ in rows])
    saving = advice.unseen.saving
    if saving is not None and math.isfinite(saving.low):
        # A wide interval may run off the plot, but must not shrink the bars to nothing.
        reach = max(1.0, 2 * max(row[1] for row in rows))
        ends, y = [-saving.high, min(-saving.low, reach)], len(rows) - 1
        ax.plot(
            ends, [y, y], color=style.INK, marker="|", markersize=10, markevery=[0] if -saving.low > reach else None
        )
        ax.lines[-1].set_label("95% interval")
        style.legend(ax, **_LEGEND)
    ax.axvline(0, color=style.INK, linewidth=1)
    ax.use_sticky_edges = False
    ax.margins(x=0.08, y=0.08)
    ax.invert_yaxis()
    ax.grid(False, axis="y")
    ax.locator_params(axis="x", nbins=5)
    ax.xaxis.set_major_formatter(PercentFormatter(1))
    ax.set_xlabel("below 0 is better than pooling")
    return ax


@with_fonts
def type_waits(result: Advice | Replay, ax: Axes | None = None) -> Axes:
    """Each type's mean in one pooled queue and under the plan."""
    replay: Replay = getattr(result, "recommended", result)  # type: ignore[arg-type]
    ax, names, losers = style.axes(ax), replay.shown_types(), set(replay.losers())
    before, after = (np.array([table[name].mean for name in names]) for table in (replay.pooled_types, replay.types))
    y, worse = np.arange(len(names)), np.array([name in losers for name in names])
    ax.hlines(y, before, after, color=style.GREY, linewidth=1)
    ax.plot(before, y, "o", color=style.GREY, markerfacecolor="white", label="pooled")
    for chosen, color, marker, label in ((~worse, style.BLUE, "o", "plan"), (worse, style.RED, "D", "plan, longer")):
        if chosen.any():
            ax.plot(after[chosen], y[chosen], marker, color=color, label=label, clip_on=False)
    ax.set_yticks(y, [style.label(name, 22) for name in names])
    ax.set_ylim(len(names) - 0.5, -0.5)
    ax.set_xlim(left=0)
    ax.set_xlabel(f"{_measure(replay)} in {replay.per}s")
    style.title(ax, "By type, replayed")
    style.legend(ax, **_LEGEND, columnspacing=0.8, handletextpad=0.1)
    return ax


def arrivals(result: Any, ax: Axes | None = None) -> Axes:
    """The work that arrives over time, for a log or an advice. The latter adds the capacity and the unseen half."""
    advice = result if hasattr(result, "unseen") else None
    log = advice.fit.log if advice else result
    if not hasattr(log, "arrival"):
        raise InputError(f"arrivals got a {type(result).__name__}. Give the result of read_log or advise.")
    ax = style.axes(ax)
    work, edges = np.histogram(log.arrival, min(_PERIODS, max(1, len(log) // 5)), weights=log.work)
    ax.stairs(work / np.diff(edges), edges, fill=True, color=style.SKY, label="arriving work", zorder=2)
    if advice:
        ax.axhline(advice.solution.problem.total_capacity, color=style.INK, linewidth=1, label="capacity", zorder=3)
        if advice.unseen.outcome != "too_short":
            ax.axvspan(advice.unseen.start, edges[-1], color=style.ORANGE, alpha=0.15, linewidth=0, label="unseen half")
        style.legend(ax, **_LEGEND, columnspacing=1.0)
    ax.set_xlim(edges[0], edges[-1])
    ax.locator_params(axis="x", nbins=5)
    ax.set(xlabel=f"{log.per}s from the first job", ylabel=f"work per {log.per}")
    style.title(ax, "Work over time")
    return ax


def _measure(replay: Replay) -> str:
    return "mean sojourn" if replay.policy.objective == "sojourn" else "mean wait"


def _changes(advice: Advice) -> list[tuple[str, float, str]]:
    """Per bar: its label, the change and its colour. The split that was on trial comes last."""
    model, trial, rows = advice.model, advice.unseen, []
    if model is not None and model.policy.used > 1:
        rows.append(("model's optimum,\npredicted", model.predicted / model.pooled_predicted - 1, style.GREY))
        rows.append(("model's optimum,\nreplayed", -model.saving.value, style.BLUE))
    if advice.verdict == "split":
        rows.append(("recommended,\nreplayed", -advice.recommended.saving.value, style.BLUE))
    if trial.saving is not None:
        name = "recommended" if advice.verdict == "split" else "best split"
        rows.append((f"{name},\nunseen half", -trial.saving.value, style.ORANGE))
    return [row for row in rows if math.isfinite(row[1])]
