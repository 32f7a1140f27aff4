"""A first guess at an eigenvector that ARPACK cannot find unaided.

Under a steady drift towards absorption the slow modes crowd together, and the eigenvector spans
hundreds of decades that plain iteration fills one at a time. Shifting M up to its least eigenvalue
cures both. That takes subtraction, so the result is only a guess, for the exact factors to check.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from qsd.arrays import Floats
from qsd.engine.arithmetic import EPSILON, log

_MOST_SHIFTS = 300


def shifted_guess(rates: "sparse.coo_array[np.float64]", log_outflow: Floats) -> Floats:
    """The log of the positive x with M x = θ x, by Noda's iteration with bolder shifts.

    A shift is below θ exactly when the solution of (M − shift) y = x is positive.
    """
    size, unit = len(log_outflow), float(log_outflow.max())
    logs, outflow = log(rates.data) - unit, np.exp(log_outflow - unit)
    guess = np.zeros(size)
    safe, low, high, stride = 0.0, 0.0, float(outflow.min()), 0.0
    for _ in range(_MOST_SHIFTS):
        shift = max(safe, low + min(stride, (high - low) / 2))
        with np.errstate(over="ignore"):
            scaled = np.exp(logs + guess[rates.col] - guess[rates.row])
        moves = sparse.csc_array((scaled, (rates.row, rates.col)), (size, size))
        growth = _positive_solution(sparse.diags_array(outflow - shift) - moves)
        if growth is None:
            if shift == safe:
                break
            stride = (shift - low) / 4 * (shift - low > 4 * EPSILON * shift)
            continue
        guess += np.log(growth / growth.max())
        bounds = 1 / growth.max(), 1 / growth.min()
        if bounds[1] - bounds[0] < 8 * EPSILON * shift:
            break
        stride = 3 * max(shift - low, bounds[0])
        safe = shift + max(0.0, 0.99 * bounds[0] - 64 * EPSILON)
        low, high = shift + bounds[0], min(high, shift + bounds[1])
        if high - low < 256 * EPSILON:
            low, stride = safe, 0.0
    return guess


def _positive_solution(matrix: "sparse.sparray[np.float64]") -> Floats | None:
    packed = sparse.csc_matrix(matrix)
    packed.indices, packed.indptr = packed.indices.astype(np.intc), packed.indptr.astype(np.intc)
    try:
        options = {"SymmetricMode": True, "Equil": False}
        factors = splu(packed, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options=options)
    except RuntimeError:  # exactly singular
        return None
    solution = factors.solve(np.ones(packed.shape[0]))
    return solution if 0 < solution.min() <= solution.max() < 1e250 else None
