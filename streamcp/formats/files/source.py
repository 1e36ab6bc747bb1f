"""The bytes of a file or of standard input, decompressed, as they arrive."""

import bz2
import gzip
import io
import lzma
import os
import stat
import sys
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import cast

from streamcp.errors import UserError
from streamcp.text import quoted

_CHUNK = 2**16
_COMPRESSED: dict[bytes, Callable[[io.BufferedReader], io.BufferedIOBase]] = {
    b"\x1f\x8b": lambda file: gzip.GzipFile(fileobj=file),
    **{b"BZh%d" % level: bz2.BZ2File for level in range(1, 10)},
    b"\xfd7zXZ": lzma.LZMAFile,
}
_UNSUPPORTED = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel workbook; save it as plain xlsx",
    b"PAR1": "a Parquet file; export it as CSV",
    b"%PDF": "a PDF; export the table as CSV",
    b"\x28\xb5\x2f\xfd": "compressed with zstd; pipe it through `zstd -dc`",
}


class Source:
    """`is_live` for a pipe or a terminal, whose end may never come."""

    def __init__(self, file: io.BufferedReader) -> None:
        self._status = os.fstat(file.fileno())
        self.file = file
        self.is_live = not stat.S_ISREG(self._status.st_mode)
        self._start = file.peek(8)[:8]
        self.is_zip = self._start.startswith(b"PK\x03\x04")
        for magic, what in _UNSUPPORTED.items():
            if self._start.startswith(magic):
                raise UserError(f"the file is {what}")

    def share_read(self) -> float:
        return self.file.tell() / max(self._status.st_size, 1)

    def is_at(self, path: str) -> bool:
        try:
            return os.path.samestat(self._status, Path(path).stat())
        except OSError:
            return False

    def chunks(self) -> Iterator[bytes]:
        stream: io.BufferedIOBase = self.file
        for magic, decompressed in _COMPRESSED.items():
            if self._start.startswith(magic):
                stream = decompressed(self.file)
        read = stream.read1 if self.is_live else stream.read
        try:
            while chunk := read(_CHUNK):
                yield chunk
        except (EOFError, OSError, zlib.error, lzma.LZMAError) as error:
            raise UserError(f"the file is damaged or cut short: {error}") from None


@contextmanager
def open_source(path: str) -> Iterator[Source]:
    """`-` is standard input."""
    if path == "-":
        if sys.stdin is None:
            raise UserError("standard input is closed; name a file, or pipe one in")
        yield Source(cast(io.BufferedReader, sys.stdin.buffer))
        return
    try:
        file = Path(path).open("rb")  # noqa: SIM115
    except OSError as error:
        raise UserError(f"cannot read {quoted(path, 300)}: {error.strerror}") from None
    with file:
        yield Source(file)
