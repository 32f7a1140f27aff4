"""The paper's Chernoff bound, E[τ] ≥ exp(cK) / 4, with its trapping region made explicit.

If every state within δ (in each count) of φ(U) lies in U, the population leaves U only when one
of two Poisson counts misses its mean by δK, on one of two sides. Each of the four has chance at
most exp(−K g(m)), with g(m) = (m + δ) log(1 + δ/m) − δ and m the largest mean on U.

U is a box in the size n and the fraction p. Since φ = n f(n) v(p), its image is bounded by the
extremes of functions of one variable.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import kl_div

from qsd.arrays import Floats
from qsd.deviations.limit import Limit
from qsd.deviations.shape import Curve
from qsd.deviations.wells import Well

# How far each side of a box may reach, as a share of the room on that side.
_REACHES = np.r_[np.geomspace(1e-6, 0.04, 16), np.linspace(0.07, 0.97, 16), 1]
# The search looks at this many fractions between two sides; the check looks at many more, and
# then closes in on the most extreme.
_BETWEEN, _CHECKED, _ZOOMS = 8, 4097, 3
# The share of δ given up to rounding in the check.
_SPARE = 1e-6

Range = tuple[Floats, Floats]


@dataclass(frozen=True)
class TrappingRegion:
    """The set U of the paper's proof, in units of K.

    Attributes
    ----------
    size, fraction
        The least and greatest N/K and x_C/N in U.
    delta
        Any state whose two counts are within δ of an expected next state from U lies in U.
    m
        The largest expected next count of either type from U.
    """

    size: tuple[float, float]
    fraction: tuple[float, float]
    delta: float
    m: float

    @property
    def c(self) -> float:
        """The Chernoff constant g(m)."""
        return float(kl_div(self.m + self.delta, self.m))


def best_region(limit: Limit, wells: list[Well]) -> TrappingRegion | None:
    """The checked region with the largest constant, if a box around some well traps at all."""
    found = [region for well in wells if (region := _around(limit, well))]
    return max(found, key=lambda region: region.c, default=None)


def _curves(limit: Limit) -> list[Curve]:
    """Against p: the multiplier of the births, the next p, and the larger share."""

    def v(p: Floats) -> Floats:
        return limit.offspring(p, 1 - p)

    return [
        lambda p: v(p).sum(axis=0),
        lambda p: v(p)[0] / np.maximum(v(p).sum(axis=0), np.finfo(float).tiny),
        lambda p: v(p).max(axis=0),
    ]


def _margin(
    n: Range, p: Range, births: Range, gain: Range, mix: Range, share: Range
) -> tuple[Floats, Floats]:
    """Return δ and m for boxes n × p, from the ranges of the four curves on them."""
    # Counts within δ move the size by up to 2δ, and the fraction by up to δ over the new size.
    by_size = np.minimum(births[0] * gain[0] - n[0], n[1] - births[1] * gain[1]) / 2
    below = np.where(p[0] > 0, mix[0] - p[0], np.inf)
    above = np.where(p[1] < 1, p[1] - mix[1], np.inf)
    by_mix = np.minimum(below, above)
    # A type that is absent for good cannot stray.
    by_mix = np.where((mix[1] == 0) | (mix[0] == 1), np.inf, by_mix)
    return np.minimum(by_size, n[0] * by_mix), births[1] * share[1]


def _around(limit: Limit, well: Well) -> TrappingRegion | None:
    sizes = well.orbit.sum(axis=0)
    mixes = well.orbit[0] / sizes
    by_mix = _curves(limit)
    # The lowest side stops short of 0, since U must not hold extinction.
    n = sizes.min() * (1 - _REACHES[:-1]), sizes.max() * (1 + 2 * _REACHES)
    p = mixes.min() * (1 - _REACHES), 1 - (1 - mixes.max()) * (1 - _REACHES)
    if not well.orbit.all():
        p = mixes[:1], mixes[:1]

    def in_size(pair: Range) -> Range:
        return pair[0][..., None, None], pair[1][..., None, None]

    lows, highs = np.meshgrid(*n, indexing="ij")
    births = np.reshape(limit.births_between(lows.ravel(), highs.ravel()), (2, *lows.shape))
    delta, m = _margin(
        in_size((lows, highs)),
        (p[0][:, None], p[1]),
        in_size((births[0], births[1])),
        *(_ranges(curve, *p) for curve in by_mix),
    )
    score = np.where(delta > 0, delta**2 / (m + np.abs(delta) / 3), 0)
    i, j, k, h = np.unravel_index(np.argmax(score), score.shape)
    size, fraction = (n[0][i], n[1][j]), (p[0][k], p[1][h])
    delta, m = _margin(
        size,
        fraction,
        (births[0, i, j], births[1, i, j]),
        *(_extremes(c, *fraction) for c in by_mix),
    )
    if not delta > 0:
        return None
    return TrappingRegion(
        (float(size[0]), float(size[1])),
        (float(fraction[0]), float(fraction[1])),
        float(delta) * (1 - _SPARE),
        float(m),
    )


def _ranges(curve: Curve, lows: Floats, highs: Floats) -> Range:
    """A curve's sampled least and greatest values from each of `lows` to each of `highs`."""
    core = curve(np.linspace(lows[0], highs[0], _CHECKED))
    sides = [
        curve(np.linspace(np.r_[ends[0], ends[:-1]], ends, _BETWEEN)) for ends in (lows, highs)
    ]
    least, greatest = (
        pick(pick.outer(*(pick.accumulate(pick.reduce(side)) for side in sides)), pick.reduce(core))
        for pick in (np.minimum, np.maximum)
    )
    return least, greatest


def _extremes(curve: Curve, low: float, high: float) -> Range:
    """A curve's least and greatest values on an interval."""
    result = []
    for sign in 1, -1:
        left, right, best = low, high, np.inf
        for _ in range(_ZOOMS):
            grid = np.linspace(left, right, _CHECKED)
            values = sign * curve(grid)
            i = int(np.argmin(values))
            left, right = grid[max(i - 1, 0)], grid[min(i + 1, _CHECKED - 1)]
            best = min(best, values[i])
        result.append(np.asarray(sign * best))
    return result[0], result[1]
