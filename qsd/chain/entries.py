"""A user's matrix as floats: its rates off the diagonal, and its diagonal."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from qsd.arrays import Floats
from qsd.chain.given import require_states
from qsd.chain.structure import check_structure
from qsd.engine.arithmetic import EPSILON
from qsd.engine.system import Rates
from qsd.errors import InputError
from qsd.tables.cells import LEAST_FLOAT

_DENSE_SHARE = 0.2
_LEAST_NORMAL = float(np.finfo(float).tiny)


class Entries(NamedTuple):
    rates: Rates
    diagonal: Floats
    precision: float  # of the type that held them
    underflow: bool  # some were too small for a float to hold in full

    def listed(self) -> "sparse.coo_array[np.float64]":
        """The size of each entry that is not 0."""
        whole = sparse.csr_array(self.rates) + sparse.diags_array(np.abs(self.diagonal))
        return sparse.coo_array(whole)


def scaled_rows(rates: Rates, factors: Floats) -> Rates:
    if isinstance(rates, np.ndarray):
        return rates * factors[:, None]
    result = rates.copy()
    result.data *= np.repeat(factors, np.diff(rates.indptr))
    result.eliminate_zeros()
    return result


def _floats(values: Any) -> tuple[Floats, bool]:
    """A copy in double precision, in which nothing but 0 has become 0."""
    with np.errstate(over="ignore", under="ignore"):
        result = np.array(values, float, order="C")
    if values.dtype != object and values.dtype.itemsize <= 8:
        return result, False
    small = np.abs(result) < _LEAST_NORMAL
    lost = np.zeros(result.shape, dtype=bool)
    lost[small] = [
        not isinstance(x, str) and x != y for x, y in zip(values[small], result[small], strict=True)
    ]
    result[lost & (result == 0)] = np.copysign(LEAST_FLOAT, result[lost & (result == 0)])
    return result, bool(lost.any())


def entries_of(matrix: Any, transposed: bool, limit: float) -> Entries:
    """Check the type and the shape. The user's own arrays are left as they are."""
    is_sparse: bool = sparse.issparse(matrix)
    if np.ma.is_masked(matrix):
        raise InputError("The matrix has masked entries. Fill them in, with zeros if so meant.")
    try:
        matrix = matrix if is_sparse else np.asarray(matrix)
    except (TypeError, ValueError):
        raise InputError(
            "A chain needs a square matrix, and these rows differ in length."
        ) from None
    if len(matrix.shape) != 2 or matrix.shape[0] != matrix.shape[1] or not matrix.shape[0]:
        raise InputError(_not_square(matrix.shape))
    if matrix.dtype.kind not in "biufO":
        raise InputError(f"A chain needs real numbers, and this matrix holds {matrix.dtype}.")
    if is_sparse:
        try:
            check_structure(matrix)
        except ValueError as error:
            raise InputError(f"The sparse matrix is damaged: {error}.") from None
    size = matrix.shape[0]
    require_states(size, limit, (24.0 if is_sparse else 8.0) * matrix.size)
    precision = (
        max(float(np.finfo(matrix.dtype).eps), EPSILON) if matrix.dtype.kind == "f" else EPSILON
    )
    matrix = matrix.T if transposed else matrix
    if is_sparse:
        matrix = sparse.csr_array(matrix, copy=True)
        matrix.data, underflow = _floats(matrix.data)
    else:
        try:
            matrix, underflow = _floats(matrix)
        except (TypeError, ValueError, OverflowError):
            raise InputError(
                "A chain needs a square matrix of numbers, and nothing else."
            ) from None
    if (matrix.nnz if is_sparse else np.count_nonzero(matrix)) > _DENSE_SHARE * size**2:
        dense = matrix.toarray() if is_sparse else matrix
        diagonal = dense.diagonal().copy()
        np.fill_diagonal(dense, 0)
        return Entries(dense, diagonal, precision, underflow)
    rates: sparse.csr_array[np.float64] = sparse.csr_array(matrix)
    rates.sum_duplicates()
    diagonal = rates.diagonal()
    rates.data[rates.indices == np.repeat(np.arange(size), np.diff(rates.indptr))] = 0
    rates.eliminate_zeros()
    return Entries(rates, diagonal, precision, underflow)


def _not_square(shape: tuple[int, ...]) -> str:
    advice = ""
    if len(shape) > 2:
        advice = " If it is a stack of matrices, give one at a time."
    elif len(shape) == 2 and shape[1] == 3 < shape[0]:
        advice = " If its rows are edges, give it as text, or as a DataFrame with from and to."
    elif len(shape) == 2 and 0 < shape[0] < shape[1]:
        advice = " If the rows of absorbing states were left out, add them as rows of zeros."
    return f"A chain needs a square matrix, and this has shape {shape}.{advice}"
