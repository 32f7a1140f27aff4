"""The right eigenvector v, in a form whose differences keep their digits at any lifetime.

In a well v is level but for about 1/E[τ], so its rounded values say nothing of its differences.
With G the inverse of M without one pinned state p, and a the absorption,

    v = v(p) − v(p) G a + θ G v,

and both of the last terms are small near p, and found without subtraction. A second well needs a
pin of its own.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from qsd.arrays import Bools, Floats
from qsd.engine.arithmetic import EPSILON, log, log_add, log_total
from qsd.engine.elimination import Factors

_MOST_PINS = 6
# A logarithm of size L holds its number to this many ulp, plus L.
_ULPS = 16


@dataclass(frozen=True)
class Pin:
    """v = level − loss + gain, for the steps that leave the states `rows`. All are logarithms."""

    log_level: float
    log_loss: Floats
    log_gain: Floats
    log_escape: Floats  # the chance of escaping before the pin is reached
    rows: Bools

    @cached_property
    def log_size(self) -> Floats:
        return log_add(self.log_loss, self.log_gain)

    @cached_property
    def offset(self) -> tuple[Floats, Floats]:
        """The sign and the logarithm of v − level."""
        size = np.where(self.log_size > -np.inf, self.log_size, 0.0)
        share = np.exp(self.log_gain - size) - np.exp(self.log_loss - size)
        return np.sign(share), log(np.abs(share)) + size


@dataclass(frozen=True)
class Prospects:
    """d ln E[τ] = Σ weight_i Σ_j dQ(i, j) v_j, with the weights μ E[τ], and μ·v = 1."""

    log_weight: Floats
    log_right: Floats
    pins: list[Pin]
    log_noise: Floats  # of weight × a difference of v, in each row


def prospects(
    factors: Factors,
    pinned_at: Callable[[int], Factors],
    log_qsd: Floats,
    log_right: Floats,
    log_tau: float,
    log_absorption: Floats,
    log_leverage: Floats,
    tolerance: float,
    log_escape: Floats | None = None,
) -> Prospects:
    """Pin wells until the noise, times exp(`log_leverage`) in each row, is within the tolerance."""
    log_right = log_right - log_total(log_qsd + log_right)
    log_weight, nothing = log_qsd + log_tau, np.full(len(log_qsd), -np.inf)
    log_ulps = math.log(EPSILON * (_ULPS + 2 * abs(log_tau)))

    def escapes(own: Factors, pinned: bool) -> Floats:
        return nothing if log_escape is None else own.right(log_escape, pinned=pinned)

    def pin(own: Factors) -> Pin:
        level = float(log_right[own.last])
        loss = own.right(log_absorption, pinned=True) + level
        gain = own.right(log_right, pinned=True) - log_tau
        return Pin(level, loss, gain, escapes(own, True), nothing > 0)

    pins = [Pin(-math.inf, nothing, log_right, escapes(factors, False), nothing > 0), pin(factors)]
    while True:
        sizes = np.array([own.log_size for own in pins])
        log_noise = log_weight + sizes.min(axis=0) + log_ulps
        if log_total(log_noise + log_leverage) < math.log(tolerance) or len(pins) > _MOST_PINS:
            break
        pins.append(pin(pinned_at(int(np.argmax(log_noise + log_leverage)))))
    best = np.where(log_qsd > -np.inf, sizes.argmin(axis=0), -1)
    used = [replace(own, rows=best == number) for number, own in enumerate(pins)]
    return Prospects(log_weight, log_right, [own for own in used if own.rows.any()], log_noise)
