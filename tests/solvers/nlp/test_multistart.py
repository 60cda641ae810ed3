import json
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from support import case_named, each_case, problem_of, random_types

import queuesplit as qs


@pytest.mark.ipopt
def test_every_start_is_kept_and_the_best_is_returned():
    found = qs.solve(problem_of("two_local_minima"), "multistart", starts=12)
    assert found.solver.startswith("Ipopt") and found.status == "local" and found.lower_bound == -np.inf
    assert len(found.values) == 12 and found.value == min(found.values) < max(found.values) * (1 - 1e-4)
    assert found.value == pytest.approx(case_named("two_local_minima")["value"], rel=1e-7)
    assert found.to_dict()["values"] == list(found.values)


def test_a_start_depends_only_on_the_seed_and_its_number():
    def ends(**options):
        found = qs.solve(problem_of("azure_code_fixed2"), "multistart", **options)
        return [(start.value, start.iterations) for start in found.starts]

    with ThreadPoolExecutor(2) as executor:
        assert ends(starts=4) == ends(starts=6)[:4] == ends(starts=4, executor=executor) != ends(starts=4, seed=1)


@pytest.mark.slow
@each_case(lambda case: case.get("split", True))
def test_starts_on_the_cases_converge_and_never_beat_the_optimum(case):
    found = qs.solve(problem_of(case), "multistart", starts=3)
    assert all(start.converged and start.plan.feasible for start in found.starts)
    assert found.value >= case["value"] * (1 - 1e-6)


@pytest.mark.parametrize("options", [{"queues": 3}, {"capacities": [0.5, 0.3, 0.2], "objective": "sojourn"}])
@pytest.mark.parametrize("load", [1e-3, 0.9999])
def test_starts_converge_at_extreme_loads_and_leave_no_tiny_shares(load, options):
    for start in qs.solve(qs.Problem(random_types(6, 1, load), **options), "multistart", starts=3).starts:
        routing = start.plan.routing
        assert start.converged and routing[routing > 0].min() > 1e-6


def test_ctrl_c_keeps_the_finished_starts():
    def interrupt(progress):
        if progress.done == 2:
            raise KeyboardInterrupt

    found = qs.solve(problem_of("example1"), "multistart", progress=interrupt)
    assert found.status == "limit" and len(found.values) == 2 and found.plan.feasible


def test_whole_types_are_refused():
    with pytest.raises(qs.NotApplicable, match="integer"):
        qs.solve(problem_of("example1").replace(split=False), "multistart")


WITHOUT_IPOPT = """
import json, sys
sys.modules["cyipopt"] = None
import queuesplit as qs
problem = qs.Problem(qs.example("mooncake"), capacities=[35_000, 15_000])
print(json.dumps([qs.solve(problem, method, starts=6).to_dict() for method in ("multistart", "structured")]))
"""


def test_without_cyipopt_slsqp_runs_names_itself_and_says_how_to_get_ipopt():
    output = subprocess.run([sys.executable, "-c", WITHOUT_IPOPT], capture_output=True, text=True, check=True).stdout
    for found in json.loads(output):
        assert found["solver"] == "SciPy SLSQP" and "conda install" in " ".join(found["notes"])
        assert found["value"] == pytest.approx(1.735402227, rel=1e-6)


@pytest.mark.ipopt
@pytest.mark.parametrize("seed", range(3))
def test_twenty_starts_reach_an_optimum_with_one_very_small_queue(seed):
    problem = qs.Problem(qs.example("mooncake"), queues=2, total_capacity=50_000)
    assert qs.solve(problem, "multistart", seed=seed).value == pytest.approx(1.469619949, rel=1e-7)


@pytest.mark.parametrize(("n", "k"), [(1, 1), (1, 3), (2, 4), (3, 1)])
def test_every_kind_of_start_takes_more_queues_than_types(n, k):
    found = qs.solve(qs.Problem(random_types(n, 0), queues=k), "multistart", starts=4)
    assert all(start.plan.feasible for start in found.starts)


def test_a_dask_client_is_told_to_give_its_executor():
    class Client:
        submit = print

    with pytest.raises(qs.InputError, match=r"executor is a Client.*client\.get_executor\(\)"):
        qs.solve(qs.Problem(qs.Types.exponential([0.5], [1]), queues=2), "multistart", executor=Client())
