"""The checks of lesson 4."""

from itertools import product
from typing import Any

import numpy as np

import queuesplit as qs
from queuesplit.course.checks.marking import exercise, near, number, numbers, require
from queuesplit.course.checks.pyomo_answers import all_hold, linear_rows, returned_model


@exercise
def border(answer: Any) -> None:
    intercept, slope = numbers(answer, (2,))
    types = qs.Types([13, 0.008, 0.006], [0.05, 10 / 3, 5], [0.01, 60, 25.4])
    plan = qs.solve(qs.Problem(types, capacities=[0.95, 0.05]), "search").plan
    assert plan is not None
    through = near(intercept + slope * types.mean[2], types.second_moment[2], 1e-2)
    require(through, "The line must pass through the split type. Set the two queues' costs equal, and solve for v.")
    # At m = 0 a job costs its own wait, and what its second moment adds to the waits of the others.
    large, small = plan.wait + intercept * plan.rate / (2 * plan.capacities * (plan.capacities - plan.work))
    require(near(large, small, 1e-2), "It passes through the split type, but the queues' costs differ elsewhere on it.")


@exercise
def block_count(count: Any) -> None:
    for n, k in ((6, 2), (5, 1), (7, 3), (12, 4), (3, 5)):
        # Each of the gaps between types is cut or not.
        truth = sum(sum(cuts) < k for cuts in product((0, 1), repeat=n - 1))
        hint = f"It fails for n = {n}, k = {k}. Choose the cuts among the gaps between types, and allow fewer blocks."
        require(number(count(n, k)) == truth, hint)


@exercise
def block_rows(edit: Any) -> None:
    mean = np.array([3.0, 0.5, 8.0, 1.0])
    problem = qs.Problem(qs.Types.exponential(0.2 / mean, mean), queues=2, split=False)
    model = returned_model(edit(qs.build_model(problem), mean.copy()))
    rows = linear_rows(model.blocks)
    for queues in map(np.array, product(range(2), repeat=len(mean))):
        model.routing.set_values(dict(np.ndenumerate(np.eye(2)[queues])))
        in_order = all(np.diff(queues[np.argsort(mean)]) >= 0)
        verdict = "forbid" if in_order else "allow"
        case = f"For the means {mean.tolist()}, your constraints {verdict} the queues {queues.tolist()}."
        require(all_hold(rows) == in_order, f"{case} Compare each type with the next in order of mean.")


@exercise
def counterexample(types: Any) -> None:
    require(isinstance(types, qs.Types) and len(types) == 3, "Give a qs.Types with three types.")
    require(not np.ptp(types.cost), "Leave the costs out.")
    require(len(set(types.mean)) == 3, "Give three different means, so that their order is clear.")
    require(types.work < 1, "The total load, Σ rate × mean, must be below 1.")
    problem, rank = qs.Problem(types, queues=2), np.argsort(np.argsort(types.mean))
    blocks = min(qs.evaluate(problem, np.eye(2)[(rank >= cut) * 1]).value for cut in range(3))
    spread = (types.second_moment / types.mean)[np.argsort(types.mean)]
    ordered = all(np.diff(spread) >= 0)
    require(not ordered, "Your types satisfy Assumption 1, so the theorem holds for them. Make v / m fall somewhere.")
    hint = "Blocks are still within 1%. Give the type with the middle mean by far the largest v / m."
    if spread[1] >= 10 * max(spread[0], spread[2]):
        hint = (
            "The middle type is variable enough, but a neighbour can share its queue at little cost. "
            "Make it rare, and give the other two many jobs each."
        )
    require(qs.solve(problem, "search").value <= 0.99 * blocks, hint)
