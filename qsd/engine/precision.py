"""Floats where they can hold an answer, and logarithms where they cannot."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import TypeVar

import numpy as np

from qsd.engine.arithmetic import FLOATS, LOGS, Arithmetic
from qsd.engine.elimination import FLOAT_LIFETIME, Factors, OutOfRange
from qsd.engine.fronts import DensePlan, Plan, SparsePlan
from qsd.engine.shells import Shells
from qsd.errors import LimitError

T = TypeVar("T")
Meter = Callable[[float, Arithmetic], None]

# The chance of survival is followed down to exp(−FAINTEST).
FAINTEST = 460.0


def require_range(factors: Factors, nats: float) -> None:
    """Give up on floats if they would have to magnify an underflow by exp(nats)."""
    if factors.arithmetic is FLOATS and not nats < factors.range:
        raise OutOfRange


class Factorisation:
    """A chain's factors: in floats until a computation finds those too narrow, then in logarithms.

    `reserve` is told the bytes needed, and the arithmetic, before each elimination; `charge` is
    told the same before each solve.
    """

    def __init__(
        self, plan: Plan, reserve: Meter, charge: Meter | None = None, *, in_logs: bool = False
    ) -> None:
        self.plan, self.in_logs = plan, in_logs
        self._reserve, self._charge = reserve, charge
        self._factors: Factors | None = None

    @property
    def factors(self) -> Factors:
        if self._factors is None:
            arithmetic = LOGS if self.in_logs else FLOATS
            self._reserve(self.plan.memory(arithmetic), arithmetic)
            self._factors = self._eliminate(arithmetic, 0.0)
        return self._factors

    def _eliminate(self, arithmetic: Arithmetic, leak: float) -> Factors:
        factors = self.plan.factorise(arithmetic, leak)
        if self._charge is not None:
            factors.before_solve = partial(self._charge, self.plan.memory(FLOATS), arithmetic)
        return factors

    def alike(self, plan: Plan) -> Factors:
        """The factors of another plan, in the same arithmetic and within the same limits."""
        return Factorisation(plan, self._reserve, self._charge, in_logs=self.in_logs).factors

    def shifted(self, rate: float) -> Factors | None:
        """The factors of M − rate · I, if floats hold them and the rate is below every eigenvalue.

        That takes subtraction, so they serve only for guesses that `factors` then check.
        """
        if self.in_logs:
            return None
        try:
            self._reserve(2 * self.plan.memory(FLOATS), FLOATS)
        except LimitError:
            return None
        factors = self._eliminate(FLOATS, -rate)
        with np.errstate(invalid="ignore"):
            return factors if np.isfinite(factors.right(np.zeros(factors.size))).all() else None

    def run(self, compute: Callable[[Factors], T]) -> T:
        """The result of `compute`, which may raise `OutOfRange` to be run again in logarithms."""
        if not self.in_logs:
            try:
                return compute(self.factors)
            except OutOfRange:
                self.in_logs, self._factors = True, None
        return compute(self.factors)


class WideFactorisation(Factorisation):
    """Of a chain in logarithms whose solves need a range of about so many `nats`, not every entry.

    Between floats and logarithms it tries `Shells`.
    """

    plan: DensePlan | SparsePlan

    def __init__(
        self, plan: DensePlan | SparsePlan, reserve: Meter, charge: Meter, nats: float
    ) -> None:
        super().__init__(plan, reserve, charge)
        self._nats = nats

    def alike(self, plan: Plan) -> Factors:
        in_logs = self.in_logs or isinstance(self._factors, Shells)
        return Factorisation(plan, self._reserve, self._charge, in_logs=in_logs).factors

    def shifted(self, rate: float) -> Factors | None:
        return None if isinstance(self._factors, Shells) else super().shifted(rate)

    def run(self, compute: Callable[[Factors], T]) -> T:
        if not self.in_logs and not isinstance(self._factors, Shells):
            if self._nats < FLOAT_LIFETIME:
                with suppress(OutOfRange):
                    return compute(self.factors)
            try:
                self._factors = Shells(
                    self.factors, self.plan.given(), self.plan.given_absorption(), self._nats
                )
            except OutOfRange:
                self.in_logs, self._factors = True, None
        return super().run(compute)
