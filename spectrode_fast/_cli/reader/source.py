"""From a file or standard input to its bytes, unpacked, and from bytes to text."""

import bz2
import codecs
import gzip
import io
import lzma
import os
import sys
import zlib
from types import ModuleType
from typing import IO, Any

from ..._base.optional import import_optional
from ..._input import limits
from .request import Say

_MARKS = [  # UTF-32 first, as its mark starts with that of UTF-16
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
]
_PACKERS: dict[bytes, Any] = {b"\x1f\x8b": gzip, b"\xfd7zXZ": lzma}
_PACKERS |= {b"BZh%d1AY&SY" % level: bz2 for level in range(1, 10)}
_CHUNK = 1 << 24
SMALLER = "save a part of it as another file, or load it in Python and call the library"


def library(module: str, purpose: str) -> ModuleType:
    """Import the library that reads a format, or say how to install it."""
    package = module.partition(".")[0].replace("_", "-")
    return import_optional(module, package, "formats", f"reading {purpose}")


def require_size(size: float, *, packed: bool) -> None:
    """Refuse a content of this many bytes. Reading and fitting it takes several times as much."""
    most = min(limits.memory() / 4, limits.UNPACKED_BYTES if packed else float("inf"))
    if size > most:
        raise ValueError(
            f"it {'unpacks to' if packed else 'holds'} more than {most / 1e9:.2g} GB, which is the "
            f"limit here: {SMALLER}"
        )


def read_all(stream: IO[bytes], *, packed: bool) -> bytes:
    """Read to the end, or to the limit on size."""
    buffer = io.BytesIO()
    while buffer.write(stream.read(_CHUNK)):
        require_size(buffer.tell(), packed=packed)
    return buffer.getvalue()


def unpacked(raw: bytes) -> bytes:
    """Undo gzip, bzip2 or xz."""
    for start, module in _PACKERS.items():
        if raw.startswith(start):
            try:
                return read_all(module.open(io.BytesIO(raw)), packed=True)
            except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
                raise ValueError(f"damaged {module.__name__} data: {error}") from None
    return raw


def load(name: str) -> bytes:
    """Return the content of a file, or of standard input for "-"."""
    if name == "-":
        if sys.stdin is None:
            raise ValueError("it is closed")
        return unpacked(read_all(sys.stdin.buffer, packed=False))
    with open(name, "rb") as file:
        size = os.fstat(file.fileno()).st_size  # 0 for a pipe
        require_size(size, packed=False)
        return unpacked(file.read() if size else read_all(file, packed=False))


def _encoding(raw: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    head = raw[:4096]  # in UTF-16 with no mark, nearly every other byte is 0
    for start, encoding in (1, "utf-16-le"), (0, "utf-16-be"):
        if head[start::2].count(0) > 0.4 * len(head) and 0 not in head[1 - start :: 2]:
            return encoding
    return None


def decode(raw: bytes, say: Say) -> str:
    """Return text with plain line ends."""
    encoding = _encoding(raw)
    if encoding is None and 0 in raw:
        raise ValueError("it is not text, nor a format that is read: save the table as CSV or .npy")
    try:
        text = raw.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            line = raw[: error.start].decode(encoding, "replace").count("\n") + 1
            raise ValueError(f"line {line}: damaged or cut short, and not {encoding}") from None
        say("it is not UTF-8, so it is read as Windows-1252")
        text = raw.decode("cp1252", "replace")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text.replace("\ufeff", "").replace("\u200b", "").rstrip("\x1a")
