import csv
import json
import math
import multiprocessing
import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress

import numpy as np
import psutil
import pytest

import qsd
from qsd.api.sweep import sweep
from qsd.sweeps.identity import earlier_id, point_id

# With K ≤ 1 and w = 0, E[τ] = exp((1 + r) K).
TINY = qsd.Model(qsd.Threshold(1, 0.5), w=0, R=2, u=0.1)
FLAGS = "--baseline threshold --r 0.1 --R 2 --u 0.1 --vary K=20:70:6 --vary w=0,0.1 --json"
posix = pytest.mark.skipif(os.name != "posix", reason="needs SIGKILL")


def rows(path):
    with open(path, encoding="utf-8", newline="") as stream:
        return list(csv.DictReader(stream))


def tally(result):
    return result.solved, result.reused, result.failed


def until(condition):
    """Wait for another process; the deadline only keeps a failure from hanging."""
    deadline = time.monotonic() + 300
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def start(stack, *words, mode="-m"):
    process = subprocess.Popen(
        [sys.executable, mode, *map(str, words)], stdout=subprocess.PIPE, stderr=subprocess.DEVNULL
    )
    stack.enter_context(process)
    stack.callback(process.kill)
    return process


def test_the_grid_and_the_file_hold_the_closed_form(tmp_path):
    out = tmp_path / "sweep.csv"
    result = sweep(TINY, {"K": [1, 0.5], "r": [0, 1, 2, 1]}, out=out, workers=1)
    assert result.grid("tau") == pytest.approx(np.exp(np.outer([1, 0.5], [1, 2, 3])), rel=1e-6)
    assert len(rows(out)) == 6
    for row in rows(out):
        assert float(row["tau"]) == pytest.approx(math.exp((1 + float(row["r"])) * float(row["K"])))
    assert [path.name for path in tmp_path.iterdir()] == ["sweep.csv"]


def test_only_the_same_model_and_tolerance_is_reused(tmp_path):
    options = {"out": tmp_path / "sweep.csv", "workers": 1}
    first = sweep(TINY, {"r": [0, 1]}, **options)
    again = sweep(TINY.replace(r=7), {"r": [0, 1, 2]}, **options)
    assert tally(again) == (1, 2, 0)
    assert again.points[:2] == first.points
    assert tally(sweep(TINY.replace(K=0.5), {"r": [0]}, **options)) == (1, 0, 0)
    assert tally(sweep(TINY, {"r": [0]}, rtol=1e-8, **options)) == (1, 0, 0)
    assert len(rows(options["out"])) == 5


def test_the_last_digit_makes_no_new_point(tmp_path):
    options = {"out": tmp_path / "sweep.csv", "workers": 1}
    sweep(TINY, {"r": [0.3, 0.8]}, **options)
    assert tally(sweep(TINY, {"r": [0.1 * 3, 0.7 + 0.1, 0.3 + 1e-12]}, **options)) == (1, 2, 0)


def test_a_function_has_the_same_id_under_every_python():
    def baseline(N):
        return max(0.0, 1.5 - sum(N / 40 for _ in range(2))) if N < 100 else 0

    # As Python 3.11, 3.12 and 3.13 all give it. Another id would make every stored row useless.
    assert point_id(TINY.replace(baseline=baseline).to_dict(), 1e-6) == "mf6821fe917b81e4e"


def test_rows_under_the_ids_of_0_2_0_are_reused(tmp_path, monkeypatch):
    model = TINY.replace(baseline=qsd.Custom(lambda N, K: K / N, K=1))
    options = {"out": tmp_path / "sweep.csv", "workers": 1}
    with monkeypatch.context() as patch:
        patch.setattr("qsd.sweeps.grid.point_id", earlier_id)
        sweep(model, {"K": [0.1 * 3]}, **options)
    assert tally(sweep(model, {"K": [0.1 * 3]}, **options)) == (0, 1, 0)


def test_failures_are_recorded_and_tried_again_without_doubling(tmp_path):
    options = {"out": tmp_path / "sweep.csv", "workers": 1}
    assert tally(sweep(TINY, {"K": [-1, 1, 1e12]}, **options)) == (1, 0, 2)
    result = sweep(TINY, {"K": [-1, 1, 1e12]}, **options)
    assert tally(result) == (0, 1, 2)
    assert np.isnan(result.grid()).tolist() == [True, False, True]
    assert [row["status"] for row in rows(options["out"])] == ["failed", "ok", "failed"]
    assert "K must be above 0" in rows(options["out"])[0]["message"]


def test_payoffs_and_unequal_rates_can_vary():
    model = TINY.replace(K=4, w=0.2, payoffs=[[3, 0], [2, 1]])
    with ThreadPoolExecutor(1) as executor:
        (point,) = sweep(model, {"DC": [1], "u_CD": [0.3]}, executor=executor).points
    direct = qsd.solve(model.replace(payoffs=[[3, 0], [1, 1]], u_CD=0.3, u_DC=0.05))
    assert (point.tau, point.mean_C) == pytest.approx((direct.tau, direct.mean[0]), rel=1e-12)


def test_an_edited_function_is_not_mistaken_for_the_old_one(tmp_path):
    def run(growth):
        model = TINY.replace(baseline=qsd.Custom(lambda N, K: growth[0] * K / N, K=1))
        result = sweep(model, {"K": [2]}, out=tmp_path / "sweep.csv", workers=1)
        assert result.points[0].tau == pytest.approx(math.exp(2 * growth[0]))
        return result.reused

    assert [run([1.5]), run([1.5]), run([1.25])] == [0, 1, 0]


@posix
def test_lambdas_run_in_processes_and_a_crash_fails_only_its_own_point():
    def baseline(N, K):
        if K == 3:
            os.kill(os.getpid(), signal.SIGKILL)
        return K / N

    result = sweep(TINY.replace(baseline=qsd.Custom(baseline, K=1)), {"K": [2, 3, 4]}, workers=2)
    assert result.grid("tau") == pytest.approx(np.exp([2, np.nan, 4]), nan_ok=True)
    assert "died" in result.points[1].failure


@posix
@pytest.mark.parametrize("workers", [1, 2])
def test_ctrl_c_while_workers_start_ends_them_in_silence(workers):
    def started():
        with suppress(psutil.Error):
            return [c for c in sweeping.children() if "--process-name" in c.cmdline()]
        return []

    command = [sys.executable, "-m", "qsd", "sweep", "--preset", "fig3c", "--workers", "2"]
    with psutil.Popen(
        [*command, "--vary", "K=20000:40000:4"], stderr=subprocess.PIPE, start_new_session=True
    ) as sweeping:
        # Either as the first worker appears, or while both import their libraries.
        while sweeping.poll() is None and not (
            len(children := started()) >= workers
            and (workers == 1 or children[-1].memory_info().rss > 25e6)
        ):
            time.sleep(0.002)
        os.killpg(sweeping.pid, signal.SIGINT)  # as a terminal does
        assert (sweeping.communicate()[1], sweeping.returncode) == (b"", 130)
    assert not any(child.is_running() for child in children)


def test_a_process_that_may_have_no_children_solves_by_itself(monkeypatch):
    monkeypatch.setitem(multiprocessing.current_process()._config, "daemon", True)
    assert sweep(TINY, {"K": [0.5, 1]}, workers=2).solved == 2


def test_a_function_that_cannot_be_sent_is_solved_here():
    lock = threading.Lock()
    model = TINY.replace(baseline=qsd.Custom(lambda N, K: K / N + lock.locked(), K=1))
    assert sweep(model, {"K": [2, 3]}, workers=2).grid("tau") == pytest.approx(np.exp([2, 3]))


@pytest.mark.parametrize(
    ("vary", "options", "cause"),
    [
        ({}, {}, "what to vary"),
        ({"cK": [1]}, {}, "Cannot vary 'cK'"),
        ({"w": 0.1}, {}, "list of numbers"),
        ({"w": []}, {}, "at least one"),
        ({"w": [math.nan]}, {}, "finite"),
        ({"u": [0], "u_CD": [0]}, {}, "either u"),
        ({"K": range(1, 10**12)}, {}, "100,000 points"),
        ({"w": [0]}, {"workers": 0}, "workers"),
        ({"w": [0]}, {"rtol": 1}, "rtol"),
        ({"w": [0]}, {"workers": 2, "scheduler": "tcp://127.0.0.1:1"}, "only one"),
        ({"w": [0]}, {"executor": 4}, "Executor"),
    ],
)
def test_bad_requests(vary, options, cause):
    with pytest.raises(qsd.InputError, match=cause):
        sweep(TINY, vary, **options)


def assert_same_rows(path, expected):
    assert [row["id"] for row in rows(path)] == [row["id"] for row in rows(expected)]
    for name in {"log10_tau", "mean_C", "mean_D", "p_alive"} & rows(expected)[0].keys():
        found, wanted = ([float(row[name]) for row in rows(file)] for file in (path, expected))
        assert found == pytest.approx(wanted, rel=1e-12)


@posix
def test_a_killed_sweep_resumes_with_nothing_lost_or_doubled(cli, tmp_path):
    out, whole = tmp_path / "killed.csv", tmp_path / "whole.csv"
    with ExitStack() as stack:
        process = start(stack, "qsd", "sweep", *FLAGS.split(), "--workers", 2, "--out", out)
        until(lambda: out.exists() and len(rows(out)) >= 3)
        workers = psutil.Process(process.pid).children()
        process.kill()

    def gone(worker):
        with suppress(psutil.NoSuchProcess):
            return worker.status() == psutil.STATUS_ZOMBIE
        return True

    until(lambda: all(map(gone, workers)))
    kept = rows(out)
    resumed = cli(f"sweep {FLAGS} --workers 1 --out", out).json
    assert 3 <= resumed["reused"] == len(kept) == 12 - resumed["solved"] < 12
    assert all(row in rows(out) for row in kept)
    cli(f"sweep {FLAGS} --workers 1 --out", whole)
    assert_same_rows(out, whole)


@posix
@pytest.mark.slow
@pytest.mark.parametrize("victim", ["one worker", "all workers", "scheduler"])
def test_a_dask_cluster_gives_the_local_sweep(cli, tmp_path, victim):
    distributed = pytest.importorskip("distributed")
    out, local, contact = tmp_path / "dask.csv", tmp_path / "local.csv", tmp_path / "contact.json"
    flags = FLAGS + " --generations 100 --start 5,5" * (victim == "one worker")
    shared = "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"
    shared += "--scheduler-file", contact
    with ExitStack() as stack:
        scheduler = start(stack, "dask", "scheduler", *shared, "--port", 0, "--idle-timeout", 120)
        until(lambda: contact.exists() and contact.read_text().endswith("}"))
        address = json.loads(contact.read_text())["address"]
        own = "--nthreads", 1, "--no-nanny", "--death-timeout", 30
        workers = [start(stack, "dask", "worker", *shared, *own) for _ in range(2)]
        with distributed.Client(address) as client:
            client.wait_for_workers(2, timeout=120)
        impatient = "import qsd.sweeps.runners as r, qsd.cli.main as m; r._JOINING = 3; m.main()"
        words = "sweep", *flags.split(), "--scheduler", address, "--out", out
        process = start(stack, impatient, *words, mode="-c")
        until(lambda: out.exists() and len(rows(out)) >= 2)
        for each in {"one worker": workers[:1], "all workers": workers}.get(victim, [scheduler]):
            each.kill()
        assert len(rows(out)) < 12
        printed, _ = process.communicate(timeout=300)
    if victim != "one worker":
        assert process.returncode == 3
        assert cli(f"sweep {FLAGS} --workers 1 --out", out).json["reused"] >= 2
    else:
        assert json.loads(printed)["solved"] == 12
    cli(f"sweep {flags} --workers 2 --out", local)
    assert_same_rows(out, local)
