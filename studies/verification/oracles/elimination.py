"""Gaussian elimination without subtraction, after Grassmann, Taksar and Heyman."""

from functools import partial

import numpy as np
from scipy import linalg

from studies.verification.case import Floats

LEAF = 24  # blocks this small are eliminated a state at a time

_solve = partial(linalg.solve_triangular, check_finite=False)


class Inverse:
    """M⁻¹, for the matrix with off-diagonal −Q and with M v = slack ≥ 0; v is 1 by default.

    The diagonal is never read: each pivot is (slackₖ + Σⱼ Qₖⱼ vⱼ)/vₖ over the states that remain.
    Every minus sign below joins terms of opposite sign, so nothing cancels.
    """

    def __init__(self, Q: Floats, slack: Floats, v: Floats | None = None) -> None:
        self._LU = -Q
        _eliminate(self._LU, slack.copy(), np.ones(len(Q)) if v is None else v)

    def right(self, b: Floats) -> Floats:
        """M⁻¹ b. A shorter b means the leading block of M, whose factors are the same."""
        LU = self._LU[: len(b), : len(b)]
        return _solve(LU, _solve(LU, b, lower=True, unit_diagonal=True))

    def left(self, b: Floats) -> Floats:
        """b M⁻¹."""
        half = _solve(self._LU, b, trans="T")
        return _solve(self._LU, half, trans="T", lower=True, unit_diagonal=True)


def _eliminate(M: Floats, slack: Floats, v: Floats) -> None:
    if len(M) <= LEAF:
        for k in range(len(M)):
            rest = slice(k + 1, None)
            M[k, k] = (slack[k] - M[k, rest] @ v[rest]) / v[k]
            M[rest, k] /= M[k, k]
            M[rest, rest] -= M[rest, k, None] * M[k, rest]
            slack[rest] -= M[rest, k] * slack[k]
        return
    a, b = slice(len(M) // 2), slice(len(M) // 2, None)
    _eliminate(M[a, a], slack[a] - M[a, b] @ v[b], v[a])
    head = np.ascontiguousarray(M[a, a])
    M[a, b] = _solve(head, M[a, b], lower=True, unit_diagonal=True)
    M[b, a] = _solve(head, M[b, a].T, trans="T").T
    M[b, b] -= M[b, a] @ M[a, b]
    carried = _solve(head, slack[a], lower=True, unit_diagonal=True)
    _eliminate(M[b, b], slack[b] - M[b, a] @ carried, v[b])
