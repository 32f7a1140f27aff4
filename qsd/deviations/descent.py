"""Newton's method on the action of a path.

A step x → y of the scaled chain has probability about exp(−K L), with
L = Σ y log(y / φ(x)) − y + φ(x). A path is an array of shape (2, T): log n and the log-odds of p.
Its first state is fixed, and from its last it steps to a fixed target. Each state meets only its
two neighbours, so the Hessian is banded and an iteration costs O(T).

Kinks are rounded, but rounding blunts the tip of a notch and halves a step, which is just where
a path likes to land. So a size that lies on a knot is held there, with its true births, for as
long as moving it to either side would cost more (an active-set method).
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import LinAlgError, solveh_banded
from scipy.special import kl_div

from qsd.arrays import Bools, Floats, Ints
from qsd.deviations.limit import HUGE_K, TINY, Limit
from qsd.model.mixes import fractions, log_fractions

_MOST_ITERATIONS = 150
# Stop when this many steps running each gain less than this share of the action.
_QUIET_STEPS, _NEGLIGIBLE = 3, 1e-11
# The damping starts at 1 and stays between these; past the upper, no step helps.
_LEAST_DAMPING, _MOST_DAMPING = 1e-7, 1e9
# States near extinction weigh nothing, so only this stops their logarithms from flying off.
_LONGEST_MOVE = 1.5
_LARGEST_LOG = 80.0
# Rounding reaches this many widths from a kink.
REACH = 3
# A size within one individual of a knot is on it. A move by this share tests the slope beside it.
_ON, _BESIDE = 1 / HUGE_K, 1e-9
# A move on or off a knot must save this share of the size, which is more than rounding.
_WORTH_MOVING = 1e-14
# Sizes are moved on and off knots at most this many times in one descent.
_MOST_EXCHANGES = 6


def to_counts(path: Floats) -> Floats:
    """Scaled counts (x_C, x_D) from (log n, log-odds)."""
    return np.asarray(np.exp(path[0]) * np.array(fractions(path[1])))


def from_counts(counts: Floats) -> Floats:
    """The inverse of `to_counts`, with an absent type made very rare."""
    logs = np.log(np.maximum(counts, np.exp(-_LARGEST_LOG / 2)))
    return np.array([np.logaddexp(*logs), logs[0] - logs[1]])


def step_costs(limit: Limit, counts: Floats, target: Floats) -> tuple[Floats, Floats]:
    """With no smoothing: the cost of each step, and of leaving each state for the target."""
    means = limit(counts)
    steps = kl_div(counts[:, 1:], means[:, :-1]).sum(axis=0)
    return np.maximum(steps, 0), kl_div(target[:, None], means).sum(axis=0)


class _Terms(NamedTuple):
    """The action of a path, and by step what its derivatives are made of."""

    action: float
    y: Floats
    log_ratio: Floats  # of y to φ
    means: Floats  # φ
    slopes: tuple[Floats, ...]  # two derivatives of log φ in log n, and two in the log-odds


@dataclass(frozen=True)
class Problem:
    """The action of paths to `target`, with kinks rounded over `width` × `size`."""

    limit: Limit
    target: Floats
    size: float
    width: float

    def _knots_near(self, path: Floats) -> Floats:
        """Two knots on either side of each size, since a step has one at its top and its foot."""
        knots, n = self.limit.shape.knots, np.exp(path[0])
        # A path rests at its two ends, where each size would be let go only after its neighbour.
        for end in n[0], self.target.sum():
            knots = knots[np.abs(knots - end) > _BESIDE * end]
        knots = np.r_[-np.inf, knots]
        around = np.searchsorted(knots, n) + np.arange(-2, 2)[:, None]
        return np.asarray(knots.take(around, mode="clip"))

    def _held(self, path: Floats) -> Bools:
        if not len(self.limit.shape.knots):
            return np.zeros(path.shape[1], dtype=bool)
        return np.asarray((np.abs(self._knots_near(path) - np.exp(path[0])) < _ON).any(axis=0))

    def _exchanged(self, path: Floats) -> Floats | None:
        """The path with sizes moved on or off knots where that is truly cheaper, if anywhere."""
        n, reach = np.exp(path[0]), REACH * self.width * self.size
        knots = self._knots_near(path)
        beside = np.array([-np.minimum(reach, n / 2), -_BESIDE * n, _BESIDE * n, reach + 0 * n])
        sizes = np.vstack(
            [n, np.where(np.abs(knots - n) < reach, knots, n), n + beside * self._held(path)]
        )[:, 1:]
        free = np.flatnonzero((sizes != n[1:]).any(axis=0))
        counts, sizes = np.c_[to_counts(path), self.target], sizes[:, free]
        trials = counts[:, None, free + 1] * (sizes / sizes[0])
        costs = self._cost(counts[:, None, free], trials)
        costs = costs + self._cost(trials, counts[:, None, free + 2])
        moves = np.flatnonzero(costs.min(axis=0) < costs[0] - _WORTH_MOVING * self.size)
        moved = path.copy()
        moved[0, free[moves] + 1] = np.log(sizes[costs.argmin(axis=0)[moves], moves])
        return moved if len(moves) else None

    def _terms(self, path: Floats) -> _Terms:
        size = self.limit.log_births(path[0], self.width * self.size)
        mix = self.limit.log_offspring(path[1], self.width)
        if (held := self._held(path)).any():
            size[0][held] = self.limit.exact_log_births(path[0, held])
            size[1][held] = size[2][held] = 0
        log_m = size[0] + mix[0]
        m = np.exp(log_m)
        log_y = path[0, 1:] + np.array(log_fractions(path[1, 1:]))
        y = np.c_[np.exp(log_y), self.target]
        d = np.c_[log_y, np.log(np.where(self.target > 0, self.target, 1))] - log_m
        near = np.abs(d) < 1
        cost = np.where(near, y * (d + np.expm1(-d * near)), y * (d - 1) + m)
        cost[:, -1] = kl_div(self.target, m[:, -1])
        return _Terms(float(cost.sum()), y, d, m, np.broadcast_arrays(*size[1:], *mix[1:]))

    def action(self, path: Floats) -> float:
        return self._terms(path).action

    def _true_action(self, path: Floats) -> float:
        counts = np.c_[to_counts(path), self.target]
        return float(self._cost(counts[:, :-1], counts[:, 1:]).sum())

    def _cost(self, before: Floats, after: Floats) -> Floats:
        """With no rounding, but finite for a remnant that follows a crash, as in `_terms`."""
        return np.asarray(kl_div(after, self.limit(before) + TINY).sum(axis=0))

    def _derivatives(self, path: Floats, terms: _Terms) -> tuple[Floats, Floats, Floats]:
        """The gradient, the banded Hessian, and a positive definite metric to damp it with."""
        _, y, d, m, (size_1, size_2, mix_1, mix_2) = terms
        p, q = fractions(np.r_[path[1, 1:], 0])
        # Slopes of log φ against this state, and of log y against the next: [variable, type, t].
        here, there = np.array([size_1, mix_1]), np.array([np.ones_like(y), [q, -p]])

        def outer(weight: Floats, left: Floats, right: Floats) -> Floats:
            return np.asarray(np.einsum("it,ait,bit->abt", weight, left, right))

        own, following = outer(m, here, here), outer(y * (d + 1), there, there)
        own[0, 0] += ((m - y) * size_2).sum(axis=0)
        own[1, 1] += ((m - y) * mix_2).sum(axis=0)
        following[1, 1] -= (y * d).sum(axis=0) * p * q
        hessian = _banded(own, following, -outer(y, there, here))
        mean = (y + m) / 2
        metric = _banded(
            outer(mean, here, here), outer(mean, there, there), -outer(mean, there, here)
        )
        gradient = ((m - y) * here).sum(axis=1)[:, 1:] + (y * d * there).sum(axis=1)[:, :-1]
        held = self._held(path)[1:]
        gradient[0, held] = 0
        for band in hessian, metric:
            _decouple(band, 2 * np.flatnonzero(held))
        return gradient.T.ravel(), hessian, metric

    def descend(self, path: Floats) -> tuple[Floats, float]:
        """Return the nearest path of least action, and that action."""
        path, value = self._newton(path)
        for _ in range(_MOST_EXCHANGES * bool(len(self.limit.shape.knots))):
            if (moved := self._exchanged(path)) is None:
                break
            moved, lower = self._newton(moved)
            # A size let go beside a step lands in its rounding, which may lead it astray.
            if self._true_action(moved) >= self._true_action(path):
                break
            path, value = moved, lower
        return path, value

    def _newton(self, path: Floats) -> tuple[Floats, float]:
        """Levenberg and Marquardt's method, on all but the sizes that are held."""
        terms, damping, quiet = self._terms(path), 1.0, 0
        if path.shape[1] < 2:
            return path, terms.action
        for _ in range(_MOST_ITERATIONS):
            gradient, hessian, metric = self._derivatives(path, terms)
            while damping < _MOST_DAMPING:
                trial = _moved(path, hessian + damping * metric, gradient)
                if trial is not None and (lower := self._terms(trial)).action <= terms.action:
                    break
                damping *= 4
            else:
                break
            assert trial is not None
            quiet = quiet + 1 if terms.action - lower.action < _NEGLIGIBLE * terms.action else 0
            path, terms, damping = trial, lower, max(damping / 5, _LEAST_DAMPING)
            if quiet == _QUIET_STEPS:
                break
        return path, terms.action


def _banded(own: Floats, following: Floats, between: Floats) -> Floats:
    """Gather each step's 2×2 blocks into LAPACK's lower band over the free states."""
    diagonal, below = own[..., 1:] + following[..., :-1], between[..., 1:-1]
    band = np.zeros((4, diagonal.shape[-1], 2))
    band[0, :, 0], band[0, :, 1], band[1, :, 0] = diagonal[0, 0], diagonal[1, 1], diagonal[1, 0]
    band[2, :-1, 0], band[3, :-1, 0] = below[0, 0], below[1, 0]
    band[1, :-1, 1], band[2, :-1, 1] = below[0, 1], below[1, 1]
    return band.reshape(4, -1)


def _decouple(band: Floats, variables: Ints) -> None:
    """Make some rows and columns of a banded matrix those of the identity."""
    for offset in range(1, len(band)):
        band[offset, variables] = band[offset, variables[variables >= offset] - offset] = 0
    band[0, variables] = 1


def _moved(path: Floats, band: Floats, gradient: Floats) -> Floats | None:
    """The path after one Newton step, or None if the matrix is not positive definite."""
    try:
        step = solveh_banded(band[: len(gradient)], -gradient, lower=True, check_finite=False)
    except LinAlgError:
        return None
    step = np.clip(step.reshape(-1, 2).T, -_LONGEST_MOVE, _LONGEST_MOVE)
    moved = np.clip(path[:, 1:] + step, -_LARGEST_LOG, _LARGEST_LOG)
    return np.asarray(np.c_[path[:, :1], moved]) if np.isfinite(moved).all() else None
