"""Binary formats, large files and the limits on size."""

import bz2
import ctypes
import gzip
import lzma
import os
import sys
import zipfile
from types import SimpleNamespace

import h5py
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.io import savemat

from spectrode_fast._input import limits

from ..common import DATA, gaussian
from .files import written

VALUES = gaussian(12, 3).round(3)
FRAME = pd.DataFrame(VALUES, pd.date_range("2020", periods=12, name="day"), list("abc"))
TEXT = FRAME.to_csv().encode()


def zipped(buffer, names=("d/t.csv", "README.txt", "__MACOSX/d/._t.csv")):
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name in names:
            archive.writestr(name, TEXT)


def new_matlab(buffer):
    with h5py.File(buffer, "w", userblock_size=512) as file:
        file["X"] = VALUES.T
    buffer.seek(0)
    buffer.write(b"MATLAB 7.3 MAT-file")


LABELLED = {
    "bz2": bz2.compress(TEXT),
    "xz": lzma.compress(TEXT),
    "zip": written(zipped),
    "zip of ./": written(lambda to: zipped(to, ["./t.csv", "./.DS_Store"])),
    "zip of licenses": written(lambda to: zipped(to, ["licenses_by_state.csv", "LICENSE"])),
    "OpenDocument": written(lambda to: FRAME.to_excel(to, engine="odf")),
    "Parquet": written(FRAME.to_parquet),
    "Parquet with an index": written(FRAME.set_axis([5, 2, *range(9, 19)]).to_parquet),
    "Feather": written(FRAME.reset_index().to_feather),
    "Excel": written(FRAME.to_excel),
    "Excel, away from the corner": written(lambda to: FRAME.to_excel(to, startrow=2, startcol=1)),
    "old Excel": (DATA / "table.xls").read_bytes(),
}
BARE = {
    "npz": written(lambda to: np.savez_compressed(to, X=VALUES, y=np.arange(12))),
    "MATLAB": written(lambda to: savemat(to, {"X": VALUES, "n": 12, "name": "trial"})),
    "compressed MATLAB": written(lambda to: savemat(to, {"X": VALUES}, do_compression=True)),
    "MATLAB 4": written(lambda to: savemat(to, {"X": VALUES}, format="4")),
    "MATLAB 7.3": written(new_matlab),
}


@pytest.mark.parametrize("name", [*LABELLED, *BARE])
def test_format(samples, name):
    content = (LABELLED | BARE)[name]
    table = samples(content)[0]
    assert np.array_equal(table.values, VALUES)
    assert table.labels == (list("abc") if name in LABELLED else ["x1", "x2", "x3"])
    with pytest.raises(ValueError):
        samples(content[: len(content) // 2])


def test_several_tables_need_a_choice(samples):
    arrays = written(lambda to: np.savez(to, train=VALUES, test=2 * VALUES))
    for content, name in (arrays, "train"), (written(lambda to: zipped(to, "ab")), "b"):
        with pytest.raises(ValueError, match=f"'{name}'.*--table"):
            samples(content)
        assert np.array_equal(samples(content, "--table", name)[0].values, VALUES)


def test_a_sheet_of_an_archived_workbook_can_be_chosen(samples):
    def write(buffer):
        with zipfile.ZipFile(buffer, "w") as archive:
            archive.writestr("a.xlsx", LABELLED["Excel"])
            archive.writestr("b.csv", "1.5,2.5")

    table, _ = samples(written(write), "--table", "a.xlsx", "--table", "Sheet1")
    assert np.array_equal(table.values, VALUES)


def test_half_precision_parquet(samples):
    frame = FRAME.astype(np.float16)
    assert np.array_equal(samples(written(frame.to_parquet))[0].values, frame)


def test_memory_is_limited_without_sysconf(monkeypatch):
    def fill_status(status):
        assert bytes(status)[:4] == ctypes.sizeof(status).to_bytes(4, "little")
        status[1] = 12345
        return 1

    monkeypatch.delattr(os, "sysconf", raising=False)
    monkeypatch.delattr(ctypes, "windll", raising=False)
    assert limits.memory() <= limits.ASSUMED_MEMORY
    windows = SimpleNamespace(kernel32=SimpleNamespace(GlobalMemoryStatusEx=fill_status))
    monkeypatch.setattr(ctypes, "windll", windows, raising=False)
    assert limits.memory() == 12345


def test_a_missing_library_is_named(samples, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyarrow.parquet", None)
    with pytest.raises(ImportError, match=r"pyarrow.*\[formats\]"):
        samples(LABELLED["Parquet"])


@pytest.mark.skipif(np.finfo(np.longdouble).maxexp <= 1024, reason="no wider type")
def test_beyond_the_range_of_doubles(samples):
    with pytest.raises(ValueError, match="row 1, column 1: beyond the range"):
        samples(written(lambda to: np.save(to, VALUES * np.longdouble("1e400"))))


def test_the_limit_on_size(samples, monkeypatch):
    monkeypatch.setattr(limits, "UNPACKED_BYTES", 100)
    packed = [LABELLED[name] for name in ("zip", "Parquet", "Feather", "Excel")]
    for content in gzip.compress(TEXT), *packed, *BARE.values():
        with pytest.raises(ValueError, match="unpacks to more than"):
            samples(content)


LARGE = pd.DataFrame(gaussian(3000, 20).round(4)).add_prefix("v").rename(index="r.{}".format)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"sep": ";", "decimal": ","},
        {"sep": " ", "na_rep": "NA", "index_label": "id"},
        {"quoting": 1},
    ],
)
def test_a_large_table_is_read_as_a_small_one_is(samples, options):
    frame = LARGE.mask(gaussian(3000, 20, 1) > 3)
    lines = frame.to_csv(**options).splitlines()
    lines[1500:1500] = ["", "#" + lines[1500]]
    table, notes = samples("\n".join(["A title", "", *lines]), "--drop-missing")
    assert_allclose(table.values, frame.dropna(), rtol=0)
    assert table.row_labels.tolist() == list(frame.dropna().index) and "line 1504" in notes


@pytest.mark.parametrize(
    ("cell", "message"),
    [("x", "3: 'x' is not"), ("1,2", "22: this row has 22"), ("5%", "3: '5%'"), ("", "3: a value")],
)
def test_a_fault_deep_in_a_large_table_is_placed(samples, cell, message):
    text = LARGE.to_csv().replace(
        f"r.2017,{LARGE.iloc[2017, 0]},{LARGE.iloc[2017, 1]}", f"r,1,{cell}"
    )
    with pytest.raises(ValueError, match=f"line 2019, column {message}"):
        samples(text)
