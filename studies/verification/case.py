"""A model as plain formulas, and what is asked about it. Nothing here comes from qsd."""

import inspect
import textwrap
from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
OfSize = Callable[[int], float]
Payoffs = tuple[tuple[float, float], tuple[float, float]]


@dataclass(frozen=True)
class Threshold:
    """f_N = (1 + r) min(1, K/N)."""

    K: float
    r: float

    def __call__(self, N: int) -> float:
        return (1 + self.r) * min(1, self.K / N)


@dataclass(frozen=True)
class Linear:
    """f_N = max(0, cK + r (1 − N/K))."""

    K: float
    r: float
    cK: float = 1.0

    def __call__(self, N: int) -> float:
        return max(0.0, self.cK + self.r * (1 - N / self.K))


@dataclass(frozen=True)
class Tabulated:
    """Straight lines between the points (N, f), and level beyond the ends."""

    f: tuple[float, ...]
    N: tuple[float, ...]

    def __call__(self, N: int) -> float:
        return float(np.interp(N, self.N, self.f))


@dataclass(frozen=True)
class Case:
    """One model, and the questions put to both the oracle and the solver.

    `extent` is a size beyond every bump, step and knot of the formulas. `payoffs`, if given,
    replaces the public goods game. Survival and reach are asked for if there is a `target` size.
    """

    baseline: OfSize
    extent: float
    w: float = 0.0
    u: float = 0.0
    R: float | OfSize = 2.0
    payoffs: Payoffs | None = None
    start: tuple[int, int] | None = None
    target: int | None = None
    rtol: float = 1e-6
    method: Literal["auto", "quadrature"] = "auto"

    @property
    def on_axis(self) -> bool:
        """Whether only one type is ever present."""
        return self.u == 0 and self.start is not None and 0 in self.start

    @property
    def two_dimensional(self) -> bool:
        """Whether N alone fails to be a Markov chain."""
        return not (self.w == 0 or self.u == 1 or self.on_axis)

    def means(self, N: ArrayLike, share: ArrayLike) -> tuple[Floats, Floats]:
        """The means of the next counts, from N individuals of whom `share` cooperate.

        Type X has x_X (1 + w π_X) f_N births on average, and each switches with chance u/2.
        """
        N, x = np.asarray(N), np.asarray(share, dtype=float)
        if self.payoffs is None:
            pay_D = x * (_at(self.R, N) if callable(self.R) else self.R)
            pay_C = pay_D - 1
        else:
            pay_C, pay_D = (with_C * x + with_D * (1 - x) for with_C, with_D in self.payoffs)
        births = N * _at(self.baseline, N)
        born_C = births * x * (1 + self.w * pay_C)
        born_D = births * (1 - x) * (1 + self.w * pay_D)
        switch = self.u / 2
        return (1 - switch) * born_C + switch * born_D, switch * born_C + (1 - switch) * born_D

    def __str__(self) -> str:
        return "\n".join(f"{f.name} = {_shown(getattr(self, f.name))}" for f in fields(self))


def _at(function: OfSize, sizes: NDArray[Any]) -> Floats:
    distinct, where = np.unique(sizes, return_inverse=True)
    return np.array([function(int(N)) for N in distinct], dtype=float)[where].reshape(sizes.shape)


def _shown(value: object) -> str:
    if not inspect.isfunction(value):
        return repr(value)
    source = textwrap.indent(textwrap.dedent(inspect.getsource(value)), "    ")
    return f"\n{source}    with {inspect.getclosurevars(value).nonlocals}"
