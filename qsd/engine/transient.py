"""x Qᵗ for every t at once, without stepping through long horizons.

The first generations are stepped. After that, time is covered by windows that grow geometrically.
In each, the state moves among a few vectors, found by Arnoldi on s (M + s I)⁻¹ with s set by
the window's length; that operator is subtraction-free, and sees only rates near s. Once the state
is the QSD, one exponential holds for ever.

In continuous time the first stretch is a Poisson mixture of steps (uniformisation), and all times
here count ticks of that Poisson clock.
"""

import math
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from qsd.arrays import LARGEST_LOG, Floats
from qsd.engine.arithmetic import EPSILON, FLOATS, log, log_total
from qsd.engine.elimination import Factors
from qsd.engine.fronts import Plan
from qsd.engine.motions import Motion, motion_of
from qsd.engine.spectrum import Mode
from qsd.errors import LimitError

# Stepping ends when a difference of this order in time vanishes: no oscillation is left.
_ORDER = 12
_DIFFERENCE = np.array([math.comb(_ORDER, k) * (-1) ** k for k in range(_ORDER + 1)]) / 2**_ORDER
_FEWEST_STEPS, _PATIENT_STEPS, _MOST_STEPS = 64, 2000, 40_000
# A window is this many times as long as the time before it, or more after a very easy one.
_GROWTH, _EASY_GROWTH = 24.0, 2000.0
# The shift is this many times the inverse of the window's length.
_SHIFT = 24.0
# Factors serve a window whose shift is within the first factor of theirs. Up to the second they
# are given so many solves, about the cost of new factors. Past it they would blur slow rates.
_MISMATCH, _LONGEST_REUSE, _SECOND_HAND_SIZE = 3.0, 30.0, 24
_KRYLOV_SIZE, _KRYLOV_STRIDE = 72, 6
# A window ends when this share of the mass is left, so that the survivors keep their digits.
_LEAST_LEFT = 1e-3
_PROBES = 24
_WORST_NOISE = 1e-7
# Noise is removed once it has this share of the mass, or of the slowest mode.
_LASTING = 1e-5
_MOST_WINDOWS = 400
_LONGEST = 1e240
# The first stretch of continuous time, and steps enough for it but for a chance of 1e-32.
_FIRST_TICKS, _FIRST_STEPS = 32.0, 125


class Oscillating(LimitError):
    """Stepping did not reach a state that changes smoothly."""

    def __init__(self) -> None:
        super().__init__(
            f"The population still oscillates in step after {_MOST_STEPS:,} generations, so later "
            "times cannot be reached. Ask for a looser --rtol."
        )


class Unsettled(LimitError):
    """Windows that hold the tolerance are too short to cover the curve."""

    def __init__(self) -> None:
        super().__init__(
            "The survival curve does not settle, as when a run of equal slow rates lies beside far "
            "faster ones. Ask for a looser --rtol; in a chain, merge the fastest states into "
            "others."
        )


class Window(NamedTuple):
    """From `start` on, the outputs are exp(log_mass) · motion(elapsed) · amplitudes."""

    start: float
    log_mass: float
    motion: Motion
    amplitudes: Floats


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
    tick: float | None = None  # in continuous time
    clipped: Sequence[tuple[float, float]] = ()  # times from which there is a further error

    def __call__(self, times: Floats) -> tuple[Floats, Floats]:
        """The log of a scale, and the outputs in units of it, at these times; NaN where unknown."""
        scales = np.full(len(times), -np.inf)
        values = np.full((len(times), self.steps.shape[1]), np.nan)
        if self.tick is None:
            stepped = times < len(self.steps)
            index = times[stepped].astype(int)
            scales[stepped], values[stepped] = self.log_masses[index], self.steps[index]
        else:
            stepped = times <= _FIRST_TICKS
            scales[stepped], values[stepped] = 0.0, _ticks_by(times[stepped]) @ self.steps
        edges = [*(window.start for window in self.windows), self.end]
        piece = np.where(stepped, -1, np.searchsorted(edges, times, side="right") - 1)
        for number in np.unique(piece[(piece >= 0) & (piece < len(self.windows))]):
            start, log_mass, motion, amplitudes = self.windows[number]
            inside = piece == number
            scales[inside] = log_mass
            values[inside] = motion(times[inside] - start) @ amplitudes
        if self.tail is not None:
            start, log_mass, outputs, log_rate = self.tail
            late = ~stepped & (times >= start)
            scales[late] = log_mass - np.exp(
                np.minimum(log(times[late] - start) + log_rate, LARGEST_LOG)
            )
            values[late] = outputs
        return scales, values


def _ticks_by(times: Floats) -> Floats:
    """The chance of each number of ticks, with a row for each time in the first stretch."""
    ratios = times[:, None] / np.arange(1, _FIRST_STEPS)
    return np.cumprod(np.column_stack([np.exp(-times), ratios]), axis=1)


@dataclass
class Transient:
    """The course of one chain from one start.

    `outputs` has a column for each linear function of the state to follow. `step` applies Q,
    which in continuous time is I − M · `tick`.
    """

    plan: Plan
    factors: Factors
    modes: tuple[Mode, Mode]
    step: Callable[[Floats], Floats]
    outputs: Floats
    tolerance: float
    log_floor: float  # a mass below this is not followed
    tick: float | None = None
    growth: float = _GROWTH
    patient: bool = True  # a lasting swing that hardly shows in the mass may be averaged out

    @cached_property
    def _sizes(self) -> Floats:
        """How much each state counts in the outputs. A rare state may count for much."""
        return np.asarray(np.abs(self.outputs).sum(axis=1))

    def curve(self, state: Floats) -> Curve:
        begin = self._stepped if self.tick is None else self._uniformised
        steps, log_masses, state, swing = begin(state)
        time, log_mass = _FIRST_TICKS if self.tick else len(steps) - 1.0, float(log_masses[-1])
        windows, clipped = list[Window](), list[tuple[float, float]]()
        tail, growth, shifted = None, self.growth, None
        length, error = math.inf, swing + self.tolerance
        while log_mass > self.log_floor and time < _LONGEST:
            if (distance := self._distance_from_qsd(state)) is not None:
                tail = time, log_mass, state @ self.outputs, self._log_decay_rate()
                error += distance
                break
            if len(windows) == _MOST_WINDOWS:
                raise Unsettled
            length = min(growth * time, length)
            found = None
            if (
                shifted is not None
                and 1 / _MISMATCH < shifted[0] * length / _SHIFT < _LONGEST_REUSE
            ):
                # Slower modes often part well enough with the shift of the window before.
                fits = shifted[0] * length < _SHIFT * _MISMATCH
                size = _KRYLOV_SIZE if fits else _SECOND_HAND_SIZE
                found = self._window(state, *shifted, time, length, size)
                if not fits and (found[2] < math.floor(length) or found[3] > 2 * self.tolerance):
                    found = None
            if found is None:
                shifted = None  # free the old factors first
                leak = _SHIFT / length / (self.tick or 1.0)
                shifted = _SHIFT / length, self.plan.factorise(FLOATS, leak)
                found = self._window(state, *shifted, time, length, _KRYLOV_SIZE)
            motion, vectors, covered, noise = found
            if not covered:
                if (length := length / 8) < 1:
                    raise Unsettled
                continue
            windows.append(Window(time, log_mass, motion, vectors @ self.outputs))
            state, change = self._without_lasting_noise(motion(np.array([covered]))[0] @ vectors)
            error, clipped = error + noise, [*clipped, (time + covered, change)]
            time, log_mass = time + covered, log_mass + math.log(state.sum())
            state /= state.sum()
            growth = _EASY_GROWTH if len(vectors) <= 2 * _KRYLOV_STRIDE else self.growth
            length = math.inf if covered >= math.floor(length) else 2 * covered
        return Curve(
            steps, log_masses, windows, tail, time, log_mass, swing > 0, error, self.tick, clipped
        )

    def _without_lasting_noise(self, state: Floats) -> tuple[Floats, float]:
        """The state, and the relative change made to its outputs.

        Negative entries are noise. They are kept while they cannot outlive the rest, since they
        cancel the positive noise, which would otherwise add up from window to window.
        """
        positive, negative = np.maximum(state, 0.0), np.maximum(-state, 0.0)
        right = self.modes[1].log_vector
        log_share = log_total(log(negative) + right) - log_total(log(positive) + right)
        if log_share < math.log(_LASTING) and negative.sum() < _LASTING * positive.sum():
            return state, 0.0
        return positive, float(negative @ self._sizes / (positive @ self._sizes))

    def _uniformised(self, state: Floats) -> tuple[Floats, Floats, Floats, float]:
        """The outputs after each tick, and the log mass and the state as the first stretch ends."""
        rows, mixed = [], np.zeros(len(state))
        for chance in _ticks_by(np.array([_FIRST_TICKS]))[0]:
            rows.append(state @ self.outputs)
            mixed += chance * state
            state = self.step(state)
        return np.array(rows), log([mixed.sum()]), mixed / mixed.sum(), 0.0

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
            is_late = self.patient and count >= _PATIENT_STEPS
            if is_late and np.ptp(np.diff(log_masses[count // 2 :])) < self.tolerance:
                swing = self.tolerance
                state = np.mean(list(recent)[1:], axis=0)
                break
        else:
            raise Oscillating
        return np.array(rows), np.array(log_masses), state, swing

    def _distance_from_qsd(self, state: Floats) -> float | None:
        """How far the state is from a longest-lived QSD, in shape and in lifetime; None if far."""
        image = self.factors.left(log(np.maximum(state, 0.0)))
        log_tau = log_total(image)
        shorter = abs(self.modes[0].log_value - log_tau)
        change = np.abs(np.exp(image - log_tau) - state)
        changed = float(max(change.sum(), change @ self._sizes / (state @ self._sizes)))
        near = shorter <= 100 * self.tolerance and changed <= 10 * self.tolerance
        # When λ is small, a solve changes any state by little.
        eigenvalue = 1.0 if self.tick else max(-math.expm1(-log_tau), EPSILON)
        return (shorter + changed) / eigenvalue if near else None

    def _log_decay_rate(self) -> float:
        """log(−log λ)."""
        log_vector, log_tau = self.modes[0][:2]
        if self.tick:
            return math.log(self.tick) - log_tau
        if log_tau < 1:  # λ is small, and 1 − 1/τ would lose its digits
            return float(log(-log(self.step(np.exp(log_vector)).sum())))
        return -log_tau if log_tau > 40 else math.log(-math.log1p(-math.exp(-log_tau)))

    def _window(
        self, state: Floats, shift: float, factors: Factors, time: float, length: float, most: int
    ) -> tuple[Motion, Floats, float, float]:
        """The state as a motion among some vectors; for how long that holds, and how well."""
        right = self.modes[1].log_vector
        # A little mass that will outlive the rest must count in the norm.
        log_prospect = log_total(log(np.maximum(state, 0.0)) + right)
        weights = 1 + np.exp(np.minimum(right - max(log_prospect, self.log_floor), 300))
        probes = np.unique(np.floor(np.geomspace(max(1, min(time, length) / 16), length, _PROBES)))
        basis = np.zeros((_KRYLOV_SIZE + 1, len(state)))
        hessenberg = np.zeros((_KRYLOV_SIZE + 1, _KRYLOV_SIZE))
        norm = float(np.linalg.norm(state * weights))
        basis[0] = state * weights / norm
        before = np.zeros((len(probes), _KRYLOV_SIZE))
        for size in range(1, most + 1):
            source = shift / (self.tick or 1.0) * basis[size - 1] / weights
            vector = factors.signed(source, left=True) * weights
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
            motion = motion_of(
                hessenberg[:size, :size], shift, length, bool(self.tick), self.tolerance
            )
            now = np.zeros_like(before)
            now[:, :size] = np.clip(np.nan_to_num(motion(probes), nan=1e100), -1e100, 1e100)
            left = norm * now[:, :size] @ (basis[:size] @ (1 / weights))
            wanted = np.logical_and.accumulate(np.r_[True, left[:-1] > _LEAST_LEFT])
            change = 0.0 if exhausted else np.linalg.norm(now - before, axis=1)
            scale = np.minimum(np.linalg.norm(now, axis=1), left)
            noise = self.tolerance + motion.noise
            sound = (
                (change < noise * scale) & (motion.noise < _WORST_NOISE) & (left < 1 + _LEAST_LEFT)
            )
            if not exhausted:
                sized = basis[:size] @ (self._sizes / weights)
                sound &= np.abs((now - before)[:, :size] @ sized) <= noise * now[:, :size] @ sized
            good = np.logical_and.accumulate(wanted & sound)
            if exhausted or good.sum() == wanted.sum():
                break
            before = now
        covered = float(probes[good].max(initial=0))
        return motion, norm * basis[:size] / weights, covered, noise
