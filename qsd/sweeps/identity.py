"""The id of a point: the same for one model and tolerance, in every run and under every Python."""

import dis
import hashlib
import inspect
import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from types import CodeType
from typing import Any

import numpy as np

from qsd.arrays import Floats
from qsd.errors import QsdError
from qsd.model.model import Model
from qsd.population import each_value, has_functions, is_process
from qsd.process.process import Process
from qsd.sweeps.horizon import Horizon

# A function is tried at every size up to this, and more sparsely far beyond.
_EVERY_SIZE = 4096
# That of a process, up to so many times its largest number.
_BEYOND = 30
# Numbers that share these digits are the same. They are those of a range on the command line; a
# tolerance below the third needs the second, since E[τ] can magnify a change a thousand times.
_DIGITS, _MORE_DIGITS, _FINE = 13, 15, 1e-8
# The instructions that load a literal have names with these endings.
_LITERALS = ("_CONST", "_SMALL_INT")
_OPERATORS = {"+", "-", "*", "/", "//", "%", "**", "<", "<=", ">", ">=", "==", "!="}


def point_id(parameters: Mapping[str, Any], rtol: float) -> str:
    """A function is known by what its code mentions, and by its results in thousands of states."""
    digits = _DIGITS if rtol >= _FINE else _MORE_DIGITS

    def plain(value: Any) -> Any:
        if isinstance(value, list | tuple):
            return type(value)(map(plain, value))
        if isinstance(value, float):
            return float(f"{value:.{digits}g}")
        if isinstance(value, Mapping):
            return {key: plain(item) for key, item in value.items()}
        return plain(_mentions(value)) if callable(value) else value

    rounded = each_value(parameters, lambda v: v if has_functions(v) else plain(v))
    # In single precision, since libraries differ in the last bit of exp and log.
    found = _moments(rounded) if is_process(rounded) else _results(rounded, edges=True)
    results = (means.astype("<f4") for means in found)
    return _digest({key: plain(v) for key, v in sorted(rounded.items())}, plain(rtol), results)


def survival_id(key: str, horizon: Horizon) -> str:
    """The id of a point with survival: its own id `key`, and a hash of the time and the start."""
    return f"{key}-{hashlib.sha256(repr((horizon.time, horizon.origin)).encode()).hexdigest()[:16]}"


def solve_id(key: str) -> str:
    """The part of an id that rows with the same E[τ] share, whatever their time and start."""
    return key.partition("-")[0]


def earlier_id(parameters: Mapping[str, Any], rtol: float) -> str:
    """The id that releases before 0.3.0 gave, which depends on every bit and on the bytecode."""
    plain = {key: _bytecode(v) if callable(v) else v for key, v in sorted(parameters.items())}
    return _digest(plain, rtol, _results(parameters, edges=False))


def _digest(plain: object, rtol: float, results: Iterator[Any]) -> str:
    digest = hashlib.sha256(repr((plain, rtol)).encode())
    with np.errstate(over="ignore", under="ignore"):
        for means in results:
            digest.update(means.tobytes())
    # A leading letter stops a spreadsheet from reading 12e345… as a number.
    return "m" + digest.hexdigest()[:16]


def _results(parameters: Mapping[str, Any], edges: bool) -> Iterator[Floats]:
    """The expected counts of a model with a function, at one mix for each size."""
    if not any(map(callable, parameters.values())):
        return
    with suppress(QsdError):
        model = Model.from_dict(parameters)
        far = np.unique(np.round(np.geomspace(_EVERY_SIZE, 256 * _EVERY_SIZE, 512)))
        # In pieces, since a function may fail at sizes that the solver never asks for.
        for piece, sizes in enumerate(np.array_split(np.r_[1:_EVERY_SIZE, far], 16)):
            mixes = [np.floor((sizes + 1) * (sizes * math.e % 1))]
            if edges and not piece:
                mixes += [0 * sizes, 0 * sizes + 1, sizes - 1, sizes]
            yield from (np.array(model.means(x_C, sizes - x_C)) for x_C in mixes)


def _moments(parts: Mapping[str, Any]) -> Iterator[Floats]:
    """What a process with a function does, in states of every size up to well past its start."""
    if not has_functions(parts):
        return
    with suppress(QsdError):
        process = Process.from_dict(parts)
        law, start = process._law, np.array(process._start, dtype=float)
        scale = _BEYOND * max(1.0, *start, *map(abs, process.parameters.values()))
        shares = np.outer(np.arange(2, len(start) + 2) ** (1 / math.e), np.arange(_EVERY_SIZE)) % 1
        states = np.column_stack([start, np.floor(min(scale, 1e15) ** shares) - 1])
        living = law.living(states)
        yield from (np.array(process._start), living.astype(float), law.drift(states[:, living]))
        yield law.spread(states[:, living])


def _mentions(function: Callable[..., Any]) -> object:
    """Its numbers and operators, as sets: each Python orders and repeats them in its own way."""
    if not inspect.isfunction(function):
        return type(function).__name__
    numbers, operators, codes = set(), set(), [function.__code__]
    outer: dict[str, Any] = {}
    while codes:
        for step in dis.get_instructions(codes.pop()):
            if isinstance(step.argval, CodeType):
                codes.append(step.argval)
            elif step.opname in ("BINARY_OP", "COMPARE_OP"):
                operators.add(step.argrepr if step.opname == "BINARY_OP" else step.argval)
            elif step.opname == "LOAD_GLOBAL":
                outer[step.argval] = function.__globals__.get(step.argval)
            elif step.opname.endswith(_LITERALS) and type(step.argval) in (int, float):
                numbers.add(step.argval)
    outer |= inspect.getclosurevars(function).nonlocals
    values = [*(function.__defaults__ or ()), *(outer[name] for name in sorted(outer))]
    named = [float(v) if isinstance(v, float) else v for v in values if isinstance(v, int | float)]
    return [sorted(numbers), sorted(operators & _OPERATORS), named]


def _bytecode(function: Callable[..., Any]) -> object:
    if not inspect.isfunction(function):
        return type(function).__name__
    seen = inspect.getclosurevars(function)
    values = [*function.__code__.co_consts, *(function.__defaults__ or ())]
    values += [value for _, value in sorted({**seen.globals, **seen.nonlocals}.items())]
    return function.__code__.co_code, [v for v in values if isinstance(v, int | float)]
