"""A walk outwards along one parameter, in growing steps, for as long as that may pay."""

import math
from collections.abc import Callable, Iterator
from enum import Enum
from itertools import count

import numpy as np

from qsd.errors import InputError, LimitError
from qsd.inverse.trials import ROUGH, Trials
from qsd.model.roots import bisect

# From a value x the first steps are to these multiples of it. Towards 0 they go on by squaring.
_UP, _DOWN = (1.25, 2.0), (0.8, 0.5, 0.25, 1 / 16, 2.0**-8, 2.0**-16, 2.0**-32)
_FURTHER_DOWN = 2.0 ** -np.array([64, 128, 256, 512, 900])
# From 0 they begin here. Below the second number they lengthen while nothing changes.
_FROM_ZERO, _SMALL = 2.0**-12, 2.0**-6
# Two rough solves may differ by this much where the outcome does not.
_NOISE = 2 * ROUGH
# A parameter that is refused at so many times its size has a bound of its own.
_FAR = 1e6
# An edge is rounded to so many decimals, so that a bound of 1 is tried as 1.
_DECIMALS = 12
# Small rises may still lead somewhere if each is so many times the last.
_QUICKENING = 1.5
# Doublings gain about the same if the least gain is this share of the greatest.
_STEADY = 0.8
# A range that the user gives is crossed in at least so many steps.
_ACROSS = 8
# Towards a value that is refused, so many others are tried.
_RETREATS = 3
# Without a bound, a walk ends after so many steps that are level, or that lead away.
_LEVEL, _AWAY = 2, 3
# If it has been level from the start, it is given so many, of this factor, unless it is in a size.
_PATIENCE, _IDLE_STRIDE = 10, 16.0
# Steps double. Where each doubling gains the same, one step may take up to so many.
_LONGEST_LEAP = 16
# A size is not followed past this at such a pace.
_LARGEST_SIZE = 1e6
# A peak is no longer expected after so many steps up in a size, or once so many nats are gained.
_SIZE_STEPS, _MOST_GAIN, _MOST_STEPS = 5, 100.0, 40


class End(Enum):
    """Why a walk ended."""

    BOUND = "no further value is allowed"
    LEVEL = "it levels off"
    AWAY = "it only gets worse"
    SLOW = "it still improves, but too slowly"
    RISING = "it goes on rising"
    LIMIT = "the next solve was past the limits"


class Walk:
    """Iterating it solves at each further value. `gain` is what it hopes to raise, up to `goal`."""

    def __init__(
        self,
        trials: Trials,
        origin: float,
        bound: float,
        gain: Callable[[float], float],
        goal: float,
    ) -> None:
        self._trials, self._bound, self._gain, self._goal = trials, bound, gain, goal
        self._direction = 1 if bound > origin else -1
        self.values = [origin]
        self.end, self.failure = End.BOUND, ""

    def _planned(self) -> Iterator[float]:
        """The values to aim at, were there no bound: to 0 if that lies ahead, and then outwards."""
        origin, direction = self.values[0], self._direction
        if origin * direction < 0:
            yield from (origin * share for share in _DOWN if not self._leads_away)
            for share in _FURTHER_DOWN.tolist():
                if self._rises()[-1] > _NOISE:
                    yield origin * share
            yield 0.0
        elif origin:
            yield from (origin * share for share in _UP)
        size = 2 * abs(origin) if origin * direction > 0 else abs(origin) / 8 or _FROM_ZERO / 4
        for step in count():
            if size < _SMALL and self._is_level(1):
                size *= max(4.0, math.sqrt(_SMALL / size)) if step > 1 else 4.0
            elif self._is_level(len(self.values)) and len(self.values) > 1 and not self._is_size:
                size *= _IDLE_STRIDE
            else:
                size *= 2.0 ** (1 if self._is_size else min(self._doublings() or 1, _LONGEST_LEAP))
            yield direction * size

    def _targets(self) -> Iterator[float]:
        """The same up to the bound, with more values between any that are too far apart."""
        bound, direction = self._bound, self._direction
        longest = abs(bound - self.values[0]) / _ACROSS
        for target in self._planned():
            while True:
                last = self.values[-1]
                step = min(direction * (target - last), max(longest, abs(last) / 4))
                value = target if step == direction * (target - last) else last + direction * step
                # A chance ends at 1.
                value = 1.0 if last < 1 < value else value
                if direction * (value - bound) >= 0:
                    yield bound
                    return
                if step <= 0:
                    break
                yield value
                if value == target or self.values[-1] == last:
                    break

    def __iter__(self) -> Iterator[float]:
        trials = self._trials
        far = self.values[0] + self._direction * _FAR * max(abs(self.values[0]), 1)
        is_bounded = math.isfinite(self._bound) or not (trials.builds(far) or self._is_size)
        for target in self._targets():
            if trials.whole or min(abs(target), abs(target - self.values[-1])) > 2:
                target = float(round(target))
            if not trials.may_be_valid(target):
                if target:  # all the steps towards 0 have been taken
                    yield from self._approach(self._edge_before(target))
                return
            yield from self._approach(target)
            if self.failure:
                return
            if not is_bounded and (end := self._reason_to_stop()):
                self.end = end
                return

    def _edge_before(self, invalid: float) -> float:
        """The last valid value on the way there."""
        builds = self._trials.builds
        edge = float(bisect(lambda x: np.asarray(builds(float(x))), self.values[-1], invalid))
        return round(edge, _DECIMALS) if builds(round(edge, _DECIMALS)) else edge

    def _approach(self, target: float) -> Iterator[float]:
        """Solve there. If that is refused, note the `failure`, and bisect towards it."""
        refused = None
        for _ in range(_RETREATS + 1):
            if not self._is_ahead(target):
                return
            try:
                value = self._trials.near(target)
            except (InputError, LimitError) as error:
                self.failure = self.failure or f"At {self._trials.name} = {target:.6g}: {error}"
                if isinstance(error, LimitError):
                    self.end = End.LIMIT
                if not target or self._leads_away:
                    return
                refused = target
            else:
                if self._is_ahead(value):
                    self.values.append(value)
                    yield value
            if refused is None:
                return
            target = (self.values[-1] + refused) / 2

    def _is_ahead(self, value: float) -> bool:
        return self._direction * (value - self.values[-1]) > 0

    @property
    def _is_size(self) -> bool:
        try:
            return self._trials.model._size() == self._trials.name and self._direction > 0
        except InputError:
            return False

    def _rises(self) -> list[float]:
        return np.diff(list(map(self._gain, self.values))).tolist()  # type: ignore[no-any-return]

    def _is_level(self, steps: int) -> bool:
        return all(abs(rise) <= _NOISE for rise in self._rises()[-steps:])

    @property
    def _leads_away(self) -> bool:
        return len(rises := self._rises()) >= _AWAY and max(rises[-_AWAY:]) < -_NOISE

    def _reason_to_stop(self) -> End | None:
        # A walk towards 0 has its own end, and the first steps are short.
        if self.values[-1] * self._direction <= 0 or len(rises := self._rises()) <= len(_UP):
            return None
        if self._is_level(len(rises)) and not self._is_size:
            return End.LEVEL if len(rises) >= _PATIENCE and abs(self.values[-1]) >= 1 else None
        if self._is_level(_LEVEL) and not rises[-1] > max(_QUICKENING * rises[-2], ROUGH / 10):
            return End.LEVEL
        if self._leads_away:
            return End.AWAY
        if self._goal == math.inf and min(rises[-_AWAY:]) > 0:
            is_long = self._is_size and len(rises) >= _SIZE_STEPS and rises[-1] >= rises[-2]
            if is_long or sum(rises) > _MOST_GAIN or len(rises) > _MOST_STEPS:
                return End.RISING
        needed = self._doublings() if self._is_size and self._goal < math.inf else None
        is_far = needed is not None and needed > math.log2(_LARGEST_SIZE / abs(self.values[-1]))
        return End.SLOW if is_far or len(rises) > _MOST_STEPS else None

    def _doublings(self) -> int | None:
        """Those that the goal needs, if the last few have each gained about the same."""
        last = np.array(self.values[-_AWAY - 1 :]) * self._direction
        if len(self.values) <= _AWAY + len(_UP) or last.min() <= 0 or self._goal == math.inf:
            return None
        paces = self._rises()[-_AWAY:] / np.diff(np.log2(last))
        if not 0 < _STEADY * paces.max() < paces.min():
            return None
        return max(math.ceil((self._goal - self._gain(self.values[-1])) / paces[-1]), 1)
