"""Blocked elimination without subtraction, after Grassmann, Taksar and Heyman.

Eliminating states leaves the chain as it is seen on the others. Each pivot is the *sum* of what
leaves its state, so every number is built from positive ones and keeps its relative accuracy,
however close to singular M is.
"""

import math
from collections.abc import Callable, Iterable
from contextlib import nullcontext
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from qsd.arrays import Floats, Ints
from qsd.engine.arithmetic import FLOATS, Arithmetic
from qsd.engine.threads import parallel
from qsd.errors import LimitError

# Wider panels waste work on inverses; narrower ones starve BLAS.
PANEL = 256
# Blocks up to this size are inverted state by state.
_LEAF = 32
# Blocks up to this size are first tried by a series, whose few products cost less than that loop.
# It is given up after 128 steps of the chain, before its rounding can grow.
_SERIES, _LEAST_SQUARINGS, _MOST_SQUARINGS, _ROOT_EPSILON = 64, 3, 7, 1e-8
# Multiplications in a product that takes about a millisecond.
_WORTH_THREADS = 3e7
# In floats, entries this far below the largest (in nats) may have lost terms to underflow.
FLOAT_DEPTH = 620.0
# Floats serve while log E[τ] is below this, which leaves 70 nats above FLOAT_DEPTH.
FLOAT_LIFETIME = 550.0


class OutOfRange(LimitError):
    """A result may have been touched by overflow or underflow."""

    def __init__(self) -> None:
        super().__init__("A time of this chain is infinite: some of its states are never left.")


class Unsuited(Exception):
    """A quicker means than the elimination does not serve this chain."""


def block_inverse(rates: Floats, outflow: Floats, arithmetic: Arithmetic) -> Floats:
    """Invert a diagonal block of M, given its rates and what leaves it from each row."""
    size = len(rates)
    small = arithmetic is FLOATS and _LEAF // 2 < size <= _SERIES
    if small and (series := _series_inverse(rates, outflow)) is not None:
        return series
    if size <= _LEAF:
        return _leaf_inverse(rates, outflow, arithmetic)
    product, add = arithmetic.product, arithmetic.add
    a, b = slice(None, size // 2), slice(size // 2, None)
    leaving = arithmetic.row_sums(rates[a, b])
    add(leaving, outflow[a])
    first = block_inverse(rates[a, a], leaving, arithmetic)
    visits = product(rates[b, a], first)
    censored, leaving = product(visits, rates[a, b]), product(visits, outflow[a])
    add(censored, rates[b, b])
    add(leaving, outflow[b])
    inverse = np.empty((size, size))
    inverse[b, b] = second = block_inverse(censored, leaving, arithmetic)
    inverse[b, a] = product(second, visits)
    inverse[a] = product(product(first, rates[a, b]), inverse[b])
    add(inverse[a, a], first)
    return inverse


def _series_inverse(rates: Floats, outflow: Floats) -> Floats | None:
    """(I + P)(I + P²)(I + P⁴)… for the block's jump chain P; None unless it is soon left.

    If the last factor changes no entry by more than the share δ, all later ones add only δ².
    """
    power = rates.copy()
    np.fill_diagonal(power, 0)
    leaving = power.sum(axis=1) + outflow
    if not leaving.min() > 0:
        return None
    power /= leaving[:, None]
    total = power.copy()
    np.fill_diagonal(total, 1)
    for squaring in range(_MOST_SQUARINGS):
        power = power @ power
        more = power @ total
        total += more
        if squaring >= _LEAST_SQUARINGS and (more <= _ROOT_EPSILON * total).all():
            return np.asarray(total / leaving)
    return None


def _leaf_inverse(rates: Floats, outflow: Floats, arithmetic: Arithmetic) -> Floats:
    """Gauss-Jordan on [rates | outflow | I], held transposed so that updates are contiguous.

    It takes a stack of blocks too.
    """
    size = rates.shape[-1]
    work = np.full((2 * size + 1, *outflow.T.shape), arithmetic.zero)
    work[:size], work[size] = rates.T, outflow.T
    work[size + 1 + np.arange(size), np.arange(size)] = arithmetic.one
    for state in range(size):
        live = work[state + 1 : size + state + 2]
        row = live[:, state : state + 1]
        arithmetic.divide(row, arithmetic.row_sums(row[: size - state, 0].T))
        work[state, state] = arithmetic.zero
        arithmetic.add(live, arithmetic.times(row, work[state]))
    return work[size + 1 :].T


class Step(NamedTuple):
    """The elimination of one panel of states, in favour of the later ones that it touches.

    The matrices may be stacks, for panels that do not touch each other.
    """

    own: slice
    targets: Ints
    sources: Ints
    inverse: Floats  # time in each of its states before the panel is left
    exits: Floats  # chance of leaving to each of the targets
    entries: Floats  # rates from the sources


def eliminate(
    front: Floats, rows: Ints, columns: Ints, count: int, arithmetic: Arithmetic
) -> tuple[list[Step], Floats]:
    """Eliminate the first `count` states of a dense front, whose last column is absorption.

    Both `rows` and `columns` begin with them, and may go on differently where steps go one way.
    Returns the steps, and the front of the remaining states. The chain's very last state is a
    panel of its own, so that solves can pin it.
    """
    add = arithmetic.add
    whole = count == len(rows) == len(columns)
    edges = sorted({*range(0, count, PANEL), count - whole, count})
    steps = []

    def product(left: Floats, right: Floats) -> Floats:
        with parallel() if left.size * right.shape[1] > _WORTH_THREADS else nullcontext():
            return arithmetic.product(left, right)

    for start, stop in pairwise(edges):
        own, done = slice(start, stop), slice(0, start)
        if start:
            add(front[own, start:], product(front[own, done], front[done, start:]))
            add(front[stop:, own], product(front[stop:, done], front[done, own]))
        outflow = arithmetic.row_sums(front[own, stop:])
        inverse = block_inverse(front[own, own], outflow, arithmetic)
        front[own, stop:] = product(inverse, front[own, stop:])
        exits, entries = front[own, stop:-1], front[stop:, own]
        if not whole:  # let go of the front
            exits, entries = exits.copy(), entries.copy()
        first = int(rows[start])
        place = slice(first, first + stop - start)
        steps.append(Step(place, columns[stop:], rows[stop:], inverse.copy(), exits, entries))
    remainder = product(front[count:, :count], front[:count, count:])
    add(remainder, front[count:, count:])
    return steps, remainder


def eliminate_stack(
    fronts: Floats, own: slice, later: Ints, arithmetic: Arithmetic
) -> tuple[Step, Floats]:
    """As `eliminate`, for many small fronts of one shape. `later` has a row for each."""
    count = fronts.shape[1] - later.shape[1]
    leaving, entries = fronts[:, :count, count:], fronts[:, count:, :count].copy()
    blocks = fronts[:, :count, :count]
    inverse = _leaf_inverse(blocks, arithmetic.row_sums(leaving), arithmetic).copy()
    exits = arithmetic.product(inverse, leaving)
    remainders = np.ascontiguousarray(arithmetic.product(entries, exits))
    arithmetic.add(remainders, fronts[:, count:, count:])
    return Step(
        own, later.ravel(), later.ravel(), inverse, exits[:, :, :-1].copy(), entries
    ), remainders


class Factors:
    """M, factorised. Solves take and return the logarithms of non-negative vectors.

    A `pinned` solve treats the state eliminated last as absorbing.
    """

    def __init__(self, steps: Iterable[Step], order: Ints, arithmetic: Arithmetic) -> None:
        self.before_solve: Callable[[], None] = lambda: None  # lets a caller limit the work
        self._steps = list(steps)
        self._order = order
        self.arithmetic = arithmetic
        self.size = len(order)
        self.last = int(order[-1])
        self.range = FLOAT_LIFETIME if arithmetic is FLOATS else math.inf  # in nats

    def shallow(self) -> "Factors":
        """For pinned solves that are needed only within the range of floats."""
        return self

    def left(self, log_source: Floats, *, pinned: bool = False) -> Floats:
        """source M⁻¹: the time spent in each state, from this start."""
        x, shift = self._enter(log_source)
        self._sweep_left(x, pinned)
        return self._leave(x, shift)

    def _sweep_left(self, x: Floats, pinned: bool) -> None:
        with np.errstate(over="ignore", invalid="ignore"):
            for step in self._steps:
                self._adder(step)(x, step.targets, self._before(x[step.own], step.exits))
            for step in self._backwards(x, pinned):
                arriving = self._before(x[step.sources], step.entries)
                self.arithmetic.add(arriving, x[step.own])
                x[step.own] = self._before(arriving, step.inverse)

    def right(self, log_reward: Floats, *, pinned: bool = False) -> Floats:
        """M⁻¹ reward: what is collected before absorption, from each state."""
        x, shift = self._enter(log_reward)
        self._sweep_right(x, pinned)
        return self._leave(x, shift)

    def _sweep_right(self, x: Floats, pinned: bool) -> None:
        with np.errstate(over="ignore", invalid="ignore"):
            for step in self._steps:
                x[step.own] = collected = self._after(step.inverse, x[step.own])
                self._adder(step)(x, step.sources, self._after(step.entries, collected))
            for step in self._backwards(x, pinned):
                self.arithmetic.add(x[step.own], self._after(step.exits, x[step.targets]))

    def signed(self, vector: Floats, *, left: bool, pinned: bool = False) -> Floats:
        """Either solve, for a plain vector of either sign; the factors must be in floats."""
        x, result = vector[self._order], np.empty(self.size)
        (self._sweep_left if left else self._sweep_right)(x, pinned)
        result[self._order] = x
        return result

    def _before(self, vector: Floats, matrix: Floats) -> Floats:
        if matrix.ndim == 2:
            return self.arithmetic.product(vector, matrix)
        rows = vector.reshape(len(matrix), 1, matrix.shape[1])
        return self.arithmetic.product(rows, matrix).ravel()

    def _after(self, matrix: Floats, vector: Floats) -> Floats:
        if matrix.ndim == 2:
            return self.arithmetic.product(matrix, vector)
        columns = vector.reshape(len(matrix), matrix.shape[2], 1)
        return self.arithmetic.product(matrix, columns).ravel()

    def _adder(self, step: Step) -> Callable[[Floats, Ints, Floats], None]:
        return self.arithmetic.add_at if step.exits.ndim == 2 else self.arithmetic.scatter

    def _backwards(self, x: Floats, pinned: bool) -> list[Step]:
        if pinned:
            x[-1] = self.arithmetic.zero
        return self._steps[::-1][pinned:]

    def _enter(self, logs: Floats) -> tuple[Floats, float]:
        self.before_solve()
        top = float(logs.max())
        shift = top if self.arithmetic is FLOATS and top > -np.inf else 0.0
        return self.arithmetic.take(logs[self._order] - shift, in_logs=True), shift

    def _leave(self, x: Floats, shift: float) -> Floats:
        result = np.empty(self.size)
        result[self._order] = self.arithmetic.to_logs(x) + shift
        return result
