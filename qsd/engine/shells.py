"""Solves that span thousands of nats, from factors in floats.

With its last state pinned, a chain that has one well is soon left from anywhere, so floats hold its
factors. A solve x = b G is then right on the states A within about 600 nats of its top. On the
others, B, what is missing is the solve of the residual:

    x_B = (b_B + x_A Q_AB) G − (x_B Q_BA) G.

Both sources lie along the edge of A, where the first solve still gives x_B. So they can be scaled
up, and one more *shell* of 600 nats follows. The subtraction magnifies rounding by the number of
times that a path crosses the edge. That is measured, and if it is large the caller uses logarithms.

A solve that is not pinned adds the stays of those who reach the pin: each makes 1/κ round trips,
where κ is the chance of dying on one.
"""

import math
from collections.abc import Callable
from copy import copy
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from qsd.arrays import Bools, Floats
from qsd.engine.arithmetic import log, log_add, log_total
from qsd.engine.elimination import FLOAT_DEPTH, FLOAT_LIFETIME, Factors, OutOfRange

# The most crossings of a shell's edge. So many ulp are a few nats' worth of a logarithm's rounding.
_MOST_CROSSINGS = 2e3
# The nats in the longest stay away from the pin. They are taken from the thickness of each shell.
_LONGEST_STAY = 250.0
# The range is this many times what is expected to be needed.
_AMPLE = 1.1


class Shells(Factors):
    """Like the factors in floats, but with a range of more than `nats`, and more than log 1/κ."""

    def __init__(
        self,
        floats: Factors,
        log_rates: "csr_array[np.float64]",
        log_absorption: Floats,
        nats: float,
    ) -> None:
        super().__init__(floats._steps, floats._order, floats.arithmetic)
        self.before_solve = floats.before_solve
        self._rates, self._lengths = log_rates, np.diff(log_rates.indptr)
        with np.errstate(invalid="ignore"):
            log_stay = float(floats.right(np.zeros(self.size), pinned=True).max())
        if not log_stay < _LONGEST_STAY:
            raise OutOfRange
        self._thickness, self._is_shallow = FLOAT_DEPTH - max(log_stay, 0.0), False
        self._pin = np.arange(self.size) == self.last
        self.range, self._log_ending = _AMPLE * nats, -math.inf

        def floor(visits: Floats) -> float:
            self._log_ending = log_total(np.where(self._pin, 0.0, visits) + log_absorption)
            return min(self._log_ending, -self.range) - FLOAT_DEPTH

        leaving = self._across(np.zeros(self.size), self._pin, left=True)[0]
        self._round_trip = np.where(self._pin, 0.0, self._solve(leaving, floor, left=True))
        if self._log_ending == -math.inf:
            raise OutOfRange
        self.range = max(self.range, -self._log_ending) + FLOAT_LIFETIME

    def shallow(self) -> Factors:
        self._reach  # noqa: B018  (found once, and in full)
        other = copy(self)
        other._is_shallow, other.range = True, FLOAT_LIFETIME
        return other

    @cached_property
    def _reach(self) -> Floats:
        """The chance of reaching the pin."""
        entering = self._across(np.zeros(self.size), self._pin, left=False)[0]
        return np.where(self._pin, 0.0, self._pinned(entering, -math.inf, left=False))

    def left(self, log_source: Floats, *, pinned: bool = False) -> Floats:
        if pinned:
            return self._pinned(log_source, -math.inf, left=True)
        log_trips = log_total(log_source + self._reach) - self._log_ending
        first = self._pinned(log_source, log_trips, left=True)
        return log_add(first, log_trips + self._round_trip)

    def right(self, log_reward: Floats, *, pinned: bool = False) -> Floats:
        if pinned:
            return self._pinned(log_reward, -math.inf, left=False)
        log_total_at_pin = log_total(log_reward + self._round_trip) - self._log_ending
        first = self._pinned(log_reward, log_total_at_pin, left=False)
        return log_add(first, log_total_at_pin + self._reach)

    def _pinned(self, source: Floats, log_top: float, *, left: bool) -> Floats:
        """Accurate as far below the source, or `log_top` if that is higher, as the range needs."""
        floor = max(log_top, source.max()) - self.range - (FLOAT_DEPTH - FLOAT_LIFETIME)
        return self._solve(source, lambda _: math.inf if self._is_shallow else floor, left=left)

    def _solve(self, source: Floats, floor: Callable[[Floats], float], *, left: bool) -> Floats:
        """Shell by shell, until the edge is below the `floor` that the shells so far give."""
        solve = super().left if left else super().right
        source = np.where(self._pin, -np.inf, source)
        x = gained = solve(source, pinned=True)
        known, top = self._pin.copy(), max(x.max(), source.max())
        while True:
            new = (gained > top - self._thickness) & ~known
            if (gained[new] - x[new] > math.log(_MOST_CROSSINGS)).any():
                raise OutOfRange
            known |= new
            if floor(np.where(known, x, -np.inf)) > top - self._thickness or known.all():
                return x
            outwards, inwards = self._across(x, known, left=left)
            outwards = np.where(known, -np.inf, log_add(outwards, source))
            if outwards.max() == -np.inf:
                return x
            gained, lost = solve(outwards, pinned=True), solve(inwards, pinned=True)
            top = max(gained.max(), outwards.max())
            with np.errstate(invalid="ignore"):
                x = np.where(known, x, gained + log(-np.expm1(np.fmin(lost - gained, 0.0))))

    def _across(self, x: Floats, inside: Bools, *, left: bool) -> tuple[Floats, Floats]:
        """x Q or Q x, by the steps that take x out of some states, and by those that take it in."""
        rates = self._rates
        crossing = np.flatnonzero(inside.repeat(self._lengths) != inside.take(rates.indices))
        ends = np.searchsorted(rates.indptr, crossing, side="right") - 1, rates.indices[crossing]
        given, taken = ends if left else ends[::-1]
        sums = np.full(self.size, -np.inf)
        np.maximum.at(sums, taken, logs := x[given] + rates.data[crossing])
        shares = np.exp(logs - np.where(sums > -np.inf, sums, 0.0)[taken])
        sums += log(np.bincount(taken, shares, self.size))
        return np.where(inside, -np.inf, sums), np.where(inside, sums, -np.inf)
