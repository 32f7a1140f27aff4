"""Tests of each step of a trajectory against Eq. 3.

Given a state, the next two counts are independent Poissons. Each is turned into an exact standard
normal score, and the pair is rotated into one score for the size and one for the composition.
All scores are then independent, whatever the trajectory did.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from qsd.arrays import Floats, Ints
from qsd.model.model import Model
from qsd.progress import Progress, report
from qsd.validation.samples import Steps
from qsd.validation.scores import Direction, residuals_of
from qsd.validation.statistics import (
    Check,
    adjusted,
    count_p,
    detectable_excess,
    flatness_p,
    jitter_for,
    mixture_p,
    normal_p,
)
from qsd.validation.verdict import Residuals

_STEPS_AT_ONCE = 1 << 16
# With a smaller mean a count is mostly 0 and its score mostly jitter, so such counts are pooled.
_SCARCE = 0.5
# From this mean on, the signed root of the deviance is normal to within 1e-5. It is also faster
# than the incomplete gamma function, and stays accurate where that does not.
_HUGE = 1e4
_MOST_SCORE = 38.0  # where the normal tail underflows
_BINS, _LEAST_IN_A_BIN = 20, 10
# The sizes of relative error over which the test of state dependence spreads its bet.
_ERROR_SCALES = 10.0 ** -np.arange(0.5, 8.1, 0.5)
_FEATURES = 6
# Shares of the rate of false alarms. The last four tests err on the safe side, so get little.
_SHARES = {
    "size": 0.26,
    "composition": 0.26,
    "size noise": 0.15,
    "composition noise": 0.15,
    "rare births": 0.06,
    "shape": 0.04,
    "worst step": 0.04,
    "dependence": 0.04,
}


class Moves(NamedTuple):
    """Steps as arrays, each with a row for x_C and one for x_D. `means` replace a model's."""

    before: Floats
    after: Floats
    means: Floats | None = None

    def means_under(self, model: Model) -> Floats:
        return np.array(model.means(*self.before)) if self.means is None else self.means

    def swapped(self) -> "Moves":
        return Moves(self.before[::-1], self.after[::-1])


def moves_of(steps: Steps, rows: Ints) -> Moves:
    """The steps that leave from these rows."""
    return Moves(steps.at(rows), steps.at(rows + 1))


def _deviance(count: Floats, mean: Floats) -> Floats:
    """count log(count/mean) − count + mean, without cancelling when they are close."""
    excess = count - mean
    return np.asarray(np.maximum(special.xlog1py(count, excess / mean) - excess, 0.0))


def log_likelihood(model: Model, moves: Moves) -> float:
    """The log of the chance of the steps, less a term that no model changes."""
    return -float(_deviance(moves.after, np.maximum(moves.means_under(model), 1e-100)).sum())


def normal_scores(count: Floats, mean: Floats, spread: Floats) -> Floats:
    """Scores that are standard normal if the counts are Poisson and `spread` is uniform."""
    scores = np.empty(count.shape)
    huge = mean >= _HUGE
    y, m = np.maximum(count[huge] + spread[huge] - 0.5, 0), mean[huge]
    scores[huge] = np.sign(y - m) * np.sqrt(2 * _deviance(y, m)) + 1 / (6 * np.sqrt(m))
    # Each tail is summed from its own end, so that a far count keeps its true score.
    for part, sign in (~huge & (count <= mean), 1), (~huge & (count > mean), -1):
        y, m, v = count[part], mean[part], spread[part]
        own = np.exp(special.xlogy(y, m) - m - special.gammaln(y + 1))
        if sign > 0:
            tail = np.where(y > 0, special.pdtr(np.maximum(y - 1, 0), m), 0) + v * own
        else:
            tail = special.pdtrc(y, m) + (1 - v) * own
        scores[part] = sign * special.ndtri(np.minimum(tail, 1))
    return np.clip(scores, -_MOST_SCORE, _MOST_SCORE)


class Tally:
    """Everything that the tests need to know about some steps, gathered in constant memory."""

    def __init__(self, model: Model, steps: int) -> None:
        self._model, self._steps = model, 0
        self._size = Direction("size", "mean offspring", steps)
        self._mix = Direction("composition", "next fraction of cooperators", steps)
        self._bins = np.zeros(_BINS)
        self._scarce, self._scarce_mean = 0.0, 0.0
        self._information, self._slope = np.zeros((_FEATURES, _FEATURES)), np.zeros(_FEATURES)
        self._draws, self._worst, self._worst_step = 0, 0.0, 0
        self._impossible: int | None = None
        self._scale = 0.0
        self.deaths, self.expected_deaths = 0, 0.0

    def add(self, moves: Moves) -> None:
        """Take in the next steps."""
        parts = moves.before, moves.after, moves.means_under(self._model)
        for first in range(0, moves.before.shape[1], _STEPS_AT_ONCE):
            self._add(*(part[:, first : first + _STEPS_AT_ONCE] for part in parts))

    def _add(self, before: Floats, after: Floats, means: Floats) -> None:
        scores = normal_scores(after, means, jitter_for(after).random(after.shape))
        total, common = means.sum(axis=0), means >= _SCARCE
        self.deaths += int(np.count_nonzero(after.sum(axis=0) == 0))
        self.expected_deaths += np.exp(-total).sum()
        if self._impossible is None and (wrong := ((means == 0) & (after > 0)).any(axis=0)).any():
            self._impossible = self._steps + int(np.argmax(wrong))
        self._scarce += after[~common].sum()
        self._scarce_mean += means[~common].sum()
        self._draws += int(np.count_nonzero(means))
        distances = (np.abs(scores) * (means > 0)).max(axis=0)
        if distances.max() > self._worst:
            self._worst, self._worst_step = distances.max(), self._steps + int(distances.argmax())
        self._steps += len(total)
        bins = np.minimum(special.ndtr(scores[common]) * _BINS, _BINS - 1).astype(int)
        self._bins += np.bincount(bins, minlength=_BINS)

        used = common.any(axis=0)
        root, m = np.sqrt(means[:, used]), total[used]
        size = (root * scores[:, used]).sum(axis=0) / np.sqrt(m)
        self._size.add(size, (after[:, used].sum(axis=0) - m) / np.sqrt(m), np.sqrt(m))
        used = common.all(axis=0)
        (m_C, m_D), (z_C, z_D), (y_C, y_D) = means[:, used], scores[:, used], after[:, used]
        m, norm = total[used], np.sqrt(m_C * m_D * total[used])
        mix = (np.sqrt(m_D) * z_C - np.sqrt(m_C) * z_D) / np.sqrt(m)
        self._mix.add(mix, (y_C * m_D - y_D * m_C) / norm, m * m / norm)
        self._regress(before, np.where(common, means, 0), scores)

    def _regress(self, before: Floats, means: Floats, scores: Floats) -> None:
        """Gather how the scores lean with the state, as wrong parameters would make them."""
        size = np.maximum(before.sum(axis=0), 1)
        fraction, ones = before[0] / size, np.ones(len(size))
        K = self._model.baseline.K
        self._scale = self._scale or (K if K and K > 1 else size[0])
        shared = [ones, fraction, np.log(size / self._scale), size > self._scale]
        flow = (before[1] - before[0]) / np.maximum(means, 1)
        own = [1 - fraction, flow[0]], [-fraction, -flow[1]]
        for mean, score, features in zip(means, scores, own, strict=True):
            design = np.array(shared + features) * np.sqrt(mean)
            self._information += design @ design.T
            self._slope += design @ score

    def _dependence_p(self) -> float:
        """One over a likelihood ratio that averages over errors in the means.

        A slowly wandering state is a regressor with a near unit root, for which a χ² test would
        cry wolf. This ratio is a martingale, so Ville's inequality bounds it in every case.
        """
        values, vectors = np.linalg.eigh(self._information)
        values = np.maximum(values, 1e-12 * values[-1])
        prior = _ERROR_SCALES[:, None] ** 2
        gain = prior * (self._slope @ vectors) ** 2 / (1 + prior * values)
        logs = (gain - np.log1p(prior * values)).sum(axis=1) / 2
        return mixture_p(logs)

    def checks(self, alpha: float, runs: int, describe: Callable[[int], str]) -> list[Check]:
        """The tests that apply to the steps of so many runs; `describe` names one by its index."""
        directions = [direction for direction in (self._size, self._mix) if direction.count]
        applies = {d.name + suffix for d in directions for suffix in ("", " noise")}
        applies |= {"worst step", "dependence"}
        applies |= {"rare births"} if self._scarce_mean else set()
        applies |= {"shape"} if self._bins.sum() >= _BINS * _LEAST_IN_A_BIN else set()
        whole = sum(share for name, share in _SHARES.items() if name in applies)
        # A run that dies, or loses a type for good, chooses its own number of scores. For a lone
        # run that nearly doubles the false alarms, and the effect fades as runs are added.
        mutating = self._model.u_CD and self._model.u_DC
        if self.deaths or (not mutating and 0 < self._mix.count < self._steps):
            whole *= 1 + 1 / runs
        shares = {name: share / whole for name, share in _SHARES.items()}
        checks = [check for direction in directions for check in direction.checks(alpha, shares)]

        def add(name: str, p_value: float, detail: str, *sizes: float) -> None:
            discrepancy, detectable = sizes or (None, None)
            checks.append(Check(name, p_value, detail, discrepancy, detectable, shares[name]))

        if "rare births" in applies:
            count, mean = float(self._scarce), float(self._scarce_mean)
            least = detectable_excess(mean, alpha, shares["rare births"])
            detail = "births of a type that is absent or nearly so"
            add("rare births", count_p(count, mean), detail, count / mean - 1, least)
        if "shape" in applies:
            add("shape", flatness_p(self._bins), "of the law of offspring")
        add("dependence", self._dependence_p(), "of the errors on the state")
        p_value = adjusted(normal_p(self._worst), 1 / max(self._draws, 1))
        add("worst step", p_value, describe(self._worst_step))
        if self._impossible is not None:
            checks.append(Check("impossible", 0.0, describe(self._impossible)))
        return checks

    def residuals(self) -> Residuals:
        """What the plot shows."""
        return residuals_of(self._size, self._mix)


def tally_of(model: Model, steps: Steps, progress: Progress) -> Tally:
    """Gather every step of some trajectories."""
    count = len(steps.before)
    tally = Tally(model, count)
    for first in range(0, count, _STEPS_AT_ONCE):
        report(progress, f"Testing step {first + 1:,} of {count:,}")
        tally.add(moves_of(steps, steps.before[first : first + _STEPS_AT_ONCE]))
    return tally
