"""The law of the time τ from a start, as users ask for it."""

import math
from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import ArrayLike

from qsd.arrays import Floats, checked_times
from qsd.checks import number
from qsd.engine.survival import Survival
from qsd.errors import InputError
from qsd.formatting import power_of_ten


class Lifetime(ABC):
    """Times are whole generations, or in continuous time any numbers from 0."""

    _continuous: bool

    @property
    @abstractmethod
    def _survival(self) -> Survival: ...

    def _times(self, generations: ArrayLike) -> Floats:
        return checked_times("generations", generations, self._continuous)

    def survival(self, generations: ArrayLike) -> Floats:
        """Return P(τ > t) at any times t. A chance below 1e-200 may be given as 0."""
        times = self._times(generations)
        return np.exp(self._survival(times.ravel())[0]).reshape(times.shape)[()]

    def error(self, generations: ArrayLike) -> Floats:
        """Return the relative error of `survival`, and of any mean counts beside their sum.

        It is about `rtol` · (1 − log P(τ > t)) or less while that chance is above 1e-4.
        """
        times = self._times(generations)
        return np.maximum(*self._survival.errors(times.ravel())).reshape(times.shape)[()]

    def log10_quantile(self, q: float) -> float:
        """Return log₁₀ of the least t with P(τ ≤ t) ≥ q."""
        q = number("A quantile", q, 0, 1)
        if q in (0, 1):
            raise InputError(f"A quantile must lie strictly between 0 and 1, not {q:g}.")
        return self._survival.log10_first_below(math.log1p(-q))

    def quantile(self, q: float) -> float:
        """Return the least t with P(τ ≤ t) ≥ q; infinity past 1e308."""
        time = power_of_ten(self.log10_quantile(q))
        return time if self._continuous else float(np.round(time))

    def quantile_error(self, q: float) -> float:
        """Return the relative error of `quantile`. It is large where the curve is level at q."""
        log10_time, level = self.log10_quantile(q), math.log1p(-q)
        time = min(self.quantile(q), 1e300)
        times = np.array([time - (not self._continuous), time])
        doubt = float(self._survival.errors(times)[0].min())
        if level + doubt >= 0:
            return math.inf
        early, late = (self._survival.log10_first_below(level + d) for d in (doubt, -doubt))
        return power_of_ten(max(late - log10_time, log10_time - early)) - 1
