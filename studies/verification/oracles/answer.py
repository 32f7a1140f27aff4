"""Everything that the oracle says of a case, each value with its own error."""

import math
from itertools import chain as joined
from typing import NamedTuple

import numpy as np

from studies.verification.case import Case
from studies.verification.oracles import survival
from studies.verification.oracles.cap import generous_cap
from studies.verification.oracles.chains import Chain, build
from studies.verification.oracles.elimination import Inverse
from studies.verification.oracles.leading import Mode, OutOfReach, leading_mode
from studies.verification.oracles.second import AGREEMENT, second_rate

LARGEST_SIZE_CAP = 7000
LARGEST_LATTICE_CAP = 125
CAP_TOLERANCE = 1e-12
BEYOND = 3  # a state past the cap is taken to be worth at most this many of the best within it
SMALLEST = 1e-230  # values below this are near enough to underflow to be reported as 0
UNKNOWN_TIE = 1e3  # allowed for θ/|λ − λ₂|, where λ₂ could not be found


class Value(NamedTuple):
    """A number and its relative error."""

    value: float
    error: float


# The keys are "tau", "mean_C" and "mean_D"; "relaxation_time" where it is sound; "time" with a
# start; and with a target, "survival t" for several t, and "reach" unless it underflows.
Answer = dict[str, Value]


def answer(case: Case) -> Answer:
    """Solve on every state up to a generous cap, which is raised if it turns out to matter.

    It does not matter once no state within the case's extent is likely to end by overflow, so that
    no well is cut short, and overflow changes neither E[τ] nor the time from the start.
    """
    limit = LARGEST_LATTICE_CAP if case.two_dimensional else LARGEST_SIZE_CAP
    cap = generous_cap(case, limit)
    if cap is None:
        raise OutOfReach(f"it needs a cap above {limit}, or may live past 1e250")
    while True:
        values, cap_error = answer_at(case, cap)
        if cap_error <= CAP_TOLERANCE:
            return values
        if cap == limit:
            raise OutOfReach(f"a cap of {cap} still costs {cap_error:.0e}")
        cap = min(limit, math.ceil(cap * (1.12 if case.two_dimensional else 1.25)))


def answer_at(case: Case, cap: int) -> tuple[Answer, float]:
    """The answer at one cap, and the greatest relative change that overflow could make.

    With G = (I − Q)⁻¹, the mean times are T = G1, and G × overflow is the chance of ending by
    overflow. To first order, overflow changes θ by (μ·overflow) v_beyond/(μ·v).
    """
    chain = build(case, cap)
    inverse = Inverse(chain.Q, chain.exits)
    mode = leading_mode(chain, inverse)
    # Rounding each mean by one unit moves log E[τ] by up to 2N units.
    rounding = np.finfo(float).eps * (2 * cap + 300)
    spilled = inverse.right(chain.overflow)
    cap_error = BEYOND * float(mode.mu @ chain.overflow / mode.theta / (mode.mu @ mode.v))
    tau_error = rounding + mode.spread + cap_error
    values = {"tau": Value(1 / mode.theta, tau_error)}
    costs = [cap_error, float(spilled[chain.sizes <= max(case.extent, 1)].max())]

    second = second_rate(chain, inverse, mode)
    gap = None if second is None else abs(second - mode.theta)
    tie = UNKNOWN_TIE if gap is None else mode.theta / gap
    for name, mean in zip(("mean_C", "mean_D"), mode.mu @ chain.counts, strict=True):
        values[name] = Value(float(mean) if mean > SMALLEST else 0.0, tau_error * (1 + 2 * tie))
    if second is not None and (case.u > 0 or case.on_axis):
        values["relaxation_time"] = Value(_relaxation_time(case, mode, second), AGREEMENT)

    if chain.first is not None:
        q, times = chain.first.Q[0], inverse.right(np.ones(len(chain.Q)))
        time = 1 + float(q @ times)
        costs.append(BEYOND * float((q @ spilled + chain.first.overflow[0]) * times.max() / time))
        values["time"] = Value(time, rounding + costs[-1])
    if case.target is not None:
        values |= _survival(chain, mode, gap, rounding, cap_error)
        values |= _reach(chain, inverse, case.target, rounding)
    return values, max(costs)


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
    chain: Chain, mode: Mode, gap: float | None, rounding: float, cap_error: float
) -> Answer:
    late = () if gap is None else survival.by_leading_mode(chain, mode, gap, cap_error)
    values = {}
    for t, chance, cost in joined(survival.by_stepping(chain), survival.by_squaring(chain), late):
        if chance > SMALLEST:
            error = rounding * (2 - math.log(chance)) + BEYOND * cost / chance
            values[f"survival {t!r}"] = Value(chance, error)
        elif BEYOND * cost < SMALLEST:
            values[f"survival {t!r}"] = Value(0.0, 0.0)
    return values


def _reach(chain: Chain, inverse: Inverse, target: int, rounding: float) -> Answer:
    """The chance that N is ever at least `target`: h = Qh below it, and h = 1 from there on."""
    below = int(np.searchsorted(chain.sizes, target))
    h = inverse.right(chain.Q[:below, below:].sum(axis=1) + chain.overflow[:below])
    q = chain.first.Q[0]
    chance = float(q[:below] @ h + q[below:].sum() + chain.first.overflow[0])
    # Each generation spent below the target may lose a step that underflowed.
    lost = 1e-300 * (1 + float(q[:below] @ inverse.right(np.ones(below))))
    return {"reach": Value(chance, 2 * rounding)} if chance * rounding > lost else {}
