"""A chain that is soon left from every state, solved by stepping it and with no elimination.

With c at least the largest outflow, M = c (I − P) for a P ≥ 0. Then M⁻¹ = (I + P + P² + …)/c, in
which nothing is subtracted either. P has the eigenvectors of M, and the eigenvalues 1 − θ/c.
"""

import math

import numpy as np

from qsd.arrays import Floats
from qsd.engine.arithmetic import FLOATS, log
from qsd.engine.blocks import Blocks
from qsd.engine.elimination import FLOAT_DEPTH, Factors, Unsuited

# Half of what starts in any state must be gone after this many steps.
LONGEST_HALF_LIFE = 60
_LEAST = math.exp(-FLOAT_DEPTH)


class Series(Factors):
    """Stands in for the factors of M. Each entry of a solve is short by about `rtol` at most."""

    def __init__(
        self, rates: Blocks, to_last: Floats, absorption: Floats, last: int, rtol: float
    ) -> None:
        """The rates `to_last` are added to those in the blocks."""
        super().__init__([], np.roll(np.arange(len(absorption)), -1 - last), FLOATS)
        self.absorption = absorption
        outflow = rates.right(np.ones(self.size)) + to_last + absorption
        self.rate = max(1.0, float(outflow.max()))
        self._rates, self._to_last, self._staying = rates, to_last, self.rate - outflow
        alive, self.half_life = np.ones(self.size), 0
        while not alive.max() <= 0.5:
            alive, self.half_life = self.step(alive, left=False), self.half_life + 1
            if self.half_life > LONGEST_HALF_LIFE:
                raise Unsuited
        self._negligible = rtol / (2 * self.half_life)

    def step(self, vector: Floats, *, left: bool) -> Floats:
        """x P or P x."""
        self.before_solve()
        if left:
            moved = self._rates.left(vector)
            moved[self.last] += vector @ self._to_last
        else:
            moved = self._rates.right(vector) + self._to_last * vector[self.last]
        return (moved + self._staying * vector) / self.rate

    def left(self, log_source: Floats, *, pinned: bool = False) -> Floats:
        return self._summed(log_source, pinned, left=True)

    def right(self, log_reward: Floats, *, pinned: bool = False) -> Floats:
        return self._summed(log_reward, pinned, left=False)

    def _summed(self, logs: Floats, pinned: bool, *, left: bool) -> Floats:
        shift = float(logs.max()) if logs.max() > -np.inf else 0.0
        term, total = np.exp(logs - shift), np.zeros(self.size)
        while True:
            term[self.last] *= not pinned
            total += term
            if not (term > self._negligible * total + _LEAST).any():
                return log(total / self.rate) + shift
            term = self.step(term, left=left)
