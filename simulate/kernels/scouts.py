"""Jumps that are rare in a single generation, which splitting alone would never draw.

A steep fall, an overshoot or a first mutant may carry all of the extinction rate. So a particle
sometimes sends a scout, either to anywhere within reach or towards where extinction has been seen
to lead. Where scouts land much more often than the process would, they alone serve: one takes
from its sender the share of weight that makes up the difference, and the sender never goes there.
The expected weight in every state is exactly that of Eq. 3.
"""

import math
from typing import NamedTuple

import numpy as np

from simulate.kernels.draws import Stream, log_poisson, poisson, uniform
from simulate.kernels.machine import compiled, inlined

# The chances of sending each kind of scout.
_ROAMING = 0.1
_AIMED = 0.6
# An aim less than one standard deviation (0.5 in √count) off is where the sender goes anyway.
_LEAST_SHIFT = 0.5
# The sender always keeps most of its weight.
_LARGEST_SHARE = 0.3
# Nearer than this many standard deviations no share is that small, so none is computed.
_NEAR = 2.0


class Scouts(NamedTuple):
    """The true means of the next counts, and the law of one particle's scout."""

    mean_C: float
    mean_D: float
    aim_C: float
    aim_D: float
    aimed: float  # the chance of an aimed scout
    reach: float


@inlined
def brief(mean_C: float, mean_D: float, shift_C: float, shift_D: float, reach: float) -> Scouts:
    """The scouts of a particle whose aim is shifted from its means by so much in √count."""
    if shift_C**2 + shift_D**2 < _LEAST_SHIFT**2:
        return Scouts(mean_C, mean_D, mean_C, mean_D, 0.0, reach)
    root_C, root_D = math.sqrt(mean_C), math.sqrt(mean_D)
    aim_C = max(root_C + shift_C, root_C / 4) ** 2 if mean_C else 0.0
    aim_D = max(root_D + shift_D, root_D / 4) ** 2 if mean_D else 0.0
    return Scouts(mean_C, mean_D, aim_C, aim_D, _AIMED, reach)


@inlined
def _range(mean: float, reach: float) -> tuple[float, float]:
    """The counts from `low` up to, but not including, `high` that a roaming scout may draw."""
    if mean == 0:
        return 0.0, 1.0
    root = math.sqrt(mean)
    return np.floor(max(root - reach, 0.0) ** 2), np.floor((root + reach) ** 2) + 2


@compiled
def _roam(stream: Stream, mean: float, reach: float) -> int:
    low, high = _range(mean, reach)
    root = math.sqrt(low) + uniform(stream) * (math.sqrt(high) - math.sqrt(low))
    return int(min(max(root * root, low), high - 1))


@inlined
def _roaming_chance(count: int, mean: float, reach: float) -> float:
    low, high = _range(mean, reach)
    if not low <= count < high:
        return 0.0
    return 1 / ((math.sqrt(high) - math.sqrt(low)) * (math.sqrt(count + 1) + math.sqrt(count)))


@compiled
def _far_share(scouts: Scouts, y_C: int, y_D: int) -> float:
    scouted = _ROAMING * _roaming_chance(y_C, scouts.mean_C, scouts.reach)
    scouted *= _roaming_chance(y_D, scouts.mean_D, scouts.reach)
    if scouts.aimed:
        log_aimed = log_poisson(float(y_C), scouts.aim_C) + log_poisson(float(y_D), scouts.aim_D)
        scouted += scouts.aimed * math.exp(log_aimed)
    true = math.exp(log_poisson(float(y_C), scouts.mean_C) + log_poisson(float(y_D), scouts.mean_D))
    return true / scouted if true < _LARGEST_SHARE * scouted else -1.0


@inlined
def share_of(scouts: Scouts, y_C: int, y_D: int) -> float:
    """The share of weight that a scout takes to a living state; −1 if scouts do not serve it."""
    distance = (y_C - scouts.mean_C) ** 2 / (scouts.mean_C + 1e-200)
    distance += (y_D - scouts.mean_D) ** 2 / (scouts.mean_D + 1e-200)
    return -1.0 if distance < _NEAR**2 else _far_share(scouts, y_C, y_D)


@inlined
def send(stream: Stream, scouts: Scouts) -> tuple[int, int, float]:
    """Perhaps send a scout; return where it lands and its share, which is −1 if it is void."""
    lot = uniform(stream)
    if lot < _ROAMING:
        y_C = _roam(stream, scouts.mean_C, scouts.reach)
        y_D = _roam(stream, scouts.mean_D, scouts.reach)
    elif lot < _ROAMING + scouts.aimed:
        y_C, y_D = poisson(stream, scouts.aim_C), poisson(stream, scouts.aim_D)
    else:
        y_C = y_D = 0
    return y_C, y_D, share_of(scouts, y_C, y_D) if y_C + y_D else -1.0
