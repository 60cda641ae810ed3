"""Lines through two sites, and who is on which side."""

from collections.abc import Iterator

import numpy as np

from queuesplit.models.arrays import Floats, Mask
from queuesplit.structure.site_set import SiteSet, from_rows
from queuesplit.structure.sites import Sites

# Well above the rounding in `sides`. A doubtful point counts as on the line, which only widens a candidate.
_DOUBT = 1e-14


def sides(x: Floats, y: Floats, first: int, seconds: slice) -> tuple[Mask, Mask]:
    """For the lines from point `first` to each of `seconds`: the points on or left of it, and those on or right of it.

    Each coordinate multiplies a difference of the other kind, so that the error is a small multiple of what rounding
    the points themselves does, however many orders of magnitude they span.
    """
    x0, y0, x1, y1 = x[first], y[first], x[seconds, None], y[seconds, None]
    rises, runs = (y1 - y, y - y0, y0 - y1), (x1 - x, x - x0, x0 - x1)
    area = x0 * rises[0] + x1 * rises[1] + x * rises[2]
    doubt = _DOUBT * (
        (x0 * abs(rises[0]) + x1 * abs(rises[1]) + x * abs(rises[2]))
        + (y0 * abs(runs[0]) + y1 * abs(runs[1]) + y * abs(runs[2]))
    )
    return area >= -doubt, area <= doubt


def collinear(x: Floats, y: Floats) -> bool:
    """Whether points, given in order of x and then y, lie on one line."""
    return len(x) < 3 or bool(np.logical_and(*sides(x, y, 0, slice(-1, None))).all())


def line_count(sites: Sites) -> int:
    """How many pairs `half_planes` gives at most."""
    return 1 if collinear(sites.mean, sites.second_moment) else len(sites) * (len(sites) - 1)


def half_planes(sites: Sites) -> Iterator[tuple[SiteSet, SiteSet]]:
    """The two closed sides of each line through two sites, as sets, in both orders. Collinear sites repeat a line."""
    if line_count(sites) == 1:
        yield sites.everything, sites.everything
        return
    for first in range(len(sites) - 1):
        left, right = sides(sites.mean, sites.second_moment, first, slice(first + 1, None))
        for one, other in zip(from_rows(left), from_rows(right), strict=True):
            yield one, other
            yield other, one
