"""The action of one count in continuous time.

H(x, p) = Σ rate · (exp(p · change) − 1) vanishes at p = 0 and at one other p(x). Moving against the
drift costs ∫ p dx, so that integral is a potential, and c is the depth of its deepest well.
"""

import numpy as np

from qsd.arrays import Bools, Floats
from qsd.deviations.routes import Passage
from qsd.deviations.scaled import LEAST, Scaled

_POINTS = 100_001
# A slope this steep stands for a wall: no event leads that way.
_STEEPEST, _HALVINGS = 200.0, 50


def _slopes(scaled: Scaled, x: Floats) -> Floats:
    hamiltonian, against = scaled.hamiltonian(x), -np.sign(scaled.drift(x))
    low, high = np.zeros(len(x)), np.full(len(x), _STEEPEST)
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        below = hamiltonian(against * middle) < 0
        low, high = np.where(below, middle, low), np.where(below, high, middle)
    return np.asarray(against * np.where(high == _STEEPEST, 1e9, low))


def _depth(x: Floats, slopes: Floats, exits: tuple[bool, bool]) -> tuple[float, int, Bools]:
    """Of the deepest well, where that is, and the points on its way out."""
    rises = np.diff(x) * (slopes[1:] + slopes[:-1]) / 2
    # The least climb to each end. Taken step by step, so that a wall costs the rest no digits.
    climbs = []
    for steps, is_exit, order in zip((-rises, rises[::-1]), exits, (1, -1), strict=True):
        climb = [0.0 if is_exit else np.inf]
        for rise in steps.tolist():
            climb.append(max(climb[-1] + rise, 0.0))
        climbs.append(climb[::order])
    depths = np.min(climbs, axis=0)
    place = int(depths.argmax())
    side = int(climbs[1][place] < climbs[0][place])
    return float(depths[place]), place, (x >= x[place] if side else x <= x[place]) & (depths > 0)


def deepest_well(scaled: Scaled) -> tuple[Passage, float]:
    """Its action, and its place."""
    x = np.geomspace(max(scaled.low, LEAST), max(scaled.high, 2 * LEAST), _POINTS)
    slopes, exits = _slopes(scaled, x), (bool(scaled.exits[0]), bool(scaled.exits[1]))
    x[0] = scaled.low
    (depth, place, way), (rough, _, _) = (_depth(x[::n], slopes[::n], exits) for n in (1, 2))
    # A jump in a rate may lie anywhere in its step, and the first stretch has only one slope.
    jumps = np.diff(x) * np.abs(np.diff(np.clip(slopes, -_STEEPEST, _STEEPEST)))
    sudden = np.maximum(jumps[1:-1] - 2 * np.minimum(jumps[2:], jumps[:-2]), 0)[way[1:-2]]
    error = abs(depth - rough) + sudden.sum() / 2 + 2 * LEAST * min(abs(slopes[0]), _STEEPEST)
    return Passage(depth, float(error), np.zeros((1, 0))), float(x[place])
