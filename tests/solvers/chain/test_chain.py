import math
from itertools import combinations_with_replacement

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import problem_of

import queuesplit as qs
from queuesplit.solvers.chain.blocks import Blocks, Ranges
from queuesplit.solvers.chain.method import Chain


def exponential(n, seed, decades=4, load=0.8):
    rng = np.random.default_rng(seed)
    mean = 10 ** rng.uniform(-decades / 2, decades / 2, n)
    return qs.Types.exponential(load * rng.dirichlet(np.ones(n)) / mean, mean)


def best_blocks(problem):
    """The least value over every way to cut the types, in order of mean, into blocks."""
    n, k = len(problem.types), problem.queues
    rank = problem.types.mean.argsort().argsort()
    plans = (
        np.searchsorted(cuts, rank, side="right") for cuts in combinations_with_replacement(range(1, n + 1), k - 1)
    )
    return min(qs.evaluate(problem, np.eye(k)[queue]).value for queue in plans)


@given(
    seed=st.integers(0, 10**6),
    size=st.sampled_from([(1, 2), (3, 4), (7, 3), (8, 4), (60, 2)]),
    decades=st.sampled_from([1, 4, 10]),
    load=st.sampled_from([0.01, 0.5, 0.9, 0.9999]),
)
def test_the_chain_finds_and_proves_the_best_blocks(seed, size, decades, load):
    problem = qs.Problem(exponential(size[0], seed, decades, load), queues=size[1])
    solution, best = qs.solve(problem, "chain"), best_blocks(problem)
    assert solution.status == "optimal"
    assert solution.value == pytest.approx(best, rel=1e-9)
    assert solution.lower_bound <= best


@pytest.mark.parametrize("seed", range(3))
def test_the_chain_and_the_search_agree_on_many_types(seed):
    problem = qs.Problem(exponential(2000, seed), queues=3)
    chain, search = qs.solve(problem, "chain"), qs.solve(problem, "search")
    assert search.lower_bound <= chain.value <= search.value * (1 + 1e-10)


@pytest.mark.parametrize("objective", ["wait", "sojourn"])
@pytest.mark.parametrize("price", [0.1, 300])
def test_the_bound_through_a_range_is_below_every_priced_plan_that_cuts_there(objective, price):
    rows = qs.Problem(exponential(70, 0), queues=3, objective=objective).loads.rows
    rows = rows[:, (rows[1] / rows[2]).argsort()]
    chain, ranges = Chain(rows, 3), Ranges.whole(70, 3)
    bounds = Blocks(rows).paths(ranges, price).through - price * (1 - rows[1].sum())
    for cuts in combinations_with_replacement(range(1, 71), 2):
        priced = chain._lagrangian(chain._partition(np.array([0, *cuts, 70])), price)
        places = np.searchsorted(ranges.first, cuts, side="right") - 1
        assert cuts[0] == cuts[1] < 70 or bounds[[1, 2], places].max() <= priced + 1e-9 * abs(priced)


@pytest.mark.parametrize("n", [40, 300])
def test_a_gap_that_no_single_price_closes_is_closed_by_dividing_the_plans(monkeypatch, n):
    def at(decades):
        return qs.Problem(exponential(n, 2, decades), queues=4)

    # Where splitting starts to pay, two plans are equally good, at different prices.
    low, high = 0.0, 6.0
    for _ in range(22):
        middle = (low + high) / 2
        low, high = (middle, high) if qs.solve(at(middle), "chain").plan.used.sum() == 1 else (low, middle)
    divisions, divided = [], Chain._divided
    monkeypatch.setattr(Chain, "_divided", lambda *arguments: divisions.append(1) or divided(*arguments))
    solution = qs.solve(at(low), "chain", gap=1e-10)
    assert divisions and solution.status == "optimal"
    search = qs.solve(at(low).replace(queues=3), "search")
    assert search.lower_bound <= solution.value <= search.value * (1 + 1e-10)


def test_for_sojourn_the_chain_claims_no_bound_and_auto_goes_on_to_the_search():
    problem = qs.Problem(exponential(7, 0), queues=3, objective="sojourn")
    chain, auto = qs.solve(problem, "chain"), qs.solve(problem)
    assert (chain.status, chain.lower_bound) == ("local", -math.inf) and "conjecture" in chain.reason
    assert chain.value == pytest.approx(best_blocks(problem), rel=1e-9)
    assert (auto.status, auto.method) == ("optimal", "search")


@pytest.mark.parametrize(
    ("case", "cause"),
    [("thm7_nonconsecutive", "Assumption 1 fails"), ("joint_fractional", "Assumption 1"), ("three_way_split", "fixed")],
)
def test_the_chain_refuses_what_the_order_condition_does_not_cover(case, cause):
    with pytest.raises(qs.NotApplicable, match=cause):
        qs.solve(problem_of(case), "chain")
    assert qs.solve(problem_of(case)).method == "search"


def test_auto_takes_the_chain_unless_a_certificate_is_asked_for():
    problem = qs.Problem(qs.example("mooncake"), queues=2, total_capacity=50_000)
    plain, certified = qs.solve(problem), qs.solve(problem, certificate=True)
    assert (plain.method, certified.method) == ("chain", "search")
    assert np.array_equal(plain.routing, certified.routing)
    assert plain.value == pytest.approx(1.469619949, rel=1e-9)


def test_costs_tied_types_and_types_without_jobs_are_covered():
    types = qs.Types.exponential([3, 0.2, 0, 0.02, 0.5], [0.1, 1, 4, 10, 0.1], cost=[5, 2, 1, 1, 5])
    problem = qs.Problem(types, queues=3, constraints=[qs.Together([0, 4])])
    assert qs.solve(problem, "chain").value == pytest.approx(qs.solve(problem, "search").value, rel=1e-6)


def test_a_time_limit_leaves_the_pooled_plan_and_no_false_bound():
    solution = qs.solve(qs.Problem(exponential(100, 0), queues=3), "chain", time_limit=0)
    assert solution.status == "limit" and solution.lower_bound <= 0
    assert solution.value == pytest.approx(solution.pooled_value)
