"""Our own versions of the paper's figures, drawn from computed data."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from queuesplit.models.job_types import Types
from queuesplit.models.plan import Plan
from queuesplit.models.problem import Problem
from queuesplit.plots import style
from queuesplit.studies.paper import examples, instances
from queuesplit.studies.paper.instances import best
from queuesplit.studies.paper.reproduction import Reproduction
from queuesplit.studies.paper.type_choice import GROUPS, standard_error

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SCATTERED = Types(
    rate=[0.09, 0.05, 0.035, 0.03, 0.025, 0.022, 0.02, 0.016, 0.014],
    mean=[1.0, 1.6, 2.2, 2.8, 3.3, 3.9, 4.4, 5.0, 5.6],
    second_moment=[3, 34, 9, 62, 20, 88, 45, 28, 70],
)


def save_figures(result: Reproduction, folder: Path) -> None:
    for name, draw in FIGURES.items():
        ax = style.axes(style.figure().subplots())
        draw(ax, result)
        style.save(ax, folder / name)


def _propositions(ax: Axes, _: Reproduction) -> None:
    ts = np.geomspace(1e-3, 0.25, 60)
    for objective, line in (("wait", "-"), ("sojourn", "--")):
        problems = [instances.proposition(t, objective) for t in ts]
        ax.loglog(
            ts,
            [examples.value_at(one, [1, 0]) / one.pooled_value for one in problems],
            line,
            label=objective,
            color=style.color(line == "--"),
        )
    _finish(ax, "Propositions 1 and 2: splitting can gain any factor", "t", "split / pooled")


def _separating_line(ax: Axes, _: Reproduction) -> None:
    _sites(ax, best(Problem(_SCATTERED, capacities=[0.6, 0.4])), "Theorem 1: a line separates the two queues")


def _polygons(ax: Axes, _: Reproduction) -> None:
    _sites(ax, best(Problem(_SCATTERED, capacities=[0.45, 0.35, 0.2])), "Theorem 4: each queue serves a convex polygon")


def _sites(ax: Axes, plan: Plan, title: str) -> None:
    """The types at their moments, and the hull of those that each queue serves."""
    from scipy.spatial import ConvexHull

    points = np.column_stack([plan.problem.types.mean, plan.problem.types.second_moment])
    split = plan.served.sum(axis=1) > 1
    for j, served in enumerate(plan.served.T):
        hull = points[served] if served.sum() < 3 else points[served][ConvexHull(points[served]).vertices]
        ax.fill(*hull.T, color=style.color(j), alpha=0.25, linewidth=2)
        ax.plot(
            *points[served & ~split].T, style.marker(j), color=style.color(j), label=f"capacity {plan.capacities[j]:g}"
        )
    ax.plot(*points[split].T, "o", color=style.INK, markerfacecolor="white", label="split type")
    _finish(ax, title, "mean", "second moment")


def _two_variables(ax: Axes, _: Reproduction) -> None:
    mean = np.array([0.5, 1.0, 2.0, 3.0, 4.0])
    types = Types([0.2, 0.12, 0.07, 0.05, 0.04], mean, 4 * mean + 3)
    plan, steps = best(Problem(types, capacities=[0.6, 0.4])), np.array([types.rate, types.rate * mean])
    lower, upper = (np.pad(order, ((0, 0), (1, 0))).cumsum(axis=1) for order in (steps, steps[:, ::-1]))
    ax.fill(*np.hstack([lower, upper[:, ::-1]]), color=style.PALE, alpha=0.6)
    ax.plot(*lower, "o-", color=style.BLUE, label="shortest types first")
    ax.plot(*upper, "s-", color=style.ORANGE, label="longest types first")
    ax.plot(plan.rate[0], plan.work[0], "*", color=style.INK, markersize=13, label="optimum")
    _finish(ax, "Algorithm 1: five collinear types as two variables", "z: first queue's arrivals", "y: its work")


def _three_segments(ax: Axes, _: Reproduction) -> None:
    problem, shares = instances.example_3(), np.linspace(0.81, 0.89, 200)
    for i, (first, third) in enumerate([(1, 1), (0, 1), (1, 0)]):
        waits = [examples.value_at(problem, [first, share, third]) for share in shares]
        ax.plot(shares, waits, ["-", "--", ":"][i], color=style.color(i), label=f"({first}, x₂, {third})")
    optimum = best(problem)
    ax.plot(optimum.routing[1, 0], optimum.value, "*", color=style.INK, markersize=13, label="optimum")
    ax.set_ylim(0.3440, 0.352)
    _finish(ax, "Example 3: the shortest and longest types share a queue", "x₂", "mean wait")


def _blocks(ax: Axes, _: Reproduction) -> None:
    mean = np.linspace(1, 1.9, 10)
    plan = best(Problem(Types.exponential(0.05 / mean, mean), capacities=[0.6, 0.28, 0.12]))
    for j, shares in enumerate(plan.routing.T):
        label = f"capacity {plan.capacities[j]:g}"
        ax.bar(mean, shares, 0.085, plan.routing[:, :j].sum(axis=1), color=style.color(j), label=label)
    _finish(ax, "Theorem 5: exponential types in at most 2k − 1 blocks", "the type's mean", "share of the type")


def _wait_against_sojourn(ax: Axes, _: Reproduction) -> None:
    moments = np.linspace(78, 80, 5)
    for i, objective in enumerate(("wait", "sojourn")):
        gains = [np.subtract(*examples.partner_values(objective, moment)) for moment in moments]
        ax.plot(moments, gains, ["-", "--"][i], color=style.color(i), label=objective)
    ax.axhline(0, color=style.GREY, linewidth=0.8)
    ax.axvspan(*map(examples.switch_point, ("wait", "sojourn")), color=style.PALE, zorder=0, label="the groups differ")
    _finish(
        ax, "Wait against sojourn: whom type 1 is grouped with", "second moment of type 3", "gain of type 3 over type 2"
    )


def _type_choice(ax: Axes, result: Reproduction) -> None:
    choice = result.type_choice
    for i, (label, waits) in enumerate((("true", choice.true), ("estimated", choice.estimated))):
        look = {"marker": style.marker(i), "color": style.color(i), "capsize": 3, "label": label}
        ax.errorbar(GROUPS, waits.mean(axis=0), standard_error(waits), **look)  # type: ignore[arg-type]
    ax.axhline(choice.pooled, color=style.INK, linestyle="--", label="one pooled queue")
    ax.axhline(choice.informed, color=style.GREY, linestyle=":", label="known moments")
    ax.set_xticks(GROUPS)
    _finish(ax, f"Choice of types, {len(choice.true):,} repetitions", "groups", "mean wait ± standard error")


def _theorem_7(ax: Axes, _: Reproduction) -> None:
    given, costs = instances.costly_middle(), np.linspace(4.2, 12, 27)
    problems = [
        given.replace(types=Types.exponential(given.types.rate, given.types.mean, [100, cost, 1])) for cost in costs
    ]
    ax.plot(
        costs, [best(one, theorem=7).value for one in problems], "--", color=style.ORANGE, label="consecutive in cμ"
    )
    ax.plot(costs, [best(one).value for one in problems], color=style.BLUE, label="optimum")
    _finish(ax, "Theorem 7 as printed misses the optimum", "cost of the middle type", "mean waiting cost")


def _finish(ax: Axes, title: str, across: str, up: str) -> None:
    style.title(ax, title)
    ax.set(xlabel=across, ylabel=up)
    style.legend(ax)


FIGURES: dict[str, Callable[[Axes, Reproduction], None]] = {
    "propositions.png": _propositions,
    "separating_line.png": _separating_line,
    "two_variables.png": _two_variables,
    "three_segments.png": _three_segments,
    "polygons.png": _polygons,
    "blocks.png": _blocks,
    "type_choice.png": _type_choice,
    "theorem_7.png": _theorem_7,
    "wait_against_sojourn.png": _wait_against_sojourn,
}
