"""What the signs and functions of a formula do, on arrays.

An undefined number stays undefined through a comparison, unless `where`, `and` or `or` has no use
for it.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

# A sum that cancels to within this share of its terms is 0, as b·N − b·N·N/K is meant to be at K.
_CANCELLED = 2.0**-50


def _add(first: Any, second: Any) -> Any:
    total = np.add(first, second)
    return np.where(np.abs(total) < _CANCELLED * np.abs(first), 0.0, total)


def _comparison(test: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
    return lambda a, b: np.where(np.isnan(a) | np.isnan(b), np.nan, test(a, b))


def _where(test: Any, yes: Any, no: Any) -> Any:
    return np.where(np.isnan(test), np.nan, np.where(test != 0, yes, no))


def _truth(value: Any) -> Any:
    return _where(value, 1.0, 0.0)


OPERATIONS: dict[str, Callable[..., Any]] = {
    "+": _add,
    "-": lambda first, second: _add(first, np.negative(second)),
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
    "negative": np.negative,
    "<": _comparison(np.less),
    "<=": _comparison(np.less_equal),
    ">": _comparison(np.greater),
    ">=": _comparison(np.greater_equal),
    "==": _comparison(np.equal),
    "!=": _comparison(np.not_equal),
    "and": lambda first, second: _where(first, _truth(second), 0.0),
    "or": lambda first, second: _where(first, 1.0, _truth(second)),
    "not": lambda value: _where(value, 0.0, 1.0),
    "min": np.minimum,
    "max": np.maximum,
    "abs": np.abs,
    "exp": np.exp,
    "log": np.log,
    "expm1": np.expm1,
    "log1p": np.log1p,
    "sqrt": np.sqrt,
    "where": _where,
}
TESTS = {"<", "<=", ">", ">=", "==", "!=", "and", "or", "not"}
