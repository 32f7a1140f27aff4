"""Chains whose slowest modes lie close together, against closed forms."""

import numpy as np
import pytest
from scipy import sparse

import qsd
from tests.chain import exact


@pytest.mark.parametrize("size", [300, 3000])
def test_a_ring(size):
    ring = sparse.csr_array((np.full(size, 0.7), (np.arange(size), np.roll(np.arange(size), 1))))
    solution = qsd.Chain(ring, "substochastic").solve()
    assert solution.tau == pytest.approx(1 / 0.3, rel=solution.rel_error)
    assert solution.qsd == pytest.approx(1 / size, rel=solution.qsd_error)
    assert solution.qsd_error < 1e-7
    assert solution.relaxation_time == pytest.approx(0.5 / np.sin(np.pi / size), rel=1e-7)


def test_a_landscape_whose_two_directions_are_independent():
    rng, side, lines = np.random.default_rng(0), 60, []
    for _ in range(2):
        links, deaths = rng.lognormal(size=side - 1), rng.uniform(1, 1.01, side)
        line = np.diag(links, 1) + np.diag(links, -1)
        lines.append((line - np.diag(line.sum(axis=1) + deaths), deaths))
    rates, leak = sparse.kronsum(lines[1][0], lines[0][0]), np.add.outer(lines[0][1], lines[1][1])
    said = []
    solution = qsd.Chain(rates, "generator", absorption=leak.ravel()).solve(progress=said.append)
    (first, rows), (second, columns) = (np.linalg.eigh(-line) for line, _ in lines)
    shape = np.outer(rows[:, 0], columns[:, 0]).ravel()
    assert solution.decay_rate == pytest.approx(first[0] + second[0], rel=1e-12)
    assert solution.qsd == pytest.approx(shape / shape.sum(), rel=1e-9)
    gap = min(first[1] - first[0], second[1] - second[0])
    assert solution.relaxation_time == pytest.approx(1 / gap, rel=1e-7)
    assert any("shift" in line for line in said)


def test_a_drift_whose_qsd_spans_more_than_floats_do():
    size, up, down = 3000, 0.2, 0.8
    walk = sparse.diags_array([down, up], offsets=[-1, 1], shape=(size, size))
    solution = qsd.Chain(walk, "substochastic").solve()
    angle, states = np.pi / (size + 1), np.arange(1, size + 1)
    assert solution.decay_rate == pytest.approx(1 - 0.8 * np.cos(angle), rel=solution.rel_error)
    shape = np.log10(np.sin(states * angle)) + states / 2 * np.log10(up / down)
    assert np.ptp(solution.log10_qsd - shape) * np.log(10) < solution.qsd_error < 1e-4


def test_many_wells_that_all_last_long():
    """Fifty copies of one epidemic, joined in a ring by moves far rarer than its extinction."""
    line = exact.birth_death(*exact.sis(60, 4.0)).tocsr()
    alone = qsd.Chain(line, "generator").solve()
    hop = alone.decay_rate / 10 * (np.roll(np.eye(50), 1, axis=1) - np.eye(50))
    leak = np.tile(line[1:, [0]].toarray().ravel(), 50)
    solution = qsd.Chain(sparse.kronsum(line[1:, 1:], hop), "generator", absorption=leak).solve()
    assert solution.tau == pytest.approx(alone.tau, rel=solution.rel_error + alone.rel_error)
    assert solution.qsd == pytest.approx(np.tile(alone.qsd[1:], 50) / 50, rel=solution.qsd_error)
    assert alone.tau > 1e15
    assert solution.qsd_error < 1e-7


@pytest.mark.parametrize("size", [300, 1500])
def test_a_second_mode_that_rounding_decides_is_refused(size):
    """Around a one-way ring of unequal rates, the eigenvalues are all but the diagonal's."""
    rng, states = np.random.default_rng(2), np.arange(size)
    onward, killing = rng.random(size) + 0.1, rng.random(size)
    rates = sparse.csr_array((onward, (states, (states + 1) % size)))
    rates -= sparse.diags_array(onward + killing)
    solution = qsd.Chain(rates, "generator", absorption=killing).solve()
    assert solution.decay_rate == pytest.approx((onward + killing).min(), rel=solution.rel_error)
    assert solution.qsd_error < 1e-6
    with pytest.raises(qsd.LimitError, match="sensitive to rounding"):
        solution.relaxation_time  # noqa: B018
