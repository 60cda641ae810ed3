import json

import casadi
import pyomo.environ as pyo
import pytest
from commands import run

import queuesplit as qs
from queuesplit.models.formulation.rounding import excess
from queuesplit.models.formulation.values import load_plan
from queuesplit.studies.comparison.instances.families import Instance
from queuesplit.studies.erlang_rows import write_out_erlang_c

PROBLEM = Instance("general", 3, 2, seed=1).problem().replace(total_capacity=1.1)


def solved_from(path):
    """The value and the variables by name, by a reader and an Ipopt that know nothing of Pyomo."""
    program = casadi.NlpBuilder()
    program.import_nl(str(path))
    options = {"print_time": False, "ipopt": {"print_level": 0, "sb": "yes", "bound_relax_factor": 0, "tol": 1e-10}}
    solver = casadi.nlpsol("read", "ipopt", program, options)
    found = solver(x0=program.x_init, lbx=program.x_lb, ubx=program.x_ub, lbg=program.g_lb, ubg=program.g_ub)
    names = path.with_suffix(".col").read_text().split()
    return float(found["f"]), dict(zip(names, found["x"].full().ravel(), strict=True))


def test_the_exported_model_gives_a_plan_by_name_with_the_formulas_value(tmp_path):
    (tmp_path / "problem.json").write_text(json.dumps(PROBLEM.to_dict()))
    assert run("export", tmp_path / "problem.json", "-o", tmp_path / "model.nl").status == 0
    value, variables = solved_from(tmp_path / "model.nl")
    routing = [[variables[f"routing[{i},{j}]"] for j in range(2)] for i in range(3)]
    assert qs.evaluate(PROBLEM, routing).value == pytest.approx(value, rel=1e-6)


def test_an_edited_model_is_exported_with_its_edits(tmp_path):
    model = qs.build_model(PROBLEM)
    model.third = pyo.Constraint(expr=model.routing[0, 0] == 0.6)
    qs.write_nl(model, tmp_path / "model.nl")
    assert solved_from(tmp_path / "model.nl")[1]["routing[0,0]"] == pytest.approx(0.6)
    assert "third" in (tmp_path / "model.row").read_text().split()


@pytest.mark.parametrize("name", ["model.txt", "absent/model.nl"])
def test_a_faulty_path_is_refused_and_nothing_is_written(tmp_path, name):
    with pytest.raises(qs.InputError, match=r"model\."):
        qs.write_nl(PROBLEM, tmp_path / name)
    assert not list(tmp_path.iterdir())


def test_whole_servers_are_exported_in_plain_algebra(tmp_path):
    problem = qs.Problem(qs.Types.exponential([4, 0.2], [1, 10]), servers=[5, 4])
    model = qs.build_model(problem)
    model.routing[0, 0].fix(0.9)
    qs.write_nl(model, tmp_path / "model.nl")
    value, variables = solved_from(tmp_path / "model.nl")
    routing = [[0.9, 0.1], [variables[f"routing[1,{j}]"] for j in range(2)]]
    assert qs.evaluate(problem, routing).value == pytest.approx(value, rel=1e-6)
    assert model.component("erlang") is None


def test_free_counts_of_servers_are_picked_by_binaries():
    problem = qs.Problem(qs.Types.exponential([4, 0.2], [1, 10]), queues=2, servers=9)
    model, plan = qs.build_model(problem), qs.evaluate(problem, [[1, 0], [0, 1]], [6, 3])
    load_plan(model, plan)
    write_out_erlang_c(model)
    assert len(model.erlang[0].has) == 10 and "erlang_c" not in str(model.objective.expr)
    assert pyo.value(model.objective) == pytest.approx(plan.value, rel=1e-12)
    assert max(map(excess, model.component_data_objects(pyo.Constraint))) < 1e-12
