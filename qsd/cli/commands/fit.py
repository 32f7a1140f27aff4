"""`qsd fit`."""

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from qsd.cli.options import Json, MaxMemory, Plot, Rtol, distinct_files, takes_model
from qsd.cli.output import print_json, print_summary, progress_line
from qsd.cli.sweeping import Out, Scheduler, Workers, parse_values, supplying
from qsd.errors import InputError

if TYPE_CHECKING:
    from qsd.api.fit import Fit
    from qsd.population import Population

Values = Annotated[
    str | None,
    typer.Option(
        "--Ks",
        "--sizes",
        metavar="VALUES",
        help="Like 400,800,1600 or 100:800:7:log. Default: chosen for you.",
    ),
]
Times = Annotated[
    Path | None,
    typer.Option(
        "--times",
        metavar="FILE",
        help="Fit a table with columns K, time and optionally error, instead of solving.",
    ),
]
# Any K will do for a model whose K is about to be replaced.
_SOME_K = 1000.0
_SCALARS = (
    *("exponential", "reason", "c_fit", "c_fit_error", "c_action", "c_action_error", "c_bound"),
    *("alpha", "beta", "gamma", "bound_holds", "size", "Ks", "log10_tau", "rel_error"),
)


@supplying(lambda _: {"K": _SOME_K})
@takes_model
def command(
    model: "Population | None" = None,
    values: Values = None,
    times: Times = None,
    out: Out = None,
    rtol: Rtol = 1e-6,
    workers: Workers = None,
    scheduler: Scheduler = None,
    max_memory: MaxMemory = None,
    plot: Plot = None,
    as_json: Json = False,
) -> None:
    """Find c in E[τ] ≈ exp(cK).

    It is found in three ways: fitted to exact solves, by least action, and as a bound.

    \b
    Example:
      qsd fit --baseline threshold --r 0.02 --w 0.1 --R 3 --u 0.05 --plot fit.png
      qsd fit --preset sis
    """
    from qsd.api.fit import fit, fit_logarithms

    distinct_files(**{"--out": out, "--plot": plot})
    read_as = None
    if times is not None:
        from qsd.io.mean_times import read_mean_times

        if any(option is not None for option in (values, out, workers, scheduler)):
            raise InputError(
                "--times solves nothing: leave out --Ks, --out, --workers, --scheduler."
            )
        table = read_mean_times(times, "K" if model is None else model._size())
        read_as = table.read_as
        result = fit_logarithms(
            table.Ks, table.log10_tau, table.rel_error, model, table.warnings, table.swept
        )
    elif model is None:
        raise InputError("Give a model (such as --preset fig4), or a table with --times FILE.")
    else:
        with progress_line() as progress:
            result = fit(
                model,
                None if values is None else parse_values(model._size(), values),
                out=out,
                rtol=rtol,
                workers=workers,
                scheduler=scheduler,
                max_memory=max_memory,
                progress=progress,
            )
    if as_json:
        fields: dict[str, Any] = {name: getattr(result, name) for name in _SCALARS}
        fields["region"] = result.region and asdict(result.region)
        print_json(fields | {"read_as": read_as}, model, result.warnings)
    else:
        print_summary(result._rows(read_as), None)
    if plot is not None:
        _draw(result, plot)


def _draw(result: "Fit", path: Path) -> None:
    from qsd.plots.style import new_figure, save_picture

    panels: list[Any] = [result.plot]
    panels += [result.plot_slope] * bool(result.exponential)
    panels += [result.plot_path] * (result.path is not None)
    axes = new_figure(4.8 * len(panels), 4.2).subplots(1, len(panels), squeeze=False)[0]
    for draw, ax in zip(panels, axes, strict=True):
        draw(ax)
    save_picture(axes[0], path)
