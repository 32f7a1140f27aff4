"""`qsd estimate`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from qsd.cli.options import Columns, Json, MaxMemory, takes_model
from qsd.cli.output import print_result, progress_line

if TYPE_CHECKING:
    from qsd.population import Population

File = Annotated[
    Path,
    typer.Argument(metavar="FILE", help="Whole trajectories: text, .xlsx, .npy, …, or a folder."),
]
Free = Annotated[
    str | None,
    typer.Option("--free", metavar="NAMES", help="Those to estimate, like K,r. Default: all."),
]
Alpha = Annotated[float, typer.Option("--alpha", help="The chance that an interval misses.")]
Lifetime = Annotated[
    bool, typer.Option("--lifetime/--no-lifetime", help="Solve for E[τ] and its interval.")
]
_KEYS = (
    *("estimates", "log10_tau", "log10_tau_low", "log10_tau_high"),
    *("alpha", "confounded", "p_value", "rows", "runs", "steps", "read_as"),
)


@takes_model
def command(
    model: "Population",
    file: File,
    free: Free = None,
    alpha: Alpha = 0.05,
    columns: Columns = None,
    lifetime: Lifetime = True,
    max_memory: MaxMemory = None,
    as_json: Json = False,
) -> None:
    """Estimate parameters and E[τ] from trajectories.

    The model gives the other parameters, and a first guess.

    \b
    Example:
      qsd estimate paths.csv --preset fig4 --K 100 --free K,r
    """
    from qsd.api.estimate import estimate

    with progress_line() as progress:
        result = estimate(
            model,
            file,
            free,
            alpha=alpha,
            columns=None if columns is None else columns.split(","),
            lifetime=lifetime,
            max_memory=max_memory,
            progress=progress,
        )
    print_result(result, _KEYS, as_json)
