"""Survival to T in a sweep, and the files that hold it."""

import csv
import math
import shutil
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from decimal import Decimal
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure

import qsd
from qsd.io.mean_times import read_mean_times
from qsd.sweeps.horizon import Horizon

STORED = Path(__file__).parents[1] / "stored"
# With K ≤ 1 and w = 0, every generation from any state is the last with chance exp(−(1 + r) K).
TINY = qsd.Model(qsd.Threshold(1, 0.5), w=0, R=2, u=0.1)
FLAGS = "sweep --baseline threshold --K 1 --r 0.5 --w 0 --R 2 --u 0.1 --workers 1"
# Each individual dies by itself. B outlives A, and is all that the QSD holds.
DEATHS = qsd.Process(
    parameters={"n": 3, "d": 1},
    start={"A": "n", "B": "n - 1"},
    events={"A ->": "2 * d * A", "B ->": "d * B"},
)


def tiny(r, T, K=1):
    return (-np.expm1(-(1 + np.asarray(r)) * K)) ** T


def deaths(A, B, t):
    return 1 - (1 - math.exp(-2 * t)) ** A * (1 - math.exp(-t)) ** B


def rows(path):
    with open(path, encoding="utf-8", newline="") as stream:
        return list(csv.DictReader(stream))


def assert_within_errors(result, exact):
    found, errors = result.grid("p_alive"), result.grid("p_alive_error")
    assert (np.abs(found / exact - 1) <= errors + 1e-14).all()
    assert errors.max() < 1e-4


@pytest.mark.parametrize(("start", "T"), [("qsd", 7), ((5, 5), 7), ({"C": 1, "D": 1}, 0)])
def test_the_model_survives_as_its_closed_form(start, T):
    result = qsd.sweep(TINY, {"r": [-0.5, 2]}, generations=T, start=start, workers=1)
    assert_within_errors(result, tiny([-0.5, 2], T))


@pytest.mark.parametrize(
    ("log10_tau", "T", "exact"),
    [(17, 1e17, math.exp(-1)), (310, 1e308, math.exp(-0.01)), (1, 1e300, 0), (0, 1, 0), (0, 0, 1)],
)
def test_survival_from_the_qsd_holds_where_the_eigenvalue_rounds_to_1_or_0(log10_tau, T, exact):
    solution = replace(qsd.solve(TINY), log10_tau=log10_tau, eigenvalue=1 - 10.0**-log10_tau)
    assert Horizon(T, "qsd").alive(solution, None).chance == pytest.approx(exact, rel=1e-12, abs=0)


@pytest.mark.parametrize(
    ("start", "exact"),
    [
        (None, [deaths(2, 1, 1.5), deaths(4, 3, 1.5)]),
        ({"A": 7}, [deaths(7, 1, 1.5), deaths(7, 3, 1.5)]),
        (np.array([1, 2]), [deaths(1, 2, 1.5)] * 2),
        ("qsd", [math.exp(-1.5)] * 2),
    ],
)
def test_a_process_takes_the_rest_of_its_start_from_each_point(start, exact):
    with ThreadPoolExecutor(1) as executor:
        result = qsd.sweep(DEATHS, {"n": [2, 4]}, generations=1.5, start=start, executor=executor)
    assert_within_errors(result, exact)


def test_workers_give_survival():
    result = qsd.sweep(TINY, {"r": [0, 1]}, generations=3, start=(1, 1), workers=2)
    assert_within_errors(result, tiny([0, 1], 3))


def test_a_start_fails_only_the_points_that_it_does_not_suit():
    sis = qsd.preset("sis").replace(N=4)
    result = qsd.sweep(sis, {"N": [6, 12]}, generations=1, start=10, workers=1)
    refused, solved = result.points
    assert "at I = 10" in refused.failure
    assert math.isnan(refused.p_alive)
    assert solved.p_alive == pytest.approx(qsd.fate(sis.replace(N=12), 10).survival(1))


@pytest.mark.parametrize(
    ("model", "options", "cause"),
    [
        (TINY, {"start": (1, 1)}, "--generations"),
        (TINY, {"generations": 5}, "--start qsd"),
        (TINY, {"generations": 1.5, "start": "qsd"}, "whole"),
        (TINY, {"generations": -1, "start": "qsd"}, "at least 0"),
        (TINY, {"generations": [1, 2], "start": "qsd"}, "a number"),
        (TINY, {"generations": 1, "start": "5,5"}, '"qsd", or counts'),
        (TINY, {"generations": 1, "start": (0, 0)}, "already extinct"),
        (DEATHS, {"generations": math.inf}, "finite"),
        (DEATHS, {"generations": 1, "start": {"X": 1}}, "not a count"),
        (DEATHS, {"generations": 1, "start": 3}, "each of A, B"),
    ],
)
def test_bad_requests_write_nothing(tmp_path, model, options, cause):
    with pytest.raises(qsd.InputError, match=cause):
        qsd.sweep(model, {"r" if model is TINY else "n": [1]}, out=tmp_path / "a.csv", **options)
    assert not list(tmp_path.iterdir())


def test_a_row_is_reused_for_its_own_time_and_start_alone(tmp_path):
    def run(**options):
        return qsd.sweep(DEATHS, {"n": [2]}, out=tmp_path / "a.csv", workers=1, **options)

    asked = [{"generations": T, "start": s} for T in (1, 1e4) for s in (None, (1, 2), "qsd")] + [{}]
    first, again = ([run(**options) for options in asked] for _ in range(2))
    assert [result.reused for result in first + again] == [0] * 7 + [1] * 7
    assert [repr(result.points) for result in again] == [repr(result.points) for result in first]
    assert run(generations=1, start={"A": 2}).reused == 1
    starts = [row["start"] for row in rows(tmp_path / "a.csv")]
    assert starts == ["A=2 B=1", "A=1 B=2", "qsd"] * 2 + [""]


def test_the_stored_sample_resumes_unless_it_is_edited(tmp_path):
    path = Path(shutil.copy(STORED / "sweep-4.csv", tmp_path))

    def run():
        return qsd.sweep(TINY, {"K": [0.5, 1]}, generations=10, start=(2, 3), out=path, workers=1)

    text = path.read_text()
    path.write_text(text.replace(",", ";").replace(".", ",").replace("p_alive;", "P alive;"))
    assert run().reused == 2
    assert_within_errors(run(), tiny(0.5, 10, np.array([0.5, 1])))
    for old, new in (rows(STORED / "sweep-4.csv")[-1]["p_alive"], "0.5"), ("D=3", "D=4"):
        path.write_text(new.join(text.rsplit(old, 1)))
        assert run().solved == 1
        assert len(rows(path)) == len(rows(STORED / "sweep-4.csv"))


@pytest.mark.parametrize(
    ("name", "model", "vary"),
    [
        ("sweep-1.csv", TINY, {"K": [1]}),
        ("sweep-2.csv", TINY, {"K": [1]}),
        ("sweep-3.csv", qsd.preset("sis"), {"N": [100]}),
    ],
)
def test_survival_joins_a_released_file_and_takes_nothing_from_it(tmp_path, name, model, vary):
    header, *lines = (STORED / name).read_text().splitlines()
    (path := tmp_path / name).write_text("\n".join([f"{header},note", *(f"{x},A" for x in lines)]))
    before, options = rows(path), {"out": path, "workers": 1}
    assert qsd.sweep(model, vary, generations=2, start="qsd", **options).solved == 1
    *kept, added = rows(path)
    assert kept == [dict.fromkeys(added, "") | row for row in before]
    assert (added["format"], added["generations"]) == ("qsd-sweep-4", "2")
    assert qsd.sweep(model, vary, **options).reused == (name != "sweep-1.csv")
    qsd.sweep(model, vary, rtol=1e-3, **options)
    assert added in rows(path)


def test_a_sweep_without_survival_writes_the_released_rows(tmp_path):
    qsd.sweep(qsd.preset("sis"), {"N": [100]}, out=tmp_path / "a.csv", workers=1)
    (row,), stored = rows(tmp_path / "a.csv"), rows(STORED / "sweep-3.csv")[0]
    assert (list(row), row["id"], row["format"]) == (list(stored), stored["id"], "qsd-sweep-3")


def test_a_sweep_without_survival_keeps_the_sound_copy_of_a_row_with_it(tmp_path):
    text = (STORED / "sweep-4.csv").read_text()
    header, *lines = text.splitlines(keepends=True)
    (path := tmp_path / "a.csv").write_text(
        "".join([header, lines[-1].replace("D=3", "D=4"), *lines])
    )
    qsd.sweep(TINY, {"r": [0]}, out=path, workers=1)
    assert set(text.splitlines()) < set(path.read_text().splitlines())


def test_a_column_of_the_users_is_not_taken_for_survival(tmp_path):
    header, *lines = (STORED / "sweep-1.csv").read_text().splitlines()
    text = "\n".join([f"{header},Start", *(f"{line},Monday" for line in lines)])
    (path := tmp_path / "a.csv").write_text(text)
    with pytest.raises(qsd.InputError, match="Start of its own"):
        qsd.sweep(TINY, {"K": [1]}, generations=1, start="qsd", out=path)
    assert path.read_text() == text


@pytest.mark.parametrize("times", [(None, 1), (1, None)])
def test_a_parameter_named_like_a_new_column_needs_a_file_for_each(tmp_path, times):
    process = qsd.Process(parameters={"start": 1}, start={"N": "start"}, events={"N ->": "N"})

    def run(T):
        return qsd.sweep(process, {"start": [1, 2]}, generations=T, out=path, workers=1).reused

    path = tmp_path / "a.csv"
    assert [run(times[0]), run(times[0])] == [0, 2]
    before = path.read_text()
    with pytest.raises(qsd.InputError, match="left as it is"):
        run(times[1])
    assert path.read_text() == before
    assert read_mean_times(path).swept == "start"


@pytest.mark.parametrize(
    ("model", "vary", "start"),
    [(TINY, {"K": [0.25, 0.5]}, (1, 1)), (qsd.preset("sis"), {"N": [4, 8]}, 6)],
)
def test_a_fit_reads_each_solve_once(tmp_path, model, vary, start):
    options = {"out": tmp_path / "a.csv", "workers": 1}
    for T, origin in (1, start), (2, "qsd"), (None, None):
        result = qsd.sweep(model, vary, generations=T, start=origin, **options)
    table = read_mean_times(tmp_path / "a.csv")
    assert [table.Ks.tolist()] == list(vary.values())
    assert (table.log10_tau.tolist(), table.warnings) == (result.grid().tolist(), ())
    assert table.swept == (None if model is TINY else "N")


def test_the_picture_shows_survival_if_there_is_any():
    result = qsd.sweep(TINY, {"r": [0, 1]}, generations=3, start="qsd", workers=1)
    ax = result.plot(Figure().add_subplot())
    assert ax.get_ylabel() == "P(τ > 3) from the QSD"
    assert ax.lines[0].get_ydata() == pytest.approx(tiny([0, 1], 3))
    with pytest.raises(qsd.InputError, match="generations=T"):
        qsd.sweep(TINY, {"r": [0]}, workers=1).plot(quantity="p_alive")


def test_the_command(cli):
    found = cli(f"{FLAGS} --vary r=1 --time 3 --start C=1,D=2 --json").json
    (point,) = found["points"]
    assert (found["generations"], point["start"]) == (3, {"C": 1, "D": 2})
    assert point["p_alive"] == pytest.approx(tiny(1, 3), rel=point["p_alive_error"])
    assert "p_alive" not in cli(f"{FLAGS} --vary r=1 --json").out
    assert "P(τ > 3) = 0.64646" in cli(f"{FLAGS} --vary r=1 --generations 3 --start 1,2").out
    run = cli(f"{FLAGS} --vary r=1 --generations 3 --start here")
    assert run.status == 2
    assert "5,5 or I=5, or qsd" in run.err


def test_a_long_summary_has_the_extremes_and_a_table(cli, tmp_path):
    words = f"{FLAGS} --vary K=0.5,1,-1 --vary r=0:6:7 --generations 1e4 --start qsd --out"
    lines = [" ".join(line.split()) for line in cli(words, tmp_path / "a.csv").out.splitlines()]
    assert lines[3].startswith(f"Least E[τ] {math.exp(0.5):.7f}"[:-1])
    assert lines[3].endswith("at K = 0.5, r = 0")
    assert lines[4].startswith("Greatest E[τ] 1096.633")
    lost = np.count_nonzero(tiny(np.arange(7), 1e4, np.array([[0.5], [1]])) < 1e-300)
    assert lines[5] == f"Least P(τ > 10000) < 1e-200, at K = 0.5, r = 0 and {lost - 1} more"
    assert lines[7:12] == [
        "E[τ] at r = 0 1 2 4 5 6",
        "K = 0.5 1.65 2.72 4.48 12.2 20.1 33.1",
        "K = 1 2.72 7.39 20.1 148 403 1.10e3",
        "K = -1" + " failed" * 6,
        "(18 of the 21 points)",
    ]
    assert lines[-1] == "K = -1, r = 6 failed: K must be above 0, not -1."


def test_a_long_summary_of_one_parameter_lists_some_points(cli, tmp_path):
    lines = cli(f"{FLAGS} --vary r=0:2:21 --K 0.5 --out", tmp_path / "a.csv").out.splitlines()
    listed = [line.split() for line in lines if line.startswith("r = ")]
    assert [float(words[2]) for words in listed] == pytest.approx(np.linspace(0, 2, 11))
    for _, _, r, *_, tau in listed:
        last_digit = 10.0 ** Decimal(tau).as_tuple().exponent
        assert float(tau) == pytest.approx(math.exp((1 + float(r)) / 2), abs=last_digit)
