"""Why the states outside a region may be left out.

A mode that outlives the answer could lie anywhere, however rarely it is entered. So each state must
be solved exactly, or meet a drift condition, or be solved on a coarse grid that has no such mode.
"""

from functools import cached_property

import numpy as np

from qsd.arrays import Bools, Floats, Ints
from qsd.engine.arithmetic import log
from qsd.lattice.keys import Index
from qsd.truncation.coarse import CoarseChain
from qsd.truncation.domain import Domain
from qsd.truncation.drift import drift_bounds
from qsd.truncation.grid import Grid
from qsd.truncation.knots import knots_of
from qsd.truncation.region import Region

# Places that are proposed at once, and how often that may happen.
_PLACES, _MOST_ROUNDS = 6, 12
# About the largest regions that can be solved, with events and with generations.
_SPARSE_STATES, _DENSE_STATES = 2e6, 1e4
_UNSHOWN = (
    "It could not be shown that no longer-lived region lies outside the states that were solved: "
    "no drift condition was found there, and {}. The mean dynamics show no such region. If there "
    "is one, the true time is longer, and a start inside it would find it."
)


class Exclusion:
    """It is asked each time that a region seems good enough, until it proposes no more places.

    Then `reason` says why the rest may be left out, or else `warning` that this was not shown.
    """

    def __init__(self, domain: Domain) -> None:
        self._domain, self._rounds = domain, 0
        self._chain: CoarseChain | None = None
        self._unsolved: Bools | None = None  # of its nodes, if the last check needed them
        self._proposed = np.zeros((len(domain.start), 0))
        self.reason, self.warning = "", ""

    @cached_property
    def _knots(self) -> list[Floats]:
        return knots_of(self._domain)

    def places(self, solved: Ints, rate: float) -> Floats:
        """Where modes outside the `solved` states may decay at `rate` or more slowly."""
        domain, index, nothing = self._domain, Index(solved), self._proposed[:, :0]
        self.reason = "A drift condition holds at every state that was sampled outside the region."
        self.warning, self._unsolved = "", None
        tops, is_met = drift_bounds(domain, rate, index, self._knots)
        if is_met:
            return nothing
        found = nothing
        if self._chain is None or (tops > self._chain.grid.tops).any():
            if (grid := Grid.within_limits(domain, tops, self._knots)) is None:
                self.warning = _UNSHOWN.format("there are too many counts for a coarse grid")
                return nothing
            self._chain = CoarseChain(grid)
            found = self._chain.equilibria()
        chain, grid = self._chain, self._chain.grid
        among = ~np.isin(np.arange(len(grid)), grid.nearest(np.hstack([solved, self._proposed])))
        among &= chain.reachable
        slow = chain.slow_states(rate, among)
        is_dear = self._is_dear(slow, grid)
        if (dear := slow[:, is_dear]).size:
            # The grid's own noise makes shallow modes, which are no reason to run out of memory.
            slow = np.hstack([chain.slow_states(0.0, among), slow[:, ~is_dear]])
        found = np.hstack([found[:, index(found) < 0], slow[:, :_PLACES]])
        self.reason = (
            f"A coarse grid of {len(grid):,} nodes has no slow mode outside the region. They reach "
            f"{domain.law.scope.place(grid.tops)}, and are about {grid.spacing:.1%} apart."
        )
        if not grid.is_resolved:
            self.warning = _UNSHOWN.format("the coarse grid for so many counts is too coarse")
        self._rounds += bool(found.size)
        gives_up = self._rounds > _MOST_ROUNDS if found.size else is_dear.any()
        if gives_up:
            where = domain.law.scope.place(np.hstack([found, dear])[:, 0])
            self.warning = _UNSHOWN.format(f"a coarse grid is still slow near {where}")
            return nothing
        self._proposed, self._unsolved = np.hstack([self._proposed, found]), among
        return found

    def _is_dear(self, places: Floats, grid: Grid) -> Bools:
        """Whether a box that reaches as far in every count has too many states to solve."""
        sides = np.minimum(grid.tops[self._domain.free, None], places.max(axis=0)) + 1
        most = _SPARSE_STATES if self._domain.law.continuous else _DENSE_STATES
        return np.asarray(sides.prod(axis=0) > most)

    def log_excursions(self, region: Region, rate: float) -> Floats:
        """By how much an escape from each state may be worth more than one that returns at once.

        It may set off an outbreak, which is large and lasts long, though it is no slow mode. This
        follows a check that proposed no place. Under a drift condition there are no outbreaks.
        """
        if self._chain is None or self._unsolved is None:
            return np.zeros(len(region))
        grid = self._chain.grid
        worth = self._chain.excursions(rate, self._unsolved, region.overshoot(grid.states))
        return log(np.fmax(np.r_[worth, 1.0][grid.nearest(region.states)], 1.0))

    def rules_out_wells(self, size: float, farthest: float) -> bool:
        """Whether a coarse grid of the whole domain shows no well with a count above `size`.

        It has knots as far as the `farthest` well that is suspected.
        """
        self._knots = knots_of(self._domain, 2 * farthest)
        grid = Grid.within_limits(self._domain, self._domain.extent, self._knots)
        if grid is None or not grid.is_resolved:
            return False
        chain = CoarseChain(grid)
        slow = chain.slow_states(0.0, chain.reachable & (grid.states.max(axis=0) > size))
        return not (np.hstack([slow, chain.equilibria()]) > size).any()
