"""The Poisson chances of one count, for all the means in a narrow cell at once.

Let m₀ be the cell's centre, y₀ = ⌊m₀⌋, d = y − y₀ and q(y) = m₀^d y₀!/y!. For m = m₀(1 + x),

    P(y; m) = q(y) (1 + x)^d / Z,   where Z = Σ_y q(y) (1 + x)^d ≥ 1,

since both sides sum to 1. So no exponential is needed. With |x| ≤ ξ, the binomial series gives

    q(y) (1 + x)^d = Σ_{k<J} basis(y, k) (x/ξ)^k + remainder,   basis(y, k) = q(y) C(d, k) ξ^k.

The envelope A(y) = q(y) (1 − ξ)^−|d| bounds the left side, and Σ_k |basis(y, k)| too, because
|C(d, k)| ≤ C(|d| + k − 1, k). By Lagrange, |remainder| ≤ A(y) |C(d, J)| ξ^J (1 − ξ)^−J.

Counts whose q(y) is below a floor lie outside the cell's window. Outwards from there A falls at
least geometrically, which bounds their sum.
"""

import math
from dataclasses import dataclass

import numpy as np

from qsd.arrays import Floats, Ints
from qsd.checker.means import ROUNDINGS
from qsd.checker.rounding import INFLATE, UNDERFLOW, UNIT

# A cell's ξ is at least the first, so that ξ^J cannot underflow. It is at most the second.
_NARROWEST, _WIDEST = 2.0**-20, 0.25
# A true mean is within this share of the one at which a series is summed: x/ξ takes 3 roundings.
_MEAN_ERROR = (ROUNDINGS + 3) * UNIT


@dataclass(frozen=True)
class Expansion:
    """How the chances are expanded. Any choice gives true bounds; a poor one gives wide bounds."""

    width: float = 0.5  # from a cell's centre to its edge, in standard deviations
    terms: int = 20
    floor: float = 1e-30  # smaller chances and means are left out, and bounded

    def __post_init__(self) -> None:
        if not (1e-3 <= self.width <= 0.75 and type(self.terms) is int and 12 <= self.terms <= 48):
            raise ValueError(f"{self} is outside the limits of the rounding bounds")
        if not UNDERFLOW <= self.floor <= 1e-12:
            raise ValueError(f"{self} has a floor outside the limits of the rounding bounds")

    def cell_numbers(self, means: Floats) -> Ints:
        """Numbers that near means share; 0 for those below the floor. They prove nothing."""
        ratio = np.maximum(means / self.floor, 1.0)
        place = (np.sqrt(means) + 2 * np.log(ratio)) / self.width
        return np.where(means < self.floor, 0, place.astype(np.int32) + 1)


@dataclass(frozen=True)
class Cell:
    """The expansion for the means centre · (1 ± radius), on the counts in `window`.

    `bounds` has two columns: A(y), and D(y), which bounds all the error that one count brings to
    a sum Σ_y h(y) q(y) (1 + x)^d, for each unit of |h(y)|.
    """

    centre: float
    radius: float
    window: slice
    basis: Floats
    bounds: Floats
    totals: Floats  # the series of Z
    mass: float  # Σ A over all counts
    tail: float  # Σ A outside the window
    total_error: float  # of Z

    def variable(self, means: Floats) -> Floats:
        """x/ξ, which lies between −1 and 1."""
        if self.centre == 0:
            return np.zeros(len(means))
        return (means - self.centre) / (self.centre * self.radius)


def expand(least: float, most: float, expansion: Expansion, last: int) -> Cell:
    """The cell of the means from `least` to `most`. The count `last` stands for all from it on."""
    terms, floor = expansion.terms, expansion.floor
    if most < floor:  # q(0) = 1, and the other counts have Σ q(y) = eᵐ − 1 < 2 floor
        basis, bounds = np.eye(1, terms), np.array([[1.0, (terms + 4) * UNIT]])
        return Cell(0.0, 0.0, slice(0, 1), basis, bounds, basis[0], INFLATE, 2 * floor, 2 * floor)
    centre = (least + most) / 2
    radius = max(INFLATE * (most - least) / (most + least), _NARROWEST)
    if not radius <= _WIDEST:
        raise ValueError("A cell is too wide for the rounding bounds")
    counts, q = _relative_chances(centre, floor)
    distance = counts - math.floor(centre)
    stretch = np.cumprod(np.r_[1.0, np.full(max(np.abs(distance).max(), terms), 1 / (1 - radius))])
    envelope = q * stretch[np.abs(distance)]
    series = binomials(distance.astype(float), radius, terms + 1)
    basis = q[:, None] * series[:, :-1]
    # q takes 2|d| roundings and a column of the basis 3J; the sum over the window takes one for
    # each count; the powers and the sum of the series take 2J; and h itself may have had two.
    roundings = 2 * np.abs(distance) + 5 * terms + len(counts) + 4
    share = UNIT * roundings + _MEAN_ERROR * np.abs(distance)
    bounds = (
        envelope[:, None] * np.c_[np.ones(len(q)), share + np.abs(series[:, -1]) * stretch[terms]]
    )

    # Past each end the first ratio of A is the greatest. Too near 1, its rounding would count.
    ratios = np.array([counts[0] / centre, centre / (counts[-1] + 1)]) * stretch[1]
    tail = float(envelope[[0, -1]] @ (ratios / (1 - ratios))) if ratios.max() < 0.9999 else math.inf
    mass, error = bounds.sum(axis=0) + tail
    window = slice(min(int(counts[0]), last), min(int(counts[-1]), last) + 1)
    rows = np.arange(window.stop - window.start)  # the last takes the sum of all that follow it
    folded = np.add.reduceat(basis, rows), np.add.reduceat(bounds, rows)
    return Cell(centre, radius, window, *folded, basis.sum(axis=0), mass, tail, error)


def binomials(exponents: Floats, radius: float, terms: int) -> Floats:
    """C(d, k) ξ^k, with a row for each exponent d."""
    k = np.arange(terms - 1.0)
    steps = (exponents[:, None] - k) * (radius / (k + 1))
    return np.cumprod(np.c_[np.ones(len(exponents)), steps], axis=1, dtype=float)


def _relative_chances(centre: float, floor: float) -> tuple[Ints, Floats]:
    """The counts of the window and their q, by q(y + 1) = q(y) m₀/(y + 1) outwards from y₀.

    The window ends with the first count on each side whose q is below the floor.
    """
    mode, nats = math.floor(centre), -math.log(floor)
    reach = math.ceil(math.sqrt(2 * nats * centre) + nats)
    rising = np.cumprod(centre / np.arange(mode + 1.0, mode + reach))
    falling = np.cumprod(np.arange(mode, max(mode - reach, 0), -1.0) / centre)
    rising, falling = (q[: np.count_nonzero(q >= floor) + 1] for q in (rising, falling))
    return np.arange(mode - len(falling), mode + len(rising) + 1), np.r_[falling[::-1], 1.0, rising]
