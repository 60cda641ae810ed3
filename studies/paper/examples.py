"""The propositions and worked examples, recomputed."""

from collections.abc import Iterator, Sequence

import numpy as np

from queuesplit.models.constraints.kinds import Assign
from queuesplit.models.plan import Plan, evaluate
from queuesplit.models.problem import Problem
from queuesplit.studies.paper import instances
from queuesplit.studies.paper.check import Check
from queuesplit.studies.paper.instances import best

# Half a unit in the last printed place.
_TWO_PLACES = 0.005


def value_at(problem: Problem, shares: Sequence[float]) -> float:
    """The objective when these shares go to the first of two queues."""
    return evaluate(problem, np.transpose([shares, np.subtract(1, shares)])).value


def best_with(problem: Problem, queues: dict[int, int]) -> Plan:
    """The best plan that sends these types wholly to these queues."""
    return best(problem.replace(constraints=[Assign(i, j) for i, j in queues.items()]))


def propositions(t: float = 0.1) -> Iterator[Check]:
    waiting = 0.25 / ((1 - t) * (0.5 - t)) + 0.5
    pooled = (1 / t + t * t) / (2 * (1 - t))
    closed_forms = {
        "wait": [waiting / (1 + t), pooled],
        "sojourn": [(waiting + 0.5 / (1 - t) + 0.5) / (1 + t), pooled + 0.5],
    }
    for number, (objective, printed) in enumerate(closed_forms.items(), 1):
        problem = instances.proposition(t, objective)
        computed = [value_at(problem, [1, 0]), problem.pooled_value]
        name = f"Proposition {number}, t = {t:g}: {objective}, split and pooled"
        yield Check.of(name, printed, computed, 1e-12, "The printed values are its closed forms.")


def cut_by_mean(number: int, objective: str, printed_cut: list[float], printed_skip: float) -> Iterator[Check]:
    """Example 1, and under sojourn Example 4."""
    problem, name = instances.example_1(objective), f"Example {number}"
    cut, skip, optimum = best_with(problem, {0: 0, 2: 1}), value_at(problem, [1, 0, 1]), best(problem)
    yield Check.of(
        f"{name}: x₂ and {objective} of the cut by mean", printed_cut, [cut.routing[1, 0], cut.value], _TWO_PLACES
    )
    yield Check.of(f"{name}: {objective} of (1, 0, 1)", printed_skip, skip, _TWO_PLACES)
    yield Check(
        f"{name}: x₃ and {objective} of the optimum",
        "types 1 and 3 belong together",
        [optimum.routing[2, 0], optimum.value],
        bool((optimum.routing.argmax(axis=1) == [0, 1, 0]).all()),
        "The optimum, which the paper does not give, also moves a little of type 3.",
    )


def example_2() -> Iterator[Check]:
    """Shares recovered from the point (z, y) = (4, 3), between the region's lower and upper edge."""
    lower, upper, z, y = np.array([(1, 1), (6, 2), (10, 6)]), np.array([(1, 1), (2, 4), (10, 6)]), 4, 3
    below, above = np.interp(z, *lower.T), np.interp(z, *upper.T)
    shares_below = np.array([np.interp(z, lower[:, 0], shares) for shares in ([0, 1, 1], [0, 0, 1])])
    shares_above = np.array([np.interp(z, upper[:, 0], shares) for shares in ([0, 0, 1], [0, 1, 1])])
    shares = shares_below + (y - below) / (above - below) * (shares_above - shares_below)
    yield Check.of("Example 2: the recovered x₁ and x₂", [25 / 58, 14 / 29], shares.tolist(), 1e-12)
    corner = lower[1] + upper[1] - lower[0]
    yield Check(
        "Example 2: the region's last corner",
        lower[2].tolist(),
        corner.tolist(),
        bool((corner == lower[2]).all()),
        "Two types span a parallelogram, so no two give the printed region. The method is not affected.",
        correction=True,
    )


def example_3() -> Iterator[Check]:
    problem = instances.example_3()

    def slope(i: int, step: float = 1e-5) -> float:
        """At a share of 0 for type i, by a one-sided difference of second order."""
        values = [value_at(problem, [share if j == i else 1 for j in range(3)]) for share in (0, step, 2 * step)]
        return float(np.dot([-3, 4, -1], values)) / (2 * step)

    yield Check.of("Example 3: derivatives in x₁ and x₃", [0.18, 0.15], [slope(0), slope(2)], _TWO_PLACES)
    corners = [value_at(problem, [0, 1, 1]), value_at(problem, [1, 1, 0])]
    yield Check.of("Example 3: wait of (0, 1, 1) and (1, 1, 0)", [0.61, 0.65], corners, _TWO_PLACES)
    cut_off = "The printed value is cut off after two places; rounded it is 0.38."
    yield Check.of("Example 3: wait of (1, 0.8, 1)", 0.37, value_at(problem, [1, 0.8, 1]), 2 * _TWO_PLACES, cut_off)
    optimum = best(problem)
    yield Check.of("Example 3: the optimal shares", [1, 0.836, 1], optimum.routing[:, 0].tolist(), 0.0005)
    yield Check("Example 3: the optimal wait", "below 0.37", optimum.value, optimum.value < 0.37)


def partner_values(objective: str, third_second_moment: float) -> tuple[float, float]:
    """In Example 1, the best values when type 2 is type 1's partner in the large queue, and when type 3 is."""
    problem = instances.example_1(objective, third_second_moment)
    return best_with(problem, {0: 0, 2: 1}).value, best_with(problem, {0: 0, 1: 1}).value


def switch_point(objective: str) -> float:
    """The second moment of type 3 above which type 2 becomes type 1's partner."""
    from scipy.optimize import brentq

    return float(brentq(lambda moment: np.subtract(*partner_values(objective, moment)), 70, 90, xtol=1e-8))


def wait_against_sojourn() -> Iterator[Check]:
    objectives = ("wait", "sojourn")
    partners = [2 + int(best(instances.example_1(objective, 79)).routing[1:, 0].argmax()) for objective in objectives]
    yield Check.of("Wait against sojourn at v₃ = 79: type 1's partner", [2, 3], partners, 0)
    low, high = map(switch_point, objectives)
    yield Check(
        "Wait against sojourn: the v₃ at which they differ",
        "includes 79",
        [low, high],
        low < 79 < high,
        "The two objectives group the types differently only between these values.",
    )
