"""What `qsd sweep` prints: the extremes, and the points or a table of some of them."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from qsd.api.sweep import Sweep
from qsd.formatting import LN10, from_log10, rounded
from qsd.sweeps.points import SweepPoint, label

Rows = Iterator[tuple[str, str]]
# With a file to hold them, no more points than this are listed.
_LISTED = 20
# A table fits a terminal with so many rows and columns, and the digits that this error leaves.
_ROWS, _COLUMNS, _GLANCE = 11, 6, 1e-3


class _Quantity(NamedTuple):
    """`rank` is a number that rises with it, and that number's error.

    `text` writes it, as if its relative error were at least that given.
    """

    name: str
    rank: Callable[[SweepPoint], tuple[float, float]]
    text: Callable[[SweepPoint, float], str]

    def stated(self, point: SweepPoint) -> str:
        text = self.text(point, 0.0)
        return f"{self.name} {'= ' * text[0].isdigit()}{text}"


def _time_rank(point: SweepPoint) -> tuple[float, float]:
    return point.log10_tau, point.rel_error / LN10


def _chance_rank(point: SweepPoint) -> tuple[float, float]:
    chance = point.p_alive or 0.0
    return chance, chance * min(point.p_alive_error or 0.0, 1.0)


def _time(point: SweepPoint, least_error: float) -> str:
    return from_log10(point.log10_tau, max(point.rel_error, least_error))


def _chance(point: SweepPoint, least_error: float) -> str:
    if not point.p_alive or point.p_alive_error is None:
        return "< 1e-200"
    if point.p_alive_error > 0.5:
        return "unresolved"
    return rounded(point.p_alive, max(point.p_alive_error, least_error))


def summary(result: Sweep, out: object) -> Rows:
    """The lines under that of the model. `out` is the file that holds the points, if one does."""
    counts = f"{result.solved} solved, {result.reused} reused, {result.failed} failed"
    yield "Points", counts if out is None else f"{counts}; in {out}"
    quantities = [_Quantity("E[τ]", _time_rank, _time)]
    if horizon := result._request.horizon:
        yield "Survival from", horizon.place(result.model)
        quantities.append(_Quantity(f"P(τ > {horizon.time:.12g})", _chance_rank, _chance))
    points: Sequence[SweepPoint] = result.points
    solved = [point for point in points if not point.failure]
    if len(points) > _LISTED and solved:
        for quantity in quantities:
            yield from _extremes(solved, quantity)
    if len(points) > _LISTED and out is not None:
        points = [point for point in points if point.failure][:_LISTED]
        if sum(len(values) > 1 for values in result.vary.values()) > 1:
            for quantity in quantities if solved else ():
                yield from _table(result, quantity)
        elif solved:
            some = [solved[index] for index in _spread(len(solved), _ROWS)]
            yield "Shown", f"{len(some)} of the {len(solved):,} results"
            points = some + points
    for point in points:
        if point.failure:
            yield label(point.parameters), f"failed: {point.failure}"
        else:
            yield label(point.parameters), ", ".join(each.stated(point) for each in quantities)


def _extremes(points: list[SweepPoint], quantity: _Quantity) -> Rows:
    """Points whose errors do not tell them from the extreme are counted with it."""
    ranks, errors = np.transpose([quantity.rank(point) for point in points])
    for word, index in ("Least", ranks.argmin()), ("Greatest", ranks.argmax()):
        others = np.count_nonzero(np.abs(ranks - ranks[index]) <= errors + errors[index]) - 1
        place = label(points[index].parameters) + f" and {others:,} more" * bool(others)
        yield f"{word} {quantity.name}", f"{quantity.text(points[index], 0.0)}, at {place}"


def _spread(size: int, most: int) -> list[int]:
    """Evenly spread indices, the first and the last among them."""
    return [round(place) for place in np.linspace(0, size - 1, min(size, most))]


def _table(result: Sweep, quantity: _Quantity) -> Rows:
    """The last parameter that varies runs across, and the others down."""
    *down, across = (name for name, values in result.vary.items() if len(values) > 1)
    width = len(result.vary[across])
    rows, columns = _spread(len(result.points) // width, _ROWS), _spread(width, _COLUMNS)
    labels = [f"{quantity.name} at {across} ="]
    cells = [[f"{result.vary[across][column]:.6g}" for column in columns]]
    for row in rows:
        points = [result.points[row * width + column] for column in columns]
        labels.append(
            "  " + ", ".join(f"{name} = {points[0].parameters[name]:.6g}" for name in down)
        )
        cells.append(["failed" if p.failure else quantity.text(p, _GLANCE) for p in points])
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for name, line in zip(labels, cells, strict=True):
        yield name, "  ".join(map(str.rjust, line, widths))
    if (shown := len(rows) * len(columns)) < len(result.points):
        yield "", f"({shown} of the {len(result.points):,} points)"
