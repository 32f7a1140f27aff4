"""The output of GillesPy2 and rebop, in the forms that they give it."""

import numpy as np
import pandas as pd
import pytest

import qsd
import simulate

SIS = qsd.Process(
    parameters={"b": 0.03, "c": 1},
    start={"S": 45, "I": 5},
    events={"S + I -> 2 I": "b * S * I", "I -> S": "c * I"},
    ends="I == 0",
)
OPTIONS = {"alpha": 1e-4, "diagnose": False}


def events(seed, cases=5, b=0.03, length=150):
    """Rows of time, I and S."""
    random, rows = np.random.default_rng(seed), [(0.0, cases, 50 - cases)]
    while cases and len(rows) < length:
        up = b * cases * (50 - cases)
        time = rows[-1][0] + random.exponential() / (up + cases)
        cases += 1 if random.random() * (up + cases) < up else -1
        rows.append((time, cases, 50 - cases))
    return np.array(rows)


def to_array(**options):
    """By run, time and column, with the counts in the order of the alphabet."""
    times = np.linspace(0, 2, 21)
    runs = [events(seed, length=400, **options) for seed in range(12)]
    return np.array(
        [np.c_[times, run[run[:, 0].searchsorted(times, "right") - 1, 1:]] for run in runs]
    )


@pytest.mark.parametrize("cases", [5, 8], ids=["from the start", "from elsewhere"])
def test_unnamed_counts_are_tried_in_other_orders(cases):
    block = to_array(cases=cases)
    found = qsd.validate_file(SIS, block, **OPTIONS)
    named = qsd.validate_file(SIS, block, columns=["time", "I", "S"], **OPTIONS)
    assert found.consistent
    assert found.p_value == named.p_value
    assert "in the order I, S" in found.notes[0]
    assert not qsd.validate_file(SIS, block[..., [0, 2, 1]], **OPTIONS).notes
    assert not qsd.validate_file(SIS, block, columns=["time", "S", "I"], **OPTIONS).consistent


def test_a_wrong_simulator_is_rejected_in_every_order():
    found = qsd.validate_file(SIS, to_array(b=0.07), **OPTIONS)
    assert not found.consistent
    assert "none fits" in found.notes[0]


def test_an_estimate_says_which_order_it_took():
    block = events(1)[None]
    named = qsd.estimate(SIS, block, columns=["time", "I", "S"], lifetime=False)
    for order in [0, 1, 2], [0, 2, 1]:
        found = qsd.estimate(SIS, block[..., order], lifetime=False)
        assert found.estimates == named.estimates
        assert "The counts have no names" in found.warnings[0]
    # Near I = S, recoveries at the rate c S would look the same.
    with pytest.raises(qsd.InputError, match="whether they are S,I or I,S"):
        qsd.estimate(SIS, events(1, cases=20)[None], lifetime=False)


def test_unnamed_types_of_the_papers_model():
    model = qsd.preset("fig3c")
    run = simulate.trajectories(model, (1400, 3400), runs=1, generations=500, seed=0)
    found = qsd.validate_file(model, np.c_[run.x_D, run.x_C][None], **OPTIONS)
    assert found.consistent
    assert "in the order x_D, x_C" in found.notes[0]


def test_a_last_row_at_time_inf(tmp_path):
    runs = [events(seed, cases=1, b=0.01) for seed in range(40)]
    plain, padded = (
        pd.DataFrame(np.vstack(own), columns=["time", "I", "S"])
        for own in (runs, [np.vstack([run, [np.inf, *run[-1, 1:]]]) for run in runs])
    )
    model = SIS.replace(b=0.01)
    exact = qsd.validate_file(model, plain, **OPTIONS).p_value
    padded.to_csv(path := tmp_path / "events.csv", index=False)
    assert qsd.validate_file(model, path, **OPTIONS).p_value == exact
    found = qsd.validate_trajectories(model, counts=padded[["I", "S"]], time=padded.time, **OPTIONS)
    assert found.p_value == exact
    padded.loc[len(padded) - 1, "I"] = 3
    with pytest.raises(qsd.InputError, match="time is inf"):
        qsd.validate_file(model, padded)
