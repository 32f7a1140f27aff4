"""Newton's method on the action of a path.

A step x → y of the scaled chain has probability about exp(−K L), with
L = Σ y log(y / φ(x)) − y + φ(x). A path is an array of shape (2, T): log n and the log-odds of p.
Its first state is fixed, and from its last it steps to a fixed target. Each state meets only its
two neighbours, so the Hessian is banded and an iteration costs O(T).
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import LinAlgError, solveh_banded
from scipy.special import kl_div

from qsd.arrays import Floats
from qsd.deviations.limit import Limit
from qsd.model.mixes import fractions

_MOST_ITERATIONS = 150
# Stop when this many steps running each gain less than this share of the action.
_QUIET_STEPS, _NEGLIGIBLE = 3, 1e-11
# The damping starts at 1 and stays between these; past the upper, no step helps.
_LEAST_DAMPING, _MOST_DAMPING = 1e-7, 1e9
# States near extinction weigh nothing, so only this stops their logarithms from flying off.
_LONGEST_MOVE = 1.5
_LARGEST_LOG = 80.0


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


@dataclass(frozen=True)
class Problem:
    """The action of paths to `target`, with kinks rounded over `width` × `size`."""

    limit: Limit
    target: Floats
    size: float
    width: float

    def _terms(self, path: Floats) -> tuple[float, Floats, Floats, Floats, Floats]:
        """The action, its gradient, its Hessian and its Gauss–Newton part by step, and means."""
        size, mix = (
            self.limit.log_births(path[0], self.width * self.size),
            self.limit.log_offspring(path[1], self.width),
        )
        log_m = size[0] + mix[0]
        m = np.exp(log_m)
        log_y = path[0, 1:] - np.logaddexp(0, [-path[1, 1:], path[1, 1:]])
        y = np.c_[np.exp(log_y), self.target]
        d = np.c_[log_y, np.log(np.where(self.target > 0, self.target, 1))] - log_m
        near = np.abs(d) < 1
        cost = np.where(near, y * (d + np.expm1(-d * near)), y * (d - 1) + m)
        cost[:, -1] = kl_div(self.target, m[:, -1])
        return float(cost.sum()), y, d, m, np.array(np.broadcast_arrays(*size[1:], *mix[1:]))

    def action(self, path: Floats) -> float:
        return self._terms(path)[0]

    def _derivatives(self, path: Floats) -> tuple[Floats, Floats, Floats]:
        """The gradient, the banded Hessian, and a positive definite metric to damp it with."""
        _, y, d, m, (size_1, size_2, mix_1, mix_2) = self._terms(path)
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
        return gradient.T.ravel(), hessian, metric

    def descend(self, path: Floats) -> tuple[Floats, float]:
        """Return the nearest path of least action, and that action (Levenberg–Marquardt)."""
        value, damping, quiet = self.action(path), 1.0, 0
        if path.shape[1] < 2:
            return path, value
        for _ in range(_MOST_ITERATIONS):
            gradient, hessian, metric = self._derivatives(path)
            while damping < _MOST_DAMPING:
                trial = _moved(path, hessian + damping * metric, gradient)
                if trial is not None and (lower := self.action(trial)) <= value:
                    break
                damping *= 4
            else:
                break
            assert trial is not None
            quiet = quiet + 1 if value - lower < _NEGLIGIBLE * value else 0
            path, value, damping = trial, lower, max(damping / 5, _LEAST_DAMPING)
            if quiet == _QUIET_STEPS:
                break
        return path, value


def _banded(own: Floats, following: Floats, between: Floats) -> Floats:
    """Gather each step's 2×2 blocks into LAPACK's lower band over the free states."""
    diagonal, below = own[..., 1:] + following[..., :-1], between[..., 1:-1]
    band = np.zeros((4, diagonal.shape[-1], 2))
    band[0, :, 0], band[0, :, 1], band[1, :, 0] = diagonal[0, 0], diagonal[1, 1], diagonal[1, 0]
    band[2, :-1, 0], band[3, :-1, 0] = below[0, 0], below[1, 0]
    band[1, :-1, 1], band[2, :-1, 1] = below[0, 1], below[1, 1]
    return band.reshape(4, -1)


def _moved(path: Floats, band: Floats, gradient: Floats) -> Floats | None:
    """The path after one Newton step, or None if the matrix is not positive definite."""
    try:
        step = solveh_banded(band[: len(gradient)], -gradient, lower=True, check_finite=False)
    except LinAlgError:
        return None
    step = np.clip(step.reshape(-1, 2).T, -_LONGEST_MOVE, _LONGEST_MOVE)
    moved = np.clip(path[:, 1:] + step, -_LARGEST_LOG, _LARGEST_LOG)
    return np.asarray(np.c_[path[:, :1], moved]) if np.isfinite(moved).all() else None
