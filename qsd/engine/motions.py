"""The course of a small projected chain from its first basis vector.

The projection is a Hessenberg matrix H of s (M + s I)⁻¹, so the chain loses s (H⁻¹ − I) in a step.
"""

import math
from abc import ABC, abstractmethod
from contextlib import suppress

import numpy as np

from qsd.arrays import Floats
from qsd.engine.arithmetic import EPSILON

_ULPS, _BITS = 32, 60


class Motion(ABC):
    """`noise` is what rounding may add to a coordinate."""

    noise: float

    @abstractmethod
    def __call__(self, elapsed: Floats) -> Floats:
        """The coordinates, with a row for each time."""


class Exponentials(Motion):
    """A sum over the modes. It holds for any length of time, unless modes nearly coincide."""

    def __init__(self, hessenberg: Floats, shift: float, length: float, continuous: bool) -> None:
        values, vectors = np.linalg.eig(hessenberg)
        parts = (vectors * np.linalg.solve(vectors, np.eye(len(values))[0])).T.astype(complex)
        with np.errstate(all="ignore"):
            loss = (shift * (1 / values - 1)).astype(complex)
            # NumPy's complex log1p forms 1 + z.
            series = -loss * (1 + loss / 2 + loss**2 / 3)
            rates = -loss if continuous else np.where(abs(loss) < 1e-4, series, np.log(1 - loss))
        # Modes that grow are artefacts of the projection, and carry nothing once it has converged.
        real = np.isfinite(rates) & (rates.real * length < 1)
        self._rates, self._parts = rates[real], parts[real]
        self.noise = _ULPS * EPSILON * float(np.abs(parts).sum())

    def __call__(self, elapsed: Floats) -> Floats:
        return np.asarray((np.exp(np.outer(elapsed, self._rates)) @ self._parts).real)


class Powers(Motion):
    """Repeated squaring, for a chain that moves one way. Rounding grows with its fastest rate."""

    def __init__(self, hessenberg: Floats, shift: float, length: float, continuous: bool) -> None:
        loss = shift * (np.linalg.inv(hessenberg) - np.eye(len(hessenberg))).T
        self._unit = max(length * 2.0**-_BITS, 0.0 if continuous else 1.0)
        # Each is a power of the step, less the identity, so that small losses keep their digits.
        self._changes = [-self._unit * loss]
        with np.errstate(all="ignore"):
            for _ in range(max(math.ceil(math.log2(length / self._unit)), 0)):
                change = self._changes[-1]
                self._changes.append(2 * change + change @ change)
        self.noise = EPSILON * (_ULPS + float(np.abs(loss).sum(axis=1).max()) * length)

    def __call__(self, elapsed: Floats) -> Floats:
        counts = np.rint(elapsed / self._unit).astype(np.int64)
        rows = np.tile(np.eye(len(self._changes[0]))[0], (len(counts), 1))
        with np.errstate(all="ignore"):
            for bit, change in enumerate(self._changes):
                chosen = counts >> bit & 1 == 1
                rows[chosen] += rows[chosen] @ change
        return rows


def motion_of(
    hessenberg: Floats, shift: float, length: float, continuous: bool, enough: float
) -> Motion:
    """The first whose noise is small `enough`, or else the better."""
    found: list[Motion] = []
    for kind in Exponentials, Powers:
        with suppress(np.linalg.LinAlgError):
            found.append(kind(hessenberg, shift, length, continuous))
        if found and found[-1].noise <= enough:
            break
    return min(found, key=lambda motion: motion.noise)
