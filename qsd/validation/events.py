"""Tests of a trajectory that has a row for each event.

Counted against its own integrated rate, each kind of change is a Poisson process of rate 1. And
each wait, times the total rate, is exponential with mean 1.
"""

import math

import numpy as np
from scipy import special

from qsd.arrays import Floats, Ints
from qsd.lattice.keys import Index
from qsd.process.events import Events
from qsd.process.process import Process
from qsd.validation.clocks import resolution
from qsd.validation.dependence import dependence_p
from qsd.validation.records import Record
from qsd.validation.scores import Direction, residuals_of
from qsd.validation.statistics import Check, count_p, detectable_excess, flatness_p, jitter_for
from qsd.validation.verdict import Residuals

_BINS, _LEAST_IN_A_BIN = 20, 10
# Shares of the rate of false alarms. The rates have the rest.
_WAITS, _DEPENDENCE = 0.15, 0.1
# A bias of so many standard errors does no harm.
_HARMLESS = 0.1


class EventTests:
    """Of one record, under any process with the same counts."""

    def __init__(self, record: Record) -> None:
        self._record, rows = record, record.before
        self.notes, self.is_timed = list[str](), True
        moves = record.states[:, rows + 1] - record.states[:, rows]
        stop = self._common_stop(moves)
        kept = record.time[rows] < stop
        self.rows = rows = rows[kept]
        self.waits = np.minimum(record.time[rows + 1], stop) - record.time[rows]
        self._moves = moves[:, kept] * (record.time[rows + 1] <= stop)
        self.states, self.moved = record.states[:, rows], self._moves.any(axis=0)

    def _common_stop(self, moves: Floats) -> float:
        """A time up to which every run is known to have been watched.

        A run that was stopped by the clock, with no row to say when, hides its last and longest
        wait.
        """
        record = self._record
        rows = record.before[moves.any(axis=0)] + 1
        unfinished = np.r_[rows, np.flatnonzero(record.first)]
        unfinished = unfinished[record.last[unfinished] & ~record.ended[unfinished]]
        starts = np.flatnonzero(record.first)
        lengths = unfinished - starts[np.searchsorted(starts, unfinished, "right") - 1]
        if len(unfinished) <= _HARMLESS * math.sqrt(len(rows)) or (
            len(lengths) > 3 and not np.ptp(lengths)
        ):
            return math.inf
        stop = float(record.time[unfinished].min())
        if (lost := np.mean(record.time[rows] > stop)) > 0.9:
            stop, self.is_timed = math.inf, False
            self.notes.append(
                "Only which events happen was tested, and not how fast, since living runs have no "
                "last row that says when they were stopped. Add that row."
            )
        elif lost > 0.1:
            self.notes.append(
                f"Only the time up to {stop:.4g} was tested, since living runs have no last row "
                "that says when they were stopped."
            )
        return stop

    def kinds(self, law: Events) -> Ints:
        return Index(law.changes)(self._moves)

    def _rates(self, law: Events) -> tuple[Floats, Floats]:
        """All of them, and that of each change that was seen."""
        rates = np.where(law.valid(self.states), law.rates(self.states), 0)
        kinds = self.kinds(law)
        return rates, np.where(kinds >= 0, rates[kinds, np.arange(len(kinds))], 0)[self.moved]

    def _exposures(self, rates: Floats) -> Floats:
        """How many of each change to expect in each step."""
        return rates * (
            self.waits if self.is_timed else self.moved / np.maximum(rates.sum(axis=0), 1e-300)
        )

    def log_likelihood(self, process: Process) -> float:
        assert isinstance(process._law, Events)
        rates, seen = self._rates(process._law)
        seen = seen if self.is_timed else seen / np.maximum(rates.sum(axis=0)[self.moved], 1e-300)
        return float(np.log(np.maximum(seen, 1e-100)).sum() - self._exposures(rates).sum())

    def checks(self, process: Process, alpha: float) -> tuple[list[Check], Residuals]:
        law = process._law
        assert isinstance(law, Events)
        record, (rates, seen) = self._record, self._rates(law)
        exposures = self._exposures(rates)
        happened = self.kinds(law) == np.arange(len(rates))[:, None]
        used = np.flatnonzero(exposures.sum(axis=1) > 0)
        share, checks = (1 - _WAITS - _DEPENDENCE) / max(len(used), 1) / record.alarm_factor, []
        for kind in used.tolist():
            count, mean = float(happened[kind].sum()), float(exposures[kind].sum())
            least, name = detectable_excess(mean, alpha, share), law.name_of(kind)
            checks.append(Check(name, count_p(count, mean), "rate", count / mean - 1, least, share))
        waits, shape = self._waiting(rates.sum(axis=0), _WAITS / record.alarm_factor)
        p_value = dependence_p(self.states, 1.0 * happened, exposures, np.expm1)
        checks += [
            *shape,
            Check("dependence", p_value, "of the errors on the state", _share=_DEPENDENCE),
        ]
        if (impossible := self.rows[self.moved][seen <= 0]).size:
            checks.append(Check("impossible", 0.0, record.describe(int(impossible[0]))))
        return checks, residuals_of(waits)

    def _waiting(self, totals: Floats, share: float) -> tuple[Direction, list[Check]]:
        """Waits are joined across rows in which nothing happens, and from run to run."""
        places = resolution(self._record.time)[self.rows + 1]
        noise = jitter_for(self.states).random((2, len(totals)))
        blurred = np.abs(self.waits + places * (noise[0] - noise[1]))
        gaps = np.diff(np.cumsum(totals * blurred)[self.moved], prepend=0)
        chances, direction = -np.expm1(-gaps), Direction("waits", "", len(gaps))
        direction.add(special.ndtri(np.clip(chances, 1e-12, 1 - 1e-12)), 0 * gaps, 0 * gaps)
        if len(gaps) < _BINS * _LEAST_IN_A_BIN or not self.is_timed:
            return direction, []
        if np.mean((places * totals) ** 2) * math.sqrt(len(gaps)) > _HARMLESS / _BINS * 4:
            note = "The times have too few digits to test the law of the waits between events."
            self.notes += [note] * (note not in self.notes)
            return direction, []
        bins = np.bincount(np.minimum(chances * _BINS, _BINS - 1).astype(int), minlength=_BINS)
        return direction, [Check("waits", flatness_p(bins), "their exponential law", _share=share)]
