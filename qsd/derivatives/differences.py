"""One-sided derivatives by Richardson's extrapolation, with a step that balances the errors."""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from qsd.errors import InputError
from qsd.solver.response import Jumps, Terms

# On the quotients at 1, 2, 4 and 8 steps: the limit, and its difference from that of the first
# three.
_LIMIT = np.array([64, -56, 14, -1]) / 21
_LAST_CHANGE = _LIMIT - np.array([8, -6, 1, 0]) / 3
_STEPS = (1, 2, 4, 8)
# How those magnify the noise of the function, in a step of 1.
_NOISE_GAIN = 7.0
_MOST_TRIES = 6
# A change is no noise if it is so many times that. With the second share of error left, the
# quotients have no limit.
_CLEARLY, _DIVERGING = 100.0, 1e-2


class KinkAhead(Exception):
    """The first step passes a kink or a jump."""


class Slope(NamedTuple):
    """`gross` is what the derivative would be if none of its terms cancelled."""

    value: float
    error: float
    gross: float


def power_of_two(size: float) -> float:
    """A step of about this size, which adds to a number without rounding."""
    return 2.0 ** round(math.log2(max(size, 1e-305)))


def one_sided(
    terms: Callable[[float], Terms],
    step: float,
    shifts: tuple[float, float],
    rtol: float,
    atol: float,
) -> Slope:
    """The derivative at 0, on the side of the first `step`.

    `shifts` are the least that can be made, and the greatest that may be. Where a smaller shift
    does not make a smaller change, it raises `Jumps` or `KinkAhead`.
    """
    base, best = terms(0.0), Slope(math.nan, math.inf, math.inf)
    doubt, tried = math.inf, set[float]()

    @lru_cache(len(_STEPS))
    def change(shift: float) -> Terms:
        own = terms(shift)
        return Terms(own.values - base.values, own.doubts - base.doubts, max(own.noise, base.noise))

    while step not in tried and len(tried) < _MOST_TRIES:
        tried.add(step)
        try:
            changes = [change(n * step) for n in _STEPS]
        except InputError:
            if len(tried) == 1:
                raise
            break
        sizes, noise = [float(np.abs(own.values).sum()) for own in changes], changes[0].noise
        quotients = np.array([own.values.sum() for own in changes]) / _STEPS / step
        truncation, rounding = abs(quotients @ _LAST_CHANGE), _NOISE_GAIN * noise / abs(step)
        gross = min(size / n for size, n in zip(sizes, _STEPS, strict=True)) / abs(step)
        if len(base.values) > 1 and len(tried) == 1:
            first = np.abs(changes[0].values)
            stuck = first > np.abs(changes[-1].values) / 2
            if (size := first[stuck].sum()) > max(_CLEARLY * noise, rtol * sizes[0]):
                least = np.abs(change(math.copysign(shifts[0], step)).values)
                raise Jumps if least[stuck].sum() > size / 2 else KinkAhead
        if truncation + rounding < best.error:
            best = Slope(float(quotients @ _LIMIT), float(truncation + rounding), gross)
            doubt = float(np.abs(changes[0].doubts).sum() / abs(step))
        if best.error <= (wanted := max(rtol * best.gross, atol)):
            break
        factor = 4 * rounding / wanted
        if truncation > rounding:
            factor = min(max(rounding, wanted / 2) / truncation, 1 / 64) ** (1 / 3)
        step = math.copysign(power_of_two(min(abs(step) * factor, shifts[1] / _STEPS[-1])), step)
    if best.error > max(_DIVERGING * best.gross, _CLEARLY * atol):
        doubt = math.inf
    return best._replace(error=best.error + doubt)


def through_points(shifts: list[float], values: list[float]) -> float:
    """The slope at 0 of the polynomial through these points."""
    unit = max(map(abs, shifts))
    powers = np.vander(np.array(shifts) / unit, increasing=True)
    return float(np.linalg.solve(powers, values)[1]) / unit
