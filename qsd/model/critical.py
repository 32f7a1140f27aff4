"""The least cost, and the least multiplication factor, at which an equilibrium exists."""

import numpy as np

from qsd.checks import number
from qsd.errors import InputError
from qsd.model.equilibria import has_equilibrium
from qsd.model.model import Model, checked_model
from qsd.model.roots import first_true

# Existence can come and go as w rises, so costs are tried in order. The first stands for 0+.
_COSTS = np.r_[np.geomspace(1e-13, 1e-5, 9), np.geomspace(2e-5, 0.05, 24), np.linspace(0.06, 1, 48)]
# Existence is monotone in R (the paper's Lemma 2), so wide steps will do.
_FACTORS = np.array([10.0**power for power in range(19)])


def critical_w(model: Model) -> float | None:
    """Return the least cost w at which the model has a non-zero equilibrium.

    The model's own w is ignored. The result is 0 if any positive cost will do, and None if no w
    up to 1 does. At finite K a population can be short-lived above it: see `cost_for_lifetime`.
    """
    checked_model(model)

    def exists(w: float) -> bool:
        try:
            return has_equilibrium(model.replace(w=w))
        except InputError:  # a cost so high that a capacity is negative
            if w <= model.w:
                raise
            return False

    return 0.0 if exists(0.0) or exists(_COSTS[0]) else first_true(exists, _COSTS)


def critical_R(model: Model, N: float = 1) -> float | None:
    """Return R*_N of Theorem 1: the least R ≥ 1 with an equilibrium of at least N individuals.

    The model's own R is ignored. The result is None if no R is enough, as when f_N = 0.
    """
    size = number("The size N", N, low=1)
    if checked_model(model).R is None:
        raise InputError("A critical R belongs to the public goods game; this model has payoffs.")

    def exists(R: float) -> bool:
        return has_equilibrium(model.replace(R=R), size)

    if exists(1.0):
        return 1.0
    # Rounding would let an enormous R reach the size at which f_N has only just fallen to 0.
    return first_true(exists, _FACTORS) if model.baseline(size) > 0 else None
