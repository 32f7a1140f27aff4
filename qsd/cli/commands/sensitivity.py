"""`qsd sensitivity`."""

from typing import TYPE_CHECKING, Annotated

import typer

from qsd.cli.options import Json, MaxMemory, Plot, Rtol, takes_model
from qsd.cli.output import print_result, progress_line

if TYPE_CHECKING:
    from qsd.population import Population

Names = Annotated[
    str | None,
    typer.Option("--parameters", metavar="NAMES", help="Only these, like K,w. Default: all."),
]
_KEYS = (
    *("derivative", "derivative_error", "elasticity", "elasticity_error", "side"),
    *("log10_tau", "tau", "rel_error", "rtol"),
)


@takes_model
def command(
    model: "Population",
    parameters: Names = None,
    rtol: Rtol = 1e-6,
    max_memory: MaxMemory = None,
    plot: Plot = None,
    as_json: Json = False,
) -> None:
    """Rank the parameters by how much they change E[τ].

    \b
    Example:
      qsd sensitivity --preset fig4 --K 200 --plot bars.png
    """
    from qsd.api.sensitivity import sensitivity

    with progress_line() as progress:
        result = sensitivity(model, parameters, rtol=rtol, max_memory=max_memory, progress=progress)
    print_result(result, _KEYS, as_json)
    if plot is not None:
        from qsd.plots.style import save_picture

        save_picture(result.plot(), plot)
