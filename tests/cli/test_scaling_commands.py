import math

import numpy as np
import pytest

from qsd.cli.sweeping import parse_values
from tests.pictures import heat, line

TINY = "--baseline threshold --K 1 --r 0.5 --w 0 --R 3 --u 0"
STRONG = "--baseline threshold --r 0.3 --w 0.5 --R 3 --u 0.2"


def test_equilibrium(cli, tmp_path, pictures):
    found = cli("equilibrium --preset fig3c --json").json
    (point,) = found["equilibria"]
    assert (round(point["x_C"]), round(point["x_D"]), point["stable"]) == (1477, 3533, True)
    assert (round(found["fraction"], 4), round(found["critical_w"], 6)) == (0.2948, 0.002249)
    run = cli("equilibrium --preset fig6 --plot", tmp_path / "flow.png")
    assert "(1995.02, 0), stable only while defectors are absent" in run.out
    assert (tmp_path / "flow.png").read_bytes().startswith(b"\x89PNG")
    (ax,) = pictures[0].axes
    assert line(ax, "stable unless invaded").tolist() == [pytest.approx([1995.02, 0], abs=0.01)]
    assert ax.get_xlim() == ax.get_ylim() == pytest.approx((0, 1.25 * 1995.02), abs=0.01)
    assert "none but extinction" in cli("equilibrium --preset fig3a").out


def test_equilibrium_with_a_lifetime(cli):
    assert "0.4986 for E[τ] ≥ 20" in cli(f"equilibrium {TINY} --lifetime 20").out


def test_fit_and_its_file_fitted_again(cli, tmp_path, pictures):
    out, plot = tmp_path / "solves.csv", tmp_path / "fit.svg"
    words = f"fit {STRONG} --Ks 10:40:4 --workers 1 --out {out}"
    found = cli(words, "--json", "--plot", plot).json
    assert found["exponential"] is True
    assert found["c_bound"] < found["c_action"] == pytest.approx(found["c_fit"], rel=0.01)
    times, slopes, passage = pictures[0].axes
    assert times.lines[0].get_xydata().T.tolist() == [found["Ks"], found["log10_tau"]]
    assert line(slopes, "least action")[:, 1].tolist() == [found["c_action"]] * 2
    path, cells = line(passage, "likeliest path to extinction"), heat(passage)
    assert path[-1].tolist() == [0, 0]
    assert cells.at(*path[0]) > cells.values.max() / 2
    assert "holds at every K" in cli(words).out
    refitted = cli("fit --json --times", out).json
    assert (refitted["c_fit"], refitted["c_action"]) == (pytest.approx(found["c_fit"]), None)


def test_fit_gives_no_c_for_figure_3a(cli, tmp_path, pictures):
    run = cli("fit --preset fig3a --Ks 10,20 --workers 1 --json --plot", tmp_path / "fit.png")
    assert (run.status, run.json["exponential"]) == (0, False)
    assert run.json["c_fit"] is run.json["c_action"] is run.json["c_bound"] is None
    (ax,) = pictures[0].axes
    assert (ax.get_title(), ax.get_legend()) == ("Not exponential in K", None)
    assert ax.lines[0].get_xydata().T.tolist() == [[10, 20], run.json["log10_tau"]]


def test_sweep_needs_no_flag_for_what_it_varies(cli, tmp_path, pictures):
    words = "sweep --baseline threshold --r 0 --w 0 --R 2 --u 0 --vary K=1,-1 --workers 1"
    run = cli(words, "--json", "--plot", tmp_path / "sweep.png")
    assert (run.status, run.json["solved"], run.json["failed"]) == (0, 1, 1)
    assert [point["tau"] for point in run.json["points"]] == [pytest.approx(math.e), None]
    assert "K = -1  failed: K must be above 0" in cli(words).out
    (ax,) = pictures[0].axes
    expected = np.array([[-1, np.nan], [1, math.log10(math.e)]])
    assert ax.lines[0].get_xydata() == pytest.approx(expected, nan_ok=True)
    assert ax.get_title() == "threshold baseline, r = 0, w = 0, R = 2, u = 0"


def test_ranges():
    assert parse_values("r", "-0.1:0.2:4, 7") == [-0.1, 0, 0.1, 0.2, 7]
    assert parse_values("u", "1e-4:0.1:4:log") == [1e-4, 1e-3, 0.01, 0.1]


@pytest.mark.parametrize(
    ("words", "status", "cause"),
    [
        (f"sweep {TINY} --vary w", 2, "NAME=VALUES"),
        (f"sweep {TINY} --vary w=0:1", 2, "FIRST:LAST:COUNT"),
        (f"sweep {TINY} --vary w=0:1:0.1", 2, "COUNT"),
        (f"sweep {TINY} --vary w=0:1:1e12", 2, "COUNT"),
        (f"sweep {TINY} --vary w=0:1:5:log", 2, "above 0"),
        (f"sweep {TINY} --vary w=0 --vary w=1", 2, "twice"),
        (f"sweep {TINY} --vary w=2", 2, "between 0 and 1"),
        (f"sweep {TINY} --vary K=1e12", 3, "No point"),
        ("fit", 2, "Give a model"),
        (f"fit {STRONG} --Ks 100", 2, "two different"),
        (f"fit {STRONG} --Ks 0,100", 2, "above 0"),
        ("fit --times missing.csv", 2, "Cannot read"),
        (f"equilibrium {TINY} --lifetime 0", 2, "at least 1"),
        (f"equilibrium {TINY} --size 0", 2, "at least 1"),
    ],
)
def test_refusals(cli, words, status, cause):
    run = cli(words)
    assert run.status == status
    assert cause in run.err


@pytest.mark.parametrize(
    ("words", "ending"),
    [
        ("--set u_CD=0.1 --vary u=0.3", "R = 2"),
        ("--vary u_CD=0.1 --vary u_DC=0.2", "R = 2"),
        ("--vary u_CD=0.1", "R = 2, u_DC = 0.005"),
    ],
)
def test_a_sweep_shows_no_mutation_rate_that_it_replaced(cli, words, ending):
    run = cli(f"sweep --preset fig4 --K 3 --workers 1 {words}")
    assert run.out.splitlines()[0].endswith(ending)
