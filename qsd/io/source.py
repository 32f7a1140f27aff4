"""Opening an input once, whether it is a file, a pipe or compressed, and telling its format."""

import bz2
import gzip
import io
import lzma
import os
import re
import sys
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from enum import Enum
from functools import cached_property
from typing import Any, BinaryIO, TextIO, cast

from qsd.errors import InputError, LimitError
from qsd.io.encoding import STRAY_BYTES, Encoding, encoding_of, named_encoding, wide_encoding
from qsd.io.files import FilePath
from qsd.tables.reading import Reading

MOST_UNPACKED_BYTES = 4 * 10**9
_HEAD, _BLOCK = 1 << 12, 1 << 22
_PACKINGS: dict[bytes, tuple[str, Callable[[BinaryIO], Any]]] = {
    b"\x1f\x8b": ("gzip", gzip.open),
    rb"BZh\d1AY&SY": ("bzip2", bz2.open),
    b"\xfd7zXZ\0": ("xz", lzma.open),
}
_UNREAD = {
    b"\x89HDF": "an HDF5 file",
    b"MATLAB 7.3 MAT": "a MATLAB 7.3 file; those of `save -v7` can be read",
    b"PAR1": "a Parquet file",
    b"ARROW1": "an Arrow file",
    b"X\n\0\0\0": "an R data file",
    b"RDX": "an R data file",
}
_CONTROLS = bytes([*range(9), *range(14, 26), *range(28, 32)])


class Format(Enum):
    TEXT = "text"
    NUMPY = "a NumPy file"
    MATLAB = "a MATLAB file"
    WORKBOOK = "a spreadsheet"


class Source:
    """An input whose bytes can be read more than once.

    `part` is what followed a colon in its name: a sheet, or an array among several.
    """

    def __init__(
        self, name: str, stream: BinaryIO, part: str | None, reading: Reading, encoding: str | None
    ) -> None:
        self.name, self.part, self.reading = name, part, reading
        self._stream = stream
        self._given = None if encoding is None else named_encoding(encoding)
        self.size = stream.seek(0, io.SEEK_END)

    def bytes(self) -> BinaryIO:
        """The bytes, from their start."""
        self._stream.seek(0)
        return self._stream

    @cached_property
    def format(self) -> Format:
        """By the content, since names mislead. One that cannot be read is refused."""
        head = self.bytes().read(_HEAD)
        if head.startswith(b"\x93NUMPY"):
            return Format.NUMPY
        if head.startswith(b"PK\x03\x04"):
            return Format.NUMPY if self._holds_arrays() else Format.WORKBOOK
        if head.startswith(b"\xd0\xcf\x11\xe0"):
            return Format.WORKBOOK
        binary = len(head) - len(head.translate(None, _CONTROLS)) > 1 + len(head) / 50
        if (wide_encoding(head) and not self.name.lower().endswith(".mat")) or not binary:
            if self.part is not None:
                raise InputError(f"{self.name} is text, and has no part {self.part!r}.")
            return Format.TEXT
        kind = next((kind for mark, kind in _UNREAD.items() if head.startswith(mark)), None)
        if kind is None and (head.startswith(b"MATLAB") or self.name.lower().endswith(".mat")):
            return Format.MATLAB
        raise InputError(f"{self.name} is {kind or 'not text'}. Save the table as CSV or .npy.")

    def _holds_arrays(self) -> bool:
        try:
            with zipfile.ZipFile(self.bytes()) as archive:
                return any(name.endswith(".npy") for name in archive.namelist())
        except (zipfile.BadZipFile, ValueError, NotImplementedError) as error:
            raise InputError(f"{self.name} is a damaged spreadsheet or archive: {error}.") from None

    @cached_property
    def encoding(self) -> Encoding:
        found = self._given or encoding_of(self._stream)
        self.reading.note(f"text in {found.name}" + ", by a guess" * found.is_guess)
        return found

    @contextmanager
    def text(self) -> Iterator[TextIO]:
        """The text from its start, whatever ends its lines."""
        codec = self.encoding.codec
        wrapper = io.TextIOWrapper(self.bytes(), codec, STRAY_BYTES)
        try:
            yield wrapper
        except UnicodeError as error:
            raise InputError(f"{self.name} is not in {self.encoding.name}: {error}.") from None
        finally:
            wrapper.detach()


def _copied(name: str, stream: BinaryIO, stack: ExitStack) -> BinaryIO:
    """A copy in which one can seek."""
    copy = stack.enter_context(tempfile.SpooledTemporaryFile(4 * _BLOCK))  # noqa: SIM115
    while block := stream.read(_BLOCK):
        if copy.tell() + len(block) > MOST_UNPACKED_BYTES:
            raise LimitError(
                f"{name} comes to over {MOST_UNPACKED_BYTES / 1e9:g} GB. Give it as a plain file."
            )
        copy.write(block)
    return cast(BinaryIO, copy)


def _file_and_part(path: FilePath) -> tuple[str, str | None]:
    name = os.fsdecode(path)
    file, _, part = name.rpartition(":")
    return (file, part) if os.path.isfile(file) and not os.path.exists(name) else (name, None)


@contextmanager
def opened(path: FilePath, encoding: str | None = None) -> Iterator[Source]:
    """Open FILE, FILE:PART, or - for standard input. Any failure becomes an `InputError`."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"A file's name is needed, not {path!r:.60}.")
    (name, part), reading = _file_and_part(path), Reading()
    try:
        with ExitStack() as stack:
            if name == "-" and not os.path.exists(name):
                name = "Standard input"
                stream = _copied(name, sys.stdin.buffer, stack)
            elif not (stream := stack.enter_context(open(name, "rb"))).seekable():
                stream = _copied(name, stream, stack)
            stream.seek(0)
            head = stream.read(_HEAD)
            for mark, (packing, unpack) in _PACKINGS.items():
                if re.match(mark, head):
                    reading.note(packing)
                    stream.seek(0)
                    stream = _copied(name, stack.enter_context(unpack(stream)), stack)
            yield Source(name, stream, part, reading, encoding)
    except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
        cause = getattr(error, "strerror", None) or str(error).rstrip(".")
        raise InputError(f"Cannot read {name}: {cause}.") from None
