"""The transition matrix, or the generator, of a process."""

import math

import numpy as np
from scipy.sparse import csr_array, diags_array

from qsd.arrays import Ints
from qsd.engine.system import row_sums
from qsd.errors import InputError
from qsd.lattice.matrix import ADVICE, TransitionMatrix
from qsd.memory import require_memory
from qsd.process.events import Events
from qsd.process.generations import Generations
from qsd.process.process import Process
from qsd.solver.settings import Settings
from qsd.truncation.event_region import EventRegion
from qsd.truncation.generation_region import GenerationRegion
from qsd.truncation.growth import Truncation
from qsd.truncation.region import death_of
from qsd.truncation.solve import slowest_mode

# For each entry of a dense matrix that is turned into a sparse one.
_ENTRY_BYTES = 48.0


def process_matrix(
    process: Process, n_max: int | None, cutoff: float, limit: float
) -> TransitionMatrix:
    law, start = process._law, np.array([process._start]).T
    if n_max is None:
        truncation = Truncation(law, process._start, Settings.checked(max_memory=f"{limit:.0f}B"))
        truncation.include_start()
        states = slowest_mode(truncation).cut.region.states
        del truncation
    elif start.sum() > n_max:
        raise InputError(
            f"The process starts with {start.sum():,} individuals, past --n-max. Raise that, leave "
            "it out, or start lower with --set."
        )
    elif isinstance(law, Events):
        nothing = EventRegion(law, start[:, :0], limit)
        states = nothing.spread(start, lambda states: states.sum(axis=0) <= n_max).states
    else:
        states = _reached(law, start, n_max, limit)
    states = states[:, np.lexsort((*states[::-1], states.sum(axis=0)))]
    if isinstance(law, Events):
        steps = EventRegion(law, states, limit).steps(False)
    else:
        _require_dense(states.shape[1], limit)
        steps = GenerationRegion(law, states, limit).steps(False)
    whole = csr_array(steps.rates)
    absorption, overflow = np.exp(death_of(steps)), np.exp(steps.log_escape)
    leaving = row_sums(whole) + absorption + overflow
    if steps.stay is not None:
        whole = csr_array(whole + diags_array(steps.stay))
    matrix = csr_array(whole.multiply(whole > cutoff))
    dropped = row_sums(csr_array(whole - matrix))
    if steps.stay is None:
        matrix = csr_array(matrix - diags_array(leaving))
    largest = n_max or int(states.sum(axis=0).max())
    return TransitionMatrix(process, largest, matrix, states.T, absorption, overflow, dropped)


def _require_dense(states: float, limit: float) -> None:
    require_memory(_ENTRY_BYTES * states**2, limit, "This matrix", ADVICE)


def _reached(law: Generations, start: Ints, n_max: int, limit: float) -> Ints:
    """What the start leads to without passing a size."""
    states, boxes, frontier = start, set[bytes](), start
    known = {tuple(start[:, 0].tolist())}
    while frontier.shape[1]:
        supports = np.minimum(law.supports(frontier.astype(float)), n_max + 1).astype(np.int64)
        new = set()
        for box in supports.transpose(0, 3, 1, 2).reshape(-1, len(start), 2):
            if box.tobytes() not in boxes:
                boxes.add(box.tobytes())
                cells = _cells(box, n_max, limit)
                new |= set(map(tuple, cells[:, ~law.ended(cells.astype(float))].T.tolist()))
        frontier = np.array(sorted(new - known), dtype=np.int64).reshape(-1, len(start)).T
        law.check(frontier.astype(float))
        known |= new
        states = np.hstack([states, frontier])
        _require_dense(len(known), limit)
    return states


def _cells(box: Ints, n_max: int, limit: float) -> Ints:
    """The states in a box, which has a row for each count, up to a size."""
    cells = np.zeros((0, 1), dtype=np.int64)
    for low, high in box.tolist():
        widths = np.maximum(np.minimum(high, n_max - cells.sum(axis=0)) + 1 - low, 0)
        _require_dense(math.fsum(widths) / 2, limit)
        steps = np.arange(widths.sum()) - np.repeat(np.cumsum(widths) - widths, widths)
        cells = np.vstack([np.repeat(cells, widths, axis=1), low + steps])
    return cells
