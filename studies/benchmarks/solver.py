"""Time and memory of the paper's model, whole process with all checks, at rtol = 1e-6.

    python studies/benchmarks/solver.py

U is the time of one 4000×4000 float64 matrix product in the same run.
"""

import json
import sys

from measuring import best_time, head, python, row

VERBS = "solve", "sensitivity"
# A name, the command, and the number of runs, of which the quickest counts.
CASES = (
    ("Fig. 3C", "solve --preset fig3c", 5),
    ("Fig. 3C with `--start 2500,2500`", "solve --preset fig3c --start 2500,2500", 5),
    (
        "`fate` of that start, to a million generations",
        "fate --preset fig3c --start 2500,2500 --generations 1e6",
        3,
    ),
    ("Fig. 5C", "solve --preset fig5c", 3),
    ("`fit --preset fig4`", "fit --preset fig4", 3),
    (
        "Linear, K = 400, r = 3.5, cK = 1, w = 0, R = 2, u = 0.01",
        "solve --baseline linear --K 400 --r 3.5 --cK 1 --w 0 --R 2 --u 0.01",
        3,
    ),
    ("Fig. 3C's parameters at K = 200,000", "solve --preset fig3c --K 200000", 1),
    ("The same at K = 1,000,000", "solve --preset fig3c --K 1000000", 1),
    (
        "Weak selection: threshold, K = 100,000, r = −5e-5, w = 5e-4, R = 2, u = 5e-4",
        "solve --baseline threshold --K 100000 --r -5e-5 --w 5e-4 --R 2 --u 5e-4",
        1,
    ),
)


def unit():
    import numpy as np

    matrix = np.random.default_rng(0).random((4000, 4000))
    return best_time(lambda: matrix @ matrix)


def textbook(cap=180, smallest=1e-14):
    """Fig. 4 at K = 100 by CSR, `eigs` and 1/(1 − λ): its time in this process, and E[τ]."""
    import numpy as np
    from scipy import sparse, stats
    from scipy.sparse.linalg import eigs

    import qsd

    def solve():
        x_C, x_D = np.array([(c, n - c) for n in range(1, cap + 1) for c in range(n + 1)]).T
        means = qsd.preset("fig4").replace(K=100).means(x_C, x_D)
        first, second = (stats.poisson.pmf(np.arange(cap + 1), mean[:, None]) for mean in means)
        blocks = []
        for start in range(0, len(x_C), 256):
            block = first[start : start + 256, x_C] * second[start : start + 256, x_D]
            block[block < smallest] = 0
            blocks.append(sparse.csr_array(block))
        (value,), _ = eigs(sparse.vstack(blocks).T, k=1, v0=np.ones(len(x_C)))
        found.append(1 / (1 - value.real))

    found = []
    return best_time(solve, 1), found[0]


def in_process():
    import qsd

    model = qsd.preset("fig4").replace(K=100)
    return best_time(lambda: qsd.solve(model), 5)


def solved(flags, repeats=1, command="solve"):
    run = python("-m", "qsd", command, "--json", *flags.split(), repeats=repeats)
    return run, json.loads(run.output)


def main():
    U = json.loads(python(__file__, "unit").output)
    print(f"U = {U:.2f} s\n")
    head("Case", "Time", "Memory", "log₁₀ E[τ]", "`rel_error`", "Nodes")
    for name, line, repeats in CASES:
        command, flags = line.split(maxsplit=1)
        run, answer = solved(flags, repeats, command)
        numbers = "", "", ""
        if command == "solve":
            value, error, nodes = (answer[key] for key in ("log10_tau", "rel_error", "nodes"))
            numbers = f"{value:.6f}", f"{error:.0e}", f"{nodes:,}"
        row(name, f"{run.seconds / U:.1f} U", f"{run.gigabytes:.2f} GB", *numbers)
    print()
    head("Case", "Measured", "Memory")
    plain = python(__file__, "textbook")
    plain_seconds, plain_tau = json.loads(plain.output)
    run, answer = solved("--preset fig4 --K 100", repeats=5)
    assert abs(plain_tau / answer["tau"] - 1) < 1e-5
    inside = json.loads(python(__file__, "in_process").output)
    row(
        "Fig. 4 at K = 100",
        f"{plain.seconds / run.seconds:.0f} times as fast as CSR + `eigs` ({plain.seconds:.1f} s, "
        f"{plain.gigabytes:.1f} GB); {plain_seconds / inside:.0f} times in-process",
        f"{run.gigabytes:.2f} GB",
    )
    pairs = [[solved("--preset fig3c", 1, verb)[0] for verb in VERBS] for _ in range(5)]
    plain, run = map(min, zip(*pairs, strict=True))  # in turn, since the machine's speed drifts
    extra = f"{run.seconds / plain.seconds - 1:.2f} of a solve more"
    row("Fig. 3C's five derivatives", extra, f"{run.gigabytes:.2f} GB")
    run = python("-m", "qsd", "--help", repeats=5)
    row("`qsd --help`", f"{run.seconds:.2f} s", f"{run.gigabytes:.2f} GB")
    print()
    head("`qsd prove`", "States", "Time", "Memory")
    for name, flags, repeats in (
        ("Fig. 4 at K = 100", "--preset fig4 --K 100", 3),
        ("Fig. 4 at K = 1000", "--preset fig4", 1),
        ("Fig. 3C", "--preset fig3c", 1),
    ):
        run, proof = solved(flags, repeats, "prove")
        row(name, f"{proof['states']:,}", f"{run.seconds / U:.1f} U", f"{run.gigabytes:.2f} GB")


if __name__ == "__main__":
    if sys.argv[1:]:
        parts = {"unit": unit, "textbook": textbook, "in_process": in_process}
        print(json.dumps(parts[sys.argv[1]]()))
    else:
        main()
