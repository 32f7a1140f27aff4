"""Closing in on a crossing or a peak that is bracketed. Solves on either side confirm it."""

import math
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq, minimize_scalar

from qsd.errors import LimitError, QsdError
from qsd.inverse.trials import ROUGH, Trials
from qsd.process.process import Process

# Solves are this much finer than the change that the tolerance of the value makes in the outcome.
_MARGIN = 30.0
# The top of a peak is level, so it is solved to between these.
_PEAK_RTOLS = 1e-9, 1e-6
# A bracket that ends at 0 is narrowed by this factor, and then by its square.
_TOWARDS_ZERO = 2.0**-6
# An outcome that changes by this much across the error of a value has a jump there.
JUMP = 1e-2
_GOLDEN, _BESIDE = 0.382, 1e-3


class Point(NamedTuple):
    """A value, and the distance within which the true one lies."""

    value: float
    error: float


class _Whole(Exception):
    """Only whole values are valid."""


def _real(trials: Trials, value: float, rtol: float) -> float:
    if trials.near(value := float(value), rtol) != value:
        raise _Whole
    return trials(value, rtol).value


def crossing(trials: Trials, goal: float, meets: float, fails: float, rtol: float) -> Point:
    """The value between these at which the outcome comes to meet the goal."""
    if not trials.whole:
        with suppress(_Whole):
            point = _real_crossing(trials, goal, meets, fails, rtol)
            return _whole_step(trials, point, meets > fails) or point
    meets, fails = float(round(meets)), float(round(fails))
    halve = False
    while (width := abs(meets - fails)) > 1:
        high, low = trials(meets).value, trials(fails).value
        share = 0.5 if halve else (goal - low) / (high - low)
        middle = fails + math.copysign(min(max(round(share * width), 1), width - 1), meets - fails)
        meets, fails = (middle, fails) if trials.side(middle, goal) >= 0 else (meets, middle)
        halve = not halve and abs(meets - fails) > width / 2
    trials(meets, rtol)
    return Point(meets, 0.0)


def _whole_step(trials: Trials, point: Point, rising: bool) -> Point | None:
    """Where a rounded start makes the outcome jump, the whole value that gives the same start."""
    if not isinstance(model := trials.model, Process):
        return None
    towards, whole = (1, math.ceil(point.value)) if rising else (-1, math.floor(point.value))
    values = point.value - towards * point.error, point.value + towards * point.error, float(whole)
    with suppress(QsdError):
        fails, meets, rounded = (model._with({trials.name: value})._start for value in values)
        change = abs(trials(values[1]).value - trials(values[0]).value) if fails != meets else 0
        if meets == rounded and change > ROUGH and model.parameters[trials.name].is_integer():
            return Point(float(whole), 0.0)
    return None


def _real_crossing(trials: Trials, goal: float, meets: float, fails: float, rtol: float) -> Point:
    factor = _TOWARDS_ZERO
    while not (meets and fails) and abs(middle := (meets + fails) * factor) > 1e-300:
        _real(trials, middle, ROUGH)
        meets, fails = (middle, fails) if trials.side(middle, goal) >= 0 else (meets, middle)
        factor *= factor
    # Rough solves narrow the bracket, and its steepness then says how fine the others must be.
    value = _root(trials, goal, meets, fails, ROUGH, None)
    low, high = sorted((meets, fails))
    inner = sorted((x for x in trials.levels if low <= x <= high), key=lambda x: abs(x - value))
    meets = next((x for x in inner if trials(x).low > goal), meets)
    fails = next((x for x in inner if trials(x).high < goal), fails)
    (low, high), above, below = sorted((meets, fails)), trials(meets), trials(fails)
    size = max(abs(value), (high - low) * 1e-3)
    blur = max((above.value - above.low) / ROUGH, (below.high - below.value) / ROUGH, 1)
    change = (above.value - below.value) / (high - low) * size * rtol
    tolerance = min(change / _MARGIN / blur, ROUGH)
    value = _root(trials, goal, meets, fails, tolerance, size * rtol / 4)
    error, towards = (abs(value) or size) * rtol, math.copysign(1, meets - fails)
    while error < high - low:
        sides = (min(max(value + n * towards * error, low), high) for n in (1, -1))
        if [trials.side(x, goal, tolerance) for x in sides] == [1, -1]:
            if goal - trials(value, tolerance).value > JUMP:  # it must be the side that suffices
                return Point(min(max(value + towards * error, low), high), 2 * error)
            return Point(value, error)
        error *= 10
    return Point(value, high - low)


def _root(
    trials: Trials, goal: float, first: float, second: float, rtol: float, xtol: float | None
) -> float:
    """By Brent's method, on a logarithmic scale if the bracket is wide. No `xtol` means roughly."""
    is_wide = np.sign(first) == np.sign(second) and not 0.2 < first / second < 5
    ends = {math.log(abs(x)) if is_wide else x: x for x in (first, second)}

    def value_at(place: float) -> float:
        return ends.get(place, math.copysign(math.exp(place), first) if is_wide else place)

    def surplus(place: float) -> float:
        # The signs at the ends are known, which saves two solves.
        return _real(trials, value_at(place), ROUGH if place in ends else rtol) - goal

    if xtol is None:
        xtol = min((max(ends) - min(ends)) / 20, 0.1 if is_wide else math.inf)
    elif is_wide:
        xtol /= max(abs(first), abs(second))
    return value_at(brentq(surplus, min(ends), max(ends), xtol=xtol))


def peak(trials: Trials, sign: int, around: list[float], rtol: float | None) -> Point:
    """Of sign × the outcome, among the values `around` it. Without `rtol`, roughly."""
    low, high = min(around), max(around)
    tolerance = ROUGH if rtol is None else min(max(rtol * 1e-3, _PEAK_RTOLS[0]), _PEAK_RTOLS[1])
    xatol = (high - low) * math.sqrt(tolerance) / 4
    if not trials.whole:
        with suppress(_Whole):
            if len(around) == 2:  # at a bound, which is the top if the outcome still rises there
                other, end = sorted(around, key=lambda x: sign * trials(x).value)
                inside, fine = end + (other - end) * _BESIDE, min(tolerance, _PEAK_RTOLS[1])
                if sign * _real(trials, inside, fine) < sign * _real(trials, end, fine):
                    return Point(end, 0.0)
            minimize_scalar(
                lambda value: -sign * _real(trials, value, tolerance),
                bounds=(low, high),
                method="bounded",
                options={"xatol": xatol},
            )
    if trials.whole:
        return _whole_peak(trials, sign, round(low), round(high), tolerance)
    inner = [x for x in trials.levels if low <= x <= high]
    for _ in range(2):  # a rough solve may only seem the best
        value = max(inner, key=lambda x: sign * trials(x).value)
        top = trials(value, tolerance)
    if rtol is not None and (whole := _whole_top(trials, value, tolerance)) is not None:
        return Point(whole, 0.0)
    error = xatol
    while rtol is not None and error < high - low:
        sides = [x for x in (value - error, value + error) if low <= x <= high]
        bar = top.low if sign > 0 else top.high
        with suppress(LimitError):
            levels = [trials(x, tolerance) for x in sides]
            if all(own.high < bar if sign > 0 else own.low > bar for own in levels):
                break
        error *= 4
    return Point(value, min(error, high - low))


def _whole_top(trials: Trials, value: float, rtol: float) -> float | None:
    """The nearest whole value, if it is as good, for a parameter of the start or the end alone."""
    model, name = trials.model, trials.name
    if name in model._in_law() or not isinstance(model, Process) or not trials.builds(round(value)):
        return None
    top, whole = trials(value, rtol), trials(float(round(value)), rtol)
    return float(round(value)) if whole.high >= top.low and whole.low <= top.high else None


def _whole_peak(trials: Trials, sign: int, low: int, high: int, tolerance: float) -> Point:
    def height(value: float) -> float:
        return sign * trials(float(value), tolerance).value

    while high - low > 2:
        first, second = np.rint(low + (high - low) * np.array([_GOLDEN, 1 - _GOLDEN])).tolist()
        second = max(second, first + 1)
        low, high = (int(first), high) if height(first) < height(second) else (low, int(second))
    return Point(float(max(range(low, high + 1), key=height)), 0.0)
