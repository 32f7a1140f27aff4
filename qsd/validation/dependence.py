"""Whether a simulator errs only in some states.

A state that wanders slowly makes a χ² test cry wolf. An average of likelihood ratios is a
martingale, so Ville's inequality bounds it whatever the states do.
"""

from collections.abc import Callable

import numpy as np

from qsd.arrays import Floats
from qsd.validation.statistics import mixture_p

_CUTS = (0.02, 0.15, 0.5, 0.85, 0.98)
_TILTS = np.outer([-1, 1], 2.0 ** np.arange(-9, 2)).reshape(-1, 1)


def dependence_p(
    states: Floats, outcomes: Floats, exposures: Floats, cumulant: Callable[[Floats], Floats]
) -> float:
    """Outcomes are summed within a few ranges of each count.

    They have a column for each state, and a cumulant function of `cumulant` times their exposure.
    """
    cells = [np.searchsorted(np.quantile(counts, _CUTS), counts) for counts in states]
    sums, totals = (
        np.concatenate([np.bincount(cell, row) for row in table for cell in cells])
        for table in (outcomes, exposures)
    )
    logs = (_TILTS * sums - cumulant(_TILTS) * totals)[:, totals > 0]
    return mixture_p(logs) if logs.size else 1.0
