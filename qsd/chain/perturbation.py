"""How far the rounding of a chain's entries can move its answers.

Each answer is f = M⁻¹ b, on the states that are left for good. If entry (i, j) moves by δ_ij, then

    δf = M⁻¹ r,   r_i = Σ_j δ_ij (f_j − f_i),

to first order. Each |δ_ij| is at most half a unit of its last digit, and a row's δ must mend its
sum. The largest |r_i| is then found by sorting, and one solve with it bounds |δf| at every state.
Zeros are taken as exact.
"""

import math
from collections.abc import Iterable

import numpy as np
from scipy import sparse

from qsd.arrays import LARGEST_LOG, Floats, Ints
from qsd.engine.arithmetic import EPSILON, log, log_add, log_total
from qsd.engine.leading import ClassMode
from qsd.engine.system import System


class Doubt:
    """The room that rounding leaves to each entry, those on the diagonal included.

    `excess` is by how much each row's sum is too large. With `free_leaks`, what a row leaks makes
    up for whatever its entries do.
    """

    def __init__(
        self,
        entries: "sparse.coo_array[np.float64]",
        halves: Floats,
        excess: Floats,
        free_leaks: bool,
    ) -> None:
        size, rows, columns = len(excess), entries.row, entries.col
        totals = np.bincount(rows, halves, size)
        with np.errstate(divide="ignore", invalid="ignore"):
            halves = halves * np.fmax(np.abs(excess) / totals, 1.0)[rows]
        shares = np.minimum(halves / entries.data, 0.5) * (rows != columns)
        # Two rates of a row can change their ratio by (1 + s)/(1 − s), which is the curvature.
        largest = np.zeros(size)
        np.maximum.at(largest, rows, shares / (1 - shares))
        self._log_curvature = np.log1p(2 * largest)
        # Every answer is a ratio of sums of products of one entry from each row, all positive.
        self.at_most = math.expm1(min(2 * largest.sum(), LARGEST_LOG))
        self.largest_share, self.free_leaks = float(largest.max()), free_leaks
        self.totals: Floats = np.bincount(rows, halves, size).astype(float)
        self._excess = excess
        leaks = sparse.csc_array((free_leaks * (self.totals + np.abs(excess)))[:, None])
        steps = sparse.csc_array((halves, (rows, columns)), (size, size))
        self._halves = sparse.csc_array(sparse.hstack([steps, leaks]))

    def log_drive(self, log_values: Floats) -> Floats:
        """log of the largest |r_i|, for the function with these logarithms on all the states."""
        size, logs = len(log_values), np.append(log_values, -np.inf)
        order = np.argsort(logs, kind="stable")
        rising = sparse.csr_array(self._halves[:, order])
        rising.sort_indices()
        rows = np.repeat(np.arange(size), np.diff(rising.indptr))
        halves, there = rising.data, logs[order][rising.indices]
        top = log_values.copy()
        np.maximum.at(top, rows, there)
        top[top == -np.inf] = 0.0
        there, here = np.exp(there - top[rows]), np.exp(log_values - top)[rows]
        # Start with every δ at its least, and spend what the sum allows from one end or the other.
        totals = np.bincount(rows, halves, size)[rows]
        shares, budget = halves / totals, 1 - self._excess[rows] / totals
        before = np.cumsum(shares) - shares
        before -= before[rising.indptr[rows]]
        moves = (
            np.clip((budget - 2 * spent) * totals, 0, 2 * halves) - halves
            for spent in (before, 1 - before - shares)
        )
        extremes = [np.bincount(rows, move * (there - here), size) for move in moves]
        blur = 8 * EPSILON * (8 + np.abs(top)) * np.bincount(rows, halves * (there + here), size)
        return np.asarray(log(np.abs(extremes).max(axis=0) + blur) + top + self._log_curvature)

    def log_inflow(self, log_masses: Floats) -> Floats:
        """log of the most by which rounding changes the flow into and out of each state."""
        top = float(log_masses.max())
        masses = np.exp(log_masses - top + self._log_curvature)
        return log(np.asarray(masses @ self._halves)[:-1] + masses * self.totals) + top


class Perturbation:
    """Relative errors from the `doubt`, for the `system` on the `states` that are left for good."""

    def __init__(self, doubt: Doubt, system: System, states: Ints) -> None:
        self._doubt, self._system, self._states = doubt, system, states
        self._log_times = self._everywhere(system.log_times)
        self._log_time_changes = self._log_change(self._log_times)
        # Leaks that rounding could close would make a time infinite.
        worst = np.exp(np.minimum(self._log_time_changes - system.log_times, 0.0)).max()
        self._room = 1 - float(worst) * doubt.free_leaks

    def _everywhere(self, logs: Floats) -> Floats:
        result = np.full(len(self._doubt.totals), -np.inf)
        result[self._states] = logs
        return result

    def _solved(self, log_reward: Floats) -> Floats:
        return self._system.best_factors().right(log_reward)

    def _log_change(self, log_values: Floats) -> Floats:
        return self._solved(self._doubt.log_drive(log_values)[self._states])

    def _bound(self, log_changes: Floats, log_values: Floats) -> Floats:
        """From first order to a bound: the changes of different rows compound."""
        with np.errstate(all="ignore"):
            first = np.where(log_changes > -np.inf, np.exp(log_changes - log_values), 0.0)
            most = math.inf if self._doubt.free_leaks else self._doubt.at_most
            return np.asarray(np.fmin(np.expm1(first) / self._room, most))

    def of_times(self) -> Floats:
        return self._bound(self._log_time_changes, self._system.log_times)

    def of_chances(self, log_chances: Floats) -> Floats:
        """Of the chances of one end, which are given on all the states."""
        return self._bound(self._log_change(log_chances), log_chances[self._states])

    def of_any_chance(self) -> float:
        """A wider bound, for all ends at once. A leak takes its share at every step."""
        leaking = float(self._doubt.totals.max()) * math.exp(
            min(self._log_times.max(), LARGEST_LOG)
        )
        return self._doubt.at_most + self._doubt.free_leaks * math.expm1(
            min(2 * leaking, LARGEST_LOG)
        )

    def of_variances(self, log_variances: Floats) -> Floats:
        """The variance is s − t², where s = M⁻¹(2t), less t in discrete time."""
        times, changes = self._system.log_times, math.log(2) + self._log_time_changes
        squares = self._everywhere(log_add(log_variances, 2 * times))
        own = log_add(self._log_change(squares), self._solved(changes))
        with np.errstate(all="ignore"):
            first = np.exp(log_add(own, times + changes) - log_variances)
            return np.asarray(np.expm1(np.nan_to_num(first, posinf=np.inf)) / self._room)

    def of_lifetime(self, log_tau: float, modes: Iterable[ClassMode]) -> tuple[float, bool]:
        """The error of E[τ], and whether another class could be the longest-lived.

        In each class, δθ = −μ·r/μ·v.
        """
        lows, highs = [], []
        for members, log_time, left, right in modes:
            vector = np.full(len(self._doubt.totals), -np.inf)
            vector[self._states[members]] = right
            change = log_total(left + self._doubt.log_drive(vector)[self._states[members]])
            own = float(self._bound(np.array(change + log_time), np.array(log_total(left + right))))
            lows.append((1 - own) * math.exp(log_time - log_tau))
            highs.append((1 + own) * math.exp(log_time - log_tau))
        return max(max(highs) - 1, 1 - max(lows)), max(highs[1:], default=-math.inf) >= lows[0]

    def of_qsd(self, log_qsd: Floats, log_tau: float, tau_error: float) -> float:
        """With the likeliest state held, δμ (M − θ) = μ (δθ − δM) on the others that carry it."""
        others = np.flatnonzero((log_qsd > -np.inf) & (np.arange(len(log_qsd)) != log_qsd.argmax()))
        if not len(others):
            return 0.0
        if (factors := self._system.part(others).shifted(math.exp(-log_tau))) is None:
            return math.inf
        inflow = self._doubt.log_inflow(self._everywhere(log_qsd))[self._states]
        changes = factors.left(log_add(inflow, log_qsd - log_tau + log(tau_error))[others])
        with np.errstate(over="ignore"):
            return float(
                np.expm1(np.exp((changes - log_qsd[others]).max()) + np.exp(log_total(changes)))
            )
