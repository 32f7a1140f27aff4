"""Games: the payoffs π_C and π_D that perturb the baseline, F = (1 + w π) f_N."""

import math
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable
from typing import Any

import numpy as np

from qsd.arrays import Floats, Ints
from qsd.checks import number
from qsd.errors import InputError
from qsd.model.sampled import ORDER, SizeFunction, call, rough_windows

Matrix = tuple[tuple[float, float], tuple[float, float]]
PayoffFunction = Callable[[Any, Any], tuple[float, float]]
_NOWHERE = np.zeros(0, dtype=int)


class Game(ABC):
    """Payoffs in each living state."""

    @abstractmethod
    def factors(self, w: float, x_C: Floats, x_D: Floats) -> tuple[Floats, Floats]:
        """Return 1 + w π_C and 1 + w π_D, for real counts too."""

    def breaks(self, cap: int) -> Ints:
        """Sizes near which the payoffs are not smooth in N."""
        return _NOWHERE

    def rough_levels(self, cap: int) -> Ints:
        """Sizes at which the payoffs are not smooth in x_C."""
        return _NOWHERE


class MatrixGame(Game):
    """The mean payoff of a 2×2 game against the whole population, oneself included."""

    def __init__(self, matrix: Matrix) -> None:
        self.matrix = matrix

    def factors(self, w: float, x_C: Floats, x_D: Floats) -> tuple[Floats, Floats]:
        (a, b), (c, d) = 1 + w * np.array(self.matrix)
        size = x_C + x_D
        return (a * x_C + b * x_D) / size, (c * x_C + d * x_D) / size


class SizedPublicGoods(Game):
    """The public goods game with a multiplication factor R(N)."""

    def __init__(self, R: Callable[[int], float]) -> None:
        self.R = SizeFunction(R, "R")

    def factors(self, w: float, x_C: Floats, x_D: Floats) -> tuple[Floats, Floats]:
        size = x_C + x_D
        share = w * self.R(size) * x_C / size
        return 1 - w + share, 1 + share

    def breaks(self, cap: int) -> Ints:
        return self.R.breaks(cap)


class FunctionGame(Game):
    """Payoffs from a Python function of the two counts, which may be whole numbers only.

    The function is trusted between states only where a scan of every state shows that it is
    smooth, and that its values at real counts continue those at whole ones.
    """

    def __init__(self, function: PayoffFunction) -> None:
        self._function = function
        self._recent: deque[Floats] = deque(maxlen=ORDER + 1)
        self._scanned = 0
        self._breaks: set[int] = set()
        self._rough: list[int] = []

    def _value(self, x_C: float, x_D: float) -> tuple[float, float]:
        if x_C.is_integer() and x_D.is_integer():
            pair = call(self._function, "payoffs", int(x_C), int(x_D))
        else:
            try:
                pair = self._function(x_C, x_D)
            except Exception:
                pair = None
            if pair is None or (isinstance(pair, tuple) and complex in map(type, pair)):
                return self._value(float(math.ceil(x_C)), float(math.ceil(x_D)))
        try:
            first, second = pair
            return float(first), float(second)
        except (TypeError, ValueError):
            raise InputError(
                f"payoffs({x_C:g}, {x_D:g}) must return two numbers, (π_C, π_D), not {pair!r}."
            ) from None

    def payoffs(self, x_C: Floats, x_D: Floats) -> Floats:
        pairs = list(map(self._value, x_C.ravel().tolist(), x_D.ravel().tolist()))
        return np.array(pairs, dtype=float).T.reshape(2, *x_C.shape)

    def factors(self, w: float, x_C: Floats, x_D: Floats) -> tuple[Floats, Floats]:
        cooperator, defector = 1 + w * self.payoffs(x_C, x_D)
        return cooperator, defector

    def _scan(self, cap: int) -> None:
        for size in range(self._scanned + 1, cap + 1):
            counts = np.arange(size + 1.0)
            level = np.nan_to_num(self.payoffs(counts, size - counts))
            # A type that is absent has no payoff, so its value on the axis is not looked at.
            level[0, 0], level[1, -1] = 0.0, 0.0
            self._recent.append(level)
            if rough_windows(level[:, 1:-1], 1.0).any() or not self._continues(size):
                self._rough.append(size)
                self._breaks.update((size - 1, size))
            if size > ORDER:
                width = size - ORDER + 1
                rays = [[past[:, :width] for past in self._recent]]
                rays.append([past[:, -width:] for past in self._recent])
                if any(rough_windows(np.stack(ray, axis=-1), 1.0).any() for ray in rays):
                    self._breaks.update(range(size - ORDER, size + 1))
            self._scanned = size

    def _continues(self, size: int) -> bool:
        """Whether values at thirds of a step, along either count, lie on one smooth curve."""
        thirds = np.arange(ORDER + 1) / 3
        x_C = size // 2 + np.array([thirds, 0 * thirds])
        x_D = size - size // 2 + np.array([0 * thirds, thirds])
        return not rough_windows(self.payoffs(x_C, x_D), 1.0).any()

    def breaks(self, cap: int) -> Ints:
        self._scan(cap)
        return np.array(sorted(self._breaks), dtype=int)

    def rough_levels(self, cap: int) -> Ints:
        self._scan(cap)
        return np.array(self._rough, dtype=int)


def payoff_matrix(payoffs: Any) -> Matrix:
    """Check a 2×2 matrix [[CC, CD], [DC, DD]] of payoffs to the row's type."""
    try:
        (a, b), (c, d) = payoffs
    except (TypeError, ValueError):
        raise InputError(
            f"payoffs must be a 2×2 matrix [[CC, CD], [DC, DD]] or a function, not {payoffs!r}."
        ) from None
    name = "A payoff"
    return (number(name, a), number(name, b)), (number(name, c), number(name, d))
