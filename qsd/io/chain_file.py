"""Reading a chain from whichever kind of file holds it."""

import json
import re
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from scipy import sparse

from qsd.chain.chain import By, Chain, Kind, Ordering, State
from qsd.chain.edges import is_edge_header
from qsd.chain.given import Form, Given, own_matrix, require_states
from qsd.chain.structure import check_structure
from qsd.chain.tabular import given_of_table
from qsd.errors import InputError
from qsd.io.archives import Arrays, read_arrays
from qsd.io.entry_lists import MARKET_BANNER, read_market
from qsd.io.files import FilePath
from qsd.io.json_table import json_table, parsed_json
from qsd.io.printed import printed_rows
from qsd.io.prism import is_prism, read_prism
from qsd.io.sheets import sheet_rows
from qsd.io.source import Format, Source, opened
from qsd.io.tables import table_in
from qsd.memory import memory_limit, require_memory
from qsd.tables.cells import tidy
from qsd.tables.frames import is_frame
from qsd.tables.gather import table_of_rows
from qsd.tables.reading import listed
from qsd.tables.table import Table
from qsd.tables.text import uncommented

_SPARSE_FORMATS = {"csr": sparse.csr_array, "csc": sparse.csc_array, "bsr": sparse.bsr_array}
_HEAD_CHARACTERS = 1 << 16
# No console prints more bytes of a matrix than this.
_LONGEST_PRINTED = 1 << 22
# Bytes of memory for each byte of text that is parsed whole.
_PER_BYTE = 30.0


def load_chain(
    path: FilePath,
    kind: Kind | None = None,
    *,
    by: By | None = None,
    target: State | Iterable[State] | None = None,
    normalise: bool = False,
    encoding: str | None = None,
    ordering: Ordering = "auto",
    max_memory: float | str | None = None,
) -> Chain:
    """Read a `Chain` from a matrix or a list of edges. Its `read_as` says how that was done.

    Parameters
    ----------
    path
        Delimited or printed text, JSON, Matrix Market, PRISM's .tra or .pexp, a spreadsheet, or a
        NumPy or MATLAB file, compressed or not. FILE:NAME picks a sheet or an array.
    kind
        As in `Chain`. By default it is what the file declares, or else "stochastic".
    encoding
        Of a text that is not Unicode, such as "cp1250". By default it is guessed, with a warning.
    by, target, normalise, ordering, max_memory
        As in `Chain`.
    """
    assumed: Kind = "stochastic" if kind is None else kind
    limit, form = memory_limit(max_memory), Form(assumed, by, normalise)
    options: Any = {"by": by, "target": target, "normalise": normalise, "ordering": ordering}
    if is_frame(path):
        return Chain(path, assumed, max_memory=max_memory, **options)
    with opened(path, encoding) as source:
        given = _given(source, form, limit)
        if source.format is Format.TEXT and source.encoding.is_guess:
            _warn_of_code_page(source, given)
    try:
        return Chain(given, kind or given.kind or assumed, max_memory=f"{limit:.0f}B", **options)
    except InputError as error:
        raise InputError(f"{source.name}: {error}") from None


def _warn_of_code_page(source: Source, given: Given) -> None:
    if accented := [label for label in given.labels or () if not label.isascii()]:
        source.reading.warn(
            f"The file is not all Unicode, and read as {source.encoding.name} it has the labels "
            f"{listed(accented)}. If those are garbled, give --encoding."
        )


def _given(source: Source, form: Form, limit: float) -> Given:
    if source.format in (Format.NUMPY, Format.MATLAB):
        return _from_arrays(source, read_arrays(source, limit), limit)
    if source.format is Format.WORKBOOK:
        rows = sheet_rows(source, limit, strict=True)
        cells = table_of_rows(
            source.name, rows, source.reading, entries=True, is_header=is_edge_header
        )
        return given_of_table(replace(cells, unit="row"), form, limit)
    with source.text() as stream:
        head = [line for line in map(tidy, stream.read(_HEAD_CHARACTERS).split("\n")) if line]
    if any(line.lower().startswith(MARKET_BANNER) for line in head[:2]):
        return read_market(source, limit)
    if is_prism(source, head):
        return read_prism(source, limit)
    head = [line for line in head if uncommented(line) is None]
    table = _parsed_whole(source, "".join(head[:2]), limit)
    table = table or table_in(source, limit, entries=True, is_header=is_edge_header)
    return given_of_table(table, form, limit)


def _parsed_whole(source: Source, start: str, limit: float) -> Table | None:
    """The table of a JSON document or a printed matrix; None if the text is neither."""
    is_json = bool(re.match(r'\{\s*("|$)|\[\s*([\[{]|$)', start))
    if not (is_json or start.startswith("array(") or source.size <= _LONGEST_PRINTED):
        return None
    require_memory(_PER_BYTE * source.size, limit, f"Reading {source.name}", "use an .npy file")
    with source.text() as stream:
        text = stream.read()
    if is_json:
        bare = "\n".join("" if x.startswith(("//", "```")) else x for x in text.split("\n"))
        try:
            document = parsed_json(bare)
        except (json.JSONDecodeError, InputError, RecursionError) as error:
            if not re.match(r"\[\s*\[", start):  # NumPy and Python print what is nearly JSON
                raise InputError(f"{source.name} is not valid JSON: {error}.") from None
        else:
            return json_table(source, document)
    if (rows := printed_rows(source, text)) is None:
        return None
    return table_of_rows(source.name, rows, source.reading, entries=True)


def _from_arrays(source: Source, arrays: Arrays, limit: float) -> Given:
    if source.format is Format.NUMPY and "format" in arrays and "data" in arrays:
        try:
            return _from_scipy(source, arrays, limit)
        except (KeyError, TypeError, ValueError, IndexError) as error:
            raise InputError(
                f"{source.name} is not a whole SciPy sparse matrix: {error}."
            ) from None
    names = list(arrays)
    if len(names) > 1:
        matrices = [name for name in names if arrays[name].ndim == 2]
        square = [name for name in matrices if arrays[name].shape[0] == arrays[name].shape[1]]
        square = [name for name in square if arrays[name].shape[0] > 1] or square
        if len(square) != 1:
            raise InputError(
                f"{source.name} holds {len(square)} square matrices among {listed(names)}. Give "
                f"one after the file's name, as in {source.name}:{(square or names)[0]}."
            )
        names = square
    if names[0]:
        source.reading.note(f"the array {names[0]!r}")
    return Given(arrays[names[0]], source.reading)


def _from_scipy(source: Source, arrays: Arrays, limit: float) -> Given:
    layout, shape = arrays["format"].astype(str).item(), tuple(arrays["shape"].tolist())
    require_states(max(shape), limit)
    matrix: Any
    if layout == "coo":
        places = arrays["coords"] if "coords" in arrays else (arrays["row"], arrays["col"])
        matrix = sparse.coo_array((arrays["data"], tuple(places)), shape)
    elif layout == "dia":
        matrix = sparse.dia_array((arrays["data"], arrays["offsets"]), shape)
    else:
        parts = arrays["data"], arrays["indices"], arrays["indptr"]
        matrix = _SPARSE_FORMATS[layout](parts, shape)
    check_structure(matrix)
    if "overflow" not in arrays:
        return Given(matrix, source.reading)
    unmoved = arrays["overflow"] + arrays["dropped"]
    return own_matrix(matrix, arrays["states"], arrays["absorption"], unmoved, source.reading)
