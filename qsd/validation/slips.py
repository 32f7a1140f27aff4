"""Usual slips in a simulator of the paper's model, each with the law that it gives."""

import math
from collections.abc import Iterator
from copy import copy
from typing import NamedTuple

import numpy as np
from scipy import stats

from qsd.arrays import Floats
from qsd.lattice.poisson import log_pmf, log_tail
from qsd.model.games import MatrixGame
from qsd.model.model import Model
from qsd.validation.statistics import jitter_for
from qsd.validation.transitions import Moves, log_likelihood
from qsd.validation.verdict import Suspect

_DOUBLED = Suspect(
    "u for u/2", "offspring switch type twice as often as they should: with chance u, not u/2", None
)
_FACTOR = Suspect(
    "cost as a factor",
    "the cost multiplies, F_C = (1 − w)(1 + wRp) f, where it should be (1 − w + wRp) f",
    None,
)
_SELF = Suspect(
    "oneself left out", "each plays with the N − 1 others, where it should be all N", None
)


class _WithoutSelf(MatrixGame):
    """One who is alone meets no cooperator."""

    def factors(self, w: float, x_C: Floats, x_D: Floats) -> tuple[Floats, Floats]:
        (a, b), (c, d) = 1 + w * np.array(self.matrix)
        others = np.maximum(x_C + x_D - 1, 1)
        first, second = (np.clip(count / others, 0, 1) for count in (x_C - 1, x_C))
        return a * first + b * (1 - first), c * second + d * (1 - second)


def slipped_models(model: Model) -> dict[Suspect, Model]:
    """Those that amount to another model."""
    found = {}
    if 0 < max(model.u_CD, model.u_DC) <= 0.5:
        found[_DOUBLED] = model.replace(u_CD=2 * model.u_CD, u_DC=2 * model.u_DC)
    if model.w and isinstance(R := model.R, float):
        found[_FACTOR] = model.replace(payoffs=[[max(R - 1 - model.w * R, -1), -1], [R, 0]])
    if model.w and isinstance(model._game, MatrixGame):
        found[_SELF] = other = copy(model)
        vars(other)["_game"] = _WithoutSelf(model._game.matrix)
    return found


class Account(NamedTuple):
    """Steps that are Poisson, with the means that they carry, if the simulator has this slip."""

    suspect: Suspect
    moves: Moves
    log_likelihood: float


def accounts(model: Model, moves: Moves) -> Iterator[Account]:
    """Of the slips that no model has."""
    for first, names in enumerate((("cooperators", "defectors"), ("defectors", "cooperators"))):
        halfway, stated = moves.before.copy(), moves.means_under(model)
        halfway[first] = moves.after[first]
        born = np.array(model.capacities(*halfway))
        # Mutants may come from the new counts, or from the old.
        old = np.where(halfway > 0, born, model.capacities(*moves.before)) * moves.before
        flow = model.u_CD * old[0] - model.u_DC * old[1]
        why = "the {} are replaced first, and the {} then breed among the new ones".format(*names)
        for later in model.means(*halfway), (old[0] - flow, old[1] + flow):
            own = moves._replace(means=np.where(np.c_[[0, 1]] == first, stated, later))
            suspect = Suspect("types updated in turn", why, None)
            yield Account(suspect, own, log_likelihood(model, own))
    largest = moves.after.sum(axis=0).max()
    if (K := model.baseline.K) is not None and K - 2 < largest <= math.ceil(K) + 1:
        # Scaling both counts down, and rounding them, can leave one more or one fewer.
        for cap in {min(largest, max(math.floor(K) - less, 1)) for less in (-1, 0, 1)}:
            yield _uncapped(model, moves, cap, K)


def _uncapped(model: Model, moves: Moves, cap: float, K: float) -> Account:
    """Draws anew the steps that reach the cap, since there are many ways to cull."""
    sizes = moves.after.sum(axis=0)
    means = moves.means_under(model)
    random = jitter_for(moves.after)
    rows = np.flatnonzero((sizes >= cap) & means.any(axis=0))
    totals, after = means[:, rows].sum(axis=0), moves.after.copy()
    tails = log_tail(cap, totals)
    drawn = stats.poisson.isf(np.maximum(random.random(len(rows)) * np.exp(tails), 1e-15), totals)
    drawn = np.maximum(drawn, sizes[rows]).astype(np.int64)
    cooperators = random.binomial(drawn, means[0, rows] / totals)
    after[:, rows] = cooperators, drawn - cooperators
    gain = float((tails - log_pmf(sizes[rows], totals)).sum())
    why = f"the population is cut down to K = {K:.12g}, where only its births should be limited"
    suspect = Suspect("hard cap at K", why, None)
    return Account(suspect, Moves(moves.before, after), log_likelihood(model, moves) + gain)
