"""What cannot honour an edit says so, whatever form the plan comes in."""

import json

import pytest
from commands import run
from made_logs import UNLIKE, made_log

import queuesplit as qs

PROBLEM = qs.Problem(UNLIKE, queues=2, total_capacity=1.5)


def priced_capacity(model):
    model.objective.expr += model.capacity[0]


@pytest.fixture(scope="module", params=["extension", "edited model"])
def edited(request):
    if request.param == "extension":
        return qs.solve(PROBLEM.replace(extension=priced_capacity), "multistart", starts=1), "priced_capacity"
    model = qs.build_model(PROBLEM)
    priced_capacity(model)
    return qs.solve(model, "multistart", starts=1), "edited model"


def test_a_solution_and_its_file_are_refused(edited, tmp_path):
    solution, name = edited
    path = tmp_path / "plan.json"
    path.write_text(json.dumps(solution.to_dict() | {"problem": solution.problem.to_dict()}))
    for plan in (solution, solution.to_dict(), path):
        with pytest.raises(qs.NotApplicable, match="replay cannot honour"):
            qs.replay(made_log(UNLIKE, 100), plan)
    with pytest.raises(qs.NotApplicable, match=name):
        qs.simulate(solution, 100)
    result = run("simulate", path)
    assert result.status == 2 and name in result.err


def test_jobs_that_a_plan_refuses_are_never_served():
    plan = qs.Plan(PROBLEM, qs.evaluate(PROBLEM, [[1, 0], [0, 1]]).routing * [[1], [0.5]], [0.5, 1.0])
    with pytest.raises(qs.NotApplicable, match="serves every job"):
        qs.simulate(plan, 100)
    with pytest.raises(qs.NotApplicable, match="serves every job"):
        qs.replay(made_log(UNLIKE, 100), plan)
