"""Two ways to hold non-negative numbers: as floats, or as their logarithms.

The elimination only adds, multiplies and divides, so the same code runs on either. Floats are
several times faster; logarithms have no range to leave.
"""

from typing import Any, Protocol

import numpy as np

from qsd.arrays import Floats, Ints

EPSILON = float(np.finfo(float).eps)

# Factors of a scaled product are raised to exp(_FLOOR), so that no term is subnormal. A sum
# above exp(_SURE) is then right to rounding, even if it has a million terms.
_FLOOR = -354.0
_SURE = _FLOOR + 52
# Up to this many terms, summing entry by entry is quicker than rescaling for BLAS again.
_FEW_TERMS = 100_000


def log(values: Any) -> Floats:
    """The logarithm, with log 0 = −∞ and no warning."""
    with np.errstate(divide="ignore"):
        return np.asarray(np.log(values, dtype=float))


def unit(size: int, state: int) -> Floats:
    """The logarithms of the vector that is 1 at `state` and 0 elsewhere."""
    return np.where(np.arange(size) == state, 0.0, -np.inf)


def _largest(values: Floats, axis: int | None) -> Floats:
    """The maximum, or 0 where all are −∞: a shift that is safe to subtract."""
    top = values.max(axis=axis, keepdims=True, initial=-np.inf)
    return np.where(top > -np.inf, top, 0.0)


def log_sum(values: Floats, axis: int | None = None) -> Floats:
    """log Σ exp(values); like SciPy's `logsumexp`, without its overhead on small arrays."""
    top = _largest(values, axis)
    return np.asarray(log(np.exp(values - top).sum(axis=axis)) + top.squeeze(axis))


def log_total(values: Floats) -> float:
    """log Σ exp(values), over the whole array."""
    return float(log_sum(values))


def log_add(first: Floats, second: Floats) -> Floats:
    """log(exp(first) + exp(second)); `np.logaddexp` is not vectorised, and 5 times slower."""
    top = np.maximum(first, second)
    with np.errstate(invalid="ignore"):
        gap = np.minimum(first, second) - top
    np.fmax(gap, 2 * _FLOOR, out=gap)
    np.log1p(np.exp(gap, out=gap), out=gap)
    gap += top
    return gap


def log_product(left: Floats, right: Floats) -> Floats:
    """log(exp(left) @ exp(right)), each entry to relative accuracy, over any range.

    Rows, columns and the inner index are scaled to bring the largest terms to 1, and BLAS does
    the sums. Entries that come out too small to trust are done again among fewer rows, for which
    the scaling fits better; for one row it is perfect.
    """
    if left.size * right.shape[1] <= _FEW_TERMS // 10 or len(left) == 1:
        return log_sum(left[:, :, None] + right, axis=1)
    row_scale = _largest(left, 1)
    first = left - row_scale
    inner_scale = first.max(axis=0)
    first -= np.where(inner_scale > -np.inf, inner_scale, 0.0)
    second = right + inner_scale[:, None]
    column_scale = _largest(second, 0)
    second -= column_scale
    for factor in first, second:
        np.exp(np.maximum(factor, _FLOOR, out=factor), out=factor)
    result = log(first @ second)
    unsure = result < _SURE
    result += row_scale
    result += column_scale
    if not unsure.any():
        return result
    result[unsure] = -np.inf
    unsure &= (left > -np.inf).astype(np.float32) @ (right > -np.inf).astype(np.float32) > 0
    if np.count_nonzero(unsure) * len(right) <= _FEW_TERMS:
        rows, columns = np.nonzero(unsure)
        result[rows, columns] = log_sum(left[rows] + right.T[columns], axis=1)
        return result
    for rows in np.array_split(np.flatnonzero(unsure.any(axis=1)), 2):
        if len(rows):
            columns = np.flatnonzero(unsure[rows].any(axis=0))
            result[np.ix_(rows, columns)] = log_product(left[rows], right[:, columns])
    return result


class Arithmetic(Protocol):
    """The operations of a semifield, on arrays."""

    zero: float
    one: float

    def take(self, values: Floats, in_logs: bool) -> Floats:
        """Convert from logarithms, or from floats."""

    def to_logs(self, values: Floats) -> Floats: ...
    def times(self, first: Floats, second: Floats) -> Floats: ...
    def divide(self, values: Floats, by: Floats) -> None: ...
    def add(self, values: Floats, more: Floats) -> None: ...
    def add_at(self, values: Floats, where: Ints, more: Floats) -> None: ...
    def row_sums(self, values: Floats) -> Floats: ...

    def scatter(self, values: Floats, where: Ints, more: Floats) -> None:
        """As `add_at`, but a place may come more than once."""

    def product(self, left: Floats, right: Floats) -> Floats:
        """Of two matrices, a vector and a matrix, or two stacks of small matrices."""


class _InFloats:
    zero, one = 0.0, 1.0

    def take(self, values: Floats, in_logs: bool) -> Floats:
        return np.exp(values) if in_logs else values

    def to_logs(self, values: Floats) -> Floats:
        return log(values)

    def times(self, first: Floats, second: Floats) -> Floats:
        return first * second

    def divide(self, values: Floats, by: Floats) -> None:
        values /= by

    def add(self, values: Floats, more: Floats) -> None:
        values += more

    def add_at(self, values: Floats, where: Ints, more: Floats) -> None:
        np.add.at(values, where, more)

    scatter = add_at

    def row_sums(self, values: Floats) -> Floats:
        return np.add.reduce(values, -1)  # type: ignore[no-any-return]

    def product(self, left: Floats, right: Floats) -> Floats:
        return left @ right


class _InLogs:
    zero, one = -np.inf, 0.0

    def take(self, values: Floats, in_logs: bool) -> Floats:
        return values if in_logs else log(values)

    def to_logs(self, values: Floats) -> Floats:
        return values

    def times(self, first: Floats, second: Floats) -> Floats:
        return first + second

    def divide(self, values: Floats, by: Floats) -> None:
        values -= by

    def add(self, values: Floats, more: Floats) -> None:
        values[...] = log_add(values, more)

    def add_at(self, values: Floats, where: Ints, more: Floats) -> None:
        values[where] = log_add(values[where], more)

    def scatter(self, values: Floats, where: Ints, more: Floats) -> None:
        some = more != -np.inf
        np.logaddexp.at(values, where[some], more[some])

    def row_sums(self, values: Floats) -> Floats:
        return log_sum(values, axis=-1)

    def product(self, left: Floats, right: Floats) -> Floats:
        if not (left.size and right.size) and left.ndim < 3:
            return np.full(left.shape[:-1] + right.shape[1:], -np.inf)
        if left.ndim == 3:  # with the inner index first, the sums run over long rows
            terms = left.T.copy()[:, :, None] + right.transpose(1, 2, 0).copy()[:, None]
            return log_sum(terms, axis=0).transpose(2, 0, 1)
        if left.ndim == 1:
            return log_sum(left[:, None] + right, axis=0)
        if right.ndim == 1:
            return log_sum(left + right, axis=1)
        return log_product(left, right)


FLOATS: Arithmetic = _InFloats()
LOGS: Arithmetic = _InLogs()
