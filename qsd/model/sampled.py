"""Users' functions, read on whole numbers only and continued smoothly between them."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qsd.arrays import LARGEST_LOG, Bools, Floats, Ints
from qsd.checks import number
from qsd.errors import InputError

# Values are continued by the polynomial through this many neighbours. The difference of this
# order bounds the error of doing so, and rounding alone makes it 2**ORDER ulp, or 1e-12.
ORDER = 12
ROUGH = 4e-12
_BINOMIALS = np.array([(-1) ** k * math.comb(ORDER - 1, k) for k in range(ORDER)], dtype=float)


def call(function: Callable[..., Any], name: str, *arguments: float) -> Any:
    """Call a user's function, and name the arguments if it fails."""
    try:
        return function(*arguments)
    except Exception as error:
        raise InputError(
            f"{name}({', '.join(map(str, arguments))}) raised {error!r}. "
            "The function must be defined for every population size."
        ) from error


def rough_windows(values: Floats, floor: float = 0.0) -> Bools:
    """Mark each run of ORDER + 1 values, along the last axis, that no polynomial follows."""
    if values.shape[-1] <= ORDER:
        return np.zeros((*values.shape[:-1], 0), dtype=bool)
    scale = np.maximum(np.abs(values[..., ORDER:]), np.abs(values[..., :-ORDER]))
    return np.asarray(np.abs(np.diff(values, ORDER)) > ROUGH * np.maximum(scale, floor))


def covered(windows: Bools) -> Ints:
    """Positions of the values that lie in a marked window."""
    if not windows.any():
        return np.zeros(0, dtype=int)
    return np.flatnonzero(np.convolve(windows, np.ones(ORDER + 1)))


def _interpolated(offsets: Floats, values: Floats) -> Floats:
    """For each row of values at whole numbers, the value at the point that far past each.

    It is the polynomial through the values or through their logarithms, whichever has the smaller
    last difference. Where neither is far better than a straight line, as at a kink, it is that.
    """
    rows, left = np.arange(len(values)), (offsets > 0).sum(axis=1) - 1
    line = values[rows, left] + offsets[rows, left] * np.diff(values)[rows, left]
    weights = _BINOMIALS / offsets[:, :-1]
    weights /= weights.sum(axis=1, keepdims=True)
    positive = np.asarray((values > 0).all(axis=1))
    logs = np.log(np.where(positive[:, None], values, 1.0))
    plain_doubt, log_doubt = (np.abs(np.diff(x, ORDER))[:, 0] for x in (values, logs))
    smooth = ~rough_windows(values)[:, 0]
    in_logs = positive & ~smooth & (log_doubt * line < plain_doubt)
    curve = (weights * values[:, :-1]).sum(axis=1)
    curve[in_logs] = np.exp((weights * logs[:, :-1]).sum(axis=1)[in_logs].clip(max=LARGEST_LOG))
    doubt = np.where(in_logs, log_doubt * line, plain_doubt)
    bend = np.abs(np.diff(values, 2))[rows, np.maximum(left - 1, 0)]
    return np.asarray(np.where((smooth | (doubt < bend)) & (curve * line > 0), curve, line))


class SizeFunction:
    """A function of the population size, called with Python ints N ≥ 1 and nothing else."""

    def __init__(self, function: Callable[[int], float], name: str) -> None:
        self._function = function
        self._name = name
        self._known: dict[int, float] = {}

    def _at(self, sizes: Floats) -> Floats:
        distinct, where = np.unique(sizes, return_inverse=True)
        values = np.array([self._value(int(size)) for size in distinct], dtype=float)
        return values[where].reshape(sizes.shape)

    def _value(self, size: int) -> float:
        if size not in self._known:
            value = call(self._function, self._name, size)
            if isinstance(value, np.ndarray | np.bool_) and value.size == 1:
                value = float(value.item())
            self._known[size] = number(f"{self._name}({size})", value)
        return self._known[size]

    def __call__(self, sizes: ArrayLike) -> Floats:
        """Values at any real sizes: polynomial where the function is smooth, else linear."""
        size = np.maximum(np.asarray(sizes, dtype=float), 1.0)
        result = np.array(self._at(np.floor(size)))
        between = size != np.floor(size)
        if between.any():
            x = size[between]
            window = np.maximum(np.floor(x) - ORDER // 2 + 1, 1)[:, None] + np.arange(ORDER + 1)
            result[between] = _interpolated(x[:, None] - window, self._at(window))
        return result

    def breaks(self, cap: int) -> Ints:
        """Sizes up to `cap` near which the function is not smooth."""
        return covered(rough_windows(self._at(np.arange(1.0, cap + ORDER + 1)))) + 1
