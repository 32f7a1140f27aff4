"""Simulators written here, right and wrong. A right one fails once in ten thousand seeds."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import qsd

SIS = qsd.preset("sis").replace(N=14)
YEARS = qsd.preset("catastrophes").replace(K=10)
ALPHA = 1e-4


def gillespie(runs, horizon, R0=2.0, seed=0, exponential=True):
    """Every event, with no last row for a run that is stopped."""
    random, rows = np.random.default_rng(seed), []
    for run in range(runs):
        time, cases = 0.0, 7
        while time < horizon:
            rows.append((run, time, cases))
            if not cases:
                break
            births = R0 * cases * (1 - cases / 14)
            time += (random.exponential() if exponential else 1) / (births + cases)
            cases += 1 if random.random() * (births + cases) < births else -1
    return pd.DataFrame(rows, columns=["run", "time", "I"])


def snapshots(events, times):
    parts = [
        own.iloc[np.searchsorted(own.time, times, "right") - 1].assign(time=times)
        for _, own in events.groupby("run")
    ]
    return pd.concat(parts)


LAYOUTS = {
    "events": lambda events: events,
    "numbered": lambda events: events.assign(step=range(len(events))).rename(columns={"I": "I(t)"}),
    "no runs": lambda events: events.drop(columns="run"),
    "weekly": lambda events: snapshots(events, np.arange(0, 8, 7 / 52)).round(2),
    "uneven": lambda events: snapshots(events, [0, 0.2, 0.5, 1, 2, 2.5, 5, 7]),
    "one missed": lambda events: snapshots(events, np.delete(np.arange(0, 8, 0.25), 9)),
    "long": lambda events: events.melt(["run", "time"], var_name="species"),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_trajectories_of_events(layout):
    for R0 in 2.0, 2.6:
        table = LAYOUTS[layout](gillespie(150, 8, R0))
        assert qsd.validate_file(SIS, table, alpha=ALPHA, diagnose=False).consistent == (R0 == 2)


def test_the_wrong_parameter_is_named():
    found = qsd.validate_trajectories(SIS, counts=gillespie(100, 8, R0=2.5), alpha=ALPHA)
    assert (found.suspects[0].parameter, found.suspects[0].value) == (
        "R0",
        pytest.approx(2.5, rel=0.1),
    )


def test_a_few_rows_at_round_times_are_no_events():
    assert qsd.validate_trajectories(
        SIS, counts={"I": [5, 6, 7, 4, 5]}, time=[0, 1, 2, 5, 10], alpha=ALPHA
    ).consistent


def test_waits_must_be_random():
    assert not qsd.validate_file(
        SIS, gillespie(5, 30, exponential=False), diagnose=False
    ).consistent


def test_short_runs_without_their_last_waits():
    assert qsd.validate_file(SIS, gillespie(3000, 0.15), alpha=ALPHA).consistent


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda events: events.rename(columns={"I": "cases"}), "each of 'I'"),
        (lambda events: events[::10], "a row for every step"),
    ],
)
def test_what_cannot_be_judged_is_refused(change, message):
    with pytest.raises(qsd.InputError, match=message):
        qsd.validate_file(SIS, change(gillespie(20, 20)))


@pytest.mark.parametrize("grid", [None, 1 / 3])
def test_continuous_times(grid):
    process = qsd.Process(parameters={"d": 1}, start={"N": 4}, events={"N ->": "d * N"})
    times = np.random.default_rng(0).exponential(size=(4, 3000)).max(axis=0)
    alive = times > 4
    times = np.minimum(times if grid is None else (grid * np.ceil(times / grid)).round(3), 4)
    for d in 1, 1.3:
        found = qsd.validate_times(process.replace(d=d), times, alive, alpha=ALPHA, diagnose=False)
        assert found.consistent == (d == 1)


def generations(seed, steps, chances=(0.7, 0.25, 0.05)):
    random, counts = np.random.default_rng(seed), [np.full(40, 10)]
    for _ in range(steps):
        N, year = counts[-1], random.choice([1.2, 0.8, 0.1], 40, p=chances)
        counts.append(random.binomial(N, 0.6) + random.poisson(year * 0.9 * N * np.exp(-N / 10)))
    return np.transpose(counts)[:, :, None]


def test_generations_in_an_array(tmp_path):
    for chances in (0.7, 0.25, 0.05), (0.7, 0.1, 0.2):
        np.save(tmp_path / "runs.npy", generations(0, 200, chances))
        found = qsd.validate_file(YEARS, tmp_path / "runs.npy", alpha=ALPHA, diagnose=False)
        assert found.consistent == (chances[2] == 0.05)


@pytest.mark.parametrize(
    ("model", "counts"), [(SIS, {"I": None}), (qsd.preset("fig4"), {"C": [5, 6, 4], "D": None})]
)
def test_a_column_that_is_none_is_missing(model, counts):
    with pytest.raises(qsd.InputError, match="a column for each count"):
        qsd.validate_trajectories(model, counts=counts, time=[0, 1, 2], start="qsd")


def test_generations_wholly_outside_the_valid_states_are_rejected():
    process = qsd.Process(parameters={"K": 10}, start={"N": 5}, next={"N": "binomial(K - N, 0.5)"})
    found = qsd.validate_trajectories(process, counts={"N": [50, 51, 49, 52]})
    assert not found.consistent
    assert [check.name for check in found.checks] == ["impossible"]


@pytest.mark.slow
@pytest.mark.parametrize("layout", ["events", "weekly", "uneven"])
def test_false_alarms_are_no_commoner_than_alpha(layout):
    tables = (LAYOUTS[layout](gillespie(20, 8, seed=seed)) for seed in range(400))
    alarms = sum(
        not qsd.validate_file(SIS, own, alpha=0.05, diagnose=False).consistent for own in tables
    )
    assert stats.binomtest(alarms, 400, 0.05, alternative="greater").pvalue > 1e-3


@pytest.mark.parametrize("process", [SIS, YEARS], ids=["events", "generations"])
def test_crosscheck(process):
    assert qsd.crosscheck(process, seed=0, max_steps=10**7, alpha=ALPHA).consistent
