"""With two types and two queues a routing is a point of the unit square, so the whole problem can be seen."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from queuesplit.models import checks
from queuesplit.models.arrays import Floats
from queuesplit.models.errors import InputError
from queuesplit.models.plan import evaluate
from queuesplit.models.problem import Problem
from queuesplit.models.queues.pollaczek_khinchine import queue_cost
from queuesplit.models.reporting.report import objective_name
from queuesplit.models.reporting.text import counted, figure
from queuesplit.plots import style
from queuesplit.plots.fonts import with_fonts

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_CORNERS = np.array([[0.0, 0.0], [0.0, 1.0], [1.0, 0.0], [1.0, 1.0]])


@with_fonts
def landscape(problem: Problem, ax: Axes | None = None, *, starts: int = 6, seed: int = 0) -> Axes:
    """The objective over all routings of two types to two queues, with its local minima and Ipopt's iterates.

    Routings that are unstable or break a constraint are hatched. Free capacities are the best for each routing.
    `starts` random starts are traced; the minima are those that they, and starts in the corners, lead to.
    """
    from queuesplit.solvers.nlp.local import LocalSolver

    if reason := obstacle(problem):
        raise InputError(f"There is no landscape to draw: {reason}")
    generator = np.random.default_rng(checks.whole("seed", seed, least=0))
    origins = generator.random((checks.whole("starts", starts, least=0), 2))
    solver = LocalSolver(problem)
    outcomes = [solver.solve(start=_routing(*origin), trace=True) for origin in (*origins, *_CORNERS)]

    ax = style.axes(ax, (7.0, 5.4))
    _surface(ax, problem)
    for number, outcome in enumerate(outcomes[: len(origins)]):
        path = np.array([plan.routing[:, 0] for plan in outcome.iterates]).reshape(-1, 2)
        ax.plot(
            *path.T,
            ".-",
            color=style.RED,
            linewidth=1,
            markersize=4,
            label=None if number else f"{solver.name} iterates",
        )
        ax.plot(*path[:1].T, "o", color=style.RED, markerfacecolor="white", label=None if number else "start")
    _minima(ax, problem, [outcome.plan.routing[:, 0] for outcome in outcomes if outcome.plan])
    x, y = (f"share of {style.label(problem.types.name(i))} to {style.label(problem.queue_names[0])}" for i in (0, 1))
    ax.set(xlabel=x, ylabel=y, xlim=(-0.03, 1.03), ylim=(-0.03, 1.03))
    ax.grid(False)
    style.title(ax, f"The {objective_name(problem)} of every routing")
    style.legend(ax, loc="upper center", bbox_to_anchor=(0.5, -0.13), ncols=3)
    return ax


def obstacle(problem: Problem) -> str | None:
    """Why the problem has no landscape, or None."""
    from queuesplit.solvers.nlp import local

    if not isinstance(problem, Problem):
        return f"this is a {type(problem).__name__}. Give a Problem."
    if (len(problem.types), problem.queues) != (2, 2):
        size = f"{counted(len(problem.types), 'type')} and {counted(problem.queues, 'queue')}"
        return f"the problem has {size}. Give one with 2 types and 2 queues, or use moment_plane."
    if problem.servers or problem.extension:
        return f"the problem has {'whole servers' if problem.servers else 'an extension'}. Use moment_plane or routing."
    return local.obstacle(problem)


def _routing(x: float, y: float) -> Floats:
    return np.array([[x, 1 - x], [y, 1 - y]])


def _values(problem: Problem, points: Floats) -> Floats:
    """The objective at each row (x, y), or inf."""
    if problem.capacities is None or problem.constraints:
        plans = (evaluate(problem, _routing(*point)) for point in points)
        return np.array([plan.value if plan.feasible else np.inf for plan in plans])
    total = np.zeros(len(points))
    for column, capacity in zip((points, 1 - points), problem.capacities / problem.total_capacity, strict=True):
        A, B, C, D = problem.loads.rows @ column.T
        with np.errstate(divide="ignore", invalid="ignore"):
            total += np.where(B == 0, 0, np.where(capacity > B, queue_cost(A, C, D, capacity, capacity - B), np.inf))
    return problem.loads.scale * total


def _surface(ax: Axes, problem: Problem) -> None:
    from matplotlib import colormaps
    from matplotlib.colors import BoundaryNorm

    side = np.linspace(0, 1, 61 if problem.free or problem.constraints else 501)
    values = _values(problem, np.stack(np.meshgrid(side, side), axis=-1).reshape(-1, 2)).reshape(len(side), -1)
    barred = np.isinf(values)
    if barred.any():
        name = "unstable or ruled out" if problem.constraints else "unstable"
        ax.fill([0, 1, 1, 0], [0, 0, 1, 1], facecolor="white", edgecolor="#BBBBBB", hatch="///", label=name, zorder=0)
    if barred.all():
        return
    # Levels by quantile, closer near the bottom: the objective has no upper bound near instability.
    levels = np.unique(np.quantile(values[~barred], np.linspace(0, 0.95, 13) ** 2))
    if len(levels) < 3 or levels[-1] < levels[0] * (1 + 1e-6):
        levels = levels[0] * np.array([0.99, 1.01, 1.03])
    colors = colormaps["Blues_r"](np.linspace(0.2, 0.9, len(levels)))
    scale: dict[str, Any] = {"levels": levels, "norm": BoundaryNorm(levels, len(levels), extend="max"), "extend": "max"}
    filled = ax.contourf(side, side, np.ma.masked_invalid(values), colors=colors, zorder=1, **scale)
    ax.figure.colorbar(filled, ax=ax, label=objective_name(problem), format=lambda value, _: figure(value))


def _minima(ax: Axes, problem: Problem, ends: list[Floats]) -> None:
    """Mark the ends that no routing close by beats, since Ipopt may also stop at a saddle."""
    angles = np.linspace(0, 2 * np.pi, 64, endpoint=False)
    ring = 2e-3 * np.array([np.cos(angles), np.sin(angles)]).T
    minima: list[tuple[float, Floats]] = []
    for end in ends:
        here, *around = _values(problem, np.vstack([end, np.clip(end + ring, 0, 1)]))
        if here <= min(around) * (1 + 1e-9) < np.inf and all(np.abs(end - at).max() > 0.02 for _, at in minima):
            minima.append((here, end))
    least = min((value for value, _ in minima), default=0.0)
    for lowest, marker, size, name in ((True, "*", 17, "lowest minimum"), (False, "D", 8, "local minimum")):
        chosen = np.array([at for value, at in minima if (value <= least * (1 + 1e-6)) == lowest]).reshape(-1, 2)
        if len(chosen):
            look: dict[str, Any] = {"color": style.YELLOW, "markeredgecolor": style.INK, "clip_on": False, "zorder": 5}
            ax.plot(*chosen.T, marker, markersize=size, label=name, **look)
    for value, (x, y) in minima[:6]:
        offset = (-12 if x > 0.5 else 12, -12 if y > 0.5 else 12)
        box = {"boxstyle": "round,pad=0.2", "facecolor": "white", "linewidth": 0, "alpha": 0.9}
        anchor: dict[str, Any] = {"ha": "right" if x > 0.5 else "left", "va": "center", "textcoords": "offset points"}
        ax.annotate(figure(value), (x, y), offset, fontsize="small", bbox=box, zorder=6, **anchor)
