"""Matrices, weights and replies in files."""

import h5py
import netCDF4
import numpy as np
import pytest
from scipy import sparse
from scipy.io import mmwrite

import nirom
from nirom.io.array_files import read_one
from nirom.io.protocol import read_reply
from nirom.io.table_files import read_columns

BANNER = "%%MatrixMarket matrix coordinate real general\n% a comment\n"


def dense(values):
    return values.toarray() if sparse.issparse(values) else values


@pytest.mark.parametrize("form", [np.array, sparse.coo_array])
@pytest.mark.parametrize(("symmetry", "sign"), [("general", 0), ("symmetric", 1), ("skew-symmetric", -1)])
def test_matrix_market_as_scipy_writes_it(form, symmetry, sign, tmp_path):
    matrix = sparse.random_array((5, 5 if sign else 4), density=0.5, rng=0).toarray()
    matrix = matrix + sign * matrix.T if sign else matrix
    mmwrite(tmp_path / "a.mtx", form(matrix), symmetry=symmetry)
    np.testing.assert_array_equal(dense(read_one(tmp_path / "a.mtx")), matrix)


def test_fortran_exponents_in_matrix_market(tmp_path):
    (tmp_path / "a.mtx").write_text(BANNER + "2 2 3\n1 1 1.5D-03\n2 2 2.5d+1\n1 2 0.1-100\n")
    np.testing.assert_array_equal(dense(read_one(tmp_path / "a.mtx")), [[1.5e-3, 1e-101], [0, 25]])


@pytest.mark.parametrize("form", [np.array, sparse.coo_array])
def test_a_column_in_matrix_market_is_a_vector(form, tmp_path):
    mmwrite(tmp_path / "a.mtx", form([[1.0], [0], [3]]))
    assert read_one(tmp_path / "a.mtx").tolist() == [1, 0, 3]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (BANNER + "2 2 2\n1 1 1.5", "3 numbers follow its sizes, where 6 are due"),
        (BANNER + "2 2 1\n0 1 1.5", "count from 1"),
        (BANNER + "2 2 1\n1 1 1.5x", "line 4, '1.5x'"),
        (BANNER + "2 99999999999 0", "sizes"),
        (BANNER.replace("general", "symmetric") + "2 2 2\n1 2 1\n2 1 1", "both sides"),
        (BANNER.replace("real", "complex") + "1 1 1\n1 1 1 1", "must start like"),
    ],
)
def test_bad_matrix_market(text, message, tmp_path):
    (tmp_path / "a.mtx").write_text(text)
    with pytest.raises(nirom.NiromError, match=message):
        read_one(tmp_path / "a.mtx")


def test_a_sparse_matrix_in_a_struct_of_version_73(tmp_path):
    matrix = sparse.random_array((5, 4), density=0.4, rng=0, format="csc")
    with h5py.File(tmp_path / "a.mat", "w", userblock_size=512) as file:
        group = file.create_group("model/M")
        group.attrs.update(MATLAB_class=np.bytes_("double"), MATLAB_sparse=np.uint64(5))
        group.update(data=matrix.data, ir=matrix.indices.astype("u8"), jc=matrix.indptr.astype("u8"))
    with (tmp_path / "a.mat").open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")
    np.testing.assert_array_equal(dense(read_one(tmp_path / "a.mat")), matrix.toarray())


def test_fortran_habits_in_a_reply_a_vector_and_a_table(tmp_path):
    (tmp_path / "a.txt").write_text(" 3*0.0 1.5D0-2.5E+00\n 1.0-100\n")
    values = [0, 0, 0, 1.5, -2.5, 1e-100]
    assert (
        read_reply(tmp_path / "a.txt", 2, 3).ravel().tolist()
        == read_one(tmp_path / "a.txt").tolist()
        == values
    )
    (tmp_path / "a.txt").write_text("a b c\n2*1.5 3\n")
    assert read_columns(tmp_path / "a.txt", ["c", "b"]).tolist() == [[3, 1.5]]


@pytest.mark.parametrize(
    ("text", "message"), [("1 ****** 2", "does not fit its format"), ("999999999999*1", "limit")]
)
def test_fortran_faults(text, message, tmp_path):
    (tmp_path / "a.txt").write_text(text)
    for read in (read_one, lambda path: read_reply(path, 1, 3)):
        with pytest.raises(nirom.NiromError, match=message):
            read(tmp_path / "a.txt")


def test_a_reply_whose_last_rows_were_never_written(tmp_path):
    with netCDF4.Dataset(tmp_path / "reply.nc", "w") as file:
        file.createDimension("row", 4), file.createDimension("dof", 3)
        file.createVariable("reply", "f8", ("row", "dof"))[:2] = 1
    with pytest.raises(nirom.NiromError, match="row 3 of its reply holds fill values"):
        read_reply(tmp_path / "reply.nc", 4, 3)
