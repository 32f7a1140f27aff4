"""Wells: the attractors of the scaled map, other than extinction.

E[τ] grows exponentially in K exactly when there is one. It need not be a fixed point: a cycle or
a chaotic band holds a population just as well.
"""

from dataclasses import dataclass

import numpy as np

from qsd.arrays import Floats
from qsd.deviations.limit import Limit, Unanswered
from qsd.model.equilibria import Equilibrium, equilibria
from qsd.model.model import has_functions

# With Python functions, an equilibrium below this scaled size is taken not to grow with K.
_SMALLEST = 1e-7
# Generations to let an oscillation settle, and then to record it.
_SETTLING = 2048
# The push that starts an oscillation from an unstable equilibrium.
_NUDGE = np.array([1.0013, 1.0007])
# Orbits whose extremes agree this closely are the same attractor.
_SAME = 0.02
# A multiplier found by differences is not told from 1 when it is closer than this.
_NEUTRAL = 1e-8


@dataclass(frozen=True)
class Well:
    """An attractor, as consecutive scaled states: shape (2, 1) for a fixed point."""

    orbit: Floats
    rate: float  # at which the slowest disturbance that matters dies away, per generation
    frozen: float | None  # the fraction, where it cannot change or makes no difference

    @property
    def size(self) -> float:
        return float(self.orbit.sum(axis=0).max())


def fixed_points(limit: Limit) -> list[Equilibrium]:
    """The equilibria that grow with K."""
    least = _SMALLEST * limit.K * has_functions(limit.model)
    return [point for point in equilibria(limit.model) if least < point.N]


def find_wells(limit: Limit, points: list[Equilibrium]) -> list[Well]:
    """The stable equilibria, and the oscillations that last around unstable ones."""
    wells: list[Well] = []
    for point in points:
        state = np.array([[point.x_C], [point.x_D]]) / limit.K
        frozen = point.fraction if limit.model.w == 0 or not state.all() else None
        multipliers = np.array(point.multipliers)
        if frozen is not None:
            along = Limit(limit.model, frozen)(state * [1 - 1e-6, 1 + 1e-6]).sum(axis=0)
            multipliers = np.diff(along) / (2e-6 * state.sum())
        rate = float(np.abs(1 - np.abs(multipliers)).min())
        neutral = np.abs(multipliers - 1).min() < _NEUTRAL
        if point.stable_unless_invaded and not (neutral and has_functions(limit.model)):
            wells.append(Well(state, max(rate, _NEUTRAL), frozen))
        elif multipliers.real.min() < 0 and (orbit := _oscillation(limit, state)) is not None:
            settles = np.ptp(orbit, axis=1).max() < _SMALLEST
            known = [well.orbit for well in wells]
            known += [np.array([[e.x_C], [e.x_D]]) / limit.K for e in points if e.stable]
            if not settles and not any(_alike(orbit, other) for other in known):
                wells.append(Well(orbit, max(rate, _NEUTRAL), frozen))
        elif neutral or (multipliers.real.min() >= 0 and 1 in point.multipliers):
            _require_no_growth_below(limit, state)
    return wells


def _require_no_growth_below(limit: Limit, state: Floats) -> None:
    """A neutral equilibrium is no well, unless smaller populations grow back towards it."""
    smaller = state * np.geomspace(1e-3, 1, 100)
    if (limit(smaller).sum(axis=0) > (1 + _NEUTRAL) * smaller.sum(axis=0)).any():
        raise Unanswered(
            f"The equilibrium of size {state.sum():.4g} K neither attracts nor repels, yet smaller "
            "populations grow. Least action needs isolated attractors: fit a sweep over K instead."
        )


def _oscillation(limit: Limit, state: Floats) -> Floats | None:
    orbit = [state[:, 0] * _NUDGE]
    for _ in range(2 * _SETTLING):
        orbit.append(limit(orbit[-1]))
        if not _SMALLEST < orbit[-1].sum() < 1 / _SMALLEST:
            return None
    return np.array(orbit[-_SETTLING:]).T


def _alike(one: Floats, other: Floats) -> bool:
    first, second = [np.r_[orbit.min(axis=1), orbit.max(axis=1)] for orbit in (one, other)]
    return bool(np.allclose(first, second, rtol=_SAME, atol=0))


def why_no_well(limit: Limit, points: list[Equilibrium]) -> str:
    """Say why nothing holds a large population."""
    if not points:
        return (
            "The expected counts have no non-zero equilibrium that grows with K, so nothing holds "
            "a large population: it declines whatever K is."
        )
    point = max(points, key=lambda point: point.N)
    worst = max(point.multipliers, key=abs)
    where = f"({point.x_C / limit.K:.4g}, {point.x_D / limit.K:.4g}) K"
    if worst.real < -1:
        return (
            f"The equilibrium at {where} repels (multiplier {worst:.4g}): the size swings ever "
            "wider, until it overshoots and crashes, whatever K is."
        )
    return (
        f"The equilibrium at {where} does not attract (multiplier {worst:.4g}), so the population "
        "drifts away from it at no cost that grows with K."
    )
