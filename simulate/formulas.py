"""Formulas, turned into instructions for a register machine by the shunting-yard method.

This is a second reading of the format, which shares nothing with the solver's.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from .errors import InputError

ADD, SUBTRACT, MULTIPLY, DIVIDE, POWER, LESS, AT_MOST, EQUAL, UNEQUAL, AND, OR = range(11)
NOT, NEGATE, MIN, MAX, ABS, EXP, LOG, SQRT, WHERE, ASK = range(11, 21)
# exp(a) − 1; and log(a), a^b and a^b − 1, with a − 1 as a further operand.
EXPM1, LOG1P, POW1P, POW1PM1 = range(21, 25)
POISSON, BINOMIAL, NEGBIN = range(3)
DRAWS = {"poisson": (POISSON, 1), "binomial": (BINOMIAL, 2), "negbin": (NEGBIN, 2)}

_WORD = re.compile(r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?|\w+|\*\*|[<>=!]=|\S")
_LONGEST = 4000
_COMPARING = 4
# Each sign's rank and operation. Those of > and >= swap their operands.
_SIGNS = {
    "or": (1, OR),
    "and": (2, AND),
    **dict.fromkeys(("<", ">"), (_COMPARING, LESS)),
    **dict.fromkeys(("<=", ">="), (_COMPARING, AT_MOST)),
    "==": (_COMPARING, EQUAL),
    "!=": (_COMPARING, UNEQUAL),
    "+": (5, ADD),
    "-": (5, SUBTRACT),
    "*": (6, MULTIPLY),
    "/": (6, DIVIDE),
    **dict.fromkeys(("^", "**"), (8, POWER)),
}
_PREFIXES = {"not": (3, NOT), "-": (7, NEGATE)}
_FUNCTIONS = {"abs": (ABS, 1), "exp": (EXP, 1), "log": (LOG, 1), "sqrt": (SQRT, 1)}
_FUNCTIONS |= {"min": (MIN, 2), "max": (MAX, 2), "where": (WHERE, 3)}

# Draws to add up, each as its kind and the registers of its two arguments.
Sum = list[tuple[int, int, int]]


@dataclass
class Machine:
    """Registers, and instructions (operation, target, three operands) that each fill one.

    Those that are `fixed` need running only once.
    """

    registers: list[float] = field(default_factory=list)
    fixed: list[tuple[int, ...]] = field(default_factory=list)
    varying: list[tuple[int, ...]] = field(default_factory=list)
    changing: set[int] = field(default_factory=set)
    _known: dict[tuple[int, ...], int] = field(default_factory=dict)
    _sources: dict[int, tuple[int, ...]] = field(default_factory=dict)  # its inverse

    def register(self, value: float = 0.0, *, changing: bool = False) -> int:
        self.registers.append(value)
        self.changing |= {len(self.registers) - 1} if changing else set()
        return len(self.registers) - 1

    def apply(self, operation: int, *operands: int) -> int:
        """The register of the result. What would lose its digits beside 1 is rearranged.

        That is 1 − exp(x), 1 − (1 + x)^n and their negatives, log(1 + x) and (1 + x)^n.
        """
        first, last = operands[0], operands[-1]
        for term, other in [(first, last), (last, first)] * (operation == ADD):
            if (source := self._sources.get(other)) and source[0] == NEGATE:
                return self.apply(SUBTRACT, term, source[1])
        if operation == SUBTRACT and (self._is_one(first) or self._is_one(last)):
            from_one = self._is_one(first)
            if (excess := self._less_one(last if from_one else first)) is not None:
                # Subtracted from 0, since negating could give −0, and a quotient the wrong sign.
                return self._emit(SUBTRACT, self.register(0.0), excess) if from_one else excess
        if operation in (LOG, POWER) and (excess := self._less_one(first)) is not None:
            return self._emit(LOG1P if operation == LOG else POW1P, *operands, excess)
        return self._emit(operation, *operands)

    def _is_one(self, register: int) -> bool:
        return self.registers[register] == 1 and register not in self.changing

    def _less_one(self, register: int) -> int | None:
        """The register of a value less 1, if that can be had without subtracting."""
        operation, *operands = self._sources.get(register, (ASK,))
        if operation in (EXP, POW1P):
            return self._emit(EXPM1 if operation == EXP else POW1PM1, *operands)
        if operation in (ADD, SUBTRACT) and self._is_one(operands[0]):
            return operands[1] if operation == ADD else self._emit(NEGATE, operands[1])
        return operands[0] if operation == ADD and self._is_one(operands[1]) else None

    def _emit(self, operation: int, *operands: int) -> int:
        if (operation, *operands) not in self._known:
            changing = not self.changing.isdisjoint(operands)
            self._known[operation, *operands] = target = self.register(changing=changing)
            self._sources[target] = operation, *operands
            instruction = operation, target, *(operands * 3)[:3]
            (self.varying if changing else self.fixed).append(instruction)
        return self._known[operation, *operands]

    def as_sum(self, value: int | Sum) -> Sum:
        return value if isinstance(value, list) else [(BINOMIAL, value, self.register(1.0))]


class _Waiting(NamedTuple):
    """A sign, or with rank 0 an open bracket and the function that it belongs to."""

    word: str
    rank: int
    operands: int  # for a bracket, how many values came before it


class _Value(NamedTuple):
    held: int | Sum
    compared: int | None = None  # the b of a bare a < b, for a < b < c


class _Reader:
    def __init__(self, machine: Machine, names: Mapping[str, int]) -> None:
        self._machine, self._names = machine, names
        self._values: list[_Value] = []
        self._waiting: list[_Waiting] = []

    def read(self, words: list[str]) -> int | Sum:
        wants_value, function = True, ""
        for word in ["(", *words, ")"]:
            if wants_value and word == "(":
                self._waiting.append(_Waiting(function, 0, len(self._values)))
                function = ""
            elif function:
                raise KeyError(function)
            elif not wants_value:
                wants_value = self._after_a_value(word)
            elif word in _PREFIXES:
                self._waiting.append(_Waiting(word, _PREFIXES[word][0], 1))
            elif word in self._names or word[0] in ".0123456789":
                held = self._names.get(word)
                self._values.append(
                    _Value(self._machine.register(float(word)) if held is None else held)
                )
                wants_value = False
            elif word != "+":
                function = word
        (value,) = self._values + self._waiting
        assert isinstance(value, _Value)
        return value.held

    def _after_a_value(self, word: str) -> bool:
        if word not in (*_SIGNS, ",", ")"):
            raise KeyError(word)
        rank = _SIGNS[word][0] if word in _SIGNS else 1
        while self._waiting[-1].rank >= rank + (word in ("^", "**")):
            self._reduce(self._waiting.pop())
        if word in _SIGNS:
            self._waiting.append(_Waiting(word, rank, 2))
        elif word == ")":
            name, _, before = self._waiting.pop()
            self._values[before:] = [
                _Value(self._call(name, [v.held for v in self._values[before:]]))
            ]
        return word != ")"

    def _apply(self, operation: int, *operands: Any) -> int:
        if any(isinstance(operand, list) for operand in operands):
            raise ValueError
        return self._machine.apply(operation, *operands)

    def _reduce(self, sign: _Waiting) -> None:
        values, machine = self._values, self._machine
        right = values.pop().held
        if sign.operands == 1:
            values.append(_Value(self._apply(_PREFIXES[sign.word][1], right)))
            return
        left, operation = values.pop(), _SIGNS[sign.word][1]
        if sign.rank == _COMPARING and isinstance(right, int):
            pair = left.held if left.compared is None else left.compared, right
            result = self._apply(operation, *pair[:: -1 if ">" in sign.word else 1])
            result = result if left.compared is None else self._apply(AND, left.held, result)
            values.append(_Value(result, right))
        elif operation == ADD and list in (type(left.held), type(right)):
            values.append(_Value(machine.as_sum(left.held) + machine.as_sum(right)))
        else:
            values.append(_Value(self._apply(operation, left.held, right)))

    def _call(self, name: str, arguments: list[Any]) -> int | Sum:
        if not name:
            (only,) = arguments
            return only  # type: ignore[no-any-return]
        operation, wanted = DRAWS.get(name) or _FUNCTIONS[name]
        while name in ("min", "max") and len(arguments) > wanted:
            arguments = [self._apply(operation, *arguments[:2]), *arguments[2:]]
        if len(arguments) != wanted or list in map(type, arguments):
            raise ValueError
        if name in DRAWS:
            return [(operation, arguments[0], arguments[-1])]
        return self._apply(operation, *arguments)


def translate(text: str, role: str, machine: Machine, names: Mapping[str, int]) -> int | Sum:
    """The register that will hold a formula's value, or the draws that it adds up."""
    words = _WORD.findall(text)
    if len(words) > _LONGEST:
        raise InputError(f"{role} has more than {_LONGEST:,} signs and names.")
    try:
        return _Reader(machine, names).read(words)
    except KeyError as word:
        raise InputError(f"{role}, {text!r}, cannot be read at {word}.") from None
    except (ValueError, IndexError):
        raise InputError(f"{role}, {text!r}, is not a formula.") from None
