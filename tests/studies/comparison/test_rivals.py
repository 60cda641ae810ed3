"""Each rival, run in this process against the reference cases."""

import math
from pathlib import Path

import numpy as np
import pytest

import queuesplit as qs
from queuesplit.solvers.settings import Settings
from queuesplit.studies.comparison.families import Instance
from queuesplit.studies.comparison.judge import judge
from queuesplit.studies.comparison.rivals import DEFAULTS, method_of
from queuesplit.studies.comparison.trial import Trial, perform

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
    assert run.outcome == "refused" or run.value == pytest.approx(instance.problem().pooled_value)
