"""A text file as blocks of UTF-8, whatever its encoding and line ends."""

import codecs
import json
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress

import numpy as np

from queuesplit.inputs.formats.options import flag
from queuesplit.inputs.formats.streams import Stream
from queuesplit.inputs.formats.table import Purpose
from queuesplit.models.errors import InputError

MAX_LINE_BYTES = 16_000_000

_CODE_PAGES = [f"cp{page}" for page in (1252, 1250, 1251, 1253, 1254, 1255, 1256, 932, 949, 950)] + ["gb18030"]
_HIGH = re.compile(rb"[\x80-\xff]+")


class TextFile:
    def __init__(self, stream: Stream, encoding: str | None) -> None:
        self.stream, self.place = stream, stream.place
        self.notes: list[str] = []
        self._encoding = encoding or _wide_encoding(stream.start())
        self._guess: str | None = None

    def blocks(self, size: int | None = None) -> Iterator[bytes]:
        """Blocks that end between characters."""
        first = True
        for block in self._transcoded(self._encoding, size) if self._encoding else self._guessed(size):
            yield block.removeprefix(codecs.BOM_UTF8) if first else block
            first = False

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

    def check_length(self, purpose: Purpose, above: int) -> None:
        """Count the lines below the first `above` filled ones, so that too many are refused before any is stored."""
        if not self.stream.packed and self.stream.size <= purpose.limit:
            return
        filled = ends = 0
        for block in self.lines():
            codes = np.frombuffer(block, np.uint8)
            is_end = (codes == 10) | (codes == 13) if b"\r" in block else codes == 10
            filled += int(np.count_nonzero(is_end[1:] > is_end[:-1]))
            ends += int(np.count_nonzero(is_end))
            purpose.check_rows(max(filled - above, ends // 5), self.place)

    def _transcoded(self, encoding: str, size: int | None) -> Iterator[bytes]:
        try:
            for text in codecs.iterdecode(self.stream.blocks(size), encoding):
                yield text.encode()
        except UnicodeError:
            raise InputError(
                f"{self.place} is not valid {encoding}. Give its encoding with {flag('encoding')}."
            ) from None

    def _guessed(self, size: int | None) -> Iterator[bytes]:
        """The first byte that is not UTF-8 may come late, so each block is judged."""
        for block in _between_characters(self.stream.blocks(size)):
            if _is_utf8(block):
                yield block
                continue
            lines = block.splitlines(keepends=True)
            foreign = [line for line in lines if not _is_utf8(line)]
            if self._guess is None:
                self._guess = _code_page(b"".join(foreign[:500])[:100_000])
                self.notes.append(
                    f"The file is not UTF-8, and was read as {self._guess}. "
                    f"If names look wrong, use {flag('encoding')}."
                )
            # Two programs may have appended to one file.
            mixed = sum(not line.isascii() for line in lines) >= 1.25 * len(foreign)
            yield b"".join(
                line if mixed and _is_utf8(line) else line.decode(self._guess, "backslashreplace").encode()
                for line in (lines if mixed else [block])
            )


def _between_characters(blocks: Iterable[bytes]) -> Iterator[bytes]:
    """Cut after a byte below "0", which no code page uses within a character."""
    rest = b""
    for block in blocks:
        block = rest + block
        end = max(block.rfind(mark) for mark in (b"\n", b"\r")) + 1
        end = end or max(block.rfind(mark) for mark in (b",", b" ", b'"')) + 1 or len(block)
        rest = block[end:]
        if len(block) < 1 << 18 and rest:
            # A short block is the file's last, or a test's.
            rest = block
            continue
        yield block[:end]
    if rest:
        yield rest


def _is_utf8(raw: bytes) -> bool:
    try:
        return raw.isascii() or bool(raw.decode())
    except UnicodeDecodeError:
        return False


def _wide_encoding(start: bytes) -> str | None:
    if (marked := json.detect_encoding(start)) in ("utf-16", "utf-32"):
        return marked
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 > 5 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _code_page(sample: bytes) -> str:
    """Western text has an accent here and there. Statistics mislead on so few, so they judge only other scripts."""
    with suppress(UnicodeDecodeError):
        letters = {char for char in sample.decode("cp1252") if not char.isascii()}
        if max(map(len, _HIGH.findall(sample))) <= 3 and not letters & set("ƒ‚†‡ˆ‰‹›¹³¼¾¦¨¬¯¸¤"):
            return "cp1252"
    from charset_normalizer import from_bytes

    words = b" ".join(re.findall(rb"[^\x00-\x2f;]*[\x80-\xff][^\x00-\x2f;]*", sample[:20_000]))
    best = from_bytes(words, cp_isolation=_CODE_PAGES).best()
    return best.encoding if best else "cp1252"
