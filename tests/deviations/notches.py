"""Random baselines with narrow features, and c for them by brute force, without qsd.

The oracle is told where the features are. It finds attractors by iterating from many sizes, and
paths as shortest ones on a grid, which it polishes by dynamic programming in a shrinking corridor.
"""

import math
from collections.abc import Callable
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.special import kl_div, xlogy

R = 2
PROFILES = {
    "tent": lambda z: np.maximum(1 - np.abs(z), 0),
    "bell": lambda z: np.exp(-np.minimum(9 * z * z, 700)),
    "box": lambda z: 1.0 * (np.abs(z) < 1),
}


class Case(NamedTuple):
    f: Callable  # of scaled sizes
    knots: np.ndarray  # for a table, its entries
    spans: list  # the two ends of each narrow feature
    w: float
    u: float


def draw(random, kind, w):
    """A falling baseline with up to three notches, dips or bumps; or a table of random steps."""
    r, slope = random.uniform(0.15, 0.9), random.uniform(0.3, 1)
    u = random.uniform(0.1, 0.6)
    if kind == "jagged":
        knots = np.r_[0, np.sort(random.uniform(0.05, 2.5, random.integers(3, 12))), 4]
        values = (1 + r) ** (1 - knots) * random.uniform(0.8, 1.2, len(knots))
        values[-1] = 0.2
        return Case(lambda n: np.interp(n, knots, values), knots, [], w, u)
    count = random.integers(1, 4)
    centres, widths = random.uniform(0.1, 2, count), 10 ** random.uniform(-3.3, -1.3, count)
    heights = [
        random.choice(
            [-1, -random.random(), random.uniform(0, 1.5), -(10 ** random.uniform(-3, -1))]
        )
        for _ in centres
    ]
    profile = PROFILES["tent" if kind == "table" else kind]

    def f(n):
        value = (1 + r) / (1 + r * n * (slope + (1 - slope) * n))
        for centre, width, height in zip(centres, widths, heights, strict=True):
            value = value * (1 + height * profile((n - centre) / width))
        return value

    spans = list(zip(centres - widths, centres + widths, strict=True))
    if kind == "table":
        knots = np.unique(np.r_[0, 0.6, 1.5, 4, centres, np.ravel(spans)])
        values = f(knots)
        return Case(lambda n: np.interp(n, knots, values), knots, spans, w, u)
    edges = np.outer(np.ravel(spans), [1 - 1e-11, 1 + 1e-11]).ravel()
    return Case(f, np.unique(np.r_[centres, edges]), spans, w, u)


def means(case, n, p):
    """Eq. 3 of the paper, for the public goods game."""
    C, D = p * (1 + case.w * (R * p - 1)), (1 - p) * (1 + case.w * R * p)
    switched = case.u / 2 * (D - C)
    return n * case.f(n) * np.array([C + switched, D - switched])


def sizes(case, count):
    inner = [np.linspace(*span, count // 20) for span in case.spans]
    return np.unique(np.concatenate([np.linspace(0, 2.3, count) ** 2, case.knots, *inner]))


def attractors(case):
    """The steady mix, and for each attractor the sizes that it visits."""
    p = 0.5
    for _ in range(2000):
        born = means(case._replace(f=lambda n: 1), 1, p)
        p = born[0] / born.sum()
    n, orbits = sizes(case, 400), []
    for _ in range(3000):
        n = n * case.f(n) * born.sum()
        orbits.append(n)
    found = []
    for orbit in np.transpose(orbits[-300:]):
        ends, swing = np.array([orbit.min(), orbit.max()]), np.ptp(orbit)
        known = (np.abs(ends - other[[0, -1]]).max() < 1e-6 + swing / 20 for other in found)
        if orbit.min() > 1e-6 and not any(known):
            found.append(np.unique(orbit.round(12)))
    return p, found


def step(case, n, p, next_n, next_p):
    m = means(case, n, p)
    return kl_div(next_n * next_p, m[0]) + kl_div(next_n * (1 - next_p), m[1])


def polished(case, n, p, rounds=250):
    """The least action near a path whose two ends are fixed."""
    n, p = np.r_[[n[0]] * 12, n, [n[-1]] * 25], np.r_[[p[0]] * 12, p, [p[-1]] * 25]
    moves = np.arange(-2, 3)
    turns = np.arange(-1, 2) if case.w else np.zeros(1)
    reach, best = 0.02, math.inf
    for _ in range(rounds):
        nearest = case.knots[np.abs(n[:, None] - case.knots).argmin(axis=1)]
        ns = np.c_[(np.sqrt(n)[:, None] + reach * moves * np.abs(moves) / 4) ** 2, nearest]
        ps = np.clip(p[:, None] + reach * turns, 0, 1)
        ns, ps = np.repeat(ns, len(turns), axis=1), np.tile(ps, len(moves) + 1)
        ns[[0, -1]], ps[[0, -1]] = n[[0, -1], None], p[[0, -1], None]
        costs = step(case, ns[:-1, :, None], ps[:-1, :, None], ns[1:, None], ps[1:, None])
        value, choices = np.zeros(ns.shape[1]), []
        for cost in costs:
            total = value[:, None] + cost
            choices.append(total.argmin(axis=0))
            value = total.min(axis=0)
        picks = [0]
        for choice in choices[::-1]:
            picks.append(choice[picks[-1]])
        n, p = (grid[np.arange(len(n)), picks[::-1]] for grid in (ns, ps))
        reach *= 0.6 if best - value[0] < reach**2 else 1
        best = value[0]
        if reach < 1e-8:
            break
    return best


def passages(case, mix, well, ends):
    """The least action from a well to each of `ends`, which are arrays of sizes."""
    mixes = np.clip(mix + 0.04 * np.arange(-9, 5), 0.002, 1) if case.w else [mix]
    n, p = (grid.ravel() for grid in np.meshgrid(sizes(case, 300 if case.w else 2500), mixes))
    n = np.concatenate([well, *ends, n])
    p = np.r_[np.full(len(n) - len(p), mix), p]
    x, m = np.array([n * p, n * (1 - p)]), means(case, n, p)
    entropy, logs = (xlogy(x, x) - x).sum(axis=0), np.log(m + 1e-300)
    distance = np.where(np.arange(len(n)) < len(well), 0, np.inf)
    parent, done = np.full(len(n), -1), np.zeros(len(n), dtype=bool)
    for _ in n:
        i = np.argmin(np.where(done, np.inf, distance))
        done[i] = True
        trial = distance[i] + np.maximum(entropy - logs[:, i] @ x + m[:, i].sum(), 0)
        parent[trial < distance] = i
        distance = np.minimum(distance, trial)
    first = len(well)
    for end in ends:
        path = [first + np.argmin(distance[first : first + len(end)])]
        first += len(end)
        while parent[path[-1]] >= 0:
            path.append(parent[path[-1]])
        path = path[::-1]
        yield min(distance[path[-1]], polished(case, n[path], p[path]))


def brute_force_c(case):
    """Return c by Freidlin and Wentzell's rule, and the attractors."""
    mix, wells = attractors(case)
    count = len(wells)
    costs = [list(passages(case, mix, well, [*wells, np.zeros(1)])) for well in wells]
    least = {}
    # Each well stays, or leaves for another or for extinction, which has the last index.
    for moves in product(range(count + 1), repeat=count):
        ends = links = [*moves, count]
        for _ in wells:
            ends = [links[end] for end in ends]
        if all(links[end] == end for end in ends):
            staying = sum(i == j for i, j in enumerate(moves))
            total = sum(costs[i][j] for i, j in enumerate(moves) if i != j)
            least[staying] = min(total, least.get(staying, math.inf))
    return (least[0] - least[1] if wells else None), wells
