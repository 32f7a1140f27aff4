"""A folder with a file for each run, or a workbook with a sheet for each."""

import os
import re
from collections.abc import Callable
from pathlib import Path

import numpy as np

from qsd.errors import InputError
from qsd.io.paths import Paths, without_total
from qsd.io.sheets import sheet_names
from qsd.io.source import Format, opened
from qsd.tables.reading import Reading, listed
from qsd.tables.table import check_size

# What a system or an open spreadsheet leaves in a folder.
_HIDDEN = re.compile(r"(?i)(\.|~\$|__).*|thumbs\.db|desktop\.ini")
# Notes, code, settings and pictures. Any other file must hold runs.
_NO_DATA = re.compile(
    r"(?i)(readme|licen[cs]e).*"
    r"|.*\.(md|py|r|m|jl|sh|ipynb|toml|ya?ml|json|log|png|jpe?g|svg|pdf|docx?|html)"
)
_WARNINGS_KEPT = 6
# Two runs may be the same by chance only if their counts change no more often than this. Those of a
# simulator share their start, and may be many; those with dates are neither.
_BY_CHANCE, _DATED_BY_CHANCE = 15, 3


def parts_of(data: object, limit: float) -> tuple[list[str], Reading] | None:
    """The files of a folder, or the sheets of BOOK:*; None for anything else."""
    if not isinstance(data, str | os.PathLike):
        return None
    name = os.fsdecode(data)
    if name.endswith(":*") and os.path.isfile(book := name[:-2]):
        with opened(book) as source:
            if source.format is Format.WORKBOOK:
                sheets = sheet_names(source, limit)
                return [f"{book}:{n}" for n in sheets], Reading([f"the sheets {listed(sheets)}"])
    if not os.path.isdir(name):
        return None
    try:
        entries = sorted(own for own in Path(name).iterdir() if not _HIDDEN.fullmatch(own.name))
    except OSError as error:
        raise InputError(f"Cannot read {name}: {error.strerror}.") from None
    files = [own for own in entries if not own.is_dir() and not _NO_DATA.fullmatch(own.name)]
    if not files:
        raise InputError(f"The folder {name} has no files of runs.")
    reading = Reading([f"a folder of {len(files):,} files"])
    if others := sorted({own.name for own in entries} - {own.name for own in files}):
        reading.warn(f"Not used: {listed(others)}, in the folder {name}.")
    return list(map(str, files)), reading


def pooled(
    name: str, files: list[str], reading: Reading, read: Callable[[str], tuple[Paths, Reading]]
) -> Paths:
    """The runs of all those parts. `read` gives those of one, with their times and runs."""
    parts, warnings, seen = list[Paths](), list[str](), dict[int, str]()
    starts, runs = [0], [np.zeros(0, dtype=np.int64)]
    for file in files:
        paths, own = read(file)
        if parts and (paths.clock.unit, len(paths.counts)) != (
            parts[0].clock.unit,
            len(parts[0].counts),
        ):
            raise InputError(f"{files[0]} and {file} differ in their counts or their unit of time.")
        codes = np.unique(paths.run, return_inverse=True)[1]
        by_run = np.array(paths.counts)[:, np.lexsort((np.asarray(paths.time), codes))]
        most = _DATED_BY_CHANCE if paths.clock.dated else _BY_CHANCE
        for rows in np.split(by_run, np.cumsum(np.bincount(codes))[:-1], axis=1):
            twin = seen.setdefault(hash(rows.tobytes()), file)
            if twin != file and np.count_nonzero(np.diff(rows).any(axis=0)) > most:
                raise InputError(f"{twin} and {file} hold the same run, which would count twice.")
        parts.append(paths)
        runs.append(codes + starts[-1])
        starts.append(starts[-1] + len(codes))
        check_size(name, starts[-1] * (2 + len(paths.counts)))
        warnings += own.warnings
        for choice in own.choices if len(parts) == 1 else ():
            if not choice.startswith("the sheet "):
                reading.note(choice)
    warnings = list(dict.fromkeys(warnings))
    reading.warnings += warnings[:_WARNINGS_KEPT]
    if len(warnings) > _WARNINGS_KEPT:
        reading.warn(f"The files of {name} have {len(warnings) - _WARNINGS_KEPT:,} more warnings.")

    def place(row: int) -> str:
        index = int(np.searchsorted(starts, row, "right")) - 1
        return parts[index].place(row - starts[index])

    time = np.concatenate([np.asarray(own.time) for own in parts])
    counts = [np.concatenate(own) for own in zip(*(part.counts for part in parts), strict=True)]
    unnamed = all(own.unnamed for own in parts)
    whole = Paths(time, counts, np.concatenate(runs), place, parts[0].clock, unnamed)
    return without_total(whole, reading)
