"""Step control: how much finer each grid is than the last.

The difference between two grids is an estimate of the error only if the second is much the better.
"""

import math
from dataclasses import dataclass

from qsd.lattice.spacing import ALIASING, AMPLITUDE
from qsd.solver.solution import GridSolution

# Each fine grid should be this many nats more accurate than the last, so that their difference is
# the coarser one's error, and lose between these many times less to its cut.
_GAIN, DEEPER, _DEEPEST = 3.0, 5.0, 1e4
# Spacings: above the first, errors do not yet fall steadily; below the second, use every state.
_COARSEST, FINEST = 1.3, 0.3


def amplitude(coarse: GridSolution, cap: int) -> float:
    """A grid's error is expected to be about this many times its aliasing."""
    return min(AMPLITUDE * (1 + abs(coarse.log_value)), cap / AMPLITUDE)


def first_spacing(rtol: float, coarse: GridSolution, cap: int) -> float:
    """The spacing at which a grid's error is about an eighth of the tolerance."""
    fineness = math.log(8 * amplitude(coarse, cap) / rtol) / ALIASING
    return float(max(fineness, _COARSEST**-2) ** -0.5)


def is_much_finer(spacing: float, other: float) -> bool:
    """Whether a difference between grids of these spacings measures the error of the `other`."""
    return ALIASING * (spacing**-2 - other**-2) > _GAIN / 2


@dataclass(frozen=True)
class Resolution:
    """The spacing of a fine grid, and the share of the answer that it may leave out."""

    spacing: float
    share: float

    def finer(self, shortfall: float, wanted_share: float) -> "Resolution":
        """The next, after grids that differed by `shortfall` times the tolerance."""
        fineness = self.spacing**-2 + (_GAIN if shortfall < 10 else 2 * _GAIN) / ALIASING
        if shortfall > 1e3:  # slower convergence than expected: take longer strides
            fineness *= 1.3
        share = min(self.share / DEEPER, max(wanted_share, self.share / _DEEPEST))
        return Resolution(fineness**-0.5, share)
