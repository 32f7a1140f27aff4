"""The mean dynamics of a process, and how long it can linger in one place.

With H(x, p) the cumulant rate of the change in the state x, staying near x costs
L(x) = −min_p H(x, p) in each unit of time. So a mode that lives there decays at least that fast.
L is 0 where the mean dynamics rest, and small in a bottleneck or wherever events are rare.
"""

from typing import NamedTuple

import numpy as np

from qsd.arrays import Bools, Floats, Ints
from qsd.process.generations import Generations
from qsd.process.law import Law
from qsd.truncation.domain import Domain

BOUNDLESS = 2.0**48
_STEPS, _GENERATIONS = 450, 300
# No step changes a count by more than this share of itself plus a few individuals.
_STRIDE, _FEW = 0.25, 4.0
# A flow has settled if a step this much longer than its own time moves it by so little.
_PATIENCE, _STILL = 1e6, 0.02
# Multiples of the Gaussian tilt at which H is tried. Any tilt gives a lower bound on L.
_TILTS = np.r_[2.0 ** np.arange(-6, 3), 64, 4096]
_TILTS_ALONE = (1 / 64, 1 / 8, 1.0)
_GENTLE_TILTS = 2.0 ** np.arange(-8, -48, -2)
_STATES_AT_ONCE = 1 << 14


class Orbits(NamedTuple):
    """States that the mean dynamics pass, the drift between whole states there, and whose it is."""

    states: Floats
    drifts: Floats
    owners: Ints
    resting: Bools  # it stays there, or keeps coming back


def lingering(law: Law, states: Floats, drifts: Floats | None = None) -> Floats:
    """L at these states. `drifts` replace their own, to stand for points between whole states."""
    if states.shape[1] > _STATES_AT_ONCE:
        halves = np.array_split(np.arange(states.shape[1]), 2)
        parts = (
            lingering(law, states[:, h], drifts if drifts is None else drifts[:, h]) for h in halves
        )
        return np.concatenate(list(parts))
    with np.errstate(all="ignore"):
        own, spread = law.drift(states), np.nan_to_num(law.spread(states))
        drifts = own if drifts is None else drifts
        # A sure change has no variance, and would need an endless tilt.
        scale = np.sqrt(np.einsum("nii->ni", spread) + 1e-9 * np.abs(drifts.T) + 1e-200)
        scaled = spread / scale[:, :, None] / scale[:, None, :] + 1e-9 * np.eye(len(states))
        tilts = -(np.linalg.solve(scaled, (drifts.T / scale)[:, :, None])[:, :, 0] / scale).T
        tilts /= np.maximum(np.abs(tilts).max(axis=0) / 8, 1)
        trials = [multiple * tilts for multiple in _TILTS]
        if len(states) > 1:  # a count with no noise would take the whole tilt for itself
            alone = np.clip(-drifts / scale.T**2, -8, 8) * (np.einsum("nii->in", spread) > 0)
            trials += [multiple * alone for multiple in _TILTS_ALONE]
        hamiltonian, offset = law.hamiltonian(states), drifts - own
        bounds = [-hamiltonian(trial) - (trial * offset).sum(axis=0) for trial in trials]
        result = np.asarray(np.fmax.reduce(bounds, initial=0))
        # A long jump, or the pole of a negative binomial, can make H vast at all of those tilts.
        if (steep := ~(bounds[0] > 0) & (tilts != 0).any(axis=0)).any():
            hamiltonian, offset = law.hamiltonian(states[:, steep]), offset[:, steep]
            for trial in np.multiply.outer(_GENTLE_TILTS, tilts[:, steep]):
                bound = -hamiltonian(trial) - (trial * offset).sum(axis=0)
                result[steep] = np.fmax(result[steep], bound)
        return result


def linearised(law: Law, points: Floats) -> tuple[Floats, Floats]:
    """The drift, interpolated from the nearest state, and its matrix of differences.

    A count that is 0 and stays so has no say.
    """
    (counts, size), states = points.shape, np.rint(points)
    steps = np.maximum(np.ceil(states / 2**26), 1) * np.where(points < states, -1, 1)
    moved = states[:, None] + steps[:, None] * np.eye(counts, counts + 1, 1)[:, :, None]
    with np.errstate(all="ignore"):
        drifts = law.drift(moved.reshape(counts, -1)).reshape(counts, counts + 1, size)
        slopes = (drifts[:, 1:] - drifts[:, :1]) / steps * ((states > 0) | (drifts[:, 0] > 0))
        slopes = np.where(np.isfinite(slopes), slopes, 0.0).transpose(2, 0, 1)
        return drifts[:, 0] + np.einsum("nij,jn->in", slopes, points - states), slopes


def flow(domain: Domain, starts: Floats) -> Orbits:
    """Follow dx/dt = drift by implicit steps, which also settle on the centre of a cycle.

    A count may pass `BOUNDLESS` only because another is still falling from a vast value. So counts
    that rise are held there, and the orbit grows without bound if the others then settle.
    """
    law, (counts, size) = domain.law, starts.shape
    x, before, owners = starts.copy(), starts.copy(), np.arange(size)
    times, strides, heading = np.zeros(size), np.full(starts.shape, _STRIDE), 0 * starts
    peaks, passed, flipped = np.zeros((3, size)), [], np.zeros(starts.shape, dtype=bool)
    for step in range(_STEPS):
        ended = law.ended(np.rint(x))
        barred = ended | ~law.valid(np.rint(x))
        x = np.where(barred, before, x)
        states, room = np.rint(x), x + _FEW
        drifts, slopes = linearised(law, x)
        with np.errstate(all="ignore"):
            moving = ~((drifts >= 0) & ((x > BOUNDLESS) & (drifts >= 0)).any(axis=0))
            slopes *= (room[None] / room[:, None] * moving[:, None]).transpose(2, 0, 1)
            # That of the slowest count, however stiff the others are.
            own = np.abs(np.einsum("nii->ni", slopes))
            speed = np.fmin(
                own.min(axis=1, where=own > 0, initial=np.inf), np.abs(slopes).max(axis=(1, 2))
            )
            rates = np.where(moving, drifts, 0) / room
            # At the start, and while a count is held, a step is at least as long as this.
            least = np.where(moving.all(axis=0) & (step > 0), 0, 0.1 / np.abs(rates).max(axis=0))
            times = np.minimum(np.fmax(np.fmin(times, 1e3 * _PATIENCE / speed), least), 1e250)
            matrices = np.nan_to_num(np.eye(counts) - times[:, None, None] * slopes)
            # A step longer than an instability's time would run towards it.
            sound = np.linalg.det(matrices) > 0.2
            matrices[~sound] = np.eye(counts)
            explicit = (sound * times * rates).T[:, :, None]
            moves = np.nan_to_num(np.linalg.solve(matrices, explicit)[:, :, 0].T)
            # At a step in its drift a count can only go back and forth, ever less far.
            flips, heading = moves * heading < 0, np.sign(moves)
            halted, flipped = barred | (flips & flipped), flips
            strides = np.where(halted, strides / 2, np.minimum(strides * 1.2, _STRIDE))
            length = (np.abs(moves) * (strides > _STRIDE / 8)).max(axis=0)
            moves = room * np.clip(moves * np.minimum(_STRIDE / length, 1), -strides, strides)
            settled = (np.abs(moves).max(axis=0) < _STILL) & sound
            settled &= (times * speed > _PATIENCE) | (length == 0)
            times *= np.where(sound, np.clip(0.8 * _STRIDE / length, 1e-3, 4), 0.25)
        third = 3 * step // _STEPS
        peaks[third, owners] = np.maximum(peaks[third, owners], _size(x))
        pinned = barred & ((strides * room).max(axis=0) < 0.5)
        resting = (settled | pinned | ~moving.any(axis=0)) & ~ended
        going = ~(resting | pinned)
        if step == _STEPS - 1:
            resting |= going & _is_recurrent(peaks[:, owners])
        passed.append(Orbits(states, drifts, owners, resting))
        before, x = x[:, going], np.maximum(domain.conserving(x + moves), 0)[:, going]
        owners, times = owners[going], times[going]
        strides, heading, flipped = strides[:, going], heading[:, going], flipped[:, going]
        if not len(owners):
            break
    return Orbits(*(np.concatenate(part, axis=-1) for part in zip(*passed, strict=True)))


def _size(x: Floats) -> Floats:
    """The sum of the counts, but for those that are held past `BOUNDLESS`."""
    return np.asarray(x.sum(axis=0, where=x <= BOUNDLESS))


def _is_recurrent(peaks: Floats) -> Bools:
    """Whether the largest size in the last third of the time is that of the third before."""
    return np.asarray(peaks[2] >= 0.999 * peaks[1])


def iterate(law: Generations, starts: Floats) -> tuple[Floats, Ints]:
    """Where the mean map keeps coming back to, as on a cycle, and from which of the starts."""
    x, owners, peaks = starts, np.arange(starts.shape[1]), np.zeros((3, starts.shape[1]))
    for step in range(_GENERATIONS):
        states = np.rint(x)
        going = law.living(states)
        # What is left of an individual is carried along, or slow change would stop.
        change = law.drift(states)
        going &= np.abs(change).max(axis=0) > np.where(change.any(axis=0), 0.5, -1)
        x, owners = np.clip(x + change, 0, 2 * BOUNDLESS)[:, going], owners[going]
        third = 3 * step // _GENERATIONS
        peaks[third, owners] = np.maximum(peaks[third, owners], _size(x))
        if not len(owners):
            break
    kept = _is_recurrent(peaks[:, owners]) & law.living(np.rint(x))
    return np.rint(x[:, kept]), owners[kept]
