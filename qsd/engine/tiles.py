"""The multifrontal elimination of a chain on a lattice, with small fronts done many at once.

The box around the states is halved again and again, which gives each state a binary code. A state
that has a link to a lower code separates the two halves in which those codes part. So one pass over
the links gives a whole nested dissection, down to tiles of a few states. Fronts of one height in
that tree are independent, and those of one size are eliminated as a stack.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from qsd.arrays import Floats, Ints
from qsd.engine.arithmetic import Arithmetic
from qsd.engine.elimination import PANEL, Factors, Step, eliminate, eliminate_stack
from qsd.engine.fronts import add_remainder, copies, leaking
from qsd.engine.threads import serial

# Halving stops at tiles of about this many states, or on a line this many.
_TILE, _SEGMENT = 24, 8
# Fronts that eliminate up to so many states, and have up to so many in all, are stacked.
_MOST_OWN, _WIDEST = 40, 240
# Multiplications in one stack. In logarithms each takes a place in memory.
_STACK = 4_000_000
# A remainder wider than this is added to its parent by itself.
_NARROW = 64
_MOST_HALVINGS = 52  # so that a code is exact as a float


class _Link(NamedTuple):
    """Some fronts of an earlier stack, the fronts that they join, and their places in those."""

    stack: int
    children: Ints
    parents: Ints
    places: Ints


@dataclass
class _Stack:
    """Fronts that each eliminate `own` states, from `first` on. `later` is padded."""

    first: int
    own: int
    later: Ints
    widths: Ints
    entries: Ints  # of the chain's rates
    cells: Ints  # where those go, in the flattened stack
    links: list[_Link] = field(default_factory=list)
    frees: list[int] = field(default_factory=list)

    @property
    def shape(self) -> tuple[int, int, int]:
        size = self.own + self.later.shape[1]
        return len(self.later), size, size + 1


def _codes(positions: Ints) -> Ints:
    """Each state's path through the halvings, the longest side being halved first."""
    places = [np.unique(axis, return_inverse=True)[1] for axis in positions]
    sides = [int(place.max()) + 1 for place in places]
    tile = _TILE if sum(side > 1 for side in sides) > 1 else _SEGMENT
    size, halvings = positions.shape[1], [0] * len(sides)
    codes = np.zeros(size, dtype=np.int64)
    for depth in range(_MOST_HALVINGS):
        if size <= tile << (depth + 1):
            counts = np.unique(codes, return_counts=True)[1]
            if counts @ counts <= tile * size:
                break
        axis = int(np.argmax([side / 2**done for side, done in zip(sides, halvings, strict=True)]))
        halvings[axis] += 1
        codes = 2 * codes + (((2 * places[axis] + 1) << (halvings[axis] - 1)) // sides[axis] & 1)
    return codes


def _tree(rows: Ints, columns: Ints, positions: Ints, last: int) -> tuple[Ints, Ints, Ints]:
    """The order of elimination, where each front begins in it, and each front's height."""
    codes = _codes(positions)
    codes[last] = codes.max()
    lowest = codes.copy()
    np.minimum.at(lowest, rows, codes[columns])
    np.minimum.at(lowest, columns, codes[rows])
    heights = np.frexp(codes ^ lowest)[1].astype(np.int64)
    heights[last] = _MOST_HALVINGS + 1
    names = heights << _MOST_HALVINGS | codes >> heights
    _, front, sizes = np.unique(names, return_inverse=True, return_counts=True)
    order = np.lexsort((front, sizes[front], heights))
    firsts = np.flatnonzero(np.diff(front[order], prepend=-1))
    return order, np.append(firsts, len(order)), heights[order[firsts]]


class TiledPlan:
    """A sparse chain whose states have whole `positions`, a row for each axis."""

    def __init__(
        self, rates: "csr_array[np.float64]", absorption: Floats, positions: Ints, last: int
    ) -> None:
        self._rates, size = rates, len(absorption)
        rows = np.repeat(np.arange(size), np.diff(rates.indptr))
        self._order, self._firsts, heights = _tree(rows, rates.indices, positions, last)
        self._absorption = absorption[self._order]
        self._stacks: list[_Stack] = []
        rank = np.argsort(self._order)
        self._find_fronts(rank[rows], rank[rates.indices], heights)

    def _find_fronts(self, rows: Ints, columns: Ints, heights: Ints) -> None:
        """Height by height, find the later states of each front. A pair is front · size + state."""
        size, firsts = len(self._order), self._firsts
        owner = np.repeat(np.arange(len(heights)), np.diff(firsts))
        home = owner[np.minimum(rows, columns)]
        by_front = np.argsort(home, kind="stable")
        bounds = np.r_[0, np.cumsum(np.bincount(home, minlength=len(heights)))]
        waiting: dict[int, list[tuple[int, Ints, Ints]]] = defaultdict(list)
        levels = np.flatnonzero(np.diff(heights, prepend=-1, append=-1)).tolist()
        for low, high in pairwise(levels):
            entries = by_front[bounds[low] : bounds[high]]
            children = waiting.pop(int(heights[low]), [])
            touched = [home[entries] * size + np.maximum(rows[entries], columns[entries])]
            for number, which, parents in children:
                child = self._stacks[number]
                real = np.arange(child.later.shape[1]) < child.widths[which, None]
                touched.append((parents[:, None] * size + child.later[which])[real])
            pairs = np.concatenate(touched)
            pairs = np.sort(pairs[pairs % size >= firsts[high]])
            level = _Level(pairs[np.diff(pairs, prepend=-1) > 0], firsts, low, high)
            base, edges = len(self._stacks), level.stack_edges()
            for start, stop in pairwise(edges.tolist()):
                own = by_front[bounds[start] : bounds[stop]]
                stack = level.stack(start, stop, own, home[own], rows[own], columns[own])
                if len(joining := np.flatnonzero(stack.widths)):
                    parents = owner[stack.later[joining, 0]]
                    for height in np.unique(heights[parents]).tolist():
                        same = heights[parents] == height
                        waiting[height].append((len(self._stacks), joining[same], parents[same]))
                self._stacks.append(stack)
            for number, which, parents in children:
                places = level.places(parents[:, None], self._stacks[number].later[which])
                homes = np.searchsorted(edges, parents, side="right") - 1
                for index in np.unique(homes).tolist():
                    same = homes == index
                    link = _Link(number, which[same], parents[same] - edges[index], places[same])
                    self._stacks[base + index].links.append(link)
        users = {link.stack: stack for stack in self._stacks for link in stack.links}
        for number, stack in users.items():
            stack.frees.append(number)

    def memory(self, arithmetic: Arithmetic) -> float:
        held = peak = 0.0
        for stack in self._stacks:
            (count, size, _), later = stack.shape, stack.later.shape[1]
            held += count * (stack.own * (stack.own + 2 * later) + later * (later + 3))
            scratch = (copies(arithmetic) - 1) * (count * size**2 + 2 * PANEL * size)
            peak = max(peak, held + scratch)
            held -= sum(
                self._stacks[n].later.size * self._stacks[n].later.shape[1] for n in stack.frees
            )
        return 8 * peak + 40.0 * self._rates.nnz

    def operations(self) -> float:
        sizes = ((*stack.shape[:2], stack.later.shape[1]) for stack in self._stacks)
        return sum(count * (size**3 - later**3) / 3 for count, size, later in sizes)

    def moves(self) -> "csr_array[np.float64]":
        return self._rates

    def factorise(self, arithmetic: Arithmetic, leak: float = 0.0) -> Factors:
        absorption = leaking(self._absorption, False, leak, arithmetic)
        with serial(), np.errstate(all="ignore"):
            return Factors(self._steps(absorption, arithmetic), self._order, arithmetic)

    def _steps(self, absorption: Floats, arithmetic: Arithmetic) -> Iterator[Step]:
        rates = arithmetic.take(self._rates.data, in_logs=False)
        remainders: dict[int, Floats] = {}
        for number, stack in enumerate(self._stacks):
            fronts, own = np.full(stack.shape, arithmetic.zero), stack.own
            states = slice(stack.first, stack.first + len(fronts) * own)
            fronts.ravel()[stack.cells] = rates[stack.entries]
            fronts[:, :own, -1] = absorption[states].reshape(-1, own)
            for link in stack.links:
                self._join(fronts, link, remainders[link.stack], arithmetic)
            for used in stack.frees:
                del remainders[used]
            if len(fronts) > 1:
                step, remainders[number] = eliminate_stack(fronts, states, stack.later, arithmetic)
                yield step
            else:
                front = np.r_[states, stack.later[0]]
                steps, remainder = eliminate(fronts[0], front, front, own, arithmetic)
                remainders[number] = remainder[None]
                del remainder
                yield from steps
            del fronts

    def _join(
        self, fronts: Floats, link: _Link, remainders: Floats, arithmetic: Arithmetic
    ) -> None:
        _, size, width = fronts.shape
        if remainders.shape[1] > _NARROW:
            for child, parent, places in zip(*link[1:], strict=True):
                real = self._stacks[link.stack].widths[child]
                remainder = remainders[child, :real]
                if real < len(places):
                    remainder = np.delete(remainder, slice(real, -1), axis=1)
                add_remainder(fronts[parent], places[:real], places[:real], remainder, arithmetic)
            return
        rows = (link.parents[:, None] * size + link.places) * width
        columns = np.column_stack([link.places, np.full(len(rows), size)])
        where = rows[:, :, None] + columns[:, None, :]
        arithmetic.scatter(fronts.ravel(), where.ravel(), remainders[link.children].ravel())


class _Level:
    """The fronts of one height, from `low` to `high`, with sorted `pairs` of later states."""

    def __init__(self, pairs: Ints, firsts: Ints, low: int, high: int) -> None:
        self._pairs, self._firsts, self._low, self._size = pairs, firsts, low, int(firsts[-1])
        self._starts = np.searchsorted(pairs, np.arange(low, high + 1) * self._size)
        self._own, self._widths = np.diff(firsts[low : high + 1]), np.diff(self._starts)

    def stack_edges(self) -> Ints:
        """The first front of each stack, and then the end."""
        runs = np.flatnonzero(np.diff(self._own, prepend=-1, append=-1)).tolist()
        edges: list[int] = []
        for start, stop in pairwise(runs):
            own = int(self._own[start])
            size = own + int(self._widths[start:stop].max())
            small = own <= _MOST_OWN and size <= _WIDEST
            edges += range(start, stop, max(1, small * _STACK // (own * size**2)))
        return np.asarray(self._low + np.array([*edges, runs[-1]]))

    def places(self, fronts: Ints, states: Ints) -> Ints:
        """Where states stand in their fronts. Padding gets some valid place."""
        local, offsets = fronts - self._low, states - self._firsts[fronts]
        own = self._own[local]
        later = np.searchsorted(self._pairs, fronts * self._size + states) - self._starts[local]
        return np.where(offsets < own, offsets, own + np.minimum(later, self._widths[local] - 1))

    def stack(
        self, start: int, stop: int, entries: Ints, homes: Ints, rows: Ints, columns: Ints
    ) -> _Stack:
        low, high = start - self._low, stop - self._low
        own, widths = int(self._own[low]), self._widths[low:high]
        later = np.full((len(widths), int(widths.max())), self._size - 1)
        real = np.arange(later.shape[1]) < widths[:, None]
        later[real] = self._pairs[self._starts[low] : self._starts[high]] % self._size
        size = own + later.shape[1]
        cells = ((homes - start) * size + self.places(homes, rows)) * (size + 1)
        cells += self.places(homes, columns)
        return _Stack(int(self._firsts[start]), own, later, widths, entries, cells)
