"""The truncated transition matrix of Eq. 3, on true states."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array, vstack

from qsd.arrays import Floats, Ints, states_of
from qsd.errors import InputError
from qsd.lattice.domain import Domain
from qsd.lattice.grid import Grid, lattice_size
from qsd.lattice.keys import Index
from qsd.lattice.poisson import log_pmf, log_tail
from qsd.memory import require_memory
from qsd.model.model import Model
from qsd.population import Population

_BLOCK = 1 << 20
_SAMPLED_ROWS = 64
# Bytes for each state, and for each entry: its value and index, in a block and in the whole.
_STATE_BYTES, _ENTRY_BYTES = 1000, 24
ADVICE = "use a smaller --n-max or a --cutoff; `qsd solve` needs no matrix"


@dataclass(frozen=True, repr=False, eq=False)
class TransitionMatrix:
    """A model's steps among its living states, up to a size N of `n_max`.

    Each row of `matrix` sums to 1 with its `absorption`, `overflow` and `dropped`; for events,
    all are rates, the matrix is a generator, and the sum is 0. Overflow is not death: to find an
    extinction time, add it (and `dropped`) to the diagonal.

    Attributes
    ----------
    matrix
        The chance of a step from the row's state to the column's, as a SciPy CSR array.
    states
        The counts of each row, such as (x_C, x_D), ordered by their sum N and then by the first.
    absorption, overflow, dropped
        From each state, the chance of extinction, of a living state that is not in the matrix, and
        of the steps that the cutoff left out.
    """

    model: Population
    n_max: int
    matrix: "csr_array[np.float64]"
    states: Ints
    absorption: Floats
    overflow: Floats
    dropped: Floats

    def index(self, /, *counts: ArrayLike, **named: ArrayLike) -> Ints:
        """Return the rows of these states. The counts come in order or by name, and broadcast."""
        states = states_of(self.model._columns, counts, named)
        rows = self._index(np.minimum(states, 2.0**62).reshape(len(states), -1))
        if (rows < 0).any():
            raise InputError(f"The matrix holds only {self._extent}.")
        return rows.reshape(states.shape[1:])[()]

    @cached_property
    def _index(self) -> Index:
        return Index(self.states.T)

    @property
    def _extent(self) -> str:
        if isinstance(self.model, Model):
            return f"the states with 1 ≤ N ≤ {self.n_max}"
        return f"living states that the start leads to, with up to {self.n_max} individuals"

    def __repr__(self) -> str:
        size = f"{len(self.states):,} states, {self.matrix.nnz:,} nonzeros"
        return f"<TransitionMatrix for N up to {self.n_max}: {size}>"


def model_matrix(model: Model, n_max: int, cutoff: float, limit: float) -> TransitionMatrix:
    """Eq. 3 on the states with 1 ≤ N ≤ `n_max`."""
    domain, what = Domain(model), "This matrix"
    size = lattice_size(domain, n_max)
    # With no cutoff, a row has every state within about 38 standard deviations.
    least_entries = size * min(size / 4, 100 * n_max) if cutoff == 0 and n_max > 1000 else 0
    require_memory(_STATE_BYTES * size + _ENTRY_BYTES * least_entries, limit, what, ADVICE)
    nodes = Grid(domain, n_max).nodes()
    states = nodes.counts.astype(int)

    def block(rows: Ints) -> tuple["csr_array[np.float64]", Floats]:
        tables = np.exp(log_pmf(np.arange(n_max + 1.0), nodes.means[:, rows, None]))
        steps = tables[0][:, states[0]] * tables[1][:, states[1]]
        kept = steps * (steps > cutoff)
        return csr_array(kept), (steps - kept).sum(axis=1)

    sample = np.linspace(0, size - 1, _SAMPLED_ROWS).astype(int)
    entries = size * np.mean([block(row)[0].nnz for row in sample[:, None]])
    require_memory(_STATE_BYTES * size + _ENTRY_BYTES * float(entries), limit, what, ADVICE)
    blocks = np.array_split(np.arange(len(nodes)), min(len(nodes), 1 + len(nodes) ** 2 // _BLOCK))
    parts, dropped = zip(*map(block, blocks), strict=True)
    total = nodes.means.sum(axis=0)
    overflow = np.exp(log_tail(n_max + 1, total))
    matrix = csr_array(vstack(parts, format="csr"))
    return TransitionMatrix(
        model, n_max, matrix, states.T, np.exp(-total), overflow, np.concatenate(dropped)
    )
