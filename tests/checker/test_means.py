"""The means, their growth past a cap, and the argument for the states there."""

import math
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

import qsd
from qsd.checker.beyond import Beyond, Growth
from qsd.checker.means import ROUNDINGS, offspring_means
from qsd.checker.outward import in_digits, lifetimes, logarithms
from qsd.checker.rounding import UNDERFLOW, UNIT
from qsd.checker.states import Region, States, regions
from tests.checker import exact
from tests.checker.exact import interval, iv

shares = st.sampled_from([0.0, 1e-300, 1e-13, 1 - 1e-16]) | st.floats(0, 1, exclude_max=True)
sizes, payoff = st.floats(0.5, 12), st.floats(-1, 5)
baselines = st.one_of(
    st.fixed_dictionaries({"baseline": st.just("threshold"), "K": sizes, "r": st.floats(-1, 3)}),
    st.fixed_dictionaries(
        {"baseline": st.just("linear"), "K": sizes, "r": st.floats(0, 3), "cK": st.floats(0, 2)}
    ),
    # f_N at N = 9 is what is left of a cancellation.
    st.just({"baseline": "linear", "K": 3.0, "r": 0.1, "cK": 0.2 + 1e-16}),
    st.fixed_dictionaries(
        {
            "baseline": st.just("table"),
            "K": sizes,
            "N": st.just([0.3, 1.0, 2.5]),
            "f": st.lists(st.floats(0, 2), min_size=3, max_size=3),
        }
    ),
)
matrices = st.tuples(st.tuples(payoff, payoff), st.tuples(payoff, payoff))
formulas = st.fixed_dictionaries({"R": st.floats(1, 6)}) | st.fixed_dictionaries(
    {"payoffs": matrices}
)
functions = st.sampled_from(
    [{"R": lambda N: 1 + 7 / N}, {"payoffs": lambda c, d: (1e-9 * c - 1, math.sin(d))}]
)
rest = st.fixed_dictionaries({"w": shares | st.just(1.0), "u_CD": shares, "u_DC": shares})


def counts(states):
    return [pair for block in states.blocks() for pair in np.transpose(block).tolist()]


@given(baselines | st.just({"baseline": lambda N: 1.1 / N**0.3}), formulas | functions, rest)
def test_the_means_are_within_their_roundings(baseline, game, others):
    p = baseline | game | others
    model = qsd.Model.from_dict(p)
    for region in regions(model):
        states = States(model, region, 10)
        for state, found in zip(counts(states), offspring_means(states).T.tolist(), strict=True):
            true = exact.means(p, *state)
            for mean, value in zip((sum(true), 0) if region.is_line else true, found, strict=True):
                assert (
                    abs(Fraction(value) - mean)
                    <= ROUNDINGS * Fraction(UNIT) * mean + UNDERFLOW / 16
                )


@given(baselines, formulas, rest, st.integers(2, 25))
def test_no_state_past_the_cap_grows_faster_than_the_bound(baseline, game, others, cap):
    p = baseline | game | others
    model = qsd.Model.from_dict(p)
    for region in regions(model):
        bound = Growth(model, region).past(cap)[0]
        for N in cap + 1, cap + 2, cap + 7, 2 * cap + 9, 10**6:
            mixes = {Region.COOPERATORS: [N], Region.DEFECTORS: [0]}
            for x_C in mixes.get(region, [N * k // 8 for k in range(9)]):
                assert sum(exact.means(p, x_C, N - x_C)) <= bound * N


@pytest.mark.parametrize("mutation", [(0, 0), (0.1, 0), (0, 0.1), (0.1, 0.1)])
def test_the_regions_share_out_the_living_states(mutation):
    model = qsd.Model(qsd.Threshold(3, 0), w=0.1, R=2, u_CD=mutation[0], u_DC=mutation[1])
    found = [state for region in regions(model) for state in counts(States(model, region, 5))]
    assert sorted(found) == [[c, d] for c in range(6) for d in range(6 - c) if c + d]


@given(st.floats(0.01, 0.95), st.integers(20, 3000), st.floats(-200, -0.1), st.floats(0, 0.99))
def test_the_source_covers_the_function_that_stands_for_large_sizes(growth, cap, decades, hump):
    rate, slope = 10.0**decades, -math.log(max(growth, hump * cap / cap))
    beyond = Beyond(Fraction(growth), cap, hump * cap, rate)
    assume(beyond.holds)
    spare, gain = 1 - interval(rate), iv.exp(slope) - 1
    room = spare - iv.exp((cap + 1) * (growth * gain - slope))
    assert room.a > 0
    rng = np.random.default_rng(cap)
    N = rng.integers(1, cap + 1, 30)
    totals = np.r_[
        rng.uniform(0, cap, 15), (N[15:] * slope + math.log1p(-rate)) / math.expm1(slope)
    ]
    totals = totals.clip(0)
    for size, total, source in zip(N.tolist(), totals, beyond.source(N, totals), strict=True):
        image = iv.exp(total * gain - interval(slope) * cap)
        quiet = image.b <= (spare * iv.exp(interval(slope) * (size - cap))).a
        assert (image / room).b <= source or (quiet and source == 0)


def test_only_the_baseline_is_assumed_if_the_game_is_known():
    payoffs = [[0, 20], [20, 1.9]]
    model = qsd.Model(lambda N: 0.03 + 0.05 * (4000 < N < 4100), w=1, payoffs=payoffs, u=0.1)
    growth, sentence = Growth(model, Region.ALL).past(100)
    assert "f_N is at most 0.08007 at every N above 100." in sentence
    x_C = np.arange(4051)
    assert sum(model.means(x_C, 4050 - x_C)).max() / 4050 < growth < 0.93


def test_the_whole_growth_is_assumed_if_the_game_is_a_function():
    model = qsd.Model(qsd.Linear(1, 0, 0.5), w=0.5, R=lambda N: 1 + (N > 900), u=0.1)
    growth, sentence = Growth(model, Region.ALL).past(100)
    assert 0.75 < growth < 0.76
    assert (
        f"than 100 the mean number of offspring per individual is at most {float(growth)}."
        in sentence
    )


@pytest.mark.parametrize(
    ("model", "cause"),
    [
        (qsd.Model(qsd.Threshold(5, 0.2), w=0.1, payoffs=[[1, -10], [2, 0]], u=0.1), "Lower w"),
        (qsd.Model(qsd.Linear(5, 1e308, 1e308), w=0.1, R=2, u=0.1), "at most 1e"),
        (qsd.Model(qsd.Threshold(5, 5e7), w=0.1, R=2, u=0.1), "at most 1e"),
    ],
)
def test_a_model_outside_the_argument_is_refused(model, cause):
    with pytest.raises(qsd.LimitError, match=cause):
        offspring_means(States(model, Region.ALL, 8))


@given(st.floats(-288, 0), st.floats(-15, 3))
def test_bounds_are_rounded_outwards(decades, width):
    most = 10.0**decades
    least = most / (1 + 10.0**width)
    low, high = lifetimes(least, most)
    first, second = map(Fraction, in_digits(low, high))
    assert first <= low <= 1 / Fraction(most) <= 1 / Fraction(least) <= high <= second
    assert second / first - 1 <= 1.3 * (high / low - 1) + 1e-15
    first, second = logarithms(low, high)
    assert (10 ** interval(first)).a <= low
    assert (10 ** interval(second)).a >= high
