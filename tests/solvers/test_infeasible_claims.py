"""`optimal` and `infeasible` against trying every plan, where round numbers fill queues exactly."""

import math
from dataclasses import dataclass
from itertools import product

import numpy as np
import pytest

import queuesplit as qs
from queuesplit.models.constraints.base import Constraint


def round_problem(seed):
    """Whole types, and capacities in tenths that barely hold the work."""
    rng = np.random.default_rng([seed, 5])
    n, k = int(rng.integers(2, 5)), int(rng.integers(2, 4))
    rate = rng.integers(1, 4, n) * (np.arange(n) != rng.integers(-n, n))
    types = qs.Types(rate, rng.integers(1, 4, n) / 10, scv=rng.choice([0, 1, 2], n))
    tenths = round(10 * types.work) + int(rng.integers(1, 4))
    rules = [qs.Apart([0, 1])] * (rng.random() < 0.5) + [qs.Together([1, n - 1])] * (n > 2 and rng.random() < 0.3)
    if rng.random() < 0.5:
        return qs.Problem(types, capacities=rng.multinomial(tenths, [1 / k] * k) / 10, split=False, constraints=rules)
    return qs.Problem(
        types, queues=k, total_capacity=tenths / 10, split=False, constraints=[qs.CapacityStep(0.1), *rules]
    )


def least_value(problem):
    k, tenths, least = problem.queues, round(10 * problem.total_capacity), math.inf
    for choice in product(range(k), repeat=len(problem.types)):
        routing = np.eye(k)[list(choice)]
        work = np.round(10 * (problem.types.rate * problem.types.mean) @ routing)
        spares = product(range(tenths - int(work.sum()) + 1), repeat=k)
        sizes = [(work + spare) / 10 for spare in spares if work.sum() + sum(spare) == tenths]
        for capacities in sizes if problem.free else [problem.capacities]:
            # In whole tenths, stability needs no margin.
            if ((work == 0) | (np.round(10 * capacities) > work)).all():
                plan = qs.evaluate(problem, routing, capacities)
                least = least if plan.broken else min(least, plan.value)
    return least


@pytest.mark.parametrize("seeds", [range(40), pytest.param(range(40, 1000), marks=pytest.mark.sweep)], ids=str)
def test_verdicts_agree_with_trying_every_plan(seeds):
    seen = set()
    for seed in seeds:
        problem = round_problem(seed)
        least = least_value(problem)
        for method in ("search",) if problem.free else ("search", "structured"):
            found = qs.solve(problem, method, certificate=method == "search")
            assert found.status == ("optimal" if least < math.inf else "infeasible"), (seed, method)
            assert found.value == pytest.approx(least, rel=1e-6), (seed, method)
            assert found.certificate is None or qs.verify(found.certificate), seed
            seen.add((method, found.status))
    assert len(seen) == 4


@dataclass(frozen=True)
class InSecondQueue(Constraint):
    kind = "in_second_queue"
    type: int

    def rows(self, model, problem):
        yield model.routing[self.type, 1] >= 1


@dataclass(frozen=True)
class InHalves(qs.CapacityStep):
    kind = "in_halves"


def test_structured_proves_nothing_where_a_users_constraint_may_need_a_type_without_jobs():
    types = qs.Types.exponential([1, 1, 0], [0.2, 0.3, 1])
    problem = qs.Problem(types, capacities=[0.6, 0.4], split=False, constraints=[InSecondQueue(2)])
    assert qs.evaluate(problem, np.eye(2)[[1, 0, 1]]).feasible
    found = qs.solve(problem, "structured")
    assert found.status in ("local", "not_found") and found.lower_bound == -math.inf


def test_structured_refuses_steps_under_any_name():
    problem = qs.Problem(qs.Types.exponential([1, 1], [0.2, 0.3]), queues=2, split=False, constraints=[InHalves(0.5)])
    with pytest.raises(qs.NotApplicable, match="integer"):
        qs.solve(problem, "structured")
