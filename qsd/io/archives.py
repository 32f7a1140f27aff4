"""Arrays from NumPy and MATLAB files, read without pickle and without trusting their sizes."""

import io
import math
import tokenize
import zipfile
import zlib
from typing import IO, Any

from numpy.lib import format as npy
from numpy.typing import NDArray

from qsd.errors import InputError, QsdError
from qsd.io.isolation import read_isolated
from qsd.io.source import Format, Source
from qsd.memory import require_memory
from qsd.tables.reading import listed

# Arrays by name. That of an .npy file is called "", and MATLAB's may be sparse.
Arrays = dict[str, Any]

_DAMAGE = (ValueError, EOFError, RuntimeError, SyntaxError, zipfile.BadZipFile, zlib.error)
_LONGEST_HEADER = 1 << 16


def _array(stream: IO[bytes], name: str, limit: float) -> NDArray[Any]:
    start = io.BytesIO(stream.read(_LONGEST_HEADER))  # NumPy would allocate any length it claims
    version = npy.read_magic(start)
    header = npy.read_array_header_1_0 if version == (1, 0) else npy.read_array_header_2_0
    shape, _, dtype = header(start)
    if dtype.hasobject:
        raise InputError(
            f"{name} holds pickled objects, which are never loaded. Save plain numbers."
        )
    require_memory(
        math.prod(shape) * dtype.itemsize, limit, f"Reading {name}", "use a smaller file"
    )
    stream.seek(0)
    return npy.read_array(stream, allow_pickle=False)


def read_numpy(source: Source, limit: float, expected: str = "a whole .npy or .npz") -> Arrays:
    """The arrays of an .npy or .npz file."""
    try:
        if source.bytes().read(len(npy.MAGIC_PREFIX)) == npy.MAGIC_PREFIX:
            return {"": _array(source.bytes(), source.name, limit)}
        arrays = {}
        with zipfile.ZipFile(source.bytes()) as archive:
            for name in filter(lambda name: name.endswith(".npy"), archive.namelist()):
                with archive.open(name) as member:
                    arrays[name.removesuffix(".npy")] = array = _array(member, source.name, limit)
                limit -= array.nbytes
        return arrays
    except QsdError:
        raise
    except (*_DAMAGE, OverflowError, tokenize.TokenError) as error:
        raise InputError(f"{source.name} is not {expected}, or is damaged: {error}.") from None


def _read_matlab(source: Source, limit: float) -> Arrays:
    from qsd.io.matlab import read_matlab

    return dict(read_isolated(read_matlab, source, limit, "a whole MATLAB file"))


def read_arrays(source: Source, limit: float) -> Arrays:
    """The arrays of either kind of file, or just the one that was asked for."""
    arrays = (_read_matlab if source.format is Format.MATLAB else read_numpy)(source, limit)
    if not arrays:
        raise InputError(
            f"{source.name} holds no array of numbers. Save a struct's fields with save -struct, "
            "and a table with writetable."
        )
    source.reading.note(source.format.value)
    if source.part is None:
        return arrays
    if source.part not in arrays:
        raise InputError(f"{source.name} has no array {source.part!r}, only {listed(arrays)}.")
    return {source.part: arrays[source.part]}
