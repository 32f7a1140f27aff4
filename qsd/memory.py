"""The memory limit: reading it, and refusing work that would pass it."""

import re
from contextlib import suppress
from pathlib import Path

from qsd.checks import positive
from qsd.errors import InputError, LimitError

_UNITS = {"": 0, "k": 1, "m": 2, "g": 3, "t": 4}
# By default a job leaves this share of the free memory to the rest of the machine.
_HEADROOM = 0.2
# A bare number below this cannot be meant as bytes.
_LARGEST_BARE_GIGABYTES = 1e5
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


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
    import psutil

    free = float(psutil.virtual_memory().available)
    for path in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            free = min(free, float(Path(path).read_text()))
    return free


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
