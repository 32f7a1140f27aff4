"""The spacing of a grid: the distance between its nodes, in standard deviations of one step."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from qsd.arrays import Ints

# Summing a unit Gaussian at spacing h errs by about exp(−ALIASING / h²).
ALIASING = 2 * math.pi**2
# The error of a log lifetime is at most about this many times the aliasing, for each of its nats.
AMPLITUDE = 10.0
# A grid this coarse gives no answer of its own, so it may pass over a rough function's detail.
ROUGH_SPACING = 2.0
# States kept exact beside each axis, and sizes below f_N = 0. A node at 0.0003 defectors would
# act as mutation.
EXACT = 3
# Nodes that a Gauss rule needs, at spacing 1, beyond those that resolve the kernel.
SPARE_NODES = 3.0
# A rule with more than this share of the states that it replaces is not worth having.
WORTHWHILE = 0.9


def spacing_for(aliasing: float) -> float:
    """The spacing at which the aliasing error is this, which must be below 1."""
    return math.sqrt(ALIASING / -math.log(aliasing))


@dataclass(frozen=True)
class Spacing:
    """A spacing, and those of the `coarser` grids with which this one will be compared.

    Every Gauss rule gets more nodes than it had on those. Otherwise two grids could share a short
    rule, and agree because they share its error.

    `jump` is the longest step that the answer may use, in standard deviations.
    """

    value: float
    coarser: tuple[float, ...] = ()
    jump: float = 0.0

    @property
    def aliasing(self) -> float:
        return math.exp(-ALIASING / self.value**2)

    @property
    def is_rough(self) -> bool:
        return self.value >= ROUGH_SPACING

    def count(self, at_spacing: Callable[[float], Any]) -> Ints:
        """A rule's number of nodes, raised to two more than on the grid before."""
        counts = map(at_spacing, (*self.coarser, self.value))
        return np.asarray(
            reduce(lambda before, now: np.maximum(now, before + 2), counts), dtype=int
        )

    def gauss_count(self, needed: Any) -> Ints:
        """The even number of Gauss nodes for what needs this many at spacing 1."""
        return self.count(lambda spacing: 2 * np.ceil((needed + SPARE_NODES) / spacing / 2))
