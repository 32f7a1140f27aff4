"""The array types used throughout, their range, and the checks of arrays of counts and times."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from qsd.errors import InputError

Floats = NDArray[np.float64]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]

# The exponential of this is still a float, with room to multiply.
LARGEST_LOG = 700.0


def _floats(name: str, values: ArrayLike) -> Floats:
    try:
        return np.asarray(values, dtype=float)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name} must hold numbers, not {values!r}.") from None


def whole_numbers(name: str, values: ArrayLike) -> Floats:
    """Return `values` as floats, provided that all are whole and none is negative."""
    result = _floats(name, values)
    valid = np.isfinite(result) & (result >= 0) & (result == np.floor(result))
    if not valid.all():
        raise InputError(f"{name} must hold whole numbers from 0 up, not {result[~valid][0]:g}.")
    return result


def checked_times(name: str, values: ArrayLike, continuous: bool) -> Floats:
    """Return times as floats. Generations must be whole."""
    if not continuous:
        return whole_numbers(name, values)
    result = _floats(name, values)
    if not (valid := np.isfinite(result) & (result >= 0)).all():
        raise InputError(f"{name} must hold finite times from 0 up, not {result[~valid][0]:g}.")
    return result


def states_of(names: Sequence[str], counts: Sequence[Any], named: Mapping[str, Any]) -> Floats:
    """Counts that were given in order or by name, broadcast and stacked along a first axis."""
    given = dict(zip(names, counts, strict=False)) | dict(named)
    if len(counts) + len(named) != len(names) or given.keys() != set(names):
        raise InputError(f"Give each of {', '.join(names)} once, in order or by name.")
    return np.array(np.broadcast_arrays(*(whole_numbers(name, given[name]) for name in names)))
