"""Folds, the verdict's words, and whole servers in advice."""

import json
from dataclasses import replace

import numpy as np
import pytest
from made_logs import UNLIKE, made_log

import queuesplit as qs
from queuesplit.inputs.groups import part
from queuesplit.logs import wording
from queuesplit.logs.advice import planner


def test_each_fold_judges_a_split_from_earlier_jobs_on_the_next_ones():
    log = made_log(UNLIKE, 6000)
    advice = qs.advise(log, total_capacity=1.5)
    assert [(fold.earlier_jobs, fold.later_jobs) for fold in advice.folds] == [(n * 1000, 1000) for n in range(1, 6)]
    for fold in advice.folds:
        assert qs.replay(log, fold.candidate).waits[fold.earlier_jobs :][:1000].mean() == pytest.approx(fold.replayed)
    changed = replace(log, work=np.r_[log.work[:2000], 0.7 * log.work[2000:]])
    plans = [
        [fold["plan"] for fold in each.to_dict()["folds"]] for each in (advice, qs.advise(changed, None, None, 1.5))
    ]
    assert plans[0][:2] == plans[1][:2] and plans[0][2] != plans[1][2]


@pytest.mark.slow
def test_evidence_and_first_lines_fit_the_figures():
    types, seen = qs.Types([0.85, 0.15], [1, 25], scv=[1, 1], names=["short", "long"]), set()
    for seed in range(24):
        advice = qs.advise(made_log(types, 3000, burst=1 + seed % 2 * 3, seed=seed), load=0.65)
        text, trial = str(advice), advice.unseen
        seen.add((advice.evidence, trial.outcome))
        assert (advice.verdict == "split") == (advice.evidence == "confirmed") == text.startswith("Split")
        assert advice.evidence != "none" or not trial.replayed < trial.pooled
        assert not text.startswith("Pool") or not (advice.model.saving.value > 0 or any(f.won for f in advice.folds))
        if advice.evidence == "promising":
            assert "What stands against it:" in text and "What would settle it:" in text and "takes, by kind" in text
        json.dumps(advice.to_dict(), allow_nan=False)
    assert {("confirmed", "passed"), ("confirmed", "unsure"), ("promising", "queue_overloaded")} <= seen


def test_a_queue_of_few_large_jobs_gets_headroom_at_little_cost(monkeypatch):
    log = made_log(UNLIKE, 2000)
    hedged = qs.advise(log, load=0.8).unseen.candidate
    monkeypatch.setattr(planner, "_HEADROOM", 0)
    plain = qs.advise(log, load=0.8).unseen.candidate
    assert hedged.capacities[1] > plain.capacities[1]
    assert hedged.capacities.sum() == pytest.approx(plain.capacities.sum())
    savings = [qs.replay(part(log, slice(1000)), plan).saving.value for plan in (hedged, plain)]
    assert savings[0] > 0.85 * savings[1]


def test_an_overloaded_queue_is_named_with_its_load():
    log = made_log(UNLIKE, 8000)
    grown = np.where((np.arange(8000) >= 4000) & (log.work > 2), 1.3, 1) * log.work
    advice = qs.advise(replace(log, work=grown), capacities={"main": 1.1, "express": 0.5})
    assert (advice.evidence, advice.unseen.outcome) == ("promising", "queue_overloaded")
    assert f'"main" gets {advice.unseen.utilization[0]:.1%} of the work' in str(advice)


def test_whole_servers_are_chosen_on_the_earlier_jobs_and_saved(tmp_path):
    log = made_log(qs.Types([0.98, 0.02], [1, 300], scv=[1, 1], names=["short", "long"]), 60_000)
    advice = qs.advise(log, servers=9)
    advice.plan.save(tmp_path / "plan.json")
    assert (advice.verdict, json.loads((tmp_path / "plan.json").read_text())["servers"]) == ("split", [2, 7])
    assert qs.replay(log, tmp_path / "plan.json").mean == advice.recommended.mean
    assert "9 whole servers" in str(advice) and "divisible" not in str(advice)
    calmer = replace(log, work=np.r_[log.work[:30_000], 0.3 * log.work[30_000:]])
    assert qs.advise(calmer, servers=9).unseen.candidate.to_dict() == advice.plan.to_dict()
    assert qs.advise(log, servers=1, load=0.7).plan.servers.tolist() == [1]
    assert qs.advise(log, servers=2, load=0.7).verdict == "pool"
    assert qs.advise(log, capacities=[2.2, 6.8], servers=9).plan.capacities.tolist() == [2, 7]


def test_what_is_assumed_stands_beside_the_verdict():
    lead = str(qs.advise(made_log(jobs=400), load=0.5)).split("\n\n")[0]
    assert "assumes a divisible server" in lead


@pytest.mark.parametrize(
    ("time", "per", "text"),
    [(531579, "second", "6.2 days"), (0.05, "hour", "3.0 minutes"), (0.0123, "second", "12 ms"), (0, "day", "0")],
)
def test_a_wait_is_written_in_the_unit_that_suits_it(time, per, text):
    assert wording.duration(time, per) == text
