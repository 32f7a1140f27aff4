"""The help lists every command by its purpose, fits a terminal, and starts at once."""

import inspect
import pkgutil
import re
import shlex
import subprocess
import sys
from importlib import import_module

import pytest

from qsd.cli import commands

NAMES = sorted(module.name for module in pkgutil.iter_modules(commands.__path__))


def summary(name):
    return inspect.getdoc(import_module(f"qsd.cli.commands.{name}").command).splitlines()[0]


@pytest.fixture(autouse=True)
def _terminal(monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")


def test_each_command_stands_under_one_purpose_with_its_whole_summary_on_one_line(cli):
    sections = re.findall(r"(?m)^(\w.*):\n((?:  \w.*\n)+)", cli("--help").out)
    groups = {title: re.findall(r"  (\w+) +(.*)", rows) for title, rows in sections}
    listed = [row for rows in groups.values() for row in rows]
    assert sorted(listed) == [(name, summary(name)) for name in NAMES]
    assert (listed[0][0], len(groups)) == ("solve", 4)


def test_a_narrow_terminal_wraps_the_summaries(cli, monkeypatch):
    monkeypatch.setenv("COLUMNS", "56")
    text = cli("--help").out
    assert max(map(len, text.splitlines())) <= 56
    assert [name for name in NAMES if summary(name) not in " ".join(text.split())] == []


@pytest.mark.parametrize("name", ["", *NAMES])
def test_no_line_is_too_long_or_cut_off(cli, name):
    run = cli(f"{name} --help")
    usage, *lines = run.out.splitlines()
    assert (run.status, usage.startswith(f"Usage: qsd {name}")) == (0, True)
    assert [line for line in lines if len(line) > 80 or line.endswith("...")] == []


@pytest.mark.parametrize("name", NAMES)
def test_an_example_can_be_pasted_and_uses_only_listed_options(cli, name):
    head, _, options = cli(f"{name} --help").out.partition("\nOptions:")
    examples = head.partition("Example:\n")[2].partition("\n\n")[0].replace("\\\n", "")
    assert examples
    for words in map(shlex.split, examples.splitlines()):
        assert words[:2] == ["qsd", name]
        assert {word for word in words if word[:2] == "--"} <= set(re.findall(r"--[\w-]+", options))


def test_no_help_loads_a_heavy_library():
    script = (
        "import contextlib, sys\nfrom qsd.cli.main import main\n"
        f"for words in [[], *([name] for name in {NAMES})]:\n"
        "    with contextlib.suppress(SystemExit): main([*words, '--help'])\n"
        "print(*sys.modules, file=sys.stderr)"
    )
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, check=True)
    assert run.stdout.count(b"Usage: qsd") == len(NAMES) + 1
    assert not {b"numpy", b"scipy", b"numba", b"matplotlib", b"rich"} & set(run.stderr.split())
