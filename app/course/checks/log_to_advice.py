"""The checks of lesson 8."""

from typing import Any

import numpy as np
from scipy.optimize import brentq

import queuesplit as qs
from queuesplit.course.checks.marking import exercise, near, number, numbers, require
from queuesplit.course.checks.pyomo_answers import returned_model, solve_linear
from queuesplit.models.arrays import Floats


def _jobs(frame: Any) -> tuple[Floats, Floats]:
    return frame["time"].to_numpy(copy=True), frame["work"].to_numpy(copy=True)


def _waits(arrival: Floats, work: Floats, capacity: float) -> Floats:
    walk = np.append(0, np.cumsum(work[:-1] / capacity - np.diff(arrival)))
    return walk - np.minimum.accumulate(walk)


@exercise
def replay(replay_queue: Any) -> None:
    arrival, work = _jobs(qs.generate_log(200, burst=3))
    truth, waits = _waits(arrival, work, 6.0), numbers(replay_queue(arrival, work, 6.0), (200,))
    require(waits.min() >= 0, "A wait is negative. A job that finds the queue empty waits 0.")
    require(waits[0] == 0, "The first job does not wait. A wait leaves out the job's own service.")
    require(np.allclose(waits, truth), "A job waits for the work of the one before it, divided by the capacity.")


@exercise
def dispersion(index: Any) -> None:
    arrival, _ = _jobs(qs.generate_log(20_000, burst=3))
    for window in (10.0, 40.0):
        counts = np.bincount((arrival // window).astype(int))[:-1]
        given = number(index(arrival.copy(), window))
        require(not near(given, counts.var() / counts.mean() ** 2, 2e-2), "Divide by the mean, not by its square.")
        require(near(given, counts.var() / counts.mean(), 2e-2), "Count arrivals per window; np.histogram can do it.")


@exercise
def capacity_needed(answer: Any) -> None:
    arrival, work = _jobs(answer[0])
    by_formula, by_replay = numbers(answer[1:], (2,))
    load, moments = work.sum() / np.ptp(arrival), work @ work / np.ptp(arrival)
    predicted = brentq(lambda capacity: 2 * capacity * (capacity - load) * 5 - moments, load, 100 * load)
    require(near(by_formula, predicted, 5e-3), "For the first, set the pooled formula to 5 s, with fitted.types.")
    replayed = brentq(lambda capacity: _waits(arrival, work, capacity).mean() - 5, load, 100 * load)
    side = "above" if by_replay < replayed else "below"
    require(near(by_replay, replayed, 5e-3), f"The first is right. At the second, the replayed mean is {side} 5 s.")


@exercise
def sizing(build: Any) -> None:
    arrival, work = _jobs(qs.generate_log(200, burst=3))
    for target in (0.5, 5.0):
        model = returned_model(build(arrival.copy(), work.copy(), target))
        solve_linear(model, "Each wait is at least 0, and at least what the recursion gives. Their mean is limited.")
        require(model.pace.value > 0, "The pace is 0. The slowest pace is the largest, so maximise it.")
        wait = _waits(arrival, work, 1 / model.pace.value).mean()
        hint = f"A replay at your pace waits {wait:.3g}, and the target is {target}. Check both sides of the max."
        require(near(wait, target), hint)
