"""Multilevel splitting: the extinction rate where direct simulation would never see a death."""

import math

import numpy as np
from numpy.typing import ArrayLike

from .arguments import Floats, chosen_seed, real, states, stream_key, whole
from .levels import barrier_of, lay_grid, wells
from .process import ModelLike, Process
from .results import Estimate, RateEstimate, mean_of
from .workers import STEPS, ModelPool, Progress

REPLICAS = 12
_FIRST_ROUND = 8  # generations; every round then doubles the time so far
_FEWEST_ROUNDS = 5
_FIRST_PARTICLES = 256
_MOVES_KEPT = 50_000  # by each replica, to learn the next round's levels from
# The flux into extinction climbs to its level like a Gompertz curve, so once it is past this
# share, twice the time brings it within a few percent.
_ARRIVED = 0.6
_DRIFT_CONFIDENCE = 0.99
# With a larger share of the total in one replica, the spread says too little about the tail.
_LARGEST_REPLICA_SHARE = 0.3
# Weights stop at 1e-300, and those that matter reach some way below the rate itself.
_LEAST_RATE = 1e-280
# A well is dropped once another's rate is below its own by this factor, both having arrived.
_OUTLIVED = 4.0
# Weight within this distance of another well, in √count, is in it. If that weight keeps growing
# by such a factor from round to round, and at this share of the rate, it may be a hidden route.
_WELL_RADIUS = 2.0
_FILLING = 1.3
_LEAK = 0.01
# Rounding, when every particle has the same chance of death and the replicas do not differ.
_LEAST_ERROR = 1e-12


class _Ensemble:
    """Independent replicas of a weighted ensemble, advanced in rounds from one start."""

    def __init__(
        self, pool: ModelPool, start: Floats, others: Floats, seed: int, index: int
    ) -> None:
        self._pool = pool
        self._others = others
        self.centre = start.mean(axis=0)
        self._streams = [stream_key(seed, 2, index, i) for i in range(REPLICAS)]
        start = start.repeat(math.ceil(_FIRST_PARTICLES / len(start)), axis=0)
        self._swarms = [np.column_stack([start, np.full(len(start), 1 / len(start))])] * REPLICAS
        self._moves, self._record = np.zeros((0, 5)), np.zeros((REPLICAS, _MOVES_KEPT, 5))
        self._fluxes: list[Floats] = []  # of each round, by replica
        self._elsewhere: list[Floats] = []  # of each round, the weight in each other well
        self._last_spread = self.rel_error = math.inf
        self.generations = self.last_steps = 0

    @property
    def replicas(self) -> Floats:
        """Each replica's mean flux over the last two rounds: three quarters of the time."""
        return np.asarray(self._fluxes[-2:][0] + 2 * self._fluxes[-1]) / 3

    @property
    def rate(self) -> float:
        return float(self.replicas.mean())

    def _update_error(self) -> None:
        """Judge the relative standard error by this round's spread, and by the last one's.

        Stopping as soon as a dozen replicas happen to agree would make intervals too narrow.
        """
        spread = float((self.replicas / self.rate).std(ddof=1)) if self.rate else math.inf
        earlier, self._last_spread = self._last_spread / math.sqrt(2), spread
        self.rel_error = max(max(spread, earlier) / math.sqrt(REPLICAS), _LEAST_ERROR)

    def advance(self) -> None:
        """Double the time simulated."""
        from .kernels.ensemble import advance

        pool, before = self._pool, int(self._pool.signals[STEPS])
        rate = float(np.median(self._fluxes[-1])) if self._fluxes else 0.0
        size = float(self.centre.sum())
        largest = self._others.sum(axis=1).max(initial=size)
        barrier = barrier_of(pool, self.centre, rate)
        grid = lay_grid(size, largest, barrier, self._moves, self.generations)
        fluxes = np.zeros((REPLICAS, self.generations or _FIRST_ROUND))
        moves = self._record
        moves[:, :, 4] = 0

        def task(i: int) -> None:
            inputs = pool.process.rules(), pool.signals, self._streams[i], grid, self._swarms[i]
            self._swarms[i] = advance(*inputs, rate, fluxes[i], moves[i])

        so_far = f", E[τ] near {1 / rate:.1e}" if rate > _LEAST_RATE else ""
        pool.work(task, REPLICAS, lambda: f"Splitting: {pool.signals[STEPS]:,} steps{so_far}")
        self.generations += fluxes.shape[1]
        self.last_steps = int(pool.signals[STEPS]) - before
        self._fluxes.append(fluxes.mean(axis=1))
        self._update_error()
        self._moves = moves[moves[:, :, 4] > 0]
        particles = np.concatenate(self._swarms)
        if len(particles):
            self.centre = np.average(particles[:, :2], axis=0, weights=particles[:, 2])
        gaps = np.sqrt(particles[:, None, :2]) - np.sqrt(self._others)
        self._elsewhere.append(particles[:, 2] @ (np.hypot(*gaps.T).T < _WELL_RADIUS) / REPLICAS)

    @property
    def died_out(self) -> bool:
        return not all(map(len, self._swarms))

    @property
    def arrived(self) -> bool:
        """Whether the flux had nearly reached its level before the rounds that are measured."""
        enough = len(self._fluxes) >= _FEWEST_ROUNDS and self.rate > _LEAST_RATE
        return enough and self._fluxes[-3].mean() >= _ARRIVED * self.rate

    def doubt(self) -> str:
        """Why the estimate cannot be trusted yet, if there is a reason."""
        if self.died_out:
            return "every particle died at once, so this model is one for direct simulation"
        if self.rate <= _LEAST_RATE:
            return f"no extinction rate above {_LEAST_RATE:g} was seen"
        if not self.arrived:
            return "the extinction rate was still rising"
        change = mean_of((self._fluxes[-1] - self._fluxes[-2]) / self.rate, _DRIFT_CONFIDENCE)
        if change.low > _LEAST_ERROR or change.high < -_LEAST_ERROR:
            return "the extinction rate was still drifting"
        if self._fluxes[-3].mean() * _ARRIVED > self.rate:
            return "the extinction rate was still falling"
        if self.replicas.max() > _LARGEST_REPLICA_SHARE * self.replicas.sum():
            return "a few lucky particles carried most of the estimate"
        return ""

    def leaks(self) -> bool:
        """Whether weight is piling up in another well fast enough to change the rate."""
        before, now = self._elsewhere[-2:][0], self._elsewhere[-1]
        filling = now > _FILLING * before
        return bool((filling * now).sum() > _LEAK * self.rate * self.generations)


def splitting(
    model: ModelLike,
    start: ArrayLike | None = None,
    *,
    rtol: float = 0.2,
    confidence: float = 0.95,
    max_steps: int = 10**9,
    seed: int | None = None,
    workers: int | None = None,
    progress: Progress = None,
) -> RateEstimate:
    """Estimate the extinction rate from the QSD, however rare extinction is.

    Weighted particles follow the process, conditioned on survival. They split as they reach
    rarer states and merge in commoner ones, and the weight that dies in a generation is the rate.
    The levels are learned as the simulation goes; nothing about the answer need be known.

    Parameters
    ----------
    model, seed, workers, progress
        As in `extinction_times`.
    start
        A state, or rows of states. By default every well of the expected counts is tried, and
        the longest-lived is reported.
    rtol
        The simulated time doubles until the interval is within a factor 1 + `rtol` of the
        estimate, and the estimate has settled.
    confidence
        The level of the interval.
    max_steps
        It stops short of about this many steps, and then `doubt` says what was lacking. A
        billion take a few minutes on one core.
    """
    from scipy.special import stdtrit

    pool = ModelPool(Process(model), workers, progress)
    widest = math.log1p(real("rtol", rtol, 1e-3, 100))
    confidence = real("confidence", confidence, 0.5, 1 - 1e-9)
    max_steps = whole("max_steps", max_steps, 1, 10**15)
    seed = chosen_seed(seed)
    given = None if start is None else states("The start", start).astype(float)
    found = wells(pool)
    if given is None:
        starts = [(found[[i]], np.delete(found, i, axis=0)) for i in range(len(found))]
    else:
        starts = [(given, found if len(found) > 1 else found[:0])]
    racing = [_Ensemble(pool, *pair, seed, i) for i, pair in enumerate(starts)]
    quantile = float(stdtrit(REPLICAS - 1, (1 + confidence) / 2))
    while True:
        for ensemble in racing:
            ensemble.advance()
        best = min(racing, key=lambda ensemble: (ensemble.died_out, ensemble.rate))
        racing = [best, *(other for other in racing if _rivals(other, best))]
        doubt = best.doubt()
        if not doubt and best.leaks():
            doubt = "weight was still piling up in another well, whose fate takes too long to see"
        if not doubt and not all(other.arrived for other in racing):
            doubt = "another well may yet prove longer-lived"
        precise = quantile * best.rel_error <= widest
        next_steps = 2 * sum(ensemble.last_steps for ensemble in racing)
        if (precise and not doubt) or best.died_out or pool.signals[STEPS] + next_steps > max_steps:
            break
    factor = math.exp(quantile * best.rel_error) if quantile * best.rel_error < 700 else math.inf
    high = min(best.rate * factor, 1.0) if best.rate else 1.0
    return RateEstimate(
        decay_rate=Estimate(best.rate, best.rate / factor, high),
        rel_error=best.rel_error,
        doubt=doubt,
        confidence=confidence,
        replicas=REPLICAS,
        generations=best.generations,
        steps=int(pool.signals[STEPS]),
        seed=seed,
    )


def _rivals(other: _Ensemble, best: _Ensemble) -> bool:
    """Whether `other` could still turn out to live longer than `best`."""
    if other is best or other.died_out:
        return False
    if math.dist(other.centre**0.5, best.centre**0.5) < _WELL_RADIUS / 2:
        return False  # it has drained into the same well
    return not (best.arrived and other.arrived and other.rate > _OUTLIVED * best.rate)
