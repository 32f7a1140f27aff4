"""The value of a parameter that gives an outcome, or the best outcome.

The outcome need not be monotone. So walks go out from the present value in growing steps, and any
peak that they straddle is climbed. A narrow peak that shows in no step can be missed.
"""

from collections.abc import Iterator
from typing import NamedTuple

from qsd.errors import InputError, LimitError
from qsd.inverse.closing import Point, crossing, peak
from qsd.inverse.trials import ROUGH, Trials
from qsd.inverse.walk import End, Walk


class Found(NamedTuple):
    """`point` is None if there is no such value. `best` is then the nearest that one comes."""

    point: Point | None
    best: float
    end: End | None = None  # if the best is at the end of a walk
    failures: tuple[str, ...] = ()


class Search:
    """From `origin`, between two bounds. A `goal` of infinity asks for the greatest outcome."""

    def __init__(
        self, trials: Trials, goal: float, origin: float, bounds: tuple[float, float], rtol: float
    ) -> None:
        self._trials, self._goal, self._rtol = trials, goal, rtol
        self._origin = origin = trials.near(origin)
        self._side = trials.side(origin, goal)
        self._sign = -1 if self._side > 0 else 1
        self._walks = [
            Walk(trials, origin, bound, self._gain, self._sign * goal)
            for bound in bounds
            if bound != origin
        ]

    def _gain(self, value: float) -> float:
        return self._sign * self._trials(value).value

    def _steps(self) -> Iterator[None]:
        """One step each way, and then all of the more promising walk before the other."""
        going = [(walk, iter(walk)) for walk in self._walks]
        for _, steps in going:
            next(steps, None)
            yield
        # The way up comes first, unless the way down is clearly better.
        firsts = [self._gain(walk.values[-1]) for walk in self._walks]
        if not firsts or firsts[0] <= firsts[-1] + ROUGH:
            going.reverse()
        for _, steps in going:
            for _ in steps:
                yield

    @property
    def _line(self) -> list[float]:
        return sorted({self._origin, *(value for walk in self._walks for value in walk.values)})

    def _peaks(self, with_ends: bool) -> Iterator[list[float]]:
        """Each value that is higher than its neighbours, with those. A bound may hide one too."""
        line = self._line
        bounds = [walk.values[-1] for walk in self._walks if walk.end is End.BOUND and with_ends]
        bounds += [self._origin] * (len(self._walks) == 1 and with_ends)
        for index, value in enumerate(line):
            around = line[max(index - 1, 0) : index + 2]
            others = [self._gain(other) for other in around if other != value]
            is_top = others and max(others) <= self._gain(value) > min(others) + ROUGH
            if is_top and (len(around) == 3 or value in bounds):
                yield around

    def _crossing_in(self, values: list[float]) -> Found | None:
        trials, goal, origin = self._trials, self._goal, self._origin
        if not (past := [x for x in values if trials.side(x, goal) != self._side]):
            return None
        far = min(past, key=lambda value: abs(value - origin))
        if not trials.side(far, goal):
            return self._exact(far)
        short = (x for x in self._line if (x - far) * (origin - far) > 0)
        near = min(short, key=lambda value: abs(value - far))
        point = crossing(
            trials, goal, *((near, far) if self._side > 0 else (far, near)), self._rtol
        )
        return Found(point, point.value)

    def _exact(self, value: float) -> Found:
        """No solve can tell the outcome there from the goal."""
        error = abs(value) * self._rtol or self._rtol
        others = [other for other in self._line if other != value]
        while error < min((abs(other - value) for other in others), default=abs(value)):
            try:
                if self._trials.whole or self._trials.side(value + error, self._goal):
                    break
            except InputError:
                break
            error *= 10
        return Found(Point(value, error * (not self._trials.whole)), value)

    def goal(self) -> Found:
        if not self._side:
            return self._exact(self._origin)
        climbed: list[list[float]] = []

        def look(with_ends: bool) -> Found | None:
            found = self._crossing_in(self._line)
            for around in self._peaks(with_ends):
                if not found and around not in climbed:
                    climbed.append(around)
                    found = self._crossing_in([peak(self._trials, self._sign, around, None).value])
            return found

        for _ in self._steps():
            if found := look(with_ends=False):
                return found
        return look(with_ends=True) or self._without(max(self._trials.levels, key=self._gain))

    def _without(self, best: float) -> Found:
        """Where the outcome is level, the walk's last value stands for the best."""
        failures, end = tuple(walk.failure for walk in self._walks if walk.failure), None
        for walk in self._walks:
            last = walk.values[-1]
            if self._gain(last) >= self._gain(best) - ROUGH * (walk.end is End.LEVEL):
                if walk.end is End.LIMIT:
                    text = self._trials.outcome.text(self._trials(last))
                    raise LimitError(
                        f"The search got as far as {self._trials.name} = {last:.6g}, where "
                        f"{self._trials.outcome.name} is {text}. {walk.failure}"
                    )
                best, end = last, walk.end
        return Found(None, best, end, failures)

    def maximum(self) -> Found:
        for _ in self._steps():
            pass
        rough = [(peak(self._trials, 1, around, None), around) for around in self._peaks(True)]
        found = self._without(max(self._trials.levels, key=self._gain))
        if found.end in (End.LEVEL, End.SLOW, End.RISING) or not rough:
            return found
        bar = max(self._gain(point.value) for point, _ in rough) - 3 * ROUGH
        tops = [
            peak(self._trials, 1, around, self._rtol)
            for point, around in rough
            if self._gain(point.value) >= bar
        ]
        top = max(tops, key=lambda point: self._gain(point.value))
        is_bound = top.value in (self._line[0], self._line[-1])
        return Found(top, top.value, End.BOUND if is_bound else None, found.failures)
