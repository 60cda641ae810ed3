"""Where to branch: on what the columns that make up a queue disagree about, weighed by what such branches gained."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from queuesplit.models.arrays import Floats
from queuesplit.solvers.branch_and_price.generation import Relaxed
from queuesplit.solvers.branch_and_price.instance import CAPACITY, WAIT, MasterProblem
from queuesplit.solvers.branch_and_price.region import Branch, Region

_WHOLE = 1e-7


class Mixture(NamedTuple):
    """The master's solution, dealt out to the queues."""

    weights: Floats
    """Queues × the columns in use."""
    shares: Floats
    capacities: Floats

    @classmethod
    def of(cls, instance: MasterProblem, relaxed: Relaxed) -> "Mixture":
        """A group's columns go to its queues in the order in which alike queues stand."""
        used, columns = len(relaxed.weights), relaxed.columns
        order = np.argsort(-(columns.capacity if instance.by_capacity else columns.wait)[:used], kind="stable")
        weights = (relaxed.group_of[:, None] == columns.group[:used]) * relaxed.weights
        for queues in relaxed.members:
            if len(queues) > 1:
                ends, places = np.cumsum(weights[queues[0], order]), np.arange(len(queues))[:, None]
                weights[np.ix_(queues, order)] = np.diff(np.clip(ends - places, 0, 1), prepend=0)
        weights[weights < 1e-9] = 0.0
        weights /= np.maximum(weights.sum(axis=1, keepdims=True), 1e-300)
        return cls(weights, weights @ columns.shares[:used], weights @ columns.capacity[:used])


class PseudoCosts:
    """Per kind of branch and queue, the mean logarithm of the bound's gain per unit of score."""

    def __init__(self) -> None:
        self._seen: dict[object, tuple[float, int]] = {}

    def learn(self, branch: Branch, ratio: float) -> None:
        for key in (None, branch.kind, (branch.kind, branch.queue)):
            total, count = self._seen.get(key, (0.0, 0))
            self._seen[key] = total + math.log(ratio), count + 1

    def factor(self, branch: Branch) -> float:
        mean = 0.0
        for key in (None, branch.kind, (branch.kind, branch.queue)):
            total, count = self._seen.get(key, (0.0, 0))
            mean = (total + 2 * mean) / (count + 2)
        return math.exp(mean)


def candidates(
    instance: MasterProblem, region: Region, relaxed: Relaxed, mixture: Mixture
) -> Iterator[tuple[float, Branch]]:
    """Branches that cut off the master's solution, each with a guess of its gain as a share of the objective."""
    n, used, y = len(instance.count), len(relaxed.weights), mixture.weights
    wait, capacity, shares = (field[:used] for field in relaxed.columns[1:4])
    pi, mu = np.split(relaxed.bound.multipliers, [n])
    terms = mu @ instance.rows.terms[instance.class_of]
    own_weight = terms[:, n : 2 * n]
    delay = y * (own_weight @ shares.T + terms[:, [WAIT]]) * wait
    cost = delay.sum(axis=1) + 1e-3 * np.abs(pi) @ mixture.shares.T + 1e-9

    mean_wait, mean_capacity = y @ wait, mixture.capacities
    with np.errstate(divide="ignore", invalid="ignore"):
        logs = np.log(np.maximum(wait, 0.03 * mean_wait[:, None]))
        middle = (y * logs).sum(axis=1)
        wait_spread = (y * np.abs(logs - middle[:, None])).sum(axis=1)
        capacity_spread = (y * np.abs(capacity / mean_capacity[:, None] - 1)).sum(axis=1)
    # How far the columns' Σ xW is from the product of the means, for the types whose wait a row prices.
    priced = own_weight - mu[0] * instance.rows.terms[instance.class_of, 0, n : 2 * n] * (instance.extension is None)
    shift = np.abs(((y * wait) @ shares - mixture.shares * mean_wait[:, None]) * priced)
    for j in np.flatnonzero(wait_spread > 1e-8).tolist():
        at = math.exp(middle[j])
        if region.wait[0, j] < at < region.wait[1, j]:
            yield cost[j] * wait_spread[j] ** 2 + shift[j].sum() * min(1, 3 * wait_spread[j]), Branch("wait", j, at)
    for j in np.flatnonzero(shift.max(axis=1) > 1e-12).tolist():
        i = int(shift[j].argmax())
        at = mixture.shares[j, i]
        if region.shares[0, j, i] + _WHOLE < at < region.shares[1, j, i] - _WHOLE and not instance.whole:
            spread = y[j] @ np.abs(shares[:, i] - at)
            yield shift[j, i] * min(1, 3 * spread), Branch("share", j, at, i)
    for j in np.flatnonzero(region.capacity[0] < region.capacity[1]).tolist():
        score, at = 2 * cost[j] * np.nan_to_num(capacity_spread[j]) ** 2, mean_capacity[j]
        if instance.step:
            units = at / instance.step
            misfit = abs(units - round(units))
            score += (misfit > _WHOLE) * (1e-9 + (cost[j] + terms[j, CAPACITY] * at) * (misfit / max(units, 1)) ** 2)
            steps = min(math.floor(units + _WHOLE), round(region.capacity[1, j] / instance.step) - 1)
            if score > 0:
                yield score, Branch("steps", j, max(steps, round(region.capacity[0, j] / instance.step)))
        elif capacity_spread[j] > 1e-8 and region.capacity[0, j] < at < region.capacity[1, j]:
            yield score, Branch("capacity", j, at)
    if instance.discrete:
        yield from _routes(instance, region, mixture.shares, np.abs(pi) + 1e-9)


def _routes(instance: MasterProblem, region: Region, shares: Floats, worth: Floats) -> Iterator[tuple[float, Branch]]:
    """For each queue, the open route that does most to break a constraint on routes."""
    present = shares > _WHOLE
    doubt = np.minimum(shares, 1 - shares) * (instance.whole & (shares < 1 - _WHOLE))
    crowded = present @ instance.count > instance.room
    doubt[crowded] = np.maximum(doubt, np.minimum(shares, 1.01 - shares) * (instance.count > 0))[crowded]
    for members in instance.apart:
        inside = shares[:, members]
        others = (present[:, members].sum(axis=1, keepdims=True) > 1) * (inside.sum(axis=1, keepdims=True) - inside)
        doubt[:, members] = np.maximum(doubt[:, members], np.minimum(inside, others))
    scores = doubt * worth * (present & ~region.served)
    for j, i in enumerate(scores.argmax(axis=1).tolist()):
        if scores[j, i] > 0:
            yield scores[j, i], Branch("route", j, 0.0, i)
