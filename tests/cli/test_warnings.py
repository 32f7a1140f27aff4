"""Every command gives its warnings in its JSON, and once each in its summary."""

import logging
import os
import subprocess
import sys
from pathlib import Path

import pytest

import qsd
from qsd.cli.main import app

TINY = "--baseline threshold --K 1 --r 0.5 --w 0 --R 2 --u 0.1"
OLD_SWEEP = Path(__file__).parents[1] / "stored" / "sweep-1.csv"
# Each command's arguments, and a part of its first warning if it has one.
CASES = {
    "chain": ("matrix.npz", "truncated"),
    "crosscheck": (f"{TINY} --K 20 --seed 1 --max-steps 1e4 --method direct", "not checked"),
    "equilibrium": (f"{TINY} --u 0", "every mix"),
    "estimate": (f"{TINY} --free r,R path.csv", "only a guide"),
    "find": (f"u {TINY} --tau 99 --between 0.1,0.2", "No u from"),
    "sensitivity": (f"{TINY} --parameters r", None),
    "fate": (f"{TINY} --start 1,0", None),
    "fit": ("--times means.csv", "too small"),
    "matrix": (f"{TINY} --n-max 3", None),
    "prove": (TINY, None),
    "simulate": (f"{TINY} --start 1,0 --runs 2 --seed 1", None),
    "solve": (TINY, None),
    "sweep": (f"{TINY} --vary K=1 --out sweep.csv", "qsd 0.1.0"),
    "validate": (f"{TINY} --start qsd times.csv", "'seed'"),
}


@pytest.fixture
def files(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("sweep.csv").write_text(OLD_SWEEP.read_text().replace(",0.6514", ",0.7514"))
    Path("times.csv").write_text("time,seed\n3,7\n5,9\n")
    Path("path.csv").write_text("generation,x_C,x_D\n0,1,1\n1,2,0\n2,1,0\n3,0,0\n")
    Path("means.csv").write_text("K,time,error\n1,10,0.1\n2,100,1\n3,1000,10\n4,10000,100\n")
    cli(f"matrix {TINY} --n-max 3 --out matrix.npz")


@pytest.mark.usefixtures("files")
@pytest.mark.parametrize("name", [command.name for command in app.registered_commands])
def test_json_and_summary_give_the_same_warnings(cli, name):
    words, part = CASES[name]
    warnings = cli(f"{name} {words} --json").json["warnings"]
    assert part in warnings[0] if part else warnings == []
    run = cli(f"{name} {words}")
    rows = [line.split(maxsplit=1) for line in run.out.splitlines()]
    assert [row[1] for row in rows if row[0] == "Warning"] == warnings
    assert all((run.out + run.err).count(warning) == 1 for warning in warnings)


@pytest.mark.usefixtures("files")
def test_the_log_does_not_reach_the_terminal():
    # In a process of its own, since pytest's handlers would hide logging's last resort.
    words = [sys.executable, "-m", "qsd", "sweep", *CASES["sweep"][0].split()]
    environment = os.environ | {"PYTHONPATH": str(Path(qsd.__file__).parents[1])}
    run = subprocess.run(words, env=environment, capture_output=True, check=True)
    assert (run.stdout.count(b"qsd 0.1.0"), run.stderr.count(b"qsd 0.1.0")) == (1, 0)


def test_progress_is_logged_too(caplog):
    caplog.set_level(logging.INFO, "qsd")
    model, lines = qsd.Model(qsd.Threshold(1, 0.5), w=0, R=2, u=0.1), []
    qsd.sweep(model, {"K": [1]}, workers=1, progress=lines.append)
    qsd.cost_for_lifetime(model, 2, progress=lines.append)
    qsd.validate_trajectories(model, [1, 2, 0], [0, 1, 0], progress=lines.append)
    assert {line.split()[0] for line in lines} == {"0", "1", "Solving", "Testing"}
    assert set(lines) <= set(caplog.messages)
    assert [type(handler) for handler in logging.getLogger("qsd").handlers] == [logging.NullHandler]
