"""`spectrode fit`: from data to its population spectrum and a cleaned covariance."""

import argparse
import json
import textwrap
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ..._base.types import Floats
from ..._base.warnings import issue_warnings
from ..._estimation.row_spectra import row_atoms
from ..._limit.psd import PSD
from ..._limit.spectrode import spectrode
from ..._plots.shrinkage import plot_ratio
from .. import fitting_methods, output_files, wording
from ..fitting_methods import ComponentCount, Estimate
from ..hints import can_add_robust, find_hints
from ..reader import DataTable, read_table
from ..samples import read_samples
from ..terminal import say, stage

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_QUANTILES = {"min": 0, "25%": 0.25, "median": 0.5, "75%": 0.75, "max": 1}
_MOST_LABELS_SHOWN = 60
_PLOT_TOLERANCE = 1e-6  # of the CDF: far below a pixel


def _condition_number(eigenvalues: Floats) -> float | None:
    """Return the largest over the least, or None if that is infinite."""
    return float(eigenvalues.max() / eigenvalues.min()) if eigenvalues.min() > 0 else None


def _json_report(table: DataTable, estimate: Estimate, hints: list[str]) -> str:
    spectra = estimate.spectra
    components = None
    if count := estimate.components:
        components = {
            "rank": count.rank,
            "share": count.explained,
            "doubtful": count.is_doubtful,
            "major": count.major,
        }
    report = {
        "n": estimate.n_samples,
        "p": len(table.names),
        "columns": table.labels,
        **{name: eigenvalues.tolist() for name, eigenvalues in spectra.items()},
        "converged": estimate.converged,
        "iterations": estimate.iterations,
        "sphericity": estimate.sphericity._asdict() if estimate.sphericity else None,
        "components": components,
        "condition": {name: _condition_number(spectra[name]) for name in ("sample", "shrunk")},
        "hints": hints,
    }
    return json.dumps(report, allow_nan=False)


def _count_sentences(count: ComponentCount) -> list[str]:
    """Return the count to keep, and then the count that can be detected."""
    keep = wording.keep_sentence(count.major, count.correlation_eigenvalues)
    if count.rank == 0:
        return [keep, "0 components stand above the noise: the columns look uncorrelated."]
    detected = (
        f"{wording.components_stand(count.rank)} above the noise, with {count.explained:.0%} of "
        "the variance (net of noise, each column counting alike)."
    )
    if count.rank > count.major:
        detected = f"In all, {detected}"
    if count.is_doubtful:
        detected += " The spectrum has no clear gap, so that count is rough."
    return [keep, detected]


def _condition_sentence(spectra: dict[str, Floats]) -> str:
    def shown(name: str) -> str:
        number = _condition_number(spectra[name])
        return f"{number:.3g}" if number else "infinite"

    return (
        f"The condition number (largest over least eigenvalue) is {shown('sample')} before "
        f"cleaning, and {shown('shrunk')} after."
    )


def _eigenvalue_table(spectra: dict[str, Floats]) -> list[str]:
    lines = [f"{'eigenvalues':<12}" + wording.table_row([*_QUANTILES, "mean"])]
    for name, eigenvalues in spectra.items():
        figures = [*np.quantile(eigenvalues, list(_QUANTILES.values())), eigenvalues.mean()]
        lines.append(f"{name:<12}" + wording.table_row(f"{figure:.5g}" for figure in figures))
    return lines


def _text_report(table: DataTable, estimate: Estimate, hints: list[str]) -> str:
    labels = [label if label.isprintable() else repr(label) for label in table.labels]
    labels = wording.abridged(labels, _MOST_LABELS_SHOWN, "... ({} more, which --json lists)")
    sentences = _count_sentences(estimate.components) if estimate.components else []
    sentences += [_condition_sentence(estimate.spectra), *hints]
    lines = [
        f"n = {estimate.n_samples} samples, p = {len(table.names)} features",
        textwrap.fill(f"columns: {', '.join(labels)}", wording.WIDTH, subsequent_indent="  "),
        "",
        *map(wording.paragraph, sentences),
        "",
        *_eigenvalue_table(estimate.spectra),
    ]
    if test := estimate.sphericity:
        pvalue = wording.format_pvalue(test.pvalue)
        if not pvalue.startswith("<"):
            pvalue = f"= {pvalue}"
        caveat = "" if estimate.sphericity_is_valid else " (these data break its assumptions)"
        lines += ["", f"sphericity test: statistic {test.statistic:.4g}, p-value {pvalue}{caveat}"]
    return "\n".join(lines)


def _draw(figure: "Figure", table: DataTable, estimate: Estimate, *, scaled: bool) -> None:
    """Draw the sample's eigenvalues under the fitted limit, and beside them their shrinkage."""
    figure.set_size_inches(10, 4.2)
    title = f"{Path(table.name).name}: n = {estimate.n_samples}, p = {len(table.names)}"
    if scaled:
        title += ", columns on a common scale"
    figure.suptitle(title, parse_math=False)
    left, right = figure.subplots(1, 2)
    result = estimate.result
    if not result.sample.any():  # every column is constant
        return
    n_features = result.sample.size
    atoms = row_atoms(result.rows, result.n, n_features)
    row_spectrum = PSD(*atoms) if atoms else None
    gamma = n_features / result.n
    esd = spectrode(result.fit.population, gamma, tol=_PLOT_TOLERANCE, row_spectrum=row_spectrum)
    esd.plot(left, sample=result.sample)
    plot_ratio(result.sample, result.fit.shrunk, right)


def _read_matrix(options: argparse.Namespace) -> DataTable:
    stage("reading")
    table = read_table(options.file, options, say)
    if (missing := np.isnan(table.values)).any():
        i, j = np.argwhere(missing)[0]
        raise ValueError(
            f"{table.place(i, j)}: a value is missing, and --matrix needs them all: fill it in, or "
            "remove the variable with --columns and --drop-lines"
        )
    return table


def _read(options: argparse.Namespace) -> DataTable:
    if options.matrix:
        return _read_matrix(options)
    remedy = ", and --robust fills the gaps" if can_add_robust(options) else ""
    return read_samples(options, allow_missing=options.robust, remedy=remedy)


def _estimate(table: DataTable, options: argparse.Namespace) -> Estimate:
    with wording.errors_in_flags(options):
        if options.matrix:
            return fitting_methods.matrix(table, options)
        if options.robust:
            return fitting_methods.robust(table, options)
        return fitting_methods.plain(table, options)


def _hint_and_warn(
    table: DataTable, notes: list[Warning], options: argparse.Namespace
) -> list[str]:
    """Return the hints for the report, and warn of those notes that no hint stands for."""
    replaced = [note for note in notes if "heavy-tailed" in str(note)]
    hints = {} if options.matrix else find_hints(table, options, heavy_tails=bool(replaced))
    if "--prices" in hints:
        replaced += [note for note in notes if "autocorrelated" in str(note)]
    issue_warnings(note for note in notes if note not in replaced)
    return list(hints.values())


def run(options: argparse.Namespace) -> None:
    """Carry out the command."""
    output_files.check_destinations(options)
    table = _read(options)
    labels = table.labels
    output_files.require_room(options.output, len(labels) ** 2, may_transpose=not options.matrix)
    stage("fitting")
    estimate = _estimate(table, options)
    hints = _hint_and_warn(table, estimate.notes, options)

    stage("writing")
    contents = {}
    if options.output is not None:
        contents[options.output] = output_files.table_bytes(
            options.output, estimate.covariance(), labels, row_labels=labels
        )
    if options.plot is not None:
        contents[options.plot] = output_files.picture_bytes(
            options.plot, lambda figure: _draw(figure, table, estimate, scaled=options.robust)
        )
    make_report = _json_report if options.json else _text_report
    output_files.deliver(options, contents, make_report(table, estimate, hints), hints)
