"""The states that a process may have: a range for each count, and its conservation laws."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from qsd.arrays import Floats, Ints
from qsd.process.events import Events
from qsd.process.generations import Generations
from qsd.truncation.reach import BEYOND_SCALE, FARTHEST

# Counts are drawn so that log(count + this) is uniform, which gives 0 a fair share.
_OFFSET = 0.5
# This share is drawn from the knots, which are too few to be hit by chance.
_AT_KNOTS = 0.4


class Domain:
    """A box that holds the `reached` states and all others that can be reached, and maybe more.

    A count's `extent` is the largest value reached, if no step from there raises it, and else 2³².
    The `free` counts fix the others through the conservation laws.
    """

    def __init__(self, law: Events | Generations, start: Floats, reached: Floats) -> None:
        self.law, self.start, self.reached = law, start, reached
        largest = reached.max(axis=1)
        is_closed = [
            not self._can_rise(count, reached[:, reached[count] == top])
            for count, top in enumerate(largest)
        ]
        self.extent: Floats = np.where(is_closed, largest, np.maximum(largest, FARTHEST))
        self.scale = BEYOND_SCALE * max(law.scope.scale, *start)

    def _can_rise(self, count: int, states: Floats) -> bool:
        law = self.law
        if isinstance(law, Generations):
            return bool((law.supports(states)[:, count, 1] > states[count]).any())
        events, sources = np.nonzero((law.rates(states) > 0) & (law.changes[count, :, None] > 0))
        return bool((~law.ended(states[:, sources] + law.changes[:, events])).any())

    @cached_property
    def _changes(self) -> Floats:
        """Columns that span the directions in which the counts move."""
        law = self.law
        if isinstance(law, Events):
            return law.changes.astype(float)
        varies = (law.supports(self.reached) != self.reached[:, None]).any(axis=(0, 2, 3))
        return np.diag(varies | ~varies.any()).astype(float)

    @cached_property
    def free(self) -> Ints:
        """A grid resolves their small values, so the counts in the rule for the end come first."""
        law, chosen = self.law, list[int]()
        named = law.scope.sources_of(law.ended.term)
        is_other = np.array([name not in named for name in law.scope.counts])
        for count in np.lexsort((self.extent, is_other)):
            if np.linalg.matrix_rank(self._changes[[*chosen, count]]) > len(chosen):
                chosen.append(int(count))
        return np.sort(chosen)

    def completed(self, free: Floats) -> Floats:
        """The states with these values of the free counts. The others may come out negative."""
        states = np.empty((len(self.start), free.shape[1]))
        if len(free) < len(states):
            follow = self._changes @ np.linalg.pinv(self._changes[self.free])
            offsets = free - self.start[self.free, None]
            states[:] = np.rint(self.start[:, None] + follow @ offsets)
        states[self.free] = free
        return states

    def conserving(self, points: Floats) -> Floats:
        """The nearest points that obey the conservation laws."""
        if len(self.free) == len(points):
            return points
        along = self._changes @ np.linalg.pinv(self._changes)
        return np.asarray(self.start[:, None] + along @ (points - self.start[:, None]))

    def sample(self, tops: Floats, size: int, knots: Sequence[Floats] = ()) -> Floats:
        """Living states up to `tops`, uniform in the logarithm of each count. The seed is fixed.

        A share of the draws of a free count are from its `knots`, if it has any.
        """
        random, tops = np.random.default_rng(0), tops[self.free, None]
        # Half of the draws keep to the sizes that the model's own numbers suggest.
        tops = np.where(random.random((len(tops), size)) < 0.5, tops, np.minimum(tops, self.scale))
        draws = _OFFSET * ((tops + 1) / _OFFSET + 1) ** random.random(tops.shape) - _OFFSET
        for own, top, values in zip(draws, tops[:, 0], knots, strict=False):
            if len(values := values[values <= top]):
                is_knot = random.random(size) < _AT_KNOTS
                own[is_knot] = random.choice(values, np.count_nonzero(is_knot))
        states = self.completed(np.floor(draws))
        states = states[:, (states >= 0).all(axis=0)]
        return states[:, self.law.living(states)]
