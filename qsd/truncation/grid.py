"""A coarse tensor grid over the free counts of a process."""

import math
from typing import Self

import numpy as np

from qsd.arrays import Floats, Ints
from qsd.truncation.domain import Domain

# The most nodes: with events in up to two wide counts, and in more; and with generations. Each grid
# is then solved in a few tenths of a second. A wide count has at least this many values.
_PLANE_NODES, _SPACE_NODES, _GENERATION_NODES, _WIDE = 24_000, 12_000, 4000, 8
# Spacings, as shares of the count. With one above `_RESOLVED`, broad wells too can be overlooked.
_SPACINGS, _RESOLVED = 2.0 ** np.arange(-10, 0.1, 0.25), 0.5
# Past the sizes that the model's numbers suggest, the spacing is so many times wider.
_FAR_SPACING = 4.0
# Knots may raise the number of nodes to so many times the most.
_WITH_KNOTS = 2


class Grid:
    """Each count's nodes are 1 apart at first, and then a fixed share of it apart, but for knots.

    All nodes are numbered in C order. `states` are those that live, `flat` their numbers, and
    `cells` their indices along each of the `axes`. `below` and `above` are the spacings there.
    """

    def __init__(self, domain: Domain, tops: Floats, axes: list[Floats], spacing: float) -> None:
        self.domain, self.tops, self.axes, self.spacing = domain, tops, axes, spacing
        self.is_resolved, self.shape = spacing <= _RESOLVED, tuple(map(len, axes))
        self.strides: Ints = np.cumprod([1, *self.shape[:0:-1]])[::-1]
        cells = np.indices(self.shape).reshape(len(axes), -1)
        states = domain.completed(np.array([a[own] for a, own in zip(axes, cells, strict=True)]))
        exists, counts = (states >= 0).all(axis=0), np.maximum(states, 0)
        self.ended, living = exists & domain.law.ended(counts), exists & domain.law.living(counts)
        self.states, self.cells = states[:, living], cells[:, living]
        self.flat, self.free = np.flatnonzero(living), self.states[domain.free]
        # For every node, its place among the living ones, or −1.
        self.place: Ints = np.where(living, np.cumsum(living) - 1, -1)
        gaps = [np.diff(axis, prepend=-1) for axis in axes]
        self.below = np.array([g[i] for g, i in zip(gaps, self.cells, strict=True)])
        self.above = np.array(
            [g[np.minimum(i + 1, len(g) - 1)] for g, i in zip(gaps, self.cells, strict=True)]
        )

    @classmethod
    def within_limits(cls, domain: Domain, tops: Floats, knots: list[Floats]) -> Self | None:
        """The count with the most nodes gives some up, until the grid is small enough, if ever."""
        own, most = tops[domain.free], _GENERATION_NODES
        if domain.law.continuous:
            most = _PLANE_NODES if np.count_nonzero(own >= _WIDE) <= 2 else _SPACE_NODES
        levels = [0] * len(own)
        axes = [_axis(top, _SPACINGS[0], domain.scale) for top in own]
        knots = [values[values < top] for values, top in zip(knots, own, strict=True)]
        while True:
            knotted = [np.union1d(*pair) for pair in zip(axes, knots, strict=True)]
            sizes = math.prod(map(len, axes)), math.prod(map(len, knotted)) // _WITH_KNOTS
            if max(sizes) <= most:
                return cls(domain, tops, knotted, float(_SPACINGS[max(levels)]))
            if not (left := [i for i, level in enumerate(levels) if level + 1 < len(_SPACINGS)]):
                return None
            longest = max(left, key=lambda i: len(axes[i]))
            levels[longest] += 1
            axes[longest] = _axis(own[longest], _SPACINGS[levels[longest]], domain.scale)

    def __len__(self) -> int:
        return len(self.flat)

    def nearest(self, states: Floats | Ints) -> Ints:
        """The place of the node that is nearest to each state, or −1 if that does not live."""
        pairs = zip(self.axes, states[self.domain.free], strict=True)
        cells = [np.searchsorted((axis[1:] + axis[:-1]) / 2, own) for axis, own in pairs]
        return np.asarray(self.place[self.strides @ np.array(cells)])

    def beside(self, count: int, side: int) -> Ints:
        """The number of the next node along a count, or at the edge that of the node itself."""
        cells = np.clip(self.cells[count] + side, 0, self.shape[count] - 1)
        return np.asarray(self.flat + (cells - self.cells[count]) * self.strides[count])


def _axis(top: float, spacing: float, scale: float) -> Floats:
    nodes, far = [0.0], min(_FAR_SPACING * float(spacing), 1.0)
    while (last := nodes[-1]) < top:
        nodes.append(last + max(last * (float(spacing) if last < scale else far) // 1, 1))
    return np.minimum(nodes, top)
