"""What the checks of the modelling exercises share: reading, evaluating and solving a student's Pyomo model."""

from typing import Any

import pyomo.environ as pyo

from queuesplit.course.checks.marking import filled, require


def returned_model(answer: Any) -> Any:
    require(isinstance(filled(answer), pyo.ConcreteModel), "Return the model.")
    return answer


def require_one_objective(model: Any) -> None:
    count = len(list(model.component_data_objects(pyo.Objective, active=True)))
    require(count == 1, f"The model has {count} active objectives. Give it one.")


def linear_rows(block: Any) -> list[Any]:
    """The constraints of a model, or of one of its lists. There must be some, and all must be linear."""
    rows = list(block.component_data_objects(pyo.Constraint) if block.ctype is pyo.Block else block.values())
    require(rows, "There are no constraints yet.")
    hint = "One of your constraints is not linear: it multiplies or divides variables."
    require(all(row.body.polynomial_degree() in (0, 1) for row in rows), hint)
    return rows


def all_hold(rows: list[Any]) -> bool:
    """Whether the variables' present values meet the rows."""
    return all(row.slack() >= -1e-9 for row in rows)


def solve_linear(model: Any, hint: str) -> float:
    """The optimal value, by HiGHS. The model then holds the solution. The hint is for a model that has none."""
    require_one_objective(model)
    linear_rows(model)
    result = pyo.SolverFactory("highs").solve(model, load_solutions=False)
    require(pyo.check_optimal_termination(result), f"The model is infeasible or unbounded. {hint}")
    model.solutions.load_from(result)
    return pyo.value(next(model.component_data_objects(pyo.Objective, active=True)))
