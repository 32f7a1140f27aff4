"""First guesses at the likeliest path: shortest paths through a grid of states.

Newton's method only finds the nearest minimum. A global search, however coarse, tells decline
from overshoot, and finds the swings by which an oscillating population builds up to a crash.
Knots make many more minima, since a path may land on each or step over it. These are told apart
by the best route through each size.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import kl_div, xlogy

from qsd.arrays import Bools, Floats, Ints
from qsd.deviations.limit import Limit, Unanswered
from qsd.deviations.shape import outline

# Sizes: evenly in √n up to twice the well's, where noise is even too, and sparser far beyond.
_SIZES = np.r_[
    np.geomspace(1e-6, 2e-4, 4), np.linspace(0.02, 2**0.5, 100) ** 2, np.geomspace(2.05, 32, 40)
]
_FRACTIONS = np.sin(np.linspace(0.03, np.pi / 2 - 0.03, 21)) ** 2
# Points of an oscillation that may start a route: the last, so that each has a past.
SOURCES = 256
# A route is worth refining unless the grid finds it this many times dearer than the best.
_RIVAL = 3.0
# A crash leaves less than this share of the size that came before.
_CRASH = 0.25
# Sizes are added where the births cross more than this many of the grid's steps in one.
_STEEP = 3
# The grid of all mixes takes the knots that shift f by the first, and the fine grid by the second.
# Slighter ones are only the outline of a curve, which Newton's method follows.
_PLAIN, _SLIGHT = 2e-3, 2e-6
# Routes whose actions differ by this share of the size differ only in steps that cost nothing.
_FREE = 1e-10
# A search takes time as the square of its states: some seconds for this many.
_MOST_STATES = 16_000


@dataclass(frozen=True)
class Route:
    """States, shape (2, T), from the state `start` of a well's orbit; and their action."""

    start: int
    states: Floats
    cost: float


@dataclass(frozen=True)
class Passage:
    """A refined route of scaled counts, shape (2, T), with its action and that action's error."""

    action: float
    error: float
    counts: Floats


def main_routes(limit: Limit, orbit: Floats, target: Floats, size: float) -> list[Route]:
    """The cheapest routes to `target` by decline, by overshoot, and by any means."""
    graph = _Graph(limit, orbit, target, *_coarse_grid(limit, orbit, size))
    n, top = graph.states.sum(axis=0), orbit.sum(axis=0).max()
    found: dict[tuple[int, ...], float] = {}
    for allowed in [np.ones(len(n), dtype=bool)] + ([] if target.any() else [n <= top]):
        distance, parent = graph.outward(allowed)
        total = distance + graph.leaving
        for exits in allowed, (n > top) & (graph.means.sum(axis=0) < _CRASH * size):
            last = int(np.argmin(np.where(exits, total, np.inf)))
            if exits.any() and np.isfinite(total[last]):
                found[tuple(_chain(parent, last)[::-1])] = total[last]
    least = min(found.values())
    return [graph.route(list(key), cost) for key, cost in found.items() if cost <= _RIVAL * least]


def coarse_rivals(limit: Limit, orbit: Floats, target: Floats, size: float) -> list[Route]:
    """Routes through all mixes that are cheaper than those beside them, cheapest first."""
    return _Graph(limit, orbit, target, *_coarse_grid(limit, orbit, size)).rivals()


def fine_rivals(
    limit: Limit, orbit: Floats, target: Floats, size: float, path: Floats, finer: int
) -> list[Route]:
    """The same through `finer` times the sizes, each with the mix that `path` first has there."""
    levels = _levels(limit, orbit, size, finer, _SLIGHT)
    n = path.sum(axis=0)
    records = np.flatnonzero((n == np.minimum.accumulate(n)) | (n == np.maximum.accumulate(n)))
    records = records[np.argsort(n[records])]
    mixes = np.interp(levels, n[records], path[0, records] / n[records])
    return _Graph(limit, orbit, target, levels, mixes[None, :]).rivals()


def _coarse_grid(limit: Limit, orbit: Floats, size: float) -> tuple[Floats, Floats]:
    own = orbit[0, -1] / orbit[:, -1].sum()
    mixes = np.array([0.5]) if limit.frozen is not None else np.r_[_FRACTIONS, own]
    return _levels(limit, orbit, size, 1, _PLAIN), mixes[:, None]


def _levels(limit: Limit, orbit: Floats, size: float, finer: int, tolerance: float) -> Floats:
    """The sizes of a grid: even ones, the knots, and enough between to aim the next generation."""
    own = orbit[:, -1].sum()
    gain = limit(orbit[:, -1:]).sum() / (own * limit.baseline(own))
    # A tall bump throws a population beyond any size that noise would take it to.
    even = size * _SIZES
    tallest = gain * limit.births_between(even[:1], even[-1:])[1].item()
    while even[-1] < 2 * tallest:
        even = np.r_[even, even[-1] ** 2 / even[-2]]
    ranks = np.arange(len(even))
    barren = limit.model.baseline._barren_from() / limit.K
    levels = np.interp(np.arange(finer * ranks[-1] + 1) / finer, ranks, even)
    levels = np.unique(np.minimum(np.r_[levels, own], barren))
    knots = limit.shape.knots
    if not limit.knotted:
        return levels
    levels = outline(limit.baseline, levels, knots[knots < levels[-1]], tolerance)
    aims = np.interp(gain * levels * limit.baseline(levels), even, finer * ranks)
    parts = np.r_[0, np.cumsum(np.abs(np.diff(aims)) // _STEEP + 1)]
    between = np.interp(np.setdiff1d(np.arange(parts[-1]), parts), parts, levels)
    # Whole sizes only: between two, rounding would decide on which side of a step a state lies.
    return np.union1d(levels, np.maximum(np.round(between * limit.K), 1) / limit.K)


class _Graph:
    """The complete graph on a well's last states and a grid, which has a column for each size."""

    def __init__(
        self, limit: Limit, orbit: Floats, target: Floats, levels: Floats, mixes: Floats
    ) -> None:
        grid = np.array([levels * mixes, levels * (1 - mixes)])
        if grid[0].size > _MOST_STATES:
            raise Unanswered(
                f"The baseline is too rugged to search: its knots need {grid[0].size:,} states, "
                f"and the limit is {_MOST_STATES:,}. Smooth it, or rely on c_fit."
            )
        self._size = orbit.sum(axis=0).max()
        self._sources = min(SOURCES, orbit.shape[1])
        self._skipped, self._columns = orbit.shape[1] - self._sources, len(levels)
        self.states = np.c_[orbit[:, -SOURCES:], grid.reshape(2, -1)]
        self.means = limit(self.states)
        self.leaving = kl_div(target[:, None], self.means).sum(axis=0)
        # The cost of a step from i to j is the product of column i of one with j of the other.
        ones = np.ones(len(self.leaving))
        entropy = (xlogy(self.states, self.states) - self.states).sum(axis=0)
        log_means = np.log(np.maximum(self.means, np.finfo(float).tiny))
        self._from = np.array([*-log_means, self.means.sum(axis=0), ones])
        self._to = np.array([*self.states, ones, entropy])

    def outward(self, allowed: Bools) -> tuple[Floats, Ints]:
        """The least action from the well to each state, and the state before it."""
        start = np.where(np.arange(len(allowed)) < self._sources, 0, np.inf)
        return _shortest(self._from, self._to, start, allowed)

    def route(self, nodes: list[int], cost: float) -> Route:
        return Route(self._skipped + nodes[0], self.states[:, nodes], float(cost))

    def rivals(self) -> list[Route]:
        """The best route through each size at which it is cheaper than through those beside."""
        everywhere = np.ones(len(self.leaving), dtype=bool)
        outward, before = self.outward(everywhere)
        onward, after = _shortest(self._to, self._from, self.leaving, everywhere)
        through = (outward + onward)[self._sources :].reshape(-1, self._columns)
        rows, costs = through.argmin(axis=0), through.min(axis=0)
        walls = np.r_[np.inf, costs, np.inf]
        dips = (costs <= walls[:-2]) & (costs <= walls[2:]) & (costs <= _RIVAL * costs.min())
        seen = np.zeros(self._columns, dtype=bool)
        routes: list[Route] = []
        for column in sorted(np.flatnonzero(dips), key=lambda column: costs[column]):
            node = int(self._sources + rows[column] * self._columns + column)
            nodes = _chain(before, node)[::-1] + _chain(after, node)[1:]
            columns = [(i - self._sources) % self._columns for i in nodes if i >= self._sources]
            # A route that meets one state twice has made a detour, which it could leave out.
            possible = len(set(nodes)) == len(nodes) and self.means[:, nodes[:-1]].any(axis=0).all()
            if possible and not seen[column]:
                seen[columns] = True
                if not routes or costs[column] > routes[-1].cost + _FREE * self._size:
                    routes.append(self.route(nodes, costs[column]))
        last = int(np.argmin(outward + self.leaving))
        return routes or [
            self.route(_chain(before, last)[::-1], outward[last] + self.leaving[last])
        ]


def _chain(links: Ints, node: int) -> list[int]:
    nodes = [node]
    while links[nodes[-1]] >= 0:
        nodes.append(int(links[nodes[-1]]))
    return nodes


def _shortest(left: Floats, right: Floats, start: Floats, allowed: Bools) -> tuple[Floats, Ints]:
    """Dijkstra's algorithm, where the edge from i to j costs left[:, i] · right[:, j]."""
    distance, waiting = start.copy(), start.copy()
    links = np.full(len(start), -1)
    barred = np.where(allowed, 0, np.inf)
    while np.isfinite(waiting[i := int(np.argmin(waiting))]):
        waiting[i] = barred[i] = np.inf
        through = np.maximum(left[:, i] @ right, barred) + distance[i]
        better = np.flatnonzero(through < distance)
        distance[better] = waiting[better] = through[better]
        links[better] = i
    return distance, links
