"""The output of a simulator of a process. Its counts are known by their own names."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from qsd.arrays import Floats
from qsd.errors import InputError
from qsd.io.archives import Arrays
from qsd.io.headings import meaning_of
from qsd.io.run_arrays import unpadded
from qsd.io.run_columns import Columns, headings_of
from qsd.io.run_times import EVEN_STEPS, times_of
from qsd.process.process import Process
from qsd.tables.reading import Reading, listed
from qsd.tables.table import Table, check_size
from qsd.validation.records import Record, record_of
from qsd.validation.samples import TimeSample

# As in I(t), [I], x_I and count_I.
_DRESSED = re.compile(r"\[?(?:(?:x|n|num|count)[_ .])?(\w+?)(?:\(t\))?]?")


def count_columns(names: Sequence[str], counts: Sequence[str]) -> dict[str, int]:
    """The column of each count that has one: by its own name, or else by a near one."""
    bare = [found[1] if (found := _DRESSED.fullmatch(name)) else name for name in names]
    where: dict[str, int] = {}
    for count in counts:
        clear = [f"count_{count}"] if meaning_of(count) in ("time", "generation", "run") else []
        options = (
            [c for c, name in enumerate(names) if name in clear],
            [c for c, name in enumerate(names) if name == count],
            [c for c, name in enumerate(bare) if name == count],
            [
                c
                for c, n in enumerate(bare)
                if n.lower() == count.lower() and n not in counts and not clear
            ],
        )
        if len(columns := next(filter(None, options), [])) > 1:
            raise InputError(f"There are two columns for {count}. Keep one.")
        if columns:
            where[count] = columns[0]
    return where


def sample_of_table(
    table: Table, given: Sequence[str] | None, process: Process
) -> TimeSample | Record:
    counts = process._counts
    own = count_columns(headings_of(table, given), counts)
    columns = Columns(table, given, own)
    if process._continuous and {"time", "generation"} <= columns.where.keys():
        del columns.where["generation"]  # which only numbers the events
        columns.time = columns.where["time"]
    kind, clock = columns.where.get("type"), columns.time
    if not own and kind is not None and "count" in columns.where and clock is not None:
        return _types_down(columns, kind, clock, process)
    is_whole = len(own) == len(counts)
    states = np.array([table.counts(own[name]) for name in counts]) if is_whole else None
    times = None if clock is None else columns.clock(clock, process._continuous)
    if states is not None and (
        times is None or _are_paths(columns, times, ~process._law.ended(states))
    ):
        run = columns.repeated_run
        clocks = [
            "generation" if "generation" in columns.where else "time",
            *["run"] * (run is not None),
        ]
        columns.tell(f"trajectories of {listed(counts)}", *clocks, more=own.values())
        return record_of(process, times, states, run, table.place)
    if not is_whole and not _are_lives(columns, times, bool(own)):
        raise InputError(
            f"{table.source} has the columns {listed(columns.names)}. Extinction times need a "
            f"column time, and may have censored or extinct; trajectories need time and each of "
            f"{listed(counts)}, and may have run. To rename columns, use --columns."
        )
    if "time" not in columns.where and clock is not None:
        columns.where["time"] = clock
    alive = None if states is None else ~process._law.ended(states)
    return times_of(columns, process._continuous, alive)


def _are_lives(columns: Columns, times: Floats | None, has_counts: bool) -> bool:
    """Whether a table that lacks some count has a row for each run, and not a part of each path."""
    if times is None or "time" not in columns.where or columns.repeated_run is not None:
        return False
    if columns.has_fates or len(columns.names) == 1:
        return True
    return not (has_counts or (times == 0).any() or columns.in_even_steps(EVEN_STEPS))


def _are_paths(columns: Columns, times: Floats, alive: Any) -> bool:
    """Runs that are stopped alive are stopped at one time, and not at the start."""
    if columns.repeated_run is not None or (times[alive] == 0).any():
        return True
    return len(np.unique(times[alive])) > 1 and not columns.has_fates


def _types_down(columns: Columns, kind: int, clock: int, process: Process) -> Record:
    """A row for each count at each time."""
    table, run = columns.table, columns.repeated_run
    labels, codes = table.labels(kind)
    own = count_columns(labels, process._counts)
    if missing := [name for name in process._counts if name not in own]:
        raise InputError(f"{table.source} has {listed(labels)}, but no {missing[0]}.")
    times, values = columns.clock(clock, process._continuous), table.counts(columns.where["count"])
    keys = [times] if run is None else [times, run]
    rows = [np.flatnonzero(codes == own[name]) for name in process._counts]
    if run is not None:
        rows = [each[np.lexsort([key[each] for key in keys])] for each in rows]
    if not all(np.array_equal(key[each], key[rows[0]]) for key in keys for each in rows):
        raise InputError(f"{table.source} does not have a row for each count at each time.")
    columns.tell("trajectories", "generation", "time", "type", "count", "run")
    counts, runs = [values[each] for each in rows], None if run is None else run[rows[0]]
    return record_of(process, times[rows[0]], counts, runs, lambda row: table.place(rows[0][row]))


def record_of_arrays(
    source: str, arrays: Arrays, given: Sequence[str] | None, process: Process, reading: Reading
) -> Record | None:
    """From an array by run, row and column, or one by run and row for each count; else None."""
    dense = {n: a for n, a in arrays.items() if isinstance(a, np.ndarray) and a.dtype.kind in "iuf"}
    names, counts = list(dense), list(process._counts)
    own = count_columns(names, counts)
    clocks = [
        name for name in names if meaning_of(name) in ("time", "generation") and name not in counts
    ]
    blocks = [array for array in dense.values() if array.ndim == 3]
    parts = [dense[names[own[name]]] for name in counts if name in own]
    if (
        len(parts) == len(counts)
        and len({a.shape for a in parts}) == 1
        and np.squeeze(parts[0]).ndim == 2
    ):
        block, headings = np.dstack(parts), counts
    elif len(blocks) == 1:
        block = blocks[0]
        headings = list(given or ["time"] * (block.shape[2] > len(counts)) + counts)
    else:
        return None
    check_size(source, block.size)
    own = count_columns(headings, counts)
    if len(headings) != block.shape[2] or len(own) < len(counts):
        raise InputError(
            f"{source} holds an array of shape {block.shape}. Its axes must be runs, rows and "
            f"columns. Those are {listed(counts)}, after any time, unless --columns names them."
        )
    inner = [c for c, name in enumerate(headings) if meaning_of(name) in ("time", "generation")]
    inner = [column for column in inner if column not in own.values()]
    stamps = block[:, :, inner[0]] if inner else np.squeeze(dense[clocks[0]]) if clocks else None
    if stamps is not None and stamps.shape == block.shape[:1] != block.shape[1:2]:
        block = block.swapaxes(0, 1)
    if stamps is not None and stamps.shape not in (block.shape[:2], block.shape[1:2]):
        raise InputError(f"{source}: the times do not fit runs of {block.shape[1]:,} rows.")
    states = block[:, :, [own[name] for name in counts]].astype(float)
    kept = unpadded(states)
    run, index = np.nonzero(kept)
    reading.note(f"{listed(headings)} in {len(block):,} runs of up to {block.shape[1]:,} rows")
    times = None if stamps is None else np.broadcast_to(stamps, kept.shape)[kept]
    return record_of(
        process,
        times,
        states[kept].T,
        run,
        lambda row: f"{source}, run {run[row]} (from 0) at index {index[row]}",
    )
