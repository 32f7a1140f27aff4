"""P(τ > t) from the start. Each function yields (t, the chance, what the cap may have cost it).

With sₜ = Qᵗ1, the chance is q·sₜ₋₁, where q is the first step. A step past the cap is worth at
most max sₜ, so its cost obeys eₜ₊₁ = Q eₜ + overflow × max sₜ.
"""

import math
from collections.abc import Iterator

import numpy as np

from studies.verification.case import Floats
from studies.verification.oracles.chains import Chain
from studies.verification.oracles.leading import Mode

Point = tuple[float, float, float]

STEPPED = (1, 2, 7, 30, 90, 250)
SQUARED = (9, 11, 14, 18, 23, 29, 36)  # powers of two
MOST_STATES_SQUARED = 1300
LIFETIMES = (0.01, 1, 20, 400)
FORGOTTEN = 3000  # after this many relaxation times no other mode is left, whatever its weight
NEGLIGIBLE = 1e-260


def _from_start(chain: Chain, t: float, alive: Floats, cost: Floats) -> Point:
    q = chain.first.Q[0]
    return t, float(q @ alive), float(q @ cost + chain.first.overflow[0] * alive.max())


def by_stepping(chain: Chain) -> Iterator[Point]:
    """Short horizons, a generation at a time."""
    alive, cost = np.ones(len(chain.Q)), np.zeros(len(chain.Q))
    for t in range(1, STEPPED[-1] + 1):
        if t in STEPPED:
            yield _from_start(chain, t, alive, cost)
        alive, cost = chain.Q @ alive, chain.Q @ cost + chain.overflow * alive.max()


def by_squaring(chain: Chain) -> Iterator[Point]:
    """Horizons 2ᵏ + 1, on small chains.

    Rounding in the row sums of Qᵗ would double with each squaring. So the chance of having ended
    is carried too, as d₂ₜ = dₜ + Qᵗdₜ, and rows are rescaled to 1 − d while that is accurate.
    """
    if len(chain.Q) > MOST_STATES_SQUARED:
        return
    power, ended, cost = chain.Q, chain.exits, chain.overflow
    alive = power.sum(axis=1)
    for k in range(1, SQUARED[-1] + 1):
        ended, cost = ended + power @ ended, power @ cost + cost * alive.max()
        power = power @ power
        likely = ended < 0.5
        power[likely] *= ((1 - ended[likely]) / power[likely].sum(axis=1))[:, None]
        alive = power.sum(axis=1)
        if k in SQUARED:
            yield _from_start(chain, 2**k + 1, alive, cost)
        if alive.max() < NEGLIGIBLE:
            return


def by_leading_mode(chain: Chain, mode: Mode, gap: float) -> Iterator[Point]:
    """Horizons of the order of E[τ], once sₜ = λᵗ v/(μ·v). `gap` is |λ − λ₂|.

    What the cap costs these is already in the error of λ.
    """
    for lifetimes in LIFETIMES:
        t = float(math.ceil(lifetimes / mode.theta))
        # An oscillation could outlast λ₂, so only horizons far past any such are taken.
        if t * gap > FORGOTTEN and t > 2 ** SQUARED[-1]:
            alive = math.exp((t - 1) * math.log1p(-mode.theta)) * mode.v / (mode.mu @ mode.v)
            yield _from_start(chain, t, alive, 0 * alive)
