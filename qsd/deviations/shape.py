"""Where a baseline bends, and where the births n f(n) turn.

No grid of sizes is fine enough for every notch, so whatever samples the baseline takes these
sizes too. A table states them. A Python function is scanned, and read closely where it is rough.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from qsd.arrays import Floats
from qsd.errors import InputError

# A function is read at this many sizes in each doubling, 0.017% apart, from 2**_FIRST K on.
_DENSITY, _FIRST = 4096, -14
# The scan ends this many doublings past K and past the last size that can grow, or at 2**_LAST K.
_BEYOND, _LAST = 7, 24
# A fourth difference above this marks a kink, a step, or a bend a few percent of the size wide.
_ROUGH = 1e-9
# Straight lines between knots follow f this closely.
_FAITHFUL = 1e-8
# Further readings of a rough function: about a second's worth.
_MOST_READINGS = 500_000
# Births that change by less than this share are level, and their rounding makes no turns.
_LEVEL = 1e-11

Curve = Callable[[Floats], Floats]


@dataclass(frozen=True)
class Shape:
    """Rising scaled sizes: the knots of f, and the local extremes of n f(n) with its values.

    `error` is how far f may stray from its knots at the tip of a notch or a bump.
    """

    knots: Floats = field(default_factory=lambda: np.zeros(0))
    turns: Floats = field(default_factory=lambda: np.zeros(0))
    births: Floats = field(default_factory=lambda: np.zeros(0))
    error: float = 0.0


def of_lines(sizes: Floats, values: Floats) -> Shape:
    """The shape of straight lines through some points, level beyond either end."""
    slopes = np.diff(values) / np.diff(sizes)
    # Between two knots the births are a parabola.
    sloping = slopes != 0
    vertices = (sizes[:-1] - values[:-1] / np.where(sloping, slopes, 1)) / 2
    inside = sloping & (sizes[:-1] < vertices) & (vertices < sizes[1:])
    n = np.unique(np.r_[0, sizes, vertices[inside], 2 * sizes[-1] + 1])
    return Shape(sizes[sizes > 0], *_turns(n, n * np.interp(n, sizes, values)))


def of_function(f: Curve, spacing: float, gain: float) -> Shape:
    """The shape of a function of multiples of `spacing`; payoffs multiply it by up to `gain`."""
    n, values = _scan(f, spacing, gain)
    bends = np.abs(np.diff(values, 4)) > _ROUGH * np.maximum(values[2:-2], 1)
    # Each difference spans four intervals, any of which may hold the cause.
    rough = np.convolve(bends, np.ones(4)) > 0
    suspects = np.unique(np.r_[n[:-1][rough], n[1:][rough]])
    left, right = n[:-1][rough], n[1:][rough]
    at_left, at_right = values[:-1][rough], values[1:][rough]
    read, readings = [n], [values]
    while len(left):
        middle = np.round((left + right) / (2 * spacing)) * spacing
        at_middle = f(middle)
        read.append(middle)
        readings.append(at_middle)
        if sum(map(len, read[1:])) > _MOST_READINGS:
            break
        chord = at_left + (at_right - at_left) * (middle - left) / (right - left)
        split = np.abs(at_middle - chord) > _FAITHFUL * np.maximum(at_middle, 1)
        left, right = np.r_[left[split], middle[split]], np.r_[middle[split], right[split]]
        at_left = np.r_[at_left[split], at_middle[split]]
        at_right = np.r_[at_middle[split], at_right[split]]
    suspects = np.concatenate([suspects, *read[1:]])
    n, first = np.unique(np.concatenate(read), return_index=True)
    values = np.concatenate(readings)[first]
    smooth = np.union1d(np.setdiff1d(n, suspects), n[[0, -1]])
    outlined = outline(lambda x: np.interp(x, n, values), smooth, np.unique(suspects), _FAITHFUL)
    knots = np.setdiff1d(outlined, smooth)
    # A kink anywhere in an interval is at most twice as far from the chord as the middle is.
    return Shape(knots, *_turns(n, n * values), error=2 * _FAITHFUL * bool(len(knots)))


def outline(f: Curve, sizes: Floats, knots: Floats, tolerance: float) -> Floats:
    """Add knots to `sizes` until straight lines between them follow f at every knot.

    Each round adds the worst knot of each interval, as Douglas and Peucker's algorithm does.
    """
    values, at_knots = f(sizes), f(knots)
    while len(knots):
        miss = np.abs(at_knots - np.interp(knots, sizes, values)) / np.maximum(at_knots, 1)
        interval = np.searchsorted(sizes, knots)
        order = np.lexsort((-miss, interval))
        worst = order[np.diff(interval[order], prepend=-1) > 0]
        worst = worst[miss[worst] > tolerance]
        sizes = np.insert(sizes, interval[worst], knots[worst])
        values = np.insert(values, interval[worst], at_knots[worst])
        unsettled = np.isin(interval, interval[worst])
        knots, at_knots = knots[unsettled], at_knots[unsettled]
    return sizes


def _scan(f: Curve, spacing: float, gain: float) -> tuple[Floats, Floats]:
    sizes: list[Floats] = []
    values: list[Floats] = []
    last = _BEYOND
    for octave in range(_FIRST, _LAST):
        n = np.round(2 ** (octave + np.arange(_DENSITY) / _DENSITY) / spacing) * spacing
        try:
            values.append(f(n))
        except InputError:
            # A formula may overflow at sizes that the population never nears.
            if octave <= last - _BEYOND:
                raise
            break
        sizes.append(n)
        if gain * values[-1].max() >= 1:
            last = max(last, octave + _BEYOND)
        if octave + 1 >= last:
            break
    return np.concatenate(sizes), np.concatenate(values)


def _turns(n: Floats, births: Floats) -> tuple[Floats, Floats]:
    change = np.diff(births)
    moving = np.flatnonzero(np.abs(change) > _LEVEL * births[1:])
    rising = change[moving] > 0
    turns = moving[:-1][rising[:-1] != rising[1:]] + 1
    return n[turns], births[turns]
