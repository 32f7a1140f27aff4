"""Damaged arrays are refused before compiled code can follow their indices."""

import io
import struct
import sys
import types

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.io import savemat

import qsd
from qsd.io.isolation import read_isolated
from qsd.io.source import opened

STEPS = np.array([[0.25, 0.5, 0.25], [0, 0.5, 0.5], [0, 0, 1]])


@pytest.mark.parametrize(
    ("sound", "damaged"),
    [
        ((0, 0, 1, 0, 1, 2), (0, 0, 1, 0, 1, 2**30)),  # the rows
        ((0, 1, 3, 6), (0, 2**30, 0, 0)),  # where the columns begin
        ((9, 48), (2**15, 48)),  # the type of the entries, which SciPy looks up unchecked
    ],
)
def test_a_damaged_sparse_matlab_file(cli, tmp_path, sound, damaged):
    savemat(stream := io.BytesIO(), {"P": sparse.csc_array(STEPS)})
    old, new = (struct.pack(f"<{len(x)}i", *x) for x in (sound, damaged))
    assert stream.getvalue().count(old) == 1
    (path := tmp_path / "a.mat").write_bytes(stream.getvalue().replace(old, new))
    run = cli("chain", path)
    assert run.status == 2
    assert "is not a whole MATLAB file, or is damaged" in run.err


@pytest.mark.parametrize("layout", ["csr", "csc", "bsr"])
@pytest.mark.parametrize("pointers", [[0, 2**30, 0, 0], [0, 2**31 - 1, -(2**31) + 9, 6]])
def test_pointers_that_pass_scipys_own_check(tmp_path, layout, pointers):
    matrix = sparse.csr_array(STEPS).asformat(layout)
    matrix.indptr[:] = pointers
    sparse.save_npz(tmp_path / "a.npz", matrix)
    with pytest.raises(qsd.InputError, match="pointers decrease"):
        qsd.load_chain(tmp_path / "a.npz")
    with pytest.raises(qsd.InputError, match="pointers decrease"):
        qsd.Chain(matrix)


@given(
    st.sampled_from(["csr.indices", "csc.indices", "bsr.indices", "coo.row", "coo.col"]),
    st.integers(0, 5),
    st.integers(-(2**31), -1) | st.integers(3, 2**31 - 1),
)
def test_any_index_out_of_range(where, place, index):
    layout, name = where.split(".")
    matrix = sparse.csr_array(STEPS).asformat(layout)
    indices = getattr(matrix, name)
    indices[place % len(indices)] = index
    with pytest.raises(qsd.InputError, match="damaged"):
        qsd.Chain(matrix)


def test_a_numpy_header_that_claims_gigabytes(tmp_path):
    (tmp_path / "a.npy").write_bytes(b"\x93NUMPY\2\0\xff\xff\xff\xff{}")
    with pytest.raises(qsd.InputError, match="damaged"):
        qsd.load_chain(tmp_path / "a.npy")


def test_a_reader_that_cannot_start_is_not_blamed_on_the_file(monkeypatch):
    module = types.ModuleType("known_only_here")
    module.Reader = type("Reader", (), {"__module__": module.__name__})
    monkeypatch.setitem(sys.modules, module.__name__, module)
    with pytest.raises(qsd.InputError, match="did not start"), opened(__file__) as source:
        read_isolated(module.Reader, source, 1e8, "a table")
