"""`queuesplit explain`."""

import typer

from queuesplit.commands.flags.problem_file import ProblemFile
from queuesplit.commands.flags.problems import SolverFlags
from queuesplit.commands.output import Json, show
from queuesplit.commands.progress import progress
from queuesplit.planning.constraint_costs import explain


def command(source: ProblemFile, solver: SolverFlags, as_json: Json = False) -> None:
    """Say what each side constraint costs, or which of them conflict.

    Example: `queuesplit explain types.csv --queues 2 --load 0.8 --constraints constraints.json`
    """
    problem, notes = source.read()
    with progress() as report:
        result = explain(problem, **solver.options(), progress=report)
    show(result, as_json, notes)
    if result.solution.plan is None:
        raise typer.Exit(1)
