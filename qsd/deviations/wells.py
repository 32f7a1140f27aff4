"""Wells: the attractors of the scaled map, other than extinction.

E[τ] grows exponentially in K exactly when there is one. It need not be a fixed point: a cycle or
a chaotic band holds a population just as well.
"""

from dataclasses import dataclass

import numpy as np

from qsd.arrays import Floats
from qsd.deviations.limit import SMALLEST, Limit, Unanswered
from qsd.deviations.oscillations import Line, nearly_holds, oscillations
from qsd.model.equilibria import Equilibrium, equilibria_through
from qsd.population import has_functions

# No verdict is given on swings that would last if the baseline changed by this share.
_MARGIN = 1e-6
# Equilibria whose fractions agree this closely share one steady mix.
_SAME_MIX = 1e-7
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
    least = SMALLEST * limit.K * has_functions(limit.model.to_dict())
    points = equilibria_through(limit.model, limit.K * np.r_[limit.shape.knots, limit.shape.turns])
    return [point for point in points if least < point.N]


def find_wells(limit: Limit, points: list[Equilibrium]) -> list[Well]:
    """The stable equilibria, and the oscillations that last."""
    wells: list[Well] = []
    lines: list[Line] = []
    for group in _by_mix(points):
        rests = [_at_rest(limit, point) for point in group]
        stable = [well for well, attracts in rests if attracts]
        sizes = np.array([well.size for well, _ in rests])
        lines.append(Line(group[0].fraction, sizes, np.array([well.size for well in stable])))
        wells += stable
        for orbit in oscillations(limit, lines[-1]):
            centre = rests[int(np.argmin(np.abs(sizes - orbit.sum(axis=0).mean())))][0]
            wells.append(Well(orbit, centre.rate, centre.frozen))
    if not wells and any(nearly_holds(limit, line, _MARGIN) for line in lines):
        raise Unanswered(
            "The expected counts oscillate, and their swings just touch extinction: they pass "
            f"below {SMALLEST:g} K, or a change of {_MARGIN:g} in the baseline decides whether "
            "they crash. Fit a sweep over K instead."
        )
    return wells


def _by_mix(points: list[Equilibrium]) -> list[list[Equilibrium]]:
    groups: list[list[Equilibrium]] = []
    for point in sorted(points, key=lambda point: point.fraction):
        if not groups or point.fraction - groups[-1][0].fraction > _SAME_MIX:
            groups.append([])
        groups[-1].append(point)
    return groups


def _at_rest(limit: Limit, point: Equilibrium) -> tuple[Well, bool]:
    """An equilibrium as a well, and whether it attracts and so is one."""
    state = np.array([[point.x_C], [point.x_D]]) / limit.K
    frozen = point.fraction if limit.model.w == 0 or not state.all() else None
    multipliers = np.array(point.multipliers)
    if frozen is not None:
        along = Limit(limit.model, frozen)(state * [1 - 1e-6, 1 + 1e-6]).sum(axis=0)
        multipliers = np.diff(along) / (2e-6 * state.sum())
    rate = float(np.abs(1 - np.abs(multipliers)).min())
    neutral = np.abs(multipliers - 1).min() < _NEUTRAL
    attracts = point.stable_unless_invaded and not (
        neutral and has_functions(limit.model.to_dict())
    )
    if not attracts and (neutral or (multipliers.real.min() >= 0 and 1 in point.multipliers)):
        _require_no_growth_below(limit, state)
    return Well(state, max(rate, _NEUTRAL), frozen), attracts


def _require_no_growth_below(limit: Limit, state: Floats) -> None:
    """A neutral equilibrium is no well, unless smaller populations grow back towards it."""
    knots = limit.shape.knots / state.sum()
    smaller = state * np.r_[np.geomspace(1e-3, 1, 100), knots[knots < 1]]
    if (limit(smaller).sum(axis=0) > (1 + _NEUTRAL) * smaller.sum(axis=0)).any():
        raise Unanswered(
            f"The equilibrium of size {state.sum():.4g} K neither attracts nor repels, yet smaller "
            "populations grow. Least action needs isolated attractors: fit a sweep over K instead."
        )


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
