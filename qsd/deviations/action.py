"""c as K → ∞, by least action, and the likeliest path to extinction."""

import math
from collections.abc import Iterator
from itertools import combinations, product

import numpy as np

from qsd.deviations.limit import Limit, Unanswered
from qsd.deviations.passage import cheapest_passage
from qsd.deviations.routes import Passage
from qsd.deviations.wells import Well

# Every pair of wells needs a path, and every graph on them is tried.
_MOST_WELLS = 5
# A value less certain than this is not given.
_WORST_ERROR = 1e-3
_EXTINCT = -1

Edges = dict[tuple[int, int], Passage]


def least_action(limit: Limit, wells: list[Well]) -> Passage:
    """Return lim log E[τ] / K, its error, and the likeliest path from the QSD's well.

    With one well it is the action of that path. With several, the population also moves between
    them, and Freidlin and Wentzell's rule for the slowest decay applies: the cheapest set of
    passages that leads every well to extinction, less the cheapest that spares one well.
    """
    if len(wells) > _MOST_WELLS:
        raise Unanswered(f"The model has {len(wells)} wells, and the limit is {_MOST_WELLS}.")
    size = max(well.size for well in wells)
    edges: Edges = {}
    for i, well in enumerate(wells):
        edges[i, _EXTINCT] = cheapest_passage(limit, well, np.zeros(2), size)
        for j, other in enumerate(wells):
            target = other.orbit[:, -1]
            if j != i and target[well.orbit[:, -1] == 0].sum() == 0:
                edges[i, j] = cheapest_passage(limit, well, target, size)

    def cost(forest: dict[int, int]) -> float:
        return math.fsum(edges[edge].action for edge in forest.items())

    everyone = tuple(range(len(wells)))
    doomed = min(_forests(edges, everyone), key=cost)
    spared = min(
        (f for rest in combinations(everyone, len(wells) - 1) for f in _forests(edges, rest)),
        key=cost,
    )
    c = cost(doomed) - cost(spared)
    error = sum(edges[edge].error for edge in doomed.items() ^ spared.items())
    # A passage that was passed over matters only if its error could make it the cheaper.
    for (i, _), passage in edges.items():
        error = max(error, passage.error - abs(passage.action - edges[i, doomed[i]].action))
    if not error <= _WORST_ERROR * c:
        raise Unanswered(
            f"The likeliest path did not settle: its action is {c:.3g}, uncertain by {error:.1g}."
        )
    (at,) = set(everyone) - set(spared)
    legs = []
    while at != _EXTINCT:
        legs.append(edges[at, doomed[at]].counts)
        at = doomed[at]
    return Passage(c, error, np.concatenate(legs, axis=1))


def _forests(edges: Edges, movers: tuple[int, ...]) -> Iterator[dict[int, int]]:
    """Every way to give each of `movers` one passage out, with no cycle."""
    for choice in product(*([j for start, j in edges if start == i] for i in movers)):
        forest = dict(zip(movers, choice, strict=True))
        ends = list(movers)
        for _ in movers:
            ends = [forest.get(end, end) for end in ends]
        if not any(end in forest for end in ends):
            yield forest
