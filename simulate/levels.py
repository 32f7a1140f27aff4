"""Where splitting spends its particles. Nothing here can bias it: only its variance is at stake."""

import math
from typing import TYPE_CHECKING

import numpy as np

from .arguments import Floats, Ints
from .workers import ModelPool

if TYPE_CHECKING:
    from .kernels.ensemble import Grid

# Weight should fall by about a factor e from one cell to the next on the way to extinction. Cells
# much narrower than one generation's noise, which is 0.5 in √count, gain nothing.
_NARROWEST = 0.4
_FEWEST_TO_THE_WELL = 12
_MOST_CELLS_A_SIDE = 200
# Particles for the cells that matter, per cell that has just one to keep it in sight.
_FOCUS = 1.5
_PER_BARRIER = 12
# Shared out by weight alone. Conditioning on survival has a bias of about one over their number,
# which vanishes behind a barrier so high that next to nothing dies in the time simulated.
_IN_THE_WELL, _IN_A_DEEP_WELL = 300, 60
_DEEP = 18.0
# What slow dynamics, or waiting for a mutant, add to −log of the rate beyond the climb itself.
_SLOW_ESCAPE = 12.0
_FIRST_QUOTA = 4.0
# What is learned is noisy, so it is softened: stakes by this power, and both stakes and tilts by
# a blur over this many cells. A level spans this much of log weight.
_TEMPER = 0.5
_BLUR = 1.0
_LEVEL = 3.0
_TINY = 1e-300
# The walk over cells is cut off here; its differences have long since taken their shape.
_LONGEST_WALK = 4000

# Wells are sought from these sizes and fractions of cooperators.
_SIZES = 4.0 ** np.arange(1, 11)
_FRACTIONS = np.array([0, 0.1, 0.3, 0.5, 0.7, 0.9, 1])
_SETTLING_TIME = 400_000
# Resting points closer than this in √count, four standard deviations of one step, are one well.
_SAME_WELL = 2.0
_MOST_WELLS = 6


def wells(pool: ModelPool) -> Floats:
    """States at which the expected counts come to rest; small ones if all of them decline."""
    from .kernels.ensemble import settle

    cooperators = np.outer(_SIZES, _FRACTIONS).ravel()
    points = np.column_stack([cooperators, _SIZES.repeat(len(_FRACTIONS)) - cooperators])

    def task(_: int) -> None:
        settle(pool.process.rules(), pool.signals, points, _SETTLING_TIME)
        pool.process.forget_failures()

    pool.work(task, 1, lambda: "Splitting: looking for wells")
    found: list[Floats] = []
    for point in np.round(points):
        if point.any() and all(math.dist(point**0.5, old**0.5) > _SAME_WELL for old in found):
            found.append(point)
    if len(found) > _MOST_WELLS:  # a line of resting points, as without selection or mutation
        found.sort(key=lambda point: point[0] / point.sum())
        found = [found[round(i)] for i in np.linspace(0, len(found) - 1, _MOST_WELLS)]
    return np.array(found) if found else np.eye(2)


def barrier_of(pool: ModelPool, well: Floats, rate: float) -> float:
    """Roughly −log of the true rate. The `rate` seen is far too low until weight has fallen."""
    from .kernels.ensemble import climb

    climbs: list[float] = []

    def task(_: int) -> None:
        climbs.append(climb(pool.process.rules(), well))
        pool.process.forget_failures()

    pool.work(task, 1, lambda: "Splitting: choosing levels")
    return max(1.0, min(-math.log(max(rate, _TINY)), climbs[0] + _SLOW_ESCAPE))


def lay_grid(
    size: float, largest: float, barrier: float, moves: Floats, generations: int
) -> "Grid":
    """Choose cells for a well at `size` behind a `barrier`, and share particles among them."""
    from .kernels.ensemble import Grid, cells_of

    reach = math.sqrt(barrier) + 2  # a jump of d in √count has a chance below exp(−d²)
    extent = 1.5 * math.sqrt(largest) + reach
    width = math.sqrt(size) / max(barrier, _FEWEST_TO_THE_WELL)
    width = max(width, _NARROWEST, extent / _MOST_CELLS_A_SIDE)
    side = math.ceil(extent / width) + 1
    sources = cells_of(width, side, np.ascontiguousarray(moves[:, :2]))
    targets = cells_of(width, side, np.ascontiguousarray(moves[:, 2:4]))
    weights = moves[:, 4]
    mass = np.bincount(sources, weights, side**2).astype(float)
    chances = weights / mass[sources]
    risk = _risks(sources, targets, chances, mass, generations)
    known = (mass[targets] > 0) | (targets == 0)
    stakes = np.bincount(sources, known * weights * np.abs(risk[targets] - risk[sources]), side**2)
    shares = _blurred(_by_level(stakes.astype(float), mass), side)
    focused = max(_FOCUS * np.count_nonzero(mass), _PER_BARRIER * barrier)
    quota = 1 + focused * shares / shares.sum() if shares.any() else np.full(side**2, _FIRST_QUOTA)
    quota += (_IN_A_DEEP_WELL if barrier > _DEEP else _IN_THE_WELL) * mass / max(mass.sum(), _TINY)
    # Proposals tilt to where the moves that ended in extinction went: the cross-entropy choice.
    fatal = chances * risk[targets]
    total = np.bincount(sources, fatal, side**2)
    bias = np.where(total[sources] > 0, fatal / np.maximum(total[sources], _TINY) - chances, 0)
    seen = np.bincount(sources, minlength=side**2) * (total > 0)
    shift = [
        _blurred(seen * np.bincount(sources, bias * stride, side**2), side)
        / np.maximum(_blurred(seen, side), 1)
        for stride in (np.sqrt(moves[:, 2:4]) - np.sqrt(moves[:, :2])).T
    ]
    return Grid(width, side, reach, quota, np.column_stack(shift))


def _risks(sources: Ints, targets: Ints, chances: Floats, mass: Floats, horizon: int) -> Floats:
    """Each cell's risk of extinction within the horizon, in the walk that recent moves define."""
    from scipy.sparse import csr_array

    walk = csr_array((chances, (sources, targets)), shape=(len(mass), len(mass)))
    risk = np.zeros(len(mass))
    risk[0] = 1.0
    for _ in range(min(horizon, _LONGEST_WALK)):
        risk[:] = np.asarray(walk @ risk)
        risk[0] = 1.0
        if mass @ risk > mass.sum() / 2:
            break
    return risk


def _by_level(stakes: Floats, mass: Floats) -> Floats:
    """Each cell's share of the stakes among the cells of about its weight.

    Noise arises in proportion to the stakes: weight times the change in risk over one move. But
    early on both are far too low wherever particles were few, and spending by stakes alone would
    keep them so. Hence every level of weight gets the same.
    """
    depth = np.log(np.maximum(mass, _TINY))
    level = ((depth.max() - depth) / _LEVEL).astype(int)
    tempered = stakes**_TEMPER
    return np.asarray(tempered / np.maximum(np.bincount(level, tempered)[level], _TINY))


def _blurred(values: Floats | Ints, side: int) -> Floats:
    from scipy.ndimage import gaussian_filter

    return np.asarray(gaussian_filter(values.astype(float).reshape(side, side), _BLUR).ravel())
