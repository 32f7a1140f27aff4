"""No state is left out without a reason."""

import math
import subprocess
import sys

import numpy as np
import pytest
from scipy import stats
from scipy.integrate import trapezoid

import qsd
from qsd.truncation.domain import Domain
from qsd.truncation.knots import knots_of
from qsd.truncation.survey import Survey
from studies.processes.__main__ import compared
from studies.processes.box import on_box

slow = pytest.mark.slow


def seasons(births, deaths="X * (1 + X / 400)", speed=300):
    """Three seasons in turn."""
    events = {"-> X": births, "X ->": deaths}
    events |= {"-> E": f"{speed} * (E < 2)", "2 E ->": f"{speed} * (E == 2)"}
    return qsd.Process(start={"X": 3, "E": 0}, ends="X == 0", events=events)


def mate_finding(good=0):
    return seasons(f"9 * X * X / (X + 100) * (E == {good})")


def assert_right(solution, log10_tau):
    assert math.log(10) * abs(solution.log10_tau - log10_tau) <= solution.rel_error + 1e-11
    assert not solution.warnings


@pytest.mark.parametrize("good", [0, 1, 2])
def test_a_well_that_only_the_average_of_the_seasons_has(good):
    assert_right(qsd.solve(mate_finding(good)), 17.21034240771933)


def test_its_rare_visits_set_the_mean_time():
    assert qsd.fate(mate_finding()).mean_time == pytest.approx(16.178756294121353, rel=1e-6)


def test_a_start_that_outlives_the_qsd_reopens_the_search(monkeypatch):
    monkeypatch.setattr(Survey, "look_outside", lambda *_: False)
    assert qsd.solve(mate_finding()).tau < 2
    solution = qsd.solve(mate_finding(), start={"X": 700})
    assert_right(solution, 17.21034240771933)
    assert "search was repeated" in solution.explain()


def test_a_long_way_to_the_end_is_no_contradiction():
    solution = qsd.solve(qsd.Process(start={"N": 1}, events={"N ->": "1 + N / 1e4"}), start=300)
    assert solution.tau == pytest.approx(1 / 1.0001)
    assert solution.time_from(300) == pytest.approx(np.sum(1 / (1 + np.arange(1, 301) / 1e4)))


def test_the_papers_model_is_refused_if_it_contradicts_itself(monkeypatch):
    monkeypatch.setattr("qsd.solver.solve.log10_of", lambda total: 30.0)
    with pytest.raises(qsd.LimitError, match="contradicts"):
        qsd.solve(qsd.preset("fig4").replace(K=3), start=(2, 2))


@pytest.mark.parametrize("good", [0, 1, 2])
def test_growth_in_one_season_is_not_growth_without_bound(good):
    """The mean counts obey a linear system, whose slowest rate is that of extinction."""
    solution = qsd.solve(seasons(f"2 * X * (E == {good})", "X"))
    means = 300 * (np.roll(np.eye(3), 1, 1) - np.eye(3)) + np.diag([1, -1, -1])
    assert_right(solution, -math.log10(-np.linalg.eigvals(means).real.max()))


def test_nor_is_growth_in_two_seasons_of_three():
    solution = qsd.solve(seasons("1.1 * X * (E > 0)", "X"))
    means = 300 * (np.roll(np.eye(3), 1, 1) - np.eye(3)) + np.diag([-1, 0.1, 0.1])
    assert_right(solution, -math.log10(-np.linalg.eigvals(means).real.max()))


def test_growth_on_average_is():
    with pytest.raises(qsd.QsdError, match="without bound") as refusal:
        qsd.solve(seasons("4 * X * (E == 1)", "X"))
    assert "end at some size" not in str(refusal.value)


def helped(births, deaths):
    """By a Poisson number E of helpers, with the mean 5."""
    events = {"-> E": 100, "E ->": lambda E: 20 * E, "-> X": births, "X ->": deaths}
    return {"start": {"X": 3, "E": 5}, "ends": lambda X: X == 0, "events": events}


def test_nor_is_growth_while_another_count_falls_from_a_vast_value():
    """The mean of X grows at the rate 5 · 20 b / (20 − b) − 1, by the Feynman–Kac formula."""
    solution = qsd.solve(qsd.Process(**helped("0.1 * E * X", "X")))
    assert_right(solution, -math.log10(1 - 10 / 19.9))


@pytest.mark.parametrize(
    ("parts", "box"),
    [
        (helped(lambda X, E: np.exp(0.1 * E) * X, lambda X: X * (1 + X / 30)), (170, 35)),
        pytest.param(
            helped(lambda X, E: 0.05 * E**2 * X, lambda X: X * (1 + X / 30)), (700, 40), marks=slow
        ),
    ],
    ids=["overflowing", "quadratic"],
)
def test_births_that_rise_steeply_with_another_count(parts, box):
    assert_right(qsd.solve(qsd.Process(**parts)), on_box(parts, box)[0].solve().log10_tau)


@slow
def test_helpers_in_generations():
    """The means of X, by the number of helpers, obey a linear map. The coarse grid may warn."""
    laws = {"X": "poisson(0.1 * E * X)", "E": "poisson(2) + binomial(E, 0.3)"}
    solution = qsd.solve(qsd.Process(start={"X": 3, "E": 5}, ends="X == 0", next=laws))
    E = np.arange(60)
    steps = [np.convolve(stats.poisson.pmf(E, 2), stats.binom.pmf(E, n, 0.3))[:60] for n in E]
    growth = np.linalg.eigvals(0.1 * E[:, None] * steps).real.max()
    assert solution.tau == pytest.approx(1 / (1 - growth), rel=solution.rel_error)


@slow
def test_a_count_that_only_accumulates_is_named():
    events = {"-> X": "2 * X", "X -> R": "X * (1 + X / 20)"}
    with pytest.raises(qsd.QsdError, match="Nothing else depends on R"):
        qsd.solve(qsd.Process(start={"X": 3, "R": 0}, ends="X == 0", events=events))


def test_prey_that_outruns_its_predator_grows_without_bound():
    events = {"-> X": "X", "X ->": "5 * X * Y / (X + 30)"}
    events |= {"-> Y": "10 + 0.3 * Y * X / (X + 300)", "Y ->": "0.2 * Y"}
    with pytest.raises(qsd.InputError, match="without bound"):
        qsd.solve(qsd.Process(start={"X": 3, "Y": 20}, ends="X == 0", events=events))


def test_nor_is_growth_in_every_other_generation():
    laws = {"X": "poisson(X * where(S == 0, 0.3, 1.5))", "S": "1 - S"}
    solution = qsd.solve(qsd.Process(start={"X": 2, "S": 0}, ends="X == 0", next=laws))
    assert_right(solution, -math.log10(1 - math.sqrt(0.3 * 1.5)))


@slow
def test_the_grids_own_noise_causes_no_refusal():
    """Two stages breed in one season of three. The means obey a linear map."""
    laws = {"J": "poisson((S == 0) * 1.2 * X)", "X": "binomial(X, 0.6) + binomial(J, 0.5)"}
    laws["S"] = "where(S == 2, 0, S + 1)"
    solution = qsd.solve(qsd.Process(start={"J": 0, "X": 3, "S": 0}, ends="X + J == 0", next=laws))
    breeding, resting = np.array([[0, 1.2], [0.5, 0.6]]), np.array([[0, 0], [0.5, 0.6]])
    growth = np.linalg.eigvals(resting @ resting @ breeding).real.max() ** (1 / 3)
    assert solution.tau == pytest.approx(1 / (1 - growth), rel=solution.rel_error)


def short_season(values, window):
    """Births only while a clock D, which goes round so many values, is in a window."""
    share, speed = len(window) / values, 100 * values
    events = {"-> D": f"{speed} * (D < {values - 1})"}
    events[f"{values - 1} D ->"] = f"{speed} * (D == {values - 1})"
    events["-> X"] = f"({window[0]} <= D <= {window[-1]}) / {share} * 3 * X^3 / (X^2 + 60^2)"
    return {"start": {"X": 3, "D": 0}, "events": events | {"X ->": "X * (1 + X / 100)"}}


def lucky_number():
    """Births mostly while a Poisson count, with the mean 150, is 147."""
    events = {"-> F": "15000", "F ->": "100 * F", "X ->": "X * (1.1 + X / 100)"}
    events["-> X"] = "(F == 147) / 0.0319 * 3 * X^3 / (X^2 + 60^2) + 0.1 * X"
    return {"start": {"X": 3, "F": 150}, "events": events}


def narrow_and_far():
    """A well of width 60 at 30,000, on which a switch has a slight effect."""
    events = {"-> E": "50 * (E == 0)", "E ->": "50 * E", "X ->": "X"}
    events["-> X"] = "X * (0.8 + 0.02 * E + 0.3 * exp(-((X - 30000) / 60)^2))"
    return {"start": {"X": 3, "E": 0}, "events": events}


@slow
@pytest.mark.parametrize(
    ("parts", "tau"),
    [
        (short_season(365, [200]), 100.908),
        (short_season(365, range(301, 308)), 878.896),
        (lucky_number(), 54.3935),
        (narrow_and_far(), 11.1115),
    ],
    ids=["day", "week", "number", "far"],
)
def test_a_well_between_the_nodes(parts, tau):
    """The times are from a banded elimination on a fixed box, to six digits."""
    solution = qsd.solve(qsd.Process(**parts, ends="X == 0"))
    assert solution.tau == pytest.approx(tau, rel=5e-6)
    assert not solution.warnings


@pytest.mark.parametrize(
    ("parts", "count", "wanted"),
    [
        (short_season(365, range(301, 308)), 1, {300, 301, 307, 308}),
        (lucky_number(), 1, {146, 147, 148}),
    ],
)
def test_knots_enclose_a_window(parts, count, wanted):
    process = qsd.Process(**parts, ends="X == 0")
    start = np.array(process._start, float)
    domain = Domain(process._law, start, np.column_stack([start, [1e6, 364]]))
    assert wanted <= set(knots_of(domain)[count])


def test_slow_states_that_cannot_be_reached_draw_no_warning():
    """Only small populations pause, but a large one that did would be slow too."""
    events = {
        "-> X": lambda X, Z: 0.8 * X * (1 - Z),
        "X ->": lambda X, Z: X * (1 + X / 20) * (1 - Z),
        "-> Z": lambda X, Z: 0.1 * (X <= 3) * (1 - Z),
        "Z ->": lambda Z: 0.01 * Z,
    }
    parts = {"start": {"X": 5, "Z": 0}, "events": events, "ends": lambda X: X == 0}
    chain, start, _ = on_box(parts, (80, 1))
    assert_right(qsd.solve(qsd.Process(**parts)), chain.solve(start).log10_tau)


def test_the_reason_is_explained():
    assert "A drift condition holds" in qsd.solve(qsd.preset("annihilation")).explain()
    assert "A coarse grid of" in qsd.solve(mate_finding()).explain()


def test_without_a_reason_there_is_a_warning():
    """Five counts that could each be large. One season's growth defeats a drift condition."""
    events = {"-> E": "300 * (E < 2)", "2 E ->": "300 * (E == 2)"}
    for name in "ABCDF":
        events[f"-> {name}"] = f"2 * {name} * (E == 0) * ({name} > 50) + 1e-9 * A"
        events[f"{name} ->"] = name if name == "A" else f"3 * {name}"
    start = dict.fromkeys("ABCDFE", 0) | {"A": 1}
    process = qsd.Process(start=start, ends="A == 0", events=events)
    (warning,) = qsd.solve(process, rtol=0.01, max_memory="1GB").warnings
    assert "could not be shown" in warning


def test_the_mean_dynamics_keep_to_a_conservation_law():
    events = {"A + B -> 2 A": "A * B", "B + C -> 2 B": "B * C", "C + A -> 2 C": "C * A"}
    process = qsd.Process(start=dict.fromkeys("ABC", 84), events=events, ends="A * B * C == 0")
    assert_right(qsd.solve(process, rtol=1e-3), -math.log10(3))


@pytest.mark.parametrize(
    ("kind", "number"),
    [
        ("modulated", 30),
        *(pytest.param("modulated", n, marks=slow) for n in (*range(30), *range(31, 100), 1423)),
        *(pytest.param("abrupt", n, marks=slow) for n in range(20)),
    ],
)
def test_random_modulated_processes(kind, number):
    misses, warnings = compared(kind, number)
    assert max(misses) <= 1
    assert not warnings


@pytest.mark.parametrize(
    ("law", "top"),
    [
        (lambda N, negbin: negbin(2 * N / (1 + N / 20), 5), 500),
        (lambda N, negbin: negbin(np.minimum(1.5 * N, 8), 0.7), 600),
    ],
    ids=["Beverton-Holt", "ceiling"],
)
def test_negative_binomial_noise_of_a_fixed_size(law, top):
    parts = {"start": {"N": 10}, "next": {"N": law}}
    assert_right(qsd.solve(qsd.Process(**parts)), on_box(parts, (top,))[0].solve().log10_tau)


def test_a_count_that_never_changes():
    laws = {"X": "poisson(2 * X / (1 + X / C))", "C": "C"}
    solution = qsd.solve(qsd.Process(start={"X": 5, "C": 20}, next=laws, ends="X == 0"))
    alone = {"start": {"X": 5}, "next": {"X": lambda X, poisson: poisson(2 * X / (1 + X / 20))}}
    assert_right(solution, on_box(alone, (150,))[0].solve().log10_tau)


@slow
def test_a_rare_outbreak_counts_by_its_length_and_size():
    events = {
        "-> X": lambda X, E: 0.5 * np.minimum(X, 5) + 30 * E * X * np.maximum(0, 1 - X / 3000),
        "X ->": lambda X: X / (1 + X / 100) + X / 20,
        "-> E": lambda E: 1e-11 * (1 - E),
        "E ->": lambda E: E,
    }
    parts = {"start": {"X": 3, "E": 0}, "events": events, "ends": lambda X: X == 0}
    solution, (chain, _, states) = qsd.solve(qsd.Process(**parts)), on_box(parts, (3100, 1))
    assert_right(solution, (exact := chain.solve()).log10_tau)
    assert solution.mean[0] == pytest.approx(states[0] @ exact.qsd, rel=solution.mean_error)


def test_a_seed_bank():
    events = {"-> A": "1.5 * A", "A ->": "A * (1 + A / 10)", "A -> D": "1e-3 * A"}
    events |= {"D -> A": "1e-4 * D", "D ->": "1e-4 * D"}
    assert_right(qsd.solve(qsd.Process(start={"A": 10, "D": 0}, events=events)), 3.7015957555021943)


@pytest.mark.parametrize("size", [40, 100_000])
def test_a_rare_burst_counts_by_its_size(size):
    """The rates are linear, so the mean falls at the rate of extinction."""
    events = {"-> X": "0.5 * X", "X ->": "X", f"-> {size} X": "1e-9 * X"}
    try:
        solution = qsd.solve(qsd.Process(start={"X": 1}, events=events), max_memory="300MB")
    except qsd.LimitError:
        assert size > 40
    else:
        assert_right(solution, -math.log10(0.5 - 1e-9 * size))


@pytest.mark.parametrize(
    ("parts", "time", "mean"),
    [
        ({"start": {"N": 5}, "next": {"N": "poisson(0.9 * N)"}}, 25, 5.506776640084375),
        pytest.param(
            {"start": {"X": 1}, "events": {"X ->": "X", "-> 100000 X": "1e-9 * (X == 1)"}},
            5,
            1.00049985,
            marks=slow,
        ),
    ],
)
def test_mean_counts_are_within_their_error(parts, time, mean):
    fate = qsd.fate(qsd.Process(**parts))
    assert abs(fate.mean_counts(time)[0] / mean - 1) <= fate.error(time) < 2e-6


def test_a_rare_pulse_moves_the_mean_count():
    """Each individual lives an exponential time, so the pulse's survivors are binomial."""
    events = {"X ->": "X", "-> 2000 X": "1e-10 * (X == 1)"}
    fate = qsd.fate(qsd.Process(start={"X": 1}, events=events))
    # To first order: a pulse at s leaves 2000 exp(s − 5) more, and had the weight exp(−s).
    times = np.linspace(0, 5, 2001)
    alive = 1 - (1 - np.exp(times - 5)) ** 2001
    extra = trapezoid(np.exp(5 - times) * (2001 * np.exp(times - 5) - alive), times)
    assert abs(fate.mean_counts(5)[0] - 1 - 1e-10 * extra) <= fate.error(5)
    assert fate.mean_counts(5)[0] - 1 > fate.error(5)


@pytest.mark.skipif(sys.platform != "linux", reason="it reads /proc")
@slow
def test_the_memory_limit_holds_for_many_counts():
    """The peak from getrusage would include that of the process that runs the tests."""
    code = """
import qsd
names, events = [f"X{i}" for i in range(10)], {}
for name in names:
    events |= {f"-> {name}": f"({' + '.join(names)}) / 5 * (1 - {name} / 15)", f"{name} ->": name}
try:
    qsd.solve(qsd.Process(start=dict.fromkeys(names, 7), events=events), max_memory="500MB")
except qsd.LimitError:
    print(open("/proc/self/status").read().split("VmHWM:")[1].split()[0])
"""
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert int(run.stdout) < 600_000
