"""Cycles and chaotic bands of the scaled map, found in a way that rounding cannot flip.

One chaotic orbit says little: whether it meets a narrow way out in the time allowed hangs on its
last digits. So whole intervals of sizes are followed instead. The mix evolves by itself and only
multiplies the births n f(n), so an interval's image is spanned by the images of its ends and of
the turns inside it. It shrinks onto a cycle, or spreads over a band and any way out of that.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from qsd.arrays import Floats
from qsd.deviations.limit import SMALLEST, Limit
from qsd.deviations.shape import outline

# Each image is widened by this share, so that what holds an interval holds it despite rounding.
_WIDENING = 1e-9
# A recorded orbit keeps this many bits: its errors stay within the widening, yet are so much
# coarser than the processor's that every processor records the same orbit.
_BITS = 31
# Generations are followed in blocks, between which the intervals whose fate is known are dropped.
# The last block is the record, and must be longer than the period of any cycle worth finding.
_BLOCKS = (8, 24, 96, 384, 1024, 1024, 1024)
# The push that starts an oscillation from an unstable equilibrium.
_NUDGE = 1e-5
# An interval this close to a stable equilibrium, relatively, has reached it.
_ARRIVED = 1e-7
# Extremes that agree to this share of the swing are the same: over time, or between two starts.
_STEADY, _SAME = 1e-3, 0.02
# Knots that shift f by less than this start no interval of their own.
_SLIGHT = 1e-3
# A mix's multiplier is found by differences of this size.
_STEP = 1e-6


@dataclass(frozen=True)
class Line:
    """The equilibria that share one mix: their sizes, and which of them attract."""

    fraction: float
    sizes: Floats
    stable: Floats


def oscillations(limit: Limit, line: Line) -> list[Floats]:
    """An orbit, shape (2, T), on each cycle or band that holds a population of this mix."""
    mixes = _mixes(limit, line.fraction)
    if mixes is None:
        return []
    gains = limit.offspring(mixes, 1 - mixes).sum(axis=0)
    orbits = []
    for low, high in _held(limit, line, gains, SMALLEST):
        # The gains of the last block are used again, since the record begins with it.
        sizes = [_coarse((low[0] + high[0]) / 2)]
        for gain in gains[-len(low) : -1]:
            sizes.append(_coarse(gain * sizes[-1] * float(limit.baseline(sizes[-1]))))
        orbits.append(np.array([mixes, 1 - mixes])[:, -len(low) :] * sizes)
    return orbits


def nearly_holds(limit: Limit, line: Line, margin: float) -> bool:
    """Whether an oscillation lasts if f may change by `margin`, and sizes may be ever so small."""
    mixes = _mixes(limit, line.fraction)
    if mixes is None:
        return False
    gains = limit.offspring(mixes, 1 - mixes).sum(axis=0)
    return any(_held(limit, line, gains * (1 + change), 0.0) for change in (-margin, margin))


def _coarse(value: float) -> float:
    mantissa, exponent = np.frexp(value)
    return float(np.ldexp(np.round(mantissa * 2.0**_BITS), exponent - _BITS))


def _mixes(limit: Limit, p: float) -> Floats | None:
    """The mix in each generation from near a steady one, or None if it drifts away from that."""

    def following(p: float) -> float:
        born = limit.offspring(p, 1 - p)
        return float(born[0] / born.sum())

    step = _STEP * min(p, 1 - p)
    slope = (following(p + step) - following(p - step)) / (2 * step) if step > 0 else 0.0
    mixes = np.full(sum(_BLOCKS), p)
    if slope < -1:
        mixes[0] *= 1 - _NUDGE
        for t in range(1, len(mixes)):
            mixes[t] = _coarse(following(mixes[t - 1]))
    return mixes if slope < 1 + _NUDGE else None


def _held(limit: Limit, line: Line, gains: Floats, least: float) -> list[tuple[Floats, Floats]]:
    """For each oscillation that stays above `least`, its intervals' ends in the last block."""
    if not len(limit.shape.turns) and not np.ptp(gains):
        return []  # a map that never falls cannot swing
    unstable = np.setdiff1d(line.sizes, line.stable)
    held: list[tuple[Floats, Floats]] = []
    for low, high, steady in _survivors(limit, line, gains, least):
        span = np.array([low.min(), high.max()])
        if any(_leads_to(low, high, *other) for other in held):
            continue
        # Swings that still change may be dying down. Those around a repeller cannot be.
        repellers = [n for n in unstable if not any(a.min() < n < b.max() for a, b in held)]
        if any(span[0] < n < span[1] for n in (line.sizes if steady else repellers)):
            held.append((low, high))
    return held


def _leads_to(low: Floats, high: Floats, other_low: Floats, other_high: Floats) -> bool:
    """Whether some intervals cover another attractor, or are that attractor."""
    middle = (other_low[-1] + other_high[-1]) / 2
    apart = max(abs(low.min() - other_low.min()), abs(high.max() - other_high.max()))
    return bool(
        ((low <= middle) & (middle <= high)).any() or apart < _SAME * (high.max() - low.min())
    )


def _survivors(
    limit: Limit, line: Line, gains: Floats, least: float
) -> Iterator[tuple[Floats, Floats, bool]]:
    """The intervals that reach neither extinction nor an equilibrium, and if each has settled.

    Settled ones come first, and of those the narrowest, since a wider one may only be a way there.
    """
    # An attractor of a map made of parabolas draws in a turn, or one side of a knot.
    ends = np.array([SMALLEST, 2 * limit.shape.knots.max(initial=1)])
    knots = outline(limit.baseline, ends, limit.shape.knots, _SLIGHT)[1:-1]
    sides = np.outer(np.r_[knots, line.sizes], [1 - _NUDGE, 1 + _NUDGE])
    low = high = np.r_[limit.shape.turns, sides.ravel()]
    # Below the first equilibrium, a population that shrinks at all shrinks to nothing.
    if gains.max() * limit.baseline(line.sizes.min() / 2) < 1:
        least = max(least, line.sizes.min() * (1 - _NUDGE) * (not np.ptp(gains)), SMALLEST)
    spans = np.array([low, high])
    for block in np.split(gains, np.cumsum(_BLOCKS)[:-1]):
        record = np.empty((2, len(block), len(low)))
        for t, gain in enumerate(block):
            record[:, t] = low, high
            low, high = limit.births_between(low, high)
            low = np.minimum(low * gain * (1 - _WIDENING), 1 / SMALLEST)
            high = np.minimum(high * gain * (1 + _WIDENING), 1 / SMALLEST)
        before, spans = spans, np.array([record[0].min(axis=0), record[1].max(axis=0)])
        stable = line.stable[:, None]
        arrived = (low < stable * (1 + _ARRIVED)) & (stable * (1 - _ARRIVED) < high)
        alive = np.flatnonzero((low > least) & (high < 1 / SMALLEST) & ~arrived.any(axis=0))
        if not len(alive):
            return
        # Intervals that have merged need following only once.
        marks = np.round(np.log([low[alive], high[alive]]) / _ARRIVED)
        alive = alive[np.unique(marks, axis=1, return_index=True)[1]]
        low, high, record = low[alive], high[alive], record[..., alive]
        before, spans = before[:, alive], spans[:, alive]
    steady = np.abs(spans - before).max(axis=0) < _STEADY * (spans[1] - spans[0])
    for i in np.lexsort(((record[1] - record[0]).max(axis=0), ~steady)):
        if spans[0, i] > least:
            yield record[0, :, i], record[1, :, i], bool(steady[i])
