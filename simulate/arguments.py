"""Checks of what users pass in."""

import math
import secrets
from collections.abc import Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .errors import InputError

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]

# Counts pass through floats, which hold every whole number up to 9e15.
MOST_INDIVIDUALS = 10**15
MOST_GENERATIONS = 10**15
NEVER = 2**62  # a number of steps that no run reaches
MOST_RUNS = 10**8  # 24 bytes each
MOST_ROWS = 5 * 10**7  # 16 bytes each
# A seed drawn for the user is short enough to type, and for any JSON reader to keep exact.
_FRESH_SEED_BITS = 48


def real(name: str, value: Any, low: float = -math.inf, high: float = math.inf) -> float:
    """Return `value` as a finite float in [low, high]."""
    if isinstance(value, Real) and not isinstance(value, bool):
        found: Any = value
        if abs(found) < 1e308 and low <= found <= high:
            return float(found)
    span = "" if low == -math.inf else f" of at least {low:g}"
    span = span if high == math.inf else f" from {low:g} to {high:g}"
    raise InputError(f"{name} must be a finite number{span}, not {value!r}.")


def whole(name: str, value: Any, low: int, high: int) -> int:
    """Return `value` as an int in [low, high]; 1e6 counts as one."""
    if not real(name, value, low, high).is_integer():
        raise InputError(f"{name} must be a whole number, not {value!r}.")
    return int(value)


def chosen_seed(seed: object) -> int:
    """The user's seed, or a fresh one that the result will report."""
    if seed is None:
        return secrets.randbits(_FRESH_SEED_BITS)
    if isinstance(seed, bool) or not isinstance(seed, Integral) or int(seed) < 0:
        raise InputError(f"The seed must be a whole number of at least 0, not {seed!r}.")
    return int(seed)


def stream_key(seed: int, *purpose: int) -> NDArray[np.uint64]:
    """Hash a seed, so that neighbouring seeds and different purposes share no stream."""
    key = np.random.SeedSequence(seed, spawn_key=purpose).generate_state(4, np.uint64)
    return np.asarray(key, dtype=np.uint64)


def _as_floats(value: Any) -> Floats:
    try:
        array = np.asarray(value)
    except ValueError:
        return np.zeros(0)
    return array.astype(float) if array.dtype.kind in "iuf" else np.zeros(0)


def states(
    name: str, value: ArrayLike, counts: Sequence[str] = ("x_C", "x_D"), *, living: bool = True
) -> Ints:
    """Return one state, or a table of them, as an array with a row of counts for each."""
    table = np.atleast_2d(_as_floats(value))
    if table.ndim != 2 or table.shape[1] != len(counts) or not len(table):
        many = "two counts" if len(counts) == 2 else "the counts"
        raise InputError(
            f"{name} must be {many} ({', '.join(counts)}), or rows of those: {value!r:.60}."
        )
    valid = ((table >= 0) & (table <= MOST_INDIVIDUALS) & (table == np.floor(table))).all(axis=1)
    if not valid.all():
        found = ", ".join(f"{count:g}" for count in table[np.argmin(valid)])
        raise InputError(f"{name} must hold counts from 0 to {MOST_INDIVIDUALS:g}, not ({found}).")
    if living and not table.any(axis=1).all():
        raise InputError(f"{name} (0, 0) is already extinct. Give at least one individual.")
    return np.ascontiguousarray(table, dtype=np.int64)


def cumulative_shares(weights: ArrayLike | None, count: int) -> Floats:
    """The running sum of the weights of `count` states, ending in 1."""
    shares = np.ones(count) if weights is None else _as_floats(weights)
    if shares.shape != (count,) or not (np.isfinite(shares).all() and shares.min() >= 0):
        raise InputError(f"weights must be {count} numbers of at least 0, one for each start.")
    if not shares.any():
        raise InputError("The weights are all 0. Give some start a positive weight.")
    total = np.cumsum(shares / shares.max())
    return np.asarray(total / total[-1])


def start_shares(weights: ArrayLike | None, starts: int, runs: int) -> Floats:
    """As `cumulative_shares`, but empty if run i is to take start i."""
    return np.zeros(0) if weights is None and starts == runs else cumulative_shares(weights, starts)
