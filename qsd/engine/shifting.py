"""The slowest mode of a chain whose modes crowd together, by shifting M up to its least eigenvalue.

This is Noda's iteration. If (M − σ) x = s x, entry by entry, then the least eigenvalue θ lies
between σ + min s and σ + max s. And M − σ, scaled by x, is again a chain: its rates are
q_ij x_j / x_i, and its absorption is the *slack* s. So the same elimination serves, nothing is
subtracted from a diagonal, and floats suffice however many decades x spans.

Under a steady drift the lower bound rises slowly, and the shift is pushed past it. Some absorption
is then negative, which sums cannot bear, so those steps use an ordinary LU factorisation. The
result is only a guess, for the exact factors to check.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from qsd.arrays import Floats, Ints
from qsd.engine.arithmetic import EPSILON, FLOATS, log, log_total
from qsd.engine.elimination import FLOAT_DEPTH, Factors
from qsd.engine.fronts import SparsePlan
from qsd.engine.ordering import packed
from qsd.engine.spectrum import Mode, Operator, Unconverged, leading_mode, second_mode

Rates: TypeAlias = "sparse.csr_array[np.float64]"

_MOST_SHIFTS = 300
# A factorisation costs about as much as twice this many solves.
_SOLVES = 10
# A shift leaves this share of the least slack, so that the matrix is never singular.
_MARGIN = 1e-10
# If a round gains this share of what the last one did, the next shift is bolder than the bound.
_SLOW = 0.3
# A state within these nats of the busiest will do for pinning.
_OFTEN = 10.0
# Two searches for the second mode must agree this well, in nats.
_AGREEING = 1e-6
# The slack can be made no more even than this.
_ENOUGH = 32 * EPSILON
# LU blurs a rate by far less than this, and is not used to tell closer shifts apart.
_LU_NOISE = 1e-9


class Shifted(NamedTuple):
    """The logarithms of x, with θ, and a state that the mode often visits.

    `last` are the last factors, with x in their scaling, if they end at such a state.
    """

    log_vector: Floats
    rate: float
    anchor: int
    last: tuple[Factors, Floats] | None


@dataclass
class Crowded:
    """A chain by the logarithms of its rates, in a unit of time in which none is above 1.

    `groups` give the order of elimination, and `reserve` is called before each factorisation.
    """

    log_rates: Rates
    groups: list[Ints]
    reserve: Callable[[], None]
    tell: Callable[[str], None]

    def _scaled(self, log_scale: Floats) -> Rates:
        self.reserve()
        rates = self.log_rates.copy()
        rows = np.repeat(log_scale, np.diff(rates.indptr))
        rates.data = np.exp(rates.data + (log_scale[rates.indices] - rows))
        return rates

    def _factors(self, log_scale: Floats, absorption: Floats, last: int) -> Factors:
        plan = SparsePlan(self._scaled(log_scale), absorption, False, self.groups, last)
        return plan.factorise(FLOATS)

    def _by_lu(self, log_scale: Floats, absorption: Floats) -> Operator:
        order, rates = np.concatenate(self.groups), self._scaled(log_scale)
        matrix = sparse.csr_array(sparse.diags_array(rates.sum(axis=1) + absorption) - rates)
        ordered, places = packed(matrix[order][:, order]), np.argsort(order)
        try:
            options = {"SymmetricMode": True, "Equil": False}
            factors = splu(ordered, "NATURAL", diag_pivot_thresh=0, options=options)
        except RuntimeError:  # exactly singular
            return lambda vector: vector + np.nan
        return lambda vector: log(factors.solve(np.exp(vector[order])))[places]

    def slowest(self, log_times: Floats, anchor: int, rtol: float) -> Shifted:
        """The positive x with M x = θ x, starting from M⁻¹1."""
        vector, slack, shift = log_times.copy(), np.exp(-log_times), 0.0
        tolerance, size = max(rtol, _ENOUGH), len(log_times)
        high, stride, gain, last = math.inf, 0.0, math.inf, None
        for number in range(1, _MOST_SHIFTS):
            low, high = shift + slack.min(), min(high, shift + slack.max())
            if np.ptp(slack) <= tolerance * low:
                break
            self.tell(f"The slowest modes lie close together: shift {number}")
            stride = min(stride, (high - low) / 2) * (high - low > _LU_NOISE)
            step, last, factors = (1 - _MARGIN) * slack.min() + stride, None, None
            if not stride:
                factors = self._factors(vector, slack - step, anchor)
            solve = factors.right if factors else self._by_lu(vector, slack - step)
            found = _iterated(solve, size, shift + step, tolerance)
            del solve
            if found is None and factors:
                break
            if found is None:  # the shift has passed θ, or come too near it for floats
                high, stride = shift + step, stride / 2
                continue
            vector, slack, shift = vector + found[0], found[1], shift + step
            if factors:
                visits = factors.left(np.zeros(size)) + found[0]
                last = (factors, found[0]) if visits[anchor] > visits.max() - _OFTEN else None
                anchor = int(np.argmax(visits))
            gain, before = shift + slack.min() - low, gain
            stride = 2 * gain * (gain > _SLOW * before)
            high = high if high > shift + slack.min() else math.inf
        return Shifted(vector - vector.max(), shift + float(slack.min()), anchor, last)

    def distance_to_second(self, first: Shifted, rtol: float, sure: bool) -> float:
        """log |θ₂ − θ| for the nearest eigenvalue. Unless `sure`, it serves only to bound errors.

        Scaled by x and shifted almost to θ, the chain is long-lived, and its second mode is found
        in the usual way.
        """
        self.tell("Finding the gap to the next mode")
        size = len(first.log_vector)
        trace = np.full(size, EPSILON * first.rate)
        factors, right = first.last or (
            self._factors(first.log_vector, trace, first.anchor),
            0 * trace,
        )
        left = leading_mode(factors, factors.left, factors.last, rtol / 10)
        flat = Mode(right - log_total(right), left.log_value, 0.0)
        # The search cannot see states that the mode all but never visits, so their time is a doubt.
        unseen = np.minimum(left.log_vector, flat.log_vector) <= -FLOAT_DEPTH
        log_doubt = float((factors.right(log(unseen), pinned=True) - right).max())
        found = [
            second_mode(factors, left, lambda _: flat, rtol, seed=seed) for seed in range(1 + sure)
        ]
        distances = [float(log(second.gap)) - second.log_time for second in found]
        # Far from a normal matrix, rounding makes eigenvalues, and another start finds others.
        if sure and not (
            distances[0] < -log_doubt and abs(distances[0] - distances[1]) < _AGREEING
        ):
            raise Unconverged
        # No error is magnified by more than the longest time to reach the pinned state.
        log_longest = float((factors.right(right, pinned=True) - right).max())
        return distances[0] if sure else max(min(distances[0], -log_doubt), -log_longest)


def _iterated(
    solve: Operator, size: int, shift: float, rtol: float
) -> tuple[Floats, Floats] | None:
    """The logarithms of a better x, and its slack. None unless the first solve is positive."""
    vector, found, spread = np.zeros(size), None, math.inf
    for solves in range(1, 4 * _SOLVES):
        with np.errstate(invalid="ignore"):
            image = solve(vector)
        if not np.isfinite(image).all() or np.ptp(image) > FLOAT_DEPTH:
            break
        slack = np.exp(vector - image)
        vector, before, spread = image - image.max(), spread, float(np.ptp(slack))
        found = vector, slack
        # Go on while that is quicker than a new shift, or while no shift could be nearer.
        promising = spread * min(spread / before, 1) ** (2 * _SOLVES) < rtol * shift
        is_near = slack.min() < 1e3 * _MARGIN * shift
        if spread <= rtol * shift or (solves >= _SOLVES and not (promising or is_near)):
            break
    return found
