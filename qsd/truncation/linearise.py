"""How E[τ] of a process responds to its law.

With μ·v = 1, d ln E[τ] = E[τ] Σ_x μ(x) d(the mean change of v in a step from x). A step that
escapes has v = 0 here, and at most SAFETY times the largest v in truth. That gives the doubts.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from qsd.arrays import Bools, Floats
from qsd.engine.arithmetic import EPSILON, log, log_add
from qsd.engine.prospects import Prospects, prospects
from qsd.errors import InputError
from qsd.lattice.keys import distinct
from qsd.process.events import Events
from qsd.process.generations import Generations
from qsd.process.process import Process
from qsd.progress import report
from qsd.solver.response import LOG_USELESS, Jumps, Linearised, Response, Terms
from qsd.solver.settings import TIGHTEST, Settings
from qsd.truncation.galerkin import Lines, Modes
from qsd.truncation.generation_region import Function, GenerationRegion
from qsd.truncation.growth import Truncation
from qsd.truncation.region import SAFETY, Cut
from qsd.truncation.smooth import Smooth
from qsd.truncation.solve import any_mode

# Escapes change faster with a parameter than E[τ] does, so the region is made this much tighter.
_TIGHTER = 10.0
# The shares of the tolerance for the eigenvectors, and for rounding in differences of v.
_VECTOR, _NOISE = 1e-2, 1e-2
# In generations those differences are divided by a step in the parameter of about this size.
_STEP = 1e-4
_ULPS = 8
# On splines, states with less than this share of the QSD's peak are noise.
_FAINT = 1e-11


@dataclass(frozen=True)
class RateResponse(Response):
    """Weights on the rate of each change in some states. The end is judged at the `border` too."""

    states: Floats
    weights: Floats
    doubts: Floats
    border: Floats
    ended: Bools

    def terms(self, model: Process) -> Terms:
        law = model._law
        assert isinstance(law, Events)
        if law.ended(self.states).any() or (law.ended(self.border) != self.ended).any():
            raise Jumps
        _require(law.valid(self.states))
        rates = law.rates(self.states)
        values = (self.weights * rates).ravel()
        noise = _ULPS * EPSILON * float(np.abs(values).sum())
        return Terms(values, (self.doubts * rates).ravel(), noise)


@dataclass(frozen=True)
class DrawResponse(Response):
    """The mean of v in the next generation, from each state."""

    region: GenerationRegion
    found: Prospects

    def terms(self, model: Process) -> Terms:
        law, found, values, doubts, size = model._law, self.found, [], [], 0.0
        assert isinstance(law, Generations)
        _require(law.valid(self.region.states.astype(float)))
        for pin in found.pins:
            functions = [
                Function(pin.log_gain, -math.inf, -math.inf),
                Function(pin.log_loss, pin.log_level, pin.log_level),
                Function(pin.log_escape, -math.inf, 0.0),
            ]
            rows = np.flatnonzero(pin.rows)
            logs = self.region.expected(law, rows, functions) + found.log_weight[rows]
            logs[2] += found.log_right.max() + math.log(SAFETY)
            gain, loss, escape = np.exp(np.minimum(logs, LOG_USELESS))
            values.append(gain - loss)
            doubts.append(escape)
            size += float(np.linalg.norm(gain + loss))
        ulps = _ULPS + abs(float(found.log_weight.max()))
        return Terms(np.concatenate(values), np.concatenate(doubts), ulps * EPSILON * size)


def _require(valid: Bools) -> None:
    if not valid.all():
        raise InputError("The process is not valid with this value.")


def linearise(process: Process, settings: Settings) -> Linearised:
    rtol = settings.rtol
    tighter = replace(settings, rtol=max(rtol / _TIGHTER, TIGHTEST))
    truncation = Truncation(process._law, process._start, tighter)
    mode = any_mode(truncation, smooth=True)
    report(settings.progress, "Finding the derivatives")
    if isinstance(mode, Smooth):
        error = sum(mode.budget.values())
        responses = [_on_splines(mode.lines, m) for m in mode.modes]
        size, warnings = mode.modes[0].qsd.size, truncation.warnings
        return Linearised(-math.log(mode.rate), error, warnings, size, responses, _TIGHTER * error)
    cut, leader, gap = mode.cut, mode.leader, mode.relaxation[1]
    log_tau, budget = leader.mode.log_value, mode.budget
    plain = Linearised(log_tau, sum(budget.values()), truncation.warnings, len(cut.region))
    if not leader.unique:
        return plain
    vector_rtol = max(_VECTOR * rtol * gap, EPSILON)
    leader.sharpen(vector_rtol)
    is_dense, escape = isinstance(cut.region, GenerationRegion), cut.steps.log_escape
    found = prospects(
        cut.system.best_factors(),
        cut.system.pinned_at,
        leader.mode.log_vector,
        leader.prospects(vector_rtol),
        log_tau,
        log_add(cut.log_death, escape),
        np.full(len(escape), -math.log(_STEP)) if is_dense else cut.system.log_outflow,
        max(_NOISE * rtol, budget["rounding"] / (_STEP if is_dense else 1)),
        escape,
    )
    response = (
        DrawResponse(cut.region, found)
        if isinstance(cut.region, GenerationRegion)
        else _on_lattice(cut, found)
    )
    error = (plain.rel_error + vector_rtol) / gap
    return plain._replace(responses=[response], sum_error=error)


def _on_lattice(cut: Cut, found: Prospects) -> RateResponse:
    law, states = cut.region.law, cut.region.states
    assert isinstance(law, Events)
    weights, doubts = np.zeros((2, law.changes.shape[1], states.shape[1]))
    log_best, border = found.log_right.max() + math.log(SAFETY), []
    for kind, change in enumerate(law.changes.T):
        after = states + change[:, None]
        targets = cut.region.index(after)
        border.append(np.maximum(after[:, targets < 0], 0))
        ended = law.ended(np.maximum(after, 0).astype(float))
        for pin in found.pins:
            (sign, log_offset), rows = pin.offset, pin.rows
            own, log_weight = targets[rows], found.log_weight[rows]
            there = np.where(own >= 0, log_offset[own], pin.log_level) + log_weight
            here = log_offset[rows] + log_weight
            weights[kind, rows] = np.where(own >= 0, sign[own], -1) * _bounded(there)
            weights[kind, rows] -= sign[rows] * _bounded(here)
            escape = np.where(own >= 0, pin.log_escape[own], log(~ended[rows]))
            there, here = (logs + log_weight + log_best for logs in (escape, pin.log_escape[rows]))
            doubts[kind, rows] = np.abs(_bounded(there) - _bounded(here))
    doubts += _bounded(found.log_noise)
    edge = distinct(np.hstack(border)).astype(float)
    return RateResponse(states.astype(float), weights, doubts, edge, law.ended(edge))


def _bounded(logs: Floats) -> Floats:
    return np.exp(np.minimum(logs, LOG_USELESS))


def _on_splines(lines: Lines, modes: Modes) -> RateResponse:
    law, along, right = lines.law, lines.box.along, modes.prospects
    rows, places = np.nonzero(np.abs(modes.qsd) > _FAINT * modes.qsd.max())
    states = lines.firsts[:, rows].astype(float)
    states[along] += places
    weights = np.empty((law.changes.shape[1], len(rows)))
    for kind, shift in enumerate(law.changes[along].tolist()):
        targets, further = lines.targets[kind, rows], places + shift
        inside = (targets >= 0) & (further >= 0) & (further < lines.box.width)
        weights[kind] = inside * right[targets, further * inside] - right[rows, places]
    weights *= modes.qsd[rows, places] / modes.rate
    # No projection can tell what an event would do that does not happen yet.
    idle = ~lines.possible[:, rows] * np.abs(modes.qsd[rows, places]) / modes.rate
    edge = np.maximum(lines.beyond.reshape(len(states), -1), 0).astype(float)
    return RateResponse(states, weights, idle * modes.best_prospects, edge, law.ended(edge))
