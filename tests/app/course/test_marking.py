import pytest

from queuesplit.course.checks import capstone, conditions_to_geometry, pool_or_split


def unfinished(k):
    raise NotImplementedError


@pytest.mark.parametrize(
    ("check", "answer", "message"),
    [
        (pool_or_split.equal_films, None, "not yet"),
        (pool_or_split.random_split, lambda k: None, "not yet"),
        (pool_or_split.random_split, unfinished, "not yet"),
        (conditions_to_geometry.border, [1.0, ...], "not yet"),
        (pool_or_split.equal_films, "twelve", "Give one number"),
        (pool_or_split.equal_films, [1, 2], "Give one number"),
        (pool_or_split.equal_films, float("nan"), "Not quite"),
        (pool_or_split.random_split, lambda k: k / 0, "raises ZeroDivisionError"),
        (conditions_to_geometry.counterexample, 3, "Give a qs.Types"),
    ],
)
def test_a_check_says_what_is_amiss_and_never_raises(check, answer, message, capsys):
    assert check(answer) is False
    assert message in capsys.readouterr().out


@pytest.mark.parametrize("whole", [1, 100])
def test_the_capstone_accepts_its_optimum_in_whole_percentages(whole):
    assert capstone.plan([[whole, 0, 0, 0], [0.05 * whole, 0, 0, 0.95 * whole], [0, 0, 0, whole]])
