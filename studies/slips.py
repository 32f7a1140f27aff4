"""What `validate` makes of simulators with a slip: python studies/slips.py [SEEDS]."""

import sys

import numpy as np

import qsd

SLIPS = ("cost as a factor", "oneself left out", "types updated in turn", "hard cap at K")
SUBTLE = qsd.Model(qsd.Threshold(200, -0.02), w=0.05, R=5, u=0.05)


def simulated(model, slip, rows, seed):
    """The columns of runs of a threshold model, each from half of K of either type."""
    random, (K, r), (w, R, u) = (
        np.random.default_rng(seed),
        vars(model.baseline).values(),
        (model.w, model.R, model.u),
    )

    def means(C, D):
        N = max(C + D, 1)
        own, other = C / N, C / N
        if slip == "oneself left out":
            own, other = max(C - 1, 0) / max(N - 1, 1), C / max(N - 1, 1)
        cooperator = (
            (1 - w) * (1 + w * R * own) if slip == "cost as a factor" else 1 - w + w * R * own
        )
        born = (1 + r) * min(1, K / N) * np.array([C * cooperator, D * (1 + w * R * other)])
        return born + u / 2 * (born[::-1] - born)

    table = []
    while len(table) < rows:
        if not table or not sum(table[-1][1:]):
            table.append((0, K // 2, K // 2))
        generation, C, D = table[-1]
        after = random.poisson(means(C, D))
        if slip == "types updated in turn":
            after[1] = random.poisson(means(after[0], D)[1])
        if slip == "hard cap at K" and after.sum() > K:
            kept = random.hypergeometric(*after, int(K))
            after = kept, int(K) - kept
        table.append((generation + 1, *after))
    return dict(zip(("generation", "x_C", "x_D"), np.transpose(table), strict=True))


def main(seeds=100):
    slipped = qsd.solve(SUBTLE.replace(payoffs=[[4 - 0.25, -1], [5, 0]])).log10_tau
    print(
        f"The cost as a factor changes E[τ] by "
        f"{10 ** (slipped - qsd.solve(SUBTLE).log10_tau) - 1:.0%}."
    )
    rejected, inside, factors = 0, 0, []
    for seed in range(seeds):
        data = simulated(SUBTLE, "cost as a factor", 11_000, seed)
        result = qsd.validate_trajectories(SUBTLE, **data, diagnose=False)
        rejected += not result.consistent
        if result.consistent:
            low, high = result.lifetimes.log10_tau_low, result.lifetimes.log10_tau_high
            inside += low <= slipped <= high
            factors.append(10 ** (high - low))
    print(
        f"Of {seeds} samples of 11,000 rows, {rejected} were rejected, and {inside} of the others "
        "have "
        f"its E[τ] inside their range. The median range is a factor of {np.median(factors):.2g}."
    )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
