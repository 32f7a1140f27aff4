"""The survival curve and the quantiles, as `fate` and `chain` report them."""

from typing import TYPE_CHECKING, Annotated, Any

import typer

from qsd.formatting import from_log10, power_of_ten, rounded

if TYPE_CHECKING:
    from qsd.engine.lifetime import Lifetime

Rows = list[tuple[str, str]]
Horizon = Annotated[
    float | None,
    typer.Option("--generations", "--time", metavar="T", help="Give the chance of survival to T."),
]


def _moment(lifetime: "Lifetime") -> str:
    return "time" if lifetime._continuous else "generation"


def quantile_rows(lifetime: "Lifetime", levels: list[float], values: dict[str, Any]) -> Rows:
    """The summary's lines. What JSON shows is added to `values`, as below."""
    rows = []
    values |= {"quantiles": {}, "log10_quantiles": {}, "quantile_errors": {}}
    for level in levels:
        log10_time, error = lifetime.log10_quantile(level), lifetime.quantile_error(level)
        values["quantiles"][level] = time = lifetime.quantile(level)
        values["log10_quantiles"][level], values["quantile_errors"][level] = log10_time, error
        is_whole = power_of_ten(log10_time) * error < 1 and not lifetime._continuous
        text = f"{time:.0f}" if is_whole else from_log10(log10_time, error)
        caution = " (uncertain: the curve is level here)" * (error > 0.5)
        rows.append((f"{100 * level:.10g}% are extinct by", f"{_moment(lifetime)} {text}{caution}"))
    return rows


def survival_rows(lifetime: "Lifetime", time: float, values: dict[str, Any]) -> Rows:
    alive, error = float(lifetime.survival(time)), float(lifetime.error(time))
    values |= {"p_alive": alive, "p_alive_error": error if alive else None}
    text = rounded(alive, error) if alive else "0 (below 1e-200)"
    if alive and error > 0.5:
        text = f"about {text} or far less: too small to resolve at this --rtol"
    return [(f"Alive at {_moment(lifetime)} {time:.12g}", text)]
