"""The engine against LU factorisation and unblocked GTH. It needs the extra `benchmark`.

    python studies/benchmarks/chains.py

qsd's times run from the user's matrix to the answer, with all checks and the ordering.
"""

import json
import sys
from importlib.util import find_spec

from measuring import best_time, head, python, row

SIDE = 500


def dense(size=4000):
    import numpy as np
    import quantecon
    from scipy.linalg import lu_factor

    import qsd

    steps = np.random.default_rng(0).random((size, size))
    steps /= steps.sum(axis=1, keepdims=True)
    leak, system = np.full(size, 1e-30), np.eye(size) - steps
    quantecon.gth_solve(np.full((2, 2), 0.5))  # compiles
    return [
        best_time(lambda: qsd.Chain(steps, absorption=leak).mean_times, 5),
        best_time(lambda: lu_factor(system), 5),
        best_time(lambda: quantecon.gth_solve(steps), 1),
    ]


def competition(side=SIDE):
    """Two logistic species that compete, as a generator on a side × side grid."""
    import numpy as np
    from scipy import sparse

    first, second = np.divmod(np.arange(side**2), side)
    moves = {
        side: 1.6 * first * (first < side - 1),
        1: 1.5 * second * (second < side - 1),
        -side: first * (1 + (first + 0.4 * second) / side),
        -1: second * (1 + (second + 0.3 * first) / side),
    }
    moves[0] = -sum(moves.values())
    bands = [rates[max(0, -k) : side**2 - max(0, k)] for k, rates in moves.items()]
    return sparse.diags_array(bands, offsets=list(moves), format="csr")


def superlu():
    from scipy.sparse.linalg import splu

    system = -competition()[1:, 1:].tocsc()
    return best_time(lambda: splu(system), 2)


def grid(ordering):
    import numpy as np

    import qsd

    rates = competition()
    # Stopped when either species dies out, the chain has a QSD that spans the whole grid.
    both = np.all(np.divmod(np.arange(SIDE**2), SIDE), axis=0)
    inner, leak = rates[both][:, both], rates[both][:, ~both].sum(axis=1)

    def solve(matrix, **options):
        chain = qsd.Chain(matrix, "generator", ordering=ordering, **options)
        return chain.solve().qsd, chain.mean_times

    return best_time(lambda: solve(rates), 1), best_time(lambda: solve(inner, absorption=leak), 1)


def landscape(side=400):
    """A walk to the 8 neighbours of each cell, over patchy ground, with a death rate in each."""
    import numpy as np
    from scipy import sparse

    rng, line = (
        np.random.default_rng(0),
        sparse.diags_array([1.0, 1.0], offsets=[-1, 1], shape=(side, side)),
    )
    links = sparse.coo_array(sparse.kronsum(line, line) + sparse.kron(line, line) / np.sqrt(2))
    links.eliminate_zeros()
    resistance = np.exp(rng.normal(size=side**2))
    links.data *= 2 / (resistance[links.row] + resistance[links.col])
    survival = 1 - rng.uniform(1e-4, 3e-3, side**2)
    return sparse.csr_array(sparse.diags_array(survival / links.sum(axis=1)) @ links)


def crowded():
    from scipy import sparse
    from scipy.sparse.linalg import LinearOperator, eigs, splu

    import qsd

    steps, taus = landscape(), []

    def ours():
        chain = qsd.Chain(steps, "substochastic", by="rows")
        solution = chain.solve()
        taus.append(solution.tau)
        return solution.qsd, solution.qsd_error, chain.mean_times

    def theirs():
        factors = splu(sparse.csc_matrix(sparse.eye_array(steps.shape[0]) - steps))
        inverse = LinearOperator(steps.shape, lambda x: factors.solve(x, "T"), dtype=float)
        taus.append(eigs(inverse, k=1)[0][0].real)

    times = best_time(ours, 2), best_time(theirs, 2)
    assert max(taus) / min(taus) < 1 + 1e-8
    return times


def main():
    head("Chain", "qsd", "Against")
    ours, lu, gth = json.loads(python(__file__, "dense").output)
    against = f"{ours / lu:.1f} × `lu_factor`; {gth / ours:.0f} times as fast as `gth_solve`"
    row("Dense, 4000 states: mean times", f"{ours:.2f} s", against)
    lu = json.loads(python(__file__, "superlu").output)
    for ordering in ["cholmod"] * bool(find_spec("sksparse")) + ["scipy"]:
        run = python(__file__, "grid", ordering)
        for until, ours in zip(("both species are", "one is"), json.loads(run.output), strict=True):
            row(
                f"500×500 grid, until {until} lost, `{ordering}`: QSD and mean times",
                f"{ours:.1f} s, {run.gigabytes:.1f} GB",
                f"{ours / lu:.1f} × `splu`",
            )
    ours, theirs = json.loads(python(__file__, "crowded").output)
    against = f"{ours / theirs:.1f} × `splu` + `eigs`"
    row("400×400 landscape: QSD, its error and mean times", f"{ours:.1f} s", against)


if __name__ == "__main__":
    if sys.argv[1:]:
        parts = {"dense": dense, "superlu": superlu, "grid": grid, "crowded": crowded}
        print(json.dumps(parts[sys.argv[1]](*sys.argv[2:])))
    else:
        main()
