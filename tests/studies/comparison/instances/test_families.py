import numpy as np
import pytest

import queuesplit as qs
from queuesplit.studies.comparison.instances.families import FAMILIES, Instance, family_types


def test_the_general_family_keeps_the_draws_that_speed_targets_are_stated_on():
    rng = np.random.default_rng(3)
    mean = 10 ** rng.uniform(-1, 1, 7)
    share = rng.dirichlet(np.ones(7))
    scv = 10 ** rng.uniform(-1, 1, 7)
    problem = Instance("general", 7, 3, seed=3).problem()
    assert problem.types == qs.Types(0.8 * share / mean, mean, scv=scv)
    assert problem.capacities == pytest.approx([3 / 6, 2 / 6, 1 / 6])


@pytest.mark.parametrize("family", FAMILIES)
def test_a_seed_gives_one_problem_and_another_seed_another(family):
    first, again, other = (Instance(family, 12, 2, seed, free=True).problem() for seed in (0, 0, 1))
    assert first == again != other


def test_the_ordered_family_meets_assumption_1_and_the_general_one_does_not():
    def rises(types):
        return (np.diff((types.second_moment / types.mean)[types.mean.argsort()]) >= 0).all()

    assert all(rises(family_types("ordered", 40, seed)) for seed in range(20))
    assert not rises(family_types("general", 40))


def test_each_family_has_what_it_is_named_for():
    exponential, degenerate = family_types("exponential", 5), family_types("degenerate", 30)
    assert exponential.second_moment == pytest.approx(2 * exponential.mean**2)
    assert family_types("heavy_traffic", 5).work == pytest.approx(0.99)
    assert len(set(family_types("costs", 5).cost)) == 5
    assert len(set(zip(degenerate.mean, degenerate.second_moment, strict=True))) <= 9


def test_a_real_table_changes_in_its_unit_of_work_alone():
    table, scaled = qs.example("subway"), family_types("subway", 5, seed=2)
    assert 0.5 <= scaled.work <= 0.95
    assert scaled.rate == pytest.approx(table.rate)
    assert scaled.second_moment / scaled.mean**2 == pytest.approx(table.second_moment / table.mean**2)
