"""The numbers of a MATLAB file, and its dates and labels. This runs in a child: see `isolation`."""

import io
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse
from scipy.io import loadmat, whosmat

from qsd.chain.structure import check_structure
from qsd.io.headings import is_label, unit_of
from qsd.memory import require_memory

_NUMBERS = ("double", "single", "logical", "sparse", "int", "uint")


def read_matlab(
    name: str, content: bytes, part: str | None, limit: float
) -> Iterator[tuple[str, Any]]:
    """Each variable's name and array. If `part` is among them, no other is read."""
    stream: Any = io.BytesIO(content)
    needed = {
        variable: 8.0 * (max(shape) if kind == "sparse" else math.prod(shape))
        for variable, shape, kind in whosmat(stream)
        if kind.startswith(_NUMBERS)
        or (kind in ("char", "cell") and (is_label(variable) or unit_of(variable)))
    }
    names = [part] if part in needed else list(needed)
    require_memory(
        sum(needed[n] for n in names), limit, f"Reading {name}", "save just what is needed"
    )
    found = loadmat(stream, variable_names=names) if names else {}
    for variable in names:
        if isinstance(array := found[variable], str):  # SciPy's report of a failure
            raise ValueError(array)
        if sparse.issparse(array):
            check_structure(array)
        elif array.dtype.kind == "O":  # a cell array
            if any(np.size(cell) > 1 for cell in array.flat):
                continue
            array = np.array(["".join(map(str, np.ravel(cell))) for cell in array.flat])
        yield variable, array
