"""How many candidates there are, and that degenerate points lose none."""

import math
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import queuesplit as qs
from queuesplit.structure.catalogue import NAMES, find
from queuesplit.structure.geometry import sides
from queuesplit.structure.sites import Sites


def problem_at(mean, second_moment, k=2, free=False, **options):
    mean = np.asarray(mean, dtype=float)
    types = qs.Types(0.7 / len(mean) / mean, mean, second_moment)
    sizes = np.arange(k, 0, -1)
    return qs.Problem(types, **({"queues": k} if free else {"capacities": sizes / sizes.sum()}), **options)


def on_a_parabola(n, k, **options):
    mean = np.linspace(1, 2, n)
    return problem_at(mean, 2 * mean**2, k, **options)


def scattered(n, k):
    rng = np.random.default_rng(n)
    return problem_at(rng.uniform(1, 2, n), rng.uniform(4, 9, n), k)


def listed(theorem, problem):
    """The candidates, which must be distinct, within the count, and leave every type a queue."""
    masks = list(find(theorem).candidates(problem))
    assert 0 < len({mask.tobytes() for mask in masks}) == len(masks) <= find(theorem).count(problem)
    assert all(mask.shape == (len(problem.types), problem.queues) and mask.any(axis=1).all() for mask in masks)
    return masks


@pytest.mark.parametrize("n", [3, 5, 8, 12])
def test_counts_follow_their_closed_forms(n):
    assert len(listed(1, scattered(n, 2))) == n * (n - 1)
    assert len(listed(2, on_a_parabola(n, 2))) == n * n
    assert len(listed(3, on_a_parabola(n, 2, free=True))) == n
    assert len(listed(6, on_a_parabola(n, 4, free=True))) == sum(math.comb(n - 1, cuts) for cuts in range(4))
    assert len(listed(10, on_a_parabola(n, 2, split=False))) == 2**n
    assert len(listed(10, on_a_parabola(n, 2, free=True, split=False))) == 2 ** (n - 1)


@pytest.mark.parametrize(
    ("theorem", "make", "n", "least", "most"),
    [
        (1, lambda n: scattered(n, 2), 30, 1.9, 2.1),
        (2, lambda n: on_a_parabola(n, 2), 30, 1.9, 2.1),
        (3, lambda n: on_a_parabola(n, 2, free=True), 100, 0.9, 1.1),
        (6, lambda n: on_a_parabola(n, 4, free=True), 20, 2.9, 3.1),  # k − 1
        (5, lambda n: on_a_parabola(n, 3), 12, 3.5, 4.1),  # 2k − 2
        (4, lambda n: scattered(n, 3), 6, 3.5, 6),  # at most k(k − 1)
    ],
)
def test_counts_grow_with_the_power_of_n_that_the_paper_gives(theorem, make, n, least, most):
    assert least <= math.log2(len(listed(theorem, make(2 * n))) / len(listed(theorem, make(n)))) <= most


def test_the_blocks_of_theorem_5_are_at_most_2k_minus_1():
    runs = [np.diff(mask, axis=0, prepend=False, append=False).sum() // 2 for mask in listed(5, on_a_parabola(7, 3))]
    assert max(runs) == 5


def test_three_segments_split_one_type_and_consecutive_blocks_none():
    assert {int(mask.sum()) for mask in listed(2, on_a_parabola(6, 2))} == {7}
    assert {int(mask.sum()) for mask in listed(6, on_a_parabola(6, 3, free=True))} == {6}


DEGENERATE = {
    "single": ([1], [3]),
    "identical": ([1, 1, 1], [3, 3, 3]),
    "duplicates": ([1, 2, 1, 2], [9, 5, 9, 5]),
    "equal means": ([1, 1, 1, 1], [1, 3, 10, 40]),
    "equal second moments": ([1, 2, 3, 4], [20, 20, 20, 20]),
    "collinear": ([0.1, 0.2, 0.3, 0.7], [0.6, 0.9, 1.2, 2.4]),
    "through the origin": ([1, 2, 3], [5, 10, 15]),
    "three on a line": ([1, 2, 3, 1], [10, 11, 12, 40]),
    "lattice": ([1, 1, 1, 2, 2], [5, 10, 15, 5, 10]),
    "ten orders": ([1e-5, 1e-3, 1, 1e2, 1e5], [9e-8, 1e-6, 300, 1e4, 2e10]),
}


@pytest.mark.parametrize("theorem", NAMES)
@pytest.mark.parametrize("points", DEGENERATE)
def test_every_theorem_has_distinct_candidates_for_degenerate_points(points, theorem):
    for free in (False, True):
        listed(theorem, problem_at(*DEGENERATE[points], free=free))


@pytest.mark.parametrize("k", [2, pytest.param(3, marks=pytest.mark.slow)])
@pytest.mark.parametrize("points", DEGENERATE)
def test_degenerate_points_keep_the_optimum(points, k):
    for options in ({}, {"free": True, "objective": "sojourn"}):
        problem = problem_at(*DEGENERATE[points], k, **options)
        rival = qs.solve(problem, "multistart", starts=4)
        for theorem in (None, 1 if k == 2 else 4):
            best = qs.solve(problem, "structured", theorem=theorem)
            assert best.status == "optimal" and best.value <= rival.value * (1 + 1e-6)


def test_equal_points_share_a_site_but_equal_means_do_not():
    sites = Sites.of(problem_at([1, 2, 1, 1], [3, 5, 3, 4]))
    assert sites.of_type.tolist() == [0, 2, 0, 1]


def test_a_site_is_the_moments_over_the_cost_and_a_type_without_jobs_has_none():
    types = qs.Types([0.1, 0.1, 0], [1, 2, 3], [4, 8, 9], cost=[1, 2, 1])
    assert Sites.of(qs.Problem(types, capacities=[0.5, 0.5])).of_type.tolist() == [0, 0, -1]


@given(st.lists(st.tuples(st.floats(-5, 5), st.floats(0, 3)), min_size=3, max_size=8))
def test_sides_agree_with_exact_arithmetic_across_ten_orders_of_magnitude(logs):
    x = 10 ** np.array([mean for mean, _ in logs])
    y = x**2 * 10 ** np.array([spread for _, spread in logs])
    left, right = sides(x, y, 0, slice(1, None))
    (x0, y0), *others = points = [(Fraction(a), Fraction(b)) for a, b in zip(x, y, strict=True)]
    for line, (x1, y1) in enumerate(others):
        for i, (xi, yi) in enumerate(points):
            area = (x1 - x0) * (yi - y0) - (y1 - y0) * (xi - x0)
            assert (left[line, i] or area < 0) and (right[line, i] or area > 0)


def test_a_tiny_point_is_told_from_a_line_to_a_huge_one():
    x = np.array([1e-5, 2e-5, 3e-5, 1e5])
    left, right = sides(x, 2 * x**2, 0, slice(1, None))
    assert (left & right).sum(axis=1).tolist() == [2, 2, 2]
