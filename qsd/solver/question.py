"""What can be asked of the chain Q on a domain."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum

import numpy as np

from qsd.arrays import Bools, Floats
from qsd.lattice.domain import Domain, Nodes, Part

# No state collects more than this on one visit.
LARGEST_REWARD = 2.0


class NoSurvivors(Exception):
    """No state of the domain can have a descendant in it."""


class Needs(Enum):
    """What is read from each fine grid. The less that is, the more ways there are to solve it."""

    VALUE = "the answer, and where the time is spent"
    SLOPES = "the differences of the right eigenvector too"
    FACTORS = "the factors, and both eigenvectors"


@dataclass(frozen=True)
class Question:
    """Either an eigenvalue or a total.

    Without a `log_reward`, the answer is E[τ] = 1/(1 − λ), where μQ = λμ. If there is a `start`,
    the chain must also follow the way from there to μ.

    With a `log_reward`, which gives what a state collects on each visit from its offspring means,
    the answer is the total from `start` on: the start's entry of (I − Q)⁻¹ reward.
    """

    domain: Domain
    start: tuple[int, int] | None = None
    log_reward: Callable[[Floats], Floats] | None = None
    tails: bool = False  # μ must be accurate beside its own value, at every node
    gap: bool = False  # the second eigenvalue is wanted too
    needs: Needs = Needs.VALUE
    log_rival: float | None = None  # the log E[τ] of another class, which this one must beat

    def log_rewards(self, nodes: Nodes) -> Floats:
        """What each node collects; for an eigenvalue, one generation."""
        return self.log_reward(nodes.means) if self.log_reward else np.zeros(len(nodes))

    def classes(self, nodes: Nodes) -> list[Bools]:
        """The nodes of each class that may hold the QSD, the closed axes first."""
        domain = self.domain
        alive = (nodes.log_absorption < 0) & (nodes.log_weight > -np.inf)
        if domain.part is not Part.WHOLE or self.log_reward:
            parts = [alive]
        else:
            # Without a start, the whole is solved only once its mixed class is known to lead.
            axes = [nodes.counts[kind] == 0 for kind in domain.losable if self.start]
            parts = [alive & part for part in (*axes[::-1], domain.is_mixed(nodes.counts))]
        return [part for part in parts if part.any()]

    def candidates(self, nodes: Nodes) -> Bools:
        """The nodes that may be the reference state."""
        return np.asarray(np.any([np.zeros(len(nodes), dtype=bool), *self.classes(nodes)], axis=0))
