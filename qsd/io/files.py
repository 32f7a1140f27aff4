"""Writing files so that nothing is lost."""

import os
import secrets
import shutil
import stat
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO, cast

from qsd.errors import InputError

FilePath = str | os.PathLike[str]

_MOST_LINKS = 40


def _descriptor(path: FilePath) -> int | None:
    """The number of the open file that a name such as /dev/stdout stands for."""
    name, own = os.path.abspath(path), {"/dev/fd", f"/proc/{os.getpid()}/fd"}
    for _ in range(_MOST_LINKS):
        folder, last = os.path.split(name)
        if last.isdecimal() and os.path.realpath(folder) in own:
            return int(last)
        if not os.path.islink(name):
            break
        name = os.path.join(folder, os.readlink(name))
    return None


def is_stream(path: FilePath) -> bool:
    """Whether this is a pipe, a device or an open file, none of which may be replaced."""
    return _descriptor(path) is not None or (os.path.exists(path) and not os.path.isfile(path))


def check_writable(path: FilePath) -> None:
    """Refuse an output path before the work that would fill it begins."""
    target = Path(path)
    if target.is_dir():
        raise InputError(f"Cannot write {path}: it is a folder. Give a file name.")
    if not target.parent.is_dir():
        raise InputError(f"Cannot write {path}: the folder {target.parent} does not exist.")
    if _descriptor(path) is None and not os.access(
        target if target.exists() else target.parent, os.W_OK
    ):
        raise InputError(f"Cannot write {path}: permission denied.")


@contextmanager
def _into_stream(path: FilePath) -> Iterator[BinaryIO]:
    """An archive is written with jumps back, which a stream cannot follow. So it comes whole."""
    with tempfile.TemporaryFile() as whole:
        yield cast(BinaryIO, whole)
        whole.seek(0)
        for printed in filter(None, (sys.stdout, sys.stderr)):
            printed.flush()
        number = _descriptor(path)  # opened afresh, a log that is being added to would be emptied
        with open(path if number is None else os.dup(number), "wb") as stream:
            shutil.copyfileobj(whole, stream)


@contextmanager
def _replacing(target: Path) -> Iterator[BinaryIO]:
    partial = target.with_name(f".{target.name[:100]}.{secrets.token_hex(4)}.partial")
    try:
        with open(partial, "xb") as stream:
            if target.exists():
                before = target.stat()
                for owner in (before.st_uid, -1) if hasattr(os, "chown") else ():
                    with suppress(OSError):
                        os.chown(partial, owner, before.st_gid)
                with suppress(OSError):  # some file systems have no modes
                    partial.chmod(stat.S_IMODE(before.st_mode))
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        partial.replace(target)
    finally:
        partial.unlink(missing_ok=True)


@contextmanager
def writing(path: FilePath) -> Iterator[BinaryIO]:
    """Write a file whole or not at all. What was there stays until then, and hands on its mode."""
    check_writable(path)
    try:
        with _into_stream(path) if is_stream(path) else _replacing(Path(path).resolve()) as stream:
            yield stream
    except BrokenPipeError:
        raise
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror or error}.") from None
