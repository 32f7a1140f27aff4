"""The eigenvalue λ₂ that is next nearest to 1, where it can be had soundly."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.sparse.linalg import ArpackError, LinearOperator, eigs

from studies.verification.case import Floats
from studies.verification.oracles.chains import Chain
from studies.verification.oracles.elimination import Inverse
from studies.verification.oracles.leading import Mode

Product = Callable[[Floats], Floats]

LONG = 1e7  # past this lifetime, the first mode of (I − Q)⁻¹ may drown the second in rounding
AGREEMENT = 1e-4
UNSURE = 1e3  # a gap that is not confirmed is taken to be up to this many times narrower


@dataclass(frozen=True)
class Second:
    """θ₂ = 1 − λ₂, if it is confirmed; and in any case a bound on the tie, θ/|λ − λ₂|."""

    rate: complex | None
    tie: float


def second_mode(chain: Chain, inverse: Inverse, mode: Mode) -> Second:
    """Find θ₂ by Arnoldi's method, from the left and from the right. The two must agree.

    The eigenvalues of (I − Q)⁻¹ are 1/θₖ. The first is projected out, so that even an exact tie
    shows. If θ is negligible beside every other rate that would cancel, and P G P is used instead,
    where P = I − vμ/(μ·v) and G is the inverse when a well-visited state has an extra way out.
    """
    theta, mu, v = mode.theta, mode.mu, mode.v
    products = _projected(inverse.right, v, v), _projected(inverse.left, mu, mu)
    if theta * LONG < 1:
        exits = chain.exits
        exits[np.argmax(mu * v)] += 1
        pinned = Inverse(chain.Q, exits)
        if theta * pinned.right(np.ones(len(v))).max() < AGREEMENT:
            products = _projected(pinned.right, v, mu), _projected(pinned.left, mu, v)
    try:
        one, other = (_least_rate(product, len(v)) for product in products)
    except ArpackError:
        return Second(None, UNSURE)
    gap = max(min(abs(one - theta), abs(other - theta)), np.finfo(float).eps * theta)
    if abs(one - other) + mode.spread * theta < AGREEMENT * gap:
        return Second(one, theta / gap)
    return Second(None, UNSURE * max(1, theta / gap))


def _projected(product: Product, along: Floats, dual: Floats) -> Product:
    def project(x: Floats) -> Floats:
        return x - along * (dual @ x / (dual @ along))

    return lambda x: project(product(project(x)))


def _least_rate(product: Product, size: int) -> complex:
    """The reciprocal of the largest eigenvalue, in the upper half plane."""
    guess = np.random.default_rng(0).random(size)
    scale = np.abs(product(guess)).max()
    operator = LinearOperator((size, size), lambda x: product(x) / scale, dtype=float)
    values = eigs(operator, 1, v0=guess, tol=1e-13, maxiter=10, return_eigenvectors=False)
    rate = 1 / values[0] / scale
    return complex(rate.real, abs(rate.imag))
