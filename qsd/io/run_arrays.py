"""Trajectories in an array by run, time and count."""

from collections.abc import Sequence

import numpy as np

from qsd.arrays import Bools, Floats
from qsd.errors import InputError
from qsd.io.archives import Arrays
from qsd.io.headings import count_columns, meaning_of, preference, unit_of
from qsd.io.paths import Paths
from qsd.process.process import Process
from qsd.tables.reading import Reading, listed
from qsd.tables.table import check_size
from qsd.validation.order import GENERATIONS, TIME, Clock

_AXES = ("run", "generation", "type")
# Steps along time are smaller than those across runs; by this factor, that settles which is which.
_CLEARLY = 1.2


def _unpadded(block: Floats) -> Bools:
    """By run and row, all but the rows of NaN that follow a run's end."""
    written = np.asarray(~np.isnan(block).all(axis=2))
    return np.logical_or.accumulate(written[:, ::-1], axis=1)[:, ::-1]


def _paths_of_block(
    source: str, block: Floats, stamps: Floats | None, clock: Clock, unnamed: bool
) -> Paths:
    """From counts by run, row and type. A run that has ended may be padded with NaN."""
    kept = _unpadded(block)
    run, index = np.nonzero(kept)
    return Paths(
        None if stamps is None else np.broadcast_to(stamps, kept.shape)[kept],
        list(block[kept].T),
        run,
        lambda row: f"{source}, run {run[row]} (from 0) at index {index[row]}",
        clock,
        unnamed and block.shape[2] > 1,
    )


def _clocks(names: Sequence[str]) -> dict[str, Clock]:
    """The names that are those of times, the likeliest first."""
    units = {name: unit for name in names if (unit := unit_of(name))}
    return {
        name: Clock(units[name], census=units[name] not in ("time", "generation"))
        for name in sorted(units, key=lambda name: preference(units[name], False))
    }


def paths_of_arrays(
    source: str, arrays: Arrays, names: Sequence[str] | None, reading: Reading
) -> Paths | None:
    """Of the paper's model; None for a table. `names` are of the axes, or of the last's entries."""
    dense = {name: a for name, a in arrays.items() if isinstance(a, np.ndarray) and a.size > 1}
    dense = {name: a for name, a in dense.items() if a.dtype.kind in "iuf"}
    times = list(_clocks(list(dense)))
    blocks = [
        n for n, a in dense.items() if n not in times and a.ndim > 1 and a.size > max(a.shape)
    ]
    kinds = {meaning_of(name): name for name in blocks}
    if {"x_C", "x_D"} <= kinds.keys() and dense[kinds["x_C"]].shape == dense[kinds["x_D"]].shape:
        blocks, names = [kinds["x_C"], kinds["x_D"]], [*names, "type"] if names else None
    elif len(blocks) != 1 or dense[blocks[0]].ndim > 3:
        return None
    has_axes = "N" in kinds or len(blocks) > 1 or set(_meanings(names)) == set(_AXES[:2])
    if dense[blocks[0]].ndim == 2 and not has_axes:
        return None
    check_size(source, sum(dense[name].size for name in blocks))
    _warn_of_unused(arrays, [*blocks, *times[:1]], reading)
    array = np.dstack([dense[name] for name in blocks]) if len(blocks) > 1 else dense[blocks[0]]
    stamps = np.squeeze(dense[times[0]]).astype(float) if times else None
    block, stamps = _by_run(source, array.astype(float), _meanings(names), stamps, reading)
    unnamed = len(blocks) == 1 and "x_C" not in _meanings(names)
    return _paths_of_block(source, block, stamps, GENERATIONS, unnamed)


def _warn_of_unused(arrays: Arrays, used: Sequence[str], reading: Reading) -> None:
    if unused := [name for name, array in arrays.items() if name not in used and array.size > 1]:
        reading.warn(f"Not used: the arrays {listed(unused)}. Times must be numbers, called t.")


def _meanings(names: Sequence[str] | None) -> list[str]:
    return ["generation" if unit_of(str(n)) else meaning_of(str(n)) or "" for n in names or ()]


def _unrest(block: Floats) -> float:
    """How much the counts change along the second axis; endless if the dead come back."""
    sizes = block.sum(axis=2)
    absent = ~(sizes > 0)
    if block.shape[1] < 2 or (absent[:, :-1] & ~absent[:, 1:]).any():
        return np.inf
    changes = np.abs(np.diff(np.sqrt(np.abs(block)), axis=1))
    return float(np.nansum(changes)) / max(int(np.count_nonzero(~np.isnan(changes))), 1)


def _axes(source: str, block: Floats, is_matrix: bool, reading: Reading) -> list[int]:
    """The axes of runs, generations and types, by the shape and by how the counts change."""
    kinds = [2] if is_matrix else [axis for axis in (2, 0, 1) if block.shape[axis] == 2]
    kinds = kinds or [axis for axis in (2, 0, 1) if block.shape[axis] == 1]
    if not kinds:
        raise InputError(
            f"{source} holds an array of shape {block.shape}. One axis must have length 2, for x_C "
            "and x_D; or name what the last one holds with --columns."
        )
    orders = [[axis for axis in range(3) if axis != kinds[0]] + kinds[:1]]
    orders.append([orders[0][1], orders[0][0], kinds[0]])
    usual, other = (_unrest(block.transpose(order)) for order in orders)
    order = orders[other * _CLEARLY < usual]
    if len(kinds) > 1 or min(usual, other) * _CLEARLY >= max(usual, other) < np.inf:
        names = ",".join(_AXES[order.index(axis)] for axis in range(3))
        reading.warn(
            f"The array's axes were taken as {names}, but another order fits too. Give theirs with "
            "--columns."
        )
    return order


def _picked(source: str, block: Floats, kinds: list[str]) -> tuple[Floats, Floats | None]:
    """The counts, and any generations, among the named entries of the last axis."""
    counts = ["x_C", "x_D"] if "x_C" in kinds else ["N"]
    if len(kinds) != block.shape[2] or not set(counts) <= set(kinds):
        raise InputError(
            f"{source} holds an array of shape {block.shape}. Name its axes in order, as in "
            "run,generation,type, or what its last one holds, as in generation,x_C,x_D."
        )
    generations = block[:, :, kinds.index("generation")] if "generation" in kinds else None
    return block[:, :, [kinds.index(count) for count in counts]], generations


def _by_run(
    source: str, array: Floats, kinds: list[str], stamps: Floats | None, reading: Reading
) -> tuple[Floats, Floats]:
    """The counts by run, generation and type, and the generations."""
    block = np.atleast_3d(array)
    if len(kinds) == array.ndim and set(kinds) == set(_AXES[: array.ndim]):
        order = [[*kinds, "type"].index(axis) for axis in _AXES]
    else:
        if kinds:
            block, stamps = _picked(source, block, kinds)
        order = _axes(source, block, array.ndim == 2, reading)
    block = block.transpose(order)
    if block.shape[2] > 2:
        raise InputError(f"{source} has {block.shape[2]} types, and the model has two.")
    generations = np.arange(float(block.shape[1])) if stamps is None else stamps
    if generations.ndim == 2:
        generations = generations.T if order[0] > order[1] else generations
    if generations.shape not in (block.shape[:2], block.shape[1:2]):
        raise InputError(f"{source}: the generations do not fit runs of {block.shape[1]:,} rows.")
    counts = "x_C and x_D" if block.shape[2] > 1 else "N"
    reading.note(f"{counts} in {len(block):,} runs, at {block.shape[1]:,} generations")
    return block, generations


def process_paths_of_arrays(
    source: str, arrays: Arrays, given: Sequence[str] | None, process: Process, reading: Reading
) -> Paths | None:
    """From an array by run, row and column, or one by run and row for each count; else None."""
    dense = {n: a for n, a in arrays.items() if isinstance(a, np.ndarray) and a.dtype.kind in "iuf"}
    names, counts = list(dense), list(process._counts)
    own = count_columns(names, counts)
    clocks = _clocks([name for name in names if name not in counts])
    blocks = [name for name in names if dense[name].ndim == 3]
    used = [names[own[name]] for name in counts if name in own]
    parts = [dense[name] for name in used]
    if (
        len(parts) == len(counts)
        and len({a.shape for a in parts}) == 1
        and np.squeeze(parts[0]).ndim == 2
    ):
        block, headings, unnamed = np.dstack(parts), counts, False
    elif len(blocks) == 1:
        block, unnamed, used = dense[blocks[0]], not given, blocks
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
    inner = _clocks([name for c, name in enumerate(headings) if c not in own.values()])
    name, clock = next(iter((inner or clocks).items()), ("", TIME))
    stamps = block[:, :, headings.index(name)] if inner else dense[name].squeeze() if name else None
    if stamps is not None and stamps.shape == block.shape[:1] != block.shape[1:2]:
        block = block.swapaxes(0, 1)
    if stamps is not None and stamps.shape not in (block.shape[:2], block.shape[1:2]):
        raise InputError(f"{source}: the times do not fit runs of {block.shape[1]:,} rows.")
    states = block[:, :, [own[name] for name in counts]].astype(float)
    _warn_of_unused(arrays, [*used, *[name] * (not inner)], reading)
    is_open = stamps is None or (stamps.ndim == 1 and len(block) == len(stamps))
    if is_open and len(block) > 1 and _unrest(states.swapaxes(0, 1)) * _CLEARLY < _unrest(states):
        reading.warn(
            "The first axis was taken for runs, but the counts change less along it than along "
            "the second. If it is the time, transpose the array."
        )
    reading.note(f"{len(block):,} runs of up to {block.shape[1]:,} rows")
    if not unnamed or len(counts) == 1:
        reading.note(f"the columns {listed(headings)}")
    times = None if stamps is None else stamps.astype(float)
    return _paths_of_block(source, states, times, clock, unnamed)
