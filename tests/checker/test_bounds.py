"""The checker cannot be fooled: whatever it is handed, its bounds hold the true rate."""

from dataclasses import replace
from fractions import Fraction
from functools import cache

import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import qsd
from qsd.checker.bounds import Checker, Proposal, Rates, bracket
from qsd.checker.chances import Expansion
from qsd.checker.states import Region
from tests.checker import exact


def triangle(cap, least=0):
    return [(c, d) for c in range(least, cap + 1) for d in range(least, cap + 1 - c) if c + d]


def line(cap):
    return [(size, 0) for size in range(1, cap + 1)]


GAME = {"w": 0.5, "R": 2.5, "u": 0.2}
LINEAR = {"baseline": "linear", "K": 4, "r": 1.0}
# Each model, a region, and states past which that has too little to change its rate by 1e-18.
CASES = {
    "overshoot": (LINEAR | GAME, Region.ALL, triangle(8)),
    "unbounded sizes": (
        {"baseline": "threshold", "K": 1.1, "r": -0.2} | GAME,
        Region.ALL,
        triangle(22),
    ),
    "mixed": (
        LINEAR | {"w": 0.9, "payoffs": [[-1, 1], [2, -1]], "u": 0},
        Region.MIXED,
        triangle(8, 1),
    ),
    "two wells": (
        LINEAR | {"w": 0.9, "payoffs": [[0.3, -1], [-1, 0.2]], "u_CD": 1e-3, "u_DC": 1e-9},
        Region.ALL,
        triangle(8),
    ),
    "long-lived": (
        {"baseline": "threshold", "K": 12, "r": 1.0} | GAME | {"u": 0},
        Region.COOPERATORS,
        line(170),
    ),
    "a well past the cap": (
        {
            "baseline": "table",
            "K": 1,
            "N": [15, 25, 45],
            "f": [0.5, 1.6, 0],
            "w": 0,
            "R": 2,
            "u": 0,
        },
        Region.SIZES,
        line(45),
    ),
}


@cache
def true_rate(name):
    p, _, states = CASES[name]
    return exact.decay_rate(p, states)


@cache
def proposals(name):
    """The checkers and proposals of a real proof, in the case's region."""
    p, region, _ = CASES[name]
    seen, check = [], Checker.check
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Checker, "check", lambda *both: seen.append(both) or check(*both))
        qsd.prove(qsd.Model.from_dict(p), rtol=1e-11)
    return [(checker, proposal) for checker, proposal in seen if checker.states.region is region]


def assert_holds(name, rates):
    assert 0 <= mpmath.mpf(rates.least) <= true_rate(name) <= mpmath.mpf(rates.most) <= 1


@pytest.mark.parametrize("name", CASES)
def test_good_proposals_give_close_bounds_that_hold(name):
    found = [checker.check(proposal)[0] for checker, proposal in proposals(name)]
    for rates in found:
        assert_holds(name, rates)
    assert min(rates.most for rates in found) < (1 + 1e-9) * max(rates.least for rates in found)


def spoiled(proposal, how, rng):
    offsets, size = proposal.offsets.copy(), len(proposal.offsets)
    some = rng.random(size) < rng.choice([0.02, 0.3, 1])
    noise = 10.0 ** rng.uniform(-17, 0) * rng.normal(size=size)
    if how == "perturbed":
        offsets *= 1 + noise * some
    elif how == "shifted":
        offsets += noise[0] * some
    elif how == "levels":
        return replace(
            proposal, levels=[c * (1 + Fraction(rng.choice(noise))) for c in proposal.levels]
        )
    elif how == "relabelled":  # nearly the same function, from far levels
        levels = [Fraction(rng.normal() * 10.0 ** rng.integers(-3, 9)) for _ in range(3)]
        labels = rng.integers(3, size=size)
        offsets += [
            float(proposal.levels[a] - levels[b])
            for a, b in zip(proposal.labels, labels, strict=True)
        ]
        return Proposal(levels, labels, offsets)
    elif how == "scaled":
        scale = rng.choice([-1, 1]) * 2.0 ** int(rng.choice([-1074, -1040, -960, -930, 500, 998]))
        return Proposal(
            [c * Fraction(scale) for c in proposal.levels], proposal.labels, offsets * scale
        )
    elif how == "zeroed":
        labels = np.where(some, len(proposal.levels), proposal.labels)
        return Proposal([*proposal.levels, Fraction(0)], labels, offsets * ~some)
    else:
        offsets = rng.uniform(rng.choice([-1, 0, 0.99]), 1, size) * 10.0 ** rng.integers(-9, 2)
        return Proposal([Fraction(int(rng.integers(2)))], np.zeros(size, int), offsets)
    return replace(proposal, offsets=offsets)


names, seeds = st.sampled_from(list(CASES)), st.integers(0, 2**32)
WAYS = "perturbed", "shifted", "levels", "relabelled", "scaled", "zeroed", "random"


@pytest.mark.parametrize("how", WAYS)
@given(names, seeds)
def test_spoiled_proposals_give_bounds_that_hold(how, name, seed):
    rng = np.random.default_rng(seed)
    checker, proposal = proposals(name)[rng.integers(len(proposals(name)))]
    with np.errstate(over="ignore"):
        proposal = spoiled(proposal, how, rng)
    assert_holds(name, checker.check(proposal)[0])


@settings(max_examples=80)
@given(names, st.floats(0, 1), st.floats(-0.5, 0.5), st.booleans(), st.booleans())
def test_the_best_function_for_too_low_a_cap_fools_nothing(name, share, aim, poor, cut):
    """The eigenvector of a truncated chain, whose rate is too high; or the true one, cut off."""
    p, region, states = CASES[name]
    cap = 2 + int(share * (min(max(map(sum, states)), 90) - 2))
    rate = min(float(true_rate(name)) * 100**aim, 1.0)
    expansion = Expansion(0.75, 12, 1e-12) if poor else Expansion()
    checker = Checker(qsd.Model.from_dict(p), region, cap, rate, expansion)
    kept = [state for state in states if cut or sum(state) <= cap]
    vector = exact.eigenvectors(p, kept)[1][[sum(state) <= cap for state in kept]]
    proposal = Proposal([Fraction(0)], np.zeros(len(vector), int), np.abs(vector) + 1e-25)
    rates, residual = checker.check(proposal)
    assert residual is not None
    assert_holds(name, rates)


@pytest.mark.parametrize(
    "change",
    [
        lambda u: {"offsets": np.r_[np.nan, u.offsets[1:]]},
        lambda u: {"offsets": np.r_[u.offsets[:-1], np.inf]},
        lambda u: {"offsets": np.r_[-np.inf, u.offsets[1:]]},
        lambda u: {"offsets": np.full(len(u.offsets), 1.7e308)},
        lambda u: {"offsets": u.offsets[:-1], "labels": u.labels[:-1]},
        lambda u: {"offsets": u.offsets.astype(np.float32)},
        lambda u: {"offsets": np.ma.masked_less(u.offsets, 0)},
        lambda u: {"labels": u.labels - 1},
        lambda u: {"labels": u.labels + len(u.levels)},
        lambda u: {"labels": u.labels + 0.5},
        lambda u: {"levels": [np.nan] * len(u.levels)},
        lambda u: {"levels": [Fraction(np.uint64(1))] * len(u.levels)},
        lambda u: {"levels": [Fraction(10**400)] * len(u.levels)},
    ],
)
def test_what_is_no_finite_function_on_the_states_proves_nothing(change):
    checker, proposal = proposals("overshoot")[-1]
    assert checker.check(replace(proposal, **change(proposal)))[0] == Rates(Region.ALL)


def test_a_class_that_was_not_checked_may_last_for_ever():
    model = qsd.preset("fig6")
    axes = [Rates(Region.COOPERATORS, 0.1, 0.2), Rates(Region.DEFECTORS, 0.3, 0.4)]
    assert bracket(model, axes)[:2] == (0, 0.2)
    assert bracket(model, [*axes, Rates(Region.MIXED, 0.05, 1)])[:2] == (0.05, 0.2)
    with pytest.raises(ValueError, match="has no"):
        Checker(qsd.preset("fig4"), Region.COOPERATORS, 10, 0.5, Expansion())
