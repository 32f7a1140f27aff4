"""Independent runs, each followed to extinction or to the horizon."""

from typing import NamedTuple

import numpy as np

from ..arguments import Floats, Ints
from ..process import Rules
from ..workers import NEXT_RUN, STEPS, STOP
from .draws import Stream, open_stream, uniform
from .machine import compiled, shared_add, shared_read
from .step import births, can_step, offspring, report

# Workers add their steps to the shared count in batches, so as not to contend for it.
_BATCH = 4096


class Job(NamedTuple):
    """What to run, and where each run's outcome goes."""

    key: Stream
    starts: Ints
    shares: Floats  # the cumulative weights of the starts; empty if run i takes start i
    additions: Ints  # rows (generation, C, D) in order, the last beyond any horizon
    generations: int
    most_steps: int
    time: Ints
    final: Ints


@compiled
def fold(histogram: Ints) -> None:
    """Double the width of the bins, in place."""
    half = histogram.shape[1] // 2
    for row in range(len(histogram)):
        for i in range(2 * half):
            histogram[row, i] = histogram[row, 2 * i] + histogram[row, 2 * i + 1] if i < half else 0


@compiled
def follow_runs(
    rules: Rules, signals: Ints, job: Job, path: Ints, histogram: Ints, skip: int
) -> int:
    """Take runs until none is left, and return how often the histogram was folded.

    States are appended to `path`, and counted in `histogram` from generation `skip` on, unless
    these arrays are empty.
    """
    stream = np.empty(4, dtype=np.uint64)
    additions, bins = job.additions, histogram.shape[1]
    row = folds = steps = 0
    while not shared_read(signals, STOP):
        run = shared_add(signals, NEXT_RUN, 1)
        if run >= len(job.time):
            break
        open_stream(stream, job.key, run)
        start = np.searchsorted(job.shares, uniform(stream)) if len(job.shares) else run
        x_C, x_D = job.starts[start, 0], job.starts[start, 1]
        generation = added = 0
        while True:
            if generation == additions[added, 0] and x_C + x_D:
                x_C += additions[added, 1]
                x_D += additions[added, 2]
                added += 1
            size = x_C + x_D
            if row < len(path):
                path[row, 0], path[row, 1] = x_C, x_D
                row += 1
            if bins and size and generation >= skip:
                while size >> folds >= bins:
                    fold(histogram)
                    folds += 1
                histogram[0, x_C >> folds] += 1
                histogram[1, x_D >> folds] += 1
                histogram[2, size >> folds] += 1
            if size == 0 or generation == job.generations or shared_read(signals, STOP):
                break
            born_C, born_D = births(rules, x_C, x_D)
            if not can_step(rules, born_C + born_D):
                report(signals, born_C + born_D, x_C, x_D)
                break
            x_C, x_D = offspring(rules, stream, born_C, born_D, size)
            generation += 1
            steps += 1
            if steps % _BATCH == 0 and shared_add(signals, STEPS, _BATCH) > job.most_steps:
                shared_add(signals, STOP, 1)
        job.time[run] = generation
        job.final[run, 0], job.final[run, 1] = x_C, x_D
    return folds
