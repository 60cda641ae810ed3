import json

import numpy as np
import pytest
from made_logs import ALIKE, UNLIKE, log_of, made_log

import queuesplit as qs


def test_priorities_lead_the_report_once_they_are_confirmed():
    advice = qs.advise(made_log(UNLIKE), load=0.8, queues=1)
    priority = advice.priority
    assert priority.evidence == "confirmed" and len(priority.folds) == len(advice.folds) == 5
    assert 0 < priority.saving.low < 1 - priority.unseen / advice.unseen.pooled < priority.saving.high
    assert str(advice).splitlines()[1].startswith("A better choice is one queue with priorities")


def test_the_order_on_trial_is_learnt_on_earlier_jobs():
    log = made_log(UNLIKE)
    swapped = np.array(log.categories)[np.r_[log.by[:2000], 1 - log.by[2000:]]]
    advice = qs.advise(log_of(log.arrival, log.work, swapped), load=0.7)
    assert advice.priority.evidence == "none" and advice.priority.unseen > advice.unseen.pooled


def test_a_gain_by_luck_is_not_called_a_better_choice():
    advices = [qs.advise(made_log(ALIKE, 1500, seed=seed), load=0.8, queues=1) for seed in range(6)]
    assert any(advice.priority.evidence == "promising" for advice in advices)
    assert not any("better choice" in str(advice) for advice in advices)


def test_priorities_are_set_against_a_confirmed_split():
    advice = qs.advise(made_log(UNLIKE, 10_000), load=0.7)
    assert advice.priority.saving_on_split.value == pytest.approx(1 - advice.priority.unseen / advice.unseen.replayed)
    assert "no further gain" in str(advice)


@pytest.mark.parametrize(("by", "servers"), [("kind", None), ("work", 3)])
def test_a_saved_order_replays_as_advised(tmp_path, by, servers):
    log = made_log(jobs=1000, by=by)
    priority = qs.advise(log, 1, load=0.8, servers=servers).priority
    priority.order.save(tmp_path / "plan.json")
    result = qs.replay(log, tmp_path / "plan.json")
    assert result.mean == qs.replay(log, priority).mean == priority.replayed < result.pooled.mean
    assert "With priorities" in str(result) and json.loads(json.dumps(result.to_dict()))["predicted"] is None


def test_a_written_order_serves_unlisted_kinds_last():
    log = log_of([0, 1, 2, 3], [5, 1, 1, 1], ["a", "new", "a", "b"])
    plan = {"categories": [["a"], ["b"]], "routing": [[1], [1]], "capacities": [1], "ranks": [20, 10]}
    assert qs.replay(log, plan).waits.tolist() == [0, 6, 4, 2]
    with pytest.raises(qs.InputError, match='"ranks" needs one queue'):
        qs.replay(log, plan | {"ranks": [1]})
