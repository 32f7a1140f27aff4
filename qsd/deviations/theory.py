"""What the limit K → ∞ says of a model, and the K at which to compare it with exact solves."""

from dataclasses import dataclass

import numpy as np

from qsd.arrays import Floats
from qsd.deviations.action import least_action
from qsd.deviations.bound import TrappingRegion, best_region
from qsd.deviations.limit import Limit, Unanswered, limit_of, require_scale
from qsd.deviations.routes import Passage
from qsd.deviations.wells import find_wells, fixed_points, why_no_well
from qsd.errors import InputError
from qsd.model.baselines import Tabulated
from qsd.model.model import Model

# The largest K aims at this log E[τ], where the terms left out of the fit are long gone; it
# settles for the second once the population passes a size that solves in about a second; and it
# never passes the last size, which takes some tens of seconds.
_AMPLE, _ENOUGH = 300.0, 70.0
_QUICK_SIZE, _LARGEST_SIZE = 1500.0, 20_000.0
# An oscillation needs a steep map and covers many sizes, so its solves are far slower.
_OSCILLATING_SIZE = 1000.0
# Below this size the population is too granular to follow any expansion in 1/K.
_SMALLEST_TOP = 100.0
# Each K is √2 times the last, over a factor of 8.
SIZE_RATIOS = 2 ** (np.arange(-6, 1) / 2)
# Where growth is not exponential, a few solves only illustrate it.
_ILLUSTRATION = 2.0 ** np.arange(-3, 1)
# A path that comes this near the size at which f reaches 0 dies by overshoot.
_NEARLY_BARREN = 0.98
# No population this many times K is held back by the baseline.
_BOUNDLESS = 1e6


@dataclass(frozen=True)
class Theory:
    """Whether growth is exponential (None: unknown) and why, with the action and the bound."""

    exponential: bool | None
    reason: str
    passage: Passage | None = None
    region: TrappingRegion | None = None
    size: float = 1.0  # of the largest well, in units of K
    barren: float = np.inf  # the size from which f = 0, likewise
    oscillates: bool = False
    warnings: tuple[str, ...] = ()
    defers: bool = False  # to the times themselves, on whether growth is exponential


def theory_of(model: Model) -> Theory:
    """Work out all that needs no solve."""
    require_scale(model)
    try:
        limit = limit_of(model)
        points = fixed_points(limit)
        _refuse_boundless(limit, any(point.N > _BOUNDLESS * limit.K for point in points))
        wells = find_wells(limit, points)
    except Unanswered as why:
        return Theory(None, str(why))
    if not wells:
        return Theory(False, why_no_well(limit, points))
    warnings = []
    try:
        passage = least_action(limit, wells)
    except Unanswered as why:
        passage = None
        warnings.append(f"No c_action. {why}")
    region = best_region(limit, wells)
    if region is None:
        warnings.append("No c_bound. No box in size and fraction is mapped strictly into itself.")
    oscillates = any(well.orbit.shape[1] > 1 for well in wells)
    if oscillates and passage is None and region is None:
        reason = "The expected counts oscillate, and nothing shows that they stay off extinction."
        return Theory(None, reason, warnings=tuple(warnings))
    if len(wells) > 1:
        reason = f"The expected counts have {len(wells)} attractors away from extinction."
    elif wells[0].orbit.shape[1] > 1:
        reason = "The expected counts oscillate, but stay away from extinction."
    else:
        x_C, x_D = wells[0].orbit[:, 0]
        reason = f"The equilibrium at ({x_C:.4g}, {x_D:.4g}) K attracts."
    size = max(well.size for well in wells)
    barren = limit.model.baseline._barren_from() / limit.K
    return Theory(True, reason, passage, region, size, barren, oscillates, tuple(warnings))


def _refuse_boundless(limit: Limit, held_further_out: bool) -> None:
    """Refuse a model whose large populations grow whatever their mix."""
    p = np.linspace(0, 1, 11)
    try:
        growth = limit(_BOUNDLESS * np.array([p, 1 - p])).sum(axis=0) / _BOUNDLESS
    except InputError:  # a formula that overflows so far out is no evidence either way
        return
    if growth.min() > 1 and not held_further_out:
        raise InputError(
            "The population can grow without bound, so its mean time to extinction is infinite. "
            "Use a baseline that falls as N rises."
        )


def chosen_Ks(model: Model, theory: Theory) -> tuple[float, ...]:
    """Values of K that are large enough for the fit, and no slower to solve than need be."""
    if not theory.exponential:
        # A table may count individuals one by one, with K = 1.
        unit = max(model.baseline.N[-1], 1) if isinstance(model.baseline, Tabulated) else 1
        top = min(max(unit * require_scale(model), _SMALLEST_TOP), _QUICK_SIZE)
        return _rounded(top / unit * _ILLUSTRATION)
    size = _OSCILLATING_SIZE if theory.oscillates else _LARGEST_SIZE
    if theory.passage is not None:
        per_individual = theory.passage.action / theory.size
        size = min(_AMPLE / per_individual, max(_QUICK_SIZE, _ENOUGH / per_individual), size)
    Ks = max(size, _SMALLEST_TOP) / theory.size * SIZE_RATIOS
    path = None if theory.passage is None else theory.passage.counts
    if path is not None and path.sum(axis=0).max() > _NEARLY_BARREN * theory.barren:
        # E[τ] then wobbles with where f reaches 0 between two whole sizes, so that is held fixed.
        return tuple(float(f"{K:.9g}") for K in np.round(Ks * theory.barren) / theory.barren)
    return _rounded(Ks)


def _rounded(Ks: Floats) -> tuple[float, ...]:
    return tuple(float(f"{K:.2g}") for K in Ks)
