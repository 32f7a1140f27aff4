"""Random processes against a generous fixed box: python -m studies.processes [COUNT [FIRST]]."""

import math
import sys

import numpy as np

import qsd
from studies.processes.box import on_box
from studies.processes.families import drawn

TOLERANCES = (1e-6, 1e-3, 1e-6, 1e-8, 1e-6)


def misses(number: int) -> tuple[float, float, float]:
    """Of E[τ], the QSD's means and the time from the start, each over the error that was stated."""
    (parts, box), rtol = drawn(number)[1], TOLERANCES[number % len(TOLERANCES)]
    process = qsd.Process(**parts)
    solution = qsd.solve(process, rtol=rtol)
    chain, start, states = on_box(parts, box)
    exact = chain.solve(start)
    means = states @ exact.qsd
    moved = np.abs(solution.mean - means) / np.maximum(means, 1)
    time = qsd.fate(process, rtol=rtol).log10_mean_time - chain.log10_mean_times[start]
    return (
        math.log(10)
        * abs(solution.log10_tau - exact.log10_tau)
        / (solution.rel_error + exact.rel_error),
        float(moved.max()) / (solution.mean_error + exact.qsd_error),
        math.log(10) * abs(time) / rtol,
    )


def main(count: int = 300, first: int = 0) -> int:
    found = []
    for number in range(first, first + count):
        try:
            found.append(misses(number))
        except qsd.QsdError as error:
            found.append((math.inf,) * 3)
            print(error)
        print(number, drawn(number)[0], *(f"{miss:.2g}" for miss in found[-1]), flush=True)
    wrong = int(np.sum(~(np.max(found, axis=1) <= 1)))
    print(f"{wrong} of {count} were refused or missed. The largest shares: {np.max(found, axis=0)}")
    return int(wrong > 0)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
