"""The types as points (mean, second moment), where the theorems say that lines separate the queues."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from queuesplit.models.arrays import Floats, Integers
from queuesplit.models.job_types import Types
from queuesplit.models.plan import Plan
from queuesplit.models.problem import Problem
from queuesplit.models.queues.pollaczek_khinchine import queue_cost
from queuesplit.models.reporting.report import refused_shares
from queuesplit.plots import style
from queuesplit.plots.fonts import with_fonts
from queuesplit.plots.routes import queue_label
from queuesplit.plots.subjects import Result, plan_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_NAMED, _PIXELS = 12, 400
# A plan that is optimal to 1e-6 has marginal costs that agree to about the square root of that.
_TIE = 3e-3


@with_fonts
def moment_plane(result: Result | Problem | Types, ax: Axes | None = None, *, log: bool | None = None) -> Axes:
    """The types by mean and second moment, with the region of each queue and the lines between them.

    A queue's region is where one more job costs least there. The regions are left out for whole servers or an edited
    formula, and where the plan does not follow them, as under side constraints. A point's area grows with the type's
    work. With costs, both moments are divided by the cost. `log` chooses the axes' scale, which by default suits the
    data; the lines are straight on linear axes.
    """
    if isinstance(result, Problem | Types):
        plan, types = None, result.types if isinstance(result, Problem) else result
    else:
        plan = plan_of(result)
        types = plan.problem.types
    costs = bool(np.ptp(types.cost))
    points = np.array([types.mean, types.second_moment]) / (types.cost if costs else 1)

    ax = style.axes(ax)
    log = bool((points.max(axis=1) > [20, 400] * points.min(axis=1)).any()) if log is None else log
    _frame(ax, points, log)
    per_cost = " / cost" if costs else ""
    ax.set(xlabel=f"mean service time{per_cost}, at capacity 1", ylabel=f"second moment{per_cost}")
    prices = None if plan is None else _prices(plan, points)
    if plan is not None and prices is not None:
        _regions(ax, prices, np.flatnonzero(plan.used))
        ax.plot([], [], color=style.INK, linewidth=0.9, label="border, bent by\nthe log scales" if log else "border")
    if not costs:
        x = _grid(ax)[0]
        look: dict[str, Any] = {
            "facecolor": "white",
            "edgecolor": "#DDDDDD",
            "hatch": "//",
            "linewidth": 0.5,
            "zorder": 2,
        }
        ax.fill_between(x, ax.get_ylim()[0], x**2, label="below mean²:\nimpossible", **look)
    _points(ax, points, types, plan)
    if len(types) <= _NAMED:
        _names(ax, points, types)
    style.title(ax, "Types in the moment plane" if prices is None else "Lines in the moment plane separate the queues")
    style.legend(ax)
    return ax


def _frame(ax: Axes, points: Floats, log: bool) -> None:
    low, high = points.min(axis=1), points.max(axis=1)
    margin = np.maximum((high / low) ** 0.1, 1.3)
    low, high = (low / margin, high * margin) if log else (high * -0.04, high * 1.15)
    scale = "log" if log else "linear"
    ax.set(xscale=scale, yscale=scale, xlim=(low[0], high[0]), ylim=(low[1], high[1]))
    ax.grid(False)


def _grid(ax: Axes) -> tuple[Floats, Floats]:
    space = np.geomspace if ax.get_xscale() == "log" else np.linspace
    return space(*ax.get_xlim(), _PIXELS), space(*ax.get_ylim(), _PIXELS)


def _fractions(ax: Axes, points: Floats) -> Floats:
    """Each point's place in the axes, from 0 to 1."""
    return (ax.transScale + ax.transLimits).transform(points.T)


def _prices(plan: Plan, points: Floats) -> Floats | None:
    """Per used queue, the cost of one more job as a function of (1, x, y); None if the plan does not follow them."""
    problem = plan.problem
    if problem.servers or problem.extension or type(plan) is not Plan:
        return None  # The lines follow from Pollaczek–Khinchine.
    rows = problem.loads.rows
    if plan.used.sum() < 2 or not np.isfinite(plan.value) or (problem.sojourn and np.ptp(problem.types.cost)):
        return None
    shares = plan.capacities[plan.used] / problem.total_capacity
    # A tiny imaginary step in each of A, B, C and D differentiates the formula exactly.
    A, B, C, D = (rows @ plan.routing[:, plan.used])[:, None, :] + 1e-100j * np.eye(4)[:, :, None]
    by_a, by_b, by_c, by_d = queue_cost(A, C, D, shares, shares - B).imag * 1e100
    i = int(rows[2].argmax())
    a, b, _, d = rows[:, i] / rows[2, i]
    prices = np.array([by_c, (by_b * b + by_d * d) / points[0, i], by_a * a / points[1, i]]).T
    marginal = prices[:, 0] + points.T @ prices[:, 1:].T
    dearer = marginal > marginal.min(axis=1, keepdims=True) * (1 + _TIE)
    return None if (dearer & plan.served[:, plan.used]).any() else prices


def _regions(ax: Axes, prices: Floats, queues: Integers) -> None:
    x, y = _grid(ax)
    costs = np.array([one + per_x * x + per_y * y[:, None] for one, per_x, per_y in prices])
    least, second = np.partition(costs, 1, axis=0)[:2]
    for cost, queue in zip(costs, queues, strict=True):
        margin = cost - np.where(cost == least, second, least)
        if margin.min() < 0 < margin.max():
            ax.contourf(x, y, margin, levels=[margin.min(), 0], colors=[style.color(queue)], alpha=0.14, zorder=0)
            ax.contour(x, y, margin, levels=[0], colors=[style.INK], linewidths=0.9, zorder=1.5)


def _points(ax: Axes, points: Floats, types: Types, plan: Plan | None) -> None:
    work, crowded = types.rate * types.mean, len(types) > 100
    area = (0.25 + work / work.max()) * (25 if crowded else 130)
    # Of the types that fall on one pixel, one is drawn.
    pixel = (_fractions(ax, points) * _PIXELS).astype(int) @ [1, 2 * _PIXELS]

    def draw(members: Integers, name: str, color: str, marker: str) -> None:
        shown = members[np.unique(pixel[members], return_index=True)[1]]
        look: Any = {"linewidths": 0, "alpha": 0.7, "rasterized": True} if crowded else {"edgecolors": "white"}
        ax.scatter(points[0, shown], points[1, shown], s=area[shown], color=color, marker=marker, zorder=3, **look)
        ax.plot([], [], marker, color=color, label=name)

    if plan is None:
        return draw(np.arange(len(types)), "types", style.BLUE, "o")
    home = np.where(types.rate > 0, plan.routing.argmax(axis=1), -1)
    home[refused_shares(plan) > 0.5] = -2
    for j in np.flatnonzero(plan.used).tolist():
        name = style.label(plan.problem.queue_names[j], 18) if plan.servers is None else queue_label(plan, j)
        draw(np.flatnonzero(home == j), name, style.color(j), style.marker(j))
    for code, name, marker in ((-1, "no jobs", "."), (-2, "mostly refused", "X")):
        if (home == code).any():
            draw(np.flatnonzero(home == code), name, style.GREY, marker)
    split = np.flatnonzero(plan.served.sum(axis=1) > 1)[:100]
    if len(split):
        ax.scatter(points[0, split], points[1, split], s=area[split] + 130, c="none", edgecolors=style.INK, zorder=4)
        ax.plot([], [], "o", color=style.INK, fillstyle="none", markersize=10, label="split type")


def _names(ax: Axes, points: Floats, types: Types) -> None:
    """Name the types, busiest first, on whichever side is free."""
    places = _fractions(ax, points)
    taken = [(x - 0.01, x + 0.01, y) for x, y in places]
    for i in np.argsort(-types.rate * types.mean):
        (x, y), name = places[i], style.label(types.name(int(i)), 20)
        width = 0.017 * len(name)
        for side in (-1, 1):
            left, right = sorted((x + side * 0.03, x + side * (0.03 + width)))
            if left > 0 and right < 1 and not any(left < b and a < right and abs(y - at) < 0.04 for a, b, at in taken):
                taken.append((left, right, y))
                anchor: dict[str, Any] = {
                    "ha": "right" if side < 0 else "left",
                    "va": "center",
                    "textcoords": "offset points",
                }
                ax.annotate(name, tuple(points[:, i]), (12 * side, 0), fontsize="small", color=style.INK, **anchor)
                break
