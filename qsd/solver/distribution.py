"""The QSD on true states, which is one exact step away from the nodes."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qsd.arrays import Floats, Ints
from qsd.engine.arithmetic import log_sum, log_total
from qsd.lattice.poisson import log_pmf, log_some

# Entries of a table of Poisson probabilities that are held at once.
_BLOCK = 1 << 20
# A Poisson count is within this many standard deviations of its mean, but for 1e-40 or so.
_SPREAD = 14.0
# Grids must agree at this many typical states, though less closely than on the answer.
_PROBES, _PROBE_SLACK = 16, 10.0


class Distribution(ABC):
    """A distribution on the living states. `kinds` are the places of the counts to add up."""

    @abstractmethod
    def moments(self) -> tuple[Floats, Floats]:
        """The mean and the covariance matrix."""

    @abstractmethod
    def log_probability(self, *counts: Floats) -> Floats:
        """At any states, given as a flat array for each count."""

    @abstractmethod
    def marginal(self, kinds: list[int]) -> Floats:
        """The probability of each count, from 0."""

    @abstractmethod
    def sample(self, size: int, generator: np.random.Generator) -> Ints:
        """States, one in each row."""

    def table(self, across: Floats, up: Floats, kinds: tuple[int, int] = (0, 1)) -> Floats:
        """The probabilities on a grid of two counts; absolutely accurate, for pictures."""
        C, D = np.meshgrid(across, up, indexing="ij")
        return np.exp(self.log_probability(C.ravel(), D.ravel())).reshape(C.shape)


@dataclass(frozen=True)
class PointMass(Distribution):
    """All mass on a state that has no offspring."""

    state: tuple[int, int]

    def moments(self) -> tuple[Floats, Floats]:
        return np.array(self.state, dtype=float), np.zeros((2, 2))

    def log_probability(self, *counts: Floats) -> Floats:
        x_C, x_D = counts
        return np.where((x_C == self.state[0]) & (x_D == self.state[1]), 0.0, -np.inf)

    def marginal(self, kinds: list[int]) -> Floats:
        return np.append(np.zeros(sum(self.state[kind] for kind in kinds)), 1.0)

    def sample(self, size: int, generator: np.random.Generator) -> Ints:
        return np.tile(self.state, (size, 1))


@dataclass(frozen=True)
class Mixture(Distribution):
    """A mixture of pairs of Poisson counts, given that they are not both 0."""

    log_weights: Floats  # up to a constant
    means: Floats  # two rows

    @cached_property
    def _log_weights(self) -> Floats:
        return self.log_weights - log_total(self.log_weights + log_some(self.means.sum(axis=0)))

    def moments(self) -> tuple[Floats, Floats]:
        fertile = self.means.any(axis=0)
        totals = self.means[:, fertile].sum(axis=0)
        # Each pair's chance and means, given that it is not (0, 0).
        chances = np.exp(self._log_weights[fertile] + log_some(totals))
        means = self.means[:, fertile] / -np.expm1(-totals)
        mean = means @ chances
        offsets = means - mean[:, None]
        within = np.diag(mean) - (means * chances * np.exp(-totals)) @ means.T
        return mean, (offsets * chances) @ offsets.T + within

    def log_probability(self, *counts: Floats) -> Floats:
        x_C, x_D = counts
        result = np.empty(len(x_C))
        step = max(1, _BLOCK // len(self.log_weights))
        for start in range(0, len(x_C), step):
            part, logs = slice(start, start + step), self._log_weights
            for own, means in zip(counts, self.means, strict=True):
                distinct, where = np.unique(own[part], return_inverse=True)
                logs = logs + log_pmf(distinct[:, None], means)[where]
            result[part] = log_sum(logs, axis=1)
        return np.where(x_C + x_D > 0, result, -np.inf)

    def table(self, across: Floats, up: Floats, kinds: tuple[int, int] = (0, 1)) -> Floats:
        x_C, x_D = across, up
        result = np.zeros((len(x_C), len(x_D)))
        for part in self._parts(np.arange(len(self.log_weights)), max(len(x_C), len(x_D))):
            rows = np.exp(log_pmf(x_C[:, None], self.means[0, part]) + self._log_weights[part])
            result += rows @ np.exp(log_pmf(x_D, self.means[1, part, None]))
        result[np.ix_(x_C == 0, x_D == 0)] = 0
        return result

    @staticmethod
    def _parts(order: Ints, width: int) -> list[Ints]:
        return np.array_split(order, 1 + len(order) * width // _BLOCK)

    def marginal(self, kinds: list[int]) -> Floats:
        own = self.means[kinds].sum(axis=0)
        others = np.delete(self.means, kinds, axis=0).sum(axis=0)
        reach = _SPREAD * (np.sqrt(own) + 3)
        result = np.zeros(int((own + reach).max()) + 2)
        for part in self._parts(np.argsort(own), int(16 * reach.max())):
            if len(part):
                # Downwards the tail is followed much further: it is the way to extinction.
                low, high = (own - 3 * reach)[part].min(), (own + reach)[part].max()
                counts = np.arange(max(1, int(low)), int(high) + 2)
                logs = log_pmf(counts[:, None].astype(float), own[part]) + self._log_weights[part]
                result[counts] += np.exp(logs).sum(axis=1)
        result[0] = np.exp(self._log_weights - own + log_some(others)).sum()
        return result

    def sample(self, size: int, generator: np.random.Generator) -> Ints:
        totals = self.means.sum(axis=0)
        chances = np.exp(self._log_weights + log_some(totals))
        chosen = generator.choice(len(totals), size, p=chances / chances.sum())
        total = totals[chosen]
        # Given one birth at least, the first comes at an exponential time cut off at `total`.
        first = -np.log1p(generator.random(size) * np.expm1(-total))
        sizes = 1 + generator.poisson(np.maximum(total - first, 0.0))
        x_C = generator.binomial(sizes, self.means[0, chosen] / total)
        return np.column_stack([x_C, sizes - x_C])


class Probes:
    """A few typical states, at which the distributions of successive grids are compared."""

    def __init__(self) -> None:
        self._states: Floats | None = None
        self._peak = 0.0

    def read(self, mixture: Mixture) -> Floats:
        """The chances at those states, in units of `_PROBE_SLACK` times the largest."""
        if self._states is None:
            self._states = mixture.sample(_PROBES, np.random.default_rng(0)).T.astype(float)
        chances = np.exp(mixture.log_probability(*self._states))
        self._peak = self._peak or _PROBE_SLACK * float(chances.max())
        return chances / self._peak
