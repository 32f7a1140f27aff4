"""The slowest modes of a chain, by ARPACK on M⁻¹, whose largest eigenvalue is E[τ] itself."""

import inspect
import math
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.sparse.linalg import ArpackError, LinearOperator, eigs

from qsd.arrays import Bools, Floats
from qsd.engine.arithmetic import EPSILON, log, log_total, unit
from qsd.engine.elimination import FLOAT_DEPTH, FLOAT_LIFETIME, Factors, OutOfRange
from qsd.engine.precision import require_range
from qsd.engine.threads import serial
from qsd.errors import LimitError

Operator = Callable[[Floats], Floats]

# Plain solves go on while this many more would do; a round of ARPACK costs about twice that.
_FEW_SOLVES = 8
# Each round of ARPACK mends about 15 decades of a tail; this many mend any in practice.
_MOST_ROUNDS = 40
_KRYLOV_SIZE = 14
# ARPACK fills its space before it looks. For a looser tolerance than this, a small one is tried.
_LOOSE, _SMALL_KRYLOV_SIZE = 1e-4, 8
_MOST_RESTARTS = 300
FEW_ROUNDS = 4  # and as few restarts in each
# ARPACK needs room for its Krylov space. Smaller operators are written out.
_SMALLEST_FOR_ARPACK = _KRYLOV_SIZE + 2
# An iteration may never notice a well that starts so many nats down. Wells are told apart to this.
_FAINT, _NEAR_TIE = 100.0, 1e-10

# Unless given a seed, newer SciPy restarts after a breakdown from fresh entropy.
FIXED_RESTARTS = {"rng": 0} if "rng" in inspect.signature(eigs).parameters else {}


class Unconverged(LimitError):
    """ARPACK did not find an eigenvalue."""

    def __init__(self) -> None:
        super().__init__(
            "The slowest modes of this chain lie too close together, or are too sensitive to "
            "rounding, for ARPACK to part them. If all states share a killing rate, remove it: "
            "that does not change the QSD."
        )


class Mode(NamedTuple):
    """A positive eigenvector that sums to 1 and its eigenvalue, in logarithms.

    The operator's ratio (Ax)_i / x_i varies by no more than `spread`, relatively, over the
    entries. The eigenvalue lies in that range (Collatz and Wielandt).
    """

    log_vector: Floats
    log_value: float
    spread: float
    settled: bool = True
    # If shifts found the mode: log |θ₂ − θ₁|, by the same means.
    distance_to_second: Callable[[float, bool], float] | None = None


class SecondMode(NamedTuple):
    """log |1/θ₂| and the gap |1 − θ₁/θ₂|, where θ₁ and θ₂ are the least eigenvalues of M."""

    log_time: float
    gap: float


def _held(factors: Factors, log_vector: Floats) -> Bools:
    """The entries of a vector that sums to 1 that are positive and clear of underflow."""
    return log_vector > FLOAT_LIFETIME - FLOAT_DEPTH - factors.range


def busiest(factors: Factors, allowed: Bools) -> int:
    """An allowed state that is both often visited and long-lived."""
    ones = log(allowed.astype(float))
    with np.errstate(invalid="ignore"):
        return int(np.argmax(np.where(allowed, factors.left(ones) + factors.right(ones), -np.inf)))


def in_slowest_mode(factors: Factors, allowed: Bools) -> int:
    """As `busiest`, but mindful of a slower well that this state all but never leads to."""
    state, outside = busiest(factors, allowed), log(allowed)
    visits = factors.left(unit(factors.size, state)) + outside
    faint = allowed & (visits < visits.max() - _FAINT)
    if not faint.any() or factors.right(log(faint))[faint].max() < log_total(visits) - 1:
        return state
    sides: list[Operator] = [
        lambda x: factors.left(x) + outside,
        lambda x: factors.right(x) + outside,
    ]
    left, right = (
        rough_mode(factors, side, side(outside), _NEAR_TIE, FEW_ROUNDS)[0] for side in sides
    )
    return int(np.argmax(left + right))


@serial()
def leading_mode(
    factors: Factors,
    side: Operator,
    start: int | Floats,
    rtol: float = 0.0,
    *,
    rounds: int = _MOST_ROUNDS,
    depth: float = math.inf,
) -> Mode:
    """The Perron pair of `side`, which is `factors.left` or `factors.right`, entry by entry.

    The `start` is a state of the longest-lived class, or the log of a guess. If floats cannot hold
    the eigenvalue, it raises `OutOfRange`. A caller that allows few `rounds` has another way.
    Entries more than `depth` nats below 1/eigenvalue need not settle.

    ARPACK is accurate only in norm. It therefore works on the ratio of the vector to the best
    guess so far, in which every entry is near 1, and that is repeated until all of them stand.
    """
    # From one state, tails build up from below. From a flat start they would have to drain away,
    # perhaps through thousands of decades.
    vector = side(unit(factors.size, start) if isinstance(start, int) else start - start.max())
    require_range(factors, vector.max())
    best: Mode | None = None
    restarts = _MOST_RESTARTS if rounds > FEW_ROUNDS else FEW_ROUNDS
    previous, stalled = math.inf, 0
    while stalled < 3:
        vector = vector - log_total(vector)
        image = side(vector)
        log_value = log_total(image)
        if not math.isfinite(log_value):
            raise OutOfRange
        require_range(factors, log_value)
        held = _held(factors, vector)
        image -= log_value
        judged = held & (vector > -depth - log_value)
        spread = float(np.ptp(image[judged] - vector[judged]))
        noise = 4 * EPSILON * (8 + abs(log_value) - vector[judged].min())
        if best is None or spread < best.spread:
            best = Mode(image, log_value, spread + noise, spread <= max(rtol, 1e3 * noise))
        if spread <= max(rtol, noise):
            break
        stalled += spread > 0.5 * previous and spread < 1e3 * noise
        if spread * min(spread / previous, 1) ** _FEW_SOLVES > max(rtol, noise):
            if (rounds := rounds - 1) < 0:
                break
            image = _arpack_round(side, image, log_value, held, max(rtol, noise), restarts)
            spread = math.inf if spread > 1e3 * noise else spread
        vector, previous = image, spread
    assert best is not None
    return best


@serial()
def rough_mode(
    factors: Factors, side: Operator, guess: Floats, rtol: float, restarts: int = _MOST_RESTARTS
) -> tuple[Floats, float]:
    """The Perron pair in logarithms, accurate in norm but not in its small entries."""
    guess = guess - log_total(guess)
    held, log_value = _held(factors, guess), log_total(side(guess))
    vector = _arpack_round(side, guess, log_value, held, 30 * rtol, restarts)
    return vector, log_total(side(vector)) - log_total(vector)


def _arpack_round(
    side: Operator, guess: Floats, log_value: float, held: Bools, rtol: float, restarts: int
) -> Floats:
    scaled = _scaled(side, guess, held, log_value)
    try:
        _, ratio = _dominant(scaled, np.ones(np.count_nonzero(held)), "LR", rtol / 30, restarts)
    except Unconverged:  # the caller sees that the spread has not fallen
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
) -> tuple[complex, Floats]:
    """The eigenpair with the largest real part (LR) or modulus (LM)."""
    size = len(start)
    if size < _SMALLEST_FOR_ARPACK:
        matrix = np.column_stack([operator(column) for column in np.eye(size)])
        if not np.isfinite(matrix).all():
            raise Unconverged
        values = np.linalg.eigvals(matrix)
        value = values[np.argmax(values.real if which == "LR" else np.abs(values))]
        # `eig` balances first, which ruins the vectors of a nearly triangular matrix.
        return complex(value), np.linalg.svd(matrix - value.real * np.eye(size))[2][-1]
    quick = [(_SMALL_KRYLOV_SIZE, 1)] if rtol > _LOOSE else []
    for krylov_size, most in [*quick, (_KRYLOV_SIZE, restarts)]:
        with suppress(ArpackError):
            values, vectors = eigs(  # type: ignore[call-overload]
                LinearOperator((size, size), operator, dtype=float),
                k=1,
                which=which,
                v0=start,
                ncv=krylov_size,
                tol=max(rtol, EPSILON),
                maxiter=most,
                **FIXED_RESTARTS,
            )
            return complex(values[0]), vectors[:, 0].real
    raise Unconverged


def second_mode(
    factors: Factors,
    qsd: Mode,
    right: Callable[[float], Mode],
    rtol: float,
    *,
    pinned: bool = True,
    seed: int = 0,
) -> SecondMode:
    """The second mode among the states that `qsd` holds, with its gap to within `rtol`.

    `right` gives the first right eigenvector to a given tolerance.
    """
    tolerance = rtol / 10
    while True:
        log_time, phase = _second_time(factors, qsd, right(tolerance), tolerance, pinned, seed)
        gap = abs(1 - phase * math.exp(min(log_time - qsd.log_value, 0.0)))
        if not tolerance > max(rtol * gap, EPSILON):
            return SecondMode(log_time, gap)
        tolerance = rtol * gap / 3 if gap > 3 * tolerance else tolerance / 1e4


def _second_time(
    factors: Factors, qsd: Mode, right: Mode, rtol: float, pinned: bool, seed: int
) -> tuple[float, complex]:
    """The second eigenvalue of M⁻¹, as the logarithm of its modulus and its phase.

    Next to an E[τ] of 1e30 it is far below rounding, so the first mode cannot be projected out
    after a solve. Instead the solve is pinned at the state eliminated last, which must be a well
    visited one, and that state's share is set by orthogonality to the right eigenvector.
    Without pinning, the answer is right only to within `rtol` E[τ].
    """
    log_weight = qsd.log_vector + right.log_vector
    log_weight -= log_total(log_weight)
    held = _held(factors, qsd.log_vector) & _held(factors, right.log_vector)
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

    start = np.random.default_rng(seed).standard_normal(len(root))
    value, _ = _dominant(deflated, start, "LM", rtol, _MOST_RESTARTS)
    return float(log(abs(value))) + log_unit, value / abs(value) if value else 1.0
