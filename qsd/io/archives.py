"""NumPy's .npy and .npz files, read without pickle and without trusting their sizes."""

import math
import tokenize
import zipfile
import zlib
from typing import IO, Any

from numpy.lib import format as npy
from numpy.typing import NDArray

from qsd.errors import InputError, QsdError
from qsd.io.files import FilePath, reading
from qsd.memory import require_memory

_DAMAGE = (ValueError, EOFError, RuntimeError, SyntaxError, zipfile.BadZipFile, zlib.error)


def _array(stream: IO[bytes], path: FilePath, limit: float) -> NDArray[Any]:
    version = npy.read_magic(stream)
    header = npy.read_array_header_1_0 if version == (1, 0) else npy.read_array_header_2_0
    shape, _, dtype = header(stream)
    if dtype.hasobject:
        raise InputError(
            f"{path} holds pickled objects, which are never loaded. Save plain arrays."
        )
    require_memory(
        math.prod(shape) * dtype.itemsize, limit, f"Reading {path}", "use a smaller file"
    )
    stream.seek(0)
    return npy.read_array(stream, allow_pickle=False)


def read_arrays(path: FilePath, limit: float, expected: str) -> dict[str, NDArray[Any]]:
    """The arrays of an .npz file by name, or that of an .npy file under the name ""."""
    with reading(path) as stream:
        try:
            is_array = stream.read(len(npy.MAGIC_PREFIX)) == npy.MAGIC_PREFIX
            stream.seek(0)
            if is_array:
                return {"": _array(stream, path, limit)}
            arrays = {}
            with zipfile.ZipFile(stream) as archive:
                for name in filter(lambda name: name.endswith(".npy"), archive.namelist()):
                    with archive.open(name) as member:
                        arrays[name.removesuffix(".npy")] = array = _array(member, path, limit)
                    limit -= array.nbytes
            return arrays
        except QsdError:
            raise
        except (*_DAMAGE, tokenize.TokenError) as error:
            raise InputError(f"{path} is not {expected}, or is damaged: {error}.") from None
