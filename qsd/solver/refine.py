"""Refining resolution, cut and cap together until two grids agree within the tolerance."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from qsd.arrays import Floats
from qsd.checks import number
from qsd.engine.threads import serial
from qsd.errors import InputError, LimitError
from qsd.lattice.grid import LATTICE
from qsd.memory import memory_limit
from qsd.solver.ladder import Ladder
from qsd.solver.rungs import Progress, Rung, Rungs
from qsd.solver.stage import Question, Stage

TIGHTEST, LOOSEST = 1e-11, 0.1
# The quadrature's error is about amplitude · exp(−_RATE / spacing²), and the amplitude is at most
# about _AMPLITUDE · log E[τ], or the cap over _AMPLITUDE. These only choose the first grid; the
# error itself is measured.
_RATE, _AMPLITUDE = 2 * math.pi**2, 10.0
# The second grid should be this many nats more accurate, so that the gap is the first's error.
_GAIN = 3.0
# Spacings: above the first, errors do not yet fall steadily; below the second, use every state.
_COARSEST, _FINEST = 1.2, 0.3
# Two estimates are multiplied by this: the gap between grids, though it belongs to the coarser one,
# and the cut's loss, whose bound can be tight while its weights are only a guide's.
_SAFETY = 2.0
_MOST_GRIDS = 9
# Grids spent on the other outputs once the answer itself stands.
_EXTRA_GRIDS = 2


@dataclass(frozen=True)
class Settings:
    """A user's checked options."""

    rtol: float
    method: str
    limit: float
    progress: Progress | None

    @classmethod
    def checked(
        cls, rtol: float, method: str, max_memory: float | str | None, progress: Progress | None
    ) -> Self:
        if not (progress is None or callable(progress)):
            raise InputError(f"progress must be a function, such as print, not {progress!r}.")
        if method not in ("auto", "lattice", "quadrature"):
            raise InputError(f"The method must be auto, lattice or quadrature, not {method!r}.")
        return cls(
            number("rtol", rtol, TIGHTEST, LOOSEST), method, memory_limit(max_memory), progress
        )


@dataclass(frozen=True)
class Reading:
    """Further outputs of a grid, in units in which the tolerance applies to their differences.

    They respond to errors in the chain `condition` times as strongly as the answer does.
    """

    values: Floats
    condition: float = 1.0
    required: bool = False  # otherwise they get a few more grids, and then their error is reported


@dataclass(frozen=True)
class Answer:
    """The finest grid, with the errors of its answer and of its further outputs."""

    stage: Stage
    rel_error: float
    reading_error: float


def _nothing(rung: Rung) -> Reading:
    return Reading(np.zeros(0))


def _distance(first: Floats, second: Floats) -> float:
    differ = first != second
    return float(np.abs(first[differ] - second[differ]).max(initial=0))


class Refinement:
    """One question, from its first rough answer to one that meets the tolerance."""

    def __init__(self, question: Question, settings: Settings) -> None:
        self._settings = settings
        self._rungs = Rungs(question, settings.limit, settings.progress)
        self._ladder = Ladder(self._rungs)
        self._spacings: list[float] = []
        self._scout(settings.rtol / 10)

    @serial()
    def _scout(self, share: float) -> None:
        self._scouted = share
        self._exact, self.guide = self._ladder.scout(share, self._settings.method != "quadrature")

    @serial()
    def answer(self, read: Callable[[Rung], Reading] = _nothing) -> Answer:
        """Refine until the answer, and if possible what `read` takes from a grid, stand."""
        rtol = self._settings.rtol
        if (rung := self._exact) is not None:
            self._check_rounding(rung.stage)
            error = rung.truncation + rung.stage.rounding
            return Answer(rung.stage, error, error * read(rung).condition)
        amplitude = min(_AMPLITUDE * (1 + abs(self.guide.log_value)), self.guide.cap / _AMPLITUDE)
        fineness = max(math.log(2 * _SAFETY * amplitude / rtol) / _RATE, _COARSEST**-2)
        share, previous, extra = rtol / 2, None, 0
        best: Answer | None = None
        error = math.inf
        for _ in range(_MOST_GRIDS):
            try:
                rung = self._grid(fineness, share)
            except LimitError:
                if best is None:
                    raise
                break
            stage, truncation, reading = rung.stage, rung.truncation, read(rung)
            del rung  # its factors are most of the memory
            self._check_rounding(stage)
            values = np.r_[stage.log_value, reading.values]
            gap = 0.0 if previous is None else _SAFETY * _distance(values, previous)
            if previous is not None:
                own = _SAFETY * truncation + stage.rounding
                # Other outputs guard against two grids agreeing on the answer by chance.
                guard = gap / reading.condition
                guard = guard if reading.required else min(guard, rtol / 2)
                guarded = max(_SAFETY * _distance(values[:1], previous[:1]), guard)
                error = math.expm1(min(guarded + own, 700))
                if error <= rtol:
                    best = Answer(stage, error, max(error, gap + own * reading.condition))
                    floor = 2 * stage.rounding * reading.condition
                    if best.reading_error <= max(rtol, floor) or extra == _EXTRA_GRIDS:
                        break
                    extra += 1
            previous = values
            fineness += (_GAIN if gap < 10 * rtol else 2 * _GAIN) / _RATE
            if gap > 1e3 * rtol:  # slower convergence than expected: take longer strides
                fineness *= 1.3
            wanted = max(rtol / reading.condition, stage.rounding) / 10
            share = min(share / 5, wanted * min(1.0, share / max(truncation, 1e-300)))
        if best is None:
            raise LimitError(
                f"Refinement did not reach rtol = {rtol:g}: the last two grids leave an error of "
                f"{error:.1g}. Ask for a looser --rtol, or try --method lattice."
            )
        return best

    def _grid(self, fineness: float, share: float) -> Rung:
        if share < self._scouted / 100:
            self._scout(share)
        method, spacing = self._settings.method, fineness**-0.5
        if method == "lattice" and not self._spacings:
            # The lattice needs a second opinion on its cut and cap, which quadrature gives cheaply.
            self._rungs.reserve_for_lattice(self.guide, share)
            spacing = (fineness + _GAIN / _RATE) ** -0.5
        elif method == "lattice" or (method == "auto" and spacing < _FINEST):
            spacing = LATTICE
        self._spacings.append(spacing)
        return self._rungs.guided(self.guide, spacing, share, coarser=self._spacings[:-1])

    def _check_rounding(self, stage: Stage) -> None:
        if stage.modes and not stage.modes[0].settled and stage.rounding > self._settings.rtol:
            raise LimitError(
                "ARPACK could not part the slowest modes of this model, so E[τ] holds only to "
                f"about {min(stage.rounding, 1):.1g}. Ask for a looser --rtol, or try --tails."
            )
        if stage.rounding > self._settings.rtol:
            raise LimitError(
                f"Rounding alone leaves a relative error of about {stage.rounding:.1g} in this "
                f"model, so rtol = {self._settings.rtol:g} cannot be met. Ask for a looser --rtol."
            )
