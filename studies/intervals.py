"""How often the 95% intervals of `estimate` hold the truth.

    python studies/intervals.py [SEEDS [CASE …]]

The data come from `simulate`, and each first guess is a fifth too high.
"""

import sys

import numpy as np

import qsd
import simulate

# Each model, its start, the length of its one run, and the parameters to estimate.
CASES = {
    "paper": (qsd.Model(qsd.Threshold(40, 0.2), w=0.1, R=3, u=0.1), (20, 20), 5000, "K r w R u"),
    "events": (qsd.preset("sis").replace(N=100), None, 50, "N R0"),
    "generations": (qsd.preset("ricker").replace(k=1), None, 1000, "K R k"),
}


def table_of(model, runs):
    if isinstance(model, qsd.Process):
        return {"run": runs.run, "time": runs.at, **runs.counts}
    return {"run": runs.run, "generation": runs.generation, "x_C": runs.x_C, "x_D": runs.x_D}


def covered(case, seed):
    """The rows of one sample, and whether each interval holds the truth; the last is for E[τ]."""
    model, start, length, names = CASES[case]
    values = model.parameters if isinstance(model, qsd.Process) else model.to_dict()
    truth = {name: values[name] for name in names.split()}
    runs = simulate.trajectories(model, start, generations=length, seed=seed, workers=1)
    guess = model.replace(**{name: 1.2 * value for name, value in truth.items()})
    found = qsd.estimate(guess, table_of(model, runs), truth)
    holds = [own["low"] <= truth[name] <= own["high"] for name, own in found.estimates.items()]
    exact = qsd.solve(model, rtol=1e-4).log10_tau
    is_solved = found.log10_tau is not None
    return found.rows, *holds, is_solved and found.log10_tau_low <= exact <= found.log10_tau_high


def main(seeds=500, *cases):
    for case in cases or CASES:
        rows, *shares = np.mean([covered(case, seed) for seed in range(int(seeds))], axis=0)
        pairs = zip([*CASES[case][3].split(), "E[τ]"], shares, strict=True)
        print(f"{case}, {rows:,.0f} rows:", ", ".join(f"{n} {p:.1%}" for n, p in pairs), flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
