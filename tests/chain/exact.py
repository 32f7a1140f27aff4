"""Chains with known answers, and high-precision arithmetic for small ones."""

import mpmath as mp
import numpy as np
from scipy import sparse, stats


def birth_death(births, deaths):
    """The generator on 0..n; state 0 is absorbing."""
    births, deaths = np.r_[0, births], np.r_[0, deaths]
    return sparse.diags_array([deaths[1:], -(births + deaths), births[:-1]], offsets=[-1, 0, 1])


def sis(size, reproduction):
    infected = np.arange(1, size + 1)
    return reproduction * infected * (size - infected) / size, infected.astype(float)


def birth_death_times(births, deaths):
    """Mean times to 0 from 1..n, in the current mpmath precision."""
    steps, above = [], mp.mpf(0)
    for birth, death in zip(births[::-1], deaths[::-1], strict=True):
        above = (1 + mp.mpf(birth) * above) / mp.mpf(death)
        steps.append(above)
    return np.cumsum(steps[::-1])


def birth_death_qsd(births, deaths, rounds):
    """E[τ] and the QSD, by iterating the balance of flux across each cut."""
    births, deaths = [mp.mpf(b) for b in births], [mp.mpf(d) for d in deaths]
    qsd = np.array([mp.mpf(1)] + [mp.mpf(0)] * (len(births) - 1))
    for _ in range(rounds):
        tails, flow, visits = np.cumsum(qsd[::-1])[::-1], mp.mpf(0), []
        for tail, birth, death in zip(tails, births, deaths, strict=True):
            visits.append((tail + flow) / death)
            flow = visits[-1] * birth
        tau = mp.fsum(visits)
        qsd = np.array(visits) / tau
    return tau, qsd


def poisson_chain(cap=300):
    """N' ~ Poisson(1.2 min(N, 100)); its mean time from N = 100 is 2.38146443897e16."""
    sizes = np.arange(cap + 1)
    return stats.poisson.pmf(sizes, 1.2 * np.minimum(sizes, 100)[:, None])


def fundamental(steps, size, row_sum):
    """M⁻¹ on the first states, by plain subtraction in the current mpmath precision."""
    rows = [[mp.mpf(value) for value in row] for row in steps[:size]]
    for row, floats in zip(rows, steps, strict=False):
        row[int(np.argmax(np.abs(floats)))] += row_sum - mp.fsum(row)  # the rounding of the input
    return (row_sum * mp.eye(size) - mp.matrix([row[:size] for row in rows])) ** -1


def projector(matrix):
    """A multiple of the Perron projector of a non-negative matrix, even a periodic one."""
    with mp.workdps(30):
        radius = mp.mnorm(matrix ** (2**14), 1) ** (mp.mpf(2) ** -14)
        power = (matrix / radius + mp.eye(matrix.rows)) ** (2**24)
        return power / mp.mnorm(power, 1)


def log10s(values):
    return np.array([float(mp.log10(v)) if v > 0 else -np.inf for v in values])


def assert_log10_close(found, exact, rtol=1e-10):
    np.testing.assert_allclose(found, log10s(exact), rtol=0, atol=rtol / np.log(10))
