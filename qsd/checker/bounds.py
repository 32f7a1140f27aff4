"""The theorem: bounds on θ = 1 − λ from one proposed function v (Collatz and Wielandt).

λ is the limit, as a cap rises, of the largest eigenvalue of Q on the living states below it. Let v
be 0 outside the `States` of one region. For the λ of that region:

* If v > 0 somewhere, and v − Qv ≤ θ′v wherever v > 0, then θ ≤ θ′. For the positive part of v then
  has Qv⁺ ≥ (1 − θ′)v⁺ on a finite set, whose largest eigenvalue is therefore at least 1 − θ′.
* If v > 0 on all the states, and v − Qv − source ≥ θ′v on them, then θ ≥ min(θ′, θ₀). For `beyond`
  then gives a positive V with QV ≤ (1 − θ)V at every size, which bounds every such eigenvalue.

v − Qv may be 1e-250 of v. So v is given as one of a few exact *levels* plus a small *offset*, and
at a state of level c, v − Qv = offset − E[v(next) − c]. Extinction is a next state with v = 0. Near
a well whose level is c, every term of that sum is as small as the result.
"""

import operator
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from qsd.arrays import Floats, Ints
from qsd.checker.beyond import Beyond, Growth
from qsd.checker.chances import Expansion
from qsd.checker.means import offspring_means
from qsd.checker.product import Product
from qsd.checker.rounding import INFLATE, UNDERFLOW, UNIT
from qsd.checker.states import Region, States, regions
from qsd.model.model import Model

# The level past which a difference of two might overflow.
_HIGHEST_LEVEL = 2**1000


def _is_level(value: object) -> bool:
    """A fraction of NumPy's integers would wrap around."""
    exact = type(value) is Fraction and type(value.numerator) is type(value.denominator) is int
    return exact and abs(value) < _HIGHEST_LEVEL  # type: ignore[arg-type]


@dataclass(frozen=True)
class Proposal:
    """The function v = levels[labels] + offsets, exactly, with an entry for each state."""

    levels: Sequence[Fraction]
    labels: Ints
    offsets: Floats

    def is_function_on(self, states: States) -> bool:
        labels, offsets = self.labels, self.offsets
        return bool(
            all(type(array) is np.ndarray for array in (labels, offsets))
            and labels.shape == offsets.shape == (len(states),)
            and (labels.dtype.kind in "iu" and offsets.dtype == np.float64)
            and all(map(_is_level, self.levels))
            and 0 <= labels.min(initial=0) <= labels.max(initial=0) < len(self.levels)
            and np.isfinite(offsets).all()
        )

    def around(self, level: Fraction) -> Floats:
        """Each state's own level minus this one, rounded once."""
        return np.array([float(own - level) for own in self.levels])[self.labels]


class Rates(NamedTuple):
    """least ≤ θ ≤ most, for one region. The first may rest on an assumption about a function."""

    region: Region
    least: float = 0.0
    most: float = 1.0
    assumption: str | None = None


class Residual(NamedTuple):
    """v − Qv, a bound on its error, and v, at each state. They guide the next proposal."""

    value: Floats
    error: Floats
    function: Floats


class Checker:
    """Checks proposals on the states of one region. No bound on θ from below will pass `rate`."""

    def __init__(
        self, model: Model, region: Region, cap: int, rate: float, expansion: Expansion
    ) -> None:
        cap, rate = operator.index(cap), float(rate)
        if not 0 < rate <= 1:
            raise ValueError(f"A rate lies between 0 and 1, and {rate} does not")
        self.states = states = States(model, region, cap)
        means = offspring_means(states)
        self.product = Product(means, states.inside.shape, expansion)
        growth, self._assumption = Growth(model, region).past(cap)
        totals = means.sum(axis=0)
        self._beyond = beyond = Beyond(growth, cap, float(totals.max()), rate)
        self.source = beyond.source(states.sizes, totals) if beyond.holds else None

    def check(self, proposal: Proposal) -> tuple[Rates, Residual | None]:
        """Both bounds. What is no finite function on the states gives 0 ≤ θ ≤ 1."""
        region = self.states.region
        if not proposal.is_function_on(self.states):
            return Rates(region), None
        with np.errstate(all="ignore"):
            value, error = self._difference(proposal)
            base = proposal.around(Fraction(0))
            function = base + proposal.offsets
            doubt = 4 * UNIT * (np.abs(base) + np.abs(proposal.offsets)) + UNDERFLOW
            doubt *= np.array([level != 0 for level in proposal.levels])[proposal.labels]
            low, high = function - doubt, function + doubt
            if not (np.isfinite(value + error).all() and np.isfinite(high - low).all()):
                return Rates(region), None
            least, most = self._least(value - error, low, high), _most(value + error, low, high)
        rates = Rates(region, least, most, self._assumption if least else None)
        return rates, Residual(value, error, function)

    def _difference(self, proposal: Proposal) -> tuple[Floats, Floats]:
        """v − Qv, and an error that also covers the rounding of adding the two."""
        states, offsets = self.states, proposal.offsets
        value, error = np.empty(len(states)), np.empty(len(states))
        for label, level in enumerate(proposal.levels):
            if (own := proposal.labels == label).any():
                steps = proposal.around(level)
                function = states.spread(steps + offsets, float(-level))
                magnitude = states.spread(np.abs(steps) + np.abs(offsets), float(abs(level)))
                del steps
                for part in self.product.enclose(function, magnitude, own):
                    value[part.states] = difference = offsets[part.states] - part.value
                    error[part.states] = INFLATE * (part.error + 3 * UNIT * np.abs(difference))
                del function, magnitude
        return value, error

    def _least(self, difference: Floats, low: Floats, high: Floats) -> float:
        """The second statement, from a lower bound on v − Qv and bounds on v."""
        if self.source is None or not low.min() > 0:
            return 0.0
        # A product with a power of two is exact, or underflows by less than the error has to spare.
        ratio = float(((difference - self.source * high.max()) / high).min())
        return min(ratio * (1 - 8 * UNIT), self._beyond.rate) if ratio > UNDERFLOW else 0.0


def _most(difference: Floats, low: Floats, high: Floats) -> float:
    """The first statement, from an upper bound on v − Qv and bounds on v."""
    counts = (high > 0) & (difference > 0)
    if not low.max() > 0 or (counts & (low <= 0)).any():
        return 1.0
    ratio = float((difference / low).max(where=counts, initial=UNDERFLOW))
    return min(ratio * (1 + 8 * UNIT), 1.0)


class Bracket(NamedTuple):
    """least ≤ θ ≤ most for the whole chain, and the best bounds of each region."""

    least: float
    most: float
    regions: dict[Region, Rates]

    @property
    def assumptions(self) -> list[str]:
        return [rates.assumption for rates in self.regions.values() if rates.assumption]


def bracket(model: Model, checked: Iterable[Rates]) -> Bracket:
    """θ is the least of the regions' θ. One that was not checked may last for ever."""
    best = {region: Rates(region) for region in regions(model)}
    for rates in checked:
        known = best[rates.region]
        higher = rates if rates.least > known.least else known
        best[rates.region] = higher._replace(most=min(rates.most, known.most))
    least, most = zip(*((rates.least, rates.most) for rates in best.values()), strict=True)
    return Bracket(min(least), min(most), best)
