"""Each recipe of the cookbook runs as printed, and its answer is that of a calculation that uses no Pyomo."""

import re
from itertools import product

import numpy as np
import pytest
from scipy.optimize import NonlinearConstraint, differential_evolution
from support import ROOT

from queuesplit.solvers.auto import general

pytestmark = pytest.mark.slow

INTRO, *SECTIONS = (ROOT / "docs/guides/cookbook.md").read_text(encoding="utf-8").split("\n## ")
RECIPES = {section.partition("\n")[0]: section for section in SECTIONS}
RATE, MEAN = np.array([40, 2, 0.1]), np.array([0.05, 1, 40])
MOMENT = MEAN**2 * (1 + np.array([0.25, 1, 2.25]))
SHARES = [(0, 1)] * 3


def code(text):
    return "\n".join(re.findall(r"```python\n(.*?)```", text, re.DOTALL))


def queue(x, capacity, rate=RATE, mean=MEAN, moment=MOMENT):
    """Utilisation and mean wait. Each column of x holds the types' shares in one plan."""
    work = rate * mean @ x
    return work / capacity, np.where(
        work < capacity, rate * moment @ x / (2 * capacity * (capacity - work)), 1e9 * work
    )


def type_waits(x, first, second, *data):
    return x * queue(x, first, *data)[1] + (1 - x) * queue(1 - x, second, *data)[1]


def mean_wait(z, rate=RATE, size=1.0):
    """z is the shares that go to queue 0, and its capacity."""
    return rate @ type_waits(z[:3], z[3], 10 - z[3], rate, MEAN * size, MOMENT * np.square(size)) / rate.sum()


def least(function, bounds, at_most_1=None):
    def limited(z):
        return at_most_1(z if z.ndim == 2 else z[:, None]).reshape(-1, *z.shape[1:])

    limits = NonlinearConstraint(limited, -np.inf, 1) if at_most_1 else ()
    settings = {"vectorized": True, "updating": "deferred", "polish": False, "tol": 1e-7, "maxiter": 700}
    with np.errstate(all="ignore"):
        runs = (
            differential_evolution(function, bounds, seed=seed, constraints=limits, **settings) for seed in range(3)
        )
        corners = [] if at_most_1 else function(np.array(list(product(*bounds)), float).T)
        return min(*(run.fun for run in runs), *corners)


def slowdown():
    return least(lambda z: (type_waits(z[:3], z[3], 10 - z[3]).T / MEAN).max(axis=1), [*SHARES, (0.1, 9.9)])


def capacity():
    promise = np.array([[0.1], [0.5], [20]])
    return least(lambda z: z[3] + z[4], [*SHARES, (0.1, 15), (0.1, 15)], lambda z: type_waits(z[:3], *z[3:]) / promise)


def rent():
    def all_three(z):
        routing = z[:3], (1 - z[:3]) * z[3:], (1 - z[:3]) * (1 - z[3:])
        return sum(RATE @ x * queue(x, size)[1] for x, size in zip(routing, (7, 5, 3), strict=True)) / RATE.sum()

    # No single line, and no other pair, has more capacity than the work.
    pairs = {(7, 5): 0.3 + 0.2, (7, 3): 0.3 + 0.5}
    two = (least(lambda x, at=at: RATE @ type_waits(x, *at) / RATE.sum(), SHARES) + fee for at, fee in pairs.items())
    return min(*two, least(all_three, SHARES * 2) + 1.0)


def speeds():
    def value(z):
        speed, x = np.array([0.5, 1, 2]), z[:3]
        waits = queue(x, z[3])[1], queue(1 - x, 10 - z[3], RATE, MEAN / speed, MOMENT / speed**2)[1]
        return RATE @ (x * waits[0] + (1 - x) * waits[1]) / RATE.sum()

    return least(value, [*SHARES, (0.1, 9.9)])


def refusals():
    def value(z):
        taken = z[4:]
        parts = (z[:3] * taken, z[3]), ((1 - z[:3]) * taken, 10 - z[3])
        return sum(RATE @ x * queue(x, size)[1] for x, size in parts) + RATE * [1, 5, 100] @ (1 - taken)

    return least(value, [*SHARES, (0.1, 9.9), *SHARES])


def priorities():
    def cost(x, size):
        left = size - np.vstack([0 * x[0], np.cumsum((RATE * MEAN)[:, None] * x, axis=0)])
        return np.where(left[3] > 0, RATE @ (x * (RATE * MOMENT @ x) / (2 * left[:-1] * left[1:])), 1e9 * (1 - left[3]))

    return least(lambda x: (cost(x, 4) + cost(1 - x, 6)) / RATE.sum(), SHARES)


def tail():
    def late(x, size):
        busy, wait = queue(x, size)
        return x[0] * busy * np.exp(-busy * 0.5 / wait)

    return least(mean_wait, [*SHARES, (0.1, 9.9)], lambda z: (late(z[:3], z[3]) + late(1 - z[:3], 10 - z[3])) / 0.1)


def periods():
    day, night = np.array([[50, 2, 0.08], [30, 1.5, 0.11]])
    return least(lambda z: (mean_wait(z, day) + mean_wait(z, night)) / 2, [*SHARES, (0.1, 9.9)])


def scenarios():
    sizes = np.array([[1, 1, 1], [1.3, 1, 0.9], [0.9, 1, 1.2]])
    pooled = RATE * MOMENT @ sizes.T**2 / (20 * (10 - RATE * MEAN @ sizes.T))
    return least(
        lambda z: np.max([mean_wait(z, RATE, size) / pool for size, pool in zip(sizes, pooled, strict=True)], axis=0),
        [*SHARES, (0.1, 9.9)],
    )


def servers():
    def cost(x, count):
        """Sakasegawa's formula in its usual form."""
        arrivals = RATE @ x + 1e-300
        mean, moment = RATE * MEAN @ x / arrivals, RATE * MOMENT @ x / arrivals
        busy = arrivals * mean / count
        wait = moment / (2 * mean) * busy ** (np.sqrt(2 * (count + 1)) - 1) / (count * (1 - busy))
        return np.where(busy < 1, arrivals * np.nan_to_num(wait), np.inf)

    grid = np.array(list(product(np.linspace(0, 1, 41), repeat=3))).T
    with np.errstate(all="ignore"):
        return min((cost(grid, first) + cost(1 - grid, 10 - first)).min() for first in range(1, 10)) / RATE.sum()


CHECKS = {
    "The least worst slowdown": ("fairest", slowdown),
    "The least capacity under wait limits": ("cheapest", capacity),
    "A fixed cost per open queue": ("rented", rent),
    "Types that run faster on some queues": ("faster", speeds),
    "Turning jobs away at a price": ("admitted", refusals),
    "Priorities within a queue": ("ranked", priorities),
    "A limit on the tail of the wait": ("punctual", tail),
    "One plan for several periods": ("steady", periods),
    "Uncertain moments": ("robust", scenarios),
    "Whole servers": ("staffed", servers),
}


@pytest.mark.parametrize("title", RECIPES)
def test_a_recipe_finds_the_optimum_and_proves_what_the_page_says(title, monkeypatch):
    monkeypatch.setattr(general, "SCIP_SECONDS", 50.0)  # A proof must not depend on the machine's load.
    name, calculation = CHECKS[title]
    names = {}
    shared = code(RECIPES["One plan for several periods"]).partition("\n\n\n")[0]
    exec("\n".join([code(INTRO), shared, code(RECIPES[title])]), names)
    found, expected = names[name], calculation()
    assert found.value == pytest.approx(expected, rel=2e-4) and found.lower_bound <= expected * (1 + 1e-7)
    assert found.status == ("local" if "not proved" in RECIPES[title] else "optimal")
