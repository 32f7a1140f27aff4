"""Derivatives against closed forms, and against differences of lifetimes from other code."""

import math

import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import qsd
from studies import derivatives
from tests import oracles
from tests.kinds import KINDS

SMALL = {"baseline": "threshold", "K": 4, "r": 0.3, "w": 0.3, "R": 2.5, "u": 0.1}


def on_lattice(p, cap=28):
    _, steps, absorption = oracles.lattice_chain(oracles.paper_means(p), cap)
    return math.log(oracles.quasi_stationary(steps, absorption)[0])


def from_above(function, value, step):
    values = [function(value + n * step) for n in range(4)]
    return np.dot([-11, 18, -9, 2], values) / (6 * step)


def assert_close(found, name, exact, noise=1e-8):
    miss = abs(found.derivative[name] - exact)
    assert miss <= found.derivative_error[name] + noise * abs(exact), name
    assert found.derivative_error[name] <= 1e-4 * abs(exact)


@given(st.floats(-0.5, 3), st.floats(0.05, 0.95), st.floats(1.1, 5))
@settings(max_examples=10)
def test_one_cooperator_in_K_has_a_closed_form(r, w, R):
    # Every state has the same mean, K (1 + r)(1 + w (R − 1)), and that is ln E[τ].
    found = qsd.sensitivity(qsd.Model(qsd.Threshold(0.7, r), w=w, R=R, u=0), ["K", "r", "w", "R"])
    mean = 0.7 * (1 + r) * (1 + w * (R - 1))
    exact = [mean / 0.7, mean / (1 + r), 0.7 * (1 + r) * (R - 1), 0.7 * (1 + r) * w]
    assert list(found.derivative.values()) == pytest.approx(exact, rel=1e-6)
    assert found.elasticity["K"] == pytest.approx(mean, rel=1e-6)
    assert set(found.side.values()) == {None}


def test_every_parameter_against_the_lattice():
    found = qsd.sensitivity(qsd.Model.from_dict(SMALL))
    for name in "K", "r", "w", "R", "u":
        exact = from_above(lambda v, name=name: on_lattice(SMALL | {name: v}), SMALL[name], 1e-4)
        assert_close(found, name, exact)
    assert found.side == {"K": "from above", "r": None, "w": None, "R": None, "u": None}
    assert found.warnings == ()


@pytest.mark.parametrize("u", [0.0, pytest.param(1e-25, marks=pytest.mark.slow)])
def test_a_mutation_rate_that_opens_steps_which_the_chain_lacks(u):
    found = qsd.sensitivity(qsd.Model.from_dict(SMALL | {"u": u}), ["u"])
    assert_close(found, "u", from_above(lambda v: on_lattice(SMALL | {"u": v}), 0, 1e-7), 1e-6)
    assert found.side["u"] == (None if u else "from above")


@pytest.mark.slow
def test_a_barren_size_that_K_makes_fertile():
    p = {"baseline": "linear", "K": 8, "r": 2, "cK": 1, "w": 0.1, "R": 2, "u": 0.1}
    found = qsd.sensitivity(qsd.Model.from_dict(p), "K")
    assert_close(found, "K", from_above(lambda v: on_lattice(p | {"K": v}, 36), 8, 1e-4))
    assert found.side["K"] == "from above"


def test_at_an_upper_bound_it_is_from_below():
    found = qsd.sensitivity(qsd.Model.from_dict(SMALL | {"u": 1}), "u")
    assert_close(found, "u", from_above(lambda v: on_lattice(SMALL | {"u": v}), 1, -1e-4))
    assert found.side["u"] == "from below"


def test_a_grid_against_the_chain_of_sizes():
    p = {"baseline": "threshold", "K": 60.5, "r": 0.4, "w": 0, "R": 2, "u": 0.3}
    found = qsd.sensitivity(qsd.Model.from_dict(p), ["K", "r", "u"])
    for name in "K", "r":

        def exact(value, name=name):
            return math.log(oracles.size_chain(p | {name: value}, 220, 1)[0])

        assert_close(found, name, from_above(exact, p[name], 1e-4))
    assert abs(found.derivative["u"]) <= found.derivative_error["u"] < 1e-3


def birth_and_death(births, deaths, top):
    """ln of the mean time from the top, which in a deep well is ln E[τ] to every digit."""
    with mpmath.workdps(40):
        passage = total = mpmath.mpf(0)
        for n in range(top, 0, -1):
            passage = (1 + births(n) * passage * (n < top)) / deaths(n)
            total += passage
        return mpmath.log(total)


def test_an_epidemic_past_the_range_of_a_float():
    found = qsd.sensitivity(qsd.preset("sis").replace(N=4000))
    assert found.log10_tau > 308

    def log_time(R0, N=4000):
        return birth_and_death(lambda n: R0 * n * (1 - mpmath.mpf(n) / N), lambda n: n, N)

    assert_close(found, "R0", float(log_time(2 + 2**-20) - log_time(2 - 2**-20)) * 2**19)
    assert_close(found, "N", float(log_time(2, 4001) - log_time(2, 3999)) / 2)


def test_a_second_well_on_the_way_to_the_end():
    # The lower well lasts 1e20, so differences of v within it are far below its rounding.
    process = qsd.preset("allee").replace(K=600, sparse=1.5, dense=5.6)
    found = qsd.sensitivity(process)

    def log_time(K, sparse, dense):
        def births(n):
            crowd = (mpmath.mpf(n) / (2 * K)) ** 6
            return n * (sparse + (dense - sparse) * crowd / (1 + crowd))

        return birth_and_death(births, lambda n: n * (1 + mpmath.mpf(n) / K), 5000)

    for name, value in process.parameters.items():
        high, low = (
            log_time(**process.parameters | {name: value + d}) for d in (2**-18, -(2**-18))
        )
        assert_close(found, name, float(high - low) * 2**17)


def test_a_parameter_that_must_be_whole():
    def log_time(N):
        sizes = np.arange(1, N + 1)
        rates = np.diag((2 * sizes * (1 - sizes / N))[:-1], 1) + np.diag(sizes[1:], -1)
        return math.log(oracles.quasi_stationary(rates, 1.0 * (sizes == 1))[0])

    found = qsd.sensitivity(qsd.preset("sis").replace(N=30))
    assert found.side["N"] == "through whole values"
    assert_close(
        found, "N", np.dot([-1, 9, -45, 0, 45, -9, 1], [*map(log_time, range(27, 34))]) / 60
    )


@pytest.mark.parametrize(
    "law",
    [
        {"next": {"S": "S", "I": "binomial(S, 1 - exp(-2 * I / S))"}},
        {"events": {"S -> I": "S * I / 5", "I -> S": "I", "S ->": "S / 1e4"}},
    ],
    ids=["generations", "a sum that only falls"],
)
def test_a_size_that_acts_through_the_start(law):
    process = qsd.Process(parameters={"n": 10}, start={"S": "n", "I": 3}, ends="I == 0", **law)
    found = qsd.sensitivity(process)
    low, high = (qsd.solve(process.replace(n=n)).log10_tau for n in (9, 11))
    assert found.derivative["n"] == pytest.approx((high - low) / 2 * math.log(10), rel=0.01)
    assert found.side["n"] == "through whole values"


def test_just_short_of_a_kink_the_slope_is_that_before_it():
    p = SMALL | {"K": 3.99999}
    found = qsd.sensitivity(qsd.Model.from_dict(p), "K")
    assert_close(found, "K", from_above(lambda v: on_lattice(p | {"K": v}), p["K"], -1e-4))


@pytest.mark.parametrize(
    ("births", "deaths", "side"),
    [
        ("2 * N", "N + N^2 / p + where(N >= 2 * p, 5, 0)", "through whole values"),
        pytest.param(
            "(2 + sqrt(p - 20)) * N", "N + N^2 / 10", "from above", marks=pytest.mark.slow
        ),
    ],
    ids=["a small jump", "an infinite slope"],
)
def test_what_is_not_smooth_is_not_passed_off_as_smooth(births, deaths, side):
    events = {"-> N": births, "N ->": deaths}
    found = qsd.sensitivity(qsd.Process(parameters={"p": 20}, start={"N": 5}, events=events))
    assert found.side["p"] == side
    assert math.isnan(found.derivative["p"]) == (side == "from above")


def test_an_event_that_does_not_happen_yet():
    events = {"A ->": "A", "A -> B": "switch * A", "B -> A": "B", "B ->": "3 * B"}
    process = qsd.Process(parameters={"switch": 0}, start={"A": 1, "B": 0}, events=events)
    found = qsd.sensitivity(process)
    # The slowest rate θ solves (1 + s − θ)(4 − θ) = s.
    assert_close(found, "switch", -2 / 3)
    assert (found.side["switch"], found.elasticity["switch"]) == ("from above", 0)


def test_generations_with_an_environment():
    process = qsd.Process(
        parameters={"p": 0.6, "bad": 0.2, "m": 0.5, "k": 2},
        start={"N": 1},
        environment={"good": {"values": [0, 1], "chances": ["bad", "1 - bad"]}},
        next={"N": "binomial(1, p) + negbin(good * m, k)"},
    )
    found, (p, bad, m, k) = qsd.sensitivity(process), process.parameters.values()
    none = (1 + m / k) ** -k
    share = (1 - bad) * none / (bad + (1 - bad) * none)
    exact = {
        "p": 1 / (1 - p),
        "bad": -(1 - none) / (bad + (1 - bad) * none),
        "m": share / (1 + m / k),
        "k": share * (math.log1p(m / k) - m / (m + k)),
    }
    for name, value in exact.items():
        assert_close(found, name, value)


def test_a_step_in_the_lifetime_has_no_derivative():
    events = {"-> N": "where(N / 10 < edge, 2 * N, 0)", "N ->": "N"}
    found = qsd.sensitivity(qsd.Process(parameters={"edge": 0.5}, start={"N": 1}, events=events))
    assert math.isnan(found.derivative["edge"])
    assert "jumps" in found.warnings[0]
    assert "unknown" in repr(found)


@pytest.mark.parametrize("kind", ["matrix", "unequal rates", "R(N)", "scaled function"])
def test_every_kind_of_model_against_differences_of_solves(kind):
    model = KINDS[kind]
    name = {"matrix": "CD", "unequal rates": "u_DC", "R(N)": "w", "scaled function": "K"}[kind]
    found = qsd.sensitivity(model)
    assert_close(found, name, derivatives.differenced(model, name), 1e-7)
    assert ("R" in found.derivative) == (kind in ("unequal rates", "scaled function"))


def test_the_command_and_its_picture(cli, pictures, tmp_path):
    run = cli("sensitivity --preset catastrophes --set K=5 --json --plot", tmp_path / "bars.png")
    elasticity, ax = run.json["elasticity"], pictures[0].axes[0]
    assert elasticity["K"] == 5 * run.json["derivative"]["K"]
    ranked = sorted(elasticity, key=lambda name: -abs(elasticity[name]))
    assert [bar.get_width() for bar in ax.patches] == [elasticity[name] for name in ranked]
    assert [label.get_text().split()[0] for label in ax.get_yticklabels()] == ranked
    assert ax.yaxis_inverted()
    assert "from above" in cli("sensitivity --preset fig4 --K 3 --parameters K").out
    refused = cli("sensitivity --preset fig4 --parameters k")
    assert (refused.status, "no number called 'k'" in refused.err) == (2, True)


@pytest.mark.slow
def test_the_papers_model_past_the_range_of_a_float():
    model = qsd.Model(qsd.Threshold(1000.5, 0.3), w=0.5, R=3, u=0.2)
    found = qsd.sensitivity(model)
    assert found.log10_tau > 308
    for name, value in found.derivative.items():
        assert value == pytest.approx(derivatives.differenced(model, name), rel=1e-5)


@pytest.mark.slow
def test_splines_keep_the_scaling_of_time():
    found = qsd.sensitivity(qsd.preset("measles"))
    assert found.elasticity["lifetime"] - found.elasticity["gamma"] == pytest.approx(1, abs=1e-6)
    times = [qsd.solve(qsd.preset("measles").replace(R0=R0)).log10_tau for R0 in (14.9, 15.1)]
    assert found.derivative["R0"] == pytest.approx(np.diff(times)[0] * math.log(10) / 0.2, rel=1e-3)


def assert_iterated_derivative_holds(caplog, model, name):
    """Loose tolerances divert many steps, and leave no room for other solves to mend a slope."""
    caplog.set_level("DEBUG", "qsd")
    exact = derivatives.differenced(model, name)
    for rtol in 1e-2, 1e-3:
        caplog.clear()
        found = qsd.sensitivity(model, name, rtol=rtol)
        assert any(record.message.startswith("Cycle") for record in caplog.records)
        assert abs(found.derivative[name] - exact) <= found.derivative_error[name]
        assert found.derivative_error[name] < 0.1 * abs(exact)


def test_an_iteration_counts_the_steps_that_it_diverts(caplog):
    model = qsd.Model(qsd.Threshold(200.5, 0.3), w=0.5, R=3, u=0.2)
    assert_iterated_derivative_holds(caplog, model, "R")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "name"),
    [
        (qsd.Model(qsd.Linear(400, 1.8), w=0.05, R=2, u=0.05), "r"),
        (qsd.Model(qsd.Linear(200, 1.8), w=0.05, R=2, u=0.05), "cK"),
        (qsd.Model(qsd.Threshold(300.5, 0.1), w=0.3, R=3, u_CD=1, u_DC=0.9), "w"),
    ],
)
def test_iterated_derivatives_of_overshoots_and_of_fast_mutation(caplog, model, name):
    assert_iterated_derivative_holds(caplog, model, name)


@pytest.mark.slow
def test_a_hundred_random_models():
    assert derivatives.main() == 0
