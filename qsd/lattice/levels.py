"""The rule along N: panels of sizes, each split until its Gauss rule matches the true sum."""

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from qsd.arrays import Floats
from qsd.lattice.defect import defect
from qsd.lattice.domain import Domain
from qsd.lattice.rules import gram_rules, mapped_rule
from qsd.lattice.spacing import ALIASING, EXACT, SPARE_NODES, WORTHWHILE, Spacing

# The mixes along which the mean map is followed.
_FRACTIONS = (0.0, 1.0, 0.5)
# A panel with up to this many kinks is split at one without trying a rule across them.
_FEW_KINKS = 2
# A panel is split if its steepest part forces this many times the nodes that its mean slope needs.
_UNEVEN = 1.4
# Up to this many sizes that no one rule serves are all kept, without trying parts of them.
_SHORT = 12
# On a map steeper than this, a jump is likeliest from somewhere else.
_TURNING = 1.0
# Finding a rule takes the cube of its nodes, so it gets no more than this.
_MOST_NODES = 300
# A rough grid follows a map no steeper than this. Parts narrower than its spacing get two nodes.
_STEEPEST = 3
_ANGLES = np.linspace(0.05, 0.999, 60) * np.pi / 2


class Panel(NamedTuple):
    """A rule for the sizes first..last, and its measured `defect`."""

    first: int
    last: int
    sizes: Floats
    weights: Floats
    defect: float = 0.0


def every_size(first: int, last: int) -> Panel:
    return Panel(first, last, np.arange(first, last + 1.0), np.ones(last - first + 1))


def _sine_map(width: float, spacing: float) -> tuple[int, float]:
    """The fewest nodes, and the angle, that keep the spacing over a panel this wide."""
    resolved = (width * np.pi / 2 * np.sin(_ANGLES) / _ANGLES + SPARE_NODES) / spacing
    # The inverse map is singular at 1/sin(angle), which bounds the rate of convergence.
    converged = ALIASING / spacing**2 / (-2 * np.log(np.tan(_ANGLES / 2)))
    counts = np.maximum(resolved, converged)
    return max(2, math.ceil(counts.min())), float(_ANGLES[counts.argmin()])


class Levels:
    """Chooses the sizes of a grid, which are called levels."""

    def __init__(self, domain: Domain, cap: int, spacing: Spacing) -> None:
        self._domain, self._cap, self._spacing = domain, cap, spacing
        self._sizes = np.arange(1.0, cap + 1)
        self._images = self._image(self._sizes)
        # How far a state, or its image if that is further, moves from each size to the next.
        radii = 2 * np.sqrt(np.column_stack([self._sizes, self._images]))
        steps = np.diff(radii, axis=0)
        self._strides = np.abs(steps).max(axis=1)
        # A jump of T standard deviations from the image r has a chance like exp(−T r). Where r
        # turns, that is a peak of width 1/√(T r″), which can be far narrower than a step.
        slopes = steps[:, 1:] / steps[:, :1]
        level = np.minimum(np.abs(slopes[1:]), np.abs(slopes[:-1])) < _TURNING
        bends = (np.abs(np.diff(slopes, axis=0)) * level).max(axis=1) * steps[1:, 0]
        self._peaks = spacing.jump * bends
        self._kinks = domain.model.baseline._breaks(cap)
        if not callable(domain.model.payoffs):
            self._kinks = np.union1d(self._kinks, domain.model._game.breaks(cap))

    def _image(self, sizes: Floats) -> Floats:
        """The mean of the next size, for each size and a few mixes."""
        model, fraction = self._domain.model, self._domain.fraction
        mixes = _FRACTIONS if fraction is None else (fraction,)
        return np.column_stack([np.add(*model.means(p * sizes, (1 - p) * sizes)) for p in mixes])

    def panels(self, exact: int) -> list[Panel]:
        """Rules for all sizes up to the cap, in order. Those up to `exact` are all kept."""
        model, cap, floor = self._domain.model, self._cap, self._domain.floor
        exact = max(exact, floor - 1 + EXACT)
        edges = [np.array([exact, cap])]
        if cap + 1 >= self._domain.wall:
            edges.append(np.arange(cap - EXACT, cap))
        if callable(model.payoffs) and not self._spacing.is_rough:
            # A step in such payoffs can lie between the mixes on which the defect is measured.
            edges.append(model._game.breaks(cap))
        ends = np.unique(np.clip(np.concatenate(edges), min(exact, cap), cap)).tolist()
        rules = (panel for low, high in pairwise(ends) for panel in self._cover(low + 1, high))
        return [every_size(floor, ends[0]), *rules]

    def _cover(self, first: int, last: int) -> Iterator[Panel]:
        kinks = self._kinks[(first <= self._kinks) & (self._kinks < last)]
        if last - first < EXACT:
            yield every_size(first, last)
        elif not 0 < len(kinks) <= _FEW_KINKS and (panel := self._rule(first, last)):
            yield panel
        elif last - first < _SHORT and not len(kinks):
            yield every_size(first, last)
        else:
            middle = int(((math.sqrt(first) + math.sqrt(last)) / 2) ** 2)
            if len(kinks):
                middle = int(kinks[np.abs(kinks - middle).argmin()])
            yield from self._cover(first, middle)
            yield from self._cover(middle + 1, last)

    def _rule(self, first: int, last: int) -> Panel | None:
        """One Gauss rule for these sizes, if that is accurate and not wasteful."""
        spacing, length = self._spacing, last - first + 1
        strides, middles = self._strides[first - 1 : last - 1], np.arange(first, last) + 0.5
        peaks = self._peaks[first - 1 : last - 2]  # a kink at either end is not the panel's
        strides = np.sqrt(strides**2 + np.r_[peaks, peaks[-1]])
        span = 2 * (math.sqrt(last) - math.sqrt(first))
        if spacing.is_rough and span < spacing.value:
            return Panel(first, last, *_plain_rule(first, last, 2))
        # Plain Gauss nodes crowd both ends, which suits a panel that ends at f_N = 0.
        reach = strides * np.sqrt((middles - first + 0.5) * (last - middles + 0.5))
        plain = int(spacing.gauss_count(np.pi * reach.max()))
        width = span * (strides * np.sqrt(middles)).max()
        mapped = int(spacing.count(lambda value: _sine_map(width, value)[0]))
        even = int(spacing.count(lambda value: _sine_map(strides.sum(), value)[0]))
        most = min(WORTHWHILE * length, _UNEVEN * even + SPARE_NODES, _MOST_NODES)
        if spacing.is_rough:
            most = min(most, _STEEPEST * _sine_map(span, spacing.value)[0])
        if min(plain, mapped) > most:
            return None
        if mapped < plain:
            nodes, weights = mapped_rule(first, last, mapped, _sine_map(width, spacing.value)[1])
        else:
            nodes, weights = _plain_rule(first, last, plain)
        if spacing.is_rough:
            return Panel(first, last, nodes, weights)
        own = slice(first - 1, last)
        error = defect(self._sizes[own], self._images[own], nodes, weights, self._image(nodes))
        return Panel(first, last, nodes, weights, error) if error <= spacing.aliasing else None


def _plain_rule(first: int, last: int, count: int) -> tuple[Floats, Floats]:
    nodes, weights = gram_rules(np.array([float(last - first)]), np.array([count]))
    return first + np.clip(nodes, 0, last - first), weights
