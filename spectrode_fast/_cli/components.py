"""`spectrode components`: how many principal components to keep, and the data without noise."""

import argparse
import json
from pathlib import Path
from typing import Any

import numpy as np

from .._base.warnings import issue_warnings
from .._components import counting
from .._components.counting import Components
from .._components.denoising import denoise_matrix
from .._components.doubts import doubts
from .._components.model import checked_options, fit_table
from .._components.signal import signal_of
from . import files, wording
from .esd import describe
from .hints import find_hints
from .reader import DataTable
from .samples import named, read_samples
from .terminal import stage

_MOST_SHOWN = 30
_NOISES = {
    "unequal": "noise of unequal variances",
    "white": "white noise",
    "correlated": "correlated noise",
    "poisson": "Poisson noise",
}


def _json(table: DataTable, found: Components, hints: list[str]) -> str:
    report: dict[str, Any] = {
        "n": len(table.values),
        "p": len(table.names),
        "columns": table.labels,
    }
    report |= {
        key: np.asarray(value).tolist() for key, value in vars(found).items() if key != "noise"
    }
    return json.dumps(report | {"noise": describe(found.noise), "hints": hints}, allow_nan=False)


def _verdicts(found: Components, noise: str, cut_short: bool) -> list[str]:
    """Return the count to keep, and then the count that can be detected."""
    major, rank = found.major, found.rank
    values = found.correlation_eigenvalues
    keep = f"Keep {major} component{'s' if major != 1 else ''}, by parallel analysis"
    if major:
        keep += f": {values[:major].sum() / values.sum():.0%} of the variance"
    detected = f"{wording.standing(rank)} above {_NOISES[noise]}"
    if cut_short:
        detected = f"At least {detected}"
    elif rank > major:
        detected = f"In all, {detected}"
    if rank > major:
        detected += f". Those past the first {major} are real, but small"
    return [f"{keep}.", f"{detected}."]


def _rows(found: Components, cut_short: bool) -> list[str]:
    """Return the table of the components, and of the first eigenvalue that was not counted."""
    names = "component", "eigenvalue", "kind", "over noise", "p-value", "strength", "overlap"
    rest = "uncounted" if cut_short else "noise"
    rows = []
    for k, pvalue in enumerate(found.pvalues[: found.eigenvalues.size]):
        cells = [
            str(k + 1),
            f"{found.correlation_eigenvalues[k]:.5g}",
            "major" if k < found.major else "small" if k < found.rank else rest,
            f"{found.eigenvalues[k]:.5g}",
            wording.chance(pvalue),
        ]
        if k < found.rank:
            cells += [f"{found.strengths[k]:.5g}", f"{found.overlaps[k]:.3f}"]
        rows.append("".join(f"{cell:>12}" for cell in cells))
    if len(rows) > _MOST_SHOWN:
        rows[_MOST_SHOWN - 5 : -5] = [f"  ... {len(rows) - _MOST_SHOWN} more, which --json lists"]
    return ["".join(f"{name:>12}" for name in names), *rows]


def _summary(
    table: DataTable,
    found: Components,
    cut_short: bool,
    options: argparse.Namespace,
    hints: list[str],
) -> str:
    size = f"n = {len(table.values)} samples, p = {len(table.names)} features"
    if gaps := np.count_nonzero(np.isnan(table.values)):
        size += f", {gaps:,} missing"
    thresholds = (
        f"thresholds at the level {options.alpha:g}: {found.major_threshold:.5g} for the "
        f"eigenvalue, and {found.threshold:.5g} over noise"
    )
    sentences = map(wording.paragraph, _verdicts(found, options.noise, cut_short) + hints)
    return "\n".join([size, *sentences, "", *_rows(found, cut_short), "", thresholds])


def run(options: argparse.Namespace) -> None:
    """Carry out the command."""
    files.check_destinations(options)
    table = read_samples(options, gaps=True)
    files.require_room(options.output, table.values.size)
    stage("counting components")
    with wording.errors_in_flags(options):
        asked = checked_options(
            options.noise, options.assume_centered, options.alpha, options.max_rank
        )
        model = fit_table(named(table), asked)
        found = counting.describe(model, asked.alpha)
    issue_warnings(model.data.notes + doubts(model))
    contents = {}
    stage("writing")
    if options.output is not None:
        if model.cut_short or model.factors is not None:  # denoising counts further by default
            signal, notes = denoise_matrix(named(table), asked)
            issue_warnings(note for note in notes if "nothing was removed" in str(note))
        else:
            signal = signal_of(model)
        contents[options.output] = files.table_bytes(
            options.output, signal, table.labels, table.row_labels, table.corner
        )
    if options.plot is not None:
        contents[options.plot] = files.picture_bytes(
            options.plot,
            lambda figure: found.plot(figure.subplots()).set_title(
                Path(table.name).name, parse_math=False
            ),
        )
    hints = list(find_hints(table, options, False).values())
    if options.json:
        report = _json(table, found, hints)
    else:
        report = _summary(table, found, model.cut_short, options, hints)
    files.deliver(options, contents, report, hints)
