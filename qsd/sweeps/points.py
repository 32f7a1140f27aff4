"""The points of a sweep: which models they are, and what is kept of each solution."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from itertools import islice
from typing import Any

import numpy as np

from qsd.checks import number
from qsd.errors import InputError, QsdError
from qsd.formatting import power_of_ten
from qsd.model.model import Model, checked_model, overridden

PAYOFFS = ("CC", "CD", "DC", "DD")
PARAMETERS = ("K", "r", "cK", "w", "R", "u", "u_CD", "u_DC", *PAYOFFS)
MOST_POINTS = 100_000


@dataclass(frozen=True)
class SweepPoint:
    """What a sweep keeps of one solve. The numbers of a point that failed are NaN.

    Attributes
    ----------
    parameters
        The values of the parameters that vary.
    log10_tau, rel_error, mean_C, mean_D, unique, method
        As in the solution.
    failure
        Why the point could not be solved, or None.
    warnings
        Sentences to read before relying on the point. They are stored and reused with it.
    """

    parameters: Mapping[str, float] = field(default_factory=dict)
    log10_tau: float = math.nan
    rel_error: float = math.nan
    mean_C: float = math.nan
    mean_D: float = math.nan
    unique: bool | None = None
    method: str | None = None
    failure: str | None = None
    warnings: tuple[str, ...] = ()

    @property
    def tau(self) -> float:
        """E[τ]; infinity past the range of a float."""
        return power_of_ten(self.log10_tau)


def label(parameters: Mapping[str, float]) -> str:
    """Name a point by the values of the parameters that vary."""
    return ", ".join(f"{name} = {value:.12g}" for name, value in parameters.items())


def warnings_of(points: Iterable[SweepPoint]) -> tuple[str, ...]:
    """The points' warnings, each naming its point."""
    return tuple(f"At {label(p.parameters)}: {text}" for p in points for text in p.warnings)


def stored(value: float) -> float:
    """A value to the 15 digits that survive a spreadsheet."""
    return float(f"{value:.15g}")


def checked_axes(model: Model, vary: object) -> dict[str, tuple[float, ...]]:
    """Check what is to vary, and drop repeated values."""
    if not isinstance(vary, Mapping) or not vary:
        raise InputError('Say what to vary, like {"w": [0, 0.01], "K": [100, 200]}.')
    own = checked_model(model).to_dict()
    possible = {*own, "u", "u_CD", "u_DC"}
    if isinstance(own.get("payoffs"), list):
        possible.update(PAYOFFS)
    names = [name for name in PARAMETERS if name in possible]
    axes = {}
    for name, values in vary.items():
        if name not in names:
            raise InputError(f"Cannot vary {name!r}. This model has {', '.join(names)}.")
        if isinstance(values, str) or not isinstance(values, Iterable):
            raise InputError(f"The values of {name} must be a list of numbers, not {values!r}.")
        listed = [number(f"A value of {name}", v) + 0.0 for v in islice(values, MOST_POINTS + 1)]
        if not listed:
            raise InputError(f"Give at least one value of {name}.")
        axes[name] = tuple(dict.fromkeys(listed))
    if "u" in axes and axes.keys() & {"u_CD", "u_DC"}:
        raise InputError("Vary either u, or u_CD and u_DC, which replace it.")
    if math.prod(map(len, axes.values())) > MOST_POINTS:
        raise InputError(f"A sweep may have {MOST_POINTS:,} points at most. Use a coarser grid.")
    return axes


def parameters_at(model: Model, values: Mapping[str, float]) -> dict[str, Any]:
    """The parameters of one point, which need not make a valid model."""
    changes: dict[str, Any] = {name: v for name, v in values.items() if name not in PAYOFFS}
    if len(changes) < len(values):
        entries = zip(PAYOFFS, np.ravel(model.payoffs).tolist(), strict=True)
        CC, CD, DC, DD = (values.get(name, entry) for name, entry in entries)
        changes["payoffs"] = [[CC, CD], [DC, DD]]
    return overridden(model.to_dict(), changes)


def solve_point(parameters: Mapping[str, Any], rtol: float, memory: float | None) -> SweepPoint:
    """Solve one point. Whatever goes wrong is returned, so that the other points go on."""
    from qsd.solver.solve import solve

    try:
        solution = solve(Model.from_dict(parameters), rtol=rtol, max_memory=memory)
    except Exception as error:
        return failed(error)
    log10_tau = stored(solution.log10_tau)
    rounding = math.log(10) * abs(log10_tau - solution.log10_tau)
    return SweepPoint(
        log10_tau=log10_tau,
        rel_error=stored(solution.rel_error + rounding),
        mean_C=stored(solution.mean[0]),
        mean_D=stored(solution.mean[1]),
        unique=bool(solution.unique),
        method=str(solution.method),
        warnings=solution.warnings,
    )


def failed(error: BaseException) -> SweepPoint:
    """The record of a failure, on one line."""
    text = str(error) if isinstance(error, QsdError) else f"{type(error).__name__}: {error}"
    return SweepPoint(failure=" ".join(text.split()))
