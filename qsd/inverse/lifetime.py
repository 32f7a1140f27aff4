"""The least cost of cooperation that gives a chosen mean lifetime: `critical_w` at finite K."""

import math
from collections.abc import Callable
from functools import cache

import numpy as np
from scipy.optimize import brentq, minimize_scalar

from qsd.checks import number
from qsd.errors import InputError, LimitError
from qsd.model.model import Model, checked_model
from qsd.model.roots import bisect
from qsd.progress import report

# E[τ] need not rise with w, so costs are tried in order, each this many times the last, from the
# cost at which selection changes log E[τ] by about 1.
_STEP = 2.0
# The scan needs only the sign of E[τ] − lifetime, and solves again where that is in doubt.
_ROUGH = 1e-3
# E[τ] is solved this much more finely than w is wanted, then finer still if it is flat in w.
_MARGINS = (1e-2, 1e-5)
_FINEST = 1e-11


def cost_for_lifetime(
    model: Model,
    lifetime: float,
    *,
    rtol: float = 1e-4,
    max_memory: float | str | None = None,
    progress: Callable[[str], None] | None = None,
) -> float | None:
    """Return the least cost w at which E[τ], from the QSD, is at least `lifetime` generations.

    The model's own w is ignored. Costs are tried in doubling steps, and any peak that they
    straddle is climbed. This takes some 10 to 20 solves.

    Parameters
    ----------
    rtol
        The relative error of w, from 1e-8 to 0.1. Solves on either side confirm it.
    max_memory, progress
        As for `solve`.

    Returns
    -------
    float or None
        0 if the population lives that long with no cooperation, and None if no cost is enough.
    """
    from qsd.methods import solve

    checked_model(model)
    goal = math.log(number("The lifetime", lifetime, low=1))
    rtol = number("rtol", rtol, 1e-8, 0.1)

    @cache
    def surplus(w: float, tolerance: float) -> tuple[float, float]:
        """log(E[τ] / lifetime), and its error."""
        report(progress, f"Solving at w = {w:.6g}")
        try:
            solution = solve(model.replace(w=w), rtol=tolerance, max_memory=max_memory)
        except LimitError as error:
            raise LimitError(f"The search for a cost stopped at w = {w:.4g}. {error}") from None
        return solution.log10_tau * math.log(10) - goal, solution.rel_error

    def rough(w: float) -> float:
        value, error = surplus(w, _ROUGH)
        return value if abs(value) > error else surplus(w, _FINEST)[0]

    if rough(0.0) >= 0:
        return 0.0
    bracket = _bracket(rough, _costs(model))
    if bracket is None:
        return None
    for margin in _MARGINS:
        tolerance = max(rtol * margin, _FINEST)

        def fine(w: float, tolerance: float = tolerance) -> float:
            # The ends' signs are known, which saves two solves.
            return rough(w) if w in bracket else surplus(w, tolerance)[0]

        w = float(brentq(fine, *bracket, xtol=1e-300, rtol=rtol / 4))
        below, above = (surplus(x, tolerance) for x in (w * (1 - rtol), w * (1 + rtol)))
        if below[0] + below[1] < 0 < above[0] - above[1]:
            return w
    raise LimitError(
        f"E[τ] changes too little near w = {w:.3g} to fix the cost to {rtol:g}. Raise rtol."
    )


def _costs(model: Model) -> list[float]:
    def valid(w: float) -> bool:
        try:
            model.replace(w=w)
        except InputError:
            return False
        return True

    top = 1.0 if valid(1.0) else float(bisect(lambda w: np.asarray(valid(float(w))), 0, 1))
    strength = model.R if isinstance(model.R, float) else 1.0
    if isinstance(model.payoffs, tuple):
        strength = max(np.abs(model.payoffs).max(), 1.0)
    steps = max(4, math.ceil(math.log(max(top * strength * (model.baseline.K or 1e3), 1), _STEP)))
    return [0.0, *(top * _STEP**-step for step in range(steps, -1, -1))]


def _bracket(surplus: Callable[[float], float], costs: list[float]) -> tuple[float, float] | None:
    """Two costs between which the surplus first turns positive."""
    for i in range(1, len(costs)):
        if surplus(costs[i]) >= 0:
            return costs[i - 1], costs[i]
        low, middle, high = costs[max(i - 2, 0)], costs[i - 1], costs[i]
        peaked = surplus(low) + _ROUGH < surplus(middle) >= surplus(high)
        # The last stretch may hold a peak that no later cost would reveal.
        if peaked or (i == len(costs) - 1 and surplus(middle) + _ROUGH < surplus(high)):
            peak = minimize_scalar(
                lambda w: -surplus(float(w)),
                bounds=(low, high),
                method="bounded",
                options={"xatol": math.sqrt(_ROUGH) * high / 10},
            )
            if peak.fun <= 0:
                return low, float(peak.x)
    return None
