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
from qsd.engine.arithmetic import log_add, log_total
from qsd.lattice.domain import Nodes
from qsd.lattice.kernel import Cut, step_back, step_forward, tiles
from qsd.solver.question import Question

# No cap is looked for beyond this.
_BEYOND_ANY_CAP = 2**22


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
        return max(float(self.log_backward.max()), self._log_reference)

    @property
    def _log_reference(self) -> float:
        return -math.inf if self.log_reference is None else self.log_reference

    def with_flow(self, log_flow: Floats) -> Self:
        return replace(self, log_flows=(*self.log_flows, log_flow))

    def cut(self, nodes: Nodes, log_threshold: float, log_least_flow: float | None) -> Cut:
        """Carry the weights to other nodes, by one step of the chain.

        With `log_least_flow`, each unit of area has that flow at least, so every node is kept.
        """
        question, groups = self.question, tiles(nodes.counts)

        def carried(log_visits: Floats) -> Floats:
            result = step_forward(self.nodes, log_visits, nodes, groups)
            if question.start is not None:
                result[-1] = log_visits[-1]
            return result

        forward = carried(self.log_forward)
        if question.log_reward is None:
            forward += log_total(self.log_forward) - log_total(forward)
        own = log_add(question.log_rewards(nodes), nodes.log_absorption + self._log_reference)
        terms = [(forward, log_add(own, step_back(nodes, self.nodes, self.log_backward, groups)))]
        if question.tails:
            terms.append((forward, np.where(forward > -np.inf, -forward, -np.inf)))
        flows = [carried(np.max(self.log_flows, axis=0))] if self.log_flows else []
        if log_least_flow is not None:
            flows.append(nodes.log_area + log_least_flow)
        if flows:
            terms.append((np.max(flows, axis=0), np.zeros(len(nodes))))
        forwards, backwards = map(np.array, zip(*terms, strict=True))
        return Cut(forwards, backwards, log_threshold)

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
