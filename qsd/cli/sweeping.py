"""Options of the commands that solve many models."""

import functools
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Annotated, Any

import typer

from qsd.checks import count, number
from qsd.cli.options import MODEL_PARAMETERS, assignments, checked_output
from qsd.errors import InputError

Out = Annotated[
    Path | None,
    typer.Option(
        "--out",
        metavar="FILE.csv",
        callback=checked_output,
        help="Store each solve as it finishes, and reuse those already there.",
    ),
]
Workers = Annotated[
    int | None,
    typer.Option("--workers", metavar="N", help="Local processes. Default: one for each core."),
]
Scheduler = Annotated[
    str | None,
    typer.Option("--scheduler", metavar="ADDRESS", help="Solve on this Dask cluster instead."),
]

Command = Callable[..., None]


def supplying(values: Callable[[dict[str, Any]], Mapping[str, float]]) -> Callable[..., Command]:
    """Spare the user the model flags whose values a command is going to replace anyway."""

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def run(**arguments: Any) -> None:
            given = {key for key, name in MODEL_PARAMETERS.items() if arguments[name] is not None}
            if "baseline" in given and not given & {"preset", "model"}:
                given |= assignments("--set", arguments[MODEL_PARAMETERS["set"]] or []).keys()
                for key, value in values(arguments).items():
                    if key in MODEL_PARAMETERS and key not in given:
                        arguments[MODEL_PARAMETERS[key]] = value
            command(**arguments)

        return run

    return decorate


def parse_values(name: str, text: str) -> list[float]:
    """Read numbers and ranges FIRST:LAST:COUNT[:log], separated by commas."""
    import numpy as np

    from qsd.sweeps.points import MOST_POINTS

    values: list[float] = []
    for item in filter(str.strip, text.replace("−", "-").strip("[]() ").split(",")):
        parts = [part.strip().lower() for part in item.split(":")]
        logged = len(parts) == 4 and parts[-1] == "log"
        try:
            numbers = [float(part) for part in parts[: -1 if logged else None]]
            if len(numbers) not in (1, 3):
                raise ValueError
        except ValueError:
            raise InputError(
                f"Cannot read {item.strip()!r} among the values of {name}. Write numbers, like "
                "0,0.01,0.1, or a range FIRST:LAST:COUNT, with :log after it for equal ratios."
            ) from None
        first, *rest = (number(f"A value of {name}", value) for value in numbers)
        if not rest:
            values.append(first)
            continue
        size = count(f"The COUNT in FIRST:LAST:COUNT for {name}", rest[1], 2, MOST_POINTS)
        if logged and min(first, rest[0]) <= 0:
            raise InputError(f"A logarithmic range of {name} must stay above 0.")
        # A billionth of a step is rounding: -0.1:0.2:4 must hold 0, and not 1e-17.
        spaced = (np.geomspace if logged else np.linspace)(first, rest[0], size)
        spaced[np.abs(spaced) < (0 if logged else 1e-9 * abs(spaced[1] - spaced[0]))] = 0
        values += [float(f"{value:.13g}") for value in spaced]
    if not values:
        raise InputError(f"Give at least one value of {name}.")
    return values
