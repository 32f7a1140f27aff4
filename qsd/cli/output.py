"""What commands print: summaries, JSON, warnings and progress."""

import json
import math
import sys
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from qsd.formatting import aligned
from qsd.progress import Progress
from qsd.version import __version__

if TYPE_CHECKING:
    from qsd.population import Population


def _strict(value: Any) -> Any:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def print_json(
    result: Mapping[str, Any], model: "Population | None", warnings: Iterable[str] = ()
) -> None:
    """Print one strict JSON object, with the warnings, the model and the version in it."""
    from qsd.population import describe

    described = None if model is None else describe(model)
    whole = {**result, "warnings": list(warnings), "model": described, "version": __version__}
    print(json.dumps(_strict(whole), allow_nan=False))


def print_summary(
    rows: Iterable[tuple[str, str]], model: "Population | None", warnings: Iterable[str] = ()
) -> None:
    """Print labelled lines under a line that names the model, and then the warnings."""
    heading = [] if model is None else [("Model", model._headline())]
    print(aligned([*heading, *rows, *(("Warning", warning) for warning in warnings)]))


def print_result(result: Any, keys: Iterable[str], as_json: bool) -> None:
    """Print a result as it shows itself, or else these of its attributes as JSON."""
    if as_json:
        print_json({key: getattr(result, key) for key in keys}, result.model, result.warnings)
    else:
        print(result)


@contextmanager
def progress_line() -> Iterator[Progress]:
    """A callback that shows what is being done, if stderr is a terminal."""
    if not sys.stderr.isatty():
        yield None
        return
    from rich.console import Console
    from rich.progress import Progress as Display
    from rich.progress import SpinnerColumn, TextColumn, TimeElapsedColumn

    columns = SpinnerColumn(), TimeElapsedColumn(), TextColumn("{task.description}", markup=False)
    with Display(*columns, console=Console(stderr=True), transient=True) as display:
        task = display.add_task("Starting")
        yield lambda text: display.update(task, description=text)


def means_as_json(means: Mapping[str, float] | None) -> dict[str, Any]:
    """Under `means`, and those of C and D by themselves too."""
    return {"means": means, **{f"mean_{name}": (means or {}).get(name) for name in "CD"}}
