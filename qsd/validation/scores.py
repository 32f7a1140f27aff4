"""Tests of scores that are independent and standard normal if the simulator is right."""

import math

import numpy as np
from scipy import special

from qsd.arrays import Floats
from qsd.validation.statistics import POWER, Check, needed_shift, normal_p, two_sided
from qsd.validation.verdict import Residuals

_DRAWN_EDGES = np.linspace(-5, 5, 51)
_WALK_POINTS = 1000


class Direction:
    """Running sums of the scores for the size, or for the composition."""

    def __init__(self, name: str, mean_of: str, steps: int) -> None:
        self.name, self._mean_of, self._stride = name, mean_of, 1 + steps // _WALK_POINTS
        self.count = 0
        self.total = self.squares = self.residual = self.leverage = 0.0
        self.drawn = np.zeros(len(_DRAWN_EDGES) - 1)
        self.walk = [np.zeros((2, 1))]

    def add(self, scores: Floats, residuals: Floats, leverage: Floats) -> None:
        """Add steps whose scores would shift by `leverage` times the discrepancy."""
        walk = np.array([self.count + 1 + np.arange(len(scores)), self.total + np.cumsum(scores)])
        self.walk.append(walk[:, :: self._stride].copy())
        self.count += len(scores)
        self.total += scores.sum()
        self.squares += float(scores @ scores)
        self.residual += residuals.sum()
        self.leverage += leverage.sum()
        self.drawn += np.histogram(scores, _DRAWN_EDGES)[0]

    def checks(self, alpha: float, shares: dict[str, float]) -> list[Check]:
        n, noise = self.count, f"{self.name} noise"
        least = needed_shift(alpha, shares[self.name]) * math.sqrt(n) / self.leverage
        drift = float(self.residual / self.leverage), float(least)
        p_noise = two_sided(special.chdtr(n, self.squares), special.chdtrc(n, self.squares))
        ratio = special.chdtri(n, alpha * shares[noise] / 2) / special.chdtri(n, POWER)
        variance = float(self.squares / n - 1), float(ratio - 1)
        return [
            Check(
                self.name, normal_p(self.total / n**0.5), self._mean_of, *drift, shares[self.name]
            ),
            Check(noise, p_noise, f"variance of the {self.name}", *variance, shares[noise]),
        ]


def residuals_of(*directions: Direction) -> Residuals:
    """What the plot shows."""
    densities = [d.drawn / (max(d.count, 1) * np.diff(_DRAWN_EDGES)) for d in directions]
    walks = [np.hstack([*d.walk, np.array([[d.count], [d.total]])]) for d in directions]
    return Residuals(
        [d.name for d in directions],
        _DRAWN_EDGES,
        densities,
        [(walk[0], walk[1]) for walk in walks],
    )
