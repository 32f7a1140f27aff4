"""The Fleming-Viot estimator of the quasi-stationary distribution."""

import numpy as np
from numpy.typing import ArrayLike

from .arguments import MOST_GENERATIONS, Ints, chosen_seed, real, states, stream_key, whole
from .direct import common_bins
from .errors import LimitError
from .process import ModelLike, Process
from .results import QsdEstimate, mean_of
from .workers import STEPS, ModelPool, Progress

# Intervals come from the spread of this many independent systems of particles.
REPLICAS = 12
_MOST_PARTICLES = 10**6
_BINS = 2**18
# A drift between the halves of the measured time counts if chance would give it this rarely.
_DRIFT_CONFIDENCE = 0.998


def fleming_viot(
    model: ModelLike,
    start: ArrayLike,
    *,
    particles: int = 500,
    generations: int = 10_000,
    burn_in: int | None = None,
    confidence: float = 0.95,
    seed: int | None = None,
    workers: int | None = None,
    progress: Progress = None,
) -> QsdEstimate:
    """Estimate the QSD with particles that are replaced, when they die, by copies of the living.

    The intervals cover sampling error. The method also has a bias of order 1 / `particles` when
    deaths are frequent, and it finds only the wells that its particles reach.

    Parameters
    ----------
    model, seed, workers, progress
        As in `extinction_times`.
    start
        A state, or rows of states over which the particles are spread.
    particles
        How many there are in each of twelve independent replicas.
    generations
        The last generation.
    burn_in
        The generations that are left out; by default the first half.
    confidence
        The level of the intervals.
    """
    from .kernels.particles import ALL_DIED, evolve

    pool = ModelPool(Process(model), workers, progress)
    starts = states("The start", start)
    count = whole("particles", particles, 2, _MOST_PARTICLES)
    last = whole("generations", generations, 4, MOST_GENERATIONS)
    skipped = last // 2 if burn_in is None else whole("burn_in", burn_in, 0, last - 2)
    confidence = real("confidence", confidence, 0.5, 1 - 1e-9)
    seed = chosen_seed(seed)
    measured = last - skipped
    swarms = np.array([starts[np.arange(count) * len(starts) // count]] * REPLICAS)
    sums = np.zeros((REPLICAS, 2, 2))
    histograms: dict[int, tuple[int, Ints]] = {}

    def task(i: int) -> None:
        histogram = np.zeros((3, _BINS), np.int64)
        inputs = pool.process.rules(), pool.signals, stream_key(seed, 1, i), swarms[i]
        histograms[i] = evolve(*inputs, skipped, measured, histogram, sums[i]), histogram

    steps = REPLICAS * count * last
    pool.work(task, REPLICAS, lambda: f"Fleming-Viot: {pool.signals[STEPS] / steps:.0%}")
    if any(folds == ALL_DIED for folds, _ in histograms.values()):
        raise LimitError(
            f"All {count} particles died in one generation, which leaves none to copy. "
            "Use more particles, or a start from which the population can survive."
        )
    width, stack = common_bins([histograms[i] for i in range(REPLICAS)])
    means = sums.sum(axis=1) / (count * measured)
    drift = sums[:, 1] / (measured // 2) - sums[:, 0] / (measured - measured // 2)
    drifts = [mean_of(column, _DRIFT_CONFIDENCE) for column in drift.T]
    return QsdEstimate(
        mean_C=mean_of(means[:, 0], confidence),
        mean_D=mean_of(means[:, 1], confidence),
        settled=all(change.low <= 0 <= change.high for change in drifts),
        confidence=confidence,
        seed=seed,
        bin_width=width,
        particles=swarms.reshape(-1, 2),
        _marginals=stack / (count * measured),
    )
