import numpy as np
import pytest
from made_logs import ALIKE, UNLIKE, log_of, made_log

import queuesplit as qs
from queuesplit.inputs.log import Log


def test_fitted_types_are_those_that_made_the_log():
    types = qs.fit(made_log(UNLIKE, 200_000)).types
    order = [types.index(name) for name in UNLIKE.names]
    for key in ("rate", "mean", "second_moment"):
        assert getattr(types, key)[order] == pytest.approx(getattr(UNLIKE, key), rel=0.04)


def test_only_what_is_amiss_is_warned_of():
    assert qs.fit(made_log()).notes == ()
    assert "Bursty arrivals" in qs.fit(made_log(burst=10)).notes[0]
    assert any("Uneven arrivals" in note for note in qs.fit(made_log(later_speed=2)).notes)
    assert 'Thin types: 1 of 3 ("report")' in qs.fit(made_log(jobs=200)).notes[0]


def test_cross_validation_pools_when_the_column_tells_nothing():
    log = made_log(ALIKE)
    noise = log_of(log.arrival, log.work, np.random.default_rng(0).random(len(log)))
    for given in (log, noise):
        fitted = qs.fit(given, "auto")
        assert fitted.types.names == ("all jobs",)
        assert "chose one type" in fitted.notes[0]


def test_cross_validation_finds_the_two_sizes_behind_many_categories():
    log = made_log(UNLIKE, 8000)
    labels = [f"{log.categories[code]} {i % 10}" for i, code in enumerate(log.by)]
    members = qs.fit(log_of(log.arrival, log.work, labels), "auto").grouping.members
    assert [{label.split()[0] for label in group} for group in members] == [{"short"}, {"long"}]


def test_a_continuous_column_is_cut_by_cross_validation_and_a_coded_one_is_not():
    log = made_log(by="work")
    assert len(qs.fit(log).scores) > 5
    assert qs.fit(log_of(log.arrival, log.work, np.arange(len(log)) % 3)).types.names == ("0", "1", "2")


def test_a_log_without_a_column_to_group_by_is_one_type():
    log = Log(arrival=np.arange(4.0), work=np.ones(4))
    assert len(qs.fit(log).types) == 1
    with pytest.raises(qs.InputError, match="--by"):
        qs.fit(log, 3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"groups": "some"}, '"auto", "all" or a number'),
        ({"groups": 0}, "at least 1"),
        ({"groups": 3, "edges": [1]}, "fixes the types"),
        ({"min_count": -1}, "at least 1"),
        ({"load": 1.2}, "overloads"),
        ({"load": 0.5, "total_capacity": 9}, "Leave out"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(qs.InputError, match=message):
        qs.fit(made_log(jobs=50, by="work"), **options)
