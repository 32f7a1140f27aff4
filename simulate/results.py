"""What simulations return."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .arguments import Floats, Ints, real, whole
from .errors import InputError

_ROWS = {"C": 0, "D": 1, "N": 2}


@dataclass(frozen=True, eq=False, repr=False)
class Times:
    """How each run ended.

    Attributes
    ----------
    time
        The first generation with N = 0, or the last one simulated if the run is censored. For a
        process, the time at which it ends; with events, these are floats.
    final
        The counts at that time, such as (x_C, x_D), one row for each run.
    horizon
        The time at which runs were stopped alive.
    seed
        The seed that repeats the simulation.
    """

    time: NDArray[Any]
    final: Ints
    seed: int
    horizon: float | None = field(default=None, kw_only=True)
    _alive: NDArray[np.bool_] | None = field(default=None, kw_only=True)

    @property
    def runs(self) -> int:
        """The number of runs."""
        return len(self.time)

    @property
    def censored(self) -> NDArray[np.bool_]:
        """True for each run that was stopped alive."""
        return np.asarray(self.final.any(axis=1) if self._alive is None else self._alive)

    def __repr__(self) -> str:
        alive = self.censored.sum()
        return f"<{type(self).__name__}: {self.runs} runs, {alive} censored, seed {self.seed}>"


@dataclass(frozen=True, eq=False, repr=False)
class Trajectories(Times):
    """Every state of every run, as the columns `run`, `generation`, `x_C` and `x_D`.

    A run that dies out ends with (0, 0). The attributes of `Times` are here too.
    """

    x_C: Ints
    x_D: Ints

    @cached_property
    def _first_rows(self) -> Ints:
        return np.asarray(np.cumsum(self.time + 1) - (self.time + 1))

    @cached_property
    def run(self) -> Ints:
        """The run that each row belongs to, from 0."""
        return np.repeat(np.arange(self.runs), self.time + 1)

    @cached_property
    def generation(self) -> Ints:
        """The generation of each row, from 0."""
        return np.arange(len(self.x_C)) - np.repeat(self._first_rows, self.time + 1)

    def path(self, run: int = 0) -> Ints:
        """Return one run's states, with (x_C, x_D) of generation t in row t."""
        run = whole("run", run, 0, self.runs - 1)
        rows = slice(self._first_rows[run], self._first_rows[run] + self.time[run] + 1)
        return np.column_stack([self.x_C[rows], self.x_D[rows]])


@dataclass(frozen=True, eq=False, repr=False)
class Histories(Times):
    """The states of every run of a process, as columns. The attributes of `Times` are here too.

    Each run has a row at its start, and one at the time at which it ends or is stopped.

    Attributes
    ----------
    at
        The time of each row.
    counts
        A column for each count, by name.
    """

    at: NDArray[Any]
    counts: dict[str, Ints]
    _rows: Ints

    @cached_property
    def run(self) -> Ints:
        """The run that each row belongs to, from 0."""
        return np.repeat(np.arange(self.runs), self._rows)

    def path(self, run: int = 0) -> Ints:
        """Return one run's states, a row for each of its times in `at`."""
        run = whole("run", run, 0, self.runs - 1)
        rows = slice(*np.searchsorted(self.run, [run, run + 1]))
        return np.column_stack([column[rows] for column in self.counts.values()])


def row_of(which: str) -> int:
    """The row of a histogram that holds "C", "D" or "N"."""
    if not isinstance(which, str) or which not in _ROWS:
        raise InputError(f"Choose 'C', 'D' or 'N', not {which!r}.")
    return _ROWS[which]


@dataclass(frozen=True, eq=False, repr=False)
class Occupation(Times):
    """How often living runs had each count. The attributes of `Times` are here too.

    Attributes
    ----------
    bin_width
        Entry i of a histogram covers this many counts from ``i * bin_width``. It is 1 unless the
        population passes a million.
    """

    bin_width: int
    _histogram: Ints

    def histogram(self, which: str) -> Ints:
        """Return the generations spent at each count of "C", "D" or "N"."""
        return np.array(self._histogram[row_of(which)])

    @property
    def mean(self) -> tuple[float, float]:
        """The time averages of x_C and x_D over living generations; NaN if there were none."""
        middles = self.bin_width * (np.arange(self._histogram.shape[1]) + 0.5) - 0.5
        total = self._histogram[0].sum() or np.nan
        mean_C, mean_D = self._histogram[:2] @ middles / total
        return float(mean_C), float(mean_D)


@dataclass(frozen=True)
class Estimate:
    """A value with its confidence interval, from `low` to `high`."""

    value: float
    low: float
    high: float


def _half_width(samples: Floats, confidence: float) -> Floats:
    from scipy.special import stdtrit

    count = len(samples)
    error = samples.std(axis=0, ddof=1) / np.sqrt(count)
    return np.asarray(stdtrit(count - 1, (1 + confidence) / 2) * error)


def mean_of(replicas: ArrayLike, confidence: float) -> Estimate:
    """The mean of independent replicas, with Student's interval."""
    samples = np.asarray(replicas, dtype=float)
    mean, half = float(samples.mean()), float(_half_width(samples, confidence))
    return Estimate(mean, mean - half, mean + half)


@dataclass(frozen=True, eq=False)
class QsdEstimate:
    """The quasi-stationary distribution as Fleming-Viot particles see it.

    Attributes
    ----------
    mean_C, mean_D
        The mean counts.
    settled
        False if the means were still drifting, in which case the intervals do not hold.
    particles
        The final states of all replicas, one row each: an approximate sample of the QSD.
    bin_width, seed
        As in `Occupation`.
    """

    mean_C: Estimate
    mean_D: Estimate
    settled: bool
    confidence: float
    seed: int
    bin_width: int = field(repr=False)
    particles: Ints = field(repr=False)
    _marginals: Floats = field(repr=False)  # by replica, row and bin

    def marginal(self, which: str) -> Floats:
        """Return the probability of each count of "C", "D" or "N"."""
        return np.asarray(self._marginals[:, row_of(which)].mean(axis=0))

    def marginal_error(self, which: str) -> Floats:
        """Return the half-width of the confidence interval of each entry of `marginal`."""
        return _half_width(self._marginals[:, row_of(which)], self.confidence)


@dataclass(frozen=True)
class RateEstimate:
    """The extinction rate from the quasi-stationary distribution, as splitting sees it.

    Attributes
    ----------
    decay_rate
        The chance of extinction per generation, 1 − λ.
    rel_error
        Its relative standard error, from the spread of independent replicas.
    doubt
        Why the interval should not be trusted; empty if there is no such sign.
    replicas, generations, steps
        How many replicas ran and for how long, and the steps taken by all particles together.
    """

    decay_rate: Estimate
    rel_error: float
    doubt: str
    confidence: float
    replicas: int
    generations: int
    steps: int
    seed: int

    @property
    def settled(self) -> bool:
        """Whether the estimate passed its own checks."""
        return not self.doubt

    @property
    def tau(self) -> Estimate:
        """The mean time to extinction, 1 / `decay_rate`."""
        rates = self.decay_rate.value, self.decay_rate.high, self.decay_rate.low
        return Estimate(*(1 / rate if rate > 0 else np.inf for rate in rates))

    def p_value(self, decay_rate: float) -> float:
        """Return the chance of an estimate at least this far off, were `decay_rate` the truth."""
        from scipy.special import stdtr

        if not real("decay_rate", decay_rate, 0, 1) or not self.decay_rate.value:
            return float(decay_rate == self.decay_rate.value)
        gap = abs(np.log(decay_rate) - np.log(self.decay_rate.value))
        return float(2 * stdtr(self.replicas - 1, -gap / self.rel_error))
