import shutil
from pathlib import Path

import numpy as np
import pytest

import qsd
from tests.pictures import heat

STORED = Path(__file__).parents[1] / "stored"
TEXT = """size = "N"
[parameters]
N = 12
β = 2.5
[start]
I = "N / 2"
[events]
"I -> 2 I" = "β * I * (1 - I / N)"
"I ->" = "I"
"""
SIS = qsd.preset("sis").replace(N=12, R0=2.5)


@pytest.mark.parametrize(
    "saved",
    [
        TEXT.encode(),
        TEXT.replace("\n", "\r\n").encode("utf-16"),
        TEXT.replace("2.5", "2,5").replace('"I"', "“I”").replace("[events]", "[Events]").encode(),
        (TEXT + 'ends = """\nI == 0 or\nI > 99"""').encode("utf-8-sig"),
    ],
)
def test_files_as_people_save_them(cli, tmp_path, saved):
    (path := tmp_path / "own.toml").write_bytes(saved)
    found = cli("solve --json --set N=20 --set β=2 --start I=1 --model", path).json
    expected = qsd.solve(SIS.replace(N=20, R0=2), start=1)
    assert found["means"] == pytest.approx(expected.means)
    assert found["log10_time_from_start"] == pytest.approx(expected.log10_time_from_start)
    assert qsd.load_model(path).start == {"I": 6}


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("solve --preset sis --set R=2", "no parameter R"),
        ("solve --preset sis --set N", "Cannot read --set"),
        ("solve --preset sis --start I=0", "over as it starts"),
        ("solve --preset ricker --K 5 --set K=6", "both by its flag and by --set"),
        ("prove --preset sis", "only for the paper's model"),
        ("fate --preset fig2", "--start"),
    ],
)
def test_bad_input(cli, words, message):
    run = cli(words)
    assert (run.status, message in run.err) == (2, True)


def test_set_serves_the_papers_model_too(cli):
    first, second = (
        cli(f"solve --preset fig4 {way} --json").json for way in ("--K 2", "--set K=2")
    )
    assert first == second
    assert first["means"] == {"C": first["mean_C"], "D": first["mean_D"]}


def test_a_sweep_is_resumed_and_fitted(cli, tmp_path):
    path = shutil.copy(STORED / "sweep-3.csv", tmp_path)
    found = cli("sweep --preset sis --vary N=100,200,300,400 --workers 1 --json --out", path).json
    assert (found["reused"], found["solved"]) == (3, 1)
    assert found["points"][0]["means"]["I"] == pytest.approx(
        qsd.solve(qsd.preset("sis").replace(N=100)).mean[0]
    )
    assert cli("fit --json --times", path).json["c_fit"] == pytest.approx(np.log(2) - 0.5, rel=1e-2)
    assert cli("sweep --preset ricker --vary K=3 --out", path).status == 2


def test_a_sweep_tells_functions_apart(tmp_path):
    def reused(rate):
        process = qsd.Process(parameters={"id": 1}, start={"N": 3}, events={"N ->": rate})
        return qsd.sweep(process, {"id": [2]}, out=tmp_path / "sweep.csv", workers=1).reused

    assert [
        reused(lambda N: np.sqrt(N)),
        reused(lambda N: np.cbrt(N)),
        reused(lambda N: np.sqrt(N)),
    ] == [0, 0, 1]


def test_stored_solutions_and_matrices_open():
    solution = qsd.load(STORED / "solution-2.npz")
    assert solution.model == SIS
    chain = qsd.load_chain(STORED / "matrix-2.mtx", "generator").solve()
    assert solution.marginal("I")[1:] == pytest.approx(chain.qsd, rel=1e-6)
    assert solution.tau == pytest.approx(chain.tau, rel=1e-6)


def test_a_solution_outlives_its_functions(tmp_path):
    process = qsd.Process(start={"A": 2, "B": 1}, events={"A -> B": lambda A: A, "B ->": "3 * B"})
    qsd.solve(process).save(tmp_path / "own.npz")
    loaded = qsd.load(tmp_path / "own.npz")
    assert (loaded.tau, loaded.means) == (pytest.approx(1), pytest.approx({"A": 2 / 3, "B": 1 / 3}))
    with pytest.raises(qsd.InputError, match="no Python code"):
        loaded.time_from((1, 1))


@pytest.mark.parametrize("more", ["--out", "--trajectories", "--every 0.5 --trajectories"])
def test_what_simulate_writes_validates(cli, tmp_path, more):
    model, path = "--preset rock-paper-scissors --set N=15", tmp_path / "runs.csv"
    assert cli(f"simulate {model} --seed 1 --runs 100 --time 10 {more}", path).status == 0
    assert cli(f"validate {model} --alpha 1e-4", path).status == 0


def test_pictures_draw_the_counts_that_they_name():
    solution = qsd.solve(qsd.preset("rock-paper-scissors").replace(N=15))
    ax = solution.plot(counts=("C", "A"))
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("C", "A")
    values = heat(ax).values
    for name, sums in ("C", values.sum(axis=0)), ("A", values.sum(axis=1)):
        assert sums[:10] == pytest.approx(solution.marginal(name)[:10], abs=1e-4)
    ax = solution.plot()
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["A", "B", "C"]
    for name, steps in zip("ABC", ax.patches, strict=True):
        assert steps.get_data().values.tolist() == solution.marginal(name).tolist()
