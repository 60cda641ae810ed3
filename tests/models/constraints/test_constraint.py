import json

import pytest

import queuesplit as qs

TYPES = qs.Types.exponential([0.1, 0.1, 0.1], [1, 2, 3], names=["text", "image", "video"])
ROUTING, CAPACITIES = [[1, 0], [0.5, 0.5], [0, 1]], [0.4, 0.6]  # work 0.2 and 0.4; waits 3.75 and 9.17


def constrained(*constraints):
    return qs.Problem(TYPES, queues=["fast", "slow"], constraints=constraints)


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ("forbid", "is no constraint"),
        ({"type": 0, "queue": 0}, "is no constraint"),
        (qs.Forbid, "is no constraint"),
        ({"kind": "forbit", "type": 0, "queue": 0}, 'Did you mean "forbid"'),
        ({"kind": ["forbid"]}, "is unknown"),
        ({"kind": "forbid", "type": 0}, 'lacks the key "queue"'),
        ({"kind": "forbid", "type": 0, "queu": 0}, 'Did you mean "queue"'),
        ({"kind": "forbid", "type": "vido", "queue": 0}, 'Did you mean "video"'),
        ({"kind": "forbid", "type": 3, "queue": 0}, "position from 0 to 2"),
        ({"kind": "forbid", "type": -1, "queue": 0}, "position from 0 to 2"),
        ({"kind": "assign", "type": 0, "queue": True}, "no queue True"),
        ({"kind": "assign", "type": 0, "queue": "fats"}, 'Did you mean "fast"'),
        ({"kind": "together", "types": "text"}, "at least two"),
        ({"kind": "apart", "types": [0, "text"]}, "listed twice"),
        ({"kind": "apart", "types": [0, [1]]}, "no type"),
        ({"kind": "capacity_range", "queue": 0}, "neither low nor high"),
        ({"kind": "capacity_range", "queue": 0, "low": 0.6, "high": 0.5}, "above high"),
        ({"kind": "capacity_range", "queue": 0, "low": "0.1"}, "Give a number"),
        ({"kind": "capacity_step", "step": 0}, "above 0"),
        ({"kind": "max_utilization", "limit": 80}, "0.8 for 80%"),
        ({"kind": "max_utilization", "limit": 0.8, "queue": 2}, "no queue 2"),
        ({"kind": "max_types", "limit": 1.5}, "whole number"),
        ({"kind": "max_wait", "limit": 1}, "exactly one of type and queue"),
        ({"kind": "max_wait", "limit": 1, "type": 0, "queue": 0}, "exactly one of type and queue"),
        ({"kind": "max_wait", "limit": float("nan"), "type": 0}, "limit is nan"),
    ],
)
def test_a_malformed_constraint_is_named_with_its_cause(entry, message):
    with pytest.raises(qs.InputError, match=message) as refusal:
        constrained(qs.MaxTypes(3), entry)
    assert str(refusal.value).startswith("Constraint 1")


@pytest.mark.parametrize(
    ("holds", "fails"),
    [
        (qs.Forbid("text", "slow"), qs.Forbid("image", "slow")),
        (qs.Assign("video", 1), qs.Assign("image", 1)),
        (qs.Apart(["text", "video"]), qs.Apart(["text", "image"])),
        (qs.CapacityRange("fast", 0.4, 0.5), qs.CapacityRange("fast", high=0.39)),
        (qs.CapacityRange("slow", low=0.6), qs.CapacityRange("slow", low=0.61)),
        (qs.CapacityStep(0.2), qs.CapacityStep(0.25)),
        (qs.MaxUtilization(0.5, "fast"), qs.MaxUtilization(0.5)),
        (qs.MaxTypes(2), qs.MaxTypes(1, "slow")),
        (qs.MaxWait(3.75, queue="fast"), qs.MaxWait(3.74, queue="fast")),
        (qs.MaxWait(6.5, type="image"), qs.MaxWait(6.4, type="image")),
        (qs.MaxTypes(3), qs.Together(["text", "image"])),
    ],
    ids=str,
)
def test_each_kind_checks_a_plan_and_survives_json(holds, fails):
    assert qs.evaluate(constrained(holds), ROUTING, CAPACITIES).feasible
    assert qs.evaluate(constrained(fails), ROUTING, CAPACITIES).broken == (fails,)
    for problem in (constrained(holds), constrained(fails)):
        assert qs.Problem.from_dict(json.loads(json.dumps(problem.to_dict()))) == problem


def test_an_empty_queue_breaks_no_wait_or_utilisation_limit():
    problem = constrained(qs.MaxWait(1e-9, queue="slow"), qs.MaxUtilization(1e-9, "slow"))
    assert qs.evaluate(problem, [[1, 0]] * 3).feasible


def test_a_function_says_why_it_cannot_be_stored():
    with pytest.raises(qs.InputError, match="cannot be stored"):
        constrained(lambda model: model.wait[0] <= 1).to_dict()
