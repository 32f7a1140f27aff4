"""Reading extinction times or trajectories, whichever a file holds."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from qsd.errors import InputError
from qsd.io.archives import read_arrays
from qsd.io.headings import is_header, meaning_of
from qsd.io.process_runs import count_columns, record_of_arrays, sample_of_table
from qsd.io.run_arrays import steps_of_arrays
from qsd.io.run_columns import Columns
from qsd.io.run_paths import steps_of_table
from qsd.io.run_times import times_of
from qsd.io.source import Format, opened
from qsd.io.tables import table_in, table_of_arrays
from qsd.population import Population
from qsd.process.process import Process
from qsd.tables.frames import is_frame, table_of_frame, table_of_mapping
from qsd.tables.reading import Reading
from qsd.validation.records import Record
from qsd.validation.samples import Steps, TimeSample


class Runs(NamedTuple):
    """What a file holds, and how it was read."""

    sample: TimeSample | Steps | Record
    reading: Reading


def read_runs(
    path: Any, limit: float, columns: Sequence[str] | None = None, model: Population | None = None
) -> Runs:
    """`path` may be a DataFrame or a dict. `columns` replace a header, or name an array's axes."""
    if isinstance(columns, str):
        raise InputError("columns must be a list of names.")
    process = model if isinstance(model, Process) else None

    def has_headings(cells: list[str]) -> bool:
        return is_header(cells) or bool(process and count_columns(cells, process._counts))

    if is_frame(path):
        table = table_of_frame(path)
    elif isinstance(path, Mapping):
        table = table_of_mapping(path)
    else:
        with opened(path) as source:
            if source.format in (Format.NUMPY, Format.MATLAB):
                arrays = read_arrays(source, limit)
                steps = (
                    record_of_arrays(source.name, arrays, columns, process, source.reading)
                    if process
                    else steps_of_arrays(source, arrays, columns)
                )
                if steps:
                    return Runs(steps, source.reading)
                table = table_of_arrays(source, arrays)
                if (
                    table.names
                    and len(table.names) == 1
                    and not meaning_of(table.names[0])
                    and not has_headings(list(table.names))
                ):
                    table.names = None  # a lone variable may be called anything
            else:
                table = table_in(source, limit, is_header=has_headings)
    if process:
        return Runs(sample_of_table(table.without_total(), columns, process), table.reading)
    found = Columns(table.without_total(), columns)
    return Runs(steps_of_table(found) or times_of(found), table.reading)
