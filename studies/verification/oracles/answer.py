"""Everything that the oracle says of a case, each value with its own error."""

import math
from itertools import chain as joined
from typing import NamedTuple

import numpy as np

from studies.verification.case import Case, Floats
from studies.verification.oracles import aggregation, survival
from studies.verification.oracles.blocks import Blocks
from studies.verification.oracles.cap import generous_cap
from studies.verification.oracles.chains import Chain, build, start_means
from studies.verification.oracles.elimination import Inverse
from studies.verification.oracles.leading import Mode, OutOfReach, leading_mode
from studies.verification.oracles.second import AGREEMENT, Second, second_mode

LARGEST_SIZE_CAP = 8000
LARGEST_LATTICE_CAP = 500
LARGEST_DENSE_CAP = 125
AGGREGATED_FROM = 80  # the cap from which a lattice is aggregated, unless its fate is asked for
CAP_TOLERANCE = 1e-12
TAIL_ALLOWANCE = 100  # the cap may cost this much more in the deep tails of survival
BEYOND = 3  # a state past the cap is taken to be worth at most this many of the best within it
SMALLEST = 1e-230  # values below this are near enough to underflow to be reported as 0
MEANINGLESS = 0.1  # means are left out if a tie makes their error this large


class Value(NamedTuple):
    """A number and its relative error."""

    value: float
    error: float


# The keys are "tau"; "mean_C", "mean_D" and "relaxation_time" where they are sound; "time" with a
# start; and with a target, "survival t" for several t, and "reach" unless it underflows.
Answer = dict[str, Value]


def answer(
    case: Case, size_cap: int = LARGEST_SIZE_CAP, lattice_cap: int = LARGEST_LATTICE_CAP
) -> Answer:
    """Solve on every state up to a generous cap, which is raised if it turns out to matter.

    It does not matter once no state within the case's extent is likely to end by overflow, so that
    no well is cut short, and overflow changes neither E[τ] nor the time from the start.
    """
    limit = size_cap
    if case.two_dimensional:
        limit = lattice_cap if case.target is None else LARGEST_DENSE_CAP
    cap = generous_cap(case, limit)
    if cap is None:
        raise OutOfReach(f"it needs a cap above {limit}, or may live past 1e250")
    aggregate = case.two_dimensional and case.target is None and cap >= AGGREGATED_FROM
    while True:
        values, cap_error = (by_aggregation if aggregate else by_elimination)(case, cap)
        if cap_error <= CAP_TOLERANCE:
            return values
        if cap == limit:
            raise OutOfReach(f"a cap of {cap} still costs {cap_error:.0e}")
        cap = min(limit, math.ceil(cap * (1.12 if case.two_dimensional else 1.25)))


def by_elimination(case: Case, cap: int) -> tuple[Answer, float]:
    """The answer from the whole matrix at one cap, and the most that overflow could change it."""
    chain, rounding = build(case, cap), _rounding(cap)
    inverse = Inverse(chain.Q, chain.exits)
    mode = leading_mode(chain, inverse)
    second = second_mode(chain, inverse, mode)
    values, cost = _from_qsd(case, chain, inverse, mode, second, rounding)
    if second.rate is not None and (case.u > 0 or case.on_axis):
        values["relaxation_time"] = Value(_relaxation_time(case, mode, second.rate), AGREEMENT)
    if case.start is not None:
        time, time_cost = _time(chain, inverse, chain.first.Q[0], chain.first.overflow[0])
        values["time"], cost = Value(time, rounding + time_cost), max(cost, time_cost)
    if case.target is not None:
        curve, curve_cost = _survival(chain, mode, second.rate, values["tau"].error)
        values |= curve | _reach(chain, inverse, case.target, rounding)
        if not case.two_dimensional:  # a lattice cannot afford more, and keeps the larger error
            cost = max(cost, curve_cost / TAIL_ALLOWANCE)
    return values, cost


def by_aggregation(case: Case, cap: int) -> tuple[Answer, float]:
    """The same for a large lattice, but with no survival, reach or relaxation time."""
    blocks = Blocks(case, cap)
    settled = aggregation.for_qsd(blocks)
    chain, rounding = settled.chain, _rounding(cap) + settled.error
    inverse = Inverse(chain.Q, chain.exits)
    mode = leading_mode(chain, inverse)
    values, cost = _from_qsd(
        case, chain, inverse, mode, second_mode(chain, inverse, mode), rounding
    )
    if case.start is not None:
        first, overflow = blocks.first_step(*start_means(case))
        settled = aggregation.for_visits(blocks, first, settled.shape)
        chain, rounding = settled.chain, _rounding(cap) + settled.error
        inverse = Inverse(chain.Q, chain.exits)
        time, time_cost = _time(chain, inverse, blocks.totals(first), overflow)
        values["time"], cost = Value(time, rounding + time_cost), max(cost, time_cost)
    return values, cost


def _rounding(cap: int) -> float:
    """Rounding each mean by one unit moves log E[τ] by up to 2N units."""
    return float(np.finfo(float).eps) * (2 * cap + 300)


def _from_qsd(
    case: Case, chain: Chain, inverse: Inverse, mode: Mode, second: Second, rounding: float
) -> tuple[Answer, float]:
    """E[τ] and the means, and the cost of the cap.

    To first order, overflow changes θ by (μ·overflow) v_beyond/(μ·v). A relative error ε in the
    rates changes μ by about εθ/|λ − λ₂|, which is large near a tie.
    """
    cost = BEYOND * float(mode.mu @ chain.overflow / mode.theta / (mode.mu @ mode.v))
    error = rounding + mode.spread + cost
    mean_error = error * (1 + 2 * second.tie)
    values = {"tau": Value(1 / mode.theta, error)}
    for name, mean in zip(("mean_C", "mean_D"), mode.mu @ chain.counts, strict=True):
        if mean_error < MEANINGLESS:
            values[name] = Value(float(mean) if mean > SMALLEST else 0.0, mean_error)
    spilled = inverse.right(chain.overflow)[chain.sizes <= case.extent]
    return values, max(cost, float(spilled.max(initial=0)))


def _time(chain: Chain, inverse: Inverse, first: Floats, overflow: float) -> tuple[float, float]:
    """The mean time 1 + q·G1, where G = (I − Q)⁻¹, and the cost of the cap.

    G × overflow is the chance of ending by overflow, which forfeits at most the longest time.
    """
    times = inverse.right(np.ones(len(first)))
    time = 1 + float(first @ times)
    spilled = overflow + first @ inverse.right(chain.overflow)
    return time, BEYOND * float(spilled * times.max() / time)


def _relaxation_time(case: Case, mode: Mode, second: complex) -> float:
    """λ/|λ − λ₂|, for the chain of (x_C, x_D).

    If w = 0 that has modes which the chain of N lacks. The slowest is v(N) (x_C − x_D)/N, with
    eigenvalue (1 − u)λ. If u = 1 the two chains have the same nonzero eigenvalues.
    """
    eigenvalue = 1 - mode.theta
    if case.w == 0 and case.u > 0 and mode.theta + case.u * eigenvalue < abs(second):
        return 1 / case.u
    return eigenvalue / abs(second - mode.theta)


def _survival(
    chain: Chain, mode: Mode, second: complex | None, rate_error: float
) -> tuple[Answer, float]:
    """Survival at each horizon, and the cost of the cap.

    An error in the rate of decay is multiplied by −log survival.
    """
    late = () if second is None else survival.by_leading_mode(chain, mode, abs(second - mode.theta))
    values, worst = {}, 0.0
    for t, chance, cost in joined(survival.by_stepping(chain), survival.by_squaring(chain), late):
        if chance > SMALLEST:
            error = rate_error * (2 - math.log(chance)) + BEYOND * cost / chance
            values[f"survival {t!r}"] = Value(chance, error)
            worst = max(worst, BEYOND * cost / chance)
        elif BEYOND * cost < SMALLEST:
            values[f"survival {t!r}"] = Value(0.0, 0.0)
    return values, worst


def _reach(chain: Chain, inverse: Inverse, target: int, rounding: float) -> Answer:
    """The chance that N is ever at least `target`: h = Qh below it, and h = 1 from there on."""
    below = int(np.searchsorted(chain.sizes, target))
    h = inverse.right(chain.Q[:below, below:].sum(axis=1) + chain.overflow[:below])
    q = chain.first.Q[0]
    chance = float(q[:below] @ h + q[below:].sum() + chain.first.overflow[0])
    # Each generation spent below the target may lose a step that underflowed.
    lost = 1e-300 * (1 + float(q[:below] @ inverse.right(np.ones(below))))
    return {"reach": Value(chance, 2 * rounding)} if chance * rounding > lost else {}
