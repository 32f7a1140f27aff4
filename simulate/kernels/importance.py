"""Importance sampling of jumps too rare in one generation for splitting alone ever to draw.

A steep fall, an overshoot or a first mutant may carry all of the extinction rate. So a particle
sometimes also draws from a proposal: a mixture of a law that is flat in √count within reach, and
one tilted towards where extinction has been seen to lead. States that the proposal draws much more
often than the process would are left to it alone: such a draw takes the likelihood ratio as its
share of the particle's weight, and the particle itself never goes there. The expected weight in
every state is exactly that of Eq. 3.
"""

import math
from typing import NamedTuple

import numpy as np

from .draws import Stream, log_poisson, poisson, uniform
from .machine import compiled, inlined

# The chances of drawing from each part of the proposal.
_FLAT = 0.1
_TILTED = 0.6
# A tilt of less than one standard deviation (0.5 in √count) leads where the particle goes anyway.
_LEAST_SHIFT = 0.5
# The particle always keeps most of its weight.
_LARGEST_SHARE = 0.3
# Nearer than this many standard deviations no share is that small, so none is computed.
_NEAR = 2.0


class Proposal(NamedTuple):
    """The true means of the next counts, and one particle's proposal."""

    mean_C: float
    mean_D: float
    tilted_C: float
    tilted_D: float
    tilted_chance: float
    reach: float


@inlined
def proposal_for(
    mean_C: float, mean_D: float, shift_C: float, shift_D: float, reach: float
) -> Proposal:
    """The proposal whose tilted means are shifted from the true ones by so much in √count."""
    if shift_C**2 + shift_D**2 < _LEAST_SHIFT**2:
        return Proposal(mean_C, mean_D, mean_C, mean_D, 0.0, reach)
    root_C, root_D = math.sqrt(mean_C), math.sqrt(mean_D)
    tilted_C = max(root_C + shift_C, root_C / 4) ** 2 if mean_C else 0.0
    tilted_D = max(root_D + shift_D, root_D / 4) ** 2 if mean_D else 0.0
    return Proposal(mean_C, mean_D, tilted_C, tilted_D, _TILTED, reach)


@inlined
def _range(mean: float, reach: float) -> tuple[float, float]:
    """The counts from `low` up to, but not including, `high` that the flat part may draw."""
    if mean == 0:
        return 0.0, 1.0
    root = math.sqrt(mean)
    return np.floor(max(root - reach, 0.0) ** 2), np.floor((root + reach) ** 2) + 2


@compiled
def _draw_flat(stream: Stream, mean: float, reach: float) -> int:
    low, high = _range(mean, reach)
    root = math.sqrt(low) + uniform(stream) * (math.sqrt(high) - math.sqrt(low))
    return int(min(max(root * root, low), high - 1))


@inlined
def _flat_chance(count: int, mean: float, reach: float) -> float:
    low, high = _range(mean, reach)
    if not low <= count < high:
        return 0.0
    return 1 / ((math.sqrt(high) - math.sqrt(low)) * (math.sqrt(count + 1) + math.sqrt(count)))


@compiled
def _far_share(proposal: Proposal, y_C: int, y_D: int) -> float:
    proposed = _FLAT * _flat_chance(y_C, proposal.mean_C, proposal.reach)
    proposed *= _flat_chance(y_D, proposal.mean_D, proposal.reach)
    if proposal.tilted_chance:
        log_tilted = log_poisson(float(y_C), proposal.tilted_C) + log_poisson(
            float(y_D), proposal.tilted_D
        )
        proposed += proposal.tilted_chance * math.exp(log_tilted)
    true = math.exp(
        log_poisson(float(y_C), proposal.mean_C) + log_poisson(float(y_D), proposal.mean_D)
    )
    return true / proposed if true < _LARGEST_SHARE * proposed else -1.0


@inlined
def share_of(proposal: Proposal, y_C: int, y_D: int) -> float:
    """The share of weight that a draw takes to a living state; −1 if the particle goes itself."""
    distance = (y_C - proposal.mean_C) ** 2 / (proposal.mean_C + 1e-200)
    distance += (y_D - proposal.mean_D) ** 2 / (proposal.mean_D + 1e-200)
    return -1.0 if distance < _NEAR**2 else _far_share(proposal, y_C, y_D)


@inlined
def propose(stream: Stream, proposal: Proposal) -> tuple[int, int, float]:
    """Perhaps draw from the proposal; return the state and its share, which is −1 if it is void."""
    lot = uniform(stream)
    if lot < _FLAT:
        y_C = _draw_flat(stream, proposal.mean_C, proposal.reach)
        y_D = _draw_flat(stream, proposal.mean_D, proposal.reach)
    elif lot < _FLAT + proposal.tilted_chance:
        y_C, y_D = poisson(stream, proposal.tilted_C), poisson(stream, proposal.tilted_D)
    else:
        y_C = y_D = 0
    return y_C, y_D, share_of(proposal, y_C, y_D) if y_C + y_D else -1.0
