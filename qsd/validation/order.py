"""Putting rows in order by run and time, and naming the times that are repeated or missing."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from qsd.arrays import Bools, Floats, Ints
from qsd.errors import InputError

# Says where a row is, as the start of a message.
Place = Callable[[int], str]
# In shuffled rows the time turns back at every other row. In stacked runs it does so less often.
_SHUFFLED = 1 / 3
_GAPS_NAMED = 8
GAP_ADVICE = (
    "Gaps cannot be fitted. Give the missing counts; or, to use the steps on both sides of each "
    "gap, give those stretches different names in a column run."
)


class Clock(NamedTuple):
    """What the times count: `unit` is a word such as "year", and `spell` writes one of them.

    A `census` clock was named by a word other than time or generation. A `dated` one has no
    generation 0.
    """

    unit: str
    spell: Callable[[float], str] = "{:.12g}".format
    census: bool = False
    dated: bool = False


GENERATIONS, TIME = Clock("generation"), Clock("time")


def ranks_in_runs(codes: Any) -> Ints:
    """How many earlier rows belong to each row's run."""
    order = np.argsort(codes, kind="stable")
    ranks = np.empty(len(codes), dtype=np.int64)
    ranks[order] = np.arange(len(codes)) - np.searchsorted(codes[order], codes[order])
    return ranks


def runs_by_time(time: Floats, continuous: bool) -> Ints:
    """The run of each row, where no label gives it. A new one begins where the time turns back.

    If no time is repeated, or the rows are shuffled, there is one run.
    """
    falls, rises = time[1:] < time[:-1], time[1:] > time[:-1]
    turns = falls if falls.sum() <= rises.sum() else rises
    first = np.r_[True, turns]
    begins = time[first if turns is falls else np.r_[turns, True]]
    if len(begins) > 1 and (begins != begins[0]).any():
        is_distinct = len(np.unique(time)) == len(time)
        are_events = continuous and (time != np.floor(time)).any()
        if turns.mean() > _SHUFFLED or (is_distinct and not are_events):
            first[1:] = False
    return np.cumsum(first, dtype=np.int32)


def in_order(
    time: Floats, run: Any, place: Place, clock: Clock, continuous: bool, over: Bools | None = None
) -> tuple[Ints | slice, Bools, Place]:
    """The order of the rows; and in that order, which of them begin a run, and where each is.

    A time may be repeated only by events that follow each other, or once the run is `over`.
    """
    codes = runs_by_time(time, continuous) if run is None else run
    order: Ints | slice = slice(None)
    where, same = place, codes[1:] == codes[:-1]
    if not ((codes[1:] > codes[:-1]) | (same & (time[1:] > time[:-1]))).all():
        ranks, directions = ranks_in_runs(codes), np.sign(np.diff(time))[same]
        order = rows = np.lexsort((-ranks if directions.sum() < 0 else ranks, time, codes))

        def where(row: int) -> str:
            return place(int(rows[row]))

        same = codes[rows[1:]] == codes[rows[:-1]]
        repeats = same & (np.diff(time[rows]) == 0)
        if continuous and not (clock.dated and (time % 1 == 0).all()):
            repeats &= np.abs(np.diff(ranks[rows])) > 1
        if over is not None:
            repeats &= ~(over[rows[1:]] & over[rows[:-1]])
        if repeats.any():
            earlier, later = sorted(rows[repeats.argmax() :][:2].tolist())
            raise InputError(
                f"{place(later)}: {clock.unit} {clock.spell(time[later])} is repeated; see also "
                f"{place(earlier)}. A run has one row for each time. If the rows belong to several "
                "runs, add a column run."
            )
    first = np.r_[True, ~same]
    if clock.census and not continuous:
        steps = same if over is None else same & ~over[order][:-1]
        if len(np.unique(np.diff(time[order])[steps])) > 1:
            raise InputError(f"{gaps_in(time[order], steps, where, clock)} {GAP_ADVICE}")
    return order, first, where


def spans(starts: Floats, ends: Floats, clock: Clock) -> str:
    """Some stretches of time, as in "year 1996 to 1998, 2004"."""
    pairs = np.unique(np.c_[starts, ends], axis=0).tolist()
    texts = [" to ".join(dict.fromkeys(map(clock.spell, pair))) for pair in pairs[:_GAPS_NAMED]]
    more = f" and {len(pairs) - _GAPS_NAMED:,} more gaps" if len(pairs) > _GAPS_NAMED else ""
    return f"{clock.unit} {', '.join(texts)}{more}"


def gaps_in(time: Floats, steps: Bools, place: Place, clock: Clock, every: float = 1) -> str:
    """Sentences that name the times that these steps skip. Step i leads from row i to the next."""
    rows = np.flatnonzero(steps & (np.diff(time) > every))
    before, after = (f"{clock.unit} {clock.spell(t)}" for t in time[rows[0] :][:2])
    return (
        f"{place(int(rows[0]) + 1)}: {after} follows {before}. The counts are missing for "
        f"{spans(time[rows] + every, time[rows + 1] - every, clock)}."
    )
