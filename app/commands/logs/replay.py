"""`queuesplit replay`."""

from pathlib import Path
from typing import Annotated

import typer

from queuesplit.commands.flags.logs import LogFile, Servers, log_flag, parse_edges
from queuesplit.commands.output import Json, Plot, check_outputs, show
from queuesplit.commands.progress import progress
from queuesplit.plots import style

_PANEL = "The plan"


def command(
    source: LogFile,
    plan: Annotated[Path, typer.Argument(metavar="PLAN", help="Saved by `advise -o` or `solve -o`.")],
    edges: Annotated[
        str | None, log_flag(metavar="A,B", help="The bands that its types stand for, if not named.", panel=_PANEL)
    ] = None,
    seed: Annotated[int, log_flag(metavar="N", help="Seeds the routing of split types.", panel=_PANEL)] = 0,
    servers: Servers = None,
    total_capacity: Annotated[
        float | None, log_flag(metavar="T", help="Scale the plan's capacities to this sum.", panel=_PANEL)
    ] = None,
    plot: Plot = None,
    as_json: Json = False,
) -> None:
    """Replay a log under a saved plan, beside one pooled queue.

    A plan from `advise` knows how to read the log. For one from `solve`, give the flags that `fit` got.

    Example: `queuesplit replay next_week.csv plan.json`
    """
    from queuesplit.logs.replay.replaying import replay
    from queuesplit.logs.replay.saved_plans import SavedPlan

    check_outputs((plot, style.SUFFIXES), inputs=[source.log, plan])
    saved, bands = SavedPlan.of(plan), parse_edges(edges)
    with progress("replaying the log"):
        log = saved.read(source.log, False if bands else None, **source.flags.options())
        result = replay(log, saved, edges=bands, seed=seed, servers=servers, total_capacity=total_capacity)
    try:
        if plot:
            from queuesplit.plots.logs import type_waits

            style.save(type_waits(result, style.figure().subplots()), plot)
    finally:
        show(result, as_json)
