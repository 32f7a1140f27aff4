"""`prove` encloses values that were computed with other code, as narrowly as it is asked to."""

import logging
import math
from dataclasses import replace
from fractions import Fraction

import pytest

import qsd
from qsd.proposer import prove as proving
from studies.verification import report
from studies.verification.families import FAMILIES
from studies.verification.search import Options, run_case, search
from tests.checker import exact
from tests.kinds import KINDS
from tests.oracles import REFERENCE

slow = pytest.mark.slow
SMALL = qsd.Model(qsd.Threshold(10, 0.2), w=1, R=3, u=0.05)
IN_REACH = [
    pytest.param(name, marks=[slow] * (case["model"]["K"] > 30))
    for name, case in REFERENCE.items()
    if case["log10_tau"] < 250 and name not in ("fig5b", "fig5c")
]


def assert_encloses(proof, log10_tau, unknown=1e-14):
    assert proof.log10_tau_low - unknown <= log10_tau <= proof.log10_tau_high + unknown
    assert (proof.log10_tau_high - proof.log10_tau_low) * math.log(10) <= proof.rtol
    assert proof.complete
    assert proof.consistent


@pytest.mark.parametrize("name", IN_REACH)
def test_reference_cases_are_enclosed(name):
    case = REFERENCE[name]
    proof = qsd.prove(qsd.Model.from_dict(case["model"]))
    assert_encloses(proof, case["log10_tau"], 10.0 ** -case["digits"])
    assert not proof.warnings


@pytest.mark.slow
def test_two_wells_between_which_mutation_is_very_rare():
    proof = qsd.prove(qsd.Model(qsd.Threshold(100, 0.12), w=0.5, R=5, u=1e-13))
    assert_encloses(proof, math.log10(219805666825.7), 1e-12)


@pytest.mark.slow
def test_two_wells_that_tie():
    """So rare a mutation changes the lifetime of either pure population by nothing."""
    model = qsd.Model(qsd.Threshold(6, 0.5), w=0.5, payoffs=[[1, 0], [0, 1]], u=1e-30)
    rate = exact.decay_rate(model.replace(u=0).to_dict(), [(n, 0) for n in range(1, 90)])
    assert_encloses(qsd.prove(model, rtol=1e-9), -math.log10(rate))


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_model(kind):
    model = KINDS[kind]
    proof, solution = qsd.prove(model, rtol=1e-8), qsd.solve(model, rtol=1e-11, method="lattice")
    assert_encloses(proof, solution.log10_tau, solution.rel_error)
    assumes = any(map(callable, model.to_dict().values()))
    assert [f" {proof.cap}" in text and "assumes" in text for text in proof.warnings] == [
        True
    ] * assumes


@pytest.mark.parametrize(
    ("w", "r"), [(0, 9), (0, 599), pytest.param(1e-300, 599, marks=slow), (1e-300, -1 + 1e-10)]
)
def test_the_closed_form_for_K_of_one(w, r):
    """Every state has 1 + r offspring on average, so E[τ] = exp(1 + r)."""
    proof = qsd.prove(qsd.Model(qsd.Threshold(1, r), w=w, R=2, u=0.1))
    assert_encloses(proof, (1 + r) / math.log(10), 1e-13)


@pytest.mark.parametrize("u", [0, 0.1])
def test_a_population_without_offspring(u):
    assert_encloses(qsd.prove(qsd.Model(qsd.Threshold(5, -1), w=0.1, R=2, u=u)), 0)


def test_a_branching_process_has_its_mean_as_eigenvalue():
    assert_encloses(qsd.prove(qsd.Model(qsd.Linear(1, 0, 0.75), w=0, R=2, u=0)), math.log10(4))


@pytest.mark.parametrize("payoffs", [[[-1, 1], [2, -1]], [[0, -1], [0, 0.3]], [[0.3, 0], [0, 0.3]]])
def test_each_class_is_bounded_without_mutation(payoffs):
    p = {"baseline": "linear", "K": 4, "r": 1.0, "w": 0.9, "payoffs": payoffs, "u": 0}
    classes = {
        "cooperators only": [(n, 0) for n in range(1, 9)],
        "defectors only": [(0, n) for n in range(1, 9)],
        "mixed": [(c, d) for c in range(1, 8) for d in range(1, 9 - c)],
    }
    lifetimes = {name: 1 / exact.decay_rate(p, states) for name, states in classes.items()}
    proof = qsd.prove(qsd.Model.from_dict(p))
    assert_encloses(proof, math.log10(max(lifetimes.values())))
    for name, lifetime in lifetimes.items():
        assert proof.classes[name][0] <= lifetime <= proof.classes[name][1]


def test_classes_that_tie_are_each_bounded_closely():
    model = qsd.Model(qsd.Threshold(50, -0.02), w=0.5, payoffs=[[0, -1], [-1, 0]], u=0)
    rate = exact.decay_rate(model.to_dict(), [(n, 0) for n in range(1, 130)])
    assert_encloses(qsd.prove(model, rtol=1e-9), -math.log10(rate))


def test_past_the_range_of_floats_there_is_a_lower_bound_and_the_reason():
    proof = qsd.prove(qsd.Model(qsd.Threshold(1, 699), w=0, R=2, u=0))
    assert 280 < proof.log10_tau_low < 700 / math.log(10)
    assert (proof.tau_high, proof.log10_tau_high, proof.complete) == (math.inf, math.inf, False)
    assert "underflow" in proof.warnings[0]


def test_a_bracket_that_is_too_wide_is_printed_with_the_reason(cli):
    run = cli("prove --baseline linear --K 1 --r 0 --cK 0.7 --w 0.5 --R 2 --u 0.5 --json")
    truth = qsd.solve(qsd.Model.from_dict(run.json["model"]))
    assert run.status == 3
    assert 0.99 * truth.tau < run.json["tau_low"] < truth.tau * (1 + truth.rel_error)
    assert (run.json["log10_tau_high"], run.json["complete"]) == (None, False)
    assert "every mix" in run.json["warnings"][0]
    assert "every mix" in run.err


def test_rounding_limits_the_width_of_a_slow_model():
    proof = qsd.prove(qsd.Model(qsd.Threshold(300, -0.001), w=0, R=2, u=0), rtol=1e-11)
    assert 1e-11 < proof.width < 1e-8
    assert "rounding" in proof.warnings[0]


def test_the_printed_bounds_hold_the_true_ones(cli):
    words = "prove --baseline threshold --K 10 --r 0.2 --w 1 --R 3 --u 0.05"
    printed, found = cli(words).out.split("between ")[1].split(), cli(f"{words} --json").json
    assert Fraction(printed[0]) <= found["tau_low"] < found["tau_high"] <= Fraction(printed[2])
    assert (
        found["log10_tau_low"] < REFERENCE["2d_thr_K10_w1"]["log10_tau"] < found["log10_tau_high"]
    )


@pytest.mark.parametrize("shift", [-1e-5, 1e-5])
def test_a_solver_that_contradicts_the_proof_is_denounced(shift, cli, monkeypatch, caplog):
    def wrong(*arguments, **options):
        solution = qsd.solve(*arguments, **options)
        return replace(solution, log10_tau=solution.log10_tau + shift)

    monkeypatch.setattr(proving, "solve", wrong)
    run = cli("prove --preset fig4 --K 3")
    assert run.status == 1
    assert "CONTRADICTS" in run.out
    assert "CONTRADICTS" in run.err
    assert [record.levelno for record in caplog.records] == [logging.ERROR]


def test_states_that_do_not_fit_are_refused_before_they_are_listed():
    lines = []
    with pytest.raises(qsd.LimitError, match=r"A proof on [\d,]+ states needs .* --max-memory"):
        qsd.prove(qsd.preset("fig4").replace(K=2000), max_memory="400MB", progress=lines.append)
    assert lines
    assert not any("states" in line for line in lines)


@pytest.mark.parametrize("options", [{"rtol": 0}, {"rtol": "1e-6"}, {"max_memory": "lots"}])
def test_bad_options(options):
    with pytest.raises(qsd.InputError):
        qsd.prove(SMALL, **options)


@pytest.mark.parametrize("family", ["stag_hunt", "table", pytest.param("far_bump", marks=slow)])
def test_the_solver_is_within_its_error_of_a_proof(family):
    assert not report.complaint(run_case(family, 0, Options(True, 0, proved=True)))


@slow
def test_hundreds_of_solves_are_within_their_errors_of_proofs():
    outcomes = list(search(FAMILIES, range(26), Options(time_limit=0, proved=True), workers=2))
    complaints = filter(None, map(report.complaint, outcomes))
    assert report.passed(outcomes), "\n".join([*complaints, report.summary(outcomes)])
