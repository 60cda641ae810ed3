"""No method may claim anything that a known plan refutes."""

import pytest
from planted import KINDS, planted

import queuesplit as qs
from queuesplit.solvers.methods import METHODS


def false_claims(seed, methods, time_limit=2):
    problem, value, _, _ = planted(seed)
    answers = {}
    for method in methods:
        certificate = method in ("auto", "search", "branch_and_price")
        try:
            answers[method] = qs.solve(problem, method, time_limit=time_limit, starts=2, certificate=certificate)
        except qs.NotApplicable:
            continue
    # One method's plan refutes another's bound too, and is mostly far better than the planted one.
    known = min([value, *(found.value for found in answers.values())])
    for method, found in answers.items():
        if found.status == "infeasible" or found.lower_bound > known * (1 + 1e-6):
            yield f"seed {seed}, {method}: {found.status} with bound {found.lower_bound}, but a plan has {known}"
        if found.plan and not qs.evaluate(problem, found.routing, found.capacities).feasible:
            yield f"seed {seed}, {method}: the plan is not feasible"
        if certificate and found.status == "optimal" and not found.certificate:
            yield f"seed {seed}, {method}: no certificate"
        if found.certificate and not (verdict := qs.verify(found.certificate)):
            yield f"seed {seed}, {method}: {verdict.reason}"


def test_the_planted_problems_have_every_kind_and_the_awkward_cases():
    drawn = [planted(seed) for seed in range(200)]
    assert {rule.kind for one in drawn for rule in one.problem.constraints} == set(KINDS)
    assert any((one.problem.types.rate == 0).any() and one.problem.restrictions.together for one in drawn)
    assert any(one.routing[i].max() < 1 for one in drawn for i in one.problem.restrictions.type_wait)


def test_no_method_contradicts_a_planted_plan():
    methods = [method for method in METHODS if method != "scip"]
    assert [claim for seed in range(25) for claim in false_claims(seed, methods, time_limit=0.5)] == []


def test_the_search_and_the_chain_contradict_no_planted_plan():
    assert [claim for seed in range(25, 200) for claim in false_claims(seed, ["search", "chain"])] == []


@pytest.mark.sweep
@pytest.mark.parametrize("first", range(0, 5000, 250))
def test_no_method_contradicts_any_of_5000_planted_plans(first):
    def methods(seed):  # SCIP and the unpruned enumeration take most of a second each.
        return [method for method in METHODS if seed % 10 == 0 or method not in ("scip", "paper")]

    assert [claim for seed in range(first, first + 250) for claim in false_claims(seed, methods(seed), 1)] == []
