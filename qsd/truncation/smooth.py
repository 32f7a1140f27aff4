"""The QSD of a process with millions of states, most of which differ in one smooth count.

The susceptibles of an epidemic are such a count. A box grows until little escapes from it, and two
projections of its chain must agree. If anything is in doubt, the region goes on growing instead.
"""

import math
from typing import NamedTuple

import numpy as np

from qsd.arrays import Bools, Floats, Ints
from qsd.engine.arithmetic import EPSILON
from qsd.formatting import LN10
from qsd.memory import require_memory
from qsd.process.events import Events
from qsd.process.law import Law
from qsd.progress import report
from qsd.solver.whole import RELAXATION_ERROR
from qsd.truncation.galerkin import Box, Lines, Modes, Projection, Unsuited
from qsd.truncation.growth import PASSING, Truncation
from qsd.truncation.listed import Listed
from qsd.truncation.region import ESCAPES, RIVAL, SAFETY, Cut

# The pieces in a line: while the box grows, and then in turn until two agree. Each needs so many
# states, or the splines would save little.
_PIECES, _LEAST_PIECE = (28, 42, 64, 100, 160), 8
_MOST_ROUNDS = 20
# A face moves out by between these shares of its distance, and aims so many nats below its budget.
_LEAST_GROWTH, _MOST_GROWTH, _MARGIN = 0.1, 1.2, 1.0
# A slow place is taken into the box unless it is so many times further out.
_FAR = 3
# The QSD visits a place where it has this share of its peak.
_VISITED = 1e-3
_QSD_SLACK = 100.0
# For each state, each of its events, and each unknown times the unknowns in a line.
_STATE_BYTES, _EVENT_BYTES, _FILL_BYTES = 110.0, 10.0, 50.0
_ULPS, _NOISY = 64, 2.0


class Smooth(NamedTuple):
    """`second` is the next least rate of decay, or None if it did not settle."""

    rate: float
    second: complex | None
    budget: dict[str, float]
    mean_error: float
    distribution: Listed
    lines: Lines
    modes: tuple[Modes, Modes]  # of the last projection, and of the one before


def smooth_counts(law: Law) -> Bools:
    """Those that may be smooth: the end does not depend on them."""
    needed = law.scope.sources_of(law.ended.term)
    return np.array([name not in needed for name in law.scope.counts])


def _widest(law: Events, cut: Cut) -> int:
    states = cut.region.states
    spans = np.ptp(states, axis=1) * smooth_counts(law)
    along = int(np.argmax(spans))
    if spans[along] < _PIECES[0] * _LEAST_PIECE or states[along].min() < spans[along]:
        raise Unsuited("no count is wide, far from 0, and left out of the rule for the end")
    label = np.argmax(cut.steps.classes.sizes)
    next_door = cut.region.index(states + (np.arange(len(states)) == along)[:, None])
    own = cut.steps.classes.of == label
    if not (own & (next_door >= 0) & own[next_door]).any():
        raise Unsuited("the count skips values")
    return along


def smooth_mode(truncation: Truncation, cut: Cut) -> Smooth:
    law, rtol, states = truncation.law, truncation.settings.rtol, cut.region.states
    assert isinstance(law, Events)
    box = Box(states.min(axis=1), states.max(axis=1) + 1, _widest(law, cut))
    lines, level, before = _lines(truncation, box), 0, None
    for _ in range(_MOST_ROUNDS):
        if level == len(_PIECES) or box.width < _PIECES[level] * _LEAST_PIECE:
            raise Unsuited("the QSD is not smooth enough")
        trial = _Trial(truncation, Projection(lines, _PIECES[level]))
        wider = trial.wider_box()
        if wider is not None and not trial.is_noisy(before):
            del lines, trial
            box, before = wider, None
            lines = _lines(truncation, box)
            continue
        if wider is None and before is not None and max(trial.changes_from(before)) < rtol / 4:
            smooth = trial.answer(before)
            qsd = smooth.distribution
            visited = qsd.states[:, qsd.log_weights > qsd.log_weights.max() + math.log(_VISITED)]
            if not truncation.look_outside(visited, RIVAL * smooth.rate):
                return smooth
            continue
        level, before = level + 1, trial
    raise Unsuited("the box does not stop growing")


class _Trial:
    """The slowest mode of one projection, and what escapes by each face of its box."""

    def __init__(self, truncation: Truncation, projection: Projection) -> None:
        self._truncation = truncation
        self._lines = projection.lines
        self._rtol = truncation.settings.rtol
        report(
            truncation.settings.progress, f"Solving on splines, with {projection.size:,} unknowns"
        )
        self.modes = modes = projection.modes()
        self.means = self._lines.means(modes.qsd)
        self._shares = self._lines.escapes(np.abs(modes.qsd)) / modes.rate
        self._error = SAFETY * modes.best_prospects * float(self._shares.sum())
        self._leverage = float((self._lines.box.high / np.maximum(self.means, 1)).max())
        pace = sum(float(np.vdot(modes.qsd, rates)) for rates in self._lines.rates)
        self._rounding = _ULPS * EPSILON * pace / modes.rate
        truncation.history.append(
            f"{modes.qsd.size:,} states in {projection.size:,} splines: log₁₀ E[τ] = "
            f"{-math.log(modes.rate) / LN10:.9f}, and escapes are worth {min(self._error, 1):.1e}"
        )
        if not self._rounding < self._rtol / 10:
            raise Unsuited("E[τ] is too long")
        # A place that may hold a rival mode needs a lifetime of its own, unless the QSD visits it.
        assert truncation.survey is not None
        self._places = truncation.survey.places[:, truncation.survey.rates <= RIVAL * modes.rate]
        self._strays, self._stray_noise = np.zeros_like(self._shares), 0.0
        rows, places = self._lines.find(self._places)
        faint = modes.qsd[rows, places] < _VISITED * modes.qsd.max()
        if faint.any() and self._error * self._leverage <= ESCAPES * self._rtol:
            visits = projection.visits(rows[faint], places[faint])
            self._strays, self._stray_noise = self._lines.escapes(np.abs(visits)), _noise(visits)

    def is_noisy(self, before: "_Trial | None") -> bool:
        """Whether what seems to escape may be the splines' own noise, which more of them lessen."""
        if (
            before is not None
            and 0.5 < self._error / max(before._error, 1e-300) < 2
            and not self._strays.any()
        ):
            return False
        if self._strays.sum() > PASSING:
            return bool(self._strays.sum() < self._stray_noise)
        return bool(self._shares.sum() < _noise(self.modes.qsd))

    def wider_box(self) -> Box | None:
        """None if this one will do."""
        box, excess = self._lines.box, self._error * self._leverage / (ESCAPES * self._rtol)
        if excess > 1:
            return _grown(box, self.means, self._shares, self._shares.mean() / excess)
        if (outside := ((box.low > self._places.T) | (box.high <= self._places.T)).T).any():
            if self._places.max() > _FAR * box.high.max():
                raise Unsuited("the process can linger far from the QSD")
            self._strays[:] = self._stray_noise = 0
            places = self._places[:, outside.any(axis=0)].astype(np.int64)
            low = np.minimum(box.low, places.min(axis=1))
            high = np.maximum(box.high, places.max(axis=1) + 1)
            return Box(low, high, box.along)
        if self._strays.sum() > PASSING:
            return _grown(box, self.means, self._strays, PASSING / self._strays.size)
        return None

    def changes_from(self, before: "_Trial") -> tuple[float, float, float]:
        """In E[τ], in the means, and in the QSD, which need not hold as closely."""
        qsd = self.modes.qsd
        return (
            abs(math.log(before.modes.rate / self.modes.rate)),
            float(np.max(np.abs(before.means - self.means) / np.maximum(self.means, 1))),
            float(np.abs(before.modes.qsd - qsd).max() / qsd.max()) / _QSD_SLACK,
        )

    def answer(self, before: "_Trial") -> Smooth:
        (change, moved, _), (rate, second, qsd, _) = self.changes_from(before), self.modes
        if (gap := min(abs(1 - rate / second), 1.0)) < 10 * PASSING:
            raise Unsuited("the slowest modes lie too close together")
        is_sure = abs(abs(before.modes.second - rate) / abs(second - rate) - 1) < RELAXATION_ERROR
        budget = {"truncation": self._error, "splines": change, "rounding": self._rounding}
        mean_error = (self._leverage * self._error + moved + self._rounding) / gap
        listed, modes = _listed(self._lines, qsd), (self.modes, before.modes)
        second_rate = second if is_sure else None
        return Smooth(rate, second_rate, budget, mean_error, listed, self._lines, modes)


def _noise(values: Floats) -> float:
    """It shows in the negative values."""
    return float(-_NOISY * values.min() / values.max())


def _lines(truncation: Truncation, box: Box) -> Lines:
    law, states = truncation.law, math.prod((box.high - box.low).tolist())
    assert isinstance(law, Events)
    if box.low[box.along] < _LEAST_PIECE:
        raise Unsuited("the count comes too near 0")
    lines = states / box.width
    front = _PIECES[2] * max(lines / np.delete(box.high - box.low, box.along).max(initial=1), 2)
    needed = states * (_STATE_BYTES + _EVENT_BYTES * law.changes.shape[1])
    needed += _FILL_BYTES * lines * _PIECES[2] * front
    require_memory(needed, truncation.settings.limit, *truncation.refusal)
    return Lines(law, box)


def _grown(box: Box, means: Floats, shares: Floats, allowed: float) -> Box:
    """As if log QSD fell as the power 3/2 of the distance."""
    logs = np.log(np.maximum(shares, 1e-300))
    needed = (logs - math.log(allowed) + _MARGIN) / np.maximum(-logs, 1)
    growth = np.clip(
        (1 + np.maximum(needed, 0)) ** (2 / 3) - 1 + (shares > 0.1), _LEAST_GROWTH, _MOST_GROWTH
    ) * (shares > allowed)
    steps: Ints = np.ceil(growth * (np.abs([box.low, box.high] - means) + 1)).astype(np.int64)
    low = np.maximum(box.low - steps[0], 0)
    # It must stay clear of 0, where events stop. A box that would need to go there is refused.
    if low[box.along] < (least := box.low[box.along] // 4):
        low[box.along] = least if least > _LEAST_PIECE else -1
    return Box(low, box.high + steps[1], box.along)


def _listed(lines: Lines, qsd: Floats) -> Listed:
    """Without what is lost in the splines' noise, which shows in the negative values."""
    held = qsd > max(-qsd.min(), EPSILON * qsd.max())
    rows, places = np.nonzero(held)
    states = lines.firsts[:, rows]
    states[lines.box.along] += places
    return Listed(states, np.log(qsd[held] / qsd[held].sum()))
