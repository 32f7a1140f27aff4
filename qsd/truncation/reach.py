"""Where a process can go: a sample of its states at all sizes, and a checked way to any one.

Only which steps are possible counts here, not how likely they are. Nothing is simulated, and the
random choices have a fixed seed.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from qsd.arrays import Bools, Floats, Ints
from qsd.process.events import Events
from qsd.process.generations import Generations

FARTHEST = 2.0**32
_WALKERS = 256
# Most walkers keep to strides of up to this many times the largest number in the model.
BEYOND_SCALE, _FAR_SHARE = 30.0, 0.25
# A line is read at every state at first, then eight times in each √N, then 16 in each doubling.
_LINE = np.unique(
    np.rint(np.r_[0:8192, np.arange(90.5, 1448, 1 / 16) ** 2, 2 ** np.arange(21, 32.01, 1 / 16)])
)
_LINE_STATES = 60_000
# A lone count is read at every state to twice the largest number in the model, up to this.
_EVERY_STATE = 100_000
# A walker's stride is read at these shares of its logarithm, and a wall is closed in on by halves
# of this many parts.
_STRIDE, _PARTS = np.linspace(0, 1, 16), np.linspace(0, 1, 17)
# A way is checked state by state for this many steps, and trusted beyond.
_LONGEST_CHECKED, _FIRST_CHECKED = 1 << 22, 1 << 10
_ATTEMPTS, _MOST_GENERATIONS, _DETOUR = 40, 400, 128


class Sample(NamedTuple):
    """States that can most likely be reached, each with the walker and round that led to it."""

    states: Floats
    origins: Ints  # round · walkers + walker
    trails: Floats  # by round, count and walker

    def waypoints(self, origin: int) -> Floats:
        rounds, walker = divmod(origin, self.trails.shape[2])
        return self.trails[: rounds + 1, :, walker]


class Reach(ABC):
    """The moves of one law."""

    def __init__(self, law: Events | Generations) -> None:
        self._law, self._random = law, np.random.default_rng(0)

    @abstractmethod
    def _strides(self, states: Floats, scales: Floats) -> tuple[Floats, Floats]:
        """Where each walker goes next, and what stopped it."""

    @abstractmethod
    def _lines(self, origin: Floats, trails: Floats, offsets: Floats) -> list[Floats]: ...

    @abstractmethod
    def approach(self, state: Floats, target: Floats) -> Floats:
        """A living state that can surely be reached, as near to the target as can be found.

        A fault of the process on the way is raised.
        """

    rounds: int
    jump: float  # the longest single step in any count

    def sample(self, origin: Floats, *, lines: bool = True) -> Sample:
        """Walk at random in long strides, and along lines from the origin and from far down."""
        scale = max(self._law.scope.scale, *origin)
        tops = np.where(np.arange(_WALKERS) < _FAR_SHARE * _WALKERS, FARTHEST, BEYOND_SCALE * scale)
        scales = np.minimum(tops, FARTHEST) ** self._random.random(_WALKERS)
        trail, walls = [np.repeat(origin[:, None], _WALKERS, axis=1)], []
        for _ in range(self.rounds):
            states, wall = self._strides(trail[-1], scales)
            trail.append(states)
            walls.append(wall)
        trails, places = np.array(trail), np.arange(len(trail) * _WALKERS)
        found, origins = [*trail, *walls], [places, places[_WALKERS:]]
        lowest = int(np.argmin(trails.sum(axis=1)))
        for place in (0, lowest) if lines else ():
            first = trails[place // _WALKERS, :, place % _WALKERS]
            offsets = _LINE[:: len(origin) ** 2]
            if len(origin) == 1 and not place:
                offsets = np.union1d(offsets, np.arange(min(2 * scale, _EVERY_STATE)))
            states = np.hstack(self._lines(first, trails, offsets))
            found.append(states[:, :: 1 + (len(origin) > 1) * (states.shape[1] // _LINE_STATES)])
            origins.append(np.full(found[-1].shape[1], place))
        return Sample(np.hstack(found), np.concatenate(origins), trails)

    def has_arrived(self, state: Floats, target: Floats) -> bool:
        """Within a step or two, and a fraction of a Poisson count's spread."""
        return bool((np.abs(state - target) <= 2 * self.jump + np.sqrt(target) / 4).all())

    def _refuse_fault(self, state: Floats) -> None:
        column = state[:, None]
        if not (self._law.ended(column)[0] or self._law.overflows(state)):
            self._law.check(column)


class EventReach(Reach):
    """A stride repeats one event."""

    _law: Events

    def __init__(self, law: Events) -> None:
        super().__init__(law)
        self.jump = float(np.abs(law.changes).max())
        self.rounds = min(6 + 2 * law.changes.shape[1], 30)

    def _can_step(self, states: Floats, events: Ints) -> Bools:
        rates = self._law.rates(states)[events, np.arange(len(events))]
        return (rates > 0) & self._law.living(states)

    def _walls(self, origins: Floats, events: Ints, offsets: Floats) -> Floats:
        """How often each event can happen in a row, as far as a row of offsets from 0 shows."""
        result, open_ = offsets[:, -1].copy(), np.arange(len(events))
        while len(open_):
            changes = self._law.changes[:, events[open_], None]
            states = (origins[:, open_, None] + changes * offsets).reshape(len(origins), -1)
            can = self._can_step(states, events[open_].repeat(offsets.shape[1]))
            can = can.reshape(offsets.shape)
            rows, first = np.arange(len(open_)), can.argmin(axis=1)
            blocked = ~can[rows, first]
            low, high = offsets[rows, np.maximum(first - 1, 0)], offsets[rows, first]
            result[open_[blocked]] = high[blocked]
            wide = blocked & (high - low > 1)
            open_ = open_[wide]
            offsets = np.rint(low[wide, None] + np.outer((high - low)[wide], _PARTS))
        return result

    def _strides(self, states: Floats, scales: Floats) -> tuple[Floats, Floats]:
        random, rates = self._random.random, self._law.rates(states)
        events = np.argmax((rates > 0) * (1 + random(rates.shape)), axis=0)
        lengths = np.ceil(scales * 0.01 ** random(len(scales)) ** 2)
        offsets = np.rint((lengths[:, None] + 1) ** _STRIDE - 1)
        steps, changes = self._walls(states, events, offsets), self._law.changes[:, events]
        walls = states + changes * steps
        steps = np.maximum(steps - ~self._law.living(walls), 0)
        # Half of those that meet a wall stay there: corners are where processes get stuck.
        short = (steps < lengths) & (random(len(steps)) < 0.5)
        return states + changes * np.where(short, np.rint(steps * random(len(steps))), steps), walls

    def _lines(self, origin: Floats, trails: Floats, offsets: Floats) -> list[Floats]:
        lines = []
        for event, change in enumerate(self._law.changes.T):
            wall = self._walls(origin[:, None], np.array([event]), offsets[None])[0]
            steps = np.r_[offsets[offsets < wall], max(wall - 1, 0), wall]
            lines.append(origin[:, None] + np.outer(change, steps))
        return lines

    def _follow(self, state: Floats, repeats: Floats) -> Floats:
        """Do each event so often, evenly mixed, and stop before anything that bars the way."""
        changes, done, length = self._law.changes, np.zeros(len(repeats)), _FIRST_CHECKED
        while (left := repeats - done).any() and done.sum() < _LONGEST_CHECKED:
            now = np.minimum(np.ceil(left * length / left.sum()), left).astype(int)
            turns = np.concatenate([(np.arange(n) + 0.5) / max(n, 1) for n in now])
            events = np.repeat(np.arange(len(now)), now)[np.argsort(turns, kind="stable")]
            path = np.cumsum(np.column_stack([state, changes[:, events]]), axis=1)
            living = self._law.living(path)
            can = living[1:] & (self._law.rates(path)[events, np.arange(len(events))] > 0)
            if not can.all():
                last = int(can.argmin())
                if self._law.rates(path[:, [last]])[events[last], 0] > 0:
                    self._refuse_fault(path[:, last + 1])
                return path[:, last]
            state, done, length = path[:, -1], done + now, min(4 * length, 1 << 19)
        beyond = state + changes @ left
        return beyond if (beyond >= 0).all() and self._law.living(beyond[:, None])[0] else state

    def approach(self, state: Floats, target: Floats) -> Floats:
        from scipy.optimize import nnls

        def distance(other: Floats) -> float:
            return float(_distance(other, target))

        changes, best, known = self._law.changes, state, np.arange(self._law.changes.shape[1])
        for attempt in range(_ATTEMPTS):
            active = np.flatnonzero(self._law.rates(state[:, None])[:, 0] > 0)
            if not (distance(best) and len(active)):
                break
            repeats, gap = np.zeros(changes.shape[1]), target - state
            size = max(float(np.abs(gap).max()), 1.0)
            repeats[active] = np.rint(size * nnls(changes[:, active].astype(float), gap / size)[0])
            # What a detour has made possible goes first, or the way back would bar it again.
            if np.delete(repeats, known).any():
                repeats[known] = 0
            # Another order of the same events may get round what stopped the last attempt.
            elif attempt % 2 and repeats.any():
                repeats *= np.arange(len(repeats)) == self._random.choice(np.flatnonzero(repeats))
                repeats = np.ceil(repeats / 2)
            before, state = state, self._follow(state, repeats)
            best, known = min(best, state, key=distance), active
            if (state == before).all():
                if self.has_arrived(best, target) and attempt > _ATTEMPTS // 4:
                    break
                state = self._follow(state, self._detour(state, target, active, attempt))
        return best

    def _detour(self, state: Floats, target: Floats, active: Ints, attempt: int) -> Floats:
        """Repeats of one event: until another can happen that leads closer, or else at random."""
        changes, random = self._law.changes, self._random
        event, length = random.choice(active), random.integers(1, 2 + attempt)
        is_wanted = changes.T @ ((target - state) / (target + 1)) > 0
        is_wanted[active] = False
        rays = state[:, None, None] + changes[:, active, None] * np.arange(1, _DETOUR + 1)
        points = np.maximum(rays.reshape(len(state), -1), 0)
        opens = np.flatnonzero((self._law.rates(points)[is_wanted] > 0).any(axis=0))
        if len(opens) and attempt % 4 < 3:
            ray, step = divmod(opens[np.argmin(opens % _DETOUR)], _DETOUR)
            event, length = active[ray], step + 1
        return np.asarray((np.arange(changes.shape[1]) == event) * float(length))


class GenerationReach(Reach):
    """In one generation, each count can be anything in a range."""

    _law: Generations
    rounds, jump = 24, 1.0

    def _towards(self, states: Floats, targets: Floats) -> Floats:
        """The nearest next states, by environment, count and state."""
        supports = self._law.supports(states)
        return np.clip(targets, supports[:, :, 0], supports[:, :, 1])

    def _strides(self, states: Floats, scales: Floats) -> tuple[Floats, Floats]:
        random = self._random
        # Some counts are lost, and some are pressed against their upper end.
        shares = (
            1.1 * 0.01 ** random.random(states.shape) ** 2 * (random.random(states.shape) > 0.1)
        )
        options = self._towards(states, np.rint(scales * shares))
        walls = options[
            random.integers(len(options), size=len(scales)), :, np.arange(len(scales))
        ].T
        return np.where(self._law.living(walls), walls, states), walls

    def _lines(self, origin: Floats, trails: Floats, offsets: Floats) -> list[Floats]:
        lines = []
        for count, seen in enumerate(trails.transpose(1, 0, 2)):
            values = offsets[(offsets >= seen.min()) & (offsets <= seen.max())]
            lines.append(
                np.where(np.arange(len(origin))[:, None] == count, values, origin[:, None])
            )
        return lines

    def approach(self, state: Floats, target: Floats) -> Floats:
        best, least, stuck = state, np.inf, 0
        for _ in range(_MOST_GENERATIONS):
            distance = float(_distance(state, target))
            if distance < least:
                best, least, stuck = state, distance, 0
            else:
                stuck += 1
            if not least or stuck > _ATTEMPTS:
                break
            # A count that is wanted low may first have to be high, to bring forth another.
            aims = [target, np.maximum(target, 1), np.maximum(target, self._random.choice(target))]
            options = np.vstack(
                [self._towards(state[:, None], aim[:, None])[:, :, 0] for aim in aims]
            )
            gaps = _distance(options, target)
            self._refuse_fault(options[np.argmin(gaps)])
            if not len(living := np.flatnonzero(self._law.living(options.T))):
                break
            nearest = living[np.argmin(gaps[living])]
            state = options[self._random.choice(living) if stuck % 3 == 2 else nearest]
        return best


def _distance(states: Floats, target: Floats) -> Floats:
    """In standard deviations of Poisson counts at the target. The counts are on the last axis."""
    return np.asarray((np.abs(states - target) / np.sqrt(target + 1)).sum(axis=-1))


def reach_of(law: Events | Generations) -> Reach:
    return EventReach(law) if isinstance(law, Events) else GenerationReach(law)
