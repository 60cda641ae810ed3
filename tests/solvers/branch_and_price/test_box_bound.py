"""No column in a box is below the box's bound, whatever the multipliers."""

import math

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from queuesplit.solvers.branch_and_price.pricing.knapsack.box_bound import (
    HIGH,
    PAID,
    ROWS,
    SLOTS,
    Pricing,
    best_z,
    corners_of,
    per_corner,
)


def drawn(seed):
    rng, n, types = np.random.default_rng(seed), 3, np.zeros((ROWS, 3))
    types[:PAID] = rng.dirichlet(np.ones(n), 4) * [[1], [0.8], [1], [rng.integers(2)]]
    rho, room = rng.choice([1.0, 0.7]), rng.choice([math.inf, 2.0])
    types[PAID], types[[HIGH, SLOTS]] = rng.uniform(0, 20, n), 1.0
    u, v, width = rng.uniform(0, 3), rng.uniform(-2, -0.5), 10 ** rng.uniform(-2, 0)
    q, e, exponent = rng.choice([0.0, 0.1]), rng.choice([0.0, 3.0]), rng.choice([-1.0, 0.5, 2.0])
    return (
        Pricing(types, 9.0, q, e, exponent, rho, room, 0.0, math.inf, 0.0, 1.0),
        (u, u + width, v, v + width / 2),
        rng,
    )


def least_on_a_grid(p, box):
    """At each point, a linear program's vertices: whole shares but for one, which fills the queue."""
    u, v = (axis.reshape(-1, 1) for axis in np.meshgrid(np.linspace(*box[:2], 15), np.linspace(*box[2:], 15)))
    wait, capacity, least = np.exp(u), np.exp(v), math.inf
    a, b, c, d, paid = p.types[: PAID + 1]
    fixed = (p.nu * capacity + p.q * wait + p.e * capacity**p.exponent)[:, 0]
    weight, unit = b + a / (wait * capacity), c * wait + d / capacity - paid
    for whole in np.ndindex(2, 2, 2):
        for i in range(3):
            x = np.tile(np.array(whole, dtype=float), (len(u), 1))
            x[:, i] = 0
            room = np.minimum(
                (capacity[:, 0] - (x * weight).sum(axis=1)) / weight[:, i],
                (p.utilization * capacity[:, 0] - x @ b) / b[i],
            )
            x[:, i] = np.minimum(room, 1) * whole[i]
            fits = (room >= 0) & ((x > 0).sum(axis=1) <= p.room)
            least = min(least, ((x * unit).sum(axis=1) + fixed)[fits].min(initial=math.inf))
    return least


@settings(max_examples=150)
@given(st.integers(0, 10**6))
def test_a_bound_is_below_every_column_of_its_box(seed):
    p, box, rng = drawn(seed)
    corners, least = corners_of(p, *box), least_on_a_grid(p, box)
    common = best_z(p, corners, 4, 1.0, 0.0, math.inf)
    assert common.bound <= least + 1e-9
    assert per_corner(p, corners, 4, common.at, -math.inf, common.other * rng.uniform(0.8, 1.2, 4)) <= least + 1e-9
    assert per_corner(p, corners, 4, common.at, least + 1e-9, np.full(4, common.other)) == -math.inf


@given(st.integers(0, 10**6))
def test_a_bound_on_a_half_line_is_below_the_columns_far_out_on_it(seed):
    p, (u, _, v, _), _ = drawn(seed)
    for tail, part in [
        ((u, math.inf, -math.inf, v), (u, u + 4, v - 4, v)),
        ((-math.inf, u, v, 0.0), (u - 4, u, v, 0.0)),
    ]:
        assert best_z(p, corners_of(p, *tail), 4, 1.0, 0.0, math.inf).bound <= least_on_a_grid(p, part) + 1e-9


def test_a_multiplier_per_corner_closes_boxes_that_a_common_one_cannot():
    closed = 0
    for seed in range(200):
        p, box, _ = drawn(seed)
        common, least = best_z(p, corners_of(p, *box), 4, 1.0, 0.0, math.inf), least_on_a_grid(p, box)
        halfway = (common.bound + least) / 2
        closed += (
            least > common.bound + 1e-6
            and per_corner(p, corners_of(p, *box), 4, common.at, halfway, np.full(4, common.other)) >= halfway
        )
    assert closed > 0
