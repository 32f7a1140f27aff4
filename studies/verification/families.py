"""Seeded families of awkward models.

To add one, write a function from a `Draw` to a `Case` and mark it with `@family()`. Past the
case's extent the population must shrink at every mix. Other families keep their cases.
"""

import math
from collections.abc import Callable
from itertools import pairwise

from scipy import optimize

from studies.verification.case import Case, Linear, Tabulated, Threshold
from studies.verification.drawing import FREQUENCIES, Draw, Family
from studies.verification.oracles.chains import size_chain
from studies.verification.oracles.elimination import Inverse
from studies.verification.oracles.leading import leading_mode

FAMILIES: dict[str, Family] = {}


def family(**frequencies: float) -> Callable[[Callable[[Draw], Case]], Family]:
    """Register a family. The keywords, if any, say how often to draw each kind of chain."""

    def register(build: Callable[[Draw], Case]) -> Family:
        FAMILIES[build.__name__] = Family(build, frequencies or FREQUENCIES)
        return FAMILIES[build.__name__]

    return register


@family()
def allee(d: Draw) -> Case:
    """A hump that peaks just either side of 1, beyond sizes that die at once."""
    K, power = 0.7 * d.size, d.pick(1, 2, d.log_uniform(0.5, 12))
    peak = (1 + d.either_sign(1e-3, 0.4)) / d.gain
    floor = d.pick(0, d.uniform(0, 0.95)) / d.most_gain

    def f(N: int) -> float:
        return floor + (peak - floor) * (N / K * math.exp(1 - N / K)) ** power

    return d.case(f, d.size)


@family()
def table(d: Draw) -> Case:
    """Straight lines between random points, some of them barren and some almost exactly 1."""
    knots = sorted(d.uniform(0, d.size) for _ in range(d.pick(2, 3, 4, 6, 10)))
    heights = [
        d.pick(d.uniform(0.05, 1.7), d.uniform(0.8, 1.2), 1 + d.either_sign(1e-3, 0.1)) / d.gain
        for _ in knots
    ]
    if len(knots) > 2 and d.chance(0.3):
        heights[d.pick(*range(1, len(knots)))] = 0.0
    heights.append(d.pick(0, d.uniform(0, 0.9)) / d.most_gain)
    return d.case(Tabulated(tuple(heights), (*knots, d.size)), d.size)


@family()
def boom_and_crash(d: Draw) -> Case:
    """Growth that overshoots: Ricker's map into chaos, or a cliff."""
    rate, power = d.uniform(1.5, 3.6), d.log_uniform(4, 60)
    growth, after = d.log_uniform(1.2, 6), d.pick(0, d.log_uniform(1e-3, 0.6)) / d.most_gain
    K = d.size / growth

    def ricker(N: int) -> float:
        return math.exp(rate * (1 - N / K))

    def cliff(N: int) -> float:
        return growth if N <= K else after

    def slope(N: int) -> float:
        return growth / (1 + min(N / K, 1e3) ** power)

    return d.case(d.pick(ricker, cliff, slope), d.size)


@family()
def steep_step(d: Draw) -> Case:
    """A smooth step down, about as wide as one generation's noise or much narrower."""
    K = 0.9 * d.size
    width = math.sqrt(K) * d.log_uniform(0.05, 2)
    high = (1 + d.pick(1, 1, 1, -1) * d.log_uniform(3e-3, 0.4)) / d.gain
    low = min(high, 1 / d.most_gain) * (1 - d.log_uniform(0.02, 0.9))

    def tanh(N: int) -> float:
        return low + (high - low) * (1 - math.tanh((N - K) / width)) / 2

    def hill(N: int) -> float:
        return low + (high - low) / (1 + math.exp(min(2 * K / width * math.log(N / K), 700)))

    return d.case(d.pick(tanh, hill), d.size)


@family()
def far_bump(d: Draw) -> Case:
    """A narrow bump far out, which may outlive the well or the slow decline near the origin."""
    centre = 0.85 * d.size
    width = min(math.sqrt(centre) * d.log_uniform(0.3, 5), centre / 5)
    level = d.pick(d.uniform(0.05, 0.9), 1 - d.log_uniform(0.03, 0.3)) / d.most_gain
    peak = (1 + d.pick(1, 1, -1) * d.log_uniform(0.01, 0.5)) / d.gain
    near, K = d.pick(0, 0, d.uniform(0.8, 1.6)) / d.gain, d.size * d.uniform(0.02, 0.2)

    def f(N: int) -> float:
        bump = level + (peak - level) * math.exp(-(((N - centre) / width) ** 2) / 2)
        return max(bump, near * min(1, K / N))

    return d.case(f, centre + 2 * width)


@family(neutral=0.7, axis=0.3)
def near_tie(d: Draw) -> Case:
    """Two wells with barren sizes between, the near one tuned to live almost as long as the far.

    Tuning takes several solves, so the family is neutral and its sizes are moderate.
    """
    K = min(max(d.size, 80), 400)
    edge, small = K - d.uniform(0.5, 4) * math.sqrt(K), K / 8
    far, mismatch = 1 + d.uniform(-0.05, 0.1), d.either_sign(1e-6, 0.3)

    def wells(near: float, far: float) -> Case:
        def f(N: int) -> float:
            if edge <= N:
                return far * min(1, K / N)
            return near * min(1, small / N) if 0.8 * edge > N else 0.0

        return Case(f, K)

    def log_tau(case: Case, cap: float) -> float:
        chain = size_chain(case, int(cap))
        return -math.log(leading_mode(chain, Inverse(chain.Q, chain.exits)).theta)

    wanted = log_tau(wells(0, far), K + 15 * math.sqrt(K)) + mismatch
    near = optimize.brentq(lambda h: log_tau(wells(h, 0), edge) - wanted, 0.01, 2, xtol=1e-11)
    return d.case(wells(round(near, 9), far).baseline, K, w=0.0)


@family(lattice=0.5, mixed=0.3, axis=0.2)
def sized_R(d: Draw) -> Case:
    """A public good that pays only in large groups, only in small ones, or in a narrow range."""
    w, top = d.log_uniform(0.03, 0.8), d.uniform(1.5, 5)
    gain = 1 + w * (top - 1) * (d.share or 1)
    K = d.size / gain
    centre, width = K * d.uniform(0.3, 1), K * d.log_uniform(0.01, 0.3)

    def rising(N: int) -> float:
        return 1 + (top - 1) * (1 + math.tanh((N - centre) / width)) / 2

    def falling(N: int) -> float:
        return top if centre >= N else 1.0

    def window(N: int) -> float:
        return 1 + (top - 1) * math.exp(-(((N - centre) / width) ** 2))

    r = d.pick(d.either_sign(1e-3, 0.2), (1 + d.pick(1, 1, -1) * d.uniform(0, 0.4)) / gain - 1)
    R = d.pick(rising, falling, window)
    return d.case(Threshold(K, r), max(K, centre + 3 * width), w=w, R=R)


@family(lattice=0.8, mixed=0.2)
def stag_hunt(d: Draw) -> Case:
    """Each type does best among its own, so each axis has a well. Often the two almost tie."""
    CC = d.uniform(0.05, 1)
    DD = CC * (1 + d.pick(d.either_sign(1e-6, 1e-2), d.uniform(-0.9, 0.5)))
    CD = d.uniform(-1, 0)
    payoffs = ((CC, CD), (d.pick(CD, d.uniform(-1, CC)), DD))
    w = d.log_uniform(0.03, 0.9)
    r = (1 + d.either_sign(0.01, 0.4)) / (1 + w * CC * d.pick(0, 1)) - 1
    K = d.size / (1 + w * CC)
    return d.case(Threshold(K, r), K, w=w, payoffs=payoffs)


@family()
def paper_threshold(d: Draw) -> Case:
    """The paper's threshold model, with r of either sign."""
    K = d.size / d.gain
    return d.case(Threshold(K, d.either_sign(1e-3, 0.6)), K)


@family()
def paper_linear(d: Draw) -> Case:
    """The paper's linear model, from weak regulation to chaos, growing or declining at N = 0."""
    r = d.pick(d.log_uniform(0.01, 1), d.uniform(1, 3.5))
    cK = d.pick(1.0, 1 - d.log_uniform(1e-3, 0.5))
    K = d.size / (1 + (d.gain - 1) / r)
    return d.case(Linear(K, r, cK), K)


@family()
def terraces(d: Draw) -> Case:
    """A staircase of ripples: many shallow wells in a row, of which any may be the deepest."""
    period = math.sqrt(d.size) * d.log_uniform(1, 8)
    depth, phase, tilt = d.log_uniform(0.01, 0.3), d.uniform(0, 2 * math.pi), d.uniform(-0.1, 0.1)
    top, digits = 0.85 * d.size, d.pick(15, 15, 15, 2) if d.size < 150 else 15

    def f(N: int) -> float:
        ripple = 1 + depth * math.sin(2 * math.pi * min(N, top) / period + phase)
        return round(ripple * (1 + tilt * (min(N / top, 1) - 0.5)) * min(1, top / N) ** 2, digits)

    return d.case(lambda N: f(N) / d.gain, 1.3 * d.size)


@family()
def relay(d: Draw) -> Case:
    """Decline everywhere but in one window, which throws the population up to fall back into it."""
    throw, fall = d.uniform(1.5, 4), d.uniform(0.3, 0.9)
    centre = d.size / throw
    width = math.sqrt(centre) * d.log_uniform(0.5, 4)
    if d.chance(0.5):  # the way down leads through the window, in a whole number of steps
        fall = throw ** (-1 / d.pick(1, 2, 3))

    def f(N: int) -> float:
        window = math.exp(-(min(abs(N - centre) / width, 30) ** 4))
        return fall / d.most_gain + (throw / d.gain - fall / d.most_gain) * window

    return d.case(f, throw * (centre + 2 * width))


@family(neutral=0.25, axis=0.45, mixed=0.1, lattice=0.2)
def deep_wells(d: Draw) -> Case:
    """The next size has two or three flat levels, each a well that only a long jump leaves."""
    levels = [d.size * share for share in (d.uniform(0.08, 0.3), *d.pick([], [0.5]), 0.9)]
    edges = [d.uniform(0.85, 1.15) * math.sqrt(low * high) for low, high in pairwise(levels)]
    softness, ripple = d.uniform(0.3, 1.5), d.pick(0, d.uniform(0, 0.1))
    period = math.sqrt(d.size) * d.log_uniform(1, 5)

    def f(N: int) -> float:
        rises = (
            (high - low) * (1 + math.tanh((N - edge) / (softness * math.sqrt(edge)))) / 2
            for (low, high), edge in zip(pairwise(levels), edges, strict=True)
        )
        wave = 1 + ripple * math.sin(2 * math.pi * min(N, 3 * d.size) / period)
        return (levels[0] + sum(rises)) * wave / N / d.most_gain

    return d.case(f, d.size)
