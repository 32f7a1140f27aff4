"""Formulas: parsed into a list of operations on a stack, and never handed to Python."""

import difflib
import re
from collections.abc import Collection, Iterator
from typing import Any, NamedTuple, Protocol

from qsd.errors import InputError
from qsd.process.draws import BINOMIAL, MAKERS, Draws, NotASum
from qsd.process.rounding import SMALL_POWER, Number, evaluate, needs_rest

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


class Names(Protocol):
    """The values of the names that a formula uses."""

    def __getitem__(self, name: str, /) -> Number: ...

    def exact(self, value: float) -> Number: ...

    def inexact(self, value: Any) -> Number: ...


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
        self._rests = _rests_needed(self._code, False), _rests_needed(self._code, True)
        self.numbers = [item for item in self._code if isinstance(item, float)]
        self.names = {item for item in self._code if isinstance(item, str)}

    def __call__(self, values: Names) -> Any:
        """Its value, or its draws."""
        result = self.number(values)
        return result if isinstance(result, Draws) else result.value

    def number(self, values: Names, *, with_rest: bool = False) -> Any:
        """The same as a `Number`."""
        stack: list[Any] = []
        for item, is_wanted in zip(self._code, self._rests[with_rest], strict=True):
            if not isinstance(item, _Operation):
                stack.append(values[item] if isinstance(item, str) else values.exact(item))
                continue
            arguments = stack[-item.arguments :]
            if item.name in MAKERS:
                result: Any = MAKERS[item.name](*arguments)
            elif not any(isinstance(argument, Draws) for argument in arguments):
                result = evaluate(item.name, arguments, is_wanted)
            elif item.name == "+":
                result = Draws() + arguments[0] + arguments[1]
            else:
                raise NotASum
            stack[-item.arguments :] = [result]
        return stack[0]

    def complemented(self, *, with_rest: bool = False) -> set[str]:
        """The names x for which it uses 1 − x."""
        pairs = zip(self._code, self._rests[with_rest], strict=True)
        return {item for item, is_wanted in pairs if is_wanted and isinstance(item, str)}

    def cause(self, values: Names) -> str:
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
                code += [*right, _Operation(_special_form(code, sign, right), 2)]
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


def _special_form(left: Code, sign: str, right: Code) -> str:
    """The name of an operation that is better done on complements, or else the sign."""
    if sign == "-" and [1.0] in (left, right):
        return "1 - x" if left == [1.0] else "x - 1"
    is_small = len(right) == 1 and isinstance(right[0], float) and right[0] <= SMALL_POWER
    return "x ^ y" if sign == "^" and not is_small else sign


def _rests_needed(code: Code, with_rest: bool) -> list[bool]:
    """For each item, whether the complement of its result is used."""
    waiting, result = [with_rest], []
    for item in reversed(code):
        result.append(is_wanted := waiting.pop())
        if isinstance(item, _Operation):
            waiting += [
                (item.name, place) == (BINOMIAL, 1) or needs_rest(item.name, place, is_wanted)
                for place in range(item.arguments)
            ]
    return result[::-1]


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
