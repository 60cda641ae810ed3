import pytest

import queuesplit as qs

TYPES = qs.Types.exponential([0.1, 0.1, 0.1, 0.01], [1, 2, 3, 4], names=["text", "image", "video", "audio"])


@pytest.mark.parametrize(
    ("clash", "cause"),
    [
        ([qs.Assign("text", 0), qs.Forbid("text", 0)], 'no queue is left for "text"'),
        ([qs.Assign("text", 0), qs.Assign("text", 1)], 'no queue is left for "text"'),
        ([qs.Forbid("text", 0), qs.Forbid("text", 1)], 'no queue is left for "text"'),
        ([qs.Together([0, 1]), qs.Assign(0, 0), qs.Assign(1, 1)], "no queue is left"),
        ([qs.Together([0, 1]), qs.Together([1, 2]), qs.Apart([0, 2])], '"text" and "video" must both'),
        ([qs.Assign(0, 0), qs.Assign(1, 0), qs.Apart([0, 1])], '"text" and "image" must both'),
        ([qs.CapacityRange(0, low=0.6), qs.CapacityRange(0, high=0.5)], "at least 0.6 and at most 0.5"),
        ([qs.CapacityRange(0, low=0.6), qs.CapacityRange(1, low=0.6)], "sum to 1.2"),
    ],
)
def test_a_contradiction_names_its_constraints_and_no_bystander(clash, cause):
    with pytest.raises(qs.InputError, match="contradict each other") as refusal:
        qs.Problem(TYPES, 2, constraints=[qs.MaxTypes(3), *clash, qs.Forbid("audio", 0)])
    message = str(refusal.value)
    assert cause in message
    assert all(str(constraint) in message for constraint in clash)
    assert "max_types" not in message and "audio" not in message


@pytest.mark.parametrize(
    ("constraint", "message"),
    [(qs.CapacityRange(0, high=0.5), "contradicts the problem"), (qs.CapacityStep(0.25), "not multiples")],
)
def test_a_constraint_against_fixed_capacities_is_refused(constraint, message):
    with pytest.raises(qs.InputError, match=message):
        qs.Problem(TYPES, capacities=[0.7, 0.3], constraints=[constraint])


def test_together_ties_chains_of_types_into_one_group():
    problem = qs.Problem(TYPES, 2, constraints=[qs.Together([2, 3]), qs.Together([0, 3])])
    assert problem.restrictions.groups().tolist() == [0, 1, 0, 0]


def test_the_tightest_limit_counts():
    limits = [qs.MaxUtilization(0.9), qs.MaxUtilization(0.7, 1), qs.MaxUtilization(0.8)]
    assert qs.Problem(TYPES, 2, constraints=limits).restrictions.utilization.tolist() == [0.8, 0.7]
