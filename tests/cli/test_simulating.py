"""`qsd simulate`, `qsd validate` and `qsd crosscheck`."""

import _thread

import numpy as np
import pytest

import qsd
import simulate
from tests.pictures import line

MODEL = "--baseline threshold --K 5 --r 0.3 --w 0.3 --R 2 --u 0.2"
SAME = qsd.Model(qsd.Threshold(K=5, r=0.3), w=0.3, R=2, u=0.2)


@pytest.mark.parametrize(("start", "suffix"), [("3,2", "csv"), ("qsd", "npy")])
def test_validate_reads_what_simulate_writes(cli, tmp_path, pictures, start, suffix):
    times, paths, picture = (tmp_path / name for name in (f"t.{suffix}", f"p.{suffix}", "a.png"))
    words = f"simulate {MODEL} --start {start} --runs 300 --generations 1e2 --seed 1 --json --out"
    made = cli(words, times, "--trajectories", paths, "--plot", picture).json
    assert made["runs"] == made["extinct"] + made["censored"] == 300
    assert 0 < made["censored"] < 300
    assert made["mean_time"] is None
    for file, kind in (times, "times"), (paths, "trajectories"):
        run = cli(f"validate {MODEL} --start {start} --json --plot", picture, file)
        assert (run.status, run.json["consistent"], run.json["kind"]) == (0, True, kind)
    assert run.json["rows"] > 300
    (runs,), (curves, _), (scores, _) = (figure.axes for figure in pictures)
    rows = np.load(paths) if suffix == "npy" else np.genfromtxt(paths, delimiter=",", names=True)
    rows = np.array(rows.tolist())
    first = rows[rows[:, 0] == rows[0, 0]]
    assert (runs.get_title(), len(runs.lines)) == ("20 of 300 runs", 40)
    for column, drawn in zip((2, 3), runs.lines, strict=False):
        assert drawn.get_xydata().tolist() == first[:, [1, column]].tolist()
    assert line(curves, "your runs")[-1, 1] == pytest.approx(made["censored"] / 300)
    at, exact = line(curves, "exact").T
    law = (
        qsd.solve(SAME).eigenvalue ** at if start == "qsd" else qsd.fate(SAME, (3, 2)).survival(at)
    )
    assert exact == pytest.approx(law, rel=1e-3)
    for density, edges, _ in (steps.get_data() for steps in scores.patches):
        assert density @ np.diff(edges) == pytest.approx(1, abs=0.01)
    assert len(scores.patches) == 2


def test_the_files_do_not_depend_on_the_workers(cli, tmp_path, pictures):
    for n in "13":
        words = f"simulate {MODEL} --start 3,2 --seed 5 --workers {n} --out"
        assert "Mean time" in cli(words, tmp_path / n, "--plot", tmp_path / "a.svg").out
    assert (tmp_path / "1").read_text() == (tmp_path / "3").read_text()
    ends = np.genfromtxt(tmp_path / "1", delimiter=",", names=True)["time"]
    at, alive = pictures[1].axes[0].lines[0].get_xydata().T
    assert alive == pytest.approx((ends > at[:, None]).mean(axis=1))


def test_a_rejection_has_status_1_and_names_the_mistake(cli, tmp_path):
    path = tmp_path / "paths.csv"
    cli("simulate --preset fig3c --u 0.02 --start 1400,3400 --runs 1 --seed 1 --trajectories", path)
    run = cli("validate --preset fig3c", path)
    assert run.status == 1
    assert "REJECTED" in run.out
    assert "with chance u, not u/2" in run.out


def test_add_and_fixed_size(cli, tmp_path):
    words = f"simulate {MODEL} --start 9,0 --runs 1 --generations 3 --stepper fixed-size"
    cli(f"{words} --add 2:0,10 --add 2:1,0 --trajectories", tmp_path / "p.csv")
    rows = [line.split(",") for line in (tmp_path / "p.csv").read_text().split()[1:]]
    assert [int(row[2]) + int(row[3]) for row in rows] == [9, 9, 20, 20]


def test_ctrl_c_writes_the_runs_so_far(cli, tmp_path, monkeypatch):
    real, presses = simulate.extinction_times, []

    def press_once(text):
        if not presses and not text.startswith(("Run 0 ", "Run 1 ")):
            presses.append(_thread.interrupt_main())

    def interrupted(*arguments, **options):
        return real(*arguments, **options | {"progress": press_once})

    monkeypatch.setattr(simulate, "extinction_times", interrupted)
    words = (
        "simulate --preset fig2 --start 5,5 --generations 1e15 --workers 2 --seed 1 --json --out"
    )
    run = cli(words, tmp_path / "t.csv")
    assert (run.status, run.json["interrupted"]) == (130, True)
    assert "cut short" in run.json["warnings"][0]
    assert len((tmp_path / "t.csv").read_text().split()) - 1 == run.json["runs"] >= 2


def test_crosscheck(cli, tmp_path, pictures):
    run = cli(f"crosscheck {MODEL} --seed 1 --max-steps 1e7 --json --plot", tmp_path / "c.png")
    assert (run.status, run.json["consistent"]) == (0, True)
    assert pictures[0].get_suptitle().startswith("Solver and simulator agree")
    for name, ax in zip("CDN", pictures[0].axes, strict=False):
        counts, drawn = line(ax, "solver").T
        assert drawn == pytest.approx(qsd.solve(SAME).marginal(name)[counts.astype(int)], abs=1e-4)
        assert ax.patches[0].get_data().values == pytest.approx(drawn, abs=0.02)
    run = cli(f"crosscheck {MODEL} --K 80 --seed 1 --max-steps 1e4 --plot", tmp_path / "c.png")
    assert run.status == 3
    assert "undecided" in run.out
    assert "could not be fully compared" in pictures[1].get_suptitle()
    assert "--max-steps" in run.err


@pytest.mark.parametrize(
    ("words", "status", "message"),
    [
        ("simulate --start 0,0", 2, "already extinct"),
        ("simulate --start 1,1 --runs 1e12", 2, "--runs"),
        ("simulate --start 1,1 --stepper slow", 2, "Unknown stepper"),
        ("simulate --start 1,1 --add 5", 2, "5000:0,10"),
        ("simulate --start 1,1 --out a.csv --trajectories a.csv", 2, "same file"),
        ("simulate --start 1,1 --out nowhere/a.csv", 2, "does not exist"),
        ("simulate --start 9,9 --baseline linear --r 0 --cK 2", 3, "grows past"),
        ("validate absent.csv", 2, "Cannot read"),
        ("validate times.csv", 2, "--start"),
        ("validate times.csv --start qsd --columns a,b", 2, "1 columns"),
        ("crosscheck --method guess", 2, "Unknown method"),
    ],
)
def test_bad_input_names_its_cause(cli, tmp_path, monkeypatch, words, status, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "times.csv").write_text("3\n4\n")
    name, rest = words.split(" ", 1)
    run = cli(f"{name} {MODEL} {rest}")
    assert run.status == status
    assert message in run.err
