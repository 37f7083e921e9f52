"""From a file or standard input to text, or to the array of a .npy file."""

import codecs
import gzip
import io
import sys
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

Say = Callable[[str], None]

_MARKS = [  # UTF-32 first, as its mark starts with that of UTF-16
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
]
_OTHER_FORMATS = {
    b"PK\x03\x04": "a zip archive, such as .xlsx or .npz",
    b"\xd0\xcf\x11\xe0": "an Excel workbook",
    b"MATLAB 5.0": "a MATLAB file",
    b"MATLAB 7.3": "a MATLAB file",
    b"RDX3\n": "an R data file",
    b"\x89HDF": "an HDF5 file",
}


def _encoding(raw: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    head = raw[:4096]
    for start, encoding in (1, "utf-16-le"), (0, "utf-16-be"):
        if head[start::2].count(0) > 0.4 * len(head) and 0 not in head[1 - start :: 2]:
            return encoding
    return None


def _decode(raw: bytes, say: Say) -> str:
    encoding = _encoding(raw)
    try:
        return raw.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            line = raw[: error.start].decode(encoding, "replace").count("\n") + 1
            raise ValueError(f"line {line}: damaged or cut short, and not {encoding}") from None
    if 0 not in raw:
        say("it is not UTF-8, so it is read as Windows-1252")
    return raw.decode("cp1252", "replace")


def load(name: str, say: Say) -> str | NDArray[Any]:
    """Return the text of a file, with plain line ends, or its array. The content decides."""
    raw = sys.stdin.buffer.read() if name == "-" else Path(name).read_bytes()
    if raw.startswith(b"\x1f\x8b"):
        try:
            raw = gzip.decompress(raw)
        except (OSError, EOFError, zlib.error) as error:
            raise ValueError(f"damaged gzip data: {error}") from None
    if raw.startswith(b"\x93NUMPY"):
        try:
            return np.asarray(np.load(io.BytesIO(raw), allow_pickle=False))
        except Exception as error:  # a damaged header raises nearly anything
            raise ValueError(f"not a .npy file of numbers: {error}") from None
    for start, kind in _OTHER_FORMATS.items():
        if raw.startswith(start):
            raise ValueError(f"it is {kind}: save the table as CSV or .npy")
    text = _decode(raw, say)
    if "\0" in text:
        raise ValueError("it is not text: save the table as CSV or .npy")
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text.replace("\ufeff", "").replace("\u200b", "").rstrip("\x1a")
