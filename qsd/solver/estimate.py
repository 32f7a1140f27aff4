"""The error of an answer, part by part. Each is relative, and is measured on the solved grids."""

import math
from dataclasses import astuple, dataclass, fields, replace
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from qsd.arrays import Floats
from qsd.engine.arithmetic import log_add, log_total
from qsd.solver.discretise import Discretisation
from qsd.solver.weights import Beyond, Weights, inverse

# The difference between grids is multiplied by this, though it belongs to the coarser one; and so
# are the bounds on what was left out, which can be tight while their weights are approximate.
SAFETY = 2.0
# A false drift e changes the log of the scale and speed densities of a diffusion by 2e each, in
# every standard deviation of the way.
_DRIFT_RESPONSE = 4.0
# The log of an error so large that it means nothing.
_USELESS = 50.0


@dataclass(frozen=True)
class ErrorBudget:
    """The parts of a relative error."""

    quadrature: float = 0.0
    baseline: float = 0.0
    pruning: float = 0.0
    cap: float = 0.0
    eigenvalue: float = 0.0
    rounding: float = 0.0

    @property
    def total(self) -> float:
        return math.fsum(astuple(self))

    def compounded(self) -> Self:
        """From errors of a logarithm to those of the value."""
        factor = math.expm1(min(self.total, _USELESS)) / self.total if self.total else 1.0
        return replace(
            self, **{part.name: getattr(self, part.name) * factor for part in fields(self)}
        )


def difference(first: ArrayLike, second: ArrayLike) -> float:
    """The largest difference between two grids' outputs, of which some may be log 0."""
    pairs = np.array([first, second], dtype=float).reshape(2, -1)
    return float(np.ptp(pairs[:, pairs[0] != pairs[1]], axis=0).max(initial=0))


class CutCost:
    """Σ forward_i Q(i, j) backward_j over the steps that were cut, by the solved chain's weights.

    A node that was dropped has only the `backward` that was believed. Where a kept node's turns out
    to be higher, so is that of the dropped nodes to which it leads.
    """

    def __init__(self, chain: Discretisation, weights: Weights) -> None:
        self._pruning, self._weights = chain.pruning, weights

    @cached_property
    def log_by_node(self) -> Floats:
        pruning, weights = self._pruning, self._weights
        if pruning is None:
            return np.full(len(weights.nodes), -np.inf)
        lost = log_add(self._dropped(0.0), pruning.log_thinned(weights.log_backward))
        if weights.question.tails:
            lost = log_add(lost, pruning.log_thinned(inverse(weights.log_forward)))
        surprise = np.maximum(weights.log_importance - pruning.log_allowed, 0.0)
        return log_add(weights.log_forward + lost, pruning.log_unlisted + surprise)

    def _dropped(self, least: float) -> Floats:
        assert self._pruning is not None
        believed, some = self._pruning.log_backward, self._pruning.log_dropped > -np.inf
        rise = np.subtract(self._weights.log_backward, believed, np.zeros(len(some)), where=some)
        return self._pruning.log_dropped + np.maximum(rise, least)

    @property
    def total(self) -> float:
        """With the journeys that the answer itself needs."""
        cut = -np.inf if self._pruning is None else self._pruning.log_cut
        flows = [flow + cut for flow in self._weights.log_flows]
        return _share(log_total(np.array([self.log_by_node, *flows])))

    def of_dropped(self, margin: float, allowance: float) -> float:
        """Of the dropped nodes alone, if they had `margin` nats more weight than was believed.

        Where the kept nodes beside them have more too, by over `allowance`, that is added.
        """
        pruning, weights = self._pruning, self._weights
        assert pruning is not None
        found = weights.log_forward + self._dropped(-np.inf) - allowance
        flows = [flow + pruning.log_leaving for flow in weights.log_flows]
        costs = np.array([np.maximum(found, pruning.log_forward + pruning.log_dropped), *flows])
        return _share(log_total(costs) + margin)


def _share(log_share: float) -> float:
    return math.exp(min(log_share, _USELESS))


def cap_error(chain: Discretisation, weights: Weights, beyond: Beyond) -> float:
    """The same sum over the steps past the cap."""
    return _share(weights.log_overflow(chain.grid.cap, beyond))


def baseline_error(chain: Discretisation, weights: Weights, log_value: float) -> float:
    """The measured defect of each panel of sizes, times the answer's response to a false drift.

    A path crosses the panel, or lands in it once by a jump of at most √(2 |log value|) standard
    deviations. A panel that carries little of the answer counts for no more than that.
    """
    sizes, importance, total = chain.nodes.sizes, weights.log_importance, 0.0
    jump = math.sqrt(2 * abs(log_value)) if log_value > -math.inf else 0.0
    for panel in chain.grid.panels:
        if panel.defect > 0:
            share = log_total(importance[(panel.first <= sizes) & (sizes <= panel.last)])
            way = 2 * (math.sqrt(panel.last) - math.sqrt(panel.first)) + jump
            total += panel.defect * _DRIFT_RESPONSE * way * math.exp(min(share, 0.0))
    return total
