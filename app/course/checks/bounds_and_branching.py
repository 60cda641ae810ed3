"""The checks of lesson 5."""

from itertools import product
from typing import Any

import numpy as np
import pyomo.environ as pyo

from queuesplit.course.checks.marking import exercise, near, number, numbers, require
from queuesplit.course.checks.pyomo_answers import all_hold, linear_rows, returned_model

_MOST_BOXES = 2000


class _Wells:
    """A parabola at 0.7 plus a concave root. Its relaxation records what it returns."""

    def __init__(self, weight: float) -> None:
        self.weight = weight
        self.results: list[tuple[float, float]] = []

    def value(self, x: Any) -> Any:
        return 3 * (x - 0.7) ** 2 + self.weight * np.sqrt(x)

    def relax(self, low: float, high: float) -> tuple[float, float]:
        hint = "The loop does not end. Take out the interval with the lowest bound, and put only its halves back."
        require(len(self.results) < _MOST_BOXES and low < high, hint)
        slope = 1 / (np.sqrt(high) + np.sqrt(low))
        x = np.clip(0.7 - self.weight * slope / 6, low, high)
        self.results.append((3 * (x - 0.7) ** 2 + self.weight * (np.sqrt(low) + slope * (x - low)), self.value(x)))
        return self.results[-1]


@exercise
def branching_loop(minimise: Any) -> None:
    # Near the weight 1.92 the two wells are equally deep, and the more promising half is the wrong one.
    for weight, high, gap in product((1.6, 1.9, 1.95, 2.2), (1.0, 0.6, 3.0), (1e-2, 1e-5)):
        wells = _Wells(weight)
        bound, incumbent = numbers(minimise(wells.relax, 0.0, high, gap), (2,))
        values, optimum = [value for _, value in wells.results], wells.value(np.linspace(0, high, 2001)).min()
        require(bound <= incumbent + 1e-12, "Your bound is above your incumbent. Return the lowest bound first.")
        require(incumbent in values, "The incumbent must be a value that relax returned, and never a bound.")
        require(incumbent == min(values), "You passed over a better value. Keep the least of all that you have seen.")
        hint = "Your bound is above the true minimum. Keep both halves: the less promising one may hold the optimum."
        require(bound <= optimum + 1e-12, hint)
        require(bound >= (1 - gap) * incumbent - 1e-12, "You stop too early. Go on until the gap is closed.")


@exercise
def quotient(edit: Any) -> None:
    for utilization, capacity in (((0.2, 0.9), (1.0, 4.0)), ((0.5, 0.6), (0.3, 0.7))):
        model = pyo.ConcreteModel()
        model.utilization, model.capacity = pyo.Var(bounds=utilization), pyo.Var(bounds=capacity)
        model.work = pyo.Var()
        rows = linear_rows(returned_model(edit(model)))
        # The envelope is the convex hull of the four corners, so it meets the product on the box's edges.
        edges = [*product(utilization, np.linspace(*capacity, 5)), *product(np.linspace(*utilization, 5), capacity)]
        for factor, hint in (
            (1.0, "Your constraints cut off a point where the equation holds. Which two variables make the product?"),
            (0.99, "Your constraints allow too little work. Use both planes below the product."),
            (1.01, "Your constraints allow too much work. An equation needs both planes above the product too."),
        ):
            for busy, size in edges:
                model.utilization.value, model.capacity.value, model.work.value = busy, size, factor * busy * size
                require(all_hold(rows) == (factor == 1), hint)


@exercise
def shortfall(worst: Any) -> None:
    for width in (0.1, 1.0, 3.0):
        theta = np.linspace(-width / 2, width / 2, 101)
        ratio = ((np.exp(-theta) + np.exp(theta)) / (2 * np.cosh(width / 2))).min()
        given = number(worst(width))
        require(not near(given, 1 - ratio), "That is the shortfall of H. The objective holds its square.")
        require(near(given, 1 - ratio**2), "Write H / G as a ratio of two cosh. Where in the interval is it least?")


@exercise
def stopped_early(answer: Any) -> None:
    boxes, improvement = numbers(answer, (2,))
    incumbent, bounds = 12.5, np.array([11.9, 13.1, 11.2, 12.5, 12.2])
    require(boxes == (bounds < incumbent).sum(), "A box can hold a better plan only if its bound is strictly lower.")
    hint = "The count is right. The optimum may be in any open box, and the fraction is one of the incumbent."
    require(near(improvement, 1 - bounds.min() / incumbent, 1e-2), hint)


@exercise
def price_bound(bound: Any) -> None:
    rng = np.random.default_rng(0)
    for n, k in ((4, 2), (3, 3)):
        w, h, b, capacity = (rng.uniform(0.1, 1, shape) for shape in (k, (n, k), n, k))
        # A linear function is least at a corner, so trying all whole routings gives the truth.
        corners = (np.eye(k)[list(queues)] for queues in product(range(k), repeat=n))
        least = min(w @ (b @ x) + 2 * np.sqrt(w / capacity) @ (h * x).sum(axis=0) for x in corners)
        truth, given = least - w @ capacity, number(bound(w, h, b, capacity))
        require(not near(given, least), "The term that does not depend on the routing is missing.")
        require(near(given, truth), "Each type chooses by itself. Where does it put its whole share?")
