"""The means of Eq. 3, each within `ROUNDINGS` roundings, and their growth beyond a cap.

    m_C = f_N ((1 − u_CD) b_C + u_DC b_D),   m_D = f_N (u_CD b_C + (1 − u_DC) b_D),

with b_X = (1 + w π_X) x_X. The parameters, and what a user's function returns, are exact as the
doubles that they are. Whatever takes a subtraction is found in fractions and rounded once. What is
left are sums and products of numbers that are not negative, so their errors are relative.
"""

from bisect import bisect_right
from collections.abc import Callable
from fractions import Fraction

import numpy as np

from qsd.arrays import Floats, Ints
from qsd.checker.states import Region, States
from qsd.errors import LimitError
from qsd.model.baselines import Baseline, Linear, Tabulated, Threshold
from qsd.model.games import FunctionGame, SizedPublicGoods
from qsd.model.model import Model

# 1 + w π takes 4 and b one more; then come f_N, a share, their product, that with b, and the sum.
# A line adds its two means.
ROUNDINGS = 11
# An underflow is multiplied by b at most, so all of them change a mean by less than UNDERFLOW / 16.
_LARGEST_BIRTHS = 2.0**50
# A window around a larger mean would break the limits of `rounding`.
_LARGEST_MEAN = 1e8

_HUGE = Fraction(2**1000)

_TOO_LARGE = (
    f"A proof needs f_N and each state's mean offspring to be at most {_LARGEST_MEAN:g}, and each "
    f"(1 + w π) x to be at most {_LARGEST_BIRTHS:.0e}."
)
_NEGATIVE = (
    "A proof needs 1 + w times each payoff to be 0 or above exactly, and w is exact as a double: "
    "0.1 is a little over a tenth. Lower w, if only in its last digit."
)

Entries = tuple[Fraction, Fraction, Fraction, Fraction]


def exact_baseline(baseline: Baseline) -> Callable[[int], Fraction]:
    """f_N as a fraction."""
    if type(baseline) is Threshold:
        K, r = Fraction(baseline.K), Fraction(baseline.r)
        return lambda N: (1 + r) * K / max(K, Fraction(N))
    if type(baseline) is Linear:
        K, r, cK = map(Fraction, (baseline.K, baseline.r, baseline.cK))
        return lambda N: max(Fraction(0), cK + r * (1 - N / K))
    if type(baseline) is Tabulated:
        knots = [Fraction(baseline.K) * Fraction(size) for size in baseline.N]
        values = [Fraction(value) for value in baseline.f]

        def between(N: int) -> Fraction:
            i = bisect_right(knots, N)
            if i in (0, len(knots)):
                return values[max(i - 1, 0)]
            share = (N - knots[i - 1]) / (knots[i] - knots[i - 1])
            return (1 - share) * values[i - 1] + share * values[i]

        return between
    return lambda N: Fraction(float(baseline(N)))


def game_entries(model: Model, size: int) -> Entries:
    """1 + w · payoff for the pairs CC, CD, DC and DD, unless the payoffs are a function."""
    if model.R is None:
        payoffs = [Fraction(payoff) for row in model.payoffs for payoff in row]
    else:
        game = model._game
        R = Fraction(float(game.R(size) if isinstance(game, SizedPublicGoods) else model.R))  # type: ignore[arg-type]
        payoffs = [R - 1, Fraction(-1), R, Fraction(0)]
    a, b, c, d = (1 + Fraction(model.w) * payoff for payoff in payoffs)
    if min(a, b, c, d) < 0:
        raise LimitError(_NEGATIVE)
    return a, b, c, d


def offspring_means(states: States) -> Floats:
    """The means of the next two counts, as two rows, for each of the states."""
    model, sizes = states.model, range(1, states.cap + 1)
    exact = exact_baseline(model.baseline)
    baseline = np.array([0.0, *(float(min(exact(size), _HUGE)) for size in sizes)])
    factors = _factors(model, sizes)
    means, done = np.zeros((2, len(states))), 0
    for x_C, x_D in states.blocks():
        f, own = baseline[x_C + x_D], means[:, done : done + len(x_C)]
        born = np.where([x_C > 0, x_D > 0], factors(x_C, x_D), 0.0) * [x_C, x_D]
        if not ((born >= 0) & (f >= 0)).all():
            model.means(x_C, x_D)  # names a state whose capacity is plainly negative
            raise LimitError(_NEGATIVE)
        if born.max(initial=0) > _LARGEST_BIRTHS or f.max(initial=0) > _LARGEST_MEAN:
            raise LimitError(_TOO_LARGE)
        own[0] = f * (1 - model.u_CD) * born[0] + f * model.u_DC * born[1]
        own[1] = f * model.u_CD * born[0] + f * (1 - model.u_DC) * born[1]
        done += len(x_C)
    if states.region.is_line:
        means[0], means[1] = means[0] + means[1], 0.0
    if not means.max(initial=0) <= _LARGEST_MEAN:
        raise LimitError(_TOO_LARGE)
    return means


def _factors(model: Model, sizes: range) -> Callable[[Ints, Ints], Floats]:
    """1 + w π_C and 1 + w π_D, as two rows."""
    game, w = model._game, model.w
    if isinstance(game, FunctionGame):

        def from_function(x_C: Ints, x_D: Ints) -> Floats:
            payoffs = game.payoffs(x_C.astype(float), x_D.astype(float))
            factors = 1 + w * payoffs
            cancelled = (factors < 0.5) & np.isfinite(factors)
            factors[cancelled] = [float(1 + Fraction(w) * Fraction(p)) for p in payoffs[cancelled]]
            return factors

        return from_function
    entries = np.array(
        [game_entries(model, N) for N in (sizes if callable(model.R) else [1])], float
    )

    def from_matrix(x_C: Ints, x_D: Ints) -> Floats:
        size = x_C + x_D
        a, b, c, d = entries[np.minimum(size, len(entries)) - 1].T
        return np.array([(a * x_C + b * x_D) / size, (c * x_C + d * x_D) / size])

    return from_matrix


def baseline_past(baseline: Baseline, cap: int) -> Fraction | None:
    """The largest f_N at any size above `cap`; None if a function decides that."""
    if type(baseline) not in (Threshold, Linear, Tabulated):
        return None
    largest = exact_baseline(baseline)(cap + 1)  # the paper's baselines never rise
    if isinstance(baseline, Tabulated):
        knots = zip(baseline.N, baseline.f, strict=True)
        later = (f for size, f in knots if Fraction(baseline.K) * Fraction(size) > cap + 1)
        largest = max(largest, Fraction(max(later, default=0)))
    return largest


def largest_gain(model: Model, region: Region) -> Fraction | None:
    """The largest mean of 1 + w π over a population; None if a function decides that.

    It is a parabola in the fraction p of cooperators.
    """
    if region is Region.SIZES:
        return Fraction(1)
    if callable(model.R) or callable(model.payoffs):
        return None
    a, b, c, d = game_entries(model, 1)
    mixes = {Region.COOPERATORS: [Fraction(1)], Region.DEFECTORS: [Fraction(0)]}.get(region)
    if mixes is None:
        bend = b + c - a - d
        mixes = [Fraction(0), Fraction(1)]
        if bend > 0 and 0 < (top := (b + c - 2 * d) / (2 * bend)) < 1:
            mixes.append(top)
    return max(a * p * p + (b + c) * p * (1 - p) + d * (1 - p) ** 2 for p in mixes)
