"""What becomes of a population from a given start."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from qsd.arrays import Bools, Floats
from qsd.checks import count
from qsd.engine.lifetime import Lifetime
from qsd.engine.survival import Survival
from qsd.errors import InputError, LimitError, advice_for
from qsd.formatting import LN10, power_of_ten
from qsd.population import Below, Population, State
from qsd.progress import logger

if TYPE_CHECKING:
    from qsd.solver.result import Result

BACKDROP_RTOL = 1e-3
_MOST_DECADES = 100


class Chance(NamedTuple):
    """A chance, to which at most `log10_unseen` may have to be added, and its other error."""

    log10: float
    log10_unseen: float = -math.inf
    rounding: float = 0.0

    @property
    def error(self) -> float:
        if self.log10_unseen == -math.inf:
            return self.rounding
        return power_of_ten(self.log10_unseen - self.log10) + self.rounding

    @property
    def log10_most(self) -> float:
        return float(np.logaddexp(LN10 * self.log10, LN10 * self.log10_unseen)) / LN10


class RunUp(ABC):
    """Runs, seen backwards from their ends. Nothing changes further back than `end`."""

    end: float

    @abstractmethod
    def __call__(self, times: Floats) -> tuple[Floats, Floats]:
        """The log of the share of runs that go back so far, and their mean counts then."""

    @abstractmethod
    def errors(self, times: Floats) -> Floats:
        """Of those counts, relative to their sum."""


class Future(ABC):
    """How one kind of model answers the questions of a `Course`."""

    def __init__(self) -> None:
        self.warnings: tuple[str, ...] = ()

    def warn(self, warnings: Iterable[str]) -> None:
        for warning in warnings:
            if warning not in self.warnings:
                logger.warning(warning)
                self.warnings += (warning,)

    @abstractmethod
    def mean_time(self) -> tuple[float, float]:
        """Its log₁₀, and its relative error."""

    @abstractmethod
    def survival(self) -> Survival:
        """With the counts as its outputs."""

    @abstractmethod
    def run_up(self) -> RunUp: ...

    @abstractmethod
    def backdrop(self) -> "Result":
        """A rough QSD, over which to draw that."""

    def log10_reach(self, size: int) -> float:
        raise InputError("The chance to reach a size needs a start that is one state, not the QSD.")

    @abstractmethod
    def endings(self) -> dict[str, Chance]: ...

    def log10_first_lost(self) -> dict[str, float]:
        raise InputError(
            "Which type is lost first is for the paper's model, from one state and to extinction. "
            "For a process, name each loss in the rule for the end, and use endings."
        )


class Course(Lifetime):
    """The future of one start. Each kind of answer is solved for when it is first asked for.

    The start is at time 0, and τ is the first time at which the population is over: for the paper's
    model, the first generation with N = 0, or else with N under `below`. Mean times and the chances
    of events hold to the relative tolerance `rtol`; for the rest see `error`.

    Attributes
    ----------
    model, start, below, rtol
        What was asked.
    """

    def __init__(
        self, model: Population, start: State | str, below: Below, rtol: float, future: Future
    ) -> None:
        self.model, self.start, self.below, self.rtol = model, start, below, rtol
        self._future, self._continuous = future, model._continuous

    def __repr__(self) -> str:
        return f"<Fate of {self.start} under {self.model!r}>"

    @property
    def _origin(self) -> str:
        """The start in words."""
        return "the QSD" if isinstance(self.start, str) else self.model._place(self.start)

    @property
    def _threshold(self) -> str | None:
        return None if self.below is None else self.model._under(self.below)

    @property
    def warnings(self) -> tuple[str, ...]:
        """Sentences that qualify the answers given so far; usually none."""
        return self._future.warnings

    @cached_property
    def log10_mean_time(self) -> float:
        """log₁₀ of the mean time to extinction."""
        with advice_for(self.rtol):
            return self._future.mean_time()[0]

    @property
    def mean_time(self) -> float:
        """The mean time to extinction; infinity past 1e308."""
        return power_of_ten(self.log10_mean_time)

    @cached_property
    def _survival(self) -> Survival:
        with advice_for(self.rtol):
            return self._future.survival()

    def mean_counts(self, generations: ArrayLike) -> Floats:
        """Return the mean of each count at these times given survival, along a last axis.

        They are NaN where the chance of survival is given as 0.
        """
        times, curve = self._times(generations), self._survival.curve
        if not self._phased(times).all():
            raise LimitError(
                f"This population still oscillates in step after {len(curve.steps):,} generations, "
                "and its phase is not followed further. Ask for earlier mean counts."
            )
        return self._survival(times.ravel())[1].reshape(*times.shape, len(self.model._counts))

    @cached_property
    def _run_up(self) -> RunUp:
        with advice_for(self.rtol):
            return self._future.run_up()

    def _times_before(self, generations: ArrayLike) -> Floats:
        if not (times := self._times(generations)).all() and not self._continuous:
            raise InputError(
                "The last living generation is 1 before the end, so ask for 1 or more."
            )
        return times

    def last_counts(self, generations: ArrayLike) -> Floats:
        """Return how it dies: the mean of each count so long before the end, along a last axis.

        The mean is over the runs that last that long, and NaN if there are none. The last living
        generation is 1 before the end; in continuous time, 0 gives the last living state.
        """
        times = self._times_before(generations)
        return self._run_up(times.ravel())[1].reshape(*times.shape, len(self.model._counts))

    def last_counts_error(self, generations: ArrayLike) -> Floats:
        """Return the error of `last_counts`, relative to their sum."""
        times = self._times_before(generations)
        return self._run_up.errors(times.ravel()).reshape(times.shape)[()]

    def _span(self, points: int) -> Floats:
        """Times, evenly spread in the logarithm, until nearly all the last survivors die."""
        survival = self._survival
        curve, first = survival.curve, np.log10(survival.unit)
        last = np.log10(curve.end + 2) + first
        if curve.tail is not None:
            late = (np.log(7.0) - curve.tail[3]) / np.log(10) + first
            last = max(late, survival.log10_first_below(np.log(1e-3)))
        if self._continuous:
            return np.logspace(min(first, last - 3), min(last, _MOST_DECADES), points)
        return np.unique(np.round(np.logspace(0, min(last, _MOST_DECADES), points)))

    def _phased(self, times: Floats) -> Bools:
        """The times at which the mean counts are known."""
        curve = self._survival.curve
        return times <= (len(curve.steps) if curve.averaged else math.inf)

    def log10_reach(self, size: int) -> float:
        """Return log₁₀ of the chance that the counts ever add up to `size` or more."""
        size = count("The size to reach", size, low=1)
        is_there = not isinstance(self.start, str) and sum(self.start) >= size
        with advice_for(self.rtol):
            return 0.0 if is_there else self._future.log10_reach(size)

    def reach(self, size: int) -> float:
        """Return the chance that the counts ever add up to `size` or more, the start included."""
        return power_of_ten(self.log10_reach(size))

    @cached_property
    def _endings(self) -> dict[str, Chance]:
        with advice_for(self.rtol):
            return self._future.endings()

    def endings(self) -> dict[str, float]:
        """Return the chance of each way of ending: which clauses of the rule for the end hold."""
        return {way: power_of_ten(chance.log10) for way, chance in self._endings.items()}

    def ending_errors(self) -> dict[str, float]:
        """Return the relative error of each. One that is very unlikely may miss `rtol`."""
        return {way: chance.error for way, chance in self._endings.items()}

    @cached_property
    def _log10_first_lost(self) -> dict[str, float]:
        with advice_for(self.rtol):
            return self._future.log10_first_lost()

    def first_lost(self) -> dict[str, float]:
        """Return, for u = 0, the chances that "C" or "D" is lost first, or "both" at once."""
        return {key: power_of_ten(value) for key, value in self._log10_first_lost.items()}
