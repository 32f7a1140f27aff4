"""A region of a process of events: a sparse chain, which grows along its own transitions."""

from collections import deque
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy.sparse import csr_array

from qsd.arrays import Bools, Floats, Ints
from qsd.engine.arithmetic import log, log_total
from qsd.engine.classes import Classes
from qsd.lattice.keys import distinct, keys_of
from qsd.memory import require_memory
from qsd.process.ending import Way
from qsd.process.events import Events
from qsd.truncation.hull import hull_of
from qsd.truncation.region import Region, Steps, Want, log_level, log_ratio

# Before any factorisation: for each state, each of its events, and each count of a step that leaves
# the region. With many counts, nearly every step does.
STATE_BYTES, _EVENT_BYTES, _EXIT_BYTES = 400.0, 100.0, 56.0
# So many counts of next states are made at once.
_NEXT_AT_ONCE = 1 << 21
# A seed brings about this many states with it.
_AROUND_A_SEED = 600
# While the frontier is small, each event is repeated until about so many states are in hand.
_BATCH = 2048
# Growth aims this many nats below the budget. It goes at least so many deeper, and at most so
# much that the states double.
_MARGIN, _LEAST_DEEPENING = 2.5, 12.0


class _Exits(NamedTuple):
    """The steps to living states outside the region."""

    sources: Ints
    targets: Ints
    rates: Floats


class EventRegion(Region):
    law: Events

    @cached_property
    def rank(self) -> int:
        """The dimension of the space in which the counts move."""
        return int(np.linalg.matrix_rank(self.law.changes))

    @cached_property
    def _edges(self) -> tuple["csr_array[np.float64]", dict[Way, Floats], _Exits]:
        size, rates = len(self), self.law.rates(self.states.astype(float))
        targets = np.array(
            [self.index(self.states + change[:, None]) for change in self.law.changes.T]
        )
        inner = ((rates > 0) & (targets >= 0)).T
        pointers = np.r_[0, np.cumsum(inner.sum(axis=1))].astype(np.intc)
        columns = targets.T[inner].astype(np.intc)
        matrix = csr_array((rates.T[inner], columns, pointers), (size, size))
        events, sources = np.nonzero((rates > 0) & (targets < 0))
        self._require(size, exits=len(sources))
        outside = self.states[:, sources] + self.law.changes[:, events]
        flows = rates[events, sources]
        ended = self.law.ended(outside.astype(float))
        ways = {
            name: log(np.bincount(sources[ended][own], flows[ended][own], size))
            for name, own in self.law.ended.ways(outside[:, ended].astype(float)).items()
        }
        return matrix, ways, _Exits(sources[~ended], outside[:, ~ended], flows[~ended])

    def _require(self, states: int, exits: int) -> None:
        counts, events = self.law.changes.shape
        needed = states * (STATE_BYTES + _EVENT_BYTES * events) + exits * counts * _EXIT_BYTES
        require_memory(needed, self.limit, *self.refusal)

    def steps(self, deep: bool) -> Steps:
        matrix, ways, exits = self._edges
        escape = log(np.bincount(exits.sources, exits.rates, len(self)))
        sized = np.bincount(exits.sources, exits.rates * self.overshoot(exits.targets), len(self))
        return Steps(matrix, None, ways, escape, log_ratio(log(sized), escape), Classes(matrix))

    def spread(
        self,
        seeds: Ints,
        inside: Callable[[Ints], Bools],
        enough: float = np.inf,
        *,
        lenient: bool = False,
    ) -> Self:
        """With all that the seeds lead to `inside`, or else `enough` of it.

        If `lenient`, a state at which a formula overflows is left out, and not refused.
        """
        law, found, seen = self.law, [self.states], set[int]()
        frontier, waiting = seeds, deque[Ints]()
        while True:
            frontier = frontier[:, self.index(frontier) < 0]
            keys, first = np.unique(keys_of(frontier), return_index=True)
            new = np.fromiter((key not in seen for key in keys.tolist()), bool, len(keys))
            frontier = frontier[:, first[new]]
            frontier = frontier[:, ~law.ended(frontier.astype(float))]
            if not (valid := law.valid(frontier.astype(float))).all():
                if not (lenient and law.overflows(frontier[:, np.argmin(valid)].astype(float))):
                    law.check(frontier.astype(float))
                frontier = frontier[:, valid]
            seen.update(keys_of(frontier).tolist())
            found.append(frontier)
            self._require(len(self) + len(seen), exits=0)
            if size := frontier.shape[1]:
                waiting += np.array_split(frontier, 1 + size * law.changes.size // _NEXT_AT_ONCE, 1)
            if len(seen) >= enough or not waiting:
                break
            frontier = self._successors(waiting.popleft(), inside)
        return type(self)(law, distinct(np.hstack(found)), self.limit)

    def _successors(self, states: Ints, inside: Callable[[Ints], Bools]) -> Ints:
        changes, size = self.law.changes, states.shape[1]
        if (repeats := _BATCH // (changes.shape[1] * size)) >= 4 and self.rank > 1:
            return self._rays(states, repeats, inside)
        events, sources = np.nonzero(self.law.rates(states.astype(float)) > 0)
        targets = states[:, sources] + changes[:, events]
        targets = targets[:, inside(targets)]
        if self.rank > 1:
            return targets
        ends = states[:, np.unique(np.argmax(changes.T @ states, axis=1))]
        return np.hstack([targets, self._rays(ends, _BATCH, inside)])

    def _rays(self, states: Ints, repeats: int, inside: Callable[[Ints], Bools]) -> Ints:
        changes = self.law.changes
        counts, kinds = changes.shape
        rays = states[:, None, :, None] + changes[:, :, None, None] * np.arange(repeats + 1)
        flat, shape = rays.reshape(counts, -1), rays.shape[1:]
        points = np.maximum(flat, 0).astype(float)
        rates = self.law.rates(points).reshape(kinds, *shape)[np.arange(kinds), np.arange(kinds)]
        can = (rates > 0) & self.law.living(points).reshape(shape)
        can = np.logical_and.accumulate(can[..., :-1] & inside(flat).reshape(shape)[..., 1:], -1)
        return np.asarray(rays[..., 1:][:, can])

    def seeded(self, seeds: Floats) -> Self:
        region, jump = self, np.abs(self.law.changes).max()
        radius = max(_AROUND_A_SEED ** (1 / self.rank) / 2, 2) + jump
        for seed in seeds.T.astype(np.int64)[:, :, None]:

            def near(states: Ints, seed: Ints = seed) -> Bools:
                return np.asarray(np.linalg.norm(states - seed, axis=0) <= radius)

            region = region.spread(seed, near, 4 * _AROUND_A_SEED, lenient=True)
        return region

    def filled(self, inside: Callable[[Ints], Bools], enough: float) -> Self:
        """With all that it leads to `inside`, or else `enough` of it."""
        targets = self._edges[2].targets
        return self.spread(targets[:, inside(targets)], inside, enough, lenient=True)

    def grown(self, steps: Steps, wants: list[Want]) -> Self:
        exits, hulls, seeds = self._edges[2], [], []
        jump = float(np.abs(self.law.changes).min(where=self.law.changes != 0, initial=2**62))
        for log_weights, log_budget in wants:
            flows = log_weights[exits.sources] + np.log(exits.rates)
            depth = log_weights.max() - log_weights[exits.sources[np.argmax(flows)]]
            deepest = log_total(flows) - max(_LEAST_DEEPENING, (4 ** (1 / self.rank) - 1) * depth)
            needs = flows - log_level(flows, max(log_budget - _MARGIN, deepest))
            seeds.append(exits.targets[:, needs > 0])
            hulls.append(hull_of(self.states, log_weights, seeds[-1], needs[needs > 0], jump))

        def inside(states: Ints) -> Bools:
            return np.asarray(np.any([hull(states) for hull in hulls], axis=0))

        return self.spread(np.hstack([*seeds, exits.targets[:, inside(exits.targets)]]), inside)
