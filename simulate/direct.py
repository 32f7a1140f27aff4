"""Direct simulation: extinction times, trajectories and occupation histograms."""

from collections.abc import Mapping
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike

from .arguments import (
    MOST_GENERATIONS,
    Ints,
    chosen_seed,
    cumulative_shares,
    states,
    stream_key,
    whole,
)
from .errors import InputError, Interrupted, LimitError
from .process import ModelLike, Process
from .results import Occupation, Times, Trajectories
from .workers import NEXT_RUN, STEPS, Progress, WorkerPool

Additions = Mapping[int, tuple[int, int]] | None
Result = TypeVar("Result", bound=Times)

MOST_RUNS = 10**8  # 24 bytes each
MOST_ROWS = 5 * 10**7  # 16 bytes each
BINS = 2**20
_NEVER = 2**62


def _additions(add: Additions, generations: int) -> Ints:
    if not isinstance(add, Mapping | None):
        raise InputError(f"add maps generations to counts, like {{5000: (0, 10)}}, not {add!r}.")
    rows = [(_NEVER, 0, 0)]
    for generation, counts in (add or {}).items():
        when = whole("The generation of an addition", generation, 0, generations)
        x_C, x_D = states("An addition", counts, living=False).sum(axis=0)
        rows.append((when, x_C, x_D))
    return np.array(sorted(rows), dtype=np.int64)


class _Batch:
    """Checked arguments, and the runs that they describe."""

    def __init__(
        self,
        pool: WorkerPool,
        start: ArrayLike,
        weights: ArrayLike | None,
        runs: int,
        generations: int,
        add: Additions,
        seed: int | None,
    ) -> None:
        self.pool = pool
        self.runs = whole("runs", runs, 1, MOST_RUNS)
        self.generations = whole("generations", generations, 0, MOST_GENERATIONS)
        self.seed = chosen_seed(seed)
        self.interrupted = False
        self.histograms: list[tuple[int, Ints]] = []
        self._starts = states("The start", start)
        one_each = weights is None and len(self._starts) == self.runs
        self._shares = np.zeros(0) if one_each else cumulative_shares(weights, len(self._starts))
        self._additions = _additions(add, self.generations)

    def follow(
        self, *, path: Ints | None = None, skip: int | None = None, most_steps: int = _NEVER
    ) -> tuple[Ints, Ints]:
        """Return the time and final state of every run that began."""
        from .kernels.runs import Job, follow_runs

        time, final = np.zeros(self.runs, np.int64), np.zeros((self.runs, 2), np.int64)
        inputs = stream_key(self.seed), self._starts, self._shares, self._additions
        job = Job(*inputs, self.generations, most_steps, time, final)
        record = np.zeros((0, 2), np.int64) if path is None else path
        signals = self.pool.signals
        signals[:] = 0

        def task(_: int) -> None:
            histogram = np.zeros((3, 0 if skip is None else BINS), np.int64)
            folds = follow_runs(
                self.pool.process.rules(), signals, job, record, histogram, skip or 0
            )
            self.histograms.append((folds, histogram))

        def begun() -> int:
            return min(int(signals[NEXT_RUN]), self.runs)

        def status() -> str:
            return f"Run {begun():,} of {self.runs:,}; {signals[STEPS]:,} generations in all"

        # One worker writes a path, since where a run's rows begin depends on those before.
        tasks = min(self.pool.workers, self.runs) if path is None else 1
        self.histograms.clear()
        try:
            self.pool.work(task, tasks, status)
        except KeyboardInterrupt:
            if begun() and len(self.histograms) < tasks:  # a second Ctrl-C, with workers still busy
                raise
            self.interrupted = True
        return time[: begun()], final[: begun()]

    def deliver(self, result: Result) -> Result:
        if self.interrupted:
            raise Interrupted(result)
        return result


def extinction_times(
    model: ModelLike,
    start: ArrayLike,
    *,
    runs: int = 1000,
    generations: int = 100_000,
    weights: ArrayLike | None = None,
    add: Additions = None,
    stepper: str = "fast",
    seed: int | None = None,
    workers: int | None = None,
    progress: Progress = None,
) -> Times:
    """Simulate independent runs until each dies out or reaches a last generation.

    Parameters
    ----------
    model
        A `qsd.Model`, or a mapping with the keys of a model file.
    start
        The state (x_C, x_D) of generation 0, or rows of states from which each run draws one.
        With as many rows as runs and no `weights`, run i takes row i.
    runs
        How many runs, up to 1e8.
    generations
        A run still alive in this generation is stopped, and marked as censored.
    weights
        The relative chance of each row of `start`.
    add
        Individuals that join a living population: ``{5000: (0, 10)}`` adds ten defectors to
        generation 5000.
    stepper
        "fast" draws the two Poisson counts that Eq. 3 amounts to. "literal" draws Poisson births
        and then binomial mutations, with the same law. "fixed-size" is the Wright-Fisher process
        of Eq. 1 with mutation, at the size of the start.
    seed
        Fixes the output, whatever the number of workers. The result reports the one used.
    workers
        Threads; by default one for each core.
    progress
        Called with a line of text about ten times a second.

    Raises
    ------
    Interrupted
        On Ctrl-C, with the runs so far.
    """
    pool = WorkerPool(Process(model, stepper), workers, progress)
    batch = _Batch(pool, start, weights, runs, generations, add, seed)
    return batch.deliver(Times(*batch.follow(), batch.seed))


def trajectories(
    model: ModelLike,
    start: ArrayLike,
    *,
    runs: int = 1,
    generations: int = 1000,
    weights: ArrayLike | None = None,
    add: Additions = None,
    stepper: str = "fast",
    seed: int | None = None,
    workers: int | None = None,
    progress: Progress = None,
) -> Trajectories:
    """Simulate runs and keep every state, up to 5e7 in all.

    The parameters are those of `extinction_times`, and the same seed gives the same runs.
    """
    batch = _Batch(
        WorkerPool(Process(model, stepper), workers, progress),
        *(start, weights, runs, generations, add, seed),
    )
    rows = batch.runs * (batch.generations + 1)
    if rows > MOST_ROWS:  # runs may die early, so count the rows before refusing or allocating
        rows = batch.runs
        if rows <= MOST_ROWS:
            rows += int(batch.follow(most_steps=MOST_ROWS)[0].sum())
        if batch.interrupted:
            nothing = np.zeros((0, 2), np.int64)
            return batch.deliver(Trajectories(nothing[:, 0], nothing, batch.seed, *nothing.T))
        if rows > MOST_ROWS:
            raise LimitError(
                f"These trajectories have more than {MOST_ROWS:,} rows. Ask for fewer runs or "
                "generations, or keep only the extinction times or the occupation histograms."
            )
    path = np.empty((rows, 2), np.int64)
    time, final = batch.follow(path=path)
    used = int(time.sum()) + len(time)
    x_C, x_D = path.T if used == rows else path[:used].T.copy()
    return batch.deliver(Trajectories(time, final, batch.seed, x_C, x_D))


def common_bins(histograms: list[tuple[int, Ints]]) -> tuple[int, Ints]:
    """Bring histograms to the widest of their bins; return that width and the stack, trimmed."""
    from .kernels.runs import fold

    most = max((folds for folds, _ in histograms), default=0)
    length = 1
    for folds, histogram in histograms:
        for _ in range(most - folds):
            fold(histogram)
        length = max(length, int(np.flatnonzero(histogram[2]).max(initial=0)) + 1)
    stack = np.array([histogram[:, :length] for _, histogram in histograms], dtype=np.int64)
    return 2**most, stack.reshape(-1, 3, length)


def occupation(
    model: ModelLike,
    start: ArrayLike,
    *,
    runs: int = 1,
    generations: int = 100_000,
    burn_in: int = 0,
    weights: ArrayLike | None = None,
    add: Additions = None,
    stepper: str = "fast",
    seed: int | None = None,
    workers: int | None = None,
    progress: Progress = None,
) -> Occupation:
    """Count the generations that runs spend at each x_C, x_D and N, in constant memory.

    Generations before `burn_in` are not counted. The other parameters are those of
    `extinction_times`, and the same seed gives the same runs.
    """
    pool = WorkerPool(Process(model, stepper), workers, progress)
    batch = _Batch(pool, start, weights, runs, generations, add, seed)
    time, final = batch.follow(skip=whole("burn_in", burn_in, 0, batch.generations))
    width, stack = common_bins(batch.histograms)
    return batch.deliver(Occupation(time, final, batch.seed, width, stack.sum(axis=0)))
