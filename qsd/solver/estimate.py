"""The error of an answer, part by part. Each is relative, and is measured on the solved grids."""

import math
from dataclasses import astuple, dataclass, fields, replace
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from qsd.engine.arithmetic import log_total
from qsd.solver.discretise import Discretisation
from qsd.solver.weights import Beyond, Weights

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


def pruning_error(chain: Discretisation, weights: Weights) -> float:
    """Σ forward_i Q(i, j) backward_j over the steps that were cut.

    `weights` are those of the solved chain. Where a node turns out to matter more than was
    believed, so do the steps cut from it. That holds too if only its `forward` rose, as when two
    tied wells trade weight: the `backward` that fell is its own, not that of where its steps lead.
    """
    if chain.pruning is None:
        return 0.0
    cut = chain.pruning.log_cost > -np.inf
    with np.errstate(invalid="ignore"):
        found = np.fmax(weights.log_importance, weights.log_forward + chain.pruning.log_backward)
        surprise = np.fmax(found - chain.pruning.log_importance, 0.0)
    return math.exp(min(_USELESS, log_total(chain.pruning.log_cost[cut] + surprise[cut])))


def cap_error(chain: Discretisation, weights: Weights, beyond: Beyond) -> float:
    """The same sum over the steps past the cap."""
    return math.exp(min(_USELESS, weights.log_overflow(chain.grid.cap, beyond)))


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
