"""`qsd prove`."""

import sys
from typing import TYPE_CHECKING, Annotated

import typer

from qsd.cli.options import Json, MaxMemory, takes_model
from qsd.cli.output import print_json, progress_line
from qsd.cli.simulating import REJECTED
from qsd.errors import LimitError

if TYPE_CHECKING:
    from qsd.model.model import Model

_KEYS = ("log10_tau_low", "log10_tau_high", "tau_low", "tau_high", "width", "complete")
_MORE_KEYS = ("consistent", "classes", "states", "cap", "rtol")


@takes_model
def command(
    model: "Model",
    rtol: Annotated[
        float, typer.Option("--rtol", help="The bracket's relative width, from 1e-11 to 0.1.")
    ] = 1e-6,
    max_memory: MaxMemory = None,
    as_json: Json = False,
) -> None:
    """Prove bounds on the mean time to extinction.

    A bracket that is wider than --rtol still holds, and is printed with exit status 3.

    \b
    Example:
      qsd prove --preset fig4 --K 100
    """
    from qsd.proposer.prove import prove

    with progress_line() as progress:
        proof = prove(model, rtol=rtol, max_memory=max_memory, progress=progress)
    if as_json:
        print_json({key: getattr(proof, key) for key in _KEYS + _MORE_KEYS}, model, proof.warnings)
    else:
        print(proof)
    if not proof.consistent:
        print(f"Error: {proof.warnings[-1]}", file=sys.stderr)
        raise typer.Exit(REJECTED)
    if not proof.complete:
        raise LimitError(proof.warnings[-1])
