"""Generations: given the state and the environment, each next count is a sum of draws."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial
from itertools import product
from typing import Any

import numpy as np

from qsd.arrays import Floats
from qsd.errors import InputError
from qsd.process.draws import POISSON, Draw, NotASum, as_draws
from qsd.process.ending import Ending
from qsd.process.formula import suggestion
from qsd.process.law import Demand, Law, Loss
from qsd.process.scope import Scope, Term, Values

MOST_ENVIRONMENTS = 256
# Chances may miss a sum of 1 by this, as three of 0.3333333333 do.
_ROUNDED = 1e-9

Sum = list[Draw]


def _variable(scope: Scope, name: str, table: Any) -> list[tuple[float, float]]:
    """The values of one variable of the environment, each with its chance."""
    keys = set(table) if isinstance(table, Mapping) else set()
    if keys != {"values", "chances"} or not all(
        isinstance(own, Iterable) and not isinstance(own, str) for own in table.values()
    ):
        raise InputError(
            f"The variable {name} of the environment needs two lists, as in "
            "{ values = [1.2, 0.5], chances = [0.9, 0.1] }."
        )
    if not 0 < len(table["values"]) == len(table["chances"]) <= MOST_ENVIRONMENTS:
        raise InputError(f"{name} needs as many chances as values, from 1 to {MOST_ENVIRONMENTS}.")
    values = [scope.constant(value, f"A value of {name}") for value in table["values"]]
    chances = [scope.constant(chance, f"A chance of {name}") for chance in table["chances"]]
    if min(chances) < 0 or abs((total := math.fsum(chances)) - 1) > _ROUNDED:
        raise InputError(
            f"The chances of {name} are {chances!s:.200}. They must add up to 1, with none "
            "negative. A chance may be a formula, like '1/3'."
        )
    return [(v, chance / total) for v, chance in zip(values, chances, strict=True) if chance]


class Generations(Law):
    """`chances` are those of the environments: each combination of the variables' values."""

    continuous = False

    def __init__(
        self, scope: Scope, ending: Ending, laws: Mapping[str, Any], environment: Mapping[str, Any]
    ) -> None:
        for name in laws:
            if name not in scope.counts:
                raise InputError(
                    f"next has {name}, which is not a count under start. "
                    + suggestion(name, scope.counts)
                )
        if missing := [name for name in scope.counts if name not in laws]:
            raise InputError(f"next needs a law for {missing[0]}, like 'poisson({missing[0]})'.")
        terms = [scope.term(laws[n], f"The law of the next {n}", draws=True) for n in scope.counts]
        super().__init__(scope, ending, terms)
        variables = [_variable(scope, name, table) for name, table in environment.items()]
        if math.prod(map(len, variables)) > MOST_ENVIRONMENTS:
            raise InputError(
                f"The environment has more than {MOST_ENVIRONMENTS} combinations of values."
            )
        cases = list(product(*variables))
        self._settings = [{n: v for n, (v, _) in zip(environment, c, strict=True)} for c in cases]
        self.chances = np.array([math.prod(chance for _, chance in case) for case in cases], float)

    def _sum(self, term: Term, values: Values, size: int) -> Sum:
        try:
            return [part.tidied(size) for part in as_draws(term(values)).parts]
        except NotASum:
            raise InputError(
                f"{term.role}, {term.text!r}, may only add draws. Put any other arithmetic inside "
                "them, as in poisson(2 * N)."
            ) from None

    def sums(self, states: Floats) -> list[list[Sum]]:
        """By environment and count, the draws to add. Poisson ones are joined."""
        result = []
        with np.errstate(all="ignore"):
            for setting in self._settings:
                values = self.scope.values(states, setting)
                result.append([_joined(self._sum(t, values, states.shape[1])) for t in self._terms])
        return result

    def _demands(self, states: Floats) -> Iterator[Demand]:
        for setting in self._settings:
            values = self.scope.values(states, setting)
            for term in self._terms:
                for part in self._sum(term, values, states.shape[1]):
                    for found, valid, *words in part.demands():
                        yield Demand(
                            valid, term, values, partial(_complaint, found, setting, *words)
                        )

    def _moments(self, states: Floats, name: str) -> Floats:
        """Means or variances, by environment, count and state."""
        sums = self.sums(states)
        with np.errstate(all="ignore"):
            return np.array([[sum(getattr(p, name) for p in own) for own in each] for each in sums])

    def means(self, states: Floats) -> Floats:
        """The mean counts in the next generation."""
        with np.errstate(all="ignore"):
            return np.tensordot(self.chances, self._moments(states, "mean"), 1)

    def supports(self, states: Floats) -> Floats:
        """The least and the greatest next count: by environment, count, end and state."""
        return self._moments(states, "support")

    def drift(self, states: Floats) -> Floats:
        return self.means(states) - states

    def spread(self, states: Floats) -> Floats:
        offsets = self._moments(states, "mean") - self.means(states)
        result = np.einsum("e,ein,ejn->nij", self.chances, offsets, offsets)
        own = np.arange(len(states))
        result[:, own, own] += np.tensordot(self.chances, self._moments(states, "variance"), 1).T
        return np.asarray(result)

    def hamiltonian(self, states: Floats) -> Callable[[Floats], Floats]:
        sums = self.sums(states)

        def at(tilts: Floats) -> Floats:
            each = [
                sum(p.cumulant(tilt) for own, tilt in zip(case, tilts, strict=True) for p in own)
                for case in sums
            ]
            mixed = np.logaddexp.reduce(np.log(self.chances)[:, None] + each, axis=0)
            return np.asarray(mixed - (tilts * states).sum(axis=0))

        return at

    def losses(self, states: Floats) -> Iterator[Loss]:
        for chance, setting in zip(self.chances, self._settings, strict=True):
            values = self.scope.values(states, setting, with_errors=True)
            for term in self._terms:
                for part in self._sum(term, values, states.shape[1]):
                    for error, mean, most in part.losses():
                        yield Loss(term, error, chance * mean, most)

    def forgets(self, start: Floats) -> bool:
        return bool(np.isinf(self.supports(start[:, None] + 1)[:, :, 1]).any(axis=0).all())

    def culprit(self, state: Floats, count: int) -> Term:
        return self._terms[count]

    def _changed_by_terms(self) -> list[set[str]]:
        return [{name} for name in self.scope.counts]


def _joined(parts: Sum) -> Sum:
    means = [part.first for part in parts if part.kind == POISSON]
    others = [part for part in parts if part.kind != POISSON]
    return [*others, Draw(POISSON, sum(means), 0 * means[0], 0 * means[0])] if means else others


def _complaint(found: Floats, setting: Mapping[str, float], what: str, wanted: str) -> str:
    year = "".join(f", with {name} = {value:g}" for name, value in setting.items())
    return f"has a {what} of {found[0]:.6g} at {{}}{year}. It must be {wanted}."
