"""What `--plot` saves: on one figure, the plots that suit the result."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING

from queuesplit.models.solution import Solution
from queuesplit.plots import plane, routes, runs, style, two_types
from queuesplit.studies.cross_check import CrossCheck

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def sheet(result: Solution | CrossCheck) -> Figure:
    best, found = (result.best, result.methods.values()) if isinstance(result, CrossCheck) else (result, [result])
    problem = result.problem
    panels: list[Callable[[Axes], Axes]] = [partial(plane.moment_plane, best.plan or problem)]
    if (len(problem.types), problem.queues) == (2, 2) and two_types.obstacle(problem) is None:
        panels.append(partial(two_types.landscape, problem))
    elif best.plan:
        panels.append(partial(routes.routing, best.plan))
    for run in found:
        if run.method == "multistart" and len(getattr(run, "values", ())):
            panels.append(partial(runs.starts, result))
        if run.method == "search" and len(getattr(run, "trace", ())) > 1:
            panels.append(partial(runs.bounds, run))
    return _laid_out(panels[:4])


def _laid_out(panels: Sequence[Callable[[Axes], Axes]]) -> Figure:
    rows, columns = (2, 2) if len(panels) == 4 else (len(panels), 1)
    figure = style.figure((style.SIZE[0] * columns, style.SIZE[1] * rows))
    for panel, part in zip(panels, figure.subfigures(rows, columns, squeeze=False).flat, strict=True):
        panel(part.subplots())
    return figure
