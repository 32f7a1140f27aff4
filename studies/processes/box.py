"""A process on a fixed box, with SciPy's distributions. A step out of the box stays put."""

import inspect
from collections.abc import Callable
from itertools import product
from typing import Any

import numpy as np
from scipy import sparse, stats

import qsd


class _Table:
    """The chance of each count up to a top, for each state. Adding two convolves them."""

    def __init__(self, chances: Any) -> None:
        self.chances = chances

    def __add__(self, other: "_Table") -> "_Table":
        pairs = zip(self.chances, other.chances, strict=True)
        return _Table(np.array([np.convolve(a, b)[: len(a)] for a, b in pairs]))


def _call(function: Any, values: dict[str, Any]) -> Any:
    if not callable(function):
        return function
    wanted = inspect.signature(function).parameters
    takes_all = any(p.kind is p.VAR_KEYWORD for p in wanted.values())
    return function(**{name: v for name, v in values.items() if takes_all or name in wanted})


def _draws(top: int) -> dict[str, Callable[..., _Table]]:
    counts = np.arange(top + 1)[:, None]
    return {
        "poisson": lambda mean: _Table(stats.poisson.pmf(counts, mean).T),
        "binomial": lambda n, p: _Table(stats.binom.pmf(counts, n, p).T),
        "negbin": lambda mean, k: _Table(stats.nbinom.pmf(counts, k, k / (k + mean)).T),
    }


def _change(arrow: str, names: list[str]) -> Any:
    change = np.zeros(len(names), int)
    for sign, side in zip((-1, 1), arrow.split("->"), strict=True):
        for *many, name in (member.split() for member in side.split("+") if member.strip()):
            change[names.index(name)] += sign * int(many[0] if many else 1)
    return change


def on_box(parts: dict[str, Any], box: tuple[int, ...]) -> tuple[qsd.Chain, int, Any]:
    """The chain of the living states, the start's number, and the states."""
    names, shape = list(parts["start"]), tuple(top + 1 for top in box)
    cells = np.indices(shape).reshape(len(shape), -1)
    ended = ~cells.any(axis=0)
    if "ends" in parts:
        ended = _call(parts["ends"], dict(zip(names, cells, strict=True)))
    states = cells[:, ~ended]
    values, size = dict(zip(names, states.astype(float), strict=True)), states.shape[1]
    if "events" in parts:
        steps: Any = sparse.csr_array((size, len(ended)))
        for arrow, rate in parts["events"].items():
            targets = states + _change(arrow, names)[:, None]
            rates = np.broadcast_to(_call(rate, values), size)
            rows = np.flatnonzero((rates > 0) & (np.array(box) >= targets.T).all(axis=1))
            columns = np.ravel_multi_index(tuple(targets[:, rows]), shape)
            steps += sparse.csr_array((rates[rows], (rows, columns)), steps.shape)
    else:
        steps, years = np.zeros((size, len(ended))), parts.get("environment", {})
        for case in product(*(zip(y["values"], y["chances"], strict=True) for y in years.values())):
            joint = np.full((size, 1), np.prod([chance for _, chance in case]))
            own = values | {name: value for name, (value, _) in zip(years, case, strict=True)}
            for name, top in zip(names, box, strict=True):
                table = _call(parts["next"][name], own | _draws(top)).chances
                joint = (joint[:, :, None] * table[:, None]).reshape(size, -1)
            steps += joint
    absorption, matrix = steps @ ended.astype(float), steps[:, np.flatnonzero(~ended)]
    leaving = matrix.sum(axis=1) + absorption
    if "events" in parts:
        chain = qsd.Chain(matrix - sparse.diags_array(leaving), "generator", absorption=absorption)
    else:
        chain = qsd.Chain(matrix + np.diag(np.maximum(1 - leaving, 0)), absorption=absorption)
    start = np.flatnonzero((list(parts["start"].values()) == states.T).all(axis=1))
    return chain, int(start[0]), states
