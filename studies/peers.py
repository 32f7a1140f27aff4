"""The accuracy of other libraries on chains that are rarely absorbed.

    pip install ".[benchmark]" && python studies/peers.py

Each gets the same matrix, and is asked in its own most suitable way for the mean time to state 0.
Plain `eigs` has no such call, so it is asked for 1/(1 − λ) and compared with the exact E[τ].
"""

import warnings
from importlib.metadata import version

import mpmath as mp
import numpy as np
import pydtmc
import PyGT
import quantecon
from deeptime.markov.tools.analysis import mfpt
from scipy import stats
from scipy.sparse.linalg import eigs

import qsd


def epidemic(size, reproduction):
    """An SIS epidemic in discrete time, a start, and the exact times from it and from the QSD."""
    infected = np.arange(size + 1)
    down = infected / size / (1 + reproduction)
    up = reproduction * down * (1 - infected / size)
    steps = np.diag(down[1:], -1) + np.diag(1 - up - down) + np.diag(up[:-1], 1)
    up, down = (np.array([mp.mpf(rate) for rate in rates[1:]]) for rates in (up, down))

    def visits(source):
        """The time in each state: the net flux down across a cut is all that starts above it."""
        result, rising = [], 0
        for above, birth, death in zip(np.cumsum(source[::-1])[::-1], up, down, strict=True):
            result.append((above + rising) / death)
            rising = result[-1] * birth
        return np.array(result)

    start = size // 2
    times = visits(np.eye(size, dtype=int)[start - 1].astype(object))
    from_start = times.sum()
    for _ in range(12):
        times = visits(times / times.sum())
    return steps, start, from_start, times.sum()


def branching():
    """N' ~ Poisson(1.2 min(N, 100)). Its exact time is known to 12 digits."""
    sizes = np.arange(301)
    time = mp.mpf("2.38146443897e16")
    return stats.poisson.pmf(sizes, 1.2 * np.minimum(sizes, 100)[:, None]), 100, time, time


def restarted(steps, start):
    """The chain that goes back to the start once it is absorbed."""
    return np.vstack([np.eye(len(steps))[start], steps[1:]])


def by_graph_transformation(steps, start):
    return PyGT.mfpt.compute_MFPT(0, start, restarted(steps, start).T, np.ones(len(steps)))[0]


SOLVERS = {
    "qsd": lambda steps, start: mp.mpf(10) ** qsd.Chain(steps).log10_mean_times[start],
    "QuantEcon": lambda steps, start: 1 / quantecon.gth_solve(restarted(steps, start))[0] - 1,
    "PyGT": by_graph_transformation,
    "deeptime": lambda steps, start: mfpt(steps, 0)[start],
    "PyDTMC": lambda steps, start: pydtmc.MarkovChain(steps).mean_absorption_times()[start - 1],
    "`eigs`": lambda steps, start: (
        1 / (1 - eigs(steps[1:, 1:], 1, sigma=1, v0=steps[1:, 0] + 1)[0][0].real)
    ),
}


def verdict(solver, steps, start, exact):
    try:
        found = mp.mpf(solver(steps, start))
    except Exception as error:
        return f"raises {type(error).__name__}"
    if not mp.isfinite(found):
        return str(float(found))
    error = abs(found / exact - 1)
    return f"{float(error):.0e}" if error < 0.1 else f"gives {mp.nstr(found, 2)}"


def main():
    warnings.simplefilter("ignore")
    mp.mp.dps = 30
    chains = {
        f"SIS, N = {size}, R₀ = {R0}": epidemic(size, R0)
        for size, R0 in ((30, 2), (120, 2), (600, 2), (900, 6))
    }
    chains["Poisson(1.2 min(N, 100))"] = branching()
    print("| Chain | Exact time |", " | ".join(SOLVERS), "|")
    print("|---" * (2 + len(SOLVERS)) + "|")
    for name, (steps, start, time, tau) in chains.items():
        cells = (
            verdict(f, steps, start, tau if "eigs" in key else time) for key, f in SOLVERS.items()
        )
        print(f"| {name} | {mp.nstr(time, 3)} |", " | ".join(cells), "|", flush=True)
    print(
        *(
            f"{name} {version(name)}"
            for name in ("quantecon", "PyGT", "deeptime", "PyDTMC", "scipy")
        ),
        sep=", ",
    )


if __name__ == "__main__":
    main()
