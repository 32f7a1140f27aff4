"""Fleming-Viot particles: one that dies is replaced by a copy of one that lives."""

import numpy as np

from ..arguments import Floats, Ints
from ..process import Rules
from ..workers import STEPS, STOP
from .draws import Stream, uniform
from .machine import compiled, shared_add, shared_read
from .runs import fold
from .step import births, can_step, offspring, report

ALL_DIED = -1


@compiled
def evolve(
    rules: Rules,
    signals: Ints,
    stream: Stream,
    particles: Ints,
    burn_in: int,
    generations: int,
    histogram: Ints,
    sums: Floats,
) -> int:
    """Advance the particles in place, and return the histogram's folds, or `ALL_DIED`.

    After the burn-in, `sums` gathers x_C and x_D over the first and the second half of the time.
    """
    folds = 0
    for generation in range(-burn_in, generations):
        living = 0
        for i in range(len(particles)):
            x_C, x_D = particles[i, 0], particles[i, 1]
            born_C, born_D = births(rules, x_C, x_D)
            if not can_step(rules, born_C + born_D):
                report(signals, born_C + born_D, x_C, x_D)
            if shared_read(signals, STOP):
                return folds
            x_C, x_D = offspring(rules, stream, born_C, born_D, x_C + x_D)
            if x_C + x_D == 0:
                continue
            particles[living, 0], particles[living, 1] = x_C, x_D
            living += 1
        if living == 0:
            return ALL_DIED
        for i in range(living, len(particles)):
            parent = int(uniform(stream) * living)
            particles[i, 0], particles[i, 1] = particles[parent, 0], particles[parent, 1]
        shared_add(signals, STEPS, len(particles))
        if generation < 0:
            continue
        half = 2 * generation // generations
        for i in range(len(particles)):
            counts = particles[i, 0], particles[i, 1], particles[i, 0] + particles[i, 1]
            while counts[2] >> folds >= histogram.shape[1]:
                fold(histogram)
                folds += 1
            for row in range(3):
                histogram[row, counts[row] >> folds] += 1
            sums[half, 0] += np.float64(counts[0])
            sums[half, 1] += np.float64(counts[1])
    return folds
