"""Each step of the solver by itself, against sums over every state."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import qsd
from qsd.engine.perron import Perron
from qsd.lattice.domain import Domain, Part
from qsd.lattice.spacing import Spacing
from qsd.solver import tuning
from qsd.solver.coarse import CoarseGrids
from qsd.solver.discretise import Discretiser
from qsd.solver.drift import Drift
from qsd.solver.estimate import CutCost, ErrorBudget, cap_error
from qsd.solver.fine import FineSolution, Reading
from qsd.solver.history import History
from qsd.solver.question import Question
from qsd.solver.refine import estimate
from qsd.solver.settings import Settings
from qsd.solver.solution import solve_chain
from qsd.solver.stages import Stage
from qsd.solver.weights import Beyond
from qsd.solver.whole import Accuracy
from tests import oracles

PARAMETERS = {"baseline": "threshold", "K": 6, "r": 0.4, "w": 0.2, "R": 2, "u": 0.2}
QUESTION = Question(Domain(qsd.Model.from_dict(PARAMETERS)))
CAP = 38


def solved(chain, factorisation):
    perron = Perron(factorisation.factors, factorisation.shifted)
    return solve_chain(QUESTION, chain.nodes, perron, (0.0, 0.0))


@pytest.fixture(scope="module")
def lattice():
    discretiser = Discretiser(QUESTION, Settings.checked())
    return solved(*discretiser.dense(discretiser.grid(CAP, None), np.array([3.0, 6.0])))


@given(
    st.lists(st.floats(0, 2), min_size=1, max_size=5),
    st.floats(0, 0.9),
    st.floats(0.01, 1),
    st.floats(1, 3),
)
def test_the_drift_condition_holds_in_the_true_sum(heights, last, eigenvalue, beyond):
    table = qsd.Tabulated([*heights, last], K=40)
    drift = Drift(Domain(qsd.Model(table, w=0, R=2, u=0), Part.COOPERATORS))
    condition = drift.condition(eigenvalue)
    assert condition.rho < eigenvalue
    for size in condition.size, round(beyond * condition.size):
        following = np.arange(1, 4 * size + 200)
        logs = stats.poisson.logpmf(following, size * table(size))
        assert np.exp(logs + condition.power * np.log(following / size)).sum() <= condition.rho * (
            1 + 1e-9
        )


def test_a_passing_boom_has_a_drift_condition_only_through_its_mix():
    boom = qsd.Model(qsd.Linear(10, 0, 0.8), w=0.5, R=2, u=0.1)
    assert Drift(Domain(boom)).condition(0.9).spread > 1.2  # cooperators first grow by that
    assert Drift(Domain(boom.replace(u=0))).condition(1.0) is None


def test_one_grid_is_solved_as_plain_elimination_solves_it(lattice):
    _, steps, absorption = oracles.lattice_chain(oracles.paper_means(PARAMETERS), CAP)
    tau, distribution, _ = oracles.quasi_stationary(steps, absorption)
    assert math.exp(lattice.log_value) == pytest.approx(tau, rel=1e-9)
    np.testing.assert_allclose(np.exp(lattice.log_forward)[:200], distribution[:200], 1e-8)


@pytest.mark.parametrize("share", [1e-1, 1e-3, 1e-6])
def test_the_pruning_error_bounds_what_pruning_changes(lattice, share):
    discretiser = Discretiser(QUESTION, Settings.checked())
    grid, reference = discretiser.grid(CAP, None), tuning.best_reference(lattice)
    selection = discretiser.select(
        Stage.FINE, grid, lattice.weights(True), reference, math.log(share)
    )
    chain, factorisation = discretiser.pruned(selection, 0.0)
    pruned = solved(chain, factorisation)
    assert len(chain.nodes) < len(lattice.nodes)
    change = abs(pruned.log_value - lattice.log_value)
    assert 0 < change < CutCost(chain, pruned.weights(True)).total < 3 * share


@pytest.mark.parametrize("cap", [15, 20, 26])
def test_the_cap_error_bounds_what_the_cap_changes(lattice, cap):
    discretiser = Discretiser(QUESTION, Settings.checked())
    chain, factorisation = discretiser.dense(discretiser.grid(cap, None), np.array([3.0, 6.0]))
    capped = solved(chain, factorisation)
    bound = cap_error(chain, capped.weights(True), Beyond(lattice.weights(True).log_worst))
    assert 0 < abs(capped.log_value - lattice.log_value) < bound


def test_two_grids_that_agree_on_the_answer_by_chance_are_not_believed(lattice):
    fine, before = (
        FineSolution(None, lattice, ErrorBudget(rounding=1e-12), Reading(np.array([value])))
        for value in (1.0, 1.0 + 1e-8)
    )
    budget, reading_error = estimate(fine, before, condition=1.0, rtol=1e-6)
    assert budget.quadrature == pytest.approx(2e-8, rel=1e-3)
    assert reading_error >= budget.total > budget.quadrature


def test_the_coarse_grid_holds_a_well_that_the_answer_does_not_need():
    def baseline(N):
        return 1.3 * min(1, 20 / N) if N < 300 else 1.02 * min(1, 340 / N)

    domain = Domain(qsd.Model(baseline, w=0, R=2, u=0), Part.COOPERATORS)
    discretiser = Discretiser(Question(domain, gap=True), Settings.checked(method="quadrature"))
    whole = CoarseGrids(discretiser, History("")).solve(Accuracy(1e-6, Spacing(1.3).aliasing))
    sizes = np.arange(300, 600)
    means = sizes * np.array([baseline(size) for size in sizes])
    steps = stats.poisson.pmf(sizes, means[:, None])
    lifetime = oracles.quasi_stationary(steps, stats.poisson.cdf(299, means))[0]
    assert whole.drift.size < 400 < whole.chain.grid.cap
    assert math.exp(whole.second.log_time) == pytest.approx(lifetime, rel=1e-2)


@pytest.mark.parametrize(
    ("name", "value"), [("CAP_MARGIN", 0.0), ("DENSE_STATES", 60), ("LOSS_PER_AREA", 0.5)]
)
def test_bad_tuning_costs_time_and_not_accuracy(monkeypatch, name, value):
    monkeypatch.setattr(tuning, name, value)
    case = oracles.REFERENCE["2d_lin_K30"]
    solution = qsd.solve(qsd.Model.from_dict(case["model"]))
    assert oracles.log_gap(solution.log10_tau, case["log10_tau"]) <= solution.rel_error <= 1e-6
