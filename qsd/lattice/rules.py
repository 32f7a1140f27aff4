"""Gauss rules for sums over runs of whole numbers. All their weights are positive."""

from typing import Any

import numpy as np
from scipy.linalg.lapack import dsterf, dstev
from scipy.special import ndtr

from qsd.arrays import Floats, Ints
from qsd.errors import LimitError

# A long run is first thinned to this many points for each node that it will get.
_POINTS_PER_NODE = 8
# In this many degrees the recurrence cannot overflow.
_RESCALE_EVERY = 32
# Gram's rule takes the square of its nodes to find. One with more than these is pieced together.
# That takes a long rule of Gram's, which does not pay unless some rule has the second number.
_MOST_GRAM_NODES, _WORTH_JOINING = 256, 320
# A rule with more than this share of its states is still on whole numbers at the join.
_SPARSE = 0.1
# In nodes from the end: the middle of a join, and its standard deviation. At 8 of those it is over.
_JOIN, _JOIN_WIDTH = 56.0, 7.0


def run_rules(spans: Floats, counts: Ints) -> tuple[Floats, Floats]:
    """As `gram_rules`, but in a time that is linear in the nodes."""
    long = (
        (counts > _MOST_GRAM_NODES)
        & (counts < _SPARSE * spans)
        & (counts.max(initial=0) > _WORTH_JOINING)
    )
    nodes, weights = np.empty((2, counts.sum()))
    for which, rules in (~long, gram_rules), (long, _joined_rules):
        if which.any():
            own = which.repeat(counts)
            nodes[own], weights[own] = rules(spans[which], counts[which])
    return nodes, weights


def _joined_rules(spans: Floats, counts: Ints) -> tuple[Floats, Floats]:
    """The trapezoidal rule in the angle, joined at each end to one Gram rule of the same spacing.

    Away from the ends a sum is an integral. There Gram's nodes lie on a smooth function X(k) of
    their number, with the weights X′(k), and any function that is as smooth serves as well.
    """
    size, ends = 2 * _MOST_GRAM_NODES, int(2 * _JOIN)
    span = size**2 * ((spans + 1) / counts**2).max() - 1
    gram, shares = gram_rules(np.array([span]), np.array([size]))
    number = np.arange(counts.sum()) - (np.cumsum(counts) - counts).repeat(counts)
    length, count = (spans + 1).repeat(counts), counts.repeat(counts)
    k = np.minimum(number, count - 1 - number)
    angle = np.pi * (k + 0.5) / count
    nodes = length * np.sin(angle / 2) ** 2 - 0.5
    weights = length * np.sin(angle) * np.pi / (2 * count)
    near = np.flatnonzero(k < ends)
    own, past = k[near], (k[near] - _JOIN) / _JOIN_WIDTH
    offset, joined = nodes[near] - gram[own], ndtr(past)
    slope = np.exp(-(past**2) / 2) / (_JOIN_WIDTH * np.sqrt(2 * np.pi))
    nodes[near] = gram[own] + joined * offset
    weights[near] = shares[own] + joined * (weights[near] - shares[own]) + slope * offset
    return np.where(k == number, nodes, length - 1 - nodes), weights


def gram_rules(spans: Floats, counts: Ints) -> tuple[Floats, Floats]:
    """Gauss rules for the sums over 0, 1, …, span, one after another; each count is even.

    Their polynomials are Gram's, whose recurrence holds for a real span too.
    """
    if not len(spans):
        return np.zeros(0), np.zeros(0)
    halves = counts // 2
    squares = _recurrence(spans[:, None], np.arange(counts.max() + 1.0))
    offsets = []
    for square, count in zip(squares, counts, strict=True):
        # The nodes are symmetric, so their squared offsets solve a problem of half the size.
        even, odd = square[0:count:2], square[1:count:2]
        if count == 2:
            offsets.append(np.sqrt(odd))
        else:
            offsets.append(np.sqrt(_converged(dsterf(even + odd, np.sqrt(odd[:-1] * even[1:])))[0]))
    rule = np.repeat(np.arange(len(spans)), halves)
    offset = np.concatenate(offsets)
    weight = (spans[rule] + 1) * _christoffel(np.sqrt(np.abs(squares)), counts[rule], rule, offset)
    rule, offset = np.r_[rule, rule], np.r_[-offset, offset]
    order = np.lexsort((offset, rule))
    return (spans[rule] / 2 + offset)[order], np.r_[weight, weight][order]


def _recurrence(span: Floats, degree: Floats) -> Floats:
    """The squared off-diagonal of the Jacobi matrix."""
    return np.asarray(degree**2 * ((span + 1) ** 2 - degree**2) / (16 * degree**2 - 4))


def _christoffel(steps: Floats, counts: Ints, rule: Ints, offset: Floats) -> Floats:
    """Each node's share of its rule's weight.

    The recurrence runs from the top degree down. Upwards it is unstable at the outer nodes, which
    close in on whole numbers.
    """
    order = np.argsort(-counts, kind="stable")
    counts, rule, offset = counts[order], rule[order], offset[order]
    steps = np.ascontiguousarray(steps.T)
    above, value, total = np.zeros(len(rule)), np.ones(len(rule)), np.ones(len(rule))
    degrees = np.arange(counts[0] - 1, 0, -1)
    for degree, live in zip(degrees, np.searchsorted(-counts, -degrees), strict=True):
        step = steps[degree].take(rule[:live])
        below = (offset[:live] * value[:live] - above[:live]) / step
        above[:live] = step * value[:live]
        value[:live] = below
        total[:live] += below * below
        if not degree % _RESCALE_EVERY:
            norm = np.sqrt(total)
            above, value, total = above / norm, value / norm, np.ones(len(rule))
    share = np.empty(len(rule))
    share[order] = value**2 / total
    return share


def mapped_rule(first: int, last: int, count: int, angle: float) -> tuple[Floats, Floats]:
    """The Gauss rule for the sum over first..last in the variable sin(angle · t).

    Here t runs from −1 to 1, linearly in √N. An angle near π/2 undoes the crowding of Gauss nodes
    at the ends, and so saves up to a third of them.
    """
    low, high = np.sqrt(first), np.sqrt(last)
    points, masses = _thinned(first, last, count)
    variable = np.sin(angle * (2 * (np.sqrt(points) - low) / (high - low) - 1))
    basis = np.empty((count, len(points)))
    diagonal, beside = np.empty(count), np.empty(count)
    vector = np.sqrt(masses / masses.sum())
    for j in range(count):  # Lanczos, reorthogonalised: outer nodes converge to whole numbers
        basis[j] = vector
        vector = variable * vector
        diagonal[j] = vector @ basis[j]
        vector -= diagonal[j] * basis[j] + (beside[j - 1] * basis[j - 1] if j else 0)
        vector -= (basis[: j + 1] @ vector) @ basis[: j + 1]
        beside[j] = np.sqrt(vector @ vector)
        vector /= beside[j]
    nodes, vectors = _converged(dstev(diagonal, beside[:-1]))
    sizes = (low + (high - low) * (np.arcsin(nodes) / angle + 1) / 2) ** 2
    return np.clip(sizes, first, last), masses.sum() * vectors[0] ** 2


def _converged(returned: tuple[Any, ...]) -> tuple[Floats, ...]:
    """What a LAPACK routine found, unless its `info` says that it failed."""
    if info := returned[-1]:
        raise LimitError(
            f"LAPACK did not find the nodes of a quadrature rule (info = {info}). Another --rtol, "
            "or --method lattice, avoids that rule."
        )
    return returned[:-1]


def _thinned(first: int, last: int, count: int) -> tuple[Floats, Floats]:
    """The whole numbers first..last, with Gram rules standing in for them where they are dense."""
    edges = np.unique(np.round(np.linspace(np.sqrt(first), np.sqrt(last + 1), count + 1) ** 2))
    lengths = np.diff(edges)
    long = lengths > 2 * _POINTS_PER_NODE
    points, masses = gram_rules(lengths[long] - 1, np.full(long.sum(), _POINTS_PER_NODE))
    points += edges[:-1][long].repeat(_POINTS_PER_NODE)
    whole = np.arange(first, last + 1.0)[np.repeat(~long, lengths.astype(int))]
    return np.r_[whole, points], np.r_[np.ones(len(whole)), masses]
