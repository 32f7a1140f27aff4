"""Checking a user's matrix, and taking it apart into rates, staying and leaking."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from qsd.arrays import Floats
from qsd.engine.arithmetic import EPSILON
from qsd.engine.system import Rates, row_sums
from qsd.errors import InputError
from qsd.memory import require_memory

KINDS = ("stochastic", "substochastic", "generator")
# Rows of computed probabilities, as from log-gamma functions, can be this far from their sum.
_COMPUTED_ROUNDING = 1e-10
_SINGLE_EPSILON = float(np.finfo(np.float32).eps)
# Fewer printed digits than this are taken at their word.
_FEWEST_DIGITS = 4
_DENSE_SHARE = 0.2
_STATE_BYTES = 400


@dataclass(frozen=True)
class Parts:
    """A chain on all its states."""

    rates: Rates  # off the diagonal
    stay: Floats | None  # the diagonal, in discrete time
    leak: Floats  # what leaves the matrix altogether
    precision: float  # relative, of the entries
    leak_doubt: float  # absolute, of leaks that were found by subtraction
    unmoved: Floats | None = None  # steps that a truncation left out, and put on the diagonal


def checked_parts(
    matrix: Any, kind: str, absorption: ArrayLike | None, limit: float, printed: bool = False
) -> Parts:
    """Check a matrix of this kind. A `printed` one may have been rounded to a few digits."""
    if kind not in KINDS:
        raise InputError(f"The kind must be one of {', '.join(KINDS)}, not {kind!r}.")
    rates, diagonal, precision = _split(matrix, limit)
    size, generator = len(diagonal), kind == "generator"
    leak = np.zeros(size) if absorption is None else _leak(absorption, size)
    _check_signs(rates, diagonal, generator, max(_COMPUTED_ROUNDING, 8 * precision))
    outflow = row_sums(rates) + leak
    excess = outflow + diagonal - (not generator)
    scale = outflow if generator else np.ones(size)
    allowed = np.maximum(_COMPUTED_ROUNDING, 8 * precision) * scale
    by_subtraction = kind == "substochastic" and absorption is None
    off = (excess if by_subtraction else np.abs(excess)) > allowed
    if off.any() and precision < _SINGLE_EPSILON:
        wider, coarser = _earlier_rounding(rates, diagonal, scale, printed)
        allowed, precision = np.maximum(allowed, wider), max(precision, coarser)
        off = (excess if by_subtraction else np.abs(excess)) > allowed
    if off.any():
        raise _unbalanced(rates, diagonal, excess, int(np.argmax(off)), kind)
    doubt = 0.0
    if by_subtraction:
        # Rows that sum to more than 1 show how noisy the sums are.
        doubt = max(2 * precision, 2 * float(excess.max()), EPSILON * math.log2(size + 1))
        leak = np.where((-excess > doubt) | (outflow == 0), np.maximum(-excess, 0.0), 0.0)
        doubt *= 2
    return Parts(rates, None if generator else diagonal, leak, precision, doubt)


def _split(matrix: Any, limit: float) -> tuple[Rates, Floats, float]:
    """The off-diagonal rates, the diagonal, and the precision of the entries."""
    is_sparse: bool = sparse.issparse(matrix)
    if not is_sparse:
        try:
            matrix = np.asarray(matrix)
            if matrix.dtype == object:
                matrix = matrix.astype(float)
        except (TypeError, ValueError):
            raise InputError("A chain needs a square matrix of numbers.") from None
    if len(matrix.shape) != 2 or matrix.shape[0] != matrix.shape[1] or not matrix.shape[0]:
        raise InputError(f"A chain needs a square matrix, and this has shape {matrix.shape}.")
    if matrix.dtype.kind not in "biuf":
        raise InputError(f"A chain needs real numbers, and this matrix holds {matrix.dtype}.")
    size = matrix.shape[0]
    needed = _STATE_BYTES * size + (24.0 if is_sparse else 8.0) * matrix.size
    require_memory(needed, limit, "This chain", "use fewer states")
    precision = (
        max(float(np.finfo(matrix.dtype).eps), EPSILON) if matrix.dtype.kind == "f" else EPSILON
    )
    stored = matrix.nnz if is_sparse else np.count_nonzero(matrix)
    if stored > _DENSE_SHARE * size**2:
        dense = np.array(matrix.toarray() if is_sparse else matrix, float, order="C")
        diagonal = dense.diagonal().copy()
        np.fill_diagonal(dense, 0)
        return dense, diagonal, precision
    rates: sparse.csr_array[np.float64] = sparse.csr_array(
        matrix if is_sparse else matrix.astype(float), dtype=float, copy=True
    )
    rates.sum_duplicates()
    diagonal = rates.diagonal()
    rates.data[rates.indices == np.repeat(np.arange(size), np.diff(rates.indptr))] = 0
    rates.eliminate_zeros()
    return rates, diagonal, precision


def _leak(absorption: ArrayLike, size: int) -> Floats:
    try:
        leak = np.array(absorption, dtype=float)
    except (TypeError, ValueError):
        leak = np.zeros(0)
    if leak.shape != (size,) or not (np.isfinite(leak) & (leak >= 0)).all():
        raise InputError(f"absorption must be {size} finite numbers, none negative: one a state.")
    return leak


def _check_signs(rates: Rates, diagonal: Floats, generator: bool, rounding: float) -> None:
    entries = rates if isinstance(rates, np.ndarray) else rates.data
    if not (entries.min(initial=0) >= 0 and entries.max(initial=0) < np.inf):
        listed = sparse.coo_array(rates)
        at = int(np.argmin((listed.data >= 0) & np.isfinite(listed.data)))
        raise InputError(
            f"The entry in row {listed.row[at]}, column {listed.col[at]} (from 0) is "
            f"{listed.data[at]:g}. Off the diagonal, entries must be finite and not negative."
        )
    # A diagonal that was filled in as 1 − the rest can come out a little below zero.
    valid = np.isfinite(diagonal) & (generator | (diagonal >= -rounding))
    if not valid.all():
        row = int(np.argmin(valid))
        advice = " If these are rates, use --kind generator." if diagonal[row] < 0 else ""
        raise InputError(
            f"The diagonal entry of row {row} (from 0) is {diagonal[row]:g}, which is not a "
            f"{'rate' if generator else 'probability'}.{advice}"
        )


def _earlier_rounding(
    rates: Rates, diagonal: Floats, scale: Floats, printed: bool
) -> tuple[Floats, float]:
    """How far off each row may be, and the entries' precision, if they were once cut short."""
    listed = sparse.coo_array(rates)
    values = np.abs(np.r_[listed.data, diagonal])
    rows = np.r_[listed.row, np.arange(len(diagonal))][values > 0]
    values = values[values > 0]
    nothing = np.zeros(len(diagonal)), 0.0
    if not len(values):
        return nothing
    with np.errstate(over="ignore"):
        single = values.astype(np.float32)
    # Halves and quarters fit single precision by nature; only a full mantissa shows rounding to it.
    if np.array_equal(single, values) and (single.view(np.uint32) & 15).any():
        return 8 * _SINGLE_EPSILON * scale, _SINGLE_EPSILON
    if not printed:
        return nothing
    decade = np.floor(np.log10(values))
    mantissa = values / 10.0 ** np.maximum(decade, -300)
    digits = np.full(len(values), 16)
    for count in range(12, 0, -1):
        digits[np.abs(np.round(mantissa, count - 1) - mantissa) < 1e-14] = count
    most = int(digits.max())
    if not _FEWEST_DIGITS <= most < 16:
        return nothing
    # An entry that shows few decimals, like 0.5, was not rounded.
    rounded = (digits - decade - 1 >= max(_FEWEST_DIGITS - 1, most - 2)) | (digits >= most - 1)
    halves = 0.499 * 10.0 ** (
        np.maximum(decade, np.floor(np.log10(scale[rows] + 1e-300)) - 1) + 1 - most
    )
    return np.bincount(rows, halves * rounded, len(diagonal)).astype(float), 5 * 10.0**-most


def _unbalanced(rates: Rates, diagonal: Floats, excess: Floats, row: int, kind: str) -> InputError:
    target = int(kind != "generator")
    columns = np.asarray(rates.sum(axis=0)) + diagonal - target
    if kind == "substochastic":
        columns = np.maximum(columns, 0)
    found = f"Row {row} (from 0) sums to {target + excess[row]:.12g}, not {target}"
    if np.all(np.abs(columns) <= 1e-5 * (target or np.abs(diagonal))):
        name = "column-stochastic" if target else "a generator by columns"
        return InputError(
            f"{found}, but the columns sum as rows should: the matrix is {name}. Transpose it, so "
            "that entry (i, j) is the step from i to j."
        )
    advice = "Normalise the row."
    if kind == "generator":
        advice = (
            "Set its diagonal to minus the sum of its rates, and send killing to an absorbing "
            "state; for probabilities in discrete time, use --kind stochastic."
        )
    elif excess[row] < 0:
        advice = (
            "A deficit is never read as extinction. If it is meant as that, use --kind "
            "substochastic; if it is overflow or rounding, add it to the diagonal."
        )
    return InputError(f"{found}. {advice}")
