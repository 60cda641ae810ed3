import pyomo.environ as pyo
import pytest
from support import problem_of

import queuesplit as qs


def empty_parameter(model):
    model.most = pyo.Param([0], mutable=True, within=pyo.Reals)
    model.my_row = pyo.Constraint(expr=model.most[0] * model.work[0] <= 1)


def logarithm_of_0(model):
    model.x = pyo.Var()
    model.x.fix(0)
    model.my_row = pyo.Constraint(expr=model.work[0] - pyo.log(model.x) <= 7)


def fractional_integer(model):
    model.x = pyo.Var(domain=pyo.Integers)
    model.x.fix(0.5, skip_validation=True)


def piecewise(m):
    m.bill, points = pyo.Var(), {"pw_pts": [0, 0.5, 1], "f_rule": [0, 2, 3]}
    m.tariff = pyo.Piecewise(m.bill, m.routing[0, 0], pw_constr_type="EQ", **points)


def crossed_bounds(model):
    model.most = pyo.Var(bounds=(5, 4))
    model.my_row = pyo.Constraint(expr=model.capacity[0] <= model.most)


def two_ranges_on_a_deactivated_block(model):
    model.sizes, model.store = pyo.RangeSet(0, 0.1, 0) | pyo.RangeSet(0.6, 0.7, 0), pyo.Block()
    model.store.size = pyo.Var(domain=model.sizes)
    model.store.deactivate()
    model.my_row = pyo.Constraint(expr=model.capacity[0] == model.store.size)


def variable_limit(model):
    model.ranged = pyo.Constraint(expr=pyo.inequality(model.work[1], model.work[0], 0.9))


def nan_limit(model):
    model.most = pyo.Param(initialize=float("nan"), mutable=True, within=pyo.Any)
    model.total = pyo.Constraint(expr=model.capacity[0] + model.capacity[1] <= model.most)


EDITS = {
    "lower bound of most, 5, is above": crossed_bounds,
    "domain of store.size": two_ranges_on_a_deactivated_block,
    "limit of the row ranged": variable_limit,
    "limit of the row total": nan_limit,
    r"domain of routing\[0,0\]": lambda m: setattr(m.routing, "domain", pyo.RangeSet(0, 1, 0.5)),
    r"domain of work\[1\]": lambda m: setattr(m.work[1], "domain", pyo.Set(initialize=[0.1, 0.3])),
    r"routing\[1,0\] is fixed at 1.5": lambda m: m.routing[1, 0].fix(1.5, skip_validation=True),
    "x is fixed at 0.5": fractional_integer,
    r"scaling_factor of work\[0\] is -1": lambda m: m.scaling_factor.set_value(m.work[0], -1),
    r"scaling_factor of work_adds_up\[0\] is 0": lambda m: m.scaling_factor.set_value(m.work_adds_up[0], 0),
    r"my_row uses most\[0\], which has no value": empty_parameter,
    "my_row cannot be evaluated": logarithm_of_0,
    r"wait\[0\] contains itself": lambda m: m.wait[0].set_value(2 * m.wait[0]),
    'tariff uses an SOS.*pw_repn="INC"': piecewise,
    "variable work was removed": lambda m: m.del_component("work"),
}


@pytest.mark.parametrize("method", ["auto", "multistart", "scip"])
@pytest.mark.parametrize("message", EDITS)
def test_what_no_solver_can_honour_is_refused_by_name(message, method):
    model = qs.build_model(problem_of("example1"))
    EDITS[message](model)
    with pytest.raises(qs.InputError, match=message):
        qs.solve(model, method)
