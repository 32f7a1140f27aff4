"""`qsd sweep`."""

from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated, Any

import typer

from qsd.cli.lifetimes import Horizon
from qsd.cli.options import (
    AnyStart,
    Json,
    MaxMemory,
    Plot,
    Rtol,
    distinct_files,
    parse_any_start,
    takes_model,
)
from qsd.cli.output import print_json, print_summary, progress_line
from qsd.cli.sweeping import Out, Scheduler, Workers, parse_values, supplying
from qsd.errors import InputError, LimitError

if TYPE_CHECKING:
    from qsd.api.sweep import Sweep
    from qsd.population import Population

Vary = Annotated[
    list[str],
    typer.Option(
        "--vary",
        metavar="NAME=VALUES",
        help="Values like w=0,0.01 or K=100:500:5 (first:last:count) or u=1e-4:0.1:4:log. "
        "Repeat for a grid.",
    ),
]


def _axes(vary: list[str]) -> dict[str, list[float]]:
    axes = {}
    for text in vary:
        name, equals, values = (part.strip() for part in text.partition("="))
        if not equals:
            raise InputError(f"Cannot read --vary {text!r}. Write NAME=VALUES, like w=0,0.01.")
        if name in axes:
            raise InputError(f"--vary gives {name} twice. Put its values in one list.")
        axes[name] = parse_values(name, values)
    return axes


@supplying(lambda given: {name: values[0] for name, values in _axes(given["vary"]).items()})
@takes_model
def command(
    model: "Population",
    vary: Vary,
    generations: Horizon = None,
    start: AnyStart = None,
    out: Out = None,
    rtol: Rtol = 1e-6,
    workers: Workers = None,
    scheduler: Scheduler = None,
    max_memory: MaxMemory = None,
    plot: Plot = None,
    as_json: Json = False,
) -> None:
    """Solve over a grid of parameters.

    With --out, each point goes into a CSV file, and the same command resumes from that.

    \b
    Example:
      qsd sweep --preset fig4 --vary K=100,200 --vary w=0:0.02:5 \\
          --out sweep.csv --plot sweep.png
      qsd sweep --preset sis --set N=50 --vary R0=1:2:5 --time 20 --start I=1
    """
    from qsd.api.sweep import sweep
    from qsd.cli.sweep_summary import summary
    from qsd.sweeps.points import checked_axes

    axes = checked_axes(model, _axes(vary))
    if plot is not None:
        from qsd.plots.style import save_picture
        from qsd.plots.sweep import picture_kind

        picture_kind(axes, "auto")
    distinct_files(**{"--out": out, "--plot": plot})
    with progress_line() as progress:
        result = sweep(
            model,
            axes,
            generations=generations,
            start=parse_any_start(start),
            out=out,
            rtol=rtol,
            workers=workers,
            scheduler=scheduler,
            max_memory=max_memory,
            progress=progress,
        )
    if as_json:
        print_json(_json(result), model, result.warnings)
    else:
        heading = "Model", model._headline(without=result.points[0].parameters)
        print_summary([heading, *summary(result, out)], None, result.warnings)
    if result.failed == len(result.points):
        model._with(result.points[0].parameters)  # bad input, if it is
        raise LimitError(f"No point could be solved. The first: {result.points[0].failure}")
    if plot is not None:
        save_picture(result.plot(), plot)


def _json(result: "Sweep") -> dict[str, Any]:
    whole = {name: getattr(result, name) for name in ("solved", "reused", "failed")}
    points: list[dict[str, Any]] = [asdict(point) | {"tau": point.tau} for point in result.points]
    if horizon := result._request.horizon:
        whole["generations"] = horizon.time
        for point, own in zip(points, result._horizons(), strict=True):
            point["start"] = own.start
    else:
        for point in points:
            del point["p_alive"], point["p_alive_error"]
    return whole | {"points": points}
