"""First guesses at the likeliest path: shortest paths through a grid of states.

Newton's method only finds the nearest minimum. A global search, however coarse, tells decline
from overshoot, and finds the swings by which an oscillating population builds up to a crash.
"""

import numpy as np
from scipy.special import kl_div, xlogy

from qsd.arrays import Bools, Floats, Ints
from qsd.deviations.limit import Limit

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


def routes(limit: Limit, orbit: Floats, target: Floats, size: float) -> list[tuple[int, Floats]]:
    """Distinct cheap routes to `target`: the index in `orbit` each starts from, and its states."""
    sources = orbit[:, -SOURCES:]
    count = sources.shape[1]
    sizes = orbit.sum(axis=0)
    barren = limit.model.baseline._barren_from() / limit.K
    levels = np.unique(np.minimum(np.r_[size * _SIZES, sizes[-1]], barren))
    mixes = [0.5] if limit.frozen is not None else np.r_[_FRACTIONS, orbit[0, -1] / sizes[-1]]
    n, p = (grid.ravel() for grid in np.meshgrid(levels, mixes))
    states = np.c_[sources, [n * p, n * (1 - p)]]
    n, means = states.sum(axis=0), limit(states)
    leaving = kl_div(target[:, None], means).sum(axis=0)

    found: dict[tuple[int, ...], float] = {}
    searches = [np.ones(len(n), dtype=bool)] + ([] if target.any() else [n <= sizes.max()])
    for allowed in searches:
        distance, parent = _shortest(states, means, count, allowed)
        total = distance + leaving
        for exits in allowed, (n > sizes.max()) & (means.sum(axis=0) < _CRASH * size):
            route = [int(np.argmin(np.where(exits, total, np.inf)))]
            if exits.any() and np.isfinite(cost := total[route[0]]):
                while route[-1] >= count:
                    route.append(int(parent[route[-1]]))
                found[tuple(route[::-1])] = cost
    return [
        (orbit.shape[1] - count + route[0], states[:, list(route)])
        for route, cost in found.items()
        if cost <= _RIVAL * min(found.values())
    ]


def _shortest(states: Floats, means: Floats, sources: int, allowed: Bools) -> tuple[Floats, Ints]:
    """Dijkstra's algorithm on the complete graph, whose rows of costs are made as needed."""
    entropy = np.where(allowed, (xlogy(states, states) - states).sum(axis=0), np.inf)
    log_means = np.log(np.maximum(means, np.finfo(float).tiny)).T
    births = means.sum(axis=0)
    distance = np.full(len(births), np.inf)
    distance[:sources] = 0
    waiting, parent = distance.copy(), np.zeros(len(births), dtype=int)
    while np.isfinite(waiting[i := int(np.argmin(waiting))]):
        waiting[i] = entropy[i] = np.inf
        through = distance[i] + np.maximum(entropy - log_means[i] @ states + births[i], 0)
        better = through < distance
        distance[better] = waiting[better] = through[better]
        parent[better] = i
    return distance, parent
