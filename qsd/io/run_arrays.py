"""Trajectories in an array by run, generation and type."""

from collections.abc import Callable, Sequence

import numpy as np

from qsd.arrays import Bools, Floats
from qsd.errors import InputError
from qsd.io.archives import Arrays
from qsd.io.headings import meaning_of
from qsd.io.source import Source
from qsd.tables.reading import Reading, listed
from qsd.tables.table import check_size
from qsd.validation.samples import Steps, steps_of

_AXES = ("run", "generation", "type")
# Steps along time are smaller than those across runs; by this factor, that settles which is which.
_CLEARLY = 1.2


def unpadded(block: Floats) -> Bools:
    """By run and row, all but the rows of NaN that follow a run's end."""
    written = np.asarray(~np.isnan(block).all(axis=2))
    return np.logical_or.accumulate(written[:, ::-1], axis=1)[:, ::-1]


def steps_of_block(block: Floats, generations: Floats, place: Callable[[int, int], str]) -> Steps:
    """From counts by run, generation and type. A run that has ended may be padded with NaN."""
    kept = unpadded(block)
    run, index = np.nonzero(kept)
    return steps_of(
        np.broadcast_to(generations, kept.shape)[kept],
        block[kept].T,
        run,
        lambda row: place(int(run[row]), int(index[row])),
    )


def steps_of_arrays(source: Source, arrays: Arrays, names: Sequence[str] | None) -> Steps | None:
    """None if the arrays make a table. `names` are of the axes, or of the last one's entries."""
    dense = {name: a for name, a in arrays.items() if isinstance(a, np.ndarray) and a.size > 1}
    dense = {name: a for name, a in dense.items() if a.dtype.kind in "iuf"}
    times = [name for name in dense if meaning_of(name) in ("time", "generation")]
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
    check_size(source.name, sum(dense[name].size for name in blocks))
    if unused := [name for name in dense if name not in (*blocks, *times[:1])]:
        source.reading.warn(f"Not used: the arrays {listed(unused)}. Generations must be called t.")
    array = np.dstack([dense[name] for name in blocks]) if len(blocks) > 1 else dense[blocks[0]]
    stamps = np.squeeze(dense[times[0]]).astype(float) if times else None
    return _steps(source.name, array.astype(float), _meanings(names), stamps, source.reading)


def _meanings(names: Sequence[str] | None) -> list[str]:
    kinds = (meaning_of(str(name)) or "" for name in names or ())
    return ["generation" if kind == "time" else kind for kind in kinds]


def _unrest(block: Floats) -> float:
    """How much the counts change along the second axis; endless if the dead come back."""
    sizes = block.sum(axis=2)
    absent = ~(sizes > 0)
    if block.shape[1] < 2 or (absent[:, :-1] & ~absent[:, 1:]).any():
        return np.inf
    changes = np.abs(np.diff(np.sqrt(np.abs(block)), axis=1))
    return float(np.nansum(changes)) / max(int(np.count_nonzero(~np.isnan(changes))), 1)


def _axes(source: str, block: Floats, reading: Reading) -> list[int]:
    """The axes of runs, generations and types, by the shape and by how the counts change."""
    kinds = [axis for axis in (2, 0, 1) if block.shape[axis] == 2]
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


def _steps(
    source: str, array: Floats, kinds: list[str], stamps: Floats | None, reading: Reading
) -> Steps:
    block = np.atleast_3d(array)
    if len(kinds) == array.ndim and set(kinds) == set(_AXES[: array.ndim]):
        order = [[*kinds, "type"].index(axis) for axis in _AXES]
    else:
        if kinds:
            block, stamps = _picked(source, block, kinds)
        order = _axes(source, block, reading)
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
    return steps_of_block(
        block, generations, lambda run, index: f"{source}, run {run} (from 0) at index {index}"
    )
