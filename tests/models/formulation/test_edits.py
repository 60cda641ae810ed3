import pickle
from dataclasses import dataclass

import numpy as np
import pyomo.environ as pyo
import pytest

import queuesplit as qs
from queuesplit.models.formulation.edits import edits_of

TYPES = qs.Types(rate=[40, 2, 0.1], mean=[0.05, 1, 40], scv=[0.25, 1, 2.25])
PROBLEM = qs.Problem(TYPES, queues=2, total_capacity=10, constraints=[qs.MaxWait(50, type=2)])


def new_objective(model):
    model.objective.deactivate()
    model.goal = pyo.Objective(expr=model.wait[0])


AROUND_THE_QUEUES = {
    "objective": new_objective,
    "budget": lambda m: m.capacity_is_limited.deactivate(),
    "bound": lambda m: m.work[0].setub(3),
    "fixing": lambda m: m.routing[0, 0].fix(0.5),
}
OF_THE_QUEUES = {
    "sum": lambda m: m.work_adds_up[0].set_value(m.work[0] == m.routing[0, 0]),
    "routed": lambda m: m.every_job_is_routed[1].deactivate(),
    "wait": lambda m: m.wait[1].set_value(2 * m.wait[1].expr),
    "cost": lambda m: m.cost_of_delay.set_value(m.wait[0]),
    "sign": lambda m: setattr(m.spare_share, "domain", pyo.Reals),
    "overload": lambda m: m.total_capacity.set_value(7),
}


@pytest.mark.parametrize("name", AROUND_THE_QUEUES | OF_THE_QUEUES)
@pytest.mark.parametrize(
    "copy", [lambda m: m.clone(), lambda m: pickle.loads(pickle.dumps(m))], ids=["clone", "pickle"]
)
def test_edits_say_whether_the_queues_are_as_built(name, copy):
    model = copy(qs.build_model(PROBLEM))
    assert not edits_of(model)
    (AROUND_THE_QUEUES | OF_THE_QUEUES)[name](model)
    edits = edits_of(copy(model))
    assert edits and edits.queues_as_built == (name in AROUND_THE_QUEUES)


def test_new_data_alone_are_no_edit_but_another_problem():
    model = qs.build_model(PROBLEM)
    model.rate[0], model.waiting_cost[2], model.total_capacity = 30, 2, 12
    types = qs.Types([30, 2, 0.1], TYPES.mean, TYPES.second_moment, cost=[1, 1, 2])
    assert not edits_of(model) and edits_of(model).problem == PROBLEM.replace(types=types, total_capacity=12)


def test_data_that_no_distribution_has_are_refused():
    model = qs.build_model(PROBLEM)
    model.mean[1] = 1.5
    with pytest.raises(qs.InputError, match=r"(?s)Params.*below mean²"):
        qs.solve(model)


@dataclass(frozen=True)
class ShortJobsOnly(qs.Constraint):
    def rows(self, model, problem):
        return [model.routing[i, j] == 0 for i, j in np.argwhere(np.outer(problem.types.mean > 0.9, [1, 0])).tolist()]

    def restrict(self, restrictions, problem):
        restrictions.allowed[problem.types.mean > 0.9, 0] = False
        return True


def test_rows_that_a_constraint_wrote_from_the_old_data_still_count():
    model = qs.build_model(PROBLEM.replace(constraints=[ShortJobsOnly()]))
    model.mean[1] = 0.8
    found = qs.solve(model, starts=1)
    same = found.problem.replace(constraints=[qs.Forbid(1, 0), qs.Forbid(2, 0)])
    assert found.problem.types.mean[1] == 0.8 and found.value == pytest.approx(qs.solve(same).value, rel=2e-6)
