"""Who goes where."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from queuesplit.models.plan import Plan
from queuesplit.models.reporting.report import capacity_shares, percent, refused_shares
from queuesplit.models.reporting.text import counted
from queuesplit.plots import style
from queuesplit.plots.fonts import with_fonts
from queuesplit.plots.subjects import Result, plan_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_NAMED, _BANDS = 24, 100
# Patterns tell queues apart once the colours repeat.
_HATCHES = ("", "//", "..", "\\\\", "xx", "--", "oo", "++")


@with_fonts
def routing(result: Result, ax: Axes | None = None) -> Axes:
    """The share of each type that goes to each queue, in order of mean. Many types are drawn in 100 bands."""
    from matplotlib.ticker import PercentFormatter

    plan = plan_of(result)
    types = plan.problem.types
    order = np.flatnonzero(types.rate)[np.argsort(types.mean[types.rate > 0], kind="stable")]
    bands = np.array_split(order, min(len(order), _BANDS))
    shares = np.array([np.average(plan.routing[band], axis=0, weights=types.rate[band]) for band in bands])
    named = len(order) <= _NAMED

    ax = style.axes(ax)
    left, rows = np.zeros(len(bands)), np.arange(len(bands))
    for j in np.flatnonzero(plan.used).tolist():
        look: dict[str, Any] = {"color": style.color(j), "hatch": _HATCHES[j // len(style.COLORS)], "linewidth": 0}
        ax.barh(
            rows, shares[:, j], 0.8 if named else 1.0, left=left, label=queue_label(plan, j), antialiased=named, **look
        )
        left = left + shares[:, j]
    if refused_shares(plan).any():
        refused: dict[str, Any] = {"color": "white", "edgecolor": style.GREY, "hatch": "///", "linewidth": 0}
        ax.barh(rows, np.maximum(1 - left, 0), 0.8 if named else 1.0, left=left, label="refused", **refused)
    if named:
        ax.set_yticks(rows, [style.label(types.name(int(i)), 22) for i in order], fontsize="small")
    else:
        ticks = np.linspace(0, len(bands) - 1, 6).round().astype(int)
        ax.set_yticks(ticks, [f"{np.median(types.mean[bands[tick]]):.3g}" for tick in ticks])
        ax.set_ylabel(f"{len(order):,} types, in order of mean service time")
    ax.set(xlim=(0, 1), ylim=(-0.5, len(bands) - 0.5), xlabel="share of the jobs")
    ax.xaxis.set_major_formatter(PercentFormatter(1))
    ax.grid(False)
    style.title(ax, "Who goes where, longest jobs on top")
    style.legend(ax)
    return ax


def queue_label(plan: Plan, j: int) -> str:
    """The queue's name and size, for a legend."""
    name, few = style.label(plan.problem.queue_names[j], 18), plan.used.sum() <= 8
    if plan.servers is not None:
        return name + ("\n" if few else ": ") + counted(int(plan.servers[j]), "server")
    return f"{name}\n{percent(capacity_shares(plan)[j])} of capacity" if few else name
