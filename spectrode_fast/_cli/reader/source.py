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
from typing import IO

from ..._base.optional import import_optional
from ..._input import limits
from .request import Say

_BYTE_ORDER_MARKS = [  # UTF-32 first, as its mark starts with that of UTF-16
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
]
_MODULE_BY_SIGNATURE: dict[bytes, ModuleType] = {b"\x1f\x8b": gzip, b"\xfd7zXZ": lzma}
_MODULE_BY_SIGNATURE |= {b"BZh%d1AY&SY" % level: bz2 for level in range(1, 10)}
_CHUNK_BYTES = 1 << 24  # that are read between two checks of the size
REMEDY_FOR_SIZE = "save a part of it as another file, or load it in Python and call the library"


def library(module: str, purpose: str) -> ModuleType:
    """Import the library that reads a format, or say how to install it."""
    package = module.partition(".")[0].replace("_", "-")
    return import_optional(module, package, "formats", f"reading {purpose}")


def require_size(size: float, *, packed: bool) -> None:
    """Refuse a content of too many bytes. `packed` says that the file holds it compressed."""
    most = limits.memory() / 4  # reading and fitting it takes several times as much
    if packed:
        most = min(most, limits.UNPACKED_BYTES)
    if size > most:
        raise ValueError(
            f"it {'unpacks to' if packed else 'holds'} more than {most / 1e9:.2g} GB, which is the "
            f"limit here: {REMEDY_FOR_SIZE}"
        )


def read_all(stream: IO[bytes], *, packed: bool) -> bytes:
    """Read to the end, or to the limit on size."""
    buffer = io.BytesIO()
    while buffer.write(stream.read(_CHUNK_BYTES)):
        require_size(buffer.tell(), packed=packed)
    return buffer.getvalue()


def unpacked(raw: bytes) -> bytes:
    """Undo gzip, bzip2 or xz."""
    for signature, module in _MODULE_BY_SIGNATURE.items():
        if raw.startswith(signature):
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
    for mark, encoding in _BYTE_ORDER_MARKS:
        if raw.startswith(mark):
            return encoding
    # In UTF-16 with no mark, a digit or a Latin letter has one byte that is 0. So nearly half of
    # all bytes are, and always on the same side.
    head = raw[:4096]
    even_bytes = head[0::2]
    odd_bytes = head[1::2]
    if odd_bytes.count(0) > 0.4 * len(head) and 0 not in even_bytes:
        return "utf-16-le"
    if even_bytes.count(0) > 0.4 * len(head) and 0 not in odd_bytes:
        return "utf-16-be"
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
    # Drop byte-order marks, spaces of zero width, and the Ctrl-Z with which DOS ends a file.
    return text.replace("\ufeff", "").replace("\u200b", "").rstrip("\x1a")
