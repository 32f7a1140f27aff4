"""From bounds on θ to bounds on E[τ] = 1/θ, as floats and as text. Each is rounded outwards."""

import math
from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal

from qsd.checker.rounding import above, below, intervals


def lifetimes(least: float, most: float) -> tuple[float, float]:
    """Bounds on E[τ], if least ≤ θ ≤ most."""
    low = max(below(1 / intervals.mpf(most)), 1.0)
    return low, above(1 / intervals.mpf(least)) if least > 0 else math.inf


def logarithms(low: float, high: float) -> tuple[float, float]:
    """Bounds on log₁₀ of any number between two that are 1 or more."""
    first, second = (intervals.log(value) / intervals.log(10) for value in (low, high))
    return max(below(first), 0.0), above(second)


def in_digits(low: float, high: float) -> tuple[str, str]:
    """Both bounds, with two digits beyond those that the bracket's width leaves certain."""
    digits = 3
    if high < 2 * low:
        digits = min(math.ceil(2 - math.log10(max(high / low - 1, 1e-15))), 17)
    return _written(low, digits, ROUND_FLOOR), _written(high, digits, ROUND_CEILING)


def _written(value: float, digits: int, rounding: str) -> str:
    if value == math.inf:
        return "infinity"
    number = Context(prec=digits, rounding=rounding).plus(Decimal(value))
    if (exponent := number.adjusted()) < min(digits, 6):
        return f"{number:.{digits - 1 - exponent}f}"
    return f"{number:.{digits - 1}e}".replace("e+", "e")
