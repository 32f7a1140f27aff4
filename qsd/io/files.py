"""Opening files as people save them, and writing them so that nothing is lost."""

import codecs
import io
import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO, TextIO

from qsd.errors import InputError

FilePath = str | os.PathLike[str]

_SNIFFED_BYTES = 1 << 16
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def _encoding(head: bytes) -> str:
    for mark, name in _MARKS:
        if head.startswith(mark):
            return name
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 > 10 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8-sig"


@contextmanager
def reading(path: FilePath) -> Iterator[BinaryIO]:
    """Open a file's bytes; a failure to open or read them becomes an `InputError`."""
    try:
        with open(path, "rb") as stream:
            yield stream
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror or error}.") from None


@contextmanager
def reading_text(path: FilePath) -> Iterator[TextIO]:
    """Open text in UTF-8, -16 or -32, with any line ending.

    Bytes of a legacy code page become U+FFFD: they can stand in titles and comments, never in a
    number.
    """
    with reading(path) as raw:
        buffered = io.BufferedReader(raw, _SNIFFED_BYTES)  # type: ignore[type-var]
        encoding = _encoding(buffered.peek(_SNIFFED_BYTES))
        yield io.TextIOWrapper(buffered, encoding=encoding, errors="replace")


def check_writable(path: FilePath) -> None:
    """Refuse an output path before the work that would fill it begins."""
    target = Path(path)
    if target.is_dir():
        raise InputError(f"Cannot write {path}: it is a folder. Give a file name.")
    if not target.parent.is_dir():
        raise InputError(f"Cannot write {path}: the folder {target.parent} does not exist.")
    if not os.access(target if target.exists() else target.parent, os.W_OK):
        raise InputError(f"Cannot write {path}: permission denied.")


@contextmanager
def writing(path: FilePath) -> Iterator[BinaryIO]:
    """Write a file whole or not at all: what was there stays until the new one is complete."""
    check_writable(path)
    target = Path(path)
    try:
        if target.exists() and not target.is_file():  # a pipe or device cannot be replaced
            with open(target, "wb") as stream:
                yield stream
            return
        target = target.resolve()
        partial = target.with_name(f".{target.name}.{secrets.token_hex(4)}.partial")
        try:
            with open(partial, "xb") as stream:
                yield stream
                stream.flush()
                os.fsync(stream.fileno())
            partial.replace(target)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror or error}.") from None
