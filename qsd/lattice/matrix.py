"""The truncated transition matrix of Eq. 3, on true states."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array, vstack

from qsd.arrays import Floats, Ints, whole_numbers
from qsd.checks import count, number
from qsd.errors import InputError
from qsd.lattice.domain import Domain
from qsd.lattice.grid import Grid, lattice_size
from qsd.lattice.poisson import log_pmf, log_tail
from qsd.memory import memory_limit, require_memory
from qsd.model.model import Model, checked_model

_BLOCK = 1 << 20
_SAMPLED_ROWS = 64
# Bytes for each state, and for each entry: its value and index, in a block and in the whole.
_STATE_BYTES, _ENTRY_BYTES = 1000, 24
_ADVICE = "use a smaller --n-max or a --cutoff; `qsd solve` needs no matrix"


@dataclass(frozen=True, repr=False, eq=False)
class TransitionMatrix:
    """Eq. 3 on the living states with N ≤ n_max.

    Each row of `matrix` sums to 1 with its `absorption`, `overflow` and `dropped`. Overflow is not
    death: to find an extinction time, add it (and `dropped`) to the diagonal.

    Attributes
    ----------
    matrix
        The chance of a step from the row's state to the column's, as a SciPy CSR array.
    states
        (x_C, x_D) for each row, ordered by N and then by x_C.
    absorption, overflow, dropped
        From each state, the chance of extinction, of a size above n_max, and of the steps that
        the cutoff left out.
    """

    model: Model
    n_max: int
    matrix: "csr_array[np.float64]"
    states: Ints
    absorption: Floats
    overflow: Floats
    dropped: Floats

    def index(self, x_C: ArrayLike, x_D: ArrayLike) -> Ints:
        """Return the rows of these states."""
        C = whole_numbers("x_C", x_C)
        size = C + whole_numbers("x_D", x_D)
        if np.any((size < 1) | (size > self.n_max)):
            raise InputError(f"The matrix holds only the states with 1 ≤ N ≤ {self.n_max}.")
        return np.asarray(size * (size + 1) / 2 - 1 + C, dtype=int)[()]

    def __repr__(self) -> str:
        size = f"{len(self.states):,} states, {self.matrix.nnz:,} nonzeros"
        return f"<TransitionMatrix for N up to {self.n_max}: {size}>"


def transition_matrix(
    model: Model, n_max: int, *, cutoff: float = 0.0, max_memory: float | str | None = None
) -> TransitionMatrix:
    """Build the transition matrix of Eq. 3 on the states with 1 ≤ N ≤ `n_max`.

    Entries at or below `cutoff` are left out. Extinction uses unlikely jumps, so a cutoff can
    change a long extinction time by orders of magnitude; by default only zeros are left out.
    """
    n_max, cutoff = count("n_max", n_max, low=1), number("cutoff", cutoff, 0, 1)
    limit, domain, what = memory_limit(max_memory), Domain(checked_model(model)), "This matrix"
    size = lattice_size(domain, n_max)
    # With no cutoff, a row has every state within about 38 standard deviations.
    least_entries = size * min(size / 4, 100 * n_max) if cutoff == 0 and n_max > 1000 else 0
    require_memory(_STATE_BYTES * size + _ENTRY_BYTES * least_entries, limit, what, _ADVICE)
    nodes = Grid(domain, n_max).nodes()
    states = nodes.counts.astype(int)

    def block(rows: Ints) -> tuple["csr_array[np.float64]", Floats]:
        tables = np.exp(log_pmf(np.arange(n_max + 1.0), nodes.means[:, rows, None]))
        steps = tables[0][:, states[0]] * tables[1][:, states[1]]
        kept = steps * (steps > cutoff)
        return csr_array(kept), (steps - kept).sum(axis=1)

    sample = np.linspace(0, size - 1, _SAMPLED_ROWS).astype(int)
    entries = size * np.mean([block(row)[0].nnz for row in sample[:, None]])
    require_memory(_STATE_BYTES * size + _ENTRY_BYTES * float(entries), limit, what, _ADVICE)
    blocks = np.array_split(np.arange(len(nodes)), min(len(nodes), 1 + len(nodes) ** 2 // _BLOCK))
    parts, dropped = zip(*map(block, blocks), strict=True)
    total = nodes.means.sum(axis=0)
    overflow = np.exp(log_tail(n_max + 1, total))
    matrix = csr_array(vstack(parts, format="csr"))
    return TransitionMatrix(
        model, n_max, matrix, states.T, np.exp(-total), overflow, np.concatenate(dropped)
    )
