"""`queuesplit fit`."""

from pathlib import Path
from typing import Annotated

from queuesplit.commands.flags.logs import GroupFlags, LogFile, log_flag
from queuesplit.commands.output import Json, check_outputs, output_flag, show
from queuesplit.commands.progress import progress
from queuesplit.inputs.stored import write_json
from queuesplit.models.limits import FORMAT

_PANEL = "The system that --groups auto chooses types for"


def command(
    source: LogFile,
    grouping: GroupFlags,
    queues: Annotated[int, log_flag(metavar="K", help="At most this many queues; 2 by default.", panel=_PANEL)] = 2,
    total_capacity: Annotated[float | None, log_flag(metavar="T", help="What they share.", panel=_PANEL)] = None,
    load: Annotated[float | None, log_flag(metavar="L", help="Or their load; 0.8 by default.", panel=_PANEL)] = None,
    seed: Annotated[int, log_flag(metavar="N", help="Seeds the cross-validation.", panel=_PANEL)] = 0,
    output: Annotated[
        Path | None, output_flag("--output", "-o", metavar="F", help="Save the table as .csv, .tsv, .xlsx or .json.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Turn a log into a table of job types.

    Example: `queuesplit fit log.csv --time arrived --work seconds --by kind -o types.csv`
    """
    from queuesplit.inputs.export import TABLE_SUFFIXES, write_types
    from queuesplit.logs.fit.fitting import fit

    check_outputs((output, (*TABLE_SUFFIXES, ".json")), inputs=[source.log])
    with progress("reading the log") as report:
        log = source.read(categorical=grouping.categorical)
        fitted = fit(
            log,
            **grouping.options(),
            queues=queues,
            total_capacity=total_capacity,
            load=load,
            seed=seed,
            progress=report,
        )
    try:
        if output and output.suffix.lower() == ".json":
            write_json(output, {"format": FORMAT, **fitted.types.to_dict()})
        elif output:
            write_types(output, fitted.types)
    finally:
        show(fitted, as_json)
