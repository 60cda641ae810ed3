import dataclasses
import json
import math
import signal

import numpy as np
import pyomo.environ as pyo
import pytest
from support import problem_of

import queuesplit as qs
from queuesplit.structure.theorem import Theorem
from queuesplit.studies import cross_check, recipes

MOONCAKE = qs.Problem(qs.example("mooncake"), queues=2, total_capacity=50_000)
OPTIMUM = 1.469619949


class AlwaysPool(Theorem):
    """A deliberately wrong structure module."""

    name, title = "always_pool", "One queue is always best"

    def obstacle(self, problem):
        return None

    def count(self, problem):
        return 1

    def candidates(self, problem):
        yield np.tile(np.arange(problem.queues) == 0, (len(problem.types), 1))


@pytest.fixture(scope="module")
def check():
    return qs.crosscheck(MOONCAKE, starts=6)


def altered(check, method, **changes):
    return dataclasses.replace(
        check, methods={**check.methods, method: dataclasses.replace(check.methods[method], **changes)}
    )


def test_the_exact_methods_agree_on_the_real_table(check):
    assert check.consistent and check.skipped == {}
    assert list(check.methods) == ["search", "chain", "structured", "multistart", "rule_of_thumb"]
    for method in ("search", "chain", "structured"):
        assert check.methods[method].value == pytest.approx(OPTIMUM, rel=1e-6)
    assert check.best.status == "optimal"
    assert json.loads(json.dumps(check.to_dict(), allow_nan=False))["pooled_value"] == pytest.approx(1.567527972)


def test_the_report_counts_the_starts_and_names_the_theorem(check):
    values = np.array(check.methods["multistart"].values)
    assert f"{(values < OPTIMUM * 1.00001).sum()} of 6 starts reached the optimum" in str(check)
    assert f"the worst ended at {values.max():.3f}" in str(check)
    assert check.methods["structured"].title in str(check)
    assert "<table>" in check._repr_html_()


def test_a_wrong_structure_module_is_caught():
    wrong = qs.crosscheck(MOONCAKE, starts=1, theorem=AlwaysPool())
    assert not wrong.consistent and not wrong.to_dict()["consistent"]
    assert wrong.conflicts[0].startswith("structured claims")
    assert str(wrong).startswith("INCONSISTENT")
    assert wrong.lower_bound == pytest.approx(OPTIMUM, rel=2e-6)


@pytest.mark.parametrize(
    "claim", [{"lower_bound": OPTIMUM * 1.00001}, {"lower_bound": math.inf, "value": math.inf, "status": "infeasible"}]
)
def test_a_bound_that_a_plan_beats_is_caught(check, claim):
    (conflict,) = altered(check, "chain", **claim).conflicts
    assert conflict.startswith("chain claims that no plan")


@pytest.mark.parametrize(("excuse", "consistent"), [({}, False), ({"forced": True}, True), ({"status": "limit"}, True)])
def test_a_beaten_structured_answer_counts_unless_forced_or_stopped(check, excuse, consistent):
    beaten = {"value": 1.5, "lower_bound": -math.inf, "status": "local"}
    assert altered(check, "structured", **beaten | excuse).consistent == consistent


def test_a_loose_gap_is_no_inconsistency():
    assert qs.crosscheck(problem_of("three_way_split"), starts=3, gap=0.2).consistent


def test_a_method_that_does_not_apply_is_listed_with_its_reason():
    check = qs.crosscheck(MOONCAKE.replace(capacities=[35_000, 15_000], split=False))
    assert check.consistent and {"chain", "multistart"} <= set(check.skipped)
    assert f"chain did not run: {check.skipped['chain']}" in str(check)


def test_auto_joins_where_the_search_cannot_prove():
    rule = qs.Problem(
        MOONCAKE.types, 2, total_capacity=50_000, constraints=[lambda model: model.wait[0] * model.wait[1] <= 0.5]
    )
    check = qs.crosscheck(rule, starts=3)
    assert check.consistent and "auto" in check.methods and "structured" in check.skipped
    assert check.best.plan.feasible and check.best.value > check.lower_bound


@pytest.mark.parametrize("stage", ["chain", "multistart", "Ipopt"])
def test_ctrl_c_keeps_what_is_finished(stage):
    def press(progress):
        if progress.stage == stage or (stage == "Ipopt" and progress.done and progress.total == 20):
            signal.raise_signal(signal.SIGINT)

    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        stopped = qs.crosscheck(MOONCAKE, progress=press)
    finally:
        signal.signal(signal.SIGINT, before)
    assert stopped.best.status == "optimal" and "interrupted" in stopped.skipped["rule_of_thumb"]
    assert ("multistart" in stopped.methods) == (stage == "Ipopt")


def test_a_check_in_which_nothing_ran_still_prints():
    assert "No plan" in str(cross_check.CrossCheck(MOONCAKE, {}, {"search": "the check was interrupted."}))


@pytest.mark.parametrize("arguments", [{"problem": MOONCAKE.types}, {"problem": MOONCAKE, "theorem": "polygonz"}])
def test_bad_arguments_are_refused(arguments):
    with pytest.raises(qs.InputError):
        qs.crosscheck(**arguments)


def test_pooling_is_not_measured_against_a_best_plan_that_does_not_exist():
    check = qs.crosscheck(qs.Problem(qs.Types.exponential([0.6], [1]), capacities=[0.5, 0.5], split=False))
    [row] = [line for line in str(check).splitlines() if line.startswith("one pooled queue")]
    assert row.split()[3:] == ["1.500000000", "-"]


SMALL = qs.Problem(qs.Types.exponential([4, 0.2], [0.1, 2]), queues=2)


def uneven_work(model):
    model.objective.expr += 1000 * (model.work[0] - 0.6) ** 2


def three_to_one(model):
    model.ratio = pyo.Constraint(expr=model.work[0] == 3 * model.work[1])


def test_the_first_line_says_what_the_structure_costs_under_an_extension():
    check = qs.crosscheck(SMALL.replace(extension=uneven_work), starts=2, gap=1e-4)
    forced, best = check.methods["structured"], check.methods["auto"]
    assert check.consistent and best.status == "optimal" and forced.value > 1.01 * best.value
    assert check.survival.loss == pytest.approx(forced.value / best.value - 1, rel=1e-3)
    assert str(check).startswith("The structure fails") and "proved optimum" in str(check).splitlines()[0]
    assert json.loads(json.dumps(check.to_dict(), allow_nan=False))["survival"]["verdict"] == "fails"


def test_a_structure_that_leaves_no_plan_fails():
    check = qs.crosscheck(SMALL.replace(extension=three_to_one), starts=1, gap=1e-4)
    assert str(check).startswith("The structure fails: no plan lies within")


def test_an_edited_model_that_maximises_is_checked_and_holds_the_best_plan():
    model = qs.build_model(SMALL)
    recipes.refusal(model)
    model.objective.deactivate()
    model.profit = pyo.Objective(expr=100 - model.objective.expr, sense=pyo.maximize)
    check = qs.crosscheck(model, starts=2, gap=1e-4)
    assert check.consistent and str(check).startswith("The structure survives") and "refused[1]" in str(check)
    assert pyo.value(model.profit) == pytest.approx(check.best.value)
    assert check.best.value == pytest.approx(max(found.value for found in check.methods.values()))
    assert not altered(check, "auto", upper_bound=0.99 * check.best.value).consistent


def test_whole_servers_are_checked_by_the_methods_that_read_the_model():
    check = qs.crosscheck(SMALL.replace(servers=10, total_capacity=1), starts=1, gap=1e-4)
    assert list(check.methods) == ["auto", "multistart"] and check.consistent and check.best.status == "optimal"
    assert all("whole servers" in reason for reason in check.skipped.values())
