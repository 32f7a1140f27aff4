"""Defect correction on the true states, with a grid for the slow part.

For one bound the function v and the rate θ should solve v − Qv − θv = ±slack, where the slack is
enough to outweigh the checker's error. If that misses by r, the change Δ with (λ − Q)Δ = r is

    Δ = r/λ + e,   (λ − Q) e = Qr/λ.

Qr is as smooth as one step, however rough r is. So e is solved for on a grid, and its own equation
carries it to every state (Atkinson and Brakhage). The grid's errors only slow the convergence.
"""

from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction

import numpy as np

from qsd.arrays import Bools, Floats
from qsd.checker.bounds import Checker, Proposal, Rates, Residual
from qsd.checker.rounding import UNIT
from qsd.progress import Progress, logger, report
from qsd.proposer.carry import Carrier
from qsd.proposer.coarse import CoarseChain, Correction
from qsd.proposer.survey import LEAST_RATE

# The bounds on E[τ], as the sign of the slack that each needs.
UPPER, LOWER = 1, -1
# The share of the tolerance that each bound gives to its slack, and to what is left unconverged.
_SLACK, _LEFTOVER = 0.25, 0.1
# The slack is at least these many times the checker's error, and the source past the cap.
_OVER_ERROR, _OVER_SOURCE = 1.5, 2.0
_MOST_ROUNDS = 10
# If the checker's error costs this share of θ, its cells are too wide to go on.
_USELESS = 0.1
# From this round on, a state that still misses gets more slack.
_PATIENCE = 3


class Improver:
    """One proposal, and the rounds that improve it."""

    def __init__(
        self, checker: Checker, chain: CoarseChain, rtol: float, progress: Progress
    ) -> None:
        self._checker, self._chain, self._rtol, self._progress = checker, chain, rtol, progress
        self._states = states = checker.states
        self._carrier = Carrier(chain.nodes, states, checker.product)
        self._off_grid = states.sizes > chain.cap
        self._rate = chain.rate
        self.least_width: float | None = None  # that the checker's error allows, once all settles
        self._proposal = self._first()

    @property
    def _eigenvalue(self) -> float:
        return max(1 - self._rate, self._rtol / 100)

    def _say(self, text: str) -> None:
        report(self._progress, f"{len(self._states):,} states: {text}")

    def _carried(
        self, correction: Correction, level: Fraction, miss: Floats | None, where: Bools
    ) -> Floats:
        """e − level at the chosen states, if r/λ is `miss`."""
        function, height = None, float(level)
        if miss is not None or level:
            inside = (0.0 if miss is None else miss) - height * self._off_grid
            function = self._states.spread(inside, -height)
        result = self._carrier.at_states(function, self._chain.around(correction, level), where)
        return (result + height * self._rate) / self._eigenvalue

    def _first(self) -> Proposal:
        """The grid's eigenvector, with each state on the level that is nearest to its value."""
        self._say("proposing a function")
        mode = self._chain.solve(np.zeros(len(self._chain.nodes)), first=1)
        levels = [*mode.at_pins, Fraction(0)]
        labels, offsets = np.zeros(len(self._states), np.int8), np.full(len(self._states), np.inf)
        for label, level in enumerate(levels):
            distances = np.array([abs(float(other - level)) for other in levels])
            if (nearer := np.abs(offsets) > distances[labels] / 2).any():
                own = self._carried(mode, level, None, nearer)
                nearer &= np.abs(own) < np.abs(offsets)
                labels[nearer], offsets[nearer] = label, own[nearer]
        return Proposal(levels, labels, offsets)

    def _check(self, text: str) -> tuple[Rates, Residual | None]:
        self._say(text)
        rates, residual = self._checker.check(self._proposal)
        logger.debug("θ = %.12g lies between %.12g and %.12g", self._rate, rates.least, rates.most)
        return rates, residual

    def _response(self, miss: Floats) -> Correction:
        """The correction on the grid, if r/λ is `miss`."""
        return self._chain.solve(self._carrier.at_nodes(self._states.spread(miss, 0.0)))

    def _correct(self, miss: Floats, function: Floats) -> None:
        """Change v and θ so that v − Qv − θv rises by `miss`, which is overwritten."""
        miss /= self._eigenvalue
        correction, proposal = self._response(miss), self._proposal
        miss += correction.rate / self._eigenvalue * function
        changes, offsets = [*correction.at_pins, Fraction(0)], proposal.offsets + miss
        for label, change in enumerate(changes):
            if (own := proposal.labels == label).any():
                offsets += own * self._carried(correction, change, miss, own)
        levels = [level + change for level, change in zip(proposal.levels, changes, strict=True)]
        self._proposal = replace(proposal, levels=levels, offsets=offsets)
        self._rate += correction.rate

    def rounds(self, sides: tuple[int, ...]) -> Iterator[Rates]:
        """What each check proves, on the way to these bounds."""
        rates, residual = self._check("checking the first proposal")
        yield rates
        if residual is None:
            return
        cost = abs(self._response(residual.error / self._eigenvalue).rate)
        cost /= max(self._rate, LEAST_RATE)
        logger.debug("The checker's error costs %.1e of θ", cost)
        if not cost < _USELESS:
            return
        # The slack is the first error, as many times over as the tolerance can pay for.
        slack, settled = residual.error * (_SLACK * self._rtol / max(cost, UNIT)), 0
        for side in sides:
            for number in range(1, _MOST_ROUNDS + 1):
                miss, function = self._miss(residual, slack, side, number), residual.function
                del residual
                self._correct(miss, function)
                del miss, function
                bound = "upper" if side == UPPER else "lower"
                rates, residual = self._check(f"checking the {bound} bound, round {number}")
                yield rates
                if residual is None:
                    return
                proved = rates.least if side == UPPER else rates.most
                if side * (self._rate - proved) <= _LEFTOVER * self._rtol * abs(self._rate):
                    settled += 1
                    break
        if settled == len(sides) and 2 * _OVER_ERROR * cost > _SLACK * self._rtol:
            self.least_width = 2 * _OVER_ERROR * cost

    def _miss(self, residual: Residual, slack: Floats, side: int, number: int) -> Floats:
        """How far v − Qv − θv is below its target. It may raise the `slack`."""
        np.maximum(slack, _OVER_ERROR * residual.error, out=slack)
        miss = side * slack - residual.value + self._rate * residual.function
        if side == UPPER and (source := self._checker.source) is not None:
            miss += _OVER_SOURCE * residual.function.max() * source
        if number > _PATIENCE:
            more = np.maximum(2 * np.abs(miss) - slack, 0.0)
            slack += more
            miss += side * more
        return miss
