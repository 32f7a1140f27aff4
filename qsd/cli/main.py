"""The `qsd` program: its commands, and its exit status."""

import gc
import io
import pkgutil
import sys
from importlib import import_module
from typing import Annotated

import typer

from qsd.cli import commands
from qsd.errors import InputError, LimitError
from qsd.version import __version__

BAD_INPUT, PAST_LIMITS = 2, 3

# Plain help: rendering it with Rich would double the time to start.
app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"qsd {__version__}")
        raise typer.Exit


@app.callback()
def _program(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Exact quasi-stationary distributions and extinction times.

    \b
    Example:
      qsd solve --preset fig3c
    """


for _module in pkgutil.iter_modules(commands.__path__):
    app.command(_module.name)(import_module(f"{commands.__name__}.{_module.name}").command)


def main(arguments: list[str] | None = None) -> None:
    """Run the program, and exit with its status."""
    # Importing SciPy makes many objects and no garbage, so frequent collections only cost time.
    gc.set_threshold(100_000)
    for stream in sys.stdout, sys.stderr:
        if isinstance(stream, io.TextIOWrapper):  # a legacy code page has no τ
            stream.reconfigure(errors="replace")
    try:
        app(args=arguments, prog_name="qsd")
    except (InputError, LimitError) as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(BAD_INPUT if isinstance(error, InputError) else PAST_LIMITS)
    except MemoryError:
        print("Error: The machine ran out of memory. Ask for a smaller job.", file=sys.stderr)
        sys.exit(PAST_LIMITS)
