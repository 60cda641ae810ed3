"""`queuesplit advise`."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated

import typer

from queuesplit.commands.flags.logs import GroupFlags, LogFile, Servers
from queuesplit.commands.flags.problems import Method, QueueFlags, SolverFlags
from queuesplit.commands.output import Json, Plot, check_outputs, output_flag, show, warn
from queuesplit.commands.progress import progress
from queuesplit.inputs.stored import write_json, write_text
from queuesplit.models import checks
from queuesplit.models.errors import InputError
from queuesplit.models.reporting.text import plain
from queuesplit.models.solution import Solution
from queuesplit.models.supply import checked_servers
from queuesplit.plots import style
from queuesplit.solvers.methods import METHODS, solve
from queuesplit.solvers.runtime.budget import interruptible


@dataclass(frozen=True, kw_only=True)
class _Queues(QueueFlags):
    constraints: Annotated[Path | None, typer.Option(hidden=True)] = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.constraints is not None:
            raise InputError(
                "advise takes no --constraints, because its types and cuts change as it tunes. "
                "Use `fit -o`, then `solve --constraints -o`, then `replay`."
            )


def command(
    source: LogFile,
    grouping: GroupFlags,
    shape: _Queues,
    solver: SolverFlags,
    servers: Servers = None,
    method: Method = "auto",
    output: Annotated[
        Path | None, output_flag("--output", "-o", metavar="F", help="Save the recommended plan as JSON, for `replay`.")
    ] = None,
    candidate: Annotated[
        Path | None, output_flag(metavar="F", help="Save the split that won on unseen jobs, even if not confirmed.")
    ] = None,
    priorities: Annotated[
        Path | None, output_flag(metavar="F", help="Save the plan of one queue with priorities.")
    ] = None,
    report: Annotated[Path | None, output_flag(metavar="F", help="Write one self-contained HTML page.")] = None,
    certificate: Annotated[
        Path | None, output_flag(metavar="F", help="Save the proof of the model's optimum, for `verify`.")
    ] = None,
    plot: Plot = None,
    as_json: Json = False,
) -> None:
    """Split or pool? Fit a log, solve, replay, and recommend what holds on unseen jobs.

    A split is recommended only if it beats pooling on later jobs than it was made from. One queue with priorities
    gets the same trial. There are at most 2 queues unless you say otherwise.

    Example: `queuesplit advise log.csv --time arrived --work seconds --by kind --load 0.8`
    """
    from queuesplit.logs.advice.advising import advise
    from queuesplit.logs.fit.shapes import checked_log, pooled_types

    checks.choice("The method", method, METHODS)
    plans = ((path, (".json",)) for path in (output, candidate, priorities))
    check_outputs(*plans, (report, ()), (certificate, ()), (plot, style.SUFFIXES), inputs=[source.log])
    if checked_servers(servers) and shape.load is shape.total_capacity is shape.capacities is None:
        shape = replace(shape, total_capacity=servers)
    with progress("reading the log") as tell:
        log = checked_log(source.read(categorical=grouping.categorical))
        asked = shape.problem(pooled_types(log), **({} if shape.capacities else {"queues": 2}))
        with interruptible():
            advice = advise(
                log,
                asked.queue_names,
                asked.capacities,
                asked.total_capacity,
                servers=servers,
                objective=asked.objective,
                split=asked.split,
                **grouping.options(),
                method=method,
                **solver.options(),
                progress=tell,
            )
            proof = certificate and solve(advice.solution.problem, **solver.options(), certificate=True, progress=tell)
    # Files come first, since a closed pipe ends the command; a file that fails must not cost the report either.
    try:
        if output and advice.judgement.finished:
            advice.plan.save(output)
        elif output:
            warn(f"{plain(output)} was not written: the trials were stopped early.")
        if candidate and advice.candidate:
            advice.candidate.policy.save(candidate)
        elif candidate:
            warn(f"{plain(candidate)} was not written: no split won on unseen jobs.")
        if priorities:
            advice.priority.order.save(priorities)
        if report:
            from queuesplit.advice_page import advice_page

            write_text(report, advice_page(advice))
        if plot:
            from queuesplit.plots.logs import promise

            style.save(promise(advice, style.figure().subplots()), plot)
        if certificate and proof:
            _save_proof(proof, certificate)
    finally:
        show(advice, as_json)


def _save_proof(solution: Solution, path: Path) -> None:
    if (proof := getattr(solution, "certificate", None)) is None:
        warn(f'{plain(path)} was not written: the solve gave no certificate (the status is "{solution.status}").')
        raise typer.Exit(1)
    write_json(path, proof.to_dict())
