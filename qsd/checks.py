"""Checks of the numbers that users pass in."""

import math
from collections.abc import Callable, Iterable
from numbers import Real

from qsd.errors import InputError

# Past 2**53 a float no longer holds every whole number.
LARGEST_COUNT = 2**53
# Far more than any one machine has cores.
_MOST_WORKERS = 1024


def number(name: str, value: object, low: float = -math.inf, high: float = math.inf) -> float:
    """Return `value` as a finite float in [low, high], or say what is wrong with it."""
    if isinstance(value, bool) or not isinstance(value, Real):
        raise InputError(f"{name} must be a number, not {value!r}.")
    try:
        result = float(value)
    except OverflowError:
        result = math.inf
    if not math.isfinite(result):
        raise InputError(f"{name} must be a finite number, not {result}.")
    if not low <= result <= high:
        allowed = f"at least {low:g}" if high == math.inf else f"between {low:g} and {high:g}"
        raise InputError(f"{name} must be {allowed}, not {result:.12g}.")
    return result


def positive(name: str, value: object) -> float:
    """Return `value` as a finite float above zero."""
    result = number(name, value)
    if result <= 0:
        raise InputError(f"{name} must be above 0, not {result:g}.")
    return result


def count(name: str, value: object, low: int = 0, high: int = LARGEST_COUNT) -> int:
    """Return `value` as a whole number in [low, high]."""
    result = number(name, value, low, high)
    if not result.is_integer():
        raise InputError(f"{name} must be a whole number, not {result:.12g}.")
    return int(result)


def each_checked(name: str, values: object, check: Callable[[str, object], float]) -> list[float]:
    """Return a list of numbers, each of which passes `check`."""
    if isinstance(values, str) or not isinstance(values, Iterable):
        raise InputError(f"{name} must be a list of numbers, not {values!r}.")
    return [check(f"Entry {i} of {name}", value) for i, value in enumerate(values, 1)]


def checked_alpha(value: object) -> float:
    """Return the significance level of a test or an interval."""
    return number("alpha", value, 1e-9, 0.5)


def checked_workers(value: object) -> int | None:
    """Return a number of threads or processes, or None for the default."""
    return None if value is None else count("workers", value, 1, _MOST_WORKERS)


def living_state(value: object) -> tuple[int, int]:
    """Return a start (x_C, x_D) with at least one individual."""
    pair = list(value) if isinstance(value, Iterable) and not isinstance(value, str) else []
    if len(pair) != 2:
        raise InputError(f"A start is two counts, (x_C, x_D), not {value!r}.")
    state = count("The start's x_C", pair[0]), count("The start's x_D", pair[1])
    if state == (0, 0):
        raise InputError("The start (0, 0) is already extinct. Give at least one individual.")
    return state
