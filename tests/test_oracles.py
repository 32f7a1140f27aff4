"""The oracles of the verification study, against closed forms, high precision and each other."""

import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import mpmath
import numpy as np
import pytest

from studies.verification import report
from studies.verification.cache import Cache, fingerprint
from studies.verification.case import Case, Threshold
from studies.verification.comparing import Check
from studies.verification.families import FAMILIES
from studies.verification.oracles import poisson
from studies.verification.oracles.answer import Value, answer, by_aggregation, by_elimination
from studies.verification.search import Outcome


def assert_close(found: Value, exact: object, within: float = 1e-11) -> None:
    assert abs(found.value / float(exact) - 1) <= found.error <= within


def exact_poisson(y: int, mean: float) -> mpmath.mpf:
    return mpmath.exp(-mean) * mpmath.mpf(mean) ** y / mpmath.factorial(y)


def test_the_oracles_load_nothing_of_the_solver() -> None:
    script = (
        "import sys, studies.verification.families, studies.verification.reference\n"
        "assert not {'qsd', 'simulate'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], check=True, cwd=Path(__file__).parents[1])


@pytest.mark.parametrize(
    ("y", "mean"), [(0, 500), (3, 1e-14), (30, 2.5), (3000, 2999.5), (900, 300)]
)
def test_poisson_chances_keep_relative_accuracy(y: int, mean: float) -> None:
    with mpmath.workdps(40):
        exact = float(exact_poisson(y, mean))
    mixed = poisson.mixture(np.array([0.25, 0.75]), np.array([mean, 0.0]), y)
    assert poisson.table(mean, y)[0, y] == pytest.approx(exact, rel=3e-13, abs=0)
    assert mixed[y] == pytest.approx(exact / 4 + 0.75 * (y == 0), rel=3e-13, abs=0)


@pytest.mark.parametrize("mean", [0.01, 3, 560])
def test_a_constant_mean_gives_a_geometric_time(mean: float) -> None:
    found = answer(Case(lambda N: mean / N, mean, start=(0, 2), target=3))
    with mpmath.workdps(300):
        death = mpmath.exp(-mean)
        assert_close(found["tau"], 1 / death)
        assert_close(found["time"], 1 / death)
        # λ₂ = 0, so the means are sensitive in proportion to 1/λ.
        assert_close(found["mean_D"], mean / (1 - death), 1e-11 / (1 - death))
        assert_close(found["survival 30"], (1 - death) ** 30, 1e-10)
        beyond = 1 - sum(exact_poisson(y, mean) for y in range(3))
        assert_close(found["reach"], beyond / (beyond + death))


def test_a_subcritical_branching_process() -> None:
    """λ is the mean m, λ₂ is m², and survival follows from the generating function."""
    case = Case(lambda N: 0.6, 10, start=(4, 0), target=9)
    found = answer(case)
    assert_close(found["tau"], 1 / 0.4)
    assert_close(found["relaxation_time"], 1 / 0.4, 1e-4)
    with mpmath.workdps(200):
        extinct = mpmath.mpf(0)
        for t in range(1, 514):
            extinct = mpmath.exp(0.6 * (extinct - 1))
            if t in (1, 7, 250, 513):
                assert_close(found[f"survival {t}"], 1 - extinct**4, 1e-9)


def test_a_far_well_that_is_almost_never_reached() -> None:
    """Two means make a chain of two states. The step from near to far has chance 1e-205."""
    near, far, edge = 2.0, 400.0, 140
    case = Case(lambda N: (far if edge <= N else near) / N, far, start=(1, 0))
    with mpmath.workdps(400):
        rows = []
        for mean in near, far:
            low = sum(exact_poisson(y, mean) for y in range(1, edge))
            rows.append([low, 1 - low - mpmath.exp(-mean)])
        times = (mpmath.eye(2) - mpmath.matrix(rows)) ** -1
        found = answer(case)
        assert_close(found["tau"], max(abs(x) for x in mpmath.eig(times, right=False)))
        assert_close(found["time"], times[0, 0] + times[0, 1])
    assert found["mean_C"].value == pytest.approx(far)


@pytest.mark.parametrize("mismatch", [-1e-7, 1e-7])
def test_two_wells_that_nearly_tie(mismatch: float) -> None:
    """Without mutation each axis has a constant mean, and the mixed states die sooner."""
    payoffs = ((1 + mismatch, -1), (-1, 1))
    found = answer(Case(lambda N: 4 / N, 8, w=0.5, payoffs=payoffs))
    mean = 4 * (1 + 0.5 * max(1, 1 + mismatch))
    assert_close(found["tau"], np.exp(mean))
    assert_close(found["mean_C" if mismatch > 0 else "mean_D"], mean / -np.expm1(-mean), 1e-4)


@pytest.mark.parametrize(("w", "u"), [(0, 0.05), (0, 0.9), (0.3, 1)])
def test_chains_of_N_match_the_lattice(w: float, u: float) -> None:
    line = Case(Threshold(5, 0.1), 5, w=w, u=u, start=(3, 1), target=15)
    plane = replace(line, w=w or 1e-300, u=min(u, 1 - 1e-16))
    assert plane.two_dimensional
    first, second = by_elimination(line, 42)[0], by_elimination(plane, 42)[0]
    assert first.keys() == second.keys() >= {"relaxation_time", "reach"}
    for name, (value, error) in first.items():
        assert second[name].value == pytest.approx(value, rel=error + second[name].error, abs=0)


def test_aggregation_matches_elimination() -> None:
    case = Case(Threshold(7, 0.2), 7, w=0.3, u=1e-9, R=3, start=(1, 6))
    dense = by_elimination(case, 55)[0]
    for name, value in by_aggregation(case, 55)[0].items():
        assert_close(value, dense[name].value, 1e-9)


def test_the_cache_returns_what_it_stored(tmp_path: Path) -> None:
    case = Case(Threshold(20, 0.1), 20, start=(3, 0), target=30)
    path = tmp_path / "answers.jsonl"
    assert Cache(path).answer(case) == Cache(path).answer(case)
    assert len(path.read_text().splitlines()) == 1
    assert fingerprint(case) != fingerprint(replace(case, baseline=Threshold(20, 0.1000001)))


@pytest.mark.parametrize("name", FAMILIES)
def test_a_seed_fixes_its_case(name: str) -> None:
    first, again, other = (fingerprint(FAMILIES[name].case(seed, True)) for seed in (0, 0, 1))
    assert first == again != other


@pytest.mark.parametrize(
    ("found", "claimed", "truth", "passes"),
    [
        (1.001, 2e-3, 1, True),
        (1.001, 5e-4, 1, False),
        (np.nan, 1e-3, 1, False),
        (1, np.nan, 1, False),
        (0, 0, 1e-201, True),
        (0, 1e-6, 1e-199, False),
    ],
)
def test_the_verdict(found: float, claimed: float, truth: float, passes: bool) -> None:
    check = Check("survival 1", found, claimed, Value(truth, 1e-13))
    assert report.passed([Outcome("allee", 0, [check])]) == passes


def test_one_refusal_in_a_hundred_fails() -> None:
    refused, answered = Outcome("allee", 0, failure="refused"), Outcome("allee", 1)
    assert not report.passed([refused] + [answered] * 99)
    assert report.passed([refused] + [answered] * 100)
