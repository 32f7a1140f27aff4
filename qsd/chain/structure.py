"""Checking the index arrays of a sparse matrix, which SciPy's compiled code follows unchecked."""

from typing import Any

import numpy as np
from scipy import sparse


def check_structure(matrix: Any) -> None:
    """Raise a `ValueError` if some index of a two-dimensional sparse matrix is out of range."""
    if matrix.format == "coo":  # the constructor checks the indices
        sparse.coo_array((matrix.data, (matrix.row, matrix.col)), matrix.shape)
    elif matrix.format in ("csr", "csc", "bsr"):
        # SciPy's own check skips this if the last pointer is 0, and its subtraction can overflow.
        if np.any(matrix.indptr[1:] < matrix.indptr[:-1]):
            raise ValueError("its index pointers decrease")
        parts = matrix.data, matrix.indices, matrix.indptr
        type(matrix)(parts, matrix.shape).check_format(full_check=True)
