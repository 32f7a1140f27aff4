"""The process to simulate, read from plain parameters."""

import ctypes
import math
import threading
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, Protocol

import numpy as np

from .arguments import Floats, real
from .errors import InputError, SimulationError
from .functions import Callback
from .program import is_program

THRESHOLD, LINEAR, ASKED = range(3)  # where f_N comes from
PUBLIC_GOODS, SIZED_PUBLIC_GOODS, MATRIX, ASKED_PAYOFFS = range(4)
FAST, LITERAL, FIXED_SIZE = range(3)
STEPPERS = {"fast": FAST, "literal": LITERAL, "fixed-size": FIXED_SIZE}

# Compiled code asks Python for what it cannot compute, and remembers the answers in rows of
# (key, key, value, value). A side of 512 covers the counts that a run visits in one stretch.
MEMO_SIDE = 512
MEMO_ROWS = MEMO_SIDE**2
BY_SIZE = -1  # the second key of a question about N alone


class HasParameters(Protocol):
    """Anything that can list its parameters under the keys of a model file."""

    def to_dict(self) -> Mapping[str, Any]: ...


ModelLike = HasParameters | Mapping[str, Any]


def description_of(model: ModelLike) -> Mapping[str, Any]:
    parameters = model.to_dict() if hasattr(model, "to_dict") else model
    if not isinstance(parameters, Mapping):
        raise InputError(
            f"A model is a qsd.Model or a mapping of its parameters, not {model!r:.60}."
        )
    return parameters


class Rules(NamedTuple):
    """A process as scalars, which compiled code keeps in registers."""

    stepper: int
    baseline: int = ASKED
    K: float = 1.0
    r: float = 0.0
    cK: float = 1.0
    game: int = PUBLIC_GOODS
    w: float = 0.0
    R: float = 1.0
    payoffs: tuple[float, ...] = (0.0, 0.0, 0.0, 0.0)
    u_CD: float = 0.0
    u_DC: float = 0.0
    callback: int = 0  # addresses
    memo: int = 0


class Process:
    """A checked model, and the Python side of its functions."""

    def __init__(self, model: ModelLike, stepper: str = "fast") -> None:
        if is_program(parameters := description_of(model)):
            raise InputError(
                "This is only for the paper's model. A process has extinction_times and "
                "trajectories."
            )
        if not isinstance(stepper, str) or stepper not in STEPPERS:
            raise InputError(f"Unknown stepper {stepper!r}. Choose from {', '.join(STEPPERS)}.")
        self._unread = dict(parameters)
        self._f: Callable[[int], Any] | None = None
        self._R: Callable[[int], Any] | None = None
        self._payoffs: Callable[[int, int], Any] | None = None
        self._rules = Rules(STEPPERS[stepper], **self._baseline(), **self._game(), **self._rates())
        if self._unread:
            raise InputError(f"This model has no use for the parameter {next(iter(self._unread))}.")
        self.failure: SimulationError | None = None
        self._one_at_a_time = threading.Lock()  # users' functions need not be thread-safe
        self._callback = Callback(self._answer)
        self._memos: dict[int, Floats] = {}

    def rules(self) -> Rules:
        """The rules for the calling thread, which gets a memo of its own."""
        if not (self._f or self._R or self._payoffs):
            return self._rules
        thread = threading.get_ident()
        if thread not in self._memos:
            self._memos[thread] = np.zeros((2 * MEMO_ROWS, 4))
        address = ctypes.cast(self._callback, ctypes.c_void_p).value
        return self._rules._replace(callback=address or 0, memo=self._memos[thread].ctypes.data)

    def forget_failures(self) -> None:
        """Excuse what the functions did in states that were only probed."""
        self.failure = None
        self._memos.clear()

    def _take(self, key: str, low: float = -math.inf, high: float = math.inf) -> float:
        if key not in self._unread:
            raise InputError(f"The model needs a value for {key}.")
        return real(key, self._unread.pop(key), low, high)

    def _scale(self) -> float:
        if (K := self._take("K", 0)) == 0:
            raise InputError("K must be above 0.")
        return K

    def _baseline(self) -> dict[str, Any]:
        kind = self._unread.pop("baseline", None)
        if callable(kind):
            scale = (self._scale(),) if "K" in self._unread else ()
            self._f = lambda size: kind(size, *scale)
        elif kind == "threshold":
            return {"baseline": THRESHOLD, "K": self._scale(), "r": self._take("r", -1)}
        elif kind == "linear":
            self._unread.setdefault("cK", 1)
            line = {"K": self._scale(), "r": self._take("r"), "cK": self._take("cK", 0)}
            return {"baseline": LINEAR, **line}
        elif kind == "table":
            self._unread.setdefault("K", 1)
            values = self._list("f")
            sizes = self._list("N") if "N" in self._unread else np.arange(1.0, len(values) + 1)
            if not len(values) or len(sizes) != len(values) or (np.diff(sizes) <= 0).any():
                raise InputError("A table needs rising sizes N, and one f for each.")
            K = self._scale()
            self._f = lambda size: np.interp(size / K, sizes, values)
        else:
            raise InputError(
                f"The baseline must be threshold, linear, table or a function, not {kind!r}."
            )
        return {}

    def _list(self, key: str) -> Floats:
        try:
            return np.array([real(f"Each {key}", item, 0) for item in self._unread.pop(key)])
        except (KeyError, TypeError):
            raise InputError(f"A table needs {key}, a list of numbers.") from None

    def _game(self) -> dict[str, Any]:
        w = self._take("w", 0, 1)
        if "payoffs" not in self._unread:
            if not callable(self._unread.get("R")):
                return {"w": w, "R": self._take("R", 1)}
            self._R = self._unread.pop("R")
            return {"w": w, "game": SIZED_PUBLIC_GOODS}
        payoffs = self._unread.pop("payoffs")
        if callable(payoffs):
            self._payoffs = payoffs
            return {"w": w, "game": ASKED_PAYOFFS}
        try:
            (a, b), (c, d) = payoffs
        except (TypeError, ValueError):
            raise InputError("payoffs must be [[CC, CD], [DC, DD]] or a function.") from None
        return {"w": w, "game": MATRIX, "payoffs": tuple(real("A payoff", x) for x in (a, b, c, d))}

    def _rates(self) -> dict[str, Any]:
        if "u_CD" in self._unread or "u_DC" in self._unread:
            return {key: self._take(key, 0, 1) for key in ("u_CD", "u_DC")}
        return dict.fromkeys(("u_CD", "u_DC"), self._take("u", 0, 1) / 2)

    def _answer(self, first: int, second: int, row: Any) -> None:
        """Fill a row of a memo. No exception may cross into compiled code, so one is kept."""
        row[2] = row[3] = math.nan
        name = f"payoffs({first}, {second})"
        try:
            with self._one_at_a_time:
                if second == BY_SIZE:
                    for column, symbol, function in (2, "f", self._f), (3, "R", self._R):
                        if function:
                            name = f"{symbol}({first})"
                            row[column] = np.asarray(function(first)).item()
                elif self._payoffs:
                    cooperator, defector = self._payoffs(first, second)
                    row[2], row[3] = float(cooperator), float(defector)
        except BaseException as error:
            self.failure = InputError(
                f"{name} failed with {error!r}. It must give numbers for every population size."
            )
            self.failure.__cause__ = error
