"""The range of E[τ] over the region that the data allow.

ln E[τ] is nearly linear there. So each end is the region's furthest point along the gradient, and
a solve at that point gives a better gradient. Where that shows it to be far from linear, the ends
of the parameters' own intervals are solved too, and the search goes on from the best of those.
"""

import math
from typing import NamedTuple

import numpy as np

from qsd.arrays import Bools, Floats
from qsd.derivatives.slopes import derivatives
from qsd.errors import InputError, LimitError, QsdError
from qsd.inference.profiles import ConfidenceRegion
from qsd.solver.settings import Settings

# Far finer than any data fix E[τ].
RTOL = 1e-4
# An end stands when the next step would move it by less than this share of its distance.
_CLOSELY, _MOST_SOLVES = 0.01, 8
# ln E[τ] is far from linear if it misses its tangent by this share of the tangent's own change.
_CURVED = 0.25
# It does not change along a ridge if its parts cancel to this share.
_UNCHANGED = 100 * RTOL


class Tangent(NamedTuple):
    """ln E[τ] at x, with its gradient, and the size of the chain that was solved."""

    x: Floats
    log_tau: float
    gradient: Floats
    size: int
    warnings: tuple[str, ...]

    def at(self, x: Floats) -> float:
        return self.log_tau + float(self.gradient @ (x - self.x))


class Range(NamedTuple):
    """Of ln E[τ]. `doubt` says why it may be too narrow, or only to first order."""

    low: float
    high: float
    doubt: str | None = None


def tangent(region: ConfidenceRegion, x: Floats, settings: Settings) -> Tangent:
    """A parameter that must be whole is solved at the nearest whole value."""
    surface = region.surface

    def solved(y: Floats) -> Tangent:
        values = dict(zip(surface.names, y.tolist(), strict=True))
        found, slopes = derivatives(surface.model_at(y), values, settings)
        if unknown := [own.warning for own in slopes.values() if math.isnan(own.value)]:
            raise LimitError(unknown[0])
        gradient = np.array([own.value for own in slopes.values()])
        log_tau = found.log_tau + float(gradient @ (x - y))
        return Tangent(x, log_tau, gradient, found.size, tuple(found.warnings))

    through_start = [surface.model._stride(name) is not None for name in surface.names]
    try:
        return solved(np.where(through_start, np.rint(x), x))
    except InputError:
        refused = [surface.guess[i] % 1 == 0 and abs(x[i]) > 1 for i in range(len(x))]
        # As few as possible are rounded.
        for chosen in [*np.diag(refused)[refused], refused] if any(refused) else []:
            try:
                return solved(np.where(chosen, np.rint(x), x))
            except InputError:
                continue
        raise


def first_order(region: ConfidenceRegion, centre: Tangent) -> Range:
    """With no further solve."""
    held = region.redundant(centre.gradient, _UNCHANGED)
    low, high = (_predicted(region, centre, sign, held)[1] for sign in (-1, 1))
    return Range(low, high, "Its ends are extrapolated from the likeliest model.")


def _predicted(
    region: ConfidenceRegion, point: Tangent, sign: int, held: Bools
) -> tuple[Floats, float]:
    """Where the tangent is furthest out, and its value there."""
    end = region.furthest(sign * point.gradient, held)
    value = math.inf if end.endless else max(sign * point.at(end.x), sign * point.log_tau)
    return end.x, sign * value


class Explorer:
    """Every point that is solved counts towards both ends."""

    def __init__(self, region: ConfidenceRegion, centre: Tangent, settings: Settings) -> None:
        self._region, self._centre, self._settings = region, centre, settings
        self._points, self._failure = [centre], ""
        self._held = region.redundant(centre.gradient, _UNCHANGED)

    def _solved(self, x: Floats) -> Tangent | None:
        for point in self._points:
            if (point.x == x).all():
                return point
        try:
            self._points.append(tangent(self._region, x, self._settings))
        except QsdError as error:
            self._failure = self._failure or str(error)
            return None
        return self._points[-1]

    def range(self) -> Range:
        region, centre = self._region, self._centre
        ends = [self._end(sign) for sign in (-1, 1)]
        guesses = [centre.at(point.x) - centre.log_tau for point in self._points]
        misses = [point.log_tau - centre.at(point.x) for point in self._points]
        is_curved = np.abs(misses).max() > _CURVED * np.abs(guesses).max() + RTOL
        idle = [names[0] for names in region.groups() if len(names) == 1]
        solved = len(self._points)
        # E[τ] can also leap as a rate nears 0, or as a parameter begins to matter at all.
        for index, pair in enumerate(region.intervals() if is_curved else region.ends or ()):
            for end in pair:
                is_idle = region.surface.names[index] in idle
                if not end.endless and (is_curved or is_idle or end.x[index] == 0):
                    self._solved(end.x)
        if len(self._points) > solved:
            ends = [
                (old, True) if math.isinf(old) else self._end(sign)
                for sign, (old, _) in zip((-1, 1), ends, strict=True)
            ]
        values = [*(value for value, _ in ends), *(point.log_tau for point in self._points)]
        doubt = None
        if self._failure:
            doubt = f"An end is only extrapolated, since a solve failed. {self._failure}"
        elif not all(settled for _, settled in ends):
            doubt = "E[τ] is far from monotone over what these data allow, so it may be too narrow."
        return Range(min(values), max(values), doubt)

    def _end(self, sign: int) -> tuple[float, bool]:
        """The greatest sign × ln E[τ], and whether the search settled."""
        share = 1.0
        for _ in range(_MOST_SOLVES):
            starts = (p for p in self._points if (p.x == self._centre.x)[self._held].all())
            best = max(starts, key=lambda point: sign * point.log_tau)
            x, value = _predicted(self._region, best, sign, self._held)
            spread = np.ptp([point.log_tau for point in self._points]) / 2
            gain = share * abs(value - best.log_tau)
            if math.isinf(value) or gain <= _CLOSELY * spread + RTOL:
                return value if share == 1 else best.log_tau, True
            if not self._region.holds(x := x if share == 1 else best.x + share * (x - best.x)):
                share /= 2
            elif (latest := self._solved(x)) is None:
                return value, False
            elif (rise := sign * (latest.log_tau - best.log_tau)) > 0:
                share = 1.0
            else:  # it overshot a peak, which a parabola places
                share *= max(gain / (gain - rise) / 2, 0.1)
        return sign * max(sign * point.log_tau for point in self._points), False
