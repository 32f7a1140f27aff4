"""How far a region must reach for the flow out of it to fall by so many nats.

Nothing here can make an answer wrong: the region is solved and judged again.
"""

from collections.abc import Iterator
from itertools import combinations, product
from typing import NamedTuple

import numpy as np

from qsd.arrays import Bools, Floats, Ints

# The tail is read at these shares of the way to the edge, where escapes have not yet thinned it.
_INNER, _OUTER = 0.35, 0.75
_MOST_STRETCH = 2.0
_STATES_READ, _PRODUCTS_AT_ONCE = 100_000, 1 << 20


class Hull(NamedTuple):
    """The states x with normals · x ≤ offsets."""

    normals: Floats
    offsets: Floats

    def __call__(self, states: Ints) -> Bools:
        products = _products(self.normals, states)
        return np.concatenate([(own <= self.offsets[:, None]).all(axis=0) for own in products])


def _products(directions: Floats, points: Floats | Ints) -> Iterator[Floats]:
    """directions · points, for some points at a time, since many counts have many directions."""
    parts = 1 + len(directions) * points.shape[1] // _PRODUCTS_AT_ONCE
    return (directions @ own for own in np.array_split(points.astype(float), parts, axis=1))


def _directions(counts: int) -> Floats:
    if counts <= 3:
        vectors = np.array(list(product(range(-3 + (counts > 2), 4 - (counts > 2)), repeat=counts)))
        vectors = vectors[np.gcd.reduce(vectors, axis=1) == 1]
    else:
        axes = np.vstack([np.eye(counts), -np.eye(counts)])
        vectors = np.array([*axes, *(a + b for a, b in combinations(axes, 2) if (a + b).any())])
    return np.asarray(vectors / np.linalg.norm(vectors, axis=1, keepdims=True))


def whitening(states: Ints, log_weights: Floats) -> tuple[Floats, Floats]:
    """The mean under the weights, and a matrix that makes their spread 1 in every direction."""
    weights = np.exp(log_weights - log_weights.max())
    centre = states @ weights / weights.sum()
    offsets = states - centre[:, None]
    values, vectors = np.linalg.eigh((offsets * weights) @ offsets.T / weights.sum())
    return centre, vectors.T / np.sqrt(np.maximum(values, 0) + 0.25)[:, None]


def hull_of(states: Ints, log_weights: Floats, exits: Ints, needs: Floats, jump: float) -> Hull:
    """Around the centre and the `exits`, each pushed out until the weights fall by its need.

    In each direction, −log weight is taken to grow as a power of the distance, from 1 to 2.
    """
    centre, whiten = whitening(states, log_weights)
    directions = _directions(len(states))
    outwards = whiten @ (exits - centre[:, None])
    nearest = np.concatenate([own.argmax(axis=0) for own in _products(directions, outwards)])
    held = np.flatnonzero(log_weights > -np.inf)
    held = held[:: 1 + len(held) // _STATES_READ]
    inside = whiten @ (states[:, held] - centre[:, None])
    depths = log_weights.max() - log_weights[held]
    stretch = np.ones(len(needs))
    for number in np.unique(nearest):
        own = nearest == number
        along, edges = directions[number] @ inside, directions[number] @ outwards[:, own]
        edge = max(float(edges.max()), 1e-9)
        inner, outer = (depths[along >= s * edge].min(initial=np.inf) for s in (_INNER, _OUTER))
        if 0 < inner <= outer < np.inf:
            power = np.clip(np.log(outer / inner) / np.log(_OUTER / _INNER), 1, 2)
            there = outer * np.maximum(edges / (_OUTER * edge), 0.1) ** power
            stretch[own] = (1 + needs[own] / there) ** (1 / power)
        else:
            stretch[own] = _MOST_STRETCH
    targets = outwards * np.minimum(stretch, _MOST_STRETCH)
    normals = directions @ whiten
    products = _products(directions, np.hstack([targets, outwards]))
    offsets = np.max([own.max(axis=1, initial=0) for own in products], axis=0)
    return Hull(normals, offsets + normals @ centre + jump * np.abs(normals).sum(axis=1))
