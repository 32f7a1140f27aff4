"""What becomes of a start in the paper's model."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np

from qsd.arrays import Floats
from qsd.engine.arithmetic import log_add
from qsd.engine.survival import Survival
from qsd.errors import InputError, LimitError
from qsd.lattice.domain import Domain, Part, survivors
from qsd.lattice.poisson import log_some, log_tail
from qsd.solver.course import BACKDROP_RTOL, Chance, Future, RunUp
from qsd.solver.distribution import Mixture
from qsd.solver.result import Result
from qsd.solver.run_up import GridRunUp, SuddenEnd
from qsd.solver.settings import Settings
from qsd.solver.solve import longest_lived
from qsd.solver.stationary import TIED, StationarySurvival
from qsd.solver.survival import GridSurvival
from qsd.solver.times import MeanTime, log10_of, reachable_part, total_from

_LOSSES = ("C", "D", "both")


class ModelFuture(Future):
    """On the `whole` domain of a model."""

    def __init__(self, whole: Domain, start: tuple[int, int], settings: Settings) -> None:
        super().__init__()
        self._whole, self._model, self._start, self._settings = whole, whole.model, start, settings
        self._part = reachable_part(whole.model, start)
        self._time = MeanTime(whole, start, settings)

    def mean_time(self) -> tuple[float, float]:
        answer = self._time.total()
        self.warn(answer.history.warnings if answer else [])
        return log10_of(answer), answer.budget.total if answer else 0.0

    def survival(self) -> Survival:
        survival = GridSurvival(self._whole, self._time, self._settings)
        self.warn(survival.warnings)
        return survival

    def run_up(self) -> RunUp:
        if self._part is None:
            return SuddenEnd(np.array(self._start, dtype=float))
        run_up = GridRunUp(replace(self._whole, part=self._part), self._start, self._settings)
        self.warn(run_up.warnings)
        return run_up

    def backdrop(self) -> Result:
        return _backdrop(self._whole, self._part, self._settings)

    def _log10_chance(self, domain: Domain, log_reward: Callable[[Floats], Floats]) -> float:
        answer = total_from(domain, self._start, log_reward, self._settings, "A chance")
        self.warn(answer.history.warnings)
        return min(log10_of(answer), 0.0)

    def log10_reach(self, size: int) -> float:
        if self._part is None:
            return -math.inf
        domain = replace(self._whole, part=self._part, ceiling=size)
        return self._log10_chance(domain, lambda means: log_tail(size, means.sum(axis=0)))

    def endings(self) -> dict[str, Chance]:
        self.mean_time()  # which refuses a population that may never end
        return _one_ending(self._whole)

    def log10_first_lost(self) -> dict[str, float]:
        if self._whole.floor > 1:
            return super().log10_first_lost()
        if self._model.u_CD or self._model.u_DC:
            raise InputError(
                "With mutation a lost type comes back. Use u = 0 to ask which is lost."
            )
        certain = "C" if self._start[0] == 0 else "D" if self._start[1] == 0 else None
        if certain or self._part is None:
            return {key: 0.0 if key == (certain or "both") else -math.inf for key in _LOSSES}
        domain = Domain(self._model, Part.MIXED)
        rewards: dict[str, Callable[[Floats], Floats]] = {
            "C": lambda means: log_some(means[1]) - means[0],
            "D": lambda means: log_some(means[0]) - means[1],
            "both": lambda means: log_add(-means.sum(axis=0), domain.log_overshoot(means)),
        }
        return {key: self._log10_chance(domain, reward) for key, reward in rewards.items()}


class ModelQsdFuture(Future):
    """From the QSD of that domain."""

    def __init__(self, whole: Domain, settings: Settings) -> None:
        super().__init__()
        self._whole, self._settings = whole, settings

    @cached_property
    def _result(self) -> Result:
        result = longest_lived(self._whole, self._settings)
        if self._whole.floor > 1 and not (result.eigenvalue and result.mean_error < 1):
            raise LimitError(
                f"A population of {self._whole.floor} or more all but surely falls below that in "
                "one generation, so its QSD cannot be found. Lower the threshold."
            )
        self.warn([*result.warnings, *[TIED] * (not result.unique)])
        return result

    def mean_time(self) -> tuple[float, float]:
        return self._result.log10_tau, self._result.rel_error

    def survival(self) -> Survival:
        qsd, means = self._result._distribution, np.array(self._result.mean)
        if isinstance(qsd, Mixture):
            sums = np.exp(qsd.log_weights) @ survivors(self._whole.floor, qsd.means)
            means = sums[1:] / sums[0]
        return StationarySurvival(self._result, means)

    def run_up(self) -> RunUp:
        if not self._result.eigenvalue:
            return SuddenEnd(np.array(self._result.mean))
        domain = replace(self._whole, part=Part(self._result.support))
        return GridRunUp(domain, None, self._settings, self._result.mean_error)

    def backdrop(self) -> Result:
        return _backdrop(self._whole, None, self._settings)

    def endings(self) -> dict[str, Chance]:
        self.mean_time()
        return _one_ending(self._whole)


def _backdrop(whole: Domain, part: Part | None, settings: Settings) -> Result:
    """Without the threshold, so that it shows what lies below it too."""
    rough = replace(settings, rtol=BACKDROP_RTOL)
    return longest_lived(Domain(whole.model, part or Part.WHOLE), rough)


def _one_ending(whole: Domain) -> dict[str, Chance]:
    return {
        "C == 0 and D == 0" if whole.floor == 1 else whole.model._under(whole.floor): Chance(0.0)
    }
