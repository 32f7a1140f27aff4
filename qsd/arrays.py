"""Names for the array types used throughout, and the check of an array of counts."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from qsd.errors import InputError

Floats = NDArray[np.float64]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]


def whole_numbers(name: str, values: ArrayLike) -> Floats:
    """Return `values` as floats, provided that all are whole and none is negative."""
    try:
        result = np.asarray(values, dtype=float)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name} must hold numbers, not {values!r}.") from None
    valid = np.isfinite(result) & (result >= 0) & (result == np.floor(result))
    if not valid.all():
        raise InputError(f"{name} must hold whole numbers from 0 up, not {result[~valid][0]:g}.")
    return result
