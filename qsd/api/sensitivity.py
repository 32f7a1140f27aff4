"""`qsd.sensitivity`: which parameters matter to E[τ]."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

from qsd.derivatives.slopes import derivatives, sharpened
from qsd.errors import InputError, advice_for
from qsd.formatting import LN10, Summarised, from_log10, plus_minus, power_of_ten
from qsd.population import Population, checked_population
from qsd.progress import logger
from qsd.solver.settings import Settings

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Sensitivity(Summarised):
    """How E[τ], from the QSD, changes with each parameter. Each table is by parameter.

    Attributes
    ----------
    model, rtol
        What was asked.
    log10_tau, rel_error
        As in a solution.
    derivative, derivative_error
        ∂ ln E[τ]/∂p, and its absolute error. One that cannot be found is NaN, with a warning.
    elasticity, elasticity_error
        p times those: the per cent by which E[τ] changes when p changes by one per cent.
    side
        None where E[τ] is smooth in p. At a kink or a bound it is "from above" or "from below", and
        for a parameter that only whole numbers suit, "through whole values".
    warnings
        Sentences that qualify the numbers; usually none.
    """

    model: Population
    rtol: float
    log10_tau: float
    rel_error: float
    derivative: dict[str, float]
    derivative_error: dict[str, float]
    elasticity: dict[str, float]
    elasticity_error: dict[str, float]
    side: dict[str, str | None]
    warnings: tuple[str, ...]

    @property
    def tau(self) -> float:
        """E[τ]; infinity past 1e308."""
        return power_of_ten(self.log10_tau)

    @property
    def _ranked(self) -> list[str]:
        """By the size of the elasticity, with those that are not known last."""
        sizes = {n: -1 if math.isnan(value) else abs(value) for n, value in self.elasticity.items()}
        return sorted(sizes, key=lambda name: -sizes[name])

    def _rows(self) -> Iterator[tuple[str, str]]:
        yield "Model", self.model._headline()
        yield (
            "E[τ]",
            f"{from_log10(self.log10_tau, self.rel_error)} {self.model._unit}, from the QSD",
        )
        values = self.model._variables()
        table = {"Parameter": ("Elasticity", "∂ ln E[τ]/∂p", "")}
        for name in self._ranked:
            table[f"{name} = {values[name]:.6g}"] = (
                plus_minus(self.elasticity[name], self.elasticity_error[name]),
                plus_minus(self.derivative[name], self.derivative_error[name]),
                self.side[name] or "",
            )
        widths = [max(map(len, column)) for column in zip(*table.values(), strict=True)]
        for label, cells in table.items():
            yield label, "   ".join(map(str.ljust, cells, widths)).rstrip()
        yield from (("Warning", text) for text in self.warnings)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the elasticities as bars, the largest first."""
        from qsd.plots.sensitivity import plot_elasticities

        values, names = self.model._variables(), self._ranked
        labels = [
            f"{name} = {values[name]:.6g}" + (f"\n({self.side[name]})" if self.side[name] else "")
            for name in names
        ]
        tables = self.elasticity, self.elasticity_error
        sizes, errors = ([table[name] for name in names] for table in tables)
        time = from_log10(self.log10_tau, max(self.rel_error, 1e-3))
        return plot_elasticities(labels, sizes, errors, f"E[τ] = {time} {self.model._unit}", ax)


def sensitivity(
    model: Population,
    parameters: Iterable[str] | None = None,
    *,
    rtol: float = 1e-6,
    max_memory: float | str | None = None,
    progress: Callable[[str], None] | None = None,
) -> Sensitivity:
    """Find ∂ ln E[τ]/∂p and the elasticity for every parameter p, usually from one solve.

    Parameters
    ----------
    parameters
        The names to give; by default, all that are numbers.
    rtol
        The tolerance of E[τ]. A derivative that is not near 0 holds to 50 times that, or better.
    max_memory, progress
        As in `solve`.
    """
    settings = Settings.checked(rtol, "auto", max_memory, progress)
    checked_population(model)
    values = model._numbers() if parameters is None else model._named(parameters)
    if not values:
        raise InputError("This process has no parameters. Name its numbers under parameters.")
    with advice_for(rtol):
        solved, found = derivatives(model, values, settings)
        found = sharpened(model, found, settings)
    warnings = [*solved.warnings, *(own.warning for own in found.values() if own.warning)]
    for warning in warnings:
        logger.warning(warning)
    return Sensitivity(
        model=model,
        rtol=settings.rtol,
        log10_tau=solved.log_tau / LN10,
        rel_error=solved.rel_error,
        derivative={name: own.value for name, own in found.items()},
        derivative_error={name: own.error for name, own in found.items()},
        elasticity={name: p and p * found[name].value for name, p in values.items()},
        elasticity_error={name: p and abs(p) * found[name].error for name, p in values.items()},
        side={name: own.side for name, own in found.items()},
        warnings=tuple(warnings),
    )
