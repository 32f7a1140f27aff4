"""A user's options, checked."""

from dataclasses import dataclass
from typing import Self

from qsd.checks import number
from qsd.errors import LOOSEST_RTOL, InputError
from qsd.memory import memory_limit
from qsd.progress import Progress

TIGHTEST, LOOSEST = 1e-11, LOOSEST_RTOL


@dataclass(frozen=True)
class Settings:
    """The tolerance, the method, the memory limit in bytes, and who is told of progress."""

    rtol: float
    method: str
    limit: float
    progress: Progress

    @classmethod
    def checked(
        cls,
        rtol: float = 1e-6,
        method: str = "auto",
        max_memory: float | str | None = None,
        progress: Progress = None,
    ) -> Self:
        if not (progress is None or callable(progress)):
            raise InputError(f"progress must be a function, such as print, not {progress!r}.")
        if method not in ("auto", "lattice", "quadrature"):
            raise InputError(f"The method must be auto, lattice or quadrature, not {method!r}.")
        return cls(
            number("rtol", rtol, TIGHTEST, LOOSEST), method, memory_limit(max_memory), progress
        )
