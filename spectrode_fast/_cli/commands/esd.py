"""`spectrode esd`: from a population spectrum to its limit."""

import argparse
import json
import re

import numpy as np

from ..._base.types import Floats
from ..._input import checks
from ..._limit.esd import ESD
from ..._limit.psd import PSD
from ..._limit.spectrode import spectrode
from .. import output_files, wording
from ..arguments import parse
from ..reader import DataTable, complete_rows, read_table
from ..terminal import say, stage

_WEIGHT_NAME = re.compile(r"(?i)^w$|weight|count|multiplicit|mass|prob|freq")
_VALUE_NAME = re.compile(r"(?i)^t$|eigen|value|lambda|atom|tau")
_MOST_INTERVALS_SHOWN = 40


def _may_be_an_index(first: Floats, second: Floats) -> bool:
    """Say whether the first column counts from 0 or 1, and the second is not plainly weights."""
    counts_rows = first.size > 1 and first[0] in (0, 1) and (np.diff(first) == 1).all()
    are_probabilities = abs(second.sum() - 1) < 1e-6  # as written with seven digits or more
    are_multiplicities = first[0] == 1 and not (second % 1).any()
    return bool(counts_rows and not (are_probabilities or are_multiplicities))


def _require_weights_second(table: DataTable, *, columns_chosen: bool) -> None:
    """Stop if two columns, neither named as weights, may be an index and the eigenvalues."""
    first_label, second_label = table.labels
    if _VALUE_NAME.search(second_label):
        raise ValueError(
            f"{table.place(0, 1)}: {second_label!r} does not look like the name of weights: "
            "choose the eigenvalues with --columns, or name that column 'weight'"
        )
    if columns_chosen or _VALUE_NAME.search(first_label):
        return
    if _may_be_an_index(table.values[:, 0], table.values[:, 1]):
        first_place, second_place = table.column_places
        raise ValueError(
            f"{table.place(0, 0)}: this column may be an index, or eigenvalues with their weights "
            f"beside them: give --columns {second_place}, or for weights --columns "
            f"{first_place},{second_place}"
        )


def _values_and_weights(table: DataTable, *, columns_chosen: bool) -> tuple[Floats, Floats | None]:
    """Return the eigenvalues of a table, and their weights if it has any."""
    n_rows, n_columns = table.values.shape
    labels = table.labels
    names_weights = [bool(_WEIGHT_NAME.search(label)) for label in labels]
    has_named_weights = n_columns == 2 and any(names_weights)
    if n_columns == 1 or (n_rows == 1 and not has_named_weights):
        return table.values.ravel(), None
    if n_columns > 2:
        raise ValueError(
            f"{table.name} has {n_rows} rows of {n_columns} numbers, but eigenvalues come as one "
            "column, one row, or value and weight columns: choose with --columns, or for data use "
            "`spectrode fit`"
        )
    if not has_named_weights:
        _require_weights_second(table, columns_chosen=columns_chosen)
    weight_column = 0 if names_weights == [True, False] else 1
    value_column = 1 - weight_column
    say(f"reading {labels[value_column]!r} as eigenvalues and {labels[weight_column]!r} as weights")
    return table.values[:, value_column], table.values[:, weight_column]


def _read_spectrum(path: str, options: argparse.Namespace) -> tuple[Floats, Floats | None]:
    stage("reading")
    table = complete_rows(read_table(path, options, say), say, drop_missing=options.drop_missing)
    values, weights = _values_and_weights(table, columns_chosen=bool(options.columns))
    try:
        PSD(values, weights)
    except ValueError as error:  # a negative number, most likely: point at the least
        row, column = np.unravel_index(np.argmin(table.values), table.values.shape)
        raise ValueError(f"{table.place(int(row), int(column))}: {error}") from None
    return values, weights


def _row_spectrum(options: argparse.Namespace) -> PSD | None:
    if options.row_spectrum is None:
        return None
    # The flags for reading belong to --file, if there is one.
    if options.file is None:
        return PSD(*_read_spectrum(options.row_spectrum, options))
    default_options = parse(["esd", "--gamma", "1"])
    try:
        return PSD(*_read_spectrum(options.row_spectrum, default_options))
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
    """Return --gamma, or n_features / --samples, where the weights are multiplicities."""
    if options.samples is None:
        return float(options.gamma)
    if options.uniform or (weights is not None and (weights % 1).any()):
        raise ValueError(
            "--samples needs p, so weights must be whole counts, with no --uniform: use --gamma"
        )
    n_features = values.size if weights is None else weights.sum()
    return float(n_features / checks.positive_number("--samples", options.samples))


def _figures(esd: ESD) -> dict[str, float]:
    return {
        "mass_at_zero": esd.mass_at_zero,
        "mean": esd.mean(),
        "median": esd.median(),
        "mode": esd.mode(),
    }


def json_fields(esd: ESD) -> dict[str, object]:
    """Return an ESD's part of a JSON report."""
    return {
        "gamma": esd.gamma,
        "intervals": esd.intervals.tolist(),
        "masses": esd.masses.tolist(),
        **_figures(esd),
        "error_estimate": esd.error_estimate,
    }


def _text_report(esd: ESD) -> str:
    intervals = [
        f"  [{low:.10g}, {high:.10g}]  mass {mass:.10g}"
        for (low, high), mass in zip(esd.intervals, esd.masses, strict=True)
    ]
    ellipsis = "  ... {} more, which --json lists"
    lines = [
        f"{'gamma':<14}{esd.gamma:.10g}",
        f"{'intervals':<14}{len(intervals)}",
        *wording.abridged(
            intervals, _MOST_INTERVALS_SHOWN, ellipsis, n_last=_MOST_INTERVALS_SHOWN // 2
        ),
        *(f"{key.replace('_', ' '):<14}{value:.10g}" for key, value in _figures(esd).items()),
    ]
    return "\n".join(lines)


def run(options: argparse.Namespace) -> None:
    """Carry out the command."""
    output_files.check_destinations(options)
    values, weights = _population(options)
    uniforms = np.reshape(options.uniform, (-1, 3))  # each row is A, B, WEIGHT
    with wording.errors_in_flags(options):
        psd = PSD(values, weights, uniforms=uniforms[:, :2], uniform_weights=uniforms[:, 2])
    gamma = _gamma(options, values, weights)
    row_spectrum = _row_spectrum(options)
    stage("solving")
    with wording.errors_in_flags(options):
        esd = spectrode(psd, gamma, tol=options.tol, row_spectrum=row_spectrum)
    stage("writing")
    contents = {}
    if options.output is not None:
        with wording.errors_in_flags(options):
            x, density = esd.grid(options.points)
        table = np.column_stack([x, density, esd.cdf(x)])
        labels = ["x", "density", "cdf"]
        contents[options.output] = output_files.table_bytes(options.output, table, labels)
    if options.plot is not None:
        contents[options.plot] = output_files.picture_bytes(
            options.plot, lambda figure: esd.plot(figure.subplots())
        )
    report = json.dumps(json_fields(esd)) if options.json else _text_report(esd)
    output_files.deliver(options, contents, report)
