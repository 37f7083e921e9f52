"""Write results: whole or not at all, and never over the input."""

import argparse
import contextlib
import csv
import gzip
import io
import os
import shutil
import sys
import uuid
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from .._input import checks
from .._input.checks import Floats


def _new_figure() -> Any:
    module = checks.optional("matplotlib.figure", "matplotlib", "plot", "--plot")
    return module.Figure(layout="constrained")


def _picture_format(name: str) -> str:
    return Path(name).suffix[1:].lower() or "png"


def check_destinations(options: argparse.Namespace) -> None:
    """Refuse, before any work is done, to write where that would fail or do harm."""
    source = None
    with contextlib.suppress(OSError, ValueError):
        if options.file is not None:
            source = os.fstat(sys.stdin.fileno()) if options.file == "-" else os.stat(options.file)
    taken = set()
    for flag, name in ("--output", options.output), ("--plot", options.plot):
        if name is None or (flag, name) == ("--output", "-"):
            continue
        path = Path(name).resolve()
        if path.is_dir() or not path.parent.is_dir():
            raise ValueError(f"{flag} {name} must be a file in a folder that exists")
        if source and path.is_file() and os.path.samestat(source, path.stat()):
            raise ValueError(f"{flag} {name} would overwrite the input")
        if path in taken:
            raise ValueError("--output and --plot name the same file")
        taken.add(path)
    if options.output == "-" and options.json:
        raise ValueError("--json and --output - cannot share standard output")
    if options.output and Path(options.output).suffix.lower() in (".xlsx", ".xls", ".npz", ".mat"):
        raise ValueError(f"--output writes .csv, .tsv, .npy or .gz files, not {options.output}")
    if options.plot == "-":
        raise ValueError("--plot needs the name of a file")
    if options.plot is not None:
        formats = _new_figure().canvas.get_supported_filetypes()
        if _picture_format(options.plot) not in formats:
            raise ValueError(f"--plot {options.plot} must end in one of: {', '.join(formats)}")


def _as_text(label: str) -> str:
    """Stop a spreadsheet from taking a label for a formula."""
    return f"'{label}" if label.lstrip().startswith(("=", "+", "-", "@")) else label


def table_bytes(name: str, values: Floats, labels: Sequence[str], *, square: bool) -> bytes:
    """Return a table in the format that its file name asks for. A `square` one has row labels."""
    name = name.lower()
    if name.endswith(".gz"):
        return gzip.compress(table_bytes(name[:-3], values, labels, square=square), mtime=0)
    if name.endswith(".npy"):
        buffer = io.BytesIO()
        np.save(buffer, values)
        return buffer.getvalue()
    text, labels = io.StringIO(), [_as_text(label) for label in labels]
    writer = csv.writer(text, delimiter="\t" if name.endswith(".tsv") else ",", lineterminator="\n")
    writer.writerow(["", *labels] if square else labels)
    for i, row in enumerate(values):
        writer.writerow([labels[i], *row.tolist()] if square else row.tolist())
    # Excel reads UTF-8 only after a byte-order mark.
    return text.getvalue().encode("utf-8" if "".join(labels).isascii() else "utf-8-sig")


def picture_bytes(name: str, draw: Callable[[Any], object]) -> bytes:
    """Return the picture that `draw` makes on a new figure."""
    figure, buffer = _new_figure(), io.BytesIO()
    draw(figure)
    figure.savefig(buffer, format=_picture_format(name), dpi=150)
    return buffer.getvalue()


def write_all(contents: dict[str, bytes]) -> None:
    """Write each file beside its place, and only then move them all into it."""
    staged: dict[str, tuple[Path, Path]] = {}
    try:
        for name, content in contents.items():
            if name == "-":
                sys.stdout.buffer.write(content)
            elif os.path.exists(name) and not os.path.isfile(name):  # a pipe or a device
                Path(name).write_bytes(content)
            else:
                path = Path(name).resolve()
                draft = path.with_name(f".spectrode-{uuid.uuid4().hex}.part")
                staged[name] = draft, path
                with draft.open("xb") as file:
                    file.write(content)
                    file.flush()
                    os.fsync(file.fileno())
                if path.exists():
                    shutil.copymode(path, draft)
        for name in staged:
            os.replace(*staged[name])
    except BrokenPipeError:
        raise
    except OSError as error:
        raise OSError(error.errno, error.strerror, name) from None
    finally:
        for draft, _ in staged.values():
            with contextlib.suppress(OSError):
                draft.unlink()
