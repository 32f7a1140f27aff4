"""TOML model files."""

import re
import tomllib
from typing import Any

from qsd.errors import InputError
from qsd.io.files import FilePath
from qsd.io.source import opened
from qsd.model.model import KEYS, Model
from qsd.tables.cells import Spelling, untypeset

_LONGEST = 20_000_000  # characters: room for a table of half a million entries
# Case does not matter in a key, except that r and R are two parameters.
_SPELLINGS = {key.lower().replace("_", ""): key for key in KEYS if key not in ("r", "R")}
_ASSIGNMENT = re.compile(r"^([ \t]*[\w-]+[ \t]*=[ \t]*)([^#\n]*?)([ \t]*(?:#.*)?)$", re.MULTILINE)


def load_model(path: FilePath) -> Model:
    """Read a model from a TOML file whose keys are those of `Model.to_dict`."""
    parameters = read_parameters(path)
    try:
        return Model.from_dict(parameters)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def read_parameters(path: FilePath) -> dict[str, Any]:
    """Read the parameters of a model file, which need not be complete."""
    with opened(path) as source, source.text() as stream:
        text = stream.read(_LONGEST + 1)
    if len(text) > _LONGEST:
        raise InputError(f"{path} is too long for a model file (over {_LONGEST:,} characters).")
    text = untypeset(text)
    text = _ASSIGNMENT.sub(lambda line: line[1] + _as_toml(line[2]) + line[3], text)
    try:
        document = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{path} is not valid TOML: {error}. Write one parameter a line, like r = 0.01, "
            "with a decimal point and no thousands separator."
        ) from None
    parameters: dict[str, Any] = {}
    _collect(document, parameters, path)
    return parameters


def _number(text: str) -> float | None:
    """A point is always decimal here, as it is in TOML, and nothing sets off thousands."""
    grouped = re.search(r"\d[ ']\d|,.*[,.]|\..*[,.]", text)
    return None if text.isalpha() or grouped else Spelling().number(text)


def _as_toml(value: str) -> str:
    """Mend the slips that have only one reading: .5, 5., 0,5, 10³ and a name without quotes."""
    if not value.isdecimal() and (number := _number(value)) is not None:
        return repr(number)
    if (name := value.lower()) in ("threshold", "linear", "table"):
        return f'"{name}"'
    return value


def _collect(table: dict[str, Any], parameters: dict[str, Any], path: FilePath) -> None:
    """Gather keys from the top level and from sections such as [model] or [baseline]."""
    for written, value in table.items():
        if isinstance(value, dict):
            _collect(value, parameters, path)
            continue
        key = _SPELLINGS.get(re.sub(r"[\s_-]", "", written.lower()), written.strip())
        if key in parameters:
            raise InputError(f"{path} gives {key} twice. Keep one.")
        if isinstance(value, str):
            value = value.strip().lower()
            if (number := _number(value)) is not None:
                value = number
        parameters[key] = value
