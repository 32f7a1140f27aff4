"""A chain from a table with a row for each edge: from, to, and a probability, rate or count."""

import re
from typing import NamedTuple

import numpy as np
from scipy import sparse

from qsd.arrays import Ints
from qsd.chain.given import Form, Given, require_states
from qsd.chain.labels import look_alike
from qsd.errors import InputError
from qsd.tables.cells import heading_key, is_blank, is_empty
from qsd.tables.reading import listed
from qsd.tables.table import Table

_ENDS = (
    r"(state|node)?(from|source|src|origin|start|current|i|row)(state|node|id)?",
    r"(state|node)?(to|target|dst|dest|destination|end|next|j|col|column)(state|node|id)?",
)
_WEIGHT = r"(transition)?(p|pr|prob|probability|rate|intensity|weight|value|count|n|freq|q|w|x)s?"
_INDEX = r"|id|index|unnamed\d+"


class Roles(NamedTuple):
    """The columns of an edge list. Without weights, each row counts once."""

    source: int
    target: int
    weight: int | None
    is_named: bool


def is_edge_header(cells: list[str]) -> bool:
    return {"from", "to"} <= set(map(heading_key, cells))


def _has_words(table: Table, column: int) -> bool:
    return bool(table.says(column, lambda text: not is_blank(text)).mean() > 0.5)


def edge_roles(table: Table, form: Form) -> Roles | None:
    """Which column is what; None if the table is not plainly a list of edges."""
    height, width = table.cells.shape
    keys = [heading_key(name) for name in table.names or ()]
    ends = [[c for c, key in enumerate(keys) if re.fullmatch(words, key)] for words in _ENDS]
    if len(ends[0]) == len(ends[1]) == 1:
        (source,), (target,) = ends
        # States may themselves be called start and end, in a matrix.
        is_long = _are_whole(table, source, target) and height > width
        if is_long or _has_words(table, target) or is_edge_header(keys):
            is_named = keys[source] not in ("i", "row")
            return Roles(source, target, _weight(table, keys, source, target, form), is_named)
    used = [c for c in range(width) if not keys or not re.fullmatch(_INDEX, keys[c]) or width < 4]
    if len(used) != 3 or _has_words(table, used[2]):
        return None
    # Four rows of three may be a matrix under its labels, if they sum as one does.
    is_tall = height > 4 or (height == 4 and not keys and not form.fits(table.cells[1:]))
    if all(_has_words(table, column) for column in used[:2]) or (
        is_tall and _are_whole(table, *used[:2])
    ):
        return Roles(used[0], used[1], used[2], False)
    return None


def _are_whole(table: Table, *columns: int) -> bool:
    values = table.cells[:, columns]
    return bool((values == np.floor(values)).mean() > 0.9)


def _weight(table: Table, keys: list[str], source: int, target: int, form: Form) -> int | None:
    names = table.names or ()
    others = [c for c, key in enumerate(keys) if c not in (source, target)]
    others = [c for c in others if not (re.fullmatch(_INDEX, keys[c]) or _has_words(table, c))]
    named = [column for column in others if re.fullmatch(_WEIGHT, keys[column])]
    if not named and others and form.normalise:
        pairs = np.c_[table.labels(source, is_empty).codes, table.labels(target, is_empty).codes]
        if len(np.unique(pairs, axis=0)) < len(pairs):  # so each row is one step that was seen
            unused = listed(names[column] for column in others)
            table.reading.warn(f"Each row counts once. To weight them by {unused}, call it count.")
            return None
    if len(named or others) > 1:
        which = listed(names[column] for column in named or others)
        raise InputError(f"{table.source}: any of {which} could be the edges' weights. Keep one.")
    if others and not named and form.normalise:
        table.reading.warn(f"The column {listed([names[others[0]]])} was taken for the counts.")
    return next(iter(named or others), None)


def _states(table: Table, roles: Roles) -> tuple[list[str], Ints]:
    """Numbered states in rising order, or else all as they first appear; and each edge's two."""
    for column in roles[:2]:
        table.refuse_errors(column)
    (left, source), (right, target) = (table.labels(c, is_empty) for c in roles[:2])
    names = list(dict.fromkeys(left + right))
    place = {name: index for index, name in enumerate(names)}
    edges = np.c_[source, np.array([place[name] for name in right])[target]]
    if all(re.fullmatch(r"-?[\d.]+(e[+-]\d+)?", name) for name in names) and not any(
        column in table.texts for column in roles[:2]
    ):
        order = np.argsort([float(name) for name in names])
    else:
        order = np.argsort(np.unique(edges, return_index=True)[1])
    return [names[index] for index in order], np.argsort(order)[edges]


def given_of_edges(table: Table, roles: Roles, form: Form, limit: float) -> Given:
    if any(table.says(column, is_blank)[-1] for column in roles[:2]):  # else it is a state's name
        table = table.without_total()
    reading = table.reading
    if roles.weight is None and not (form.normalise and form.kind == "stochastic"):
        raise InputError(
            f"{table.source} lists edges, but no probability or rate. If each row is one step "
            "that was seen, use --normalise."
        )
    read = table.counts if form.normalise else table.numbers
    weights = np.ones(len(table.cells)) if roles.weight is None else read(roles.weight)
    labels, edges = _states(table, roles)
    require_states(size := len(labels), limit)
    matrix = sparse.csr_array((weights, tuple(edges.T)), (size, size))
    names = [repr(n) if n else "" for n in table.names or ()] or [""] * table.cells.shape[1]
    source, target, weight = (
        "1 each" if c is None else names[c] or f"column {c + 1}" for c in roles[:3]
    )
    reading.note(f"edges from {source} to {target}, weighted by {weight}")
    if matrix.nnz < len(edges) and not form.normalise:
        reading.warn("Some edges are listed more than once, and their weights were added.")
    uses = dict(zip(labels, np.bincount(edges.ravel()), strict=True))
    if (alike := look_alike(labels)) and min(uses[label] for label in alike) == 1:
        reading.warn(f"The labels {listed(alike)} look alike, but were taken for different states.")
    leaving = edges[:, 1 if form.by == "columns" else 0]
    return Given(
        matrix,
        reading,
        labels,
        no_row=np.bincount(leaving, minlength=size) == 0,
        is_edges=True,
        is_oriented=roles.is_named,
        underflow=table.underflow,
    )
