"""The chain on a box, projected onto splines along one count that is spread over thousands.

With P the B-splines at whole counts, the slowest mode of PᵀMP against PᵀP is that of M, with an
error of the order of the product of the errors in its two vectors. The sums run over every state,
so no feature of a rate can lie between nodes. But the projection has entries of both signs, so it
serves only while E[τ] spans a moderate number of events.
"""

import math
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.interpolate import BSpline
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import ArpackError, LinearOperator, eigs, splu

from qsd.arrays import Floats, Ints
from qsd.engine.spectrum import FIXED_RESTARTS
from qsd.lattice.keys import Index
from qsd.process.events import Events

DEGREE = 5
_STATES_AT_ONCE = 1 << 18
_MODES, _ARPACK_RTOL, _MOST_RESTARTS = 3, 1e-12, 30


class Unsuited(Exception):
    """Splines will not do, for this reason."""


class Box(NamedTuple):
    """The states from `low` up to, but without, `high`. Splines run along the count `along`."""

    low: Ints
    high: Ints
    along: int

    @property
    def width(self) -> int:
        return int(self.high[self.along] - self.low[self.along])


class Modes(NamedTuple):
    """The two least rates, and by line and place the QSD μ, and v with μ·v = 1."""

    rate: float
    second: complex
    qsd: Floats
    prospects: Floats

    @property
    def best_prospects(self) -> float:
        return float(np.abs(self.prospects).max())


class Lines:
    """The living states of a box, in lines. What can happen must not vary along a line."""

    def __init__(self, law: Events, box: Box) -> None:
        self.law, self.box = law, box
        sides = np.where(np.arange(len(box.low)) == box.along, 1, box.high - box.low)
        firsts = np.indices(sides.tolist()).reshape(len(sides), -1) + box.low[:, None]
        self.firsts: Ints = firsts[:, ~law.ended(firsts.astype(float))]
        self.rates = np.empty((law.changes.shape[1], len(self), box.width))
        for part in np.array_split(
            np.arange(len(self)), 1 + len(self) * box.width // _STATES_AT_ONCE
        ):
            states = self.states(part).astype(float)
            if not law.valid(states).all():
                raise Unsuited("a formula fails somewhere in the box")
            self.rates[:, part] = law.rates(states).reshape(len(self.rates), len(part), box.width)
        self.possible = self.rates[:, :, 0] > 0
        if ((self.rates > 0) != self.possible[:, :, None]).any():
            raise Unsuited("an event stops somewhere along the count")
        across = law.changes * (np.arange(len(sides)) != box.along)[:, None]
        self.beyond = self.firsts[:, None] + across[:, :, None]  # by count, change and line
        self.targets = np.array([Index(self.firsts)(own) for own in self.beyond.swapaxes(0, 1)])
        kinds, sources = np.nonzero(self.possible & (self.targets >= 0))
        links = np.ones(len(kinds)), (sources, self.targets[kinds, sources])
        graph = sparse.csr_matrix(links, (len(self), len(self)))
        if connected_components(graph, connection="strong")[0] > 1:
            raise Unsuited("the box has several classes")

    def __len__(self) -> int:
        return int(self.firsts.shape[1])

    def states(self, lines: Ints) -> Ints:
        states = self.firsts[:, lines].repeat(self.box.width, axis=1)
        states[self.box.along] += np.tile(np.arange(self.box.width), len(lines))
        return states

    def means(self, qsd: Floats) -> Floats:
        means = np.asarray(self.firsts @ qsd.sum(axis=1), dtype=float)
        means[self.box.along] += qsd.sum(axis=0) @ np.arange(self.box.width)
        return means

    def find(self, states: Floats) -> tuple[Ints, Ints]:
        """The line and the place of each of these states that is in the box."""
        firsts, along = states.copy(), self.box.along
        firsts[along], places = self.box.low[along], states[along] - self.box.low[along]
        lines = Index(self.firsts)(firsts)
        inside = (lines >= 0) & (places >= 0) & (places < self.box.width)
        return lines[inside], places[inside].astype(np.int64)

    def escapes(self, weights: Floats) -> Floats:
        """The flow through the lower and the upper face of each count."""
        box, flows = self.box, np.zeros((2, len(self.firsts)))
        for kind, shift in enumerate(self.law.changes[box.along].tolist()):
            beyond, rates = self.beyond[:, kind], self.rates[kind]
            living = ~self.law.ended(np.maximum(beyond, 0).astype(float))
            out = living & (self.targets[kind] < 0)
            totals = (weights[out] * rates[out]).sum(axis=1)
            flows += [
                (box.low > beyond[:, out].T).T @ totals,
                (box.high <= beyond[:, out].T).T @ totals,
            ]
            edge = slice(box.width - shift, None) if shift > 0 else slice(0, -shift)
            flows[int(shift > 0), box.along] += (weights[living, edge] * rates[living, edge]).sum()
        return flows


class Projection:
    """Onto splines with about so many `pieces` in each line."""

    def __init__(self, lines: Lines, pieces: int) -> None:
        self.lines, width = lines, lines.box.width
        knots = np.r_[[0.0] * DEGREE, np.linspace(0, width - 1, pieces + 1), [width - 1.0] * DEGREE]
        self._basis: Any = sparse.csr_array(
            BSpline.design_matrix(np.arange(float(width)), knots, DEGREE)
        )
        self.size = len(lines) * self._basis.shape[1]

    def _products(self, shift: int) -> tuple[Ints, Ints, Any]:
        """The pairs of splines that meet at this shift, and their products at each place."""
        (width, splines), basis = self._basis.shape, self._basis
        places = np.arange(max(0, -shift), min(width, width - shift))
        values, columns = (own.reshape(width, -1) for own in (basis.data, basis.indices))
        pairs = columns[places, :, None] * splines + columns[places + shift, None]
        products = values[places, :, None] * values[places + shift, None]
        distinct, rows = np.unique(pairs.ravel(), return_inverse=True)
        entries = products.ravel(), (rows, places.repeat((DEGREE + 1) ** 2))
        return (
            distinct // splines,
            distinct % splines,
            sparse.csr_array(entries, (len(distinct), width)),
        )

    def _blocks(self, weights: Floats, sources: Ints, targets: Ints, shift: int) -> Any:
        first, second, products = self._products(shift)
        rows, columns = (
            (own[:, None] + self._basis.shape[1] * lines).ravel()
            for own, lines in ((first, sources), (second, targets))
        )
        entries = np.ravel(products @ weights.T), (rows, columns)
        return sparse.csr_array(entries, (self.size, self.size))

    def _matrix(self) -> Any:
        lines, every = self.lines, np.arange(len(self.lines))
        matrix = self._blocks(lines.rates.sum(axis=0), every, every, 0)
        for kind, shift in enumerate(lines.law.changes[lines.box.along].tolist()):
            own = np.flatnonzero(lines.targets[kind] >= 0)
            matrix -= self._blocks(lines.rates[kind, own], own, lines.targets[kind, own], shift)
        return matrix

    def _spread_out(self, coefficients: Floats) -> Floats:
        values = self._basis @ coefficients.reshape(len(self.lines), -1).T
        return np.ascontiguousarray(np.transpose(values))

    @cached_property
    def _mass(self) -> Any:
        return sparse.kron(sparse.eye_array(len(self.lines)), self._basis.T @ self._basis, "csr")

    @cached_property
    def _factors(self) -> Any:
        return splu(sparse.csc_matrix(self._matrix()), "MMD_AT_PLUS_A", diag_pivot_thresh=0.01)

    def modes(self) -> Modes:
        try:
            (times, left), (_, right) = self._slowest("T", _MODES), self._slowest("N", 1)
        except (RuntimeError, ArpackError):
            raise Unsuited("the slowest modes lie too close together") from None
        if times[0].imag or not 0 < times[0].real < math.inf:
            raise Unsuited("the projection has a false mode")
        qsd, prospects = self._spread_out(left), self._spread_out(right)
        qsd /= qsd.sum()
        prospects /= np.vdot(qsd, prospects)
        return Modes(float(1 / times[0].real), complex(1 / times[1]), qsd, prospects)

    def visits(self, lines: Ints, places: Ints) -> Floats:
        """The time spent in each state, by one run from each spline that these are in."""
        starts = np.zeros((len(self.lines), self._basis.shape[1]))
        starts[lines, self._basis.argmax(axis=1)[places]] = 1
        starts /= self._basis.sum(axis=0)
        return self._spread_out(self._factors.solve(self._mass @ starts.ravel(), "T"))

    def _slowest(self, side: str, count: int) -> tuple[Any, Floats]:
        """The longest times, and the vector of the first. `side` is "T" for the left one."""
        inverse: Any = LinearOperator(
            self._mass.shape, lambda x: self._factors.solve(self._mass @ x, side), dtype=np.float64
        )
        options: Any = {"tol": _ARPACK_RTOL, "maxiter": _MOST_RESTARTS, **FIXED_RESTARTS}
        values, vectors = eigs(inverse, count, v0=np.ones(self.size), **options)
        order = np.argsort(-np.abs(values))
        return values[order], vectors[:, order[0]].real
