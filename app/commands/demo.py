"""`queuesplit demo`."""

import typer

from queuesplit.commands.crosscheck import exit_status, save_plot
from queuesplit.commands.output import Json, Plot, check_outputs, print_json, say
from queuesplit.commands.progress import progress
from queuesplit.inputs.examples import EXAMPLES, example
from queuesplit.models.problem import Problem
from queuesplit.models.reporting.report import plan_tables
from queuesplit.plots import style
from queuesplit.studies.cross_check import crosscheck


def command(plot: Plot = None, as_json: Json = False) -> None:
    """Split a real LLM workload into two queues, by every method side by side."""
    check_outputs((plot, style.SUFFIXES))
    about = EXAMPLES["mooncake"]
    problem = Problem(example("mooncake"), queues=2, total_capacity=about.total_capacity)
    if not as_json:
        say(f"{about.story}.")
        say(f"{len(problem.types)} types share {about.total_capacity:,} tokens a second. One queue or two?\n")
    with progress() as report:
        check = crosscheck(problem, progress=report)
    save_plot(check, plot)
    if as_json:
        print_json(check.to_dict())
    else:
        lead, *comparison = check.parts()
        tables = plan_tables(check.best.plan) if check.best.plan else []
        next_step = "For your own table: queuesplit solve types.csv --queues 2 --load 0.8"
        say("\n\n".join(map(str, [lead, *tables, *comparison, next_step])))
    raise typer.Exit(exit_status(check))
