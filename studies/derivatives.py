"""`sensitivity` against differences of tight solves: python studies/derivatives.py [COUNT [FIRST]].

Every fourth model is a process of the gallery. The others are the paper's.
"""

import math
import sys

import numpy as np

import qsd

GOAL = 1e-5
# The ranges of each process's parameters.
PROCESSES = {
    "allee": {"K": (20, 300), "sparse": (1.1, 2), "dense": (3, 6)},
    "ricker": {"K": (5, 60), "R": (1.2, 9), "k": (0.3, 5)},
    "catastrophes": {"K": (5, 80), "survival": (0.1, 0.8), "fecundity": (0.5, 2)},
    "annihilation": {"Omega": (2, 2000)},
    "measles": {"N": (200, 900), "R0": (2, 6), "lifetime": (2, 8), "gamma": (2, 6)},
}


def drawn(number):
    random = np.random.default_rng(number)

    def spread(low, high):
        return math.exp(random.uniform(math.log(low), math.log(high)))

    if number % 4 == 3:
        name = list(PROCESSES)[number // 4 % len(PROCESSES)]
        return qsd.preset(name).replace(**{p: spread(*ends) for p, ends in PROCESSES[name].items()})
    K = math.floor(spread(3, 120)) + 0.5  # as far as can be from the kinks at whole K
    baseline = qsd.Threshold(K, random.uniform(-0.1, 0.4))
    if number % 4 == 1:
        cK, barren = random.uniform(0.9, 1.1), math.floor(K * spread(1.6, 12)) + 0.5
        baseline = qsd.Linear(K, cK / (barren / K - 1), cK)
    game = {"R": random.uniform(1.2, 4)}
    if number % 8 == 2:
        game = {"payoffs": random.uniform(-1, 2, (2, 2)).tolist()}
    return qsd.Model(baseline, w=spread(0.005, 0.4), u=spread(1e-4, 0.5), **game)


def changed(model, name, shift):
    """The model with one parameter moved, and that parameter's value before."""
    if isinstance(model, qsd.Process):
        value = model.parameters[name]
    elif name in (entries := ["CC", "CD", "DC", "DD"]):
        unit = np.eye(4)[entries.index(name)].reshape(2, 2)
        payoffs = (model.payoffs + shift * unit).tolist()
        return model.replace(payoffs=payoffs), float(np.sum(model.payoffs * unit))
    else:
        value = model.to_dict()[name]
    return model.replace(**{name: value + shift}), value


def differenced(model, name):
    """By the central rule of four points."""
    size = abs(changed(model, name, 0)[1])
    step = 1e-2 * size if name in ("u", "w") else 2e-4 * max(size, 0.1)
    if name in ("CC", "CD", "DC", "DD", "R"):
        step = 2e-3
    solves = [qsd.solve(changed(model, name, n * step)[0], rtol=1e-10) for n in (-2, -1, 1, 2)]
    return math.log(10) * np.dot([1, -8, 8, -1], [s.log10_tau for s in solves]) / (12 * step)


def main(count=100, first=0):
    worst, longest = 0.0, 0.0
    for number in range(first, first + count):
        found = qsd.sensitivity(model := drawn(number))
        pairs = found.derivative.items()
        misses = {name: abs(value / differenced(model, name) - 1) for name, value in pairs}
        worst, longest = np.max([worst, *misses.values()]), max(longest, found.log10_tau)
        texts = (f"{name} {miss:.0e}" for name, miss in misses.items())
        print(number, f"1e{found.log10_tau:.0f}", *texts, *found.warnings, flush=True)
    print(
        f"{count} models, with E[τ] up to 1e{longest:.0f}. The largest relative difference is "
        f"{worst:.1e}."
    )
    return int(not worst <= GOAL)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
