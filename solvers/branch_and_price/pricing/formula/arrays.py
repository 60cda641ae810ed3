"""What the kernels are told, and the arrays that they fill, since a kernel allocates nothing."""

from typing import NamedTuple

from queuesplit.models.arrays import Floats, Integers, Mask

CENTRE, ERROR, LOW, HIGH, RADIUS, CUT, SLOPES = range(7)
"""A step's enclosure on a box: it lies within ERROR of the plane CENTRE + Σ SLOPES·ε, where ε runs from -1 to 1 along
each side, and between LOW and HIGH. RADIUS is its greatest distance from CENTRE. CUT is 1 if its range cuts the box."""


class FormulaQueue(NamedTuple):
    """One pricing problem: minimise linear·y + Σ (factors·y + constant) × term."""

    steps: Integers
    numbers: Floats
    limits: Floats
    """2 × steps: the tape's ranges, narrowed by the node's."""
    terms: Integers
    sums: Floats
    whole: Mask
    """Per sum, whether it takes whole values only."""
    read: Mask
    """Per sum, whether a step reads it."""
    ranges: Floats
    """2 × variables."""
    linear: Floats
    factors: Floats
    """Terms × (variables + 1). The last is the constant."""
    caps: Floats
    """Terms × variables, or no rows if there are none."""


class Simplex(NamedTuple):
    """A linear program in the variables y and the values of its rows, which follow y in each array."""

    rows: Floats
    """The sums, and then the planes of some terms."""
    term_of: Integers
    cost: Floats
    low: Floats
    high: Floats
    tableau: Floats
    basis: Integers
    reduced: Floats
    ratios: Floats
    point: Floats
    multipliers: Floats
