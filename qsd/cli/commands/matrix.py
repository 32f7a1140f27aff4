"""`qsd matrix`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from qsd.cli.options import Json, MaxMemory, checked_output, takes_model
from qsd.cli.output import print_json, print_summary

if TYPE_CHECKING:
    from qsd.population import Population


@takes_model
def command(
    model: "Population",
    n_max: Annotated[
        int | None,
        typer.Option("--n-max", help="The largest population size. A process can find its own."),
    ] = None,
    cutoff: Annotated[
        float, typer.Option("--cutoff", help="Leave out entries up to this value.")
    ] = 0.0,
    out: Annotated[
        Path | None,
        typer.Option(
            "--out", metavar="FILE", callback=checked_output, help="An .npz or .mtx file."
        ),
    ] = None,
    max_memory: MaxMemory = None,
    as_json: Json = False,
) -> None:
    """Build the model's truncated sparse transition matrix.

    \b
    Example:
      qsd matrix --preset fig4 --K 10 --n-max 40 --out matrix.npz
    """
    from qsd.api.matrix import transition_matrix
    from qsd.io.matrix_file import matrix_format, save_matrix

    if out is not None:
        matrix_format(out)
    result = transition_matrix(model, n_max, cutoff=cutoff, max_memory=max_memory)
    if out is not None:
        save_matrix(result, out)
    states, nonzeros, overflow = len(result.states), result.matrix.nnz, result.overflow.max()
    if as_json:
        sizes = {"states": states, "nonzeros": nonzeros, "n_max": result.n_max}
        print_json(sizes | {"largest_overflow": overflow}, model)
        return
    rows = [
        ("States", f"{states:,}: {result._extent}"),
        *[("Kind", "a generator, of rates")] * model._continuous,
        ("Nonzeros", f"{nonzeros:,}"),
        ("Overflow", f"at most {overflow:.2g} from any state"),
    ]
    print_summary(rows + ([] if out is None else [("Written to", str(out))]), model)
