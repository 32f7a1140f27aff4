"""The places that might hold a process for long, wherever they are."""

from functools import reduce
from itertools import product

import numpy as np

from qsd.arrays import Bools, Floats, Ints
from qsd.errors import InputError, LimitError
from qsd.lattice.keys import Index, keys_of
from qsd.process.events import Events
from qsd.process.generations import Generations
from qsd.truncation.domain import Domain
from qsd.truncation.exclusion import Exclusion
from qsd.truncation.flow import BOUNDLESS, flow, iterate, lingering
from qsd.truncation.reach import Reach

# The mean dynamics are followed from so many states at random, and from so many of the slowest.
_ORBITS, _SLOWEST = 384, 128
_FAULTS_TRIED, _DETOURS = 3, 2
# No region that holds such a count fits any memory, unless it is the start's.
_TOO_FAR = 2.0**27
# A place that cannot be reached stands for those within this share of its counts.
_AROUND = 0.3
# A count is small below the first of these, and dear to solve above the second.
_SMALL, _DEAR = 100, 20_000
# An orbit with at most this share of its state's own L is slow only between whole values.
_BETWEEN = 0.1
# An orbit that starts with a higher drift is stopped by overflow, and would seem to rest there.
_OVERFLOWING = 1e200


class Survey:
    """`places` are states, and `rates` the least at which a mode that lives at each can decay."""

    def __init__(self, law: Events | Generations, reach: Reach, start: Floats) -> None:
        self.law, self._reach, self._start = law, reach, start
        self._sample = sample = reach.sample(start)
        self._unreached: list[Floats] = []
        ended, valid = law.ended(sample.states), law.valid(sample.states)
        self.ends = sample.states[:, ended]
        faults = np.flatnonzero(~ended & ~valid)
        for fault in faults[np.argsort(sample.states[:, faults].sum(axis=0))[:_FAULTS_TRIED]]:
            if not law.overflows(sample.states[:, fault]):
                self._way_to(sample.states[:, fault], sample.origins[fault])  # which raises it
        states, origins = sample.states[:, valid & ~ended], sample.origins[valid & ~ended]
        self.extent = states.max(axis=1)
        self._living, self._living_origins = states, origins
        self.exclusion = Exclusion(domain := Domain(law, start, states))
        rates = lingering(law, states)
        starts = _orbit_starts(rates, sample.trails.size // len(start))
        turns = _turns(law, states, 2 * sample.trails.size // len(start))
        starts = np.union1d(starts, turns)
        starts = starts[(starts == 0) | (law.drift(states[:, starts]) < _OVERFLOWING).all(axis=0)]
        if len(start) == 1:  # however narrow, that is a well
            rates[turns[np.abs(np.diff(states[0]))[turns] <= reach.jump]] = 0
        orbits = flow(domain, states[:, starts])
        found = [
            (states, origins, rates),
            (
                orbits.states,
                origins[starts][orbits.owners],
                np.where(orbits.resting, 0, lingering(law, orbits.states, orbits.drifts)),
            ),
        ]
        if isinstance(law, Generations):
            cycles, owners = iterate(law, states[:, starts])
            found.append((cycles, origins[starts][owners], np.zeros(len(owners))))
        places, origins, rates = (
            np.concatenate(part, axis=-1) for part in zip(*found, strict=True)
        )
        order = np.argsort(rates, kind="stable")
        kept = order[np.unique(keys_of(places[:, order]), return_index=True)[1]]
        self.places, self.rates, self._origins = places[:, kept], rates[kept], origins[kept]
        self._is_sure = np.zeros(len(kept), dtype=bool)
        self._strike_out_false_wells((kept >= states.shape[1]) | (self.rates == 0))
        while (far := (self.places.max(axis=0) > BOUNDLESS) & (self.rates == 0)).any():
            self._confirm(int(np.argmax(far)))

    def _strike_out_false_wells(self, is_of_orbit: Bools) -> None:
        """The mean dynamics hold a small count at one value, where it really takes several.

        If it acts on a large count, they may then rest, creep or grow for ever, where the process
        does not. If such a place would be dear to solve, a coarse grid is asked first.
        """
        far = np.flatnonzero((self.places.max(axis=0) > _DEAR) & is_of_orbit)
        far = far[self.rates[far] <= _BETWEEN * lingering(self.law, self.places[:, far])]
        if not (places := self.places[:, far]).size:
            return
        with np.errstate(all="ignore"):
            drifts, variances = (
                self.law.drift(places),
                np.einsum("nii->in", self.law.spread(places)),
            )
        largest = places.argmax(axis=0), np.arange(len(far))
        varies, acts = (variances > 0) | (drifts != 0), np.zeros(places.shape, dtype=bool)
        for (count, step), side in product(enumerate(np.eye(len(places))), (-1, 1)):
            moved = np.maximum(places + side * step[:, None], 0)
            acts[count] |= self.law.drift(moved)[largest] != drifts[largest]
        doubtful = far[(varies & acts & (places < _SMALL)).any(axis=0)]
        if len(doubtful) and self.exclusion.rules_out_wells(_DEAR / 2, places.max()):
            self.rates[doubtful] = np.inf

    def warnings(self, region: Index) -> list[str]:
        """A place to which no way was found needs none, if the region has grown to hold it."""
        lost = [place for place in self._unreached if region(place[:, None])[0] < 0]
        unreached = [
            f"The process would last long near {self.law.scope.place(place)}, but no way there was "
            "found from the start, so that region was left out. If there is one, start there."
            for place in lost[:1]
        ]
        return [*unreached, *filter(None, [self.exclusion.warning])]

    def look_outside(self, solved: Ints, rate: float) -> bool:
        """Add the wells that may lie outside the `solved` states. False if there are none."""
        places = np.maximum(self.exclusion.places(solved, rate), 0)
        origins = [self._living_origins[self._nearest(place, True)] for place in places.T]
        self.places = np.hstack([self.places, places])
        self.rates = np.r_[self.rates, np.zeros(len(origins))]
        self._is_sure = np.r_[self._is_sure, np.zeros(len(origins), dtype=bool)]
        self._origins = np.r_[self._origins, np.array(origins, dtype=int)]
        return bool(origins)

    def _nearest(self, target: Floats, among: Bools | bool) -> int:
        """Of the sampled living states."""
        gaps = np.abs(np.sqrt(self._living) - np.sqrt(target)[:, None]).sum(axis=0)
        return int(np.argmin(np.where(among, gaps, np.inf)))

    def _way_to(self, target: Floats, origin: int) -> Floats:
        """A state at or near the target that can surely be reached, or else the nearest found."""
        reach = self._reach
        state = reach.approach(self._start, target)
        if not reach.has_arrived(state, target):
            state = self._by_way_of([*self._sample.waypoints(origin)[1:], target])
        # A count may move only while another has certain values. Follow a walker that got further.
        for _ in range(_DETOURS * (len(target) > 1)):
            count = np.argmax(np.abs(state - target) / np.sqrt(target + 1))
            further = (self._living[count] - target[count]) * (target - state)[count] >= 0
            if reach.has_arrived(state, target) or not further.any():
                break
            past = self._nearest(target, further)
            trail = self._sample.waypoints(int(self._living_origins[past]))
            state = self._by_way_of([*trail[1:], self._living[:, past], target])
        return state

    def _by_way_of(self, waypoints: list[Floats]) -> Floats:
        return reduce(self._reach.approach, waypoints, self._start)

    def _confirm(self, place: int) -> None:
        """Move a place onto a state that can be reached, or strike it and its neighbours out."""
        target = self.places[:, place].copy()
        state = self._way_to(target, int(self._origins[place]))
        if target.max() > BOUNDLESS and state.max() > _TOO_FAR:
            raise self._boundless(state)
        if self._reach.has_arrived(state, target) or (np.abs(state - target) <= target / 100).all():
            self.places[:, place], self._is_sure[place] = state, True
            if state.max() > max(_TOO_FAR, 4 * self._start.max()):
                raise self._too_far(state)
            return
        gaps = np.abs(self.places - target[:, None])
        near = (gaps <= _AROUND * target[:, None]).all(axis=0) | (target.max() > BOUNDLESS) & (
            self.places.max(axis=0) > BOUNDLESS
        )
        near &= gaps.sum(axis=0) <= np.abs(self.places - state[:, None]).sum(axis=0)
        self.rates[near & ~self._is_sure] = np.inf
        if len(state) > 1:  # on a line, a way that exists is found
            self._unreached.append(target)

    def _boundless(self, state: Floats) -> InputError:
        scope = self.law.scope
        return InputError(
            f"The process can grow without bound: {scope.counts[np.argmax(state)]} is still "
            f"expected to rise at {scope.place(state)}. {self._remedy(state)}"
        )

    def _too_far(self, state: Floats) -> LimitError:
        return LimitError(
            f"The process can linger at {self.law.scope.place(state)}, which is past any memory: "
            "large counts do not fall, or fall too slowly, and so may be without bound. "
            + self._remedy(state)
        )

    def _remedy(self, state: Floats) -> str:
        """The formula that raises the largest count, and what to do about it."""
        law, count = self.law, int(np.argmax(state))
        name, term = law.scope.counts[count], law.culprit(state, count)
        advice = "Make growth slow down as the count rises."
        if name in law.idle_counts():
            advice = f"Nothing else depends on {name}, so leave it out."
        return f"{term.role} is {term.text!r}. {advice}"

    def most_states(self, rank: int) -> float:
        """About how many states there are in all, if the counts move in so many dimensions."""
        return float(np.prod(np.sort(self.extent + 1)[-rank:]))

    def inside(self, index: Index, rate: float) -> Ints:
        """Where in a region the places are that are at least so slow."""
        found = index(self.places[:, self.rates <= rate])
        return np.unique(found[found >= 0])

    def seeds(self, index: Index, rate: float, most: int, gap: float) -> Floats:
        """A few such places outside the region, far apart, all of which can surely be reached."""
        chosen: list[int] = []
        apart = np.full(len(self.rates), np.inf)
        outside = index(self.places) < 0
        while len(chosen) < most:
            waiting = outside & (self.rates <= rate) & (apart > gap)
            if not waiting.any():
                break
            # The largest first: if that is refused, no work is wasted.
            merit = apart if chosen else self.places.sum(axis=0)
            place = int(np.argmax(np.where(waiting, merit, -1)))
            if not self._is_sure[place]:
                self._confirm(place)
            outside[place] = False
            if self._is_sure[place] and index(self.places[:, [place]])[0] < 0:
                chosen.append(place)
                gaps = np.abs(np.sqrt(self.places) - np.sqrt(self.places[:, [place]]))
                apart = np.minimum(apart, 2 * gaps.max(axis=0))
        return self.places[:, chosen]


def _orbit_starts(rates: Floats, walked: int) -> Ints:
    """Some of the walkers' states, which come first, and the slowest dips in the rate."""
    padded = np.r_[np.inf, rates, np.inf]
    dips = np.flatnonzero((rates < padded[:-2]) & (rates <= padded[2:]))
    chosen = np.random.default_rng(0).permutation(min(walked, len(rates)))[:_ORBITS]
    on_lines = dips[dips >= min(2 * walked, len(rates))]
    slowest = (own[np.argsort(rates[own])[: _SLOWEST // 2]] for own in (dips, on_lines))
    return np.unique(np.concatenate([[0], chosen, *slowest]))


def _turns(law: Events | Generations, states: Floats, walked: int) -> Ints:
    """Where the drift along a line turns back, however sharply."""
    drifts, onwards = law.drift(states), np.diff(states)
    with np.errstate(all="ignore"):
        turning = ((drifts[:, :-1] * onwards).sum(axis=0) > 0) & (
            (drifts[:, 1:] * onwards).sum(axis=0) < 0
        )
    turns = np.flatnonzero(turning)
    turns = turns[turns >= walked - _ORBITS]
    return turns[:: 1 + len(turns) // _SLOWEST]
