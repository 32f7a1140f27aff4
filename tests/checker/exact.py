"""Eq. 3 in fractions, intervals and 60 digits, for small models given as dictionaries."""

from fractions import Fraction
from functools import cache
from itertools import pairwise

import mpmath
import numpy as np
from mpmath.ctx_iv import MPIntervalContext
from scipy import linalg, stats

iv = MPIntervalContext()
iv.prec = 200


def interval(value):
    value = Fraction(value)
    return iv.mpf(value.numerator) / value.denominator


def chances(mean, count):
    """Intervals around the Poisson chances of 0, 1, …, count − 1."""
    found = [iv.exp(-mean)]
    for y in range(1, count):
        found.append(found[-1] * mean / y)
    return found


def baseline(p, N):
    if callable(p["baseline"]):
        return Fraction(p["baseline"](N))
    if p["baseline"] == "table":
        points = [
            (Fraction(p["K"]) * Fraction(n), Fraction(f))
            for n, f in zip(p["N"], p["f"], strict=True)
        ]
        for (low, first), (high, second) in pairwise(points):
            if low <= N <= high:
                return first + (second - first) * (N - low) / (high - low)
        return points[0 if points[0][0] > N else -1][1]
    K, r = Fraction(p["K"]), Fraction(p["r"])
    if p["baseline"] == "threshold":
        return (1 + r) * min(1, K / N)
    return max(0, Fraction(p.get("cK", 1)) + r * (1 - N / K))


def means(p, x_C, x_D):
    N = x_C + x_D
    if "R" in p:
        good = Fraction(p["R"](N) if callable(p["R"]) else p["R"]) * x_C / N
        payoffs = good - 1, good
    elif callable(p["payoffs"]):
        payoffs = map(Fraction, p["payoffs"](x_C, x_D))
    else:
        payoffs = ((Fraction(a) * x_C + Fraction(b) * x_D) / N for a, b in p["payoffs"])
    C, D = (
        x * (1 + Fraction(p["w"]) * payoff) * baseline(p, N)
        for x, payoff in zip((x_C, x_D), payoffs, strict=True)
    )
    to_D, to_C = (
        Fraction(p[key]) if key in p else Fraction(p["u"]) / 2 for key in ("u_CD", "u_DC")
    )
    return (1 - to_D) * C + to_C * D, to_D * C + (1 - to_C) * D


def eigenvectors(p, states):
    """The left and right ones of the chain on these states, in floats."""
    rounded = np.array([means(p, *state) for state in states], dtype=float).T
    steps = np.prod(stats.poisson.pmf(np.array(states).T[:, None], rounded[..., None]), axis=0)
    values, *both = linalg.eig(steps, left=True)
    return [vectors[:, values.real.argmax()].real for vectors in both]


def decay_rate(p, states):
    """1 − λ on these states: a Rayleigh quotient in 60 digits, which squares the vectors' error."""
    exact, counts = [means(p, *state) for state in states], np.array(states)
    with mpmath.workdps(60):

        @cache
        def row(mean):
            m = mpmath.mpf(mean.numerator) / mean.denominator
            return [mpmath.exp(-m) * m**y / mpmath.factorial(y) for y in range(counts.max() + 1)]

        mu, v = (list(map(mpmath.mpf, vector)) for vector in eigenvectors(p, states))
        image = []
        for m_C, m_D in exact:
            first, second = row(Fraction(m_C)), row(Fraction(m_D))
            image.append(mpmath.fdot((first[c] * second[d] for c, d in states), v))
        return 1 - mpmath.fdot(mu, image) / mpmath.fdot(mu, v)
