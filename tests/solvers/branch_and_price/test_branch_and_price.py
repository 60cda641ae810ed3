"""Branch and price against the hard cases, the search, brute force and the clock."""

import json
import math
from itertools import islice

import numpy as np
import pytest
from planted import KINDS, planted
from support import HARD_CASES, hard_case, random_types

import queuesplit as qs
from queuesplit.solvers.branch_and_price.early_end import ALONE, Moment, falls_too_slowly
from queuesplit.solvers.runtime import compiling

QUICK = (
    "many_free_0",
    "many_free_2",
    "many_free_5",
    "wait_limits_1",
    "wait_limits_2",
    "wait_limits_12",
    "mixed",
    "fault",
)


def solve(problem, **options):
    return qs.solve(problem, "branch_and_price", **options)


def cases(*families):
    names = [case["name"] for case in HARD_CASES if case["name"].startswith(families)]
    quick = [name for name in names if name in QUICK or name.startswith(QUICK[-2:])]
    return [name if name in quick else pytest.param(name, marks=pytest.mark.slow) for name in names]


@pytest.mark.parametrize("name", cases("many_free", "wait_limits", "mixed", "fault"))
def test_a_hard_case_is_proved_with_a_certificate(name):
    known, problem = hard_case(name)
    gap = 1e-4 if name.startswith(("wait", "mixed")) else 1e-6
    found = qs.solve(problem, gap=gap, time_limit=300, certificate=True)
    assert found.status == ("optimal" if known else "infeasible")
    assert not known or (found.lower_bound <= known and found.value <= known * (1 + gap))
    assert qs.verify(json.loads(json.dumps(found.certificate.to_dict())))


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", [case["name"] for case in HARD_CASES if case["name"].startswith(("many_fixed", "discrete"))]
)
def test_many_fixed_queues_and_discrete_constraints_beat_the_known_plan_within_a_small_gap(name):
    known, problem = hard_case(name)
    found = solve(problem, gap=0.01, time_limit=300)
    assert found.status == "optimal" and found.value <= known * 1.003


def test_the_root_gives_a_good_plan_for_dozens_of_fixed_queues():
    types = random_types(30, 0)
    sizes = np.arange(1, 33) * types.work / (0.8 * 528)
    found = solve(qs.Problem(types, capacities=sizes), gap=0.05, time_limit=300, certificate=True)
    assert found.status == "optimal" and found.work["nodes"] <= 3 and qs.verify(found.certificate)


def disagreements(count):
    """Among the first so many planted problems that the search proves."""
    problems = (planted(seed, [kind for kind in KINDS if kind != "max_wait"]).problem for seed in range(2 * count))
    searched = (qs.solve(problem, "search") for problem in problems)
    proved = list(islice((found for found in searched if found.status == "optimal"), count))
    assert len(proved) == count
    for number, search in enumerate(proved):
        ours = solve(search.problem, gap=1e-4, time_limit=120)
        agree = ours.lower_bound <= search.value * (1 + 1e-9) and search.lower_bound <= ours.value * (1 + 1e-9)
        if not (agree and ours.status == "optimal"):
            yield number, search, ours


def test_it_agrees_with_the_search():
    assert list(disagreements(60)) == []


def test_a_tiny_share_is_kept_where_it_loads_a_tiny_queue():
    problem = planted(253, [kind for kind in KINDS if kind != "max_wait"]).problem
    assert solve(problem, gap=1e-4).value == pytest.approx(192.1977427, rel=1e-4)


@pytest.mark.sweep
def test_it_agrees_with_the_search_on_1000_problems():
    assert list(disagreements(1000)) == []


@pytest.mark.parametrize("free", [False, True])
@pytest.mark.parametrize("factor", [0.999, 1.001])
def test_a_limit_just_beyond_reach_is_proved_so_and_one_just_within_is_met(free, factor):
    """One type waits least when all capacity is in one queue, or when two equal queues share it equally."""
    types = qs.Types.exponential([0.5], [1])
    problem = qs.Problem(types, queues=2) if free else qs.Problem(types, capacities=[0.5, 0.5])
    found = solve(problem.replace(constraints=[qs.MaxWait(factor * (1 if free else 2), type=0)]), certificate=True)
    assert found.status == ("optimal" if factor > 1 else "infeasible") and qs.verify(found.certificate)


@pytest.mark.parametrize("load", [1e-6, 0.9999])
def test_extreme_loads_are_proved(load):
    problem = qs.Problem(random_types(8, 1, load), queues=3)
    found = solve(problem, gap=1e-5, certificate=True)
    assert found.status == "optimal" and qs.verify(found.certificate)
    assert found.value == pytest.approx(qs.solve(problem, "search").value, rel=1e-5)


def test_a_stopped_run_has_a_plan_and_a_certificate_of_its_bound():
    def interrupt(progress):
        if progress.done > 3:
            raise KeyboardInterrupt

    found = solve(hard_case("many_fixed_0")[1], progress=interrupt, certificate=True)
    assert (found.status, found.stopped_by) == ("limit", "interrupt") and 0 < found.lower_bound < found.value < math.inf
    assert qs.verify(found.certificate)
    assert (np.diff(found.trace[:, 2]) >= 0).all() and found.trace[-1, 3] == pytest.approx(found.value)


def test_no_time_gives_a_certificate_of_no_more_than_is_known():
    found = solve(hard_case("many_free_5")[1], time_limit=0, certificate=True)
    assert (found.status, found.stopped_by) == ("limit", "time") and qs.verify(found.certificate)


def test_a_start_is_the_first_plan():
    problem = hard_case("wait_limits_5")[1]
    best = solve(problem, gap=1e-4)
    assert (
        solve(problem, time_limit=0).value > best.value == pytest.approx(solve(problem, time_limit=0, start=best).value)
    )


@pytest.mark.parametrize(("earlier", "hopeless"), [(6e-5, True), (5e-3, False)])
def test_a_small_gap_that_falls_too_slowly_ends_the_run(earlier, hopeless):
    trace = [Moment(2.0, 250, 0.0, 1.0, 1 - earlier), Moment(8.0, 1000, 1 - 6e-5, 1.0, 1 - 5e-5)]
    assert falls_too_slowly(trace, 1e-6, 60.0, ALONE) == hopeless


def test_uncompiled_kernels_give_the_same_answer(monkeypatch):
    problem = qs.Problem(
        random_types(3, 2), capacities=[0.6, 0.4], constraints=[qs.MaxTypes(2), qs.MaxUtilization(0.9)]
    )
    compiled = solve(problem, gap=1e-2)
    monkeypatch.setattr(compiling, "mode", "never")
    plain = solve(problem, gap=1e-2)
    assert plain.status == "optimal" and plain.value == pytest.approx(compiled.value, rel=1e-2)


def test_too_many_types_are_refused():
    with pytest.raises(qs.NotApplicable, match="50,001 types"):
        solve(qs.Problem(random_types(50_001, 0), queues=2))


def test_more_than_a_thousand_types_are_proved_with_a_certificate():
    found = solve(qs.Problem(random_types(1200, 0), queues=12), gap=1e-2, certificate=True)
    assert found.status == "optimal" and qs.verify(found.certificate)


@pytest.mark.parametrize("seed", [8, 12, 225, 323, 433, 561, 800, 1259, 1348, 2357, 4130])
def test_tight_limits_steps_and_empty_queues_are_proved(seed):
    problem, known, _, _ = planted(seed)
    found = solve(problem, gap=1e-5, certificate=True)
    assert found.status == "optimal" and found.lower_bound <= known and qs.verify(found.certificate)
