"""What becomes of a population from a given start."""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from qsd.arrays import Floats, whole_numbers
from qsd.checks import count, living_state, number
from qsd.engine.arithmetic import log_add
from qsd.errors import InputError, LimitError
from qsd.formatting import power_of_ten
from qsd.lattice.domain import Domain, Part
from qsd.lattice.poisson import log_some, log_tail
from qsd.model.model import Model, checked_model
from qsd.progress import Progress, logger
from qsd.solver.settings import Settings
from qsd.solver.survival import Survival
from qsd.solver.times import log10_of, mean_time, reachable_part, total_from


class Course:
    """The future of one start. Each kind of answer is solved for when it is first asked for.

    Times count generations: the start is generation 0, and τ is the first with N = 0. Mean times
    and the chances of events hold to the relative tolerance `rtol`; for the rest see `error`.

    Attributes
    ----------
    model, start, rtol
        What was asked.
    warnings
        Sentences that qualify the answers given so far; usually none.
    """

    def __init__(self, model: Model, start: tuple[int, int], settings: Settings) -> None:
        self.model, self.start, self.rtol = checked_model(model), living_state(start), settings.rtol
        self.warnings: tuple[str, ...] = ()
        self._settings = settings
        self._part = reachable_part(self.model, self.start)

    def __repr__(self) -> str:
        return f"<Fate of {self.start} under {self.model!r}>"

    def _warn(self, warnings: list[str]) -> None:
        for warning in warnings:
            if warning not in self.warnings:
                logger.warning(warning)
                self.warnings += (warning,)

    @cached_property
    def log10_mean_time(self) -> float:
        """log₁₀ of the mean time to extinction."""
        answer = mean_time(self.model, self.start, self._settings)
        self._warn(answer.history.warnings if answer else [])
        return log10_of(answer)

    @property
    def mean_time(self) -> float:
        """The mean time to extinction; infinity past 1e308."""
        return power_of_ten(self.log10_mean_time)

    @cached_property
    def _survival(self) -> Survival:
        survival = Survival(self.model, self.start, self._settings)
        self._warn(survival.warnings)
        return survival

    def survival(self, generations: ArrayLike) -> Floats:
        """Return P(τ > t) at any whole times t. A chance below 1e-200 may be given as 0."""
        times = whole_numbers("generations", generations)
        return np.exp(self._survival(times.ravel())[0]).reshape(times.shape)[()]

    def mean_counts(self, generations: ArrayLike) -> Floats:
        """Return (E[x_C], E[x_D]) at these times given survival, along a last axis.

        They are NaN where the chance of survival is given as 0.
        """
        times = whole_numbers("generations", generations)
        curve = self._survival.curve
        if curve.averaged and times.max(initial=0) > len(curve.steps):
            raise LimitError(
                f"This population still oscillates in step after {len(curve.steps):,} generations, "
                "and its phase is not followed further. Ask for earlier mean counts."
            )
        return self._survival(times.ravel())[1].reshape(*times.shape, 2)

    def error(self, generations: ArrayLike) -> Floats:
        """Return the relative error of `survival`, and of `mean_counts` beside their sum.

        It is about `rtol` · (1 − log P(τ > t)) or less while that chance is above 1e-4.
        """
        times = whole_numbers("generations", generations)
        return np.maximum(*self._survival.errors(times.ravel())).reshape(times.shape)[()]

    def log10_quantile(self, q: float) -> float:
        """Return log₁₀ of the least t with P(τ ≤ t) ≥ q."""
        q = number("A quantile", q, 0, 1)
        if q in (0, 1):
            raise InputError(f"A quantile must lie strictly between 0 and 1, not {q:g}.")
        return self._survival.log10_first_below(math.log1p(-q))

    def quantile(self, q: float) -> float:
        """Return the least t with P(τ ≤ t) ≥ q; infinity past 1e308."""
        return float(np.round(power_of_ten(self.log10_quantile(q))))

    def quantile_error(self, q: float) -> float:
        """Return the relative error of `quantile`. It is large where the curve is level at q."""
        log10_time, level = self.log10_quantile(q), math.log1p(-q)
        times = np.array([min(self.quantile(q), 1e300)])
        doubt = float(self._survival.errors(np.r_[times - 1, times])[0].min())
        if level + doubt >= 0:
            return math.inf
        early, late = (self._survival.log10_first_below(level + d) for d in (doubt, -doubt))
        return power_of_ten(max(late - log10_time, log10_time - early)) - 1

    def _log10_chance(self, domain: Domain, log_reward: Callable[[Floats], Floats]) -> float:
        answer = total_from(domain, self.start, log_reward, self._settings, "A chance")
        self._warn(answer.history.warnings)
        return min(log10_of(answer), 0.0)

    def log10_reach(self, size: int) -> float:
        """Return log₁₀ of the chance that N is ever `size` or more."""
        size = count("The size to reach", size, low=1)
        if sum(self.start) >= size:
            return 0.0
        if self._part is None:
            return -math.inf
        domain = Domain(self.model, self._part, ceiling=size)
        return self._log10_chance(domain, lambda means: log_tail(size, means.sum(axis=0)))

    def reach(self, size: int) -> float:
        """Return the chance that N is ever `size` or more, the start included."""
        return power_of_ten(self.log10_reach(size))

    @cached_property
    def _log10_first_lost(self) -> dict[str, float]:
        if self.model.u_CD or self.model.u_DC:
            raise InputError(
                "With mutation a lost type comes back. Use u = 0 to ask which is lost."
            )
        certain = "C" if self.start[0] == 0 else "D" if self.start[1] == 0 else None
        if certain or self._part is None:
            return {key: 0.0 if key == (certain or "both") else -math.inf for key in _LOSSES}
        domain = Domain(self.model, Part.MIXED)
        rewards: dict[str, Callable[[Floats], Floats]] = {
            "C": lambda means: log_some(means[1]) - means[0],
            "D": lambda means: log_some(means[0]) - means[1],
            "both": lambda means: log_add(-means.sum(axis=0), domain.log_overshoot(means)),
        }
        return {key: self._log10_chance(domain, reward) for key, reward in rewards.items()}

    def first_lost(self) -> dict[str, float]:
        """Return, for u = 0, the chances that "C" or "D" is lost first, or "both" at once."""
        return {key: power_of_ten(value) for key, value in self._log10_first_lost.items()}


_LOSSES = ("C", "D", "both")


def fate(
    model: Model,
    start: tuple[int, int],
    *,
    rtol: float = 1e-6,
    max_memory: float | str | None = None,
    progress: Progress = None,
) -> Course:
    """`qsd.fate`, without the means to plot the result."""
    return Course(model, start, Settings.checked(rtol, "auto", max_memory, progress))
