"""P(τ > t) from a start, its inverse, and the error of each."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array, diags_array

from qsd.arrays import Floats
from qsd.engine.arithmetic import EPSILON, log
from qsd.engine.classes import Classes
from qsd.engine.leading import Leader
from qsd.engine.periods import every, period_of
from qsd.engine.precision import FAINTEST
from qsd.engine.spectrum import Mode
from qsd.engine.system import System
from qsd.engine.transient import Curve, Oscillating, Transient
from qsd.errors import LimitError
from qsd.formatting import LN10

FINEST_TOLERANCE = 2e-13
# The right eigenvector only weighs a norm.
_ROUGHLY = 0.1
_TIMES_AT_ONCE = 1 << 15
# A tick is this share of the shortest stay, so that no entry of a step is lost to rounding.
_TICK = 0.9
# Steps this unlikely may leave a chain as good as periodic.
_FAINT_STEPS = (1e-3, 0.05)
# Below this log chance, the error takes in so many times the difference from a second curve.
_LOG_FEW, _DOUBT, _OTHER_GROWTH = -7.0, 30.0, 9.0


class Survival(ABC):
    """A survival curve. Time t of the chain is time t − `delay` of the `curve`, in `unit`s."""

    curve: Curve
    delay, unit = 0, 1.0

    @abstractmethod
    def _at(self, times: Floats) -> tuple[Floats, Floats]: ...

    @abstractmethod
    def errors(self, times: Floats) -> tuple[Floats, Floats]:
        """Relative errors of the chance of survival, and of the other outputs beside their sum."""

    @property
    def _is_finished(self) -> bool:
        return self.curve.tail is not None or self.curve.log_end_mass <= -FAINTEST

    def __call__(self, times: Floats) -> tuple[Floats, Floats]:
        """log P(τ > t), and the means of the other outputs given that, at each time."""
        if not self._is_finished and times.max(initial=0) > self.curve.end * self.unit:
            raise LimitError(
                f"Two classes of states both outlive a time of {self.curve.end * self.unit:.0e}, "
                "which is as far as the survival curve can be followed. Ask for an earlier time."
            )
        return self._at(times)

    def log10_first_below(self, log_level: float) -> float:
        """log₁₀ of the first time at which log P(τ > t) is at most `log_level`."""
        curve = self.curve
        end = curve.end * self.unit + self.delay
        if self._at(np.array([end]))[0][0] <= log_level:
            return math.log10(self._search(end, log_level))
        self(np.array([2 * end + 2]))
        assert curve.tail is not None
        start, log_mass, outputs, log_rate = curve.tail
        log_wait = math.log(log_mass + math.log(outputs[0]) - log_level) - log_rate
        if log_wait > 600:
            return log_wait / LN10 + math.log10(self.unit)
        if curve.tick:
            return math.log10(start + math.exp(log_wait)) + math.log10(self.unit)
        late = (start + math.ceil(math.exp(log_wait))) * self.unit + self.delay
        return math.log10(late if self.unit == 1 else self._search(late, log_level))

    def _search(self, high: float, log_level: float) -> float:
        least = 1e-300 if self.curve.tick else 1.0
        low = 0.0
        while high - low > max(least, 2 * EPSILON * high):
            wide = high > 4 * (low + least)
            middle = math.sqrt(max(low, least)) * math.sqrt(high) if wide else (low + high) / 2
            middle = middle if self.curve.tick else float(math.floor(middle))
            if self._at(np.array([middle]))[0][0] <= log_level:
                high = middle
            else:
                low = middle
        return high


class SystemSurvival(Survival):
    """The curve of a system from one `state`. `stay` is its diagonal, or None in continuous time.

    The first column of `outputs` is 1.
    `inherited` gives the relative error that comes with the system, from times and log P(τ > t).
    """

    def __init__(
        self,
        system: System,
        leader: Leader,
        stay: Floats | None,
        state: Floats,
        outputs: Floats,
        tolerance: float,
        inherited: Callable[[Floats, Floats], Floats],
    ) -> None:
        self._tolerance, self._inherited = max(tolerance, FINEST_TOLERANCE), inherited
        self._state, self._period = state, 1
        if stay is None:
            self.unit = _TICK * math.exp(-system.log_outflow.max())
            stay = 1 - self.unit * np.exp(system.log_outflow)
            self._follow(system, leader, stay, outputs, self.unit)
        elif system.in_logs:
            self._follow(system, leader, stay, outputs, patient=True)
        else:
            self._follow_steps(system, leader, stay, outputs)

    def _follow_steps(self, system: System, leader: Leader, stay: Floats, outputs: Floats) -> None:
        """A chain that keeps its phase is seen once in a period, or failing that is averaged."""
        is_dense = isinstance(system.rates, np.ndarray) and np.count_nonzero(stay) == len(stay)
        steps = None if is_dense else csr_array(csr_array(system.rates) + diags_array(stay))
        if steps is None or (period := period_of(steps)) == 1:
            try:
                return self._follow(system, leader, stay, outputs, patient=is_dense)
            except Oscillating:
                if steps is None:
                    raise
            periods = (period_of(csr_array(steps > faint)) for faint in _FAINT_STEPS)
            if (period := next((found for found in periods if found > 1), 1)) == 1:
                return self._follow(system, leader, stay, outputs, patient=True)
        self._period, self.unit = period, float(period)
        system, stay, outputs = every(period, steps, system, outputs)
        everywhere, tolerance = np.ones(len(system), dtype=bool), self._tolerance
        leader = Leader(system, Classes(system.rates), everywhere, tolerance / 10, tolerance)
        return self._follow(system, leader, stay, outputs)

    def _follow(
        self,
        system: System,
        leader: Leader,
        stay: Floats,
        outputs: Floats,
        tick: float | None = None,
        patient: bool = False,
    ) -> None:
        leader.sharpen(self._tolerance)
        right = leader.prospects(_ROUGHLY) if leader.unique else leader.log_right
        self._transient = Transient(
            system.plan,
            system.best_factors(),
            (leader.mode, Mode(right, leader.mode.log_value, _ROUGHLY)),
            lambda state: (tick or 1.0) * system.flow(state) + stay * state,
            outputs,
            self._tolerance,
            -FAINTEST,
            tick,
            patient=patient,
        )
        self.curve = self._transient.curve(self._state)

    @cached_property
    def _second_opinion(self) -> Curve:
        """With other windows. Noise that outlives the true survivors differs between the two."""
        return replace(self._transient, growth=_OTHER_GROWTH).curve(self._state)

    def _at(self, times: Floats) -> tuple[Floats, Floats]:
        return self._read(self.curve, times)

    def _read(self, curve: Curve, times: Floats) -> tuple[Floats, Floats]:
        if len(times) > _TIMES_AT_ONCE:
            first, second = (self._read(curve, half) for half in np.array_split(times, 2))
            return np.r_[first[0], second[0]], np.r_[first[1], second[1]]
        with np.errstate(over="ignore"):
            steps = times / self.unit if curve.tick else times // self.unit
        scales, values = curve(steps)
        phases = values.reshape(len(times), self._period, values.shape[1] // self._period)
        values = phases[np.arange(len(times)), (times % self._period).astype(int)]
        mass = np.where(values[:, 0] > 0, values[:, 0], np.nan)
        log_alive = np.where(mass > 0, np.minimum(scales + log(mass), 0.0), -np.inf)
        return log_alive, values[:, 1:] / mass[:, None]

    def errors(self, times: Floats) -> tuple[Floats, Floats]:
        log_alive = self(times)[0]
        with np.errstate(over="ignore", invalid="ignore"):
            error = self.curve.error * (1 - log_alive) + self._inherited(times, log_alive)
            for since, clipped in self.curve.clipped:
                error += clipped * (times > since * self.unit)
            if self.curve.windows and log_alive.min(initial=0) < _LOG_FEW:
                change = np.abs(self._read(self._second_opinion, times)[0] - log_alive)
                error += np.expm1(_DOUBT * change) * (log_alive < _LOG_FEW)
        error = np.where(np.isnan(error), np.inf, error)
        return error, error
