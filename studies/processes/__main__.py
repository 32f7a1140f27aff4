"""Random processes against a generous fixed box.

Run it as: python -m studies.processes [general | modulated | abrupt] [COUNT [FIRST]]
"""

import math
import sys
from collections import Counter
from typing import NamedTuple

import numpy as np

import qsd
from studies.processes import families, modulated
from studies.processes.box import on_box

TOLERANCES = (1e-6, 1e-3, 1e-6, 1e-8, 1e-6, 1e-2, 1e-6)
SETS = {"general": families.FAMILIES, "modulated": modulated.FAMILIES, "abrupt": modulated.ABRUPT}


class Outcome(NamedTuple):
    """`misses` are of E[τ], the QSD's means and the time from the start, over the stated errors."""

    misses: tuple[float, float, float]
    warnings: tuple[str, ...]


def drawn(kind: str, number: int) -> tuple[str, families.Case]:
    family = SETS[kind][number % len(SETS[kind])]
    return family.__name__, family(np.random.default_rng(number).uniform)


def compared(kind: str, number: int) -> Outcome:
    (parts, box), rtol = drawn(kind, number)[1], TOLERANCES[number % len(TOLERANCES)]
    process = qsd.Process(**parts)
    solution, fate = qsd.solve(process, rtol=rtol), qsd.fate(process, rtol=rtol)
    chain, start, states = on_box(parts, box)
    exact = chain.solve(start)
    means = states @ exact.qsd
    moved = np.abs(solution.mean - means) / np.maximum(means, 1)
    misses = (
        math.log(10)
        * abs(solution.log10_tau - exact.log10_tau)
        / (solution.rel_error + exact.rel_error),
        float(moved.max()) / (solution.mean_error + exact.qsd_error),
        math.log(10) * abs(fate.log10_mean_time - chain.log10_mean_times[start]) / rtol,
    )
    return Outcome(misses, (*solution.warnings, *fate.warnings))


def main(kind: str = "general", count: str = "300", first: str = "0") -> int:
    tally, worst = Counter[str](), np.zeros(3)
    for number in range(int(first), int(first) + int(count)):
        name = drawn(kind, number)[0]
        try:
            misses, warnings = compared(kind, number)
        except qsd.QsdError as error:
            tally["refused"] += 1
            print(number, name, "refused:", error, flush=True)
            continue
        tally["within their errors" if max(misses) <= 1 else "wrong"] += 1
        tally["with a warning"] += bool(warnings)
        worst = np.maximum(worst, misses)
        print(number, name, *(f"{miss:.2g}" for miss in misses), *warnings, flush=True)
    print(dict(tally), "The largest shares of the stated errors:", worst)
    return int(bool(tally["wrong"] or tally["refused"]))


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
