import math

import numpy as np
import pandas as pd
import pytest

import queuesplit as qs
from queuesplit.models.limits import MAX_TYPES

GOOD = {"rate": [0.1, 0.2], "mean": [1, 2], "second_moment": [2, 8], "names": ["text", "video"]}


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"rate": [0.1, math.nan]}, ["video", "rate", "NaN"]),
        ({"mean": [None, 2]}, ["text", "mean", "missing"]),
        ({"rate": [0.1, -0.2]}, ["video", "rate is -0.2", "at least 0"]),
        ({"mean": [0, 2]}, ["text", "mean is 0", "above 0"]),
        ({"second_moment": [2, math.inf]}, ["video", "second_moment is inf"]),
        ({"second_moment": [2, 3]}, ["video", "below mean² = 4", '"variance"']),
        ({"cost": [1, -1]}, ["video", "cost is -1"]),
        ({"mean": [1, 2, 3]}, ["rate has 2", "mean has 3"]),
        ({"names": ["text"]}, ["rate has 2", "names has 1"]),
        ({"names": ["text", "text"]}, ["Type 1", "duplicate"]),
        ({"names": "ab"}, ["one name per type"]),
        ({"names": {"text", "video"}}, ["one name per type"]),
        ({"mean": pd.Series(pd.to_timedelta([1, 2], unit="s"))}, ["mean", "durations", "total_seconds"]),
        ({"mean": np.array([1 + 1j, 2])}, ["mean", "not all numbers"]),
        ({"rate": np.ma.array([0.1, 0.2], mask=[False, True])}, ["video", "rate is missing"]),
        ({"rate": pd.Series({"a": 0.1, "b": 0.2}), "mean": pd.Series({"b": 2, "a": 1})}, ["rate and mean", "orders"]),
        ({"rate": [0, 0]}, ["rate 0"]),
        ({"rate": ["fast", "slow"]}, ["rate", "not all numbers"]),
        ({"rate": [[0.1, 0.2]]}, ["rate", "shape"]),
        ({"rate": [0.1, 10**400]}, ["rate"]),
        ({"rate": [0.1, 1e-200]}, ["video", "another unit"]),
        ({"second_moment": None}, ["exactly one", "Types.exponential"]),
        ({"scv": [1, 1]}, ["second_moment and scv"]),
        ({"second_moment": None, "variance": [1, -1]}, ["video", "variance is -1"]),
        ({"rate": [], "mean": [], "second_moment": [], "names": None}, ["no types"]),
    ],
)
def test_bad_types_are_refused_with_place_and_cause(change, words):
    with pytest.raises(qs.InputError) as refusal:
        qs.Types(**GOOD | change)
    assert [word for word in words if word not in str(refusal.value)] == []


def test_too_many_types_are_refused_with_the_limit():
    ones = np.ones(MAX_TYPES + 1)
    with pytest.raises(qs.InputError, match="limit of 2,000,000"):
        qs.Types(ones, ones, ones)


def test_the_three_spreads_and_exponential_agree():
    expected = qs.Types([0.1, 0.2], [1, 2], [2, 8])
    assert qs.Types([0.1, 0.2], [1, 2], scv=[1, 1]) == expected
    assert qs.Types([0.1, 0.2], [1, 2], variance=[1, 4]) == expected
    assert qs.Types.exponential([0.1, 0.2], [1, 2]) == expected


def test_lists_arrays_and_series_give_the_same_types():
    for convert in (np.array, lambda values: pd.Series(values, index=[7, 3])):
        assert qs.Types(**{key: convert(values) for key, values in GOOD.items()}) == qs.Types(**GOOD)


def test_a_type_may_have_rate_zero():
    assert qs.Types(**GOOD | {"rate": [0, 0.2]}).work == pytest.approx(0.4)


def test_constant_service_times_survive_rounding():
    assert qs.Types([1], [0.333333], [0.111110]).second_moment[0] == 0.111110


def test_types_keep_a_copy_that_cannot_be_changed():
    rate = np.array([0.1, 0.2])
    types = qs.Types(**GOOD | {"rate": rate})
    rate[0] = 9
    assert types.rate[0] == 0.1
    with pytest.raises(ValueError, match="read-only"):
        types.rate[0] = 9


def test_a_name_in_a_message_cannot_steer_the_terminal():
    with pytest.raises(qs.InputError) as refusal:
        qs.Types([-1], [1], [2], names=["\x1b[2Jx"])
    assert "\x1b" not in str(refusal.value)


def test_series_pair_by_position_and_their_index_can_name_the_types():
    rate = pd.Series(GOOD["rate"], index=GOOD["names"])
    assert qs.Types(rate, pd.Series(GOOD["mean"]), GOOD["second_moment"], names=rate.index) == qs.Types(**GOOD)
