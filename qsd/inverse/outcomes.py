"""What a search aims at, on a scale that rises with the lifetime and is about linear in a size."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from qsd.formatting import LN10, from_log10, power_of_ten, rounded
from qsd.methods import fate, methods_of
from qsd.population import Population
from qsd.solver.settings import Settings

# The cumulative hazard is taken to lie between these. From a state it is followed to the third.
_LEAST_HAZARD, _MOST_HAZARD, _FOLLOWED = 1e-300, 1e300, 460.0


class Level(NamedTuple):
    """An outcome, and an interval that holds it."""

    value: float
    low: float
    high: float
    warnings: Sequence[str] = ()


class Outcome(ABC):
    name: str

    @abstractmethod
    def __call__(self, model: Population, settings: Settings) -> Level: ...

    @abstractmethod
    def level(self, wanted: float) -> float:
        """Of a lifetime or a chance."""

    @abstractmethod
    def plain(self, level: float) -> float:
        """The reverse."""

    @abstractmethod
    def text(self, level: Level) -> str: ...


class MeanTime(Outcome):
    """ln E[τ], from the QSD."""

    name = "E[τ]"

    def __call__(self, model: Population, settings: Settings) -> Level:
        result = methods_of(model).solve(None, settings, False)
        value, error = result.log10_tau * LN10, result.rel_error
        return Level(value, value - error, value + error, result.warnings)

    def level(self, wanted: float) -> float:
        return math.log(wanted)

    def plain(self, level: float) -> float:
        return power_of_ten(level / LN10)

    def text(self, level: Level) -> str:
        return from_log10(level.value / LN10, max(level.high - level.value, 1e-7))


@dataclass
class Survival(Outcome):
    """−ln(−ln P(τ > T)). From the QSD that is ln(E[τ]/T). A `start` of None is the model's own."""

    time: float
    start: object

    def __post_init__(self) -> None:
        self.name = f"the chance of survival to {self.time:.12g}"

    def __call__(self, model: Population, settings: Settings) -> Level:
        course = fate(model, self.start, settings)
        times = np.array([self.time])
        hazard = -float(course._survival(times)[0][0])
        error = math.log1p(float(course._survival.errors(times)[0][0]))
        error = min(error, max(hazard - 1, 1.0)) if hazard < math.inf else 0.0
        value, low, high = (self._of_hazard(hazard + change) for change in (0, error, -error))
        if error < hazard < math.inf or isinstance(self.start, str):
            return Level(value, low, high, course.warnings)
        # The chance cannot be told from 0 or from 1, but E[τ] still shows which way it goes.
        settled = MeanTime()(model, settings).value - math.log(self.time)
        if hazard < math.inf:
            return Level(min(max(settled, low), high), low, high, course.warnings)
        high = self._of_hazard(_FOLLOWED)
        return Level(max(min(settled, high), low), low, high, course.warnings)

    @staticmethod
    def _of_hazard(hazard: float) -> float:
        return -math.log(min(max(hazard, _LEAST_HAZARD), _MOST_HAZARD))

    def level(self, wanted: float) -> float:
        return self._of_hazard(-math.log(wanted))

    def plain(self, level: float) -> float:
        return math.exp(-math.exp(-level))

    def text(self, level: Level) -> str:
        value, low = self.plain(level.value), self.plain(level.low)
        if level.value <= self._of_hazard(_FOLLOWED):
            return "below 1e-200"
        return rounded(value, max(1 - low / value, 1e-7))
