"""A table in JSON: nested lists, an object of rows, a list of records, or pandas' split form."""

import json
from typing import Any

from qsd.errors import InputError
from qsd.io.source import Source
from qsd.tables.cells import tidy
from qsd.tables.gather import row_of, table_of_rows
from qsd.tables.layout import Layout
from qsd.tables.reading import listed
from qsd.tables.table import Table

_LABELS = ("states", "labels", "names", "state_names", "columns")
_EDGES = ("edges", "links")


def _unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    found = dict(pairs)
    if len(found) < len(pairs):
        keys = [key for key, _ in pairs]
        raise InputError(f"the key {listed(k for k in found if keys.count(k) > 1)} is given twice")
    return found


def parsed_json(text: str) -> Any:
    """The document, with each number still as it was written."""
    return json.loads(
        text, parse_float=str, parse_int=str, parse_constant=str, object_pairs_hook=_unique
    )


def _all(values: Any, kind: type) -> bool:
    return isinstance(values, list) and bool(values) and all(isinstance(v, kind) for v in values)


def _content(source: Source, document: Any) -> tuple[list[str] | None, list[list[Any]]]:
    """The headings, if the form has any, and the rows."""
    if _all(document, list):
        return None, document
    if _all(document, dict):
        names = list(dict.fromkeys(key for record in document for key in record))
        return names, [[record.get(name, "") for name in names] for record in document]
    values = list(document.values()) if isinstance(document, dict) else []
    if _all(values, dict):  # as edges, since it may be sparse; the loops first, for the order
        loops = [[key, key, row.get(key, "0")] for key, row in document.items()]
        rest = [[key, to, p] for key, row in document.items() for to, p in row.items() if to != key]
        return ["row", "column", "value"], loops + rest
    if len(values) > 1 and all(_all(row, str) and len(row) == len(values) for row in values):
        return ["", *document], [[key, *row] for key, row in document.items()]
    keys = document if isinstance(document, dict) else {}
    tables = [key for key, value in keys.items() if _all(value, list) or _all(value, dict)]
    tables = [key for key in tables if key in _EDGES] or tables
    if len(tables) != 1:
        found = f"several tables ({listed(tables)})" if tables else "no list of rows"
        raise InputError(f"{source.name} has {found}. Give the matrix as one list of lists.")
    source.reading.note(f"the key {tables[0]!r}")
    heads, rows = _content(source, document[tables[0]])
    labels = {key: keys[key] for key in _LABELS if _all(keys.get(key), str)}
    fitting = (x for key, x in labels.items() if key == "columns" or tables[0] not in _EDGES)
    heads = heads or next(fitting, None)
    if heads and _all(index := keys.get("index", []), str) and len(index) == len(rows):
        return ["", *heads], [[label, *row] for label, row in zip(index, rows, strict=True)]
    return heads, rows


def json_table(source: Source, document: Any) -> Table:
    """The entries of a parsed document."""
    source.reading.note("JSON")
    heads, rows = _content(source, document)
    width = len(heads or rows[0])
    for number, row in enumerate(rows, 1):
        if len(row) != width:
            raise InputError(f"{source.name}: row {number} has {len(row)} entries, not {width}.")
    cells = (row_of(n, ("null" if v is None else v for v in row)) for n, row in enumerate(rows, 1))
    layout = None if heads is None else Layout(tuple(map(tidy, heads)), 0, width)
    table = table_of_rows(source.name, cells, source.reading, entries=True, layout=layout)
    table.unit = "row"
    return table
