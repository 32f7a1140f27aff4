"""The eigenvalue λ₂ that is next nearest to 1, where it can be had soundly."""

from collections.abc import Callable

import numpy as np
from scipy.sparse.linalg import ArpackError, LinearOperator, eigs

from studies.verification.case import Floats
from studies.verification.oracles.chains import Chain
from studies.verification.oracles.elimination import Inverse
from studies.verification.oracles.leading import Mode

Product = Callable[[Floats], Floats]

LONG = 1e7  # past this lifetime, the first mode of (I − Q)⁻¹ may drown the second in rounding
AGREEMENT = 1e-4


def second_rate(chain: Chain, inverse: Inverse, mode: Mode) -> complex | None:
    """θ₂ = 1 − λ₂, or None unless Arnoldi's method finds the same value from left and right.

    The eigenvalues of (I − Q)⁻¹ are 1/θₖ. If θ is negligible beside every other rate, the first
    is removed instead: with P = I − vμ/(μ·v), and G the inverse when one well-visited state is
    given an extra way out, the eigenvalues of P G P are 1/θₖ for k ≥ 2.
    """
    right, left, rank = inverse.right, inverse.left, 1
    if mode.theta * LONG < 1:
        exits = chain.exits
        exits[np.argmax(mode.mu * mode.v)] += 1
        pinned = Inverse(chain.Q, exits)
        if mode.theta * pinned.right(np.ones(len(exits))).max() < AGREEMENT:
            right = _projected(pinned.right, mode.v, mode.mu)
            left = _projected(pinned.left, mode.mu, mode.v)
            rank = 0
    try:
        one, other = (_rates(product, len(chain.Q), rank + 1) for product in (right, left))
    except ArpackError:
        return None
    if rank and abs(one[0] / mode.theta - 1) > AGREEMENT:
        return None
    agreed = abs(one[rank] - other[rank]) < AGREEMENT * abs(one[rank] - mode.theta)
    return complex(one[rank]) if agreed else None


def _projected(product: Product, along: Floats, dual: Floats) -> Product:
    def project(x: Floats) -> Floats:
        return x - along * (dual @ x / (dual @ along))

    return lambda x: project(product(project(x)))


def _rates(product: Product, size: int, count: int) -> np.ndarray:
    """The reciprocals of the largest eigenvalues, least first, in the upper half plane."""
    guess = np.random.default_rng(0).random(size)
    scale = np.abs(product(guess)).max()
    operator = LinearOperator((size, size), lambda x: product(x) / scale, dtype=float)
    values = eigs(operator, count, v0=guess, tol=1e-11, maxiter=8, return_eigenvectors=False)
    rates = 1 / values[np.argsort(-np.abs(values))] / scale
    return rates.real + 1j * np.abs(rates.imag)
