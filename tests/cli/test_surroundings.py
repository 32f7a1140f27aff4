"""qsd among other files, streams and limits."""

import io
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import qsd
from qsd import memory
from qsd.lattice import rules

ROOT = Path(qsd.__file__).parents[1]
TINY = "--baseline threshold --K 2 --r 0.5 --w 0.1 --R 2 --u 0.1"
MODEL = qsd.Model(qsd.Threshold(2, 0.5), w=0.1, R=2, u=0.1)
linux = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux")


def python(*words, root=ROOT, **options):
    environment = os.environ | {"PYTHONPATH": str(root)}
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | options
    return subprocess.run([sys.executable, *words], env=environment, check=False, **options)


@pytest.mark.parametrize("first", ["", "import simulate"])
def test_a_users_own_simulate_is_neither_run_nor_displaced(tmp_path, first):
    (tmp_path / "simulate.py").write_text("print('theirs')\n")
    (tmp_path / "script.py").write_text(
        f"{first}\nimport qsd\nqsd.crosscheck\n"
        "from qsd.validation.simulator import simulate as own\n"
        "print(own.extinction_times.__name__)\nimport simulate\nprint(simulate.__file__)\n"
    )
    lines = python(tmp_path / "script.py").stdout.decode().split()
    order = ["theirs", "extinction_times"][:: 1 if first else -1]
    assert lines == [*order, str(tmp_path / "simulate.py")]


def test_compiled_code_follows_a_change_in_what_it_calls(tmp_path):
    kernels = tmp_path / "twin" / "kernels"
    kernels.mkdir(parents=True)
    shutil.copy(ROOT / "simulate" / "kernels" / "machine.py", kernels)
    head = "from .machine import compiled\n"
    (kernels / "outer.py").write_text(
        f"{head}from .inner import g\n@compiled\ndef f(): return g()\n"
    )
    for value in "1", "22":
        (kernels / "inner.py").write_text(f"{head}@compiled\ndef g(): return {value}\n")
        run = python("-c", "from twin.kernels.outer import f; print(f())", root=tmp_path)
        assert run.stdout.split() == [value.encode()]


def test_the_version_is_above_the_other_project_s_and_no_message_advises_its_name():
    assert tuple(map(int, qsd.__version__.split("."))) > (0, 1, 2)  # noqa: RUF048
    for path in [*ROOT.glob("qsd/**/*.py"), *ROOT.glob("docs/*.md"), ROOT / "README.md"]:
        assert "install qsd" not in path.read_text(encoding="utf-8").lower().replace('"', ""), path


@pytest.mark.parametrize(
    ("listing", "mount", "files"),
    [
        ("0::/job/step", "cgroup2 cgroup2 rw", ("memory.max", "memory.current", "inactive_file")),
        (
            "3:cpu:/\n2:memory:/job/step",
            "cgroup cgroup rw,memory",
            ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file"),
        ),
    ],
)
def test_the_limit_sees_an_outer_cgroup_and_its_usage(tmp_path, monkeypatch, listing, mount, files):
    (tmp_path / "job" / "step").mkdir(parents=True)
    (tmp_path / "cgroup").write_text(listing)
    (tmp_path / "mountinfo").write_text(f"30 1 0:26 / {tmp_path} rw - {mount}\n")
    (tmp_path / "job" / "step" / files[0]).write_text("max\n")
    (tmp_path / "job" / files[0]).write_text("90000000\n")
    (tmp_path / "job" / files[1]).write_text("50000000\n")
    (tmp_path / "job" / "memory.stat").write_text(f"anon 1\n{files[2]} 10000000\n")
    monkeypatch.setattr(memory, "_PROCESS", tmp_path)
    assert memory.memory_limit(None) == pytest.approx(0.8 * 5e7)


@linux
def test_the_limit_sees_ulimit():
    code = "import resource as r, qsd.memory as m; r.setrlimit(r.RLIMIT_AS, (3 * 10**8,) * 2)"
    assert 1e8 < float(python("-c", f"{code}; print(m.memory_limit(None))").stdout) < 0.8 * 3e8


@linux
def test_standard_output_is_added_to_a_log(tmp_path):
    (log := tmp_path / "log").write_bytes(b"earlier\n")
    with open(log, "ab") as stream:
        python("-m", "qsd", "solve", *TINY.split(), "--json", "--out", "/dev/stdout", stdout=stream)
    earlier, printed, archive = log.read_bytes().split(b"\n", 2)
    (tmp_path / "saved").write_bytes(archive)
    assert (earlier, qsd.load(tmp_path / "saved").tau) == (b"earlier", json.loads(printed)["tau"])


@linux
def test_a_replaced_file_keeps_its_mode(tmp_path):
    (path := tmp_path / "private.npz").touch(0o600)
    qsd.solve(MODEL).save(path)
    assert path.stat().st_mode & 0o777 == 0o600


def test_out_as_csv_is_the_qsd(cli, tmp_path):
    cli(f"solve {TINY} --out", tmp_path / "a.csv")
    x_C, x_D, chances = np.loadtxt(tmp_path / "a.csv", delimiter=",", skiprows=1).T
    assert chances.sum() == pytest.approx(1, abs=1e-9)
    assert chances == pytest.approx(qsd.solve(MODEL).probability(x_C, x_D), rel=1e-10)


@linux
@pytest.mark.parametrize("words", ["--help", "equilibrium --preset fig4"])
def test_a_closed_pipe_is_no_rejection(words):
    reader, writer = os.pipe()
    os.close(reader)
    run = python("-m", "qsd", *words.split(), stdout=writer)
    os.close(writer)
    assert (run.returncode, run.stderr) == (141, b"")


def test_nor_is_a_crash(cli, monkeypatch):
    monkeypatch.setattr("qsd.api.solution.solve_any", lambda *_, **__: 1 / 0)
    run = cli(f"solve {TINY}")
    assert run.status == 4
    assert "ZeroDivisionError" in run.err


@pytest.mark.parametrize("encoding", ["cp1252", "ascii"])
def test_symbols_are_spelled_out_where_a_stream_lacks_them(encoding, monkeypatch):
    monkeypatch.setattr("sys.stdout", stream := io.TextIOWrapper(io.BytesIO(), encoding))
    solution = qsd.solve(MODEL)
    print(solution, solution.explain(), qsd.Chain([[0.5, 0.5], [0, 1]]).solve(), flush=True)
    text = stream.buffer.getvalue().decode(encoding)
    assert (text.count("\nE[tau] ") >= 1, "1 - lambda" in text, "?" in text) == (True, True, False)


def test_a_failure_of_lapack_is_not_passed_over(monkeypatch):
    monkeypatch.setattr(rules, "dsterf", lambda diagonal, _: (diagonal, 3))
    with pytest.raises(qsd.LimitError, match="info = 3"):
        rules.gram_rules(np.array([977]), np.array([14]))


def test_matrix_market_lines_stay_short(cli, tmp_path):
    values = np.linspace(1.2, 0, 300).tolist()
    (model := tmp_path / "m.toml").write_text(
        f'baseline = "table"\nf = {values}\nw = 0\nR = 2\nu = 0'
    )
    cli("matrix --n-max 3 --model", model, "--out", path := tmp_path / "a.mtx")
    text = path.read_text()
    assert max(map(len, text.splitlines())) <= 1024
    header = json.loads(text.partition("\n")[2].partition("%x_C")[0].replace("%", ""))
    assert (header["model"]["f"], len(qsd.load_chain(path))) == (values, 9)
