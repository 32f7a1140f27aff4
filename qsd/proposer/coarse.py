"""A grid's chain, with a pinned node in each well, as a solver for corrections.

A correction e and a change δθ of the rate solve, for a given ρ and the grid's eigenvector v,

    (I − Q − θ) e = ρ + δθ v.

Let G be the inverse of I − Q − θ without the pins, α_k the value of e at pin k, φ_k = G Q(·, pin k)
the share of each node that belongs to that pin, and φ₀ = G(a − θ) the share that is lost. Then

    e − α_k = G(ρ + δθ v) + Σ_j (α_j − α_k) φ_j − α_k φ₀,

in which every term is small near pin k. The pins' own equations, in fractions, give α and δθ.
"""

import math
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from qsd.arrays import Floats
from qsd.engine.arithmetic import FLOATS, log, log_add, unit
from qsd.engine.dissection import dissect
from qsd.engine.fronts import SparsePlan
from qsd.engine.perron import Perron, with_perron
from qsd.engine.precision import Factorisation
from qsd.errors import LimitError
from qsd.lattice.grid import Grid
from qsd.lattice.kernel import Cut, Kernel
from qsd.solver.resources import Resources

# A pin is a node that is left for good at this log rate, so the chain keeps its structure.
_PINNED = 230.0
# A second well needs a pin if it lasts this long, and its busiest node is visited this often.
_LONG_STAY, _MANY_VISITS = 300.0, 10.0
_MOST_PINS = 12
# A second well's lifetime is only compared with _LONG_STAY, so this tolerance will do.
_ROUGH_RTOL = 0.1
# No entry of the eigenvector is more than these nats above the first pin's, so floats hold it.
_HIGHEST = 600.0
# No pin's equation is more nearly singular than this, even past the range of floats.
_LEAST_RATE = Fraction(1, 2**980)
# Levels are rounded to multiples of 1/_GRAIN, far below the least float.
_GRAIN = 2**1100


@dataclass(frozen=True)
class Correction:
    """e at each pin, δθ, and G(ρ + δθ v)."""

    at_pins: list[Fraction]
    rate: float
    rest: Floats


class CoarseChain:
    """Every node of a grid, with each step that is likelier than exp(−depth).

    θ is taken `damping` below the grid's own, so that wells which tie leave no equation singular.
    """

    def __init__(self, grid: Grid, depth: float, damping: float, resources: Resources) -> None:
        nodes, self._resources, self.cap = grid.nodes(), resources, grid.cap
        cut = Cut(nodes.log_area[None] + depth, np.zeros((1, len(nodes))), 0.0, 0.0, np.zeros(1))
        kernel = Kernel(grid, nodes, cut, 0)
        self.nodes = nodes = kernel.nodes
        logs, pruning = kernel.sparse(False, resources.expect)
        self._log_rates = logs
        resources.entries(logs.nnz)
        self._groups = dissect(logs, nodes.positions)
        self._log_loss = log_add(nodes.log_absorption, pruning.diverted.log_chance)
        self.pins: list[int] = []
        log_value, self.eigenvector = self._first_mode(damping / 10)
        self.rate = min(math.exp(-log_value), 1.0)
        self._pin_other_wells()
        self._shift = self.rate * (1 - damping)
        factorisation = self._factorisation()
        self._factors = factorisation.shifted(self._shift)
        self.memory = factorisation.plan.memory(FLOATS)
        if self._factors is None:
            raise LimitError("The grid's slowest modes lie too close together to be parted.")
        self._rates = csr_array((np.exp(logs.data), logs.indices, logs.indptr), logs.shape)
        del self._log_rates
        self._leak = np.exp(self._log_loss) - self._shift
        self._lost = self._green(self._leak)
        units = [np.exp(unit(len(nodes), pin)) for pin in self.pins]
        self._shares = [self._green(np.asarray(self._rates @ own, float)) + own for own in units]
        self._drift = self._green(self.eigenvector)

    def _factorisation(self) -> Factorisation:
        loss, resources = self._log_loss.copy(), self._resources
        loss[self.pins] = _PINNED
        plan = SparsePlan(self._log_rates, loss, True, self._groups, int(self._groups[-1][-1]))
        return Factorisation(
            plan, lambda needed, arithmetic: resources.elimination(needed, 0, arithmetic)
        )

    def _first_mode(self, rtol: float) -> tuple[float, Floats]:
        def solve(perron: Perron) -> tuple[int, float, Floats]:
            anchor = perron.anchor(perron.locate(np.ones(len(self.nodes), dtype=bool), rtol), rtol)
            mode = perron.mode(anchor, rtol, left=False)
            return anchor, mode.log_value, mode.log_vector

        anchor, log_value, log_vector = with_perron(self._factorisation(), solve)
        self.pins.append(anchor)
        return log_value, np.exp(np.minimum(log_vector - log_vector[anchor], _HIGHEST))

    def _pin_other_wells(self) -> None:
        everywhere = np.ones(size := len(self.nodes), dtype=bool)
        while len(self.pins) < min(_MOST_PINS, size) and self.rate < 1 / _LONG_STAY:
            factorisation = self._factorisation()
            well = with_perron(factorisation, lambda perron: perron.locate(everywhere, _ROUGH_RTOL))
            log_visits = factorisation.factors.right(unit(size, well.anchor))[well.anchor]
            if well.log_value < math.log(_LONG_STAY) or log_visits < math.log(_MANY_VISITS):
                return
            self.pins.append(well.anchor)

    def _green(self, source: Floats) -> Floats:
        """G source, which is 0 at the pins."""
        assert self._factors is not None
        source = source.copy()
        source[self.pins] = 0.0
        more, less = (self._factors.right(log(np.maximum(s, 0.0))) for s in (source, -source))
        result = FLOATS.take(more, in_logs=True) - FLOATS.take(less, in_logs=True)
        result[self.pins] = 0.0
        return result

    def solve(self, source: Floats, first: int = 0) -> Correction:
        """The correction for ρ = `source` that has the value `first` at the first pin."""
        rest, pins, rows = self._green(source), self.pins, self._rates[self.pins]
        exact = np.vectorize(Fraction, otypes=[object])
        if not (np.isfinite(rest).all() and np.isfinite(self._drift).all()):
            raise LimitError("The eigenvector spans more than the range of floats.")
        system = -exact(np.array([rows @ share for share in self._shares]).T)
        np.fill_diagonal(system, 0)
        leaks = exact(rows @ self._lost + self._leak[pins]) + _LEAST_RATE
        np.fill_diagonal(system, leaks - system.sum(axis=1))
        right = exact(source[pins] + rows @ rest) - first * system[:, 0]
        system[:, 0] = -exact(self.eigenvector[pins] + rows @ self._drift)
        rate, *others = _solved(system, right)
        at_pins = [Fraction(round(value * _GRAIN), _GRAIN) for value in others]
        return Correction(
            [Fraction(first), *at_pins], float(rate), rest + float(rate) * self._drift
        )

    def around(self, correction: Correction, level: Fraction) -> Floats:
        """e − level at the nodes; the level is 0, or e at one of the pins."""
        result = correction.rest - float(level) * self._lost
        for value, share in zip(correction.at_pins, self._shares, strict=True):
            result += float(value - level) * share
        return result

    def values(self, correction: Correction) -> Floats:
        """e itself at the nodes."""
        return self.around(correction, Fraction(0))


def _solved(matrix: NDArray[np.object_], right: NDArray[np.object_]) -> list[Fraction]:
    """Gauss-Jordan elimination, in fractions."""
    work = np.column_stack([matrix, right])
    for k in range(len(work)):
        pivot = k + int(np.argmax(np.abs(work[k:, k])))
        if not work[pivot, k]:
            raise LimitError("The grid's wells tie exactly, so their levels are not determined.")
        work[[k, pivot]] = work[[pivot, k]]
        row = work[k] / work[k, k]
        work -= np.outer(work[:, k], row)
        work[k] = row
    return list(work[:, -1])
