"""`study`: every method on every instance, saved run by run, and then the report."""

import os
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any

from queuesplit.models import checks
from queuesplit.models.errors import InputError
from queuesplit.models.reporting.text import plain, quoted
from queuesplit.solvers.runtime.settings import Progress
from queuesplit.studies.comparison.design import Design, read_design
from queuesplit.studies.comparison.report.scores import scored
from queuesplit.studies.comparison.report.study import Study
from queuesplit.studies.comparison.report.survival_table import starts_of_searches
from queuesplit.studies.comparison.rivals.catalogue import COUNTEREXAMPLE, REFERENCE
from queuesplit.studies.comparison.trials.isolation import Workers
from queuesplit.studies.comparison.trials.records import Folder, Run, claimed
from queuesplit.studies.comparison.trials.timing import cores
from queuesplit.studies.comparison.trials.trial import Trial, isolated

Submit = Callable[[Trial], Future[Run]]

# Enough runs in hand to keep a large cluster busy, without a future for each of a million.
_IN_FLIGHT = 2_000


def study(
    design: str | os.PathLike[str] | Mapping[str, Any],
    output: str | os.PathLike[str],
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Callable[[Progress], None] | None = None,
) -> Study:
    """Run methods over families of instances, and write the results and a report to a folder.

    Each run is saved as it ends. The same call resumes a study that was stopped.

    Args:
        design: "quick", "full", "hard" or "extensions"; a TOML file; a dict with the same keys, which may also hold
            functions and problems; or the folder of a study.
        output: The folder.
        workers: How many local processes run side by side; by default one per core.
        scheduler: The address of a Dask scheduler, whose workers then make the runs.
        progress: Called after each run.
    """
    if workers is not None and scheduler is not None:
        raise InputError("Both workers and a scheduler are given, but a cluster has its own workers. Give one of them.")
    count = cores() if workers is None else checks.whole("The number of workers", workers)
    chosen = read_design(design, Path(output))
    trials = list(_trials(chosen))
    _check_code(trials, Folder(Path(output)))
    with _local(count) if scheduler is None else _cluster(scheduler) as submit, claimed(output, chosen) as folder:
        tell = progress or (lambda _: None)
        runs = _made(trials, "runs", folder, submit, scheduler, tell)
        if searches := _searches(chosen, runs):
            _check_code(searches, folder)
            runs += _made(searches, "counterexamples", folder, submit, scheduler, tell)
        result = Study.of(chosen, runs, folder.path)
        result.write()
    return result


def _made(
    trials: list[Trial],
    stage: str,
    folder: Folder,
    submit: Submit,
    scheduler: str | None,
    tell: Callable[[Progress], None],
) -> list[Run]:
    """Each trial's run: from the folder, or else made now and saved there."""
    runs, missing = [], []
    for trial in trials:
        if run := folder.load(trial.instance.name, trial.method.name):
            runs.append(_without_plan(run))
        else:
            missing.append(trial)
    tell(Progress(stage, len(runs), len(trials)))
    for run in _finished(submit, iter(missing), scheduler):
        folder.save(run)
        runs.append(_without_plan(run))
        tell(Progress(stage, len(runs), len(trials)))
    return runs


def _trials(design: Design) -> Iterator[Trial]:
    patience = design.reference_time_limit
    for instance in design.instances:
        yield Trial(instance, REFERENCE, patience, max(120.0, 2 * patience), design.gap / 100)
        for method in design.methods:
            yield Trial(instance, method, design.time_limit, design.kill_after, design.gap, design.theorem)


def _searches(design: Design, runs: list[Run]) -> list[Trial]:
    seconds = design.counterexample_time_limit
    starts = starts_of_searches(scored(design, runs)) if seconds else []
    return [Trial(one, COUNTEREXAMPLE, seconds, 2 * seconds + 120, design.gap, design.theorem) for one in starts]


def _check_code(trials: list[Trial], folder: Folder) -> None:
    """A study that was read from a folder lacks the user's code. It can do without only for runs that are made."""
    for trial in trials:
        method, stored = trial.method, trial.instance.stored
        if method.kind == "absent":
            lacks = f"the method {method.name} ({method.about})"
            remedy = ", or run other methods on its instances with: instances = FOLDER"
        elif stored and not stored.complete:
            lacks, remedy = f"the code of {stored.needs[0]}, which no folder holds", ""
        else:
            continue
        if not folder.load(trial.instance.name, method.name):
            raise InputError(f"The study needs {lacks}. Give it as it was first given, with its files{remedy}.")


def _without_plan(run: Run) -> Run:
    """The report needs no plans, and those of a large study would not fit in memory."""
    return replace(run, routing=None, capacities=None)


def _finished(submit: Submit, trials: Iterator[Trial], scheduler: str | None) -> Iterator[Run]:
    pending: set[Future[Run]] = set()
    while pending := pending | {submit(trial) for trial in islice(trials, _IN_FLIGHT - len(pending))}:
        done, pending = wait(pending, return_when=FIRST_COMPLETED)
        failed = {future for future in done if future.cancelled() or future.exception()}
        yield from (future.result() for future in done - failed)
        # A method's own failures come back as records. This one is the machinery's, and is no result.
        for future in failed:
            if scheduler is None:
                future.result()
            cause = "it was cancelled" if future.cancelled() else plain(repr(future.exception()))
            raise InputError(
                f"The Dask cluster at {quoted(scheduler)} could not make a run: {cause}. Check that it is up and that "
                "its workers have this release of queuesplit. The finished runs are saved; run again to resume."
            )


@contextmanager
def _local(count: int) -> Iterator[Submit]:
    """Threads that each drive one worker process."""
    workers, executor = Workers(), ThreadPoolExecutor(count)
    try:
        yield lambda trial: executor.submit(isolated, trial, workers)
    finally:
        executor.shutdown(wait=False, cancel_futures=True)
        workers.close()
        executor.shutdown()


@contextmanager
def _cluster(address: str) -> Iterator[Submit]:
    try:
        from distributed import Client
    except ImportError:
        raise InputError('A scheduler needs Dask. Install it with: pip install "queuesplit[dask]"') from None
    if not isinstance(address, str) or not address.strip():
        raise InputError(f"The scheduler is {quoted(address)}. Give its address, such as tcp://127.0.0.1:8786.")
    try:
        client = Client(address, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {quoted(address)}: {plain(error)}. Start one, or check the address."
        ) from None
    with client:
        executor = client.get_executor(pure=False)
        try:
            yield lambda trial: executor.submit(isolated, trial)
        finally:
            executor.shutdown(wait=False)
