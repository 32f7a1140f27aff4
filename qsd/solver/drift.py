"""Why nothing beyond the cap can outlive the answer: a drift condition.

Let V(x) = N^α φ(p), with N the size, p the fraction of cooperators and φ ≥ 1. Suppose that

    (QV)(x) ≤ ρ V(x) with ρ < λ, at every state x of size N₀ or more.

Then no mode on those states decays more slowly than ρ, and the time that the chain stays on them,
with generation t counted λ^−(t+1) times, is at most V(x) / (N₀^α (λ − ρ)) (Foster and Lyapunov).

The next size is Poisson with mean m, and its α-th moment is at most (m + (α − 1)/2)^α, since that
moment is a polynomial in m with real roots. So with φ = 1 the condition can be read off the mean
map. Where cooperators would grow at any size, were they not soon replaced, φ credits each mix with
the growth that still lies before it.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import gammaln, xlog1py, xlogy

from qsd.arrays import Floats
from qsd.engine.arithmetic import log
from qsd.errors import InputError, LimitError, QsdError
from qsd.lattice.domain import Domain
from qsd.model.growth import GrowthTable, read_growth

# The powers α that are tried, with φ = 1 and with a φ that has to be solved for.
_POWERS = np.unique(np.round(2 ** np.arange(0, 16, 0.5)))
_POWERS_WITH_MIX = (1.0, 2.0, 4.0, 8.0, 16.0, 32.0)
# ρ must be below λ by more than rounding.
_STRICTLY = 1e-13
# The next mix is taken as noisy as in a population of this size, or as free of noise, whichever
# is worse. Any larger population lies between the two.
_NOISIEST = 256
_MOST_POLICIES = 12
# Solving for φ is worth it only to lower N₀ by this factor, from at least this size.
_WORTHWHILE, _SMALL = 3.0, 600.0
_FAR_BEYOND_K = 1e3


@dataclass(frozen=True)
class DriftCondition:
    """QV ≤ ρV from `size` on, for V = N^power φ(p); φ varies by the factor `spread`."""

    size: float
    power: float
    rho: float
    spread: float = 1.0

    def log_stay(self, eigenvalue: float) -> float:
        """log C, where C (N/n)^power bounds the discounted stay above any n ≥ `size`."""
        return math.log(self.spread / (eigenvalue - self.rho))


class Drift:
    """The drift conditions of one domain."""

    def __init__(self, domain: Domain) -> None:
        self._model = domain.model
        self.growth = growth = read_growth(domain.model, domain.fraction)
        padded = growth.factor.max(axis=1)[:, None] + (_POWERS - 1) / (2 * growth.first[:, None])
        # For each power, the least log ρ that holds from each row on.
        self._log_rho = np.maximum.accumulate((_POWERS * log(padded))[::-1])[::-1]
        rises = growth.next_fraction > growth.fractions
        around = np.minimum(growth.factor[:, :-1], growth.factor[:, 1:])
        self._steady = (around * (rises[:, :-1] != rises[:, 1:])).max(axis=1, initial=0)

    def condition(self, eigenvalue: float) -> DriftCondition | None:
        """A condition with ρ below `eigenvalue`, from as small a size as can be found."""
        plain, rate = self._plain(eigenvalue), eigenvalue * (1 - _STRICTLY)
        largest = min(plain.size / _WORTHWHILE if plain else math.inf, self.growth.first[-1])
        if len(self.growth.fractions) > 1 and largest > _SMALL / _WORTHWHILE:
            # No φ can help where a mix that reproduces itself grows.
            least = self.growth.after[self._steady >= 1].max(initial=1)
            return next(_with_mix(self.growth, least, largest, rate), plain)
        return plain

    def _plain(self, eigenvalue: float) -> DriftCondition | None:
        holds = self._log_rho < math.log(eigenvalue) - _STRICTLY
        if not holds.any():
            return None
        row = int(np.argmax(holds.any(axis=1)))
        power = int(np.argmax(holds[row]))
        size = self.growth.after[row - 1] if row else 1.0
        return DriftCondition(
            float(size), float(_POWERS[power]), math.exp(self._log_rho[row, power])
        )

    def unbounded(self) -> QsdError:
        """Why there is no condition even for λ = 1."""
        growth = self.growth
        if growth.failure is not None:
            return growth.failure
        if growth.first[-1] < _FAR_BEYOND_K * (self._model.baseline.K or 1):
            return LimitError(
                f"This population still grows at a size of {growth.first[-1]:.0e}. Use a smaller K."
            )
        return InputError(
            "This population can grow without bound: its mean offspring number stays at 1 or more "
            "however large it is, so it has no quasi-stationary distribution. Use a baseline that "
            "falls with N (for the linear one, r > 0), or lower cK, w or R."
        )


def _with_mix(
    growth: GrowthTable, least: float, largest: float, rate: float
) -> Iterator[DriftCondition]:
    """Conditions with a φ of their own, from sizes that double between `least` and `largest`."""
    sizes = 2.0 ** np.arange(4, 22)
    for size in sizes[(least <= sizes) & (sizes <= largest)]:
        rows, count = growth.after > size, int(min(size, _NOISIEST))
        mixes = np.arange(count + 1) / count
        between = _interpolation(mixes, growth.fractions).T
        factor, following = growth.factor[rows] @ between, growth.next_fraction[rows] @ between
        fastest = factor.argmax(axis=0), np.arange(count + 1)
        laws = _next_mix(following[fastest], count)
        for power in _POWERS_WITH_MIX:
            with np.errstate(over="ignore"):
                gains = (factor + (power - 1) / (2 * growth.first[rows, None])) ** power
            if (phi := _proposed(gains.max(axis=0), laws, rate)) is None:
                continue
            # φ is only a proposal. What counts is this check, at every size.
            noisy = np.interp(following, mixes, _next_mix(mixes, count)[0] @ phi)
            rho = float((gains * np.maximum(noisy, np.interp(following, mixes, phi)) / phi).max())
            if rho < rate:
                yield DriftCondition(float(size), power, rho, float(phi.max() / phi.min()))


def _interpolation(points: Floats, knots: Floats) -> Floats:
    """The matrix that takes values at `knots` to straight lines between them at `points`."""
    place = np.interp(points, knots, np.arange(len(knots)))
    return np.asarray(np.maximum(0, 1 - np.abs(place[:, None] - np.arange(len(knots)))))


def _next_mix(expected: Floats, count: int) -> Floats:
    """Two laws of the next mix among 0, 1/count, …, 1: binomial, and free of noise."""
    k, p = np.arange(count + 1), expected[:, None].clip(0, 1)
    ways = gammaln(count + 1) - gammaln(k + 1) - gammaln(count - k + 1)
    binomial = np.exp(ways + xlogy(k, p) + xlog1py(count - k, -p))
    return np.array([binomial, _interpolation(expected, k / count)])


def _proposed(gains: Floats, laws: Floats, rate: float) -> Floats | None:
    """The φ with rate · φ = 1 + gain · E φ(next mix) under the worse law, if it is positive."""
    if not (gains * np.diagonal(laws, axis1=1, axis2=2) < rate).all():
        return None
    mixes = np.arange(len(gains))
    choice = np.zeros(len(gains), dtype=int)
    for _ in range(_MOST_POLICIES):  # Howard's policy iteration
        matrix = rate * np.eye(len(gains)) - gains[:, None] * laws[choice, mixes]
        phi = np.asarray(np.linalg.solve(matrix, np.ones(len(gains))), dtype=float)
        if not phi.min() > 0:
            return None
        before, choice = choice, (laws @ phi).argmax(axis=0)
        if np.array_equal(before, choice):
            break
    return phi
