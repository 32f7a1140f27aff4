"""`qsd validate`."""

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from qsd.cli.options import Json, MaxMemory, Plot, distinct_files, parse_start, takes_model
from qsd.cli.output import print_json, print_summary, progress_line
from qsd.cli.simulating import REJECTED, Alpha

if TYPE_CHECKING:
    from qsd.population import Population

File = Annotated[
    Path,
    typer.Argument(
        metavar="FILE", help="Extinction times or trajectories: text, .xlsx, .npy, .mat, …"
    ),
]
Start = Annotated[
    str | None,
    typer.Option("--start", metavar="COUNTS|qsd", help="Where the runs began, like 5,5 or I=5."),
]
Columns = Annotated[
    str | None,
    typer.Option("--columns", metavar="NAMES", help="In place of a header, like time,censored."),
]
Diagnose = Annotated[
    bool, typer.Option("--diagnose/--no-diagnose", help="On rejection, look for the mistake.")
]
_KEYS = (
    *("consistent", "p_value", "rows", "kind", "alpha"),
    *("measure", "discrepancy", "detectable", "notes", "read_as"),
)


@takes_model
def command(
    model: "Population",
    file: File,
    start: Start = None,
    alpha: Alpha = 0.01,
    columns: Columns = None,
    diagnose: Diagnose = True,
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
    begin: Any = (
        start if start is None or start.strip().lower() == "qsd" else parse_start(start, model)
    )
    with progress_line() as progress:
        result = validate_file(
            model,
            file,
            start=begin,
            columns=None if columns is None else columns.split(","),
            alpha=alpha,
            diagnose=diagnose,
            max_memory=max_memory,
            progress=progress,
        )
    if as_json:
        fields = {key: getattr(result, key) for key in _KEYS}
        fields["checks"] = [
            {key: value for key, value in asdict(check).items() if not key.startswith("_")}
            for check in result.checks
        ]
        print_json(fields | {"suspects": list(map(asdict, result.suspects))}, model, result.notes)
    else:
        print_summary(result._findings(), model, result.notes)
    if plot is not None:
        from qsd.plots.style import save_picture

        save_picture(result.plot().axes[0], plot)
    if not result.consistent:
        raise typer.Exit(REJECTED)
