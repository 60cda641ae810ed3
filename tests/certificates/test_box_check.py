"""Whatever its multipliers, a tree of boxes bounds the cost of every column within the ranges."""

import json

import numpy as np
import pytest
from support import ROOT

from queuesplit.certificates.box_check import BoxChecker
from queuesplit.certificates.intervals import Intervals
from queuesplit.models.proofs.model_certificate import BOUNDED, BoxTrees
from queuesplit.models.proofs.stored_form import read_form

TREES, POINTS = 300, 200


@pytest.mark.parametrize("name", ["row", "formula", "servers"])
@pytest.mark.parametrize("bits", [0, 1, 2])
def test_no_column_costs_less_than_the_bound(name, bits):
    stored = json.loads((ROOT / f"tests/data/model_certificates/{name}.json").read_text())
    kind, rng = read_form(stored["model"]).kinds[0], np.random.default_rng(bits)
    (d, m), count, (least, most) = kind.sums.shape, len(kind.terms), kind.variables.ranges
    centres = least + (most - least) * rng.uniform([0] * (m - 1) + [0.5], [0.6] * (m - 1) + [1], (TREES, m))
    box = (centres + (most - least) * rng.choice([0, 1e-3, 0.03, 0.1], (TREES, m)) * [[[-1]], [[1]]]).clip(least, most)
    box = np.where(kind.variables.integer, box.round(), box)
    points = box[0] + (box[1] - box[0]) * rng.uniform(-1, 2, (POINTS, TREES, m)).clip(0, 1)
    points = np.where(kind.variables.integer, points.round(), points)
    weights = rng.normal(size=(TREES, kind.entries.shape[1])) * (rng.random((TREES, kind.entries.shape[1])) < 0.5)
    with np.errstate(all="ignore"):
        costs = (kind.features(points.reshape(-1, m)).reshape(POINTS, TREES, -1) * weights).sum(axis=2)
        lowest = np.where(kind.tape.allows(kind.tape.evaluate(points @ kind.sums.T), 0), costs, np.inf).min(axis=0)

        # With ω at the factor's middle, and small multipliers, the bound is tight enough to show a lost term.
        factors = weights[:, m:].reshape(TREES, count, m + 1)
        omega = ((factors[..., :m] * box.mean(axis=0)[:, None]).sum(axis=2) + factors[..., m]).repeat(2, axis=0)
        prices = rng.normal(size=(2 * TREES, 2**bits, d + count)) * rng.choice([0, 0, 0.01, 1], (2 * TREES, 1, 1))
        ends, at = np.tile([0, BOUNDED, BOUNDED], TREES), box.mean(axis=0) @ kind.sums[0]
        given = BoxTrees(ends, at, omega, prices, rng.integers(count, size=(TREES, bits)))
        others = np.tile(kind.tape.ranges[:, [*range(d), *kind.terms]], (TREES, 1, 1))
        caps = np.full((len(kind.terms), kind.sums.shape[1]), np.inf)
        bounds = BoxChecker(kind, np.dstack([box.swapaxes(0, 1), others]), Intervals(weights), caps).least_costs(given)
    assert (bounds <= lowest).all() and (lowest < bounds + 0.03).mean() > 0.1
