"""Trajectories as they were read, in one form for every layout and both kinds of model."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from qsd.arrays import Bools, Floats
from qsd.errors import InputError
from qsd.population import Population
from qsd.process.process import Process
from qsd.tables.reading import Reading
from qsd.validation.order import GAP_ADVICE, Clock, Place, ranks_in_runs, runs_by_time, spans
from qsd.validation.records import Record, record_of
from qsd.validation.samples import Steps, steps_of

# A run that is the sum of the others at fewer times than this may be so by chance.
_SUMS_SEEN = 3
# What people write for a count that is missing.
_MISSING_CODES = (99, 999, 9999, 99_999, 999_999)


class Paths(NamedTuple):
    """A time, some counts and a run for each row. A count that is missing is NaN."""

    time: Floats | None
    counts: Sequence[Floats]
    run: Any
    place: Place
    clock: Clock
    unnamed: bool = False  # nothing but their order says which count is which

    def sample(self, model: Population | None) -> Steps | Record:
        given = self.time, self.counts, self.run, self.place, self.clock
        return record_of(model, *given) if isinstance(model, Process) else steps_of(*given)

    def rows(self, chosen: Bools) -> "Paths":
        """These rows alone, once each has its time and run."""
        kept = np.flatnonzero(chosen)
        return self._replace(
            time=np.asarray(self.time)[kept],
            counts=[counts[kept] for counts in self.counts],
            run=self.run[kept],
            place=lambda row: self.place(int(kept[row])),
        )


def completed(paths: Paths, continuous: bool, reading: Reading) -> Paths:
    """With a time and a run for every row, and less the rows before and after a run's counts."""
    time, run, clock = paths.time, paths.run, paths.clock
    if time is None and continuous:
        raise InputError(
            f"{paths.place(0)}: trajectories in continuous time need the time of each row."
        )
    if time is None:
        run = np.zeros(len(paths.counts[0])) if run is None else run
        time = ranks_in_runs(run).astype(float)
    elif run is None:
        run = _unlabelled_runs(time, paths, continuous, reading)
    paths = without_total(paths._replace(time=time, run=run), reading)
    time, run = np.asarray(paths.time), paths.run
    for counts in paths.counts if clock.census else ():
        _query_missing_code(counts, paths.place, reading)
    absent = np.logical_and.reduce([np.isnan(counts) for counts in paths.counts])
    if (partly := np.logical_or.reduce([np.isnan(own) for own in paths.counts]) & ~absent).any():
        named, where = spans(time[partly], time[partly], clock), paths.place(int(partly.argmax()))
        raise InputError(f"{where}: some counts are missing for {named}. Gaps cannot be fitted.")
    if not absent.any() or absent.all():
        return paths
    order = np.lexsort((time, run))
    empty, first = absent[order], np.r_[True, np.diff(run[order]) != 0]
    # The stretches of empty rows, each within one run.
    last = np.r_[first[1:], True]
    starts = np.flatnonzero(empty & (first | ~np.roll(empty, 1)))
    ends = np.flatnonzero(empty & (last | ~np.roll(empty, -1)))
    if (inner := ~first[starts] & ~last[ends]).any():
        named = spans(time[order[starts[inner]]], time[order[ends[inner]]], clock)
        where = paths.place(int(order[starts[inner][0]]))
        raise InputError(f"{where}: the counts are missing for {named}. {GAP_ADVICE}")
    reading.note("empty cells before or after a run passed over")
    final = order[starts[~first[starts]] - 1]
    if (alive := np.logical_or.reduce([counts[final] > 0 for counts in paths.counts])).any():
        reading.warn(
            f"{paths.place(int(final[alive][0]))} is followed by no more counts, so that run was "
            "taken to be stopped alive. If it died out, write the zeros."
        )
    return paths.rows(~absent)


def _query_missing_code(counts: Floats, place: Place, reading: Reading) -> None:
    largest = np.fmax.reduce(counts, initial=0)
    if largest in _MISSING_CODES and largest > 2 * counts.max(initial=0, where=counts < largest):
        reading.warn(
            f"{place(int(np.argmax(counts == largest)))} has {largest:.0f}, far above all other "
            "counts. It was read as a count. If it stands for a missing one, write NA."
        )


def without_total(paths: Paths, reading: Reading) -> Paths:
    """A census less any run that is the sum of two or more others, whatever its label says."""
    if not paths.clock.census:
        return paths
    keys = np.asarray(paths.time), paths.run
    time, run = (np.unique(key, return_inverse=True)[1] for key in keys)
    counts = np.nan_to_num(np.array(paths.counts))
    differs = np.any([2 * own != np.bincount(time, own)[time] for own in counts], axis=0)
    has_parts = np.bincount(time, counts.any(axis=0))[time] > 2
    is_total = (np.bincount(run, differs) == 0) & (np.bincount(run, has_parts) >= _SUMS_SEEN)
    if not is_total.any():
        return paths
    reading.warn(
        f"{paths.place(int(is_total[run].argmax()))} belongs to a run that is the sum of all the "
        "others at each time. It was taken for their total, and left out."
    )
    return paths.rows(~is_total[run])


def _unlabelled_runs(time: Floats, paths: Paths, continuous: bool, reading: Reading) -> Any:
    run = runs_by_time(time, continuous)
    falls, rises = time[1:] < time[:-1], time[1:] > time[:-1]
    if run[-1] > run[0]:
        reading.note("a new run wherever the time turns back")
        if paths.clock.census or np.ptp(time[np.r_[True, np.diff(run) > 0]]):
            reading.warn(
                f"{paths.place(int(np.argmax(run > run[0])))}: the {paths.clock.unit} turns back, "
                "so a new run was taken to begin. To be sure of the runs, add a column run."
            )
    elif falls.any() and rises.any():
        reading.warn(
            "The rows are not in order of time, and were sorted as one run. If they belong to "
            "several, add a column run."
        )
    return run


def describe_steps(
    sample: Steps | Record, clock: Clock, continuous: bool, reading: Reading
) -> None:
    """Warn of runs with no step, and of a census whose steps are several generations."""
    if lone := np.flatnonzero(sample.first & sample.last & sample.alive).tolist():
        reading.warn(
            f"{sample.place(lone[0])} is the only row of its run, and so gives no step. There "
            f"{'is 1 such run' if len(lone) == 1 else f'are {len(lone):,} such runs'}."
        )
    if clock.census and not continuous:
        time = sample.generation if isinstance(sample, Steps) else sample.time
        if (gap := time[sample.before[0] + 1] - time[sample.before[0]]) > 1:
            reading.warn(
                f"One {clock.unit} was taken as one generation, so the rows are {gap:.0f} "
                "generations apart. If they are not, number them in a column generation."
            )
