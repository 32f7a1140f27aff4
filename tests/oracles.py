"""Slow, plain answers that share no code with the solver."""

import json
import math
from pathlib import Path

import numpy as np
from scipy import special, stats

# Computed outside this project, on every state or by converged quadrature, with other code.
# `digits` is how many digits of each value hold.
REFERENCE = {
    case["name"]: case
    for case in json.loads(Path(__file__).with_name("reference_values.json").read_text())
}


def baseline(p, size):
    if p["baseline"] == "threshold":
        return (1 + p["r"]) * np.minimum(1, p["K"] / size)
    return np.maximum(0, p["cK"] + p["r"] * (1 - size / p["K"]))


def births(p, x_C, x_D):
    """Mean births to each type before mutation, from the paper's Eq. 4."""
    size = x_C + x_D
    good = p["w"] * p["R"] * x_C / size
    return x_C * (1 - p["w"] + good) * baseline(p, size), x_D * (1 + good) * baseline(p, size)


def fundamental_matrix(steps, absorption):
    """(I − Q)⁻¹ by plain Gauss-Jordan with summed pivots; the diagonal of Q is not used."""
    size = len(steps)
    work = np.column_stack([steps, absorption, np.eye(size)])
    for k in range(size):
        live = slice(k + 1, size + k + 2)
        work[k, live] /= work[k, k + 1 : size + 1].sum()
        column = work[:, k].copy()
        column[k] = 0
        work[:, live] += np.outer(column, work[k, live])
    return work[:, size + 1 :]


def quasi_stationary(steps, absorption):
    """E[τ], the QSD and the mean times, by squaring the fundamental matrix."""
    times = fundamental_matrix(steps, absorption)
    power = times / times.max()
    for _ in range(45):
        before, power = power, power @ power
        power /= power.max()
        if np.allclose(power, before, rtol=1e-13, atol=1e-290):
            break
    qsd = power.sum(axis=0) / power.sum()
    return (qsd @ times).sum(), qsd, times.sum(axis=1)


def lattice_chain(means, cap):
    """States, Q and absorption for N ≤ cap, given the offspring means as a function."""
    states = np.array([(c, n - c) for n in range(1, cap + 1) for c in range(n + 1)])
    mean_C, mean_D = np.array([means(int(c), int(d)) for c, d in states]).T
    tables = [stats.poisson.pmf(np.arange(cap + 1), m[:, None]) for m in (mean_C, mean_D)]
    return states, tables[0][:, states[:, 0]] * tables[1][:, states[:, 1]], np.exp(-mean_C - mean_D)


def paper_means(p):
    def means(x_C, x_D):
        born_C, born_D = births(p, x_C, x_D)
        switched = p["u"] / 2 * (born_D - born_C)
        return born_C + switched, born_D - switched

    return means


def size_chain(p, cap, fraction=None):
    """E[τ] and E[N] of the chain of N, which is Markov if w = 0, if u = 1, and on an axis."""
    sizes = np.arange(1, cap + 1)
    fertile = sizes[baseline(p, sizes) > 0]
    factorials = special.gammaln(fertile + 1)
    steps, absorption, means = [], [], []
    for size in fertile:
        x_C = np.arange(size + 1) if fraction is None else np.array([fraction * size])
        chances = stats.binom.pmf(x_C, size, 0.5) if fraction is None else np.ones(1)
        mean = sum(births(p, x_C, size - x_C))
        steps.append(chances @ np.exp(np.log(mean[:, None]) * fertile - mean[:, None] - factorials))
        overshoot = stats.poisson.sf(fertile[-1], mean) if len(fertile) < cap else 0
        absorption.append(chances @ (np.exp(-mean) + overshoot))
        means.append([chances @ mean, chances @ -np.expm1(-mean)])
    tau, qsd, _ = quasi_stationary(np.array(steps), np.array(absorption))
    total, alive = qsd @ np.array(means)
    return tau, total / alive


def neutral_lifetime(baseline, cap):
    """E[τ] and E[N] of the chain of sizes, for w = 0."""
    sizes = np.arange(1, cap)
    means = sizes * np.array([baseline(size) for size in sizes.tolist()])
    steps = stats.poisson.pmf(sizes, means[:, None])
    tau, distribution, _ = quasi_stationary(steps, np.exp(-means))
    return tau, distribution @ sizes


def log_gap(log10_first, log10_second):
    return abs(log10_first - log10_second) * math.log(10)
