import numpy as np
import pytest
from support import hard_case, random_types

import queuesplit as qs


def unordered(n, queues):
    """A problem that breaks the chain's order condition."""
    random = np.random.default_rng(0)
    mean = random.lognormal(0, 2, n)
    types = qs.Types(random.random(n) / mean, mean, scv=random.lognormal(0, 1.5, n))
    return qs.Problem(types, queues, total_capacity=types.work / 0.8)


def interrupt(report):
    if not report.stage.startswith("Compiling"):
        raise KeyboardInterrupt


@pytest.mark.parametrize("queues", [16, 64])
def test_with_many_queues_a_stopped_run_is_no_worse_than_the_rule_of_thumb(queues):
    problem = unordered(1200, queues)
    found = qs.solve(problem, progress=interrupt)
    assert (found.status, found.stopped_by) == ("limit", "interrupt")
    assert found.lower_bound < found.value <= qs.solve(problem, "rule_of_thumb").value


def test_beyond_branch_and_price_the_chain_gives_a_start_and_no_bound(monkeypatch):
    monkeypatch.setattr("queuesplit.solvers.branch_and_price.method.MOST_TYPES", 1000)
    reports = []
    found = qs.solve(unordered(1200, 16), progress=lambda report: reports.append(report) or interrupt(report))
    assert (found.status, found.work) == ("limit", {"passes": 1})
    assert [(report.stage, report.lower_bound) for report in reports] == [("Refining cuts", -np.inf)]


def test_a_search_that_starts_from_the_chain_keeps_its_own_proof():
    found = qs.solve(unordered(6, 6), gap=0.5, certificate=True)
    assert found.status == "optimal"
    assert qs.verify(found.certificate)


@pytest.mark.parametrize(
    ("problem", "method"),
    [
        (qs.Problem(qs.example("mooncake"), queues=3, total_capacity=50_000), "chain"),
        (qs.Problem(random_types(20, 0), queues=3), "search"),
        (qs.Problem(random_types(20, 0), capacities=[0.4, 0.3, 0.2, 0.1]), "search"),
        (qs.Problem(random_types(20, 0), queues=12), "branch_and_price"),
        (hard_case("wait_limits_2")[1], "branch_and_price"),
    ],
)
def test_the_method_that_suits_the_problem_gives_the_proof(problem, method):
    found = qs.solve(problem)
    assert (found.status, found.method) == ("optimal", method)
    assert qs.verify(qs.solve(problem, certificate=True).certificate)


def test_with_free_capacities_more_queues_never_give_a_worse_plan():
    problem = hard_case("many_free_1")[1]
    values = [qs.solve(problem.replace(queues=queues)).value for queues in (1, 2, 3, 4, 5, 6, 8, 12, 25, 64)]
    assert (np.diff(values) <= 1e-6 * values[-1]).all() and values[-1] < values[3]
