"""Tests of extinction times, censored or not, against a known law.

On the scale of the cumulative hazard H = −log P(τ > t), every life is exponential with mean 1.
So, counted against the total hazard that all runs have been exposed to, deaths are a Poisson
process of rate 1, however runs were stopped. Its count tests the rate, and its spacing the shape.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import special

from qsd.arrays import Floats
from qsd.lattice.poisson import log_head, log_tail
from qsd.solver.result import Result
from qsd.solver.stationary import log_hazard
from qsd.validation.samples import TimeSample
from qsd.validation.statistics import (
    POWER,
    Check,
    count_p,
    detectable_excess,
    jitter_for,
    needed_shift,
    two_sided,
    uniformity_p,
)
from qsd.validation.verdict import SurvivalCurves

# The cumulative hazard at any times from 0.
Hazard = Callable[[NDArray[Any]], Floats]

# Past this, P(τ > t) underflows. Below the other, a chance of dying is lost in rounding.
MOST_HAZARD, _LEAST_HAZARD = 745.0, 1e-16
_CURVE_POINTS = 400
# The largest gap that the smoothest departure from a uniform law leaves, per unit of its norm.
_GAP_PER_NORM = math.sqrt(3) / 4


def from_qsd(solution: Result) -> Hazard:
    """The law of τ from the QSD: geometric, or exponential."""
    each = math.exp(log_hazard(solution))
    return lambda time: np.asarray(each * time, dtype=float)


def from_survival(survival: Callable[[NDArray[Any]], Floats]) -> Hazard:
    """The law with this P(τ > t)."""
    return lambda time: -np.log(np.clip(survival(time), math.exp(-MOST_HAZARD), 1.0))


def mean_interval(lived: float, deaths: int, alpha: float, continuous: bool) -> tuple[float, float]:
    """For E[τ]: Garwood's, or with each generation as a trial, Clopper and Pearson's."""
    if continuous:
        most, least = special.gammaincinv([deaths + 1, deaths], [1 - alpha / 2, alpha / 2]) / lived
    else:
        most = (
            special.betaincinv(deaths + 1, lived - deaths, 1 - alpha / 2) if deaths < lived else 1
        )
        least = special.betaincinv(deaths, lived - deaths + 1, alpha / 2)
    return float(1 / most), float(1 / least) if deaths else math.inf


def _bounds(hazard: Hazard, sample: TimeSample) -> tuple[Floats, Floats]:
    """The hazard that each run survived, and that of the step in which it died."""
    time, censored = sample.time, sample.censored
    distinct, where = np.unique(np.r_[np.maximum(time - sample.step, 0), time], return_inverse=True)
    before, by = np.maximum.accumulate(hazard(distinct))[where].reshape(2, -1)
    return np.where(censored, by, before), np.maximum(by - before, _LEAST_HAZARD)


def log_likelihood(hazard: Hazard, sample: TimeSample) -> float:
    """The log of the chance of these times."""
    survived, last = _bounds(hazard, sample)
    return float(np.log(-np.expm1(-last[~sample.censored])).sum() - survived.sum())


def time_checks(hazard: Hazard, sample: TimeSample, alpha: float) -> list[Check]:
    """Test the rate of extinction, and how it changes with time."""
    order = np.lexsort((sample.censored, sample.time))
    time, died = sample.time[order], ~sample.censored[order]
    survived, last = (own[order] for own in _bounds(hazard, sample))
    spread = jitter_for(time, died).random(len(time))
    lives = survived - died * np.log1p(spread * np.expm1(-last))
    rank = np.argsort(lives, kind="stable")
    exposure = np.cumsum(np.diff(lives[rank], prepend=0) * np.arange(len(time), 0, -1))
    deaths, expected = int(died.sum()), float(exposure[-1])
    # The last run to end closes the window, so its place in it says nothing.
    places = exposure[:-1][died[rank][:-1]] / max(expected, _LEAST_HAZARD)
    share = 0.5 if len(places) else 1.0
    if died.all():
        sides = [side(deaths, np.array([expected]))[0] for side in (log_tail, log_head)]
        p_value = two_sided(*np.exp(sides))
        slow, fast = special.gammaincinv(deaths, [POWER, alpha * share / 2])
        least = float(slow / fast - 1)
    else:
        p_value, least = count_p(deaths, expected), detectable_excess(expected, alpha, share)
    excess = deaths / expected - 1 if expected else math.inf if deaths else 0.0
    if not deaths and p_value >= alpha:
        excess = 0.0  # seeing none of far less than one is not a shortfall of 100%
    checks = [Check("rate", p_value, "extinction rate", excess, least, share)]
    if len(places):
        gaps = (np.arange(len(places)) + 0.5) / len(places) - places
        gap = float(gaps[np.argmax(np.abs(gaps))])
        least = min(1.0, needed_shift(alpha, share) * _GAP_PER_NORM / math.sqrt(len(places)))
        checks.append(
            Check("shape", uniformity_p(places), "share of early deaths", gap, least, share)
        )
    if (instant := (sample.time == 0) & ~sample.censored).any():
        when = "at time" if time.dtype.kind == "f" else "in generation"
        seen = f"{sample.place(int(np.argmax(instant)))}: a death {when} 0, the start"
        checks.append(Check("impossible", 0.0, seen))
    return checks


def survival_curves(hazard: Hazard, sample: TimeSample) -> SurvivalCurves:
    """The sample's survival curve beside the exact one."""
    ends, where = np.unique(sample.time, return_inverse=True)
    at_risk = np.cumsum(np.bincount(where)[::-1])[::-1]
    observed = np.r_[1, np.cumprod(1 - np.bincount(where, ~sample.censored) / at_risk)]
    last = ends[-1] or 1
    if ends.dtype.kind == "f":
        time = np.unique(
            np.r_[np.linspace(0, last, _CURVE_POINTS), ends[:: 1 + len(ends) // _CURVE_POINTS]]
        )
    else:
        spaced = np.r_[np.linspace(0, last, _CURVE_POINTS), np.geomspace(1, last, _CURVE_POINTS)]
        time = np.unique(np.round(spaced).astype(np.int64))
    exact = np.exp(-np.maximum.accumulate(hazard(time)))
    # Greenwood's variance, with the exact chances and the runs that censoring had left.
    stopped = np.bincount(where, sample.censored)
    survivors = np.maximum(at_risk - np.bincount(where, ~sample.censored), 1)
    followed = sample.rows * np.r_[1, np.cumprod(1 - stopped / survivors)]
    runs = np.maximum(followed[np.searchsorted(ends, time[1:])], 1)
    floored = np.maximum(exact, 1e-100)
    error = floored * np.sqrt(np.r_[0, np.cumsum(np.diff(1 / floored) / runs)])
    return SurvivalCurves(
        time.astype(float), observed[np.searchsorted(ends, time, "right")], exact, error
    )
