"""The survival curve of a chain from one start."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from qsd.arrays import Floats
from qsd.engine.arithmetic import unit
from qsd.engine.classes import Classes
from qsd.engine.leading import Leader
from qsd.engine.lifetime import Lifetime
from qsd.engine.survival import Survival, SystemSurvival
from qsd.engine.system import System

_TOLERANCE = 1e-11


class ChainFate(Lifetime):
    """The law of the time τ at which a chain is absorbed, from one start at time 0.

    Attributes
    ----------
    start
        The number of that state.
    """

    def __init__(
        self, start: int, system: System, stay: Floats | None, place: int, error: float
    ) -> None:
        self.start, self._continuous = start, stay is None
        self._system, self._stay, self._place, self._error = system, stay, place, error

    def __repr__(self) -> str:
        return f"<Fate of state {self.start} of a chain>"

    @cached_property
    def _survival(self) -> Survival:
        system, everywhere = self._system, np.ones(len(self._system), dtype=bool)
        leader = Leader(system, Classes(system.rates), everywhere, _TOLERANCE / 10, _TOLERANCE)
        state, outputs = np.exp(unit(len(system), self._place)), np.ones((len(system), 1))
        inherited = _dilated(self._error, lambda times: curve(times)[0])
        curve = SystemSurvival(system, leader, self._stay, state, outputs, _TOLERANCE, inherited)
        return curve


def _dilated(
    error: float, log_survival: Callable[[Floats], Floats]
) -> Callable[[Floats, Floats], Floats]:
    """An error in the mean times stretches the curve along time by about as much."""

    def inherited(times: Floats, log_alive: Floats) -> Floats:
        earlier = np.ceil(times * (1 - error)) if (times % 1 == 0).all() else times * (1 - error)
        stretched = np.expm1(log_survival(np.maximum(earlier, 0)) - log_alive)
        return np.asarray(np.maximum(stretched, error * (1 - log_alive)))

    return inherited
