"""Python functions in a process, which compiled code asks for their values."""

import ctypes
import inspect
import math
import threading
from collections.abc import Callable, Collection, Mapping
from typing import Any, NamedTuple

from .errors import InputError
from .formulas import BINOMIAL, DRAWS

Callback = ctypes.CFUNCTYPE(None, ctypes.c_int64, ctypes.c_int64, ctypes.POINTER(ctypes.c_double))


class _Draws:
    """What a function of `next` adds up."""

    __array_ufunc__ = None

    def __init__(self, parts: list[tuple[int, Any, Any]]) -> None:
        self.parts = parts

    def __add__(self, other: Any) -> "_Draws":
        return _Draws(self.parts + _parts_of(other))

    __radd__ = __add__


def _parts_of(value: Any) -> list[tuple[int, Any, Any]]:
    return value.parts if isinstance(value, _Draws) else [(BINOMIAL, value, 1.0)]


_MAKERS = {
    "poisson": lambda mean: _Draws([(DRAWS["poisson"][0], mean, 0.0)]),
    "binomial": lambda n, p: _Draws([(BINOMIAL, n, p)]),
    "negbin": lambda mean, size: _Draws([(DRAWS["negbin"][0], mean, size)]),
}


class Question(NamedTuple):
    """A function, the register of each of its arguments, and the draws that it takes."""

    function: Callable[..., Any]
    inputs: Mapping[str, int]
    makers: Mapping[str, Any]

    @classmethod
    def of(cls, function: Callable[..., Any], role: str, names: Mapping[str, int]) -> "Question":
        inputs: dict[str, int] = {}
        makers = {}
        for name, argument in inspect.signature(function).parameters.items():
            if argument.kind is argument.VAR_KEYWORD:
                inputs |= dict(names)
            elif name in names:
                inputs[name] = names[name]
            elif name in _MAKERS:
                makers[name] = _MAKERS[name]
            elif argument.default is argument.empty:
                raise InputError(f"{role} is a function with the unknown argument {name}.")
        return cls(function, inputs, makers)


class Oracle:
    """Answers questions. A function that raises gives NaN, and its error is kept."""

    def __init__(self, counts: Collection[str]) -> None:
        self._counts = counts
        self._asked: list[tuple[Question, list[int] | None]] = []
        self._one_at_a_time = threading.Lock()  # users' functions need not be thread-safe
        self._callback = Callback(self._answer)
        self.address = ctypes.cast(self._callback, ctypes.c_void_p).value or 0
        self.failure: BaseException | None = None

    def _call(self, question: Question, registers: Any) -> Any:
        kinds = {name: int if name in self._counts else float for name in question.inputs}
        given = {name: kinds[name](registers[place]) for name, place in question.inputs.items()}
        return question.function(**given, **question.makers)

    def kinds(self, question: Question, registers: Any, role: str) -> list[int]:
        """Of the draws that a function adds up."""
        try:
            return [kind for kind, _, _ in _parts_of(self._call(question, registers))]
        except Exception as error:
            raise InputError(f"{role} failed at the start, with {error!r}.") from error

    def enrol(self, question: Question, kinds: list[int] | None) -> int:
        """The number by which to ask. With `kinds`, the answer is two registers for each draw."""
        self._asked.append((question, kinds))
        return len(self._asked) - 1

    def _answer(self, number: int, target: int, registers: Any) -> None:
        question, kinds = self._asked[number]
        try:
            with self._one_at_a_time:
                result = self._call(question, registers)
            if kinds is None:
                registers[target] = float(result)
                return
            if [part[0] for part in _parts_of(result)] != kinds:
                raise ValueError("it must add up the same kinds of draws in every state")
            for place, value in enumerate(v for part in _parts_of(result) for v in part[1:]):
                registers[target + place] = float(value)
        except BaseException as error:  # none may cross into compiled code
            registers[target], self.failure = math.nan, error
