"""The action of one count in generations.

A step from x to y costs I(x, y) = max_p (p (y − x) − H(x, p)). The cheapest path from the attractor
to an end is found on a grid, and then refined and lengthened until its cost stands.
"""

import numpy as np
from scipy.optimize import minimize
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from qsd.arrays import Floats
from qsd.deviations.limit import Unanswered
from qsd.deviations.routes import Passage
from qsd.deviations.scaled import LEAST, Scaled, lowest

_STEEPEST, _SECTIONS = 40.0, 56
_TILTS = np.sinh(np.linspace(-1, 1, 2001) * np.arcsinh(_STEEPEST / 0.02)) * 0.02
# In units of the attractor's largest count: even in √x nearby, as the noise is, and sparser beyond.
_GRID = np.r_[np.geomspace(1e-6, 1e-4, 12), np.linspace(0.012, 1.75, 700) ** 2]
_GRID = np.r_[_GRID, np.geomspace(3.08, 60, 200)]
_STARTS, _SETTLING, _ORBIT = 200, 3000, 400
_FIRST_PADDING, _LONGEST, _SETTLED = 8, 3000, 1e-7
_TUBE, _MOST_TUBES = np.linspace(-1, 1, 5), 60


def attractor(scaled: Scaled) -> Floats:
    """A stretch of the mean orbit once it has settled; empty if every orbit ends."""
    x = np.geomspace(max(scaled.low, 1e3 * LEAST), min(scaled.high, 100.0), _STARTS)
    orbit = []
    for _ in range(_SETTLING + _ORBIT):
        x = x + scaled.drift(x)
        x = x[(x > max(scaled.low, LEAST)) & (x <= scaled.high)]
        orbit.append(x)
    if not len(x):
        return x
    late = np.array([own for own in orbit[-_ORBIT:] if len(own) == len(x)])
    tops, bottoms = late.max(axis=0), late.min(axis=0)
    if np.ptp(tops) > 0.02 * tops.max() + 0.1 * (tops - bottoms).min():
        raise Unanswered("The expected count has several attractors, or none that it soon reaches.")
    return np.asarray(late[:, len(x) // 2])


def _costs(scaled: Scaled, x: Floats, y: Floats) -> tuple[Floats, Floats]:
    """I(x, y), and the tilt that gives it."""
    hamiltonian, change = scaled.hamiltonian(x), y - scaled.states(x)[0] / scaled.K
    edge = np.full(len(x), _STEEPEST)
    tilts = lowest(lambda p: hamiltonian(p) - p * change, -edge, edge, _SECTIONS)
    return np.maximum(tilts * change - hamiltonian(tilts), 0), tilts


def _nearest_ends(scaled: Scaled, x: Floats) -> Floats:
    """For each way out, the ended count that is cheapest from x."""
    means = x + scaled.drift(x)
    ends = np.minimum(means, max(scaled.low - 1 / scaled.K, 0)), np.maximum(means, scaled.high)
    return np.array(ends)[scaled.exits]


def _route(scaled: Scaled, orbit: Floats) -> tuple[int, Floats, int]:
    """The point of the orbit that the cheapest route leaves, its counts, and its way out."""
    grid = _GRID * orbit.max()
    sources = np.unique(np.round(orbit[_ORBIT // 2 :], 6), return_index=True)[1] + _ORBIT // 2
    x = np.r_[orbit[sources], grid[(grid > scaled.low) & (grid < scaled.high)]]
    hamiltonian, costs = scaled.hamiltonian(x), np.zeros((len(x), len(x)))
    table = np.array([hamiltonian(np.full(len(x), tilt)) for tilt in _TILTS]).T
    for row, own, origin in zip(costs, table, x, strict=True):
        tilts, own = _TILTS[np.isfinite(own)], own[np.isfinite(own)]
        best = np.searchsorted(np.diff(own) / np.diff(tilts), x - origin)
        row[:] = np.maximum(tilts[best] * (x - origin) - own[best], 0)
    totals, before, _ = dijkstra(
        csr_array(costs + 1e-12),
        indices=np.arange(len(sources)),
        min_only=True,
        return_predecessors=True,
    )
    totals = totals + [_costs(scaled, x, end)[0] for end in _nearest_ends(scaled, x)]
    way, last = divmod(int(totals.argmin()), len(x))
    path = [last]
    while before[path[-1]] >= 0:
        path.append(int(before[path[-1]]))
    return int(sources[path[-1]]), x[path[::-1]], way


def _total(scaled: Scaled, x: Floats, way: int) -> tuple[float, Floats]:
    """The cost of a path with its last leap, and the gradient."""
    y = np.r_[x[1:], _nearest_ends(scaled, x[-1:])[way]]
    costs, tilts = _costs(scaled, x, y)
    step = np.maximum(1e-6 * x, 100 / scaled.K)
    sides = np.clip([x - step, x + step], scaled.low, scaled.high)
    below, above = (scaled.hamiltonian(side)(tilts) for side in sides)
    slopes = (above - below) * scaled.K / np.ptp(np.rint(sides * scaled.K), axis=0)
    return float(costs.sum()), np.nan_to_num(np.r_[0, tilts[:-1]] - tilts - slopes)


def _descended(scaled: Scaled, x: Floats, way: int) -> Floats:
    def cost(roots: Floats) -> tuple[float, Floats]:
        value, gradient = _total(scaled, np.r_[x[0], roots**2], way)
        return value, 2 * roots * gradient[1:]

    bounds = [(max(scaled.low, 1e-3 * LEAST) ** 0.5, scaled.high**0.5)] * (len(x) - 1)
    options = {"maxiter": 300, "maxfun": 400, "ftol": 1e-12, "gtol": 1e-10, "maxcor": 30}
    found = minimize(cost, np.sqrt(x[1:]), jac=True, bounds=bounds, options=options)  # type: ignore[call-overload]
    return np.asarray(np.clip(np.r_[x[0], found.x**2], scaled.low, scaled.high))


def _polished(scaled: Scaled, x: Floats, way: int) -> Floats:
    """The best path in a narrowing tube, which no kink in the mean can stop."""
    width, best = 0.01, np.inf
    for _ in range(_MOST_TUBES):
        tube = np.clip(x[:, None] * np.exp(width * _TUBE), scaled.low, scaled.high)
        tube[0] = x[0]
        pairs = np.broadcast_arrays(tube[:-1, :, None], tube[1:, None, :])
        costs = _costs(scaled, *(own.ravel() for own in pairs))[0].reshape(pairs[0].shape)
        totals, choices = np.zeros(len(_TUBE)), []
        for step in costs:
            choices.append((totals[:, None] + step).argmin(axis=0))
            totals = (totals[:, None] + step).min(axis=0)
        totals += _costs(scaled, tube[-1], _nearest_ends(scaled, tube[-1])[way])[0]
        picks = [int(totals.argmin())]
        for choice in reversed(choices):
            picks.append(int(choice[picks[-1]]))
        x = tube[np.arange(len(x)), picks[::-1]]
        width /= 1 if totals.min() < best * (1 - width / 10) else 2
        best = float(totals.min())
        if width < _SETTLED:
            break
    return x


def cheapest_path(scaled: Scaled, orbit: Floats) -> Passage:
    source, x, way = _route(scaled, orbit)
    padding, action, error = _FIRST_PADDING, np.inf, np.inf
    is_at_rest = np.ptp(orbit) < 1e-3 * orbit.max()
    while len(x) < _LONGEST and not error < _SETTLED * action:
        taken = padding if is_at_rest else min(padding, source)
        past = orbit[np.maximum(np.arange(source - taken, source), 0)]
        # A decline goes on for ever, but each longer path starts from the best that is known.
        ratio = min(x[-1] / x[-2], 1.0) if len(x) > 1 and x[-1] < 0.05 * orbit.max() else 0.0
        tail = x[-1] * ratio ** np.arange(1.0, 1 + padding)
        tail = tail[tail > max(scaled.low, 1e-3 * LEAST)]
        x = _polished(scaled, _descended(scaled, np.r_[past, x, tail], way), way)
        before, action = action, _total(scaled, x, way)[0]
        source, padding, error = source - taken, 2 * padding, abs(before - action)
    counts = np.r_[x, _nearest_ends(scaled, x[-1:])[way]]
    return Passage(action, 4 * error + 10 * _SETTLED * action, counts[None])


def cost_of(scaled: Scaled, passage: Passage) -> float:
    """That of the same path at another size."""
    counts = passage.counts[0]
    return float(_costs(scaled, np.clip(counts[:-1], scaled.low, scaled.high), counts[1:])[0].sum())
