"""The inverse of a fine grid's chain in reversed time, roughly, from the coarse grid.

Reversed about x, a chain has the rates x_i Q(i, j) / x_j. Those are within the range of floats
however long E[τ] is, and hardly change with an error in x that is smooth. Nothing here can make an
answer wrong: a poor correction only slows an iteration, or ends it.
"""

import numpy as np
from scipy.sparse import csr_array

from qsd.arrays import Floats
from qsd.engine.arithmetic import FLOATS, log_total
from qsd.engine.dissection import dissect
from qsd.engine.fronts import SparsePlan
from qsd.solver.discretise import Selection
from qsd.solver.solution import GridSolution

# Reversed steps less likely than this, in nats, change a correction by under 1%.
_LIKELY = 9.0
# Every node of the coarse chain is left at this rate at least, so that none is singular.
_LEAK = 1e-10
# No node counts for less than these nats below the heaviest, so that single precision holds it.
_LIGHTEST = 40.0


class Corrector:
    """The coarse chain in reversed time, on the nodes whose importance is above a threshold."""

    def __init__(
        self, coarse: GridSolution, log_rates: "csr_array[np.float64]", log_threshold: float
    ) -> None:
        self.coarse, nodes, forward = coarse, coarse.nodes, coarse.log_forward
        inside = coarse.weights(True).log_importance - nodes.log_area > log_threshold
        inside[coarse.reference] = True
        inside[-1] |= coarse.question.start is not None
        self._inside, place = inside, np.cumsum(inside, dtype=np.int32) - 1
        self.nodes, reference = nodes[inside], int(place[coarse.reference])
        size, lengths, targets = len(self.nodes), np.diff(log_rates.indptr), log_rates.indices
        into = np.where(inside, -forward, -np.inf)
        into[coarse.reference] = -np.inf
        logs = log_rates.data + forward.repeat(lengths) + into.take(targets)
        likely = np.flatnonzero(logs > -_LIKELY)
        sources = np.searchsorted(log_rates.indptr, likely, side="right") - 1
        rates, rows, within = np.exp(logs[likely]), place[targets[likely]], inside[sources]
        leaving = np.full(size, _LEAK)
        np.add.at(leaving, rows[~within], rates[~within])
        leaving[self.nodes.log_weight == -np.inf] = 1.0
        steps = csr_array((rates[within], (rows[within], place[sources[within]])), (size, size))
        groups = dissect(steps, self.nodes.positions)
        plan = SparsePlan(steps, leaving, False, groups, reference)
        self._factors = plan.factorise(FLOATS)
        self._stationary = np.zeros(size)
        if coarse.modes is not None:
            weight = (forward + coarse.modes[1].log_vector)[inside]
            self._stationary = np.exp(weight - log_total(weight))

    def right(self, imbalance: Floats) -> Floats:
        """The change in log x, at every coarse node. A change in θ takes up the mean imbalance."""
        result, imbalance = np.zeros(len(self._inside)), imbalance[self._inside]
        imbalance -= self._stationary @ imbalance
        result[self._inside] = self._factors.signed(imbalance, left=False, pinned=True)
        return result

    def left(self, flow: Floats) -> Floats:
        """The transpose of that."""
        result, flow = np.zeros(len(self._inside)), flow[self._inside]
        flow -= self._stationary * flow.sum()
        result[self._inside] = self._factors.signed(flow, left=True, pinned=True)
        return result


class Correction:
    """A step from the fine grid to the coarse, the coarse inverse, and a step back."""

    def __init__(self, corrector: Corrector, selection: Selection) -> None:
        kernel, links = selection.kernel, selection.links
        assert links is not None
        self._corrector, self._links = corrector, links
        self._has_start = corrector.coarse.question.start is not None
        self._places = np.searchsorted(links.nodes, kernel.kept)
        importance = kernel.log_forward + kernel.log_backward
        self._importance = np.exp(np.maximum(importance - importance.max(), -_LIGHTEST))
        received = links.back.shared(self._listed(self._importance))
        self._per_received = np.divide(1, received, np.zeros(len(received)), where=received > 0)

    def _listed(self, values: Floats) -> Floats:
        result = np.zeros(len(self._links.nodes))
        result[self._places] = values
        return result

    def right(self, imbalance: Floats) -> Floats:
        """Of a function on the fine nodes. No step leads to a start, so that is passed as it is."""
        coarse = self._links.back.shared(self._listed(imbalance * self._importance))
        coarse *= self._per_received
        if self._has_start:
            coarse[-1] = imbalance[-1]
        change = self._links.forward.mean(self._corrector.right(coarse))[self._places]
        change[-1] *= not self._has_start
        return change

    def left(self, flow: Floats) -> Floats:
        """Of a measure on them."""
        coarse = self._corrector.left(self._links.forward.shared(self._listed(flow)))
        shares = self._links.back.mean(coarse * self._per_received)[self._places]
        return np.asarray(shares * self._importance)
