"""Fleming-Viot and splitting, against a dense chain built here from Eq. 3, and closed forms."""

import math

import numpy as np
import pytest
from scipy import stats

import qsd
import simulate
from simulate.arguments import stream_key
from simulate.kernels.importance import proposal_for, propose, share_of

SMALL = qsd.Model(qsd.Threshold(K=7.5, r=0.3), w=0.5, R=3, u=0.2)
SURE = {"confidence": 0.9999, "seed": 1}


@pytest.fixture(scope="module")
def exact():
    """The QSD of SMALL on a square, and its rate, by power iteration."""
    counts = np.arange(50)
    mean_C, mean_D = (m.ravel()[:, None] for m in SMALL.means(counts[:, None], counts))
    to_C, to_D = stats.poisson.pmf(counts, mean_C), stats.poisson.pmf(counts, mean_D)
    law = np.ones((50, 50))
    for _ in range(200):
        law = to_C.T @ (law.reshape(-1, 1) * to_D)
        rate, law[0, 0] = law[0, 0] / law.sum(), 0
        law /= law.sum()
    return law, rate


def holds(estimate, value):
    return estimate.low <= value <= estimate.high


def test_fleming_viot_finds_the_qsd(exact):
    found = simulate.fleming_viot(SMALL, (1, 0), generations=600, **SURE)
    assert found.settled
    for which, mean, marginal in (
        ("C", found.mean_C, exact[0].sum(1)),
        ("D", found.mean_D, exact[0].sum(0)),
    ):
        assert holds(mean, marginal @ np.arange(50))
        assert mean.high < 1.02 * mean.low
        gaps = np.abs(found.marginal(which)[:15] - marginal[:15])
        assert (gaps <= found.marginal_error(which)[:15]).all()


def test_fleming_viot_says_when_it_has_not_settled():
    found = simulate.fleming_viot(qsd.preset("fig5c"), (100, 100), generations=100, seed=1)
    assert not found.settled


def test_fleming_viot_needs_a_survivor():
    with pytest.raises(simulate.LimitError, match="died in one generation"):
        simulate.fleming_viot(SMALL.replace(r=-1), (5, 5))


@pytest.mark.parametrize("shift", [(0.0, 0.0), (-1.2, 0.9)])
def test_importance_sampling_brings_each_state_exactly_its_weight(shift):
    proposal, stream = proposal_for(0.02, 30.0, *shift, 4.0), stream_key(1)
    sent = np.array([propose(stream, proposal) for _ in range(60_000)])
    served = np.array([[share_of(proposal, C, D) > 0 for D in range(120)] for C in range(30)])
    law = np.outer(stats.poisson.pmf(range(30), 0.02), stats.poisson.pmf(range(120), 30))
    for least_C in 0, 3:
        shares = np.where((sent[:, 2] > 0) & (sent[:, 0] >= least_C), sent[:, 2], 0)
        expected = (law * served)[least_C:].sum()
        assert shares.mean() == pytest.approx(expected, abs=4 * stats.sem(shares))
        assert stats.sem(shares) < 0.25 * expected


def test_splitting_finds_the_rate(exact):
    found = simulate.splitting(SMALL, rtol=0.1, **SURE)
    assert found.settled
    assert holds(found.decay_rate, exact[1])
    assert found.tau.high <= 1.1 * found.tau.value
    assert found.p_value(exact[1]) > 1e-4 > found.p_value(1.3 * exact[1])


def test_splitting_is_exact_when_every_state_has_the_same_risk():
    found = simulate.splitting(qsd.Model(qsd.Threshold(K=1, r=59), w=0, R=2, u=0.5), seed=1)
    assert found.tau.value == pytest.approx(math.exp(60), rel=1e-9)


@pytest.mark.parametrize(
    ("model", "log10_tau"),
    [  # from every lattice state, in a separate program
        (qsd.Model(qsd.Linear(K=60, r=0.6, cK=1.3), w=0.2, R=3, u=0.5), 12.377554),
        pytest.param(
            qsd.Model(qsd.Linear(K=100, r=0.05, cK=0.99), w=0.1, R=2, u=1e-9),
            7.687393,
            marks=pytest.mark.slow,
        ),
        pytest.param(
            qsd.Model(qsd.Threshold(K=60, r=0.5), w=0.3, R=2, u=0.3),
            27.933177,
            marks=pytest.mark.slow,
        ),
    ],
    ids=["overshoot", "one mutant in a billion", "steep fall"],
)
@pytest.mark.slow
def test_splitting_finds_routes_that_need_a_rare_jump(model, log10_tau):
    found = simulate.splitting(model, rtol=0.7, **SURE)
    assert found.settled
    assert holds(found.tau, 10**log10_tau)


def test_splitting_says_when_it_ran_out_of_steps():
    found = simulate.splitting(qsd.preset("fig3c"), max_steps=500_000, seed=1)
    assert not found.settled
    assert found.steps < 1_000_000


def test_estimators_do_not_depend_on_the_workers():
    rates = [simulate.splitting(SMALL, (3, 3), seed=2, workers=n) for n in (1, 3)]
    assert rates[0] == rates[1]
    laws = [simulate.fleming_viot(SMALL, (3, 3), generations=20, seed=2, workers=n) for n in (1, 3)]
    assert laws[0].mean_C == laws[1].mean_C
