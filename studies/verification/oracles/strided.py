"""The chain of N in one deep well, at sizes too large to list: by every s-th size, in logarithms.

Where a summand is smooth on the scale of 2s, s times its sum over every s-th size is the whole sum
but for e⁻³⁹ of it. So the sizes are shared out smoothly among the strides 1, 2, 4, …, with short
strides near 0 and near a kink. All nodes are true states, and there is no Gauss rule.
"""

from collections.abc import Callable

import numpy as np
from scipy import special

from studies.verification.case import Floats
from studies.verification.oracles.poisson import log_peak

WIDTH, REACH = 2.0, 9.0  # of a join, in strides; and how many such widths it takes
RAREST = -250.0  # the log of the least chance of a step


def rule(cap: int, kink: float) -> tuple[Floats, Floats]:
    """Sizes and their weights."""
    sizes = np.arange(1.0, cap + 1)
    weights, coarser, stride = np.zeros(cap), np.ones(cap), 1
    while coarser.any():
        share, width = coarser, 2 * stride * WIDTH
        coarser = special.ndtr((sizes - width**2) / width - REACH)
        coarser *= special.ndtr(abs(sizes - kink) / width - REACH)
        coarser[coarser < 1e-18] = 0
        weights += (share - coarser) * stride * (sizes % stride == 0)
        stride *= 2
    return sizes[weights > 1e-17], weights[weights > 1e-17]


def log_mean_time(mean: Callable[[Floats], Floats], cap: int, kink: float) -> float:
    """From the largest size at which the population grows. In a deep well that is E[τ] itself."""
    sizes, weights = rule(cap, kink)
    means = mean(sizes)
    last = int(np.flatnonzero(means > sizes)[-1])
    peaks = np.array([log_peak(int(size)) for size in sizes]) + np.log(weights)
    excess = sizes - means[:, None]
    steps = peaks + excess - sizes * np.log1p(excess / means[:, None])
    steps[steps < RAREST] = -np.inf
    np.fill_diagonal(steps, -np.inf)
    deaths, times = -means, np.zeros(len(sizes))
    for state in [*range(last), *range(len(sizes) - 1, last, -1)]:
        sources, targets = (
            np.flatnonzero(line > -np.inf) for line in (steps[:, state], steps[state])
        )
        visits = steps[sources, state] - special.logsumexp([*steps[state, targets], deaths[state]])
        block = np.ix_(sources, targets)
        steps[block] = np.logaddexp(steps[block], visits[:, None] + steps[state, targets])
        deaths[sources] = np.logaddexp(deaths[sources], visits + deaths[state])
        times[sources] = np.logaddexp(times[sources], visits + times[state])
        steps[sources, sources] = steps[state] = steps[:, state] = -np.inf
    return float(times[last] - deaths[last])
