"""Trajectories of a process, checked and put in order."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from qsd.arrays import Bools, Floats, Ints
from qsd.errors import InputError
from qsd.lattice.keys import Index, keys_of
from qsd.process.events import Events
from qsd.process.process import Process
from qsd.validation.clocks import resolution
from qsd.validation.order import TIME, Clock, Place, gaps_in, in_order, ranks_in_runs
from qsd.validation.samples import (
    COUNTS,
    TIMES,
    as_column,
    by_index,
    checked_column,
    checked_counts,
    run_codes,
)

# Gaps that are meant to be equal differ by less than this share, however times were rounded.
_EVEN = 0.02
# Uneven times may have so many different gaps.
_MOST_GAPS = 5000
# So few steps show nothing by their number, and times with so few digits to a gap look planned.
_FEW, _ROUND = 10, 0.05
# If this share of the steps are no single event, the rows are not meant to be events.
_ODD = 0.6


@dataclass(frozen=True, eq=False)
class Record:
    """Rows by run and time. A run's rows stop at the first in which it is over."""

    process: Process
    time: Floats
    states: Floats  # a row for each count
    first: Bools  # the rows that begin a run
    ended: Bools
    rows: int  # as given
    revives: bool  # some run goes on living after that
    place: Place
    clock: Clock

    @cached_property
    def before(self) -> Ints:
        """The row that each step leaves."""
        return np.flatnonzero(~self.first[1:])

    @property
    def last(self) -> Bools:
        return np.asarray(np.r_[self.first[1:], True])

    @property
    def alive(self) -> Bools:
        return ~self.ended

    @property
    def alarm_factor(self) -> float:
        """A run that ends chooses its own length: for a lone one, false alarms nearly double."""
        return float(1 + self.ended.any() / self.first.sum())

    @cached_property
    def gaps(self) -> Floats | None:
        """For each step, the time after which the run was due to be seen; NaN if that is not known.

        None if there is a row for each event instead.
        """
        rows, continuous = self.before, self.process._continuous
        gaps, ends = self.time[rows + 1] - self.time[rows], self.ended[rows + 1]
        inner = gaps[~self.last[rows + 1]]
        planned = inner if len(inner) > 1 else gaps[~ends] if continuous else gaps
        usual = float(np.median(planned)) if len(planned) else 0.0
        slack = continuous * max(_EVEN * usual, min(1.01 * resolution(self.time).max(), usual / 2))
        even = np.abs(planned - usual) <= slack
        if usual and even.sum() > max(0.9 * len(even), continuous):
            in_step = (gaps <= usual + slack) & ((gaps >= usual - slack) | ends)
            due = np.where(in_step, planned[even].mean(), np.nan)
            due = due if even.all() else self._shared_gaps()
        elif continuous and self._are_single_events():
            return None
        else:
            due = self._shared_gaps()
        self._refuse_odd(unknown := np.isnan(due))
        # Where runs were stopped within a gap, only those that ended in it would be left.
        if unknown.any() and len(stops := self.time[self.last & ~self.ended]):
            due[self.time[rows] + due - slack > stops.max()] = np.nan
        return due

    def _shared_gaps(self) -> Floats:
        """Of uneven times, provided that few different gaps show them to be fixed beforehand."""
        rows, stops = self.before, np.r_[np.unique(self.time[~self.ended]), np.nan]
        due = stops[np.searchsorted(stops, self.time[rows + 1])] - self.time[rows]
        unit = 1e-9 * self.time.max() if self.process._continuous else 1.0
        due = np.where(due > 0, np.rint(due / (unit or 1.0)) * unit, np.nan)
        return due if len(np.unique(due)) <= min(_MOST_GAPS, _FEW + len(due) / 2) else due + np.nan

    def _are_single_events(self) -> bool:
        """As a wrong simulator's would be too: few steps are no event, and of few kinds."""
        law, moves = self.process._law, np.diff(self.states)[:, self.before]
        assert isinstance(law, Events)
        is_stop = self.last[self.before + 1] & ~moves.any(axis=0)
        odd = moves[:, (Index(law.changes)(moves) < 0) & ~is_stop]
        if moves.shape[1] <= _FEW:
            is_round = resolution(self.time).max() >= _ROUND * np.diff(self.time)[self.before].min()
            return not is_round
        kinds = len(np.unique(keys_of(odd)))
        return bool(odd.shape[1] < _ODD * moves.shape[1] and kinds <= law.changes.shape[1])

    def _refuse_odd(self, odd: Bools) -> None:
        """Only the first and the last gap of a run may be out of step."""
        steps = self.before
        if not odd.all():
            odd = odd & ~self.last[steps + 1] & ~self.first[steps]
        if odd.any():
            row = int(steps[odd.argmax()]) + 1
            raise InputError(
                f"{self.place(row)}: {self.time[row]:.12g} follows {self.time[row - 1]:.12g}. "
                "A run needs a row for every step, or rows at times that were fixed beforehand, "
                "each once. If the rows belong to several runs, add a column run."
            )

    def missing(self) -> str:
        """Names the generations that have no row, if there are some."""
        return gaps_in(self.time, ~self.first[1:], self.place, self.clock)

    def describe(self, row: int) -> str:
        """The step that leaves from a row."""
        before, after = map(self.process._law.scope.place, self.states.T[row : row + 2])
        return f"{self.place(row + 1)}: from {before} to {after}"


def record_of(
    process: Process,
    time: ArrayLike | None,
    counts: Sequence[ArrayLike] | Floats,
    run: ArrayLike | None,
    place: Place = by_index,
    clock: Clock = TIME,
) -> Record:
    """Without `run`, a run ends where the time turns back. Without `time`, rows are generations."""
    states = np.array(checked_counts(process._counts, counts, place))
    rows, continuous = states.shape[1], process._continuous
    codes = None if run is None else run_codes(run, rows, place)
    if time is None and continuous:
        raise InputError("Trajectories in continuous time need the time of each row.")
    if time is None:
        time = np.arange(rows) if codes is None else ranks_in_runs(codes)
    endless = np.asarray(as_column("time", time, rows) == np.inf)
    if continuous and endless.any() and not endless[0]:
        # rebop ends a run in which nothing more can happen by repeating its state at time inf.
        used = np.flatnonzero(~endless | np.r_[True, np.diff(states).any(axis=0)])
        if len(used) < rows:
            rest = np.ravel(time)[used], states[:, used], None if codes is None else codes[used]
            found = record_of(process, *rest, lambda row: place(int(used[row])), clock)
            return replace(found, rows=rows)
    times = checked_column("time", time, rows, place, TIMES if continuous else COUNTS)
    ended = process._law.ended(states)
    by_time, first, _ = in_order(times, codes, place, clock, continuous, ended)
    order = np.arange(rows)[by_time]
    over: Ints = np.cumsum(ended[order]) - ended[order]
    kept: Bools = over == np.maximum.accumulate(over * first)
    revives = bool((~kept & ~ended[order]).any())
    order, first = order[kept], first[kept]

    def where(row: int) -> str:
        return place(int(order[row]))

    record = Record(
        process, times[order], states[:, order], first, ended[order], rows, revives, where, clock
    )
    if not len(record.before):
        raise InputError(f"{where(0)}: no run has two rows, so there is no step to test.")
    return record
