"""Refusing a process before its region has taken the memory that it would need."""

import math

import numpy as np

from qsd.arrays import Floats, Ints
from qsd.engine.arithmetic import FLOATS
from qsd.errors import InputError, LimitError
from qsd.memory import require_memory
from qsd.process.law import Law
from qsd.truncation.event_region import EventRegion
from qsd.truncation.generation_region import GenerationRegion
from qsd.truncation.hull import whitening
from qsd.truncation.reach import Reach
from qsd.truncation.region import Cut, Want
from qsd.truncation.survey import Survey

# A forecast of memory is rough, so it must pass the limit by this factor to be believed.
_ROUGH = 4.0
# With so many states and no end in sight, there is none.
_ENDLESS = 20_000
# A tail is judged from so many states on. A light one steepens by more than this from each to the
# next.
_HEAVY, _STEEPENING = 300, 1.3
_ENDS_TRIED = 4


def endless(law: Law, state: Floats | Ints) -> InputError:
    return InputError(
        f"The process cannot end once it is at {law.scope.place(state)}, which it can reach: "
        f"from there {law.ended.term.text!r} never holds. Change the rule for the end (ends), "
        "or give the process a way out."
    )


class Forecast:
    """It sees each region that is about to grow."""

    def __init__(self, survey: Survey, reach: Reach, limit: float) -> None:
        self._survey, self._reach, self._limit = survey, reach, limit
        self._next = 0  # the size at which to look for the ends again
        self._excesses: list[tuple[float, float]] = []

    def __call__(self, cut: Cut, wants: list[Want]) -> None:
        """Where no end is in the region yet, see how far the nearest is, and refuse if too far."""
        region = cut.region
        if isinstance(region, GenerationRegion):
            region.forecast(cut.steps, wants[0].log_weights, self._survey.ends)
            self._refuse_heavy_tail(cut, wants[0])
        blind = [want for want in wants if cut.log_dying(want.log_weights) == -np.inf]
        if not blind or len(region) < self._next:
            return
        self._next = 16 * len(region)
        weights = blind[0].log_weights
        busiest = region.states[:, np.argmax(weights)].astype(float)
        states = self._reach.sample(busiest, lines=False).states
        if not (ends := states[:, self._survey.law.ended(states)]).size:
            if len(region) >= _ENDLESS / (1 if isinstance(region, EventRegion) else 100):
                self._refuse_if_endless(busiest)
            self._next = 2 * len(region)
            return
        if isinstance(region, EventRegion):
            centre, whiten = whitening(region.states, weights)
            edge, nearest = (
                np.linalg.norm(whiten @ (own - centre[:, None]), axis=0)
                for own in (region.states[:, weights > -np.inf], ends)
            )
            # A count that already has all of its values adds no dimension.
            spans = np.ptp(region.states, axis=1)
            rank = int(np.clip(np.count_nonzero(spans < self._survey.extent), 1, region.rank))
            growth = max(nearest.min() / max(edge.max(), 1) / 2, 1) ** rank
            # A count that need not move on the way to that end widens only a little.
            widths = 2 * np.maximum(2 * spans + 1, np.abs(ends[:, np.argmin(nearest)] - centre))
            most = min(
                np.sort(widths)[-region.rank :].prod(), self._survey.most_states(region.rank)
            )
            growth = min(growth, most / len(region))
            needed = cut.system.plan.memory(FLOATS) * growth ** max(1, 2 - 2 / rank)
            if needed > _ROUGH * self._limit:
                require_memory(needed / _ROUGH, self._limit, *region.refusal)

    def _refuse_heavy_tail(self, cut: Cut, want: Want) -> None:
        """If escapes fall only as a power of the region's size, see where that leads."""
        escaping = cut.log_escaping(want.log_weights)
        size, excess = math.log(len(cut.region)), escaping - want.log_budget
        if math.isinf(excess) or size < (self._excesses or [(math.log(_HEAVY), 0)])[-1][0] + 0.5:
            return
        self._excesses.append((size, excess))
        if len(self._excesses) < 3:
            return
        sizes, excesses = np.transpose(self._excesses[-3:])
        before, now = -np.diff(excesses) / np.diff(sizes)
        is_power = 0 < now < _STEEPENING * before and escaping < cut.log_dying(want.log_weights)
        if is_power and 2 * (sizes[-1] + excesses[-1] / now) > math.log(_ROUGH * self._limit):
            raise LimitError(
                f"The tail of this process is too heavy: what escapes from {len(cut.region):,} "
                f"states falls only as their number to the power −{now:.2g}. Make growth slow "
                "down, or ask for a looser --rtol."
            )

    def _refuse_if_endless(self, state: Floats) -> None:
        """Unless a way leads next to an end that the survey saw, and from there to an end."""
        ends = self._survey.ends
        nearest = np.argsort(np.abs(ends - state[:, None]).sum(axis=0))[:_ENDS_TRIED]
        for target in (np.zeros(len(state)), *ends.T[nearest]):
            near = self._reach.sample(self._reach.approach(state, target), lines=False)
            if self._survey.law.ended(near.states).any():
                return
        raise endless(self._survey.law, state)
