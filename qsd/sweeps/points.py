"""The points of a sweep: which models they are, and what is kept of each solution."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import Any, NamedTuple

from qsd.checks import number
from qsd.errors import InputError, QsdError
from qsd.formatting import power_of_ten
from qsd.methods import model_from, solve
from qsd.model.model import PAYOFFS
from qsd.population import Population, checked_population, is_process, shown
from qsd.sweeps.horizon import Alive, Horizon

MOST_POINTS = 100_000


class Request(NamedTuple):
    """What is wanted of every point."""

    rtol: float
    horizon: Horizon | None = None


@dataclass(frozen=True)
class SweepPoint:
    """What a sweep keeps of one solve. The numbers of a point that failed are NaN.

    Attributes
    ----------
    parameters
        The values of the parameters that vary.
    log10_tau, rel_error, means, unique, method
        As in the solution.
    mean_C, mean_D
        The means of the counts C and D, if the model has them.
    failure
        Why the point could not be solved, or None.
    warnings
        Sentences to read before relying on the point. They are stored and reused with it.
    p_alive, p_alive_error
        P(τ > T) and its relative error, or None if the sweep has no T. A chance below 1e-200 may
        be given as 0, and its error is then None.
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
    means: Mapping[str, float] = field(default_factory=dict, compare=False)
    p_alive: float | None = None
    p_alive_error: float | None = None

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


def checked_axes(model: Population, vary: object) -> dict[str, tuple[float, ...]]:
    """Check what is to vary, and drop repeated values."""
    if not isinstance(vary, Mapping) or not vary:
        raise InputError('Say what to vary, like {"w": [0, 0.01], "K": [100, 200]}.')
    names = list(checked_population(model)._variables())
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
    model._changed({name: values[0] for name, values in axes.items()})  # they may clash
    if math.prod(map(len, axes.values())) > MOST_POINTS:
        raise InputError(f"A sweep may have {MOST_POINTS:,} points at most. Use a coarser grid.")
    return axes


def named_parameters(description: Mapping[str, Any]) -> dict[str, Any]:
    """The parameters in a model's `to_dict`, with a matrix of payoffs as its entries."""
    if is_process(description):
        return dict(description.get("parameters", {}))
    own = dict(description)
    if isinstance(own.get("payoffs"), list):
        first, second = own.pop("payoffs")
        own |= zip(PAYOFFS, first + second, strict=True)
    return own


def fixed_parameters(model: Population, varied: Iterable[str]) -> dict[str, float | str]:
    """The numbers and words that all points share. A Python function is given by its name."""
    # Varying one parameter can displace another, as u_CD does u.
    changes = dict.fromkeys(varied, math.nan)
    own = named_parameters(model._changed(changes)).items()
    return {name: shown(v) for name, v in own if name not in changes and not isinstance(v, list)}


def with_means(means: Mapping[str, float], **others: Any) -> SweepPoint:
    mean_C, mean_D = (means.get(name, math.nan) for name in "CD")
    return SweepPoint(mean_C=mean_C, mean_D=mean_D, means=means, **others)


def solve_point(
    parameters: Mapping[str, Any], request: Request, memory: float | None
) -> SweepPoint:
    """Solve one point. Whatever goes wrong is returned, so that the other points go on."""
    rtol, horizon = request
    try:
        solution = solve(model_from(parameters), rtol=rtol, max_memory=memory)
        alive = None if horizon is None else horizon.alive(solution, memory)
    except Exception as error:
        return failed(error)
    log10_tau = stored(solution.log10_tau)
    rounding = math.log(10) * abs(log10_tau - solution.log10_tau)
    point = with_means(
        {name: stored(mean) for name, mean in solution.means.items()},
        log10_tau=log10_tau,
        rel_error=stored(solution.rel_error + rounding),
        unique=bool(solution.unique),
        method=str(solution.method),
        warnings=solution.warnings,
    )
    return point if alive is None else _with_survival(point, alive)


def _with_survival(point: SweepPoint, alive: Alive) -> SweepPoint:
    chance = stored(alive.chance)
    return replace(
        point,
        p_alive=chance,
        p_alive_error=stored(alive.error + abs(chance / alive.chance - 1)) if chance else None,
        warnings=tuple(dict.fromkeys((*point.warnings, *alive.warnings))),
    )


def failed(error: BaseException) -> SweepPoint:
    """The record of a failure, on one line."""
    text = str(error) if isinstance(error, QsdError) else f"{type(error).__name__}: {error}"
    return SweepPoint(failure=" ".join(text.split()))
