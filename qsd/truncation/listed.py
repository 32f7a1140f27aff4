"""A distribution that lists its states."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qsd.arrays import Floats, Ints
from qsd.lattice.keys import Index
from qsd.solver.distribution import Distribution


@dataclass(frozen=True)
class Listed(Distribution):
    states: Ints  # a row for each count
    log_weights: Floats  # which add up to 1

    @cached_property
    def _index(self) -> Index:
        return Index(self.states)

    def moments(self) -> tuple[Floats, Floats]:
        weights = np.exp(self.log_weights)
        mean = np.asarray(self.states @ weights, dtype=float)
        offsets = self.states - mean[:, None]
        return mean, (offsets * weights) @ offsets.T

    def log_probability(self, *counts: Floats) -> Floats:
        places = self._index(np.minimum(counts, 2.0**62))
        return np.where(places >= 0, self.log_weights[places], -np.inf)

    def marginal(self, kinds: list[int]) -> Floats:
        return np.bincount(self.states[kinds].sum(axis=0), np.exp(self.log_weights)).astype(float)

    def sample(self, size: int, generator: np.random.Generator) -> Ints:
        weights = np.exp(self.log_weights)
        return self.states.T[generator.choice(len(weights), size, p=weights / weights.sum())]

    def table(self, across: Floats, up: Floats, kinds: tuple[int, int] = (0, 1)) -> Floats:
        """Of two counts, summed over the others. Each entry is the mean up to the next one."""
        steps = [axis[1] - axis[0] if len(axis) > 1 else 1.0 for axis in (across, up)]
        edges = [np.r_[a, a[-1] + step] - 0.5 for a, step in zip((across, up), steps, strict=True)]
        pair = self.states[list(kinds)].T
        sums = np.histogramdd(pair, edges, weights=np.exp(self.log_weights))[0]
        return np.asarray(sums / np.prod(steps))
