"""The fate of a start, against stepping and squaring the dense matrix."""

import math

import numpy as np
import pytest

import qsd
from tests import oracles

CASES = {
    "mixing": {"baseline": "threshold", "K": 6, "r": 0.6, "w": 0.1, "R": 2, "u": 0.02},
    "no mutation": {"baseline": "threshold", "K": 6, "r": 0.5, "w": 0.2, "R": 2, "u": 0},
    "rare mutation": {"baseline": "threshold", "K": 7, "r": 0.8, "w": 0.02, "R": 2, "u": 1e-4},
    "subcritical": {"baseline": "threshold", "K": 8, "r": -0.4, "w": 0.1, "R": 2, "u": 0.1},
    "overshoot": {"baseline": "linear", "K": 10, "r": 1.3, "cK": 1, "w": 0.1, "R": 2, "u": 0.1},
}
START = (3, 2)


@pytest.fixture(scope="module", params=CASES)
def case(request):
    parameters = CASES[request.param]
    states, steps, absorption = oracles.lattice_chain(oracles.paper_means(parameters), 44)
    steps[np.diag_indices_from(steps)] += np.maximum(1 - absorption - steps.sum(axis=1), 0)
    fate = qsd.fate(qsd.Model.from_dict(parameters), START, rtol=1e-8)
    return fate, states, steps, int(np.flatnonzero((states == START).all(axis=1))[0])


def test_survival_and_mean_counts_at_all_horizons(case):
    fate, states, steps, start = case
    assert (fate.survival(0), tuple(fate.mean_counts(0))) == (1, START)
    power = steps
    for doubling in range(17):
        time, alive = 2**doubling, power[start].sum()
        if alive < 1e-100:
            break
        error = fate.error(time)
        assert error < 1e-7 * (1 - math.log(alive))
        assert fate.survival(time) == pytest.approx(alive, rel=error + 1e-9, abs=0)
        counts = power[start] @ states / alive
        np.testing.assert_allclose(
            fate.mean_counts(time), counts, atol=(error + 1e-9) * counts.sum()
        )
        power = power @ power


def test_quantiles_and_the_mean_belong_to_the_curve(case):
    fate = case[0]
    for q in 0.01, 0.5, 0.999:
        time = fate.quantile(q)
        assert fate.survival(time) <= 1 - q < fate.survival(time - 1)
        assert fate.quantile_error(q) < 1e-3
    horizon = fate.quantile(1 - 1e-12)
    assert fate.survival(np.arange(horizon)).sum() == pytest.approx(fate.mean_time, rel=1e-7)


@pytest.mark.parametrize("size", [12, 30])
def test_the_chance_of_reaching_a_size(case, size):
    fate, states, steps, start = case
    below = states.sum(axis=1) < size
    means = np.sum(fate.model.means(*states[below].T), axis=0)
    reaching = oracles.stats.poisson.sf(size - 1, means)
    visits = oracles.fundamental_matrix(steps[np.ix_(below, below)], np.exp(-means) + reaching)
    assert fate.reach(size) == pytest.approx(visits[start] @ reaching, rel=1e-8, abs=0)
    assert fate.reach(sum(START)) == 1


@pytest.mark.parametrize("name", ["no mutation", "overshoot"])
def test_which_type_is_lost_first(name):
    parameters = CASES[name] | {"u": 0}
    states, steps, absorption = oracles.lattice_chain(oracles.paper_means(parameters), 44)
    mixed = states.all(axis=1)
    ends = [steps[:, states[:, kind] == 0].sum(axis=1)[mixed] for kind in (0, 1)] + [
        absorption[mixed]
    ]
    visits = oracles.fundamental_matrix(steps[np.ix_(mixed, mixed)], sum(ends))
    row = visits[(states[mixed] == START).all(axis=1)][0]
    expected = dict(zip(("C", "D", "both"), np.array(ends) @ row, strict=True))
    model = qsd.Model.from_dict(parameters)
    assert qsd.fate(model, START, rtol=1e-9).first_lost() == pytest.approx(expected, rel=1e-8)
    assert qsd.fate(model, (0, 4)).first_lost() == {"C": 1, "D": 0, "both": 0}
    with pytest.raises(qsd.InputError, match="mutation"):
        qsd.fate(model.replace(u=0.1), START).first_lost()


def test_a_horizon_past_any_stepping_is_geometric():
    case = oracles.REFERENCE["2d_thr_K60_tiny"]
    fate = qsd.fate(qsd.Model.from_dict(case["model"]), case["start"])
    tau, established = (
        10 ** case["log10_tau"],
        10 ** (case["log10_time_from_start"] - case["log10_tau"]),
    )
    assert fate.survival([1e9, 3 * tau]) == pytest.approx(established * np.exp([0, -3]), rel=3e-6)
    assert fate.quantile(0.5) == pytest.approx(tau * math.log(2 * established), rel=3e-6)
    np.testing.assert_allclose(fate.mean_counts(1e20), (case["mean_C"], case["mean_D"]), 1e-6)


def test_two_long_lived_classes_give_two_steps():
    parameters = {"baseline": "threshold", "K": 40, "r": 0.8, "w": 0.3, "R": 2, "u": 0}
    fate = qsd.fate(qsd.Model.from_dict(parameters), (30, 30))
    longer, shorter = (oracles.size_chain(parameters, 260, fraction)[0] for fraction in (1, 0))
    lost = fate.first_lost()
    for time in np.round([1e6, shorter, 100 * shorter, longer]):
        expected = lost["D"] * math.exp(-time / longer) + lost["C"] * math.exp(-time / shorter)
        assert fate.survival(time) == pytest.approx(expected, rel=1e-5)


def test_quantiles_past_the_range_of_a_float():
    fate = qsd.fate(qsd.Model(qsd.Threshold(1, 799), w=0, R=2, u=0.5), (1, 0))
    assert fate.quantile(0.5) == math.inf
    assert fate.log10_quantile(0.5) == pytest.approx(800 / math.log(10) + math.log10(math.log(2)))


def test_a_start_with_no_offspring():
    fate = qsd.fate(qsd.Model(qsd.Linear(10, 1), w=0.1, R=2, u=0), (30, 4))
    assert fate.survival([0, 1, 50]).tolist() == [1, 0, 0]
    assert (fate.quantile(0.5), fate.mean_time, fate.reach(40)) == (1, 1, 0)
    assert fate.first_lost()["both"] == 1


def test_bad_questions():
    fate = qsd.fate(qsd.Model.from_dict(CASES["mixing"]), START)
    for ask, argument in (
        (fate.survival, -1),
        (fate.survival, 2.5),
        (fate.quantile, 1),
        (fate.reach, 0),
    ):
        with pytest.raises(qsd.InputError):
            ask(argument)


@pytest.mark.slow
def test_survival_in_figure_2_against_forty_million_runs():
    """Runs go on until a type is lost; the chain of the cooperators' axis gives the rest."""
    model, rng = qsd.preset("fig2"), np.random.default_rng(2)
    parameters = model.to_dict()
    sizes = np.arange(1, 500)
    means = oracles.births(parameters, sizes, 0)[0]
    rising = oracles.stats.poisson.sf(sizes[-1], means)
    steps = oracles.stats.poisson.pmf(sizes, means[:, None])
    established = np.r_[0, oracles.fundamental_matrix(steps, np.exp(-means) + rising) @ rising, 1]
    estimates = []
    for _ in range(100):
        counts, total = np.full((2, 400_000), 5), 0.0
        while counts.size:
            counts = rng.poisson(oracles.births(parameters, *counts))
            total += established[np.minimum(counts[0, counts[1] == 0], 500)].sum()
            counts = counts[:, counts.all(axis=0)]
        estimates.append(total / 400_000)
    print(np.mean(estimates), np.std(estimates, ddof=1) / 10)
    exact = qsd.fate(model, (5, 5)).survival(1e9)
    assert exact == pytest.approx(np.mean(estimates), abs=4 * np.std(estimates, ddof=1) / 10)


def test_two_classes_that_all_but_tie():
    """With w = 0 the size is Markov by itself, so mutation cannot change survival."""
    model, times = qsd.Model(qsd.Threshold(6, 0.003), w=0, R=2, u=1e-9), [10, 100, 1000]
    rare, none = (qsd.fate(m, (6, 0), rtol=1e-8) for m in (model, model.replace(u=0)))
    gap = rare.survival(times) / none.survival(times) - 1
    assert (np.abs(gap) < rare.error(times) + none.error(times)).all()
