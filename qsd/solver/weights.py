"""How much each node and each step matters to an answer.

If the step i → j is sent elsewhere, the answer changes by at most

    forward_i · Q(i, j) · backward_j,

relatively and to first order. Here forward_i is the time spent at i over the answer, and backward_j
bounds the difference between the total still to be collected from j and from where the step goes
instead. For E[τ], forward is the QSD and the reward is the right eigenvector.

Steps that are left out go to the *reference state*, the busiest node of the well, so that backward
is small wherever a return to the well is sure. Where there is no well they count as death.

The bound is as good as `backward` at the nodes left out. So it is taken from a grid that has them
all: a region that outlives the answer then has an enormous weight, however rarely it is entered.
"""

import math
from bisect import bisect_left
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from qsd.arrays import Floats
from qsd.engine.arithmetic import log_total
from qsd.lattice.domain import Nodes
from qsd.solver.question import Question

# No cap is looked for beyond this.
_BEYOND_ANY_CAP = 2**24


@dataclass(frozen=True)
class Weights:
    """The weights on the nodes of one grid, as logarithms.

    Each of `log_flows` counts the visits to every node on journeys that the chain must follow
    too, scaled so that losing one visit is as bad as a relative error of 1 in the answer.
    """

    question: Question
    nodes: Nodes
    log_forward: Floats
    log_backward: Floats
    log_reference: float | None  # the total from the reference state; None if lost steps die
    log_flows: tuple[Floats, ...] = ()

    @property
    def log_importance(self) -> Floats:
        """The share of the answer that passes through each node."""
        return np.asarray(np.max([self.log_forward + self.log_backward, *self.log_flows], axis=0))

    @property
    def log_worst(self) -> float:
        """A bound on `backward`, and on the total, at every node."""
        return max(float(self.log_backward.max()), self.log_forfeit)

    @property
    def log_forfeit(self) -> float:
        """What a death loses, beside a step that is left out."""
        return -math.inf if self.log_reference is None else self.log_reference

    def with_flow(self, log_flow: Floats) -> Self:
        return replace(self, log_flows=(*self.log_flows, log_flow))

    def log_overflow(self, cap: int, beyond: "Beyond") -> float:
        """A bound on the share of the answer that steps past `cap` carry, wherever they lead.

        By Chernoff, E[exp(s (N − n)); N ≥ n] ≤ exp(m (eᵗ − 1) − t n) for a Poisson N and t ≥ s.
        """
        if cap + 1 >= self.question.domain.wall:
            return -math.inf
        means = np.maximum(self.nodes.means.sum(axis=0), 1e-300)
        tilt = np.maximum(np.log((cap + 1) / means), beyond.tilt)
        tail = means * np.expm1(tilt) - tilt * (cap + 1)
        weights = np.max([self.log_forward + beyond.log_backward, *self.log_flows], axis=0)
        return log_total(weights + tail)

    def least_cap(self, log_share: float, beyond: "Beyond") -> int:
        """The least cap whose overflow carries less than this share of the answer."""
        caps = range(4, _BEYOND_ANY_CAP)
        return caps.start + bisect_left(
            caps, True, key=lambda cap: self.log_overflow(cap, beyond) < log_share
        )


@dataclass(frozen=True)
class Beyond:
    """At any state of size N above a cap n, backward ≤ exp(log_backward + tilt · (N − n))."""

    log_backward: float
    tilt: float = 0.0


def inverse(log_forward: Floats) -> Floats:
    """The `backward` that asks for every entry of the QSD to be relatively accurate."""
    return np.where(log_forward > -np.inf, -log_forward, -np.inf)
