"""Writing a model's transition matrix."""

import json
import re
from pathlib import Path

import numpy as np
from scipy.io import mmwrite

from qsd.errors import InputError
from qsd.io.entry_lists import OWN_COLUMNS
from qsd.io.files import FilePath, writing
from qsd.lattice.matrix import TransitionMatrix
from qsd.model.model import Model
from qsd.population import describe

# Version 2 adds the matrices of processes. Those of the paper's model are still written as 1.
FORMAT_VERSION = 2
# Matrix Market allows 1024 characters in a line.
_LONGEST_LINE = 1000


def matrix_format(path: FilePath) -> str:
    """The suffix of a matrix file, checked."""
    suffix = Path(path).suffix.lower()
    if suffix not in (".npz", ".mtx"):
        raise InputError(f"Cannot tell a matrix format from {path}. End it in .npz or .mtx.")
    return suffix


def save_matrix(result: TransitionMatrix, path: FilePath) -> None:
    """Write a file that SciPy's `load_npz` or `mmread` opens, with the states beside the matrix."""
    kind, matrix = matrix_format(path), result.matrix
    version = 1 if isinstance(result.model, Model) else FORMAT_VERSION
    header = {"format": "qsd-matrix", "format_version": version}
    text = json.dumps(header | {"model": describe(result.model)})
    with writing(path) as stream:
        if kind == ".npz":
            np.savez(
                stream,
                format=np.array(b"csr"),
                shape=np.array(matrix.shape),
                data=matrix.data,
                indices=matrix.indices,
                indptr=matrix.indptr,
                header=np.array(text),
                states=result.states,
                absorption=result.absorption,
                overflow=result.overflow,
                dropped=result.dropped,
            )
            return
        columns = *result.states.T, result.absorption, result.overflow, result.dropped
        rows = (
            " ".join(map(repr, row)) for row in zip(*(c.tolist() for c in columns), strict=True)
        )
        # A long header, as of a tabulated baseline, is broken after its commas.
        lines = re.findall(rf".{{1,{_LONGEST_LINE}}}(?:(?<=,) |$)|.{{{_LONGEST_LINE}}}", text)
        comment = "\n".join([*lines, " ".join([*result.model._columns, OWN_COLUMNS]), *rows])
        mmwrite(stream, matrix, comment=comment, symmetry="general", precision=17)
