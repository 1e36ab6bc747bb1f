"""The bytes of standard input, of files, and of those in folders and zip archives, decompressed."""

import bz2
import gzip
import io
import lzma
import os
import re
import stat
import sys
import warnings
import zipfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path, PurePath
from typing import Any

from streamcp.errors import UserError
from streamcp.text import quoted

_CHUNK = 2**16
_COMPRESSED: dict[bytes, Callable[[Any], Any]] = {
    b"\x1f\x8b": lambda file: gzip.GzipFile(fileobj=file),
    **{b"BZh%d" % level: bz2.BZ2File for level in range(1, 10)},
    b"\xfd7zXZ": lzma.LZMAFile,
}
_UNSUPPORTED = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel workbook; save it as plain xlsx",
    b"%PDF": "a PDF; export the table as CSV",
    b"\x28\xb5\x2f\xfd": "compressed with zstd; pipe it through `zstd -dc`",
    b"ARROW1": "an Arrow file; save it as Parquet",
    b"Obj\x01": "an Avro container; export it as JSON Lines",
    b"SQLite format": "an SQLite database; export the table as CSV",
}
_KINDS = {"zip": rb"PK\x03\x04", "parquet": rb"PAR1", "otlp": rb"(?s)\0[\0-\x7f]..\n.{1,4}[\n\x12]"}
_DAMAGE = (EOFError, OSError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)
# What lies beside data in a folder or an archive.
_NOT_DATA = re.compile(
    r"(^|/)(\.|~\$|__MACOSX|_SUCCESS|_metadata|_common_metadata)|(^|/)(readme|licen[cs]e)[^/]*$"
    r"|\.(md|rst|pdf|png|jpe?g|gif|svg|html?|docx?|py|ipynb|sh|ya?ml|toml|ini|crc)$",
    re.IGNORECASE,
)
_SUFFIXES = re.compile(r"(\.[A-Za-z]\w{0,6})+$")


class Source:
    """`is_live` for a pipe or a terminal, whose end may never come."""

    def __init__(self, file: Any, size: int | None, name: str = "", is_found: bool = False) -> None:
        self.file = file
        self.is_live = size is None
        self.title = name and quoted(name, 300)  # empty for the only file
        self.is_found = is_found  # in a folder or an archive, and so perhaps no data
        self.folder, _, base = name.rpartition("/")
        self.stem = _SUFFIXES.sub("", base)
        self.size = size
        self._start = file.peek(16)[:16]
        self.kind = next((k for k, magic in _KINDS.items() if re.match(magic, self._start)), "text")

    def share_read(self) -> float:
        return int(self.file.tell()) / max(self.size or 0, 1)

    def seekable(self) -> Any:
        """For the kinds that have their index at the end."""
        if self.is_live or isinstance(self.file, zipfile.ZipExtFile):
            content = b"".join(self.chunks())
            self.file, self.size, self.is_live = io.BytesIO(content), len(content), False
        return self.file

    def chunks(self) -> Iterator[bytes]:
        stream = self.file
        for magic, what in _UNSUPPORTED.items():
            if self._start.startswith(magic):
                raise UserError(f"the file is {what}")
        for magic, decompressed in _COMPRESSED.items():
            if self._start.startswith(magic):
                stream = decompressed(self.file)
        read = stream.read1 if self.is_live else stream.read
        try:
            for number, chunk in enumerate(iter(lambda: read(_CHUNK), b"")):
                if not number and chunk[257:262] == b"ustar":
                    raise UserError("the file is a tar archive; unpack it, and name the folder")
                yield chunk
        except _DAMAGE as error:
            raise UserError(f"the file is damaged or cut short: {error}") from None


@contextmanager
def unpacking(what: str) -> Iterator[None]:
    """Libraries warn of styles that they skip, and fail on damage with any kind of error."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except MemoryError:
        raise UserError(f"{what} needs more memory than there is") from None
    except Exception as error:
        raise UserError(f"{what} is damaged or cut short: {error}") from None


def is_live(paths: Sequence[str]) -> bool:
    """Whether the input is one pipe or terminal."""
    try:
        status = os.fstat(sys.stdin.fileno()) if paths[0] == "-" else Path(paths[0]).stat()
    except (OSError, AttributeError, ValueError):
        return False
    return len(paths) == 1 and not (stat.S_ISREG(status.st_mode) or stat.S_ISDIR(status.st_mode))


def sources_at(paths: Sequence[str]) -> Iterator[Source]:
    """Each is open until the next is asked for. `-` is standard input."""
    found = [(file, Path(path).is_dir()) for path in paths for file in _files_at(path)]
    if not found:
        raise UserError(f"there are no data files in {quoted(paths[0], 300)}")
    is_alone = len(found) == 1 and not found[0][1]
    root = os.path.commonpath([Path(file).absolute().parent for file, _ in found])
    for path, is_found in found:
        name = "" if is_alone else Path(path).absolute().relative_to(root).as_posix()
        with _opened(path) as file:
            status = os.fstat(file.fileno())
            size = status.st_size if stat.S_ISREG(status.st_mode) or not is_alone else None
            yield from _unpacked(Source(file, size, name, is_found))


def _files_at(path: str) -> list[str]:
    if path == "-" or not (folder := Path(path)).is_dir():
        return [path]
    files = (file for file in sorted(folder.rglob("*")) if file.is_file())
    return [str(file) for file in files if _may_be_data(file.relative_to(folder))]


def _may_be_data(path: PurePath) -> bool:
    return not _NOT_DATA.search(path.as_posix())


def _opened(path: str) -> io.BufferedReader:
    if path == "-" and sys.stdin is None:
        raise UserError("standard input is closed; name a file, or pipe one in")
    try:
        target = sys.stdin.fileno() if path == "-" else path
        return open(target, "rb", closefd=path != "-")
    except OSError as error:
        raise UserError(f"cannot read {quoted(path, 300)}: {error.strerror}") from None


def _unpacked(source: Source, may_be_an_archive: bool = True) -> Iterator[Source]:
    if source.kind != "zip":
        yield source
        return
    name = source.title or "the file"
    try:
        archive = zipfile.ZipFile(source.seekable())
        members = sorted(archive.infolist(), key=lambda member: member.filename)
        if any(member.filename.startswith("xl/") for member in members):
            source.kind = "workbook"
            yield source
            return
        if not may_be_an_archive or "mimetype" in archive.namelist():
            raise UserError(f"{name} is an archive of no kind that is read; save it as CSV or xlsx")
        members = [m for m in members if not m.is_dir() and _may_be_data(PurePath(m.filename))]
        root = os.path.commonpath([f"/{PurePath(m.filename).parent}" for m in members] or ["/"])
        for member in members:
            inner = f"/{member.filename}".removeprefix(root).lstrip("/")
            with archive.open(member) as file:
                path = "/".join(filter(None, [source.folder, source.stem, inner]))
                yield from _unpacked(Source(file, member.file_size, path, is_found=True), False)
    except (*_DAMAGE, RuntimeError) as error:  # which is also for a password
        raise UserError(f"{name} is damaged, cut short or locked: {error}") from None
