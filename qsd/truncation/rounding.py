"""What rounding does to an answer on a region.

The elimination does not subtract, so relative errors in the rates only add up along the way to the
end. Most rates are known to a few units in the last place. One whose formula cancels is not. If it
has the relative error ε in a state, an answer moves by at most 2ε, by the Markov chain tree
theorem, and by at most ε times the expected number of outcomes that it governs there.
"""

import math
from functools import cached_property

import numpy as np

from qsd.arrays import LARGEST_LOG, Floats, Ints
from qsd.engine.arithmetic import EPSILON
from qsd.errors import LimitError
from qsd.formatting import rounded_up
from qsd.process.law import Law, Loss

# A formula that is within so many units in the last place has lost no digits.
_ULPS = 32


class Rounding:
    def __init__(self, law: Law, states: Ints) -> None:
        self._law, self._states = law, states

    @cached_property
    def _losses(self) -> list[tuple[Ints, Loss]]:
        """Those that are more than the usual, each with the states in which it is."""
        found, size = list[tuple[Ints, Loss]](), self._states.shape[1]
        with np.errstate(all="ignore"):
            for term, *values in self._law.losses(self._states.astype(float)):
                error, mean, most = (np.broadcast_to(own, size) for own in values)
                if len(own := np.flatnonzero(error > _ULPS * EPSILON)):
                    found.append((own, Loss(term, error[own], mean[own], most[own])))
        return found

    def _lost(self, log_visits: Floats, way: float) -> list[float]:
        parts = []
        for states, (_, error, mean, most) in self._losses:
            with np.errstate(divide="ignore"):
                outcomes = np.exp(np.minimum(log_visits[states] + np.log(mean), LARGEST_LOG))
            outcomes = np.minimum(outcomes, 2 * most)
            parts.append(
                float(min(error @ outcomes, way * (error * np.minimum(outcomes, 1)).max()))
            )
        return parts

    def _way(self, log_value: float) -> float:
        """How many roundings add up on the way to the end, those of logarithms included."""
        return 256 + 32 * abs(log_value) + 4 * float(np.ptp(self._states, axis=1).sum())

    def error(self, log_value: float, log_visits: Floats) -> float:
        """Of an answer exp(`log_value`). The visits are weighted by what a step may do to it."""
        way = self._way(log_value)
        return EPSILON * way + math.fsum(self._lost(log_visits, way))

    def refusal(self, what: str, error: float, log_visits: Floats) -> LimitError:
        message = f"Rounding leaves {what} a relative error of {rounded_up(min(error, 1.0))}."
        lost = self._lost(log_visits, math.inf)
        if math.fsum(lost) < error / 2:
            return LimitError(f"{message} Ask for a looser --rtol.")
        return self._blaming(message, *self._losses[int(np.argmax(lost))])

    def require_sure_zeros(self) -> None:
        """For states with no way out: refuse if rounding may have closed one."""
        for states, loss in self._losses:
            if loss.error.max() >= 1:
                raise self._blaming("Rounding may have hidden the way to the end.", states, loss)

    def _blaming(self, message: str, states: Ints, loss: Loss) -> LimitError:
        place = self._law.scope.place(self._states[:, states[np.argmax(loss.error)]])
        return LimitError(
            f"{message} {loss.term.role}, {loss.term.text!r}, loses digits at {place}, where "
            "nearly equal numbers are subtracted. In a formula, but not in a Python function, "
            "1 - x keeps its digits: write K * (1 - exp(-y)) for K - K * exp(-y)."
        )
