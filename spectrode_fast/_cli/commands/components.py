"""`spectrode components`: how many principal components to keep, and the data without noise."""

import argparse
import json
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ..._base.types import Numbers
from ..._base.warnings import issue_warnings
from ..._components import counting
from ..._components.counting import Components
from ..._components.denoising import denoise_matrix
from ..._components.doubts import doubts
from ..._components.model import Model, Options, checked_options, fit_table
from ..._components.signal import signal_of
from .. import output_files, wording
from ..hints import find_hints
from ..reader import DataTable
from ..samples import labelled_values, read_samples
from ..terminal import stage
from .esd import json_fields

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_ROWS_SHOWN = 30
_HEADINGS = "component", "eigenvalue", "kind", "over noise", "p-value", "strength", "overlap"
_NOISES = {
    "unequal": "noise of unequal variances",
    "white": "white noise",
    "correlated": "correlated noise",
    "poisson": "Poisson noise",
}


def _json_report(table: DataTable, components: Components, hints: list[str]) -> str:
    fields = {key: value for key, value in vars(components).items() if key != "noise"}
    report = {
        "n": len(table.values),
        "p": len(table.names),
        "columns": table.labels,
        **{key: np.asarray(value).tolist() for key, value in fields.items()},
        "noise": json_fields(components.noise),
        "hints": hints,
    }
    return json.dumps(report, allow_nan=False)


def _count_sentences(components: Components, noise: str, *, reached_max_rank: bool) -> list[str]:
    """Return the count to keep, and then the count that can be detected."""
    major = components.major
    has_small = components.rank > major
    detected = f"{wording.components_stand(components.rank)} above {_NOISES[noise]}."
    if reached_max_rank:
        detected = f"At least {detected}"
    elif has_small:
        detected = f"In all, {detected}"
    if has_small:
        detected += f" Those past the first {major} are real, but small."
    return [wording.keep_sentence(major, components.correlation_eigenvalues), detected]


def _component_table(components: Components, *, reached_max_rank: bool) -> list[str]:
    """Return a line for each component, and one for the first eigenvalue that was not counted."""
    lines = []
    for k, pvalue in enumerate(components.pvalues[: components.eigenvalues.size]):
        if k < components.major:
            kind = "major"
        elif k < components.rank:
            kind = "small"
        else:
            kind = "uncounted" if reached_max_rank else "noise"
        cells = [
            str(k + 1),
            f"{components.correlation_eigenvalues[k]:.5g}",
            kind,
            f"{components.eigenvalues[k]:.5g}",
            wording.format_pvalue(pvalue),
        ]
        if k < components.rank:
            cells += [f"{components.strengths[k]:.5g}", f"{components.overlaps[k]:.3f}"]
        lines.append(wording.table_row(cells))
    lines = wording.abridged(lines, _MOST_ROWS_SHOWN, "  ... {} more, which --json lists")
    return [wording.table_row(_HEADINGS), *lines]


def _text_report(
    table: DataTable,
    components: Components,
    hints: list[str],
    options: argparse.Namespace,
    *,
    reached_max_rank: bool,
) -> str:
    size = f"n = {len(table.values)} samples, p = {len(table.names)} features"
    if n_missing := np.count_nonzero(np.isnan(table.values)):
        size += f", {n_missing:,} missing"
    sentences = (
        _count_sentences(components, options.noise, reached_max_rank=reached_max_rank) + hints
    )
    lines = [
        size,
        *map(wording.paragraph, sentences),
        "",
        *_component_table(components, reached_max_rank=reached_max_rank),
        "",
        f"thresholds at the level {options.alpha:g}: {components.major_threshold:.5g} for the "
        f"eigenvalue, and {components.threshold:.5g} over noise",
    ]
    return "\n".join(lines)


def _denoised(table: DataTable, model: Model, settings: Options) -> Numbers:
    """Return what `denoise` would, from the model at hand where that is the same.

    It is not the same if the count reached its limit, or was lowered to the factors of yes/no
    items, since denoising counts further.
    """
    if not model.reached_max_rank and model.factors is None:
        return signal_of(model)
    signal, notes = denoise_matrix(labelled_values(table), settings)
    issue_warnings(note for note in notes if "nothing was removed" in str(note))
    return signal


def _draw(figure: "Figure", table: DataTable, components: Components) -> None:
    axes = components.plot(figure.subplots())
    axes.set_title(Path(table.name).name, parse_math=False)


def run(options: argparse.Namespace) -> None:
    """Carry out the command."""
    output_files.check_destinations(options)
    table = read_samples(options, allow_missing=True)
    output_files.require_room(options.output, table.values.size)
    stage("counting components")
    with wording.errors_in_flags(options):
        settings = checked_options(
            noise=options.noise,
            assume_centered=options.assume_centered,
            alpha=options.alpha,
            max_rank=options.max_rank,
        )
        model = fit_table(labelled_values(table), settings)
        components = counting.describe(model, settings.alpha)
    issue_warnings(model.data.notes + doubts(model))

    stage("writing")
    contents = {}
    if options.output is not None:
        contents[options.output] = output_files.table_bytes(
            options.output,
            _denoised(table, model, settings),
            table.labels,
            row_labels=table.row_labels,
            corner=table.corner,
        )
    if options.plot is not None:
        contents[options.plot] = output_files.picture_bytes(
            options.plot, lambda figure: _draw(figure, table, components)
        )
    hints = list(find_hints(table, options).values())
    if options.json:
        report = _json_report(table, components, hints)
    else:
        report = _text_report(
            table, components, hints, options, reached_max_rank=model.reached_max_rank
        )
    output_files.deliver(options, contents, report, hints)
