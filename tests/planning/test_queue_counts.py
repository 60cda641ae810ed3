import json

import pytest
from commands import run
from support import random_types

import queuesplit as qs

MOONCAKE = qs.Problem(qs.example("mooncake"), queues=4, total_capacity=50_000)


def test_each_row_is_the_optimum_for_its_number_of_queues():
    gains = qs.queue_gains(MOONCAKE)
    rows = gains.rows()
    assert [row["value"] for row in rows] == pytest.approx([1.567527972, *[1.469619949] * 3], rel=1e-9)
    assert [row["gain"] for row in rows] == [None, pytest.approx(1 - 1.469619949 / 1.567527972), 0, 0]
    assert gains.best.problem.queues == 2
    assert "More queues, up to 4, gain nothing (proved)" in str(gains)


def test_a_solve_that_is_cut_short_is_never_worse_than_one_with_fewer_queues(monkeypatch):
    from queuesplit.planning import queue_counts

    def hurried(method, problem, settings):
        return qs.solve(problem, "search", time_limit=0 if problem.queues > 2 else 60)

    monkeypatch.setattr(queue_counts, "run", hurried)
    *_, two, three = qs.queue_gains(MOONCAKE.replace(queues=3), time_limit=0).solutions
    assert (three.status, three.routing.shape) == ("limit", (8, 3))
    assert three.value == pytest.approx(two.value, rel=1e-12) and three.value < three.pooled_value


def test_numbers_of_queues_that_a_constraint_rules_out_are_left_out():
    gains = qs.queue_gains(MOONCAKE.replace(queues=3, constraints=[qs.Assign(0, 1)]))
    assert [row["queues"] for row in gains.rows()] == [2, 3]


def test_fixed_capacities_are_refused():
    with pytest.raises(qs.InputError, match="free capacities"):
        qs.queue_gains(qs.Problem(random_types(3, 0), capacities=[0.5, 0.5]))


def test_the_command_prints_and_saves_the_table(tmp_path):
    (tmp_path / "problem.json").write_text(json.dumps(MOONCAKE.to_dict()))
    result = run("solve", tmp_path / "problem.json", "--gains", "--json", "-o", tmp_path / "gains.csv")
    assert [row["used"] for row in result.json["gains"]] == [1, 2, 2, 2]
    assert len((tmp_path / "gains.csv").read_text().splitlines()) == 5
