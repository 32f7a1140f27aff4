"""Which of several classes lives longest."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from qsd.arrays import Bools, Floats, Ints


class Ranking(NamedTuple):
    """The best known log E[τ] of each class, and the classes that may be the longest-lived."""

    log_lifetimes: Floats
    tied: Ints


def rank_classes(
    log_lifetimes: Floats,
    errors: Floats,
    sharpen: Callable[[int], tuple[float, float]],
    slack: float = 0.0,
) -> Ranking:
    """Rank by rough lifetimes, and ask `sharpen` for a better value and error only among rivals.

    Classes tie if their intervals, widened by `slack`, reach the greatest of the lower ends.
    """
    values, errors = log_lifetimes.copy(), errors.copy()

    def rivals() -> Bools:
        return np.asarray(values + errors + slack >= (values - errors).max())

    if (close := rivals()).sum() > 1:
        for index in np.flatnonzero(close & (errors > 0)).tolist():
            values[index], errors[index] = sharpen(index)
    return Ranking(values, np.flatnonzero(close & rivals()))
