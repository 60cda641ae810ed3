import json
from dataclasses import replace

import ciw
import numpy as np
import pytest
from made_logs import log_of, made_log

import queuesplit as qs

BY_KIND = {"categories": [["a"], ["b"]], "routing": [[1, 0], [0, 1]], "capacities": [1, 2]}


def ciw_waits(log, node, capacities):
    """Each job's wait in a Ciw network of single servers, which the jobs enter in turn through a dispatcher."""

    class Dispatch(ciw.routing.NodeRouting):
        def next_node(self, job):
            return self.simulation.nodes[2 + int(node[job.id_number - 1])]

    class Service(ciw.dists.Distribution):
        def sample(self, t=None, ind=None):
            return float(log.work[ind.id_number - 1] / capacities[node[ind.id_number - 1]])

    k, gaps = len(capacities), np.diff(log.arrival, prepend=0).tolist()
    network = ciw.create_network(
        arrival_distributions=[ciw.dists.Sequential([*gaps, float("inf")]), *[None] * k],
        service_distributions=[ciw.dists.Deterministic(0), *[Service()] * k],
        number_of_servers=[1] * (k + 1),
        routing=ciw.routing.NetworkRouting([Dispatch(), *(ciw.routing.Leave() for _ in range(k))]),
    )
    simulation = ciw.Simulation(network)
    simulation.simulate_until_max_customers(len(log))
    return [record.waiting_time for record in sorted(simulation.get_all_records()) if record.node > 1]


def test_replay_agrees_with_ciw_job_by_job_on_a_bursty_log_with_ties():
    log = made_log(jobs=1500, burst=10, by="work")
    log = replace(log, arrival=log.arrival.round())
    capacities = [1.2, 1.5, 3.5]
    result = qs.replay(log, {"edges": [2, 20], "routing": np.eye(3), "capacities": capacities})
    node = (log.work >= 2).astype(int) + (log.work >= 20)
    assert result.waits.max() > 50
    assert result.waits == pytest.approx(ciw_waits(log, node, capacities), abs=1e-8)


def test_replay_agrees_with_ciw_job_by_job_on_a_public_log(public_log):
    log = qs.read_log(public_log("mooncake_log.jsonl"), "timestamp", "input_length", "input_length", time_unit="ms")
    result = qs.replay(log, {"edges": [2700], "routing": np.eye(2), "capacities": [2038.737, 47961.263]})
    assert result.waits == pytest.approx(
        ciw_waits(log, (log.work >= 2700).astype(int), [2038.737, 47961.263]), abs=1e-8
    )
    assert result.mean == pytest.approx(1.954892, rel=1e-5)


def test_waits_and_sojourns_are_those_worked_out_by_hand():
    log = log_of([0, 0, 1, 1, 9], [3, 4, 1, 2, 1], ["a", "b", "a", "b", "a"])
    result = qs.replay(log, BY_KIND)
    assert result.waits.tolist() == [0, 0, 2, 1, 0]
    assert result.pooled.mean == pytest.approx((1 + 4 / 3 + 5 / 3) / 5)
    assert qs.replay(log, BY_KIND | {"objective": "sojourn"}).mean == pytest.approx((3 + 5 + 3) / 5)


def test_percentiles_per_type_are_numpys():
    log = made_log(jobs=999)
    result = qs.replay(log, qs.evaluate(qs.Problem(qs.fit(log).types, capacities=[7]), np.ones((3, 1))))
    for code, name in enumerate(log.categories):
        waits, found = result.waits[log.by == code], result.types[name]
        expected = [len(waits), waits.mean(), *np.percentile(waits, [50, 95, 99])]
        assert [found.jobs, found.mean, found.median, found.p95, found.p99] == pytest.approx(expected)


def test_a_split_type_is_routed_at_random_in_proportion_and_by_the_seed():
    log, plan = made_log(jobs=5000), {"edges": [], "routing": [[0.3, 0, 0.7]], "capacities": [3, 0, 7]}
    first, again, other = (qs.replay(log, plan, seed=seed).queue for seed in (1, 1, 2))
    assert np.bincount(first) / 5000 == pytest.approx([0.3, 0, 0.7], abs=0.02)
    assert (first == again).all()
    assert (first != other).any()


def test_an_unseen_category_goes_where_the_plan_says_and_is_reported():
    log = log_of([0, 1, 2], [1, 1, 1], ["a", "new", "b"])
    assert qs.replay(log, BY_KIND).queue.tolist() == [0, 1, 1]
    result = qs.replay(log, BY_KIND | {"unseen": 0})
    assert result.queue.tolist() == [0, 0, 1]
    assert result.types["(unseen)"].jobs == 1
    assert "does not list brought 1 job, sent to queue 0" in str(result)


def test_a_type_without_jobs_has_no_figures():
    data = qs.replay(log_of([0, 5], [1, 1], ["a", "a"]), BY_KIND).to_dict()
    assert (data["types"][1]["jobs"], data["types"][1]["mean"]) == (0, None)
    json.dumps(data, allow_nan=False)


@pytest.mark.parametrize(
    ("by", "options"),
    [
        ("kind", {}),
        ("kind", {"groups": 2}),
        ("kind", {"min_count": 300}),
        ("work", {"groups": 5}),
        ("work", {"groups": "all"}),
    ],
)
def test_a_solution_for_fitted_types_replays_with_the_same_prediction(by, options):
    log = made_log(jobs=600, by=by)
    solution = qs.solve(qs.Problem(qs.fit(log, **options).types, queues=2, total_capacity=9))
    assert qs.replay(log, solution).predicted == pytest.approx(solution.value)


def test_types_named_otherwise_need_their_edges():
    log, plan = made_log(by="work"), {"names": ["small", "big"], "routing": np.eye(2), "capacities": [3, 5]}
    with pytest.raises(qs.InputError, match="give their --edges"):
        qs.replay(log, plan)
    assert (qs.replay(log, plan, edges=[10]).queue == (log.work >= 10)).all()


def test_an_overloaded_queue_is_named_and_has_no_prediction():
    result = qs.replay(made_log(by="work"), {"edges": [10], "routing": np.eye(2), "capacities": [9, 1]})
    assert result.predicted == np.inf
    assert 'Overloaded: "queue 1"' in str(result)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format": 2}, "Upgrade"),
        ({"routing": None}, "holds no routing"),
        ({"routing": [[1, 0], [0.5, 0]]}, "sum to 1"),
        ({"routing": [[1, 0]]}, "routes 1 type"),
        ({"routing": [[1, 0], [1]]}, '"routing" must be'),
        ({"capacities": [1, -2]}, '"capacities" must be'),
        ({"capacities": [1, 0]}, "no capacity"),
        ({"categories": [["a"], ["a"]]}, "none may repeat"),
        ({"categories": "ab"}, "list of category names"),
        ({"unseen": 5}, "no queue 5"),
        ({"queue_names": ["x"]}, "list of 2 names"),
        ({"objective": "speed"}, "unknown"),
        ({"columns": {"per": "hour"}}, "read per second"),
        ({"columns": {"work": 3}}, "Give a name"),
        ({"columns": {}, "unsene": 0}, 'Did you mean "unseen"'),
    ],
)
def test_a_faulty_plan_is_refused_with_its_cause(change, message):
    with pytest.raises(qs.InputError, match=message):
        qs.replay(log_of([0, 1], [1, 1], ["a", "b"]), BY_KIND | change)


def test_a_plan_copied_from_a_page_with_its_fence_and_remarks_replays(tmp_path):
    (tmp_path / "plan.json").write_text(f"```json\n// mine\n{json.dumps(BY_KIND)}\n```\n", encoding="utf-16")
    log = log_of([0, 0, 1, 1, 9], [3, 4, 1, 2, 1], ["a", "b", "a", "b", "a"])
    assert qs.replay(log, tmp_path / "plan.json").waits.tolist() == [0, 0, 2, 1, 0]
