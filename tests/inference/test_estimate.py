"""Estimates against closed forms, and profiles against a general optimiser."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, stats

import qsd
import simulate
from studies import intervals
from tests import oracles

TRUE = {"baseline": "threshold", "K": 12.5, "r": 0.3, "w": 0.3, "R": 2.5, "u": 0.2}
MODEL, FALL = qsd.Model.from_dict(TRUE), stats.chi2.ppf(0.95, 1) / 2


def path(p=TRUE, steps=1500, seed=0, start=(6, 6)):
    random, means, states = np.random.default_rng(seed), oracles.paper_means(p), [start]
    while len(states) <= steps and sum(states[-1]):
        states.append(tuple(random.poisson(means(*states[-1]))))
    return dict(
        zip(("generation", "x_C", "x_D"), [range(len(states)), *np.transpose(states)], strict=True)
    )


def log_likelihood(data, **changes):
    counts = np.array([data["x_C"], data["x_D"]])
    return stats.poisson.logpmf(
        counts[:, 1:], oracles.paper_means(TRUE | changes)(*counts[:, :-1])
    ).sum()


def poisson_interval(count):
    def fall(mean):
        return count * math.log(count / mean) + mean - count - FALL

    return optimize.brentq(fall, 1e-9, count), optimize.brentq(fall, count, 99 * count)


def deaths(lives):
    """Single individuals, each seen at its start and at its death."""
    rows = [(run, t, n) for run, life in enumerate(lives) for t, n in ((0, 1), (life, 0))]
    return dict(zip(("run", "time", "N"), np.transpose(rows), strict=True))


def lone(rate, **parameters):
    return qsd.Process(parameters=parameters, start={"N": 1}, events={"N ->": f"N * ({rate})"})


@given(st.integers(12, 200), st.floats(-4, 4))
@settings(max_examples=8)
def test_a_rate_and_its_lifetime_have_a_closed_form(count, guess):
    lives = np.random.default_rng(count).exponential(3, count)
    found = qsd.estimate(lone("d", d=10**guess), deaths(lives))
    low, high = np.array(poisson_interval(count)) / lives.sum()
    exact = {"value": count / lives.sum(), "low": low, "high": high}
    assert found.estimates["d"] == pytest.approx(exact, rel=3e-3)
    ends = found.log10_tau_low, found.log10_tau_high
    assert ends == pytest.approx((-math.log10(high), -math.log10(low)), abs=2e-3)


@pytest.mark.parametrize("guess", [{"K": 9, "r": 0.1}, {"K": 5000, "r": -0.5}, {"K": 0.5, "r": 0}])
def test_the_ends_of_profiles_from_any_guess(guess):
    data = path()
    found = qsd.estimate(MODEL.replace(**guess), data, ["K", "r"], lifetime=False)
    values = {name: own["value"] for name, own in found.estimates.items()}
    top = log_likelihood(data, **values)
    best = optimize.minimize(
        lambda x: -log_likelihood(data, K=x[0], r=x[1]), [12.5, 0.3], method="Nelder-Mead"
    )
    assert top >= -best.fun - 0.01
    for name, other, bounds in ("K", "r", (0, 1)), ("r", "K", (10, 15)):
        for end in "low", "high":
            held = {name: found.estimates[name][end]}

            def loss(x, held=held, other=other):
                return -log_likelihood(data, **held, **{other: x})

            profile = -optimize.minimize_scalar(loss, bounds=bounds, method="bounded").fun
            assert top - profile == pytest.approx(FALL, abs=0.03)
    assert (found.model, found.log10_tau) == (MODEL.replace(**values), None)


def test_the_lifetimes_are_the_range_over_the_region():
    p = TRUE | {"w": 0}
    data = path(p, seed=1)
    found = qsd.estimate(qsd.Model.from_dict(p), data, "K,r")
    K, r = (found.estimates[name] for name in "Kr")
    top, times = log_likelihood(data, w=0, K=K["value"], r=r["value"]), []
    for size in np.linspace(K["low"], K["high"], 42)[1:-1]:

        def room(rate, size=size):
            return top - FALL - log_likelihood(data, w=0, K=size, r=rate)

        middle = optimize.minimize_scalar(room, bounds=(-0.5, 2), method="bounded").x
        for edge in (optimize.brentq(room, middle, far) for far in (-0.5, 2)):
            times.append(oracles.size_chain(p | {"K": size, "r": edge}, 70, 1)[0])
    ends = np.log10([min(times), max(times)])
    assert [found.log10_tau_low, found.log10_tau_high] == pytest.approx(
        ends, abs=0.02 * np.ptp(ends)
    )


def test_generations_of_a_process():
    process = qsd.Process(parameters={"p": 0.1}, start={"N": 40}, next={"N": "binomial(N, p)"})
    found = qsd.estimate(process, {"generation": [0, 1, 2, 3], "N": [40, 31, 22, 17]})
    own = found.estimates["p"]
    assert own["value"] == pytest.approx(70 / 93, abs=1e-3)
    falls = stats.binom.logpmf(70, 93, 70 / 93) - stats.binom.logpmf(
        70, 93, [own["low"], own["high"]]
    )
    assert falls == pytest.approx([FALL] * 2, abs=0.02)
    assert found.log10_tau_high == pytest.approx(-math.log10(1 - own["high"]), abs=2e-3)


def test_an_estimate_at_its_bound():
    data = path(TRUE | {"u": 0}, steps=200, start=(9, 0))
    own = qsd.estimate(MODEL, data, ["u"], lifetime=False).estimates["u"]
    assert own["value"] == own["low"] == 0
    assert log_likelihood(data, u=0) - log_likelihood(data, u=own["high"]) == pytest.approx(
        FALL, abs=0.02
    )


def test_parameters_that_only_a_product_shows_still_fix_the_lifetime():
    lives = np.random.default_rng(0).exponential(3, 50)
    found = qsd.estimate(lone("a * b", a=2, b=3), deaths(lives))
    assert found.confounded == (("a", "b"),)
    assert "cannot tell a and b apart" in found.warnings[0]
    assert found.estimates["a"]["high"] == math.inf
    exact = np.log10(lives.sum() / np.array(poisson_interval(50)))
    assert [found.log10_tau_high, found.log10_tau_low] == pytest.approx(exact, abs=2e-3)


@pytest.mark.slow
def test_a_capacity_that_was_never_reached_leaves_the_lifetime_unbounded():
    data = path(TRUE | {"K": 1e9, "r": 0.1, "w": 0}, steps=12, start=(15, 15))
    found = qsd.estimate(
        MODEL.replace(K=150, w=0, u=0),
        data | {"x_C": data["x_C"] + data["x_D"], "x_D": 0 * data["x_D"]},
        "K,r",
    )
    assert found.estimates["K"]["high"] == found.log10_tau_high == math.inf
    assert 20 < found.estimates["K"]["low"] < 76
    assert "No upper bound on E[τ] was found" in found.warnings[-1]


def test_a_lifetime_with_a_peak_inside_the_region():
    # The switches of M tell x, and E[τ] is greatest at x = 1.
    events = {
        "N ->": "N * (1 + 400 * (x - 1)^2)",
        "-> M": "1e3 * x * (1 - M)",
        "M ->": "1e3 * x * M",
    }
    process = qsd.Process(parameters={"x": 1}, start={"N": 1, "M": 0}, events=events, ends="N == 0")
    data = {
        "time": np.r_[0, np.random.default_rng(0).exponential(1e-3, 40).cumsum()],
        "N": np.ones(41),
        "M": np.arange(41) % 2,
    }
    found = qsd.estimate(process, data)
    ends = np.array([found.estimates["x"][end] for end in ("low", "high")])
    assert found.log10_tau_high == pytest.approx(0, abs=0.01)
    assert found.log10_tau_low == pytest.approx(
        -np.log10(1 + 400 * (ends - 1) ** 2).max(), abs=0.01
    )


def test_the_logarithm_of_a_rate_that_was_never_seen():
    events = {"N ->": "N", "-> N": "exp(c) * (N == 1)"}
    process = qsd.Process(parameters={"c": -5}, start={"N": 1}, events=events)
    own = qsd.estimate(process, deaths(np.linspace(0.1, 2, 30)), lifetime=False).estimates["c"]
    assert (own["low"], own["high"]) == (-math.inf, pytest.approx(math.log(FALL / 31.5), abs=0.02))


def test_a_guess_beyond_a_pole():
    laws = {"N": "poisson(R * N * exp(-N / K))"}
    true = qsd.Process(parameters={"R": 2.5, "K": 15, "n": 9}, start={"N": "n"}, next=laws)
    data = intervals.table_of(true, simulate.trajectories(true, generations=160, seed=0))
    near, far = (qsd.estimate(m, data, lifetime=False) for m in (true, true.replace(R=2, K=1000)))
    assert far.estimates == {name: pytest.approx(near.estimates[name], rel=0.01) for name in "RK"}


def test_a_number_of_hosts_that_must_be_whole():
    sis = qsd.preset("sis").replace(N=30)
    runs = simulate.trajectories(sis, None, runs=1, generations=100, seed=0)
    found = qsd.estimate(sis.replace(N=40, R0=1.5), intervals.table_of(sis, runs))
    assert (
        found.estimates["N"]["low"] < found.estimates["N"]["value"] < found.estimates["N"]["high"]
    )
    sizes = [f(found.estimates["N"]["value"]) for f in (math.floor, math.ceil)]
    low, high = (qsd.solve(found.model.replace(N=size)).log10_tau for size in sizes)
    assert low <= found.log10_tau <= high


def test_a_model_that_does_not_fit_is_flagged():
    found = qsd.estimate(MODEL.replace(u=0.6), path(), ["r"], lifetime=False)
    assert found.p_value < 1e-6
    assert "does not describe the data" in found.warnings[0]


def test_the_command(cli, tmp_path):
    data, file = path(steps=300), tmp_path / "path.csv"
    np.savetxt(
        file, np.transpose(list(data.values())), "%d", ",", header=",".join(data), comments=""
    )
    flags = "estimate --baseline threshold --K 10 --r 0.3 --w 0.3 --R 2.5 --u 0.2 --free K"
    wide, narrow = (cli(f"{flags} --json --alpha {alpha}", file).json for alpha in (0.01, 0.3))
    assert wide["estimates"]["K"]["low"] < narrow["estimates"]["K"]["low"]
    assert wide["log10_tau_low"] < narrow["log10_tau_low"] < narrow["log10_tau"]
    assert wide["model"]["K"] == wide["estimates"]["K"]["value"]
    assert "95% intervals" in cli(f"{flags} --no-lifetime", file).out


@pytest.mark.parametrize(
    ("model", "data", "free", "cause"),
    [
        (MODEL, {"time": [3, 9, 4]}, "K", "extinction times"),
        (MODEL, {"generation": [0, 1, 2], "N": [3, 9, 4]}, "K", "only N"),
        (MODEL, {"t": [0, 5, 10], "C": [3, 9, 4], "D": [1, 1, 2]}, "K", "one generation in 5"),
        (MODEL, {"t": [0, 1], "C": [3, 9], "D": [1]}, "K", "one length"),
        (MODEL, {"t": [0, 1], "C": [3, 9], "D": [1, 1]}, "k", "no number called"),
        (MODEL, {"t": [0, 1], "C": [3, 9], "D": [1, 1]}, "u,u_CD", "either u"),
        (MODEL.replace(u=0), {"t": [0, 1], "C": [3, 9], "D": [0, 1]}, "K", "cannot happen"),
        (
            qsd.Process(parameters={"n": 5}, start={"N": 1}, next={"N": "binomial(n, 0.5)"}),
            {"generation": [0, 1, 2], "N": [1, 2, 3]},
            "n",
            "must be whole",
        ),
    ],
)
def test_what_cannot_be_estimated_is_refused(model, data, free, cause):
    with pytest.raises(qsd.InputError, match=cause):
        qsd.estimate(model, data, free)
