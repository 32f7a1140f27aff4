"""x Qᵗ for every t at once, without stepping through long horizons.

The first generations are stepped. After that, time is covered by windows that grow geometrically.
In each, the state is a short sum of exponentials, found by Arnoldi on s (M + s I)⁻¹ with s set by
the window's length; that operator is subtraction-free, and sees only rates near s. Once the state
is the QSD, one exponential holds for ever.
"""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qsd.arrays import Floats
from qsd.engine.arithmetic import EPSILON, FLOATS, log, log_total
from qsd.engine.elimination import Factors
from qsd.engine.fronts import Plan
from qsd.engine.spectrum import Mode
from qsd.errors import LimitError

Complexes = NDArray[np.complex128]

# Stepping ends when a difference of this order in time vanishes: no oscillation is left.
_ORDER = 12
_DIFFERENCE = np.array([math.comb(_ORDER, k) * (-1) ** k for k in range(_ORDER + 1)]) / 2**_ORDER
_FEWEST_STEPS, _PATIENT_STEPS, _MOST_STEPS = 64, 2000, 40_000
# A window is this many times as long as the time before it, or more after a very easy one.
_GROWTH, _EASY_GROWTH = 24.0, 2000.0
# The shift is this many times the inverse of the window's length.
_SHIFT = 24.0
_KRYLOV_SIZE, _KRYLOV_STRIDE = 72, 6
# A window ends when this share of the mass is left, so that the survivors keep their digits.
_LEAST_LEFT = 1e-3
_PROBES = 24
_ULPS, _WORST_NOISE = 32, 1e-7
_MOST_WINDOWS = 400
_LONGEST = 1e240


class Window(NamedTuple):
    """From `start` on, the outputs are exp(log_mass) · Re(amplitudes · exp(rates · elapsed))."""

    start: float
    log_mass: float
    rates: Complexes
    amplitudes: Complexes


@dataclass(frozen=True)
class Curve:
    """Linear outputs of the state, for every generation."""

    steps: Floats  # the outputs of the normalised state, a row for each stepped generation
    log_masses: Floats
    windows: list[Window]
    # The last piece: its start, log mass, outputs and the log of its decay rate, −log λ.
    tail: tuple[float, float, Floats, float] | None
    end: float  # without a tail, the mass is negligible from here on, or nothing is known
    log_end_mass: float
    averaged: bool  # after the steps, an oscillation that persists has been averaged out
    error: float

    def __call__(self, times: Floats) -> tuple[Floats, Floats]:
        """The log of a scale, and the outputs in units of it, at these times; NaN where unknown."""
        scales = np.full(len(times), -np.inf)
        values = np.full((len(times), self.steps.shape[1]), np.nan)
        stepped = times < len(self.steps)
        index = times[stepped].astype(int)
        scales[stepped], values[stepped] = self.log_masses[index], self.steps[index]
        edges = [*(window.start for window in self.windows), self.end]
        piece = np.where(stepped, -1, np.searchsorted(edges, times, side="right") - 1)
        for number in np.unique(piece[(piece >= 0) & (piece < len(self.windows))]):
            start, log_mass, rates, amplitudes = self.windows[number]
            inside = piece == number
            scales[inside] = log_mass
            values[inside] = (np.exp(np.outer(times[inside] - start, rates)) @ amplitudes).real
        if self.tail is not None:
            start, log_mass, outputs, log_rate = self.tail
            late = ~stepped & (times >= start)
            scales[late] = log_mass - np.exp(np.minimum(log(times[late] - start) + log_rate, 700))
            values[late] = outputs
        return scales, values


@dataclass
class Transient:
    """The course of one chain from one start.

    `outputs` has a column for each linear function of the state to follow. `step` applies Q.
    """

    plan: Plan
    factors: Factors
    modes: tuple[Mode, Mode]
    step: Callable[[Floats], Floats]
    outputs: Floats
    tolerance: float
    log_floor: float  # a mass below this is not followed

    def curve(self, state: Floats) -> Curve:
        steps, log_masses, state, swing = self._stepped(state)
        time, log_mass = float(len(steps) - 1), float(log_masses[-1])
        windows: list[Window] = []
        tail, growth, shifted = None, _GROWTH, None
        length, error = math.inf, swing + self.tolerance
        while log_mass > self.log_floor and time < _LONGEST:
            if (distance := self._distance_from_qsd(state)) is not None:
                tail = time, log_mass, state @ self.outputs, self._log_decay_rate()
                error += distance
                break
            if len(windows) == _MOST_WINDOWS:
                raise LimitError("The survival curve does not settle. Ask for a looser --rtol.")
            length = min(growth * time, length)
            if shifted is None or not 0.3 < shifted[0] * length / _SHIFT < 3:
                shifted = None  # free the old factors first
                shifted = _SHIFT / length, self.plan.factorise(FLOATS, _SHIFT / length)
            rates, vectors, covered, noise = self._window(state, *shifted, time, length)
            if not covered:
                if (length := length / 8) < 1:
                    raise LimitError("The survival curve does not settle. Ask for a looser --rtol.")
                continue
            error += noise
            windows.append(Window(time, log_mass, rates, vectors @ self.outputs))
            state = np.maximum((np.exp(rates * covered) @ vectors).real, 0.0)
            time, log_mass = time + covered, log_mass + math.log(state.sum())
            state /= state.sum()
            growth = _EASY_GROWTH if len(rates) <= 2 * _KRYLOV_STRIDE else _GROWTH
            length = math.inf if covered >= math.floor(length) else 2 * covered
        return Curve(steps, log_masses, windows, tail, time, log_mass, swing > 0, error)

    def _stepped(self, state: Floats) -> tuple[Floats, Floats, Floats, float]:
        """Outputs and masses by generation, the last state, and the error of a lasting swing."""
        rows, log_masses = [state @ self.outputs], [0.0]
        recent: deque[Floats] = deque([state], maxlen=_ORDER + 1)
        swing = 0.0
        for count in range(1, _MOST_STEPS + 1):
            state = self.step(state)
            mass = float(state.sum())
            state = state / (mass or 1.0)
            recent.append(state)
            rows.append(state @ self.outputs)
            log_masses.append(log_masses[-1] + float(log(mass)))
            if log_masses[-1] <= self.log_floor:
                break
            if count % _FEWEST_STEPS:
                continue
            if np.abs(_DIFFERENCE @ np.array(recent)).sum() < self.tolerance:
                break
            # A cycle can keep its phase for ages, but then it hardly shows in the mass.
            hazards = np.diff(log_masses[-_ORDER - 1 :])
            if count >= _PATIENT_STEPS and np.ptp(hazards) < self.tolerance:
                swing = self.tolerance
                state = np.mean(list(recent)[1:], axis=0)
                break
        else:
            raise LimitError(
                f"The population still oscillates in step after {_MOST_STEPS:,} generations, so "
                "later times cannot be reached. Ask for a looser --rtol."
            )
        return np.array(rows), np.array(log_masses), state, swing

    def _distance_from_qsd(self, state: Floats) -> float | None:
        """How far the state is from a longest-lived QSD, in shape and in lifetime; None if far."""
        image = self.factors.left(log(state))
        log_tau = log_total(image)
        shorter = abs(self.modes[0].log_value - log_tau)
        changed = float(np.abs(np.exp(image - log_tau) - state).sum())
        near = shorter <= 100 * self.tolerance and changed <= 10 * self.tolerance
        # When λ is small, a solve changes any state by little.
        return (shorter + changed) / max(-math.expm1(-log_tau), EPSILON) if near else None

    def _log_decay_rate(self) -> float:
        """log(−log λ)."""
        log_vector, log_tau = self.modes[0][:2]
        if log_tau < 1:  # λ is small, and 1 − 1/τ would lose its digits
            return float(log(-log(self.step(np.exp(log_vector)).sum())))
        return -log_tau if log_tau > 40 else math.log(-math.log1p(-math.exp(-log_tau)))

    def _window(
        self, state: Floats, shift: float, factors: Factors, time: float, length: float
    ) -> tuple[Complexes, Complexes, float, float]:
        """Rates and vectors whose sum is the state; for how long that holds, and how well."""
        right = self.modes[1].log_vector
        # A little mass that will outlive the rest must count in the norm.
        log_prospect = log_total(log(state) + right)
        weights = 1 + np.exp(np.minimum(right - max(log_prospect, self.log_floor), 300))
        probes = np.unique(np.floor(np.geomspace(max(1, min(time, length) / 16), length, _PROBES)))
        basis = np.zeros((_KRYLOV_SIZE + 1, len(state)))
        hessenberg = np.zeros((_KRYLOV_SIZE + 1, _KRYLOV_SIZE))
        norm = float(np.linalg.norm(state * weights))
        basis[0] = state * weights / norm
        before = np.zeros((len(probes), _KRYLOV_SIZE))
        for size in range(1, _KRYLOV_SIZE + 1):
            vector = factors.signed_left(shift * basis[size - 1] / weights) * weights
            for _ in range(2):
                overlap = basis[:size] @ vector
                vector -= overlap @ basis[:size]
                hessenberg[:size, size - 1] += overlap
            hessenberg[size, size - 1] = residual = np.linalg.norm(vector)
            exhausted = residual < 1e-14
            if not exhausted:
                basis[size] = vector / residual
                if size % _KRYLOV_STRIDE:
                    continue
            rates, coefficients = _exponentials(hessenberg[:size, :size], shift, length)
            now = np.zeros_like(before)
            now[:, :size] = (np.exp(np.outer(probes, rates)) @ coefficients).real
            left = norm * now[:, :size] @ (basis[:size] @ (1 / weights))
            wanted = np.logical_and.accumulate(np.r_[True, left[:-1] > _LEAST_LEFT])
            change = 0.0 if exhausted else np.linalg.norm(now - before, axis=1)
            scale = np.minimum(np.linalg.norm(now, axis=1), left)
            # Two modes that nearly coincide have large parts, which cancel.
            cancelled = min(_ULPS * EPSILON * float(np.abs(coefficients).sum()), _WORST_NOISE)
            noise = self.tolerance + cancelled
            good = np.logical_and.accumulate(wanted & (change < noise * scale))
            if exhausted or good.sum() == wanted.sum():
                break
            before = now
        covered = float(probes[good].max(initial=0))
        return rates, norm * coefficients @ basis[:size] / weights, covered, noise


def _exponentials(hessenberg: Floats, shift: float, length: float) -> tuple[Complexes, Complexes]:
    """The modes of the projected chain: log λ for each, and its part of the first basis vector."""
    values, vectors = np.linalg.eig(hessenberg)
    parts = (vectors * np.linalg.solve(vectors, np.eye(len(values))[0])).T.astype(complex)
    with np.errstate(all="ignore"):
        loss = (shift * (1 / values - 1)).astype(complex)
        # NumPy's complex log1p forms 1 + z.
        rates = np.where(abs(loss) < 1e-4, -loss * (1 + loss / 2 + loss**2 / 3), np.log(1 - loss))
    # Modes that grow are artefacts of the projection, and carry nothing once it has converged.
    real = np.isfinite(rates) & (rates.real * length < 1)
    return rates[real], parts[real]
