"""`queuesplit simulate`."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated

import typer

from queuesplit.commands.flags.problem_file import ProblemFile
from queuesplit.commands.flags.problems import Method, QueueFlags, SolverFlags
from queuesplit.commands.output import Json, show
from queuesplit.commands.progress import progress
from queuesplit.logs.replay.edits import refuse_edits
from queuesplit.models import checks
from queuesplit.models.errors import InputError
from queuesplit.models.plan import Plan, evaluate
from queuesplit.models.problem import Problem
from queuesplit.models.reporting.report import headline
from queuesplit.models.reporting.text import plain
from queuesplit.solvers.methods import solve


def command(
    source: ProblemFile,
    solver: SolverFlags,
    method: Method = "auto",
    jobs: Annotated[int, typer.Option(metavar="N", help="How many jobs arrive.")] = 1_000_000,
    as_json: Json = False,
) -> None:
    """Simulate a plan with Poisson arrivals: percentiles, and the formula against a confidence interval.

    FILE is a plan that `solve -o` saved, or a table or problem to solve first. `--queues 1` simulates pooling.

    Example: `queuesplit simulate types.csv --queues 2 --load 0.8`
    """
    from queuesplit.logs.simulation.simulating import simulate

    checks.whole("--jobs", jobs, least=2)
    plan, notes = _saved_plan(source.file), tuple[str, ...]()
    if plan is not None and (source.shape != QueueFlags() or source.servers or source.extension):
        raise InputError(f"{plain(source.file)} is a finished plan. Leave out the flags that pose a problem.")
    if plan is None:
        problem, notes = source.read()
        refuse_edits("simulate", problem, plain(source.file))
        with progress() as report:
            solution = solve(problem, method, **solver.options(), progress=report)
        if solution.plan is None:
            show(solution, as_json, notes)
            raise typer.Exit(1)
        lead = "The plan." if problem.servers else "The plan, by the formula:"
        plan, notes = solution.plan, (f"{lead} {headline(solution)}", *notes)
    with progress("simulating"):
        result = simulate(plan, jobs, seed=solver.seed)
    show(result, as_json, notes)


def _saved_plan(path: Path) -> Plan | None:
    from queuesplit.inputs.formats.json_text import read_document

    try:
        data = read_document(path) if path.suffix.lower() == ".json" else None
    except InputError:
        return None  # The reader of tables takes more than plain JSON, and else says what is wrong.
    if not isinstance(data, Mapping) or "routing" not in data:
        return None
    refuse_edits("simulate", data, plain(path))
    if "problem" not in data or data["routing"] is None:
        raise InputError(f"{plain(path)} holds no plan with its types. Give a table, or a plan that `solve -o` saved.")
    return evaluate(Problem.from_dict(data["problem"]), data["routing"], data.get("capacities"))
