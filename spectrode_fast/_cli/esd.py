"""`spectrode esd`: from a population spectrum to its limit."""

import argparse
import json
import re
from typing import Any

import numpy as np

from .._base.types import Floats
from .._input import checks
from .._limit.esd import ESD
from .._limit.psd import PSD
from .._limit.spectrode import spectrode
from . import files
from .arguments import parse
from .reader import DataTable, complete, read_table
from .terminal import say, stage

_WEIGHT = re.compile(r"(?i)^w$|weight|count|multiplicit|mass|prob|freq")
_VALUE = re.compile(r"(?i)^t$|eigen|value|lambda|atom|tau")
_MOST_SHOWN = 40


def _may_be_an_index(first: Floats, second: Floats) -> bool:
    """Values that count from 0 or 1, unless the second column reads well as shares or counts."""
    counts = first.size > 1 and first[0] in (0, 1) and (np.diff(first) == 1).all()
    weighs = abs(second.sum() - 1) < 1e-6 or (first[0] == 1 and not (second % 1).any())
    return bool(counts and not weighs)


def _columns(table: DataTable, *, chosen: bool) -> tuple[Floats, Floats | None]:
    """Return the eigenvalues of a table, and their weights."""
    rows, width = table.values.shape
    named = [bool(_WEIGHT.search(label)) for label in table.labels]
    if width == 1 or (rows == 1 and not (width == 2 and any(named))):
        return table.values.ravel(), None
    if width > 2:
        raise ValueError(
            f"{table.name} has {rows} rows of {width} numbers, but eigenvalues come as one column, "
            "one row, or value and weight columns: choose with --columns, or for data use "
            "`spectrode fit`"
        )
    value = 1 if named == [True, False] else 0
    if not any(named) and _VALUE.search(table.labels[1]):
        raise ValueError(
            f"{table.place(0, 1)}: {table.labels[1]!r} does not look like the name of weights: "
            "choose the eigenvalues with --columns, or name that column 'weight'"
        )
    is_settled = any(named) or chosen or _VALUE.search(table.labels[0])
    if not is_settled and _may_be_an_index(*table.values.T):
        raise ValueError(
            f"{table.place(0, 0)}: this column may be an index, or eigenvalues with their weights "
            f"beside them: give --columns {table.column_places[1]}, or for weights --columns "
            f"{table.column_places[0]},{table.column_places[1]}"
        )
    say(
        f"reading {table.labels[value]!r} as eigenvalues and {table.labels[1 - value]!r} as weights"
    )
    return table.values[:, value], table.values[:, 1 - value]


def _read_spectrum(path: str, options: argparse.Namespace) -> tuple[Floats, Floats | None]:
    stage("reading")
    table = complete(read_table(path, options, say), options.drop_missing, say)
    values, weights = _columns(table, chosen=bool(options.columns))
    try:
        PSD(values, weights)
    except ValueError as error:
        row, column = np.unravel_index(np.argmin(table.values), table.values.shape)
        raise ValueError(f"{table.place(int(row), int(column))}: {error}") from None
    return values, weights


def _row_spectrum(options: argparse.Namespace) -> PSD | None:
    if options.row_spectrum is None:
        return None
    # The flags for reading belong to --file, if there is one.
    if options.file is None:
        return PSD(*_read_spectrum(options.row_spectrum, options))
    try:
        return PSD(*_read_spectrum(options.row_spectrum, parse(["esd", "--gamma", "1"])))
    except ValueError as error:
        problem = re.sub(r"[:;.] [^:;]*--[a-z].*", "", str(error))  # without the flags it offers
        raise ValueError(
            f"{problem}. The flags for reading apply to --file, so save the row spectrum as one "
            "plain column"
        ) from None


def _population(options: argparse.Namespace) -> tuple[Floats, Floats | None]:
    values = np.array(options.eigenvalues, dtype=np.float64)
    weights = None
    if options.file is not None:
        if values.size:
            raise ValueError("give the eigenvalues as arguments or in --file, not both")
        values, weights = _read_spectrum(options.file, options)
    elif not (values.size or options.uniform):
        raise ValueError("give some eigenvalues, --file or --uniform")
    if options.weights is not None:
        if weights is not None:
            raise ValueError("give the weights in --weights or in --file, not both")
        weights = np.array(options.weights)
    return values, weights


def _gamma(options: argparse.Namespace, values: Floats, weights: Floats | None) -> float:
    if options.samples is None:
        return float(options.gamma)
    if options.uniform or (weights is not None and (weights % 1).any()):
        raise ValueError(
            "--samples needs p, so weights must be whole counts, with no --uniform: use --gamma"
        )
    p = values.size if weights is None else weights.sum()
    return float(p / checks.positive_number("--samples", options.samples))


def _figures(esd: ESD) -> dict[str, float]:
    return {
        "mass_at_zero": esd.mass_at_zero,
        "mean": esd.mean(),
        "median": esd.median(),
        "mode": esd.mode(),
    }


def describe(esd: ESD) -> dict[str, Any]:
    """Return an ESD's part of the JSON."""
    support = {"intervals": esd.intervals.tolist(), "masses": esd.masses.tolist()}
    return {"gamma": esd.gamma, **support, **_figures(esd), "error_estimate": esd.error_estimate}


def _report(esd: ESD) -> str:
    count = len(esd.masses)
    lines = [f"{'gamma':<14}{esd.gamma:.10g}", f"{'intervals':<14}{count}"]
    rows = [
        f"  [{low:.10g}, {high:.10g}]  mass {mass:.10g}"
        for (low, high), mass in zip(esd.intervals, esd.masses, strict=True)
    ]
    if count > _MOST_SHOWN:
        half = _MOST_SHOWN // 2
        rows[half:-half] = [f"  ... {count - _MOST_SHOWN} more, which --json lists"]
    rest = [f"{key.replace('_', ' '):<14}{value:.10g}" for key, value in _figures(esd).items()]
    return "\n".join(lines + rows + rest)


def run(options: argparse.Namespace) -> None:
    """Carry out the command."""
    files.check_destinations(options)
    values, weights = _population(options)
    boxes = np.reshape(options.uniform, (-1, 3))
    psd = PSD(values, weights, uniforms=boxes[:, :2], uniform_weights=boxes[:, 2])
    gamma = _gamma(options, values, weights)
    row_spectrum = _row_spectrum(options)
    stage("solving")
    esd = spectrode(psd, gamma, tol=options.tol, row_spectrum=row_spectrum)
    stage("writing")
    contents = {}
    if options.output is not None:
        x, density = esd.grid(options.points)
        table = np.column_stack([x, density, esd.cdf(x)])
        labels = ["x", "density", "cdf"]
        contents[options.output] = files.table_bytes(options.output, table, labels)
    if options.plot is not None:
        picture = files.picture_bytes(options.plot, lambda figure: esd.plot(figure.subplots()))
        contents[options.plot] = picture
    files.deliver(options, contents, json.dumps(describe(esd)) if options.json else _report(esd))
