"""Imports point one way, start-up is light, and nothing is public by accident."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest

import qsd
import simulate
from qsd.cli.main import app

ROOT = Path(__file__).parents[1]
BASE = {"arrays", "checks", "errors", "formatting", "memory", "population", "progress", "version"}
# Each place, and the others that it may import besides the base.
MAY_IMPORT = {
    "model": set(),
    "engine": set(),
    "tables": set(),
    "chain": {"engine", "tables"},
    "lattice": {"model", "engine"},
    "solver": {"model", "engine", "lattice"},
    "checker": {"model"},
    "process": set(),
    "truncation": {"process", "engine", "lattice", "solver"},
    "deviations": {"model", "process"},
    "methods": {"model", "process", "lattice", "solver", "truncation", "deviations"},
    "proposer": {"model", "engine", "lattice", "solver", "checker", "methods"},
    "fitting": {"deviations"},
    "sweeps": {"model", "process", "solver", "methods"},
    "inverse": {"model", "process", "solver", "methods"},
    "derivatives": {"solver", "methods"},
    "validation": {
        "model",
        "process",
        "engine",
        "simulate",
        "lattice",
        "solver",
        "truncation",
        "methods",
    },
}
MAY_IMPORT["inference"] = {"validation", "derivatives", *MAY_IMPORT["validation"]}
NUMERICS = {*MAY_IMPORT, "simulate"}
MAY_IMPORT |= {"io": NUMERICS, "plots": NUMERICS | {"io"}, "api": NUMERICS | {"io", "plots"}}
MAY_IMPORT |= {"cli": NUMERICS | {"io", "plots", "api"}} | {name: set() for name in BASE}


def imported(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert bool(node.level) <= ("simulate" in path.parts[-3:-1]), f"{path}: relative import"
            yield "." * node.level + (node.module or "")


def test_imports_point_one_way():
    for path in (ROOT / "qsd").rglob("*.py"):
        place = path.relative_to(ROOT / "qsd").parts[0].removesuffix(".py")
        if not place.startswith("__"):
            ours = (name for name in imported(path) if name.split(".")[0] in ("qsd", "simulate"))
            used = {name.removeprefix("qsd.").split(".")[0] for name in ours}
            assert used <= MAY_IMPORT[place] | BASE | {place}, path


def test_the_simulator_knows_nothing_of_the_solver():
    for path in (ROOT / "simulate").rglob("*.py"):
        # Its own name may belong to a user's file.
        assert not {"qsd", "simulate"} & {name.split(".")[0] for name in imported(path)}, path


def test_studies_use_public_names_only():
    for path in (ROOT / "studies").rglob("*.py"):
        assert not [name for name in imported(path) if name.startswith(("qsd.", "simulate."))], path


@pytest.mark.parametrize(
    ("code", "absent"),
    [
        ("import qsd.cli.main", "numpy scipy"),
        ("import simulate, qsd; qsd.solve(qsd.preset('fig4').replace(K=2))", "numba matplotlib"),
        ("from qsd import *", "numba matplotlib distributed"),
    ],
)
def test_heavy_libraries_load_only_when_used(code, absent):
    script = f"{code}\nimport sys; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    )
    assert not set(absent.split()) & set(loaded.stdout.split())


@pytest.mark.parametrize("package", [qsd, simulate])
def test_every_public_name_is_documented(package):
    reference = (ROOT / "docs" / "reference.md").read_text(encoding="utf-8")
    for name in package.__all__:
        assert getattr(package, name).__doc__
        assert f"`{name}" in reference, name


@pytest.mark.parametrize("name", [command.name for command in app.registered_commands])
def test_every_command_has_an_example_in_its_help(cli, name):
    assert f"  qsd {name} " in cli(f"{name} --help").out.partition("Example")[2]
