import pandas as pd
import pytest

import queuesplit as qs


def from_columns(**columns):
    return qs.Types.from_frame(pd.DataFrame(columns, index=[0]))


@pytest.mark.parametrize("rate", ["rate", "arrival_rate", "Arrival Rate", "LAMBDA", "λ", "arrivalRate"])
@pytest.mark.parametrize(
    "mean", [{"mean": 2}, {"Avg. service time": 2}, {"service_rate": 0.5}, {"mu": 0.5}, {"1/μ": 2}]
)
def test_the_usual_names_of_rate_and_mean_are_known(rate, mean):
    assert from_columns(**{rate: 3}, **mean, scv=1) == qs.Types([3], [2], [8])


@pytest.mark.parametrize(
    "spread",
    [
        {"Second Moment": 13},
        {"variance": 9},
        {"std": 3},
        {"Std. Dev.": 3},
        {"cv": 1.5},
        {"scv": 2.25},
        {"CV²": 2.25},
        {"σ²": 9},
        {"std": 3.001, "variance": 9},
    ],
)
def test_every_measure_of_spread_gives_the_same_second_moment(spread):
    assert from_columns(rate=1, mean=2, **spread).second_moment == [13]


@pytest.mark.parametrize("heading", ["cots", "cst", "Cost per job", "unit_cost", "wieght", "coast"])
def test_a_misspelt_cost_is_not_ignored(heading):
    with pytest.raises(qs.InputError, match='Did you mean "cost"'):
        from_columns(rate=1, mean=1, scv=1, **{heading: 5})


@pytest.mark.parametrize("heading", ["count", "host", "Cost center", "notes", "jobs", "load", "wait", "customers"])
def test_other_columns_are_passed_over(heading):
    assert from_columns(rate=1, mean=1, scv=1, **{heading: 5}).cost == [1]


@pytest.mark.parametrize(
    "columns, message",
    [
        ({"mean": 2, "mu": 2, "scv": 1}, '"mu" is 2. That contradicts "mean"'),
        ({"mean": 2, "std": 3, "variance": 3}, '"std" is 3. That contradicts "variance"'),
        ({"mean": 2, "std": -3}, '"std" is -3'),
        ({"mu": 0, "cv": 1}, '"mu" is 0'),
        ({"lambda": 2, "mean": 1, "cv": 1}, '"rate" and "lambda" both give the arrival rate'),
        ({"mean": "1,5", "cv": 1}, "use read_types"),
        ({"mean": None, "cv": 1}, "mean is missing"),
    ],
)
def test_faulty_columns_are_refused(columns, message):
    with pytest.raises(qs.InputError, match=message):
        from_columns(rate=1, **columns)


def test_names_come_from_the_best_column_or_else_the_index():
    frame = pd.DataFrame({"rate": [1, 2], "mean": 1, "scv": 1})
    assert qs.Types.from_frame(frame).given_names is None
    assert qs.Types.from_frame(frame.set_axis(["a", "b"])).names == ("a", "b")
    assert qs.Types.from_frame(frame.assign(id=[7, 8], name=["a", "b"])).names == ("a", "b")


def test_timedeltas_are_seconds():
    assert from_columns(rate=1, mean=pd.Timedelta(minutes=2), scv=1).mean == [120]


@pytest.mark.parametrize("read", [qs.Types.from_frame, qs.read_types])
@pytest.mark.parametrize(
    ("rate", "mean", "work"),
    [
        ("rate (per 30 min)", "mean (min)", 0.5),
        ("rate (calls/15min)", "mean (s)", 1 / 60),
        ("rate (Hz)", "mean (ms)", 0.015),
        ("rate (per hour)", "mean (10 min)", 2.5),
        ("rate (per hour)", "E[S]", 15),
    ],
)
def test_both_readers_of_a_frame_read_a_unit_of_time_whole(read, rate, mean, work):
    frame = pd.DataFrame({rate: [5.0], mean: [3.0], "scv": [1]})
    assert read(frame).work == pytest.approx(work)
    assert frame.iloc[0].tolist() == [5, 3, 1]


@pytest.mark.parametrize("read", [qs.Types.from_frame, qs.read_types])
def test_both_readers_of_a_frame_refuse_a_doubtful_unit_of_time(read):
    with pytest.raises(qs.InputError, match=r"per shift.*no clear unit of time"):
        read(pd.DataFrame({"rate (per shift)": [5], "mean (min)": [3], "scv": [1]}))
