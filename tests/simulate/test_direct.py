import _thread
import math
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import qsd
import simulate
from tests.kinds import KINDS

FIG2, FIG3C = qsd.preset("fig2"), qsd.preset("fig3c")
PLAIN = {"baseline": "threshold", "K": 5, "r": 0.3, "w": 0.3, "R": 2, "u": 0.2}


def one_step(model, start, runs=100_000, **options):
    return simulate.extinction_times(
        model, start, runs=runs, generations=1, seed=1, **options
    ).final


def pooled_p(observed, expected):
    rare = expected < 10
    observed, expected = (np.r_[x[~rare], x[rare].sum()] for x in (observed, expected))
    return stats.chi2.sf(((observed - expected) ** 2 / expected).sum(), len(observed) - 1)


@pytest.mark.parametrize("stepper", ["fast", "literal"])
@pytest.mark.parametrize("kind", KINDS)
def test_a_step_has_the_law_of_eq_3(kind, stepper):
    model, counts = KINDS[kind], np.arange(60)
    for start in (4, 2), (0, 9):
        law = np.outer(*(stats.poisson.pmf(counts, mean) for mean in model.means(*start)))
        x_C, x_D = one_step(model, start, stepper=stepper).T
        seen = np.bincount(60 * x_C + x_D, minlength=law.size)
        assert pooled_p(seen, len(x_C) * law.ravel()) > 1e-5


def test_the_two_steppers_give_the_same_lives():
    fast, literal = (
        simulate.extinction_times(PLAIN, (2, 2), runs=20_000, seed=seed, stepper=stepper).time
        for seed, stepper in enumerate(["fast", "literal"])
    )
    assert stats.ks_2samp(fast, literal).pvalue > 1e-3


def test_fixed_size_is_eq_1_with_mutation():
    x_C, x_D = one_step(PLAIN, (12, 28), stepper="fixed-size").T
    born_C, born_D = 12 * (1 - 0.3 + 0.6 * 0.3), 28 * (1 + 0.6 * 0.3)
    chance = (0.9 * born_C + 0.1 * born_D) / (born_C + born_D)
    assert (x_C + x_D == 40).all()
    expected = len(x_C) * stats.binom.pmf(np.arange(41), 40, chance)
    assert pooled_p(np.bincount(x_C, minlength=41), expected) > 1e-4


def test_fig_2_survives_as_often_as_the_paper_says():
    # Defectors alone are all but critical, and take some thousands of generations to die out.
    runs = simulate.extinction_times(FIG2, (5, 5), runs=50_000, generations=3000, seed=0)
    assert runs.censored.mean() == pytest.approx(0.1486, abs=4 * math.sqrt(0.1486 * 0.8514 / 5e4))
    assert (runs.time[runs.censored] == 3000).all()


def test_time_counts_from_generation_0():
    # Every state has 1.5 expected offspring in all, so τ is geometric from 1.
    runs = simulate.extinction_times(PLAIN | {"K": 1, "r": 0.5, "w": 0}, (1, 0), runs=10**5, seed=0)
    assert runs.time.min() == 1
    assert runs.time.mean() == pytest.approx(math.exp(1.5), abs=4 * runs.time.std() / 10**2.5)


@given(st.sampled_from(list(KINDS)), st.integers(0, 2**80), st.integers(2, 5), st.integers(0, 60))
def test_a_seed_fixes_every_view_of_the_runs(kind, seed, workers, generations):
    options = {"runs": 30, "generations": generations, "seed": seed}
    alone = simulate.extinction_times(KINDS[kind], (2, 1), workers=1, **options)
    for verb in simulate.extinction_times, simulate.trajectories:
        runs = verb(KINDS[kind], (2, 1), workers=workers, **options)
        assert runs.time.tolist() == alone.time.tolist()
        assert runs.final.tolist() == alone.final.tolist()
    assert runs.path(7)[[0, -1]].tolist() == [[2, 1], alone.final[7].tolist()]
    assert runs.generation[runs.run == 7].tolist() == list(range(alone.time[7] + 1))


def test_an_unseeded_result_reports_a_seed_that_repeats_it():
    first = simulate.extinction_times(PLAIN, (2, 2), runs=50)
    again = simulate.extinction_times(PLAIN, (2, 2), runs=50, seed=first.seed)
    assert first.time.tolist() == again.time.tolist()


@pytest.mark.parametrize("workers", [1, 3])
@pytest.mark.parametrize("model", [PLAIN, PLAIN | {"K": 3e6}])
def test_occupation_is_the_histogram_of_the_trajectories(model, workers):
    options = {"runs": 20, "generations": 90, "seed": 4, "workers": workers}
    paths = simulate.trajectories(model, (3, 3), **options)
    counted = simulate.occupation(model, (3, 3), burn_in=5, **options)
    keep = (paths.generation >= 5) & (paths.x_C + paths.x_D > 0)
    assert (counted.bin_width > 1) == (model["K"] > 1e6)
    for which, counts in ("C", paths.x_C), ("D", paths.x_D), ("N", paths.x_C + paths.x_D):
        histogram = counted.histogram(which)
        expected = np.bincount(counts[keep] // counted.bin_width, minlength=len(histogram))
        assert np.array_equal(histogram, expected)
    means = paths.x_C[keep].mean(), paths.x_D[keep].mean()
    assert counted.mean == pytest.approx(means, abs=(counted.bin_width - 1) / 2 + 1e-9)


def test_starts_are_drawn_by_weight_or_taken_one_each():
    states = [(1, 0), (0, 2), (3, 3)]
    drawn = simulate.extinction_times(PLAIN, states, weights=[1, 0, 3], runs=8000, generations=0)
    assert set(drawn.final[:, 0]) == {1, 3}
    assert np.mean(drawn.final[:, 0] == 1) == pytest.approx(0.25, abs=0.03)
    each = simulate.extinction_times(PLAIN, states, runs=3, generations=0)
    assert list(map(tuple, each.final)) == states


def test_defectors_added_as_in_fig_6c():
    options = {"generations": 60, "seed": 1}
    plain = simulate.trajectories(qsd.preset("fig6"), (2000, 0), **options).path()
    invaded = simulate.trajectories(qsd.preset("fig6"), (2000, 0), add={50: (0, 10)}, **options)
    assert np.array_equal(invaded.path()[:50], plain[:50])
    assert (invaded.path()[50] - plain[50]).tolist() == [0, 10]


def test_an_addition_does_not_raise_the_dead():
    runs = simulate.extinction_times(PLAIN | {"r": -1}, (5, 5), runs=3, add={1: (4, 4)})
    assert runs.time.tolist() == [1, 1, 1]


@pytest.mark.parametrize(
    "verb", [simulate.extinction_times, simulate.trajectories, simulate.occupation]
)
def test_ctrl_c_keeps_the_runs_so_far(verb):
    called = []

    def slow(N):
        called.append(N)
        if N > 10**6 and called[-2] < 10**6:
            _thread.interrupt_main()
        return 1.2 * min(1, 10**7 / N)

    # Three runs die at once, and the fourth would go on and on.
    model = PLAIN | {"baseline": lambda N: 0 if N == 1 else slow(N), "w": 0}
    del model["K"], model["r"]
    starts = [(1, 0)] * 3 + [(500, 500), (1, 0)]
    with pytest.raises(simulate.Interrupted) as stop:
        verb(model, starts, runs=5, generations=9 * 10**6, workers=1, seed=0)
    partial = stop.value.partial
    assert partial.time[:3].tolist() == [1, 1, 1]
    assert partial.censored.tolist() == [False, False, False, True]
    assert 0 < partial.time[3] < 9 * 10**6


def test_too_many_rows_are_refused_but_short_lives_are_not(monkeypatch):
    monkeypatch.setattr("simulate.direct.MOST_ROWS", 100_000)
    with pytest.raises(simulate.LimitError, match="more than 100,000 rows"):
        simulate.trajectories(FIG3C, (2500, 2500), generations=10**15, seed=0)
    runs = simulate.trajectories(PLAIN, (1, 1), runs=10, generations=10**15, seed=0)
    assert len(runs.x_C) == (runs.time + 1).sum()


def test_unbounded_growth_is_refused():
    with pytest.raises(simulate.LimitError, match="grows past"):
        simulate.extinction_times(PLAIN | {"baseline": "linear", "r": 0, "cK": 2}, (50, 50))


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (qsd.Model(lambda N: 1.5 - N / 4, w=0, R=2, u=0), r"negative .* state \(7, 0\)"),
        (qsd.Model(lambda N: {1: 1}[N], w=0, R=2, u=0), r"f\(7\) failed with KeyError"),
        (qsd.Model(lambda N: "many", w=0, R=2, u=0), r"f\(7\) failed"),
        (qsd.Model(lambda N: math.inf, w=0, R=2, u=0), "undefined"),
        (qsd.Model(lambda N: 1, w=1, payoffs=lambda C, D: (-2, 0), u=0), "negative"),
        (qsd.Model(lambda N: 1, w=1, payoffs=lambda C, D: 3, u=0), r"payoffs\(7, 0\) failed"),
        (PLAIN | {"K": 0}, "K must be above 0"),
        (PLAIN | {"u": 2}, "u must be"),
        (PLAIN | {"U": 2}, "no use for the parameter U"),
        (PLAIN | {"baseline": "logistic"}, "baseline must be"),
        ("fig2", "A model is"),
    ],
)
def test_a_bad_model_is_named(model, message):
    with pytest.raises(simulate.InputError, match=message):
        simulate.extinction_times(model, (7, 0))


@pytest.mark.parametrize(
    "option",
    [
        {"start": (0, 0)},
        {"start": (1.5, 2)},
        {"start": "5,5"},
        {"start": [(1, 2), (3,)]},
        {"runs": 0},
        {"runs": 10**12},
        {"generations": math.inf},
        {"generations": "many"},
        {"seed": -1},
        {"workers": 0},
        {"stepper": "exact"},
        {"weights": [0]},
        {"weights": [1, 2]},
        {"add": {10**6: (1, 1)}},
        {"add": [(5, 1, 1)]},
    ],
)
def test_a_bad_option_is_refused(option):
    with pytest.raises(simulate.InputError):
        simulate.extinction_times(PLAIN, **{"start": (1, 1)} | option)


def test_it_stands_alone_and_loads_numba_only_when_used():
    script = (
        "import sys, simulate; assert 'numba' not in sys.modules;"
        f"simulate.extinction_times({PLAIN}, (1, 1), runs=1); assert 'qsd' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", script], check=True)
