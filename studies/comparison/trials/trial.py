"""One run: a method on an instance, in a worker process, timed and judged."""

import math
import traceback
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from queuesplit.models.errors import NotApplicable
from queuesplit.models.problem import Problem
from queuesplit.models.solution import finite
from queuesplit.solvers.runtime.settings import Settings
from queuesplit.studies.comparison.instances.families import Instance
from queuesplit.studies.comparison.instances.hard_constraints import wait_limits
from queuesplit.studies.comparison.instances.stored_problem import StoredProblem
from queuesplit.studies.comparison.rivals.answer import Answer
from queuesplit.studies.comparison.rivals.catalogue import COUNTEREXAMPLE, REFERENCE, Method
from queuesplit.studies.comparison.trials.isolation import Crashed, Hung, Worker, Workers
from queuesplit.studies.comparison.trials.judge import judge
from queuesplit.studies.comparison.trials.records import Outcome, Run
from queuesplit.studies.comparison.trials.timing import hardware, timed, versions

# A Dask worker has no study at hand to own its processes. They end when idle, or with the worker.
_REMOTE_WORKERS = Workers()


@dataclass(frozen=True)
class Trial:
    instance: Instance
    method: Method
    time_limit: float
    kill_after: float
    gap: float
    theorem: str = ""

    def record(self, outcome: Outcome, **fields: Any) -> Run:
        fields |= {"hardware": hardware(), "versions": versions()}
        return Run(instance=self.instance.name, method=self.method.name, outcome=outcome, **fields)


def isolated(trial: Trial, workers: Workers | None = None) -> Run:
    """The trial's record, whatever its method does."""
    workers, load_seconds = workers or _REMOTE_WORKERS, 0.0
    with workers.lend() as worker:
        method = REFERENCE if trial.method == COUNTEREXAMPLE else trial.method
        for small in _warm_ups(trial.instance):
            if worker.alive and (method, small) not in worker.warmed:
                worker.warmed.add((method, small))
                warm_up = replace(trial, instance=small, method=method, time_limit=min(trial.time_limit, 1.0))
                limit = trial.kill_after + trial.method.load_limit
                load_seconds += timed(partial(_attempt, worker, warm_up, limit)).seconds
        if worker.alive:
            return replace(_attempt(worker, trial, trial.kill_after), load_seconds=load_seconds)
    # The warm-up is not what is judged, so a method that it killed still gets its run.
    with workers.lend() as worker:
        return _attempt(worker, trial, trial.kill_after)


def _warm_ups(instance: Instance) -> list[Instance]:
    """Small instances that load the same solvers."""
    small = Instance("exponential", 3, 2, free=instance.free)
    if instance.model:
        extended = StoredProblem.of(small.problem().replace(extension=_with_a_square))
        return [replace(small, extension="warm-up", stored=extended)]
    if not (instance.stored and instance.stored.constrained):
        return [small]
    problem = small.problem()
    limited = StoredProblem.of(problem.replace(constraints=wait_limits(problem, 0)))
    return [small, replace(small, constraints="wait_limits", stored=limited)]


def _with_a_square(model: Any) -> None:
    model.objective.expr += sum(work**2 for work in model.work.values())


def _attempt(worker: Worker, trial: Trial, limit: float) -> Run:
    try:
        return worker.call(perform, trial, limit=limit)
    except Hung as error:
        return trial.record("hung", seconds=limit, message=str(error))
    except Crashed as error:
        return trial.record("crashed", message=str(error))


def perform(trial: Trial) -> Run:
    """Run the trial in this process."""
    settings = Settings(gap=trial.gap, time_limit=trial.time_limit, seed=trial.instance.seed)
    settings = replace(settings, theorem=trial.theorem or None)
    try:
        if trial.method == COUNTEREXAMPLE:
            return _searched(trial)
        problem, solve = trial.instance.problem(), trial.method.load()
        answer, seconds, cpu_seconds = timed(lambda: solve(problem, settings))
        return replace(_judged(trial, problem, answer, seconds), cpu_seconds=cpu_seconds)
    except NotApplicable as refusal:
        return trial.record("refused", message=str(refusal))
    except (Exception, SystemExit) as error:
        frame = traceback.extract_tb(error.__traceback__)[-1]
        where = f"in {frame.name}, line {frame.lineno}"
        return trial.record("error", message=f"{type(error).__name__}: {str(error)[:500]} ({where})")


def _searched(trial: Trial) -> Run:
    from queuesplit.studies.counterexamples import counterexample_with_loss

    problem, settings = trial.instance.problem(), Settings(time_limit=trial.time_limit, seed=trial.instance.seed)
    found, seconds, cpu_seconds = timed(lambda: counterexample_with_loss(trial.theorem, problem, settings))
    example = found and {"problem": found[0].to_dict(), "loss": finite(found[1])}
    return trial.record(
        "finished" if found else "limit", counterexample=example, seconds=seconds, cpu_seconds=cpu_seconds
    )


def _judged(trial: Trial, problem: Problem, answer: Answer, total_seconds: float) -> Run:
    seconds = total_seconds if answer.seconds is None else min(answer.seconds, total_seconds)
    fields = {
        "seconds": seconds,
        "setup_seconds": total_seconds - seconds,
        "lower_bound": float(answer.lower_bound),
        "solver": answer.solver,
        "message": answer.reason,
        **{key: getattr(answer, key) for key in ("resolution", "theorem", "candidate_bound")},
        "start_values": tuple(map(float, answer.start_values)),
        "work": {key: int(count) for key, count in answer.work.items()},
    }
    if answer.routing is None and answer.lower_bound == math.inf:
        return trial.record("infeasible", **fields)
    cut_short: Outcome | None = "limit" if answer.stopped else "gave_up" if answer.gave_up else None
    if answer.routing is None:
        return trial.record(cut_short or "no_plan", **fields)
    verdict = judge(problem, answer.routing, answer.capacities)
    if verdict.plan is None:
        return trial.record("invalid", **fields | {"message": verdict.fault})
    plan = {"routing": verdict.plan.routing.tolist(), "capacities": verdict.plan.capacities.tolist()}
    outcome: Outcome = "late" if seconds > latest(trial.time_limit) else cut_short or "finished"
    return trial.record(outcome, value=verdict.value, gaps=_gaps(answer, verdict.value), **plan, **fields)


def _gaps(answer: Answer, final: float) -> tuple[tuple[float, float], ...]:
    """The moments at which the method's gap fell by a tenth or more."""
    gaps = [(0.0, 1.0)]
    for seconds, lower, value in answer.history:
        # A report that beats the final plan or bound is of a relaxed problem, on the way.
        gap = (
            max(0.0, 1 - min(lower, answer.lower_bound) / value) if 0 < final * (1 - 1e-9) <= value < math.inf else 1.0
        )
        if gap < 0.9 * gaps[-1][1]:
            gaps.append((float(seconds), float(gap)))
    return tuple(gaps[1:])


def latest(time_limit: float) -> float:
    """When a plan still counts. Solvers look at the clock only between steps."""
    return 1.25 * time_limit + 0.5
