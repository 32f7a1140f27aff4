import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

import qsd
import simulate
from qsd.api.validate import validate_times, validate_trajectories
from qsd.validation.statistics import anderson_darling_tail
from qsd.validation.transitions import normal_scores
from tests.kinds import KINDS

FIG3C = qsd.preset("fig3c")
BRIEF = qsd.Model(qsd.Threshold(K=10, r=-0.1), w=0.3, R=2, u=0.2)
# Every state has three expected offspring in all, so τ is geometric from any start.
CONSTANT = qsd.Model(qsd.Threshold(K=1, r=2), w=0, R=2, u=0.5)


def by_numpy(seed, steps, *, K=5000, w=0.01, switch=0.005, births=None):
    """Fig. 3C as a user would write it, sharing nothing with the project."""
    rng, states = np.random.default_rng(seed), [(int(0.28 * K), int(0.68 * K))]
    draw = births or np.random.Generator.poisson
    for _ in range(steps):
        C, D = states[-1]
        f, share = 0.999 * min(1, K / (C + D)), 2 * w * C / (C + D)
        C, D = draw(rng, C * (1 - w + share) * f), draw(rng, D * (1 + share) * f)
        moved = rng.binomial(C, switch) - rng.binomial(D, switch)
        states.append((C - moved, D + moved))
    return np.array(states).T


def assert_nominal(p_values):
    for alpha in 0.01, 0.05, 0.25:
        rejected = int(np.sum(np.array(p_values) < alpha))
        assert stats.binomtest(rejected, len(p_values), alpha).pvalue > 1e-3


def mistakes(verdict):
    assert not verdict.consistent
    return [suspect.parameter or suspect.mistake for suspect in verdict.suspects]


@pytest.mark.parametrize(("statistic", "tail"), [(1.933, 0.1), (2.492, 0.05), (3.878, 0.01)])
def test_anderson_darling_critical_values(statistic, tail):
    assert anderson_darling_tail(statistic) == pytest.approx(tail, rel=2e-3)


@given(st.floats(-3, 5.5), st.floats(-8, 8), st.floats(0.01, 0.99))
def test_normal_scores_are_the_poisson_quantiles(log_mean, distance, spread):
    mean = 10**log_mean
    count = max(0, round(mean + distance * mean**0.5))
    law = stats.poisson(mean)
    low, high = law.cdf(count - 1), law.sf(count)
    own = law.pmf(count)
    exact = (
        special.ndtri(low + spread * own)
        if low < high
        else -special.ndtri(high + (1 - spread) * own)
    )
    score = normal_scores(*np.array([[count], [mean], [spread]]))[0]
    assert score == pytest.approx(exact, abs=1e-4)


@pytest.mark.parametrize("seeds", [200, pytest.param(1000, marks=pytest.mark.slow)])
def test_correct_trajectories_are_rejected_at_the_nominal_rate(seeds):
    paths = (by_numpy(seed, 100) for seed in range(seeds))
    assert_nominal([validate_trajectories(FIG3C, *x, diagnose=False).p_value for x in paths])


@pytest.mark.parametrize("seeds", [200, pytest.param(1000, marks=pytest.mark.slow)])
def test_correct_times_are_rejected_at_the_nominal_rate_however_censored(seeds):
    p_values = []
    for rng in map(np.random.default_rng, range(seeds)):
        life, stop = rng.geometric(math.exp(-3), 200), rng.integers(0, 60, 200)
        data = np.minimum(life, stop), life > stop
        p_values.append(validate_times(CONSTANT, *data, start=(2, 2), diagnose=False).p_value)
    assert_nominal(p_values)


def test_the_detectable_discrepancy_is_detected_nine_times_in_ten():
    def verdict(seed, excess):
        lives = np.random.default_rng(seed).geometric(-math.expm1((1 + excess) * each), 300)
        return validate_times(CONSTANT, lives, start="qsd", diagnose=False)

    each = math.log1p(-math.exp(-3))
    least = verdict(0, 0).checks[0].detectable
    verdicts = [verdict(seed, least) for seed in range(200)]
    assert np.mean([not v.consistent for v in verdicts]) == pytest.approx(0.9, abs=0.08)
    assert np.mean([v.checks[0].discrepancy for v in verdicts]) == pytest.approx(least, abs=0.03)


def test_the_size_of_an_error_in_growth_is_measured():
    path = by_numpy(0, 5000, births=lambda rng, mean: rng.poisson(1.003 * mean))
    verdict = validate_trajectories(FIG3C, *path)
    assert verdict.measure == "mean offspring"
    assert verdict.discrepancy == pytest.approx(0.003, abs=verdict.detectable)
    assert verdict.detectable < 0.001


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_model_is_passed_and_a_wrong_one_is_not(kind):
    model = KINDS[kind]
    runs = simulate.trajectories(model, (3, 2), runs=1000, generations=30, seed=1)
    strict = {"alpha": 1e-4, "start": (3, 2)}
    assert validate_times(model, runs.time, runs.censored, **strict).consistent
    assert validate_trajectories(model, runs.x_C, runs.x_D, run=runs.run, **strict).consistent
    other = model.replace(w=model.w / 4)
    assert "w" in mistakes(validate_trajectories(other, runs.x_C, runs.x_D, run=runs.run))


def test_trajectories_need_no_solve_so_any_K_will_do():
    path = by_numpy(0, 300, K=1e12)
    assert validate_trajectories(FIG3C.replace(K=1e12), *path).consistent
    assert not validate_trajectories(FIG3C.replace(K=1e12, w=0.0101), *path).consistent


def test_mistakes_in_trajectories_are_named():
    def judged(path):
        return validate_trajectories(FIG3C, *path)

    assert mistakes(judged(by_numpy(0, 1000, switch=0.01))) == ["u for u/2"]
    assert mistakes(judged(by_numpy(0, 1000)[::-1]))[0] == "C and D swapped"
    suspect = judged(by_numpy(0, 5000, K=4800)).suspects[0]
    assert (suspect.parameter, suspect.value) == ("K", pytest.approx(4800, abs=30))
    # Births with too little variance are no usual mistake, and none is made up for them.
    steady = by_numpy(0, 2000, births=lambda rng, mean: rng.binomial(round(3 * mean), 1 / 3))
    assert mistakes(judged(steady)) == []


def test_a_misnumbered_start_is_named():
    path = by_numpy(0, 50)
    start = tuple(path[:, 0])
    late = validate_trajectories(FIG3C, *path[:, 1:], start=start)
    assert mistakes(late) == ["time off by one"]
    twice = np.tile(path[:, :20], 2)
    from_1 = validate_trajectories(FIG3C, *twice, generation=[*range(1, 21)] * 2, start=start)
    assert mistakes(from_1) == ["time off by one"]


def test_runs_that_omit_their_deaths_are_named():
    runs = simulate.trajectories(BRIEF, (2, 1), runs=3000, seed=0)
    keep = runs.x_C + runs.x_D > 0
    verdict = validate_trajectories(BRIEF, runs.x_C[keep], runs.x_D[keep], run=runs.run[keep])
    assert mistakes(verdict)[0] == "extinctions missing"


def test_an_impossible_step_is_shown():
    verdict = validate_trajectories(qsd.preset("fig2"), [5, 6, 6, 7], [1, 0, 0, 1])
    assert verdict.p_value == 0
    assert "At index 3: from (6, 0) to (7, 1)" in repr(verdict)


@pytest.mark.parametrize(
    ("mistake", "actual", "start", "horizon", "spoil"),
    [
        ("u for u/2", BRIEF.replace(u=0.4), (8, 2), 10**4, None),
        ("C and D swapped", BRIEF, (2, 8), 10**4, None),
        ("time off by one", BRIEF, (8, 2), 10**4, lambda t, c: (t + 1, c)),
        ("time off by one", BRIEF, (8, 2), 30, lambda t, c: (t - ~c, c)),
        ("time off by one", BRIEF, (8, 2), 3, lambda t, c: (t + 1, c)),
        ("censored reversed", BRIEF, (8, 2), 30, lambda t, c: (t, ~c)),
        ("censored runs counted as deaths", BRIEF, (8, 2), 30, lambda t, c: (t,)),
        ("censored runs dropped", BRIEF, (8, 2), 30, lambda t, c: (t[~c],)),
    ],
)
@pytest.mark.parametrize("rivals", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_mistakes_in_times_are_named(mistake, actual, start, horizon, spoil, rivals, monkeypatch):
    if not rivals:  # fitting every parameter takes a hundred solves
        monkeypatch.setattr("qsd.validation.suspects._PARAMETERS", {})
    runs = simulate.extinction_times(actual, start, runs=30_000, generations=horizon, seed=0)
    data = spoil(runs.time, runs.censored) if spoil else (runs.time, runs.censored)
    assert mistakes(validate_times(BRIEF, *data, start=(8, 2)))[0] == mistake


@pytest.mark.slow
def test_a_wrong_parameter_is_found_from_times():
    runs = simulate.extinction_times(BRIEF.replace(r=-0.15), (8, 2), runs=30_000, seed=0)
    suspect = validate_times(BRIEF, runs.time, start=(8, 2)).suspects[0]
    assert (suspect.parameter, suspect.value) == ("r", pytest.approx(-0.15, abs=0.005))


def test_the_law_is_geometric_only_from_the_qsd():
    runs = simulate.extinction_times(BRIEF, (8, 2), runs=2000, seed=0)
    assert not validate_times(BRIEF, runs.time, start="qsd", diagnose=False).consistent
    starts = qsd.solve(BRIEF).sample(2000, seed=0)
    runs = simulate.extinction_times(BRIEF, starts, runs=2000, seed=0)
    assert validate_times(BRIEF, runs.time, start="qsd").consistent


def test_a_search_that_runs_out_of_time_says_so(monkeypatch):
    monkeypatch.setattr("qsd.validation.suspects.SECONDS", -1)
    verdict = validate_trajectories(FIG3C, *by_numpy(0, 1000, switch=0.01))
    assert mistakes(verdict) == []
    assert "Too costly to try" in verdict.notes[0]


def test_no_deaths_where_none_are_due_is_consistent_but_says_little():
    verdict = validate_times(CONSTANT.replace(r=29), [100] * 50, [True] * 50, start="qsd")
    assert verdict.p_value > 0.99
    assert verdict.detectable > 1e6
    assert "No run died" in verdict.notes[0]


def test_the_order_of_the_rows_does_not_matter():
    lives = np.random.default_rng(0).geometric(math.exp(-3), 100)
    first, second = (validate_times(CONSTANT, x, start="qsd") for x in (lives, lives[::-1]))
    assert first.p_value == second.p_value


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"time": []}, "not empty"),
        ({"time": [3, np.nan]}, "index 1: time is missing"),
        ({"time": [3, None]}, "index 1: time is missing"),
        ({"time": ["3"]}, "must hold numbers"),
        ({"time": np.ma.array([3, 4], mask=[0, 1])}, "masked"),
        ({"censored": [0]}, "has 1 entries"),
        ({"start": None}, "where the runs began"),
        ({"alpha": 0}, "alpha"),
        ({"model": "fig2"}, "qsd.Model"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(qsd.InputError, match=message):
        validate_times(**{"model": CONSTANT, "time": [3, 4], "start": "qsd"} | arguments)
