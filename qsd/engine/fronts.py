"""The multifrontal form of the elimination: a sparse chain as a tree of small dense ones."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Protocol

import numpy as np
from scipy.sparse import csr_array

from qsd.arrays import Floats, Ints
from qsd.engine.arithmetic import FLOATS, Arithmetic
from qsd.engine.elimination import PANEL, Factors, Step, eliminate
from qsd.engine.threads import serial
from qsd.progress import Tell, ignore

# Entries moved at a time, which bounds the index arrays made on the way.
_CHUNK = 1 << 18
# Copies of a front alive while it is eliminated: products in logarithms need scratch space.
_FLOAT_COPIES, _LOG_COPIES = 2, 5


class Plan(Protocol):
    """A chain, arranged for elimination."""

    def memory(self, arithmetic: Arithmetic) -> float:
        """The most bytes that `factorise` will hold."""

    def operations(self) -> float:
        """About how many multiplications `factorise` takes."""

    def factorise(self, arithmetic: Arithmetic, leak: float = 0.0) -> Factors:
        """Eliminate every state of M + leak I. Past the range of floats, they give inf or NaN."""

    def moves(self) -> "csr_array[np.float64]":
        """The off-diagonal rates, as floats."""


def copies(arithmetic: Arithmetic) -> int:
    return _FLOAT_COPIES if arithmetic is FLOATS else _LOG_COPIES


def leaking(absorption: Floats, in_logs: bool, leak: float, arithmetic: Arithmetic) -> Floats:
    result = arithmetic.take(absorption, in_logs).copy()
    if leak:
        arithmetic.add(result, arithmetic.take(np.full(len(result), leak), in_logs=False))
    return result


@dataclass
class DensePlan:
    """A dense chain: one front, with the state `last` eliminated last."""

    rates: Floats
    absorption: Floats
    in_logs: bool
    last: int

    @property
    def entries(self) -> int:
        return self.rates.size

    def memory(self, arithmetic: Arithmetic) -> float:
        return 8.0 * (copies(arithmetic) - 0.75) * self.rates.size

    def operations(self) -> float:
        return len(self.rates) ** 3 / 3

    def moves(self) -> "csr_array[np.float64]":
        rates = self.given()
        rates.data = FLOATS.take(rates.data, self.in_logs)
        return rates

    def given_absorption(self) -> Floats:
        return self.absorption

    def given(self) -> "csr_array[np.float64]":
        """The off-diagonal rates that are not 0, in the form in which they were given."""
        some = (self.rates > (-np.inf if self.in_logs else 0)) & ~np.eye(
            len(self.rates), dtype=bool
        )
        pointers = np.r_[0, np.cumsum(some.sum(axis=1))]
        return csr_array((self.rates[some], some.nonzero()[1], pointers), some.shape)

    @property
    def groups(self) -> list[Ints]:
        return [np.arange(len(self.rates))]

    def pinned_at(self, state: int) -> "DensePlan":
        return replace(self, last=state)

    def factorise(self, arithmetic: Arithmetic, leak: float = 0.0) -> Factors:
        size = len(self.rates)
        front = np.empty((size, size + 1))
        front[:, :-1] = arithmetic.take(self.rates, self.in_logs)
        front[:, -1] = leaking(self.absorption, self.in_logs, leak, arithmetic)
        order = np.arange(size)
        pair = [self.last, size - 1]
        order[pair], front[pair] = pair[::-1], front[pair[::-1]]
        front[:, pair] = front[:, pair[::-1]]
        with serial(), np.errstate(all="ignore"):
            steps, _ = eliminate(front, np.arange(size), np.arange(size), size, arithmetic)
        return Factors(steps, order, arithmetic)


class SparsePlan:
    """A sparse chain, whose `groups` of states are eliminated in turn, and `last` after them.

    Any grouping gives the right answer; a good one (see `ordering`) keeps the fronts small.
    """

    def __init__(
        self,
        rates: "csr_array[np.float64]",
        absorption: Floats,
        in_logs: bool,
        groups: Sequence[Ints],
        last: int,
        tell: Tell = ignore,
    ) -> None:
        self._tell = tell
        groups = [*(kept for g in groups if len(kept := g[g != last])), np.array([last])]
        self._order = np.concatenate(groups)
        self._edges: list[int] = np.cumsum([0, *map(len, groups)]).tolist()
        self._in_logs, self.last, self.entries = in_logs, last, rates.nnz
        self._absorption = absorption[self._order]
        rank = np.empty(len(absorption), dtype=rates.indices.dtype)
        rank[self._order] = np.arange(len(rank))
        self._rows = rates[self._order]
        self._rows.indices = rank[self._rows.indices]
        self._rows.has_sorted_indices = False
        self._columns = self._rows.tocsc()
        self._sources: list[Ints] = []
        self._targets: list[Ints] = []
        self._children: list[list[int]] = [[] for _ in groups]
        self._find_fronts()

    def _find_fronts(self) -> None:
        """For each group, find the later states that lead to it, and those to which it leads."""
        size = len(self._order)
        owner = np.repeat(np.arange(len(self._children)), np.diff(self._edges))
        touched = np.zeros(size, dtype=bool)
        for group, (start, stop) in enumerate(pairwise(self._edges)):
            first = size
            for matrix, found in (self._rows, self._targets), (self._columns, self._sources):
                touched[matrix.indices[matrix.indptr[start] : matrix.indptr[stop]]] = True
                for child in self._children[group]:
                    touched[found[child]] = True
                found.append(later := stop + touched[stop:].nonzero()[0])
                touched[later] = False
                first = min(first, later[0]) if len(later) else first
            if first < size and len(self._sources[group]):
                self._children[owner[first]].append(group)

    @cached_property
    def _sizes(self) -> Floats:
        """Of each front: its own states, their sources and their targets."""
        lengths = [[len(states) for states in found] for found in (self._sources, self._targets)]
        return np.array([np.diff(self._edges), *lengths], dtype=float)

    def memory(self, arithmetic: Arithmetic) -> float:
        own, sources, targets = self._sizes
        held, peak, remainders = 0.0, 0.0, (sources * targets).tolist()
        kept = (own * (own + sources + targets)).tolist()
        fronts = ((own + sources + PANEL) * (own + targets + PANEL)).tolist()
        for group, children in enumerate(self._children):
            held += kept[group] + remainders[group]
            peak = max(peak, held + (copies(arithmetic) - 1) * fronts[group])
            held -= sum(remainders[child] for child in children)
        return 8 * peak + 24.0 * self._rows.nnz

    def operations(self) -> float:
        own, sources, targets = self._sizes
        return float((own * (own**2 / 3 + own * (sources + targets) / 2 + sources * targets)).sum())

    def given(self) -> "csr_array[np.float64]":
        rows = self._rows[np.argsort(self._order)]
        columns = self._order.astype(rows.indices.dtype)[rows.indices]
        return csr_array((rows.data, columns, rows.indptr), rows.shape)

    def moves(self) -> "csr_array[np.float64]":
        rates = self.given()
        rates.data = FLOATS.take(rates.data, self._in_logs)
        return rates

    @property
    def groups(self) -> list[Ints]:
        return np.split(self._order, self._edges[1:-1])

    def pinned_at(self, state: int) -> "SparsePlan":
        return SparsePlan(self.given(), self.given_absorption(), self._in_logs, self.groups, state)

    def given_absorption(self) -> Floats:
        return np.asarray(self._absorption[np.argsort(self._order)])

    def factorise(self, arithmetic: Arithmetic, leak: float = 0.0) -> Factors:
        absorption = leaking(self._absorption, self._in_logs, leak, arithmetic)
        with serial(), np.errstate(all="ignore"):
            return Factors(self._steps(absorption, arithmetic), self._order, arithmetic)

    def _steps(self, absorption: Floats, arithmetic: Arithmetic) -> Iterator[Step]:
        places = np.empty((2, len(self._order)), dtype=np.intp)  # among a front's rows and columns
        remainders: dict[int, Floats] = {}
        for group, (start, stop) in enumerate(pairwise(self._edges)):
            self._tell(start / len(self._order))
            own = np.arange(start, stop)
            rows = np.concatenate([own, self._sources[group]])
            columns = np.concatenate([own, self._targets[group]])
            places[0, rows], places[1, columns] = np.arange(len(rows)), np.arange(len(columns))
            front = np.full((len(rows), len(columns) + 1), arithmetic.zero)
            self._place_rates(front, start, stop, places, arithmetic)
            front[: len(own), -1] = absorption[start:stop]
            for child in self._children[group]:
                where = places[0, self._sources[child]], places[1, self._targets[child]]
                add_remainder(front, *where, remainders.pop(child), arithmetic)
            steps, remainders[group] = eliminate(front, rows, columns, len(own), arithmetic)
            del front
            yield from steps

    def _place_rates(
        self, front: Floats, start: int, stop: int, places: Ints, arithmetic: Arithmetic
    ) -> None:
        """Those between a front's own states and the ones not yet eliminated."""
        sides = (self._rows, front, start, places[1]), (self._columns, front.T, stop, places[0])
        for matrix, target, first, place in sides:
            for low in range(start, stop, PANEL):
                bounds = matrix.indptr[low : min(low + PANEL, stop) + 1]
                others = matrix.indices[bounds[0] : bounds[-1]]
                new = (others >= first).nonzero()[0]
                own = np.arange(low - start, low - start + len(bounds) - 1)
                own = own.repeat(np.diff(new.searchsorted(bounds - bounds[0])))
                values = matrix.data[bounds[0] : bounds[-1]].take(new)
                target[own, place.take(others.take(new))] = arithmetic.take(values, self._in_logs)


def add_remainder(
    front: Floats, rows: Ints, columns: Ints, remainder: Floats, arithmetic: Arithmetic
) -> None:
    width = front.shape[1]
    columns = np.concatenate([columns, [width - 1]])
    step = max(1, _CHUNK // len(columns))
    for row in range(0, len(rows), step):
        where = (rows[row : row + step, None] * width + columns).ravel()
        arithmetic.add_at(front.ravel(), where, remainder[row : row + step].ravel())
