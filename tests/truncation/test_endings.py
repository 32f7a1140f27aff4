"""A label is true of the probability beside it."""

import math

import pytest

import qsd

ARRIVALS = {"start": {"A": 0, "B": 1}, "events": {"-> A": 1, "B ->": "0.2 * B"}}
HALVING = {"start": {"A": 1, "B": 1}, "next": {"A": "binomial(A, 0.5)", "B": "binomial(B, 0.5)"}}


def test_one_clause_is_one_way():
    process = qsd.Process(**ARRIVALS, ends="A >= 3 and B < 2")
    assert qsd.fate(process).endings() == pytest.approx({"A >= 3 and B < 2": 1})


@pytest.mark.parametrize("start", [None, "qsd"])
def test_a_threshold_on_the_sum_is_one_way(start):
    events = {"-> J": "A", "J -> A": "J", "J ->": "J * J / 5", "A ->": "A"}
    fate = qsd.fate(qsd.Process(start={"J": 4, "A": 4}, events=events), start, below=5)
    assert fate.endings() == pytest.approx({"J + A < 5": 1}, rel=1e-5)


@pytest.mark.parametrize("ends", ["A == 0 or B == 0", "A * B == 0"])
def test_clauses_that_can_hold_together(ends):
    found = qsd.fate(qsd.Process(**HALVING, ends=ends)).endings()
    assert found == pytest.approx({"A == 0": 2 / 3, "B == 0": 2 / 3, "A == 0 and B == 0": 1 / 3})


def test_a_threshold_holds_at_extinction_too():
    process = qsd.Process(start={"N": 2}, next={"N": "binomial(N, 0.5)"}, ends="N == 0")
    found = qsd.fate(process, below=2).endings()
    assert found == pytest.approx({"N < 2": 1, "N == 0 and N < 2": 1 / 3})


def test_a_clause_with_and_in_it():
    process = qsd.Process(**ARRIVALS, ends="B == 0 or (A >= 3 and B == 1)")
    three_first = math.pow(1 / 1.2, 3)
    assert qsd.fate(process).endings() == pytest.approx(
        {"B == 0": 1 - three_first, "A >= 3 and B == 1": three_first}
    )
