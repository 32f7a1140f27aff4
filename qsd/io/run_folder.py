"""A folder with a file for each run."""

import os
import re
from collections.abc import Callable
from pathlib import Path

import numpy as np

from qsd.errors import InputError
from qsd.io.files import FilePath
from qsd.io.paths import Paths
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
# Two runs may be the same by chance only if their counts change no more often than this.
_BY_CHANCE = 15


def paths_of_folder(
    folder: FilePath, read: Callable[[Path], tuple[Paths, Reading]]
) -> tuple[Paths, Reading]:
    """The runs of all its files. `read` gives those of one, with their times and runs."""
    name = os.fsdecode(folder)
    try:
        entries = sorted(own for own in Path(name).iterdir() if not _HIDDEN.fullmatch(own.name))
    except OSError as error:
        raise InputError(f"Cannot read {name}: {error.strerror}.") from None
    files = [own for own in entries if not own.is_dir() and not _NO_DATA.fullmatch(own.name)]
    if not files:
        raise InputError(f"The folder {name} has no files of runs.")
    reading, parts, warnings = Reading([f"a folder of {len(files):,} files"]), list[Paths](), []
    if others := sorted({own.name for own in entries} - {own.name for own in files}):
        reading.warn(f"Not used: {listed(others)}, in the folder {name}.")
    seen: dict[int, Path] = {}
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
        for rows in np.split(by_run, np.cumsum(np.bincount(codes))[:-1], axis=1):
            twin = seen.setdefault(hash(rows.tobytes()), file)
            if twin != file and np.count_nonzero(np.diff(rows).any(axis=0)) > _BY_CHANCE:
                raise InputError(f"{twin} and {file} hold the same run, which would count twice.")
        parts.append(paths)
        runs.append(codes + starts[-1])
        starts.append(starts[-1] + len(codes))
        check_size(name, starts[-1] * (2 + len(paths.counts)))
        warnings += own.warnings
        for choice in own.choices if len(parts) == 1 else ():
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
    return Paths(time, counts, np.concatenate(runs), place, parts[0].clock, unnamed), reading
