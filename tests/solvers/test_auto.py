import numpy as np
import pytest

import queuesplit as qs


def unordered(n, queues):
    """A problem that breaks the chain's order condition."""
    random = np.random.default_rng(0)
    mean = random.lognormal(0, 2, n)
    types = qs.Types(random.random(n) / mean, mean, scv=random.lognormal(0, 1.5, n))
    return qs.Problem(types, queues, total_capacity=types.work / 0.8)


@pytest.mark.parametrize("queues", [16, 64])
def test_with_many_queues_a_stopped_run_is_no_worse_than_the_rule_of_thumb(queues):
    problem, reports = unordered(200, queues), []

    def stop_the_search(report):
        reports.append(report)
        if report.stage == "Searching":
            raise KeyboardInterrupt

    found = qs.solve(problem, progress=stop_the_search)
    assert (found.status, found.method) == ("limit", "search")
    assert found.lower_bound < found.value <= qs.solve(problem, "rule_of_thumb").value
    assert {report.lower_bound for report in reports if report.stage == "Refining cuts"} == {-np.inf}


def test_ctrl_c_during_the_start_ends_the_whole_run():
    def interrupt(report):
        if report.stage == "Refining cuts":
            raise KeyboardInterrupt

    found = qs.solve(unordered(200, 16), progress=interrupt)
    assert (found.status, found.work) == ("limit", {"nodes": 1})


def test_a_search_that_starts_from_the_chain_keeps_its_own_proof():
    found = qs.solve(unordered(6, 6), gap=0.5, certificate=True)
    assert found.status == "optimal"
    assert qs.verify(found.certificate)
