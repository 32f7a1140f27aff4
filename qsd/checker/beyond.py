"""The states past the cap n, for the upper bound on λ.

Suppose that the mean of the next size is m ≤ g N at every size N > n. Let W = exp(s (N − n)). The
next size is Poisson, so at every state

    QW ≤ exp(m (eˢ − 1) − s n),

and past the cap QW ≤ ρW, with ρ = exp((n + 1)(g (eˢ − 1) − s)), provided that ρ < 1.

Take a rate θ₀ < 1 − ρ, and a function v that is 0 past the cap and at most v̄ below it. Put
V = v + bW, with b = v̄/(1 − θ₀ − ρ). Past the cap W ≥ 1, so QV ≤ v̄ + ρbW ≤ (1 − θ₀) V.

Below the cap, let the *source* be 0 where QW ≤ (1 − θ₀)W, and b·QW elsewhere. If θ ≤ θ₀ and
v − Qv − source ≥ θv there, then QV ≤ (1 − θ) V at every state.

If g = 0, the states past the cap have no offspring and add nothing to λ, so there is no source.
"""

import math
from fractions import Fraction
from functools import cached_property

import numpy as np

from qsd.arrays import Floats, Ints
from qsd.checker.means import baseline_past, largest_gain
from qsd.checker.rounding import above, below, intervals
from qsd.checker.states import Region
from qsd.model.growth import GrowthTable, read_growth
from qsd.model.model import Model

# Far more than the share by which rounding can change a mean, or the few steps that follow it.
_SAFE = 1 + 2.0**-40
# A steeper W gains nothing.
_STEEPEST = 5.0
# What is assumed of a function is this share of the way from what was read to 1, to these digits.
_LENIENCE, _DIGITS = 0.01, 3


class Growth:
    """The g of one region, for any cap: proved from the formula, or assumed of a function."""

    def __init__(self, model: Model, region: Region) -> None:
        self._model, self._region, self._gain = model, region, largest_gain(model, region)

    @cached_property
    def _table(self) -> GrowthTable:
        """Samples of f_N alone if the game is known, and otherwise of the whole growth."""
        if self._gain is not None:
            return read_growth(Model(self._model.baseline, w=0, R=1, u=0), 1.0)
        mixes = {Region.COOPERATORS: 1.0, Region.DEFECTORS: 0.0}
        return read_growth(self._model, mixes.get(self._region))

    def past(self, cap: int) -> tuple[Fraction, str | None]:
        """g, and the sentence that says what it assumes, if anything."""
        largest, gain = baseline_past(self._model.baseline, cap), self._gain
        if largest == 0 or gain == 0:
            return Fraction(0), None
        if largest is not None and gain is not None:
            return largest * gain, None
        table, factor = self._table, gain or Fraction(1)
        read = float(table.factor[table.after > min(cap + 1, table.first[-1])].max())
        if not (room := float(1 / factor) - read) > 0:
            return Fraction(1), None
        scale = Fraction(10) ** (_DIGITS - math.ceil(math.log10(room)))
        assumed = math.ceil(Fraction(read + _LENIENCE * room) * scale) / scale * (read > 0)
        among = {Region.COOPERATORS: "of cooperators ", Region.DEFECTORS: "of defectors "}
        claim = f"f_N is at most {float(assumed):.15g} at every N above {cap:,}"
        if gain is None:
            claim = (
                f"in every population {among.get(self._region, '')}of more than {cap:,} the mean "
                f"number of offspring per individual is at most {float(assumed):.15g}"
            )
        return assumed * factor, (
            f"The upper bound assumes that {claim}. A Python function decides that, and it was "
            f"only sampled, up to N = {table.after[-1] - 1:.3g}."
        )


class Beyond:
    """The argument for one cap and rate θ₀. The largest mean size below the cap only guides s."""

    def __init__(self, growth: Fraction, cap: int, largest_mean: float, rate: float) -> None:
        self._sterile, self._cap = growth == 0, cap
        self.rate, self.holds = rate, self._sterile
        if self._sterile or not (0 < rate < 1 and growth < 1 and largest_mean < cap):
            return
        share = max(float(growth), largest_mean / cap, math.exp(-_STEEPEST))
        self._slope = slope = -math.log(share)
        gain = intervals.exp(slope) - 1
        g = intervals.mpf(growth.numerator) / growth.denominator
        spare = 1 - intervals.mpf(rate)
        self._room = below(spare - intervals.exp((cap + 1) * (g * gain - slope)))
        self._gain, self._margin = above(gain), above(-intervals.log(spare))
        self.holds = self._room > 0

    def source(self, sizes: Ints | Floats, totals: Floats) -> Floats:
        """A bound on source/v̄ at states of these sizes and mean next sizes, as a power of two."""
        result = np.zeros(len(sizes))
        if not self._sterile:
            exponent = totals * (self._gain * _SAFE)
            loud = (exponent + self._margin) * _SAFE > self._slope * sizes
            # The last term covers the roundings, which are below 1e-5 within the limits on sizes.
            bits = (exponent[loud] - self._slope * self._cap) * 1.4426950408889634 + 1e-3
            bits += 1 - math.frexp(self._room)[1]
            with np.errstate(over="ignore"):
                result[loud] = np.ldexp(1.0, np.ceil(bits.clip(-1000, 2000)).astype(np.int32))
        return result
