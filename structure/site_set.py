"""Sets of sites. A theorem can make millions, so each is kept as one bit per site."""

from collections.abc import Iterator, Sequence

import numpy as np

from queuesplit.models.arrays import Mask


class SiteSet(int):
    """Like a frozenset of positions, with `|`, `&`, `-`, `in` and `len`. It sorts by its bits, not by inclusion."""

    __slots__ = ()

    def __or__(self, other: int) -> "SiteSet":
        return SiteSet(int.__or__(self, other))

    def __and__(self, other: int) -> "SiteSet":
        return SiteSet(int.__and__(self, other))

    def __sub__(self, other: int) -> "SiteSet":
        return self & ~other

    __len__ = int.bit_count

    def issuperset(self, other: "SiteSet") -> bool:
        return int.__and__(self, other) == other

    def __contains__(self, site: int) -> bool:
        return bool(self >> site & 1)

    def __iter__(self) -> Iterator[int]:
        return (site for site in range(self.bit_length()) if site in self)

    def __repr__(self) -> str:
        return f"{{{', '.join(map(str, self))}}}"


EMPTY = SiteSet()


def only(site: int) -> SiteSet:
    return SiteSet(1 << site)


def run(start: int, stop: int) -> SiteSet:
    """The sites from `start` up to, but not including, `stop`."""
    return SiteSet((1 << stop) - (1 << start))


def from_rows(members: Mask) -> list[SiteSet]:
    """For each row, the set of the columns that are true."""
    return [SiteSet.from_bytes(row.tobytes(), "little") for row in np.packbits(members, axis=1, bitorder="little")]


def to_rows(sets: Sequence[SiteSet], columns: int) -> Mask:
    size = -(-columns // 8)
    raw = np.frombuffer(b"".join([sites.to_bytes(size, "little") for sites in sets]), np.uint8)
    return np.unpackbits(raw.reshape(-1, size), axis=1, count=columns, bitorder="little").view(bool)
