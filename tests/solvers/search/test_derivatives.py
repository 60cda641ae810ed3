"""The kernels' hand-derived derivatives, against finite differences. They run as plain Python here."""

import math

import numpy as np
import pytest
from support import random_types

import queuesplit as qs
from queuesplit.solvers.search.bounding import interior, newton
from queuesplit.solvers.search.bounding.assignment import assign, type_cost
from queuesplit.solvers.search.bounding.bound import evaluate
from queuesplit.solvers.search.bounding.dual import differentiate, gather, relax, set_unit_costs
from queuesplit.solvers.search.layout import MAIN, SERVICE, SIZE, Assignment, Dual
from queuesplit.solvers.search.routes import Routes
from queuesplit.solvers.search.scaled_problem import ScaledProblem

LIMITS = [qs.MaxUtilization(0.9), qs.MaxTypes(4, queue=0), qs.Forbid(1, 2)]
RANGES = [qs.CapacityRange(0, 0.1, 0.5), qs.CapacityRange(1, 0.3, 0.3)]
SHAPES = {
    "fixed": {"capacities": [0.5, 0.3, 0.2]},
    "free": {"queues": 3},
    "free below the total": {"queues": 3, "constraints": [qs.CapacityRange(j, high=0.3) for j in range(3)]},
    "fixed with limits": {"capacities": [0.5, 0.3, 0.2], "constraints": LIMITS},
    "free with every multiplier": {"queues": 3, "constraints": LIMITS + RANGES},
}
TAU, MU = 0.8, 0.05


class Node:
    """A node whose chords all have a base, at multipliers that are no special point."""

    def __init__(self, shape, objective):
        scaled = ScaledProblem(qs.Problem(random_types(6, 3, 0.6, costs=True), objective=objective, **shape))
        routes, node = Routes(scaled), scaled.root()
        self.jobs = routes.branch(routes.root(), 0, 0)[1]
        scaled.restart(node)
        node[SIZE], node[SERVICE] = 0.1 * node[SIZE + 1], 0.1 * node[SERVICE + 1]
        node[MAIN:] *= np.random.default_rng(0).uniform(0.8, 1.2, node[MAIN:].shape)
        self.dual, self.assignment = Dual.empty(3), Assignment.empty(6, 3)
        relax(node, self.dual.queues)
        self.size = gather(node, self.jobs.limits, 1.0, 2.0, self.dual)
        self.y = self.field("point")

    def field(self, name):
        return self.dual.multipliers[name][: self.size].copy()

    def move_to(self, y):
        self.dual.multipliers["trial"][: self.size] = y
        return set_unit_costs(self.dual, self.size)

    def smoothed(self, y, factor=1.0):
        """The value and the gradient."""
        self.move_to(y)
        found = evaluate(self.jobs, self.dual, self.assignment, self.size, factor * TAU, factor * MU)
        differentiate(self.dual, self.assignment.weighted, self.size, factor * MU)
        assert found.fractional > 1
        return found.smoothed, self.field("gradient")

    def costs(self, y):
        self.move_to(y)
        return np.array([[type_cost(self.jobs, self.dual.unit_costs, i, j) for j in range(3)] for i in range(6)])

    def lagrangian(self, y, shares, mu):
        constant, barrier = self.move_to(y)
        return constant + (shares * self.costs(y)).sum() + mu * barrier


def derivative(function, step=1e-6):
    return (function(step) - function(-step)) / (2 * step)


def by_logarithms(function, y, step=1e-6):
    """The derivatives by log y, which are all of one size."""
    return np.array([derivative(lambda t, unit=unit: function(y * (1 + t * unit)), step) for unit in np.eye(len(y))])


@pytest.fixture(params=[(shape, objective) for shape in SHAPES for objective in ("wait", "sojourn")], ids=", ".join)
def node(request):
    return Node(SHAPES[request.param[0]], request.param[1])


def test_the_gradient_is_that_of_the_smoothed_dual(node):
    expected = by_logarithms(lambda y: node.smoothed(y)[0], node.y)
    assert node.smoothed(node.y)[1] * node.y == pytest.approx(expected, rel=1e-6, abs=1e-7)


def test_the_hessian_is_the_gradients_derivative_and_is_negative_definite(node):
    expected = by_logarithms(lambda y: node.smoothed(y)[1], node.y) * node.y
    node.smoothed(node.y)
    negated = node.dual.hessian[: node.size, : node.size] * np.outer(node.y, node.y)
    assert np.tril(negated) == pytest.approx(np.tril(-expected), rel=1e-6, abs=1e-7)
    assert np.linalg.eigvalsh(negated, "L").min() > 0


def test_the_drift_is_how_the_gradient_moves_with_the_smoothing(node):
    expected = derivative(lambda t: node.smoothed(node.y, math.exp(t))[1])
    node.smoothed(node.y)
    assert node.field("drift") * node.y == pytest.approx(expected * node.y, rel=1e-6, abs=1e-7)


def test_the_interior_point_step_solves_the_linearised_conditions(node, monkeypatch):
    monkeypatch.setattr(newton, "_DAMPING", 0.0)
    jobs, dual, assignment, size, y = node.jobs, node.dual, node.assignment, node.size, node.y
    routes = interior.RouteState.array(6, 3)
    node.move_to(y)
    assert assign(jobs, dual.unit_costs, 1e30, assignment) == 6
    mu, _ = interior.start(jobs, dual, assignment, routes, 6, 2.0)
    interior.assemble(jobs, dual, assignment, routes, 6, size, mu, 2.0)
    differentiate(dual, assignment.routed, size, MU)
    newton.direction(dual, size, 1.0)
    interior.share_steps(jobs, dual, assignment, routes, 6, size)
    x, z, dx, dz = assignment.shares, routes["reduced_cost"], routes["share_step"], routes["reduced_cost_step"]
    dy, is_open = node.field("step"), x > 0

    assert dx.sum(axis=1) == pytest.approx(0, abs=1e-12) and np.abs(dx).max() > 1e-3
    assert (x * z + x * dz + z * dx)[is_open] == pytest.approx(mu, rel=1e-8)
    levels = np.where(is_open, node.costs(y) + derivative(lambda t: node.costs(y + t * dy)) - z - dz, np.nan)
    assert np.nanmax(levels, axis=1) == pytest.approx(np.nanmin(levels, axis=1), rel=1e-6, abs=1e-7)

    def gradient(t):
        moved = y + t * dy
        return by_logarithms(lambda at: node.lagrangian(at, x + t * dx, MU), moved, 1e-4) / moved * y

    assert derivative(gradient, 1e-4 / np.abs(dy / y).max()) == pytest.approx(-gradient(0), rel=1e-4, abs=1e-4)
