"""A file's bytes in blocks: unpacked, and refused early if they are beyond reason."""

import gzip
import io
import json
import os
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import dropwhile, islice
from pathlib import Path
from typing import IO, Any

from queuesplit.models.errors import InputError
from queuesplit.models.reporting.text import plain

BLOCK_BYTES = 1 << 22
MAX_WHOLE_BYTES = 500_000_000
"""For what must be held in memory at once: a pipe, a JSON document, a gzipped workbook."""
# Real logs shrink by a factor of 5 to 30.
MAX_UNPACKED_BYTES, MAX_PACKING = 1_000_000_000, 100


class Stream:
    """A file, or the contents of a pipe or an open file, that can be read any number of times."""

    def __init__(self, source: Any) -> None:
        is_path = isinstance(source, str | os.PathLike)
        name = os.fspath(source) if is_path else str(getattr(source, "name", "The file"))
        self.place = plain(name)
        self.suffix = Path(name.lower().removesuffix(".gz")).suffix
        self._path = Path(os.path.expanduser(name))
        self._held = None if is_path else self._whole(source)
        with self._open() as file:
            if not file.seekable():
                self._held = self._whole(file)
        with self._open() as file:
            self.packed = file.read(2) == b"\x1f\x8b"
            self.size = file.seek(0, os.SEEK_END)

    def blocks(self, size: int | None = None) -> Iterator[bytes]:
        with self._open() as file:
            unpacked, total = gzip.GzipFile(fileobj=file) if self.packed else file, 0
            try:
                while block := unpacked.read(size or BLOCK_BYTES):
                    total += len(block)
                    if total > max(MAX_UNPACKED_BYTES, MAX_PACKING * file.tell()):
                        raise InputError(
                            f"{self.place} unpacks beyond the limit: over 1 GB and over {MAX_PACKING} times its size. "
                            "If it is really a table, unpack it first."
                        )
                    yield block
            except (EOFError, zlib.error, gzip.BadGzipFile):
                raise InputError(f"{self.place} is a damaged or incomplete gzip file. Copy it again.") from None

    def start(self) -> bytes:
        return next(self.blocks(4096), b"")

    def sample(self) -> bytes:
        """What shows the encoding: the start of a file in UTF-16 or UTF-32, and else the first words beyond ASCII."""
        if json.detect_encoding(start := self.start()) not in ("utf-8", "utf-8-sig"):
            return start
        beyond = dropwhile(bytes.isascii, self.blocks(1 << 16))
        words = re.split(rb"[\0-/;]", b"".join(islice(beyond, 2)))
        return b"".join(word + b" " for word in words if not word.isascii())

    @contextmanager
    def seekable(self) -> Iterator[IO[bytes]]:
        """The unpacked file, for formats that jump about in it."""
        if self.packed:
            self.check_whole()
        with io.BytesIO(b"".join(self.blocks())) if self.packed else self._open() as file:
            yield file

    def check_whole(self) -> None:
        total = 0
        for size in map(len, self.blocks()) if self.packed else [self.size]:
            total += size
            if total > MAX_WHOLE_BYTES:
                raise self._too_large()

    @contextmanager
    def _open(self) -> Iterator[IO[bytes]]:
        try:
            file = self._path.open("rb") if self._held is None else io.BytesIO(self._held)
        except (OSError, ValueError) as error:
            cause = getattr(error, "strerror", None) or error
            raise InputError(f"{self.place} cannot be read: {cause}. Check the path.") from None
        with file:
            yield file

    def _whole(self, file: IO[Any]) -> bytes:
        held = io.BytesIO()
        while block := file.read(BLOCK_BYTES):
            held.write(block.encode("utf-8", "replace") if isinstance(block, str) else block)
            if held.tell() > MAX_WHOLE_BYTES:
                raise self._too_large()
        return held.getvalue()

    def _too_large(self) -> InputError:
        return InputError(
            f"{self.place} would have to be held in memory whole, and is above the limit of "
            f"{MAX_WHOLE_BYTES // 10**6} MB for that. Save it as a CSV, JSON Lines or Parquet file."
        )
