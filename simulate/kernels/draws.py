"""Random numbers: xoshiro256++ streams, and exact Poisson, binomial and gamma draws.

Each run has its own stream, which costs nanoseconds to open, so the output cannot depend on
which worker takes the run. Large means use Hörmann's transformed rejection (PTRS and BTRS).
"""

import math

import numpy as np
from numpy import uint64
from numpy.typing import NDArray

from .machine import compiled, inlined

Stream = NDArray[np.uint64]

# The constants of transformed rejection hold from this mean on.
_LEAST_FOR_REJECTION = 10.0
# From here on, four terms of Stirling's series are good to 2e-14.
_LEAST_FOR_STIRLING = 16


@compiled
def open_stream(stream: Stream, key: Stream, index: int) -> None:
    """Set `stream` to the start of stream number `index` of `key`, through SplitMix64's mixer."""
    for word in range(4):
        bits = key[word] + uint64(4 * index + word) * uint64(0x9E3779B97F4A7C15)
        bits = (bits ^ (bits >> uint64(30))) * uint64(0xBF58476D1CE4E5B9)
        bits = (bits ^ (bits >> uint64(27))) * uint64(0x94D049BB133111EB)
        stream[word] = bits ^ (bits >> uint64(31))


@inlined
def uniform(stream: Stream) -> float:
    """A uniform number strictly between 0 and 1."""
    a, b, c, d = stream[0], stream[1], stream[2], stream[3]
    total = a + d
    bits = ((total << uint64(23)) | (total >> uint64(41))) + a
    c ^= a
    d ^= b
    stream[0], stream[1] = a ^ d, b ^ c
    stream[2], stream[3] = c ^ (b << uint64(17)), (d << uint64(45)) | (d >> uint64(19))
    return (float(np.int64(bits >> uint64(12))) + 0.5) * 2.0**-52


@compiled
def log_poisson(count: float, mean: float) -> float:
    """The log of a Poisson probability, in a form that does not cancel at large means."""
    if count == 0:
        return -mean
    if count < _LEAST_FOR_STIRLING:
        return count * math.log(mean) - mean - math.lgamma(count + 1)
    excess, small = count - mean, 1 / (count * count)
    stirling = (1 / 12 - (1 / 360 - (1 / 1260 - small / 1680) * small) * small) / count
    deviance = count * math.log1p(excess / mean) - excess
    return -deviance - 0.5 * math.log(2 * math.pi * count) - stirling


@compiled
def _small_poisson(stream: Stream, mean: float) -> int:
    while True:
        left, term, count = uniform(stream), math.exp(-mean), 0
        while left > term > 0:
            left -= term
            count += 1
            term *= mean / count
        if term > 0:  # else rounding left the sum of all terms short of the draw
            return count


@inlined
def poisson(stream: Stream, mean: float) -> int:
    """A Poisson count."""
    if mean < _LEAST_FOR_REJECTION:
        return _small_poisson(stream, mean) if mean > 0 else 0
    b = 0.931 + 2.53 * math.sqrt(mean)
    a = -0.059 + 0.02483 * b
    while True:
        u, v = uniform(stream) - 0.5, uniform(stream)
        edge = 0.5 - abs(u)
        place = (2 * a / edge + b) * u + mean + 0.43
        if edge >= 0.07 and v <= 0.9277 - 3.6224 / (b - 2):
            return int(place)
        if place < 0 or (edge < 0.013 and v > edge):
            continue
        height = v * (1.1239 + 1.1328 / (b - 3.4)) / (a / (edge * edge) + b)
        if math.log(height) <= log_poisson(np.floor(place), mean):
            return int(place)


@compiled
def _few_successes(stream: Stream, trials: int, chance: float) -> int:
    odds = chance / (1 - chance)
    while True:
        left, term, count = uniform(stream), math.exp(trials * math.log1p(-chance)), 0
        while left > term > 0:
            left -= term
            count += 1
            term *= odds * (trials - count + 1) / count
        if term > 0:
            return count


@compiled
def _many_successes(stream: Stream, trials: int, chance: float) -> int:
    hits, misses = trials * chance, trials * (1 - chance)
    spread = math.sqrt(hits * (1 - chance))
    b = 1.15 + 2.53 * spread
    a = -0.0873 + 0.0248 * b + 0.01 * chance
    mode = np.floor(hits + chance)
    while True:
        u, v = uniform(stream) - 0.5, uniform(stream)
        edge = 0.5 - abs(u)
        count = np.floor((2 * a / edge + b) * u + hits + 0.5)
        if not 0 <= count <= trials:
            continue
        if edge >= 0.07 and v <= 0.92 - 4.2 / b:
            return int(count)
        # A binomial is two Poisson counts, given their sum.
        fall = log_poisson(count, hits) + log_poisson(trials - count, misses)
        fall -= log_poisson(mode, hits) + log_poisson(trials - mode, misses)
        if math.log(v * (2.83 + 5.1 / b) * spread / (a / (edge * edge) + b)) <= fall:
            return int(count)


@compiled
def binomial(stream: Stream, trials: int, chance: float) -> int:
    """A binomial count."""
    lesser = min(chance, 1 - chance)
    if trials == 0 or lesser <= 0:
        count = 0
    elif trials * lesser < _LEAST_FOR_REJECTION:
        count = _few_successes(stream, trials, lesser)
    else:
        count = _many_successes(stream, trials, lesser)
    return count if chance <= 0.5 else trials - count


@compiled
def gamma(stream: Stream, shape: float) -> float:
    """A gamma variate of scale 1, by Marsaglia and Tsang's method."""
    boost = uniform(stream) ** (1 / shape) if shape < 1 else 1.0
    d = shape + (shape < 1) - 1 / 3
    while True:
        normal = math.sqrt(-2 * math.log(uniform(stream))) * math.cos(2 * math.pi * uniform(stream))
        t = normal / math.sqrt(9 * d)
        if t > -1:
            # d (1 − v + log v) with v = (1 + t)³, whose leading terms cancel.
            fall = d * (3 * (math.log1p(t) - t) - t * t * (3 + t))
            if math.log(uniform(stream)) < normal * normal / 2 + fall:
                return float(boost * d * (1 + t) ** 3)
