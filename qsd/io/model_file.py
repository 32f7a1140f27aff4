"""TOML files of the paper's model, and of processes."""

import re
import tomllib
from typing import Any

from qsd.errors import InputError
from qsd.io.files import FilePath
from qsd.io.source import opened
from qsd.methods import model_from
from qsd.model.model import KEYS
from qsd.population import is_process
from qsd.process.process import KEYS as PARTS
from qsd.process.process import TABLES
from qsd.tables.cells import Spelling, untypeset

_LONGEST = 20_000_000  # characters: room for a table of half a million entries
# Case does not matter in a key, except that r and R are two parameters.
_SPELLINGS = {key.lower().replace("_", ""): key for key in KEYS if key not in ("r", "R")}
_ASSIGNMENT = re.compile(
    r"""^[ \t]*([\w-]+|"[^"\n]*"|'[^'\n]*')[ \t]*=(?!=)([^#\n]*)(#.*)?$""", re.MULTILINE
)


def load_model(path: FilePath) -> Any:
    """Read a `Model` or a `Process` from a TOML file, whose keys are those of its `to_dict`."""
    parameters = read_parameters(path)
    try:
        return model_from(parameters)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def read_parameters(path: FilePath) -> dict[str, Any]:
    """Read the parameters of a model file, which need not be complete."""
    with opened(path) as source, source.text() as stream:
        text = stream.read(_LONGEST + 1)
    if len(text) > _LONGEST:
        raise InputError(f"{path} is too long for a model file (over {_LONGEST:,} characters).")
    try:
        document = _parsed(untypeset(text))
    except (ValueError, RecursionError) as error:
        advice = "Write one parameter a line, like r = 0.01, with a decimal point and no "
        advice += "thousands separator."
        if re.search(r"(?i)\[\s*(start|events|next)\s*]", text):
            advice += """ Put arrows and formulas in quotes, as in "I ->" = "gamma * I"."""
            advice += " If an arrow has two rates, add them." * ("overwrite" in str(error))
        raise InputError(f"{path} is not valid TOML: {error}. {advice}") from None
    parts = {key.strip().lower(): part for key, part in document.items()}
    if is_process(parts):
        if len(parts) < len(document):
            raise InputError(f"{path} gives one of its parts twice, in different capitals.")
        _require_tables(parts, path)
        return _process(parts)
    parameters: dict[str, Any] = {}
    _collect(document, parameters, path)
    if not parameters:
        raise InputError(
            f"{path} is empty, apart from any comments and headings. Give it the parameters of "
            "the paper's model, or a process's [start] with its [events] or [next]."
        )
    # The paper's model may have a heading [parameters] too.
    if parts.keys() & PARTS and "baseline" not in parameters and parameters.keys() - KEYS:
        _require_tables(parts, path)
    return parameters


def _require_tables(parts: dict[str, Any], path: FilePath) -> None:
    """Refuse a process that lacks its counts or its law."""
    needs = {
        "[start], which names the counts": parts.get("start"),
        "[events] or [next], which say how the counts change": parts.get("events")
        or parts.get("next"),
    }
    if missing := [name for name, table in needs.items() if not table]:
        raise InputError(
            f"{path} describes a process, but has nothing under {', nor under '.join(missing)}. "
            f"It has only {', '.join(name for name, part in parts.items() if part) or 'headings'}."
        )


def _parsed(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError:
        return tomllib.loads(_ASSIGNMENT.sub(_mended, re.sub(r"(?m)^```.*", "", text)))


def _process(parts: dict[str, Any]) -> dict[str, Any]:
    tables = {name: parts[name] for name in TABLES if isinstance(parts.get(name), dict)}
    for name, value in (parameters := tables.get("parameters", {})).items():
        if isinstance(value, str) and (number := _number(value.strip())) is not None:
            parameters[name] = number
    # TOML puts a line below a heading into that table, wherever it was meant to be.
    for name, table in tables.items():
        is_own = name in ("start", "define") or "size" in tables.get("start", {})
        for key in ("ends",) if is_own else ("ends", "size"):
            if isinstance(table.get(key), str) and key not in parts:
                parts[key] = table.pop(key)
    return parts


def _mended(line: re.Match[str]) -> str:
    """TOML wants quotes around a name such as β."""
    key = line[1] if line[1].isascii() or line[1][0] in "'\"" else f'"{line[1]}"'
    value = line[2].strip()
    return f"{key} = {line[2].replace(value, _as_toml(value))}{line[3] or ''}"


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
