"""Theorem 7, corrected; Algorithm 9."""

from queuesplit.structure.consecutive_blocks import ConsecutiveBlocks


class CostOrder(ConsecutiveBlocks):
    """The cμ rule: with costs c, each queue serves a run of whole types in order of c / mean.

    Types with rate λc, mean m / c and second moment v / c and no costs have the same objective up to a factor, and
    those are the sites. So this is Theorem 6, and Assumption 1 must hold for the transformed types. The printed
    theorem asks it of the given types, which is not enough: force this one to see the plan that it then gives.
    """

    name = "cost_order"
    title = "Theorem 7, corrected (consecutive blocks in order of cμ)"
    numbers = (7,)
