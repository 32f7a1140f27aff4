"""`qsd crosscheck`."""

from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated, Any

import typer

from qsd.cli.options import Json, MaxMemory, Plot, takes_model
from qsd.cli.output import print_json, print_summary, progress_line
from qsd.cli.simulating import REJECTED, Alpha, Seed, Threads
from qsd.errors import LimitError

if TYPE_CHECKING:
    from qsd.population import Population

Method = Annotated[str, typer.Option("--method", metavar="NAME", help="auto, direct or splitting.")]
MaxSteps = Annotated[
    float,
    typer.Option(
        "--max-steps", metavar="N", help="About the most generations or events to simulate."
    ),
]
_KEYS = ("consistent", "p_value", "alpha", "method", "doubt", "notes", "seed")


@takes_model
def command(
    model: "Population",
    seed: Seed = None,
    method: Method = "auto",
    alpha: Alpha = 0.01,
    max_steps: MaxSteps = 1e9,
    workers: Threads = None,
    max_memory: MaxMemory = None,
    plot: Plot = None,
    as_json: Json = False,
) -> None:
    """Compare the solver with the independent simulator.

    \b
    Example:
      qsd crosscheck --preset fig4 --seed 1 --plot crosscheck.png
    """
    from qsd.api.crosscheck import crosscheck

    options: dict[str, Any] = {"method": method.strip().lower(), "max_steps": max_steps}
    with progress_line() as progress:
        result = crosscheck(
            model,
            alpha=alpha,
            seed=seed,
            workers=workers,
            max_memory=max_memory,
            progress=progress,
            **options,
        )
    if as_json:
        fields = {key: getattr(result, key) for key in _KEYS}
        fields["comparisons"] = list(map(asdict, result.comparisons))
        print_json(fields, model, result.warnings)
    else:
        print_summary(result._findings(), model, result.warnings)
    if plot is not None:
        from qsd.plots.style import save_picture

        save_picture(result.plot().axes[0], plot)
    if result.consistent is None:
        raise LimitError(
            f"Simulation cannot decide E[τ]: {result.doubt}. Raise --max-steps, or check the "
            "same model at a smaller size."
        )
    if not result.consistent:
        raise typer.Exit(REJECTED)
