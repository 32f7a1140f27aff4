"""How far the states of a proof must go.

The checker's `source` stands for all the states past the cap. It must cost the rate little, by the
QSD's weight on it, and must be small everywhere beside the function that it is added to.
"""

import math

import numpy as np

from qsd.arrays import Floats
from qsd.checker.beyond import Beyond, Growth
from qsd.engine.arithmetic import log, log_total
from qsd.proposer.coarse import CoarseChain
from qsd.proposer.survey import LEAST_RATE, Survey
from qsd.solver.resources import LARGEST_SIZE

# The share of the tolerance that the source may cost, and the share of max v that it may add to v.
_COST, _HEIGHT = 0.03, 0.1
# A guess at the generations in which a population collects the largest source.
_LINGERING = 100.0
_SMALLEST, _STRIDE, _SAMPLED_SIZES = 8, 1.02, 200
# θ₀ is above a rough θ by at most this, which leaves the rest of λ to the states past the cap.
_ROOM = 0.02


def far_rate(rate: float, rtol: float) -> float:
    """θ₀, which leaves room above a rough θ."""
    return min(2 * max(rate, LEAST_RATE), rate + _ROOM, 1 - max(1 - rate, rtol / 10) / 2)


class Caps:
    """The caps that one class may need."""

    def __init__(self, survey: Survey, rtol: float) -> None:
        self._survey, self._rtol = survey, rtol
        self._growth = Growth(survey.model, survey.region)

    def _source(self, cap: int, sizes: Floats, totals: Floats) -> tuple[Floats, float] | None:
        """About the checker's source at these states, and its largest; None if it has none."""
        domain, growth = self._survey.domain, self._growth.past(cap)[0]
        if growth >= 1:
            return None
        sample = np.round(np.linspace(1, math.sqrt(cap), _SAMPLED_SIZES) ** 2)
        x_C = np.round(
            sample * np.c_[[0, 0.5, 1] if domain.fraction is None else [domain.fraction]]
        )
        means = np.add(*domain.model.means(x_C, sample - x_C)).max(axis=0)
        rate = far_rate(self._survey.rate, self._rtol)
        beyond = Beyond(growth, cap, max(means.max(), totals.max(initial=0)), rate)
        if not beyond.holds:
            return None
        source = beyond.source(sizes, totals)
        return source, max(source.max(initial=0), beyond.source(sample, means).max())

    def least(self, start: float = _SMALLEST) -> int | None:
        """The first from `start` on that should serve, by the survey; None if there is none."""
        survey, wall = self._survey, self._survey.domain.wall
        size = min(start, wall)
        highest = _HEIGHT / _LINGERING if len(survey.sizes) else _COST * self._rtol
        while size <= LARGEST_SIZE:
            below = survey.sizes <= (cap := math.ceil(size))
            if found := self._source(cap, survey.sizes[below], survey.totals[below]):
                cost = log_total(survey.log_weights[below] + log(found[0]))
                if found[1] <= highest and cost <= math.log(_COST / 2 * self._rtol * survey.rate):
                    return cap
            size = min(size * _STRIDE, wall) if size < wall else size * _STRIDE
        return None

    def serves(self, cap: int, chain: CoarseChain) -> bool:
        """The same test, by a chain that reaches the cap."""
        if (found := self._source(cap, chain.nodes.sizes, chain.nodes.means.sum(axis=0))) is None:
            return False
        response = chain.solve(np.minimum(found[0], 1.0))
        cost = abs(response.rate) * chain.eigenvector.max() / max(chain.rate, LEAST_RATE)
        return bool(cost <= _COST * self._rtol and np.abs(chain.values(response)).max() <= _HEIGHT)
