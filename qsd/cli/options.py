"""Options that several commands share."""

import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from qsd.checks import living_state
from qsd.errors import InputError

if TYPE_CHECKING:
    from qsd.model.model import Model


def _checked_picture(path: Path | None) -> Path | None:
    if path is not None:
        import matplotlib

        from qsd.plots.style import picture_format

        matplotlib.use("agg")
        picture_format(path)
    return path


def checked_output(path: Path | None) -> Path | None:
    """The callback of an option that names an output file."""
    if path is not None:
        from qsd.io.files import check_writable

        check_writable(path)
    return path


def distinct_files(**paths: Path | None) -> None:
    """Refuse options that would write one file over another."""
    seen: dict[Path, str] = {}
    for name, path in paths.items():
        if path is not None and seen.setdefault(path.resolve(), name) != name:
            raise InputError(
                f"{seen[path.resolve()]} and {name} are the same file. Give two names."
            )


Json = Annotated[bool, typer.Option("--json", help="Print one JSON object instead of a summary.")]
Plot = Annotated[
    Path | None,
    typer.Option(
        "--plot", metavar="FILE", callback=_checked_picture, help="Draw to a .png, .pdf or .svg."
    ),
]
Rtol = Annotated[float, typer.Option("--rtol", help="Relative tolerance, from 1e-11 to 0.1.")]
MaxMemory = Annotated[
    str | None,
    typer.Option("--max-memory", metavar="SIZE", help="Such as 4GB. Default: 80% of what is free."),
]
Start = Annotated[
    str | None, typer.Option("--start", metavar="C,D", help="Counts in generation 0.")
]

# Each option: its type, its metavar and its help.
_MODEL_OPTIONS: dict[str, tuple[Any, str, str]] = {
    "preset": (str, "NAME", "A panel of the paper: fig2, fig3a-c, fig4, fig5a-c, fig6, fig7."),
    "model": (Path, "FILE", "A TOML model file. Flags override a file or a preset."),
    "baseline": (str, "NAME", "threshold or linear."),
    "K": (float, "X", "Scale of the population size."),
    "r": (float, "X", "Baseline growth rate."),
    "cK": (float, "X", "The linear baseline's value at N = K. Default: 1."),
    "w": (float, "X", "Cost of cooperation, from 0 to 1."),
    "R": (float, "X", "Multiplication factor of the public good, at least 1."),
    "u": (float, "X", "Mutation rate, from 0 to 1."),
}
# The parameter that carries each option. Click would confuse r with R in a name.
MODEL_PARAMETERS = {key: f"model_{index}" for index, key in enumerate(_MODEL_OPTIONS)}


def takes_model(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the model options in place of its first parameter, `model`.

    If that parameter's default is None, the command may be run with no model at all.
    """
    first, *own = inspect.signature(command).parameters.values()

    @functools.wraps(command)
    def run(**arguments: Any) -> None:
        flags = {key: arguments.pop(name) for key, name in MODEL_PARAMETERS.items()}
        given = {key: value for key, value in flags.items() if value is not None}
        command(_build_model(given) if given or first.default is not None else None, **arguments)

    keyword = inspect.Parameter.KEYWORD_ONLY
    parameters = []
    for key, name in MODEL_PARAMETERS.items():
        kind, metavar, text = _MODEL_OPTIONS[key]
        option = typer.Option(f"--{key}", metavar=metavar, help=text)
        annotation: Any = Annotated[kind | None, option]
        parameters.append(inspect.Parameter(name, keyword, default=None, annotation=annotation))
    parameters += [parameter.replace(kind=keyword) for parameter in own]
    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return run


def _build_model(flags: dict[str, Any]) -> "Model":
    from qsd.io.model_file import read_parameters
    from qsd.model.model import Model, overridden
    from qsd.model.presets import preset

    if not flags:
        raise InputError(
            "No model given. Use --preset NAME, --model FILE.toml, "
            "or --baseline with --K, --r, --w, --R and --u."
        )
    if "preset" in flags and "model" in flags:
        raise InputError("Give either --preset or --model, not both.")
    parameters = {}
    if "preset" in flags:
        parameters = preset(flags.pop("preset")).to_dict()
    elif "model" in flags:
        parameters = read_parameters(flags.pop("model"))
    if "baseline" in flags:
        flags["baseline"] = flags["baseline"].lower()
    return Model.from_dict(overridden(parameters, flags))


def parse_start(text: str) -> tuple[int, int]:
    """Read a start written C,D."""
    try:
        x_C, x_D = map(float, text.strip("()[] ").split(","))
    except ValueError:
        raise InputError(f"Cannot read the start {text!r}. Write two counts, like 5,5.") from None
    return living_state((x_C, x_D))
