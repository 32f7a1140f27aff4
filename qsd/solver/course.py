"""What becomes of a population from a given start."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from qsd.arrays import Floats
from qsd.checks import count
from qsd.engine.lifetime import Lifetime
from qsd.engine.survival import Survival
from qsd.errors import InputError, LimitError
from qsd.formatting import LN10, power_of_ten
from qsd.population import Population, State
from qsd.progress import logger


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
    def log10_reach(self, size: int) -> float: ...

    @abstractmethod
    def endings(self) -> dict[str, Chance]: ...

    def log10_first_lost(self) -> dict[str, float]:
        raise InputError("For a process, name each loss in the rule for the end, and use endings.")


class Course(Lifetime):
    """The future of one start. Each kind of answer is solved for when it is first asked for.

    The start is at time 0, and τ is the first time at which the population is over: for the paper's
    model, the first generation with N = 0. Mean times and the chances of events hold to the
    relative tolerance `rtol`; for the rest see `error`.

    Attributes
    ----------
    model, start, rtol
        What was asked.
    """

    def __init__(self, model: Population, start: State, rtol: float, future: Future) -> None:
        self.model, self.start, self.rtol = model, start, rtol
        self._future, self._continuous = future, model._continuous

    def __repr__(self) -> str:
        return f"<Fate of {self.start} under {self.model!r}>"

    @property
    def warnings(self) -> tuple[str, ...]:
        """Sentences that qualify the answers given so far; usually none."""
        return self._future.warnings

    @cached_property
    def log10_mean_time(self) -> float:
        """log₁₀ of the mean time to extinction."""
        return self._future.mean_time()[0]

    @property
    def mean_time(self) -> float:
        """The mean time to extinction; infinity past 1e308."""
        return power_of_ten(self.log10_mean_time)

    @cached_property
    def _survival(self) -> Survival:
        return self._future.survival()

    def mean_counts(self, generations: ArrayLike) -> Floats:
        """Return the mean of each count at these times given survival, along a last axis.

        They are NaN where the chance of survival is given as 0.
        """
        times, curve = self._times(generations), self._survival.curve
        if curve.averaged and times.max(initial=0) > len(curve.steps):
            raise LimitError(
                f"This population still oscillates in step after {len(curve.steps):,} generations, "
                "and its phase is not followed further. Ask for earlier mean counts."
            )
        return self._survival(times.ravel())[1].reshape(*times.shape, len(self.start))

    def log10_reach(self, size: int) -> float:
        """Return log₁₀ of the chance that the counts ever add up to `size` or more."""
        size = count("The size to reach", size, low=1)
        return 0.0 if sum(self.start) >= size else self._future.log10_reach(size)

    def reach(self, size: int) -> float:
        """Return the chance that the counts ever add up to `size` or more, the start included."""
        return power_of_ten(self.log10_reach(size))

    @cached_property
    def _endings(self) -> dict[str, Chance]:
        return self._future.endings()

    def endings(self) -> dict[str, float]:
        """Return the chance of each way of ending: which clauses of the rule for the end hold."""
        return {way: power_of_ten(chance.log10) for way, chance in self._endings.items()}

    def ending_errors(self) -> dict[str, float]:
        """Return the relative error of each. One that is very unlikely may miss `rtol`."""
        return {way: chance.error for way, chance in self._endings.items()}

    @cached_property
    def _log10_first_lost(self) -> dict[str, float]:
        return self._future.log10_first_lost()

    def first_lost(self) -> dict[str, float]:
        """Return, for u = 0, the chances that "C" or "D" is lost first, or "both" at once."""
        return {key: power_of_ten(value) for key, value in self._log10_first_lost.items()}
