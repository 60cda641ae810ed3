"""The master's interior-point method, on a program whose solution is known."""

import numpy as np
import pytest

from queuesplit.solvers.branch_and_price.master.interior import InteriorPoint, ProximalProgram


@pytest.mark.parametrize("size", [1e-9, 1e-4, 1.0, 1e3])
@pytest.mark.parametrize("queues", [1.0, 64.0])
def test_a_poor_guess_of_the_multipliers_costs_few_steps(size, queues):
    rng = np.random.default_rng(0)
    dense, y = rng.uniform(0, 1, (40, 20)), rng.normal(0, 30, 20)
    x, stiffness = np.where(np.arange(40) < 15, rng.uniform(0, queues, 40), 0.0), np.full(20, 1e-3)
    cost = dense @ y + np.where(x > 0, 0.0, rng.uniform(1, 100, 40))
    sparse = np.zeros((0, 1), np.uint32), np.zeros((0, 1)), np.zeros(42, np.int64)
    program = ProximalProgram(dense, *sparse, cost, np.full(40, np.inf), x @ dense + stiffness * y, stiffness)
    solver, error = InteriorPoint(program, 0, size), 1e-7 * abs(cost @ x)
    for _ in range(25):
        if solver.error > error:
            solver.step(error)
    assert solver.error <= error and solver.y == pytest.approx(y, abs=0.01)
