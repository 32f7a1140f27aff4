"""The mix of the types, followed through a run of which only the sizes are known.

It is a particle filter. Given the state before, the next size N is Poisson, and x_C is binomial
among those N. So each particle is weighed by the chance of the size that was seen, and drawn anew.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from qsd.arrays import Bools, Floats, Ints
from qsd.model.model import Model

# Mixes are binned, and this share of the particles is spread evenly over the bins that have any. A
# rare mix, such as an invasion, then keeps particles to follow it, however light they are.
_BINS, _EVEN_SHARE = 24, 0.3
# This share is drawn from all mixes, with this weight, for events rarer than any particle meets.
_STRAY_SHARE, _STRAY_WEIGHT = 1 / 32, 1e-5
# Neighbours are near within this in log odds. With fewer effective particles, the mix is lost.
_NEAR, _FEWEST_EFFECTIVE, _TRACE = 1.0, 8, 0.1


class Belief(NamedTuple):
    """Particles for some runs: the states, by type, run and particle, and their weights."""

    states: Floats
    weights: Floats
    is_sound: Bools  # by run: whether enough particles explained the last size

    def of(self, runs: Bools) -> "Belief":
        return Belief(self.states[:, runs], self.weights[runs], self.is_sound[runs])

    def draws(self, count: int, generator: np.random.Generator) -> Floats:
        """Independent states for each run."""
        chosen = _chosen(self.weights, generator.random((len(self.weights), count)))
        return np.take_along_axis(self.states, chosen[None], axis=2)


def _chosen(weights: Floats, places: Floats) -> Ints:
    """For each row, the entries in which these shares of its sum fall."""
    runs, width = weights.shape
    totals = np.cumsum(weights, axis=1)
    offsets = np.arange(runs)[:, None]
    found = np.searchsorted((totals / totals[:, -1:] + offsets).ravel(), places + offsets, "right")
    return np.asarray(np.minimum(found - width * offsets, width - 1))


def means_after(
    model: Model, states: Floats, gaps: Floats, generator: np.random.Generator
) -> Floats:
    """The means of the last of so many steps from each run's states, the others being drawn."""
    means = np.array(model.means(*states))
    for done in range(1, int(gaps.max(initial=0))):
        going = slice(None) if done < gaps.min() else gaps > done
        means[:, going] = model.means(*generator.poisson(means[:, going]).astype(float))
    return means


def _log_odds(means: Floats) -> Floats:
    """Of a cooperator, with a floor far below one individual of either type."""
    return np.asarray(np.log(means[0] + _TRACE) - np.log(means[1] + _TRACE))


def _evened(weights: Floats, odds: Floats) -> Floats:
    """Chances of being drawn, which favour the particles of rare mixes."""
    low, span = odds.min(axis=1, keepdims=True), np.ptp(odds, axis=1, keepdims=True)
    bins = ((odds - low) / np.maximum(span, 1) * _BINS).astype(int)
    bins += (_BINS + 1) * np.arange(len(odds))[:, None]
    even = weights / np.maximum(np.bincount(bins.ravel(), weights.ravel())[bins], 1e-300)
    return np.asarray((1 - _EVEN_SHARE) * weights + _EVEN_SHARE * even / even.sum(axis=1)[:, None])


def given_size(
    means: Floats, weights: Floats, sizes: Floats, count: int, generator: np.random.Generator
) -> Belief:
    """`count` particles for each run, whose last step had these means and led to these sizes."""
    runs, size = np.arange(len(sizes))[:, None], sizes[:, None]
    odds = _log_odds(means)
    order = np.argsort(odds, axis=1)
    means, weights, odds = means[:, runs, order], weights[runs, order], odds[runs, order]
    totals = np.maximum(means.sum(axis=0), 1e-300)
    logs = np.log(np.maximum(weights, 1e-300)) + special.xlogy(size, totals) - totals
    weights = np.exp(logs - logs.max(axis=1, keepdims=True))
    weights /= weights.sum(axis=1, keepdims=True)
    is_sound = (weights**2).sum(axis=1) < 1 / _FEWEST_EFFECTIVE
    wanted, strays = _evened(weights, odds), int(_STRAY_SHARE * count)
    kept = count - strays
    chosen = _chosen(wanted, (np.arange(kept) + generator.random(runs.shape)) / kept)
    weights = weights[runs, chosen] / np.maximum(wanted[runs, chosen], 1e-300) / kept
    # In a large population copies would stay together, so each moves towards a near neighbour.
    beside = np.clip(chosen + generator.choice([-1, 1], chosen.shape), 0, odds.shape[1] - 1)
    near = np.abs(odds[runs, beside] - odds[runs, chosen]) < _NEAR
    fractions = means[0] / totals
    moves = (
        near
        * generator.random(chosen.shape)
        / 2
        * (fractions[runs, beside] - fractions[runs, chosen])
    )
    anywhere = special.expit(np.log1p(size) * generator.uniform(-1, 1, (len(sizes), strays)))
    x_C = generator.binomial(
        size.astype(np.int64), np.hstack([fractions[runs, chosen] + moves, anywhere])
    )
    weights = np.hstack([weights, np.full(anywhere.shape, _STRAY_WEIGHT / strays)])
    return Belief(np.array([x_C, size - x_C]), weights, is_sound)
