import json

import numpy as np
import pytest
from made_logs import ALIKE, UNLIKE, log_of, made_log

import queuesplit as qs
from queuesplit.logs.advice import trial


def test_a_clear_gain_is_recommended_with_who_pays():
    advice = qs.advise(made_log(UNLIKE, 10_000), load=0.7)
    assert advice.verdict == "split"
    assert advice.unseen.saving.low > 0.3
    assert advice.recommended.losers() == ["long"]
    assert 'Who waits longer: "long"' in str(advice)


def test_the_recommended_plan_is_the_one_that_was_judged():
    log = made_log(UNLIKE, 10_000, burst=3)
    advice = qs.advise(log, load=0.6)
    assert advice.verdict == "split"
    assert qs.replay(log, advice.plan).waits[advice.unseen.earlier_jobs :].mean() == advice.unseen.replayed


def test_jobs_that_still_run_at_the_cut_keep_their_servers():
    """Six jobs hold a server each from the start to the end, so the others see four of the ten."""
    log = made_log(qs.Types.exponential([1.5, 1.5], [1, 1]), 1000)
    held = log_of(np.r_[[0] * 6, log.arrival], np.r_[[log.span] * 6, log.work], np.r_[[0] * 6, log.by])
    advice = qs.advise(held, 1, servers=10)
    waits = qs.advise(log, 1, servers=4).recommended.waits
    assert advice.unseen.pooled == pytest.approx(waits[-advice.unseen.later_jobs :].mean(), rel=0.01)
    assert advice.folds[-1].pooled == pytest.approx(waits[-advice.folds[-1].later_jobs :].mean(), rel=0.01)
    assert advice.unseen.pooled > 0.1


@pytest.mark.parametrize(("by", "groups"), [("work", "auto"), ("work", "all"), ("kind", "all")])
def test_the_later_half_has_no_say_in_the_plan(by, groups):
    log = made_log(jobs=2000, by=by, burst=4)
    work = np.r_[log.work[:1000], log.work[:999:-1] * 0.7]
    kinds = None if by == "work" else np.array(log.categories)[log.by]
    other = log_of(np.r_[log.arrival[:1000], log.arrival[1000:] * 1.5], work, kinds)
    first, second = (qs.advise(each, total_capacity=8, groups=groups).unseen for each in (log, other))
    assert first.candidate.to_dict() == second.candidate.to_dict()
    assert first.replayed != second.replayed


@pytest.mark.parametrize("burst", [1, 20])
def test_jobs_that_are_alike_are_pooled(burst):
    advice = qs.advise(made_log(ALIKE, burst=burst), load=0.7)
    data = advice.to_dict()
    assert data["verdict"] == "pool"
    assert {key: data["recommended"][key] for key in ("predicted", "replayed")} == pytest.approx(data["pooled"])


def test_a_plan_that_only_fits_noise_is_not_recommended():
    log = made_log(qs.Types([1], [1], scv=[8]), 1000)
    advice = qs.advise(log_of(log.arrival, log.work, np.random.default_rng(0).random(1000)), load=0.6, groups="all")
    assert advice.model.mean < 0.7 * advice.model.pooled.mean
    assert advice.verdict == "pool"


def test_a_split_is_not_recommended_once_the_kinds_have_swapped_sizes():
    log = made_log(UNLIKE)
    kinds = np.array(log.categories)[np.r_[log.by[:2000], 1 - log.by[2000:]]]
    advice = qs.advise(log_of(log.arrival, log.work, kinds), load=0.6)
    assert (advice.verdict, advice.unseen.outcome) == ("pool", "lost")


def test_an_overloaded_later_half_asks_for_capacity():
    advice = qs.advise(made_log(UNLIKE, later_speed=3), load=0.8)
    assert (advice.verdict, advice.unseen.outcome) == ("pool", "overloaded")
    assert "add capacity" in advice.reason


def test_an_overloaded_earlier_half_still_gives_a_plan_to_judge():
    assert qs.advise(made_log(UNLIKE, later_speed=0.3), load=0.7).unseen.candidate.used == 2


@pytest.mark.parametrize("jobs", [2, 3, 20, 199])
def test_a_tiny_log_is_too_short_to_recommend_a_split(jobs):
    advice = qs.advise(made_log(UNLIKE, jobs, by="work"), load=0.5)
    assert (advice.verdict, advice.unseen.outcome) == ("pool", "too_short")
    assert "too short" in str(advice)
    json.dumps(advice.to_dict(), allow_nan=False)


def test_a_log_in_which_no_job_waits_is_pooled():
    advice = qs.advise(log_of(np.arange(400) * 100, np.tile([0.1] * 19 + [50], 20)), total_capacity=1)
    assert (advice.verdict, advice.recommended.mean) == ("pool", 0)
    assert "nan" not in str(advice)


@pytest.mark.parametrize(
    ("saved", "utilization", "outcome"),
    [((0.2, 0.1, 0.3), 0.9, "passed"), ((0.2, -0.01, 0.4), 0.9, "unsure"), ((0.2, 0.1, 0.3), 1.01, "queue_overloaded")],
)
def test_only_a_certain_gain_in_stable_queues_passes(saved, utilization, outcome):
    assert trial._outcome(0.8, utilization, trial.Interval(*saved)) == outcome


def test_tuning_beats_the_models_plan_on_unseen_bursts():
    unseen = qs.advise(made_log(jobs=40_000, burst=30), load=0.6).unseen
    assert unseen.tuned
    assert unseen.replayed < 0.95 * unseen.model


def test_fixed_capacities_are_kept_with_their_names():
    advice = qs.advise(made_log(UNLIKE, 10_000), capacities={"main": 1.2, "express": 0.25})
    assert (advice.verdict, advice.plan.queue_names) == ("split", ("main", "express"))
    assert advice.plan.capacities.tolist() == [1.2, 0.25]


def test_capacities_that_no_whole_types_fit_leave_pooling():
    advice = qs.advise(made_log(UNLIKE), capacities=[0.6, 0.6], split=False)
    assert (advice.verdict, advice.model, advice.to_dict()["model"]["predicted"]) == ("pool", None, None)
    assert "no plan" in str(advice)


def test_under_sojourn_the_replay_measures_sojourn():
    data = qs.advise(made_log(UNLIKE, 200_000), load=0.6, objective="sojourn").to_dict()
    for key in ("pooled", "model", "recommended"):
        assert data[key]["replayed"] == pytest.approx(data[key]["predicted"], rel=0.1)


def test_a_saved_plan_replays_as_advised_and_the_advice_repeats(tmp_path):
    log = made_log(jobs=6000, by="work")
    advice = qs.advise(log, 3, load=0.6, groups="all")
    advice.plan.save(tmp_path / "plan.json")
    assert advice.verdict == "split"
    assert len(advice.plan.grouping) <= 10
    assert qs.replay(log, tmp_path / "plan.json").mean == qs.replay(log, advice).mean == advice.recommended.mean
    assert qs.advise(log, 3, load=0.6, groups="all").to_dict() == advice.to_dict()


@pytest.mark.slow
@pytest.mark.parametrize("burst", [1, 10])
def test_recommended_splits_hold_on_a_much_longer_log(burst):
    types = qs.Types([0.85, 0.15], [1, 25], scv=[1, 1], names=["short", "long"])
    future, wrong, splits = made_log(types, 400_000, burst=burst, seed=999), 0, 0
    for seed in range(40):
        advice = qs.advise(made_log(types, 8000, burst=burst, seed=seed), total_capacity=types.work / 0.6)
        splits += advice.verdict == "split"
        wrong += qs.replay(future, advice).saving.value < -1e-9
    assert splits > 0
    assert wrong <= 2
