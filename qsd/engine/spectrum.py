"""The slowest modes of a chain, by ARPACK on M⁻¹, whose largest eigenvalue is E[τ] itself."""

import inspect
import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.sparse.linalg import ArpackError, LinearOperator, eigs

from qsd.arrays import Bools, Floats
from qsd.engine.arithmetic import EPSILON, FLOATS, log, log_total, unit
from qsd.engine.elimination import Factors
from qsd.engine.threads import serial

Operator = Callable[[Floats], Floats]

# In floats, entries this far below the largest (in nats) may have lost terms to underflow.
FLOAT_DEPTH = 620.0
# Floats serve while log E[τ] is below this, which leaves 70 nats above FLOAT_DEPTH.
FLOAT_LIFETIME = 550.0
# Plain solves go on while this many more would do; a round of ARPACK costs about twice that.
_FEW_SOLVES = 8
# Each round of ARPACK mends about 15 decades of a tail; this many mend any in practice.
_MOST_ROUNDS = 40
_KRYLOV_SIZE = 14
_MOST_RESTARTS = 300
_FEW = 4  # of both rounds and restarts
# ARPACK needs room for its Krylov space. Smaller operators are written out.
_SMALLEST_FOR_ARPACK = _KRYLOV_SIZE + 2

# Unless given a seed, newer SciPy restarts after a breakdown from fresh entropy.
_FIXED_RESTARTS = {"rng": 0} if "rng" in inspect.signature(eigs).parameters else {}


class Mode(NamedTuple):
    """A positive eigenvector that sums to 1 and its eigenvalue, in logarithms.

    The operator's ratio (Ax)_i / x_i varies by no more than `spread`, relatively, over the
    entries. The eigenvalue lies in that range (Collatz and Wielandt).
    """

    log_vector: Floats
    log_value: float
    spread: float
    settled: bool = True


def busiest(factors: Factors, allowed: Bools) -> int:
    """An allowed state that is both often visited and long-lived."""
    ones = log(allowed.astype(float))
    with np.errstate(invalid="ignore"):
        return int(np.argmax(np.where(allowed, factors.left(ones) + factors.right(ones), -np.inf)))


@serial()
def leading_mode(
    factors: Factors,
    side: Operator,
    start: int | Floats,
    rtol: float = 0.0,
    *,
    patient: bool = True,
) -> Mode:
    """The Perron pair of `side`, which is `factors.left` or `factors.right`, entry by entry.

    The `start` is a state of the longest-lived class, or the log of a guess. If floats cannot hold
    the eigenvalue, it is returned as infinite. A caller that is not `patient` has another way.

    ARPACK is accurate only in norm. It therefore works on the ratio of the vector to the best
    guess so far, in which every entry is near 1, and that is repeated until all of them stand.
    """
    depth = FLOAT_DEPTH if factors.arithmetic is FLOATS else math.inf
    # From one state, tails build up from below. From a flat start they would have to drain away,
    # perhaps through thousands of decades.
    vector = side(unit(factors.size, start) if isinstance(start, int) else start - start.max())
    if not vector.max() < (FLOAT_LIFETIME if depth < math.inf else math.inf):
        return Mode(vector, math.inf, math.inf)
    best = Mode(vector, math.nan, math.inf, settled=False)
    previous, rounds, stalled = math.inf, 0, 0
    while rounds <= (_MOST_ROUNDS if patient else _FEW) and stalled < 3:
        vector = vector - log_total(vector)
        image = side(vector)
        log_value = log_total(image)
        if not math.isfinite(log_value) or (depth < math.inf and log_value > FLOAT_LIFETIME):
            return Mode(vector, math.inf, math.inf)
        held = vector > -depth
        image -= log_value
        spread = float(np.ptp(image[held] - vector[held]))
        noise = 4 * EPSILON * (8 + abs(log_value) - vector[held].min())
        if spread < best.spread:
            best = Mode(image, log_value, spread + noise, spread <= max(rtol, 1e3 * noise))
        if spread <= max(rtol, noise):
            break
        stalled += spread > 0.5 * previous and spread < 1e3 * noise
        if spread * min(spread / previous, 1) ** _FEW_SOLVES > max(rtol, noise):
            rounds += 1
            restarts = _MOST_RESTARTS if patient else _FEW
            image = _arpack_round(side, image, log_value, held, max(rtol, noise), restarts)
            spread = math.inf if spread > 1e3 * noise else spread
        vector, previous = image, spread
    return best


def _arpack_round(
    side: Operator, guess: Floats, log_value: float, held: Bools, rtol: float, restarts: int
) -> Floats:
    scaled = _scaled(side, guess, held, log_value)
    _, ratio = _dominant(scaled, np.ones(np.count_nonzero(held)), "LR", rtol / 30, restarts)
    if ratio is None:
        return guess
    ratio = np.abs(ratio)
    improved = guess.copy()
    improved[held] += log(np.maximum(ratio / ratio.max(), EPSILON))
    return side(improved - improved.max())


def _scaled(side: Operator, log_scale: Floats, held: Bools, log_value: float) -> Operator:
    """z → side(scale · z) / (scale · value) on the held entries, for z of either sign."""

    def positive(z: Floats) -> Floats:
        full = np.full(len(held), -np.inf)
        full[held] = log_scale[held] + log(z)
        return np.asarray(np.exp(side(full)[held] - log_scale[held] - log_value))

    def signed(z: Floats) -> Floats:
        lift = max(0.0, -float(z.min()))
        return positive(z + lift) - lift * of_ones

    of_ones = positive(np.ones(np.count_nonzero(held)))
    return signed


def _dominant(
    operator: Operator, start: Floats, which: str, rtol: float, restarts: int
) -> tuple[complex, Floats | None]:
    """The eigenpair with the largest real part (LR) or modulus (LM); None if ARPACK fails."""
    size = len(start)
    if size < _SMALLEST_FOR_ARPACK:
        matrix = np.column_stack([operator(column) for column in np.eye(size)])
        if not np.isfinite(matrix).all():
            return math.nan, None
        values = np.linalg.eigvals(matrix)
        value = values[np.argmax(values.real if which == "LR" else np.abs(values))]
        # `eig` balances first, which ruins the vectors of a nearly triangular matrix.
        return complex(value), np.linalg.svd(matrix - value.real * np.eye(size))[2][-1]
    try:
        values, vectors = eigs(  # type: ignore[call-overload]
            LinearOperator((size, size), operator, dtype=float),
            k=1,
            which=which,
            v0=start,
            ncv=_KRYLOV_SIZE,
            tol=max(rtol, EPSILON),
            maxiter=restarts,
            **_FIXED_RESTARTS,
        )
    except ArpackError:
        return math.nan, None
    return complex(values[0]), vectors[:, 0].real


def second_mode(
    factors: Factors, qsd: Mode, right: Callable[[float], Mode], rtol: float, *, pinned: bool = True
) -> tuple[float, float]:
    """log |1/θ₂|, and the gap |1 − θ₁/θ₂| to within `rtol`, where θ are the eigenvalues of M.

    `right` gives the first right eigenvector to a given tolerance.
    """
    tolerance = rtol / 10
    while True:
        log_time, phase = _second_time(factors, qsd, right(tolerance), tolerance, pinned=pinned)
        gap = abs(1 - phase * math.exp(min(log_time - qsd.log_value, 0.0)))
        if not tolerance > max(rtol * gap, EPSILON):
            return log_time, gap
        tolerance = rtol * gap / 3 if gap > 3 * tolerance else 0.0


def _second_time(
    factors: Factors, qsd: Mode, right: Mode, rtol: float, *, pinned: bool
) -> tuple[float, complex]:
    """The second eigenvalue of M⁻¹, as the logarithm of its modulus and its phase.

    Next to an E[τ] of 1e30 it is far below rounding, so the first mode cannot be projected out
    after a solve. Instead the solve is pinned at the state eliminated last, which must be a well
    visited one, and that state's share is set by orthogonality to the right eigenvector.
    Without pinning, the answer is right only to within `rtol` E[τ].
    """
    log_weight = qsd.log_vector + right.log_vector
    log_weight -= log_total(log_weight)
    held = log_weight > -FLOAT_DEPTH
    if np.count_nonzero(held) < 2:
        return -math.inf, 1.0
    # In this scaling the chain is a contraction, and both of its first eigenvectors are `root`.
    root = np.exp(log_weight[held] / 2)
    log_scale = np.full(factors.size, -np.inf)
    log_scale[held] = qsd.log_vector[held] - log_weight[held] / 2

    side = partial(factors.left, pinned=pinned)

    log_unit = float((side(log_scale)[held] - log_scale[held]).max()) if pinned else qsd.log_value
    if log_unit == -math.inf:
        return -math.inf, 1.0
    solve = _scaled(side, log_scale, held, log_unit)
    correction = root
    if pinned:
        from_last = factors.left(unit(factors.size, factors.last))[held] - log_scale[held]
        correction = np.exp(from_last - from_last.max())
        correction /= correction @ root

    def deflated(z: Floats) -> Floats:
        y = solve(z - (z @ root) * root)
        return np.asarray(y - (y @ root) * correction)

    start = np.random.default_rng(0).standard_normal(len(root))
    value, _ = _dominant(deflated, start, "LM", rtol, _MOST_RESTARTS)
    return float(log(abs(value))) + log_unit, value / abs(value) if value else 1.0
