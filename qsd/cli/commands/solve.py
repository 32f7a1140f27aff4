"""`qsd solve`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from qsd.cli.options import (
    Json,
    MaxMemory,
    Plot,
    Rtol,
    Start,
    checked_output,
    distinct_files,
    parse_start,
    takes_model,
)
from qsd.cli.output import means_as_json, print_json, progress_line

if TYPE_CHECKING:
    from qsd.population import Population

_KEYS = ("log10_tau", "tau", "rel_error", "error_budget", "eigenvalue", "mean_error", "covariance")
_MORE_KEYS = ("relaxation_time", "unique", "support", "method", "nodes", "cap", "rtol", "start")


@takes_model
def command(
    model: "Population",
    rtol: Rtol = 1e-6,
    start: Start = None,
    method: Annotated[
        str, typer.Option("--method", metavar="NAME", help="auto, lattice or quadrature.")
    ] = "auto",
    max_memory: MaxMemory = None,
    tails: Annotated[
        bool, typer.Option("--tails", help="Keep the QSD's far tails accurate too (slower).")
    ] = False,
    explain: Annotated[
        bool, typer.Option("--explain", help="Show the grids tried, and the parts of the error.")
    ] = False,
    out: Annotated[
        Path | None,
        typer.Option(
            "--out",
            metavar="FILE",
            callback=checked_output,
            help="Save the solution, or if FILE is .csv or .tsv, the QSD as a table.",
        ),
    ] = None,
    plot: Plot = None,
    as_json: Json = False,
) -> None:
    """Find the QSD and the mean time to extinction.

    \b
    Example:
      qsd solve --preset fig4 --K 200 --start 100,100 --plot qsd.png
      qsd solve --preset sis --set N=200 --set R0=1.5
    """
    from qsd.api.solution import solve
    from qsd.io.qsd_table import is_table, save_table

    distinct_files(**{"--out": out, "--plot": plot})
    state = None if start is None else parse_start(start, model)
    chosen: Any = method
    with progress_line() as progress:
        solution = solve(
            model,
            rtol=rtol,
            start=state,
            method=chosen,
            max_memory=max_memory,
            tails=tails,
            progress=progress,
        )
    if as_json:
        values = {key: getattr(solution, key) for key in _KEYS + _MORE_KEYS}
        values["decay_rate"] = solution.decay_rate or None
        values |= means_as_json(solution.means)
        values["log10_time_from_start"] = solution.log10_time_from_start
        if explain:
            values["explanation"] = solution.explain().splitlines()
        print_json(values, model, solution.warnings)
    else:
        print(f"{solution}\n\n{solution.explain()}" if explain else solution)
    if out is not None and is_table(out):
        save_table(solution, out)
    elif out is not None:
        solution.save(out)
    if plot is not None:
        from qsd.plots.style import save_picture

        save_picture(solution.plot(), plot)
