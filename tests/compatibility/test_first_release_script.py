"""A script written against release 0.1.0 is told what it was told then, and its files open."""

import functools
import inspect
import json
import re

import numpy as np
import pytest
from scipy import io, sparse

import qsd
import simulate
from tests.compatibility import first_release as script

THEN = json.loads(script.ANSWERS.read_text(encoding="utf-8"))
# Each release is within its default rtol of the truth, and promises probabilities to ten times it.
TOLERANCE = 2 * 10 * 1e-6
# These keep their type but not their value: error estimates, how a model was solved, sentences,
# whatever depends on random draws, and the relaxation time, which is promised only to about 1%.
FREE = re.compile(
    "(.*_)?errors?|nodes|cap|method|version|reason|detail|explanation|warnings|notes|random"
    "|relaxation_time"
)


def kind(value):
    return float if type(value) is int else type(value)


def agree(then, now):
    return now == (pytest.approx(then, rel=TOLERANCE, nan_ok=True) if kind(then) is float else then)


def differences(then, now, place="", free=False):
    """Where `now` does not serve in place of `then`. New keys are allowed."""
    if kind(then) is not kind(now):
        yield f"{place}: {then!r} is now {now!r}"
    elif isinstance(then, dict):
        yield from (f"{place}.{key} is gone" for key in then.keys() - now.keys())
        for key in then.keys() & now.keys():
            loose = free or bool(FREE.fullmatch(key))
            yield from differences(then[key], now[key], f"{place}.{key}", loose)
    elif isinstance(then, list):
        if len(then) != len(now) and not (free and now):
            yield f"{place}: {len(then)} entries are now {len(now)}"
        for index, pair in enumerate(zip(then, now, strict=False)):
            yield from differences(*pair, f"{place}[{index}]", free)
    elif not free and not agree(then, now):
        yield f"{place}: {then!r} is now {now!r}"


def test_the_comparison_sees_a_lost_key_a_new_type_and_a_new_value():
    then = {"tau": 2.0, "mean": [1, 2], "nodes": 5, "unique": True}
    assert not list(differences(then, then | {"nodes": 6, "new": 1}))
    for change in {"tau": 2.001}, {"mean": [1]}, {"nodes": None}, {"unique": 1}:
        assert len(list(differences(then, then | change))) == 1
    assert len(list(differences(then, {}))) == 4


@pytest.mark.parametrize("part", [*script.PARTS, script.stored_files], ids=lambda f: f.__name__)
def test_the_script_gets_the_same_answers(part, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert sorted(differences(THEN[part.__name__], script.plain(part()))) == []


def test_every_name_argument_and_flag_is_still_taken():
    then, now, packages = THEN["interface"], script.interface(), {"qsd": qsd, "simulate": simulate}
    assert set(then["names"]) <= set(now["names"])
    for name, flags in then["flags"].items():
        assert set(flags) <= set(now["flags"][name]), name
    for path, (ordered, named) in then["calls"].items():
        package, *names = path.split(".")
        signature = inspect.signature(functools.reduce(getattr, names, packages[package]))
        today = now["calls"][path]
        if "named" not in today[0]:  # counts go by any name; the script calls those both ways
            assert today[0][: len(ordered)] == ordered, path
        signature.bind(*[None] * ("self" in signature.parameters), **dict.fromkeys(ordered + named))


@pytest.mark.parametrize("name", ["solution-1", "solution-1-state", "solution-1-function"])
def test_a_solution_keeps_all_that_its_header_holds(name):
    with np.load(path := script.STORED / f"{name}.npz") as arrays:
        header = json.loads(str(arrays["header"]))
    written = [header.pop(key) for key in ("format", "format_version", "version")]
    solution, model = qsd.load(path), header.pop("model")
    assert written == ["qsd-solution", 1, "0.1.0"]
    assert script.plain(script.take(solution, " ".join(header))) == header
    assert (solution.model.baseline.K, solution.model.w) == (model["K"], model["w"])


@pytest.mark.parametrize("suffix", ["npz", "mtx"])
def test_a_matrix_is_written_as_it_was(cli, tmp_path, suffix):
    old, new = script.STORED / f"matrix-1.{suffix}", tmp_path / f"a.{suffix}"
    cli(f"matrix {script.FLAGS} --n-max 3 --cutoff 0.01 --out", new)
    parts = []
    for path in old, new:
        if suffix == "npz":
            with np.load(path) as arrays:
                beside = dict(arrays) | {"format": 0, "header": json.loads(str(arrays["header"]))}
            matrix = sparse.load_npz(path)
        else:
            header, names, *rows = re.findall(r"(?m)^%([^%].*)", path.read_text())
            beside = {"header": json.loads(header), "names": names, "rows": np.loadtxt(rows)}
            matrix = io.mmread(path)
        parts.append(script.plain(beside | {"matrix": matrix.toarray()}))
    assert (parts[0]["header"]["format"], parts[0]["header"]["format_version"]) == ("qsd-matrix", 1)
    assert list(differences(*parts)) == []


@pytest.mark.parametrize("suffix", ["csv", "npy"])
@pytest.mark.parametrize("name", ["times", "trajectories"])
def test_runs_are_read_whole_and_written_with_the_same_columns(cli, tmp_path, name, suffix):
    old, new = script.STORED / f"{name}-1.{suffix}", tmp_path / f"a.{suffix}"
    option = "--out" if name == "times" else "--trajectories"
    cli(f"simulate {script.FLAGS} --start 1,2 --runs 3 --generations 5 --seed 1 {option}", new)
    read = np.load if suffix == "npy" else lambda p: np.genfromtxt(p, delimiter=",", names=True)
    assert read(new).dtype == read(old).dtype
    result = qsd.validate_file(script.MODEL, old, start=(1, 2))
    assert (result.kind, result.rows, result.consistent) == (name, len(read(old)), True)
