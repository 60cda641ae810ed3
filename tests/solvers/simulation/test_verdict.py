import json
import pickle

import pytest

import queuesplit as qs
from queuesplit.solvers.simulation import verdict

CALLS = qs.Types([10, 0.1], [0.5, 60], scv=[1, 1], names=["short", "long"])
BUSY = qs.Problem(CALLS, queues=2, servers=13)
MISLED = qs.Problem(qs.Types([20, 0.2], [1, 40], scv=[1, 1], names=["short", "long"]), queues=2, servers=36)


def test_a_split_that_wins_in_simulation_leads_the_report():
    best = qs.solve(BUSY)
    data, lines = json.loads(json.dumps(best.to_dict(), allow_nan=False)), str(best).splitlines()
    assert (best.status, best.verdict, data["verdict"]) == ("optimal", "split", "split")
    assert best.simulated.value.value == pytest.approx(best.value, rel=0.1)  # The formula is exact for M/M/c.
    assert data["simulated"]["saving"]["low"] > 0.4
    assert lines[0].startswith("Split into 2 queues: in simulation") and "proof is of the formula" in lines[4]


def test_a_split_that_only_the_formula_likes_is_not_recommended():
    best = qs.solve(MISLED)
    assert best.status == "optimal" and best.value < 0.9 * best.pooled_value
    assert best.verdict == "pool" and best.simulated.saving.high < -0.05
    assert str(best).startswith("Pool all jobs in one queue: in simulation")


@pytest.mark.parametrize(
    ("rule", "allowed"), [(qs.Apart(["short", "long"]), False), (qs.MaxWait(0.12, type="short"), True)], ids=str
)
def test_one_queue_is_judged_against_the_constraints_by_its_simulated_wait(rule, allowed, monkeypatch):
    monkeypatch.setattr(verdict, "_ROUNDS", 1)
    problem = MISLED.replace(constraints=[rule])
    found = verdict.simulated_verdict(qs.evaluate(problem, [[1, 0], [0, 1]]), 0)
    assert found.pooled.high < 0.12 < problem.pooled_value
    assert (found.pool_allowed, found.verdict) == (allowed, "pool" if allowed else "split")


def test_costs_and_sojourn_are_simulated_as_the_formula_counts_them():
    types = qs.Types.exponential([2, 1], [3, 3], cost=[4, 1])
    plan = qs.evaluate(qs.Problem(types, servers=[4, 2], total_capacity=12, objective="sojourn"), [[1, 0], [0, 1]])
    found = verdict.simulated_verdict(plan, 0)
    assert (found.value.value, found.pooled.value) == pytest.approx((plan.value, plan.pooled_value), rel=0.01)


def test_a_queue_too_slow_to_settle_does_not_win_on_its_empty_start(monkeypatch):
    monkeypatch.setattr(verdict, "_ROUNDS", 1)
    types = qs.Types.exponential([10, 0.0299997], [0.25, 100])
    found = verdict.simulated_verdict(qs.evaluate(qs.Problem(types, servers=[3, 3]), [[1, 0], [0, 1]]), 0)
    assert found.saving.low > 0 and found.plan.value > 10 * found.pooled.high
    assert found.verdict == "pool"


def test_only_a_solve_whose_verdict_is_asked_for_simulates(monkeypatch):
    best = pickle.loads(pickle.dumps(qs.solve(BUSY)))
    monkeypatch.setattr(verdict, "draw_jobs", lambda *arguments: 1 / 0)
    qs.sweep(BUSY, [13, 14]).to_dict()
    qs.solve(BUSY.replace(servers=None)).to_dict()
    with pytest.raises(ZeroDivisionError):
        best.to_dict()
