"""Instances on which a printed result fails, and one of Theorem 10's reduction."""

import math
from collections.abc import Iterator

from queuesplit.structure import assumptions
from queuesplit.structure.sites import Sites
from queuesplit.studies.paper import instances
from queuesplit.studies.paper.check import Check
from queuesplit.studies.paper.instances import best


def theorem_7() -> Iterator[Check]:
    for name, problem, finding in (
        ("order", instances.costly_middle(), "isolates the middle type in the order of cμ"),
        ("whole types", instances.costly_split(), "halves a type"),
    ):
        optimum, consecutive = best(problem).value, best(problem, theorem=7).value
        yield Check(
            f"Theorem 7, {name}: the optimum and the best consecutive plan",
            "equal",
            [optimum, consecutive],
            math.isclose(optimum, consecutive, rel_tol=1e-6),
            f"These exponential types meet the printed condition, yet the optimum {finding}. "
            f"On the transformed types, {assumptions.ordered(Sites.of(problem))}.",
            correction=True,
        )


def sojourn_remarks() -> Iterator[Check]:
    shares = best(instances.reversed_nesting()).routing[:, 0]
    yield Check(
        "Nesting under sojourn: shares in the larger queue",
        "the middle is the least",
        shares.tolist(),
        shares[1] <= max(shares[0], shares[2]),
        "The middle type can go to the larger queue, so Algorithm 3 must try both nestings for sojourn.",
        correction=True,
    )
    shares = best(instances.empty_queue()).routing[0]
    yield Check(
        "Proof of Theorem 8: one type's shares in two queues",
        "both above 0",
        shares.tolist(),
        shares.min() > 0,
        "Under sojourn a queue can stay empty. The theorem itself holds.",
        correction=True,
    )


def theorem_10() -> Iterator[Check]:
    for numbers, halves in (((3, 1, 4, 2, 2, 6), True), ((2, 4, 5, 13), False)):
        rates = best(instances.set_partition(numbers)).rate
        yield Check(
            f"Theorem 10 on {{{', '.join(map(str, numbers))}}}: the queues' rates",
            "equal" if halves else "unequal",
            rates.tolist(),
            (rates[0] == rates[1]) == halves,
            f"These numbers can{'' if halves else 'not'} be split into halves of equal sum.",
        )
