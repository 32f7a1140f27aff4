"""The leading modes of a short-lived chain, by ARPACK on its own step.

The step is made lazy, L = (I + P)/2, so that an oscillation cannot rival the slowest mode. A rate θ
of the chain is the eigenvalue 1 − θ/2c of L.
"""

import math
from functools import partial

import numpy as np

from qsd.arrays import Bools, Floats
from qsd.engine.arithmetic import FLOATS, log, log_total
from qsd.engine.elimination import Factors, Unsuited
from qsd.engine.perron import DEPTH, Location, Perron
from qsd.engine.series import Series
from qsd.engine.spectrum import Mode, SecondMode, Unconverged, leading_mode, rough_mode, second_mode

# Steps from a flat start, which bring its entries near their right orders of magnitude.
_FIRST_STEPS = 12
# With more rounds or restarts of ARPACK than these, an elimination is the better way.
_ROUNDS, _RESTARTS = 8, 60
# An eigenvalue whose phase changes its gap by less than this share is real.
_REAL = 1e-6
# The lifetimes by the left and by the right vector are within this share, if both have converged.
_SAME = 1e-3


class _Lazy(Factors):
    """L, in the place of the inverse, for `second_mode`."""

    def __init__(self, series: Series) -> None:
        super().__init__([], np.arange(series.size), FLOATS)
        self._series = series

    def left(self, log_source: Floats, *, pinned: bool = False) -> Floats:
        return _lazy_step(self._series, log_source, left=True)


def _lazy_step(
    series: Series, logs: Floats, *, left: bool, outside: Floats | float = 0.0
) -> Floats:
    vector = np.exp(logs - (shift := logs.max()))
    return np.asarray(log((vector + series.step(vector, left=left)) / 2) + shift + outside)


class Stepwise(Perron):
    """Where it cannot find a mode, it raises `Unsuited`, so that the chain is eliminated."""

    def __init__(self, series: Series, log_guess: Floats) -> None:
        """The guess is at the QSD."""
        super().__init__(series, lambda _: None)  # close modes cost no more without a shift
        self._series, self._magnifier = series, 4 * series.rate * series.half_life
        self._left, self._right = log_guess, np.zeros(series.size)

    def _log_time(self, log_eigenvalue: float) -> float:
        return -math.log(-2 * self._series.rate * math.expm1(log_eigenvalue))

    def _stepped(self, *, left: bool, outside: Floats | float = 0.0) -> Floats:
        vector = (self._left if left else self._right) + outside
        vector = np.maximum(vector, vector.max() - DEPTH) + outside
        for _ in range(_FIRST_STEPS):  # not lazy, so that what is far too high is soon gone
            plain = self._series.step(np.exp(vector - vector.max()), left=left)
            if (vector := log(plain) + outside).max() == -np.inf:
                raise Unsuited
        return vector

    def locate(self, among: Bools, rtol: float) -> Location:
        def rough(*, left: bool) -> tuple[Floats, float]:
            step = partial(_lazy_step, self._series, left=left, outside=log(among))
            guess = self._stepped(left=left, outside=log(among))
            return rough_mode(self.factors, step, guess, rtol / self._magnifier, _RESTARTS)

        (left, first), (right, second) = rough(left=True), rough(left=False)
        log_value = self._log_time(first)
        if not abs(self._log_time(second) - log_value) < _SAME:
            raise Unsuited
        if among.sum() == np.count_nonzero(self._series.absorption < 1):
            self._left, self._right = left, right
        return Location(among, log_value, 0.0, left, right)

    def mode(self, start: int | Floats, rtol: float, *, left: bool) -> Mode:
        guess = self._stepped(left=left) if isinstance(start, int) else start
        step, tolerance = partial(_lazy_step, self._series, left=left), rtol / self._magnifier
        mode = leading_mode(self.factors, step, guess, tolerance, rounds=_ROUNDS, depth=DEPTH)
        if not mode.settled:
            raise Unsuited
        log_time = self._log_time(mode.log_value)
        if left:  # the rate of dying, with no subtraction
            log_time = -log_total(mode.log_vector + log(self._series.absorption))
        spread = mode.spread * 2 * self._series.rate * math.exp(log_time)
        return Mode(mode.log_vector, log_time, spread)

    def _after(self, first: Mode, right: Mode, rtol: float) -> SecondMode:
        lazy, rate = _Lazy(self._series), math.exp(-first.log_value)
        leading = 1 - rate / (2 * self._series.rate)
        sharper = partial(self._sharper, right)
        try:
            log_second, gap = second_mode(
                lazy, first._replace(log_value=math.log(leading)), sharper, rtol, pinned=False
            )
        except Unconverged:
            raise Unsuited from None
        # A real eigenvalue of L is also the one nearest to 1.
        if not leading - math.exp(log_second) > (1 - _REAL) * leading * gap:
            raise Unsuited
        distance = 2 * self._series.rate * leading * gap
        return SecondMode(-math.log(rate + distance), distance / (rate + distance))
