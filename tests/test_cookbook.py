"""Each recipe of the cookbook runs as printed and is proved, and a calculation without Pyomo gives its plan's value."""

import ast
import inspect
import re

import numpy as np
import pytest
from support import ROOT

import queuesplit as qs
from queuesplit.studies.recipes import RECIPES

PAGE = (ROOT / "docs/guides/cookbook.md").read_text(encoding="utf-8")
CODE = "\n".join(re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL))
TYPES, TOTAL, POOLED = qs.example("mooncake_fine"), 50_000, 1.567527972
RATE, MEAN, MOMENT = TYPES.rate, TYPES.mean, TYPES.second_moment
LONG = np.arange(12) >= 6


@pytest.fixture(scope="module")
def page():
    names = {}
    exec(CODE, names)
    return names


def waits(x, size, rate=RATE, speed=1.0):
    flow = rate[:, None] * x
    work, moments = (flow * MEAN[:, None] / speed).sum(axis=0), (flow * MOMENT[:, None] / speed**2).sum(axis=0)
    return np.divide(moments, 2 * size * (size - work), out=np.zeros(2), where=work > 0)


def mean_wait(x, size, rate=RATE, speed=1.0):
    return rate @ x @ waits(x, size, rate, speed) / rate.sum()


def busy(x, size):
    return RATE * MEAN @ x / np.maximum(size, 1e-9)


def cheapest(x, size):
    assert (x @ waits(x, size) <= POOLED * MEAN / MEAN[0] * (1 + 1e-7)).all()
    return size.sum()


def punctual(x, size):
    load, late = TYPES.work / TOTAL, busy(x, size) * np.exp(-busy(x, size) * 2 * POOLED / (waits(x, size) + 1e-9))
    assert x[-1] @ late <= 1.05 * load * np.exp(-2 * load) * (1 + 1e-7)
    return mean_wait(x, size)


def ranked(x, size):
    free = 1 - busy(x * ~LONG[:, None], size)
    by_type = np.where(LONG[:, None], 1, 1 - busy(x, size)) * waits(x, size) / free
    return RATE @ (x * by_type).sum(axis=1) / RATE.sum()


def steady(x, size):
    return np.mean([mean_wait(x, size, RATE * np.where(LONG, *by)) for by in ((0.98, 1.1), (1.02, 0.9))])


def robust(x, size):
    speeds, pooled = (1.0, 1 / np.where(LONG, 0.9, 1.15)[:, None]), (np.eye(2)[[0] * 12], np.array([TOTAL, 0]))
    return max(mean_wait(x, size, speed=speed) / mean_wait(*pooled, speed=speed) for speed in speeds)


def staffed(x, servers):
    factor = (busy(x, 5000 * servers) + 1e-9) ** (np.sqrt(2 * (servers + 1)) - 2)
    return RATE @ x @ (waits(x, 5000 * servers) * factor) / RATE.sum()


VALUES = {value.__name__: value for value in (cheapest, punctual, ranked, steady, robust, staffed)} | {
    "fairest": lambda x, size: (x @ waits(x, size) / MEAN).max(),
    "rented": lambda x, size: mean_wait(x, size) + 0.02 * POOLED * x.any(axis=0).sum(),
    "frugal": lambda x, size: mean_wait(x, size) + POOLED * (size @ size) / TOTAL**2,
    "faster": lambda x, size: mean_wait(x, size, speed=np.column_stack([np.where(LONG, 1.25, 0.5), np.ones(12)])),
    "admitted": lambda x, size: RATE @ (x @ waits(x, size) + 10 * POOLED * (1 - x.sum(axis=1))),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", VALUES)
def test_a_recipe_is_proved_and_its_value_is_its_plans(page, name):
    found = page[name]
    assert found.status == "optimal"
    assert found.value == pytest.approx(VALUES[name](found.routing, found.capacities), rel=1e-6)


def test_every_recipe_is_checked():
    assert sorted(re.findall(r"^(\w+) = (?:solved|qs.solve)\(", CODE, re.MULTILINE)) == sorted(VALUES)


@pytest.mark.parametrize("name", RECIPES)
def test_the_page_shows_the_recipe_that_ships(name):
    shipped = re.sub(r": Any| -> \w+", "", inspect.getsource(RECIPES[name]))
    assert ast.dump(ast.parse(shipped).body[0]) in map(ast.dump, ast.parse(CODE).body)
