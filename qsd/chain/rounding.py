"""How coarsely a matrix was rounded, judged from the digits of its entries."""

from typing import NamedTuple

import numpy as np

from qsd.arrays import Floats, Ints

_SINGLE_EPSILON = float(np.finfo(np.float32).eps)
# Sums that were made in a low precision may be off by this many of its units.
_SUMMING = 8
# Entries with fewer digits than the first are taken at their word; more than the second are exact.
_FEWEST_DIGITS, _MOST_DIGITS = 3, 12
# Just under a half, since the entries of a row do not all fall on ties.
_ALLOWED = 0.499


class Coarseness(NamedTuple):
    """How far each entry may be from the truth, and how far that lets each row miss its sum."""

    halves: Floats
    allowed: Floats
    description: str
    epsilon: float = 0.0  # of a binary format


def in_binary(values: Floats, scale: Floats, epsilon: float) -> Coarseness:
    """Of entries that were held in a short float."""
    name = "single" if epsilon <= _SINGLE_EPSILON else "half"
    return Coarseness(epsilon * values, _SUMMING * epsilon * scale, f"{name} precision", epsilon)


def coarseness(values: Floats, rows: Ints, scale: Floats) -> Coarseness | None:
    """Of positive `values` in rows whose sums are of this `scale`; None if they look exact."""
    if not len(values):
        return None
    with np.errstate(over="ignore", under="ignore"):
        single = values.astype(np.float32)
    # Halves and quarters fit single precision by nature; only a full mantissa shows rounding to it.
    if np.array_equal(single, values) and (single.view(np.uint32) & 15).any():
        return in_binary(values, scale, _SINGLE_EPSILON)
    decade = np.floor(np.log10(values))
    mantissa = values / 10.0 ** np.maximum(decade, -300)
    digits = np.full(len(values), _MOST_DIGITS + 1)
    for count in range(_MOST_DIGITS, 0, -1):
        digits[np.abs(np.round(mantissa, count - 1) - mantissa) < 1e-14] = count
    digits[decade < -300] = 1  # near underflow, floats blur the digits
    decimals = digits - decade - 1
    most, places = int(digits.max()), int(decimals.max())
    if most > _MOST_DIGITS or max(most, places) < _FEWEST_DIGITS:
        return None
    # The format kept either so many decimals or so many digits, and one of these is then its unit.
    below = decade - (mantissa == 1)
    units = np.maximum(10.0**-places, 10.0 ** (below + 1 - max(most, _FEWEST_DIGITS)))
    # A table may mix formats, so a row's sum is allowed what its largest entries could bring.
    mixed = 10.0 ** (np.maximum(decade, np.floor(np.log10(scale[rows] + 1e-300)) - 1) + 1 - most)
    # An entry that shows few decimals, like 0.5, is no excuse for a row that misses its sum.
    long = (decimals >= max(_FEWEST_DIGITS, most - 2)) | (digits >= max(_FEWEST_DIGITS, most - 1))
    # That is, unless most of the others show that the format has more.
    long |= np.count_nonzero(long) > max(_FEWEST_DIGITS, np.count_nonzero(values != 1) / 2)
    excuses = long * np.maximum(units, mixed * (most > _FEWEST_DIGITS))
    description = f"{places} decimals" if places <= most + 1 else f"{most} digits"
    allowed = _ALLOWED * np.bincount(rows, excuses, len(scale))
    return Coarseness(units / 2, allowed.astype(float), description)
