import json

import numpy as np
import pytest
from commands import run
from planted import planted
from support import case_named, each_case, problem_of, random_types

import queuesplit as qs
from queuesplit.solvers.structured import collinear
from queuesplit.structure.consecutive_blocks import ConsecutiveBlocks


def in_scope(case):
    small = len(case["rate"]) <= 6 or (case["queues"] == 2 and case.get("split", True))
    return small and not case.get("constraints")


def third_coordinate(case):
    return case["objective"] == "sojourn" and len(set(case.get("cost") or [1])) > 1 and case.get("split", True)


@each_case(lambda case: in_scope(case) and not third_coordinate(case))
def test_the_reference_cases_are_proved(case):
    best = qs.solve(problem_of(case), "structured")
    assert best.status == "optimal" and best.value == pytest.approx(case["value"], rel=1e-6)
    assert best.lower_bound <= case["value"] * (1 + 1e-8)


@each_case(lambda case: in_scope(case) and third_coordinate(case))
def test_sojourn_with_unequal_costs_is_refused_with_the_reason(case):
    with pytest.raises(qs.NotApplicable, match=r"sojourn with unequal costs.*no planar theorem"):
        qs.solve(problem_of(case), "structured")


@pytest.mark.slow
@each_case(lambda case: not in_scope(case) and not third_coordinate(case))
def test_the_other_cases_match_or_are_too_large(case):
    try:
        best = qs.solve(problem_of(case), "structured", time_limit=None)
    except qs.NotApplicable as refusal:
        assert "candidates, and the limit" in str(refusal) and len(case["rate"]) >= 30
    else:
        assert best.value == pytest.approx(case["value"], rel=1e-6)


@pytest.mark.parametrize(
    ("table", "total", "pooled", "free", "fixed"),
    [
        ("mooncake", 50_000, 1.567527972, 1.469619949, 1.735402227),
        ("azure_code", 90, 3.372962301, 3.372962301, 6.094253213),
        ("subway", 0.16, 429.7873035, 429.7873035, 594.1828395),
    ],
)
def test_the_real_tables(table, total, pooled, free, fixed):
    problem = qs.Problem(qs.example(table), queues=2, total_capacity=total)
    found = [qs.solve(one, "structured") for one in (problem, problem.replace(capacities=[0.7 * total, 0.3 * total]))]
    assert [problem.pooled_value, *(one.value for one in found)] == pytest.approx([pooled, free, fixed], rel=1e-8)


@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
@pytest.mark.parametrize("name", ["example1", "mooncake_joint2", "joint_fractional_sojourn", "three_way_split"])
def test_the_plan_depends_on_neither_the_order_of_types_nor_the_time_unit(name, unit):
    problem = problem_of(name)
    types, order = problem.types, np.roll(np.arange(len(problem.types)), 1)[::-1]
    changed = qs.Types(types.rate[order] / unit, types.mean[order] * unit, types.second_moment[order] * unit**2)
    one, other = (qs.solve(given, "structured") for given in (problem, problem.replace(types=changed)))
    assert other.value == pytest.approx(one.value * unit, rel=1e-8, abs=0)
    assert other.routing == pytest.approx(one.routing[order], abs=1e-5)
    assert other.capacities == pytest.approx(one.capacities, rel=1e-5)


def awkward(seed):
    """Ties, lines, a type without jobs, extreme loads and odd units."""
    rng = np.random.default_rng(seed)
    k = int(rng.choice([2, 2, 3]))
    n = int(rng.integers(1, 9 if k == 2 else 5))
    wide, near, coarse = 10 ** rng.uniform(-5, 5, n), 10 ** rng.uniform(-1, 1, n), rng.choice([1.0, 2.0, 3.0], n)
    mean, second_moment = [
        (near, near**2 * (1 + 10 ** rng.uniform(-1, 1, n))),
        (wide, wide**2 * (1 + 10 ** rng.uniform(-3, 3, n))),
        (wide, 2 * wide**2),
        (near, 15 * near + 5),
        (coarse, rng.choice([9.0, 12.0, 15.0], n)),
    ][seed % 5]
    share = rng.dirichlet(np.ones(n)) * ((np.arange(n) != 1) | (rng.random() < 0.7))
    load, unit = rng.choice([1e-4, 0.3, 0.8, 0.99, 0.9999]), rng.choice([1e-6, 1, 1e6])
    objective = str(rng.choice(["wait", "sojourn"]))
    cost = 10 ** rng.uniform(-1, 1, n) if objective == "wait" and rng.random() < 0.4 else None
    types = qs.Types(load * share / share.sum() / mean / unit, mean * unit, second_moment * unit**2, cost=cost)
    sizes = {"queues": k} if rng.random() < 0.5 else {"capacities": rng.dirichlet(np.ones(k))}
    return qs.Problem(types, **sizes, objective=objective, split=bool(rng.random() < 0.85))


@pytest.mark.parametrize(
    "seeds", [pytest.param(range(60), marks=pytest.mark.slow), pytest.param(range(60, 1000), marks=pytest.mark.sweep)]
)
def test_the_search_confirms_the_theorems_on_awkward_problems(seeds):
    for seed in seeds:
        ours, theirs = qs.solve(awkward(seed), "structured"), qs.solve(awkward(seed), "search", time_limit=2)
        assert ours.value <= theirs.value * (1 + 1.01e-6), seed
        assert max(ours.lower_bound, theirs.lower_bound) <= min(ours.value, theirs.value) * (1 + 1e-9), seed


@pytest.mark.parametrize(
    "second_moment", [lambda mean: 4 * mean + 3, lambda mean: 40 - 3 * mean], ids=["rising", "falling"]
)
def test_algorithm_1_reduces_many_collinear_types_to_two_variables(monkeypatch, second_moment):
    sizes, boxes = set(), collinear.Line.boxes

    def watched(line, whole):
        for part in boxes(line, whole):
            sizes.add(len(part.types))
            yield part

    monkeypatch.setattr(collinear.Line, "boxes", watched)
    mean = np.linspace(0.5, 4, 25)
    problem = qs.Problem(qs.Types(0.03 / mean, mean, second_moment(mean)), capacities=[0.6, 0.4])
    best = qs.solve(problem, theorem=1)
    assert best.status == "optimal" and len(best.candidates) == 1 and sizes == {2}
    assert best.value == pytest.approx(qs.solve(problem, "multistart", starts=4).value, rel=1e-6)


def test_without_pruning_every_candidate_is_solved_and_no_bound_was_too_high():
    problem = problem_of("example3")
    pruned, full = qs.solve(problem, "structured"), qs.solve(problem, prune=False)
    assert pruned.work["pruned"] > 0 and full.value == pytest.approx(pruned.value, rel=1e-9)
    assert {one.state for one in full.candidates} == {"solved", "infeasible"}
    values = {one.mask.tobytes(): one.value for one in full.candidates}
    assert list(values.values()) == sorted(values.values()) and len(values) == 9
    assert all(one.lower_bound <= values[one.mask.tobytes()] * (1 + 1e-9) for one in pruned.candidates)


@pytest.mark.parametrize(
    "rule",
    [
        qs.Together([0, 2]),
        qs.Forbid(1, 0),
        qs.Assign(3, 1),
        qs.MaxUtilization(0.7, 1),
        qs.CapacityRange(0, 0.2, 0.4),
    ],
    ids=str,
)
def test_no_start_beats_a_theorem_under_a_constraint_that_it_survives(rule):
    mean = np.array([0.3, 1, 2, 6])
    for types in (random_types(4, 1), qs.Types.exponential(0.2 / mean, mean)):
        problem = qs.Problem(types, queues=2, constraints=[rule])
        best = qs.solve(problem, "structured")
        assert best.status == "optimal" and best.value <= qs.solve(problem, "multistart", starts=4).value * (1 + 1e-6)


@pytest.mark.ipopt
def test_the_solver_that_ran_is_named():
    solvers = [qs.solve(problem_of(name), "structured").solver for name in ("mooncake_joint2", "example1")]
    assert solvers[0] == "CVXPY (Clarabel)" and solvers[1].startswith("Ipopt")


def test_the_model_is_built_once(monkeypatch):
    from queuesplit.solvers.nlp import local

    built = []
    monkeypatch.setattr(local, "build_model", lambda problem: built.append(problem) or qs.build_model(problem))
    assert qs.solve(problem_of("example1"), prune=False).work["solved"] > 1 and len(built) == 1


@pytest.mark.parametrize(
    ("n", "options", "count"),
    [
        (42, {"queues": 3}, "up to 5,106,219,048 candidates"),
        (30, {"capacities": [0.6, 0.4], "split": False}, "up to 1,073,741,824 candidates"),
        (10_000, {"queues": 64}, r"over 10\^100 candidates"),
    ],
)
def test_too_many_candidates_are_refused_with_the_count_before_any_is_made(monkeypatch, n, options, count):
    monkeypatch.setattr("queuesplit.structure.sites.Sites.masks", pytest.fail)
    with pytest.raises(qs.NotApplicable, match=f'{count}.*Use the method "auto"'):
        qs.solve(qs.Problem(random_types(n, 0), **options), "structured")


def test_one_type_in_many_queues_is_one_candidate():
    problem = qs.Problem(qs.Types.exponential([8], [1]), capacities=np.linspace(0.5, 1.5, 10))
    best = qs.solve(problem, "structured")
    assert best.status == "optimal" and len(best.candidates) == 1 and (best.routing > 0).all()


def test_whole_types_that_fit_no_queue_are_proved_infeasible():
    best = qs.solve(qs.Problem(qs.Types.exponential([0.7], [1]), capacities=[0.5, 0.5], split=False), "structured")
    assert best.status == "infeasible" and best.routing is None


def test_a_run_that_is_stopped_keeps_a_plan_and_claims_nothing():
    stopped = qs.solve(problem_of("subway_joint2"), "structured", time_limit=0)
    assert stopped.status == "limit" and stopped.plan.feasible and stopped.lower_bound == -np.inf


def test_a_theorem_of_the_users_own_proves_nothing():
    class Mine(ConsecutiveBlocks):
        name = "mine"

    found = qs.solve(problem_of("mooncake_joint2"), theorem=Mine())
    assert found.value == pytest.approx(1.469619949) and not found.forced
    assert found.status == "local" and "built-in" in found.reason


@pytest.mark.parametrize(
    ("name", "theorem", "message"),
    [
        ("example1", "polygon", "polygons"),
        ("example1", 11, "1 to 10"),
        ("example1", True, "unknown"),
        ("three_way_split", 1, "it is for 2 queues, and 3 can be used"),
    ],
)
def test_a_theorem_that_cannot_run_is_refused(name, theorem, message):
    with pytest.raises(qs.InputError, match=message):
        qs.solve(problem_of(name), theorem=theorem)


def test_the_command_lists_a_named_theorems_candidates(tmp_path):
    (tmp_path / "problem.json").write_text(json.dumps(problem_of("example3").to_dict()))
    result = run("solve", tmp_path / "problem.json", "--theorem", 1, "--no-prune", "--candidates", "--json").json
    assert result["theorem"] == "separating_line" and len(result["candidates"]) == 6
    assert result["candidates"][0]["value"] == pytest.approx(case_named("example3")["value"], rel=1e-6)


def test_the_papers_method_solves_every_candidate_for_the_same_answer():
    problem = qs.Problem(qs.Types([1, 0.1, 0.05], [0.1, 1, 2], scv=[20, 3, 0]), capacities=[0.4, 0.35, 0.25])
    pruned, printed = (qs.solve(problem, method) for method in ("structured", "paper"))
    assert (printed.method, printed.theorem, printed.status) == ("paper", "polygons", "optimal")
    assert printed.value == pytest.approx(pruned.value, rel=1e-6)
    assert {candidate.state for candidate in printed.candidates} <= {"solved", "infeasible"}
    assert printed.work["candidates"] > pruned.work["candidates"] > pruned.work["solved"]
    assert "paper" not in qs.crosscheck(problem.replace(capacities=[1.0]), starts=1).methods


# A capacity range that says nothing, and one that leaves a nearly empty queue no room.
@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("seed", [391, 2398])
def test_odd_capacity_ranges_give_a_plan_and_no_warning(seed):
    problem, value, _, _ = planted(seed)
    found = qs.solve(problem, "structured", time_limit=2)
    assert found.plan and found.lower_bound <= value
