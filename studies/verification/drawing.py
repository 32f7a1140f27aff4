"""What every family shares: sizes, selection and mutation, starts and tolerances."""

import math
import zlib
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from studies.verification.case import Case, OfSize
from studies.verification.oracles.cap import generous_cap

# The kinds of exact chain, and how often each is drawn unless a family says otherwise.
FREQUENCIES = {
    "neutral": 0.36,  # w = 0
    "axis": 0.16,  # u = 0, and one type at the start
    "mixed": 0.15,  # u = 1
    "lattice": 0.33,  # any w and u, on every state
}
LARGE = 0.1  # the share of neutral and axis cases with sizes from 1000 to 3000
WITH_START = 0.42  # besides those on an axis, which all need one
WITH_FATE = 0.2
PROVED_CAPS = (130, 200, 280, 400, 600)
ATTEMPTS = 1000
SMALLEST_SIZE = 10


class Draw:
    """The random choices for one case. A family builds formulas of about `size` from them.

    `w`, `R` and `u` are already chosen. The public goods game multiplies f_N by `gain` at a mix
    that the population can hold, and by at most `most_gain`.
    """

    def __init__(self, entropy: list[int], kind: str, size: float, question: float) -> None:
        self.rng = np.random.default_rng(entropy)
        self.kind, self.size, self._question = kind, size, question
        self.w = 0.0 if kind == "neutral" else self.log_uniform(0.01, 0.9)
        self.R = self.uniform(1.1, 5)
        rare, common = self.log_uniform(1e-14, 1e-3), self.log_uniform(1e-3, 1)
        self.u = {"axis": 0.0, "mixed": 1.0}.get(kind, self.pick(rare, common))
        if kind == "lattice" and self.chance(0.08):
            self.u = 0.0
        self.share = {"axis": self.pick(1, 1, 0), "mixed": 0.5}.get(kind, self.pick(1, 0.5, 0))
        self.gain = 1 + self.w * (self.R - 1) * self.share
        self.most_gain = 1 + self.w * (self.R - 1)

    def uniform(self, low: float, high: float) -> float:
        return float(self.rng.uniform(low, high))

    def log_uniform(self, low: float, high: float) -> float:
        return math.exp(self.uniform(math.log(low), math.log(high)))

    def either_sign(self, low: float, high: float) -> float:
        return self.pick(-1, 1) * self.log_uniform(low, high)

    def chance(self, p: float) -> bool:
        return self.uniform(0, 1) < p

    def pick(self, *options: Any) -> Any:
        return options[self.rng.integers(len(options))]

    def case(self, baseline: OfSize, extent: float, **changes: Any) -> Case:
        """A case with these formulas, which have no bump, step or knot beyond `extent`."""
        case = replace(Case(baseline, extent, self.w, self.u, self.R), **changes)
        question = self._question
        if question < WITH_START or self.kind == "axis":
            case = replace(case, start=self._start(case))
        if question < WITH_FATE:
            further = self.pick(self.uniform(0, 0.3), self.uniform(0, 1.3)) * extent
            case = replace(case, target=sum(case.start) + 1 + int(further))
        # Left to itself, the solver would seldom use quadrature on cases this small.
        forced = self.kind == "lattice" and case.target is None and self.chance(0.5)
        rtol = self.log_uniform(1e-9, 1e-2)
        return replace(case, rtol=rtol, method="quadrature" if forced else "auto")

    def _start(self, case: Case) -> tuple[int, int]:
        """A state that can have offspring: tiny, anywhere, or past every feature."""
        fertile = [N for N in range(1, int(1.3 * case.extent) + 2) if case.baseline(N) > 1e-30]
        place = self.pick(self.uniform(0, 0.02), self.uniform(0, 1), self.uniform(0.7, 1))
        size = fertile[int(place * len(fertile))]
        anywhere = round(self.uniform(0, size))
        x_C = self.pick(0, 1, size - 1, size, anywhere, anywhere)
        if self.kind == "axis":
            x_C = size * self.share
        return x_C, size - x_C


@dataclass(frozen=True)
class Family:
    """A way to build cases, and the frequency of each kind of chain among them."""

    build: Callable[[Draw], Case]
    frequencies: dict[str, float]

    def case(self, seed: int, small: bool = False, proved: bool = False) -> Case:
        """The case of this seed.

        It is shrunk until the oracle can afford it, and drawn afresh if no size will do. What the
        solver can do plays no part. If the oracle is `proved`, w > 0 and only E[τ] is asked for.
        """
        entropy = [zlib.crc32(self.build.__name__.encode()), seed]
        rng = np.random.default_rng(entropy)
        kind = str(rng.choice(list(self.frequencies), p=list(self.frequencies.values())))
        question = float(rng.random())
        low, high, limit = _sizes(kind, small, question < WITH_FATE, rng)
        if proved:
            kind, question, limit = "lattice", 1.0, 110 if small else int(rng.choice(PROVED_CAPS))
            low, high = limit // 4, 2 * limit // 3
        # The greater of two draws favours the sizes at which the solver has most to leave out.
        first_size = low * (high / low) ** float(rng.random(2).max())
        for attempt in range(ATTEMPTS):
            size = first_size
            while size >= max(SMALLEST_SIZE, first_size / 6):
                case = self.build(Draw([*entropy, attempt], kind, size, question))
                if generous_cap(case, limit) is not None:
                    return case
                size *= 0.85
        raise RuntimeError(f"{self.build.__name__} has no {kind} case below N = {limit}.")


def _sizes(kind: str, small: bool, fate: bool, rng: np.random.Generator) -> tuple[int, int, int]:
    """The least and greatest size to draw, and the largest cap that is worth its time."""
    if kind == "lattice":
        # Fate needs the whole matrix, and the other answers do not.
        limit = int(rng.choice([70] if fate else [66, 130, 160, 200, 280]))
        if small:
            limit = 55 if fate else 110
        return limit // 4, 2 * limit // 3, limit
    if small:
        return 30, 150, 500
    if kind == "mixed":
        return 30, 800, 1400
    return (1000, 3000, 4500) if rng.random() < LARGE else (30, 1000, 2500)
