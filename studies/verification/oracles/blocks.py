"""A lattice too large for a matrix: exact steps, and a chain between blocks of states."""

import numpy as np
from scipy import special

from studies.verification.case import Case, Floats
from studies.verification.oracles import poisson
from studies.verification.oracles.chains import Chain

WIDTH = 1.0  # of a block, in standard deviations of one step, so that a step or two mixes it


class Blocks:
    """Every state in the rectangles that touch N ≤ cap, listed a rectangle at a time.

    A `shape` gives each state's share of its own block.
    """

    def __init__(self, case: Case, cap: int) -> None:
        edges = [0]
        while edges[-1] <= cap:
            edges.append(edges[-1] + max(1, round(WIDTH * edges[-1] ** 0.5)))
        self._edges = np.array(edges)
        corners = np.add.outer(self._edges, self._edges)
        self._outside = corners > cap
        self._kept = np.nonzero(~self._outside & (corners > 0))
        states = [
            np.mgrid[edges[i] : edges[i + 1], edges[j] : edges[j + 1]].reshape(2, -1).T
            for i, j in zip(*self._kept, strict=True)
        ]
        self.counts = np.concatenate(states)
        self._lengths = np.array([len(block) for block in states])
        self._firsts = np.cumsum(self._lengths) - self._lengths
        self.sizes = corners[self._kept]  # the least in each block
        N = self.counts.sum(axis=1)
        means = case.means(N, self.counts[:, 0] / N)
        self._to_count, self._to_range = zip(*map(self._tables, means), strict=True)

    def _tables(self, means: Floats) -> tuple[Floats, Floats]:
        """The chance of each count, and of each range of counts; the last range has no end."""
        last = self._edges[-1] - 1
        table = poisson.table(means, last)
        ranges = np.add.reduceat(table, self._edges[:-1], axis=1)
        return table, np.column_stack([ranges, special.pdtrc(last, means)])

    def totals(self, x: Floats) -> Floats:
        """The sum over each block."""
        return np.add.reduceat(x, self._firsts)

    def spread(self, by_block: Floats) -> Floats:
        """Each block's value, at each of its states."""
        return np.repeat(by_block, self._lengths)

    def step(self, x: Floats) -> Floats:
        """xQ. Q is a product of two Poisson tables, so this is P_Cᵀ diag(x) P_D."""
        to_C, to_D = self._to_count
        pieces = (slice(i, i + 1024) for i in range(0, len(x), 1024))
        grid = sum(to_C[rows].T @ (x[rows, None] * to_D[rows]) for rows in pieces)
        return grid[self.counts[:, 0], self.counts[:, 1]]

    def first_step(self, m_C: Floats, m_D: Floats) -> tuple[Floats, float]:
        """The chance of each state after a step with these means, and the chance of overflow."""
        (to_C, range_C), (to_D, range_D) = self._tables(m_C), self._tables(m_D)
        overflow = np.outer(range_C, range_D)[self._outside].sum()
        return to_C[0, self.counts[:, 0]] * to_D[0, self.counts[:, 1]], float(overflow)

    def chain(self, shape: Floats) -> Chain:
        """Q(I, J) = Σ shape(x) Q(x, y) over x in block I and y in block J."""
        to_C, to_D = self._to_range
        weighted = shape[:, None] * to_C
        rows = map(slice, self._firsts, self._firsts + self._lengths)
        steps = np.array([weighted[block].T @ to_D[block] for block in rows])
        Q = np.ascontiguousarray(steps[:, *self._kept])
        overflow = steps[:, self._outside].sum(axis=1)
        counts = self.totals(shape[:, None] * self.counts)
        return Chain(Q, steps[:, 0, 0], overflow, self.sizes, counts, None)
