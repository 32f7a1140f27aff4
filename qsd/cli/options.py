"""Options that several commands share."""

import functools
import inspect
import re
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from qsd.checks import number
from qsd.errors import InputError

if TYPE_CHECKING:
    from qsd.population import Population, State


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
    str | None, typer.Option("--start", metavar="COUNTS", help="At time 0, like 5,5 or I=5.")
]
AnyStart = Annotated[
    str | None,
    typer.Option("--start", metavar="COUNTS|qsd", help="At time 0, like 5,5 or I=5; or qsd."),
]
Columns = Annotated[
    str | None,
    typer.Option(
        "--columns", metavar="NAMES", help="In place of a header, like generation,x_C,x_D."
    ),
]
Quantiles = Annotated[
    str | None, typer.Option("--quantiles", metavar="Q,Q", help="Quantiles of the time to the end.")
]

# Each option: its type, its metavar and its help.
_MODEL_OPTIONS: dict[str, tuple[Any, str, str]] = {
    "preset": (
        str,
        "NAME",
        "A panel of the paper (fig2, fig3a-c, fig4, fig5a-c, fig6, fig7), or an example of a "
        "process, which is a model of your own: allee, "
        "annihilation, catastrophes, groups, loners, measles, ricker, rock-paper-scissors, sis.",
    ),
    "model": (Path, "FILE", "A TOML file of a model or a process."),
    "set": (list[str], "NAME=VALUE", "Override any parameter, like N=50. Repeatable."),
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
        given = {key: value for key, value in flags.items() if value not in (None, [])}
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


def _build_model(flags: dict[str, Any]) -> "Population":
    from qsd.api.presets import preset
    from qsd.io.model_file import read_parameters
    from qsd.population import is_process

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
    values = assignments("--set", flags.pop("set", []))
    if twice := values.keys() & flags.keys():
        raise InputError(f"{twice.pop()} is given both by its flag and by --set. Keep one.")
    return (_process if is_process(parameters) else _model)(parameters, flags | values)


def _model(parameters: dict[str, Any], values: dict[str, Any]) -> "Population":
    from qsd.model.model import PAYOFFS, Model, overridden

    if isinstance(values.get("baseline"), str):
        values["baseline"] = values["baseline"].lower()
    payoffs = {name: values.pop(name) for name in PAYOFFS if name in values}
    model = Model.from_dict(overridden(parameters, values))
    return model._with(payoffs) if payoffs else model


def _process(parts: dict[str, Any], values: dict[str, Any]) -> "Population":
    from qsd.process.process import Process, with_values

    return Process.from_dict(with_values(parts, values))


def assignments(option: str, texts: Iterable[str]) -> dict[str, float]:
    """Read each NAME=VALUE."""
    values: dict[str, float] = {}
    for text in texts:
        name, _, value = (part.strip() for part in text.partition("="))
        if name in values:
            raise InputError(f"{option} gives {name} twice. Keep one.")
        try:
            values[name] = float(value.replace("−", "-"))
        except ValueError:
            raise InputError(f"Cannot read {option} {text!r}. Write it like N=500.") from None
    return values


def _counts_in(text: str) -> Any:
    """By name or in order; an empty list if they cannot be read."""
    words = text.strip("()[] ").split(",")
    if "=" in text:
        return assignments("--start", words)
    try:
        return list(map(float, words))
    except ValueError:
        return []


def parse_any_start(text: str | None) -> Any:
    """Read a start written 5,5 or I=5 or qsd, as Python takes it. The verb checks it."""
    if text is None or text.strip().lower() == "qsd":
        return text and "qsd"
    if not (counts := _counts_in(text)):
        raise InputError(f"Cannot read the start {text!r}. Write counts like 5,5 or I=5, or qsd.")
    return counts


def parse_start(text: str | None, model: "Population") -> "State":
    """One state. None stands for the model's own."""
    counts = None if text is None else _counts_in(text)
    if isinstance(counts, list) and len(counts) != len(model._counts):
        example = ",".join("5" * len(model._counts))
        raise InputError(
            f"Cannot read the start {text!r}. Write {', '.join(model._counts)} like {example}."
        )
    return model._state(counts)


def parse_numbers(name: str, text: str, example: str) -> list[float]:
    """Read numbers that are separated by commas."""
    words = [word.strip() for word in text.replace("−", "-").split(",") if word.strip()]
    try:
        if any(re.fullmatch(r"0\d\d", word) for word in words[1:]):  # as in 1,000
            raise ValueError
        return list(map(float, words))
    except ValueError:
        raise InputError(f"Cannot read {name} {text!r}. Write them like {example}.") from None


def parse_quantiles(text: str) -> list[float]:
    levels = parse_numbers("the quantiles", text, "0.05,0.5")
    return [number("A quantile", level, 0, 1) for level in levels]
