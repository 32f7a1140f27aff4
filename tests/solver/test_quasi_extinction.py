"""Thresholds, starts from the QSD and the way to the end, against powers of the whole matrix."""

import math

import numpy as np
import pytest
from scipy import linalg, stats

import qsd
from tests import oracles
from tests.pictures import line, mesh_of

MODELS = {
    "mixed": {"baseline": "threshold", "K": 6, "r": 0.3, "w": 0.3, "R": 2.5, "u": 0.1},
    "no mutation": {"baseline": "threshold", "K": 6, "r": 0.1, "w": 0.2, "R": 2.5, "u": 0},
    "overshoot": {"baseline": "linear", "K": 8, "r": 2, "cK": 1, "w": 0.1, "R": 2, "u": 0.1},
}


def stopped_chain(p, below, cap=38):
    states, steps, _ = oracles.lattice_chain(oracles.paper_means(p), cap)
    kept = states.sum(axis=1) >= below
    totals = np.array([sum(oracles.paper_means(p)(*state)) for state in states[kept]])
    return states[kept], steps[np.ix_(kept, kept)], stats.poisson.cdf(below - 1, totals)


def counts_before(states, steps, ending, visits, generations):
    weights = visits * (np.linalg.matrix_power(steps, generations - 1) @ ending)
    return weights @ states / weights.sum()


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize(("start", "below"), [((3, 2), 3), ("qsd", 4), ("qsd", 1), ((1, 1), 1)])
def test_against_every_state(name, start, below):
    states, steps, ending = stopped_chain(MODELS[name], below)
    fate = qsd.fate(qsd.Model.from_dict(MODELS[name]), start, below=below)
    first = (states == start).all(axis=1) * 1.0 if start != "qsd" else None
    if first is None:
        first = np.linalg.matrix_power(steps / np.abs(linalg.eigvals(steps)).max(), 2**14).sum(0)
        first /= first.sum()
    visits = np.linalg.solve(np.eye(len(steps)) - steps.T, first)
    assert fate.mean_time == pytest.approx(visits.sum(), rel=1e-6)
    later = first @ np.linalg.matrix_power(steps, 9)
    assert fate.survival(9) == pytest.approx(later.sum(), rel=fate.error(9) + 1e-8)
    assert fate.mean_counts(9) == pytest.approx(later @ states / later.sum(), abs=1e-5)
    for generations in 1, 2, 3, 20:
        exact = counts_before(states, steps, ending, visits, generations)
        error = fate.last_counts_error(generations)
        assert np.abs(fate.last_counts(generations) - exact).max() <= (error + 1e-8) * exact.sum()
        assert error < 1e-3


@pytest.mark.parametrize("below", [30, 170])
def test_a_grid_against_the_chain_of_sizes(below):
    model = qsd.Model(qsd.Threshold(150, 0.2), w=0, R=2, u=0.3)
    sizes = np.arange(below, 330)
    means = 1.2 * np.minimum(sizes, 150)
    steps, ending = stats.poisson.pmf(sizes, means[:, None]), stats.poisson.cdf(below - 1, means)
    tau, settled, times = oracles.quasi_stationary(steps, ending)
    assert qsd.fate(model, (90, 90), below=below).mean_time == pytest.approx(
        times[180 - below], 1e-6
    )
    fate = qsd.fate(model, "qsd", below=below)
    assert fate.mean_time == pytest.approx(tau, rel=1e-6)
    assert fate.quantile(0.5) == pytest.approx(
        math.ceil(math.log(0.5) / math.log1p(-1 / tau)), 1e-6
    )
    for generations in 1, 5:
        exact = counts_before(sizes, steps, ending, settled, generations)
        assert fate.last_counts(generations) == pytest.approx([exact / 2] * 2, rel=1e-5)


def test_the_way_to_the_end_past_the_range_of_a_float():
    # A chain of births and deaths is reversible, so it dies as it would rise from 1, given no end.
    N, size = 4000, np.arange(1.0, 60)
    fate = qsd.fate(qsd.preset("sis").replace(N=N), "qsd")
    births = 2 * size * (1 - size / N)
    prospects = np.cumsum(np.cumprod(np.r_[1, size / births]))
    up, down = (
        births * prospects[1:] / prospects[:-1],
        size * np.r_[0, prospects[:-2]] / prospects[:-1],
    )
    generator = np.diag(up[:-1], 1) + np.diag(down[1:], -1)
    generator -= np.diag(generator.sum(axis=1))
    assert fate.log10_mean_time > 308
    exact = [linalg.expm(generator * time)[0] @ size for time in (0, 0.3)]
    assert fate.last_counts([0, 0.3]).ravel() == pytest.approx(exact, rel=1e-6)


def test_a_process_below_a_threshold_on_one_count():
    events = {"A ->": "A", "B ->": "2 * B"}
    for ends in "A == 0", lambda A: A == 0:
        process = qsd.Process(start={"A": 1, "B": 3}, events=events, ends=ends)
        fate = qsd.fate(process, below={"B": 3})
        assert fate.mean_time == pytest.approx(1 / 7)
        assert fate.endings()["B < 3"] == pytest.approx(6 / 7)
        assert qsd.fate(process, "qsd", below={"B": 3}).endings()["B < 3"] == pytest.approx(6 / 7)
    assert qsd.fate(process, below=4).survival(0.2) == pytest.approx(math.exp(-1.4))


def test_the_way_to_the_end_in_generations():
    process = qsd.Process(start={"N": 6}, next={"N": "binomial(N, 0.7)"})
    sizes = np.arange(1, 7)
    steps = stats.binom.pmf(sizes, sizes[:, None], 0.7)
    visits = np.linalg.solve(np.eye(6) - steps.T, np.eye(6)[-1])
    exact = [counts_before(sizes, steps, 0.3**sizes, visits, back) for back in (1, 4)]
    assert qsd.fate(process).last_counts([1, 4]).ravel() == pytest.approx(exact, rel=1e-6)


def test_a_periodic_process_keeps_its_phase_on_the_way_back():
    laws = {"J": "poisson(6 * A * exp(-A / 2))", "A": "binomial(J, 0.6)"}
    fate = qsd.fate(qsd.Process(start={"J": 4, "A": 0}, next=laws), "qsd", below=2)
    assert fate.last_counts(1e13) == pytest.approx(fate.last_counts(200), rel=1e-5)


def test_the_error_of_a_survival_that_is_unlikely_from_the_first_step():
    fate = qsd.fate(qsd.Process(start={"N": 6}, next={"N": "poisson(N / 1000)"}), below=2)
    assert fate.survival(1) == pytest.approx(stats.poisson.sf(1, 0.006), rel=fate.error(1), abs=0)


def test_a_qsd_above_a_threshold_needs_no_start_above_it():
    sis = qsd.preset("sis").replace(N=20)
    low, high = (qsd.fate(sis.replace(I=start), "qsd", below=5).mean_time for start in (1, 9))
    assert low == pytest.approx(high)


def test_a_qsd_with_no_survivors():
    process = qsd.Process(start={"N": 3}, next={"N": "binomial(N - 1, 0.5)"})
    assert qsd.fate(process, "qsd").last_counts(1) == [1]
    with pytest.raises(qsd.LimitError, match="Lower the threshold"):
        qsd.fate(qsd.preset("fig4").replace(K=10), "qsd", below=50).survival(1)


def test_a_table_of_the_curve():
    fate = qsd.fate(qsd.Process(start={"N": 2}, events={"N ->": "N"}))
    table = fate.to_pandas()
    assert list(table) == ["time", "p_alive", "p_alive_error", "mean_N"]
    alive = 1 - np.expm1(-table["time"]) ** 2
    assert table["p_alive"].to_numpy() == pytest.approx(alive.to_numpy(), rel=1e-6)
    assert fate.to_pandas([1])["mean_N"][0] == pytest.approx(2 / (2 - math.exp(-1)))


def test_the_command_and_its_picture(cli, pictures, tmp_path):
    flags = "fate --preset fig4 --K 8 --start qsd --below 2 --json"
    run = cli(f"{flags} --generations 0,5,10 --before 1,3 --plot", tmp_path / "end.png").json
    survival = 1 - 1 / run["mean_time"]
    assert run["p_alive"] == pytest.approx([1, survival**5, survival**10])
    assert (run["generations"], len(run["means"]["C"]), run["below"]) == ([0, 5, 10], 3, 2)
    assert cli(f"{flags} --generations 5").json["p_alive"] == run["p_alive"][1]
    curve, _, ending = pictures[0].axes[:3]
    times, alive = curve.lines[0].get_xydata().T
    assert alive == pytest.approx(survival**times)
    path = line(ending, "Mean counts before the end")
    assert path[[0, 2]].T.tolist() == [pytest.approx(run["last_counts"][name]) for name in "CD"]
    assert mesh_of(ending).get_array().max() > 0
    assert (ending.viewLim.min <= 0).all()


def test_the_picture_of_one_count():
    fate = qsd.fate(qsd.preset("sis").replace(N=60))
    times, means = line(fate.plot_last(), "Mean of I").T
    assert (times[0], means[0]) == (0, pytest.approx(1))
    assert 25 < means[-1] < 30


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("--start 2,2 --below 5", "already has C + D < 5"),
        ("--start 2,2 --below C=1", "on the size N"),
        ("--start 2,2 --below X=1", "some of C, D"),
        ("--start 2,2 --below 1.5", "whole number"),
        ("--start 2,2 --before 0", "1 or more"),
        ("--start 2,2 --generations 1,000", "Cannot read"),
        ("--start qsd --reach 9", "one state"),
    ],
)
def test_bad_questions(cli, words, cause):
    run = cli(f"fate --preset fig4 --K 3 {words}")
    assert (run.status, cause in run.err) == (2, True)
