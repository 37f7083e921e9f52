"""Tell a file's format by its content, and look inside archives."""

import io
import re
import zipfile
from collections.abc import Callable

from . import arrays, arrow, matlab, text, workbook
from .request import Request
from .source import read_all, require_size, unpacked
from .table import Contents

_ZIP_SIGNATURE = b"PK\x03\x04"
_HIDDEN_MEMBER = re.compile(r"(^|/)(\.[^./]|__MACOSX/)|/$")  # or a folder
_PAPERWORK = re.compile(r"(?i)(^|/)(readme|licen[cs]e)[^/.]*(\.(txt|md|rst|html?|pdf|rtf|docx?))?$")
_WORKBOOK_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}  # xlsx, xlsb, ods


def _read_zip(raw: bytes, request: Request, *, nested: bool = False) -> Contents:
    """Read a workbook or an .npz file, which are zip archives, or else one member."""
    archive = zipfile.ZipFile(io.BytesIO(raw))
    require_size(sum(member.file_size for member in archive.infolist()), packed=True)
    names = [name for name in archive.namelist() if not _HIDDEN_MEMBER.search(name)]
    if _WORKBOOK_PARTS.intersection(names):
        return workbook.read(raw, request)
    if names and all(name.endswith(".npy") for name in names):
        return arrays.read_npz(raw, request)
    if nested:
        raise ValueError("it holds another archive: unpack it")
    # A name from --table that is no member's is meant for the sheets or arrays inside one.
    members = [name for name in request.tables if name in names]
    member_request = request._replace(tables=[name for name in request.tables if name not in names])
    request = request._replace(tables=members)
    likely = [name for name in names if not _PAPERWORK.search(name)] or names
    chosen = request.choose("file", names, likely)
    request.report_choice("file", chosen, [repr(name) for name in names if name != chosen])
    member = unpacked(read_all(archive.open(chosen), packed=True))
    if member.startswith(_ZIP_SIGNATURE):
        return _read_zip(member, member_request, nested=True)
    return read_contents(member, member_request)


# Each key is a regular expression for the first bytes. Any other file is taken as text.
_READER_BY_START: dict[bytes, Callable[[bytes, Request], Contents]] = {
    rb"\x93NUMPY": arrays.read_npy,
    _ZIP_SIGNATURE: _read_zip,
    rb"PAR1\x15": arrow.read_parquet,
    rb"ARROW1\0": arrow.read_feather,
    rb"\xd0\xcf\x11\xe0": workbook.read,  # xls
    matlab.HDF5_START: matlab.read_hdf5,
    matlab.CLASSIC_START: matlab.read_classic,
}


def read_contents(raw: bytes, request: Request) -> Contents:
    """Return the table that a file holds."""
    for start, read in _READER_BY_START.items():
        if re.match(start, raw, re.DOTALL):
            try:
                return read(raw, request)
            except (ImportError, MemoryError, KeyboardInterrupt, SystemExit):
                raise
            # Each library has its own error for a damaged file, and Rust's is not an Exception.
            except BaseException as error:
                if type(error) is ValueError:
                    raise
                raise ValueError(
                    f"it is damaged ({error}): save the table as CSV or .npy"
                ) from None
    lines = text.split_lines(raw, request.say)
    del raw  # a large file is not held twice
    return text.read(lines, request)
