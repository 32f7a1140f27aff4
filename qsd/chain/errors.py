"""The error that floating point leaves in a chain's answers, and when none of an answer is left."""

import math

from qsd.arrays import LARGEST_LOG
from qsd.chain.inputs import Parts
from qsd.engine.arithmetic import EPSILON
from qsd.errors import LimitError
from qsd.tables.cells import LEAST_FLOAT

_USELESS_ERROR = 0.1
# Rounded entries may leave little more than the size of an answer. Past this they leave not that.
_USELESS_SPREAD = 10.0


def arithmetic_error(parts: Parts, states: int, log_time: float, log_chance: float = 0.0) -> float:
    """The relative error of a time or a chance, from the entries as doubles and the elimination.

    Every answer is a ratio of sums of products of one entry from each row, with no negative term,
    so its error is at most twice the entries' for each state.
    """
    error = (4 * states + 32) * EPSILON + 32 * EPSILON * abs(log_time)
    error += parts.leak_doubt * math.exp(min(log_time, LARGEST_LOG))
    if error > _USELESS_ERROR:
        raise lost_to_rounding(parts)
    if parts.underflow:
        error += math.exp(min(math.log(LEAST_FLOAT * states) + log_time - log_chance, 0.0))
    if error > _USELESS_ERROR:
        raise LimitError(
            "The answer depends on entries below 1e-308, which double precision cannot hold. If "
            "they are rates, change the unit of time."
        )
    return error


def lost_to_rounding(parts: Parts) -> LimitError:
    if parts.doubt is not None and not parts.doubt.free_leaks:
        return LimitError(
            "The entries are rounded so coarsely that no digit of the answer is sure. Give more "
            "digits, or make each row's sum exact to have them taken at their word."
        )
    doubt = parts.leak_doubt if parts.doubt is None else parts.doubt.totals.max()
    return LimitError(
        f"The leaks, 1 − row sum, are known only to about {doubt:.0e}, and this chain leaks too "
        "slowly for that to leave a digit of its lifetime. Give the leaks themselves: as the "
        "column of an absorbing state, or as absorption= in Python."
    )


def require_a_digit(parts: Parts, error: float) -> None:
    if not error < _USELESS_SPREAD:
        raise lost_to_rounding(parts)
