"""Placing nodes: first the sizes N, called levels, then the counts x_C across each level."""

import math
from collections.abc import Callable, Sequence
from functools import reduce
from itertools import pairwise
from typing import Any

import numpy as np

from qsd.arrays import Floats, Ints
from qsd.lattice.domain import Domain, Nodes, Part
from qsd.lattice.rules import gram_rules, mapped_rule

LATTICE = 0.0  # the spacing that stands for every state
# A grid this coarse only ever guides a finer one, so it may pass over a rough function's detail.
GUIDE_SPACING = 2.0
# States kept exact beside each axis, and levels below f_N = 0. A node at 0.0003 defectors would
# act as mutation.
_EXACT = 3
# Nodes that a Gauss rule needs, at spacing 1, beyond those that resolve the kernel.
_SPARE_NODES = 3.0
# At spacing 1, aliasing is exp(−2π²). The sine map is set to add no more than that.
_ALIASING = 2 * math.pi**2
# A rule with more than this share of the states that it replaces is not worth having.
_WORTHWHILE = 0.9
# A guide keeps up to this many breaks, which is those around four steps of a function.
_FEW_BREAKS = 100
_PROBE_FRACTIONS = np.sin(np.linspace(0, np.pi / 2, 9)) ** 2
_PROBE_SIZES = 48


def lattice_size(domain: Domain, cap: int) -> float:
    """How many states have at most `cap` individuals."""
    return cap if domain.fraction is not None else cap * (cap + 3) / 2


def _sine_map(width: float, spacing: float) -> tuple[int, float]:
    """The fewest nodes, and the angle, that keep the spacing over a stretch this wide."""
    angles = np.linspace(0.05, 0.999, 60) * np.pi / 2
    resolved = (width * np.pi / 2 * np.sin(angles) / angles + _SPARE_NODES) / spacing
    # The inverse map is singular at 1/sin(angle), which bounds the rate of convergence.
    converged = _ALIASING / spacing**2 / (-2 * np.log(np.tan(angles / 2)))
    counts = np.maximum(resolved, converged)
    return max(2, math.ceil(counts.min())), float(angles[counts.argmin()])


class Grid:
    """A rule for the states of `domain` up to size `cap`, planned but not yet allocated.

    Every Gauss rule gets more nodes than on the grids whose spacings were `coarser`. Otherwise two
    grids could share a short rule, and agree because they share its error.
    """

    def __init__(
        self, domain: Domain, cap: int, spacing: float, coarser: Sequence[float] = ()
    ) -> None:
        self._domain, self._cap, self._spacing = domain, cap, spacing
        self._spacings = [*coarser, spacing]
        self._levels, self._weights = self._along()
        self._inner = self._inner_counts()
        width = np.where(self._inner > 0, self._inner + 2 * _EXACT, self._levels + 1)
        self._widths = width.astype(int) if domain.fraction is None else np.ones(len(width), int)
        self.size = int(self._widths.sum())

    def _nodes_across(self, sizes: Floats) -> Ints:
        """The even number of Gauss nodes that each level needs."""
        needed = np.pi * np.sqrt(np.maximum(sizes - 2 * _EXACT, 0)) + _SPARE_NODES
        return self._rising(lambda spacing: 2 * np.ceil(needed / spacing / 2))

    def _rising(self, count: Callable[[float], Any]) -> Ints:
        """A rule's count at this spacing, raised to two more than on the grid before."""
        counts = map(count, self._spacings)
        return np.asarray(
            reduce(lambda before, now: np.maximum(now, before + 2), counts), dtype=int
        )

    def _inner_counts(self) -> Ints:
        """Gauss nodes on each level; 0 where every state is a node."""
        if self._spacing == LATTICE or self._domain.fraction is not None:
            return np.zeros(len(self._levels), dtype=int)
        counts = self._nodes_across(self._levels)
        exact = (self._levels % 1 == 0) & (counts > _WORTHWHILE * (self._levels - 2 * _EXACT))
        if self._spacing < GUIDE_SPACING:
            exact |= np.isin(self._levels, self._domain.model._game.rough_levels(self._cap))
        return np.where(exact, 0, counts)

    def _along(self) -> tuple[Floats, Floats]:
        """The levels and their weights: one rule for each stretch on which f_N is smooth."""
        model, cap = self._domain.model, self._cap
        sizes = np.arange(1.0, cap + 1)
        if self._spacing == LATTICE:
            return sizes, np.ones(cap)
        # A level can lie between whole numbers only once it has room for its Gauss rule.
        crowded = self._nodes_across(sizes) > sizes - 2 * _EXACT if self._two_types else sizes < 0
        lowest = max(int(sizes[crowded].max(initial=0)), _EXACT)
        breaks = model.baseline._breaks(cap)
        if self._spacing < GUIDE_SPACING or not callable(model.payoffs):
            breaks = np.union1d(breaks, model._game.breaks(cap))
        self._blurred = self._spacing >= GUIDE_SPACING and len(breaks) > _FEW_BREAKS
        if self._blurred:
            breaks = self._thinned(breaks)
        if cap + 1 >= self._domain.wall:
            breaks = np.union1d(breaks, np.arange(cap - _EXACT, cap))
        edges = np.unique(np.clip(np.r_[np.arange(lowest + 1), breaks, cap], 0, cap)).tolist()
        rules = [self._stretch(first + 1, last) for first, last in pairwise(edges)]
        return np.concatenate([r[0] for r in rules]), np.concatenate([r[1] for r in rules])

    @property
    def _two_types(self) -> bool:
        return self._domain.fraction is None

    def _thinned(self, breaks: Ints) -> Ints:
        """One break for every few spacings, which is all that a guide can use."""
        return breaks[np.unique(np.sqrt(breaks) // (2 * self._spacing), return_index=True)[1]]

    def _stretch(self, first: int, last: int) -> tuple[Floats, Floats]:
        length = last - first + 1
        if length > _EXACT:
            density, sizes = self._density(first, last)
            # Plain Gauss nodes crowd both ends, which suits a stretch that ends at f_N = 0.
            reach = density * np.sqrt((sizes - first + 0.5) * (last - sizes + 0.5))
            needed = np.pi * reach.max() + _SPARE_NODES
            plain = int(self._rising(lambda spacing: 2 * math.ceil(needed / spacing / 2)))
            width = 2 * (math.sqrt(last) - math.sqrt(first)) * (density * np.sqrt(sizes)).max()
            mapped = int(self._rising(lambda spacing: _sine_map(width, spacing)[0]))
            if min(plain, mapped) <= _WORTHWHILE * length:
                if mapped < plain:
                    return mapped_rule(first, last, mapped, _sine_map(width, self._spacing)[1])
                nodes, weights = gram_rules(np.array([length - 1.0]), np.array([plain]))
                return first + np.clip(nodes, 0, length - 1), weights
        return np.arange(first, last + 1.0), np.ones(length)

    def _density(self, first: int, last: int) -> tuple[Floats, Floats]:
        """How fast a state or its image moves as N rises, and the sizes where that was seen."""
        angles = np.linspace(0, np.pi / 2, _PROBE_SIZES)
        sizes = np.unique(np.round(first + (last - first) * np.sin(angles) ** 2))
        fractions = _PROBE_FRACTIONS if self._two_types else [self._domain.fraction]
        x_C = np.round(np.outer(sizes, np.array(fractions)))
        radius = 2 * np.sqrt(np.add(*self._domain.model.means(x_C, sizes[:, None] - x_C)))
        speed = np.abs(np.diff(radius, axis=0)).max(axis=-1) / np.diff(sizes)
        middles = (sizes[1:] + sizes[:-1]) / 2
        # Across a break that was passed over, the speed means nothing.
        return np.maximum(speed * (not self._blurred), middles**-0.5), middles

    def nodes(self, start: tuple[int, int] | None = None) -> Nodes:
        """The nodes, level by level, and then the start if there is one."""
        domain = self._domain
        level = np.repeat(np.arange(len(self._levels)), self._widths)
        sizes, weights = self._levels[level], self._weights[level]
        if domain.fraction is not None:
            counts = np.array([domain.fraction * sizes, (1 - domain.fraction) * sizes])
        else:
            from_left = np.arange(self.size) - (np.cumsum(self._widths) - self._widths)[level]
            from_right = self._widths[level] - 1 - from_left
            x_C = np.where(from_right < _EXACT, sizes - from_right, from_left)
            gauss = (self._inner[level] > 0) & (np.minimum(from_left, from_right) >= _EXACT)
            ruled = self._inner > 0
            inner, shares = gram_rules(self._levels[ruled] - 2 * _EXACT, self._inner[ruled])
            x_C[gauss] = inner + _EXACT
            weights[gauss] *= shares
            counts = np.array([x_C, np.where(from_right < _EXACT, from_right, sizes - x_C)])
        if domain.part is Part.MIXED:
            inside = domain.is_mixed(counts)
            counts, weights = counts[:, inside], weights[inside]
        if start is not None:
            counts, weights = np.column_stack([counts, start]), np.append(weights, 0.0)
        return Nodes.at(domain, counts, weights)
