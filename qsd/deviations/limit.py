"""The model as K → ∞: a map φ of the counts in units of K.

With n the scaled size and p the fraction of cooperators, φ = n f(n) v(p). The baseline is then a
function of n alone and the payoffs of p alone, because only the baseline is told K.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike

from qsd.arrays import Floats
from qsd.deviations.shape import Shape, of_function, of_lines
from qsd.errors import InputError
from qsd.model.baselines import Custom, Linear, Tabulated
from qsd.model.games import MatrixGame
from qsd.model.mixes import fractions
from qsd.model.model import Model, checked_model
from qsd.model.sampled import call
from qsd.population import has_functions

# The K that stands for infinity: whole counts are then 1e-12 apart, and still exact as floats.
HUGE_K = 2.0**40
# A scaled size below this is taken not to grow with K.
SMALLEST = 1e-7
# A limit is accepted if the map changes by less than this from a K 64 times smaller.
_SETTLED, _SMALLER = 1e-6, 64
# Stands for a capacity of 0 under a logarithm.
TINY = 1e-150
# Differences below this share of the values are rounding, and no curvature.
_ROUNDING = 2e-15

Jet = tuple[Floats, Floats, Floats]  # a function's values and its first two derivatives


class Unanswered(Exception):
    """A value of c cannot be given, for the reason in the message."""


def require_scale(model: Model) -> float:
    """Return the model's K, or say that it has none."""
    K = checked_model(model).baseline.K
    if K is None:
        raise InputError(
            "This baseline has no K to vary. Write it as qsd.Custom(f, K=100) with f(N, K)."
        )
    return K


@dataclass(frozen=True)
class Limit:
    """The scaled map of a model whose K is huge.

    With `frozen`, the fraction stays at that value and the two types are given equal shares of
    the births. The size then has its true law, and a path at p = ½ pays nothing for its mix.
    """

    model: Model
    frozen: float | None = None
    shape: Shape = field(default_factory=Shape)

    @property
    def K(self) -> float:
        return require_scale(self.model)

    @property
    def knotted(self) -> bool:
        """Whether a population can land on a knot and live, which makes rival paths."""
        return bool((self.baseline(self.shape.knots) > SMALLEST).any())

    def baseline(self, n: ArrayLike) -> Floats:
        """Return f(n)."""
        f = self.model.baseline
        if not isinstance(f, Custom):
            return f(self.K * np.asarray(n))
        # Called directly: the baseline's own cache would keep millions of sizes.
        sizes = np.maximum(np.round(self.K * np.asarray(n)), 1)
        distinct, where = np.unique(sizes, return_inverse=True)
        values = [call(f.function, "f", int(size), self.K) for size in distinct.tolist()]
        return np.array(values, dtype=float)[where].reshape(sizes.shape)

    def births_between(self, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        """The least and greatest n f(n) from each of `low` to the same entry of `high`."""
        ends = np.array([low, high])
        births = ends * self.baseline(ends)
        turns = np.searchsorted(self.shape.turns, ends)
        least, greatest = (
            pick(pick.reduce(births), np.where(turns[0] < turns[1], inside, births[0]))
            for pick in (np.minimum, np.maximum)
            for inside in [pick.reduceat(np.append(self.shape.births, 0), turns.T.ravel())[::2]]
        )
        return least, greatest

    def factors(self, p: ArrayLike) -> Floats:
        """Return 1 + w π_C and 1 + w π_D, stacked."""
        x_C = self.K * np.asarray(p)
        if isinstance(self.model._game, MatrixGame):
            return np.array(self.model._game.factors(self.model.w, x_C, self.K - x_C))
        x_C = np.clip(np.round(x_C), 1, self.K - 1)
        distinct, where = np.unique(x_C, return_inverse=True)
        values = np.array(self.model._game.factors(self.model.w, distinct, self.K - distinct))
        return values[:, where.ravel()].reshape(2, *x_C.shape)

    def _mutated(self, born: Floats) -> Floats:
        out, back = self.model.u_CD, self.model.u_DC
        return np.array(
            [(1 - out) * born[0] + back * born[1], out * born[0] + (1 - back) * born[1]]
        )

    def offspring(self, p: ArrayLike, q: ArrayLike) -> Floats:
        """Return v(p), the cooperators and defectors born per head where f = 1."""
        if self.frozen is None:
            return self._mutated(np.array([p, q]) * self.factors(p))
        mean = np.array([self.frozen, 1 - self.frozen]) @ self.factors(self.frozen)
        return np.full((2, *np.shape(p)), mean / 2)

    def __call__(self, x: Floats) -> Floats:
        """Return φ(x), with the two types along the first axis."""
        n = x.sum(axis=0)
        p, q = x / np.maximum(n, TINY)
        return np.asarray(n * self.baseline(n) * self.offspring(p, q))

    def exact_log_births(self, log_n: Floats) -> Floats:
        """Return log(n f(n)) as a function of log n."""
        return np.asarray(log_n + np.log(np.maximum(self.baseline(np.exp(log_n)), TINY)))

    def log_births(self, log_n: Floats, width: float) -> Jet:
        """Return log(n f(n)) as a function of log n, with kinks rounded over `width`."""
        n = np.exp(log_n)
        f, slope, curve = _smoothed(self.baseline, n, width, np.inf)
        value, first, second = _logarithm((f, n * slope, n * slope + n * n * curve))
        return log_n + value, 1 + first, second

    def log_offspring(self, log_odds: Floats, width: float) -> Jet:
        """Return log v as a function of the log-odds, with kinks rounded over `width`."""
        p, q = fractions(log_odds)
        if self.frozen is not None:
            v = self.offspring(p, q)
            return _logarithm((v, 0 * v, 0 * v))
        if isinstance(self.model._game, MatrixGame):
            ends = self.factors([0.0, 1.0])
            a, slope, curve = ends @ [q, p], np.diff(ends), np.zeros((2, 1))
        else:
            a, slope, curve = _smoothed(self.factors, p, 1 / np.ceil(1 / width), 1.0)
        share, sign = np.array([p, q]), np.array([[1], [-1]])
        v = self._mutated(share * a)
        first = self._mutated(sign * a + share * slope)
        second = self._mutated(2 * sign * slope + share * curve)
        return _logarithm((v, p * q * first, p * q * (p * q * second + (q - p) * first)))


def limit_of(model: Model) -> Limit:
    """Return the model's limit as K → ∞, having checked that its functions have one."""
    limit = _settled(model) if has_functions(model.to_dict()) else Limit(model.replace(K=HUGE_K))
    return replace(limit, shape=_shape(limit))


def _shape(limit: Limit) -> Shape:
    f = limit.model.baseline
    if isinstance(f, Tabulated):
        return of_lines(np.array(f.N), np.array(f.f))
    if isinstance(f, Custom):
        gain = float(limit.factors(np.linspace(0, 1, 11)).max())
        return of_function(limit.baseline, 1 / limit.K, gain)
    if isinstance(f, Linear) and f.r > 0:
        return of_lines(np.array([0, 1 + f.cK / f.r]), np.array([f.cK + f.r, 0]))
    # The threshold's births rise and then stay level: no path lands on its kink, and none turns.
    return Shape()


def _settled(model: Model) -> Limit:
    # Irrational steps keep the probes off a discontinuity at a round number.
    n, p = np.meshgrid(np.pi ** np.linspace(-3, 2.1, 40), np.arange(1, 12) / (4 * np.pi))
    x = np.array([n * p, n * (1 - p)])
    try:
        limit, smaller = Limit(model.replace(K=HUGE_K)), model.replace(K=HUGE_K / _SMALLER)
        counts = np.round(x * HUGE_K / _SMALLER)
        change = np.abs(np.array(smaller.means(*counts)) * _SMALLER / HUGE_K - limit(x)) / n
    except InputError as error:
        raise Unanswered(f"The model cannot be evaluated as K → ∞: {error}") from None
    if not change.max() < _SETTLED:
        raise Unanswered(
            "The model has no limit as K → ∞: at fixed x_C/K and x_D/K its capacities still "
            f"differ by {change.max():.1g} between K = {HUGE_K / _SMALLER:.0e} and {HUGE_K:.0e}. "
            "The baseline must settle to a function of N/K, and the payoffs to one of x_C/N."
        )
    return limit


def _logarithm(jet: Jet) -> Jet:
    value, first, second = jet
    inverse = (value > TINY) / np.maximum(value, TINY)
    slope = first * inverse
    return np.log(np.maximum(value, TINY)), slope, second * inverse - slope**2


def _smoothed(function: Callable[[Floats], Floats], x: Floats, width: float, top: float) -> Jet:
    """The cubic B-spline whose coefficients are samples of a function on [0, top].

    It has two derivatives everywhere, follows straight lines exactly, never overshoots, and needs
    only the four samples around each x.
    """
    cell = np.minimum(np.floor(x / width), np.round(top / width) - 1)
    t = x / width - cell
    a, b, c, d = (function(np.clip((cell + k) * width, 0, top)) for k in range(-1, 3))
    a = np.where(cell < 1, 2 * b - c, a)
    d = np.where((cell + 1.5) * width > top, 2 * c - b, d)
    left, right = (
        np.where(np.abs(bend) > _ROUNDING * np.abs(b), bend, 0.0)
        for bend in (a - 2 * b + c, b - 2 * c + d)
    )
    s = 1 - t
    return (
        b + t * (c - b) + (left * s**3 + right * t**3) / 6,
        (c - b + (right * t * t - left * s * s) / 2) / width,
        (left * s + right * t) / width**2,
    )
