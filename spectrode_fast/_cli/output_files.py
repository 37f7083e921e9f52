"""Write results: whole or not at all, and never over the input."""

import argparse
import contextlib
import csv
import gzip
import io
import os
import re
import shutil
import sys
import uuid
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from .._base.optional import import_optional
from .._base.types import Floats
from .._input import limits
from .terminal import say, stage

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Endings that promise a format which is not written. Any other, such as .dat, gets CSV.
_OTHER_FORMATS = re.compile(
    r"(?i)\.(parquet|pq|feather|arrow|ipc|orc|avro|xls[xmb]?|ods|npz|mat|h5|hdf5?|nc|pkl|pickle"
    r"|rds|rdata|rda|dta|sav|sqlite|jsonl?|xml|html?|ya?ml|docx?|pdf|png|jpe?g|svg"
    r"|zip|tar|tgz|bz2|xz|zst|7z)(\.gz)?$"
)
# The memory for each number of a table, while it is written: three copies of a double, or of about
# 20 characters.
_BYTES_AS_NPY = 24
_BYTES_AS_TEXT = 60


def _new_figure() -> "Figure":
    module = import_optional("matplotlib.figure", "matplotlib", "plot", "--plot")
    return module.Figure(layout="constrained")


def _picture_format(name: str) -> str:
    return Path(name).suffix[1:].lower() or "png"


def _input_files(options: argparse.Namespace) -> list[os.stat_result]:
    """Identify the files that are read, under whatever name or link."""
    inputs = []
    for name in filter(None, [options.file, vars(options).get("row_spectrum")]):
        with contextlib.suppress(OSError, ValueError, AttributeError):  # the reader reports these
            inputs.append(os.fstat(sys.stdin.fileno()) if name == "-" else os.stat(name))
    return inputs


def check_destinations(options: argparse.Namespace) -> None:
    """Refuse, before any work is done, to write where that would fail or do harm."""
    inputs = _input_files(options)
    destinations = set()
    for flag, name in ("--output", options.output), ("--plot", options.plot):
        if name is None or (flag, name) == ("--output", "-"):
            continue
        path = Path(name).resolve()
        if path.is_dir() or not path.parent.is_dir():
            raise ValueError(f"{flag} {name} must be a file in a folder that exists")
        if path.is_file() and any(os.path.samestat(each, path.stat()) for each in inputs):
            raise ValueError(f"{flag} {name} would overwrite the input")
        if path in destinations:
            raise ValueError("--output and --plot name the same file")
        destinations.add(path)
    if options.output == "-" and options.json:
        raise ValueError("--json and --output - cannot share standard output")
    if options.output and _OTHER_FORMATS.search(options.output):
        raise ValueError(
            f"--output writes .csv, .tsv, .txt or .npy, plain or with .gz, not {options.output}"
        )
    if options.plot == "-":
        raise ValueError("--plot needs the name of a file")
    if options.plot is not None:
        formats = _new_figure().canvas.get_supported_filetypes()
        if _picture_format(options.plot) not in formats:
            raise ValueError(f"--plot {options.plot} must end in one of: {', '.join(formats)}")


def _as_text(label: str) -> str:
    """Stop a spreadsheet from taking a label for a formula."""
    return f"'{label}" if label.lstrip().startswith(("=", "+", "-", "@")) else label


def require_room(name: str | None, n_cells: int, *, may_transpose: bool = False) -> None:
    """Refuse, before the work is done, to write a table that cannot be held."""
    if name is None:
        return
    is_npy = name.lower().endswith((".npy", ".npy.gz"))
    remedy = "leave it out"
    if not is_npy and n_cells * _BYTES_AS_NPY <= limits.memory():
        remedy += ", or write .npy"
    if may_transpose:
        remedy += ", or give --transpose if the rows are features"
    size = n_cells * (_BYTES_AS_NPY if is_npy else _BYTES_AS_TEXT)
    limits.require_memory(size, f"--output {name}, of {n_cells:,} numbers,", remedy)


def table_bytes(
    name: str,
    values: Floats,
    labels: Sequence[str],
    *,
    row_labels: Sequence[str] | NDArray[np.object_] | None = None,
    corner: str = "",
) -> bytes:
    """Return a table in the format that its file name asks for. `corner` heads the row labels."""
    name = name.lower()
    if name.endswith(".gz"):
        plain = table_bytes(
            name.removesuffix(".gz"), values, labels, row_labels=row_labels, corner=corner
        )
        return gzip.compress(plain, mtime=0)
    if name.endswith(".npy"):
        buffer = io.BytesIO()
        np.save(buffer, values)
        return buffer.getvalue()
    text = io.StringIO()
    delimiter = "\t" if name.endswith(".tsv") else ","
    writer = csv.writer(text, delimiter=delimiter, lineterminator="\n")
    writer.writerow(map(_as_text, labels if row_labels is None else [corner, *labels]))
    for i, row in enumerate(values):
        label = [] if row_labels is None else [_as_text(row_labels[i])]
        writer.writerow(label + row.tolist())
    # Excel reads UTF-8 only after a byte-order mark.
    content = text.getvalue()
    return content.encode("utf-8" if content.isascii() else "utf-8-sig")


def picture_bytes(name: str, draw: Callable[["Figure"], object]) -> bytes:
    """Return the picture that `draw` makes on a new figure."""
    figure = _new_figure()
    buffer = io.BytesIO()
    draw(figure)
    try:
        figure.savefig(buffer, format=_picture_format(name), dpi=150)
    except Exception as error:  # a format may need a program, as .pgf needs TeX
        raise ValueError(f"--plot {name} could not be made: {error}. Try .png or .pdf") from None
    return buffer.getvalue()


def _descriptor(name: str) -> int | None:
    """Return the open descriptor that a name such as /dev/stdout stands for.

    Opening that name anew, or replacing its file, would undo the shell's ``>>``.
    """
    if match := re.fullmatch(r"/(?:dev|proc/self)/fd/(\d+)", name):
        return int(match[1])
    for number in 1, 2:  # standard output and standard error
        with contextlib.suppress(OSError):
            if os.path.samestat(os.stat(name), os.fstat(number)):
                return number
    return None


def _write_draft(draft: Path, content: bytes, destination: Path) -> None:
    """Write a new file through to the disk, with the permissions of the one it is to replace."""
    with draft.open("xb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())
    if destination.exists():
        shutil.copymode(destination, draft)


def _write_all(contents: dict[str, bytes]) -> None:
    """Write each file beside its place, and only then move them all into it."""
    staged: dict[str, tuple[Path, Path]] = {}
    try:
        for name, content in contents.items():
            if name == "-":
                sys.stdout.buffer.write(content)
            elif (number := _descriptor(name)) is not None:
                with open(number, "wb", closefd=False) as stream:
                    stream.write(content)
            elif os.path.exists(name) and not os.path.isfile(name):  # a pipe or a device
                Path(name).write_bytes(content)
            else:
                path = Path(name).resolve()
                draft = path.with_name(f".spectrode-{uuid.uuid4().hex}.part")
                staged[name] = draft, path
                _write_draft(draft, content, path)
        for name in staged:  # the error below gives the name
            draft, path = staged[name]
            os.replace(draft, path)
    except BrokenPipeError:
        raise
    except OSError as error:
        raise OSError(error.errno, error.strerror, name) from None
    finally:
        for draft, _ in staged.values():
            with contextlib.suppress(OSError):
                draft.unlink()


def deliver(
    options: argparse.Namespace, contents: dict[str, bytes], report: str, hints: Sequence[str] = ()
) -> None:
    """Write the files and print the report. Hints that nobody would read there go out as notes."""
    stage("")
    _write_all(contents)
    if options.json or options.output == "-":
        for hint in hints:
            say(hint)
    if options.output != "-":
        print(report)
