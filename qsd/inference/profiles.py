"""The values that the data allow: those whose log likelihood is within χ²₁/2 of the greatest.

The range of any smooth function over that region is its profile interval.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from qsd.arrays import Bools, Floats
from qsd.inference.scoring import Penalty, Surface

# A profile means little with fewer steps than this for each parameter.
LEAST_STEPS = 10
# An end is found to this share of its distance, in at most so many tries.
_CLOSELY, _MOST_TRIES = 3e-3, 40
# Until an end is bracketed, the distance that is tried grows by at most this factor.
_GROWTH = 4.0
# Regula falsi can stall, so a try keeps this share of the bracket from its ends, and one in so many
# bisects.
_OFF_THE_ENDS, _BISECTING = 0.02, 3
# A range that has grown so many times its first guess is unbounded.
_ENDLESS = 1e3
# Missing a target by the whole step towards it costs half this, far more than the region spans.
_STIFFNESS = 1e4
# A direction has no information if its share is below the first number, and little below the
# second. A parameter has a part in it from the third on.
_NONE, _LITTLE, _PART = 1e-9, 1e-4, 0.03
# A better fit counts from this gain in the log likelihood.
_BETTER, _MOST_RESTARTS = 0.01, 20
# With up to so many terms in the likelihood, each interval is scanned in so many steps a side.
_SMALL, _SCANNED = 300, 6
# A parameter that changes nothing is moved by this factor, so many times each way, until it does.
_FACTOR, _FACTORS = 1.1, 100


class Extreme(NamedTuple):
    """A point of the region. If `endless`, the region goes on past it."""

    x: Floats
    endless: bool = False


class _Probe(NamedTuple):
    """A point of a profile: how far out it lies, and √(2 × the fall in the log likelihood)."""

    distance: float
    root: float


class _Better(Exception):
    """A point that is likelier than the best so far."""


class ConfidenceRegion:
    """`best` can improve while the region is explored. Then `ends`, from `intervals`, is None."""

    def __init__(self, surface: Surface, alpha: float) -> None:
        self.surface, self._radius = surface, -float(special.ndtri(alpha / 2))
        self._settle(surface.guess)
        for index in np.flatnonzero(self._scale == 0).tolist():
            self._leave_plateau(index)

    def _settle(self, x: Floats) -> None:
        self.best, self._endless = self.surface.lowest(x), list[Extreme]()
        self.ends: list[tuple[Extreme, Extreme]] | None = None
        self._least, information = self.surface.loss(self.best), self.surface.local(self.best)[1]
        self._scale = np.sqrt(np.diag(information))
        self._units = np.where(self._scale > 0, self._scale, 1.0)
        self._values, self._vectors = np.linalg.eigh(
            information / self._units / self._units[:, None]
        )

    def _leave_plateau(self, index: int) -> None:
        """As when the guess at K is above every size that was seen."""
        for factor in 1 / _FACTOR, _FACTOR:
            x = self.best.copy()
            for _ in range(_FACTORS):
                x[index] *= factor
                if abs((loss := self.surface.loss(x)) - self._least) > self._radius**2:
                    break
            if self._least != loss < math.inf:
                x = self.surface.lowest(x)
                if self.surface.loss(x) < self._least - _BETTER:
                    self._settle(x)

    def groups(self, *, weak: bool = False) -> list[list[str]]:
        """The parameters that trade against each other with no change in the fit, or little."""
        flat = self._vectors[:, self._values < (_LITTLE if weak else _NONE)]
        linked, groups = np.abs(flat @ flat.T) > _PART**2, list[set[int]]()
        for row in linked:
            if own := set(np.flatnonzero(row).tolist()):
                joined = own.union(*(group for group in groups if group & own))
                groups = [*(group for group in groups if not group & own), joined]
        return [[self.surface.names[i] for i in sorted(group)] for group in groups]

    def redundant(self, direction: Floats, tolerance: float) -> Bools:
        """The parameters to hold, since trading them changes neither the fit nor this function."""
        flat, held = self._vectors[:, self._values < _NONE], np.zeros(len(direction), dtype=bool)
        if not flat.size:
            return held
        # Each trade is scaled to change its own pivot by all of its value, and no other pivot.
        pivots = linalg.qr(flat.T, pivoting=True)[2][: flat.shape[1]]
        trades = flat / self._units[:, None]
        sizes = np.where(self.best == 0, 1.0, np.abs(self.best))
        trades = trades @ np.linalg.inv(trades[pivots]) * sizes[pivots]
        gross = np.maximum(np.abs(direction) @ np.abs(trades), 1)
        held[pivots] = np.abs(direction @ trades) < tolerance * gross
        return held

    def _first_distance(self, direction: Floats, may_slide: bool) -> float:
        """Of direction · x, if the log likelihood were a parabola.

        If the parameters `may_slide` along a ridge, it is a guess.
        """
        parts, known = (direction / self._units) @ self._vectors, self._values >= _NONE
        distance = self._radius * math.sqrt(float((parts[known] ** 2 / self._values[known]).sum()))
        size = float(np.abs(direction) @ self.surface.sizes(self.best))
        slides = may_slide and np.abs(parts[~known]).sum() > _PART * np.abs(parts).sum()
        return size / 2 if slides or not distance else min(distance, _GROWTH * size)

    def furthest(self, direction: Floats, held: Bools | None = None) -> Extreme:
        """The point at which direction · x is greatest.

        The search is local, so it is checked against every other point that was visited.
        """
        held = held if held is not None and held.any() else None
        for restarts in range(_MOST_RESTARTS + 1):
            try:
                found = self._furthest(direction, held, restart=restarts < _MOST_RESTARTS)
                break
            except _Better as better:
                self._settle(better.args[0])
        if found.endless or held is not None:
            return found
        distance = max(float(direction @ (found.x - self.best)), 0.0)
        for end in self._endless:
            if direction @ (end.x - self.best) > _GROWTH * distance:
                return end
        return self._outermost(found, direction)

    def _outermost(self, found: Extreme, direction: Floats) -> Extreme:
        """That point, unless one that was visited lies in the region and further out."""
        visited, bar = self.surface.visited, self._least + self._radius**2 / 2
        inside = np.array([x for x, loss in visited.items() if loss <= bar])
        other = inside[np.argmax(inside @ direction)]
        return found if found.endless or direction @ (found.x - other) >= 0 else Extreme(other)

    def holds(self, x: Floats) -> bool:
        return self.surface.loss(x) <= self._least + ((1 + _CLOSELY) * self._radius) ** 2 / 2

    def _furthest(self, direction: Floats, held: Bools | None, restart: bool) -> Extreme:
        """Follow the profile outwards, to where the root of its deviance reaches the radius."""
        surface, radius, origin = self.surface, self._radius, float(direction @ self.best)
        if not (target := self._first_distance(direction, may_slide=held is None)):
            return Extreme(self.best)
        size = float(np.abs(direction) @ np.maximum(surface.sizes(self.best), 1))
        limit = _ENDLESS * max(target, size)
        inside, near, far = self.best, _Probe(0.0, 0.0), _Probe(math.inf, math.inf)
        for tries in range(1, _MOST_TRIES + 1):
            penalty = Penalty(
                direction, origin + target, _STIFFNESS / (target - near.distance) ** 2
            )
            x = surface.lowest(inside, penalty, held)
            if (fall := surface.loss(x) - self._least) < -_BETTER and restart:
                raise _Better(x)
            distance, root = float(direction @ x) - origin, math.sqrt(2 * max(fall, 0.0))
            if abs(root - radius) < _CLOSELY * radius:
                return Extreme(x)
            advance = distance - near.distance
            slope = (root - near.root) / max(advance, 1e-300)
            if root > radius:
                far = _Probe(min(distance, target), root)
            elif advance <= _CLOSELY * distance and distance < (near.distance + target) / 2:
                return Extreme(x if advance > 0 else inside)  # a bound is in the way
            else:
                inside, near = x, _Probe(distance, root)
            if far.distance - near.distance < _CLOSELY * near.distance:
                break
            if near.distance > limit:
                return Extreme(inside, endless=True)
            target = near.distance + self._step(near, far, slope, not tries % _BISECTING)
            if not target > near.distance:
                break
        return Extreme(inside)

    def _step(self, near: _Probe, far: _Probe, slope: float, bisect: bool) -> float:
        """From `near` to the next try: along the secant, or within the bracket once it has one."""
        lacking = self._radius - near.root
        if far.distance == math.inf:
            return min(lacking / max(slope, 1e-300), (_GROWTH - 1) * near.distance)
        share = 0.5 if bisect else lacking / (far.root - near.root)
        return (far.distance - near.distance) * min(max(share, _OFF_THE_ENDS), 1 - _OFF_THE_ENDS)

    def intervals(self) -> list[tuple[Extreme, Extreme]]:
        """For each parameter, the points at which it is least and greatest."""
        while self.ends is None:
            least, units = self._least, np.eye(len(self.best))
            found = [(self.furthest(-unit), self.furthest(unit)) for unit in units]
            if self.is_small and self._least == least:
                self._scan(found)
            if self._least > least - _BETTER:
                self._endless = [end for pair in found for end in pair if end.endless]
                pairs = zip(found, units, strict=True)
                self.ends = [
                    (self._outermost(low, -u), self._outermost(high, u)) for (low, high), u in pairs
                ]
        return self.ends

    @property
    def is_small(self) -> bool:
        """Whether there are so few steps that there may be several peaks."""
        return len(self.surface.likelihood.rows) <= _SMALL

    def _scan(self, ends: list[tuple[Extreme, Extreme]]) -> None:
        """Look for a higher peak inside each interval."""
        for unit, pair in zip(np.eye(len(ends)), ends, strict=True):
            for end in pair:
                x, width = self.best, float(unit @ (end.x - self.best))
                if end.endless:
                    width = math.copysign(unit @ self.surface.sizes(x), width)
                for share in np.arange(1, _SCANNED) / _SCANNED if width else ():
                    target = unit @ self.best + share * width
                    x = self.surface.lowest(x, Penalty(unit, target, _STIFFNESS / width**2))
                    if self.surface.loss(x) < self._least - _BETTER:
                        self._settle(x)
                        return
