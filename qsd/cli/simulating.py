"""What `simulate` and the commands that give a verdict share."""

from typing import Annotated

import typer

REJECTED = 1

Seed = Annotated[
    int | None, typer.Option("--seed", help="Fixes the output. Default: a fresh one, reported.")
]
Threads = Annotated[int | None, typer.Option("--workers", help="Threads. Default: one a core.")]
Alpha = Annotated[float, typer.Option("--alpha", help="The chance of a false alarm.")]
