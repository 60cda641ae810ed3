"""The formulation in the hands of Pyomo's own solvers."""

import io
import shutil

import pyomo.environ as pyo
import pytest
from support import problem_of

import queuesplit as qs

TYPES = qs.Types(rate=[40, 2, 0.1], mean=[0.05, 1, 40], scv=[0.25, 1, 2.25])
PROBLEM = qs.Problem(TYPES, queues=2, total_capacity=10)
needs_program = pytest.mark.skipif(not shutil.which("ipopt"), reason="needs the program ipopt, as from conda-forge")


def test_the_printed_model_shows_pollaczek_khinchine_and_the_data_by_name():
    qs.build_model(PROBLEM).pprint(text := io.StringIO())
    assert "moment_unit*moment_share[0]/(2*capacity[0]*(spare_unit*spare_share[0])" in text.getvalue()
    assert "rate[1]*mean[1]*routing[1,0]" in text.getvalue()


@pytest.mark.parametrize("name", ["example1", "example1_joint", "subway_joint2", "joint_fractional_sojourn"])
def test_the_model_starts_at_a_stable_plan_whose_queues_differ(name):
    model = qs.build_model(problem := problem_of(name))
    routing = [[model.routing[i, j].value for j in model.queues] for i in model.types]
    plan = qs.evaluate(problem, routing, [capacity.value for capacity in model.capacity.values()])
    assert plan.feasible and plan.value == pytest.approx(pyo.value(model.objective))
    assert plan.routing[:, 0].max() - plan.routing[:, 0].min() > 0.1


@needs_program
@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_pyomos_ipopt_solves_it_and_gives_the_duals_that_solve_gives(sense):
    def model():
        built = qs.build_model(PROBLEM)
        built.objective.set_value(sense * built.objective.expr)
        built.objective.sense = sense
        built.capacity.setub(5.02)
        for name in ("dual", "ipopt_zL_out", "ipopt_zU_out"):
            built.add_component(name, pyo.Suffix(direction=pyo.Suffix.IMPORT))
        return built

    ours, theirs = model(), model()
    qs.solve(ours, "multistart", starts=3)
    pyo.SolverFactory("ipopt").solve(theirs)
    assert pyo.value(theirs.objective) == pytest.approx(pyo.value(ours.objective), rel=1e-5)
    assert ours.dual[ours.capacity_is_limited] == pytest.approx(theirs.dual[theirs.capacity_is_limited], rel=1e-3)
    pushes = [sum(m.ipopt_zU_out[capacity] for capacity in m.capacity.values()) for m in (ours, theirs)]
    assert pushes[0] == pytest.approx(pushes[1], rel=1e-3) and abs(pushes[0]) > 0.01


def test_pyomos_scip_finds_no_negative_wait():
    model = qs.build_model(qs.Problem(qs.example("mooncake"), queues=2, total_capacity=50_000))
    pyo.SolverFactory("scip_direct").solve(model, solver_options={"limits/nodes": 50, "display/verblevel": 0})
    assert pyo.value(model.objective) >= 1.4696 * 0.999 and min(map(pyo.value, model.wait.values())) >= 0
