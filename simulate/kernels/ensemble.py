"""A weighted ensemble: particles split on reaching rarer cells, and merge in commoner ones.

Cells are squares in (√x_C, √x_D), where the noise of a generation is the same everywhere. Every
operation keeps the expected weight in each state, so the cells affect only the variance.
"""

import math
from typing import NamedTuple

import numpy as np

from ..arguments import Floats, Ints
from ..process import Rules
from ..workers import STEPS, STOP
from .draws import Stream, poisson, uniform
from .importance import proposal_for, propose, share_of
from .machine import compiled, inlined, shared_add, shared_read
from .step import births, can_step, mutated, report

# A weight is left alone while it is within this factor of its cell's target.
_WINDOW = 2.0
# Weight this far below the extinction rate cannot matter, and plays Russian roulette.
_NEGLIGIBLE = 0.01
_LEAST_WEIGHT = 1e-300
# The running estimate of the rate forgets at this pace, so that one lucky particle fades.
_FORGETTING = 0.05
_LOST = 1e-12  # an expected count that is taken for 0
# Expected counts are at rest once they move by less than this share in so many generations.
_AT_REST, _STRETCH = 1e-5, 1000
_RAY_POINTS = 64
_NO_DEATH = 700.0  # expected offspring past which the chance of none underflows


class Grid(NamedTuple):
    """The cells, and how many particles each should hold."""

    width: float
    side: int
    reach: float  # of the proposal's flat part, in √count
    quota: Floats
    shift: Floats  # of the tilted means of each cell's proposal, in (√x_C, √x_D)


@inlined
def _cell(width: float, side: int, x_C: float, x_D: float) -> int:
    """The cell of a state. A count of 0 has cells of its own, since a lost type may stay lost."""
    row = min(math.ceil(math.sqrt(x_C) / width), side - 1)
    return row * side + min(math.ceil(math.sqrt(x_D) / width), side - 1)


@inlined
def _note(moves: Floats, row: int, x_C: int, x_D: int, y_C: int, y_D: int, weight: float) -> int:
    """Write a move over the oldest one, and return the next row."""
    moves[row, 0], moves[row, 1], moves[row, 2], moves[row, 3] = x_C, x_D, y_C, y_D
    moves[row, 4] = weight
    return row + 1 if row + 1 < len(moves) else 0


@inlined
def _put(swarm: Floats, row: int, x_C: float, x_D: float, weight: float) -> int:
    swarm[row, 0], swarm[row, 1], swarm[row, 2] = x_C, x_D, weight
    return row + 1


@compiled
def _move(
    rules: Rules,
    signals: Ints,
    stream: Stream,
    grid: Grid,
    swarm: Floats,
    moved: Floats,
    moves: Floats,
    noted: int,
) -> tuple[int, float, int]:
    """Step `swarm` into `moved`; return the survivors, the weight that dies, and `noted`."""
    count, flux = 0, 0.0
    for i in range(len(swarm)):
        x_C, x_D, weight = int(swarm[i, 0]), int(swarm[i, 1]), swarm[i, 2]
        born_C, born_D = births(rules, x_C, x_D)
        if not can_step(rules, born_C + born_D):
            report(signals, born_C + born_D, x_C, x_D)
        if shared_read(signals, STOP):
            break
        # The chance of death is known exactly, which is steadier than counting deaths.
        death = math.exp(-born_C - born_D) if born_C + born_D < _NO_DEATH else 0.0
        flux += weight * death
        if weight * death > _LEAST_WEIGHT:
            noted = _note(moves, noted, x_C, x_D, 0, 0, weight * death)
        spared = death < 0.5  # then redrawing until it lives is cheap
        kept = 1 - death if spared else 1.0
        mean_C, mean_D = mutated(rules, born_C, born_D)
        cell = _cell(grid.width, grid.side, x_C, x_D)
        proposal = proposal_for(
            mean_C, mean_D, grid.shift[cell, 0], grid.shift[cell, 1], grid.reach
        )
        y_C, y_D, share = propose(stream, proposal)
        if share > 0 and weight > _LEAST_WEIGHT / share:
            count = _put(moved, count, y_C, y_D, weight * share)
            noted = _note(moves, noted, x_C, x_D, y_C, y_D, weight * share)
            kept -= share
        while True:
            y_C, y_D = poisson(stream, mean_C), poisson(stream, mean_D)
            if share_of(proposal, y_C, y_D) < 0 if y_C + y_D else not spared:
                break
        if y_C + y_D:
            count = _put(moved, count, y_C, y_D, weight * kept)
            noted = _note(moves, noted, x_C, x_D, y_C, y_D, weight * kept)
    return count, flux, noted


@compiled
def _resample(
    stream: Stream, grid: Grid, floor: float, moved: Floats, swarm: Floats
) -> tuple[int, Floats]:
    """Split and merge `moved` into `swarm`, enlarged if need be; return the count and the array."""
    cells = cells_of(grid.width, grid.side, moved)
    mass = np.zeros(len(grid.quota))
    for i in range(len(moved)):
        mass[cells[i]] += moved[i, 2]
    total, room = mass.sum(), len(moved)
    target = np.empty(len(mass))
    for cell in range(len(mass)):
        target[cell] = max(mass[cell] / grid.quota[cell], floor * total)
        room += int(mass[cell] / target[cell]) + 1
    if room > len(swarm):
        swarm = np.empty((2 * room, 3))
    gathering = np.full(len(mass), -1)  # the row that is absorbing each cell's light particles
    count = 0
    for i in range(len(moved)):
        x_C, x_D, weight, cell = moved[i, 0], moved[i, 1], moved[i, 2], cells[i]
        aim = target[cell]
        if weight * _WINDOW >= aim:
            copies = int(weight / aim) if weight > _WINDOW * aim else 1
            for _ in range(copies):
                count = _put(swarm, count, x_C, x_D, weight / (copies * total))
        elif mass[cell] * _WINDOW < aim:
            if uniform(stream) * aim < weight:
                count = _put(swarm, count, x_C, x_D, aim / total)
        elif gathering[cell] < 0:
            gathering[cell] = count
            count = _put(swarm, count, x_C, x_D, weight / total)
        else:
            row = gathering[cell]
            swarm[row, 2] += weight / total
            if uniform(stream) * swarm[row, 2] < weight / total:
                swarm[row, 0], swarm[row, 1] = x_C, x_D
            if swarm[row, 2] * total >= aim:
                gathering[cell] = -1
    return count, swarm


@compiled
def cells_of(width: float, side: int, states: Floats) -> Ints:
    """The cell of each row (x_C, x_D)."""
    cells = np.empty(len(states), np.int64)
    for i in range(len(states)):
        cells[i] = _cell(width, side, states[i, 0], states[i, 1])
    return cells


@compiled
def settle(rules: Rules, signals: Ints, states: Floats, generations: int) -> None:
    """Move each state, in place, along the expected counts: towards a well, or to (0, 0)."""
    for state in states:
        last_C = last_D = -1.0
        for generation in range(generations):
            if generation % _STRETCH == 0:
                if abs(state[0] - last_C) + abs(state[1] - last_D) < _AT_REST * state.sum():
                    break
                last_C, last_D = state[0], state[1]
            # Capacities exist at whole counts only, and a type that is rare is not yet lost.
            x_C, x_D = math.ceil(state[0] - _LOST), math.ceil(state[1] - _LOST)
            if x_C + x_D == 0 or shared_read(signals, STOP):
                break
            born_C, born_D = births(rules, x_C, x_D)
            if not can_step(rules, born_C + born_D):
                state[:] = 0.0  # no well lies here, and the process itself may never come
                break
            born_C, born_D = born_C * state[0] / max(x_C, 1), born_D * state[1] / max(x_D, 1)
            mean_C, mean_D = mutated(rules, born_C, born_D)
            # A type that arises less than once a generation may stay away for ages.
            mean_C = mean_C if x_C or mean_C >= 1 else 0.0
            mean_D = mean_D if x_D or mean_D >= 1 else 0.0
            # Half a step at a time, so that a cycle settles at its centre.
            state[0], state[1] = (state[0] + mean_C) / 2, (state[1] + mean_D) / 2


@compiled
def climb(rules: Rules, well: Floats) -> float:
    """Roughly −log of the chance of falling straight from a well to 0: ∫ 2 log(growth) dN."""
    total = 0.0
    for i in range(_RAY_POINTS):
        share = (i + 0.5) / _RAY_POINTS
        x_C, x_D = math.ceil(share * well[0]), math.ceil(share * well[1])
        born_C, born_D = births(rules, x_C, x_D)
        if born_C + born_D > x_C + x_D:
            total += 2 * math.log((born_C + born_D) / (x_C + x_D))
    return total * float(well[0] + well[1]) / _RAY_POINTS


@compiled
def advance(
    rules: Rules,
    signals: Ints,
    stream: Stream,
    grid: Grid,
    start: Floats,
    rate: float,
    fluxes: Floats,
    moves: Floats,
) -> Floats:
    """Run for as many generations as `fluxes` has entries, and return the particles.

    Particles are rows (x_C, x_D, weight), with weights that sum to 1. `fluxes` receives each
    generation's chance of extinction, and `moves` the latest steps as rows
    (x_C, x_D, y_C, y_D, weight). `rate` is a guess at that chance, or 0.
    """
    swarm, count = start.copy(), len(start)
    noted = int(np.intp(0))  # a literal 0 would have `_move` compiled twice
    moved = np.empty((0, 3))
    log_rate, most = math.log(max(rate, _LEAST_WEIGHT)), grid.quota.max()
    for generation in range(len(fluxes)):
        if len(moved) < 2 * count:
            moved = np.empty((3 * count, 3))
        shared_add(signals, STEPS, count)
        count, flux, noted = _move(rules, signals, stream, grid, swarm[:count], moved, moves, noted)
        fluxes[generation] = flux
        if count == 0 or shared_read(signals, STOP):
            return np.empty((0, 3))
        log_rate += _FORGETTING * (math.log(max(flux, _LEAST_WEIGHT)) - log_rate)
        floor = max(_NEGLIGIBLE * math.exp(log_rate) / most, _LEAST_WEIGHT)
        count, swarm = _resample(stream, grid, floor, moved[:count], swarm)
    return swarm[:count].copy()
