import numpy as np
import pytest
from support import random_types

import queuesplit as qs
from queuesplit.structure.consecutive_blocks import ConsecutiveBlocks
from queuesplit.studies import counterexamples, recipes

EXPONENTIAL = qs.Problem(qs.Types.exponential([0.2, 0.1, 0.1], [1, 2, 3]), queues=2)


def meets_assumption_1(types):
    return (np.diff((types.second_moment / types.mean)[np.lexsort((types.second_moment, types.mean))]) > -1e-9).all()


def assert_refutes(found, theorem, given):
    best, forced = qs.solve(found, gap=1e-4), qs.solve(found, theorem=theorem, gap=1e-4)
    assert best.status == "optimal" and forced.settled and forced.value > 1.0005 * best.value
    assert found.replace(types=given.types) == given and found.types.work == pytest.approx(given.types.work)


def test_consecutive_blocks_fail_without_assumption_1():
    given = qs.Problem(random_types(8, 0), queues=2)
    assert_refutes(found := qs.counterexample("consecutive_blocks", given, time_limit=None), 6, given)
    assert len(found.types) <= 4 and all(float(f"{mean:.2g}") == mean for mean in found.types.mean)


def test_theorem_7_fails_under_its_printed_assumption():
    given = EXPONENTIAL.replace(types=qs.Types.exponential([0.2, 0.1, 0.1], [1, 2, 3], cost=[1, 10, 2]))
    assert_refutes(found := qs.counterexample(7, given, time_limit=None), 7, given)
    assert meets_assumption_1(found.types) and len(found.types) <= 3


@pytest.mark.parametrize("draws", [40, pytest.param(2000, marks=pytest.mark.sweep)])
def test_theorem_6_has_none_under_its_assumptions(monkeypatch, draws):
    monkeypatch.setattr(counterexamples, "_MOST_DRAWS", draws)
    assert qs.counterexample(6, EXPONENTIAL, time_limit=None) is None


@pytest.mark.slow
def test_a_theorem_of_the_users_is_held_to_its_own_assumptions():
    class BlocksOfFour(ConsecutiveBlocks):
        name = title = "blocks_of_four"

        def obstacle(self, problem):
            return None if len(problem.types) == 4 else "it is for four types"

    assert len(qs.counterexample(BlocksOfFour(), EXPONENTIAL, time_limit=None).types) == 4


@pytest.mark.slow
def test_theorem_6_fails_under_an_extension_on_types_that_meet_its_assumption():
    given = EXPONENTIAL.replace(extension=recipes.tail)
    assert_refutes(found := qs.counterexample(6, given), 6, given)
    assert meets_assumption_1(found.types)


@pytest.mark.parametrize(
    ("theorem", "problem", "words"),
    [
        (EXPONENTIAL, 6, "a theorem, and then a Problem"),
        ("blocks", EXPONENTIAL, "unknown"),
        (6, EXPONENTIAL.replace(extension=lambda model: model.wiat), "wiat"),
    ],
)
def test_bad_arguments_are_refused(theorem, problem, words):
    with pytest.raises(qs.InputError, match=words):
        qs.counterexample(theorem, problem)
