"""The values of each count at which a process changes abruptly.

A season of one week in a year, or a narrow well far out, can lie between the nodes of a grid and
between all the states of a sample. So each count is followed along lines, closely enough to see any
well. With a the drift and v the variance of each count, two signals are read there: the direction
a / (|a| + v), and the logarithm of the speed |a| + v. Where linear interpolation between values
6% apart misses either, knots are inserted as Douglas and Peucker (1973) simplify a curve.
"""

import numpy as np

from qsd.arrays import Floats, Ints
from qsd.truncation.domain import Domain

# A line is read at every value at first, and then four times in each √N, up to 2²¹.
_LINE = np.unique(np.rint(np.r_[0:1024, np.arange(32, 1448, 1 / 8) ** 2]))
# It goes at least so far, and to so many times the largest number in the model.
_LEAST_LENGTH, _BEYOND_NUMBERS = 8192, 3
# A smooth process is interpolated between values this share apart, to within these errors.
_SPACING, _DIRECTION_ERROR, _LOG_SPEED_ERROR = 1 / 16, 0.02, 0.2
# Lines in all, and at least so many for each count.
_LINES, _LEAST_LINES = 48, 3
# Each line has a twin, on which the other counts from this size up are smaller by this factor.
_LARGE, _SMALLER = 16, 0.8
_MOST_ROUNDS = 16


def knots_of(domain: Domain, farthest: float = 0.0) -> list[Floats]:
    """For each free count. The lines reach at least to `farthest`.

    A lone count has none, since the survey reads all of its line.
    """
    counts = len(domain.free)
    length = max(farthest, _LEAST_LENGTH, _BEYOND_NUMBERS * domain.law.scope.scale)
    lines = [_LINE[min(length, top) >= _LINE] for top in domain.extent[domain.free]]
    long = [count for count, line in enumerate(lines) if len(line) > 2 / _SPACING and counts > 1]
    result = [np.zeros(0)] * counts
    for count in long:
        origins = _origins(domain, count, max(_LINES // len(long), _LEAST_LINES))
        result[count] = _misfits(lines[count], _signals(domain, origins, count, lines[count]))
    return result


def _origins(domain: Domain, count: int, most: int) -> Floats:
    """Different values of the other free counts, through which the lines along one count go."""
    sample = domain.sample(np.minimum(domain.extent, domain.scale), 16 * most)
    origins = np.column_stack([domain.start, sample])[domain.free]
    origins[count] = 0
    return origins[:, np.sort(np.unique(origins, axis=1, return_index=True)[1])[:most]]


def _signals(domain: Domain, origins: Floats, count: int, line: Floats) -> Floats:
    """In units of their allowed errors, by signal, twin, origin and value. NaN where none lives."""
    twins = np.where(origins < _LARGE, origins, np.rint(_SMALLER * origins))
    free = np.repeat(np.hstack([origins, twins])[:, :, None], len(line), axis=2)
    free[count] = line
    states, law = domain.completed(free.reshape(len(free), -1)), domain.law
    living = (states >= 0).all(axis=0) & law.living(states := np.maximum(states, 0))
    with np.errstate(all="ignore"):
        drifts = law.drift(states)
        speeds = np.abs(drifts) + np.einsum("nii->in", law.spread(states)) + np.finfo(float).tiny
        signals = np.vstack([drifts / speeds / _DIRECTION_ERROR, np.log(speeds) / _LOG_SPEED_ERROR])
    return np.where(living, signals, np.nan).reshape(len(signals), 2, -1, len(line))


def _misfits(line: Floats, signals: Floats) -> Floats:
    """The knots, with the nodes beside them.

    What moves with another large count, as a ceiling on X + Y does, needs none: no grid could
    follow it. So only a misfit on both of a pair of twins counts.
    """
    steps = np.floor(np.log1p(line) / _SPACING)
    nodes = np.union1d(np.unique(steps, return_index=True)[1], len(line) - 1)
    knots: Ints = nodes[:0]
    unsure = np.arange(len(line))
    for _ in range(_MOST_ROUNDS):
        cells = np.searchsorted(nodes[1:-1], unsure, side="right")
        low, high = nodes[cells], nodes[cells + 1]
        share = (line[unsure] - line[low]) / (line[high] - line[low])
        fitted = (1 - share) * signals[..., low] + share * signals[..., high]
        errors = np.fmax.reduce(
            np.abs(signals[..., unsure] - fitted).min(axis=1), (0, 1), initial=0
        )
        order = np.argsort(-errors)[: np.count_nonzero(errors > 1)]
        if not len(worst := order[np.unique(cells[order], return_index=True)[1]]):
            break
        knots = np.union1d(knots, [low[worst], unsure[worst], high[worst]])
        nodes, unsure = np.union1d(nodes, knots), unsure[np.isin(cells, cells[worst])]
    return np.asarray(line[knots])
