"""Every independently computed case, with `rel_error` never below the true error."""

import math

import pytest

import qsd
from tests.oracles import REFERENCE, log_gap

SLOW = {"w0_thr_K5000_subcritical", "w0_lin_K5000_r0.001", "w0_thr_K2000_huge", "fig3b", "fig5b"}
SLOW |= {"fig5c", "fig7"}
SMALL = [name for name, case in REFERENCE.items() if case["model"]["K"] <= 60]


def check(name, rtol, method="auto"):
    case = REFERENCE[name]
    model = qsd.Model.from_dict(case["model"])
    solution = qsd.solve(model, rtol=rtol, start=case.get("start"), method=method)
    unknown = 10.0 ** -case["digits"] * math.log(10)
    assert solution.rel_error <= rtol
    for key in {"log10_tau", "log10_time_from_start"} & case.keys():
        assert log_gap(getattr(solution, key), case[key]) <= solution.rel_error + unknown
    found = dict(
        zip(("mean_C", "mean_D", "mean_N"), (*solution.mean, sum(solution.mean)), strict=True)
    )
    assert solution.mean_error <= rtol
    for key in found.keys() & case.keys():
        assert found[key] == pytest.approx(case[key], rel=solution.mean_error + unknown, abs=0)
    return solution


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.slow] * (name in SLOW)) for name in REFERENCE]
)
def test_reference_case(name):
    check(name, 1e-9 if name in SMALL else 1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("name", SMALL)
def test_on_every_state(name):
    assert check(name, 1e-9, "lattice").method == "lattice"


@pytest.mark.parametrize("rtol", [0.1, 1e-3, 1e-11])
@pytest.mark.parametrize("name", ["2d_thr_K8_slow_mixing", "2d_lin_K60_two_routes"])
def test_the_error_is_honest_at_any_tolerance(name, rtol):
    check(name, rtol)
