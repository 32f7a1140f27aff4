"""The memory limit: reading it, and refusing work that would pass it."""

import re
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from qsd.checks import positive
from qsd.errors import InputError, LimitError

# Objects made between garbage collections, in a process of qsd's own. Importing SciPy makes many
# and no garbage, so frequent collections only cost time.
RARE_COLLECTIONS = 100_000
_UNITS = {"": 0, "k": 1, "m": 2, "g": 3, "t": 4}
# By default a job leaves this share of the free memory to the rest of the machine.
_HEADROOM = 0.2
# A bare number below this cannot be meant as bytes.
_LARGEST_BARE_GIGABYTES = 1e5
# Bytes that any process can find, so that a limit is always positive.
_LEAST_ROOM = 1e6
_PROCESS = Path("/proc/self")
# For each version of cgroups: the limits, the usage, and the part of that which can be taken back.
_CGROUP_FILES = {
    "cgroup2": (("memory.max", "memory.high"), "memory.current", ("inactive_file", "active_file")),
    "cgroup": (
        ("memory.limit_in_bytes",),
        "memory.usage_in_bytes",
        ("total_inactive_file", "total_active_file"),
    ),
}


def memory_limit(limit: float | str | None) -> float:
    """Bytes from "4GB", "500 MiB" or a number (GB up to 1e5, else bytes); None is what is free."""
    if limit is None:
        return (1 - _HEADROOM) * _free_memory()
    if isinstance(limit, str):
        match = re.fullmatch(r"(\d*\.?\d+(?:e\+?\d+)?)\s*(([kmgt]?)(i?)b?)", limit.strip().lower())
        if not match:
            raise InputError(f"Cannot read the memory limit {limit!r}. Write it like 4GB or 500MB.")
        limit = positive("The memory limit", float(match[1]))
        if match[2]:
            return float(limit * (1024 if match[4] else 1000) ** _UNITS[match[3]])
    size = positive("The memory limit", limit)
    return size * 1e9 if size <= _LARGEST_BARE_GIGABYTES else size


def _free_memory() -> float:
    """The least that the machine, any cgroup around this process, or `ulimit` leaves."""
    import psutil

    rooms = [float(psutil.virtual_memory().available)]
    with suppress(OSError, ValueError, IndexError):
        rooms += [room for folder, kind in _cgroups() for room in _cgroup_rooms(folder, kind)]
    if sys.platform == "linux":
        import resource

        used = psutil.Process().memory_info()
        for kind, taken in (resource.RLIMIT_AS, used.vms), (resource.RLIMIT_DATA, used.data):
            if (most := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                rooms.append(most - taken)
    return max(min(rooms), _LEAST_ROOM)


def _cgroups() -> Iterator[tuple[Path, str]]:
    """The folder and version of this process's memory cgroup, and of each one above it."""
    own = {}
    for line in (_PROCESS / "cgroup").read_text().splitlines():
        _, controllers, path = line.split(":", 2)
        if not controllers or "memory" in controllers.split(","):
            own["cgroup" if controllers else "cgroup2"] = Path(path)
    for line in (_PROCESS / "mountinfo").read_text(errors="replace").splitlines():
        mount, _, rest = line.partition(" - ")
        if (kind := rest.split()[0]) in own:
            root, top = map(Path, mount.split()[3:5])
            # A container sees only its own part of the tree.
            below = own[kind].relative_to(root) if own[kind].is_relative_to(root) else Path()
            yield from ((top / part, kind) for part in (below, *below.parents))


def _cgroup_rooms(folder: Path, kind: str) -> Iterator[float]:
    limits, usage, caches = _CGROUP_FILES[kind]
    used = 0.0
    with suppress(OSError, ValueError):
        used = float((folder / usage).read_text())
        counts = dict(line.split() for line in (folder / "memory.stat").read_text().splitlines())
        used -= sum(float(counts.get(name, 0)) for name in caches)
    for name in limits:
        with suppress(OSError, ValueError):  # it may say "max"
            yield float((folder / name).read_text()) - max(used, 0.0)


def in_units(size: float) -> str:
    """Write a number of bytes for people."""
    return f"{size / 1e9:.3g} GB" if size >= 1e9 else f"{size / 1e6:.3g} MB"


def require_memory(needed: float, limit: float, what: str, advice: str) -> None:
    """Refuse `what`, before it allocates, if it needs more than `limit` bytes."""
    if needed > limit:
        raise LimitError(
            f"{what} needs at least {in_units(needed)} of memory, and the limit is "
            f"{in_units(limit)}. Raise --max-memory (max_memory in Python), or {advice}."
        )
