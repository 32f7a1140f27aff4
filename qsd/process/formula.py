"""Formulas: parsed into a list of operations on a stack, and never handed to Python."""

import difflib
import re
from collections.abc import Collection, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from qsd.errors import InputError
from qsd.process.draws import MAKERS, Draws, NotASum
from qsd.process.operations import OPERATIONS

LONGEST, DEEPEST = 2000, 40
NAME = re.compile(r"[^\W\d]\w*")
_NUMBER = re.compile(r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?")
_TOKEN = re.compile(rf"{_NUMBER.pattern}|{NAME.pattern}|\*\*|[<>=!]=|\S")
# The least and the most arguments of each function.
_FUNCTIONS = {
    **dict.fromkeys(("abs", "exp", "log", "sqrt", "poisson"), (1, 1)),
    **dict.fromkeys(("min", "max"), (2, LONGEST)),
    **dict.fromkeys(("binomial", "negbin"), (2, 2)),
    "where": (3, 3),
}
RESERVED = {*_FUNCTIONS, "and", "or", "not"}
_COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
_NOT, _COMPARED, _SIGN = 3, 4, 7
_BINDING = {"or": 1, "and": 2, "+": 5, "-": 5, "*": 6, "/": 6, "^": 8}
_BINDING |= dict.fromkeys(_COMPARISONS, _COMPARED)
_ADVICE = {
    "=": "Compare with ==.",
    "&": "Write and.",
    "|": "Write or.",
    "!": "Write not, or !=.",
    "if": "Write where(test, yes, no).",
    ",": "Write decimals with a point.",
    **dict.fromkeys("×·", "Write * for a product."),
    **dict.fromkeys("[]{}", "Use round brackets."),
}


class _Operation(NamedTuple):
    name: str
    arguments: int


Code = list[float | str | _Operation]


def suggestion(name: str, known: Collection[str]) -> str:
    """What an unknown name may have been meant for."""
    if name[-1:] in ("²", "³") and name[:-1] in known:
        return f"Write {name[:-1]}^{2 + (name[-1] == '³')}."
    close = [other for other in known if other.lower() == name.lower()]
    if close := close or difflib.get_close_matches(name, known, 1):
        return f"Did you mean {close[0]}?"
    return f"It can use {', '.join(list(known)[:30])}." if known else "It can use only numbers."


class Formula:
    """The formula of `role`, such as "The rate of 'I ->'", which may use the `known` names."""

    def __init__(
        self, text: str, role: str, known: Collection[str], *, draws: bool = False
    ) -> None:
        self.text, self.role = " ".join(text.split()), role
        if len(self.text) > LONGEST:
            raise InputError(
                f"{role} has {len(self.text):,} characters, and a formula may have {LONGEST:,}. "
                "Give parts of it names, under define."
            )
        self._known, self._draws = known, draws
        self._tokens = list(_TOKEN.finditer(self.text))
        self._at = 0
        self._code = self._expression(0, 0)
        if self._next:
            raise self._unexpected()
        self.numbers = [item for item in self._code if isinstance(item, float)]
        self.names = {item for item in self._code if isinstance(item, str)}

    def __call__(self, values: Mapping[str, Any]) -> Any:
        stack: list[Any] = []
        for item in self._code:
            if not isinstance(item, _Operation):
                stack.append(values[item] if isinstance(item, str) else np.float64(item))
                continue
            arguments = stack[-item.arguments :]
            if item.name in MAKERS:
                result = MAKERS[item.name](*arguments)
            elif not any(isinstance(argument, Draws) for argument in arguments):
                result = OPERATIONS[item.name](*arguments)
            elif item.name == "+":
                result = arguments[0] + arguments[1]
            else:
                raise NotASum
            stack[-item.arguments :] = [result]
        return stack[0]

    def cause(self, values: Mapping[str, Any]) -> str:
        """Nothing: a formula's text says all that there is to say."""
        return ""

    def alternatives(self) -> Iterator[str]:
        """The texts that `or` joins at the top level, without their outer brackets."""
        return _alternatives(self.text)

    @property
    def _next(self) -> str:
        word = self._tokens[self._at][0] if self._at < len(self._tokens) else ""
        return "^" if word == "**" else word

    def _take(self) -> str:
        word, self._at = self._next, self._at + 1
        return word

    def _error(self, fault: str) -> InputError:
        return InputError(f"{self.role}, {self.text!r}, {fault}")

    def _unexpected(self) -> InputError:
        if not (word := self._next):
            return self._error("stops short. Check its brackets, and its last sign.")
        is_value = NAME.fullmatch(word) or _NUMBER.fullmatch(word) or word == "("
        advice = _ADVICE.get(word, "Write * for a product." if is_value else "")
        place = self._tokens[self._at].start() + 1
        return self._error(f"cannot have {word!r} at character {place}. {advice}".strip())

    def _expect(self, word: str) -> None:
        if self._next != word:
            raise self._unexpected()
        self._take()

    def _expression(self, binding: int, depth: int) -> Code:
        """All that binds more tightly than `binding`."""
        if depth > DEEPEST:
            raise self._error(f"is nested more than {DEEPEST} deep. Name parts of it under define.")
        code, compared = self._operand(depth), None
        while _BINDING.get(self._next, 0) > binding:
            sign = self._take()
            right = self._expression(_SIGN if sign == "^" else _BINDING[sign], depth + 1)
            if compared and sign in _COMPARISONS:  # a < b < c
                if len(code) > LONGEST:
                    raise self._error("chains too many comparisons. Join them with and.")
                code += [*compared, *right, _Operation(sign, 2), _Operation("and", 2)]
            else:
                code += [*right, _Operation(sign, 2)]
            compared = right if sign in _COMPARISONS else None
        return code

    def _operand(self, depth: int) -> Code:
        word = self._next
        if word in _BINDING and word not in "+-":
            raise self._unexpected()
        if word in ("+", "-", "not"):
            self._take()
            code = self._expression(_NOT if word == "not" else _SIGN, depth + 1)
            return code + [_Operation("negative" if word == "-" else word, 1)] * (word != "+")
        if word == "(":
            self._take()
            code = self._expression(0, depth + 1)
            self._expect(")")
            return code
        if _NUMBER.fullmatch(word):
            return [float(self._take())]
        if not NAME.fullmatch(word):
            raise self._unexpected()
        self._take()
        if word in self._known:
            return [word]
        if self._next == "(":
            return self._call(word, depth)
        raise self._error(f"has the unknown name {word}. {suggestion(word, self._known)}")

    def _call(self, name: str, depth: int) -> Code:
        usable = [other for other in _FUNCTIONS if self._draws or other not in MAKERS]
        if name in MAKERS and not self._draws:
            raise self._error(f"cannot use {name}, which belongs under next.")
        if name not in usable:
            advice = "Did you mean log?" if name == "ln" else suggestion(name, usable)
            raise self._error(f"has the unknown function {name}. {advice}")
        code: Code = []
        count, (least, most) = 0, _FUNCTIONS[name]
        while not count or self._next == ",":
            self._take()
            code, count = code + self._expression(0, depth + 1), count + 1
        self._expect(")")
        if not least <= count <= most:
            wanted = f"{least}{' or more' * (most > least)}"
            raise self._error(f"gives {name} {count} arguments, and it takes {wanted}.")
        return code + [_Operation(name, least)] * (count - least + 1)


def _alternatives(text: str) -> Iterator[str]:
    depth, cuts, closings = 0, [], []
    for token in _TOKEN.finditer(text):
        depth += (token[0] == "(") - (token[0] == ")")
        if not depth:
            closings.append(token.end())
            cuts += [token.span()] * (token[0] == "or")
    if cuts:
        edges = [0, *(edge for cut in cuts for edge in cut), len(text)]
        for start, stop in zip(edges[::2], edges[1::2], strict=True):
            yield from _alternatives(text[start:stop].strip())
    elif text[0] == "(" and closings == [len(text)]:
        yield from _alternatives(text[1:-1].strip())
    else:
        yield text
