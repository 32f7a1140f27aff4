"""What becomes of a start in the paper's model."""

import math
from collections.abc import Callable
from functools import cached_property

from qsd.arrays import Floats
from qsd.engine.arithmetic import log_add
from qsd.engine.survival import Survival
from qsd.errors import InputError
from qsd.lattice.domain import Domain, Part
from qsd.lattice.poisson import log_some, log_tail
from qsd.model.model import Model
from qsd.solver.course import Chance, Future
from qsd.solver.settings import Settings
from qsd.solver.survival import GridSurvival
from qsd.solver.times import log10_of, mean_time, reachable_part, total_from

_LOSSES = ("C", "D", "both")


class ModelFuture(Future):
    def __init__(self, model: Model, start: tuple[int, int], settings: Settings) -> None:
        super().__init__()
        self._model, self._start, self._settings = model, start, settings
        self._part = reachable_part(model, start)

    def mean_time(self) -> tuple[float, float]:
        return self._mean_time

    @cached_property
    def _mean_time(self) -> tuple[float, float]:
        answer = mean_time(self._model, self._start, self._settings)
        self.warn(answer.history.warnings if answer else [])
        return log10_of(answer), answer.budget.total if answer else 0.0

    def survival(self) -> Survival:
        survival = GridSurvival(self._model, self._start, self._settings)
        self.warn(survival.warnings)
        return survival

    def _log10_chance(self, domain: Domain, log_reward: Callable[[Floats], Floats]) -> float:
        answer = total_from(domain, self._start, log_reward, self._settings, "A chance")
        self.warn(answer.history.warnings)
        return min(log10_of(answer), 0.0)

    def log10_reach(self, size: int) -> float:
        if self._part is None:
            return -math.inf
        domain = Domain(self._model, self._part, ceiling=size)
        return self._log10_chance(domain, lambda means: log_tail(size, means.sum(axis=0)))

    def endings(self) -> dict[str, Chance]:
        self.mean_time()  # which refuses a population that may never end
        return {"C == 0 and D == 0": Chance(0.0)}

    def log10_first_lost(self) -> dict[str, float]:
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
