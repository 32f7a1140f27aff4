"""One product with Q, with a bound on its error.

(Qh)(x) is the mean of h under two independent Poisson counts. For all states whose means lie in the
same two cells (`chances`), it is one polynomial in their two variables, divided by Z₁Z₂, with the
table of coefficients basis₁ᵀ h basis₂. Before that division, its error is at most

    Σ |h| (D₁ A₂ + A₁ D₂)  +  max |h| (tail₁ mass₂ + mass₁ tail₂)  +  underflow.

The first term holds the roundings, the error of the means and the series' remainders. The second
holds all counts outside the two windows. An underflow is multiplied by at most (1 + max |h|) mass₁
mass₂ on its way, and fewer than 2⁵⁶ of them reach one result. A mean that is out by δ changes a
Poisson law by at most 2δ in total.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from qsd.arrays import Bools, Floats, Ints
from qsd.checker.chances import Cell, Expansion, expand
from qsd.checker.rounding import INFLATE, UNDERFLOW, UNIT

# States whose powers are held at once, which keeps those in the processor's cache.
_CHUNK = 2048
# Z₁Z₂ must be known to this share, so that INFLATE covers what that adds in higher order.
_WORST_TOTAL = 2.0**-14


class Strip(NamedTuple):
    """The states whose first means share a cell, grouped by the cell of their second."""

    row: int
    groups: list[tuple[int, Ints]]


class Product:
    """The rows of Q for states with these `means`, on functions that are arrays of this `shape`."""

    def __init__(self, means: Floats, shape: tuple[int, ...], expansion: Expansion) -> None:
        self.means, self.expansion, self._terms = means, expansion, expansion.terms
        self.rows, row = _cells(means[0], expansion, shape[0] - 1)
        self.columns, self._column = _cells(means[1], expansion, shape[1] - 1)
        self._order = np.lexsort((self._column, row))
        self._edges = np.r_[0, np.cumsum(np.bincount(row))].tolist()

    def strips(self, where: Bools) -> Iterator[Strip]:
        for row, (start, stop) in enumerate(pairwise(self._edges)):
            states = self._order[start:stop]
            if len(states := states[where[states]]):
                columns = self._column[states]
                edges = np.r_[0, 1 + np.flatnonzero(np.diff(columns)), len(states)].tolist()
                yield Strip(row, [(int(columns[a]), states[a:b]) for a, b in pairwise(edges)])

    def tables(self, strip: Strip, function: Floats, part: str = "basis") -> Iterator[Floats]:
        """part₁ᵀ function part₂ for each group of the strip, where `part` is a field of `Cell`."""
        row, columns = self.rows[strip.row], [self.columns[column] for column, _ in strip.groups]
        start = min(column.window.start for column in columns)
        stop = max(column.window.stop for column in columns)
        half = getattr(row, part).T @ function[row.window, start:stop]
        for column in columns:
            own = slice(column.window.start - start, column.window.stop - start)
            yield half[:, own] @ getattr(column, part)

    def evaluate(self, row: int, column: int, table: Floats, states: Ints) -> tuple[Floats, Floats]:
        """The table's polynomial over Z₁Z₂, and Z₁Z₂, at states of one group."""
        first, second = self.rows[row], self.columns[column]
        table = np.vstack([table.T, first.totals])
        result = np.empty((2, len(states)))
        for start in range(0, len(states), _CHUNK):
            chunk = states[start : start + _CHUNK]
            powers = np.empty((self._terms, 2, len(chunk)))
            powers[0] = 1.0
            powers[1, 0] = first.variable(self.means[0][chunk])
            powers[1, 1] = second.variable(self.means[1][chunk])
            done = 2
            while done < self._terms:
                more = min(done - 1, self._terms - done)
                np.multiply(powers[1 : more + 1], powers[done - 1], out=powers[done : done + more])
                done += more
            sums = table @ powers[:, 0]
            total = sums[-1] * (second.totals @ powers[:, 1])
            value = np.einsum("ks,ks->s", sums[:-1], powers[:, 1])
            result[:, start : start + _CHUNK] = value / total, total
        return result[0], result[1]

    def enclose(self, function: Floats, magnitude: Floats, where: Bools) -> Iterator["Enclosure"]:
        """Qh at the chosen states, for any h within two roundings of `function`.

        Both those roundings and |function| are bounded by way of `magnitude`.
        """
        largest = float(magnitude.max())
        for strip in self.strips(where):
            first = self.rows[strip.row]
            tables = self.tables(strip, function), self.tables(strip, magnitude, "bounds")
            for (column, states), table, sizes in zip(strip.groups, *tables, strict=True):
                second = self.columns[column]
                value, total = self.evaluate(strip.row, column, table, states)
                error = sizes[0, 1] + sizes[1, 0]
                error += largest * (first.tail * second.mass + first.mass * second.tail)
                error += UNDERFLOW * (1 + largest) * first.mass * second.mass
                doubt = (first.total_error * second.mass + first.mass * second.total_error) / total
                errors = error / total + (doubt + 2 * UNIT) * np.abs(value)
                errors[~((doubt > 0) & (doubt <= _WORST_TOTAL))] = np.inf
                yield Enclosure(states, value, INFLATE * errors)


class Enclosure(NamedTuple):
    """At each of the states, the truth is within `error` of `value`."""

    states: Ints
    value: Floats
    error: Floats


def _cells(means: Floats, expansion: Expansion, last: int) -> tuple[list[Cell], Ints]:
    """The cells that hold these means, and the one that each is in."""
    numbers = expansion.cell_numbers(means)
    least, most = np.full(numbers.max() + 1, np.inf), np.zeros(numbers.max() + 1)
    np.minimum.at(least, numbers, means)
    np.maximum.at(most, numbers, means)
    used = least < np.inf
    cells = [expand(*ends, expansion, last) for ends in zip(least[used], most[used], strict=True)]
    return cells, (np.cumsum(used) - 1).astype(np.min_scalar_type(len(cells)))[numbers]
