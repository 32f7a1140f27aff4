"""Communicating classes, and which states lead to which."""

from copy import copy
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components, dijkstra

from qsd.arrays import Bools, Floats, Ints
from qsd.engine.system import Rates


class Classes:
    """The graph of a chain, with each class drawn together into one point."""

    def __init__(self, rates: Rates) -> None:
        size = rates.shape[0]
        if isinstance(rates, np.ndarray):
            links = _thinned(rates)
        else:
            links = csr_array((np.ones(rates.nnz), rates.indices, rates.indptr), (size, size))
        self.count, labels = connected_components(links, connection="strong")
        self.of: Ints = labels
        sources, targets = labels.repeat(np.diff(links.indptr)), labels[links.indices]
        out = sources != targets
        shape = self.count, self.count
        self._links = csr_array((np.ones(out.sum()), (sources[out], targets[out])), shape)
        self.sizes: Ints = np.bincount(labels)

    def among(self, states: Ints) -> "Classes":
        """The same classes for a chain on these states alone, which are whole classes."""
        result = copy(self)
        vars(result).pop("_by_class", None)
        result.of = self.of[states]
        result.sizes = np.bincount(result.of, minlength=self.count)
        return result

    @cached_property
    def _by_class(self) -> tuple[Ints, Ints]:
        return np.argsort(self.of, kind="stable"), np.cumsum(self.sizes)

    def members(self, label: int) -> Ints:
        order, ends = self._by_class
        return order[ends[label] - self.sizes[label] : ends[label]]

    def closed(self, leaking: Bools) -> Bools:
        """The states whose class nothing leaves."""
        left = np.diff(self._links.indptr) > 0
        left[self.of[leaking]] = True
        return ~left[self.of]

    def downstream(self, states: Ints) -> Bools:
        """The states that these can reach, themselves included."""
        return self._spread(self._links, self.of[states])

    def upstream(self, states: Ints) -> Bools:
        """The states that can reach these, themselves included."""
        return self._spread(csr_array(self._links.T), self.of[states])

    def _spread(self, links: "csr_array[np.float64]", labels: Ints) -> Bools:
        if not len(labels):
            return np.zeros(len(self.of), dtype=bool)
        links.indices, links.indptr = links.indices.astype(np.intc), links.indptr.astype(np.intc)
        distance = dijkstra(links, indices=np.unique(labels), min_only=True, unweighted=True)
        return np.asarray(np.isfinite(distance)[self.of])

    def outermost(self, labels: Ints, *, last: bool) -> int:
        """Of these classes, one that leads to no other (`last`), or that no other leads to."""
        links = csr_array(self._links.T) if last else self._links
        shadowed = self._spread(links, links[labels].indices)
        return int(self.of[np.argmax(np.isin(self.of, labels) & ~shadowed)])


def _thinned(rates: Floats) -> "csr_array[np.float64]":
    """The links of a dense chain. If all states step to each other, a ring stands for that."""
    links = rates > 0
    moving = links.any(axis=1)
    count = np.count_nonzero(moving)
    among_moving = np.count_nonzero(links) - np.count_nonzero(links[:, ~moving])
    if count > 1 and among_moving == count * (count - 1):
        links &= ~moving
        ring = np.flatnonzero(moving)
        links[ring, np.roll(ring, 1)] = True
    rows, columns = links.nonzero()
    return csr_array((np.ones(len(rows)), (rows, columns)), links.shape)
