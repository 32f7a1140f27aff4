"""A coarse chain of a whole process, whose slow modes show where its wells are.

A change of at least one spacing of the grid is a jump, shared between the two nearest nodes so that
its mean is kept. Smaller changes add up to a drift a and a variance v, and become steps to the next
node at the speeds

    up = (v / 2h) B(−2ah / v),    down = (v / 2h) B(2ah / v),    B(z) = z / (e^z − 1),

where h is the spacing. That is Kushner and Dupuis' Markov chain approximation, with the rates of
Scharfetter and Gummel, which keep the height of a barrier however wide the spacing is.

A fast count that turns a slow count's drift back and forth would cause steps in both directions,
and so false noise. Each drift is therefore first averaged over the motion of the other counts, for
the time 1/δ that one step takes: ā = δ (δ − G)⁻¹ a, with G the generator while this count is held.

Nothing here is part of an answer. It only proposes places, which are then solved state by state.
"""

import math
from collections.abc import Callable, Iterator
from functools import cached_property
from itertools import product
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from scipy.sparse import coo_array, csc_array, csr_array, diags_array
from scipy.sparse.linalg import SuperLU, splu
from scipy.special import exprel

from qsd.arrays import Bools, Floats, Ints
from qsd.engine.arithmetic import FLOATS
from qsd.engine.classes import Classes
from qsd.process.events import Events
from qsd.process.generations import Sum
from qsd.truncation.chances import table_of
from qsd.truncation.grid import Grid

Sparse: TypeAlias = "csr_array[np.float64]"

# In generations, next counts up to this have their exact law, and rarer jumps are left out.
_EXACT, _RARE = 24, 1e-5
# Any longer jump ends at the edge of the grid, and its square could overflow.
_LONGEST_JUMP = 1e12
# So could that of any higher rate, at which an event is as good as instant.
_HIGHEST_RATE = 1e100
# The coarse chain may overstate a rate of decay by this factor.
_MISJUDGED = 1.5
# It may do so by far more in a deep well. So a mode is slow too if it outlasts so many turnovers of
# its slowest count, or as many steps as rounding can tell from for ever.
_TURNOVERS, _STEPS = 1e3, 1e12
# The other counts are given these numbers of a count's own turnover times to settle.
_SETTLING = (8, 64)
# A count has settled if its net change is at most this share of all its changes.
_BALANCED = 0.1
# In generations, a faster mode than this cannot be told from a state that is left at once.
_FASTEST = 5.0
_TINY = 1e-300


class _Moves(NamedTuple):
    """From living nodes, by their places, to any nodes, by their numbers."""

    sources: Ints
    targets: Ints
    rates: Floats


class _Step(NamedTuple):
    """An event or an environment: its rate, and by count the mean and variance of its change."""

    rate: Floats
    means: Floats
    variances: Floats
    draws: list[Sum] | None


class CoarseChain:
    """On the living nodes of a grid. A step off the grid stops at its edge."""

    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        # By count and node: a and v; and of all changes, the mean and the mean size.
        self._drift, self._variance, self._mean, self._activity = np.zeros((4, *grid.free.shape))
        self._jumps = _joined([self._add(step) for step in self._steps()])

    @cached_property
    def reachable(self) -> Bools:
        """The nodes that the sampled states lead to, if small changes may go either way."""
        grid, nodes, moves = self.grid, np.arange(len(self.grid)), [self._jumps]
        for (count, variance), side in product(enumerate(self._variance), (-1, 1)):
            moves.append(_Moves(nodes, grid.beside(count, side), variance))
        sources = grid.nearest(grid.domain.reached)
        return Classes(self._generator(_joined(moves))).downstream(sources[sources >= 0])

    def slow_states(self, rate: float, among: Bools) -> Floats:
        """A state in each mode that lives `among` these nodes and decays at most at that `rate`.

        −G − rate is an M-matrix, with positive pivots, if and only if there is no such mode. The
        first pivot that is not positive lies in one, and later ones most likely do.
        """
        grid, nodes = self.grid, np.flatnonzero(among)
        if len(nodes):
            generator, turnover = self._averaged_generator, self._activity / (grid.free + 1)
            most = turnover.max() if grid.domain.law.continuous else 1.0
            slowest = turnover.min(axis=0, where=turnover > 0, initial=most)
            shift = self._allowing_for_spacing(_MISJUDGED * rate) + slowest / _TURNOVERS
            shift += _TINY - generator.diagonal() / _STEPS
            factors = _factorised(csr_array(-generator - diags_array(shift))[nodes][:, nodes])
            nodes = nodes[np.argsort(factors.perm_c)[factors.U.diagonal() <= 0]]
        return grid.states[:, nodes]

    def excursions(self, rate: float, among: Bools, weights: Floats) -> Floats:
        """For each node, the most that an excursion `among` these nodes is worth after one step.

        That is E ∫ rate · e^(rate · t) · weight dt until it leaves them: with weights of 1, what a
        mode that decays at this rate gains by it. No slower mode may live there.
        """
        nodes, generator, worth = np.flatnonzero(among), self._averaged_generator, 0 * weights
        if len(nodes):
            shift = diags_array(self._allowing_for_spacing(rate))
            factors = _factorised(csr_array(-generator - shift)[nodes][:, nodes])
            worth[nodes] = factors.solve(self._decay(rate) * weights[nodes])
        links = generator.tocoo()
        np.maximum.at(result := worth.copy(), links.row, worth[links.col])
        return result

    def equilibria(self) -> Floats:
        """States at which a count's drift turns back, once the other counts have settled around it.

        These are the wells that the chain blurs. If X and Y exchange members fast, it gives X + Y
        the noise of that exchange. But with X held, Y settles, and X has the true drift of X + Y.
        """
        found = [self.grid.free[:, :0]]
        for count, drift in enumerate(self._drift):
            if len(self._drift) > 1 and drift.any():
                found += self._equilibria_of(count)
        return self.grid.domain.completed(np.rint(np.hstack(found)))

    def _steps(self) -> Iterator[_Step]:
        states, domain = self.grid.states, self.grid.domain
        if isinstance(law := domain.law, Events):
            nothing = np.zeros(self.grid.free.shape)
            for rate, change in zip(law.rates(states), law.changes.T, strict=True):
                means = nothing + change[domain.free, None]
                yield _Step(np.minimum(rate, _HIGHEST_RATE), means, nothing, None)
            return
        for chance, each in zip(law.chances, law.sums(states), strict=True):
            sums = [each[count] for count in domain.free]
            with np.errstate(over="ignore"):
                means = np.array([sum(part.mean for part in parts) for parts in sums])
                variances = np.array([sum(part.variance for part in parts) for parts in sums])
            means = np.minimum(means - self.grid.free, _LONGEST_JUMP)
            moments = means, np.minimum(variances, _LONGEST_JUMP**2)
            yield _Step(np.full(states.shape[1], chance), *moments, sums)

    def _add(self, step: _Step) -> _Moves:
        """Add its small changes to the drifts and variances, and return its jumps."""
        grid, size = self.grid, np.hypot(step.means, np.sqrt(step.variances))
        spacing = np.maximum(grid.above, grid.below)  # so that opposite changes are treated alike
        small = (size < spacing) & (spacing > 1)
        self._drift += small * step.rate * step.means
        self._variance += small * step.rate * size**2
        self._mean += step.rate * step.means
        self._activity += step.rate * size
        sources = np.flatnonzero(step.rate > 0)
        targets, shares = grid.flat[sources], np.ones(len(sources))
        for count in np.flatnonzero((~small & (size > 0)).any(axis=1)).tolist():
            law = self._next_nodes(step, count, small[count])[sources].tocoo()
            kept = shares[law.row] * law.data > (_RARE if step.draws else 0)
            rows, nodes = law.row[kept], law.col[kept]
            sources, shares = sources[rows], shares[rows] * law.data[kept]
            targets = targets[rows] + (nodes - grid.cells[count, sources]) * grid.strides[count]
        return _Moves(sources, targets, step.rate[sources] * shares)

    def _next_nodes(self, step: _Step, count: int, stays: Bools) -> Sparse:
        """The law of one count's node after a jump, with a row for each source."""
        here, axis = self.grid.free[count], self.grid.axes[count]
        points, weights = (here + step.means[count])[:, None], np.ones((len(here), 1))
        if step.draws:
            points, weights = _quadrature(step.draws[count], points[:, 0], step.variances[count])
        rows, columns = np.nonzero(weights > _RARE)
        after = np.where(stays[rows], here[rows], points[rows, columns])
        place, weight = np.interp(after, axis, np.arange(len(axis))), weights[rows, columns]
        entries = np.r_[weight * (1 - place % 1), weight * (place % 1)]
        nodes = np.r_[np.floor(place), np.ceil(place)].astype(np.intc)
        return csr_array((entries, (np.r_[rows, rows], nodes)), (len(here), len(axis)))

    def _diffusion(self, count: int, drift: Floats) -> _Moves:
        """The steps of one count to the next node."""
        grid = self.grid
        below, above, nodes = grid.below[count], grid.above[count], np.arange(len(grid))
        speed = self._variance[count] / (below + above)
        with np.errstate(all="ignore"):
            against = np.nan_to_num(speed / exprel(np.abs(drift) / speed))
        up, down = against + np.maximum(drift, 0), against + np.maximum(-drift, 0)
        targets = np.r_[grid.beside(count, 1), grid.beside(count, -1)]
        return _Moves(np.r_[nodes, nodes], targets, np.r_[up / above, down / below])

    def _generator(self, moves: _Moves) -> Sparse:
        """A move to an ended node is lost, and one to a node that is not valid does not happen."""
        (sources, targets, rates), size = moves, len(self.grid)
        places = self.grid.place[targets]
        inner = (places >= 0) & (places != sources) & (rates > 0)
        leaving = np.bincount(sources, rates * (inner | self.grid.ended[targets]), size)
        matrix = coo_array((rates[inner], (sources[inner], places[inner])), (size, size))
        return csr_array(matrix - diags_array(leaving.astype(float)))

    @cached_property
    def _held(self) -> list[Sparse]:
        """For each count, the generator of the others while it is held still."""
        grid, (sources, targets, rates) = self.grid, self._jumps
        steps, result = [self._diffusion(*own) for own in enumerate(self._drift)], []
        for count, (stride, size) in enumerate(zip(grid.strides, grid.shape, strict=True)):
            held = targets - stride * (targets // stride % size - grid.cells[count, sources])
            others = [_Moves(sources, held, rates), *steps[:count], *steps[count + 1 :]]
            result.append(self._generator(_joined(others)))
        return result

    def _typical(self, count: int, values: Floats) -> Floats:
        """At each node, the median of the positive values where this count is the same."""
        cells = self.grid.cells[count]
        order = np.lexsort((values, cells))
        order = order[values[order] > 0]
        lengths = np.bincount(cells[order], minlength=self.grid.shape[count])
        middles = np.r_[values[order], 1.0][np.cumsum(lengths) - (lengths + 1) // 2]
        return np.asarray(np.where(lengths > 0, middles, 1.0)[cells])

    def _resolvent(self, count: int, rates: Floats) -> Callable[..., Floats]:
        """δ (δ − G)⁻¹, or with `left` its transpose, for a δ that is typical of these rates."""
        held = self._held[count]
        discount = np.maximum(self._typical(count, rates), -held.diagonal() / _STEPS)
        factors = _factorised(csr_array(diags_array(discount) - held))
        solve: Any = factors.solve  # whose stubs lack the transpose
        return lambda values, left=False: (
            discount * solve(values, "T") if left else solve((discount * values).T).T
        )

    @cached_property
    def _averaged(self) -> Floats:
        """Each drift, averaged over the time that a step takes."""
        result = self._drift.copy()
        for count, drift in enumerate(self._drift):
            if len(result) > 1 and drift.any():
                average = self._resolvent(count, self._activity[count] / self.grid.above[count])
                result[count] = average(drift) / np.maximum(average(np.ones(len(drift))), _TINY)
        return np.asarray(result)

    @cached_property
    def _averaged_generator(self) -> Sparse:
        steps = (self._diffusion(*own) for own in enumerate(self._averaged))
        return self._generator(_joined([self._jumps, *steps]))

    def _decay(self, rate: float) -> float:
        """The eigenvalue of −G at that rate. In generations G is Q − I."""
        return rate if self.grid.domain.law.continuous else -math.expm1(-min(rate, _FASTEST))

    def _allowing_for_spacing(self, rate: float) -> Floats:
        """At each node, the rate of decay that stands for this true one.

        To stay put against a drift costs v − √(v² − a²) in a unit of time, but only |a|/h here,
        which would make false slow modes. The excess comes off the rate, but leaves half of |a|/h,
        so that a true well between two nodes still counts.
        """
        rate, drift, variance = self._decay(rate), np.abs(self._averaged), self._variance
        with np.errstate(all="ignore"):
            ratio = np.fmin(drift / variance, 1)
        costs = drift * ratio / (1 + np.sqrt(1 - ratio**2))
        steps = drift / np.where(self._averaged > 0, self.grid.above, self.grid.below)
        excess = np.maximum(costs - steps, 0).sum(axis=0)
        return np.asarray(np.maximum(rate - excess, np.minimum(rate, steps.max(axis=0) / 2)))

    def _equilibria_of(self, count: int) -> Iterator[Floats]:
        grid, links = self.grid, self._held[count].tocoo()
        average = self._resolvent(count, self._activity[count] / (grid.free[count] + 1))
        higher = grid.place[grid.beside(count, 1)]
        values = np.vstack([self._mean, self._activity, np.ones(len(grid))])
        others, mass = np.arange(len(self._mean)) != count, np.ones(len(grid))
        for time in range(1, _SETTLING[-1] + 1):
            values, mass = average(values), average(mass, left=True)
            if time not in _SETTLING:
                continue
            drifts, activities, (alive,) = np.split(values, [len(others), 2 * len(others)])
            # The others have settled where their mass peaks, lives on, and has no net drift.
            turns = (np.abs(drifts) <= _BALANCED * activities)[others].all(axis=0)
            turns &= (mass >= 1) & (alive > 0.5) & (grid.above[count] > 1) & (higher >= 0)
            turns[links.row[mass[links.col] > mass[links.row]]] = False
            turns[links.col[mass[links.row] > mass[links.col]]] = False
            turns &= ((drift := drifts[count]) > 0) & (drift[higher] < 0)
            places, rising, falling = grid.free[:, turns], drift[turns], drift[higher[turns]]
            places[count] += grid.above[count, turns] * rising / (rising - falling)
            yield places


def _quadrature(parts: Sum, mean: Floats, variance: Floats) -> tuple[Floats, Floats]:
    """Points and weights for a sum of draws: each small count, and two with the rest's moments."""
    (within, beyond, _), counts = table_of(parts, _EXACT, FLOATS), np.arange(_EXACT + 1.0)
    rest = np.maximum(beyond, _RARE)
    centre = np.maximum((mean - within @ counts) / rest, _EXACT + 1)
    spread = np.maximum((variance + mean**2 - within @ counts**2) / rest - centre**2, _RARE)
    down = np.minimum(np.sqrt(spread), centre - _EXACT)
    up = spread / down
    points = np.column_stack([np.tile(counts, (len(mean), 1)), centre - down, centre + up])
    return points, np.column_stack([within, beyond * up / (up + down), beyond * down / (up + down)])


def _joined(moves: list[_Moves]) -> _Moves:
    return _Moves(*(np.concatenate(part) for part in zip(*moves, strict=True)))


def _factorised(matrix: Sparse) -> "SuperLU[np.float64]":
    """With the diagonal as pivots."""
    return splu(csc_array(matrix), "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
