import os
import subprocess
import sys

import pytest

import qsd
from tests.oracles import REFERENCE
from tests.pictures import line

FLAGS = "--baseline threshold --K 7.5 --r 0.3 --w 0.5 --R 3 --u 0.2"
CASE = REFERENCE["2d_thr_K7.5"]


def test_json_has_the_answer_the_model_and_the_version(cli):
    run = cli(f"solve {FLAGS} --start 2,3 --rtol 1e-9 --json")
    assert (run.status, run.err) == (0, "")
    for key in "log10_tau", "mean_C", "mean_D", "log10_time_from_start":
        assert run.json[key] == pytest.approx(CASE[key], rel=1e-9)
    assert (
        run.json.items()
        >= {"model": CASE["model"], "version": qsd.__version__, "unique": True}.items()
    )


def test_json_stays_strict_past_the_range_of_a_float(cli):
    report = cli("solve --preset fig3a --K 1 --r 799 --u 0 --json").json
    assert (report["tau"], report["decay_rate"], report["unique"]) == (None, None, False)
    assert report["log10_tau"] == pytest.approx(347.4355855)


def test_flags_override_a_file_and_outputs_are_written(cli, tmp_path, pictures):
    (tmp_path / "m.toml").write_text(
        'baseline = "linear"\nK = 7.5\nr = 9\ncK = 2\nw = 0.5\nu = 0.2\n'
    )
    out, plot = tmp_path / "s.npz", tmp_path / "s.svg"
    run = cli(
        "solve --baseline threshold --r 0.3 --R 3 --model",
        tmp_path / "m.toml",
        "--out",
        out,
        "--plot",
        plot,
    )
    assert "919.06" in run.out
    assert qsd.load(out).log10_tau == pytest.approx(CASE["log10_tau"])
    assert "Probability of the state" in plot.read_text(encoding="utf-8")
    (ax,) = pictures[0].axes
    assert ax.get_title() == "E[τ] = 919 generations"
    assert line(ax, "QSD mean")[0] == pytest.approx([CASE["mean_C"], CASE["mean_D"]])


def test_fate(cli, tmp_path):
    report = cli(f"fate {FLAGS} --start 2,3 --generations 1e3 --reach 20 --json").json
    fate = qsd.fate(qsd.Model.from_dict(CASE["model"]), (2, 3))
    assert (report["p_alive"], report["p_reach"]) == pytest.approx(
        (fate.survival(1000), fate.reach(20))
    )
    assert report["quantiles"]["0.5"] == fate.quantile(0.5)
    run = cli(f"fate {FLAGS} --u 0 --start 2,3 --generations 1e30 --plot", tmp_path / "f.png")
    assert "Defectors lost first" in run.out
    assert "below 1e-200" in run.out
    assert (tmp_path / "f.png").exists()


@pytest.mark.parametrize(
    ("words", "status", "cause"),
    [
        ("solve", 2, "No model"),
        ("solve --preset fig9", 2, "fig3c"),
        ("solve --baseline linear --K 5", 2, "r, w, R, u"),
        ("solve --preset fig4 --w nan", 2, "w must be"),
        ("solve --preset fig4 --K many", 2, "--K"),
        ("solve --preset fig4 --start 0,0", 2, "extinct"),
        ("solve --preset fig4 --start 5", 2, "like 5,5"),
        ("solve --preset fig2 --r -0.1", 2, "without bound"),
        ("solve --model absent.toml", 2, "Cannot read"),
        ("solve --preset fig3c --out absent/s.npz", 2, "does not exist"),
        ("solve --preset fig3c --plot picture.doc", 2, ".png"),
        ("solve --preset fig3c --K 1e15", 3, "smaller K"),
        ("solve --preset fig3c --max-memory 80MB", 3, "--max-memory"),
        ("matrix --preset fig4 --n-max 5 --out m.csv", 2, ".npz or .mtx"),
        ("fate --preset fig4 --start 5,5 --generations -1", 2, "--generations"),
    ],
)
def test_refusals_have_a_cause_and_a_status(cli, words, status, cause):
    run = cli(words)
    assert (run.status, run.out) == (status, "")
    assert cause in run.err


@pytest.mark.skipif(os.name != "posix", reason="needs a pseudo-terminal")
def test_progress_shows_on_a_terminal():
    ours, theirs = os.openpty()
    command = [sys.executable, "-m", "qsd", "solve", *FLAGS.split(), "--json"]
    environment = os.environ | {"TERM": "xterm"}
    done = subprocess.run(
        command, stdout=subprocess.PIPE, stderr=theirs, env=environment, check=True
    )
    assert done.stdout.startswith(b"{")
    assert b"0:00:0" in os.read(ours, 10_000)
    os.close(ours)
    os.close(theirs)


def test_explain(cli):
    command = "solve --preset fig4 --K 30"
    plain, explained = cli(f"{command} --json").json, cli(f"{command} --json --explain").json
    assert sum(plain["error_budget"].values()) == pytest.approx(plain["rel_error"])
    lines = explained.pop("explanation")
    assert explained == plain
    assert cli(f"{command} --explain").out == cli(command).out + "\n" + "\n".join(lines) + "\n"
