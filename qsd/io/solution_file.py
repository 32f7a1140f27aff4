"""Saved solutions: an .npz of plain arrays with a JSON header."""

import json
import math
from collections.abc import Callable, Collection
from dataclasses import dataclass, fields
from typing import Any, NoReturn

import numpy as np

from qsd.checks import count, living_state, number
from qsd.engine.arithmetic import log_total
from qsd.errors import InputError
from qsd.io.archives import read_numpy
from qsd.io.files import FilePath, writing
from qsd.io.source import opened
from qsd.memory import memory_limit
from qsd.methods import model_from
from qsd.model.model import Model
from qsd.population import Population, State, describe, each_value, has_functions, is_process
from qsd.progress import logger
from qsd.solver.distribution import Distribution, Mixture, PointMass
from qsd.solver.result import Result
from qsd.truncation.listed import Listed
from qsd.version import UPGRADE, __version__

# Version 2 adds the solutions of processes. Those of the paper's model are still written as 1.
FORMAT, FORMAT_VERSION = "qsd-solution", 2
_ARRAYS: dict[type, tuple[str, ...]] = {
    Mixture: ("log_weights", "means"),
    PointMass: ("state",),
    Listed: ("log_weights", "states"),
}
_NUMBERS = ("rtol", "log10_tau", "rel_error", "mean_error", "eigenvalue")
_OTHERS = {"unique": bool, "support": str, "method": str, "nodes": int, "cap": int}
_UNCHECKED = (
    "This solution is from qsd 0.1.0, which could miss a longer-lived region and understate its "
    "error. It should be solved again."
)


def save_solution(result: Result, path: FilePath) -> None:
    """Write a solution to exactly `path`."""
    version = 1 if isinstance(result.model, Model) else FORMAT_VERSION
    header = {"format": FORMAT, "format_version": version, "version": __version__}
    header |= {item.name: getattr(result, item.name) for item in fields(Result)}
    distribution = header.pop("_distribution")
    header["history"] = header.pop("_history")
    header["model"] = describe(result.model)
    if not math.isfinite(result.relaxation_time):
        header["relaxation_time"] = None
    arrays: dict[str, Any] = vars(distribution)
    names = _ARRAYS[type(distribution)]
    with writing(path) as stream:
        text = np.array(json.dumps(header, allow_nan=False))
        np.savez_compressed(stream, header=text, **{name: arrays[name] for name in names})


def read_solution(path: FilePath) -> Result:
    """Read what `save_solution` wrote."""
    with opened(path) as source:
        arrays = read_numpy(source, memory_limit(None), "a saved solution")
    try:
        header = json.loads(str(arrays["header"]))
        if header["format"] != FORMAT:
            raise ValueError(f"its format is {header['format']!r}")
        if (version := header["format_version"]) <= FORMAT_VERSION:
            return _result(header, _distribution(arrays))
    except (KeyError, TypeError, ValueError, AttributeError, RecursionError) as error:
        cause = f"it has no {error}" if isinstance(error, KeyError) else str(error).rstrip(".")
        raise InputError(f"{path} is not a saved solution, or is damaged: {cause}.") from None
    raise InputError(
        f"{path} has format version {version}, and this release reads up to {FORMAT_VERSION}. "
        + UPGRADE
    )


def _distribution(arrays: dict[str, Any]) -> Distribution:
    if "state" in arrays:
        return PointMass(living_state(arrays["state"]))
    if "states" in arrays:
        states, weights = arrays["states"], arrays["log_weights"].astype(float)
        sound = states.ndim == 2 and states.shape[1:] == weights.shape and states.dtype.kind == "i"
        if not (sound and states.min() >= 0 and abs(log_total(weights)) < 1e-6):
            raise ValueError("its arrays are not a distribution")
        return Listed(states.astype(np.int64), weights)
    weights, means = arrays["log_weights"].astype(float), arrays["means"].astype(float)
    sound = weights.ndim == 1 and means.shape == (2, len(weights)) and math.isfinite(weights.max())
    if not (sound and np.isfinite(means).all() and (means >= 0).all()):
        raise ValueError("its arrays are not a distribution")
    return Mixture(weights, means)


def _result(header: dict[str, Any], distribution: Distribution) -> Result:
    values: dict[str, Any] = {name: number(name, header[name]) for name in _NUMBERS}
    values |= {name: kind(header[name]) for name, kind in _OTHERS.items()}
    for name, absent in ("relaxation_time", math.inf), ("log10_time_from_start", None):
        values[name] = absent if header[name] is None else number(name, header[name])
    values |= _diagnostics(header)
    model = _model(header["model"])
    if len(model._counts) != (len(distribution.states) if isinstance(distribution, Listed) else 2):
        raise ValueError("its states do not fit its model")
    start = None if header["start"] is None else model._state(header["start"])
    return Result(model=model, start=start, _distribution=distribution, **values)


def _model(description: dict[str, Any]) -> Population:
    def restored(value: Any) -> Any:
        if isinstance(value, list):
            return list(map(restored, value))
        is_function = isinstance(value, str) and value.startswith("<function")
        return _unsaved(value) if is_function else value

    parts = each_value(description, restored)
    return _Outline(parts) if is_process(parts) and has_functions(parts) else model_from(parts)


def _diagnostics(header: dict[str, Any]) -> dict[str, Any]:
    if "error_budget" not in header:
        logger.warning(_UNCHECKED)
        return {"error_budget": {}, "warnings": (_UNCHECKED,), "_history": (_UNCHECKED,)}
    return {
        "error_budget": {name: number(name, part) for name, part in header["error_budget"].items()},
        "warnings": tuple(map(str, header["warnings"])),
        "_history": tuple(map(str, header["history"])),
    }


def _unsaved(description: str) -> Callable[..., float]:
    """Stands in for a Python function, of which a file holds the name alone."""

    def function(*arguments: float) -> NoReturn:
        raise LookupError("a saved solution holds no Python code; solve the original model")

    function.__name__ = description.removeprefix("<function ").removesuffix(">")
    return function


@dataclass(frozen=True, repr=False)
class _Outline(Population):
    """A process without its Python functions: enough to name the counts of a solution."""

    parts: dict[str, Any]

    def __repr__(self) -> str:
        return f"<Process of {', '.join(self._counts)}, without its functions>"

    def to_dict(self) -> dict[str, Any]:
        return each_value(self.parts, lambda value: value)

    def _refuse(*_: Any, **__: Any) -> NoReturn:
        raise InputError("A saved solution holds no Python code. Use the original process.")

    from_dict = replace = _size = _variables = _changed = _refuse

    @property
    def _counts(self) -> tuple[str, ...]:
        return tuple(self.parts["start"])

    @property
    def _continuous(self) -> bool:
        return "events" in self.parts

    def _state(self, start: Any) -> State:
        if not isinstance(start, list | tuple) or len(start) != len(self._counts):
            self._refuse()
        return tuple(count("A start", value) for value in start)

    def _headline(self, without: Collection[str] = ()) -> str:
        return repr(self).strip("<>").replace("Process", "process", 1)
