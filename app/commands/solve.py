"""`queuesplit solve`."""

from contextlib import nullcontext
from pathlib import Path
from typing import Annotated, Any

import typer

from queuesplit.commands.flags.problem_file import ProblemFile
from queuesplit.commands.flags.problems import Method, SolverFlags, TheoremFlags, solver_flag
from queuesplit.commands.output import Json, Plot, check_outputs, output_flag, print_json, say, show, warn
from queuesplit.commands.progress import progress
from queuesplit.inputs.stored import write_json
from queuesplit.models.errors import InputError
from queuesplit.models.problem import Problem
from queuesplit.models.reporting.text import plain
from queuesplit.models.solution import Solution
from queuesplit.plots import style
from queuesplit.solvers.methods import solve


def command(
    source: ProblemFile,
    solver: SolverFlags,
    structured: TheoremFlags,
    method: Method = "auto",
    candidates: Annotated[bool, solver_flag("--candidates", help="List the theorem's candidates and values.")] = False,
    log: Annotated[bool, solver_flag("--log", help="Show Ipopt's or SCIP's own log, where one runs.")] = False,
    gains: Annotated[bool, output_flag("--gains", help="Solve for 1 to K queues: what does each one gain?")] = False,
    certificate: Annotated[Path | None, output_flag(metavar="F", help="Save the proof, for `verify`.")] = None,
    output: Annotated[
        Path | None, output_flag("--output", "-o", metavar="F", help="Save the plan as .json, .csv, .tsv or .xlsx.")
    ] = None,
    plot: Plot = None,
    as_json: Json = False,
) -> None:
    """Find the best queues, capacities and routing for a table of job types.

    Example: `queuesplit solve types.csv --queues 2 --load 0.8`
    """
    from queuesplit.inputs.export import TABLE_SUFFIXES

    if gains and (candidates or certificate or structured != TheoremFlags() or method != "auto"):
        raise InputError("--gains takes no --method, --theorem, --no-prune, --candidates or --certificate. Drop them.")
    if log and (gains or as_json):
        raise InputError("--log prints a solver's text, so it goes with neither --gains nor --json. Drop one.")
    if candidates and method not in ("auto", "structured"):
        raise InputError("Only --method structured has --candidates. Use that method.")
    saved = (output, (".json", *TABLE_SUFFIXES)), (plot, style.SUFFIXES), (certificate, ())
    check_outputs(*saved, inputs=source.inputs)
    problem, notes = source.read()
    if gains:
        return _gains(problem, notes, solver, output, plot, as_json)

    with nullcontext() if log else progress() as report:
        options: dict[str, Any] = solver.options() | structured.options() | {"log": log}
        solution = solve(
            problem, "structured" if candidates else method, **options, certificate=bool(certificate), progress=report
        )
    # Files come first, since a closed pipe ends the command; a file that fails must not cost the report either.
    try:
        complete = _save(solution, output, plot, certificate)
    finally:
        _show(solution, notes, candidates, as_json)
    if solution.plan is None or not complete:
        raise typer.Exit(1)


def _show(solution: Any, notes: tuple[str, ...], candidates: bool, as_json: bool) -> None:
    if not candidates:
        show(solution, as_json, notes)
    elif as_json:
        for note in notes:
            warn(note)
        print_json(solution.to_dict() | {"candidates": solution.candidates.to_list()})
    else:
        show(solution, as_json, notes)
        say(f"\n{solution.candidates.table()}")


def _save(solution: Solution, output: Path | None, plot: Path | None, certificate: Path | None) -> bool:
    """Write the files that were asked for, and say whether there was something to put in each."""
    from queuesplit.inputs.export import write_solution

    proof, unwritten = getattr(solution, "certificate", None), {}
    if output and output.suffix.lower() == ".json":
        write_json(output, solution.to_dict() | {"problem": solution.problem.to_dict()})
    elif output and solution.plan:
        write_solution(output, solution)
    elif output:
        unwritten[output] = "there is no plan"
    if certificate and proof:
        write_json(certificate, proof.to_dict())
    elif certificate:
        unwritten[certificate] = f'the solve gave no certificate (the status is "{solution.status}")'
    if plot and solution.plan:
        from queuesplit.plots.sheets import sheet

        style.save(sheet(solution), plot)
    elif plot:
        unwritten[plot] = "there is no plan"
    for path, cause in unwritten.items():
        warn(f"{plain(path)} was not written: {cause}.")
    return not unwritten


def _gains(
    problem: Problem, notes: tuple[str, ...], solver: SolverFlags, output: Path | None, plot: Path | None, as_json: bool
) -> None:
    from queuesplit import plots
    from queuesplit.inputs.export import write_rows
    from queuesplit.planning.queue_counts import queue_gains

    with progress() as report:
        result = queue_gains(problem, **solver.options(), progress=report)
    try:
        if output and output.suffix.lower() == ".json":
            write_json(output, result.to_dict() | {"problem": problem.to_dict()})
        elif output:
            rows = result.rows()
            write_rows(output, list(rows[0]), [list(row.values()) for row in rows])
        if plot:
            style.save(plots.gains(result, style.figure().subplots()), plot)
    finally:
        show(result, as_json, notes)
    if all(found.plan is None for found in result.solutions):
        raise typer.Exit(1)
