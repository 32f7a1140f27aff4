"""Placing nodes: first the sizes N, called levels, then the counts x_C across each level."""

import numpy as np

from qsd.arrays import Floats, Ints
from qsd.lattice.domain import Domain, Nodes, Part
from qsd.lattice.levels import Levels, every_size
from qsd.lattice.rules import run_rules
from qsd.lattice.spacing import EXACT, WORTHWHILE, Spacing


def lattice_size(domain: Domain, cap: int) -> float:
    """How many states have at most `cap` individuals."""
    sizes = cap + 1 - domain.floor
    return sizes if domain.fraction is not None else sizes * (cap + domain.floor + 2) / 2


def _nodes_across(sizes: Floats, spacing: Spacing) -> Ints:
    """The even number of Gauss nodes that each level needs."""
    return spacing.gauss_count(np.pi * np.sqrt(np.maximum(sizes - 2 * EXACT, 0)))


class Grid:
    """A rule for the states of `domain` up to size `cap`, planned but not yet allocated.

    With no `spacing` it is the lattice: every state is a node.
    """

    def __init__(self, domain: Domain, cap: int, spacing: Spacing | None = None) -> None:
        self._domain, self.cap, self.spacing = domain, cap, spacing
        self.panels = [every_size(domain.floor, cap)]
        if spacing is not None:
            self.panels = Levels(domain, cap, spacing).panels(self._exact_levels(spacing))
        self._levels = np.concatenate([panel.sizes for panel in self.panels])
        self._weights = np.concatenate([panel.weights for panel in self.panels])
        self._inner = self._inner_counts()
        width = np.where(self._inner > 0, self._inner + 2 * EXACT, self._levels + 1)
        self._widths = width.astype(int) if domain.fraction is None else np.ones(len(width), int)
        self.size = int(self._widths.sum())

    @property
    def is_rough(self) -> bool:
        return self.spacing is not None and self.spacing.is_rough

    def log_overflow(self, means: Floats) -> Floats:
        """The chance of a step past the cap, from states with these offspring means."""
        return self._domain.log_overflow(self.cap, means)

    def _exact_levels(self, spacing: Spacing) -> int:
        """A level can lie between whole numbers only once it has room for its Gauss rule."""
        if self._domain.fraction is not None:
            return EXACT
        sizes = np.arange(1.0, self.cap + 1)
        return int(sizes[_nodes_across(sizes, spacing) > sizes - 2 * EXACT].max(initial=EXACT))

    def _inner_counts(self) -> Ints:
        """Gauss nodes on each level; 0 where every state is a node."""
        if self.spacing is None or self._domain.fraction is not None:
            return np.zeros(len(self._levels), dtype=int)
        counts = _nodes_across(self._levels, self.spacing)
        exact = (self._levels % 1 == 0) & (counts > WORTHWHILE * (self._levels - 2 * EXACT))
        if not self.spacing.is_rough:
            exact |= np.isin(self._levels, self._domain.model._game.rough_levels(self.cap))
        return np.where(exact, 0, counts)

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
            x_C = np.where(from_right < EXACT, sizes - from_right, from_left)
            gauss = (self._inner[level] > 0) & (np.minimum(from_left, from_right) >= EXACT)
            ruled = self._inner > 0
            inner, shares = run_rules(self._levels[ruled] - 2 * EXACT, self._inner[ruled])
            x_C[gauss] = inner + EXACT
            weights[gauss] *= shares
            counts = np.array([x_C, np.where(from_right < EXACT, from_right, sizes - x_C)])
        if domain.part is Part.MIXED:
            inside = domain.is_mixed(counts)
            counts, weights = counts[:, inside], weights[inside]
        if start is not None:
            counts, weights = np.column_stack([counts, start]), np.append(weights, 0.0)
        return Nodes.at(domain, counts, weights)
