"""`spectrode fit`: from data to its population spectrum and a cleaned covariance."""

import argparse
import json
import textwrap
from pathlib import Path
from typing import Any

import numpy as np

from .._base.types import Floats
from .._base.warnings import issue_warnings
from .._estimation.row_spectra import row_atoms
from .._limit.psd import PSD
from .._limit.spectrode import spectrode
from .._plots.shrinkage import plot_ratio
from . import estimates, files, wording
from .estimates import Estimate
from .hints import find_hints
from .reader import DataTable, read_table
from .samples import read_samples
from .terminal import say, stage

_QUANTILES = {"min": 0, "25%": 0.25, "median": 0.5, "75%": 0.75, "max": 1}
_MOST_SHOWN = 60


def _condition(values: Floats) -> float | None:
    return float(values.max() / values.min()) if values.min() > 0 else None


def _json(table: DataTable, found: Estimate, hints: list[str]) -> str:
    report: dict[str, Any] = {"n": found.samples, "p": len(table.names), "columns": table.labels}
    report |= {key: values.tolist() for key, values in found.spectra.items()}
    report |= {"converged": found.converged, "iterations": found.iterations}
    report["sphericity"] = found.test._asdict() if found.test else None
    report["components"] = found.count._asdict() if found.count else None
    report["condition"] = {key: _condition(found.spectra[key]) for key in ("sample", "shrunk")}
    return json.dumps(report | {"hints": hints}, allow_nan=False)


def _findings(found: Estimate) -> list[str]:
    lines = []
    if found.count and found.count.rank:
        lines.append(
            f"{wording.standing(found.count.rank)} above the noise, with "
            f"{found.count.share:.0%} of the variance (each column counting alike)."
        )
        if found.count.doubtful:
            lines[-1] += " The spectrum has no clear gap, so that count is rough."
    elif found.count:
        lines.append("0 components stand above the noise: the columns look uncorrelated.")
    before, after = (_condition(found.spectra[key]) for key in ("sample", "shrunk"))
    lines.append(
        "The condition number (largest over least eigenvalue) is "
        f"{f'{before:.3g}' if before else 'infinite'} before cleaning, and "
        f"{f'{after:.3g}' if after else 'infinite'} after."
    )
    return lines


def _summary(table: DataTable, found: Estimate, hints: list[str]) -> str:
    p = len(table.names)
    labels = [label if label.isprintable() else repr(label) for label in table.labels]
    if p > _MOST_SHOWN:
        labels[_MOST_SHOWN - 5 : -5] = [f"... ({p - _MOST_SHOWN} more, which --json lists)"]
    lines = [
        f"n = {found.samples} samples, p = {p} features",
        textwrap.fill(f"columns: {', '.join(labels)}", 100, subsequent_indent="  "),
        "",
        *(wording.paragraph(line) for line in _findings(found) + hints),
        "",
        f"{'eigenvalues':<12}" + "".join(f"{name:>12}" for name in [*_QUANTILES, "mean"]),
    ]
    for name, values in found.spectra.items():
        figures = [*np.quantile(values, list(_QUANTILES.values())), values.mean()]
        lines.append(f"{name:<12}" + "".join(f"{figure:>12.5g}" for figure in figures))
    if found.test:
        chance = wording.chance(found.test.pvalue)
        line = f"sphericity test: statistic {found.test.statistic:.4g}, p-value "
        line += chance if "<" in chance else f"= {chance}"
        lines += ["", line if found.test_holds else f"{line} (these data break its assumptions)"]
    return "\n".join(lines)


def _draw(figure: Any, table: DataTable, found: Estimate, *, scaled: bool) -> None:
    figure.set_size_inches(10, 4.2)
    title = f"{Path(table.name).name}: n = {found.samples}, p = {len(table.names)}"
    figure.suptitle(f"{title}, columns on a common scale" if scaled else title, parse_math=False)
    left, right = figure.subplots(1, 2)
    drawn = found.drawn
    if drawn.sample.any():
        rows = row_atoms(drawn.rows, drawn.n, drawn.sample.size)
        law = PSD(*rows) if rows else None
        esd = spectrode(
            drawn.fit.population, drawn.sample.size / drawn.n, tol=1e-6, row_spectrum=law
        )
        esd.plot(left, sample=drawn.sample)
        plot_ratio(drawn.sample, drawn.fit.shrunk, right)


def _read(options: argparse.Namespace) -> DataTable:
    if not options.matrix:
        remedy = "" if options.robust else ", and --robust fills the gaps"
        return read_samples(options, gaps=options.robust, remedy=remedy)
    stage("reading")
    table = read_table(options.file, options, say)
    if (missing := np.isnan(table.values)).any():
        place = table.place(*np.argwhere(missing)[0])
        raise ValueError(
            f"{place}: a value is missing, and --matrix needs them all: fill it in, or remove the "
            "variable with --columns and --drop-lines"
        )
    return table


def _estimate(table: DataTable, options: argparse.Namespace) -> Estimate:
    with wording.errors_in_flags(options):
        if options.matrix:
            return estimates.matrix(table, options)
        if options.robust:
            return estimates.robust(table, options)
        return estimates.plain(table, options)


def run(options: argparse.Namespace) -> None:
    """Carry out the command."""
    files.check_destinations(options)
    table = _read(options)
    files.require_room(options.output, len(table.names) ** 2, may_transpose=not options.matrix)
    stage("fitting")
    found = _estimate(table, options)
    heavy = [note for note in found.notes if "heavy-tailed" in str(note)]
    hints = {} if options.matrix else find_hints(table, options, bool(heavy))
    covered = heavy + [n for n in found.notes if "--prices" in hints and "autocorrelated" in str(n)]
    issue_warnings(note for note in found.notes if note not in covered)
    stage("writing")
    contents = {}
    if options.output is not None:
        labels = table.labels
        contents[options.output] = files.table_bytes(
            options.output, found.covariance(), labels, labels
        )
    if options.plot is not None:
        contents[options.plot] = files.picture_bytes(
            options.plot, lambda figure: _draw(figure, table, found, scaled=options.robust)
        )
    sentences = list(hints.values())
    report = (_json if options.json else _summary)(table, found, sentences)
    files.deliver(options, contents, report, sentences)
