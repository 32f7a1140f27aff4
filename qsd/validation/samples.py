"""The output of a simulator, checked and put in order."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from qsd.arrays import Bools, Floats, Ints
from qsd.checks import LARGEST_COUNT
from qsd.errors import InputError
from qsd.validation.order import (
    GAP_ADVICE,
    GENERATIONS,
    Clock,
    Place,
    gaps_in,
    in_order,
    ranks_in_runs,
)

# A death in continuous time is taken to lie within this share of its time.
_INSTANT = 1e-5
_NO_LABEL = ("", "None", "nan", "<NA>")


class Allowed(NamedTuple):
    """The values that a column may hold, from 0 to `most`."""

    most: float
    whole: bool
    words: str


COUNTS = Allowed(LARGEST_COUNT, True, f"a whole number from 0 to {LARGEST_COUNT:.0e}")
TIMES = Allowed(1e300, False, "a finite time from 0 up")
_FLAGS = Allowed(1, True, "0 or 1")


def by_index(row: int) -> str:
    """The place of a row in an array."""
    return f"At index {row}"


@dataclass(frozen=True, eq=False)
class TimeSample:
    """When each run died, or was stopped alive. A death fell within `step` before its time."""

    time: NDArray[Any]
    censored: Bools
    place: Place
    step: Floats | int = 1

    @property
    def rows(self) -> int:
        return len(self.time)


@dataclass(frozen=True, eq=False)
class Steps:
    """Trajectories. Each step leads from row ``before[i]`` to the row after it."""

    generation: Floats
    counts: Sequence[Floats]  # x_C and x_D, or N alone
    first: Bools  # the rows that begin a run
    before: Ints
    every: int  # the generations between most rows
    place: Place
    missing: Callable[[], str]  # names the generations that have no row, if `every` is above 1

    @property
    def rows(self) -> int:
        return len(self.generation)

    @property
    def is_complete(self) -> bool:
        """Whether both counts are known in every generation."""
        return len(self.counts) == 2 and self.every == 1

    @property
    def last(self) -> Bools:
        """The rows that end a run."""
        return np.asarray(np.r_[self.first[1:], True])

    @property
    def alive(self) -> Bools:
        return (self.counts[0] > 0) | (self.counts[-1] > 0)

    def at(self, rows: Ints) -> Floats:
        """The counts of these rows, with a row for each kind of count."""
        return np.array([counts[rows] for counts in self.counts])

    def describe(self, row: int) -> str:
        """The step that leaves from a row."""
        before, after = (", ".join(f"{c[i]:.0f}" for c in self.counts) for i in (row, row + 1))
        form = "({})" if len(self.counts) == 2 else "N = {}"
        return f"{self.place(row + 1)}: from {form.format(before)} to {form.format(after)}"


def as_column(name: str, values: ArrayLike, rows: int | None) -> Any:
    if np.ma.is_masked(values):
        first = np.ma.getmaskarray(np.ma.asarray(values)).argmax()
        raise InputError(f"{name} has masked entries, the first at index {first}.")
    try:
        array = np.asarray(values)
    except ValueError:
        array = np.zeros(())
    if array.ndim == 2 and array.shape[1] == 1:
        array = array[:, 0]
    if array.ndim != 1 or not len(array):
        raise InputError(f"{name} must be a list with one entry for each row, and not empty.")
    if rows is not None and len(array) != rows:
        raise InputError(f"{name} has {len(array)} entries, but the other columns have {rows}.")
    return array


def checked_column(
    name: str, values: ArrayLike, rows: int | None, place: Place, allowed: Allowed = COUNTS
) -> Floats:
    array = as_column(name, values, rows)
    try:
        if array.dtype.kind not in "biufO":
            raise TypeError
        counts: Floats = array.astype(float, copy=False)
    except (TypeError, ValueError, OverflowError):
        raise InputError(
            f"{name} must hold numbers, such as 12 or 12.0, and nothing else."
        ) from None
    valid = (counts >= 0) & (counts <= allowed.most)
    if allowed.whole:
        valid &= counts == np.floor(counts)
    if not valid.all():
        row = int(np.argmin(valid))
        found = "missing" if np.isnan(counts[row]) else f"{counts[row]:.15g}"
        raise InputError(f"{place(row)}: {name} is {found}, but must be {allowed.words}.")
    return counts


def checked_counts(
    names: Sequence[str], counts: Sequence[ArrayLike] | Floats, place: Place
) -> list[Floats]:
    """A column for each name, all as long as the first."""
    columns: list[Floats] = []
    for name, values in zip(names, counts, strict=True):
        columns.append(checked_column(name, values, len(columns[0]) if columns else None, place))
    return columns


def time_sample(
    time: ArrayLike, censored: ArrayLike | None, place: Place = by_index, continuous: bool = False
) -> TimeSample:
    """Check extinction times and their marks of censoring."""
    times = checked_column("time", time, None, place, TIMES if continuous else COUNTS)
    marks = 0 * times
    if censored is not None:
        marks = checked_column("censored", censored, len(times), place, _FLAGS)
    if continuous:
        return TimeSample(times, marks == 1, place, _INSTANT * times)
    return TimeSample(times.astype(np.int64), marks == 1, place)


def run_codes(run: ArrayLike, rows: int, place: Place) -> Any:
    labels = as_column("run", run, rows)
    if labels.dtype.kind == "O":
        labels = labels.astype(str)
    if labels.dtype.kind in "fU":
        gaps = np.isnan(labels) if labels.dtype.kind == "f" else np.isin(labels, _NO_LABEL)
        if gaps.any():
            raise InputError(f"{place(int(np.argmax(gaps)))}: run is missing.")
    if labels.dtype.kind in "biuf":
        return labels
    return np.unique(labels.astype(str), return_inverse=True)[1]


def steps_of(
    generation: ArrayLike | None,
    counts: Sequence[ArrayLike] | Floats,
    run: ArrayLike | None,
    place: Place = by_index,
    clock: Clock = GENERATIONS,
) -> Steps:
    """Check trajectories of x_C and x_D, or of N alone, and find their steps.

    With `run`, rows may come in any order. Without it, a run ends where the generation turns back.
    Without `generation`, each run's rows count up from 0.
    """
    checked = checked_counts(("x_C", "x_D") if len(counts) > 1 else ("N",), counts, place)
    rows = len(checked[0])
    codes = None if run is None else run_codes(run, rows, place)
    if generation is None:
        generation = np.arange(rows) if codes is None else ranks_in_runs(codes)
    time = checked_column("generation", generation, rows, place)
    order, first, where = in_order(time, codes, place, clock, continuous=False)
    time, checked = time[order], [each[order] for each in checked]
    alive = (checked[0] > 0) | (checked[-1] > 0)
    missing = partial(gaps_in, time, ~first[1:], where, clock)
    every = _spacing(time, first, alive, where, clock)
    if clock.dated:
        time = time - time[first][np.cumsum(first) - 1]
    before = np.flatnonzero(~first[1:] & (alive[:-1] | alive[1:]))  # less any padding with zeros
    if not len(before):
        raise InputError(
            f"{where(0)}: no run has two generations in a row, so there is no step to test."
        )
    return Steps(time, checked, first, before, every, where, missing)


def _spacing(time: Floats, first: Bools, alive: Bools, where: Place, clock: Clock) -> int:
    """The generations between rows. Only the first and last gap of a run may be shorter."""
    gaps, inside = np.diff(time), ~first[1:]
    if not (broken := inside & (gaps != 1)).any():
        return 1
    if not (planned := inside & (alive[1:] | ~alive[:-1])).any():  # a death comes at any time
        raise InputError(
            f"{where(0)}: every run is dead by its second row. Give these as extinction times."
        )
    at_an_end = first[:-1] | np.r_[first[2:], True]
    lengths, uses = np.unique(gaps[planned & ~at_an_end], return_counts=True)
    every = lengths[uses.argmax()] if len(uses) else gaps[planned].max()
    # A lone longer gap beside gaps of 1 is a row that was lost.
    if every > 1 and (np.count_nonzero(gaps[planned] == every) > 1 or gaps[planned].min() > 1):
        broken = inside & ((gaps > every) | ((gaps < every) & ~at_an_end))
    if not broken.any():
        return int(every)
    stride = 1 if (gaps[broken] % every).any() or not (gaps[broken] > every).any() else every
    raise InputError(
        f"{gaps_in(time, inside, where, clock, stride)} A run needs every generation, or every "
        f"k-th. {GAP_ADVICE}"
    )
