"""A start that is drawn from the QSD: τ is geometric, or exponential, and the counts stay put."""

import math

import numpy as np

from qsd.arrays import LARGEST_LOG, Floats
from qsd.engine.arithmetic import EPSILON, log
from qsd.engine.survival import Survival
from qsd.engine.transient import Curve
from qsd.formatting import LN10
from qsd.solver.result import Result

TIED = "Classes tie, so there are several QSDs. This is from the one that `solve` reports."
# A hazard past which a chance underflows.
_SURE_DEATH = 750.0


def log_hazard(result: Result) -> float:
    """log(−log λ); in continuous time, the log of the rate of ending."""
    log_tau = result.log10_tau * LN10
    if result.model._continuous or log_tau > -math.log(EPSILON):
        return -log_tau
    rate = -math.log1p(-math.exp(-log_tau)) if log_tau > 1 else -float(log(result.eigenvalue))
    return math.log(min(rate, _SURE_DEATH))


class StationarySurvival(Survival):
    def __init__(self, result: Result, means: Floats) -> None:
        self._result, self._means, self._log_rate = result, means, log_hazard(result)
        self._error = result.rel_error
        if (
            not result.model._continuous and result.rel_error
        ):  # that of 1 − λ weighs more in a small λ
            slope = math.exp(-result.log10_tau * LN10 - self._log_rate)
            self._error *= slope / max(result.eigenvalue, 1e-100)
        outputs = np.r_[1.0, means]
        tail = 0.0, 0.0, outputs, self._log_rate
        self.curve = Curve(outputs[None], np.zeros(1), [], tail, 0.0, 0.0, False, self._error)

    def _at(self, times: Floats) -> tuple[Floats, Floats]:
        hazards = np.exp(np.minimum(log(times) + self._log_rate, LARGEST_LOG))
        return -hazards, np.tile(self._means, (len(times), 1))

    def errors(self, times: Floats) -> tuple[Floats, Floats]:
        hazards = -self._at(times)[0]
        rounding = EPSILON * (times > 0) * (1 + hazards * (4 + abs(self._log_rate)))
        alive = np.expm1(np.minimum(hazards * self._error + rounding, LARGEST_LOG))
        return alive, np.full(len(times), self._result.mean_error)

    def log10_first_below(self, log_level: float) -> float:
        if self._result.model._continuous:
            return (math.log(-log_level) - self._log_rate) / LN10
        return super().log10_first_below(log_level)
