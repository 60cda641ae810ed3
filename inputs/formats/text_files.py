"""A text file as blocks of UTF-8, whatever its encoding and line ends."""

import codecs
from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from queuesplit.inputs.formats.cells import Cells
from queuesplit.inputs.formats.options import flag
from queuesplit.inputs.formats.streams import Stream
from queuesplit.inputs.formats.table import Purpose
from queuesplit.models.arrays import Integers
from queuesplit.models.errors import InputError

MAX_LINE_BYTES = 16_000_000

# A table has too few words to tell more code pages apart: "µs" would be taken for Korean in cp949.
_ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp932", "gb18030", "euc_kr"]
_ENCODINGS += [f"cp{page}" for page in (1250, 1251, 1252, 1254, 1255, 1256)]


class TextFile:
    def __init__(self, stream: Stream, encoding: str | None) -> None:
        self.stream, self.place = stream, stream.place
        # One stray byte in a long log should spoil a letter, and not stop the reading.
        self._errors = "strict" if encoding else "backslashreplace"
        self._encoding = encoding or (_detected(sample) if (sample := stream.sample()) else "utf-8")
        self.notes: list[str] = []
        if not (encoding or self._encoding.startswith("utf")):
            self.notes.append(f"Read the text as {self._encoding}; {flag('encoding')} sets another code page.")

    def blocks(self, size: int | None = None) -> Iterator[bytes]:
        try:
            for number, text in enumerate(codecs.iterdecode(self.stream.blocks(size), self._encoding, self._errors)):
                yield (text if number else text.removeprefix("\ufeff")).encode()
        except UnicodeError:
            raise InputError(
                f"{self.place} is not valid {self._encoding}. Give its encoding with {flag('encoding')}."
            ) from None

    def start(self) -> str:
        return next(self.blocks(1 << 18), b"").decode()

    def lines(self) -> Iterator[bytes]:
        """Blocks of whole lines, the last one ended too."""
        rest = b""
        for block in self.blocks():
            block = rest + block
            # A final CR may be the first half of CR LF.
            end = max(block.rfind(b"\n"), block.rfind(b"\r", 0, -1)) + 1
            rest = block[end:]
            if len(rest) > MAX_LINE_BYTES:
                raise InputError(
                    f"{self.place} has a line longer than the limit of {MAX_LINE_BYTES // 10**6} MB. "
                    "Give a table with one row per line."
                )
            if end:
                yield block[:end]
        if rest:
            yield rest + b"\n"

    def numbered_lines(self, skip: int = 0) -> Iterator[tuple[Integers, Cells]]:
        """Blocks of the lines after the first `skip`, with their numbers."""
        first = 1
        for block in self.lines():
            block = block.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
            lines = pc.split_pattern(pa.array([block[:-1]], pa.string()), "\n").values
            numbers = np.arange(first, first := first + len(lines))
            if numbers[-1] > skip:
                yield numbers[numbers > skip], lines.filter(numbers > skip)

    def check_length(self, purpose: Purpose, above: int) -> None:
        """Count the lines below the first `above`, so that too many are refused before any is stored."""
        lines = -above
        for block in self.stream.blocks() if self.stream.packed or self.stream.size > purpose.limit else ():
            lines += block.count(b"\n") or block.count(b"\r")
            purpose.check_rows(lines, self.place)


def _detected(sample: bytes) -> str:
    import chardet  # Slow to load, and plain ASCII does not need it.

    return chardet.detect(sample, include_encodings=_ENCODINGS, compat_names=False)["encoding"] or "utf-8"
