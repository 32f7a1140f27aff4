"""Direct simulation: extinction times, trajectories and occupation histograms."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .arguments import (
    MOST_GENERATIONS,
    MOST_ROWS,
    MOST_RUNS,
    NEVER,
    Ints,
    chosen_seed,
    start_shares,
    states,
    stream_key,
    whole,
)
from .errors import InputError, LimitError
from .histories import ProcessBatch
from .process import ModelLike, Process, description_of
from .program import Program, is_program
from .results import Occupation, Times, Trajectories
from .workers import NEXT_RUN, STEPS, ModelPool, Progress, WorkerPool

Additions = Mapping[int, tuple[int, int]] | None

BINS = 2**20
# The default length of a run, and of one that is kept whole.
_STEPS, _KEPT_STEPS = 100_000, 1000


def _additions(add: Additions, generations: int) -> Ints:
    if not isinstance(add, Mapping | None):
        raise InputError(f"add maps generations to counts, like {{5000: (0, 10)}}, not {add!r}.")
    rows = [(NEVER, 0, 0)]
    for generation, counts in (add or {}).items():
        when = whole("The generation of an addition", generation, 0, generations)
        x_C, x_D = states("An addition", counts, living=False).sum(axis=0)
        rows.append((when, x_C, x_D))
    return np.array(sorted(rows), dtype=np.int64)


class _Batch:
    """Checked arguments, and the runs that they describe."""

    def __init__(
        self,
        pool: ModelPool,
        start: Any,
        weights: ArrayLike | None,
        runs: int,
        generations: float,
        add: Additions,
        seed: int | None,
    ) -> None:
        self.pool = pool
        self.runs = whole("runs", runs, 1, MOST_RUNS)
        self.generations = whole("generations", generations, 0, MOST_GENERATIONS)
        self.seed = chosen_seed(seed)
        self.histograms: list[tuple[int, Ints]] = []
        self._starts = states("The start", start)
        self._shares = start_shares(weights, len(self._starts), self.runs)
        self._additions = _additions(add, self.generations)

    def follow(
        self, *, path: Ints | None = None, skip: int | None = None, most_steps: int = NEVER
    ) -> tuple[Ints, Ints]:
        """Return the time and final state of every run that began."""
        from .kernels.runs import Job, follow_runs

        time, final = np.zeros(self.runs, np.int64), np.zeros((self.runs, 2), np.int64)
        inputs = stream_key(self.seed), self._starts, self._shares, self._additions
        job = Job(*inputs, self.generations, most_steps, time, final)
        record = np.zeros((0, 2), np.int64) if path is None else path
        signals = self.pool.signals

        def task() -> None:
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
        self.pool.share_runs(task, tasks, status)
        return time[: begun()], final[: begun()]


def _program(model: ModelLike, add: Additions, stepper: str) -> Program | None:
    if not is_program(description := description_of(model)):
        return None
    if add or stepper != "fast":
        raise InputError(
            "Additions and steppers are only for the paper's model, not for a process."
        )
    return Program(description)


def extinction_times(
    model: ModelLike,
    start: ArrayLike | Mapping[str, int] | None = None,
    *,
    runs: int = 1000,
    generations: float | None = None,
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
        A `qsd.Model` or a `qsd.Process`, or a mapping with the keys of its file.
    start
        The state (x_C, x_D) of generation 0, or rows of states from which each run draws one.
        With as many rows as runs and no `weights`, run i takes row i. A process has a start of
        its own, and takes counts by name too.
    runs
        How many runs, up to 1e8.
    generations
        A run still alive in this generation is stopped, and marked as censored. The default is
        100,000. With events it is a time, by default one that about so many events take.
    weights
        The relative chance of each row of `start`.
    add
        Individuals that join a living population: ``{5000: (0, 10)}`` adds ten defectors to
        generation 5000. This and `stepper` are only for the paper's model.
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
    if program := _program(model, add, stepper):
        own = ProcessBatch(program, WorkerPool(workers, progress), start, weights, runs, seed)
        return own.times(own.horizon(generations, _STEPS))
    pool = ModelPool(Process(model, stepper), workers, progress)
    last = _STEPS if generations is None else generations
    batch = _Batch(pool, start, weights, runs, last, add, seed)
    return pool.deliver(Times(*batch.follow(), batch.seed, horizon=batch.generations))


def trajectories(
    model: ModelLike,
    start: ArrayLike | Mapping[str, int] | None = None,
    *,
    runs: int = 1,
    generations: float | None = None,
    every: float | None = None,
    weights: ArrayLike | None = None,
    add: Additions = None,
    stepper: str = "fast",
    seed: int | None = None,
    workers: int | None = None,
    progress: Progress = None,
) -> Any:
    """Simulate runs and keep every state, up to 5e7 in all.

    It returns `Trajectories`, or for a process `Histories`.

    The parameters are those of `extinction_times`, and the same seed gives the same runs. By
    default each has 1000 steps. A process can instead be seen `every` so many units of time.
    """
    if program := _program(model, add, stepper):
        own = ProcessBatch(program, WorkerPool(workers, progress), start, weights, runs, seed)
        return own.histories(own.horizon(generations, _KEPT_STEPS), every)
    if every is not None:
        raise InputError("The paper's model is kept in every generation. Leave out every.")
    pool = ModelPool(Process(model, stepper), workers, progress)
    last = _KEPT_STEPS if generations is None else generations
    batch = _Batch(pool, start, weights, runs, last, add, seed)
    rows = batch.runs * (batch.generations + 1)
    if rows > MOST_ROWS:  # runs may die early, so count the rows before refusing or allocating
        rows = batch.runs
        if rows <= MOST_ROWS:
            rows += int(batch.follow(most_steps=MOST_ROWS)[0].sum())
        if pool.interrupted:
            nothing = np.zeros((0, 2), np.int64)
            return pool.deliver(Trajectories(nothing[:, 0], nothing, batch.seed, *nothing.T))
        if rows > MOST_ROWS:
            raise LimitError(
                f"These trajectories have more than {MOST_ROWS:,} rows. Ask for fewer runs or "
                "generations, or keep only the extinction times or the occupation histograms."
            )
    path = np.empty((rows, 2), np.int64)
    time, final = batch.follow(path=path)
    used = int(time.sum()) + len(time)
    x_C, x_D = path.T if used == rows else path[:used].T.copy()
    return pool.deliver(Trajectories(time, final, batch.seed, x_C, x_D, horizon=batch.generations))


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
    pool = ModelPool(Process(model, stepper), workers, progress)
    batch = _Batch(pool, start, weights, runs, generations, add, seed)
    time, final = batch.follow(skip=whole("burn_in", burn_in, 0, batch.generations))
    width, stack = common_bins(batch.histograms)
    return pool.deliver(
        Occupation(time, final, batch.seed, width, stack.sum(axis=0), horizon=batch.generations)
    )
