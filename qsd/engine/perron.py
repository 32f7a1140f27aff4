"""Where the slowest mode of a chain in discrete time lives, and its two eigenvectors.

When a chain is short-lived, all eigenvalues of M⁻¹ are near 1, and iteration is slow. Those of
(M − σI)⁻¹ are far apart for σ just below the least eigenvalue θ, and it has the same vectors.
Whatever the shift, the exact factors have the last word.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple, TypeVar

import numpy as np

from qsd.arrays import Bools, Floats
from qsd.engine.arithmetic import log, log_total
from qsd.engine.elimination import FLOAT_LIFETIME, Factors, OutOfRange
from qsd.engine.precision import Factorisation, require_range
from qsd.engine.spectrum import (
    Mode,
    Operator,
    SecondMode,
    leading_mode,
    rough_mode,
    second_mode,
)

T = TypeVar("T")

# `locate` finds E[τ] to this share, and σ is below θ by the same; of λ/θ, if that is below 1.
DISTANCE = 1e-2
# If this many plain solves do not find E[τ], other modes lie close.
_PLAIN_SOLVES = 5
# Subtraction leaves the shifted factors about this noise.
_NOISE = 1e-13
_MOST_SHIFTS = 3
# States within these nats of the busiest show whether an iteration has moved between wells.
_WEIGHTY = 30.0
# Entries these nats below 1/E[τ] change nothing. It is far enough above the end of floats that a
# well which is cut in two by underflow lies wholly below it.
DEPTH = 400.0
# After k solves, a passage of L generations bounds a lifetime by about 1 + L/k.
_MOST_BOUNDS = 20
# A bound that falls by less than this, in nats, is near the lifetime itself.
_STALLED = 0.02


class Location(NamedTuple):
    """A first look at the slowest mode of some states. Vectors are logarithms."""

    among: Bools
    log_value: float
    doubt: float  # by which another mode there might outlive it
    left: Floats
    right: Floats

    @property
    def crowded(self) -> bool:
        """Whether plain solves converge too slowly."""
        return self.doubt >= _room(self.log_value)

    @property
    def anchor(self) -> int:
        """A state that is both often visited and long-lived."""
        return int(np.argmax(self.left + self.right))


class Perron:
    """The leading modes of one chain. `shifting` gives the factors of M − rate · I, if it can."""

    def __init__(self, factors: Factors, shifting: Callable[[float], Factors | None]) -> None:
        self.factors, self._shifting = factors, shifting
        self._shifted: Factors | None = None

    def locate(self, among: Bools, rtol: float) -> Location:
        """Search states to which nothing that leaves returns, from all of them at once.

        An iteration from one state can take very long to find a well that is hard to enter.
        """
        factors, outside = self.factors, log(among)
        side = _within(factors, among)
        left, right = outside, side(outside)
        for _ in range(_PLAIN_SOLVES):
            require_range(factors, right.max())
            left, right = factors.left(left - left.max()) + outside, right - right.max()
            image, held = side(right), right > -np.inf
            # The eigenvalue is below the largest ratio, and near their weighted mean.
            log_value = log_total(left + image) - log_total(left + right)
            doubt, right = float((image[held] - right[held]).max()) - log_value, image
            if doubt < min(rtol, _room(log_value)):
                break
        if doubt >= _room(log_value):
            right, log_value = rough_mode(factors, side, right, _room(log_value) / 10)
            doubt = _room(log_value)
        return Location(among, log_value, doubt, left, right)

    def anchor(self, location: Location, rtol: float) -> int:
        """A state of the slowest mode, even if another is slower by only `rtol`."""
        if location.crowded:
            self.shift(location.log_value)
        if location.doubt <= rtol:
            return location.anchor
        factors, outside = self._shifted or self.factors, log(location.among)
        left, rtol = location.left, max(rtol, _NOISE)
        right = rough_mode(factors, _within(factors, location.among), location.right, rtol)[0]
        # A well that is a little faster, and leads to the slowest, has much of its right vector.
        weighty = left + location.right > (left + location.right).max() - _WEIGHTY
        change = right[weighty] - location.right[weighty]
        if location.crowded or np.ptp(change) > DISTANCE:
            left = rough_mode(factors, lambda x: factors.left(x) + outside, left, rtol)[0]
        return int(np.argmax(left + right))

    def shift(self, log_value: float) -> None:
        """Speed up what follows, given about log E[τ]."""
        for attempt in range(_MOST_SHIFTS):
            rate = math.exp(-log_value - _room(log_value) * 5**attempt)
            self._shifted = self._shifting(rate)
            if self._shifted is not None:
                return

    def mode(self, start: int | Floats, rtol: float, *, left: bool) -> Mode:
        """The left or right Perron pair, from a state of the longest-lived class or a guess."""
        if (shifted := self._shifted) is not None:
            quick, tolerance = shifted.left if left else shifted.right, max(rtol, _NOISE)
            try:
                start = leading_mode(shifted, quick, start, tolerance, depth=DEPTH).log_vector
            except OutOfRange:  # the shift magnifies the range
                self._shifted = None
        side = self.factors.left if left else self.factors.right
        return leading_mode(self.factors, side, start, rtol, depth=DEPTH)

    def second(self, modes: tuple[Mode, Mode], among: Bools, rtol: float) -> SecondMode:
        """The second mode of some states, with its gap to within `rtol`.

        A well that the first mode never reaches, or only with a chance past the range of a float,
        is out of sight of `second_mode`, and is looked for by itself.
        """
        left, right = modes
        second = self._after(left, right, rtol)
        if left.spread > max(rtol * second.gap, _NOISE):  # the first eigenvalue blurs the gap
            left = self.mode(left.log_vector, rtol * second.gap, left=True)
            second = self._after(left, right, rtol)
        seen = np.minimum(left.log_vector, right.log_vector) > -DEPTH
        hidden = self.slowest(among & ~seen, left, rtol, beyond=second.log_time)
        return hidden or second

    def _after(self, first: Mode, right: Mode, rtol: float) -> SecondMode:
        return second_mode(self.factors.shallow(), first, partial(self._sharper, right), rtol)

    def _sharper(self, right: Mode, rtol: float) -> Mode:
        return right if right.spread <= rtol else self.mode(right.log_vector, rtol, left=False)

    def slowest(self, among: Bools, first: Mode, rtol: float, beyond: float) -> SecondMode | None:
        """The slowest mode of states that the first hardly visits, if it outlasts exp(beyond).

        It is the Perron root of G, the pinned inverse of M on those states, and so is at most
        max (G y)/y for any positive y.
        """
        if not among.any():
            return None
        factors, vector = self.factors.shallow(), log(among)
        side = _within(factors, among, pinned=True)
        # A mode with a far smaller λ than the first changes no gap.
        harmless = max(beyond, -math.log1p(rtol * math.expm1(-first.log_value)))
        bound = math.inf
        for _ in range(_MOST_BOUNDS):
            image, before = side(vector), bound
            if (bound := float((image[among] - vector[among]).max())) < harmless:
                return None
            vector = np.where(among, np.fmax(image - image.max(), -FLOAT_LIFETIME), -np.inf)
            if before - bound < _STALLED:
                break
        tolerance = rtol * max(
            _room(first.log_value), -math.expm1(min(bound - first.log_value, 0)) / 3
        )
        while True:
            vector, log_time = rough_mode(factors, side, vector, tolerance)
            gap = abs(math.expm1(min(log_time - first.log_value, 1.0)))
            if tolerance <= max(rtol * gap, _NOISE):
                return SecondMode(log_time, gap) if log_time > beyond else None
            tolerance = max(rtol * gap / 3, _NOISE)


def with_perron(factorisation: Factorisation, compute: Callable[[Perron], T]) -> T:
    """As `Factorisation.run`, for what needs the leading modes."""
    return factorisation.run(lambda factors: compute(Perron(factors, factorisation.shifted)))


def _within(factors: Factors, among: Bools, *, pinned: bool = False) -> Operator:
    outside = log(among)
    return lambda vector: factors.right(vector, pinned=pinned) + outside


def _room(log_value: float) -> float:
    return DISTANCE * max(math.expm1(min(log_value, math.log(2))), _NOISE)
