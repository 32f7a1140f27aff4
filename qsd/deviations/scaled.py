"""A process of one count at so large a size that its count is a real number."""

from collections.abc import Callable
from typing import Any

import numpy as np

from qsd.arrays import Bools, Floats
from qsd.deviations.limit import Unanswered
from qsd.errors import QsdError
from qsd.process.process import Process

# Counts are followed between these multiples of the size.
LEAST, MOST = 1e-7, 1e3
# Every count is read up to this multiple of a moderate size, but not this near the edges.
_READ, _NEAR = 50, 0.01
_GOLDEN = (5**0.5 - 1) / 2


class Scaled:
    """Everything is a function of x, the count over the size K.

    The process lives from `low` to `high`, and `exits` says which of those two is an end of it.
    """

    def __init__(self, process: Process, K: float) -> None:
        try:
            large = process.replace(**{process._size(): K})
        except QsdError as error:
            raise Unanswered(f"The process has no limit of large sizes. {error}") from None
        self.K, self.law, self.start = K, large._law, large._start[0] / K
        self.low, self.high = (self._edge(bound) for bound in (0.0, MOST))
        outside = self.states(np.array([self.low - 1 / K, self.high + 1 / K]))
        self.exits = self.law.ended(np.maximum(outside, 0))

    def has_edges_of(self, other: "Scaled") -> bool:
        """Whether every whole count here ends where the other does: an end may be a single one."""
        x = np.arange(np.rint(_READ * self.K)) / self.K
        inside = (x > other.low + _NEAR) & (x < other.high - _NEAR)
        return bool(self._is_living(x[inside]).all())

    def states(self, x: Floats) -> Floats:
        return np.rint(self.K * x).reshape(1, -1)

    def _is_living(self, x: Floats) -> Bools:
        return self.law.living(self.states(x))

    def _edge(self, bound: float) -> float:
        """The last living state on the way from the start to a bound."""
        x = np.r_[
            self.start, np.geomspace(max(self.start, LEAST), bound or 1 / self.K, 4000), bound
        ]
        while not (living := self._is_living(x)).all():
            inside, outside = x[living.argmin() - 1], x[living.argmin()]
            if abs(np.ptp(self.states(np.array([inside, outside])))) <= 1:
                return float(np.rint(inside * self.K) / self.K)
            x = np.linspace(inside, outside, 64)
        return bound

    def drift(self, x: Floats) -> Floats:
        return np.asarray(self.law.drift(self.states(x))[0] / self.K)

    def hamiltonian(self, x: Floats) -> Callable[[Floats], Floats]:
        own = self.law.hamiltonian(self.states(x))

        def at(tilts: Floats) -> Floats:
            with np.errstate(all="ignore"):
                return own(tilts[None]) / self.K

        return at


def lowest(function: Callable[[Floats], Floats], low: Any, high: Any, steps: int) -> Floats:
    """Where each entry of a convex function is least. It may be infinite on the right."""
    for _ in range(steps):
        left, right = high - _GOLDEN * (high - low), low + _GOLDEN * (high - low)
        falls = function(right) < function(left)
        low, high = np.where(falls, left, low), np.where(falls, high, right)
    return np.asarray((low + high) / 2)
