import json
import math

import pytest

import queuesplit as qs

PROBLEM = qs.Problem(qs.Types.exponential([0.2, 0.1], [1, 4]), capacities=[0.5, 0.5])
PLAN = qs.evaluate(PROBLEM, [[1, 0], [0, 1]])


def conclude(plan, **fields):
    return qs.Solution.conclude(plan.problem if plan else PROBLEM, plan, gap=1e-6, method="m", solver="s", **fields)


@pytest.mark.parametrize(
    ("plan", "fields", "status"),
    [
        (PLAN, {"lower_bound": PLAN.value * (1 - 1e-7)}, "optimal"),
        (PLAN, {"lower_bound": PLAN.value, "stopped": True}, "optimal"),
        (PLAN, {"lower_bound": PLAN.value * (1 - 1e-5)}, "local"),
        (PLAN, {}, "local"),
        (PLAN, {"stopped": True}, "limit"),
        (None, {"stopped": True}, "limit"),
        (None, {"lower_bound": 1.0}, "not_found"),
        (None, {"lower_bound": math.inf}, "infeasible"),
    ],
)
def test_the_status_follows_from_plan_and_bound(plan, fields, status):
    assert conclude(plan, **fields).status == status


@pytest.mark.parametrize(
    "plan",
    [
        qs.evaluate(PROBLEM, [[1, 0], [1, 0]]),
        qs.evaluate(PROBLEM.replace(constraints=[qs.Forbid(0, 0)]), PLAN.routing),
        qs.evaluate(PROBLEM.replace(split=False), [[0.5, 0.5], [0.5, 0.5]]),
    ],
    ids=["unstable", "forbidden", "split"],
)
def test_an_infeasible_plan_is_no_answer(plan):
    solution = conclude(plan, lower_bound=1.0)
    assert (solution.status, solution.value, solution.routing) == ("not_found", math.inf, None)
    assert solution.reason


def test_a_bound_above_the_value_is_clipped_only_for_rounding():
    assert conclude(PLAN, lower_bound=PLAN.value * (1 + 1e-12)).lower_bound == PLAN.value
    refuted = conclude(PLAN, lower_bound=PLAN.value * 1.01)
    assert (refuted.status, refuted.lower_bound, refuted.void_bound) == ("local", -math.inf, PLAN.value * 1.01)


def test_what_is_infinite_is_null_in_json():
    data = json.loads(json.dumps(conclude(None, lower_bound=math.inf).to_dict(), allow_nan=False))
    assert [data[key] for key in ("value", "lower_bound", "gap", "routing", "capacities")] == [None] * 5
    assert (data["format"], data["status"]) == (1, "infeasible")


def test_a_solution_given_for_its_certificate_is_told_where_that_is():
    with pytest.raises(qs.InputError, match=r"a Solution.*certificate=True\)\.certificate"):
        qs.verify(qs.solve(qs.Problem(qs.Types.exponential([0.6], [1]), queues=1)))
