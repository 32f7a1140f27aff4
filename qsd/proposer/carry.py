"""Between a grid and the true states, by one step of the chain either way."""

import math

import numpy as np

from qsd.arrays import Bools, Floats, Ints
from qsd.checker.chances import Cell, binomials
from qsd.checker.product import Product
from qsd.checker.states import Region, States
from qsd.lattice.domain import Nodes
from qsd.lattice.poisson import log_pmf


class Carrier:
    """Steps from the nodes onto the states, and from the states onto both."""

    def __init__(self, nodes: Nodes, states: States, product: Product) -> None:
        axes = [1, 0] if states.region is Region.DEFECTORS else [0, 1]
        self._product, self._expansion = product, product.expansion
        self._from_nodes = Product(nodes.means[axes], states.inside.shape, product.expansion)
        self._order = np.argsort(nodes.counts[axes[1]])
        self._counts = nodes.counts[axes][:, self._order]
        self._weights = np.exp(nodes.log_weight[self._order])
        self._columns = [self._basis(cell, self._counts[1]) for cell in product.columns]

    def _basis(self, cell: Cell, counts: Floats) -> tuple[Ints, Floats]:
        """The nodes in the cell's window, and its basis at their counts, whole or not."""
        near = np.flatnonzero((cell.window.start <= counts) & (counts <= cell.window.stop - 1))
        centre, mode = np.array([cell.centre]), np.array([float(math.floor(cell.centre))])
        q = np.exp(log_pmf(counts[near], centre) - log_pmf(mode, centre))
        return near, q[:, None] * binomials(counts[near] - mode, cell.radius, self._expansion.terms)

    def at_nodes(self, function: Floats) -> Floats:
        """Q function at each node, summed over the true states."""
        product = self._from_nodes
        result = np.empty(len(self._order))
        for strip in product.strips(np.ones(len(result), dtype=bool)):
            tables = product.tables(strip, function)
            for (column, nodes), table in zip(strip.groups, tables, strict=True):
                result[nodes] = product.evaluate(strip.row, column, table, nodes)[0]
        return result

    def at_states(self, function: Floats | None, on_nodes: Floats, where: Bools) -> Floats:
        """At the chosen states, Q function over the true states plus Q on_nodes over the grid."""
        product, masses = self._product, self._weights * on_nodes[self._order]
        result = np.zeros(len(where))
        for strip in product.strips(where):
            near, left = self._basis(product.rows[strip.row], self._counts[0])
            left *= masses[near, None]
            tables = None if function is None else product.tables(strip, function)
            for column, states in strip.groups:
                run, right = self._columns[column]
                low, high = near.searchsorted([run[0], run[-1] + 1]) if len(run) else (0, 0)
                table = left[low:high].T @ right[near[low:high] - run[:1]]
                if tables is not None:
                    table += next(tables)
                result[states] = product.evaluate(strip.row, column, table, states)[0]
        return result
