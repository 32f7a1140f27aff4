"""Random models: lattice, quadrature and one-dimensional reductions agree within `rel_error`."""

import math

import numpy as np
import pytest

import qsd
from qsd.lattice.domain import Domain
from qsd.solver.settings import Settings
from qsd.solver.times import MeanTime, log10_of
from tests import oracles

ORACLE_ERROR = 2e-12


def equilibrium_bound(p):
    """The size at which a population of cooperators stops growing."""
    sizes = np.arange(1, 2000)
    return sizes[sum(oracles.births(p, sizes, 0)) >= sizes].max(initial=0)


def random_model(seed, largest_K, largest_size):
    rng = np.random.default_rng(seed)

    def decades(low, high):
        return float(np.exp(rng.uniform(np.log(low), np.log(high))))

    while True:
        p = {
            "K": float(rng.choice([decades(0.5, largest_K), rng.integers(1, largest_K + 1)])),
            "w": float(rng.choice([0, 1, decades(1e-3, 1), rng.uniform()], p=[0.2, 0.1, 0.4, 0.3])),
            "R": float(rng.choice([1, rng.uniform(1, 5)], p=[0.1, 0.9])),
            "u": float(rng.choice([0, 1e-9, 1, decades(1e-9, 1), decades(1e-3, 1)])),
        }
        if rng.random() < 0.5:
            r = rng.choice([-decades(1e-3, 0.95), decades(1e-3, 3)], p=[0.3, 0.7])
            p |= {"baseline": "threshold", "r": float(r)}
        else:
            r = rng.choice([decades(0.03, 1), rng.uniform(1, 4)])
            p |= {"baseline": "linear", "r": float(r), "cK": rng.choice([1, rng.uniform(0.5, 1.3)])}
        fertile = oracles.baseline(p, 1) > 0
        if fertile and equilibrium_bound(p) <= largest_size:
            start = rng.integers(0, p["K"] + 3, 2) * (rng.random(2) < 0.8)
            return p, (int(start[0]), int(start[1]) + int(not start.any())), decades(1e-10, 1e-3)


def reduction(p):
    cap = int(3 * max(equilibrium_bound(p), p["K"]) + 250)
    if p["w"] == 0:
        return oracles.size_chain(p, cap, fraction=1)
    if p["u"] == 1:
        return oracles.size_chain(p, cap)
    return max(oracles.size_chain(p, cap, fraction) for fraction in (0, 1)) if p["u"] == 0 else None


def log10_mean_time(model, start, settings):
    answer = MeanTime(Domain(model), start, settings).total()
    return log10_of(answer), answer.budget.total if answer else 0


def check(p, start, rtol):
    model = qsd.Model.from_dict(p)
    quadrature = qsd.solve(model, rtol=rtol, method="quadrature")
    lattice = qsd.solve(model, rtol=max(rtol / 10, 1e-10), method="lattice")
    assert quadrature.rel_error <= rtol
    gap = oracles.log_gap(quadrature.log10_tau, lattice.log10_tau)
    assert gap <= quadrature.rel_error + lattice.rel_error
    allowed = quadrature.mean_error + lattice.mean_error
    assert quadrature.mean == pytest.approx(lattice.mean, rel=allowed, abs=0)

    affordable = "lattice" if lattice.nodes < 3000 else "quadrature"
    (rough, rough_error), (exact, exact_error) = (
        log10_mean_time(model, start, Settings.checked(tolerance, method, None, None))
        for tolerance, method in ((rtol, "quadrature"), (max(rtol / 100, 1e-11), affordable))
    )
    assert oracles.log_gap(rough, exact) <= rough_error + exact_error

    # Where overshoot kills pure populations soonest, the mixed class leads, and is not a line.
    if (line := reduction(p)) and (p["u"] > 0 or lattice.support != "all states"):
        for solution in quadrature, lattice:
            gap = oracles.log_gap(solution.log10_tau, math.log10(line[0]))
            assert gap <= solution.rel_error + ORACLE_ERROR
            if solution.unique:
                assert sum(solution.mean) == pytest.approx(line[1], rel=solution.mean_error + 1e-10)


@pytest.mark.parametrize("seed", range(1000, 1010))
def test_small_random_models_agree(seed):
    check(*random_model(seed, largest_K=12, largest_size=20))


def test_two_grids_that_make_the_same_cut():
    check(*random_model(193, largest_K=60, largest_size=75))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(240))
def test_hundreds_of_random_models_agree(seed):
    check(*random_model(seed, largest_K=60, largest_size=75))
