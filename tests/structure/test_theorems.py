"""Each theorem, against plans that were found without it."""

import numpy as np
import pytest
from brute_force import grid_value
from support import case_named, problem_of

import queuesplit as qs
from queuesplit.structure.catalogue import NAMES


def general(rng, mean):
    return mean**2 * (1 + 10 ** rng.uniform(-1, 1, len(mean)))


def exponential(rng, mean):
    return 2 * mean**2


def convex(rng, mean):
    return 30 * mean ** rng.uniform(1.2, 2) + mean**2


def ordered(rng, mean):
    return mean * np.sort(general(rng, mean) / mean)


def collinear(rng, mean):
    return 12 * mean + rng.uniform(0, 30)


def equal_moments(rng, mean):
    return np.full(len(mean), 120.0)


def draw(seed, n, k, moments, free=False, costs=None, **options):
    """`costs` is "any", or "transformed" for costs under which the transformed types keep their moments."""
    rng = np.random.default_rng(seed)
    mean = np.sort(10 ** rng.uniform(-1, 1, n))
    second_moment, cost = moments(rng, mean), 10 ** rng.uniform(-1.5, 0, n) if costs else None
    if costs == "transformed":
        mean, second_moment = mean * cost, second_moment * cost
    rate = rng.uniform(0.2, 0.95 if options.get("split", True) else 0.5) * rng.dirichlet(np.ones(n)) / mean
    sizes = {"queues": k} if free else {"capacities": rng.dirichlet(np.full(k, 2.0))}
    return qs.Problem(qs.Types(rate, mean, second_moment, cost=cost), **sizes, **options)


SETTINGS = {
    "1": (1, 4, 2, general, {}),
    "1, free": (1, 4, 2, general, {"free": True}),
    "1, costs": (1, 4, 2, general, {"costs": "any"}),
    "1, collinear": (1, 5, 2, collinear, {}),
    "2": (2, 5, 2, exponential, {}),
    "2, sojourn": (2, 4, 2, exponential, {"objective": "sojourn"}),
    "3": (3, 5, 2, ordered, {"free": True}),
    "4": (4, 4, 3, general, {}),
    "4, free": (4, 4, 3, general, {"free": True}),
    "4, collinear": (4, 4, 3, collinear, {}),
    "4, level": (4, 4, 3, equal_moments, {}),
    "5": (5, 4, 3, exponential, {}),
    "5, sojourn": (5, 3, 3, exponential, {"objective": "sojourn"}),
    "6": (6, 4, 3, ordered, {"free": True}),
    "7": (7, 4, 3, ordered, {"free": True, "costs": "transformed"}),
    "8": (8, 4, 3, general, {"objective": "sojourn"}),
    "8, free": (8, 4, 2, general, {"objective": "sojourn", "free": True}),
    "9": (9, 5, 2, convex, {}),
    "10": (10, 6, 3, general, {"split": False}),
    "10, free": (10, 6, 2, general, {"split": False, "free": True, "costs": "any", "objective": "sojourn"}),
}


@pytest.mark.parametrize("seeds", [range(2), pytest.param(range(2, 60), marks=pytest.mark.sweep)], ids=["few", "many"])
@pytest.mark.parametrize("setting", SETTINGS)
def test_neither_brute_force_nor_multistart_beats_the_best_candidate(setting, seeds):
    theorem, n, k, moments, options = SETTINGS[setting]
    for seed in seeds:
        problem = draw(seed, n, k, moments, **options)
        best = qs.solve(problem, theorem=theorem)
        assert not best.forced and best.status in ("optimal", "infeasible")
        assert best.value <= grid_value(problem) * (1 + 1e-6)
        if problem.split:
            assert best.value <= qs.solve(problem, "multistart", starts=4).value * (1 + 1e-6)


@pytest.mark.parametrize("name", ["example1", "example1_joint", "thm7_nonconsecutive", "sojourn_empty_queue"])
def test_brute_force_comes_close_enough_to_be_a_rival(name):
    assert 1 - 1e-9 <= grid_value(problem_of(name)) / case_named(name)["value"] < 1.03


@pytest.mark.parametrize(("name", "consecutive"), [("thm7_nonconsecutive", 181.1013355), ("thm7_fractional", 192.5316)])
def test_the_printed_theorem_7_fails(name, consecutive):
    problem = problem_of(name)
    types = problem.types
    assert (np.diff((types.second_moment / types.mean)[types.mean.argsort()]) >= 0).all()  # the printed condition
    printed = qs.solve(problem, theorem=7)
    assert printed.value == pytest.approx(consecutive, rel=1e-6)
    assert grid_value(problem) < 0.95 * printed.value
    assert printed.forced and "Assumption 1 fails" in str(printed)


@pytest.mark.slow
def test_the_printed_theorem_7_fails_on_random_types_only_where_the_corrected_condition_does():
    failures = 0
    for seed in range(30):
        rng = np.random.default_rng(seed)
        mean = 10 ** rng.uniform(-1, 1, 6)
        types = qs.Types.exponential(0.9 * rng.dirichlet(np.ones(6)) / mean, mean, 10 ** rng.uniform(0, 3, 6))
        problem = qs.Problem(types, queues=2)
        consecutive = qs.solve(problem, theorem=7)
        if qs.solve(problem, theorem=1).value < consecutive.value * (1 - 1e-5):
            assert consecutive.forced
            failures += 1
    assert failures


@pytest.mark.parametrize("objective", ["wait", "sojourn"])
def test_more_queues_than_types_never_help(objective):
    for seed in range(2):
        problem = draw(seed, 2, 2, general, free=True, objective=objective)
        two, many = qs.solve(problem, "structured"), qs.solve(problem.replace(queues=64), "structured")
        assert many.value == pytest.approx(two.value, rel=1e-9) and many.work == two.work
        assert many.routing.shape == (2, 64) and not many.capacities[2:].any()
        assert two.value <= qs.solve(problem.replace(queues=4), "multistart", starts=4).value * (1 + 1e-6)


@pytest.mark.parametrize(
    ("moments", "k", "options", "theorem"),
    [
        (general, 1, {}, "one_queue"),
        (ordered, 3, {"free": True}, "consecutive_blocks"),
        (ordered, 3, {"free": True, "costs": "transformed"}, "cost_order"),
        (exponential, 2, {}, "three_segments"),
        (convex, 2, {"free": True, "objective": "sojourn"}, "three_segments"),
        (general, 2, {}, "separating_line"),
        (exponential, 3, {}, "nested_blocks"),
        (general, 3, {}, "polygons"),
        (general, 2, {"split": False}, "whole_types"),
    ],
)
def test_the_sharpest_theorem_is_chosen(moments, k, options, theorem):
    assert qs.solve(draw(0, 6, k, moments, **options), "structured").theorem == theorem


@pytest.mark.parametrize("theorem", NAMES)
def test_a_forced_theorem_is_labelled_and_never_optimal(theorem):
    forced = qs.solve(problem_of("random_7"), theorem=theorem)  # sojourn with unequal costs
    assert forced.forced and forced.to_dict()["forced"] and "Forced" in str(forced)
    assert forced.status in ("local", "not_found") and forced.lower_bound == -np.inf
    assert forced.value >= case_named("random_7")["value"] * (1 - 1e-9)


def test_the_sojourn_conjecture_is_not_optimal_even_where_it_finds_the_optimum():
    found = qs.solve(problem_of("prop_t0.1_joint_sojourn"), theorem="sojourn_conjecture")
    assert found.value == pytest.approx(case_named("prop_t0.1_joint_sojourn")["value"], rel=1e-9)
    assert found.status == "local" and "conjecture" in str(found)
