"""Plots of a log, of a replay and of advice."""

from __future__ import annotations

import datetime as dt
import math
from typing import TYPE_CHECKING, Any

import numpy as np

from queuesplit.logs import wording
from queuesplit.models.columns.headings import SECONDS
from queuesplit.models.errors import InputError
from queuesplit.plots import style
from queuesplit.plots.fonts import with_fonts

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from queuesplit.logs.advice.advising import Advice
    from queuesplit.logs.replay.replaying import Replay

_PERIODS = 120
_DATE_TICKS = ["%Y", "%b", "%d %b", "%H:%M", "%H:%M", "%H:%M:%S"]
_FIRST_TICKS = ["%Y", "%Y", "%d %b", "%d %b", "%H:%M", "%H:%M:%S"]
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
    if saving is not None and math.isfinite(saving.value) and math.isfinite(saving.low):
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


def choices(advice: Advice, ax: Axes | None = None) -> Axes:
    """The mean in one queue, under the split on trial, and with priorities: on unseen jobs, if there are any."""
    ax, trial, per = style.axes(ax), advice.unseen, advice.recommended.per
    means, where = [trial.pooled, trial.replayed, advice.priority.unseen], "later half"
    if math.isnan(trial.pooled):
        means, where = [advice.recommended.pooled.mean, math.nan, advice.priority.replayed], "whole log"
    bars = zip(("one queue", "split", "priorities"), means, (style.GREY, style.BLUE, style.GREEN), strict=True)
    names, widths, colors = zip(*(bar for bar in bars if math.isfinite(bar[1])), strict=True)
    drawn = ax.barh(names, widths, height=0.6, color=colors)
    ax.bar_label(drawn, [wording.duration(mean, per) for mean in widths], padding=4)
    ax.set_xlim(0, 1.35 * max(widths) or 1)
    ax.invert_yaxis()
    ax.set_xticks([])
    ax.grid(False)
    ax.spines["bottom"].set_visible(False)
    style.title(ax, f"{_measure(advice.recommended).capitalize()}, {where}")
    return ax


@with_fonts
def type_waits(result: Advice | Replay, ax: Axes | None = None) -> Axes:
    """Each type's mean in one pooled queue and under the plan."""
    replay: Replay = getattr(result, "recommended", result)  # type: ignore[arg-type]
    ax, names, losers = style.axes(ax), replay.shown_types(), set(replay.losers())
    before, after = (np.array([table[name].mean for name in names]) for table in (replay.pooled_types, replay.types))
    name, unit = wording.natural_unit(max(before.max(), after.max()), replay.per)
    before, after = before / unit, after / unit
    y, worse = np.arange(len(names)), np.array([name in losers for name in names])
    ax.hlines(y, before, after, color=style.GREY, linewidth=1)
    ax.plot(before, y, "o", color=style.GREY, markerfacecolor="white", label="one queue")
    for chosen, color, marker, label in ((~worse, style.BLUE, "o", "plan"), (worse, style.RED, "D", "plan, longer")):
        if chosen.any():
            ax.plot(after[chosen], y[chosen], marker, color=color, label=label, clip_on=False)
    ax.set_yticks(y, [style.label(name, 22) for name in names])
    ax.set_ylim(len(names) - 0.5, -0.5)
    ax.set_xlim(left=0)
    ax.set_xlabel(f"{_measure(replay)} in {name}")
    style.title(ax, "By type")
    style.legend(ax, **_LEGEND, columnspacing=0.8, handletextpad=0.1)
    return ax


def arrivals(result: Any, ax: Axes | None = None) -> Axes:
    """The work that arrives over time, for a log or an advice. The latter adds the capacity and the unseen half."""
    from matplotlib import dates

    advice = result if hasattr(result, "unseen") else None
    log = advice.fit.log if advice else result
    if not hasattr(log, "arrival"):
        raise InputError(f"arrivals got a {type(result).__name__}. Give the result of read_log or advise.")
    ax = style.axes(ax)
    work, edges = np.histogram(log.arrival, min(_PERIODS, max(1, len(log) // 5)), weights=log.divisible().work)
    rate, (name, unit) = work / np.diff(edges), wording.natural_unit(log.span, log.per)
    origin, step = (0.0, 1 / unit) if log.start is None else (dates.date2num(log.start), SECONDS[log.per] / 86400)
    edges = origin + step * edges
    ax.stairs(rate, edges, fill=True, color=style.SKY, label="arriving work", zorder=2)
    if advice:
        ax.axhline(advice.solution.problem.total_capacity, color=style.INK, linewidth=1, label="capacity", zorder=3)
        if advice.unseen.outcome != "too_short":
            middle = origin + step * advice.unseen.start
            ax.axvspan(middle, edges[-1], color=style.ORANGE, alpha=0.15, linewidth=0, label="later half")
        style.legend(ax, **_LEGEND, columnspacing=1.0)
    ax.set_xlim(edges[0], edges[-1])
    if log.start is None:
        ax.locator_params(axis="x", nbins=5)
        ax.set_xlabel(f"{name} from the first job")
    else:
        zone = log.start.tzinfo or dt.UTC
        ax.xaxis.set_major_locator(ticks := dates.AutoDateLocator(zone, minticks=3, maxticks=7))
        ax.xaxis.set_major_formatter(
            dates.ConciseDateFormatter(ticks, zone, _DATE_TICKS, _FIRST_TICKS, show_offset=False)
        )
        ax.set_xlabel(f"{wording.period(log, 0, log.span)} {log.start.tzname() or ''}".strip())
    ax.set_ylabel(f"work per {log.per}")
    style.title(ax, "Work over time")
    return ax


def _measure(replay: Replay) -> str:
    return "mean time to finish" if replay.policy.objective == "sojourn" else "mean wait"


def _changes(advice: Advice) -> list[tuple[str, float, str]]:
    """Per bar: its label, the change and its colour. The split that was on trial comes last."""
    model, trial, rows = advice.model, advice.unseen, []
    if model is not None and model.policy.used > 1:
        rows.append(("model's optimum,\npredicted", model.predicted / model.pooled_predicted - 1, style.GREY))
        rows.append(("model's optimum,\nreplayed", -model.saving.value, style.BLUE))
    if advice.verdict == "split":
        rows.append(("recommended,\nreplayed", -advice.recommended.saving.value, style.BLUE))
    if len(advice.priority.order.grouping) > 1 and advice.recommended.pooled.mean:
        rows.append(
            ("priorities,\nreplayed", advice.priority.replayed / advice.recommended.pooled.mean - 1, style.GREEN)
        )
    if trial.saving is not None:
        name = "recommended" if advice.verdict == "split" else "best split"
        rows.append((f"{name},\nunseen half", -trial.saving.value, style.ORANGE))
    return [row for row in rows if math.isfinite(row[1])]
