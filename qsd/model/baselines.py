"""Baseline reproductive capacities f_N."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qsd.arrays import Floats, Ints
from qsd.checks import each_checked, number, positive
from qsd.errors import InputError
from qsd.model.sampled import SizeFunction


class Baseline(ABC):
    """The expected offspring per individual at population size N, before the game."""

    K: float | None

    @abstractmethod
    def __call__(self, N: ArrayLike) -> Floats:
        """Return f_N, for real N too."""

    @abstractmethod
    def _breaks(self, cap: int) -> Ints:
        """Sizes n such that f is smooth between one n + 1 and the next n, up to `cap` at least."""

    def _barren_from(self) -> float:
        """A size from which f_N = 0 for good, or infinity."""
        return math.inf

    @abstractmethod
    def _parameters(self) -> dict[str, Any]:
        """The keys of a model file that describe this baseline."""


def _floors(sizes: ArrayLike, cap: int) -> Ints:
    return np.array(np.clip(np.asarray(sizes), 0, cap), dtype=int, ndmin=1)


@dataclass(frozen=True)
class Threshold(Baseline):
    """f_N = (1 + r) min(1, K/N), with K > 0 and r ≥ −1."""

    K: float
    r: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "K", positive("K", self.K))
        object.__setattr__(self, "r", number("r", self.r, low=-1))

    def __call__(self, N: ArrayLike) -> Floats:
        return np.asarray((1 + self.r) * (self.K / np.maximum(N, self.K)))

    def _breaks(self, cap: int) -> Ints:
        return _floors(self.K, cap)

    def _barren_from(self) -> float:
        return 1 if self.r == -1 else math.inf

    def _parameters(self) -> dict[str, Any]:
        return {"baseline": "threshold", "K": self.K, "r": self.r}


@dataclass(frozen=True)
class Linear(Baseline):
    """f_N = max(0, cK + r (1 − N/K)), with K > 0, r ≥ 0 and cK ≥ 0."""

    K: float
    r: float
    cK: float = 1.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "K", positive("K", self.K))
        object.__setattr__(self, "r", number("r", self.r))
        object.__setattr__(self, "cK", number("cK", self.cK, low=0))
        if self.r < 0:
            raise InputError(
                f"With the linear baseline, r = {self.r:g} makes f_N rise with N, so the "
                "population can grow without bound. Use r ≥ 0; for decline, use cK < 1."
            )

    def __call__(self, N: ArrayLike) -> Floats:
        line = self.cK + self.r * (1 - np.asarray(N, dtype=float) / self.K)
        return np.asarray(np.maximum(0.0, line))

    def _breaks(self, cap: int) -> Ints:
        return _floors(self._barren_from() - 1, cap)

    def _barren_from(self) -> float:
        if self.r == 0:
            return math.inf if self.cK > 0 else 1
        return max(1.0, float(np.ceil(self.K * (1 + self.cK / self.r))))

    def _parameters(self) -> dict[str, Any]:
        return {"baseline": "linear", "K": self.K, "r": self.r, "cK": self.cK}


def _numbers(name: str, values: object) -> tuple[float, ...]:
    return tuple(each_checked(name, values, partial(number, low=0)))


@dataclass(frozen=True)
class Tabulated(Baseline):
    """f_N from a table: straight lines between its entries, and level beyond either end.

    Parameters
    ----------
    f
        The values, none negative.
    N
        The rising sizes at which they hold, in units of K. The default is 1, 2, 3, …
    K
        The unit of size. Changing it stretches the table, as `qsd.fit` does.
    """

    f: Sequence[float]
    N: Sequence[float] = ()
    K: float = 1.0

    def __post_init__(self) -> None:
        values = _numbers("f", self.f)
        sizes = _numbers("N", self.N) or _numbers("N", range(1, len(values) + 1))
        if not values or len(sizes) != len(values):
            raise InputError(
                f"A table needs one f for each N, but has {len(values)} f and {len(sizes)} N."
            )
        if np.any(np.diff(sizes) <= 0):
            raise InputError("The sizes N of a table must rise from each entry to the next.")
        object.__setattr__(self, "f", values)
        object.__setattr__(self, "N", sizes)
        object.__setattr__(self, "K", positive("K", self.K))

    def __call__(self, N: ArrayLike) -> Floats:
        return np.asarray(np.interp(np.asarray(N, dtype=float) / self.K, self.N, self.f))

    def _breaks(self, cap: int) -> Ints:
        slopes = np.concatenate([[0], np.diff(self.f) / np.diff(self.N), [0]])
        return _floors(self.K * np.array(self.N)[np.diff(slopes) != 0], cap)

    def _barren_from(self) -> float:
        if self.f[-1] > 0:
            return math.inf
        fertile = np.flatnonzero(self.f)
        return max(1, math.ceil(self.K * self.N[fertile[-1] + 1])) if len(fertile) else 1

    def _parameters(self) -> dict[str, Any]:
        return {"baseline": "table", "K": self.K, "N": list(self.N), "f": list(self.f)}


@dataclass(frozen=True)
class Custom(Baseline):
    """f_N from a Python function, which is only ever called with one whole N ≥ 1.

    Parameters
    ----------
    function
        ``function(N)``, or ``function(N, K)`` when K is given. It may have kinks and steps.
    K
        The scale that `qsd.fit` and `qsd.sweep` vary.
    """

    function: Callable[..., float]
    K: float | None = None
    _values: SizeFunction = field(init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise InputError(f"A baseline must be a function of N, not {self.function!r}.")
        if self.K is not None:
            object.__setattr__(self, "K", positive("K", self.K))
        object.__setattr__(self, "_values", SizeFunction(self._value, "f"))

    def _value(self, size: int) -> float:
        return self.function(size) if self.K is None else self.function(size, self.K)

    def __call__(self, N: ArrayLike) -> Floats:
        return self._values(N)

    def _breaks(self, cap: int) -> Ints:
        return self._values.breaks(cap)

    def _parameters(self) -> dict[str, Any]:
        return {"baseline": self.function} | ({} if self.K is None else {"K": self.K})
