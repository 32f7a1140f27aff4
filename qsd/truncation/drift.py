"""Where a drift condition shows that no slow mode lives.

Let 𝓛 be the generator and W a positive function. If 𝓛W ≤ −κW on a set of states, then no mode on
that set decays more slowly than κ (Foster and Lyapunov; in generations, E W(next) ≤ e^−κ W).

Here W is a rising function of a weighted size s = c·x: in each shell of sizes, a power or an
exponential. With p = ∇log W, 𝓛W/W is then at most H(x, p), the cumulant generating function of a
step. The pieces are not made to join, and the condition is checked only at a sample of states. So
this is evidence, and not a proof.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from qsd.arrays import Bools, Floats
from qsd.lattice.keys import Index
from qsd.truncation.domain import Domain

_SAMPLE = 6000
# In each shell, W is s^α for one of these α, or exp(ps) for one of these p.
_POWERS, _EXPONENTS = (1.25, 2.0, 4.0, 16.0, 256.0), (0.03, 0.5, 4.0)
_SHELLS_IN_A_DOUBLING = 2
# Weights that are drawn at random, and the least that any count then has beside the largest.
_RANDOM_WEIGHTS, _LEAST_WEIGHT = 60, 1e-3
# Fluctuations carry a count past the size from which it tends to fall. A bound allows for that by
# this factor, and by so many standard deviations of a Poisson count.
_MARGIN, _DEVIATIONS = 1.25, 6.0
# A bound on one count may be needed before another's can be shown.
_PASSES = 3
# The best weights at large sizes are found from so many states.
_CONSTRAINTS = 400


class Bounds(NamedTuple):
    """The condition holds past these `tops`. Within them, it `is_met` wherever it is needed."""

    tops: Floats
    is_met: bool


def drift_bounds(domain: Domain, rate: float, solved: Index, knots: list[Floats]) -> Bounds:
    """For κ = `rate`. The condition is not needed at states that are `solved`."""
    tops = domain.extent
    for _ in range(_PASSES):
        inside = domain.reached[:, (domain.reached <= tops[:, None]).all(axis=0)]
        states = np.hstack(
            [inside[:, :: 1 + inside.shape[1] // _SAMPLE], domain.sample(tops, _SAMPLE, knots)]
        )
        hamiltonian, needed, before = domain.law.hamiltonian(states), solved(states) < 0, tops
        for weights in _promising_weights(domain, states, tops):
            sizes = weights @ states
            fails = ~_holds(hamiltonian, weights, sizes, rate, needed)
            if not (fails & needed).any():
                return Bounds(tops, True)
            with np.errstate(divide="ignore"):
                least = (sizes[fails | ~needed].max() + weights.max()) / weights
            tops = np.minimum(tops, np.ceil(_MARGIN * least + _DEVIATIONS * np.sqrt(least)))
        if (tops > before / 2).all():
            break
    return Bounds(tops, False)


def _holds(
    hamiltonian: Callable[[Floats], Floats],
    weights: Floats,
    sizes: Floats,
    rate: float,
    needed: Bools,
) -> Bools:
    """At each state, with the W of its shell: that which fails least often where it is needed."""
    slopes = [power / (sizes + 1) for power in _POWERS]
    slopes += [np.full(len(sizes), exponent) for exponent in _EXPONENTS]
    with np.errstate(all="ignore"):
        holds = np.array([hamiltonian(np.outer(weights, slope)) < -rate for slope in slopes])
    shells = (_SHELLS_IN_A_DOUBLING * np.log2(sizes + 1)).astype(int)
    best = np.argmax([np.bincount(shells, own & needed) for own in holds], axis=0)
    return np.asarray(holds[best[shells], np.arange(len(sizes))])


def _promising_weights(domain: Domain, states: Floats, tops: Floats) -> Iterator[Floats]:
    """For each count, the weights c that would bound it best if only the mean drift mattered."""
    counts = len(states)
    drifts = np.nan_to_num(domain.law.drift(states))
    trials = np.vstack([np.ones(counts), np.eye(counts)])
    if counts > 1:
        drawn = _LEAST_WEIGHT ** np.random.default_rng(0).random((_RANDOM_WEIGHTS, counts)) ** 2
        trials = np.vstack([trials, 1 - np.eye(counts), _steepest(states, drifts), drawn])
        trials /= trials.max(axis=1, keepdims=True)
    with np.errstate(all="ignore"):
        reach = (trials @ states).max(axis=1, where=~(trials @ drifts < 0), initial=1)
        bounds = reach[:, None] / trials
    yield from trials[np.unique(np.r_[0, np.argmin(bounds, axis=0)])]


def _steepest(states: Floats, drifts: Floats) -> Floats:
    """The weights whose size falls fastest where it does so least, among the largest states."""
    from scipy.optimize import linprog

    counts, largest = len(states), np.argsort(-states.sum(axis=0))[:_CONSTRAINTS]
    lengths = np.abs(drifts[:, largest]).max(axis=0) + np.finfo(float).tiny
    rows = np.column_stack([(drifts[:, largest] / lengths).T, np.ones(len(largest))])
    limits = [*[(_LEAST_WEIGHT, 1)] * counts, (None, 1)]
    found = linprog(-np.eye(counts + 1)[-1], rows, np.zeros(len(rows)), bounds=limits)
    return np.ones(counts) if found.x is None else found.x[:-1]
