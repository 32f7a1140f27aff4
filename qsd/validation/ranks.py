"""Tests of a trajectory that is seen at fixed times: in generations, or between events.

From each state the step is taken again several times, by this package's simulator. If the user's is
right, their next count is as likely to have any rank among those, whatever the law is. So ranks
give exact normal scores, which are independent from step to step.
"""

import math
from typing import Any

import numpy as np
from scipy import special

from qsd.arrays import Bools, Floats, Ints
from qsd.engine.arithmetic import log_sum
from qsd.process.events import Events
from qsd.process.generations import Generations
from qsd.process.process import Process
from qsd.progress import Progress
from qsd.truncation.chances import log_chance_of
from qsd.validation.dependence import dependence_p
from qsd.validation.records import Record
from qsd.validation.scores import Direction, residuals_of
from qsd.validation.simulator import simulate, simulator_errors
from qsd.validation.statistics import Check, flatness_p, jitter_for
from qsd.validation.verdict import Residuals

_REPEATS, _LEAST_IN_A_BIN = 19, 10
# At most so many steps are tested, and so many generations or events simulated for them.
_MOST_STEPS, _MOST_WORK = 200_000, 2e8
# Shares of the rate of false alarms, for each count and their sum.
_MEAN, _NOISE, _SHAPE, _DEPENDENCE = 0.5, 0.3, 0.1, 0.1
# A likelihood is summed over steps until they hold about so many individuals, times their number.
_LIKELIHOOD_WORK = 3e6


def log_chances(process: Process, before: Floats, after: Floats) -> Floats:
    """Of each of these steps of one generation."""
    law, result = process._law, np.empty(before.shape[1])
    assert isinstance(law, Generations)
    pieces = math.ceil(len(result) * (after.max() + 100) / _LIKELIHOOD_WORK)
    if all(len(parts) == 1 for parts in law.sums(before[:, :1])[0]):
        pieces = 1  # no sum of draws needs a table
    for own in np.array_split(np.arange(len(result)), min(pieces, len(result))):
        cases = [sum(map(log_chance_of, sums, after[:, own])) for sums in law.sums(before[:, own])]
        result[own] = log_sum(np.log(law.chances)[:, None] + cases, axis=0)
    return result


class RankTests:
    """Of one record, under any process with the same counts."""

    def __init__(self, record: Record, progress: Progress) -> None:
        assert record.gaps is not None
        self._record, self._progress, self.notes = record, progress, list[str]()
        law, known = record.process._law, ~np.isnan(record.gaps)
        valid = law.valid(record.states[:, record.before])
        self._unreachable = record.before[~valid]
        rows = record.before[known & valid]
        gaps = record.gaps[known & valid]
        self.has_likelihood = bool((gaps == 1).all()) and not law.continuous
        pace = law.rates(record.states[:, rows]).sum(axis=0) if isinstance(law, Events) else 1
        work = _REPEATS * float(np.sum(pace * gaps))
        stride = math.ceil(max(len(rows) / _MOST_STEPS, work / _MOST_WORK, 1))
        self._all, self._rows, self._gaps = rows, rows[::stride], gaps[::stride]
        if stride > 1:
            self.notes.append(
                f"One step in every {stride} was tested, which is {len(self._rows):,}."
            )

    def log_likelihood(self, process: Process) -> float:
        law, states, rows = process._law, self._record.states, self._rows
        if not len(rows):  # a formula fails in every state that was left
            return 0.0
        rows = rows[:: math.ceil(len(rows) * (states.max() + 100) / _LIKELIHOOD_WORK)]
        if not law.valid(states[:, rows]).all():
            return -math.inf
        logs = log_chances(process, states[:, rows], states[:, rows + 1])
        return float(np.maximum(logs, -1e3).sum())

    def _outcomes(self, process: Process) -> tuple[Floats, Bools]:
        """The next counts and whether it is over, by step: the user's first, then the repeats."""
        record, rows = self._record, self._rows
        counts = record.states[:, rows + 1, None].repeat(1 + _REPEATS, axis=2)
        over = record.ended[rows + 1, None].repeat(1 + _REPEATS, axis=1)
        seeds = jitter_for(record.states)
        for gap in np.unique(self._gaps).tolist():
            starts = np.repeat(record.states[:, rows[own := self._gaps == gap]].T, _REPEATS, axis=0)
            options: Any = {"seed": int(seeds.integers(2**62)), "progress": self._progress}
            with simulator_errors():
                found = simulate.extinction_times(
                    process, starts, runs=len(starts), generations=gap, **options
                )
            counts[:, own, 1:] = found.final.T.reshape(len(counts), -1, _REPEATS)
            over[own, 1:] = ~found.censored.reshape(-1, _REPEATS)
        return counts, over

    def checks(self, process: Process, alpha: float) -> tuple[list[Check], Residuals]:
        record, directions, checks = self._record, [], []
        if len(self._rows):
            counts, over = self._outcomes(process)
            sums = dict(zip(process._counts, counts, strict=True))
            sums |= {" + ".join(process._counts): counts.sum(axis=0)}
            share = 1 / len(sums) / record.alarm_factor
            for name, values in sums.items():
                # Some simulators go on past the end, so all ended states count as one.
                direction, found = self._scored(name, np.where(over, -1e-9, values), alpha, share)
                directions.append(direction)
                checks += found
        if (impossible := self._impossible(process)).size:
            checks.append(Check("impossible", 0.0, record.describe(int(impossible.min()))))
        checks = checks or [Check("steps", 1.0, "all were sure, and all were right")]
        return checks, residuals_of(*directions or [Direction("steps", "", 0)])

    def _scored(
        self, name: str, values: Floats, alpha: float, share: float
    ) -> tuple[Direction, list[Check]]:
        varies = np.ptp(values, axis=1) > 0
        values = values[varies]
        direction = Direction(name, f"mean of the next {name}", int(varies.sum()))
        if not len(values):
            return direction, []
        own, others = values[:, :1], values[:, 1:]
        ties = jitter_for(values).random(len(values)) * (1 + (others == own).sum(axis=1))
        ranks = (others < own).sum(axis=1) + ties
        scores = special.ndtri(np.clip(ranks / (_REPEATS + 1), 1e-16, 1 - 1e-16))
        spread, centre = np.maximum(values.std(axis=1), 0.2), others.mean(axis=1)
        direction.add(
            scores, (own[:, 0] - centre) / spread, np.maximum(values.mean(axis=1), 0.05) / spread
        )
        checks = direction.checks(alpha, {name: _MEAN * share, f"{name} noise": _NOISE * share})
        if len(ranks) >= (_REPEATS + 1) * _LEAST_IN_A_BIN:
            p_value = flatness_p(np.bincount(ranks.astype(int), minlength=_REPEATS + 1))
            checks.append(Check(f"{name} shape", p_value, "of its law", _share=_SHAPE * share))
        states = self._record.states[:, self._rows[varies]]
        p_value = dependence_p(states, scores[None], np.ones((1, len(scores))), lambda t: t**2 / 2)
        detail = "of its errors on the state"
        return direction, [
            *checks,
            Check(f"{name} dependence", p_value, detail, _share=_DEPENDENCE * share),
        ]

    def _impossible(self, process: Process) -> Ints:
        """The steps from a state in which a formula fails, or to counts that cannot come next."""
        law, states, rows = process._law, self._record.states, self._all
        if not (self.has_likelihood and isinstance(law, Generations) and len(rows)):
            return self._unreachable
        wrong = [self._unreachable]
        for part in np.array_split(rows, 1 + len(rows) * len(law.chances) // _MOST_STEPS):
            supports, after = law.supports(states[:, part]), states[:, part + 1]
            within = (after >= supports[:, :, 0]) & (after <= supports[:, :, 1])
            wrong.append(part[~within.all(axis=1).any(axis=0)])
        return np.concatenate(wrong)
