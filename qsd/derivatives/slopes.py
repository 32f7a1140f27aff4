"""∂ ln E[τ]/∂p for each parameter p.

One solve gives the response to the law of a step, and the law is cheap to differentiate. Where
that response is not enough, by its own error, further solves are differenced: a parameter may open
steps that the chain does not have, as u = 0 does, or take whole values only.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from qsd.arrays import LARGEST_LOG, Floats
from qsd.derivatives.differences import KinkAhead, Slope, one_sided, power_of_two, through_points
from qsd.errors import InputError, LimitError, QsdError
from qsd.formatting import LN10, rounded_up
from qsd.methods import methods_of
from qsd.population import Population
from qsd.progress import report
from qsd.solver.response import Jumps, Linearised, Response, Terms
from qsd.solver.settings import Settings

ABOVE, BELOW, WHOLE = "from above", "from below", "through whole values"
_SIDES = {1: ABOVE, -1: BELOW}
# Grids must agree on a derivative to the first number times rtol. Past the second, solves are
# differenced instead.
_AGREEING, _ACCEPTED = 10.0, 50.0
# First steps, relative to the parameter: for the law, and for solves.
_LAW_STEP, _SOLVE_STEP = 2.0**-17, 2.0**-10
# No shift is larger than this share of the parameter, or of 1.
_LONGEST = 0.05
# Differenced solves are this much tighter, but no tighter than the second number. Their step should
# change ln E[τ] by about the third, and is sought so many times.
_TIGHTER, _TIGHTEST, _CHANGE, _MOST_PROBES = 1e4, 1e-10, 3e-3, 12
# The slopes on two sides differ if they are so many times their errors apart.
_APART = 3.0


class Derivative(NamedTuple):
    """`side` is None where E[τ] is smooth."""

    value: float
    error: float
    side: str | None = None
    warning: str | None = None


def derivatives(
    model: Population, values: Mapping[str, float], settings: Settings
) -> tuple[Linearised, dict[str, Derivative]]:
    """For the parameters that have these `values`."""
    parameters = [_Parameter(model, name, value, settings) for name, value in values.items()]
    scales: dict[str, float] = {}

    def judge(response: Response) -> Floats:
        found = []
        for own in parameters:
            slopes = []
            with suppress(Jumps):
                slopes = list(own.law_slopes(response).values())
            if slopes and own.name not in scales:
                # What this grid cannot tell is left to differences of solves.
                scales[own.name] = _AGREEING * max(
                    own.scale(slopes[0]), slopes[0].error / settings.rtol
                )
            found.append(slopes[0].value / scales[own.name] if slopes else 0.0)
        return np.nan_to_num(found)

    solved = methods_of(model).linearised(settings, judge)
    return solved, {own.name: own.derivative(solved) for own in parameters}


def sharpened(
    model: Population, found: dict[str, Derivative], settings: Settings
) -> dict[str, Derivative]:
    """Where the parts of a derivative nearly cancel, one tighter solve gives its digits back."""
    losses = {
        name: own.error / abs(own.value) / settings.rtol
        for name, own in found.items()
        if own.side != WHOLE and not own.warning and abs(own.value) > own.error
    }
    values = {name: v for name, v in model._variables().items() if losses.get(name, 0) > _ACCEPTED}
    if not values or settings.rtol <= _TIGHTEST:
        return found
    rtol = max(
        settings.rtol * _AGREEING / max(losses.values()), settings.rtol / _TIGHTER, _TIGHTEST
    )
    with suppress(LimitError):
        again = derivatives(model, values, replace(settings, rtol=rtol))[1]
        better = (name for name in again if again[name].error < found[name].error)
        return found | {name: again[name]._replace(warning=None) for name in better}
    return found


@dataclass
class _Parameter:
    model: Population
    name: str
    value: float
    settings: Settings

    def __post_init__(self) -> None:
        self._unit = max(abs(self.value), 1.0)
        self._shifted = cache(lambda shift: self.model._with({self.name: self.value + shift}))
        self._solved = cache(self._solve)

    def scale(self, slope: Slope) -> float:
        """That to which a tolerance is relative."""
        return max(slope.gross, 1 / self._unit)

    def _slope(self, terms: Callable[[float], Terms], step: float, rtol: float) -> Slope:
        shifts = 4 * math.ulp(self.value), _LONGEST * self._unit
        return one_sided(terms, step, shifts, rtol, rtol / self._unit)

    def _terms(self, response: Response, shift: float) -> Terms:
        return response.terms(self._shifted(shift))

    def law_slopes(self, response: Response, both: bool = False) -> dict[int, Slope]:
        """On the first side where the model is valid, or on `both`."""
        slopes, step = dict[int, Slope](), power_of_two(_LAW_STEP * (abs(self.value) or 1))
        for side in _SIDES:
            if both or not slopes:
                with suppress(InputError, KinkAhead):
                    terms = partial(self._terms, response)
                    slopes[side] = self._slope(terms, side * step, self.settings.rtol / 30)
        return slopes

    def derivative(self, solved: Linearised) -> Derivative:
        if (stride := self.model._stride(self.name)) and self._start_matters(stride, solved):
            return self._through_whole_values(stride)
        found, scale = Derivative(math.nan, math.inf, ABOVE), 1 / self._unit
        try:
            if solved.responses:
                found, scale = self._from_response(solved)
            if self._is_accepted(found, scale):
                return found
            other, other_scale = self._from_solves(found.side)
        except Jumps:
            return self._through_whole_values(1)
        except LimitError as error:
            return self._doubtful(found, f" Differences of further solves failed. {error}")
        if not found.error < other.error:
            found, scale = other, other_scale
        return found if self._is_accepted(found, scale) else self._doubtful(found)

    def _is_accepted(self, found: Derivative, scale: float) -> bool:
        return found.error <= _ACCEPTED * self.settings.rtol * scale

    def _start_matters(self, stride: int, solved: Linearised) -> bool:
        """A start can fix the states that are reached, as by a sum of counts that never rises."""
        try:
            start = self._shifted(float(stride))._state(None)
            moved = self.model._with(dict(zip(self.model._counts, start, strict=True)))
            result = methods_of(moved).solve(None, self.settings, False)
        except QsdError:
            return True
        return abs(result.log10_tau * LN10 - solved.log_tau) > result.rel_error + solved.rel_error

    def _doubtful(self, found: Derivative, cause: str = "") -> Derivative:
        start = f"The derivative in {self.name}"
        if found.error < abs(found.value) or found.error * self._unit < 1:
            return found._replace(
                warning=f"{start} holds only to ±{rounded_up(found.error)}.{cause}"
            )
        return Derivative(math.nan, math.inf, found.side, f"{start} could not be found.{cause}")

    def _from_response(self, solved: Linearised) -> tuple[Derivative, float]:
        if not (slopes := self.law_slopes(solved.responses[0], both=True)):
            raise Jumps
        side, slope = next(iter(slopes.items()))
        error = slope.error + solved.sum_error * self.scale(slope)
        for response in solved.responses[1:]:
            other = self.law_slopes(response, both=side < 0).get(side)
            error += 2 * abs(other.value - slope.value) if other else math.inf
        corners = {} if solved.corners is None else self.law_slopes(solved.corners, both=True)
        is_smooth = len(slopes) == 2 and not any(map(self._differ, (slopes, corners)))
        found = Derivative(slope.value, error, None if is_smooth else _SIDES[side])
        return found, self.scale(slope)

    def _differ(self, slopes: dict[int, Slope]) -> bool:
        if len(slopes) < 2:
            return False
        above, below = slopes.values()
        blur = _APART * (above.error + below.error) + self.settings.rtol * self.scale(above)
        return abs(above.value - below.value) > blur

    def _solve(self, shift: float) -> Terms:
        report(self.settings.progress, f"Solving at {self.name} = {self.value + shift:.12g}")
        rtol = max(self.settings.rtol / _TIGHTER, _TIGHTEST)
        tight = replace(self.settings, rtol=min(rtol, self.settings.rtol), progress=None)
        result = methods_of(self._shifted(shift)).solve(None, tight, False)
        return Terms(np.array([result.log10_tau * LN10]), np.zeros(0), result.rel_error)

    def _change(self, shift: float) -> float:
        return float(self._solved(shift).values[0] - self._solved(0.0).values[0])

    def _from_solves(self, known_side: str | None) -> tuple[Derivative, float]:
        for side in _SIDES:
            with suppress(InputError):
                slope = self._slope(self._solved, self._solve_step(side), self.settings.rtol)
                name = _SIDES[side] if known_side or side < 0 else None
                return Derivative(slope.value, slope.error, name), self.scale(slope)
        raise Jumps

    def _solve_step(self, side: int) -> float:
        """Where ln E[τ] is steep, as at u = 0, it is 1/E[τ] that changes in proportion."""
        step, longest = _SOLVE_STEP * (abs(self.value) or 0.1), _LONGEST * self._unit / 16
        for _ in range(_MOST_PROBES):
            step = power_of_two(step)
            change = abs(self._change(side * step))
            if change < 5 * _CHANGE and (change > _CHANGE / 10 or step > longest / 2):
                return side * step
            step = min(step * _CHANGE / max(math.expm1(min(change, LARGEST_LOG)), 1e-9), longest)
            if self.value + step == self.value:
                raise Jumps
            if step < 1e-300:
                raise LimitError("It is too steep for the range of a float.")
        raise Jumps

    def _neighbours(self, stride: int) -> Iterator[float]:
        for steps in 0, 1, -1, 2, -2:
            with suppress(InputError):
                self._solved(float(steps * stride))
                yield float(steps * stride)

    def _through_whole_values(self, stride: int) -> Derivative:
        try:
            shifts = list(self._neighbours(stride)) if self.value.is_integer() else []
        except LimitError as error:
            return self._doubtful(Derivative(math.nan, math.inf, WHOLE), f" {error}")
        if len(shifts) < 3:
            cause = f" E[τ] jumps as {self.name} changes from {self.value:.12g}."
            return self._doubtful(Derivative(math.nan, math.inf), cause)
        changes = list(map(self._change, shifts))
        fewer = 3 if len(shifts) > 3 else 2
        value, rough = (through_points(shifts[:n], changes[:n]) for n in (len(shifts), fewer))
        noise = 4 * max(self._solved(shift).noise for shift in shifts) / stride
        return Derivative(value, abs(value - rough) + noise, WHOLE)
