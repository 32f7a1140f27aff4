"""Bracketing root finders for the fixed points, which spare them SciPy's slow import."""

from collections.abc import Callable
from itertools import pairwise

import numpy as np
from numpy.polynomial import polynomial
from numpy.typing import ArrayLike

from qsd.arrays import Bools, Floats

# Enough to take a bracket as wide as the logarithms of all floats down to rounding.
_HALVINGS = 64
# The cube of e to this power still fits in a float.
_LARGEST_LOG = 230.0


def bisect(holds: Callable[[Floats], Bools], inside: ArrayLike, outside: ArrayLike) -> Floats:
    """Find, in many brackets at once, the last point at which a condition still holds."""
    good, bad = np.asarray(inside, dtype=float), np.asarray(outside, dtype=float)
    for _ in range(_HALVINGS):
        middle = (good + bad) / 2
        if np.all((middle == good) | (middle == bad)):
            break
        held = holds(middle)
        good, bad = np.where(held, middle, good), np.where(held, bad, middle)
    return good


def crossings(function: Callable[[Floats], Floats], grid: Floats) -> Floats:
    """The points at which a function changes sign between neighbours of a rising grid."""
    signs = np.sign(function(grid))
    grid, signs = grid[signs != 0], signs[signs != 0]
    left = np.flatnonzero(signs[:-1] != signs[1:])
    return bisect(lambda x: function(x) * signs[left] > 0, grid[left], grid[left + 1])


def log_positive_roots(coefficients: Floats) -> Floats:
    """Logarithms of the positive points at which a polynomial of degree ≤ 3 changes sign.

    The derivative's roots separate them, so each keeps its relative accuracy however far apart
    they lie, and a leading coefficient may vanish.
    """
    if np.count_nonzero(coefficients) < 2:
        return np.zeros(0)
    trimmed = np.trim_zeros(coefficients) / np.abs(coefficients).max()
    turns = log_positive_roots(np.asarray(polynomial.polyder(trimmed), dtype=float))
    grid = np.r_[-_LARGEST_LOG, turns, _LARGEST_LOG]
    return crossings(lambda t: np.asarray(polynomial.polyval(np.exp(t), trimmed)), grid)


def first_true(holds: Callable[[float], bool], grid: Floats) -> float | None:
    """The least point at which a condition holds, given that it fails at the grid's first."""
    for low, high in pairwise(grid):
        if holds(float(high)):
            return float(bisect(lambda x: np.asarray(holds(float(x))), high, low))
    return None
