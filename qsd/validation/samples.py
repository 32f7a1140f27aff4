"""The output of a simulator, checked and put in order."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qsd.arrays import Bools, Floats, Ints
from qsd.checks import LARGEST_COUNT
from qsd.errors import InputError

# Says where a row is, as the start of a message.
Place = Callable[[int], str]
_NO_LABEL = ("", "None", "nan", "<NA>")


def by_index(row: int) -> str:
    """The place of a row in an array."""
    return f"At index {row}"


@dataclass(frozen=True, eq=False)
class TimeSample:
    """When each run died, or was stopped alive."""

    time: Ints
    censored: Bools
    place: Place

    @property
    def rows(self) -> int:
        return len(self.time)


@dataclass(frozen=True, eq=False)
class Steps:
    """Trajectories. Each step leads from row ``before[i]`` to the row after it."""

    generation: Floats
    x_C: Floats
    x_D: Floats
    first: Bools  # the rows that begin a run
    before: Ints
    place: Place

    @property
    def rows(self) -> int:
        return len(self.x_C)


def _column(name: str, values: ArrayLike, rows: int | None) -> Any:
    if np.ma.is_masked(values):
        raise InputError(f"{name} has masked entries. Fill them in, or remove those rows.")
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


def _counts(
    name: str, values: ArrayLike, rows: int | None, place: Place, most: int = LARGEST_COUNT
) -> Floats:
    array = _column(name, values, rows)
    try:
        if array.dtype.kind not in "biufO":
            raise TypeError
        counts: Floats = array.astype(float, copy=False)
    except (TypeError, ValueError, OverflowError):
        raise InputError(
            f"{name} must hold numbers, such as 12 or 12.0, and nothing else."
        ) from None
    valid = (counts >= 0) & (counts <= most) & (counts == np.floor(counts))
    if not valid.all():
        row = int(np.argmin(valid))
        found = "missing" if np.isnan(counts[row]) else f"{counts[row]:.15g}"
        wanted = "0 or 1" if most == 1 else f"a whole number from 0 to {most:.0e}"
        raise InputError(f"{place(row)}: {name} is {found}, but must be {wanted}.")
    return counts


def time_sample(time: ArrayLike, censored: ArrayLike | None, place: Place = by_index) -> TimeSample:
    """Check extinction times and their marks of censoring."""
    times = _counts("time", time, None, place).astype(np.int64)
    marks = 0 * times if censored is None else _counts("censored", censored, len(times), place, 1)
    return TimeSample(times, marks == 1, place)


def _run_codes(run: ArrayLike, rows: int, place: Place) -> Any:
    labels = _column("run", run, rows)
    if labels.dtype.kind == "O":
        labels = labels.astype(str)
    if labels.dtype.kind in "fU":
        gaps = np.isnan(labels) if labels.dtype.kind == "f" else np.isin(labels, _NO_LABEL)
        if gaps.any():
            raise InputError(f"{place(int(np.argmax(gaps)))}: run is missing.")
    if labels.dtype.kind in "biuf":
        return labels
    return np.unique(labels.astype(str), return_inverse=True)[1]


def _ranks(codes: Any) -> Ints:
    """How many earlier rows belong to each row's run."""
    order = np.argsort(codes, kind="stable")
    ranks = np.empty(len(codes), dtype=np.int64)
    ranks[order] = np.arange(len(codes)) - np.searchsorted(codes[order], codes[order])
    return ranks


def steps_of(
    generation: ArrayLike | None,
    x_C: ArrayLike,
    x_D: ArrayLike,
    run: ArrayLike | None,
    place: Place = by_index,
) -> Steps:
    """Check trajectories, and find their steps.

    With `run`, rows may come in any order. Without it, a run ends where the generation falls back
    to its first value. Without `generation`, each run's rows count up from 0.
    """
    C = _counts("x_C", x_C, None, place)
    D = _counts("x_D", x_D, len(C), place)
    codes = None if run is None else _run_codes(run, len(C), place)
    if generation is None:
        generation = np.arange(len(C)) if codes is None else _ranks(codes)
    time = _counts("generation", generation, len(C), place)
    where = place
    if codes is None:
        first = time == time[0]
        first[1:] &= ~first[:-1]  # a row written twice is no new run
    else:
        same = codes[1:] == codes[:-1]
        if not ((codes[1:] > codes[:-1]) | (same & (time[1:] > time[:-1]))).all():
            order = np.lexsort((time, codes))
            time, C, D, codes = time[order], C[order], D[order], codes[order]
            same = codes[1:] == codes[:-1]

            def where(row: int) -> str:
                return place(int(order[row]))

        first = np.r_[True, ~same]
    broken = ~first[1:] & (time[1:] != time[:-1] + 1)
    if broken.any():
        row = int(np.argmax(broken)) + 1
        advice = "Each step is tested, so a run needs every generation, once."
        if run is None and time[row] <= time[row - 1]:
            advice += " If the rows belong to several runs, add a column run."
        raise InputError(
            f"{where(row)}: generation {time[row]:.0f} follows generation {time[row - 1]:.0f}. "
            + advice
        )
    alive = (C > 0) | (D > 0)
    before = np.flatnonzero(~first[1:] & (alive[:-1] | alive[1:]))  # less any padding with zeros
    if not len(before):
        raise InputError(
            f"{where(0)}: no run has two generations in a row, so there is no step to test."
        )
    return Steps(time, C, D, first, before, where)
