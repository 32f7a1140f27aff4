"""A finite set of living states, and the chain on it."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from qsd.arrays import Floats, Ints
from qsd.engine.arithmetic import log_add, log_total
from qsd.engine.classes import Classes
from qsd.engine.system import Rates, System
from qsd.lattice.keys import Index
from qsd.process.ending import Way
from qsd.process.law import Law
from qsd.truncation.rounding import Rounding

# A state just outside may have better prospects than any inside, whose own are cut short.
SAFETY = 4.0
# The share of the tolerance that escapes may take.
ESCAPES = 0.6
# A place may hold a rival mode if the process lingers there at up to so many times the decay rate.
RIVAL = 1.2


class Steps(NamedTuple):
    """Between the states, without the diagonal; and in logarithms, each way out."""

    rates: Rates
    stay: Floats | None  # the diagonal, in discrete time
    log_ways: dict[Way, Floats]
    log_escape: Floats
    # The log of how many times more an escape is worth than a short step over the edge, since it is
    # a long jump, or leads to an outbreak. The check of the whole domain adds the outbreaks.
    log_overshoot: Floats
    classes: Classes


class Want(NamedTuple):
    """Weights on the states, under which the flow that escapes should be within a budget."""

    log_weights: Floats
    log_budget: float


@dataclass
class Cut:
    """The chain on a region, which escapes end too."""

    region: "Region"
    steps: Steps
    system: System

    @cached_property
    def log_death(self) -> Floats:
        return death_of(self.steps)

    @cached_property
    def rounding(self) -> Rounding:
        return Rounding(self.region.law, self.region.states)

    def log_escaping(self, log_weights: Floats) -> float:
        return log_total(log_weights + self.steps.log_escape)

    def log_dying(self, log_weights: Floats) -> float:
        return log_total(log_weights + self.log_death)

    def lacks(self, want: Want) -> bool:
        return self.log_escaping(want.log_weights) > want.log_budget


def log_ratio(log_sized: Floats, log_escape: Floats) -> Floats:
    """`Steps.log_overshoot`, from the escapes weighted by their overshoot, and unweighted."""
    with np.errstate(invalid="ignore"):
        return np.asarray(np.fmax(log_sized - log_escape, 0))


def death_of(steps: Steps) -> Floats:
    result = np.full(len(steps.log_escape), -np.inf)
    for logs in steps.log_ways.values():
        result = log_add(result, logs)
    return result


class Region(ABC):
    """`states` can all be reached. A region never changes: growing makes a new one."""

    def __init__(self, law: Law, states: Ints, limit: float) -> None:
        self.law, self.states, self.limit = law, states, limit

    def __len__(self) -> int:
        return int(self.states.shape[1])

    @cached_property
    def index(self) -> Index:
        return Index(self.states)

    def overshoot(self, states: Floats | Ints) -> Floats:
        """By what factor a count of these states is larger than any in the region; at least 1."""
        ratios = (states + 1) / (self.states.max(axis=1, initial=0)[:, None] + 1)
        return np.asarray(ratios.max(axis=0, initial=1))

    @abstractmethod
    def steps(self, deep: bool) -> Steps:
        """With `deep`, entries past the range of a float are kept: dense ones as logarithms."""

    @abstractmethod
    def seeded(self, seeds: Floats) -> Self:
        """With these states, which can be reached, and some that they lead to."""

    @abstractmethod
    def grown(self, steps: Steps, wants: list[Want]) -> Self:
        """With the states that should meet these wants, or go some way towards that."""

    @property
    def refusal(self) -> tuple[str, str]:
        """What it is that needs too much memory, and what to do about it."""
        advice = "use a smaller population, or a looser --rtol"
        if idle := self.law.idle_counts():
            advice = f"leave out {' and '.join(idle)}, on which nothing else depends"
        return "This process", advice


def log_level(log_flows: Floats, log_budget: float) -> float:
    """The level to which flows must be cut for their sum to be the budget."""
    rising = np.sort(log_flows[log_flows > -np.inf])
    if log_budget == -np.inf or not len(rising):
        return -np.inf
    shares = np.exp(np.minimum(rising - log_budget, 1.0))
    levels = (1 - (np.cumsum(shares) - shares)) / np.arange(len(shares), 0, -1)
    cut = np.flatnonzero(levels < shares)
    return float(np.log(levels[cut[0]]) + log_budget if len(cut) else rising[-1])
