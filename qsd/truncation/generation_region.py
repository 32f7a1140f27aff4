"""A region of a process in generations: a dense chain, inside a box over which each row is summed.

Given the environment the counts are independent, so a sum over the box is a product of matrices.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple, Self

import numpy as np
from scipy.sparse import csr_array

from qsd.arrays import Floats, Ints
from qsd.engine.arithmetic import FLOATS, LOGS, Arithmetic, log_total
from qsd.engine.classes import Classes
from qsd.engine.elimination import FLOAT_DEPTH
from qsd.lattice.keys import distinct
from qsd.memory import require_memory
from qsd.process.generations import Generations
from qsd.solver.response import Jumps
from qsd.truncation.chances import Table, table_of
from qsd.truncation.region import Region, Steps, Want, death_of, log_ratio

# For each entry, with its factors: in floats, and in logarithms. And for each cell of the box.
_ENTRY_BYTES, _LOG_ENTRY_BYTES, _CELL_BYTES = 20.0, 48.0, 100.0
_ENTRIES_AT_ONCE = 1 << 21
# Growth aims this many nats below the budget, but at most so many below the present flow.
_MARGIN, _MOST_DEEPENING = 3.0, 60.0
# It adds at most as many states as there are, or this many.
_FIRST_STATES = 256
# Cells that take all but so many nats of the flow will be needed at any tolerance.
_SURELY_NEEDED = 5.0
# Deaths that are so many nats rarer than escapes are not by a single jump.
_FAR_OFF = 100.0


class Function(NamedTuple):
    """Its logarithms: on the region, where the process is over, and at other living states."""

    inside: Floats
    ended: float
    outside: float


class GenerationRegion(Region):
    """The box holds the counts from 0 to `tops`. A step beyond it is an escape."""

    law: Generations

    def __init__(
        self, law: Generations, states: Ints, limit: float, tops: Ints | None = None
    ) -> None:
        super().__init__(law, states, limit)
        self._tops: Ints = np.maximum(states.max(axis=1, initial=0), 0 if tops is None else tops)
        self._deep = False
        self._require_states(len(self))

    def _require_states(self, count: float, each: float = _ENTRY_BYTES) -> None:
        require_memory(each * count**2, self.limit, *self.refusal)

    def _cells(self, tops: Ints) -> Floats:
        cells = math.prod(float(top + 1) for top in tops)
        require_memory((_CELL_BYTES + 24 * len(tops)) * cells, self.limit, *self.refusal)
        return np.indices((tops + 1).tolist(), dtype=float).reshape(len(tops), -1)

    def _tables(
        self, rows: Ints, tops: Ints, arithmetic: Arithmetic
    ) -> Iterator[tuple[Ints, Floats, list[Table]]]:
        """For some rows at a time and each environment: its chance, and a table for each count."""
        width = max(len(self), int(tops.max()) + 1, math.prod((tops[1:] + 1).tolist()))
        for part in np.array_split(rows, min(len(rows), 1 + len(rows) * width // _ENTRIES_AT_ONCE)):
            cases = self.law.sums(self.states[:, part].astype(float))
            for chance, sums in zip(self.law.chances, cases, strict=True):
                tables = [table_of(s, top, arithmetic) for s, top in zip(sums, tops, strict=True)]
                yield part, arithmetic.take(np.full(len(part), chance), in_logs=False), tables

    def steps(self, deep: bool) -> Steps:
        self._require_states(len(self), _LOG_ENTRY_BYTES if deep else _ENTRY_BYTES)
        self._deep, size, cells = deep, len(self), self._cells(self._tops)
        arithmetic = LOGS if deep else FLOATS
        times, add = arithmetic.times, arithmetic.add_at
        ended = self.law.ended(cells)
        masks = [~ended & (self.index(cells) < 0)]
        ways = self.law.ended.ways(cells[:, ended])
        for own in ways.values():
            masks.append(ended.copy())
            masks[-1][ended] = own
        boxes = [arithmetic.take(mask.astype(float), False) for mask in masks]
        rates = np.full((size, size), arithmetic.zero)
        sums = np.full((len(masks) + 1, size), arithmetic.zero)
        for rows, chances, tables in self._tables(np.arange(size), self._tops, arithmetic):
            block = chances[:, None]
            for table, counts in zip(tables, self.states, strict=True):
                block = times(block, np.take(table.within, counts, axis=1))
            arithmetic.add(rates[rows[0] : rows[-1] + 1], block)
            out = [_sum_over(box, tables, arithmetic) for box in boxes]
            arithmetic.add(out[0], _passing(tables, arithmetic))
            overshoot = self.overshoot(np.array([table.large for table in tables]))
            out.append(times(out[0], arithmetic.take(overshoot, False)))
            for total, part in zip(sums, out, strict=True):
                add(total, rows, times(chances, part))
        stay = FLOATS.take(rates.diagonal().copy(), deep)
        np.fill_diagonal(rates, arithmetic.zero)
        escape, *deaths, sized = arithmetic.to_logs(sums)
        found = {
            name: logs for name, logs in zip(ways, deaths, strict=True) if logs.max() > -np.inf
        }
        return Steps(rates, stay, found, escape, log_ratio(sized, escape), self._classes())

    def expected(self, law: Generations, rows: Ints, functions: list[Function]) -> Floats:
        """Under another law, the log of each function's mean in the next generation."""
        twin = type(self)(law, self.states, self.limit, self._tops)
        arithmetic = LOGS if self._deep else FLOATS
        cells, times = self._cells(self._tops), arithmetic.times
        if ((ended := self.law.ended(cells)) != law.ended(cells)).any():
            raise Jumps
        places = self.index(cells)
        boxes = [
            np.where(places >= 0, own.inside[places], np.where(ended, own.ended, own.outside))
            for own in functions
        ]
        sums = np.full((len(functions), len(self)), arithmetic.zero)
        for part, chances, tables in twin._tables(rows, self._tops, arithmetic):
            for total, box, own in zip(sums, boxes, functions, strict=True):
                within = _sum_over(arithmetic.take(box, True), tables, arithmetic)
                beyond = times(
                    _passing(tables, arithmetic), arithmetic.take(np.array(own.outside), True)
                )
                arithmetic.add(within, beyond)
                arithmetic.add_at(total, part, times(chances, within))
        return arithmetic.to_logs(sums[:, rows])

    def _classes(self) -> Classes:
        """From which steps are possible, however unlikely.

        Each distinct box of next counts is one more vertex, which keeps the graph sparse.
        """
        size, supports = len(self), self.law.supports(self.states.astype(float))
        supports = np.minimum(supports, self._tops[:, None, None] + 1)
        listed = supports.transpose(0, 3, 2, 1).reshape(-1, 2 * len(self.states))
        boxes, entered = np.unique(listed, axis=0, return_inverse=True)
        members = [
            np.flatnonzero(((low <= self.states.T) & (high >= self.states.T)).all(axis=1))
            for low, high in boxes.reshape(len(boxes), 2, -1)
        ]
        lengths = np.r_[0, np.full(size, len(supports)), list(map(len, members))]
        targets = np.concatenate(
            [size + entered.reshape(-1, size).T.ravel(), *members], dtype=np.intc
        )
        pointers = np.cumsum(lengths, dtype=np.intc)
        links = csr_array((np.ones(len(targets)), targets, pointers), (size + len(boxes),) * 2)
        links.sum_duplicates()
        return Classes(links).among(np.arange(size))

    def seeded(self, seeds: Floats) -> Self:
        states = distinct(np.hstack([self.states, seeds.astype(np.int64)]))
        return type(self)(self.law, states, self.limit, self._tops)

    def _wide_enough(self, rows: Ints, log_weights: Floats, log_budget: float, tops: Ints) -> Ints:
        """A box that these rows leave within the budget, by Chernoff's bound."""
        tops, tilts = tops.copy(), 2.0 ** np.arange(-24, 6, 0.5)[:, None]
        allowed = log_budget - log_weights[rows] - math.log(len(rows) * len(tops))
        with np.errstate(all="ignore"):
            for sums in self.law.sums(self.states[:, rows].astype(float)):
                for count, parts in enumerate(sums):
                    bounds = (sum(part.cumulant(tilts) for part in parts) - allowed) / tilts
                    ends = np.fmin(np.fmin.reduce(bounds), sum(part.support[1] for part in parts))
                    tops[count] = max(tops[count], math.ceil(min(ends.max(), 1e15)))
        return tops

    def _log_flows(self, rows: Ints, log_weights: Floats, tops: Ints) -> Floats:
        """Into each cell of the box."""
        arithmetic = LOGS if self._deep else FLOATS
        flows = np.full((tops[0] + 1, math.prod((tops[1:] + 1).tolist())), arithmetic.zero)
        for part, chances, (first, *others) in self._tables(rows, tops, arithmetic):
            rest = arithmetic.times(chances, arithmetic.take(log_weights[part], True))[:, None]
            for table in others:
                rest = arithmetic.times(rest[:, :, None], table.within[:, None]).reshape(
                    len(part), -1
                )
            arithmetic.add(flows, arithmetic.product(first.within.T, rest))
        return arithmetic.to_logs(flows).ravel()

    def forecast(self, steps: Steps, log_weights: Floats, ends: Floats) -> None:
        """Refuse at once if the way to the nearest of these ends plainly needs too many states."""
        depth = log_total(log_weights + steps.log_escape) - log_total(log_weights + death_of(steps))
        if ends.size and depth > _FAR_OFF:
            busiest = self.states[:, [np.argmax(log_weights)]].astype(float)
            spread = np.sqrt(np.diag(self.law.spread(busiest)[0]))[:, None]
            way = np.minimum(np.abs(ends - busiest), spread * np.sqrt(min(depth, 1e30)))
            self._require_states(float(np.maximum(way / 2, 1).prod(axis=0).min()))

    def grown(self, steps: Steps, wants: list[Want]) -> Self:
        tops, found = self._tops, [self.states]
        for log_weights, log_budget in wants:
            escaping = log_total(log_weights + steps.log_escape)
            weights = log_weights - escaping
            self._deep |= bool(weights.max() > FLOAT_DEPTH)  # flows this small are past floats
            budget = max(log_budget - escaping - _MARGIN, -_MOST_DEEPENING)
            flows = weights + steps.log_escape
            rows = np.flatnonzero(flows >= min(budget - math.log(len(self)), flows.max()))
            tops = self._wide_enough(rows, weights, budget, tops)
            cells = self._cells(tops)
            outside = np.flatnonzero(~self.law.ended(cells) & (self.index(cells) < 0))
            flows = self._log_flows(rows, weights, tops)[outside]
            falling = np.argsort(-flows, kind="stable")
            left = np.logaddexp.accumulate(flows[falling][::-1])[::-1]
            self._require_states(float(np.sum(left > max(budget, -_SURELY_NEEDED))))
            count = min(np.count_nonzero(left > budget), max(len(self), _FIRST_STATES))
            new = cells[:, outside[falling[:count]]]
            self.law.check(new)
            found.append(new.astype(np.int64))
        return type(self)(self.law, distinct(np.hstack(found)), self.limit, tops)


def _passing(tables: list[Table], arithmetic: Arithmetic) -> Floats:
    """The chance of a step beyond the box, from each state."""
    result = np.full(len(tables[0].beyond), arithmetic.zero)
    for table in reversed(tables):
        result = arithmetic.times(result, arithmetic.row_sums(table.within))
        arithmetic.add(result, table.beyond)
    return result


def _sum_over(box: Floats, tables: list[Table], arithmetic: Arithmetic) -> Floats:
    """The sum of a value at each cell of the box times its chance, from each state."""
    first, *others = (table.within for table in tables)
    cells = box.reshape(first.shape[1], -1)
    used = np.flatnonzero((cells > arithmetic.zero).any(axis=1))
    sums = arithmetic.product(first[:, used], cells[used])
    for table in reversed(others):
        terms = sums.reshape(len(table), -1, table.shape[1])
        sums = arithmetic.row_sums(arithmetic.times(terms, table[:, None]))
    return sums[:, 0]
