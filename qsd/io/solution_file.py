"""Saved solutions: an .npz of plain arrays with a JSON header."""

import json
import math
from collections.abc import Callable
from dataclasses import fields
from typing import Any, NoReturn

import numpy as np

from qsd.checks import living_state, number
from qsd.errors import InputError
from qsd.io.archives import read_numpy
from qsd.io.files import FilePath, writing
from qsd.io.source import opened
from qsd.memory import memory_limit
from qsd.model.model import Model, describe
from qsd.progress import logger
from qsd.solver.distribution import Distribution, Mixture, PointMass
from qsd.solver.result import Result
from qsd.version import UPGRADE, __version__

FORMAT, FORMAT_VERSION = "qsd-solution", 1
_NUMBERS = ("rtol", "log10_tau", "rel_error", "mean_error", "eigenvalue")
_OTHERS = {"unique": bool, "support": str, "method": str, "nodes": int, "cap": int}
_UNCHECKED = (
    "This solution is from qsd 0.1.0, which could miss a longer-lived region and understate its "
    "error. It should be solved again."
)


def save_solution(result: Result, path: FilePath) -> None:
    """Write a solution to exactly `path`."""
    header = {"format": FORMAT, "format_version": FORMAT_VERSION, "version": __version__}
    header |= {item.name: getattr(result, item.name) for item in fields(Result)}
    distribution = header.pop("_distribution")
    header["history"] = header.pop("_history")
    header["model"] = describe(result.model)
    if not math.isfinite(result.relaxation_time):
        header["relaxation_time"] = None
    arrays: dict[str, Any] = vars(distribution)
    names = ("log_weights", "means") if isinstance(distribution, Mixture) else ("state",)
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
    parameters = {
        key: _unsaved(value) if isinstance(value, str) and value.startswith("<function") else value
        for key, value in header["model"].items()
    }
    start = None if header["start"] is None else living_state(header["start"])
    return Result(
        model=Model.from_dict(parameters), start=start, _distribution=distribution, **values
    )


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
