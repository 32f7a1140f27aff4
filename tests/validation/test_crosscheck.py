import math
from dataclasses import replace

import pytest

import qsd
from qsd.api.crosscheck import crosscheck
from tests.kinds import KINDS

SMALL = qsd.Model(qsd.Threshold(K=7.5, r=0.3), w=0.5, R=3, u=0.2)
QUICK = {"seed": 1, "alpha": 1e-3, "max_steps": 10**7}


def failed(result):
    return {c.name for c in result.comparisons if c.p_value is not None and c.p_value < 1e-5}


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_model_agrees(kind):
    result = crosscheck(KINDS[kind], **QUICK)
    assert (result.consistent, result.method) == (True, "direct")
    assert all(line.p_value is not None for line in result.comparisons)


@pytest.mark.parametrize("kind", ["payoff function", "table"])
def test_splitting_takes_functions_too(kind):
    assert crosscheck(KINDS[kind], method="splitting", **QUICK).consistent


@pytest.mark.parametrize(
    "model",
    [
        SMALL.replace(u=0, K=3),
        SMALL.replace(u=0, w=0),
        SMALL.replace(r=-1),
        SMALL.replace(u=1e-7, K=3),
        SMALL.replace(K=1, w=0, r=40),
    ],
    ids=["no mutation", "tied classes", "barren", "rare mutation", "constant risk"],
)
def test_degenerate_models_agree(model):
    assert crosscheck(model, **QUICK).consistent


@pytest.mark.parametrize("method", ["direct", "splitting"])
def test_a_wrong_mean_time_is_caught(method):
    solution = qsd.solve(SMALL)
    wrong = replace(solution, log10_tau=solution.log10_tau + math.log10(1.6))
    result = crosscheck(wrong, method=method, **QUICK)
    assert result.consistent is False
    assert failed(result) == {"E[τ]"}


def test_a_wrong_qsd_is_caught():
    wrong = replace(qsd.solve(SMALL.replace(u=0.25)), model=SMALL)
    assert {"mean x_C", "law of x_C"} <= failed(crosscheck(wrong, **QUICK))


@pytest.mark.parametrize(
    ("model", "options", "doubt"),
    [
        (SMALL.replace(K=40), {"method": "direct"}, "lives would take"),
        (SMALL.replace(K=40), {"max_steps": 10**4}, "when splitting stopped"),
        (SMALL.replace(K=1, w=0, r=699), {}, "reaches past"),
    ],
)
def test_it_says_when_simulation_cannot_decide(model, options, doubt):
    result = crosscheck(model, **QUICK | options)
    assert result.consistent is None
    assert doubt in result.doubt


def test_a_seed_fixes_the_table():
    first, second = (crosscheck(SMALL, workers=n, **QUICK) for n in (1, 3))
    assert first.comparisons == second.comparisons


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "method", "factor"),
    [
        (qsd.preset("fig4"), "direct", 1.05),
        (qsd.preset("fig3c"), "splitting", 1.3),
        (qsd.Model(qsd.Threshold(K=800, r=0.02), w=0.1, R=3, u=0.05), "splitting", 2),
    ],
    ids=["fig4", "fig3c", "1e35"],
)
def test_at_the_papers_scale(model, method, factor):
    result = crosscheck(model, seed=1)
    line = result.comparisons[0]
    assert (result.consistent, result.method) == (True, method)
    assert line.high / factor < line.simulator < line.low * factor


@pytest.mark.slow
def test_two_wells_never_give_a_false_alarm():
    stag_hunt = qsd.Model(qsd.Threshold(K=40, r=0.1), w=0.2, payoffs=[[2, -1], [0, 1]], u=0.01)
    assert crosscheck(stag_hunt, seed=1, max_steps=10**8).consistent is not False
