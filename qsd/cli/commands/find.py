"""`qsd find`."""

from typing import TYPE_CHECKING, Annotated

import typer

from qsd.cli.options import AnyStart, Json, MaxMemory, parse_any_start, parse_numbers, takes_model
from qsd.cli.output import print_result, progress_line
from qsd.cli.sweeping import supplying

if TYPE_CHECKING:
    from qsd.population import Population

Name = Annotated[str, typer.Argument(metavar="NAME", help="The parameter to find, such as K.")]
Tau = Annotated[float | None, typer.Option("--tau", metavar="T", help="The E[τ] wanted.")]
Survival = Annotated[
    float | None, typer.Option("--survival", metavar="P", help="The chance of survival wanted.")
]
Horizon = Annotated[
    float | None, typer.Option("--generations", "--time", metavar="T", help="The time to survive.")
]
Maximise = Annotated[
    bool, typer.Option("--maximise", "--maximize", help="Find the longest lifetime instead.")
]
Between = Annotated[
    str | None, typer.Option("--between", metavar="LOW,HIGH", help="Search all of this range.")
]
Rtol = Annotated[float, typer.Option("--rtol", help="Relative tolerance of the value.")]
_KEYS = ("name", "value", "error", "best_value", "log10_tau", "survival", "searched")


# Any valid value will do as a first guess.
_GUESSES = {"K": 100.0, "r": 0.01, "cK": 1.0, "w": 0.01, "R": 2.0, "u": 0.01}


@supplying(lambda given: {name: v for name, v in _GUESSES.items() if name == given["name"]})
@takes_model
def command(
    model: "Population",
    name: Name,
    tau: Tau = None,
    survival: Survival = None,
    generations: Horizon = None,
    start: AnyStart = None,
    maximise: Maximise = False,
    between: Between = None,
    rtol: Rtol = 1e-6,
    max_memory: MaxMemory = None,
    as_json: Json = False,
) -> None:
    """Find the value of a parameter that gives a lifetime.

    \b
    Example:
      qsd find N --preset sis --tau 1e6
      qsd find K --preset ricker --survival 0.99 --generations 1000 --start 10
      qsd find R --preset ricker --maximise
    """
    from qsd.api.find import find

    with progress_line() as progress:
        result = find(
            model,
            name,
            tau=tau,
            survival=survival,
            generations=generations,
            start=parse_any_start(start),
            maximise=maximise,
            between=None if between is None else parse_numbers("--between", between, "10,500"),
            rtol=rtol,
            max_memory=max_memory,
            progress=progress,
        )
    print_result(result, _KEYS, as_json)
