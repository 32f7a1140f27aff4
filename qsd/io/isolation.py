"""Running a compiled file reader in a child process.

On a damaged file, SciPy's MATLAB reader can segfault, and calamine can panic, abort, or allocate
whatever a size field says. None of that can be contained in the process where it happens. The
child gets the file's bytes, and sends back only what the reader made of them.
"""

import io
import os
import pickle
import subprocess
import sys
from collections.abc import Callable, Iterable, Iterator
from typing import TYPE_CHECKING, Any

from qsd.errors import InputError, LimitError, QsdError
from qsd.memory import in_units

if TYPE_CHECKING:
    from qsd.io.source import Source

# Takes a file's name, its bytes, the part that was asked for, and the memory limit.
Reader = Callable[[str, bytes, str | None, float], Iterable[Any]]

# Address space beyond the limit, for libraries that load late.
_SPARE_BYTES = 32e6
# The child's exit statuses.
_DAMAGED, _OUT_OF_MEMORY = 10, 11
_RUST_OUT_OF_MEMORY = b"memory allocation of"


def read_isolated(reader: Reader, source: "Source", limit: float, expected: str) -> Iterator[Any]:
    """What `reader` yields. If it fails in any way, the file is refused as not `expected`."""
    request = reader, source.name, source.bytes().read(), source.part, limit
    settings = {"OPENBLAS_NUM_THREADS": "1", "RUST_BACKTRACE": "0"}
    settings["PYTHONPATH"] = os.pathsep.join(map(str, sys.path))
    child = subprocess.run(
        [sys.executable, "-P", "-m", __name__],
        input=pickle.dumps(request),
        capture_output=True,
        env=os.environ | settings,
        check=False,
    )
    last_words = child.stderr.decode(errors="replace").strip().rpartition("\n")[2].rstrip(".")
    if child.returncode == _OUT_OF_MEMORY or _RUST_OUT_OF_MEMORY in child.stderr:
        raise LimitError(
            f"Reading {source.name} takes more memory than the limit of {in_units(limit)}. Unless "
            "the file is damaged, raise --max-memory (max_memory in Python)."
        )
    if child.returncode == 1:  # Python's own status: the reader never ran
        raise OSError(f"its reader did not start ({last_words})")
    if child.returncode:
        cause = last_words if child.returncode == _DAMAGED else "its reader crashed"
        raise InputError(f"{source.name} is not {expected}, or is damaged: {cause}.")
    return _items(child.stdout)


def _items(reply: bytes) -> Iterator[Any]:
    stream = io.BytesIO(reply)
    while stream.tell() < len(reply):
        if isinstance(item := pickle.load(stream), QsdError):
            raise item
        yield item


def _restrict(limit: float) -> None:
    """Make an allocation past the limit fail, where the system can, and leave no core dump."""
    if sys.platform == "linux":
        import resource

        with open("/proc/self/statm") as sizes:
            most = int(sizes.read().split()[0]) * resource.getpagesize() + limit + _SPARE_BYTES
        soft, hard = resource.getrlimit(resource.RLIMIT_AS)
        if most < (sys.maxsize if soft == resource.RLIM_INFINITY else soft):
            resource.setrlimit(resource.RLIMIT_AS, (int(most), hard))
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))


def _serve() -> int:
    reader, name, content, part, limit = pickle.load(sys.stdin.buffer)
    reply, sys.stdout = sys.stdout.buffer, sys.stderr
    _restrict(limit)
    try:
        for item in reader(name, content, part, limit):
            pickle.dump(item, reply, pickle.HIGHEST_PROTOCOL)
    except QsdError as error:
        pickle.dump(error, reply)
    except MemoryError:
        return _OUT_OF_MEMORY
    except BaseException as error:  # a Rust panic is no Exception, and says nothing to a user
        cause = str(error) if isinstance(error, Exception) else "its records are inconsistent"
        sys.stderr.buffer.write(f"\n{' '.join(cause.split()):.200}".encode(errors="replace"))
        return _DAMAGED
    return 0


if __name__ == "__main__":
    sys.exit(_serve())
