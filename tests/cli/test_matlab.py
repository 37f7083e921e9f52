"""A MATLAB file gives the array that the user saved, or the reason why it cannot."""

import struct
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io.matlab
from scipy.sparse import csc_array

from spectrode_fast._cli.arguments import parse
from spectrode_fast._cli.reader import read_table

from ..common import gaussian
from .files import written

X = gaussian(12, 3)
Y = gaussian(12, 1, seed=1)
SCIPY_FILES = sorted(Path(scipy.io.matlab.__file__).parent.glob("tests/data/*.mat"))


def classic(**variables):
    return written(lambda to: scipy.io.savemat(to, variables))


def element(kind, content):
    return struct.pack("=II", kind, len(content)) + content + bytes(-len(content) % 8)


def classic_table(name):
    """Return the element for an object, of the opaque class 17, with its handle."""
    flags = element(6, struct.pack("=II", 17, 0))
    names = b"".join(element(1, text) for text in (name, b"MCOS", b"table"))
    handle = classic(handle=np.arange(6, dtype="u4")[:, None])[128:]
    return element(14, flags + names + handle)


def store(group, name, value):
    """Store a value as MATLAB 7.3 does. A string is the class of an object."""
    kind = "double"
    if isinstance(value, dict):
        kind = "struct"
        item = group.create_group(name)
        for field, content in value.items():
            store(item, field, content)
    elif isinstance(value, csc_array):
        item = group.create_group(name)
        item.update(data=value.data, ir=value.indices.astype("u8"), jc=value.indptr.astype("u8"))
        item.attrs["MATLAB_sparse"] = np.uint64(value.shape[0])
    elif isinstance(value, str):
        kind = value
        item = group.create_dataset(name, data=np.arange(6, dtype="u4")[None])
    elif np.iscomplexobj(value):
        item = group.create_dataset(name, data=value.view([("real", "f8"), ("imag", "f8")]).T)
    else:
        item = group.create_dataset(name, data=value.T)
    item.attrs["MATLAB_class"] = np.bytes_(kind)


def hdf5(header=b"MATLAB 7.3 MAT-file", **variables):
    def write(buffer):
        with h5py.File(buffer, "w", userblock_size=512) as file:
            for name, value in variables.items():
                store(file, name, value)
        buffer.seek(0)
        buffer.write(header)

    return written(write)


@pytest.mark.parametrize("save", [classic, hdf5])
@pytest.mark.parametrize("matrix", [X, csc_array(X), {"inner": {"X": X}}])
def test_the_matrix_is_found_beside_a_vector(samples, save, matrix):
    table, notes = samples(save(study=matrix, y=Y))
    assert np.array_equal(table.values, X) and "not 'y'" in notes


CELLS = X.astype(object)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (classic(X=1j * X, y=Y), "complex"),
        (hdf5(X=1j * X, y=Y), "complex"),
        (classic(X=CELLS, y=Y), "cell2mat"),
        (classic(X=X.reshape(3, 4, 3), y=Y), "3 dimensions"),
        (classic(y=Y) + classic_table(b"X"), "table2array"),
        (hdf5(X="table", y=Y), "table2array"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_vector_does_not_stand_in_for_what_cannot_be_read(samples, content, cause):
    with pytest.raises(ValueError, match=f"'X' .*{cause}.*'y'.*--table"):
        samples(content)
    assert np.array_equal(samples(content, "--table", "y")[0].values, Y)


def test_text_does_not_hide_a_vector(samples):
    names = np.array(["left", "right"], dtype=object)
    for content in classic(y=Y, names=names, title="trial"), hdf5(y=Y, title="char"):
        assert np.array_equal(samples(content)[0].values, Y)


def test_hdf5_under_an_older_header(samples):
    assert np.array_equal(samples(hdf5(b"MATLAB 7.0 MAT-file", X=X))[0].values, X)


THETA = np.pi / 4 * np.arange(9)[None]
MATRIX = np.array([[1, 2, 3, 4, 5], [2, 0, 0, 0, 0], [3, 0, 0, 0, 0]])
READ = {"testdouble": THETA, "testhdf5": THETA, "testmatrix": MATRIX, "testsparse": MATRIX}
READ |= {"testmulti": MATRIX, "testminus": [[-1]]}
REFUSED = {"parabola.mat": "function", "sqr.mat": "function", "testfunc": "function"}
REFUSED |= {"testcell": "cell2mat", "testcomplex": "complex", "testsparsecomplex": "complex"}
REFUSED |= {"testobject": "object", "teststring": "text", "test3dmatrix": "3 dimensions"}
REFUSED |= {"teststructarr": "structs", "corrupted": "damaged", "malformed1.mat": "damaged"}


@pytest.mark.parametrize("path", SCIPY_FILES, ids=lambda path: path.name)
def test_the_files_of_scipy(path):
    kind = path.name.partition("_")[0]
    try:
        table = read_table(str(path), parse(["fit", "-"]), lambda note: None)
    except ValueError as error:
        assert kind not in READ and "it is not text" not in str(error)
        assert REFUSED.get(kind, "") in str(error).removeprefix(str(path))
    else:
        assert kind not in REFUSED
        assert kind not in READ or np.allclose(table.values, READ[kind])
