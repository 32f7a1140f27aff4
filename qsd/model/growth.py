"""How fast populations of every size and mix grow, read far past the sizes that are solved."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from qsd.arrays import Floats
from qsd.errors import InputError
from qsd.model.baselines import Tabulated
from qsd.model.model import Model
from qsd.population import has_functions

# A Python function is read at every size up to the first, then _PER_DEVIATION times in each
# standard deviation √N up to the second, then at the edges of bands. A feature narrower than that
# is too rarely hit to hold a population.
EVERY_SIZE, CLOSELY_READ, _PER_DEVIATION = 2**13, 2**21, 8
# Python functions are followed to 2**40, and formulas to 2**1000.
_FUNCTION_DOUBLINGS, _FORMULA_DOUBLINGS = 40, 1000
# Bands in each doubling, within and beyond the sizes that are closely read.
_NEAR_BANDS, _FAR_BANDS = 32, 4
_FRACTIONS = np.sin(np.linspace(0, np.pi / 2, 33)) ** 2


@dataclass(frozen=True)
class GrowthTable:
    """The mean map at the fastest-growing sizes of each band of sizes.

    Each row stands for the sizes from `first` up to `after`, and each column for a fraction.
    """

    first: Floats
    after: Floats
    fractions: Floats
    factor: Floats  # the mean of the next size, over this one
    next_fraction: Floats
    failure: InputError | None  # why a function could be read no further


def read_growth(model: Model, fraction: float | None) -> GrowthTable:
    """Read the model; with a `fraction` of 1 or 0, for cooperators or defectors alone."""
    fractions = _FRACTIONS if fraction is None else np.array([fraction])
    edges, sizes = _band_edges(model), _sizes(model)
    rows: list[tuple[Floats, ...]] = []
    failure = None
    # A function may overflow, or its list end, far beyond where it matters. What precedes counts.
    pending = [edges]
    while pending:
        part = pending.pop()
        try:
            rows.append(_read_bands(model, part, sizes, fractions))
        except InputError as error:
            if len(part) > 2:
                pending += [part[len(part) // 2 :], part[: len(part) // 2 + 1]]
                continue
            if not rows:
                raise
            failure = error
            break
    first, after, factor, next_fraction = map(np.concatenate, zip(*rows, strict=True))
    return GrowthTable(first, after, fractions, factor, next_fraction, failure)


def _band_edges(model: Model) -> Floats:
    near, functions = np.log2(CLOSELY_READ), np.arange(0, _FUNCTION_DOUBLINGS, 1 / _FAR_BANDS)
    exponents = np.r_[np.arange(0, near, 1 / _NEAR_BANDS), functions, _FUNCTION_DOUBLINGS]
    if not has_functions(model.to_dict()):
        exponents = np.r_[exponents, np.arange(_FUNCTION_DOUBLINGS, _FORMULA_DOUBLINGS + 1, 4)]
    return np.unique(np.round(2.0**exponents))


def _sizes(model: Model) -> Floats:
    """The sizes between band edges at which growth may peak. The paper's baselines never rise."""
    sizes: list[Any] = [np.zeros(0)]
    if isinstance(table := model.baseline, Tabulated):
        knots = table.K * np.array(table.N)
        sizes += [np.floor(knots), np.ceil(knots)]
    if has_functions(model.to_dict()):
        roots = np.arange(EVERY_SIZE**0.5, CLOSELY_READ**0.5, 0.5 / _PER_DEVIATION)
        sizes += [np.arange(1.0, EVERY_SIZE), np.round(roots**2)]
    return np.unique(np.concatenate(sizes))


def _read_bands(
    model: Model, edges: Floats, sizes: Floats, fractions: Floats
) -> tuple[Floats, ...]:
    """The rows for these bands: in each, where either pure population grows fastest."""
    sizes = np.union1d(sizes[(edges[0] < sizes) & (sizes < edges[-1])], edges[:-1])
    sizes = np.union1d(sizes, np.minimum(edges[1:] - 1, np.nextafter(edges[1:], 0)))
    band = np.searchsorted(edges, sizes, side="right") - 1
    ends = np.flatnonzero(np.diff(band, append=-1))
    pure = _mean_map(model, sizes, np.unique(fractions[[0, -1]]))[0]
    peaks = np.unique([np.lexsort((factor, band))[ends] for factor in pure.T])
    return edges[band[peaks]], edges[band[peaks] + 1], *_mean_map(model, sizes[peaks], fractions)


def _mean_map(model: Model, sizes: Floats, fractions: Floats) -> tuple[Floats, Floats]:
    x_C = sizes[:, None] * fractions
    if callable(model.payoffs):
        x_C = np.round(x_C)
    with np.errstate(over="ignore"):
        mean_C, mean_D = model.means(x_C, sizes[:, None] - x_C)
    total = mean_C + mean_D
    alive = (total > 0) & (total < np.inf)
    return total / sizes[:, None], np.divide(mean_C, total, np.zeros_like(total), where=alive)
