"""The multifrontal form of the elimination: a sparse chain as a tree of small dense ones."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Protocol

import numpy as np
from scipy.sparse import csr_array

from qsd.arrays import Floats, Ints
from qsd.engine.arithmetic import FLOATS, Arithmetic
from qsd.engine.elimination import PANEL, Factors, Step, eliminate
from qsd.engine.threads import serial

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

    def memory(self, arithmetic: Arithmetic) -> float:
        return 8.0 * (copies(arithmetic) - 0.75) * self.rates.size

    def operations(self) -> float:
        return len(self.rates) ** 3 / 3

    def moves(self) -> "csr_array[np.float64]":
        return csr_array(
            FLOATS.take(self.rates, self.in_logs) * ~np.eye(len(self.rates), dtype=bool)
        )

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
            steps, _ = eliminate(front, np.arange(size), size, arithmetic)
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
    ) -> None:
        groups = [*(kept for g in groups if len(kept := g[g != last])), np.array([last])]
        self._order = np.concatenate(groups)
        self._edges: list[int] = np.cumsum([0, *map(len, groups)]).tolist()
        self._in_logs = in_logs
        self._absorption = absorption[self._order]
        rank = np.empty(len(absorption), dtype=rates.indices.dtype)
        rank[self._order] = np.arange(len(rank))
        self._rows = rates[self._order]
        self._rows.indices = rank[self._rows.indices]
        self._rows.has_sorted_indices = False
        self._columns = self._rows.tocsc()
        self._later: list[Ints] = []
        self._children: list[list[int]] = [[] for _ in groups]
        self._find_fronts()

    def _find_fronts(self) -> None:
        """For each group, find the later states that it touches once the earlier are gone."""
        size = len(self._order)
        owner = np.repeat(np.arange(len(self._children)), np.diff(self._edges))
        touched = np.zeros(size, dtype=bool)
        for group, (start, stop) in enumerate(pairwise(self._edges)):
            for matrix in self._rows, self._columns:
                touched[matrix.indices[matrix.indptr[start] : matrix.indptr[stop]]] = True
            for child in self._children[group]:
                touched[self._later[child]] = True
            later = stop + touched[stop:].nonzero()[0]
            touched[later] = False
            self._later.append(later)
            if len(later):
                self._children[owner[later[0]]].append(group)

    def memory(self, arithmetic: Arithmetic) -> float:
        held = peak = 0.0
        for group, (start, stop) in enumerate(pairwise(self._edges)):
            own, later = stop - start, len(self._later[group])
            waiting = sum(len(self._later[child]) ** 2 for child in self._children[group])
            held += own * (own + 2 * later) + later**2
            peak = max(peak, held + (copies(arithmetic) - 1) * (own + later + PANEL) ** 2)
            held -= waiting
        return 8 * peak + 24.0 * self._rows.nnz

    def operations(self) -> float:
        own, later = np.diff(self._edges), np.array([len(states) for states in self._later], float)
        return float(((own + later) ** 3 - later**3).sum() / 3)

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
        absorption = self._absorption[np.argsort(self._order)]
        return SparsePlan(self.given(), absorption, self._in_logs, self.groups, state)

    def factorise(self, arithmetic: Arithmetic, leak: float = 0.0) -> Factors:
        absorption = leaking(self._absorption, self._in_logs, leak, arithmetic)
        with serial(), np.errstate(all="ignore"):
            return Factors(self._steps(absorption, arithmetic), self._order, arithmetic)

    def _steps(self, absorption: Floats, arithmetic: Arithmetic) -> Iterator[Step]:
        place = np.empty(len(self._order), dtype=np.intp)
        remainders: dict[int, Floats] = {}
        for group, (start, stop) in enumerate(pairwise(self._edges)):
            states = np.concatenate([np.arange(start, stop), self._later[group]])
            place[states] = np.arange(len(states))
            front = self._own_entries(start, stop, place, len(states), arithmetic)
            front[: stop - start, -1] = absorption[start:stop]
            for child in self._children[group]:
                add_remainder(front, place[self._later[child]], remainders.pop(child), arithmetic)
            steps, remainders[group] = eliminate(front, states, stop - start, arithmetic)
            del front
            yield from steps

    def _own_entries(
        self, start: int, stop: int, place: Ints, size: int, arithmetic: Arithmetic
    ) -> Floats:
        """A new front, with the rates between its own states and those not yet eliminated."""
        front = np.full((size, size + 1), arithmetic.zero)
        for matrix, target, first in (self._rows, front, start), (self._columns, front.T, stop):
            for low in range(start, stop, PANEL):
                bounds = matrix.indptr[low : min(low + PANEL, stop) + 1]
                others = matrix.indices[bounds[0] : bounds[-1]]
                new = (others >= first).nonzero()[0]
                own = np.arange(low - start, low - start + len(bounds) - 1)
                own = own.repeat(bounds[1:] - bounds[:-1])[new]
                values = matrix.data[bounds[0] : bounds[-1]][new]
                target[own, place[others[new]]] = arithmetic.take(values, self._in_logs)
        return front


def add_remainder(front: Floats, places: Ints, remainder: Floats, arithmetic: Arithmetic) -> None:
    width = front.shape[1]
    columns = np.concatenate([places, [width - 1]])
    step = max(1, _CHUNK // len(columns))
    for row in range(0, len(places), step):
        where = (places[row : row + step, None] * width + columns).ravel()
        arithmetic.add_at(front.ravel(), where, remainder[row : row + step].ravel())
