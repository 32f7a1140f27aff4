"""The rule along N, and the carrying of weights, against true sums."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.special import logsumexp

import qsd
from qsd.lattice.carry import SKETCH_ERROR, Carry, Sketch
from qsd.lattice.defect import defect
from qsd.lattice.domain import Domain, Part
from qsd.lattice.grid import Grid
from qsd.lattice.poisson import log_pmf
from qsd.lattice.rules import mapped_rule
from qsd.lattice.spacing import Spacing
from qsd.lattice.steps import log_steps


@given(st.floats(300, 700), st.floats(0.5, 60), st.floats(1e-4, 0.5), st.floats(-1.5, 1.5))
def test_two_steps_have_their_true_mean_across_any_bump(centre, width, height, offset):
    def baseline(N):
        return 0.9 + height * math.exp(-(((N - centre) / width) ** 2))

    domain = Domain(qsd.Model(baseline, w=0, R=2, u=0), Part.COOPERATORS)
    nodes, mean = Grid(domain, 1100, Spacing(0.9)).nodes(), centre + offset * centre**0.5
    sizes = np.arange(1, 1101)
    true = stats.poisson.pmf(sizes, mean) @ (sizes * [baseline(size) for size in sizes.tolist()])
    chances = np.exp(nodes.log_weight + log_pmf(nodes.sizes, np.array([mean])))
    assert chances @ nodes.means[0] == pytest.approx(true, rel=1e-9)


def test_the_defect_sees_a_bump_between_the_nodes_and_nothing_in_a_parabola():
    sizes, (nodes, weights) = np.arange(100.0, 901), mapped_rule(100, 900, 50, 1.2)
    between = round((nodes[24] + nodes[25]) / 2)

    def measured(image):
        return defect(sizes, image(sizes)[:, None], nodes, weights, image(nodes)[:, None])

    assert measured(lambda N: N * (2 - N / 1000)) == 0
    # One size with chance 1/√(2πN) moves the mean by 1, which is 1/√N standard deviations.
    spike = measured(lambda N: N + (between == N))
    assert spike == pytest.approx(1 / (between * math.sqrt(2 * math.pi)), rel=0.2)


@pytest.mark.parametrize("u", [1e-13, 0.2])
def test_carried_weights_are_the_full_sums(u):
    domain = Domain(qsd.Model(qsd.Linear(150, 2.2), w=0.2, R=3, u=u))
    coarse, fine = (Grid(domain, 210, Spacing(spacing)).nodes() for spacing in (1.4, 1.0))
    logs = 30 * np.random.default_rng(0).standard_normal(len(coarse))
    carry = Carry(coarse, fine)
    forward = logsumexp(logs[:, None] + log_steps(coarse.means, fine), axis=0)
    np.testing.assert_allclose(carry.forward(logs).logs, forward, atol=0.1)
    backward = logsumexp(log_steps(fine.means, coarse) + logs, axis=1)
    np.testing.assert_allclose(carry.back(logs).logs, backward, atol=0.1)


@pytest.mark.parametrize("roughness", [0, 3, 300])
def test_no_sum_rises_far_above_its_sketch(roughness):
    domain = Domain(qsd.Model(qsd.Linear(500, 1.2), w=0.2, R=3, u=0.05))
    coarse, fine = (Grid(domain, 800, Spacing(spacing)).nodes() for spacing in (2.6, 1.0))
    logs = roughness * np.random.default_rng(0).standard_normal(len(coarse)) - coarse.counts[0] / 4
    sketch, steps = Sketch(coarse, fine), log_steps(coarse.means, fine)
    assert np.mean(~sketch.unsure) > 0.3
    above = logsumexp(logs[:, None] + steps, axis=0) - sketch.forward(logs)
    assert above[~sketch.unsure].max() < SKETCH_ERROR
    above = logsumexp(log_steps(fine.means, coarse) + logs, axis=1) - sketch.back(logs)
    assert above[~sketch.unsure].max() < SKETCH_ERROR
