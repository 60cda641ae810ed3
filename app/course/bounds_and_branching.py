"""The checks of lesson 5."""

from itertools import product
from typing import Any

import numpy as np

from queuesplit.course.marking import exercise, near, number, numbers, require


@exercise
def shortfall(worst: Any) -> None:
    for width in (0.1, 1.0, 3.0):
        theta = np.linspace(-width / 2, width / 2, 101)
        ratio = ((np.exp(-theta) + np.exp(theta)) / (2 * np.cosh(width / 2))).min()
        given = number(worst(width))
        require(not near(given, 1 - ratio), "That is the shortfall of H. The objective holds its square.")
        require(near(given, 1 - ratio**2), "Write H / G in terms of θ − μ. Where in the interval is it least?")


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
