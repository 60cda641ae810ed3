import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from made_logs import log_of

import queuesplit as qs
from queuesplit.inputs import cuts, groups
from queuesplit.inputs.groups import Bands, Categories, Totals, part


def sizes(*work):
    return log_of(range(len(work)), work)


def test_a_band_includes_its_lower_edge():
    bands = Bands.checked([10, 20.5])
    assert bands.codes(sizes(9.99, 10, 20, 20.5, 1e9)).tolist() == [0, 1, 1, 2, 2]
    assert bands.names == ("under 10", "10 to under 20.5", "20.5 and over")


@pytest.mark.parametrize("edges", [[2, 1], [1, 1], [np.nan], [np.inf], "a", [[1, 2]], [10**400]])
def test_edges_must_be_rising_numbers(edges):
    with pytest.raises(qs.InputError, match="rising order"):
        Bands.checked(edges)


@given(st.lists(st.floats(allow_nan=False, allow_infinity=False, width=32), min_size=2, unique=True), st.booleans())
def test_bands_come_back_from_their_names_in_any_order(values, exact):
    values = np.sort(values)
    bands = Bands(values[1:], values[0] if exact else None)
    assert Bands.named(bands.names[::-1]).edges.tolist() == bands.edges.tolist()


@pytest.mark.parametrize("names", [["a", "b"], ["under 5", "7 and over"], ["1", "OTHER"], ["nan"], ["under x"]])
def test_other_names_are_no_bands(names):
    assert Bands.named(names) is None


def test_moments_are_those_of_each_types_jobs():
    log = sizes(1, 10, 3, 20, 2)
    types = Totals.of(log.work, Bands.checked([5]).codes(log), 2).types(log.span)
    assert types.rate.tolist() == [3 / 4, 2 / 4]
    assert types.mean.tolist() == [2, 15]
    assert types.second_moment.tolist() == pytest.approx([14 / 3, 250])


def test_rare_categories_and_a_real_other_become_one_type():
    log = log_of(range(8), [1] * 8, ["b", "b", "a", "OTHER", "OTHER", "c", "c", "d"])
    grouping = cuts.cut(log, None, min_count=2)
    assert grouping.names == ("b", "c", "OTHER")
    assert grouping.codes(log).tolist() == [0, 0, 2, 2, 2, 1, 1, 2]


def test_numbers_are_categories_when_a_least_count_is_given():
    grouping = cuts.cut(log_of(range(5), [1] * 5, [200, 404, 200, 500, 200]), None, min_count=2)
    assert grouping.names == ("200", "OTHER")
    assert grouping.codes(log_of(range(2), [1, 1], ["200.0", "x"])).tolist() == [0, 1]


def test_a_category_that_no_type_takes_comes_after_the_last():
    assert Categories([["a"], ["b", "c"]]).codes(log_of(range(3), [1] * 3, ["c", "z", "a"])).tolist() == [1, 2, 0]


def test_a_category_may_be_spelt_otherwise_in_another_log():
    assert Categories([["Chat"]]).codes(log_of([0, 1], [1, 1], ["CHAT", "x"])).tolist() == [0, 1]
    assert Categories([["Chat"]]).codes(log_of([0, 1], [1, 1], ["CHAT", "Chat"])).tolist() == [1, 0]


def test_categories_of_similar_work_are_merged():
    log = log_of(range(6), [1, 100, 1.2, 9, 110, 1.2], ["a", "b", "c", "d", "e", "c"])
    assert cuts.cut(log, 3).names == ("c + a", "d", "b + e")


@given(st.lists(st.sampled_from([1, 1, 1, 2, 3.25, 7, 1001.5, 1002, 1003, 1e6]), min_size=2), st.integers(1, 9))
def test_as_many_bands_as_asked_for_each_have_jobs(work, wanted):
    log = sizes(*work)
    bands = cuts.cut(log, wanted)
    assert len(bands) == min(wanted, len(set(work)))
    assert np.bincount(bands.codes(log), minlength=len(bands)).all()


def test_edges_of_a_continuous_column_are_round():
    log = sizes(*np.random.default_rng(0).lognormal(5, 1, 2000))
    assert all(float(f"{edge:.2g}") == edge for edge in cuts.cut(log, 4).edges)


@pytest.mark.parametrize(
    ("above", "most", "edge"),
    [(2699, 2710, 2700), (91, 92, 92), (0.29, 0.3, 0.3), (-1.27, -1.12, -1.2), (1, 1 + 2e-16, 1 + 2e-16)],
)
def test_the_roundest_edge_between_two_values(above, most, edge):
    assert cuts.roundest(above, most) == edge


def test_a_band_without_jobs_is_joined_to_a_neighbour():
    assert cuts.occupied(sizes(15, 35), Bands.checked([10, 20, 30, 40])).edges.tolist() == [30]


def test_too_many_distinct_values_are_refused_with_the_remedy(monkeypatch):
    monkeypatch.setattr(groups, "MAX_TYPES", 3)
    with pytest.raises(qs.InputError, match=r"4 distinct values.*--groups auto"):
        cuts.cut(sizes(1, 2, 3, 4), None)


def test_bands_of_names_are_refused():
    with pytest.raises(qs.InputError, match="Bands need numbers"):
        Bands.checked([1]).codes(log_of([0, 1], [1, 1], ["a", "b"]))


def test_a_part_starts_at_time_zero_and_still_knows_its_sizes():
    later = part(sizes(1, 2, 3, 4), slice(2, None))
    assert later.arrival.tolist() == [0, 1]
    assert later.size_known
