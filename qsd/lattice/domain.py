"""Which states a chain lives on, and how it leaves them."""

import math
from dataclasses import dataclass
from enum import Enum
from typing import Self

import numpy as np

from qsd.arrays import Bools, Floats, Ints
from qsd.engine.arithmetic import log, log_add
from qsd.lattice.poisson import log_head, log_peak, log_some, log_tail
from qsd.model.model import Model

# No step is longer than this many standard deviations, but for 1e-18 of them.
_REACH = 9.0


class Part(Enum):
    """A set of living states. An axis is *closed* when no mutation leads off it."""

    WHOLE = "all states"
    COOPERATORS = "cooperators only"
    DEFECTORS = "defectors only"
    MIXED = "mixed"  # all but the closed axes


@dataclass(frozen=True)
class Domain:
    """A part of a model's states. The chain stops below the size `floor`, and from `ceiling` on."""

    model: Model
    part: Part = Part.WHOLE
    ceiling: float = math.inf
    floor: int = 1

    @property
    def wall(self) -> float:
        """The least size that ends the chain.

        A state with f_N = 0 lives one generation and dies. All such states are counted exactly,
        as a way out, rather than capped: at large r they are the main route to extinction.
        """
        return min(self.ceiling, max(self.model.baseline._barren_from(), 2))

    @property
    def fraction(self) -> float | None:
        """The cooperator fraction, if the part is one axis."""
        return {Part.COOPERATORS: 1.0, Part.DEFECTORS: 0.0}.get(self.part)

    @property
    def losable(self) -> list[int]:
        """The types (0 for C, 1 for D) that no mutation brings back."""
        return [kind for kind, rate in enumerate((self.model.u_DC, self.model.u_CD)) if rate == 0]

    def is_mixed(self, counts: Floats) -> Bools:
        """Whether each state is off the closed axes."""
        return np.asarray((counts[self.losable] > 0).all(axis=0))

    def log_overshoot(self, means: Floats) -> Floats:
        """The chance of a step to the wall or beyond, without leaving the part."""
        total = means.sum(axis=0)
        result = log_tail(self.wall, total)
        if self.part is Part.MIXED and self.wall < math.inf:
            base = np.where(result > -np.inf, result, 0.0)
            on_axes = sum(
                np.exp(log_tail(self.wall, means[1 - kind]) - means[kind] - base)
                for kind in self.losable
            )
            result += log(np.maximum(1 - on_axes, 0.0))
        return result

    def log_overflow(self, cap: int, means: Floats) -> Floats:
        """The chance of a step past `cap` but short of the wall, where it is above rounding."""
        total, result = means.sum(axis=0), np.full(means.shape[1], -np.inf)
        near = total + _REACH * (np.sqrt(total) + 2) > cap
        if cap + 1 < self.wall:
            past, walled = (np.exp(log_tail(size, total[near])) for size in (cap + 1, self.wall))
            result[near] = log(np.maximum(past - walled, 0.0))
        return result

    def log_absorption(self, means: Floats) -> Floats:
        """The chance of leaving the domain in one step."""
        lost = self.log_falling(means)
        if self.part is Part.MIXED and (losable := self.losable):
            gone = -means[losable[0]]
            if len(losable) == 2:
                gone = log_add(gone, log_some(means[0]) - means[1])
            if self.floor > 1:  # too few are left, though no type is lost
                shares = [
                    np.exp(log_head(self.floor, means[1 - k]) - means[k] - lost) for k in losable
                ]
                twice = (len(losable) - 1) * np.exp(-means.sum(axis=0) - lost)
                gone = log_add(gone, lost + log(np.maximum(1 - sum(shares) + twice, 0.0)))
            lost = gone
        return np.minimum(log_add(lost, self.log_overshoot(means)), 0.0)

    def log_falling(self, means: Floats) -> Floats:
        """The chance of a step to a size below the floor."""
        return log_head(self.floor, means.sum(axis=0))


def survivors(least: float, means: Floats) -> Floats:
    """The chance that the next size is `least` or more, and the counts' means times that."""
    total = means.sum(axis=0)
    if least == 1:
        return np.column_stack([-np.expm1(-total), *means])
    shares = np.exp([log_tail(size, total) for size in (least, least - 1)])
    return np.column_stack([shares[0], *means * shares[1]])


@dataclass(frozen=True)
class Nodes:
    """The nodes of a rule. A start is one more node, the last, with weight 0."""

    counts: Floats  # x_C and x_D, as two rows
    log_weight: Floats
    log_height: Floats  # of the largest that the chance of a step to the node can be
    log_area: Floats  # that the node stands for, in the coordinates 2√x
    means: Floats  # of the next counts, as two rows
    log_absorption: Floats

    @classmethod
    def at(cls, domain: Domain, counts: Floats, weights: Floats) -> Self:
        means, log_weight = np.array(domain.model.means(*counts)), log(weights)
        log_height = log_weight + log_peak(counts).sum(axis=0)
        spans = counts if domain.fraction is None else counts.sum(axis=0, keepdims=True)
        log_area = np.where(weights > 0, log_weight - np.log(spans + 0.5).sum(axis=0) / 2, 0.0)
        return cls(counts, log_weight, log_height, log_area, means, domain.log_absorption(means))

    def __len__(self) -> int:
        return len(self.log_weight)

    def __getitem__(self, which: Ints | Bools) -> Self:
        places = np.flatnonzero(which) if which.dtype == bool else which
        return type(self)(*(values.take(places, axis=-1) for values in vars(self).values()))

    @property
    def sizes(self) -> Floats:
        return np.asarray(self.counts.sum(axis=0))

    @property
    def positions(self) -> Floats:
        """Coordinates along which to cut the nodes apart: radius and angle."""
        return np.array([np.sqrt(self.sizes), np.arctan2(*np.sqrt(self.counts))])
