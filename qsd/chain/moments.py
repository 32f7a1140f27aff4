"""The variance of the time to absorption, to relative accuracy."""

import math

import numpy as np
from scipy import sparse

from qsd.arrays import Floats, Ints
from qsd.engine.arithmetic import EPSILON, log, log_add
from qsd.engine.classes import Classes
from qsd.engine.system import System

# E[T²] − E[T]² is used where it keeps this share of E[T²].
_LEAST_LEFT = 1e-2


def log_variances(system: System, stay: Floats | None) -> Floats:
    """From each state. `stay` is the diagonal in discrete time, and None in continuous time."""
    times = system.log_times
    everywhere = np.ones(len(system), dtype=bool)
    squares = math.log(2) + system.exactly(lambda factors: factors.right(times), lambda: everywhere)
    left = 1 - np.exp(2 * times - squares) - (0 if stay is None else np.exp(times - squares))
    result = squares + log(np.maximum(left, 0))
    if len(steady := np.flatnonzero(left < _LEAST_LEFT)):
        result[steady] = -np.inf
        result[steady] = _by_total_variance(system, stay, steady, result)
    return result


def _by_total_variance(system: System, stay: Floats | None, states: Ints, known: Floats) -> Floats:
    """Where the time is nearly fixed, add up the variance that each step brings instead.

    That is the variance of the stay, and of the mean time from wherever the chain moves next.
    """
    blocks = system.rates[states], system.absorption[states, None]
    rows = sparse.hstack([sparse.csr_array(block) for block in blocks])
    moves = sparse.coo_array(sparse.csr_array(rows))
    moves.eliminate_zeros()
    outflow = system.log_outflow[states]
    chances, row = log(moves.data) - outflow[moves.row], moves.row
    starts = np.searchsorted(row, np.arange(len(states)))

    def by_row(logs: Floats) -> Floats:
        return np.logaddexp.reduceat(logs, starts)

    # Times are measured from that of the likeliest move, whose own term is then exactly zero.
    times = np.append(system.log_times, -np.inf)[moves.col]
    centre = times[np.lexsort((-chances, row))[starts]][row]
    top = np.maximum(times, centre)
    with np.errstate(invalid="ignore"):
        gap = np.nan_to_num(np.abs(times - centre), posinf=np.inf)
        gap[gap < 16 * EPSILON * (1 + np.abs(top))] = 0
        offsets = top + log(-np.expm1(-gap))
        second = by_row(chances + 2 * offsets)
        scaled = np.nan_to_num(np.exp(chances + offsets - second[row] / 2))
    bias = np.bincount(row, np.where(times > centre, scaled, -scaled), len(states))
    reward = second + log(np.maximum(1 - bias**2, 0))
    holding = 0.0 if stay is None else log(np.maximum(stay[states], 0))
    reward = log_add(reward, holding - 2 * outflow)
    reward = outflow + log_add(reward, by_row(chances + np.append(known, -np.inf)[moves.col]))
    part = system.part(states)
    return part.exactly(
        lambda factors: factors.right(reward),
        lambda: Classes(part.rates).upstream(np.flatnonzero(reward > -np.inf)),
    )
