"""Each rival, run in this process against the reference cases."""

import math
from pathlib import Path

import numpy as np
import pytest

import queuesplit as qs
from queuesplit.solvers.runtime.settings import Settings
from queuesplit.studies.comparison.instances.families import Instance
from queuesplit.studies.comparison.instances.hard_constraints import wait_limits
from queuesplit.studies.comparison.rivals.answer import Answer
from queuesplit.studies.comparison.rivals.catalogue import DEFAULTS, method_of
from queuesplit.studies.comparison.trials.judge import judge
from queuesplit.studies.comparison.trials.trial import Trial, _gaps, perform

SHAPES = [(free, objective) for free in (False, True) for objective in ("wait", "sojourn")]


def answer(name, problem, **settings):
    return method_of(name, Path()).load()(problem, Settings(**{"gap": 1e-4} | settings))


@pytest.mark.parametrize(
    ("name", "free", "objective"),
    [
        *((name, *shape) for name in ("casadi-10", "evolution", "scip") for shape in SHAPES),
        ("pyomo:scip_direct", False, "wait"),
    ],
)
def test_a_rival_minimises_the_same_objective_as_the_search(name, free, objective):
    problem = Instance("costs", 3, 2, 1, free, objective).problem()
    found, best = answer(name, problem), qs.solve(problem, "search")
    assert judge(problem, found.routing, found.capacities).value == pytest.approx(best.value, rel=1e-4)
    assert found.lower_bound <= best.value * (1 + 1e-5)


def test_a_pyomo_solver_that_is_a_program_reaches_the_local_optimum_of_the_same_start():
    try:
        method_of("pyomo:ipopt", Path())
    except qs.InputError:
        pytest.skip("needs the ipopt program, which only conda's Ipopt has")
    problem = Instance("general", 10, 2).problem()
    found = answer("pyomo:ipopt", problem)
    assert judge(problem, found.routing).value == pytest.approx(qs.solve(problem, "multistart", starts=1).value)


@pytest.mark.parametrize("name", ["ipopt-4", "casadi-4"])
def test_a_series_of_starts_keeps_each_value_and_returns_the_best(name):
    run = perform(Trial(Instance("general", 10, 2), method_of(name, Path()), 60, 120, 1e-4))
    assert len(run.start_values) == 4
    assert run.value == pytest.approx(min(run.start_values)) and run.value < 0.9 * max(run.start_values)
    assert run.seconds > 0 and run.setup_seconds > 0


@pytest.mark.parametrize("name", ["casadi-100000", "evolution"])
def test_a_rival_stops_at_the_time_limit_with_its_best_plan(name):
    problem = Instance("general", 60, 3, free=True).problem()
    found = answer(name, problem, time_limit=0.2)
    assert found.stopped and math.isfinite(judge(problem, found.routing, found.capacities).value)


def test_evolution_follows_its_seed():
    problem = Instance("general", 4, 2).problem()
    assert np.array_equal(*(answer("evolution", problem, seed=3).routing for _ in range(2)))


@pytest.mark.slow
@pytest.mark.parametrize("name", DEFAULTS)
@pytest.mark.parametrize("free", [False, True])
def test_one_type_in_one_queue_is_no_trouble(name, free):
    instance = Instance("general", 1, 1, free=free)
    run = perform(Trial(instance, method_of(name, Path()), 60, 120, 1e-4))
    if name == "chain" and not free:
        assert run.outcome == "refused"
    else:
        assert (run.outcome, run.value) == ("finished", pytest.approx(instance.problem().pooled_value))


@pytest.mark.parametrize("name", ["casadi-1", "evolution"])
@pytest.mark.parametrize("change", [{"split": False}, {"constraints": [qs.Forbid(0, 0)]}])
def test_a_rival_that_would_ignore_a_constraint_refuses(name, change):
    with pytest.raises(qs.NotApplicable):
        answer(name, Instance("general", 3, 2).problem().replace(**change))


def test_ipopt_improves_the_rule_of_thumb_and_makes_it_meet_wait_limits():
    problem = Instance("general", 10, 3).problem()
    rule, polished = (answer(name, problem) for name in ("rule_of_thumb", "rule_of_thumb+ipopt"))
    assert judge(problem, polished.routing).value < 0.99 * judge(problem, rule.routing).value
    assert np.array_equal(polished.routing, answer("rule_of_thumb+ipopt", problem, seed=1).routing)
    limited = problem.replace(constraints=wait_limits(problem, 0))
    assert judge(limited, rule.routing).plan is None
    assert judge(limited, answer("rule_of_thumb+ipopt", limited).routing).plan


def test_a_run_keeps_its_work_and_the_fall_of_its_gap():
    run = perform(Trial(Instance("general", 10, 3), method_of("search", Path()), 60, 120, 1e-4))
    seconds, gaps = np.array(run.gaps).T
    assert run.work["nodes"] > len(gaps) > 5 and gaps[-1] < 1.2e-4
    assert (np.diff(seconds) > 0).all() and (np.diff(gaps) < 0).all() and seconds[-1] <= run.seconds


def test_a_plan_of_a_relaxed_problem_closes_no_gap():
    history = [(0.1, 8, 8), (0.2, 8, 16), (0.3, 12, 16), (0.4, 9, 10)]
    gaps = _gaps(Answer(None, lower_bound=9, history=history), final=10)
    assert gaps == ((0.2, 0.5), (0.3, 7 / 16), (0.4, pytest.approx(0.1)))
