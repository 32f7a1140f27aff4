"""Orientation, targets and starts, in Python and on the command line."""

import math
from fractions import Fraction

import numpy as np
import pytest
from scipy import sparse

import qsd

SURVIVAL = np.array([[0.1, 0, 0], [0.05, 0.4, 0.1], [0, 0.3, 0.8]])  # by columns


@pytest.mark.parametrize("form", [np.array, sparse.csr_array])
def test_by_columns(form):
    chain = qsd.Chain(form(SURVIVAL), "substochastic", by="columns")
    assert chain.mean_times == pytest.approx(np.linalg.inv(np.eye(3) - SURVIVAL).sum(axis=0))
    assert "from column to row" in chain.read_as
    assert not chain.warnings
    with pytest.raises(qsd.InputError, match="--by columns"):
        qsd.Chain(form(SURVIVAL), "substochastic")


def test_the_warning_about_orientation_is_given_only_when_it_matters():
    lopsided, even = [[0.5, 0.1], [0.2, 0.5]], [[0.5, 0.1], [0.1, 0.4]]
    assert "--by columns" in repr(qsd.Chain(lopsided, "substochastic").solve())
    assert not qsd.Chain(lopsided, "substochastic", by="rows").warnings
    assert not qsd.Chain(even, "substochastic").warnings


def test_first_passage_against_a_steep_drift():
    size, up, down = 30, 0.5, 0.005
    steps = np.diag([up] * size, 1) + np.diag([down] * size, -1)
    steps += np.diag(1 - steps.sum(axis=1))
    each = [sum((Fraction(up) / Fraction(down)) ** j for j in range(k + 1)) for k in range(size)]
    chain = qsd.Chain(steps, target=0)
    assert chain.mean_times[size] == pytest.approx(float(sum(each)) / down, rel=1e-12)
    both = qsd.Chain(steps, target=[0, size])
    assert both.absorption_probabilities(1)[0] == pytest.approx(down / up)
    assert not both.warnings
    with pytest.raises(qsd.InputError, match="--target"):
        qsd.Chain(steps)


def test_a_target_that_may_never_be_reached():
    chain = qsd.Chain([[0, 0.25, 0.75], [1, 0, 0], [0, 0, 1]], labels="abc", target="b")
    assert chain.absorption_probabilities("a") == pytest.approx([0.25, 0.75])
    assert "without reaching a target" in chain.warnings[0]


def test_a_number_counts_from_0_and_a_label_can_be_named(cli, tmp_path):
    (path := tmp_path / "a.csv").write_text(",1,2,3\n1,0.75,0,0.25\n2,0,0.5,0.5\n3,0,0,1\n")
    counted, named = (cli(f"chain --json --start {start}", path).json for start in ("1", "label:1"))
    assert [10 ** each["log10_time_from_start"] for each in (counted, named)] == pytest.approx(
        [2, 4]
    )
    assert ("--start label:1" in counted["warnings"][0], named["warnings"]) == (True, [])
    assert "label:3" in cli("chain --start 3", path).err
    assert "--target label:2" in cli("chain --target 2", path).out


def test_times_from_all_states_in_one_call(cli, tmp_path):
    np.savetxt(path := tmp_path / "a.txt", SURVIVAL)
    words, times = (
        "chain --kind substochastic --by columns",
        np.linalg.inv(np.eye(3) - SURVIVAL).sum(0),
    )
    assert cli(f"{words} --json", path).json["mean_times"] == pytest.approx(times)
    lines = cli(words, path).out.splitlines()
    assert [float(x.split()[-1]) for x in lines if x.startswith("Time")] == pytest.approx(times)
    assert lines[1].startswith("Read as")


def test_the_command_gives_chances_beside_a_closed_class(cli, tmp_path):
    (path := tmp_path / "a.csv").write_text("0.5,0.375,0,0.125\n0,0,1,0\n0,1,0,0\n0,0,0,1\n")
    run = cli("chain --json --start 0", path)
    assert (run.status, run.json["absorption"]) == (0, pytest.approx({"3": 0.25}))
    assert run.json["tau"] is run.json["log10_time_from_start"] is None
    assert "infinite" in cli("chain --start 0", path).out


@pytest.mark.parametrize("kind", [Fraction, np.longdouble])
def test_entries_below_the_least_float_are_not_taken_for_zeros(kind):
    if not (tiny := kind(10) ** -400):
        pytest.skip("a long double is a double here")
    zero, half = kind(0), kind(1) / 2
    with pytest.raises(qsd.LimitError, match="below 1e-308"):
        qsd.Chain(np.array([[2 * half, tiny], [zero, 2 * half]])).mean_times  # noqa: B018
    chain = qsd.Chain(np.array([[half, half, tiny], [0, 1, 0], [0, 0, 1]]))
    assert chain.mean_times[0] == pytest.approx(2)
    with pytest.raises(qsd.LimitError, match="below 1e-308"):
        chain.absorption_probabilities(0)


def test_nor_are_they_in_text(tmp_path):
    (path := tmp_path / "a.csv").write_text("1,1e-400,0\n0,0.5,0.5\n0,0,1\n")
    with pytest.raises(qsd.LimitError, match="below 1e-308"):
        math.isfinite(qsd.load_chain(path).mean_times[0])
