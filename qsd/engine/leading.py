"""The longest-lived class of a chain, and its eigenvectors."""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from qsd.arrays import Bools, Floats, Ints
from qsd.engine.arithmetic import EPSILON, LOGS
from qsd.engine.classes import Classes
from qsd.engine.elimination import Factors
from qsd.engine.ranking import Ranking, rank_classes
from qsd.engine.spectrum import Mode, SecondMode, Unconverged, busiest, in_slowest_mode, second_mode
from qsd.engine.system import System

# Classes are first ranked to this accuracy, and only close rivals to every digit.
_RANKING = 1e-2
# A class with this share of the states is solved with the factors of the whole chain.
_LARGE_SHARE = 0.25
# Up to this many entries, working in logarithms costs too little to be worth avoiding.
_CHEAP = 300_000
# Classes that last at least this share as long as the leader, up to so many, are its contenders.
_CONTENDING, _MOST_CONTENDERS = 0.5, 20
# A state within these nats of the busiest will do for pinning.
_OFTEN = 3.0


class ClassMode(NamedTuple):
    """The slowest mode of one class alone: its log lifetime, and the logs of its two vectors."""

    members: Ints
    log_time: float
    left: Floats
    right: Floats


class Leader:
    """The slowest decay among the `reachable` states of a system.

    If classes tie, the QSD is that of one which leads to none of the others: only those have one.
    They tie within `rounding`, and the `mode` is found to `rtol`.
    """

    def __init__(
        self, system: System, classes: Classes, reachable: Bools, rounding: float, rtol: float = 0.0
    ) -> None:
        self._system, self._classes, self._reachable = system, classes, reachable
        # Only a mode that is exact in every entry would find a faint well by itself.
        self._busiest = in_slowest_mode if rtol else busiest
        labels = np.unique(classes.of[reachable])
        lifetimes, tied = self._ranking(labels, rounding)
        self._tied, self._labels, self._lifetimes = labels[tied], labels, lifetimes
        self.unique = len(self._tied) == 1
        self._anchor = self._anchor_in(classes.outermost(self._tied, last=True))
        self.support = classes.downstream(np.array([self._anchor]))
        spilled = np.isin(labels, classes.of[self.support]) & (labels != classes.of[self._anchor])
        self._log_rival = float(lifetimes[spilled].max(initial=-np.inf))
        cheap = system.rates.size <= _CHEAP and not rtol
        self.mode = system.mode(self.support, self._anchor, rtol, left=True, exact=cheap)
        self._in_logs = self._factors().arithmetic is LOGS

    def sharpen(self, rtol: float) -> None:
        """Bring `mode` within a finer tolerance."""
        if self.mode.spread > rtol:
            near = self.mode.log_vector
            self.mode = self._system.mode(self.support, self._anchor, rtol, left=True, near=near)

    @property
    def log_runner_up(self) -> float:
        """The longest lifetime of any other class, even one that the QSD does not reach."""
        others = self._labels != self._classes.of[self._anchor]
        return float(self._lifetimes[others].max(initial=-np.inf))

    def prospects(self, rtol: float) -> Floats:
        """A right eigenvector that overlaps the QSD. If classes tie, it is that of the QSD's."""
        among = self._classes.of == self._classes.of[self._anchor]
        if self.unique:
            among = self._classes.upstream(np.array([self._anchor])) & self._reachable
        return self._system.mode(among, self._anchor, rtol, left=False).log_vector

    def _ranking(self, labels: Ints, rounding: float) -> Ranking:
        if len(labels) == 1:
            return Ranking(np.zeros(1), np.zeros(1, dtype=int))

        def lifetime(index: int, rtol: float) -> float:
            return self._class_mode(self._classes.members(labels[index]), rtol).log_value

        rough = np.full(self._classes.count, -np.inf)
        rough[self._classes.of] = -self._system.log_outflow  # exact for a class of one state
        rough, larger = rough[labels], self._classes.sizes[labels] > 1
        rough[larger] = [lifetime(index, _RANKING) for index in np.flatnonzero(larger).tolist()]
        slack = rounding + 64 * EPSILON * abs(rough.max())
        return rank_classes(
            rough,
            np.where(larger, 1.5 * _RANKING, 0.0),
            lambda index: (lifetime(index, 0.0), 0.0),
            slack,
        )

    def _factors(self) -> Factors:
        return self._system.best_factors()

    def _anchor_in(self, label: int) -> int:
        return self._busiest(self._factors(), self._classes.of == label)

    def _class_mode(self, members: Ints, rtol: float, *, left: bool = True) -> Mode:
        """With its vector on the members alone."""
        system, among = self._system, self._classes.of == self._classes.of[members[0]]
        if len(members) < _LARGE_SHARE * len(system):
            system, among = system.part(members), among[members]
        mode = system.mode(among, self._busiest(system.best_factors(), among), rtol, left=left)
        return mode._replace(log_vector=mode.log_vector[among])

    def contenders(self) -> Iterator[ClassMode]:
        """The leading class, and those that a small change could put in its place."""
        for index in np.argsort(-self._lifetimes)[:_MOST_CONTENDERS]:
            if self._lifetimes[index] >= self._lifetimes.max() + math.log(_CONTENDING):
                members = self._classes.members(self._labels[index])
                left, right = (self._class_mode(members, 1e-9, left=side) for side in (True, False))
                yield ClassMode(members, left.log_value, left.log_vector, right.log_vector)

    @cached_property
    def exact_mode(self) -> Mode:
        """The QSD, with even the entries past the range of a float accurate."""
        if self._in_logs or self._system.trusted(self.mode.log_vector, self.support):
            return self.mode
        return self._system.mode(self.support, self._anchor, 0.0, left=True, exact=True)

    @cached_property
    def log_right(self) -> Floats:
        """The right eigenvector on the reachable states, up to a constant."""
        anchor = self._anchor_in(self._classes.outermost(self._tied, last=False))
        among = self._classes.upstream(np.array([anchor])) & self._reachable
        return self._system.mode(among, anchor, 0.0, left=False, exact=True).log_vector

    def second(self, rtol: float, *, resolved: bool) -> tuple[float, float]:
        """log of the second mode's time, and the relative gap 1 − θ₁/θ₂, where the QSD lives.

        Unless `resolved`, a second time far below E[τ] is only known to be far below.
        """
        if self.mode.distance_to_second is not None:
            log_time, gap = self._second_at(self.mode.distance_to_second(rtol, resolved))
        else:
            try:
                log_time, gap = self._second_by_arpack(rtol, resolved)
            except Unconverged:
                shifted = self._system.by_shifts(self.support, self._anchor, 0.0, left=True)
                if shifted is None:
                    raise
                log_time, gap = self._second_at(shifted.distance_to_second(rtol, resolved))
        rival_gap = -math.expm1(min(self._log_rival - self.mode.log_value, 0.0))
        return (
            (self._log_rival, rival_gap)
            if rival_gap < gap or self._log_rival > log_time
            else (log_time, gap)
        )

    def _second_at(self, log_distance: float) -> SecondMode:
        """As if θ₂ were real, which leaves |θ₂ − θ₁| as it is."""
        log_distance = min(log_distance, -self.mode.log_value - math.log(EPSILON))
        log_rate = float(np.logaddexp(log_distance, -self.mode.log_value))
        return SecondMode(-log_rate, math.exp(log_distance - log_rate))

    def _second_by_arpack(self, rtol: float, resolved: bool) -> SecondMode:
        factors = self._factors()
        own = self._classes.of == self._classes.of[self._anchor]

        def right(tolerance: float) -> Mode:
            return self._system.mode(own, self._anchor, tolerance, left=False)

        if resolved:
            visits = self.mode.log_vector + right(_RANKING).log_vector
            if visits[factors.last] < visits.max() - _OFTEN:
                factors = self._system.pinned_at(int(np.argmax(visits)))
        return second_mode(factors, self.mode, right, rtol, pinned=resolved)
