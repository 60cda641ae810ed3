import json
from dataclasses import dataclass

import numpy as np
import pytest
from rule_checks import random_problem

import queuesplit as qs

FREE = qs.Problem(qs.example("mooncake"), queues=2, total_capacity=50_000)
FIXED = FREE.replace(capacities=[35_000, 15_000])


@dataclass(frozen=True)
class Ratio(qs.Constraint):
    """A user's kind, whose number is a coefficient and no bound."""

    most: float

    def rows(self, model, problem):
        return [model.capacity[j] <= self.most * model.capacity[1 - j] for j in model.queues]


def slope(problem_at, at, step=1e-4):
    """The central difference of the best value."""
    below, above = (
        qs.solve(problem_at(at * (1 + sign * step)), gap=1e-9, starts=3, time_limit=1).value for sign in (-1, 1)
    )
    return (above - below) / (2 * step * at)


def assert_capacity_price(result):
    problem = result.solution.problem
    expected = slope(lambda total: problem.replace(total_capacity=total), problem.total_capacity)
    assert result.capacity_price == pytest.approx(expected, rel=2e-3, abs=1e-5 * result.solution.value / 50_000)


@pytest.mark.parametrize(
    ("problem", "rule", "field"),
    [
        pytest.param(FREE, qs.MaxUtilization(0.825), "limit", marks=pytest.mark.ipopt),
        (FIXED, qs.MaxUtilization(0.7, queue=1), "limit"),
        (FREE, qs.CapacityRange(0, 10_000, 20_000), "low"),
        (FREE, qs.CapacityRange(0, 500, 1500), "high"),
        (FREE.replace(split=False), qs.CapacityRange(0, 500, 1500), "high"),
        (FREE, qs.MaxWait(0.2, type=0), "limit"),
        pytest.param(FREE.replace(objective="sojourn"), qs.MaxWait(0.2, type=0), "limit", marks=pytest.mark.slow),
        (FIXED, qs.MaxWait(0.5, queue=1), "limit"),
        (FREE, Ratio(1.3), "most"),
    ],
    ids=str,
)
def test_shadow_prices_agree_with_finite_differences(problem, rule, field):
    result = qs.explain(problem.replace(constraints=[rule]), starts=3)
    expected = slope(lambda x: problem.replace(constraints=[rule.replace(**{field: x})]), getattr(rule, field))
    (found,) = result.rules
    assert found.binds and abs(expected * getattr(rule, field)) > 1e-3
    assert found.prices == dict.fromkeys(rule.numeric_fields(), 0) | {field: pytest.approx(expected, rel=2e-3)}
    assert_capacity_price(result)


@pytest.mark.parametrize("kind", ["forbid", "together", "apart", "max_types", "max_utilization"])
@pytest.mark.parametrize("seed", range(3))
def test_the_price_of_total_capacity_agrees_with_finite_differences(kind, seed):
    assert_capacity_price(qs.explain(random_problem(seed, [kind])))


def test_each_fixed_capacity_has_a_price():
    expected = [slope(lambda c: FIXED.replace(capacities=[c, 15_000]), 35_000)]
    expected += [slope(lambda c: FIXED.replace(capacities=[35_000, c]), 15_000)]
    assert qs.explain(FIXED).queue_prices == pytest.approx(expected, rel=1e-3)


def test_a_function_has_the_price_of_its_bound():
    def problem_at(least):
        return FREE.replace(constraints=[lambda model: model.capacity[0] >= least, qs.CapacityRange(0, high=20_000)])

    assert qs.explain(problem_at(10_000)).rules[0].prices == {"bound": pytest.approx(slope(problem_at, 1e4), rel=1e-3)}


def test_capacity_that_cannot_be_used_has_no_price():
    result = qs.explain(FREE.replace(constraints=[qs.CapacityRange(j, high=24_000) for j in range(2)]))
    assert result.capacity_price == 0 and "would gain nothing" in str(result)


def test_capacity_in_steps_is_priced_over_one_step():
    problem = FREE.replace(constraints=[qs.CapacityStep(1000)])
    gain = qs.solve(problem.replace(total_capacity=51_000)).value - qs.solve(problem).value
    assert qs.explain(problem).capacity_price == pytest.approx(gain / 1000)


def test_a_problem_too_large_for_the_model_still_gets_the_price_of_capacity(monkeypatch):
    expected = qs.explain(FREE).capacity_price
    monkeypatch.setattr("queuesplit.models.formulation.parts.MAX_ROUTES", 10)
    result = qs.explain(FREE)
    assert result.capacity_price == pytest.approx(expected, rel=3e-3) and "second solve" in str(result)


def test_each_cost_is_what_dropping_that_constraint_gains():
    rules = [qs.Apart([0, 1]), qs.Forbid(7, 0), qs.MaxUtilization(0.95), qs.Together([0, 2])]
    result = qs.explain(FREE.replace(constraints=rules))
    values = [qs.solve(FREE.replace(constraints=rules[:i] + rules[i + 1 :])).value for i in range(4)]
    assert [rule.value_without for rule in result.rules] == pytest.approx(values, rel=2e-6)
    assert [rule.binds for rule in result.rules] == [True, False, False, True]
    assert result.unconstrained.value == pytest.approx(1.469619949, rel=1e-6)
    assert result.cost == result.solution.value - result.unconstrained.value
    assert json.loads(json.dumps(result.to_dict(), allow_nan=False))["rules"][0]["proved"]


def test_the_conflict_is_infeasible_and_has_nothing_to_spare():
    harmless = [qs.MaxUtilization(limit) for limit in np.linspace(0.9, 0.99, 12)]
    culprits = [qs.Assign(7, 0), qs.CapacityRange(0, high=12_000), qs.Together([6, 7])]
    result = qs.explain(FREE.replace(constraints=[culprits[0], *harmless[:7], *culprits[1:], *harmless[7:]]))
    assert result.conflict == tuple(culprits) and result.solution.status == "infeasible"
    assert [entry["number"] for entry in result.to_dict()["conflict"]] == [0, 8, 9]
    assert "these 3 together" in str(result)


def test_a_wait_limit_can_be_part_of_a_conflict():
    rules = [qs.MaxWait(0.2, type=0), qs.Forbid(7, 0), qs.MaxUtilization(0.83)]
    result = qs.explain(FREE.replace(constraints=rules), starts=2)
    assert result.conflict == (rules[0], rules[2]) and "proved" in str(result)


def test_no_constraint_is_blamed_where_whole_types_fit_no_queue():
    types = qs.Types.exponential([0.7, 0.1], [1, 1])
    result = qs.explain(qs.Problem(types, capacities=[0.5, 0.5], split=False, constraints=[qs.Forbid(1, 0)]))
    assert result.conflict == () and "Even without side constraints" in str(result)


def test_a_model_is_refused():
    with pytest.raises(qs.InputError, match="explain takes a Problem"):
        qs.explain(qs.build_model(FREE))


@pytest.mark.parametrize(
    "arguments",
    [
        {"queues": 2, "constraints": [qs.MaxUtilization(0.8)]},
        {"capacities": [0.6, 0.4], "constraints": [qs.MaxUtilization(0.8)]},
        {"queues": 2, "constraints": [qs.CapacityRange(0, 0.6, 1), qs.CapacityRange(1, 0.4, 1)]},
        {"queues": 2, "constraints": [qs.CapacityRange(0, 0, 0.6), qs.CapacityRange(1, 0, 0.4)]},
    ],
)
def test_limits_that_leave_no_freedom_get_no_arbitrary_prices(arguments):
    problem = qs.Problem(qs.Types.exponential([3, 0.2, 0.03], [0.1, 1, 10]), **arguments)
    before, after = (qs.solve(problem.replace(total_capacity=total), gap=1e-9).value for total in (1, 1 + 1e-5))
    result = qs.explain(problem)
    assert result.capacity_price == pytest.approx((after - before) / 1e-5, rel=0.01, abs=1e-3)
    assert all(rule.binds and not rule.prices for rule in result.rules)
    assert "Use sweep instead" in str(result)
