"""The longest-lived mode, by inverse iteration with Noda's shifts."""

from dataclasses import dataclass

import numpy as np

from studies.verification.case import Floats
from studies.verification.oracles.chains import Chain
from studies.verification.oracles.elimination import Inverse

FLOOR = 1e-285  # added to each iterate, so that no state is ever lost to underflow
VISIBLE = 1e35  # entries this far above the floor must settle, each relative to itself
SETTLED = 5e-14
STEPS_PER_SHIFT = 30
SHIFTS = 25


class OutOfReach(Exception):
    """The oracle cannot give this answer soundly."""


@dataclass(frozen=True)
class Mode:
    """μQ = (1 − θ)μ and Qv = (1 − θ)v, with Σμ = max v = 1; and the relative bracket on θ."""

    theta: float
    mu: Floats
    v: Floats
    spread: float


def leading_mode(chain: Chain, inverse: Inverse, floor: float = FLOOR) -> Mode:
    """Iterate v ← (I − Q − σ)⁻¹ v, and likewise μ, from vectors that cover every state.

    θ − σ lies between the least and the greatest ratio of old to new entries (Collatz and
    Wielandt), so a longer-lived well cannot be missed however rarely it is reached. If the ratios
    are slow to meet, as when two modes nearly tie, σ moves up by almost the least of them, δ. The
    new matrix sends the new v to v_old − δ v_new ≥ 0, which is all that elimination needs.
    """
    v = mu = np.ones(len(chain.Q))
    shift, least = 0.0, VISIBLE * floor
    for _ in range(SHIFTS):
        for _ in range(STEPS_PER_SHIFT):
            old_v, old_mu = v + floor, mu + floor
            new_v, new_mu = inverse.right(old_v), inverse.left(old_mu)
            if not np.isfinite(new_v.sum() + new_mu.sum()):
                raise OutOfReach("the lifetime passes the range of floats")
            v, mu = new_v / new_v.max(), new_mu / new_mu.sum()
            ratios = np.concatenate([(old_v / new_v)[v > least], (old_mu / new_mu)[mu > least]])
            if np.ptp(ratios) <= SETTLED * ratios.min():
                theta = shift + ratios.min()
                return Mode(float(theta), mu, v, float(np.ptp(ratios) / theta))
        rise = (1 - 1e-6) * (old_v / new_v).min()
        shift += rise
        inverse = Inverse(chain.Q, old_v - rise * new_v, new_v)
    raise OutOfReach("the leading mode did not settle")
