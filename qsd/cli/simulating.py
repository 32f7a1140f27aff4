"""What `simulate`, `crosscheck` and `validate` share."""

from pathlib import Path
from typing import Annotated

import typer

from qsd.errors import InputError

REJECTED = 1

Seed = Annotated[
    int | None, typer.Option("--seed", help="Fixes the output. Default: a fresh one, reported.")
]
Threads = Annotated[int | None, typer.Option("--workers", help="Threads. Default: one a core.")]
Alpha = Annotated[float, typer.Option("--alpha", help="The chance of a false alarm.")]


def distinct_files(**paths: Path | None) -> None:
    """Refuse options that would write one file over another."""
    seen: dict[Path, str] = {}
    for name, path in paths.items():
        if path is not None and seen.setdefault(path.resolve(), name) != name:
            raise InputError(
                f"{seen[path.resolve()]} and {name} are the same file. Give two names."
            )
