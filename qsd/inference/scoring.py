"""The likeliest values of some parameters, by Fisher's scoring with a line search.

Nothing is known of where a model is valid. So a step that is refused finds its own bounds.
"""

import math
from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.optimize import lsq_linear

from qsd.arrays import Bools, Floats
from qsd.errors import InputError
from qsd.inference.likelihood import Likelihood
from qsd.population import Population

# Differences take this share of a parameter, and more if the terms then change by under the second.
_STEP, _UNSEEN = 1e-6, 1e-10
# A search stops when it expects to gain less than this in the log likelihood.
_GAIN, _MOST_ROUNDS, _PENALISED_ROUNDS = 1e-5, 100, 20
# Added to the scaled information, so that a step along a ridge is finite.
_RIDGE = 1e-10
# One step changes a parameter by at most so many times its size.
_TRUST = 4.0
# So many whole steps are tried before any line search.
_BOLD_STEPS = 6
_HALVINGS, _BISECTIONS = 12, 24


class Penalty(NamedTuple):
    """It is quadratic, and holds direction · x near the target."""

    direction: Floats
    target: float
    stiffness: float

    def __call__(self, x: Floats) -> float:
        return self.stiffness * float(self.direction @ x - self.target) ** 2 / 2


class Surface:
    """The loss at the values x of the `free` parameters. `tick` hears of each round of a search."""

    def __init__(
        self,
        model: Population,
        free: Mapping[str, float],
        likelihood: Likelihood,
        tick: Callable[[], None],
    ) -> None:
        self.model, self.names, self.likelihood, self._tick = model, list(free), likelihood, tick
        self.guess = np.array(list(free.values()))
        self.visited: dict[tuple[float, ...], float] = {}  # each loss that was found
        self._terms = lru_cache(4)(self._new_terms)

    def model_at(self, x: Floats) -> Population:
        return self.model._with(dict(zip(self.names, x.tolist(), strict=True)))

    def _new_terms(self, *x: float) -> Floats | None:
        try:
            with np.errstate(over="ignore", invalid="ignore"):
                terms = self.likelihood.terms(self.model_at(np.array(x)))
        except InputError:
            return None
        return terms if np.abs(terms).max() < 1e100 else None

    def terms(self, x: Floats) -> Floats | None:
        """None where the model is not valid."""
        return self._terms(*x.tolist())

    def loss(self, x: Floats) -> float:
        if (key := tuple(x.tolist())) not in self.visited:
            terms = self.terms(x)
            self.visited[key] = math.inf if terms is None else self.likelihood.loss(terms)
        return self.visited[key]

    def sizes(self, x: Floats) -> Floats:
        """How large each parameter is, or was guessed to be; 1 if both are 0."""
        sizes = np.maximum(np.abs(x), np.abs(self.guess))
        return np.where(sizes > 0, sizes, 1.0)

    def _column(self, x: Floats, base: Floats, index: int) -> Floats:
        step, column = _STEP * (abs(x[index]) or 1.0), None
        while column is None or step < _STEP:
            shifts = (side * step * (np.arange(len(x)) == index) for side in (1, -1))
            found = ((shift.sum(), self.terms(x + shift)) for shift in shifts)
            taken, terms = next((pair for pair in found if pair[1] is not None), (0.0, None))
            if terms is None:
                break
            column = (terms - base) / taken
            if (np.abs(terms - base) > _UNSEEN * np.abs(base)).any():
                break
            step *= 1e3
        if column is None:
            raise InputError(
                f"The model is not valid just beside {self.names[index]} = {x[index]:.12g}, so "
                "that cannot be estimated. If it must be whole, set it and leave it out of --free."
            )
        return np.asarray(column)

    def local(self, x: Floats) -> tuple[Floats, Floats]:
        """The score and the information."""
        base = self.terms(x)
        assert base is not None
        jacobian = np.array([self._column(x, base, index) for index in range(len(x))])
        first, second = self.likelihood.weights(base)
        return jacobian @ first, (jacobian * second) @ jacobian.T

    def lowest(
        self, x: Floats, penalty: Penalty | None = None, held: Bools | None = None
    ) -> Floats:
        """From `x`, with the parameters that are `held` left as they are."""
        penalty = penalty or Penalty(0 * x, 0.0, 0.0)
        box = np.outer([-1, 1], np.full(len(x), np.inf))
        free = np.ones(len(x), dtype=bool) if held is None else ~held

        def height(x: Floats) -> float:
            return self.loss(x) + penalty(x)

        def local(x: Floats) -> tuple[Floats, Floats]:
            self._tick()
            score, information = self.local(x)
            score -= (
                penalty.stiffness * (penalty.direction @ x - penalty.target) * penalty.direction
            )
            return score, information + penalty.stiffness * np.outer(
                penalty.direction, penalty.direction
            )

        # A line search creeps along a curved ridge, where whole steps leave it and come back.
        trial = x
        for _ in range(_BOLD_STEPS if penalty.stiffness else 0):
            score, information = local(trial)
            step = _newton(score, information, self._room(trial, box), free)
            if score @ step < _GAIN and trial is x:
                return x
            falls = step * trial < -(trial**2) / 2
            step[falls] = trial[falls] * np.expm1(np.maximum(step[falls] / trial[falls], -_TRUST))
            if height(trial := trial + step) == math.inf:
                break
            x = min(x, trial, key=height)
        for _ in range(_PENALISED_ROUNDS if penalty.stiffness else _MOST_ROUNDS):
            score, information = local(x)
            level, best, expected = height(x), x, 0.0
            # At a kink in one parameter the others can still move.
            for moving in free, *(free & ~np.eye(len(x), dtype=bool)[free]):
                step = self._valid_step(x, score, information, box, moving)
                expected = expected or float(score @ step - step @ information @ step / 2)
                if expected < _GAIN:
                    return x if penalty.stiffness else _polished(height, x, step, score, box)
                best = min(best, _along(height, x, step, box), key=height)
                if level - height(best) > expected / 10:
                    break
            if (gain := level - height(x := best)) < _GAIN and gain < expected / 10:
                break
        return x

    def _room(self, x: Floats, box: Floats) -> Floats:
        # From near 0 a parameter may have to go a long way, for its size.
        trust = _TRUST * np.maximum(self.sizes(x), 1.0)
        return np.asarray(np.clip(box - x, -trust, trust))

    def _valid_step(
        self, x: Floats, score: Floats, information: Floats, box: Floats, moving: Bools
    ) -> Floats:
        """It narrows the `box` wherever one parameter's move alone is refused."""
        for _ in x:
            step = _newton(score, information, self._room(x, box), moving)
            if self.terms(np.clip(x + step, *box)) is not None:
                break
            alone = [np.clip(x + own, *box) for own in np.diag(step)]
            if not (refused := [i for i, own in enumerate(alone) if self.terms(own) is None]):
                break
            for index in refused:
                box[int(step[index] > 0), index] = self._edge(x, index, alone[index][index])
        return _newton(score, information, self._room(x, box), moving)

    def _edge(self, x: Floats, index: int, outside: float) -> float:
        def is_valid(value: float) -> bool:
            return self.terms(np.where(np.arange(len(x)) == index, value, x)) is not None

        inside = float(x[index])
        for usual in 0.0, 1.0:
            beyond = usual + math.copysign(1e-12, outside - inside)
            if (usual - inside) * (outside - usual) >= 0 and is_valid(usual) > is_valid(beyond):
                return usual
        for _ in range(_BISECTIONS):
            middle = (inside + outside) / 2
            inside, outside = (middle, outside) if is_valid(middle) else (inside, middle)
        return inside


def _newton(score: Floats, information: Floats, room: Floats, moving: Bools) -> Floats:
    """The best step of the quadratic model, between the two rows of `room`."""
    step, scale = np.zeros(len(score)), np.sqrt(np.diag(information))
    moving = moving & (scale > 0)
    moving[moving] = np.ptp(room[:, moving] * scale[moving], axis=0) > 1e-9
    if moving.any():
        scale = scale[moving]
        scaled = information[np.ix_(moving, moving)] / scale / scale[:, None]
        root = np.linalg.cholesky(scaled + _RIDGE * np.eye(len(scale)))
        wanted = np.linalg.solve(root, score[moving] / scale)
        low, high = room[:, moving] * scale
        step[moving] = lsq_linear(root.T, wanted, (low, high), "bvls").x / scale
    return step


def _polished(
    height: Callable[[Floats], float], x: Floats, step: Floats, score: Floats, box: Floats
) -> Floats:
    """The last step, to the bottom of a parabola, so that the digits do not depend on the guess."""
    slope = float(score @ step)
    curvature = 2 * (height(whole := np.clip(x + step, *box)) - height(x) + slope)
    if not 0 < slope < _TRUST * curvature:
        return x
    return min(x, whole, np.clip(x + slope / curvature * step, *box), key=height)


def _along(height: Callable[[Floats], float], x: Floats, step: Floats, box: Floats) -> Floats:
    """The lowest of the step's halves and doubles. Far from the top, scoring is too timid."""

    def at(share: float) -> Floats:
        moved = x + share * step
        near = np.abs(moved - box) <= 1e-12 * np.abs(step)
        return np.clip(np.where(near[0], box[0], np.where(near[1], box[1], moved)), *box)

    level, longest = height(x), math.inf
    # A parameter may change its sign only if the way through 0 is downhill: there may be a pole.
    for share in np.sort(-x[x * step < 0] / step[x * step < 0]).tolist():
        if share < 1 and not height(at(share)) < level:
            longest = 0.9 * share
            break
        longest = min(longest, share if share > 1 else math.inf)
    share = first = min(longest, 1.0)
    best = height(at(share))
    for factor in (2.0, 0.5) if best < level else (0.5,):
        for _ in range(_HALVINGS):
            trial = height(at(share * factor)) if share * factor <= longest else math.inf
            if trial >= best - _GAIN and best < level:
                break
            share, best = share * factor, trial
        if share != first:
            break
    return at(share) if best < level else x
