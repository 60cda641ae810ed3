import math

import pytest

import queuesplit as qs

FREE = qs.Problem(qs.example("mooncake"), queues=2, total_capacity=50_000)
RULED = FREE.replace(constraints=[qs.Apart([0, 1]), qs.MaxUtilization(0.9), qs.CapacityRange(0, 500, 5000)])


def test_a_sweep_of_capacity_gives_each_optimum_and_says_why_there_is_none():
    result = qs.sweep(FREE, [30_000, 50_000])
    assert result.values == (math.inf, pytest.approx(1.469619949, rel=1e-6))
    assert result.pooled_values[1] == pytest.approx(1.567527972)
    assert [row["status"] for row in result.rows()] == ["infeasible", "optimal"]
    assert "overloaded" in str(result)


def test_a_sweep_scales_fixed_capacities():
    result = qs.sweep(FREE.replace(capacities=[70_000, 30_000]), [50_000])
    assert result.values == pytest.approx([1.735402227], rel=1e-6)


def test_a_sweep_of_a_limit_keeps_the_other_constraints():
    limits, (apart, limit, sizes) = [0.8, 0.825, 0.9], RULED.constraints
    expected = [qs.solve(RULED.replace(constraints=[apart, qs.MaxUtilization(x), sizes])).value for x in limits]
    assert list(qs.sweep(RULED, limits, 1).values) == list(qs.sweep(RULED, limits, limit).values) == expected
    assert expected[0] == math.inf > expected[1] > expected[2]


def test_whole_numbers_and_named_fields_can_be_swept():
    counts = qs.sweep(FREE.replace(constraints=[qs.MaxTypes(8)]), range(3, 7), 0)
    assert counts.values[0] == math.inf and counts.values[1] > counts.values[3] == pytest.approx(1.469619949, rel=1e-6)
    assert qs.sweep(RULED, [600], 2, "high").solutions[0].capacities[0] == pytest.approx(600)


def test_ctrl_c_keeps_the_finished_points():
    def interrupt(progress):
        if progress.done == 1:
            raise KeyboardInterrupt

    result = qs.sweep(FREE, [50_000, 60_000], progress=interrupt)
    assert result.points == (50_000,) and result.interrupted


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([[]], "Give a list of numbers"),
        ([[1, math.nan]], "Point 1"),
        ([range(1, 2000)], "above the limit of 1,000"),
        ([[1], 0], "no number to vary"),
        ([[1], 3], "position from 0 to 2"),
        ([[1], 2], "low, high"),
        ([[1], 2, "hihg"], 'Did you mean "high"'),
        ([[0.9, 1.5], 1], "above 1"),
        ([[1], None, "high"], "without a constraint"),
    ],
)
def test_a_bad_sweep_is_refused(arguments, message):
    with pytest.raises(qs.InputError, match=message):
        qs.sweep(RULED, *arguments)
