"""The `qsd` program: its commands, and its exit status."""

import atexit
import codecs
import errno
import functools
import gc
import io
import os
import sys
import traceback
from collections.abc import Callable
from contextlib import suppress
from importlib import import_module
from itertools import chain
from typing import Annotated, Any, NoReturn

import typer
from typer.core import TyperGroup

from qsd.cli import commands
from qsd.errors import LOOSEST_RTOL, InputError, LimitError, advice_for
from qsd.formatting import printable
from qsd.memory import RARE_COLLECTIONS
from qsd.version import __version__

BAD_INPUT, PAST_LIMITS, FAULT = 2, 3, 4
# What a shell reports for a program that SIGPIPE ended.
CLOSED_PIPE = 141

# Every command, as `qsd --help` lists it. Each is a module in `commands`.
_BY_PURPOSE = {
    "Find extinction times": ("solve", "fate", "prove"),
    "See how they depend on the parameters": ("fit", "sweep", "sensitivity", "find"),
    "Work with simulations and data": ("validate", "estimate", "simulate", "crosscheck"),
    "Work with equilibria and matrices": ("equilibrium", "matrix", "chain"),
}


class _GroupedCommands(TyperGroup):
    """Lists the commands by purpose, and wraps a long summary where Click would cut it off."""

    # The arguments' classes are Click's in older releases of Typer, and private in newer ones.
    def format_commands(self, ctx: Any, formatter: Any) -> None:
        width = max(map(len, self.commands))  # so that all the groups line up
        for purpose, names in _BY_PURPOSE.items():
            with formatter.section(purpose):
                formatter.write_dl([(name.ljust(width), self._summary(name)) for name in names])

    def _summary(self, name: str) -> str:
        return (self.commands[name].help or "").partition("\n\n")[0]


# Plain help: rendering it with Rich would double the time to start.
app = typer.Typer(
    cls=_GroupedCommands,
    epilog="For a command's options and examples, run `qsd COMMAND --help`.",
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
    """Exact quasi-stationary distributions (QSDs) and extinction times.

    The QSD is the distribution of a population that has settled and is still alive. E[τ] is its
    mean time to extinction.

    \b
    Example:
      qsd solve --preset fig3c
    """


def _advising(command: Callable[..., None]) -> Callable[..., None]:
    @functools.wraps(command)
    def run(**options: Any) -> None:
        with advice_for(options.get("rtol", LOOSEST_RTOL)):  # with no --rtol, none is looser
            command(**options)

    return run


for _name in chain.from_iterable(_BY_PURPOSE.values()):
    app.command(_name)(_advising(import_module(f"{commands.__name__}.{_name}").command))


def _spelled_out(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    return printable(error.object[error.start : error.end], "ascii"), error.end


def _run(arguments: list[str] | None) -> None:
    try:
        app(args=arguments, prog_name="qsd")
    except SystemExit as stop:
        # Typer turns a closed pipe into status 1, which here means that a check rejected.
        if isinstance(stop.__context__, BrokenPipeError):
            raise stop.__context__ from None
        if sys.stdout is not None:
            sys.stdout.flush()
        raise


def _fail(status: int, message: str) -> NoReturn:
    with suppress(OSError):
        print(message, end="\n" * bool(message), file=sys.stderr, flush=True)
    for stream in filter(None, (sys.stdout, sys.stderr)):
        try:
            stream.flush()
        except OSError:  # or Python would try again as it exits, and change the status
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
    sys.exit(status)


def main(arguments: list[str] | None = None) -> None:
    """Run the program, and exit with its status."""
    gc.set_threshold(RARE_COLLECTIONS)
    codecs.register_error("qsd-spelled-out", _spelled_out)
    for stream in sys.stdout, sys.stderr:
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="qsd-spelled-out")
    atexit.register(gc.freeze)  # nothing is worth collecting on the way out
    try:
        _run(arguments)
    except (InputError, LimitError) as error:
        _fail(BAD_INPUT if isinstance(error, InputError) else PAST_LIMITS, f"Error: {error}")
    except MemoryError:
        _fail(PAST_LIMITS, "Error: The machine ran out of memory. Ask for a smaller job.")
    except BrokenPipeError:
        _fail(CLOSED_PIPE, "")
    except Exception as error:
        if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT):
            _fail(PAST_LIMITS, f"Error: Cannot write the output: {error.strerror}.")
        _fail(FAULT, f"{traceback.format_exc()}Error: qsd failed in a way that it should not.")
