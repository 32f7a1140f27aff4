"""`qsd validate`."""

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from qsd.cli.options import (
    AnyStart,
    Columns,
    Json,
    MaxMemory,
    Plot,
    distinct_files,
    parse_any_start,
    takes_model,
)
from qsd.cli.output import print_json, print_summary, progress_line
from qsd.cli.simulating import REJECTED, Alpha

if TYPE_CHECKING:
    from qsd.population import Population

File = Annotated[
    Path,
    typer.Argument(
        metavar="FILE", help="Extinction times or trajectories: text, .xlsx, .npy, …, or a folder."
    ),
]
Diagnose = Annotated[
    bool, typer.Option("--diagnose/--no-diagnose", help="On rejection, look for the mistake.")
]
Lifetime = Annotated[
    bool, typer.Option("--lifetime/--no-lifetime", help="Find the E[τ] that the sample allows.")
]
_KEYS = (
    *("consistent", "p_value", "rows", "runs", "steps", "kind", "alpha"),
    *("measure", "discrepancy", "detectable", "notes", "read_as"),
)


@takes_model
def command(
    model: "Population",
    file: File,
    start: AnyStart = None,
    alpha: Alpha = 0.01,
    columns: Columns = None,
    diagnose: Diagnose = True,
    lifetime: Lifetime = True,
    max_memory: MaxMemory = None,
    plot: Plot = None,
    as_json: Json = False,
) -> None:
    """Test your own simulator's output against the model.

    \b
    Example:
      qsd validate times.csv --preset fig2 --start 5,5
    """
    from qsd.api.validate import validate_file

    distinct_files(**{"FILE": file, "--plot": plot})
    with progress_line() as progress:
        result = validate_file(
            model,
            file,
            start=parse_any_start(start),
            columns=None if columns is None else columns.split(","),
            alpha=alpha,
            diagnose=diagnose,
            max_memory=max_memory,
            progress=progress,
        )
        allowed = result.lifetimes if lifetime else None
    if as_json:
        fields = {key: getattr(result, key) for key in _KEYS}
        fields["checks"] = [
            {key: value for key, value in asdict(check).items() if not key.startswith("_")}
            for check in result.checks
        ]
        fields["lifetimes"] = allowed and asdict(allowed)
        print_json(fields | {"suspects": list(map(asdict, result.suspects))}, model, result.notes)
    else:
        print_summary(result._findings(allowed), model, result.notes)
    if plot is not None:
        from qsd.plots.style import save_picture

        save_picture(result.plot().axes[0], plot)
    if not result.consistent:
        raise typer.Exit(REJECTED)
