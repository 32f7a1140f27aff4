"""A simulator's output, in each layout that people save it in."""

import gzip

import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

import qsd
from qsd.io.runs import read_runs

# Three runs from (5, 4), of which the second dies.
BLOCK = np.array(
    [
        [[5, 4], [6, 4], [7, 3], [9, 2]],
        [[5, 4], [1, 1], [0, 0], [0, 0]],
        [[5, 4], [4, 6], [3, 8], [3, 9]],
    ]
)
LONG = pd.DataFrame(
    [(run, t, *BLOCK[run, t]) for run in range(3) for t in range(4) if (run, t) != (1, 3)],
    columns=["sim", "t", "C", "D"],
)
TIDY = LONG.melt(["sim", "t"], var_name="type", value_name="count")
WIDE = LONG.pivot(index="t", columns="sim")
SIZES = LONG.assign(N=LONG.C + LONG.D)[["sim", "t", "N"]]


def steps_in(path, columns=None):
    steps = read_runs(path, 1e9, columns).sample
    return sorted(tuple(steps.at([row, row + 1]).T.ravel()) for row in steps.before)


def expected(block):
    pairs = ((run[t], run[t + 1]) for run in block for t in range(3))
    return sorted((*before, *after) for before, after in pairs if before.any())


def renamed(frame, form):
    return frame.set_axis([form.format(*name) for name in frame.columns], axis=1).reset_index()


@pytest.mark.parametrize(
    "frame",
    [
        LONG,
        LONG.drop(columns="sim"),
        LONG.assign(extinct=LONG.C + LONG.D == 0, N=LONG.C + LONG.D),
        LONG.assign(sim=np.nan),
        LONG.assign(C0=5, D0=4),
        LONG.assign(sim=range(len(LONG))),
        renamed(LONG.pivot(index="sim", columns="t"), "{}_{}"),
        TIDY,
        TIDY.replace({"C": "cooperators", "D": "Defectors"}).sample(frac=1, random_state=0),
        renamed(WIDE, "{}_{}"),
        renamed(WIDE, "run{1}_x{0}"),
        TIDY.pivot(index=["sim", "type"], columns="t", values="count")
        .add_prefix("gen")
        .reset_index(),
    ],
)
def test_both_counts(frame, tmp_path):
    frame.to_csv(tmp_path / "a.csv.gz", index=False)
    frame.to_excel(tmp_path / "a.xlsx")
    for source in frame, tmp_path / "a.csv.gz", tmp_path / "a.xlsx":
        assert steps_in(source) == expected(BLOCK)


@pytest.mark.parametrize(
    "frame",
    [
        SIZES.set_axis(["run", "time", "N"], axis=1),
        SIZES.pivot(index="t", columns="sim", values="N").add_prefix("run").reset_index(),
        SIZES.pivot(index="sim", columns="t", values="N").reset_index(),
    ],
)
def test_sizes_alone_are_not_taken_for_extinction_times(frame, tmp_path):
    frame.to_csv(path := tmp_path / "a.csv", index=False)
    assert steps_in(path) == steps_in(frame) == expected(BLOCK.sum(axis=2, keepdims=True))


@pytest.mark.parametrize("order", [(0, 1, 2), (1, 0, 2), (2, 0, 1), (1, 2, 0)])
def test_an_array_with_its_axes_in_any_order(order, tmp_path):
    np.save(path := tmp_path / "a.npy", BLOCK.transpose(order))
    names = [("run", "generation", "type")[axis] for axis in order]
    assert steps_in(path) == steps_in(path, names) == expected(BLOCK)


def test_other_arrays(tmp_path):
    padded = np.where(np.arange(4)[:, None] > np.array([3, 2, 3])[:, None, None], np.nan, BLOCK)
    savemat(tmp_path / "a.mat", {"xC": padded[..., 0], "xD": padded[..., 1], "K": 5})
    assert steps_in(tmp_path / "a.mat") == expected(BLOCK)
    np.savez(tmp_path / "a.npz", x_C=BLOCK[..., 0], x_D=BLOCK[..., 1], t=[range(0, 40, 10)] * 3)
    assert read_runs(tmp_path / "a.npz", 1e9).sample.every == 10
    stamped = np.dstack([np.broadcast_to(np.arange(0, 40, 10), (3, 4)), BLOCK])
    np.save(tmp_path / "a.npy", stamped)
    assert read_runs(tmp_path / "a.npy", 1e9, ["t", "C", "D"]).sample.every == 10
    with pytest.raises(qsd.InputError, match="--columns"):
        steps_in(tmp_path / "a.npy")


@pytest.mark.parametrize(
    "text",
    [
        "time,extinct\n-,-\n3,1\n9,0\n4,1\n",
        "run,tau,Survived\n1,3,FALSE\n2,9,TRUE\n3,4,FALSE\n",
        "time,status\n3,extinct\n9,alive\n4,dead\n",
        "time,censored\n3,F\n9,T\n4,F\n",
        "run,time,N\n1,3,0\n2,9,17\n3,4,0\n",
        "time,censored\ngenerations,flag\n3,0\n9,1\n4,0\nTotal,1\n",
    ],
)
def test_which_runs_died(text, tmp_path):
    (path := tmp_path / "a").write_bytes(gzip.compress(text.encode()))
    sample = read_runs(path, 1e9).sample
    assert (sample.time.tolist(), sample.censored.tolist()) == ([3, 9, 4], [False, True, False])


def test_thinned_runs_without_labels_are_no_extinction_times():
    frame = pd.DataFrame({"t": [0, 10, 13, 0, 7, 0, 4], "N": [9, 4, 0, 9, 0, 9, 0]})
    assert read_runs(frame, 1e9).sample.every == 10


def test_two_numbered_columns_may_be_the_two_types():
    frame = pd.DataFrame({"t": range(4), "x1": BLOCK[0, :, 0], "x2": BLOCK[0, :, 1]})
    assert "--columns" in read_runs(frame, 1e9).reading.warnings[0]


def test_times_in_other_containers(tmp_path):
    savemat(tmp_path / "a.mat", {"time": [3, 9, 4], "censored": [0, 1, 0], "K": 5})
    np.savez(tmp_path / "a.npz", tau=[3, 9, 4], extinct=[True, False, True])
    for path in tmp_path.iterdir():
        assert read_runs(path, 1e9).sample.censored.tolist() == [False, True, False]
    (path := tmp_path / "a.csv").write_text("time,censored\n3,\n9,\n")
    assert not read_runs(path, 1e9).sample.censored.any()


@pytest.mark.parametrize(
    ("frame", "cause"),
    [
        (SIZES.rename(columns={"N": "animals"}), "even steps"),
        (pd.DataFrame({"time": range(1, 9), "frequency": 3}), "even steps"),
        (LONG.drop(columns="sim").sort_values("t"), "time 0 is repeated"),
        (TIDY.drop(index=3), "one of the types is missing"),
        (renamed(WIDE, "{}_{}").drop(columns="D_2"), "both x_C and x_D"),
        (pd.DataFrame({"t": [0, 10, 20, 40, 50], "C": 1, "D": 1}), r"missing for time 30\."),
    ],
)
def test_what_would_mislead_is_refused(frame, cause):
    with pytest.raises(qsd.InputError, match=cause):
        read_runs(frame, 1e9)


def test_the_summary_says_how_the_file_was_read(cli, tmp_path):
    LONG.to_csv(path := tmp_path / "a.csv", sep=";")
    words = "validate --preset fig2 --K 10 --no-diagnose"
    said = cli(f"{words} --json", path).json["read_as"]
    assert all(part in said for part in ("semicolons", "'t' as generation", "'sim' as run"))
    assert said in cli(words, path).out
